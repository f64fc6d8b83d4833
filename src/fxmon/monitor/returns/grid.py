"""The instants at which prices are sampled."""

from collections.abc import Iterator, Sequence

import numpy as np

from fxmon.arrays import Ints
from fxmon.monitor.returns.calendar import ONE_DAY, MarketCalendar
from fxmon.monitor.returns.hours import AlwaysOpen
from fxmon.times import DAY

TRADING_DAYS_A_YEAR = 260

_KNOWN_POINTS = 4096  # more than a weekend of minutes


class Grid:
    """Multiples of `interval` in UTC; for a daily interval, the calendar's closes.

    `hours` are those of each pair, where they are not all the calendar's. The market trades while any pair does.
    """

    def __init__(self, calendar: MarketCalendar, interval: int, hours: Sequence[MarketCalendar] = ()) -> None:
        self.calendar = calendar
        self.interval = interval
        self.daily = interval == DAY
        self.slots = DAY // interval
        self._markets = tuple(dict.fromkeys(hours)) or (calendar,)
        self._known: dict[int, tuple[bool, bool, int]] = {}
        self.mixed = len(self._markets) > 1
        self.hours = calendar if self.mixed else self._markets[0]
        own = {market: Grid(calendar, interval, [market]) for market in self._markets if self.mixed}
        self.of_pairs = tuple(own.get(market, self) for market in hours)
        every_day = any(isinstance(market, AlwaysOpen) for market in self._markets)
        self.bars_a_year = (365 if every_day else TRADING_DAYS_A_YEAR) * self.slots

    def of_pair(self, row: int) -> "Grid":
        """The same points, with the hours of one pair alone."""
        return self.of_pairs[row] if self.mixed else self

    def ceil(self, time: int) -> int:
        """The first point at or after `time`."""
        if self.daily:
            return self.calendar.close(self.calendar.day_of(time))
        return -(-time // self.interval) * self.interval

    def ceil_each(self, times: Ints) -> Ints:
        if not self.daily:
            return -(-times // self.interval) * self.interval
        midnights = np.unique(times // DAY) * DAY
        closes = np.array([self.ceil(time) for time in np.union1d(midnights, midnights + DAY).tolist()])
        points: Ints = closes[np.searchsorted(closes, times)]
        return points

    def start(self, point: int) -> int:
        """The start of the bar that ends at `point`."""
        if self.daily:
            return self.calendar.close(self.calendar.day_of(point) - ONE_DAY)
        return point - self.interval

    def is_bar(self, point: int) -> bool:
        """Whether the market trades throughout the bar that ends at `point`."""
        return (self._known.get(point) or self._look_up(point))[0]

    def is_sampled(self, point: int) -> bool:
        """Whether `point` gets a price: the market trades up to it or, within a day, from it."""
        return (self._known.get(point) or self._look_up(point))[1]

    def next_bar(self, time: int) -> int:
        """The end of the first bar after `time` throughout which the market trades."""
        point = self.ceil(time + 1)
        while not self.is_bar(point):
            point = self.ceil(point + 1)
        return point

    def unbroken_from(self, point: int) -> Iterator[int]:
        """`point`, and the sampled points after it for as long as each ends a whole bar."""
        while True:
            yield point
            point = self.ceil(point + 1)
            while not self.is_bar(point):
                if self.is_sampled(point):
                    return
                point = self.ceil(point + 1)

    def slot(self, point: int) -> int:
        """The place in its trading day of the bar that ends at `point`."""
        return (self._known.get(point) or self._look_up(point))[2]

    def _look_up(self, point: int) -> tuple[bool, bool, int]:
        """Every stage asks about the same few points, so the answers are kept."""
        start, whole, sampled = self.start(point), False, False
        for market in self._markets:
            if market.is_open(point - 1):
                whole, sampled = whole or market.is_open(start), True
            elif not self.daily and market.is_open(point):
                sampled = True
        opened = self.calendar.close(self.calendar.day_of(point) - ONE_DAY)
        if len(self._known) >= _KNOWN_POINTS:
            self._known.clear()
        found = self._known[point] = (whole, sampled, (point - opened - 1) // self.interval % self.slots)
        return found
