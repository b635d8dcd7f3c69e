"""Checking a log against the design that is said to have made it."""

from __future__ import annotations

import contextlib
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.compiler.design import Design, graph_of
from artstat.compiler.graph import Graph
from artstat.compiler.rules import Rule
from artstat.data.log import Log, decoded, read_log
from artstat.engine.conditionals import UndefinedDraw
from artstat.engine.density import row_log_probabilities
from artstat.engine.streams import Seed, seed_of, stream
from artstat.errors import ArtError, DataError, listing, suggestion, whole_number
from artstat.inference.audit_fit import STRETCHES, Leanings, Residuals, combined_pvalue, stretch_starts
from artstat.inference.audit_redraws import BINS, Redraws
from artstat.inference.audit_result import Audit, Shares

_PLOTTED_STRETCHES = 20
_NOISE_SDS = 6
"""A logged propensity may include the design's unlogged noise, so it gets this much more room."""


def audit(
    data: Any,
    design: Design,
    *,
    propensity: str | Mapping[str, str] | None = None,
    tolerance: float = 0.01,
    alpha: float = 0.01,
    n_resamples: int = 999,
    order_by: str | Sequence[str] | None = None,
    rng: Seed = None,
) -> Audit:
    """Check that `design` could have made this log, and that the assignments fit its probabilities.

    Each row is compared with its law given the observed rows before it, so treatments may have any effect.

    Args:
        data: A data frame, a dict of columns or a path. It is never modified.
        design: The design that is said to have assigned the rows.
        propensity: The column that logs the probability of each row's own assignment. With several assigned
            variables, a dict from variable to column.
        tolerance: How far a logged propensity may be from the design's.
        alpha: The result is not `ok` when its p-value is at most this. It is the rate of false alarms.
        n_resamples: How many times each row is redrawn.
        order_by: The column, or columns, that give the order of assignment. By default, the rows' order.
        rng: A seed or a NumPy Generator.
    """
    graph, seed = graph_of(design), seed_of(rng)
    redraws = _checked_options(tolerance, alpha, n_resamples)
    log = read_log(data, graph.blueprint, order_by)
    columns = _propensity_columns(graph, propensity)
    logged = {name: _logged(log, graph.rules[name], column) for name, column in columns.items()}
    impossible = _impossible(graph, log)
    outcome = _first_outcome(graph, log)
    fits = {
        name: _fit(graph, log, rule, outcome, redraws, stream(seed, "audit", place), strict=not impossible)
        for place, (name, rule) in enumerate(graph.rules.items())
    }
    parts = [(name, check) for name, fit in fits.items() for check in fit.statistics]
    pvalue, own = combined_pvalue([fits[name].statistics[check] for name, check in parts])
    notes = [
        f"{name!r} is drawn with unlogged noise, so its propensity may be {_NOISE_SDS} of that noise's "
        "standard deviations further off."
        for name in columns
        if fits[name].propensity[:, 1].max() > 1e-12
    ]
    return Audit(
        pvalue=0.0 if impossible else pvalue,
        alpha=float(alpha),
        checks=[
            {"variable": name, "check": check, "pvalue": p}
            for p, (name, check) in sorted(zip(own, parts, strict=True))
        ],
        n_impossible=len(impossible),
        impossible=[_described(log, row, graph.rules[name]) for row, name in impossible[:100]],
        propensities=[
            {"variable": name, "column": column, **_compared(log, logged[name], fits[name], tolerance)}
            for name, column in columns.items()
        ],
        tolerance=float(tolerance),
        n_rows=log.n_rows,
        n_resamples=redraws,
        seed=seed,
        fingerprint=design.fingerprint,
        notes=notes + log.notes,
        _shares={name: fit.shares for name, fit in fits.items()},
    )


def _checked_options(tolerance: Any, alpha: Any, n_resamples: Any) -> int:
    for name, value in (("tolerance", tolerance), ("alpha", alpha)):
        if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
            raise ArtError(f"{name} must be a number between 0 and 1, such as 0.01; got {value!r}.")
    redraws = whole_number(n_resamples, "n_resamples")
    if 1 / (redraws + 1) > alpha:
        raise ArtError(
            f"With n_resamples={redraws}, p can't be as small as alpha={alpha:g}, so every log would pass. "
            f"Use at least {math.ceil(1 / alpha) - 1:,}."
        )
    return redraws


def _propensity_columns(graph: Graph, propensity: Any) -> dict[str, str]:
    names = list(graph.rules)
    if isinstance(propensity, str):
        meant = names if len(names) == 1 else list(graph.blueprint.targets)
        if len(meant) != 1:
            raise ArtError(
                f"The design assigns {listing(names)}. Say whose propensity {propensity!r} is, as in "
                f"propensity={{{names[0]!r}: {propensity!r}}}."
            )
        return {meant[0]: propensity}
    given = {} if propensity is None else propensity
    if not isinstance(given, Mapping) or not all(isinstance(column, str) for column in given.values()):
        raise ArtError(
            f"propensity must be a column's name, or a dict from variable to one; got {propensity!r:.80}."
        )
    for name in given:
        if name not in names:
            raise ArtError(
                f"propensity names {name!r}, but the design assigns {listing(names)}."
                f"{suggestion(name, names)}"
            )
    return dict(given)


def _logged(log: Log, rule: Rule, column: str) -> np.ndarray:
    log.table.require(column, f"the propensity of {rule.name!r}")
    values = log.in_order(log.table.numbers(column, allow_missing=True))
    if np.isnan(values).all():
        raise DataError(f"The propensity column {column!r} is empty. Name another, or leave propensity out.")
    return values


def _impossible(graph: Graph, log: Log) -> list[tuple[int, str]]:
    doubtful = [r for r in graph.rules.values() if r.quota or not r.size or not r.parameters[0].nonzero]
    found = row_log_probabilities(graph, log, doubtful) if doubtful else {}
    cells = [(int(row), name) for name, logs in found.items() for row in np.flatnonzero(logs == -np.inf)]
    return sorted(cells, key=lambda cell: cell[0])


def _row_number(log: Log, row: int) -> int:
    return 1 + (row if log.order is None else int(log.order[row]))


def _described(log: Log, row: int, rule: Rule) -> dict[str, Any]:
    cells = decoded(rule.variable, log.assigned(rule.name)[row : row + 1])
    held = " and ".join(f"{column} = {values.tolist()[0]!r}" for column, values in cells.items())
    cause = "whose Quota was already full" if rule.quota else "which has probability zero there"
    description = f"{log.where(row)} has {held}, {cause}"
    return {"row": _row_number(log, row), "variable": rule.name, "description": description}


def _first_outcome(graph: Graph, log: Log) -> np.ndarray | None:
    """An outcome that the design doesn't read may be absent, or text. It only adds a check."""
    for name in [*graph.outcomes_read, *(outcome.name for outcome in graph.blueprint.outcomes)]:
        if log.table.find(name) is not None:
            with contextlib.suppress(DataError):
                return log.numbers(name)
    return None


@dataclass(frozen=True)
class _Fit:
    statistics: dict[str, np.ndarray]
    propensity: np.ndarray
    shares: Shares


def _fit(
    graph: Graph,
    log: Log,
    rule: Rule,
    outcome: np.ndarray | None,
    redraws: int,
    rng: np.random.Generator,
    strict: bool,
) -> _Fit:
    def attempt(integrate: bool) -> _Fit:
        with np.errstate(all="ignore"):
            return _gathered(
                log, Redraws(graph, log, rule, redraws, rng, integrate=integrate, strict=strict), outcome
            )

    try:
        return attempt(integrate=True)
    except UndefinedDraw:  # best(Normal(v, 0)) can be drawn but not integrated
        return attempt(integrate=False)


def _gathered(log: Log, redraws: Redraws, outcome: np.ndarray | None) -> _Fit:
    rule, n = redraws.rule, log.n_rows
    size, batched = rule.size or BINS, log.batch_starts is not None
    units = np.arange(n) if log.batch_starts is None else log.batch_starts
    # With no batches a Quota is dealt all at once, so none of its rows is earlier than another.
    leanings = Leanings(units, n, size, outcome) if batched or not rule.quota else None
    stretches = stretch_starts(units, n, STRETCHES)
    residuals = Residuals(stretches, size, 1 + redraws.redraws, leanings, binned=not rule.size)
    plotted = stretch_starts(
        units, n, _PLOTTED_STRETCHES if batched else min(_PLOTTED_STRETCHES, 1 + n // 20)
    )
    observed, expected = np.zeros((2, len(plotted), size))
    propensity = np.empty((n, 2))
    for block in redraws:
        residuals.add(block)
        propensity[block.rows] = block.propensity
        stretch = plotted.searchsorted(np.arange(block.start, block.rows.stop), side="right") - 1
        np.add.at(observed, (stretch, block.codes[:, 0]), 1)
        np.add.at(expected, stretch, block.chances)
    bounds = np.append(plotted, n)
    lengths = np.diff(bounds)[:, None]
    levels = [str(c) for c in rule.variable.choices] if rule.size else [f"tenth {i + 1}" for i in range(BINS)]
    return _Fit(
        residuals.statistics(), propensity, Shares(levels, bounds, observed / lengths, expected / lengths)
    )


def _compared(log: Log, logged: np.ndarray, fit: _Fit, tolerance: float) -> dict[str, Any]:
    expected, sd = fit.propensity.T
    difference = np.abs(logged - expected)
    # A density can be far above 1, and is then compared relatively.
    excess = difference - tolerance * np.maximum(expected, 1) - _NOISE_SDS * sd
    worst = int(np.nanargmax(excess))
    return {
        "n_compared": int((~np.isnan(logged)).sum()),
        "n_different": int((excess > 0).sum()),
        "largest_difference": float(np.nanmax(difference)),
        "row": _row_number(log, worst),
        "logged": float(logged[worst]),
        "expected": float(expected[worst]),
    }
