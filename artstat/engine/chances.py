"""Each level's probability at each row, given the rows before it: in the log, and in its copies."""

from collections.abc import Mapping, Sequence

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, Stage, assignment_plan
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.engine.evaluate import Scene
from artstat.engine.laws.base import law_of
from artstat.engine.quadrature import SMALLEST
from artstat.engine.setting import Setting, make_setting
from artstat.engine.streams import stream
from artstat.engine.summaries.history import History
from artstat.engine.trace import Trace

NOISE_DRAWS = 1000
"""Noise that can't be integrated out is averaged over so many draws, which are always the same."""
_NOISE_DRAWS_FOR_A_COPY = 50
"""A copy gets fewer, since each copy needs a walk of its own."""


@np.errstate(all="ignore")
def level_probabilities(graph: Graph, log: Log, rule: Rule, rows: np.ndarray | None = None) -> np.ndarray:
    """Probabilities (levels, rows) along the observed history, at all rows or at these sorted ones."""
    if rows is None:
        rows = np.arange(log.n_rows)
    plan = assignment_plan(graph, [rule]).without_noise()
    setting = make_setting(plan, log)

    if not plan.rules[0].noisy:
        trace = Trace(plan, setting)
        if not trace.may_differ_from_walk:
            probabilities = trace.parameters(rows)[..., 0]
            if not np.isnan(probabilities).any():
                return probabilities

    # A walk averages over the noise, and names the row of any invalid weights.
    trace = Trace(plan, setting, NOISE_DRAWS, stream(0, "chances"))
    probabilities = np.empty((rule.size, log.n_rows))
    for _, distribution in trace.conditionals():
        probabilities[:, distribution.index] = distribution.probabilities.mean(axis=2)
    first_of_cluster = law_of(rule).first_rows(trace.scene, slice(0, log.n_rows))
    return probabilities[:, first_of_cluster[rows]]


@np.errstate(all="ignore")
def probabilities_given(graph: Graph, log: Log, rule: Rule, readers: Sequence[Rule]) -> np.ndarray:
    """`level_probabilities` by Bayes' rule, given also the variables that read the rule's in the same row."""
    if not readers:
        return level_probabilities(graph, log, rule)
    stage = Stage(drawn=(rule,), evidence=tuple(readers))
    plan = Plan(graph, (stage,)).without_noise()
    probabilities = np.empty((rule.size, log.n_rows))
    for _, distribution in Trace(plan, make_setting(plan, log)).conditionals():
        probabilities[:, distribution.index] = distribution.probabilities[..., 0]
    return probabilities


@np.errstate(all="ignore")
def own_probabilities(
    graph: Graph, setting: Setting, name: str, copies: Mapping[str, np.ndarray], start: History | None = None
) -> np.ndarray:
    """The probability or density of each row's value of `name`, given that copy's past: (copies, rows).

    It is one fixed function of a copy, and never zero. A cluster's rows all have its first one's.
    Rows before the `start` are NaN, and the rest of a cluster that began there has 1.
    """
    plan = assignment_plan(graph, [graph.rules[name]]).without_noise()
    law = law_of(plan.rules[0])
    values = copies[name]
    own = np.full(values.shape, np.nan)

    if law.noisy and not plan.runs_learner:  # a learner gets here only if its weights are free of its seed
        for copy in range(len(values)):
            alone = {variable: drawn[copy : copy + 1] for variable, drawn in copies.items()}
            trace = _trace_along(plan, setting, alone, _NOISE_DRAWS_FOR_A_COPY, start)
            for _, distribution in trace.conditionals():
                by_draw = distribution.own_probability(alone[name][:, distribution.index].T)
                own[copy, distribution.index] = by_draw.mean(axis=1)
    else:
        trace = _trace_along(plan, setting, copies, len(values), start)
        for _, distribution in trace.conditionals():
            own[:, distribution.index] = distribution.own_probability(values[:, distribution.index].T).T

    if law.firsts is not None:
        first_row = 0 if start is None else max(start.row, 0)
        scene = Scene(setting.columns, numbers=setting.numbers)
        first_of_cluster = law.first_rows(scene, slice(first_row, setting.n_rows))
        own[:, first_row:] = np.where(first_of_cluster < first_row, 1.0, own[:, first_of_cluster])
    return np.maximum(own, SMALLEST)


def _trace_along(
    plan: Plan, setting: Setting, copies: Mapping[str, np.ndarray], width: int, start: History | None
) -> Trace:
    """A trace with these copies in place of the observed assignment. It has `width` draws of any noise."""
    history = None if start is None else start.copy()
    trace = Trace(plan, setting, width, stream(0, "chances"), history)
    trace.relevant = False  # a copy of weight zero may have no law
    for name, drawn in copies.items():
        trace.scene.columns[plan.graph.rules[name].column] = drawn.T
    return trace
