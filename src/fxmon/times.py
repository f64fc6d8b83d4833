"""Instants and durations. Both are whole microseconds; instants count from 1970-01-01 UTC."""

import re
from datetime import UTC, date, datetime, timedelta

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_DAY = _EPOCH.toordinal()
_MICROSECOND = timedelta(microseconds=1)
_UNITS = {"d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND, "ms": 1000}

# An epoch number below each bound is in seconds, milliseconds or microseconds; above all, in nanoseconds.
EPOCH_UNITS = ((10**11, SECOND), (10**14, 1000), (10**17, 1))


def from_datetime(moment: datetime) -> int:
    return (moment - _EPOCH) // _MICROSECOND


# Stamps outside this range are refused, which keeps all calendar arithmetic clear of overflow.
EARLIEST = from_datetime(datetime(1900, 1, 1, tzinfo=UTC))
LATEST = from_datetime(datetime(9000, 1, 1, tzinfo=UTC))


def to_datetime(time: int) -> datetime:
    return _EPOCH + timedelta(microseconds=time)


def to_date(time: int) -> date:
    """The day in UTC.

    >>> str(to_date(-1)), str(to_date(0))
    ('1969-12-31', '1970-01-01')
    """
    return date.fromordinal(_EPOCH_DAY + time // DAY)


def from_epoch(number: float) -> int:
    """Read an epoch number whose size tells its unit.

    >>> {from_epoch(n) for n in (1.7e9, 1_700_000_000_000, 1_700_000_000_000_000_000)}
    {1700000000000000}
    """
    for bound, unit in EPOCH_UNITS:
        if abs(number) < bound:
            return round(number * unit)
    return int(number) // 1000


def iso(time: int) -> str:
    """ISO 8601 in UTC, with a fraction only where there is one.

    >>> iso(0), iso(1500)
    ('1970-01-01T00:00:00Z', '1970-01-01T00:00:00.001500Z')
    """
    return to_datetime(time).isoformat().replace("+00:00", "Z")


def spoken(time: int, now: int) -> str:
    """A past instant as an alert words it: by weekday if that is unambiguous, else by date.

    >>> spoken(0, DAY), spoken(0, 30 * DAY)
    ('Thu 00:00 UTC', '1970-01-01 00:00 UTC')
    """
    return to_datetime(time).strftime("%a %H:%M UTC" if now - time < 6 * DAY else "%Y-%m-%d %H:%M UTC")


def spoken_duration(duration: int) -> str:
    """A duration as an alert words it.

    >>> [spoken_duration(minutes * MINUTE) for minutes in (10, 375, 10_080)]
    ['10 minutes', '6 hours', '7 days']
    """
    name, unit = (
        ("days", DAY) if duration >= 2 * DAY else ("hours", HOUR) if duration >= 2 * HOUR else ("minutes", MINUTE)
    )
    return f"{round(duration / unit)} {name}"


def parse_duration(text: str) -> int:
    """Read a whole number with a unit.

    >>> parse_duration("30m") == 30 * MINUTE
    True
    """
    match = re.fullmatch(r"(\d{1,6}) ?(ms|s|m|h|d)", text.strip().lower())
    if not match:
        raise ValueError(f"expected a duration such as 5s, 30m, 1h or 1d, got {text!r}")
    return int(match[1]) * _UNITS[match[2]]


def format_duration(duration: int) -> str:
    """The inverse of `parse_duration`, in the largest unit that is exact."""
    name = next((name for name, unit in _UNITS.items() if duration % unit == 0), "ms")
    return f"{duration // _UNITS[name]}{name}"
