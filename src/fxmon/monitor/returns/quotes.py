"""One pair's quotes, and their reduction to the few that matter."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from fxmon.arrays import Bools, Floats, Ints
from fxmon.connectors.records import QuoteBatch
from fxmon.monitor.returns.grid import Grid
from fxmon.times import MINUTE


class Quotes(NamedTuple):
    time: Ints
    mid: Floats  # the mean of log bid and log ask
    spread: Floats  # log ask less log bid; negative when crossed

    @property
    def size(self) -> int:
        return len(self.time)

    def take(self, rows: slice | Ints | Bools) -> "Quotes":
        return Quotes(self.time[rows], self.mid[rows], self.spread[rows])

    def then(self, later: "Quotes") -> "Quotes":
        if not self.size:
            return later
        return Quotes(
            np.concatenate((self.time, later.time)),
            np.concatenate((self.mid, later.mid)),
            np.concatenate((self.spread, later.spread)),
        )

    def upto(self, time: int) -> int:
        """How many of these quotes, which must be in time order, are stamped at or before `time`."""
        return int(self.time.searchsorted(time, side="right"))


NO_QUOTES = Quotes(np.empty(0, dtype=np.int64), np.empty(0), np.empty(0))


def quotes_by_pair(batch: QuoteBatch, wanted: Collection[str]) -> Iterator[tuple[str, Quotes]]:
    for code, pair in enumerate(batch.pairs):
        if pair in wanted and (rows := np.flatnonzero(batch.pair == code)).size:
            bid, ask = np.log(batch.bid[rows]), np.log(batch.ask[rows])
            yield pair, Quotes(batch.time[rows], (bid + ask) / 2, ask - bid)


def reduce_quotes(quotes: Quotes, grid: Grid) -> Quotes:
    """Sort by time and keep each bar's first and last quote, each minute's, and each new high or low of a bar.

    The bar's edges give the grid price, the minutes' show silences, and the records hold the first crossing
    of any level. Reducing in pieces gives the same as reducing at once, and repeats change nothing.
    """
    return quotes.take(rows_that_matter(quotes, grid))


def rows_that_matter(quotes: Quotes, grid: Grid) -> Ints:
    """The rows that `reduce_quotes` keeps, in time order."""
    order = np.argsort(quotes.time, kind="stable")
    if quotes.size < 2:
        return order
    quotes = quotes.take(order)
    bar = grid.ceil_each(quotes.time)
    new_bar = bar[1:] != bar[:-1]
    minute = -quotes.time // MINUTE
    edge = new_bar | (minute[1:] != minute[:-1])
    keep = np.r_[True, edge] | np.r_[edge, True]

    # Complex numbers order by real part first, so one running maximum starts afresh in every bar.
    rank = np.r_[0, np.cumsum(new_bar)]
    for price in (quotes.mid, -quotes.mid):
        record = np.maximum.accumulate(rank + 1j * price)
        keep[1:] |= record[1:] != record[:-1]

    kept = quotes.take(keep)
    differs = (np.diff(kept.time) != 0) | (np.diff(kept.mid) != 0) | (np.diff(kept.spread) != 0)
    return np.asarray(order[keep][np.r_[True, differs]])
