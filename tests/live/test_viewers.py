"""What a database viewer does to a healthy file is no damage."""

import os
import sqlite3
from contextlib import closing

import pandas as pd
import pytest

import artstat as art
from artstat.live import store
from tests.live.replaying import THOMPSON


def run(trial, units):
    rows = trial.assign_batch(units)
    trial.record_batch(rows.assign(y=rows["arm"] == "B"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "statements",
    [
        ["PRAGMA journal_mode = WAL", "SELECT count(*) FROM assignments"],
        ["PRAGMA journal_mode = WAL", "BEGIN", "SELECT count(*) FROM assignments"],
        ["PRAGMA page_size = 1024", "VACUUM", "ANALYZE"],
        ["ALTER TABLE assignments ADD COLUMN remark", "CREATE VIEW mine AS SELECT unit FROM assignments"],
    ],
)
def test_the_experiment_goes_on_as_if_unwatched(statements, path, folder):
    watched, alone = (art.Experiment(name, THOMPSON, rng=1) for name in (path, folder / "alone.db"))
    with closing(sqlite3.connect(path, isolation_level=None)) as viewer:
        for statement in statements:
            viewer.execute(statement).fetchall()
        for first in range(0, 150, 50):
            run(watched, range(first, first + 50))
            run(alone, range(first, first + 50))
        assert len(art.Experiment(path).data()) == 150
    logs = [trial.data().drop(columns="assigned_at") for trial in (watched, alone)]
    pd.testing.assert_frame_equal(*logs)


def test_a_file_in_wal_mode_that_is_cut_short_is_still_refused(path):
    run(art.Experiment(path, THOMPSON), range(5))
    with closing(sqlite3.connect(path)) as viewer:
        viewer.execute("PRAGMA journal_mode = WAL")
    os.truncate(path, path.stat().st_size - 10)
    with pytest.raises(art.DataError, match=r"cut short.*a backup lacks the rows"):
        art.Experiment(path).data()


def test_no_new_file_is_made_beside_a_stray_log(path):
    path.with_name("trial.db-wal").write_bytes(b"rows")
    with pytest.raises(art.DataError, match="Put the two back together"):
        art.Experiment(path, THOMPSON)


@pytest.mark.parametrize("name", ["SQLITE_PROTOCOL", "SQLITE_LOCKED", "SQLITE_NOMEM", "SQLITE_PERM"])
def test_a_passing_error_is_not_called_damage(name, path):
    art.Experiment(path, THOMPSON)
    error = sqlite3.OperationalError()
    error.sqlite_errorname = name
    with pytest.raises(art.DataError, match="try again") as refusal, store.transaction(path, write=True):
        raise error
    assert "damaged" not in str(refusal.value)


def test_no_file_is_made_that_could_not_be_opened(path):
    with art.Design() as long:
        art.Categorical("arm", [f"{number:0200}" for number in range(6000)])
    with pytest.raises(art.DesignError, match="can't be read back"):
        art.Experiment(path, long)
    assert not path.exists()
