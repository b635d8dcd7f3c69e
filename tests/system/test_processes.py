"""A fork never hangs, and workers end with their parent. The time limits only keep a failure from hanging."""

import os
import signal
import subprocess
import sys
import time

import pytest

pytestmark = pytest.mark.slow

LONG_SECONDS = 90

FORKING = """
import os, signal, sys, threading, time, warnings
import numpy as np
import artstat as art
warnings.simplefilter("ignore")

bandit = art.parse('y ~ Outcome()\\narm ~ Categorical(["A", "B"], thompson(y, by=arm))')
blocks = art.parse('arm ~ Quota(["A", "B"], block=2)')
log = {"arm": ["A", "B"] * 150, "y": np.arange(300) % 3 == 0}
def own(frame):
    return frame.y[frame.arm == "A"].sum()
def pvalue(design, **options):
    return art.randomization_test("y ~ arm", log, design, rng=1, **options).pvalue
JOBS = {
    "loop": lambda: pvalue(bandit, statistic="f"),
    "numba": lambda: art.sequential_test("y ~ arm", log, blocks, looks=[101, 300], n_resamples=99).pvalue,
    "function": lambda: pvalue(blocks, statistic=own, n_resamples=9),
    "report": lambda: hash(art.report("y ~ arm", log, blocks, "r.html", n_resamples=9, rng=1).read_bytes()),
    "workers": lambda: pvalue(blocks, n_jobs=2),
}
job, module, function = JOBS[sys.argv[1]], sys.argv[2], sys.argv[3]

# The other thread dawdles the first time that it gets to this function.
reached, found = threading.Event(), []
def dawdle(frame, event, _):
    if (frame.f_globals.get("__name__"), frame.f_code.co_name) == (module, function):
        sys.setprofile(None)
        reached.set()
        time.sleep(0.5)
def work():
    sys.setprofile(dawdle)
    found.append(job())

thread = threading.Thread(target=work)
thread.start()
assert reached.wait(int(sys.argv[4]))
reading, writing = os.pipe()
if os.fork() == 0:
    signal.alarm(int(sys.argv[4]))
    os.write(writing, repr(job()).encode())
    os._exit(0)
os.close(writing)
thread.join()
assert os.read(reading, 100).decode() == repr(found[0])
"""


@pytest.mark.parametrize(
    ("job", "module", "function"),
    [
        ("loop", "artstat.native.kernel", "_compiled"),
        ("loop", "artstat.statistics.partial_f", "bind"),
        ("numba", "numba.core.compiler", "compile_extra"),
        ("function", "__main__", "own"),
        ("report", "jinja2.environment", "<module>"),
        ("report", "matplotlib.figure", "savefig"),
        ("workers", "joblib.parallel", "_retrieve"),
    ],
)
def test_a_child_that_is_forked_in_the_middle_of_a_job_gets_the_same_result(job, module, function, tmp_path):
    needs_an_empty_cache = function in ("_compiled", "compile_extra", "bind")
    environment = os.environ | ({"XDG_CACHE_HOME": str(tmp_path)} if needs_an_empty_cache else {})
    command = [sys.executable, "-c", FORKING, job, module, function, str(LONG_SECONDS)]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True, timeout=3 * LONG_SECONDS)


STUDY = """
import os, sys, joblib
import artstat as art

def response(rows, rng):
    open(f"{os.getpid()}.pid", "w").close()
    return rng.random(len(rows))

if __name__ == "__main__":
    with joblib.parallel_config(backend=sys.argv[1]):
        art.power("y ~ arm", art.example("wei_urn"), response, 50, n_experiments=10**6, n_jobs=2)
"""


def wait_until(condition):
    deadline = time.monotonic() + LONG_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def live_members(group):
    listed = subprocess.run(["ps", "-A", "-o", "pgid=,stat="], capture_output=True, text=True, check=True)
    states = [line.split() for line in listed.stdout.splitlines()]
    return sum(int(own) == group and not state.startswith("Z") for own, state in states)


@pytest.mark.parametrize("backend", ["loky", "multiprocessing"])
def test_workers_end_when_their_parent_is_killed(backend, tmp_path):
    (tmp_path / "study.py").write_text(STUDY)
    study = subprocess.Popen([sys.executable, "study.py", backend], cwd=tmp_path, start_new_session=True)
    try:
        wait_until(lambda: len({path.stem for path in tmp_path.glob("*.pid")} - {str(study.pid)}) == 2)
        assert live_members(study.pid) >= 3
        study.kill()
        study.wait()
        wait_until(lambda: live_members(study.pid) == 0)
    finally:
        if live_members(study.pid):
            os.killpg(study.pid, signal.SIGKILL)
