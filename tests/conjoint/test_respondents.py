"""The column of respondents is found by how it groups the tasks, or asked for."""

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.compiler.design import graph_of
from artstat.conjoint.respondents import respondent_column
from artstat.data.matching import read_log

DESIGN = art.parse('job ~ Paired(["cook", "nurse"])')


def survey(sizes, name="code"):
    """Respondents with so many tasks each, and the other columns that a survey has."""
    rng = np.random.default_rng(0)
    people = len(sizes)
    who = np.repeat(np.arange(people), sizes)
    tasks = pd.DataFrame({name: [f"R_{i}" for i in who]})
    return tasks.assign(
        number=tasks.groupby(name).cumcount(),
        age=rng.integers(18, 90, people)[who],
        state=rng.integers(50, size=people)[who].astype(str),
        income=rng.integers(20, 900, people)[who] ** 2,
        seconds=rng.lognormal(3, 1, len(who)).round(),
        job_left=rng.choice(["cook", "nurse"], len(who)),
        job_right=rng.choice(["cook", "nurse"], len(who)),
        y=rng.integers(2, size=len(who)),
    )


def found(tasks):
    return respondent_column(read_log(tasks, graph_of(DESIGN).blueprint))


UNEVEN = np.arange(200) % 9 + 1


@pytest.mark.parametrize(
    "tasks",
    [
        survey([8] * 200),
        survey([2] * 30),
        survey(UNEVEN),
        survey([8] * 200).sample(frac=1, random_state=0),
        survey([8] * 200).sort_values("number", kind="stable"),
        survey([25] * 100),
        survey([8] * 200).assign(code=lambda x: x.code.factorize()[0], day=np.arange(1600) // 64 // 3),
    ],
)
def test_it_is_found_under_any_name(tasks):
    assert found(tasks) == "code"


@pytest.mark.parametrize("people", [30, 300, 5000])
def test_tasks_with_a_respondent_each_need_none(people):
    assert found(survey([1] * people)) is None
    assert found(survey([1] * people).drop(columns="code")) is None


@pytest.mark.parametrize(
    "tasks",
    [
        survey(UNEVEN).sample(frac=1, random_state=0),
        survey(UNEVEN[:60], "ResponseId").sample(frac=1, random_state=0),
        survey([10] * 8),
        survey([30] * 20),
        survey([8] * 200).assign(screen=np.arange(1600) // 2),
        survey(UNEVEN).sample(frac=1, random_state=0).assign(minute=lambda x: np.arange(len(x)) // 3),
    ],
)
def test_doubt_is_refused_and_cluster_settles_it(tasks):
    with pytest.raises(art.DataError, match=f"{tasks.columns[0]}.*cluster="):
        found(tasks)
    numbered = tasks.assign(row=range(len(tasks)))
    apart = art.effects("y ~ job", numbered, DESIGN, cluster="row").tidy()
    assert apart.equals(art.effects("y ~ job", tasks[["job_left", "job_right", "y"]], DESIGN).tidy())


def test_effects_cluster_by_it():
    study = ("y ~ job", survey([8] * 50, "ResponseId"), DESIGN)
    assert art.effects(*study).tidy().equals(art.effects(*study, cluster="ResponseId").tidy())
