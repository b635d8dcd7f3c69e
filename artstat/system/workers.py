"""Running tasks in joblib's workers, which end when their parent does."""

import functools
import itertools
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from artstat.errors import ArtError, whole_number
from artstat.system.cautions import collecting_cautions, warn

T = TypeVar("T")

_LOADED_IN = os.getpid()
"""The process that imported this module. Any other that has it is a fork."""
_LEAST_JOBS = -1024
"""joblib reads -k as all cores but k − 1, so this allows for a machine with 1,024."""
_TASKS_PER_WORKER = 2
"""In each round, for a back end that gives all results at once. It bounds the results held in memory."""
_WATCH_SECONDS = 0.5
"""How often a worker asks whether its parent is alive. An orphan wastes no more than this."""


def checked_jobs(n_jobs: int | None) -> int | None:
    """The user's `n_jobs`, which must be None or a whole number other than 0."""
    if n_jobs is None:
        return None
    n_jobs = whole_number(n_jobs, "n_jobs", _LEAST_JOBS)
    if n_jobs == 0:
        raise ArtError("n_jobs must be a number of processes, or -1 for one per core; got 0.")
    return n_jobs


def worker_count(n_jobs: int | None) -> int:
    """How many workers `n_jobs` asks for.

    None follows `joblib.parallel_config`, which can't be in use unless joblib is loaded.
    """
    n_jobs = checked_jobs(n_jobs)
    if n_jobs == 1 or (n_jobs is None and "joblib" not in sys.modules):
        return 1
    if os.getpid() != _LOADED_IN:  # a fork shares its parent's workers, and would hang or stop them
        return 1
    import joblib

    return int(joblib.effective_n_jobs(n_jobs))


def in_parallel(function: Callable[[Any], T], tasks: Iterable[Any], n_jobs: int | None) -> Iterator[T]:
    """The results, in the order of the tasks. The workers' cautions are given in the calling thread."""
    calls = (functools.partial(_in_worker, os.getpid(), function, task) for task in tasks)
    for result, cautions in _results(calls, n_jobs):
        for caution in cautions:
            warn(caution)
        yield result


def _in_worker(caller_id: int, function: Callable[[Any], T], task: Any) -> tuple[T, list[str]]:
    """One task's result, and its distinct cautions."""
    _end_with_caller(caller_id)
    with collecting_cautions() as cautions:
        result = function(task)
    return result, list(dict.fromkeys(cautions))


def _results(calls: Iterator[Callable[[], T]], n_jobs: int | None) -> Iterator[T]:
    import joblib

    backend, _ = joblib.parallel.get_active_backend()
    if getattr(backend, "supports_return_generator", False):
        run = joblib.Parallel(checked_jobs(n_jobs), return_as="generator")
        yield from run(joblib.delayed(call)() for call in calls)
        return
    # Such a back end, as multiprocessing is, gives all results at once and can't send a lambda.
    with joblib.Parallel(checked_jobs(n_jobs)) as run:
        while True:
            some_calls = list(itertools.islice(calls, _TASKS_PER_WORKER * worker_count(n_jobs)))
            if not some_calls:
                return
            wrapped = (joblib.wrap_non_picklable_objects(call, keep_wrapper=False) for call in some_calls)
            yield from run((call, (), {}) for call in wrapped)


@functools.cache
def _end_with_caller(caller_id: int) -> None:
    """Start a thread that ends this worker when its parent ends, since a killed parent can't stop it.

    This is no `initializer`: joblib would replace the workers that the user's own jobs share, and could hang.
    """
    parent = multiprocessing.parent_process()
    if parent is not None and parent.pid == caller_id:  # and not a thread, or a cluster's worker
        threading.Thread(target=_watch, args=[parent], daemon=True).start()


def _watch(parent: multiprocessing.process.BaseProcess) -> None:
    if parent.sentinel is not None:
        parent.join()
    else:  # loky gives no sentinel on POSIX, where an orphan gets another parent
        while os.getppid() == parent.pid:
            time.sleep(_WATCH_SECONDS)
    os._exit(1)
