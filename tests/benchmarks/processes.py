"""What a process has cost, as Linux accounts for it."""

import os
import subprocess
import time
from pathlib import Path
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def cost_of(*command, runs=1):
    """Of the quickest of some runs."""
    costs = []
    for _ in range(runs):
        started = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)
        # A child's own peak is lost in `ru_maxrss`, which starts from its parent's.
        peak = 0.0
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            peak = max(peak, megabytes(process.pid, "VmHWM"))
            time.sleep(0.002 if time.perf_counter() - started < 2 else 0.02)
        process.returncode = ended[1]
        assert not process.returncode, command
        costs.append(Cost(time.perf_counter() - started, ended[2].ru_utime + ended[2].ru_stime, peak))
    return min(costs)


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def megabytes(pid, kind="VmRSS"):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith(kind)) * 1024 / 1e6
