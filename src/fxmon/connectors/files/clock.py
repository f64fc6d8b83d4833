"""Reads the times in a file."""

import re
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import polars as pl

from fxmon.errors import InputError
from fxmon.times import EARLIEST, EPOCH_UNITS, HOUR, LATEST, MINUTE

TIME_HEADERS = ("time", "time_utc", "timestamp", "datetime", "date")

_ZONED = ("%Y-%m-%dT%H:%M:%S%.f%#z", "%Y-%m-%dT%H:%M%#z")
_NAIVE = ("%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%dT%H:%M")
_DAILY_CLOSE = (17, "America/New_York")


class FileClock:
    """Understands ISO 8601 and epoch numbers. A date alone is that day's close, 17:00 in New York.

    Stamps without a zone are in `zone`: an IANA name or an offset such as `+02:00`, and UTC if not given.
    """

    def __init__(self, zone: str | None = None) -> None:
        self.assumed_utc = False
        self._given = zone is not None
        self._zone, self._offset = "UTC", 0
        if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", zone or "+0", re.IGNORECASE):
            self._offset = int(f"{offset[1]}1") * (int(offset[2]) * HOUR + int(offset[3] or 0) * MINUTE)
            return
        try:
            self._zone = ZoneInfo(str(zone)).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"--tz: expected a zone such as Europe/London or +02:00, got {zone!r}") from None

    def read(self, text: pl.Series) -> pl.Series:
        """Microseconds since the epoch; null where the text is no time, or one outside the usable range."""
        time = _zoned(text, _ZONED[0])
        if time.has_nulls():
            time = time.fill_null(self._read_others(text))
        return pl.select(pl.when(time.is_between(EARLIEST, LATEST, closed="none")).then(time)).to_series()

    def _read_others(self, text: pl.Series) -> pl.Series:
        spelt = text.str.replace(r"^(\d{4})[-/.](\d\d)[-/.](\d\d)", "${1}-${2}-${3}")
        spelt = spelt.str.replace(r"^(.{10}) +", "${1}T").str.replace(r" ?(UTC|GMT)$", "Z")
        # Eight digits as an epoch number would fall in 1970 to 1973; people mean a date.
        spelt = spelt.str.replace(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", "${1}-${2}-${3}")
        spelt = pl.select(pl.when(spelt.str.contains(r"^\d{4}-")).then(spelt)).to_series()

        naive = pl.select(pl.coalesce(_parse(spelt, form) for form in _NAIVE)).to_series()
        self.assumed_utc |= not self._given and naive.null_count() < len(naive)
        closes = _parse(spelt + f"T{_DAILY_CLOSE[0]}:00", _NAIVE[1])
        readings = [*(_zoned(spelt, form) for form in _ZONED), _local(naive, self._zone) - self._offset]
        return pl.select(pl.coalesce(*readings, _local(closes, _DAILY_CLOSE[1]), _epoch(text))).to_series()


def _parse(text: pl.Series, form: str) -> pl.Series:
    return text.str.to_datetime(form, time_unit="us", strict=False, cache=False)


def _zoned(text: pl.Series, form: str) -> pl.Series:
    return _parse(text, form).dt.epoch("us")


def _local(naive: pl.Series, zone: str) -> pl.Series:
    return naive.dt.replace_time_zone(zone, ambiguous="earliest", non_existent="null").dt.epoch("us")


def _epoch(text: pl.Series) -> pl.Expr:
    real = pl.lit(text).cast(pl.Float64, strict=False)
    time = pl.lit(text).cast(pl.Int64, strict=False).fill_null(real.cast(pl.Int64, strict=False)) // 1000
    for bound, unit in reversed(EPOCH_UNITS):
        time = pl.when(real.abs() < bound).then((real * unit).round().cast(pl.Int64, strict=False)).otherwise(time)
    # Smaller numbers are row numbers or spreadsheet serials far more often than they are times before 1973.
    return pl.when(real >= 1e8).then(time)
