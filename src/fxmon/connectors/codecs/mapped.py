"""Quotes in any shape of JSON, found by a path to each field."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import lru_cache
from typing import Any

from fxmon.connectors.codecs.codec import Codec, Envelope, Row, parse_json, quote_row
from fxmon.connectors.codecs.validation import MAX_BUNDLE_BYTES, Refused
from fxmon.connectors.records import Reason

KEY, TIMESTAMP = "@key", "@timestamp"
_ROOT = "$."


@dataclass(frozen=True)
class FieldMap:
    """Paths are like `prices.bids[0].px`. They start at an item of `each` or, after `$.`, at the message.

    >>> fields = FieldMap(time="$.ts", pair=KEY, bid="px[0]", ask="px[1]", each="ticks")
    >>> fields.rows({"ts": 1, "ticks": [{"px": [1.1, "1.2"]}]}, Envelope(b"", b"EUR/USD"), 10**9)
    [(1000000, 'EURUSD', 1.1, 1.2)]
    """

    time: str = "time"
    pair: str = "pair"
    bid: str = "bid"
    ask: str = "ask"
    each: str | None = None  # a message that is itself a list needs none
    only: Mapping[str, Any] = field(default_factory=dict)  # items without these values are no quotes
    zone: tzinfo | None = None

    def rows(self, document: Any, message: Envelope, latest: int) -> list[Row | Refused]:
        def find(path: str, item: Any) -> Any:
            if path == TIMESTAMP:
                return message.time
            if path == KEY:
                return message.key and message.key.decode(errors="replace").strip('"')
            return _follow(document, path.removeprefix(_ROOT)) if path.startswith(_ROOT) else _follow(item, path)

        if any(find(path, document) != value for path, value in self.only.items() if path.startswith(_ROOT)):
            return []
        items = find(self.each, document) if self.each else document if isinstance(document, list) else [document]
        if not isinstance(items, list):
            raise Refused(Reason.MALFORMED, f"there is no list at {self.each}")
        paths, rows = (self.time, self.pair, self.bid, self.ask), list[Row | Refused]()
        for item in items:
            if all(find(path, item) == value for path, value in self.only.items()):
                time, pair, bid, ask = values = [find(path, item) for path in paths]
                if None in values:
                    rows.append(Refused(Reason.MALFORMED, f"there is nothing at {paths[values.index(None)]}"))
                else:
                    rows.append(quote_row(time, pair, bid, ask, latest, self.zone))
        return rows


class MappedJson(Codec):
    def __init__(self, fields: FieldMap) -> None:
        self._fields = fields

    def decode(self, message: Envelope, latest: int) -> list[Row | Refused]:
        return self._fields.rows(parse_json(message.value, MAX_BUNDLE_BYTES), message, latest)


@lru_cache(maxsize=256)
def _steps(path: str) -> list[str]:
    return re.findall(r"[^.\[\]]+", path)


def _follow(node: Any, path: str) -> Any:
    if isinstance(node, dict) and path in node:  # also a key with a dot in it
        return node[path]
    for step in _steps(path):
        if isinstance(node, dict):
            node = node.get(step)
        elif isinstance(node, list) and step.isdecimal() and int(step) < len(node):
            node = node[int(step)]
        else:
            return None
    return node
