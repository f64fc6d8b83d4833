"""Builds the metrics of one scrape from one snapshot."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.metadata import version
from itertools import product, starmap
from typing import get_args

import numpy as np
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.metrics_core import Metric as Family
from prometheus_client.registry import Collector
from scipy import special

from fxmon.arrays import Floats
from fxmon.monitor.alerts.policy import Kind, Severity, Subject
from fxmon.monitor.app import metrics as m
from fxmon.monitor.app.examiner import BookExamination
from fxmon.monitor.app.snapshot import BookSnapshot, ModelSnapshot, Snapshot
from fxmon.monitor.backtest.basel import Zone
from fxmon.monitor.backtest.distribution import histogram_band
from fxmon.monitor.backtest.hits import Tail
from fxmon.monitor.backtest.statistics import Statistics
from fxmon.monitor.examination import CORRELOGRAM_LAGS
from fxmon.times import SECOND

_LAGS_SHOWN = (1, 2, 3, 4, 5, 10, 20, CORRELOGRAM_LAGS)

Labels = tuple[str, ...]
Sample = tuple[m.Metric, Labels, float]


class SnapshotCollector(Collector):
    """A value that is not known is absent, never 0 or NaN."""

    def __init__(self, latest: Callable[[], Snapshot]) -> None:
        self._latest = latest
        self._version = version("fxmon")

    def collect(self) -> Iterable[Family]:
        snapshot = self._latest()
        families = {
            metric: (CounterMetricFamily if metric.type == "counter" else GaugeMetricFamily)(
                metric.name, metric.help, labels=metric.labels
            )
            for metric in m.CATALOGUE
        }
        families[m.BUILD].add_metric([self._version], 1)
        for samples in (
            _feed(snapshot),
            *map(_book, snapshot.books),
            *starmap(_battery, snapshot.examinations.items()),
        ):
            for metric, labels, value in samples:
                if not math.isnan(value):
                    families[metric].add_metric(labels, value)
        return [family for family in families.values() if family.samples]


def _each(metric: m.Metric, before: Labels, names: Sequence[str], values: Floats, *after: str) -> Iterator[Sample]:
    return ((metric, (*before, name, *after), value) for name, value in zip(names, values.tolist(), strict=True))


def _feed(snapshot: Snapshot) -> Iterator[Sample]:
    waited, source = time.monotonic() - snapshot.taken, snapshot.source
    yield m.LOOP_AGE, (), waited
    yield m.CONNECTED, (), snapshot.phase != "disconnected"
    yield m.CATCHING_UP, (), snapshot.catching_up
    yield m.GAPS, (), source.gaps
    yield m.OUTBOX, (), snapshot.outbox
    yield m.MARKET_OPEN, (), snapshot.market_open
    yield m.MARKET_LIQUID, (), snapshot.market_liquid
    yield m.FORECASTS, (), snapshot.forecasts
    for partition, lag in sorted(source.lag.items()):
        yield m.LAG, (partition.topic, str(partition.number)), lag
    for pair, count in snapshot.quotes.items():
        yield m.QUOTES, (pair,), count
        yield (
            m.QUOTE_AGE,
            (pair,),
            max(snapshot.now - snapshot.newest.get(pair, snapshot.started), 0) / SECOND + waited,
        )
    for metric, counts in (
        (m.QUOTES_REJECTED, snapshot.rejected_quotes),
        (m.FORECASTS_REJECTED, snapshot.rejected_forecasts),
    ):
        yield from ((metric, (str(reason),), count) for reason, count in counts.items())


def _book(book: BookSnapshot) -> Iterator[Sample]:
    here = (book.name,)
    yield m.BARS, here, book.bars
    if book.time is not None:
        yield m.LAST_BAR, here, book.time / SECOND
    yield from _each(m.LOG_MID, here, book.pairs, book.log_mid)
    yield from _each(m.LOG_RETURN, here, book.pairs, book.log_return)
    for pair, patience in zip(book.pairs, book.stale_after, strict=True):
        yield m.STALE_AFTER, (*here, pair), patience / SECOND
    for model in book.models:
        yield from _model((*here, model.name), model)
    for risk in book.risk:
        labels = (*here, risk.model, risk.series, str(risk.horizon), f"{risk.alpha:g}", risk.side)
        for metric, value in (
            (m.VAR, risk.var),
            (m.ES, risk.es),
            (m.VAR_MONEY, risk.var_money),
            (m.ES_MONEY, risk.es_money),
        ):
            yield metric, labels, value
    for kind, severity in product(get_args(Kind), get_args(Severity)):
        yield (
            m.ALERTS,
            (*here, kind, severity),
            sum((a.kind, a.severity) == (kind, severity) for a in book.alerts),
        )
    for alert in book.alerts:
        yield m.ALERT, tuple(getattr(alert, label) for label in m.ALERT.labels), 1


def _battery(book: str, examination: BookExamination) -> Iterator[Sample]:
    yield m.EXAMINED, (book,), examination.time / SECOND
    for model in examination.models:
        here = (book, model.model)
        for series, test, tail, result in model.outcomes:
            if result.statistic is not None and result.p_value is not None:
                labels = (*here, series, *(_tail_labels(tail) if tail else ("", "")), test)
                yield m.BATTERY_STATISTIC, labels, result.statistic
                yield m.BATTERY_P_VALUE, labels, result.p_value
        for (series, tail), zone in model.zones.items():
            yield m.ZONE, (*here, series, *_tail_labels(tail)), get_args(Zone).index(zone)
        for (series, values), power, lag in product(model.correlograms.items(), (1, 2, 3, 4), _LAGS_SHOWN):
            yield m.CORRELOGRAM, (*here, series, str(power), str(lag)), values[power - 1, lag - 1]
        for series, diagnosis in model.diagnoses.items():
            yield from ((m.DIAGNOSIS, (*here, series, finding), 1) for finding in diagnosis.findings)


def _tail_labels(tail: Tail) -> Labels:
    return f"{tail.alpha:g}", tail.side


def _model(here: Labels, model: ModelSnapshot) -> Iterator[Sample]:
    yield m.ARMED, here, model.armed
    yield from ((m.WARMUP, (*here, pair), share) for pair, share in model.progress.items())
    if not model.layout.quantiles:
        for metric, values in (
            (m.PIT_Z, special.ndtr(model.n)),
            (m.PIT_N, model.n),
            (m.LOG_SCORE, model.log_score),
        ):
            yield from _each(metric, here, model.layout.names, values)
    for window, statistics in model.statistics:
        yield from _window(here, str(window), statistics)
    # Correlations are watched between every two pairs; showing each pair's worst keeps the series linear in pairs.
    worst: dict[Subject, float] = {}
    for subject, ratio in model.detectors.items():
        shown = subject._replace(series=subject.series.split("|")[0])
        worst[shown] = max(worst.get(shown, 0.0), ratio)
    yield from ((m.DETECTOR, (*here, subject.series, subject.name), ratio) for subject, ratio in worst.items())


def _window(here: Labels, window: str, statistics: Statistics) -> Iterator[Sample]:
    def each(metric: m.Metric, values: Floats, *labels: str) -> Iterator[Sample]:
        return _each(metric, here, statistics.series, values, window, *labels)

    yield from ((m.WINDOW_SCORES, (*here, series, window), statistics.size) for series in statistics.series)
    for tail, found in statistics.tails.items():
        labels = _tail_labels(tail)
        yield from each(m.HIT_RATIO, found.hits / statistics.size, *labels)
        for test, verdicts in found.tests.items():
            yield from each(m.TEST_STATISTIC, verdicts.statistic, *labels, test)
            yield from each(m.TEST_P_VALUE, verdicts.p_value, *labels, test)
    if density := statistics.density:
        yield from each(m.N_MEAN, density.mean)
        yield from each(m.N_RMS, density.deviation)
        yield from each(m.CUSUM_Z, density.cusum_z.statistic)
        yield from each(m.CUSUM_Z_P_VALUE, density.cusum_z.p_value)
        for shift, values in density.page.items():
            yield from each(m.PAGE_CUSUM, values, shift)
        for bound, count in zip(("lower", "upper"), histogram_band(statistics.size), strict=True):
            yield from each(m.Z_BAND, np.full(len(statistics.series), count / statistics.size), bound)
        for index, counts in enumerate(density.histogram.T):
            yield from each(m.Z_BINS, counts / statistics.size, f"{index / density.histogram.shape[1]:.2f}")
