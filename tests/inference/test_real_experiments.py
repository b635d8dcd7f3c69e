"""Against an independent implementation's figures. Each p-value is allowed 3.5 combined standard errors
(false-alarm rate 5e-4 each); tests/laws.py gives the rate of the frequency checks."""

import json

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.cli import main
from artstat.engine.samplers.choice import choose_sampler
from tests.laws import assert_follows, prepared

pytestmark = pytest.mark.slow


def assert_agrees(result, statistic, pvalue, draws):
    assert result["statistic"] == pytest.approx(statistic, abs=1e-6)
    assert abs(result["pvalue"] - pvalue) < 3.5 * np.sqrt(
        pvalue * (1 - pvalue) * (1 / draws + 1 / result["n_resamples"])
    )


def from_both_interfaces(name, path, formula, capsys):
    result = art.randomization_test(formula, path, art.example(name), statistic="f", rng=1).to_dict()
    assert main(["test", name, str(path), formula, "--statistic", "f", "--seed", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == result
    return result


def test_offer_westort(real_data, tmp_path, capsys):
    both = pd.read_csv(real_data / "offer_westort.csv")
    both[both.topic == "Minimum wage"].to_csv(tmp_path / "wage.csv", index=False)
    assert_agrees(
        from_both_interfaces("offer_westort", tmp_path / "wage.csv", "y ~ arm", capsys),
        1.030813,
        0.382,
        40_000,
    )
    other = art.example("offer_westort_right_to_work")
    assert (
        art.randomization_test("y ~ arm", both[both.topic == "Right-to-work"], other, n_resamples=9).n_rows
        == 1000
    )


def test_kasy_sautmann_as_published(real_data, capsys):
    result = from_both_interfaces(
        "kasy_sautmann", real_data / "kasy_sautmann.csv", "outcome ~ treatment", capsys
    )
    assert_agrees(result, 2.114017, 0.027, 30_000)


@pytest.fixture(scope="module")
def candidates(real_data):
    profiles = pd.read_csv(real_data / "ono_burden.csv.gz").query("Office == 'President'")
    return art.read_conjoint(
        profiles, respondent="respondentIndex", task="task", profile="profile", choice="selected"
    )


def test_ono_burden(candidates):
    design = art.example("ono_burden")
    assert_agrees(
        art.randomization_test("selected ~ Sex", candidates, design, statistic="f", rng=1).to_dict(),
        9.321834,
        0.0021,
        40_000,
    )
    options = {"n_resamples": 39, "rng": 1}
    lasso = art.randomization_test(
        "selected ~ Sex * Party.affiliation", candidates, design, target="Sex", statistic="lasso", **options
    )
    assert lasso.statistic > np.median(lasso.null_distribution)
    table = art.multiple_tests(
        "selected ~ " + " + ".join(design.check().assumption1), candidates, design, **options
    )
    assert len(table.tidy()) == 13 and table.assumption2
    assert table.tidy().set_index("target").pvalue["Position.on.immigrants"] == 1 / 40


@pytest.fixture(scope="module")
def immigrants(real_data):
    path = real_data / "immigration.csv.gz"
    return art.read_conjoint(
        path, respondent="CaseID", task="contest_no", profile="profile", choice="ChosenImmigrant"
    )


def profiles_of_copies(immigrants, target, size):
    plan, setting = prepared(art.example("immigration"), immigrants, [target])
    codes = choose_sampler(plan, setting, 20).draw(20, np.random.default_rng(0)).values[target]
    return np.hstack(np.divmod(codes.astype(int), size))


def test_restrictions_hold_in_both_directions(immigrants):
    def column(name):
        return pd.concat([immigrants[f"{name}_left"], immigrants[f"{name}_right"]])

    skilled = (
        column("Job")
        .isin(["Doctor", "Computer Programmer", "Financial Analyst", "Research Scientist"])
        .to_numpy()
    )
    college = column("Education").isin(["Two-Year College", "College Degree", "Graduate Degree"]).to_numpy()
    education, job = profiles_of_copies(immigrants, "Education", 7), profiles_of_copies(immigrants, "Job", 11)
    assert_follows(job[:, college].ravel(), dict.fromkeys(range(11), 1 / 11))
    assert_follows(job[:, ~college].ravel(), dict.fromkeys(range(7), 1 / 7))
    assert_follows(education[:, skilled].ravel(), dict.fromkeys([4, 5, 6], 1 / 3))
    likelihood = np.array([1 / 7] * 4 + [1 / 11] * 3)
    assert_follows(education[:, ~skilled].ravel(), dict(enumerate(likelihood / likelihood.sum())))


def test_mexico_against_europe_moves_only_those_countries(immigrants):
    countries, seen = ["Mexico", "France", "Germany", "Poland"], []
    arguments = ("ChosenImmigrant ~ CountryOfOrigin", immigrants, art.example("immigration"))
    art.randomization_test(
        *arguments, levels=countries, statistic=lambda d: seen.append(d) or 0, n_resamples=5, rng=0
    )
    for side in ("CountryOfOrigin_left", "CountryOfOrigin_right"):
        among = immigrants[side].isin(countries).to_numpy()
        assert all(list(copy[side][~among]) == list(immigrants[side][~among]) for copy in seen)
        assert_follows(
            np.concatenate([copy[side][among] for copy in seen[1:]]), dict.fromkeys(countries, 0.25)
        )
    assert art.randomization_test(*arguments, levels=countries, n_resamples=9).method == "natural"
