"""What is known of a simulation's rows before it starts: their covariates, batches and times of entry."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.plan import Plan
from artstat.data.log import Log
from artstat.data.table import Table, read_table
from artstat.engine.late_outcomes import Timing
from artstat.engine.setting import leaves_of
from artstat.errors import DataError
from artstat.language.blueprint import Blueprint


def covariate_table(covariates: Any, blueprint: Blueprint) -> Table:
    """The user's covariates, read as a table that should hold the design's."""
    names = [variable.name for variable in blueprint.variables.values() if variable.kind == "Covariate"]
    return read_table(covariates, expected=names)


def starting_table(blueprint: Blueprint, covariates: Any, n: int, rng: np.random.Generator) -> Table:
    """All that is known before the experiment starts."""
    if callable(covariates):
        covariates = covariates(n, rng)
    if covariates is None:
        covariates = pd.DataFrame(index=range(n))
    table = covariate_table(covariates, blueprint)
    _check_covariates(table, blueprint, n)

    time = blueprint.time
    if time is None or table.find(time.name) is not None:
        return table
    if "rate" not in time.settings:
        raise DataError(
            f"To simulate, give the Time {time.name!r} a rate= of rows per unit of time, or give its column "
            "in covariates."
        )
    return read_table(table.frame.assign(**{time.name: np.arange(1, n + 1) / time.settings["rate"]}))


def starting_log(
    table: Table, blueprint: Blueprint, unforeseen: Sequence[Timing] = ()
) -> tuple[Log, list[Timing]]:
    """The log before any row is assigned, and the arrivals that it leaves to the response.

    Until the response says otherwise, those outcomes are known at once.
    """
    log = Log(table, blueprint)
    outcomes = {outcome.name for outcome in blueprint.outcomes}
    timings = [Timing.of(outcome, blueprint) for outcome in blueprint.outcomes]
    timings = [one for one in timings if one.is_declared or not one.outcome.settings]
    timings = [one for one in timings if one.column in outcomes or table.find(one.column) is None]
    overridden = {timing.outcome.name for timing in unforeseen}
    timings = [*(one for one in timings if one.outcome.name not in overridden), *unforeseen]
    at_once = {timing.column: timing.at_once(log) for timing in timings if timing.is_declared}
    if not at_once:
        return log, timings

    frame = table.frame if log.order is None else table.frame.take(log.order).reset_index(drop=True)
    if log.clock is not None and log.clock.origin is not None:
        for timing in timings:
            if timing.is_declared and not timing.is_wait:
                at_once[timing.column] = log.clock.as_dates(timing.at_once(log))
    return Log(read_table(frame.assign(**at_once)), blueprint), timings


def _check_covariates(table: Table, blueprint: Blueprint, n: int) -> None:
    if len(table) != n:
        raise DataError(f"covariates has {len(table):,} rows, but n is {n:,}. Give one row per unit.")
    for variable in blueprint.variables.values():
        is_needed = variable.kind == "Covariate" or (variable.kind == "Batch" and not variable.is_sized)
        if is_needed and table.find(variable.name) is None:
            advice = f"give the {variable.kind} {variable.name!r} as a column of covariates"
            if variable.kind == "Batch":
                advice += ", or give it a size="
            raise DataError(f"To simulate, {advice}.")


def given_columns(log: Log, plan: Plan) -> dict[str, np.ndarray]:
    """The covariates and the batches, under the design's names. Labels stand where they may be meant."""
    used_as_numbers = {leaf.value for leaf in leaves_of(plan) if leaf.op == "number"}
    compared_text = plan.graph.compared_text
    no_rows = np.zeros(log.n_rows, dtype=bool)  # the rows in which a missing value is refused

    columns = {}
    for name in _given_names(log):
        if name in used_as_numbers or log.table.find(name) is None:
            values = log.values(name, no_rows)
        elif name in compared_text or log.table.shows_labels(name):
            values = log.as_compared(name, compared_text.get(name, ()), no_rows)
        else:
            values = log.groups(name, no_rows)
        columns[name] = np.asarray(values)
    return columns


def _given_names(log: Log) -> list[str]:
    """The batch and the table's columns, without those that the simulation makes."""
    blueprint = log.blueprint
    simulated: set[str] = set()
    for variable in (*blueprint.assigned, *blueprint.outcomes):
        simulated.update(variable.columns)
    name_of_header = {log.table.find(name): name for name in blueprint.variables}

    names = [name_of_header.get(header, header) for header in log.table.frame.columns]
    names = [name for name in names if name not in simulated]
    if blueprint.batch is not None and blueprint.batch.name not in names:
        names.insert(0, blueprint.batch.name)
    return names
