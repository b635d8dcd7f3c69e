import io
import json

import pandas as pd
import pytest

import artstat as art
from artstat.cli import main

SMALL = ["--experiments", "8", "--resamples", "19", "--seed", "1"]
POWER = ["power", "recommended_arms", "y ~ arm", *SMALL]


def output(capsys, *arguments):
    assert main(arguments) == 0
    return capsys.readouterr().out


def test_power_gives_what_python_gives(capsys):
    printed = output(
        capsys, *POWER, "-n", "60", "--response", "normal_means({1: 2}, sd=2)", "--alpha", "0.2", "--json"
    )
    response, design = art.responses.normal_means({1: 2}, sd=2), art.example("recommended_arms")
    result = art.power("y ~ arm", design, response, 60, alpha=0.2, n_experiments=8, n_resamples=19, rng=1)
    assert json.loads(printed) == result.to_dict()


def test_repeated_options_make_a_comparison(capsys, tmp_path):
    options = [
        "-n",
        "30",
        "-n",
        "40",
        "--versus",
        "two_stage",
        "--plot",
        str(tmp_path / "curves.png"),
        "--json",
    ]
    table = json.loads(output(capsys, *POWER, "--response", "normal_means({1: 1})", *options))["table"]
    assert [(row["design"], row["n"]) for row in table] == [
        (design, n) for design in ("recommended_arms", "two_stage") for n in (30, 40)
    ]
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


def test_reach_searches_for_the_size(capsys):
    arguments = [
        "power",
        "two_stage",
        "y ~ arm",
        *SMALL,
        "--response",
        "normal_means({1: 2})",
        "--reach",
        "0.6",
    ]
    assert output(capsys, *arguments).startswith("Chosen: n = ")


def test_simulate_takes_the_same_responses(capsys):
    response = "drift(normal_means(-1, sd=0), 2)"
    log = pd.read_csv(io.StringIO(output(capsys, "simulate", "two_stage", "-n", "3", "--response", response)))
    assert log.y.tolist() == [-1, 0, 1]


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("normal_mean(0)", "Did you mean 'normal_means'"),
        ("normal_means(print('run'))", "no response 'print'"),
        ("normal_means(x)", "can't be read"),
        ("normal_means(", "can't be read"),
        ("os.getcwd()", "can't be read"),
        ("normal_means(0, sigma=1)", "Its arguments are 'means'"),
        ("Population('absent.csv')", "absent.csv"),
    ],
)
def test_a_response_is_read_and_never_run(capsys, response, message):
    assert main([*POWER, "-n", "30", "--response", response]) == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert not printed.out
