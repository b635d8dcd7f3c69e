"""What the analysis's own replay makes of a log."""

import numpy as np

import artstat as art
from artstat.compiler.design import graph_of
from artstat.compiler.plan import assignment_plan
from artstat.data.log import read_log
from artstat.engine import conditionals
from artstat.engine.setting import make_setting
from artstat.engine.walk import Walk

THOMPSON = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B", "C"], weights=thompson(y, by=arm))')


def replayed_propensities(data, design):
    graph = graph_of(design)
    log = read_log(data, graph.blueprint)
    assert log.order is None
    plan = assignment_plan(graph).with_parameters(lambda rule: rule.without_noise)
    walk = Walk(plan, make_setting(plan, log))
    found = {name: np.full(log.n_rows, -1.0) for name in graph.rules}
    with np.errstate(all="ignore"):
        for rows in walk:
            for rule in plan.rules:
                if not rule.quota:
                    found[rule.name][rows.index] = np.exp(conditionals.log_probability(rule, rows)[:, 0])
                elif span := walk.quota_span(rows):
                    found[rule.name][span] = conditionals.quota_shares(rule, rows)[
                        0, log.assigned(rule.name)[span]
                    ]
    return found


def assert_replays(trial, data=None):
    stored = trial.data()
    for name, expected in replayed_propensities(stored if data is None else data, trial.design).items():
        assert np.isfinite(expected).any()
        np.testing.assert_allclose(stored[f"{name}_propensity"], expected, rtol=1e-9)
