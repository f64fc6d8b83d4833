"""A replay of eight books, on two cores and on one."""

import os
from concurrent.futures import ThreadPoolExecutor
from filecmp import cmp
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.benchmarks.measure import FXMON, Row
from tests.benchmarks.processes import cost_of
from tests.support.markets import SIGMA, bars, correlated, write_quotes

BARS = 12_480  # a year
PAIRS = ("EURUSD", "USDJPY", "GBPUSD", "USDCHF", "AUDUSD", "USDCAD", "NZDUSD", "USDSEK")


def rows(small):
    cores, count = sorted(os.sched_getaffinity(0))[:2], 250 if small else BARS
    assert len(cores) == 2, "needs two cores"
    with TemporaryDirectory() as name:
        folder = Path(name)
        path = write_quotes(folder / "quotes.csv", bars(PAIRS, SIGMA * correlated(np.random.default_rng(0), count, 8)))
        books = (f"[books.book{first}]\npairs = {list((2 * PAIRS)[first : first + 4])}\n" for first in range(8))
        (config := folder / "fxmon.toml").write_text("".join(books))

        def seconds(*own):
            cpus, out = ",".join(map(str, own)), folder / str(own)
            replay = (*FXMON, "replay", path, "--config", config, "--jobs", len(own), "--out", out)
            return cost_of("taskset", "--cpu-list", cpus, *replay).seconds

        one, two = seconds(cores[0]), seconds(*cores)
        for output in ("grid.csv", "returns.csv", "scores.csv", "alerts.jsonl"):
            assert cmp(folder / str((cores[0],)) / output, folder / str(tuple(cores)) / output, shallow=False), output
        with ThreadPoolExecutor(2) as pool:
            side_by_side = max(pool.map(seconds, cores))
    work = f"replay of 8 books of four pairs, {count:,} bars, on two cores"
    yield Row(work, f"{two:.1f} s", f"one core: {one:.1f} s", f"{one / two:.2f} times as fast")
    work, gain = "what the second core is worth: two unrelated replays, one on each", 2 * one / side_by_side
    yield Row(work, f"{side_by_side:.1f} s", f"one after the other: {2 * one:.1f} s", f"{gain:.2f} times as fast")
