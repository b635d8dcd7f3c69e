"""Checking a log against the design that is said to have made it."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from artstat.compiler.design import Design, graph_of
from artstat.compiler.plan import require_known
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.engine.impossible import impossible_rows, why_impossible
from artstat.engine.streams import Seed, stream
from artstat.errors import ArtError, DataError, fraction
from artstat.statistics.combining import combined_pvalue
from artstat.study.audit.causes import likely_cause
from artstat.study.audit.propensity import NOISE_SDS
from artstat.study.audit.redrawing import Redrawing, VariableFit
from artstat.study.audit.result import Audit
from artstat.study.checks import order, possible, same_design, size
from artstat.study.derived_columns import propensity_columns
from artstat.study.quick_fit.fitting import AnalysedOutcomes
from artstat.study.quick_fit.misfit import Misfit
from artstat.study.reading import read_study
from artstat.study.resamples import checked_copies
from artstat.study.seeds import seed_for_study
from artstat.study.study import Study
from artstat.study.verdicts import overruled_in

_TOLERANCE = 0.01  # a propensity that was rounded to two decimals passes
_ALPHA = 0.01  # every report has an audit, so its false alarms must be rare
_REDRAWS = 999  # p can then fall to a tenth of that level
_QUICK_SHARE = 0.05
"""The share of `alpha` that goes to the quick check, which sees clusters and repeats that redraws don't."""
_MOST_DESCRIBED = 100  # impossible rows; a wrong design can make nearly all of them so
_MOST_GUESSED_OUTCOMES = 20  # each takes a pass over any column that seems to hold clusters


class _CheckPvalue(NamedTuple):
    """One part of the test, and its own p-value. These sort worst first."""

    pvalue: float
    variable: str
    check: str


class _ImpossibleRow(NamedTuple):
    row: int
    rule: Rule


def audit(
    data: Any,
    design: Design,
    *,
    propensity: str | Mapping[str, str] | None = None,
    tolerance: float = _TOLERANCE,
    alpha: float = _ALPHA,
    n_resamples: int = _REDRAWS,
    order_by: str | Sequence[str] | None = None,
    accept: str | Sequence[str] | None = None,
    rng: Seed = None,
) -> Audit:
    """Check that `design` could have made this log, and that the assignments fit its probabilities.

    Each row is compared with its law given the observed rows before it, so treatments may have any effect.

    Parameters
    ----------
    data, order_by, accept, rng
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
    tolerance = fraction(tolerance, "tolerance")
    alpha = fraction(alpha, "alpha")
    redraws = _checked_redraws(alpha, n_resamples)
    # An audit lists the impossible rows, notes a doubtful order, and may be run at any time on any design.
    skipped = [possible.NAME, order.NAME, size.NAME, same_design.NAME]
    study = read_study(data, design, order_by, skipped=skipped, accept=accept, propensity=propensity)
    for rule in study.graph.rules.values():
        rule.refuse_unless_redrawable()
    unknown = (rule for rule in study.graph.rules.values() if not rule.has_row_laws)
    require_known(unknown, "An audit")
    seed = seed_for_study(rng, study, [outcome.name for outcome in graph.blueprint.outcomes])
    return audit_of(study, seed, propensity, tolerance, alpha, redraws)


def _checked_redraws(alpha: float, n_resamples: Any) -> int:
    redraws = checked_copies(n_resamples)
    smallest_pvalue = 1 / (redraws + 1)
    if smallest_pvalue > alpha:
        raise ArtError(
            f"With n_resamples={redraws}, p can't be as small as alpha={alpha:g}, so every log would pass. "
            f"Use at least {math.ceil(1 / alpha) - 1:,}."
        )
    return redraws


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
    logged = {name: _read_propensities(log, name, column) for name, column in columns.items()}
    impossible = _impossible_rows(study)
    unit_starts, order_notes = _units(study)
    order_notes += [objection.message for objection in order.check(study)]

    fits = {}
    for place, (name, rule) in enumerate(graph.rules.items()):
        rng = stream(seed, "audit", place)
        redrawing = Redrawing(log, unit_starts, redraws, rng, not impossible, logged.get(name), tolerance)
        fits[name] = redrawing.fit(graph, rule)
    pvalue, checks = _ranked_among_redraws(fits)
    notes = [_noise_note(graph.rules[name]) for name in columns if fits[name].noisy]

    if impossible:
        pvalue = 0.0
    else:
        findings: dict[str, str] = {}
        for name, misfit, adjusted_pvalue in _quick_alarms(study, alpha):
            findings.setdefault(name, misfit.finding)
            if not misfit.may_be_harmless:
                pvalue = min(pvalue, adjusted_pvalue)
                checks.append(_CheckPvalue(misfit.evidence.pvalue, name, misfit.check))
        if pvalue <= alpha:
            findings = _causes(checks, fits, alpha) | findings
        notes += [f"For {name!r}, {finding}." for name, finding in findings.items()]

    return Audit(
        pvalue=pvalue,
        alpha=alpha,
        checks=[_check_entry(check) for check in sorted(checks)],
        n_impossible=len(impossible),
        impossible=[_impossible_entry(log, found) for found in impossible[:_MOST_DESCRIBED]],
        propensities=[_propensity_entry(log, name, column, fits[name]) for name, column in columns.items()],
        tolerance=tolerance,
        n_rows=log.n_rows,
        n_resamples=redraws,
        seed=seed,
        fingerprint=study.design.fingerprint,
        notes=[*notes, *order_notes, *study.cautions, *log.notes],
        overruled=overruled_in(study.verdicts),
        _shares={name: fit.shares for name, fit in fits.items()},
    )


def _read_propensities(log: Log, name: str, column: str) -> np.ndarray:
    log.table.require(column, f"the propensity of {name!r}")
    values = log.in_order(log.table.numbers(column, allow_missing=True))
    if np.isnan(values).all():
        raise DataError(f"The propensity column {column!r} is empty. Name another, or leave propensity out.")
    return values


def _impossible_rows(study: Study) -> list[_ImpossibleRow]:
    """Those of every variable, in the order of assignment."""
    found = []
    for name, rows in impossible_rows(study.graph, study.log).items():
        rule = study.graph.rules[name]
        for row in rows:
            found.append(_ImpossibleRow(int(row), rule))
    return sorted(found, key=lambda impossible: impossible.row)


def _ranked_among_redraws(fits: dict[str, VariableFit]) -> tuple[float, list[_CheckPvalue]]:
    """The p-value of all the variables' checks together, and each check's own."""
    labels = []
    statistics = []
    for name, fit in fits.items():
        for check, values in fit.statistics.items():
            labels.append((name, check))
            statistics.append(values)
    pvalue, own_pvalues = combined_pvalue(statistics)

    checks = []
    for own_pvalue, (name, check) in zip(own_pvalues, labels, strict=True):
        checks.append(_CheckPvalue(own_pvalue, name, check))
    return pvalue, checks


def _units(study: Study) -> tuple[np.ndarray, list[str]]:
    """The first row of each stretch whose inner order isn't used, and a note if the rows seem sorted."""
    row_order = study.fit.order
    if row_order.known_starts is not None:
        return row_order.known_starts, []
    sorting = row_order.sorting
    if sorting is None:
        return np.arange(study.log.n_rows), []
    note = (
        f"The rows seem to be sorted by {sorting.key}, so their order wasn't taken for that of assignment. "
        "To check it too, give order_by a column of times."
    )
    return sorting.starts, [note]


def _quick_alarms(study: Study, alpha: float) -> Iterator[tuple[str, Misfit, float]]:
    """The quick check's parts that fail, each variable's likeliest first, with p-values for the audit."""
    rules = study.graph.rules
    outcomes = _outcomes(study)
    for name in rules:
        failed = set()
        for misfit in study.fit.misfits(name, outcomes):
            adjusted_pvalue = misfit.evidence.pvalue * len(rules) / _QUICK_SHARE  # Bonferroni's bound
            if adjusted_pvalue <= alpha and misfit.check not in failed:
                failed.add(misfit.check)
                yield name, misfit, adjusted_pvalue


def _outcomes(study: Study) -> AnalysedOutcomes:
    """The declared ones. With none, a cluster may matter to any column of numbers that isn't a time."""
    log = study.log
    names = [outcome.name for outcome in log.blueprint.outcomes]
    values = []
    for name in names:
        with contextlib.suppress(DataError):  # one that the design doesn't read may be absent, or text
            values.append(log.numbers(name))
    if values:
        return AnalysedOutcomes(names, values)

    rows = np.arange(log.n_rows)
    for column in study.fit.columns:
        if len(values) < _MOST_GUESSED_OUTCOMES and not column.may_be_clock:
            numbers = column.numbers(rows)
            if not np.isnan(numbers).all():
                values.append(numbers)
    return AnalysedOutcomes(names, values, are_guessed=True)


def _causes(checks: list[_CheckPvalue], fits: dict[str, VariableFit], alpha: float) -> dict[str, str]:
    """By variable, what its worst check among the redraws points to."""
    causes: dict[str, str] = {}
    for pvalue, name, check in sorted(checks):
        cause = likely_cause(check, is_low=check in fits[name].are_low)
        if pvalue <= alpha and cause is not None:
            causes.setdefault(name, cause)
    return causes


def _check_entry(check: _CheckPvalue) -> dict[str, Any]:
    return {"variable": check.variable, "check": check.check, "pvalue": check.pvalue}


def _impossible_entry(log: Log, impossible: _ImpossibleRow) -> dict[str, Any]:
    return {
        "row": 1 + log.position(impossible.row),
        "variable": impossible.rule.name,
        "description": why_impossible(log, impossible.row, impossible.rule),
    }


def _propensity_entry(log: Log, name: str, column: str, fit: VariableFit) -> dict[str, Any]:
    assert fit.propensities is not None
    return {
        "variable": name,
        "column": column,
        "noisy": fit.noisy,
        "row": 1 + log.position(fit.propensities.worst_row()),
        **fit.propensities.findings(),
    }


def _noise_note(rule: Rule) -> str:
    if not rule.size:
        return f"{rule.name!r} is drawn with unlogged noise, so its logged density can't fail the audit."
    return (
        f"{rule.name!r} is drawn with unlogged noise, so its propensity may be {NOISE_SDS} of that noise's "
        "standard deviations further off. The number of rows beyond that is one of the checks behind p."
    )
