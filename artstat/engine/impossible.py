"""Finding the rows of a log that the design could not have assigned."""

import contextlib

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.operations import take
from artstat.compiler.rules import Rule
from artstat.data.codes import decoded
from artstat.data.log import Log
from artstat.data.restrictions import first_rows, group_name, stray_members
from artstat.engine.laws.base import law_of
from artstat.engine.miscoding import miscoded
from artstat.engine.trace import Trace
from artstat.errors import KEEP_ALL_ROWS, DataError
from artstat.system.cautions import warn

# A walk's time follows its steps, so it is quick enough if they are few, or long.
_FEW_STEPS = 20
_ROWS_IN_A_LONG_STEP = 100
_NUMBERS_AT_ONCE = 2**21  # levels × rows, which bounds the memory


def refuse_impossible(graph: Graph, log: Log) -> None:
    """Refuse the first row that the design could not have assigned.

    If there is none, warn of a miscoded outcome, and of a cluster that is in two strata.
    """
    impossible = impossible_rows(graph, log)
    miscodings = _miscoded_outcomes(graph, log)
    split_cluster = _cluster_in_two_strata(graph, log)

    if impossible:
        name = min(impossible, key=lambda name: impossible[name][0])
        if name in miscodings:
            raise DataError(miscodings[name])
        why = why_impossible(log, int(impossible[name][0]), graph.rules[name])
        raise DataError(
            f"This log is impossible under the design: {why}. Check that the design is the one that ran, "
            f"that the rows are in order (see order_by), and that none were removed. "
            f"{split_cluster or KEEP_ALL_ROWS}"
        )

    cautions = list(miscodings.values())
    if split_cluster:
        cautions.append(split_cluster)
    for caution in cautions:
        log.notes.append(caution)
        warn(caution)


def impossible_rows(graph: Graph, log: Log) -> dict[str, np.ndarray]:
    """By variable, the rows that the design could not have assigned. Variables with none are left out."""
    doubtful = []
    for rule in graph.rules.values():
        if not rule.allows_anything and not _is_plainly_possible(graph, log, rule):
            doubtful.append(rule)
    if not doubtful:
        return {}

    impossible = {}
    for name, log_probabilities in Trace.of(graph, log, doubtful).log_probabilities().items():
        rows = np.flatnonzero(log_probabilities == -np.inf)
        if len(rows):
            impossible[name] = rows
    return impossible


def _is_plainly_possible(graph: Graph, log: Log, rule: Rule) -> bool:
    """Whether every row's level can be shown to have had a chance, without a slow walk."""
    if not rule.known:  # all that an unknown rule forbids is a cluster with two levels
        codes = log.assigned(rule.name)
        return bool((codes == codes[first_rows(log, rule.variable.cluster)]).all())
    if not rule.row_by_row or rule.without_noise is None or log.n_rows < _FEW_STEPS:
        return False

    trace = Trace.of(graph, log, [rule])
    is_quick_to_walk = len(trace.setting.schedule.steps) < max(_FEW_STEPS, log.n_rows / _ROWS_IN_A_LONG_STEP)
    if is_quick_to_walk or not trace.needs_no_walk:
        return False
    # The last digit of a total may make a weight zero, so the totals must be the very ones of a walk.
    if not all(trace.is_exact(summary) for summary in trace.plan.summaries):
        return False
    return _had_a_chance_throughout(trace, rule)


def _had_a_chance_throughout(trace: Trace, rule: Rule) -> bool:
    n_rows = trace.setting.n_rows
    codes = trace.setting.columns[rule.column]
    rows_at_once = 1 + _NUMBERS_AT_ONCE // rule.size
    for first in range(0, n_rows, rows_at_once):
        rows = np.arange(first, min(first + rows_at_once, n_rows))
        own_probabilities = take(trace.parameters(rows), codes[rows])
        if not (own_probabilities > 0).all():
            return False
    return True


def why_impossible(log: Log, row: int, rule: Rule) -> str:
    """A clause that says what the row has, and why it can't."""
    columns = decoded(rule.variable, log.assigned(rule.name)[row : row + 1])
    held = " and ".join(f"{column} = {values.tolist()[0]!r}" for column, values in columns.items())
    return f"{log.where(row)} has {held}, but {law_of(rule).impossible(log, row)}"


def _cluster_in_two_strata(graph: Graph, log: Log) -> str | None:
    """A message about the first such cluster, if there is one."""
    for variable in graph.blueprint.assigned:
        rows, advice = stray_members(log, variable)
        if len(rows):
            cluster = group_name(log, variable.cluster, rows[0])
            return f"The cluster {cluster} is in two strata, as {log.where(rows[0])} shows. {advice}."
    return None


def _miscoded_outcomes(graph: Graph, log: Log) -> dict[str, str]:
    """By variable, a message about an outcome that its rule counts as successes, and that isn't coded so.

    Such values needn't make any weights invalid, so they might pass unnoticed.
    """
    counted = {column for rule in graph.rules.values() for column in rule.counted}
    columns = {}
    for column in counted:
        with contextlib.suppress(DataError):  # a test of another variable may not need this column
            columns[column] = log.numbers(column.value)[:, None]

    messages = {}
    for name, rule in graph.rules.items():
        message = miscoded(rule, columns, log.where)
        if message is not None:
            messages[name] = message
    return messages
