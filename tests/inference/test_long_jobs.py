"""Limits on a job's size, its expected time, and joblib's back ends."""

import itertools

import joblib
import numpy as np
import pytest

import artstat as art
from artstat.inference import progress as progress_module

DESIGN = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B"])')
RESPONSE = art.responses.normal_means({"A": 0.5})
LOG = art.simulate(DESIGN, RESPONSE, 40, rng=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: art.randomization_test("y ~ arm", LOG, DESIGN, n_resamples=1e23), "n_resamples can be at"),
        (lambda: art.simulate(DESIGN, RESPONSE, 10**23), "n can be at most"),
        (lambda: art.power("y ~ arm", DESIGN, RESPONSE, 10**23), "n can be at most"),
        (lambda: art.power("y ~ arm", DESIGN, RESPONSE, 9, n_experiments=10**23), "n_experiments can be at"),
        (
            lambda: art.randomization_test(
                "y ~ arm",
                LOG.assign(arm=range(40)),
                art.parse(f"arm ~ Categorical({list(range(3500))})"),
                statistic="f",
            ),
            "at most 3,000 columns",
        ),
    ],
)
def test_sizes_that_could_never_finish_are_refused(call, message):
    with pytest.raises(art.ArtError, match=message):
        call()


@pytest.mark.parametrize(
    ("seconds", "progress", "said"),
    [
        (3600, None, "artstat: 1,024 of 10,240 copies done, about 9 hours left.\n"),
        (1, None, ""),
        (3600, False, ""),
    ],
)
def test_a_long_job_says_how_long_even_into_a_file(seconds, progress, said, monkeypatch, capsys):
    monkeypatch.setattr(progress_module, "monotonic", itertools.count(0, seconds).__next__)
    art.randomization_test("y ~ arm", LOG, DESIGN, n_resamples=10240, progress=progress)
    assert "".join(capsys.readouterr().err.splitlines(keepends=True)[:1]) == said


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_other_joblib_back_ends_give_the_same_result(backend):
    def results():
        options = {"statistic": lambda rows: rows.y[rows.arm == "A"].sum(), "n_resamples": 299, "rng": 0}
        test = art.randomization_test("y ~ arm", LOG, DESIGN, **options)
        options = {"n_experiments": 16, "n_resamples": 19, "keep_pvalues": True, "rng": 0}
        power = art.power("y ~ arm", DESIGN, lambda rows, rng: rng.random(len(rows)), 20, **options)
        return np.concatenate([test.null_distribution, power.pvalues]).tolist()

    alone = results()
    with joblib.parallel_config(backend=backend, n_jobs=2):
        assert results() == alone
