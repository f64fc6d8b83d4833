import threading

import numpy as np
import pytest

from fxmon.errors import InputError
from fxmon.monitor.app.live import warm_start as module
from fxmon.monitor.app.live.warm_start import warm_start
from fxmon.monitor.store import encoding
from fxmon.monitor.store.database import HISTORY, open_store
from tests.support.markets import SIGMA, bars, correlated, settings_for, write_quotes

PAIRS = ("EURUSD", "USDJPY")
BARS = 160


class Killed(Exception):
    pass


@pytest.fixture(scope="module")
def history(tmp_path_factory):
    """Two files that follow one another, so that a kill can fall into either."""
    folder, batch = (
        tmp_path_factory.mktemp("history"),
        bars(PAIRS, correlated(np.random.default_rng(0), BARS, 2) * SIGMA),
    )
    halves = batch.take(slice(BARS)), batch.take(slice(BARS, None))
    return [write_quotes(folder / f"{number}.csv", half) for number, half in enumerate(halves)]


def run(path, history, kill_after=None):
    """The shares that were reported, and what the state file holds afterwards."""
    shares = []

    def report(progress, books):
        shares.append(progress.ratio)
        if kill_after and any(book.bars >= kill_after for book in books):
            raise Killed

    with open_store(path) as store:
        assert warm_start(settings_for(PAIRS, history=history), store, threading.Event(), report)
        return shares, encoding.encode(store.states()), {table: str([*store.history(table)]) for table in HISTORY}


def test_a_warm_start_that_is_killed_twice_ends_as_an_unbroken_one(tmp_path, history, monkeypatch, caplog):
    shares, *unbroken = run(tmp_path / "unbroken.db", history)
    assert (shares == sorted(shares), shares[0], shares[-1]) == (True, 0, 1)
    assert any(0 < share < 1 for share in shares)

    with monkeypatch.context() as patch:
        patch.setattr(module, "_CHECKPOINT_AFTER", 0)
        patch.setattr(module, "snapshot_of", lambda engine: engine)  # its count of bars will do
        for kill_after in (20, 100):
            with pytest.raises(Killed):
                run(tmp_path / "broken.db", history, kill_after)
    assert list(run(tmp_path / "broken.db", history)[1:]) == unbroken
    assert "rejected" not in caplog.text
    assert run(tmp_path / "broken.db", history)[0] == [], "once it is done, the files are not read again"


def test_the_readers_error_reaches_the_daemon_and_leaves_no_book_behind(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv"):
        run(tmp_path / "state.db", [tmp_path / "absent.csv"])
    with open_store(tmp_path / "state.db") as store:
        assert not any(state["bars"] for state in store.states().values())
        assert not store.states() or store.part("warm_start")
