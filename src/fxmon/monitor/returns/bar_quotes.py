"""A book's quotes cut into bars, with the few figures that tell the checks whether to look closer."""

from collections.abc import Sequence
from functools import cached_property
from itertools import repeat
from typing import NamedTuple, cast

import numpy as np

from fxmon.arrays import Bools, Floats, Ints
from fxmon.monitor.returns.quotes import Quotes
from fxmon.times import LATEST

_END = Quotes(np.array([LATEST]), np.zeros(1), np.zeros(1))  # so that an empty last bar has a row to start at


class BarQuotes(NamedTuple):
    """One pair's quotes in one bar. If its `size` is 0, the other figures mean nothing."""

    size: int
    first_time: int
    last_time: int
    longest_gap: int  # between two of them
    last: float  # these three are mids
    high: float
    low: float
    widest: float  # spread
    repeats: int  # how many in a row have the last mid
    start: int  # their place in `source`
    source: Quotes

    @property
    def quotes(self) -> Quotes:
        return self.source.take(slice(self.start, self.start + self.size))


NO_BAR_QUOTES = BarQuotes(0, 0, 0, 0, 0.0, 0.0, 0.0, 0.0, 0, 0, _END)

BookQuotes = Sequence[BarQuotes] | Sequence[Quotes]
"""Each pair's quotes in one bar."""


class QuoteTable:
    """Each pair's quotes, which are in time order, in the bars that end at `times`. Later ones are left out."""

    def __init__(self, quotes: Sequence[Quotes], times: Sequence[int] = (LATEST,)) -> None:
        edges = np.zeros((len(quotes), len(times) + 1), dtype=np.int64)
        edges[:, 1:] = [own.time.searchsorted(times, "right") for own in quotes]
        self._pairs = [
            own.take(slice(count)) if count < own.size else own
            for own, count in zip(quotes, edges[:, -1].tolist(), strict=True)
        ]
        self.sizes = edges[:, 1:] - edges[:, :-1]  # by pair and bar
        self.joined = Quotes(*map(np.concatenate, zip(*self._pairs, _END, strict=True)))  # one pair after another
        self._stops = np.add.accumulate(self.sizes.ravel())

    def last_before(self, instants: Ints, bars: Ints) -> tuple[Ints, Bools]:
        """Given some instants in each of these bars, each pair's last quote at or before them.

        By bar, pair and instant: its row in `joined`, and whether it is of that bar.
        """
        starts = self._stops.reshape(self.sizes.shape) - self.sizes
        found = np.array([own.time.searchsorted(instants, "right") for own in self._pairs])
        last = (found + (starts[:, :1, None] - 1)).transpose(1, 0, 2).copy()
        return last, last >= starts.T[bars, :, None]

    def last_spreads(self) -> Floats:
        """A row for each bar, with NaN for a pair without a quote."""
        return np.where(self.sizes, self.joined.spread.take(self._stops - 1).reshape(self.sizes.shape), np.nan).T

    @cached_property
    def rows(self) -> list[tuple[BarQuotes, ...]]:
        """For each bar, each pair's."""
        (time, mid, spread), sizes, bars = self.joined, self.sizes.ravel(), self.sizes.shape[1]
        edges = np.concatenate(([0], self._stops))
        starts, lasts = edges[:-1], self._stops - 1
        gaps, changed_at = np.zeros((2, len(time)), dtype=np.int64)
        np.subtract(time[1:], time[:-1], out=gaps[1:])
        np.multiply(mid[1:] != mid[:-1], np.arange(1, len(time)), out=changed_at[1:])
        gaps[starts], changed_at[starts] = 0, starts
        columns = (
            sizes,
            time.take(starts),
            time.take(lasts),
            np.maximum.reduceat(gaps, edges)[:-1],
            mid.take(lasts),
            np.maximum.reduceat(mid, edges)[:-1],
            np.minimum.reduceat(mid, edges)[:-1],
            np.maximum.reduceat(spread, edges)[:-1],
            self._stops - np.maximum.reduceat(changed_at, edges)[:-1],
            starts,
        )
        found = list(map(BarQuotes._make, zip(*[column.tolist() for column in columns], repeat(self.joined))))
        return list(zip(*[found[first : first + bars] for first in range(0, len(found), bars)], strict=True))


def summarised(quotes: BookQuotes) -> Sequence[BarQuotes]:
    if quotes and isinstance(quotes[0], Quotes):
        return QuoteTable(cast("Sequence[Quotes]", quotes)).rows[0]
    return cast("Sequence[BarQuotes]", quotes)
