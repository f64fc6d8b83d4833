"""Finite-sample p-values by simulation (Dufour 2006). Seeds are fixed, so results repeat."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from fxmon.arrays import Bools, Floats
from fxmon.monitor.backtest.result import NullDistribution

SMALL_SAMPLE = 2000  # beyond this the tests on the whole density are close to their limits
FEW_HITS = 250  # and beyond this many expected hits, those on a tail
_CHUNK = 125_000  # values at a time: few enough to stay in the processor's cache


def monte_carlo_p_value(observed: ArrayLike, simulated: ArrayLike, random: np.random.Generator) -> Floats:
    """Dufour's p-value of each observed statistic, with ties broken at random.

    Its level is exact even for a discrete statistic. The p-values in a `TestResult` count every tie against
    rejection instead, so that they are the same on every run.

    >>> float(monte_carlo_p_value(8.5, range(1, 10), np.random.default_rng(0)))
    0.2
    """
    statistic, draws = np.asarray(observed, dtype=float), np.sort(np.asarray(simulated, dtype=float))
    below, upto = (draws.searchsorted(statistic + sign * NullDistribution.TIE) for sign in (-1, 1))
    p_value: Floats = (len(draws) - upto + random.integers(0, upto - below + 1) + 1) / (len(draws) + 1)
    return p_value


def has_few_hits(size: int, alpha: float) -> bool:
    return size * alpha <= FEW_HITS and size <= 100_000


def simulate_hits(statistic: Callable[[Bools], Floats], size: int, alpha: float) -> NullDistribution:
    """The distribution of a statistic of each row of independent hits."""
    return _simulate(lambda random, rows: statistic(random.random((rows, size), dtype=np.float32) < alpha), size)


@lru_cache(maxsize=128)
def null_on_hits(statistic: Callable[[Bools], Floats], size: int, alpha: float) -> NullDistribution:
    return simulate_hits(statistic, size, alpha)


@lru_cache(maxsize=256)
def null_on_scores(statistic: Callable[..., Floats], size: int, *arguments: float) -> NullDistribution:
    """The distribution of a statistic of each row of independent standard normal scores."""
    return _simulate(lambda random, rows: statistic(random.standard_normal((rows, size)), *arguments), size)


def _simulate(draw: Callable[[np.random.Generator, int], Floats], size: int) -> NullDistribution:
    draws = 1999 if size <= 5000 else 499 if size <= 50_000 else 199
    random, rows = np.random.default_rng(size), max(_CHUNK // size, 1)
    return NullDistribution.simulated(
        np.concatenate([draw(random, min(rows, draws - done)) for done in range(0, draws, rows)])
    )
