"""Shares that differ by a column that was there before the assignment, in a way that the design's don't.

The column then confounds the comparison, whether or not the formula has it. Any other column may have been
filled in afterwards, and so may follow the level.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.data.restrictions import first_rows
from artstat.data.spellings import folded
from artstat.language.advice import as_name
from artstat.study.quick_fit.columns import OtherColumn
from artstat.study.quick_fit.combinations import evidence_of, furthest_off, level_in_words
from artstat.study.quick_fit.groupings import determines
from artstat.study.quick_fit.likeness import LIKELY_ALIKE, log_ratio_of_likeness
from artstat.study.quick_fit.misfit import Misfit
from artstat.study.quick_fit.rows import CheckedRows
from artstat.study.quick_fit.shares import percentages
from artstat.study.quick_fit.tails import ORDINARY
from artstat.study.quick_fit.totals import Partner, Totals

_MOST_VALUES = 50  # more are ids, whose groups are searched for clusters, or else a measurement
_BINS = 5  # that stand for the values of a measurement
_SAMPLED = 5000  # rows, evenly spaced, which show how many values a column has and where to cut it


def partners_among(columns: Sequence[OtherColumn], graph: Graph, log: Log, rule: Rule) -> list[Partner]:
    """The declared covariates, and the columns that are named as units are and have few values."""
    own_chances = {folded(name) for other in graph.rules.values() for name in other.probability_columns}
    partners = []
    for column in columns:
        is_declared = _is_declared(column, log)
        if folded(column.header) in own_chances or not (is_declared or column.is_named_as_unit):
            continue
        classes = _classes(column, log.n_rows, is_declared)
        if classes is not None and _is_fixed(classes, log, rule):
            partners.append(Partner(None, [classes], int(classes.max()) + 1, column))
    return partners


def unequal_shares(
    rows: CheckedRows,
    totals: Totals,
    outcomes: Sequence[np.ndarray],
    outcome_names: Collection[str],
    dependence: float,
) -> Iterator[Misfit]:
    for table in totals.tables:
        column = table.partner.column
        if column is None or folded(column.header) in outcome_names:
            continue
        evidence = evidence_of(table, rows, totals, dependence)
        if evidence.pvalue >= ORDINARY:
            continue
        classes = table.partner.sides[0]
        advice = "If the shares differed by it, declare that in the weights, or with within="
        advice += f". If its groups were assigned as wholes, give cluster={as_name(column.header)}"
        if not _is_declared(column, rows.log):  # a name is no proof, so the outcomes must follow it too
            advice += f". Either needs {as_name(column.header)} ~ Covariate()"
            if not any(_are_alike(y, classes, rows) for y in outcomes):
                evidence = evidence.for_warning_only()

        level, value = furthest_off(table)
        n_rows = table.counts[:, value].sum()
        observed, expected = percentages(table.counts[level, value], table.expected[level, value], n_rows)
        example = rows.log.where(int((classes == value).argmax()))
        finding = (
            f"its shares follow {column.header!r}: {level_in_words(rows, level)} has {observed} of the rows "
            f"that are like {example} in it, where the design gives {expected}. {advice}. If that column was "
            "filled in after assignment, it is no covariate, so leave it out of the data"
        )
        yield Misfit(evidence, "combinations", finding)


def _is_declared(column: OtherColumn, log: Log) -> bool:
    variables = log.blueprint.variables.values()
    covariates = [folded(variable.name) for variable in variables if variable.kind == "Covariate"]
    return folded(column.header) in covariates


def _classes(column: OtherColumn, n_rows: int, is_declared: bool) -> np.ndarray | None:
    """Each row's value or bin, as a code. None for ids, and for a unit that some rows lack."""
    sample = np.arange(0, n_rows, 1 + n_rows // _SAMPLED)
    if column.groups(sample).max() < _MOST_VALUES:
        groups = column.groups()
        may_follow_level = groups.min() < 0 and not is_declared
        return None if may_follow_level or groups.max() >= _MOST_VALUES else groups - groups.min()
    numbers = column.numbers(sample)
    if not is_declared or not np.isfinite(numbers).any():
        return None
    cuts = np.quantile(numbers[np.isfinite(numbers)], np.arange(1, _BINS) / _BINS)
    return cuts.searchsorted(column.numbers(np.arange(n_rows)))


def _is_fixed(classes: np.ndarray, log: Log, rule: Rule) -> bool:
    """Whether each draw has one class, which isn't just its level. The check of columns judges a recoding."""
    variable = rule.variable
    if variable.cluster and (classes != classes[first_rows(log, variable.cluster)]).any():
        return False
    if variable.levels:
        return not determines(log.assigned(rule.name), classes)
    return bool(classes.any())


def _are_alike(outcomes: np.ndarray, classes: np.ndarray, rows: CheckedRows) -> bool:
    levels = rows.codes.astype(np.intp)
    return bool(log_ratio_of_likeness(outcomes[rows.numbers], classes[rows.numbers], levels) >= LIKELY_ALIKE)
