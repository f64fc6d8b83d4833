"""Names of currency pairs and other series, and the graph that pairs form."""

import re
from collections.abc import Collection, Sequence
from functools import lru_cache

_SPELLING = re.compile(r"([A-Za-z]{3})[/_\-. ]?([A-Za-z]{3})")


@lru_cache(maxsize=4096)
def canonical_pair(text: str) -> str | None:
    """The pair that `text` spells, or None.

    >>> [canonical_pair(text) for text in ("eur/usd", "EUR_USD", "EUREUR", "gold")]
    ['EURUSD', 'EURUSD', None, None]
    """
    match = _SPELLING.fullmatch(text.strip())
    if not match or match[1].upper() == match[2].upper():
        return None
    return (match[1] + match[2]).upper()


def series_among(text: str, known: Collection[str]) -> str | None:
    """The one of `known` that `text` names: a portfolio to the letter, or a pair in any spelling."""
    return next((name for name in (text, canonical_pair(text)) if name in known), None)


def is_name(text: str) -> bool:
    """Whether `text` may name a book, a model or a portfolio."""
    return text.isprintable() and 0 < len(text.strip()) == len(text) <= 100


def dependent_pairs(pairs: Sequence[str]) -> dict[str, dict[str, int]]:
    """The pairs that earlier ones determine, each with the signed legs whose log prices sum to its own.

    >>> dependent_pairs(["EURUSD", "GBPUSD", "USDJPY", "EURGBP"])
    {'EURGBP': {'EURUSD': 1, 'GBPUSD': -1}}
    """
    edges: dict[str, list[tuple[str, str, int]]] = {}
    dependent = {}
    for pair in pairs:
        base, quote = pair[:3], pair[3:]
        routes: dict[str, dict[str, int]] = {base: {}}
        frontier = [base]
        while frontier:
            currency = frontier.pop()
            for neighbour, leg, sign in edges.get(currency, []):
                if neighbour not in routes:
                    routes[neighbour] = {**routes[currency], leg: sign}
                    frontier.append(neighbour)
        if quote in routes:
            dependent[pair] = routes[quote]
        else:
            edges.setdefault(base, []).append((quote, pair, 1))
            edges.setdefault(quote, []).append((base, pair, -1))
    return dependent
