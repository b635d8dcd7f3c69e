"""Finding the rows of a log that the design could not have assigned."""

import contextlib

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.operations import take
from artstat.compiler.rules import Rule
from artstat.data.log import Log, decoded
from artstat.data.restrictions import first_rows, group_name, stray_members
from artstat.engine.laws.base import law_of
from artstat.engine.miscoding import miscoded
from artstat.engine.trace import Trace
from artstat.errors import KEEP_ALL_ROWS, DataError
from artstat.system.cautions import warn

_FEW_STEPS, _ROWS_PER_STEP, _NUMBERS_AT_ONCE = 20, 100, 2**21


def impossible_rows(graph: Graph, log: Log) -> dict[str, np.ndarray]:
    """By variable, the rows that the design could not have assigned. Variables with none are left out."""
    doubtful = [rule for rule in graph.rules.values() if not rule.allows_anything]
    doubtful = [rule for rule in doubtful if not _plainly_possible(graph, log, rule)]
    found = Trace.of(graph, log, doubtful).log_probabilities() if doubtful else {}
    return {name: rows for name, logs in found.items() if len(rows := np.flatnonzero(logs == -np.inf))}


def _plainly_possible(graph: Graph, log: Log, rule: Rule) -> bool:
    """Whether every row's level had a chance, from many rows at once where a walk would be slow."""
    if not rule.known:
        codes = log.assigned(rule.name)
        return bool((codes == codes[first_rows(log, rule.variable.cluster)]).all())
    if not rule.row_by_row or rule.without_noise is None or log.n_rows < _FEW_STEPS:
        return False
    trace, n, most = Trace.of(graph, log, [rule]), log.n_rows, 1 + _NUMBERS_AT_ONCE // rule.size
    has_few_steps = len(trace.setting.schedule.steps) < max(_FEW_STEPS, n / _ROWS_PER_STEP)
    if has_few_steps or not trace.is_known_beforehand:
        return False
    if not all(map(trace.is_exact, trace.plan.summaries)):  # a weight's own last digit may make it zero
        return False
    held = trace.setting.columns[rule.column]
    runs = (np.arange(first, min(first + most, n)) for first in range(0, n, most))
    return all((take(trace.parameters(rows), held[rows]) > 0).all() for rows in runs)


def why_impossible(log: Log, row: int, rule: Rule) -> str:
    cells = decoded(rule.variable, log.assigned(rule.name)[row : row + 1])
    held = " and ".join(f"{column} = {values.tolist()[0]!r}" for column, values in cells.items())
    return f"{log.where(row)} has {held}, but {law_of(rule).impossible(log, row)}"


def refuse_impossible(graph: Graph, log: Log) -> None:
    """Refuse the first row that the design could not have assigned. Warn of a miscoded outcome."""
    impossible, causes = impossible_rows(graph, log), _miscoded_outcomes(graph, log)
    strays = _stray_members(graph, log)
    if impossible:
        name = min(impossible, key=lambda name: impossible[name][0])
        if name in causes:
            raise DataError(causes[name])
        why = why_impossible(log, int(impossible[name][0]), graph.rules[name])
        raise DataError(
            f"This log is impossible under the design: {why}. Check that the design is the one that ran, "
            f"that the rows are in order (see order_by), and that none were removed. "
            f"{strays or KEEP_ALL_ROWS}"
        )
    for cause in filter(None, [*causes.values(), strays]):
        log.notes.append(cause)
        warn(cause)


def _stray_members(graph: Graph, log: Log) -> str:
    for variable in graph.blueprint.assigned:
        rows, advice = stray_members(log, variable)
        if len(rows):
            cluster = group_name(log, variable.cluster, rows[0])
            return f"The cluster {cluster} is in two strata, as {log.where(rows[0])} shows. {advice}."
    return ""


def _miscoded_outcomes(graph: Graph, log: Log) -> dict[str, str]:
    """By variable. Such values needn't make any weights invalid, so they might pass unnoticed."""
    columns = {}
    for column in {column for rule in graph.rules.values() for column in rule.counted}:
        with contextlib.suppress(DataError):  # a test of another variable may not need this column
            columns[column] = log.numbers(column.value)[:, None]
    return {
        name: cause for name, rule in graph.rules.items() if (cause := miscoded(rule, columns, log.where))
    }
