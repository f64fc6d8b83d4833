"""A step as flat rows, the same for history and for output files."""

import math
import sys
from collections.abc import Iterator
from typing import NamedTuple

from scipy import special

from fxmon.monitor.backtest.hits import tails_of_quantiles
from fxmon.monitor.engine import Bar


class PriceRow(NamedTuple):
    time: int
    book: str
    pair: str
    log_mid: float
    quality: str
    log_return: float | None
    scored: int
    mean: float
    seasonal_factor: float


class ScoreRow(NamedTuple):
    time: int
    book: str
    model: str
    series: str
    z: float
    n: float
    log_score: float


class HitRow(NamedTuple):
    time: int
    book: str
    model: str
    series: str
    alpha: float
    side: str
    hit: int


def price_rows(bar: Bar) -> Iterator[PriceRow]:
    returns = bar.returns
    arrays = (bar.point.log_mid, returns.recorded, returns.raw, returns.outlook.mean, returns.outlook.factor)
    for pair, quality, *values in zip(bar.pairs, bar.point.quality, *(a.tolist() for a in arrays), strict=True):
        price, recorded, raw, mean, factor = values
        if not math.isnan(price):
            change = None if math.isnan(recorded) else recorded
            yield PriceRow(
                bar.point.time,
                bar.book,
                pair,
                price,
                str(quality),
                change,
                int(not math.isnan(raw)),
                mean + 0.0,
                factor,
            )


def score_rows(bar: Bar) -> Iterator[ScoreRow]:
    for scores in bar.scores:
        if scores.layout.quantiles:
            continue
        z = special.ndtr(scores.n).clip(sys.float_info.min, math.nextafter(1, 0))
        for row in zip(scores.layout.names, z.tolist(), scores.n.tolist(), scores.log_score.tolist(), strict=True):
            if not math.isnan(row[2]):
                yield ScoreRow(bar.point.time, bar.book, scores.model, *row)


def hit_rows(bar: Bar) -> Iterator[HitRow]:
    """The outcomes of models that give bare quantiles, and so have no z."""
    for scores in bar.scores:
        for tail in tails_of_quantiles(scores.layout.quantiles):
            for series, n, hit in zip(scores.layout.names, scores.n, tail.hits(scores.n), strict=True):
                if not math.isnan(n):
                    yield HitRow(bar.point.time, bar.book, scores.model, series, *tail, int(hit))
