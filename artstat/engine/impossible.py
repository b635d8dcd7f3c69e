"""Finding the rows of a log that the design could not have assigned."""

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.operations import take
from artstat.compiler.rules import Rule
from artstat.data.codes import decoded
from artstat.data.log import Log
from artstat.data.restrictions import first_rows
from artstat.engine.laws.base import law_of
from artstat.engine.trace import Trace

# A walk's time follows its steps, so it is quick enough if they are few, or long.
_FEW_STEPS = 20
_ROWS_IN_A_LONG_STEP = 100
_NUMBERS_AT_ONCE = 2**21  # levels × rows, which bounds the memory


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
    if rule.firsts is not None and not rule.known:  # all that it forbids is a cluster with two levels
        codes = log.assigned(rule.name)
        return bool((codes == codes[first_rows(log, rule.variable.cluster)]).all())
    if not rule.row_by_row or rule.without_noise is None or log.n_rows < _FEW_STEPS:
        return False

    trace = Trace.of(graph, log, [rule])
    is_quick_to_walk = len(trace.setting.schedule.steps) < max(_FEW_STEPS, log.n_rows / _ROWS_IN_A_LONG_STEP)
    if is_quick_to_walk or not trace.needs_no_walk:
        return False
    # The last digit of a total may make a weight zero, so the totals must be the very ones of a walk.
    # Summaries from the row loop are those that the copies have.
    if not trace.follows_by_loop and not all(map(trace.has_exact_totals, trace.plan.summaries)):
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
