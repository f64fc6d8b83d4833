"""State written by any released fxmon must open whole in this one.

Each file in `formats/` was written by the release of its format version, from `first_half` below, and is never
regenerated. A new format version adds a file: `python -m tests.monitor.store.test_released_formats`.
"""

import gzip
import sqlite3
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest

from fxmon.connectors.records import Message, Partition
from fxmon.monitor.engine import Engine
from fxmon.monitor.store.database import open_store
from fxmon.monitor.store.resume import resume
from fxmon.monitor.store.schema import FORMAT_VERSION
from fxmon.times import DAY
from tests.support.markets import (
    SIGMA,
    bars,
    grid_times,
    normal_forecasts,
    raised,
    run,
    settings_for,
    table,
)

FORMATS = Path(__file__).parent / "formats"
PAIRS = ("EURUSD", "GBPUSD", "EURGBP")
POSITIONS = {Partition("fx.quotes", 0): 900}
MESSAGE = Message("fx.alerts", b"key", b"value")

# Not random numbers, whose streams may change between versions of numpy.
_LEGS = np.sin(np.arange(400.0)[:, None] ** 2 * [1.0, 1.7]) * SIGMA * np.repeat([1.4, 4], [270, 130])[:, None]
QUOTES = bars(PAIRS, np.c_[_LEGS, _LEGS[:, 0] - _LEGS[:, 1]])
BOOK = {"portfolios": {"desk": {"EURUSD": 1, "GBPUSD": -2}}}
SETTINGS = settings_for(
    PAIRS, BOOK, models={"mine": {"kind": "issued"}, "garch": {"kind": "garch_t"}, "past": {"kind": "historical"}}
)


def new_engine():
    return Engine(SETTINGS, "book")


def first_half():
    engine = new_engine()
    for forecast in normal_forecasts(PAIRS, grid_times(400), "mine"):
        engine.issued["mine"].issue(forecast)
    engine.ingest(QUOTES.take(slice(900)))
    return engine, list(engine.advance())


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_released_state_opens_whole_and_carries_on(version, tmp_path):
    (tmp_path / "state.db").write_bytes(gzip.decompress((FORMATS / f"{version}.db.gz").read_bytes()))
    resumed, (unbroken, _) = new_engine(), first_half()
    with open_store(tmp_path / "state.db") as store:
        assert resume(resumed, SETTINGS, store.states()["book"], store.prices_of("book")) == []
        assert (store.positions(), list(store.queued(9).values())) == (POSITIONS, [MESSAGE])
        assert len(list(store.history("prices"))) == 3 * 49
    assert resumed.policy.firing == unbroken.policy.firing != ()

    found, expected = (run(engine, QUOTES.take(slice(900, None))) for engine in (resumed, unbroken))
    for model in SETTINGS.models:
        np.testing.assert_allclose(*(list(table(steps, model).values()) for steps in (found, expected)), atol=1e-5)
    assert raised(found) == raised(expected)
    np.testing.assert_allclose(*([risk.es for risk in engine.risk()] for engine in (resumed, unbroken)))


if __name__ == "__main__":
    with TemporaryDirectory() as folder:
        with open_store(Path(folder, "state.db")) as new_store:
            book, history = first_half()
            for step in history:
                new_store.record(step)
            new_store.queue([MESSAGE])
            new_store.checkpoint([book], POSITIONS, DAY)
        with sqlite3.connect(Path(folder, "state.db")) as connection:
            connection.execute("VACUUM INTO ?", (f"{folder}/compact.db",))
        with (FORMATS / f"{FORMAT_VERSION}.db.gz").open("xb") as file:
            file.write(gzip.compress(Path(folder, "compact.db").read_bytes(), mtime=0))
