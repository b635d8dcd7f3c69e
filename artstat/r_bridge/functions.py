"""The functions that exist only for R. It calls any other by its name in `artstat`."""

import atexit
import keyword
import multiprocessing
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import artstat
from artstat.compiler.design import Design, design_of, example_names, graph_of
from artstat.data.origin import record_origin
from artstat.data.table import read_table
from artstat.errors import DataError
from artstat.language import reader
from artstat.language.expressions import FUNCTIONS, Expr
from artstat.language.variables import KINDS
from artstat.live.store import is_database
from artstat.r_bridge.encoding import parts_of
from artstat.reporting.provenance import Command, portable
from artstat.reporting.writing import write_report
from artstat.statistics.lasso import glmnet_backend
from artstat.statistics.subset import Subset
from artstat.study.derived_columns import usual_propensities


def _about() -> dict[str, Any]:
    return {
        "version": artstat.__version__,
        "functions": [*FUNCTIONS, *KINDS],
        "keywords": keyword.kwlist,
        "glmnet_source": glmnet_backend.r_source(),
    }


def _parse_with_policies(text: str, policies: dict[str, dict[str, Any]]) -> Design:
    """In the text, custom() names one of R's functions."""

    def named(fn: Expr, past: Any = (), current: Any = ()) -> Expr:
        given = policies[fn.value]

        def policy(past: Any, current: Any) -> Any:
            return given["function"](past, current)

        def random_policy(past: Any, current: Any, rng: np.random.Generator) -> Any:
            return given["function"](past, current, rng)

        chosen: Any = random_policy if given["random"] else policy
        chosen.__qualname__, chosen.main_thread_only = fn.value, True
        past, current = (x.args if getattr(x, "op", None) == "list" else x for x in (past, current))
        return artstat.custom(chosen, past, current, given["vectorized"])

    return design_of(reader.read(text, {"custom": named}))


def _check(design: Design) -> dict[str, Any]:
    report = design.check()
    return parts_of(report) | {"summary": str(report), "conditionals": design.conditionals()}


def _headers(path: str, expected: list[str]) -> list[str]:
    return list(read_table(path, expected=expected).frame.columns)


def _renamed(headers: list[str], columns: list[str]) -> dict[str, str]:
    """By header, those of `columns` that are found under it."""
    table = read_table(pd.DataFrame(columns=headers))
    return {header: column for column in columns if (header := table.find(column)) is not None}


def _propensity_headers(design: Design, headers: list[str], named: list[str]) -> dict[str, str]:
    """The headers that a test may compute again for each copy, with whose they are: "" for those `named`."""
    owners = {x: v.name for v in graph_of(design).blueprint.assigned for x in usual_propensities(v)}
    owners |= dict.fromkeys(named, "")
    return {header: owners[column] for header, column in _renamed(headers, list(owners)).items()}


def _stop_workers() -> None:
    """R exits without finalising Python, so idle workers would hold R's pipes open for five minutes."""
    if multiprocessing.active_children():
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor(reuse=True).shutdown()
        atexit._run_exitfuncs()  # joblib removes its folders and semaphores there


def _open_experiment(path: str, design: Design | None = None, rng: int | None = None) -> Design:
    return artstat.Experiment(path, design, rng=rng).design


def _use_experiment(path: str, fingerprint: str, method: str, /, *arguments: Any, **keywords: Any) -> Any:
    """R holds only the path, so that its handle survives saveRDS and needs no closing."""
    with artstat.Experiment(path) as experiment:
        if experiment.design.fingerprint != fingerprint:
            raise DataError(f"{path!r} now holds another experiment. Open it again with art_experiment().")
        return getattr(experiment, method)(*arguments, **keywords)


def _report(
    data: Any,
    design: Design,
    path: str,
    command: dict[str, Any],
    on_reading: dict[str, Any],
    formula: str | None = None,
    **options: Any,
) -> None:
    """`on_reading` has what a reader said about the table, which R keeps as attributes."""
    if isinstance(data, pd.DataFrame):
        record_origin(data, **on_reading)
    write_report(formula, data, design, path, Command("R", **command), **options)


FOR_R_ONLY: dict[str, Callable[..., Any]] = {
    "about": _about,
    "check": _check,
    "computed_subset": Subset,
    "example_names": example_names,
    "headers": _headers,
    "is_experiment": is_database,
    "open_experiment": _open_experiment,
    "parse_with_policies": _parse_with_policies,
    "portable": portable,
    "propensity_headers": _propensity_headers,
    "renamed": _renamed,
    "report": _report,
    "repr": repr,
    "stop_workers": _stop_workers,
    "use_experiment": _use_experiment,
    "use_running_r": glmnet_backend.use_running_r,
}
