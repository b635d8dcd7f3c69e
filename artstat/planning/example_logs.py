"""A log for each ready-made design: the real one if it ships, and else the one that its header describes."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from artstat.compiler.design import example_path, graph_of, load
from artstat.data.origin import record_origin
from artstat.data.table import SIMULATED
from artstat.engine.simulation import simulate
from artstat.engine.streams import stream
from artstat.language.blueprint import Blueprint
from artstat.planning.example_outcomes import FURTHER_OUTCOMES
from artstat.planning.response_text import read_response

_RECIPE = re.compile(r"^# example data: (\d+) rows, simulated from (.+)$", re.MULTILINE)
"""The comment in a ready-made design that gives the size of its log, and the response."""

# These are arbitrary, but the manual prints results from the logs that they give.
_SEED = 0
_ROWS_PER_BATCH = 100
_ROWS_PER_CLUSTER = 10
_ROWS_PER_STRATUM = 80
_TASKS_PER_RESPONDENT = 5


def example_data(name: str) -> pd.DataFrame:
    """A log for the ready-made design `example(name)`.

    That of "ecmo" is the real trial. All others are simulated, even where the design is a real study's.
    They have a column `simulated`, and results from them carry a note. Those of "bandit" and
    "stratified_blocks" have further outcomes, which their designs don't read.

    Parameters
    ----------
    name
        A ready-made design, such as "ecmo" or "thompson". Or "simulated_qualtrics", a conjoint survey as
        Qualtrics exports it, for `read_qualtrics`.

    Returns
    -------
    pandas.DataFrame
        The rows in the order of assignment, the same at every call. `.attrs["notes"]` gives their source:
        for a simulated log, the true effects.

    Examples
    --------
    >>> log = art.example_data("thompson")
    >>> list(log.columns)
    ['wave', 'arm', 'y', 'simulated']
    >>> log.attrs["notes"]
    ['The data are simulated: 1,000 rows from drift(bernoulli([0.3, 0.35, 0.5]), 0.1).']
    """
    path = example_path(name, "*.csv", "*.art")
    if path.suffix == ".csv":
        log, source = _shipped_log(path)
    else:
        log, source = _simulated_log(path)
    log.attrs = {}  # the seed of the simulation is no part of the example
    record_origin(log, notes=[source], says_how_simulated=path.suffix != ".csv")
    return log


def _shipped_log(path: Path) -> tuple[pd.DataFrame, str]:
    """Return the log in a CSV file, and a sentence on its source."""
    log = pd.read_csv(path, keep_default_na=False)
    if SIMULATED in log:
        return log, "The data are simulated."
    return log, "The data are from the real study."


def _simulated_log(path: Path) -> tuple[pd.DataFrame, str]:
    """Return the log that a design's header describes, and a sentence on its source."""
    recipe = _RECIPE.search(path.read_text(encoding="utf-8"))
    assert recipe is not None, "a ready-made design has either a CSV file or a recipe"
    n = int(recipe[1])
    response_text = recipe[2]

    design = load(path)
    covariates = _covariates(graph_of(design).blueprint, response_text, n)
    log = simulate(design, read_response(response_text), n, covariates=covariates, rng=_SEED)
    source = f"The data are simulated: {n:,} rows from {response_text}."

    further = FURTHER_OUTCOMES.get(path.stem)
    if further is not None:
        log = log.assign(**further.draw(log, stream(_SEED, "further outcomes")))
        source += f" {further.truth}"
    log[SIMULATED] = True
    return log, source


def _covariates(blueprint: Blueprint, response_text: str, n: int) -> pd.DataFrame:
    """Make up the covariates that the design or the response names, and the columns that lay out the log."""
    rng = np.random.default_rng(_SEED)
    row = np.arange(n)
    named = {*blueprint.variables, *re.findall(r"\w+", response_text)}
    columns: dict[str, np.ndarray] = {}
    if "site" in named:
        columns["site"] = rng.choice(["north", "south"], n)
    if "sex" in named:
        columns["sex"] = rng.choice(["female", "male"], n)
    if "age" in named:
        columns["age"] = rng.normal(size=n).round(2)
    if "stratum" in named:
        columns["stratum"] = row // _ROWS_PER_STRATUM + 1
    if "cluster" in named:
        columns["cluster"] = row // _ROWS_PER_CLUSTER + 1
    if "baseline" in named:
        cluster_means = rng.normal(size=n)
        columns["baseline"] = rng.normal(cluster_means[row // _ROWS_PER_CLUSTER]).round(2)

    if blueprint.batch and not blueprint.batch.is_sized:
        columns[blueprint.batch.name] = row // _ROWS_PER_BATCH + 1
    if blueprint.profile_columns():
        columns["respondent"] = row // _TASKS_PER_RESPONDENT + 1
        columns["task"] = row % _TASKS_PER_RESPONDENT + 1
    return pd.DataFrame(columns, index=row)
