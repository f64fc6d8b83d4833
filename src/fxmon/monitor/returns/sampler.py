"""Turns quotes, in any batches and any interleaving, into grid prices."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from fxmon.arrays import Floats, cells
from fxmon.connectors.records import Digest, QuoteBatch, Reason, Rejection
from fxmon.monitor.returns.grid import Grid
from fxmon.monitor.returns.pool import QuotePool, left_out
from fxmon.monitor.returns.quotes import Quotes, quotes_by_pair
from fxmon.monitor.returns.screen import Screen
from fxmon.monitor.returns.venues import Venue, venue_name
from fxmon.monitor.state import State, Stateful
from fxmon.times import EARLIEST, LATEST, iso


class Quality(StrEnum):
    EXACT = "exact"
    INTERPOLATED = "interpolated"
    HELD = "held"
    MISSING = "missing"


@dataclass(frozen=True)
class GridPoint:
    time: int
    log_mid: Floats  # NaN where missing
    quality: tuple[Quality, ...]
    venues: tuple[Mapping[str, Venue], ...] = ()  # of each pair that has several

    @classmethod
    def of_prices(cls, time: int, log_mid: Floats) -> "GridPoint":
        return cls(time, log_mid, tuple(Quality.MISSING if math.isnan(price) else Quality.EXACT for price in log_mid))


@dataclass(frozen=True)
class PointTable:
    """A `GridPoint` in each row. Each but the first ends the bar that follows the one before."""

    times: Sequence[int]
    log_mid: Floats
    quality: Sequence[tuple[Quality, ...]]
    venues: tuple[Mapping[str, Venue], ...] = ()  # the same at each point

    @classmethod
    def of(cls, point: GridPoint) -> "PointTable":
        return cls([point.time], point.log_mid[None], [point.quality], point.venues)

    @classmethod
    def of_prices(cls, times: Sequence[int], log_mid: Floats) -> "PointTable":
        return cls(times, log_mid, [GridPoint.of_prices(0, row).quality for row in log_mid])

    def row(self, row: int) -> GridPoint:
        return GridPoint(self.times[row], self.log_mid[row], self.quality[row], self.venues)


@dataclass(frozen=True)
class SamplingRules:
    max_wait: int  # for the quote after a point
    max_age: int  # of the quote before it, exclusive
    lateness: int
    spike: float
    venue_tolerance: float = 0.001
    delays: Mapping[str, int] = field(default_factory=dict)  # by pair, how long after their stamps quotes arrive


class GridSampler(Stateful):
    """Holds the reduced quotes of the bars that are still open, and closes points in order."""

    STATE = ("closed",)

    def __init__(self, pairs: Sequence[str], grid: Grid, rules: SamplingRules) -> None:
        self.pairs = tuple(pairs)
        self.closed = EARLIEST
        self._grid = grid
        self._rules = rules
        self._screens: dict[str, dict[str, Screen]] = {pair: {} for pair in pairs}
        self._pools = {pair: QuotePool(grid, rules.venue_tolerance) for pair in pairs}
        self._all_missing = (Quality.MISSING,) * len(pairs)

    def ingest(self, batch: QuoteBatch) -> list[Rejection]:
        """Take this book's quotes from `batch`."""
        rejected: list[Rejection] = []
        for pair, quotes in quotes_by_pair(batch, self._pools):
            self._keep(pair, batch.source, self._screen(pair, batch.source).update(quotes, rejected), rejected)
        return rejected

    def ingest_digest(self, digest: Digest) -> list[Rejection]:
        """Take this book's quotes from a thin worker, which has screened them already."""
        rejected: list[Rejection] = []
        for pair, (time, mid, spread, watermark) in digest.pairs.items():
            if pair in self._pools:
                screen = self._screen(pair, digest.source)
                self._keep(pair, digest.source, screen.follow(Quotes(time, mid, spread), watermark), rejected)
        return rejected

    def release(self, now: int) -> list[Rejection]:
        """Accept the quotes that still await a successor, given that the feed is complete up to `now`."""
        rejected: list[Rejection] = []
        for pair, screens in self._screens.items():
            for source, screen in screens.items():
                self._keep(pair, source, screen.release(now, rejected), rejected)
        return rejected

    def end_source(self, source: str) -> list[Rejection]:
        """Stop waiting for a source that is exhausted."""
        rejected: list[Rejection] = []
        for pair, screens in self._screens.items():
            if source in screens:
                self._keep(pair, source, screens.pop(source).end(rejected), rejected)
        return rejected

    def newest(self, pair: str) -> int:
        """The stamp of the pair's newest accepted quote, or EARLIEST."""
        return self._pools[pair].newest

    def left_out(self, pair: str) -> list[str]:
        """The venues whose quotes of the pair are not being used."""
        return left_out(self._pools[pair].venues)

    def watermark(self, now: int | None = None) -> int:
        """The time up to which every pair's quotes are final: by their own stamps, or by `now` if given."""
        by_stamps = min(
            min((screen.watermark for screen in screens.values()), default=EARLIEST)
            for screens in self._screens.values()
        )
        if now is None:
            return by_stamps
        undecided = [screen.undecided for screens in self._screens.values() for screen in screens.values()]
        return max(by_stamps, min([now - self._rules.lateness, *undecided]) - 1)

    def next_point(self) -> int:
        """The next point at which some pair has a price, as far as is known; LATEST if there is none."""
        grid = self._grid
        point = grid.ceil(self.closed + 1)
        while True:
            following = LATEST
            for row, pool in enumerate(self._pools.values()):
                if (first := pool.first_after(point - self._rules.max_age)) > point:
                    following = min(following, first)
                elif grid.of_pair(row).is_sampled(point):
                    return point
                else:
                    following = point + 1
            if following == LATEST:
                return LATEST
            point = grid.ceil(following)

    def open_quotes(self, until: int) -> list[Quotes]:
        """Each pair's reduced quotes after the last closed point, up to `until`."""
        return [pool.quotes.between(self.closed, until) for pool in self._pools.values()]

    def close(self, point: int, watermark: int) -> GridPoint | None:
        """Close `point`, unless quotes stamped after `watermark` could still change it."""
        closed = self.close_many([point], watermark)
        return closed.row(0) if closed else None

    def close_many(self, points: Sequence[int], watermark: int) -> PointTable | None:
        """Close the first of these points, and the later ones for as long as some pair has a price at each.

        It stops at one that quotes stamped after `watermark` could still change. Where a pair has several venues,
        any point may leave one out, so each is closed alone.
        """
        if watermark < points[0]:
            return None
        pools = self._pools.values()
        points = points[: max(bisect_right(points, min(watermark, *[pool.lone_until for pool in pools])), 1)]
        reviews = [pool.review(self.closed, points[0]) for pool in pools]
        samples = [self._samples(pair, found.quotes, points, watermark) for pair, found in enumerate(reviews)]
        prices, qualities = list[tuple[float, ...]](), []
        for row in zip(*samples, strict=False):
            log_mid, quality = zip(*row, strict=True)
            if prices and quality == self._all_missing:
                break
            prices.append(log_mid)
            qualities.append(quality)
        if not prices:
            return None
        self.closed = points[len(prices) - 1]
        for pool, found in zip(pools, reviews, strict=True):
            pool.close(self.closed, found)
        return PointTable(points[: len(prices)], np.array(prices), qualities, tuple([one.venues for one in reviews]))

    def save(self) -> State:
        return {
            **super().save(),
            "kept": {pair: list(pool.quotes) for pair, pool in self._pools.items()},
            "pools": {pair: pool.save() for pair, pool in self._pools.items()},
            "screens": {
                pair: {source: screen.save() for source, screen in screens.items()}
                for pair, screens in self._screens.items()
            },
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        for pair, pool in self._pools.items():
            pool.restore(Quotes(*state["kept"][pair]), state.get("pools", {}).get(pair))
            self._screens[pair] = {}
            for source, saved in state["screens"][pair].items():
                self._screen(pair, source).restore(saved)

    def _samples(
        self, pair: int, kept: Quotes, points: Sequence[int], watermark: int
    ) -> Iterator[tuple[float, Quality]]:
        """One pair's prices at these points, up to the first that is not final."""
        times, mids, grid, rules = cells(kept.time), cells(kept.mid), self._grid, self._rules
        for point, after in zip(points, kept.time.searchsorted(points, "right").tolist(), strict=True):
            trades = not grid.mixed or grid.of_pair(pair).is_sampled(point)
            if not (trades and after) or point - (before := times[after - 1]) >= rules.max_age:
                yield math.nan, Quality.MISSING
                continue
            price = mids[after - 1]
            if before == point:
                yield price, Quality.EXACT
                continue
            following, deadline = times[after] if after < len(times) else LATEST, point + rules.max_wait
            if watermark < min(following, deadline):
                return
            if following > deadline:
                yield price, Quality.HELD
            else:
                yield price + (point - before) / (following - before) * (mids[after] - price), Quality.INTERPOLATED

    def _screen(self, pair: str, source: str) -> Screen:
        screens = self._screens[pair]
        if source not in screens:
            screens[source] = Screen(pair, self._rules.lateness, self._rules.spike)
        return screens[source]

    def _keep(self, pair: str, source: str, quotes: Quotes, rejected: list[Rejection]) -> None:
        if not quotes.size:
            return
        oldest = int(quotes.time[quotes.time.argmin()])
        if oldest <= self.closed:
            late = quotes.time <= self.closed
            example = f"{pair} at {iso(int(quotes.time[late][0]))}, after its bar closed"
            rejected.append(Rejection(Reason.LATE, example, int(late.sum())))
            self._keep(pair, source, quotes.take(~late), rejected)
            return
        self._pools[pair].add(venue_name(source), quotes, oldest)
