import json
import subprocess
import sys

import pandas as pd
import pytest

import artstat as art
from artstat.compiler.design import examples_folder

ECMO = [str(examples_folder() / "ecmo.art"), str(examples_folder() / "ecmo.csv"), "survived ~ arm"]


def test_check(run):
    status, out, _ = run("check", ECMO[0])
    assert status == 0 and "arm: holds" in out and art.example("ecmo").fingerprint in out
    assert json.loads(run("check", "immigration", "--json")[1])["assumption2"] is False


def test_test_prints_its_result_and_saves_a_plot(run, tmp_path):
    status, out, err = run("test", *ECMO, "--json", "--plot", "null.png")
    assert (status, json.loads(out)["pvalue"], err) == (0, 1 / 13, "")
    assert (tmp_path / "null.png").read_bytes().startswith(b"\x89PNG")
    status, out, err = run("test", *ECMO, "--plot", "null.unknown")
    assert status == 2 and "0.07692" in out and "can't be saved" in err


def test_simulate_writes_a_log_that_test_reads(run):
    assert run("simulate", "thompson", "-n", 120, "--seed", 3, "-o", "log.csv")[0] == 0
    assert run("simulate", "thompson", "-n", 120, "--seed", 3)[1].splitlines()[0] == "wave,arm,y"
    assert "seed" in run("simulate", "thompson", "-n", 5)[2]
    options = [
        "--seed",
        1,
        "--resamples",
        99,
        "--statistic",
        "max_z",
        "--target",
        "arm",
        "--jobs",
        1,
        "--json",
    ]
    printed = json.loads(run("test", "thompson", "log.csv", "y ~ arm", *options)[1])
    expected = art.randomization_test(
        "y ~ arm", pd.read_csv("log.csv"), art.example("thompson"), statistic="max_z", n_resamples=99, rng=1
    )
    assert printed == expected.to_dict()


@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
def test_the_follow_up_commands_match_python(run):
    design = art.example("thompson_normal")
    log = art.simulate(design, lambda rows, rng: rng.normal(size=len(rows)), 50, rng=0)
    log.to_parquet("log.parquet")
    arguments, options = ("y ~ arm", log, design), {"n_resamples": 49, "rng": 1}

    def printed(command, *more):
        return json.loads(
            run(
                command,
                "thompson_normal",
                "log.parquet",
                "y ~ arm",
                "--seed",
                1,
                "--resamples",
                49,
                "--json",
                *more,
            )[1]
        )

    assert printed("test", "--levels", "A", "C", "--method", "weighted") == (
        art.randomization_test(*arguments, levels=["A", "C"], method="weighted", **options).to_dict()
    )
    assert (
        printed("multiple", "--correction", "by")
        == art.multiple_tests(*arguments, correction="by", **options).to_dict()
    )
    assert (
        printed("pairwise", "--control", "B")
        == art.pairwise_tests(*arguments, control="B", **options).to_dict()
    )
    assert printed("interval", "--level", "A", "--reference", "B", "--confidence", 0.9) == (
        art.confidence_interval(*arguments, level="A", reference="B", confidence=0.9, **options).to_dict()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "absent.art"], "can't be opened"),
        (["check", "thomson"], "Did you mean 'thompson'"),
        (["check", ECMO[1]], "line 1"),
        (["test", ECMO[0], "absent.csv", ECMO[2]], "no file"),
        (["test", *ECMO[:2], "survived ~ arms"], "Did you mean 'arm'"),
        (["test", *ECMO, "--resamples", 0], "at least 1"),
        (["simulate", "thompson"], "--n"),
        (["simulate", "minimization", "-n", 5], "Covariate 'site'"),
    ],
)
def test_a_mistake_exits_2_with_a_message(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "") and message in err


@pytest.mark.slow
def test_importing_loads_nothing_heavy():
    """And `artstat.testing`, which is loaded on first use, needs no import of its own."""
    code = "import sys, artstat.cli; print(*sys.modules); artstat.testing.assert_valid"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "artstat.engine.samplers.plain" in loaded
    heavy = {"llvmlite", "numba", "sklearn", "matplotlib", "rpy2", "hypothesis", "joblib", "scipy.stats"}
    assert not heavy & set(loaded)
