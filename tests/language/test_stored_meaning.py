"""Arithmetic that a design's formula would ignore is refused in new text, and stored text runs as it did."""

import pickle

import pandas as pd
import pytest

import artstat as art

TEXT = 'y ~ Outcome()\npre ~ Covariate()\narm ~ Categorical([1, 2], linear_thompson("{}", arm))'
SLIPS = ["y - pre ~ arm", "y ~ arm + pre**2"]


@pytest.mark.parametrize("formula", SLIPS)
def test_new_text_is_refused(formula):
    with pytest.raises(art.DesignError, match="is just"):
        art.parse(TEXT.format(formula))
    with pytest.raises(art.DesignError, match="is just"), art.Design():
        art.Outcome("y")
        art.Covariate("pre")
        art.Categorical("arm", [1, 2], weights=art.math.best(art.past.predict(formula, by="arm").mean))


def test_a_stored_design_keeps_its_meaning_and_starts_no_experiment(tmp_path):
    (tmp_path / "old.art").write_text(TEXT.format("y - pre ~ arm"))
    with pytest.warns(art.ArtWarning, match="is just y"):
        stored = art.load(tmp_path / "old.art")
    assert pickle.loads(pickle.dumps(stored)).fingerprint == stored.fingerprint

    world = {
        "response": art.responses.normal_means([0, 1]),
        "n": 30,
        "covariates": {"pre": range(30)},
        "rng": 1,
    }
    meant = art.parse(TEXT.format("y ~ arm"))
    pd.testing.assert_frame_equal(art.simulate(stored, **world), art.simulate(meant, **world))
    with pytest.raises(art.DesignError):
        art.Experiment(tmp_path / "new.db", stored)
