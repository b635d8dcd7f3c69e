"""Several FORMULA arguments, and telling them from DATA."""

import json

import numpy as np
import pandas as pd
import pytest

import artstat as art

TEXT = 'y ~ Outcome()\ncost ~ Outcome()\narm ~ Categorical(["A", "B", "C"])'
FORMULAS = ["y ~ arm", "cost ~ arm", "I(y >= 1) ~ arm"]
QUICK = ["--resamples", 19]


@pytest.fixture
def log(run, tmp_path):
    rng = np.random.default_rng(1)
    log = pd.DataFrame({"arm": rng.choice(list("ABC"), 30)})
    log["y"] = rng.integers(4, size=30)
    log["cost"] = rng.integers(9, size=30)
    log.to_csv("log.csv", index=False)
    (tmp_path / "d.art").write_text(TEXT)
    return log


@pytest.fixture
def trial(log):
    trial = art.Experiment("trial.db", art.parse(TEXT), rng=1)
    trial.assign_batch(range(30))
    trial.record_batch(log[["y", "cost"]].rename_axis("unit").reset_index())
    return trial


@pytest.mark.parametrize("place", range(6))
def test_options_may_stand_anywhere(run, log, place):
    words = ["d.art", "log.csv", *FORMULAS]
    out = run("multiple", *words[:place], *QUICK, *words[place:], "--json")[1]
    assert json.loads(out) == art.multiple_tests(FORMULAS, log, art.parse(TEXT), n_resamples=19).to_dict()


def test_an_option_may_follow_the_data_of_a_command_with_one_formula(run, log):
    out = run("test", "d.art", "log.csv", "--json", "-y ~ arm", *QUICK)[1]
    assert (
        json.loads(out) == art.randomization_test("-y ~ arm", log, art.parse(TEXT), n_resamples=19).to_dict()
    )


@pytest.mark.parametrize("place", range(1, 4))
def test_an_experiment_stands_for_the_data(run, trial, place):
    words = ["trial.db", *FORMULAS[:2]]
    out = run("pairwise", *words[:place], "--json", *words[place:], *QUICK)[1]
    expected = art.pairwise_tests(FORMULAS[:2], trial.data(), trial.design, n_resamples=19)
    assert json.loads(out) == expected.to_dict()


def test_a_path_with_a_tilde_is_data(run, log, trial, tmp_path):
    log.to_csv("y ~ 1.csv", index=False)
    out = run("multiple", "trial.db", "y ~ 1.csv", *FORMULAS, *QUICK, "--json", "--plot", "p.png")[1]
    assert json.loads(out) == art.multiple_tests(FORMULAS, log, trial.design, n_resamples=19).to_dict()
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["test", "d.art", "log.csv", *FORMULAS], "takes one formula, and got 3"),
        (["sequential", "trial.db", *FORMULAS[:2], "--looks", 2], "takes one formula, and got 2"),
        (["power", "d.art", *FORMULAS[:2], "--response", "normal()"], "takes one formula, and got 2"),
        (["experiment", "plan", "trial.db", *FORMULAS[:2], "--looks", 2], "takes one formula, and got 2"),
        (["multiple", "d.art", *FORMULAS[:2]], "Give both a design and its data"),
        (["multiple", "d.art", "log.csv", "y", "~", "arm"], "Put each whole formula in quotes"),
        (["test", "log.csv", "d.art", FORMULAS[0]], "Give the design first"),
        (["effects", "d.art", "log.csv"], "Give a formula"),
        (["report", "d.art", "log.csv"], "Give a formula"),
        (["multiple", "d.art", "lost.csv", *FORMULAS], "lost.csv"),
    ],
)
def test_mistakes(run, trial, words, message):
    status, out, err = run(*words)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    "words", [["multiple", "d.art", "log.csv", "y ~ arm", "--sede"], ["check", "d.art", "x"]]
)
def test_other_words_are_still_unrecognized(run, log, capsys, words):
    with pytest.raises(SystemExit):
        run(*words)
    assert f"unrecognized arguments: {words[-1]}" in capsys.readouterr().err
