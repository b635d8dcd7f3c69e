"""Checking a log against the design that is said to have made it."""

import contextlib
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.compiler.design import Design, graph_of
from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, assignment_plan, require_known
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.data.logged import lacks_row_laws, refuse_only_own_probability
from artstat.data.restrictions import first_rows
from artstat.engine.impossible import impossible_rows, why_impossible
from artstat.engine.laws.base import Block, Redraw, UndefinedDraw, law_of
from artstat.engine.laws.continuous import BINS
from artstat.engine.setting import make_setting
from artstat.engine.streams import Seed, seed_of, stream
from artstat.engine.trace import Trace
from artstat.errors import ArtError, DataError, fraction
from artstat.statistics.combining import combined_pvalue
from artstat.study.audit.propensity import NOISE_SDS, Propensities
from artstat.study.audit.residuals import STRETCHES, Leanings, Residuals, stretch_starts
from artstat.study.audit.result import Audit, Shares
from artstat.study.checks import possible, same_design, size
from artstat.study.derived_columns import propensity_columns
from artstat.study.misfit import Misfit
from artstat.study.reading import read_study
from artstat.study.resamples import checked_copies
from artstat.study.study import Study

_PLOTTED_STRETCHES, _BLOCK_NUMBERS = 20, 2**19
_TOLERANCE = 0.01  # a propensity that was rounded to two decimals passes
_ALPHA = 0.01  # every report has an audit, so its false alarms must be rare
_REDRAWS = 999  # p can then fall to a tenth of that level
_QUICK_SHARE = 0.05
"""The share of `alpha` that goes to the quick check, which sees clusters and repeats that redraws don't."""


def audit(
    data: Any,
    design: Design,
    *,
    propensity: str | Mapping[str, str] | None = None,
    tolerance: float = _TOLERANCE,
    alpha: float = _ALPHA,
    n_resamples: int = _REDRAWS,
    order_by: str | Sequence[str] | None = None,
    rng: Seed = None,
) -> Audit:
    """Check that `design` could have made this log, and that the assignments fit its probabilities.

    Each row is compared with its law given the observed rows before it, so treatments may have any effect.

    Parameters
    ----------
    data, order_by, rng
        As in `randomization_test`.
    design
        The design that is said to have assigned the rows.
    propensity
        The column that logs the probability of each row's own assignment. With several assigned variables, a
        dict from variable to column.
    tolerance
        How far a logged propensity may be from the design's.
    alpha
        The result is not `ok` when its p-value is at most this. It is the rate of false alarms.
    n_resamples
        How many times each row is redrawn.

    Returns
    -------
    Audit
        `.ok` says whether the log passed. `.pvalue` is that of the fit, and `.checks`, `.impossible` and
        `.propensities` say what is off.

    Examples
    --------
    >>> coin = art.parse('arm ~ Categorical(["A", "B"])')
    >>> art.audit({"arm": ["A"] * 45 + ["B"] * 5}, coin, rng=1).ok
    False
    """
    graph = graph_of(design)
    refuse_only_own_probability(graph.blueprint)
    unknown = (rule for rule in graph.rules.values() if lacks_row_laws(graph.blueprint, rule.variable))
    require_known(unknown, "An audit")
    seed = seed_of(rng)
    tolerance = fraction(tolerance, "tolerance")
    alpha = fraction(alpha, "alpha")
    redraws = _checked_redraws(alpha, n_resamples)
    # An audit lists the impossible rows, and may be run at any time and against any design.
    study = read_study(data, design, order_by, skipped=[possible.NAME, size.NAME, same_design.NAME])
    return audit_of(study, seed, propensity, tolerance, alpha, redraws)


def audit_of(
    study: Study,
    seed: int,
    propensity: str | Mapping[str, str] | None = None,
    tolerance: float = _TOLERANCE,
    alpha: float = _ALPHA,
    redraws: int = _REDRAWS,
) -> Audit:
    """`audit`, for a study that has been read and options that have been checked."""
    graph = study.graph
    log = study.log
    columns = propensity_columns(graph, propensity, graph.blueprint.targets)
    logged = {name: _logged(log, graph.rules[name], column) for name, column in columns.items()}
    impossible = _impossible(graph, log)
    fits = {}
    for place, (name, rule) in enumerate(graph.rules.items()):
        how = Redraw(redraws, stream(seed, "audit", place), max(1, _BLOCK_NUMBERS // max(redraws, rule.size)))
        fit = functools.partial(_fit, log, how, not impossible, logged.get(name), tolerance)
        plan = assignment_plan(graph, [rule])
        try:
            fits[name] = fit(plan if rule.estimated else plan.without_noise())
        except UndefinedDraw:  # best(Normal(v, 0)) can be drawn but not integrated
            fits[name] = fit(plan)
    parts = [(name, check) for name, fit in fits.items() for check in fit.statistics]
    pvalue, own = combined_pvalue([fits[name].statistics[check] for name, check in parts])
    notes = [_noise_note(graph.rules[name]) for name in columns if fits[name].noisy]
    for name, misfit in _misfits(study) if not impossible else ():
        if (quick := misfit.pvalue * len(graph.rules) / _QUICK_SHARE) <= alpha:
            pvalue, own, parts = min(pvalue, quick), [*own, misfit.pvalue], [*parts, (name, misfit.check)]
            notes.append(f"For {name!r}, {misfit.finding}.")
    return Audit(
        pvalue=0.0 if impossible else pvalue,
        alpha=alpha,
        checks=[
            {"variable": name, "check": check, "pvalue": p}
            for p, (name, check) in sorted(zip(own, parts, strict=True))
        ],
        n_impossible=len(impossible),
        impossible=[_described(log, row, graph.rules[name]) for row, name in impossible[:100]],
        propensities=[
            {"variable": name, "column": column, **_compared(log, fits[name])}
            for name, column in columns.items()
        ],
        tolerance=tolerance,
        n_rows=log.n_rows,
        n_resamples=redraws,
        seed=seed,
        fingerprint=study.design.fingerprint,
        notes=[*notes, *study.cautions, *log.notes],
        _shares={name: fit.shares for name, fit in fits.items()},
    )


def _misfits(study: Study) -> Iterator[tuple[str, Misfit]]:
    outcomes = [outcome.name for outcome in study.graph.blueprint.outcomes]
    for name in study.graph.rules:
        misfit = study.misfit(name, outcomes)
        if misfit is not None:
            yield name, misfit


def _checked_redraws(alpha: float, n_resamples: Any) -> int:
    redraws = checked_copies(n_resamples)
    if 1 / (redraws + 1) > alpha:
        raise ArtError(
            f"With n_resamples={redraws}, p can't be as small as alpha={alpha:g}, so every log would pass. "
            f"Use at least {math.ceil(1 / alpha) - 1:,}."
        )
    return redraws


def _logged(log: Log, rule: Rule, column: str) -> np.ndarray:
    log.table.require(column, f"the propensity of {rule.name!r}")
    values = log.in_order(log.table.numbers(column, allow_missing=True))
    if np.isnan(values).all():
        raise DataError(f"The propensity column {column!r} is empty. Name another, or leave propensity out.")
    return values


def _impossible(graph: Graph, log: Log) -> list[tuple[int, str]]:
    cells = [(int(row), name) for name, rows in impossible_rows(graph, log).items() for row in rows]
    return sorted(cells, key=lambda cell: cell[0])


def _row_number(log: Log, row: int) -> int:
    return 1 + (row if log.order is None else int(log.order[row]))


def _described(log: Log, row: int, rule: Rule) -> dict[str, Any]:
    description = why_impossible(log, row, rule)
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
    propensities: Propensities | None
    noisy: bool
    shares: Shares


@np.errstate(all="ignore")
def _fit(log: Log, how: Redraw, strict: bool, logged: Any, tolerance: float, plan: Plan) -> _Fit:
    """Unless `strict`, invalid parameters are passed over: they may follow from an impossible row."""
    rule, n, outcome = law_of(plan.rules[0]), log.n_rows, _first_outcome(plan.graph, log)
    trace = Trace(plan, make_setting(plan, log), how.copies if rule.noisy else 1, how.rng)
    trace.relevant, trace.chunk_rows = strict, min(trace.chunk_rows, how.rows)
    n_codes, batched = rule.size or BINS, log.batch_starts is not None
    units = np.arange(n) if log.batch_starts is None else log.batch_starts
    # With no batches a joint law is drawn all at once, so none of its rows is earlier than another.
    leanings = Leanings(units, n, n_codes, outcome) if batched or not rule.joint else None
    stretches = stretch_starts(units, n, STRETCHES)
    residuals = Residuals(stretches, n_codes, 1 + how.copies, leanings, binned=not rule.size)
    plotted = stretch_starts(
        units, n, _PLOTTED_STRETCHES if batched else min(_PLOTTED_STRETCHES, 1 + n // 20)
    )
    observed, expected = np.zeros((2, len(plotted), n_codes))
    propensities = None if logged is None else Propensities(logged, tolerance, how.copies)
    laws = (found for _, found in trace.conditionals())
    blocks = rule.redraws(laws, log.assigned(rule.name), how)
    for block in (
        blocks if rule.firsts is None else _by_cluster(blocks, first_rows(log, rule.variable.cluster))
    ):
        residuals.add(block)
        if propensities is not None:
            propensities.add(block)
        stretch = plotted.searchsorted(np.arange(block.start, block.rows.stop), side="right") - 1
        np.add.at(observed, (stretch, block.codes[:, 0]), 1)
        np.add.at(expected, stretch, block.chances)
    bounds = np.append(plotted, n)
    lengths = np.diff(bounds)[:, None]
    levels = [str(c) for c in rule.variable.choices] if rule.size else [f"tenth {i + 1}" for i in range(BINS)]
    statistics = residuals.statistics() | ({} if propensities is None else propensities.statistics())
    shares = Shares(levels, bounds, observed / lengths, expected / lengths)
    return _Fit(statistics, propensities, rule.noisy, shares)


def _by_cluster(blocks: Iterator[Block], firsts: np.ndarray) -> Iterator[Block]:
    """A cluster's later rows are certain, so they are no evidence. They have its first row's propensity."""
    codes, propensities = np.empty(len(firsts), dtype=np.intp), np.empty((len(firsts), 2))
    for block in blocks:
        codes[block.rows], propensities[block.rows] = block.codes[:, 0], block.propensity
        own = firsts[block.rows]
        later = (own != np.arange(block.start, block.rows.stop))[:, None]
        chances = np.where(later, codes[own, None] == np.arange(block.chances.shape[1]), block.chances)
        # Nor can a count of stray propensities be ranked, when one draw strays in many rows.
        yield Block(
            block.start, chances, np.where(later, codes[own, None], block.codes), propensities[own], None
        )


def _compared(log: Log, fit: _Fit) -> dict[str, Any]:
    assert fit.propensities is not None
    row = _row_number(log, fit.propensities.worst_row())
    return {"noisy": fit.noisy, "row": row, **fit.propensities.findings()}


def _noise_note(rule: Rule) -> str:
    if not rule.size:
        return f"{rule.name!r} is drawn with unlogged noise, so its logged density can't fail the audit."
    return (
        f"{rule.name!r} is drawn with unlogged noise, so its propensity may be {NOISE_SDS} of that noise's "
        "standard deviations further off. The number of rows beyond that is one of the checks behind p."
    )
