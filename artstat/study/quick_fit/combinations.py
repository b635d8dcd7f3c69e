"""Levels that go with another variable's, as under a restriction, or with some stretch of the log.

Let a cell of a table have the count N, and let its chances add up to E. For any factors w, one to a cell, the
product of w^N × exp(−E × (w − 1)) has mean at most 1 under the design. So has its average over a prior on the
factors, which leaves most of them at 1.
"""

from collections.abc import Iterator

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.study.quick_fit.misfit import Evidence, Misfit
from artstat.study.quick_fit.rows import CheckedRows
from artstat.study.quick_fit.shares import percentages
from artstat.study.quick_fit.sorting import RowOrder, stretch_starts
from artstat.study.quick_fit.tails import ORDINARY, Tail
from artstat.study.quick_fit.totals import CrossTable, Partner, TotalledDraws, Totals

_STRETCHES = 10  # more would place a change more closely, and leave each fewer rows to show it
_MOST_CELLS = 100_000  # a larger table would take long, and have too few rows in a cell to show anything
_LOG_FACTORS = np.outer([-1, 1], 2.0 ** np.arange(-7, 2)).ravel()
"""By which a cell may be off, from 1% to sevenfold. As much of the prior goes to a cell that never occurs."""
_SHARES_OFF = np.array([0.001, 0.01, 0.1, 0.5])
"""The share of the cells that are off. Each is as likely."""
_LEAST_RATIO = 1e-300  # keeps 0 / 0 out of a level that is never drawn


def partners_of(graph: Graph, log: Log, rule: Rule, order: RowOrder) -> list[Partner]:
    """The assigned variables that can't have followed this one's draw, and the stretch of the log."""
    partners = []
    followers = _followers(graph, rule)
    for other in graph.rules.values():
        variable = other.variable
        n_values = len(variable.levels)
        if other.name not in followers and 0 < n_values * max(len(rule.variable.levels), 1) <= _MOST_CELLS:
            partners.append(Partner(variable, variable.split(log.assigned(other.name)), n_values))

    starts = stretch_starts(order.known_starts, log.n_rows, _STRETCHES)
    if len(starts) > 1:
        lengths = np.diff(starts, append=log.n_rows)
        stretches = np.arange(len(starts), dtype=np.int8).repeat(lengths)
        partners.append(Partner(None, [stretches], len(starts)))
    return partners


def _followers(graph: Graph, rule: Rule) -> set[str]:
    """The variable, and those that may tell of its draw in the same row."""
    followers = {rule.name}
    for other in graph.rules.values():  # each comes after all that it reads in its own row
        for read in other.reads:
            # Under a Quota, the earlier rows tell of this one.
            if read.name in followers and (rule.joint or not read.earlier):
                followers.add(other.name)
    return followers


def odd_combinations(rows: CheckedRows, totals: Totals, dependence: float) -> Iterator[Misfit]:
    """Tables of two variables that the design can't explain."""
    for table in totals.tables:
        partner = table.partner.variable
        if partner is None:
            continue
        evidence = evidence_of(table, rows, totals, dependence)
        if evidence.pvalue >= ORDINARY:
            continue
        level, value = furthest_off(table)
        count = table.counts[level, value]
        how_often = f"occurs {count:,.0f} times" if count else "never occurs"
        declaration = "in the variables' weights"
        if rows.variable.paired:
            declaration = "with restrictions= and redraw= in conjoint_design, or with each="
        finding = (
            f"{level_in_words(rows, level)} with {partner.name} {partner.levels[value]!r} {how_often}, "
            f"where {table.expected[level, value]:,.0f} were expected. If there was a restriction on which "
            f"levels go together, declare it {declaration}"
        )
        yield Misfit(evidence, "combinations", finding)


def changing_shares(
    rows: CheckedRows, totals: Totals, order: RowOrder, dependence: float
) -> Iterator[Misfit]:
    """Shares that differ from the design's in some stretches of the log."""
    for table in totals.tables:
        if table.partner.variable is not None or table.partner.column is not None:
            continue
        evidence = evidence_of(table, rows, totals, dependence)
        if evidence.pvalue >= ORDINARY:
            continue
        if order.known_starts is None:
            if order.sorting is not None:
                continue
            evidence = evidence.for_warning_only()
        level, stretch = furthest_off(table)
        n_rows = table.counts[:, stretch].sum()
        observed, expected = percentages(table.counts[level, stretch], table.expected[level, stretch], n_rows)
        first_row = int(table.partner.sides[0].searchsorted(stretch))
        finding = (
            f"{level_in_words(rows, level)} has a share of {observed} in the stretch that begins at "
            f"{rows.log.where(first_row)}, where the design gives {expected}. If the shares changed over "
            "time, declare that in the weights, or log them and use Logged. If clusters were assigned as "
            "wholes, declare that with cluster="
        )
        yield Misfit(evidence, "combinations", finding, is_in_order=True)


def evidence_beside(classes: np.ndarray, rows: CheckedRows) -> Evidence:
    """That these rows' shares aren't the design's in some of their `classes`."""
    of_log = np.zeros(rows.log.n_rows, dtype=np.intp)
    of_log[rows.numbers] = classes
    partner = Partner(None, [of_log], int(classes.max()) + 1)
    if partner.n_values * rows.n_levels > _MOST_CELLS:
        return Evidence()
    own_totals = Totals(rows.law, rows.n_levels, [partner], [TotalledDraws.among(rows)])
    return evidence_of(own_totals.tables[0], rows, own_totals, dependence=1.0)


def evidence_of(table: CrossTable, rows: CheckedRows, totals: Totals, dependence: float) -> Evidence:
    return Tail("combinations", len(totals.tables)).of_ratio(_log_ratio(table, rows, totals, dependence))


def _log_ratio(table: CrossTable, rows: CheckedRows, totals: Totals, dependence: float) -> float:
    """It is large only if wrong overall shares, which have their own part, don't explain the table."""
    if rows.chances.couples_steps:
        return 0.0
    # Draws that count in the table more than once, or that aren't independent, get that much less weight.
    n_uses = max(len(table.partner.sides), len(rows.variable.columns))
    if rows.variable.paired and totals.has_independent_profiles and not rows.is_noisy:
        n_uses = 1
    weight = 1 / (n_uses * rows.coupling * rows.chances.dispersion * dependence)

    counts = weight * table.counts
    log_ratio = _log_mixture(counts, weight * table.expected)
    if log_ratio <= 0:
        return log_ratio
    return min(log_ratio, _log_mixture(counts, weight * _with_observed_totals(table)))


def _with_observed_totals(table: CrossTable) -> np.ndarray:
    """The expected counts, scaled to each level's observed total."""
    ratios = table.counts.sum(axis=1) / table.expected.sum(axis=1).clip(min=_LEAST_RATIO)
    return table.expected * ratios[:, None]


def _log_mixture(counts: np.ndarray, expected: np.ndarray) -> float:
    by_cell = _log_ratios_if_off(counts.ravel(), expected.ravel())
    shares = _SHARES_OFF[:, None]
    by_share = np.logaddexp(np.log1p(-shares), np.log(shares) + by_cell).sum(axis=1)
    return float(np.logaddexp.reduce(by_share) - np.log(len(by_share)))


def _log_ratios_if_off(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    by_factor = np.outer(_LOG_FACTORS, counts) - np.outer(np.expm1(_LOG_FACTORS), expected)
    highest = by_factor.max(axis=0)
    if_scaled = highest + np.log(np.exp(by_factor - highest).mean(axis=0))
    if_forbidden = np.where(counts == 0, expected, -np.inf)
    return np.logaddexp(if_scaled, if_forbidden) - np.log(2)


def furthest_off(table: CrossTable) -> tuple[int, int]:
    by_cell = _log_ratios_if_off(table.counts.ravel(), _with_observed_totals(table).ravel())
    return divmod(int(by_cell.argmax()), table.partner.n_values)


def level_in_words(rows: CheckedRows, level: int) -> str:
    levels = rows.variable.levels
    return f"the level {levels[level]!r}" if levels else f"fifth {level + 1} of its law"
