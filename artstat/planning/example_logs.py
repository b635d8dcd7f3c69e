"""A log for each ready-made design: the real one if it ships, and else the one that its header describes."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from artstat.compiler.design import example_path, graph_of, load
from artstat.data.origin import record_origin
from artstat.data.table import SIMULATED
from artstat.engine.simulation import simulate
from artstat.language.blueprint import Blueprint
from artstat.planning.response_text import read_response

_RECIPE = re.compile(r"^# example data: (\d+) rows, simulated from (.+)$", re.MULTILINE)
_SEED, _BATCH, _CLUSTER, _STRATUM, _TASKS = 0, 100, 10, 80, 5
_COVARIATES: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "site": lambda t, rng: rng.choice(["north", "south"], len(t)),
    "sex": lambda t, rng: rng.choice(["female", "male"], len(t)),
    "age": lambda t, rng: rng.normal(size=len(t)).round(2),
    "stratum": lambda t, rng: t // _STRATUM + 1,
    "cluster": lambda t, rng: t // _CLUSTER + 1,
    "baseline": lambda t, rng: rng.normal(rng.normal(size=len(t))[t // _CLUSTER]).round(2),
}


def example_data(name: str) -> pd.DataFrame:
    """A log for the ready-made design `example(name)`.

    That of "ecmo" is the real trial. All others are simulated, even where the design is a real study's.
    They have a column `simulated`, and results from them carry a note.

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
        log = pd.read_csv(path, keep_default_na=False)
        source = "The data are simulated." if SIMULATED in log else "The data are from the real study."
    else:
        ((rows, response),) = _RECIPE.findall(path.read_text(encoding="utf-8"))
        design, n = load(path), int(rows)
        covariates = _covariates(graph_of(design).blueprint, response, n)
        log = simulate(design, read_response(response), n, covariates=covariates, rng=_SEED)
        log[SIMULATED] = True
        source = f"The data are simulated: {n:,} rows from {response}."
    log.attrs = {}  # the seed of the simulation is no part of the example
    record_origin(log, notes=[source])
    return log


def _covariates(blueprint: Blueprint, response: str, n: int) -> pd.DataFrame:
    t, rng = np.arange(n), np.random.default_rng(_SEED)
    wanted = {*blueprint.variables, *re.findall(r"\w+", response)}
    columns = {name: draw(t, rng) for name, draw in _COVARIATES.items() if name in wanted}
    if blueprint.batch and not blueprint.batch.is_sized:
        columns[blueprint.batch.name] = t // _BATCH + 1
    if blueprint.profile_columns():
        columns |= {"respondent": t // _TASKS + 1, "task": t % _TASKS + 1}
    return pd.DataFrame(columns, index=t)
