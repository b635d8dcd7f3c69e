"""Threads get what each would get alone, and leave the process's settings as they were."""

import gc
import multiprocessing
import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import joblib
import matplotlib
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import artstat as art
from artstat.system.cautions import collecting_cautions, silencing, warn
from artstat.system.settings import no_garbage_collection, one_thread
from artstat.system.workers import in_parallel


@contextmanager
def held_by_another_thread(context):
    entered, leave = threading.Event(), threading.Event()

    def hold():
        with context:
            entered.set()
            leave.wait()

    def release():
        leave.set()
        thread.join()

    thread = threading.Thread(target=hold)
    thread.start()
    entered.wait()
    try:
        yield release
    finally:
        release()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
def test_reports_at_once_have_their_own_cautions_and_bytes(tmp_path):
    design, log = art.example("wei_urn"), art.example_data("wei_urn")
    planned = art.parse(f"n = {len(log)}\n" + str(design).replace(f"n = {len(log)}\n", ""))
    logs = [log, log[:30], log[:40]]

    def page(number):
        path = art.report(
            "y ~ arm",
            logs[number],
            planned,
            tmp_path / f"{number}.html",
            accept="size",
            n_resamples=99,
            rng=1,
        )
        return path.read_text(encoding="utf-8")

    alone, style = [page(number) for number in range(3)], dict(matplotlib.rcParams)
    assert ["has 30 of the planned" in text for text in alone] == [False, True, False]
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(page, range(3))) == alone
    assert dict(matplotlib.rcParams) == style


@pytest.mark.parametrize("context", [collecting_cautions, silencing])
def test_one_thread_neither_takes_nor_hides_anothers_warnings(context):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        with held_by_another_thread(context()):
            warn("mine")
            with silencing(RuntimeWarning):
                warnings.warn("a library's", RuntimeWarning, stacklevel=1)
                warn("mine too")
        assert warnings.filters == filters
    assert [str(one.message) for one in caught] == ["mine", "mine too"]


def blas_threads():
    return max(pool["num_threads"] for pool in threadpool_info() if "numpy" in pool["filepath"])


@pytest.mark.parametrize(
    ("setting", "read", "held"), [(one_thread, blas_threads, 1), (no_garbage_collection, gc.isenabled, False)]
)
def test_a_setting_holds_until_the_last_thread_leaves(setting, read, held):
    with threadpool_limits(2):
        usual = read()
        with held_by_another_thread(setting()) as release, setting():
            release()
            assert read() == held != usual
        assert read() == usual


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_a_workers_cautions_reach_the_caller(backend):
    with joblib.parallel_config(backend=backend), collecting_cautions() as cautions:
        assert list(in_parallel(warn, ["first", "second"], 2)) == [None, None]
    assert cautions == ["first", "second"]


def test_the_users_own_jobs_and_artstats_share_their_workers():
    """If joblib replaced them, it could hang on the jobs under way."""
    theirs = set(joblib.Parallel(2)(joblib.delayed(os.getpid)() for _ in range(4)))
    list(in_parallel(abs, range(4), 2))
    assert theirs <= {child.pid for child in multiprocessing.active_children()}
