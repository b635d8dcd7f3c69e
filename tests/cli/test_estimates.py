"""The commands that say which level, and by how much."""

import io
import json

import pandas as pd
import pytest

import artstat as art

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
DESIGN, FILES = art.example("thompson"), ("thompson", "log.csv")


@pytest.fixture
def log(run):
    log = art.simulate(DESIGN, art.responses.bernoulli([0.3, 0.4, 0.5]), 300, rng=0)
    log = log.assign(site=["n", "s", "s"] * 100, school=log.index // 5)
    log["prob"] = [
        row[arm] for (_, row), arm in zip(art.propensities(log, DESIGN).iterrows(), log.arm, strict=True)
    ]
    log.to_csv("log.csv", index=False)
    return pd.read_csv("log.csv")


def test_effects_and_means_match_python(run, log, tmp_path):
    flags = ["--by", "site", "--cluster", "school", "--confidence", 0.9, "--json"]
    options = {"by": "site", "cluster": "school", "confidence": 0.9}
    out = run("effects", *FILES, "y ~ arm", *flags, "--reference", "B", "--plot", "forest.png")[1]
    assert json.loads(out) == art.effects("y ~ arm", log, DESIGN, reference="B", **options).to_dict()
    assert (tmp_path / "forest.png").read_bytes().startswith(b"\x89PNG")
    out = run("means", *FILES, "y ~ arm", *flags)[1]
    assert json.loads(out) == art.means("y ~ arm", log, DESIGN, **options).to_dict()


@pytest.mark.parametrize("name", ["effects", "means"])
def test_json_has_a_subsets_estimand_joint_test_and_covariance(run, log, name):
    shown = json.loads(run(name, *FILES, "y ~ arm", "--subset", "school != 30", "--by", "site", "--json")[1])
    found = getattr(art, name)("y ~ arm", log, DESIGN, subset="school != 30", by="site")
    assert (shown["estimand"], shown["pvalue"]) == (found.estimand, found.pvalue)
    assert found.pvalue != getattr(art, name)("y ~ arm", log, DESIGN, by="site").pvalue
    for key in ("covariance", "differences_covariance"):
        matrix = getattr(found, key)
        assert shown[key] == {"labels": list(matrix.index), "matrix": matrix.to_numpy().tolist()}


@pytest.mark.parametrize(("text", "stages"), [("2", 2), ("100,200", [100, 200]), ("100,", [100])])
def test_stages_and_propensity_reach_the_test(run, log, text, stages):
    formula, flags = "I(y / prob) ~ arm", ["--method", "stagewise", "--resamples", 9, "--seed", 1, "--json"]
    out = run("test", *FILES, formula, *flags, "--stages", text, "--propensity", "prob")[1]
    options = {"method": "stagewise", "stages": stages, "propensity": "prob", "n_resamples": 9, "rng": 1}
    assert json.loads(out) == art.randomization_test(formula, log, DESIGN, **options).to_dict()


def test_propensities_are_written_and_never_over_the_log(run, log):
    written = pd.read_csv(io.StringIO(run("propensities", *FILES)[1]))
    pd.testing.assert_frame_equal(written, art.propensities(log, DESIGN))
    status, _, err = run("propensities", *FILES, "-o", "./log.csv")
    assert status == 2 and "the log itself" in err and pd.read_csv("log.csv").equals(log)
