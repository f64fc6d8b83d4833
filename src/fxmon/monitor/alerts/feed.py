"""All checks of a book's feed, as one stage."""

from collections.abc import Sequence
from dataclasses import dataclass

from fxmon.monitor.alerts.bad_quotes import FrozenWatch, SpreadWatch, TriangleWatch
from fxmon.monitor.alerts.policy import Change
from fxmon.monitor.alerts.stale import StaleWatch
from fxmon.monitor.returns.grid import Grid
from fxmon.monitor.returns.quotes import Quotes
from fxmon.monitor.returns.sampler import GridPoint
from fxmon.monitor.state import Stateful


@dataclass(frozen=True)
class FeedLimits:
    stale_after: int
    frozen_after: int
    spread_ratio: float
    triangle_tolerance: float


class FeedChecks(Stateful):
    STATE = ("stale", "frozen", "spread", "triangle")

    def __init__(self, pairs: Sequence[str], grid: Grid, limits: FeedLimits) -> None:
        self._grid = grid
        self.stale = StaleWatch(pairs, grid, limits.stale_after)
        self.frozen = FrozenWatch(pairs, grid.calendar, limits.frozen_after)
        self.spread = SpreadWatch(pairs, limits.spread_ratio)
        self.triangle = TriangleWatch(pairs, limits.triangle_tolerance)

    def scan(self, quotes: Sequence[Quotes], until: int) -> list[Change]:
        return self.stale.scan(quotes, until)

    def close(self, point: GridPoint, quotes: Sequence[Quotes]) -> list[Change]:
        start, calendar = self._grid.start(point.time), self._grid.calendar
        # A daily bar always holds a rollover, which is too short to matter to it.
        liquid = self._grid.daily or (calendar.is_liquid(start + 1) and calendar.is_liquid(point.time))
        self.stale.close(point.time, quotes, liquid=liquid)
        changes = self.frozen.close(point.time, quotes)
        if liquid:
            changes += self.spread.close(start, point.time, quotes) + self.triangle.close(point, quotes)
        return changes
