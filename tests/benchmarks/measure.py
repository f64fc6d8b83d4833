"""What every benchmark shares: the row that it reports, and the environment in which its peers run."""

import json
import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

PEERS = Path(__file__).with_name("peers")
CACHE = Path.home() / ".cache" / "fxmon-benchmarks"


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    baseline: str = ""
    result: str = ""  # usually the ratio of the two
    target: str = ""
    met: bool | None = None


@cache
def peer_python():
    """The interpreter of an environment that holds the peers, so that they never become our dependencies."""
    folder, wanted = CACHE / "peers", PEERS / "requirements.txt"
    python, installed = folder / "bin" / "python", folder / "requirements.txt"
    if not installed.exists() or installed.read_text() != wanted.read_text():
        subprocess.run([sys.executable, "-m", "venv", "--clear", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", wanted], check=True)
        installed.write_text(wanted.read_text())
    return python


def run_peer(script, *arguments):
    """Run a script of `peers/`, and give the JSON that it prints last."""
    command = [peer_python(), PEERS / script, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.splitlines()[-1])
