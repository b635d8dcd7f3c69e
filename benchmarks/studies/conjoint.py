"""The figures of docs/method/conjoint.md.

    python -m benchmarks.studies.conjoint [--runs N] [study ...]

The surveys come from tests/inference/surveys.py, which shares no code with artstat. `speed` needs the real
experiments, in the folder that ARTSTAT_DATA names.
"""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

import artstat as art
from benchmarks.studies.effects import over_runs, run_studies
from benchmarks.studies.follow_ups import rate
from benchmarks.studies.stopping import seconds
from tests.inference.surveys import RESTRICTED, UNIFORM, Adaptive, Survey


def covered(seed, survey):
    tasks = survey.tasks(seed)
    given, truth = ("y ~ X + Z", tasks, art.parse(survey.design)), survey.means(tasks)
    wrong = ("y ~ X + Z", tasks, art.parse(UNIFORM))
    found = {
        "effects": (art.effects(*given, target="X"), truth[1:] - truth[0]),
        "means": (art.means(*given, target="X"), truth),
        "plain regression": (art.effects(*wrong, target="X"), truth[1:] - truth[0]),
    }
    tables = {name: (result.tidy(), true) for name, (result, true) in found.items()}
    widths = {f"{name} width": (x["high"] - x["low"]).mean() for name, (x, _) in tables.items()}
    return {
        name: ((x["low"] <= true) & (true <= x["high"])).mean() for name, (x, true) in tables.items()
    } | widths


def coverage(runs):
    for survey in (
        Adaptive(main=0),
        Adaptive(),
        Adaptive(interaction=0.9),
        Adaptive(n=400, explore=0.25, main=1.2),
    ):
        # With no effect the rule chases noise, which makes its probabilities most uneven.
        found = over_runs(covered, runs if survey.main else 5 * runs, survey)
        parts = (
            f"{name} {found[name].mean():.3f} ± {found[name].sem():.3f} "
            f"(width {found[f'{name} width'].mean():.3f})"
            for name in ("effects", "means", "plain regression")
        )
        print(f"{survey}: {', '.join(parts)}", flush=True)


def rejected(seed, survey):
    design, roles = (
        art.parse(RESTRICTED if survey.restricted else UNIFORM),
        {"respondent": "respondent", "task": "task"},
    )
    found = art.conjoint_checks("y ~ X + Z", survey.tasks(seed), design, **roles, n_resamples=199, rng=seed)
    return dict(zip(found.tidy()["check"], found.tidy()["pvalue"] <= 0.05, strict=True))


def checks(runs):
    planted = [{"left_bias": 0.3}, {"left_taste": 1.0}, {"echo": 1.5}, {"fading": 0.9}]
    nulls = [Survey(), Survey(restricted=True, rated=True), Survey(respondents=8, each=4)]
    for survey in (*nulls, *(replace(Survey(), **one) for one in planted)):
        found = over_runs(rejected, 5 * runs if survey in nulls else runs, survey)
        print(f"{survey}: {', '.join(f'{name} {rate(found[name])}' for name in found)}", flush=True)


def speed(runs):
    profiles = pd.read_csv(Path(os.environ["ARTSTAT_DATA"]) / "ono_burden.csv.gz")
    roles = {"respondent": "respondentIndex", "task": "task"}
    tasks = art.read_conjoint(
        profiles[profiles.Office == "President"], **roles, profile="profile", choice="selected"
    )
    given = "selected ~ all_attributes()", tasks, art.conjoint_design(tasks, outcome="selected")
    print(f"effects: {seconds(art.effects, *given):.2f} s; means: {seconds(art.means, *given):.2f} s")
    print(f"checks, B = 999: {seconds(art.conjoint_checks, *given, **roles, n_resamples=999, rng=0):.2f} s")


if __name__ == "__main__":
    run_studies(__doc__, [speed, checks, coverage], runs=400)
