"""Seeded ticks for the benchmarks."""

import numpy as np
import polars as pl

from fxmon.times import SECOND
from tests.benchmarks.measure import CACHE
from tests.support.markets import at

PAIRS = ("EURUSD", "USDJPY", "GBPUSD", "USDCHF", "AUDUSD")
_PRICES = np.array([1.10, 145.0, 1.27, 0.88, 0.66])
_DECIMALS = np.array([5, 3, 5, 5, 5])
_WEEK, _OPEN = 7 * 86_400 * SECOND, 5 * 86_400 * SECOND


def ticks(count, a_second, piece=1_000_000):
    """Frames of `time,pair,bid,ask`: random walks of five pairs through the trading week, stamped in milliseconds."""
    random, elapsed, level = np.random.default_rng(0), 0.0, np.log(_PRICES)
    for done in range(0, count, piece):
        size = min(piece, count - done)
        clock = elapsed + random.exponential(SECOND / a_second, size).cumsum()
        steps = random.standard_normal((size, len(PAIRS))) * 6e-4 / np.sqrt(1800 * a_second)
        paths, pair = level + steps.cumsum(axis=0), random.integers(len(PAIRS), size=size)
        elapsed, level = clock[-1], paths[-1]
        weeks, within = np.divmod(clock.astype(np.int64), _OPEN)
        scale = 10.0 ** _DECIMALS[pair]
        points = np.round(np.exp(paths[np.arange(size), pair]) * scale)
        time = pl.Series((at("2024-01-07 22:00") + weeks * _WEEK + within) // 1000).cast(pl.Datetime("ms"))
        yield pl.DataFrame(
            {
                "time": time.dt.strftime("%Y-%m-%dT%H:%M:%S%.3fZ"),
                "pair": pl.Series(PAIRS).gather(pair),
                "bid": points / scale,
                "ask": (points + random.integers(5, 15, size)) / scale,
            }
        )


def tick_file(count, a_second=10):
    """A CSV file of them, kept between runs."""
    path = CACHE / f"ticks-{count}-{a_second}.csv"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with path.with_suffix(".partial").open("wb") as file:
            for index, frame in enumerate(ticks(count, a_second)):
                frame.write_csv(file, include_header=not index)
        path.with_suffix(".partial").rename(path)
    return path
