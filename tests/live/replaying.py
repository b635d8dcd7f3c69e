"""What the analysis's own replay makes of a log."""

import numpy as np

import artstat as art
from artstat.compiler.design import graph_of
from artstat.data.matching import read_log
from artstat.engine.trace import Trace

THOMPSON = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B", "C"], weights=thompson(y, by=arm))')


def replayed_propensities(data, design):
    graph = graph_of(design)
    log = read_log(data, graph.blueprint)
    assert log.order is None
    found = {name: np.full(log.n_rows, -1.0) for name in graph.rules}
    with np.errstate(all="ignore"):
        for stage, law in Trace.of(graph, log, graph.rules.values()).conditionals():
            (rule,) = stage.drawn
            held = log.assigned(rule.name)[law.index]
            own = law.shares[0, held] if rule.joint else np.exp(law.log_probability(held[:, None])[:, 0])
            found[rule.name][law.index] = own
    return found


def assert_replays(trial, data=None):
    stored = trial.data()
    for name, expected in replayed_propensities(stored if data is None else data, trial.design).items():
        assert np.isfinite(expected).any()
        np.testing.assert_allclose(stored[f"{name}_propensity"], expected, rtol=1e-9)
