"""The statistics that are kept for every series, computed for many series at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from fxmon.arrays import Floats, Ints
from fxmon.monitor.backtest.christoffersen import likelihood_ratio_tests
from fxmon.monitor.backtest.cusum import cusum_of_z, page_cusums
from fxmon.monitor.backtest.gmm import BLOCK, gmm_tests
from fxmon.monitor.backtest.hits import Tail
from fxmon.monitor.backtest.result import Verdicts

HISTOGRAM_BINS = 20


@dataclass(frozen=True)
class TailStatistics:
    hits: Ints
    tests: Mapping[str, Verdicts]


@dataclass(frozen=True)
class DensityStatistics:
    mean: Floats
    deviation: Floats  # root mean square of n
    cusum_z: Verdicts
    page: Mapping[str, Floats]
    histogram: Ints


@dataclass(frozen=True)
class Statistics:
    """Every array has one entry for each of `series`, from `size` scores."""

    series: tuple[str, ...]
    size: int
    tails: Mapping[Tail, TailStatistics]
    density: DensityStatistics | None


def summarise(series: Sequence[str], n: Floats, tails: Sequence[Tail], *, density: bool) -> Statistics:
    """Test each row of `n`. Without `density`, only the hits are looked at."""
    by_tail = {tail: _tail_statistics(n, tail) for tail in tails}
    return Statistics(tuple(series), n.shape[1], by_tail, _density_statistics(n) if density else None)


def z_histogram(z: Floats, bins: int = HISTOGRAM_BINS) -> Ints:
    """For each row of `z`, the counts in equal bins."""
    cells = np.minimum((z * bins).astype(np.int64), bins - 1) + bins * np.arange(len(z))[:, None]
    return np.bincount(cells.ravel(), minlength=bins * len(z)).reshape(len(z), bins)


def _tail_statistics(n: Floats, tail: Tail) -> TailStatistics:
    hits = tail.hits(n)
    tests = likelihood_ratio_tests(hits, tail.alpha)
    if n.shape[1] >= BLOCK:
        tests |= gmm_tests(hits, tail.alpha)
    return TailStatistics(hits.sum(axis=1), tests)


def _density_statistics(n: Floats) -> DensityStatistics:
    z = special.ndtr(n)
    deviation = np.sqrt((n**2).mean(axis=1))
    return DensityStatistics(n.mean(axis=1), deviation, cusum_of_z(z), page_cusums(n), z_histogram(z))
