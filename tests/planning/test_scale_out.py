"""Workers of any kind give the very bits that one core gives."""

import os
import signal

import joblib
import numpy as np
import pytest

import artstat as art

pytestmark = pytest.mark.slow

DESIGN = art.parse(
    "y ~ Outcome()\nwave ~ Batch(size=20)\n"
    'arm ~ Categorical(["A", "B"], weights=softmax(past.mean(y, by=arm)))'
)
SHIFT = art.responses.normal_means([0.5, 0])
LOG = art.simulate(DESIGN, SHIFT, 60, rng=1)


def pvalues(response=SHIFT, **options):
    options |= {"n_experiments": 16, "n_resamples": 39, "keep_pvalues": True, "rng": 2}
    return art.power("y ~ arm", DESIGN, response, 60, **options).pvalues.tobytes()


def null(statistic, copies, **options):
    options |= {"statistic": statistic, "n_resamples": copies, "rng": 3}
    return art.randomization_test("y ~ arm", LOG, DESIGN, **options).null_distribution.tobytes()


def saboteur(marker, at_call):
    """A function that kills the first worker process to call it `at_call` times, once."""
    main = os.getpid()

    def sabotage():
        calls = marker.with_suffix(f".{os.getpid()}")
        if os.getpid() == main or marker.exists():
            return
        with calls.open("a") as file:
            file.write(".")
        if calls.stat().st_size >= at_call:
            marker.touch(exist_ok=True)
            os.kill(os.getpid(), signal.SIGKILL)

    return sabotage


def test_local_processes(tmp_path):
    study = art.responses.Population(art.simulate(DESIGN, SHIFT, 400, rng=4))
    for response in (SHIFT, study, art.responses.linear("arm + t", [0, 1, 0.01])):
        assert pvalues(response, n_jobs=2) == pvalues(response, n_jobs=1)
    assert pvalues(n_jobs=2, checkpoint=tmp_path / "study") == pvalues(checkpoint=tmp_path / "study")


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=50,
        ) as local,
        distributed.Client(local) as client,
    ):
        yield client


def test_a_dask_cluster(cluster):
    with joblib.parallel_config(backend="dask"):
        found = pvalues(), null("f", 4000)
    assert found == (pvalues(), null("f", 4000))


def test_power_survives_a_killed_worker(cluster, tmp_path):
    sabotage = saboteur(tmp_path / "killed", at_call=5)

    def response(rows, rng):
        sabotage()
        return rng.normal(size=len(rows)) + (rows.arm == "A") / 2

    with joblib.parallel_config(backend="dask"):
        found = pvalues(response)
    assert (tmp_path / "killed").exists()
    assert found == pvalues(response)


def test_a_test_survives_a_killed_worker(cluster, tmp_path):
    sabotage = saboteur(tmp_path / "killed", at_call=50)

    def statistic(rows):
        sabotage()
        return np.dot(rows["y"].to_numpy(), rows["arm"].to_numpy() == "A")

    cluster.wait_for_workers(2, timeout=120)
    with joblib.parallel_config(backend="dask"):
        found = null(statistic, 256)
    assert (tmp_path / "killed").exists()
    assert found == null(statistic, 256)
