"""Forecast files: `time,model,series,family,mean,scale[,df]`, and optionally `alpha`, `quantile` and `issued`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from fxmon.connectors.codecs.forecasts import forecast_from_fields
from fxmon.connectors.codecs.validation import Refused
from fxmon.connectors.files.clock import TIME_HEADERS, FileClock
from fxmon.connectors.files.table import Table, number
from fxmon.connectors.records import Delivery, IssuedForecast, Reason, Rejection
from fxmon.errors import InputError

_TEXTS = ("model", "series", "family")
_NUMBERS = ("mean", "scale", "df", "alpha", "quantile")


def read_forecasts(path: Path, clock: FileClock) -> Delivery:
    """The whole file in time order. A bad row is rejected; a file without a good one is an error."""
    table = Table(path)
    found = {"time": table.find(*TIME_HEADERS)} | {name: table.find(name) for name in (*_TEXTS, *_NUMBERS, "issued")}
    if missing := [name for name in ("time", *_TEXTS) if not found[name]]:
        raise InputError(
            f"{table.header_line}: there is no column {missing[0]}; expected time,model,series,family,mean,scale"
        )
    columns = {name: cell for name, cell in found.items() if cell}

    delivery = Delivery()
    for chunk in table.chunks():
        rows = chunk.select(
            "line",
            "ragged",
            *(clock.read(chunk[columns[name]]).alias(name) for name in ("time", "issued") if name in columns),
            *(pl.col(columns[name]).alias(name) for name in ("model", "series")),
            *(number(columns[name]).alias(name) for name in _NUMBERS if name in columns),
            family=pl.col(columns["family"]).str.to_lowercase(),
            has_issued=pl.col(columns["issued"]) != "" if "issued" in columns else pl.lit(False),
        )
        for row in rows.iter_rows(named=True):
            try:
                delivery.forecasts.append(_forecast(row))
            except Refused as refusal:
                delivery.rejected_forecasts.append(Rejection(refusal.reason, f"{path} line {row['line']}: {refusal}"))
    if not delivery.forecasts:
        rejected = delivery.rejected_forecasts
        raise InputError(rejected[0].example if rejected else f"{path}: there is a header but no forecasts")
    delivery.forecasts.sort(key=lambda forecast: forecast.time)
    return delivery


def _forecast(row: Mapping[str, Any]) -> IssuedForecast:
    if row["ragged"]:
        raise Refused(Reason.MALFORMED, "there are more cells than headings")
    if row["time"] is None or (row["has_issued"] and row["issued"] is None):
        raise Refused(Reason.MALFORMED, "expected a time in ISO 8601 or an epoch number")
    if "\N{REPLACEMENT CHARACTER}" in row["model"] + row["series"]:
        raise Refused(Reason.MALFORMED, "a name is not UTF-8; save the file as UTF-8")
    needless_df = {} if row["family"] == "t" else {"df": None}
    return forecast_from_fields({**row, **needless_df}, row["time"], row.get("issued"))
