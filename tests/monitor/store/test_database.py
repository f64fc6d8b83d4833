import sqlite3
from contextlib import closing

import pytest

from fxmon.connectors.records import Message, Partition
from fxmon.errors import InputError
from fxmon.monitor.store.database import open_store, read_store
from fxmon.times import DAY, HOUR
from tests.support.markets import SIGMA, bars, engine_for, run

POSITIONS = {Partition("fx'; DROP TABLE books; --", 0): 7}


@pytest.fixture
def saved(tmp_path, random):
    engine = engine_for(["EURUSD"])
    with open_store(tmp_path / "state.db") as store:
        steps = run(engine, bars(["EURUSD"], random.standard_normal((100, 1)) * SIGMA))
        for step in steps:
            store.record(step)
        store.checkpoint([engine], POSITIONS, DAY)
    return tmp_path / "state.db", steps


def test_history_outbox_and_positions_commit_together_or_not_at_all(saved):
    path, steps = saved
    with open_store(path) as store:
        store.record(steps[-1])
        store.queue([Message("topic", b"key", b"value")])
    with read_store(path) as store:
        assert (store.positions(), store.states()["book"]["bars"], store.queued(10)) == (POSITIONS, 100, {})
        assert [row.time for row in store.history("prices")].count(steps[-1].bar.point.time) == 1


def test_history_beyond_the_retention_is_dropped(saved):
    with read_store(saved[0]) as store:
        times = [row.time for row in store.history("scores")]
    assert times[-1] - times[0] == 24 * HOUR


def test_a_second_writer_is_refused_while_a_reader_is_not(saved):
    with open_store(saved[0]), read_store(saved[0]) as reader:
        assert reader.positions() == POSITIONS
        with pytest.raises(InputError, match="another fxmon"), open_store(saved[0]):
            pass


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("PRAGMA user_version = 99", "format 99"),
        ("PRAGMA application_id = 1", "not an fxmon state file"),
        ("UPDATE books SET state = substr(state, 1, 100)", "damaged"),
        (None, "not a database"),
    ],
)
def test_a_newer_foreign_or_damaged_file_is_refused_and_left_untouched(saved, damage, cause):
    path = saved[0]
    if damage:
        with closing(sqlite3.connect(path, isolation_level=None)) as connection:
            connection.execute(damage)
    else:
        path.write_text("my notes\n" * 100)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause), open_store(path) as store:
        store.states()
    assert path.read_bytes() == before
