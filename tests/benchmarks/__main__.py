"""Measures every row beside its baseline, and rewrites the table in docs/performance.md.

With names of modules as arguments, it runs just those and only prints.
"""

import importlib
import os
import platform
import sys
from pathlib import Path

from tests.support.needs import ROOT
from tests.support.tables import replace_table

MODULES = ("catch_up", "replays", "bars", "live")


def measured(modules):
    for name in modules:
        for row in importlib.import_module(f"tests.benchmarks.{name}").rows():
            target = (
                row.target
                + {True: ": met", False: ": **missed**", None: ""}[row.met if row.met is None else bool(row.met)]
            )
            cells = (row.work, row.measured, row.baseline, row.result, target)
            print(*cells, sep=" | ", flush=True)
            yield cells


def machine():
    models = (
        line.split(":")[1].strip() for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line
    )
    processor = next(models, platform.machine())
    return f"{len(os.sched_getaffinity(0))} cores of {processor}, Python {platform.python_version()}"


if __name__ == "__main__":
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does, and for the peers too
    table = list(measured(sys.argv[1:] or MODULES))
    if not sys.argv[1:]:
        page = ROOT / "docs" / "performance.md"
        replace_table(page, "results", [("work", "fxmon", "baseline", "ratio", "target"), *table])
        replace_table(page, "machine", [("measured on",), (machine(),)])
