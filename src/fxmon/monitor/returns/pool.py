"""One pair's reduced quotes from all of its venues."""

from collections.abc import Collection, Mapping
from dataclasses import asdict
from functools import reduce
from typing import Any, NamedTuple

from fxmon.monitor.returns.grid import Grid
from fxmon.monitor.returns.quotes import NO_QUOTES, Quotes, reduce_quotes
from fxmon.monitor.returns.venues import Venue, review
from fxmon.monitor.state import State
from fxmon.times import EARLIEST, LATEST


class Review(NamedTuple):
    venues: Mapping[str, Venue]  # empty while there is only one
    quotes: Quotes  # of those that are not left out
    gone: Collection[str] = ()


class QuotePool:
    """`quotes` merges the venues that are not left out, from the last quote at or before the last closed point on.

    Who is left out changes only at a point, on the quotes up to it, so that it does not depend on their arrival.
    """

    def __init__(self, grid: Grid, tolerance: float) -> None:
        self._grid = grid
        self._tolerance = tolerance
        self._by_venue: dict[str, Quotes] = {}
        self.venues: Mapping[str, Venue] = {}
        self.quotes = NO_QUOTES

    @property
    def newest(self) -> int:
        return max((int(quotes.time[-1]) for quotes in self._by_venue.values()), default=EARLIEST)

    @property
    def lone_until(self) -> int:
        """Up to this time only one venue has quotes, so there are none to compare."""
        if len(self._by_venue) < 2:
            return LATEST
        firsts = sorted(quotes.time.item(0) for quotes in self._by_venue.values() if quotes.size)
        return firsts[1] - 1 if len(firsts) > 1 else LATEST

    def first_after(self, time: int) -> int:
        """The first stamp after `time`, or LATEST. A venue that is left out counts, for a point may take it back."""
        first = LATEST
        for quotes in self._by_venue.values():
            if (row := quotes.upto(time)) < quotes.size:
                first = min(first, quotes.time.item(row))
        return first

    def add(self, venue: str, quotes: Quotes, oldest: int) -> None:
        kept, settled = self._by_venue.get(venue, NO_QUOTES), self._grid.start(self._grid.ceil(oldest))
        split = kept.upto(settled)
        merged = reduce_quotes(kept.take(slice(split, None)).then(quotes), self._grid)
        self._by_venue[venue] = kept.take(slice(split)).then(merged)
        if len(self._by_venue) == 1:
            self.quotes = self._by_venue[venue]
        else:
            self.quotes = self.quotes.take(slice(self.quotes.upto(settled))).then(self._merged(self.venues, settled))

    def review(self, closed: int, point: int) -> Review:
        """How things would stand at `point`. Nothing changes until `close`."""
        if point <= self.lone_until:
            return Review({}, self.quotes)
        upto = {name: quotes.take(slice(quotes.upto(point))) for name, quotes in sorted(self._by_venue.items())}
        present = {name: quotes for name, quotes in upto.items() if quotes.size}
        venues = review(self.venues, present, closed, point, self._tolerance)
        gone = present.keys() - venues.keys()
        venues = venues if len(venues) > 1 else {}
        same = left_out(venues) == left_out(self.venues)
        return Review(venues, self.quotes if same else self._merged(venues, EARLIEST), gone)

    def close(self, point: int, found: Review) -> None:
        self.venues, self.quotes = found.venues, _from(found.quotes, found.quotes.upto(point) - 1)
        if len(self._by_venue) == 1:
            self._by_venue = dict.fromkeys(self._by_venue, self.quotes)
            return
        rests = {
            name: _from(kept, kept.upto(point) - (name not in found.gone)) for name, kept in self._by_venue.items()
        }
        self._by_venue = {name: rest for name, rest in rests.items() if rest.size}

    def save(self) -> State:
        """All but `quotes`."""
        several = len(self._by_venue) > 1
        return {
            "quotes": {name: list(quotes) if several else None for name, quotes in sorted(self._by_venue.items())},
            "venues": {name: asdict(venue) for name, venue in self.venues.items()},
        }

    def restore(self, quotes: Quotes, state: Mapping[str, Any] | None) -> None:
        state = state or {"quotes": {"": None} if quotes.size else {}, "venues": {}}
        self.quotes = quotes
        self._by_venue = {name: Quotes(*own) if own else quotes for name, own in state["quotes"].items()}
        self.venues = {name: Venue(**venue) for name, venue in state["venues"].items()}

    def _merged(self, venues: Mapping[str, Venue], after: int) -> Quotes:
        """Equal stamps go by their venues' names, which all replicas agree on."""
        unused = left_out(venues)
        parts = [_from(kept, kept.upto(after)) for name, kept in sorted(self._by_venue.items()) if name not in unused]
        return reduce_quotes(reduce(Quotes.then, parts, NO_QUOTES), self._grid)


def left_out(venues: Mapping[str, Venue]) -> list[str]:
    return [name for name, venue in venues.items() if venue.left_out]


def _from(quotes: Quotes, row: int) -> Quotes:
    return quotes.take(slice(row, None)) if row > 0 else quotes
