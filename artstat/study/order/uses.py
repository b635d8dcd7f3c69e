"""What reads the rows' order, and how much of it: the design, the formula, the subset or an analysis."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from artstat.compiler.dependence import (
    changes_with_t,
    computes_from_t,
    order_read_within_batches,
    outcomes_replayed,
    reads_batches,
    reads_other_rows,
    reads_the_past,
    strata_of_the_past,
)
from artstat.compiler.rules import Rule
from artstat.data.classes import row_classes
from artstat.data.clock import with_slack
from artstat.data.log import Log
from artstat.data.restrictions import first_rows, quota_groups, was_drawn
from artstat.data.visibility import ROW_SUFFIX
from artstat.engine.learners.running import LearnerLaw
from artstat.errors import DataError
from artstat.language.variables import Variable
from artstat.model_frame import factors
from artstat.model_frame.columns import FormulaColumns, namespace_for
from artstat.model_frame.response import scored
from artstat.model_frame.subset import Subset
from artstat.statistics.row_times import known_times
from artstat.study.learners.trials import Trials
from artstat.study.question import Question
from artstat.study.study import Study

_ROUNDING = (
    1e-7  # of a term's largest value; a mean or a spline's basis moves less when the rows are reordered
)
_READS_ORDER_IN_R = re.compile(
    r"\b(lag|lead|shift|diff|cum[a-z]+|f?roll[a-z_]+|filter|seq_along|seq_len|row_number|head|tail|rev)\("
)
"""R sends a column that it computed under the name of its code, which can't be run here."""


@dataclass(frozen=True)
class OrderUse:
    """One thing that reads the order."""

    reason: str
    """A clause that says so, such as "the formula uses t"."""
    steps: np.ndarray
    """Each row's. Rows that share a step may stand in any order, and a higher step is taken to be later."""
    strata: np.ndarray | None = None
    """Each row's, if only the order among the rows of one stratum is read."""
    is_changed_by: Callable[[np.ndarray], bool] | None = None
    """For a user's code, which must be run to see what it reads: whether this order changes its values."""
    reads_the_file: bool = False
    """Whether it read the rows as the data has them, before any `order_by`."""
    takes_any_fair_order: bool = False
    """Whether tied rows may stand in any order that owes nothing to their levels and outcomes."""

    def by_stratum(self) -> np.ndarray:
        """The rows of each stratum in turn."""
        if self.strata is None:
            return np.arange(len(self.steps))
        return self.strata.argsort(kind="stable")

    def tells_apart(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Whether it reads which of two rows came first, for each pair."""
        differs = self.steps[rows] != self.steps[others]
        if self.strata is None:
            return differs
        return differs & (self.strata[rows] == self.strata[others])


def every_time(log: Log, reason: str) -> OrderUse:
    """For what reads the whole order. It tells tied rows apart only if their own order was lost."""
    return OrderUse(reason, log.times() if log.has_own_order else np.arange(log.n_rows))


def cuts_at(log: Log, rows: Sequence[int] | np.ndarray, reason: str) -> OrderUse | None:
    """For what cuts the log before each of these rows. None if the Batch's column says where they all are."""
    cuts = np.asarray(rows)
    cuts = cuts[(cuts > 0) & (cuts < log.n_rows)]
    are_labelled = log.has_ordered_batches and np.isin(cuts, np.asarray(log.batch_starts)).all()
    if are_labelled or not len(cuts):
        return None
    return OrderUse(reason, np.bincount(cuts, minlength=log.n_rows).cumsum())


def use_by_trend(log: Log) -> OrderUse | None:
    """For `auto`, if its trend reads more than the design does."""
    known = known_times(log) if log.has_given_order else None
    if known is None:
        return None
    return cuts_at(log, known.starts, "auto looks for a trend in time")


# The design


def uses_by_design(study: Study) -> Iterator[OrderUse]:
    """Those of its known rules. An analysis says what it makes of a `Logged` one that has no Batch."""
    log = study.log
    graph = study.graph
    if reads_the_past(log.blueprint):
        yield from _uses_by_past(study)
    if _reads_listed_batches(study):
        yield OrderUse("the design's batches are taken as they stand", log.batch_numbers())
    if reads_other_rows(log.blueprint) and computes_from_t(graph):
        changes = changes_with_t(graph, np.arange(log.n_rows), log.planned_n)
        if changes.any():
            yield OrderUse("the design uses t", changes.cumsum())
    for rule in graph.rules.values():
        if rule.variable.blocks:
            yield _use_by_blocks(log, rule.variable)
        if rule.variable.cluster and _reads_what_varies_in_a_cluster(study, rule):
            is_later_row = ~was_drawn(log, rule.variable)
            clusters = log.classes(rule.variable.cluster)[0]
            yield OrderUse("the design uses a cluster's first row", is_later_row.astype(np.intp), clusters)


def _uses_by_past(study: Study) -> Iterator[OrderUse]:
    log = study.log
    within_batches = order_read_within_batches(study.graph)
    if within_batches or (log.batch_starts is None and not _waits_for_the_clock(study)):
        names = strata_of_the_past(study.graph)
        strata = log.classes(names)[0] if names else None
        reason = f"the design uses {within_batches or 'earlier rows'}"
        yield OrderUse(reason, np.arange(log.n_rows), strata)
    for rule in study.graph.declared.rules.values():
        if isinstance(rule, LearnerLaw):
            yield _use_by_learning(study, rule)

    read = outcomes_replayed(study.graph)
    for outcome in log.blueprint.outcomes:
        use = _use_by_arrivals(log, outcome) if outcome.name in read else None
        if use is not None:
            yield use


def _use_by_learning(study: Study, rule: LearnerLaw) -> OrderUse:
    def is_changed_by(rows: np.ndarray) -> bool:
        return Trials(study.graph.declared, study.log, rule).learns_in_order()

    reason = "the design uses a learner that learns from a batch's rows in their order"
    return OrderUse(reason, np.arange(study.log.n_rows), is_changed_by=is_changed_by)


def _waits_for_the_clock(study: Study) -> bool:
    """Whether the design learns nothing of a row until after its entry. Tied rows then see the same past."""
    log = study.log
    if log.clock is None:
        return False
    late = set()
    for outcome in log.blueprint.outcomes:
        is_timed = outcome.name in study.graph.outcomes_read and not log.table.find(outcome.name + ROW_SUFFIX)
        known_at = log.arrival_times(outcome) if is_timed else None
        if known_at is not None and not (known_at <= with_slack(log.entry_times())).any():
            late.add(outcome.name)
    return all(summary.outcomes & late for summary in study.graph.declared.summaries)


def _use_by_arrivals(log: Log, outcome: Variable) -> OrderUse | None:
    """Rows are told apart if they see different outcomes, or under `delay=` are seen at different times."""
    visible_from = log.visible_from(outcome)
    if visible_from is None:
        return None
    visible_from = np.clip(visible_from, log.batch_ends(), log.n_rows)
    columns = log.arrival_columns(outcome)
    if columns:
        return cuts_at(log, visible_from, f"the design uses the arrivals in {columns[-1]!r}")
    if "delay" not in outcome.settings:
        return cuts_at(log, visible_from, "the design uses after=")
    seen_later = np.flatnonzero(np.diff(visible_from)) + 1
    return cuts_at(log, np.append(visible_from, seen_later), "the design uses delay=")


def _reads_listed_batches(study: Study) -> bool:
    """Whether it matters that the file alone says which rows share a batch, or which batch came first."""
    log = study.log
    if log.has_ordered_batches or not reads_batches(study.graph):
        return False
    is_by_position = log.ordering.batches is None
    has_unknown_rule = not all(rule.known for rule in study.graph.rules.values())
    return is_by_position or has_unknown_rule or reads_the_past(log.blueprint)


def _use_by_blocks(log: Log, variable: Variable) -> OrderUse:
    """A block's rows may stand in any order, unless its size is hidden. A cluster counts by its first row."""
    groups = quota_groups(log, variable)
    draws_so_far = pd.Series(was_drawn(log, variable)).groupby(groups).cumsum().to_numpy()
    places = draws_so_far[first_rows(log, variable.cluster)] - 1
    spacing = np.gcd.reduce(variable.blocks)  # every block starts at a multiple of it
    return OrderUse("the design uses block=", places // spacing, groups)


def _reads_what_varies_in_a_cluster(study: Study, rule: Rule) -> bool:
    if not rule.known:
        return False
    log = study.log
    variable = rule.variable
    read = [read.name for read in rule.reads if not (read.earlier or read.tie)]
    inputs = []
    for name in [*read, *variable.strata]:
        inputs.append(
            log.assigned(name) if name in study.graph.rules else log.as_compared(name, ()).to_numpy()
        )
    clusters, firsts = log.classes(variable.cluster)
    return len(row_classes([clusters, *inputs], log.n_rows)[1]) > len(firsts)


# The formula and the subset


def uses_by_question(question: Question) -> Iterator[OrderUse]:
    log = question.log
    formula = question.formula
    yield from _uses_by_names(log, formula.sources, "the formula")
    yield from _uses_by_r(log, list(formula.aliases.values()))
    for code in _codes_across_rows(question):
        values_on = functools.partial(_values_of_term, question, code)
        yield _use_by_code(log, values_on, f"the formula's {formula.readable(code)} reads other rows")

    subset = question.subset
    if subset is None:
        return
    yield from _uses_by_names(log, subset.columns, "subset=")
    if subset.text is not None and not subset.is_condition:
        yield from _uses_by_r(log, [subset.text])
    if subset.is_condition and not subset.row_wise:
        yield _use_by_code(log, functools.partial(_rows_of_subset, question), "subset= reads other rows")


def _uses_by_names(log: Log, names: Sequence[str], reader: str) -> Iterator[OrderUse]:
    """`t` and the Batch are read off the rows' places, unless the data has such columns."""
    if "t" in names and log.table.find("t") is None:
        yield every_time(log, f"{reader} uses t")
    batch = log.blueprint.batch
    if batch is not None and batch.name in names and log.ordering.batches is None:
        yield OrderUse(f"{reader} uses {batch.name!r}, which counts the rows", log.batch_numbers())


def _uses_by_r(log: Log, codes: Sequence[str]) -> Iterator[OrderUse]:
    for code in codes:
        if _READS_ORDER_IN_R.search(code):
            yield OrderUse(f"{code} reads other rows", np.arange(log.n_rows), reads_the_file=True)


def _codes_across_rows(question: Question) -> list[str]:
    """The formula's code that may read other rows: a shift, but also a spline, which takes any order."""
    formula = question.formula
    arguments = scored(formula, namespace_for(formula, question.log, question.caller))
    left_side = list(arguments.values()) if arguments else [formula.response]
    return [code for code in left_side + formula.factors if not factors.is_row_wise(code, formula.aliases)]


def _use_by_code(log: Log, values_on: Callable[[Log], np.ndarray], reason: str) -> OrderUse:
    """`values_on` computes it from a log, with the rows on the first axis."""

    def is_changed_by(rows: np.ndarray) -> bool:
        try:
            expected = values_on(log)[rows]
        except DataError:  # the model says what is wrong with it, if anything is
            return False
        try:
            found = values_on(log.reordered(rows))
        except DataError:
            return True
        if found.shape != expected.shape:
            return True
        tolerance = _ROUNDING * np.abs(expected[np.isfinite(expected)]).max(initial=0)
        return not np.allclose(found, expected, rtol=0, atol=tolerance, equal_nan=True)

    return OrderUse(reason, np.arange(log.n_rows), is_changed_by=is_changed_by)


def _values_of_term(question: Question, code: str, log: Log) -> np.ndarray:
    """(rows, profiles, columns)"""
    formula = question.formula
    columns = FormulaColumns(formula, log)
    none_needed = np.zeros(log.n_rows, dtype=bool)
    aliases = [name for name in factors.names_in(code) if name in formula.aliases]
    data = {alias: columns.series(alias, none_needed, code) for alias in aliases}
    namespace = namespace_for(formula, log, question.caller)
    factor = factors.evaluate(formula, code, data, namespace, {}, columns.parts * log.n_rows)
    return factor.values.astype(float).reshape(columns.parts, log.n_rows, -1).swapaxes(0, 1)


def _rows_of_subset(question: Question, log: Log) -> np.ndarray:
    assert question.subset is not None
    return Subset.read(question.subset.text, log.for_parts(), question.caller).rows.astype(float)
