"""Quote files: `time,pair,bid,ask`, or a time column and one price column for each pair."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import polars as pl

from fxmon.connectors.files.clock import TIME_HEADERS, FileClock
from fxmon.connectors.files.table import NO_VALUE, Table, column, number
from fxmon.connectors.records import Delivery, QuoteBatch, Reason, Rejection
from fxmon.errors import InputError
from fxmon.pairs import canonical_pair
from fxmon.times import DAY, HOUR

log = logging.getLogger(__name__)

_MAJORS = {"USD", "EUR", "JPY", "GBP", "CHF", "AUD", "NZD", "CAD", "CNH", "CNY", "SEK", "NOK", "SGD", "HKD"}
_WORDS = {"VOLUME", "SPREAD", "SYMBOL", "SOURCE", "TICKER", "RETURN", "CHANGE", "TRADES", "AMOUNT", "VALUES"}


@dataclass(frozen=True)
class _Opening:
    start: int
    newest_first: bool
    spacing: int | None


class QuoteFile:
    """Streams a file in time order. One that runs newest first is held in memory, and turned round."""

    def __init__(self, path: Path, clock: FileClock) -> None:
        self.path = path
        self._clock = clock
        self._table = table = Table(path)
        self._time = table.find(*TIME_HEADERS) or column(0)
        self._ticks = (table.find("pair", "symbol", "instrument"), table.find("bid"), table.find("ask"))
        self._prices: dict[str, str] = {}
        if all(self._ticks):
            return
        for index, cell in enumerate(table.header):
            if (pair := _pair_of_heading(cell)) and column(index) != self._time:
                if pair in self._prices:
                    raise InputError(f"{table.header_line}: there are two columns for {pair}")
                self._prices[pair] = column(index)
        if not self._prices:
            raise InputError(
                f"{table.header_line}: expected the header time,pair,bid,ask, or a time column and a column "
                f"for each pair, got {','.join(table.header)[:80]!r}"
            )

    @property
    def start(self) -> int:
        """About when the file begins; never later than its first valid quote."""
        return self._opening.start

    @property
    def spacing(self) -> int | None:
        """For a file with a column for each pair, the usual time between its rows."""
        return self._opening.spacing

    def pairs(self) -> list[str]:
        """The columns' pairs in their order, or the rows' pairs in alphabetical order."""
        if self._prices:
            return list(self._prices)
        texts = {text for chunk in self._table.chunks() for text in chunk[str(self._ticks[0])].unique()}
        return sorted({pair for text in texts if (pair := canonical_pair(text))})

    def read(self) -> Iterator[Delivery]:
        if not self._opening.newest_first:
            return map(self._deliver, self._table.chunks())
        return (self._deliver(chunk.reverse()) for chunk in reversed(list(self._table.chunks())))

    @cached_property
    def _opening(self) -> _Opening:
        chunk = next(self._table.chunks(), None)
        if chunk is None:
            raise InputError(f"{self.path}: there is a header but no quotes")
        times = self._clock.read(chunk[self._time]).drop_nulls().to_numpy()
        if not times.size:
            raise InputError(
                f"{self.path} line {chunk['line'][0]}: expected a time in ISO 8601 (2024-01-02T03:04:05Z) "
                f"or an epoch number, got {chunk[self._time][0][:40]!r}"
            )
        steps = np.diff(times)
        newest_first = bool((steps < 0).sum() > 2 * (steps > 0).sum())
        spacing = None
        if self._prices and (steps := np.abs(steps[steps != 0])).size:
            values, counts = np.unique(steps, return_counts=True)
            spacing = DAY if values[0] >= DAY - HOUR else int(values[counts.argmax()])
        if newest_first:
            times = np.concatenate(
                [self._clock.read(c[self._time]).drop_nulls().to_numpy() for c in self._table.chunks()]
            )
        return _Opening(int(times.min()), newest_first, spacing)

    def _deliver(self, chunk: pl.DataFrame) -> Delivery:
        rows = self._quote_rows(chunk.with_columns(time=self._clock.read(chunk[self._time])))
        names = {text: canonical_pair(text) for text in rows["name"].unique()}
        pairs = sorted({pair for pair in names.values() if pair})
        codes = {text: pairs.index(pair) if pair else -1 for text, pair in names.items()}
        rows = rows.with_columns(pair=pl.col("name").replace_strict(codes, return_dtype=pl.Int64))

        bid, ask = pl.col("bid"), pl.col("ask")
        faults = (
            (Reason.OVERSIZED, "the line is too long", pl.col("oversized")),
            (Reason.MALFORMED, "there are more cells than headings", pl.col("ragged")),
            (Reason.MALFORMED, "the time cannot be read", pl.col("time").is_null()),
            (Reason.MALFORMED, "a price is not a number", bid.is_null() | ask.is_null()),
            (Reason.NON_FINITE, "a price is not finite", ~(bid.is_finite() & ask.is_finite())),
            (Reason.NON_POSITIVE, "a price is not above zero", (bid <= 0) | (ask <= 0)),
            (Reason.UNKNOWN_PAIR, "the pair cannot be read", pl.col("pair") < 0),
        )
        rejected = []
        for reason, cause, fault in faults:
            if (bad := rows.filter(fault)).height:
                rejected.append(Rejection(reason, f"{self.path} line {bad['line'][0]}: {cause}", bad.height))
                rows = rows.filter(~fault)
        columns = (rows[name].to_numpy() for name in ("pair", "time", "bid", "ask"))
        return Delivery(quotes=[QuoteBatch(str(self.path), tuple(pairs), *columns)], rejected_quotes=rejected)

    def _quote_rows(self, chunk: pl.DataFrame) -> pl.DataFrame:
        common = ("line", "time", "ragged", "oversized")
        if not self._prices:
            name, bid, ask = map(str, self._ticks)
            return chunk.select(*common, name=pl.col(name), bid=number(bid), ask=number(ask))
        return pl.concat(
            chunk.with_row_index("row")
            .filter(~pl.col(cell).str.to_uppercase().is_in(NO_VALUE))
            .select("row", *common, name=pl.lit(pair), bid=number(cell), ask=number(cell))
            for pair, cell in self._prices.items()
        ).sort("row", maintain_order=True)


def _pair_of_heading(cell: str) -> str | None:
    """Any six letters could be a pair, so a heading must also be in capitals or name a major currency."""
    pair = canonical_pair(cell)
    if pair and ({pair[:3], pair[3:]} & _MAJORS or (cell.isupper() and pair not in _WORDS)):
        return pair
    return None


def open_quote_files(paths: Sequence[Path], zone: str | None) -> list[QuoteFile]:
    """The files in the order in which they begin."""
    clock = FileClock(zone)
    files = sorted((QuoteFile(path, clock) for path in dict.fromkeys(paths)), key=lambda file: file.start)
    if clock.assumed_utc:
        log.warning("the times have no zone and are taken as UTC; pass --tz if they are not")
    return files
