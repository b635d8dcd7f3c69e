"""Kills, full disks, damage, and many writers at once."""

import errno
import itertools
import os
import select
import signal
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import numpy as np
import pytest

import artstat as art
from artstat.live import history, store
from tests.live.forking import Child
from tests.live.replaying import THOMPSON, assert_replays

resource = pytest.importorskip("resource", reason="these tests fork and set POSIX limits")


def assert_intact(path):
    with closing(sqlite3.connect(path)) as connection:
        assert connection.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


@pytest.mark.slow
def test_nothing_acknowledged_is_lost_in_100_kills(path, monkeypatch):
    monkeypatch.setattr(history, "ROWS_PER_SNAPSHOT", 5)
    rng = np.random.default_rng(1)
    trial = art.Experiment(path, THOMPSON)
    acknowledged, interrupted = [], 0
    for life in range(100):

        def work(say, life=life):
            say()
            for i in itertools.count():
                unit = f"{life}-{i}"
                say(unit, "arm", trial.assign(unit)["arm"])
                trial.record(unit, y=i % 2)
                say(unit, "y", i % 2)

        child = Child(work)
        select.select([child.pipe], [], [])
        if life % 2:  # so that a slow machine, too, is killed after an acknowledgement
            os.read(child.pipe, len(b"[]\n"))
            select.select([child.pipe], [], [])
        time.sleep(rng.uniform(0, 0.012))
        os.kill(child.pid, signal.SIGKILL)
        acknowledged += filter(None, child.finish(expected_exit=-signal.SIGKILL))
        interrupted += path.with_name("trial.db-journal").exists()
        art.Experiment(path)
        trial.assign(f"survivor {life}")

    data = trial.data().set_index("unit")
    assert len(acknowledged) >= 50 and interrupted > 0
    assert [[unit, column, data.at[unit, column]] for unit, column, _ in acknowledged] == acknowledged
    assert_intact(path)
    assert_replays(trial)


def take_part(trial, worker, say):
    """Every worker asks for the shared units too."""
    for i in range(40):
        for unit in (f"{worker}-{i}", f"shared {i}"):
            say(unit, trial.assign(unit)["arm"])
            trial.record(unit, y=i % 2)
        time.sleep(0.001)


def assert_one_history(trial, answers):
    data = trial.data()
    assert len(answers) == 320 and len(data) == 200 and data["y"].notna().all()
    assert set(map(tuple, answers)) == set(zip(data["unit"], data["arm"], strict=True))
    assert_replays(trial)
    # The interleaving can't be seeded, so the audit's false-alarm rate is set to 1e-4.
    assert art.audit(data, trial.design, propensity="arm_propensity", alpha=1e-4, n_resamples=9999, rng=1).ok


@pytest.mark.slow
def test_four_processes_create_and_write_one_serial_history(path):
    children = [
        Child(lambda say, worker=worker: take_part(art.Experiment(path, THOMPSON), worker, say))
        for worker in range(4)
    ]
    answers = [answer for child in children for answer in child.finish()]
    assert_one_history(art.Experiment(path), answers)
    assert os.listdir(path.parent) == [path.name]


def test_four_threads_share_a_handle_or_bring_their_own(path):
    trial, answers = art.Experiment(path, THOMPSON), []
    handles = [trial, trial, trial, art.Experiment(path)]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda i: take_part(handles[i], i, lambda *said: answers.append(said)), range(4)))
    assert_one_history(trial, answers)


def test_a_full_disk_is_a_clear_error_and_the_experiment_goes_on(path):
    trial = art.Experiment(path, THOMPSON)

    def work(say):
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        usual = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 4096, usual[1]))
        with pytest.raises(art.DataError, match=r"changed nothing.*disk is full"):
            for unit in range(1000):
                trial.assign(unit)
                say(str(unit))
                trial.record(unit, y=unit % 2)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, usual[1]))
        with pytest.raises(art.DataError, match="disk is full"):
            art.Experiment(path.with_name("new.db"), THOMPSON)
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
        trial.assign("later")

    acknowledged = [unit for (unit,) in Child(work).finish()]
    assert trial.data()["unit"].tolist() == [*acknowledged, "later"]
    assert os.listdir(path.parent) == [path.name]
    assert_intact(path)
    assert_replays(trial)


def test_a_truncated_file_is_refused_and_left_as_it_is(path):
    trial = art.Experiment(path, THOMPSON)
    trial.assign_batch(range(100))
    whole = path.read_bytes()
    for size in [0, 1, 15, 99, 100, 4096, 5000, len(whole) - 4096, len(whole) - 100, len(whole) - 1]:
        path.write_bytes(whole[:size])
        for use in (lambda: art.Experiment(path, THOMPSON), lambda: trial.assign("new"), trial.data):
            with pytest.raises(art.DataError, match="damaged or cut short"):
                use()
        assert path.read_bytes() == whole[:size]


def test_a_lock_that_is_never_released_is_a_clear_error(path, monkeypatch):
    trial = art.Experiment(path, THOMPSON)
    monkeypatch.setattr(store, "LOCK_SECONDS", 0.01)
    trial.assign(0)
    trial.record(0, y=1)
    with closing(sqlite3.connect(path, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM assignments").fetchall()
        with pytest.raises(art.DataError, match="locked by another program"):
            trial.assign_batch([1, 2, 3])  # it fails as late as it can: at the commit
    trial.assign(4)
    assert trial.data()["unit"].tolist() == ["0", "4"]
    assert_replays(trial)


def test_a_handle_follows_a_restored_backup_but_not_another_experiment(path):
    trial = art.Experiment(path, THOMPSON)
    backup = path.read_bytes()
    for _ in range(2):
        path.write_bytes(backup)
        for unit in range(5):
            trial.assign(unit)
            trial.record(unit, y=1)
        assert_replays(trial)
    path.unlink()
    with pytest.raises(art.DataError, match="can't be opened"):
        trial.assign(9)
    art.Experiment(path, THOMPSON)
    with pytest.raises(art.DataError, match="another experiment"):
        trial.assign(9)


def test_a_journal_without_its_file_stops_a_new_experiment(path):
    path.with_name("trial.db-journal").write_bytes(b"left over")
    with pytest.raises(art.DataError, match="interrupted experiment"):
        art.Experiment(path, THOMPSON)


@pytest.mark.parametrize(
    ("failure", "commits", "message"),
    [("DIR_FSYNC", True, "now holds this call's changes"), ("FSYNC", False, "changed nothing")],
)
def test_a_failed_sync_says_whether_the_row_is_there(path, monkeypatch, failure, commits, message):
    class Failing(sqlite3.Connection):
        """SQLite syncs the file before it commits, and the folder after."""

        def execute(self, statement, *values):
            if statement != "COMMIT":
                return super().execute(statement, *values)
            if commits:
                super().execute(statement)
            error = sqlite3.OperationalError("disk I/O error")
            error.sqlite_errorname = f"SQLITE_IOERR_{failure}"
            raise error

    trial = art.Experiment(path, THOMPSON)
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", partial(sqlite3.connect, factory=Failing))
        with pytest.raises(art.DataError, match=message):
            trial.assign("first")
    assert trial.status()["assigned"] == commits
    assert [trial.assign("first")["arm"]] == trial.data()["arm"].tolist()


def test_a_new_file_is_synced_into_its_folder(path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda handle: synced.append(os.listdir(handle)))
    art.Experiment(path, THOMPSON)
    assert synced == [[path.name]]


def test_a_folder_that_fails_to_sync_is_told_from_one_that_never_does(folder, monkeypatch):
    def fail(code, _):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", partial(fail, errno.EINVAL))
    art.Experiment(folder / "never.db", THOMPSON)
    monkeypatch.setattr(os, "fsync", partial(fail, errno.EIO))
    with pytest.raises(art.DataError, match="power cut could still undo"):
        art.Experiment(folder / "failed.db", THOMPSON)
    assert art.Experiment(folder / "failed.db").design == THOMPSON
