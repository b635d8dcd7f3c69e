"""Readers beside writers, and forks beside threads."""

import gc
import itertools
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pandas as pd
import pytest

import artstat as art
from artstat.live import assigning, fork_guard, store
from artstat.live import log as live_log
from tests.live.forking import Child
from tests.live.replaying import THOMPSON, assert_replays

TWO_OUTCOMES = art.parse("""
y ~ Outcome(delay=2)
cost ~ Outcome()
arm ~ Categorical(["A", "B"], weights=thompson(y, by=arm))
""")


@pytest.mark.parametrize("method", ["data", "status"])
def test_a_reader_lets_writers_in_and_still_sees_one_moment(path, monkeypatch, method):
    reader, writer = art.Experiment(path, TWO_OUTCOMES, rng=1), art.Experiment(path)
    for unit in range(20):
        writer.assign(unit)
        writer.record(unit, y=unit % 2 if unit % 3 else None)
    writer.record_batch({"unit": [0, 19], "cost": [5, 6]})  # like later ones, these are seen by no row
    before = getattr(reader, method)()

    turns = itertools.count(1)
    transaction = reader._file.transaction

    @contextmanager
    def followed_by_a_writer(**options):
        with transaction(**options) as opened:
            yield opened
        turn = next(turns)
        writer.record_batch({"unit": [3 * turn, 19 - turn], "y": [1, None], "cost": [7, 7]})
        writer.assign(f"late {turn}")

    monkeypatch.setattr(live_log, "ROWS_PER_TRANSACTION", 5)
    monkeypatch.setattr(store, "LOCK_SECONDS", 0)
    monkeypatch.setattr(reader._file, "transaction", followed_by_a_writer)
    during = getattr(reader, method)()
    assert writer.status()["assigned"] == 25
    if method == "data":
        pd.testing.assert_frame_equal(during, before)
    else:
        assert during == before


def test_a_reader_collects_no_garbage_while_it_holds_the_file(path, monkeypatch):
    trial, collecting = art.Experiment(path, THOMPSON), []
    trial.assign("first")
    transaction = trial._file.transaction

    @contextmanager
    def watched(write):
        with transaction(write=write) as held:
            collecting.append(gc.isenabled())
            yield held

    monkeypatch.setattr(trial._file, "transaction", watched)
    assert len(trial.data()) == 1
    assert collecting == [False] * 2 and gc.isenabled()


@pytest.mark.slow
def test_forks_beside_busy_threads_can_use_the_file(path):
    trial, done = art.Experiment(path, THOMPSON), threading.Event()

    def keep_busy(name):
        for i in itertools.takewhile(lambda _: not done.wait(0.005), itertools.count()):
            trial.assign(f"{name} {i}")
            trial.record(f"{name} {i}", y=i % 2)

    def work(say, unit):
        signal.alarm(60)  # a hang fails the test
        say(unit, trial.assign(unit)["arm"])
        art.Experiment(path).record(unit, y=1)

    with ThreadPoolExecutor(2) as pool:
        threads = [pool.submit(keep_busy, name) for name in "ab"]
        try:
            answers = [Child(lambda say, i=i: work(say, f"child {i}")).finish()[0] for i in range(20)]
        finally:
            done.set()
    for thread in threads:
        thread.result()
    log = trial.data().set_index("unit")
    assert [[unit, log.at[unit, "arm"]] for unit, _ in answers] == answers and log["y"].notna().all()
    assert_replays(trial)


def test_a_fork_that_cannot_wait_for_a_call_says_so_and_harms_nothing(path, monkeypatch):
    trial, inside, forked = art.Experiment(path, THOMPSON), threading.Event(), threading.Event()
    other = art.Experiment(path.with_name("other.db"), THOMPSON)
    draw_and_append = assigning.draw_and_append

    def held_up(*arguments):
        draw_and_append(*arguments)
        if not inside.is_set():
            inside.set()
            forked.wait()

    def work(say):
        signal.alarm(60)
        for use in (lambda: trial.assign("child"), trial.status, lambda: art.Experiment(path)):
            with pytest.raises(art.DataError, match=r"forked in the middle.*spawn"):
                use()
        trial.close()
        other.assign("child")

    monkeypatch.setattr(assigning, "draw_and_append", held_up)
    monkeypatch.setattr(fork_guard, "FORK_WAITS_SECONDS", 0.01)
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(trial.assign, "parent")
        inside.wait()
        try:
            Child(work).finish()
        finally:
            forked.set()
    assert trial.data()[["unit", "arm"]].to_numpy().tolist() == [["parent", answer.result()["arm"]]]
