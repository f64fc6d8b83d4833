"""The instants at which prices are sampled."""

import numpy as np

from fxmon.arrays import Ints
from fxmon.monitor.returns.calendar import ONE_DAY, MarketCalendar
from fxmon.times import DAY

TRADING_DAYS_A_YEAR = 260


class Grid:
    """Multiples of `interval` in UTC; for a daily interval, the calendar's closes."""

    def __init__(self, calendar: MarketCalendar, interval: int) -> None:
        self.calendar = calendar
        self.interval = interval
        self.daily = interval == DAY
        self.slots = DAY // interval
        self.bars_a_year = TRADING_DAYS_A_YEAR * self.slots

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
        return self.calendar.is_open(point - 1) and self.calendar.is_open(self.start(point))

    def is_sampled(self, point: int) -> bool:
        """Whether `point` gets a price: the market trades up to it or, within a day, from it."""
        return self.calendar.is_open(point - 1) or (not self.daily and self.calendar.is_open(point))

    def next_bar(self, time: int) -> int:
        """The end of the first bar after `time` throughout which the market trades."""
        point = self.ceil(time + 1)
        while not self.is_bar(point):
            point = self.ceil(point + 1)
        return point

    def slot(self, point: int) -> int:
        """The place in its trading day of the bar that ends at `point`."""
        opened = self.calendar.close(self.calendar.day_of(point) - ONE_DAY)
        return (point - opened - 1) // self.interval % self.slots
