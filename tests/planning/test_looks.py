"""Planning a sequential test."""

import json

import numpy as np
import pytest
from scipy import stats

import artstat as art
from artstat.cli import main

DESIGN = art.parse('arm ~ Categorical(["A", "B"])')
QUICK = {"n_experiments": 16, "n_resamples": 39, "rng": 0, "spending": "pocock"}


def world(effect):
    return art.responses.normal_means({"B": effect})


@pytest.mark.slow
def test_the_chances_at_each_look_are_those_of_normal_theory():
    """Each is within 4.5 standard errors, a false alarm of 2e-5, plus 0.02 for finite rows and copies."""
    options = {"statistic": "mean_difference", "n_experiments": 300, "n_resamples": 199, "rng": 0}
    found = art.power(
        "y ~ arm", DESIGN, world(-0.25), 200, looks=2, spending=[0.1, 0.2], alpha=0.2, **options
    )
    rng = np.random.default_rng(0)
    null = rng.normal(size=(2, 10**6)).cumsum(axis=0)
    first = stats.norm.isf(0.1)
    last = np.quantile(null[1, null[0] <= first], 8 / 9)
    paths = null + 0.25 * np.sqrt(100 / 4) * np.array([[1], [2]])
    expected = np.array([np.mean(paths[0] > first), np.mean((paths[0] <= first) & (paths[1] > last))])
    table = found.stopping
    assert table["rows"].tolist() == [100, 200] and table["stop"].sum() == pytest.approx(1)
    assert (abs(table["reject"] - expected) < 4.5 * np.sqrt(expected * (1 - expected) / 300) + 0.02).all()
    assert found.power == pytest.approx(table["reject"].sum())
    assert found.tidy()["expected_rows"][0] == pytest.approx(200 - 100 * table["reject"][0])
    assert f"Expected rows: {found.expected_rows:.1f}" in found.summary()


def test_a_search_keeps_the_looks_proportions():
    found = art.sample_size("y ~ arm", DESIGN, world(1.5), looks=[100, 400], start=20, **QUICK)
    assert found.stopping["rows"].tolist() == [int(found.n / 4 + 0.5), found.n]
    assert found.expected_rows == found.to_dict()["expected_rows"] <= found.n
    assert list(found.tidy()) == ["n", "power", "se", "expected_rows"]
    assert found.plot().get_xlabel() == "n" and "chances at each look" in found.summary()


def test_the_last_look_waits_for_late_outcomes():
    late = art.parse(f"y ~ Outcome(delay=39)\n{DESIGN}")
    found = art.power("y ~ arm", late, world(9), 40, looks=2, **QUICK)
    assert found.stopping["reject"].tolist() == [0, 1]


def test_interim_looks_alone_get_a_last_one_at_n():
    assert art.power("y ~ arm", DESIGN, world(1), 40, looks=[10, 30], **QUICK).looks == [10, 30, 40]
    found = art.sample_size(
        "y ~ arm", DESIGN, world(3), looks=[0.5], start=16, **QUICK | {"n_experiments": 2}
    )
    assert found.confirmation.looks == [int(found.n / 2 + 0.5), found.n]


def test_a_checkpoint_knows_the_looks(tmp_path):
    def run(**options):
        return art.power("y ~ arm", DESIGN, world(1), 40, checkpoint=tmp_path / "c", **QUICK | options)

    first = run(looks=2, keep_pvalues=True)
    assert run(looks=[20, 40], keep_pvalues=True).to_dict() == first.to_dict()
    assert (first.pvalues <= 0.05).sum() == first.rejections > 0
    for other in ({"looks": 4}, {"looks": 2, "spending": [0.01, 0.05]}, {"spending": "obrien_fleming"}):
        with pytest.raises(art.ArtError, match=r"its (looks|spending) was"):
            run(keep_pvalues=True, **other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"looks": [10, 50]}, "must be at n = 40"),
        ({}, "Give looks="),
        ({"looks": 2, "method": "weighted"}, "equal"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(art.ArtError, match=message):
        art.power("y ~ arm", DESIGN, world(1), 40, **QUICK | options)


def test_the_command(tmp_path, capsys):
    (tmp_path / "even.art").write_text(str(DESIGN))
    flags = "-n 40 --looks 0.5,1 --experiments 16 --resamples 39 --seed 0 --json --response"
    assert main(["power", str(tmp_path / "even.art"), "y ~ arm", *flags.split(), "normal_means([0, 1])"]) == 0
    found = art.power("y ~ arm", DESIGN, world(1), 40, looks=2, **QUICK | {"spending": "obrien_fleming"})
    assert json.loads(capsys.readouterr().out) == found.to_dict()
    assert "look at 20 rows has nothing to spend" in found.notes[0]
