"""Each level's probability at each row, given the rows before it: in the log, and in its copies."""

from collections.abc import Mapping, Sequence

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, Stage, assignment_plan
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.engine.laws.base import law_of
from artstat.engine.quadrature import SMALLEST
from artstat.engine.setting import Setting, make_setting
from artstat.engine.streams import stream
from artstat.engine.summaries.history import History
from artstat.engine.trace import Trace

NOISE_DRAWS, _DRAWS_FOR_A_COPY = 1000, 50
"""Noise that can't be integrated out is averaged over so many draws, which are always the same."""


@np.errstate(all="ignore")
def level_probabilities(graph: Graph, log: Log, rule: Rule, rows: np.ndarray | None = None) -> np.ndarray:
    """(levels, rows), along the observed history: at all rows, or at these, which are in order."""
    rows = np.arange(log.n_rows) if rows is None else rows
    plan = assignment_plan(graph, [rule]).without_noise()
    setting = make_setting(plan, log)
    if not plan.rules[0].noisy and not (trace := Trace(plan, setting)).may_stray:
        found = trace.parameters(rows)[..., 0]
        if not np.isnan(found).any():
            return found
    found = np.empty((rule.size, log.n_rows))
    # Walking also names the row of any invalid weights.
    for _, law in (trace := Trace(plan, setting, NOISE_DRAWS, stream(0, "chances"))).conditionals():
        found[:, law.index] = law.probabilities.mean(axis=2)
    return found[:, law_of(rule).first_rows(trace.scene, slice(0, log.n_rows))[rows]]


@np.errstate(all="ignore")
def probabilities_given(graph: Graph, log: Log, rule: Rule, readers: Sequence[Rule]) -> np.ndarray:
    """The same, given also the values of these variables, which read it in the same row: Bayes' rule."""
    if not readers:
        return level_probabilities(graph, log, rule)
    plan = Plan(graph, (Stage((rule,), tuple(readers)),)).without_noise()
    found = np.empty((rule.size, log.n_rows))
    for _, law in Trace(plan, make_setting(plan, log)).conditionals():
        found[:, law.index] = law.probabilities[..., 0]
    return found


@np.errstate(all="ignore")
def own_probabilities(
    graph: Graph, setting: Setting, name: str, copies: Mapping[str, np.ndarray], start: History | None = None
) -> np.ndarray:
    """(copies, rows): the probability or density of each row's value of `name`, given that copy's past.

    It is one fixed function of a copy, and never zero. A cluster's rows all have its first one's.
    Rows before the `start` are NaN, and the rest of a cluster that began there has 1.
    """
    plan = assignment_plan(graph, [graph.rules[name]]).without_noise()
    own, noisy = np.full(copies[name].shape, np.nan), plan.rules[0].noisy
    for some in [slice(i, i + 1) for i in range(len(own))] if noisy else [slice(None)]:
        width = _DRAWS_FOR_A_COPY if noisy else len(own)
        trace = Trace(plan, setting, width, stream(0, "chances"), None if start is None else start.copy())
        trace.relevant = False  # a copy of weight zero may have no law
        trace.scene.columns |= {graph.rules[other].column: drawn[some].T for other, drawn in copies.items()}
        for _, law in trace.conditionals():
            found = law.own_probability(copies[name][some, law.index].T)
            own[some, law.index] = found.mean(axis=1) if noisy else found.T
    if (rule := law_of(plan.rules[0])).firsts is not None:
        begun = 0 if start is None else max(start.row, 0)
        firsts = rule.first_rows(trace.scene, slice(begun, setting.n_rows))
        own[:, begun:] = np.where(firsts < begun, 1.0, own[:, firsts])
    return np.maximum(own, SMALLEST)
