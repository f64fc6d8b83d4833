"""A replay of eight books, on two cores and on one."""

import os
from filecmp import cmp
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.benchmarks.measure import FXMON, Row
from tests.benchmarks.processes import cost_of
from tests.support.markets import SIGMA, bars, correlated, write_quotes

BARS = (24_960, 3000)  # two years, and a quarter
PAIRS = ("EURUSD", "USDJPY", "GBPUSD", "USDCHF", "AUDUSD", "USDCAD", "NZDUSD", "USDSEK")


def rows(small):
    return map(_row, [250] if small else BARS)


def _row(count):
    cores = sorted(os.sched_getaffinity(0))[:2]
    assert len(cores) == 2, "needs two cores"
    with TemporaryDirectory() as name:
        folder = Path(name)
        path = write_quotes(folder / "quotes.csv", bars(PAIRS, SIGMA * correlated(np.random.default_rng(0), count, 8)))
        books = (f"[books.book{first}]\npairs = {list((2 * PAIRS)[first : first + 4])}\n" for first in range(8))
        (config := folder / "fxmon.toml").write_text("".join(books))
        one, two = (
            cost_of(
                *("taskset", "--cpu-list", ",".join(map(str, cores[:jobs]))),
                *(*FXMON, "replay", path, "--config", config, "--jobs", jobs, "--out", folder / str(jobs)),
            )
            for jobs in (1, 2)
        )
        for output in ("scores.csv", "alerts.jsonl"):
            assert cmp(folder / "1" / output, folder / "2" / output, shallow=False), output
    work, ratio = f"replay of 8 books of four pairs, {count:,} bars, on two cores", one.seconds / two.seconds
    return Row(work, f"{two.seconds:.1f} s", f"one core: {one.seconds:.1f} s", f"{ratio:.2f} times as fast")
