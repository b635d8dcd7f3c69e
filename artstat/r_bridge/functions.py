"""The functions that exist only for R. It calls any other by its name in `artstat`."""

import atexit
import keyword
import multiprocessing
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

import artstat
from artstat.compiler.design import Design, design_of, example_names, graph_of, parse_stored
from artstat.data.matching import read_log
from artstat.data.origin import record_origin
from artstat.data.table import has_fractions_as_categories, read_table
from artstat.errors import DataError
from artstat.estimation.record import intervals_at
from artstat.language import reader
from artstat.language.expressions import FUNCTIONS, Expr
from artstat.language.formula import Translated
from artstat.language.slips import reading_new_text
from artstat.language.text import composed
from artstat.language.variables import KINDS
from artstat.live.store import is_database
from artstat.model_frame.subset import Subset
from artstat.r_bridge.encoding import parts_of
from artstat.reporting.options import ReportOptions
from artstat.reporting.provenance import Command, portable
from artstat.reporting.writing import write_report
from artstat.statistics.lasso import glmnet_backend
from artstat.study.derived_columns import usual_propensities


def _about() -> dict[str, Any]:
    """What R asks once, when it starts Python."""
    return {
        "version": artstat.__version__,
        "functions": [*FUNCTIONS, *KINDS],
        "keywords": keyword.kwlist,
        "glmnet_source": glmnet_backend.r_source(),
    }


def _parse_with_policies(text: str, policies: dict[str, dict[str, Any]]) -> Design:
    """Read a design in whose text custom() or learner() names R functions, which `policies` has."""

    def custom(fn: Expr, past: Any = (), current: Any = ()) -> Expr:
        policy = policies[fn.value]
        function = _python_policy(fn.value, policy["function"], policy["random"])
        return artstat.custom(function, _unpacked(past), _unpacked(current), policy["vectorized"])

    def learner(make: Expr, outcomes: Any = (), current: Any = ()) -> Expr:
        maker = _python_maker(make.value, policies[make.value]["function"])
        return artstat.learner(maker, _unpacked(outcomes), _unpacked(current))

    with reading_new_text():
        return design_of(reader.read(text, {"custom": custom, "learner": learner}))


def _python_maker(name: str, r_function: Callable[..., Any]) -> Callable[..., Any]:
    """R has one generator for all objects, so each call seeds it from the object's own."""

    def make(rng: np.random.Generator) -> SimpleNamespace:
        methods = r_function(rng)
        return SimpleNamespace(
            choose=lambda rows: methods["choose"](rows, rows.index.to_numpy(), rng),
            update=lambda rows: methods["update"](rows, rows.index.to_numpy(), rng),
        )

    maker: Any = make
    maker.__qualname__ = name
    maker.main_thread_only = True
    return maker


def _python_policy(name: str, r_function: Callable[..., Any], is_random: bool) -> Callable[..., Any]:
    """An R function with a Python signature, from which `custom` learns whether it takes `rng`."""

    def fixed_policy(past: Any, current: Any) -> Any:
        return r_function(past, current)

    def random_policy(past: Any, current: Any, rng: np.random.Generator) -> Any:
        return r_function(past, current, rng)

    policy: Any = random_policy if is_random else fixed_policy
    policy.__qualname__ = name
    policy.main_thread_only = True
    return policy


def _unpacked(columns: Any) -> Any:
    """In a design's text, a list of columns is one expression."""
    if isinstance(columns, Expr) and columns.op == "list":
        return columns.args
    return columns


def _translated(text: str, written: str) -> Translated:
    translation = Translated(text)
    translation.written = written
    return translation


def _check(design: Design) -> dict[str, Any]:
    assumptions = design.check()
    return parts_of(assumptions) | {"summary": str(assumptions), "conditionals": design.conditionals()}


def _composed(texts: list[str]) -> list[str]:
    return [composed(text) for text in texts]


def _headers(path: str, expected: list[str]) -> list[str]:
    return list(read_table(path, expected=expected).frame.columns)


def _count_rows(data: Any, design: Design, order_by: Any, words: list[str]) -> int:
    return read_log(data, graph_of(design).blueprint, order_by, words).n_rows


def _rows_of_counts(data: Any, **options: Any) -> pd.DataFrame:
    """A long log has its fractions as categoricals, which R would take for factors."""
    log = artstat.read_counts(data, **options)
    return log.astype({header: float for header, cells in log.items() if has_fractions_as_categories(cells)})


def _columns_by_header(headers: list[str], columns: list[str]) -> dict[str, str]:
    """Those of `columns` that Python finds among the `headers`, each by the header that it is found under."""
    table = read_table(pd.DataFrame(columns=headers))
    found = {}
    for column in columns:
        header = table.find(column)
        if header is not None:
            found[header] = column
    return found


def _propensity_headers(design: Design, headers: list[str], named: list[str]) -> dict[str, str]:
    """The headers that a test may compute again for each copy, with whose they are: "" for those `named`."""
    owners = {}
    for rule in graph_of(design).rules.values():
        for column in usual_propensities(rule):
            owners[column] = rule.name
    for column in named:
        owners[column] = ""
    found = _columns_by_header(headers, list(owners))
    return {header: owners[column] for header, column in found.items()}


def _headers_not_known_before(design: Design, headers: list[str]) -> list[str]:
    """Those of the design's assignments, of their probabilities, and of its outcomes."""
    graph = graph_of(design)
    columns = [outcome.name for outcome in graph.blueprint.outcomes]
    for rule in graph.rules.values():
        columns += [*rule.variable.columns, *rule.columns_after_assignment, *usual_propensities(rule)]
    return list(_columns_by_header(headers, columns))


def _stop_workers() -> None:
    """R exits without finalising Python, so idle workers would hold R's pipes open for five minutes."""
    if multiprocessing.active_children():
        from joblib.externals.loky import get_reusable_executor

        get_reusable_executor(reuse=True).shutdown()
        atexit._run_exitfuncs()  # joblib removes its folders and semaphores there


def _open_experiment(path: str, design: Design | None = None, rng: int | None = None) -> Design:
    return artstat.Experiment(path, design, rng=rng).design


def _use_experiment(path: str, fingerprint: str, method: str, /, *arguments: Any, **keywords: Any) -> Any:
    """Call one method. R holds only the path, so that its handle survives saveRDS and needs no closing."""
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
    formula: str | list[str] | None = None,
    **options: Any,
) -> None:
    """`on_reading` has what a reader said about the table, which R keeps as attributes."""
    if isinstance(data, pd.DataFrame):
        record_origin(data, **on_reading)
    write_report(formula, data, design, path, ReportOptions.from_typed(options), Command("R", **command))


FOR_R_ONLY: dict[str, Callable[..., Any]] = {
    "about": _about,
    "check": _check,
    "composed": _composed,
    "computed_subset": Subset,
    "count_rows": _count_rows,
    "dict": dict,
    "example_names": example_names,
    "headers": _headers,
    "headers_not_known_before": _headers_not_known_before,
    "intervals_at": intervals_at,
    "is_experiment": is_database,
    "open_experiment": _open_experiment,
    "parse_stored": parse_stored,
    "parse_with_policies": _parse_with_policies,
    "portable": portable,
    "propensity_headers": _propensity_headers,
    "renamed": _columns_by_header,
    "report": _report,
    "repr": repr,
    "rows_of_counts": _rows_of_counts,
    "stop_workers": _stop_workers,
    "translated": _translated,
    "use_experiment": _use_experiment,
    "use_running_r": glmnet_backend.use_running_r,
}
