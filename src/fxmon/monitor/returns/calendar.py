"""When the FX market trades."""

from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Self
from zoneinfo import ZoneInfo

from fxmon.times import HOUR, MINUTE, from_datetime, to_date

ONE_DAY = timedelta(days=1)

_THIN_DAYS = {(12, 24), (12, 26), (12, 31), (1, 2)}
_BEFORE_ROLLOVER = 15 * MINUTE
_AFTER_ROLLOVER = HOUR
_AFTER_CLOSURE = 3 * HOUR


@lru_cache(maxsize=4096)
def _close(day: date, zone: ZoneInfo, hour: int) -> int:
    return from_datetime(datetime(day.year, day.month, day.day, hour, tzinfo=zone))


class MarketCalendar:
    """Trading days are Monday to Friday, each running from the close of the day before to its own.

    >>> from fxmon.times import iso
    >>> iso(MarketCalendar.new_york().close(date(2024, 7, 5)))
    '2024-07-05T21:00:00Z'
    """

    def __init__(
        self, zone: str, hour: int, yearly: Iterable[tuple[int, int]] = (), holidays: Iterable[date] = ()
    ) -> None:
        self._zone = ZoneInfo(zone)
        self._hour = hour
        self._yearly = frozenset(yearly)
        self._holidays = frozenset(holidays)

    @classmethod
    def new_york(cls, holidays: Iterable[date] = ()) -> Self:
        """Sunday 17:00 to Friday 17:00 in New York, less 25 December and 1 January."""
        return cls("America/New_York", 17, [(12, 25), (1, 1)], holidays)

    @classmethod
    def fixed_gmt(cls, holidays: Iterable[date] = ()) -> Self:
        """Diebold, Hahn and Tay's week: bars that end from Sunday 21:30 to Friday 21:00 GMT."""
        return cls("UTC", 21, (), holidays)

    def close(self, day: date) -> int:
        return _close(day, self._zone, self._hour)

    def day_of(self, time: int) -> date:
        """The day of the first close at or after `time`."""
        day = to_date(time)
        return day if time <= self.close(day) else day + ONE_DAY

    def trades_on(self, day: date) -> bool:
        return day.weekday() < 5 and (day.month, day.day) not in self._yearly and day not in self._holidays

    def is_open(self, time: int) -> bool:
        """Whether the market trades just after `time`."""
        return self.trades_on(self.day_of(time + 1))

    def is_liquid(self, time: int) -> bool:
        """Whether a healthy feed must be quoting at `time`."""
        start, end = self._liquid_span(self.day_of(time))
        return start <= time < end

    def after_liquid(self, time: int, duration: int) -> int:
        """The instant at which `duration` of liquid time has passed since `time`."""
        day = self.day_of(time)
        while True:
            start, end = self._liquid_span(day)
            start = max(start, time)
            if end - start > duration:
                return start + duration
            duration -= max(end - start, 0)
            day += ONE_DAY

    def _liquid_span(self, day: date) -> tuple[int, int]:
        """A trading day less the rollover, the hours after a closure and the days beside the year's end."""
        end = self.close(day) - _BEFORE_ROLLOVER
        if not self.trades_on(day) or (day.month, day.day) in _THIN_DAYS:
            return end, end
        eve = day - ONE_DAY
        return self.close(eve) + (_AFTER_ROLLOVER if self.trades_on(eve) else _AFTER_CLOSURE), end
