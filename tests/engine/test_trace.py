"""Running totals give each row the law that walking through the log does."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import artstat as art
from artstat.compiler.design import graph_of
from artstat.data.log import read_log
from artstat.engine import trace as tracing
from artstat.engine.density import row_log_probabilities
from artstat.testing import designs, logs


def assert_as_walked(design, frame):
    graph = graph_of(design)
    log = read_log(frame, graph.blueprint)
    for rule in graph.rules.values():
        if rule.size and not rule.quota and not any(node.noise for node in rule.parameters):
            traced = tracing.trace(graph, log, rule)
            own = traced.parameters[log.assigned(rule.name)[traced.rows], range(len(traced.rows)), 0]
            walked = np.exp(row_log_probabilities(graph, log, [rule])[rule.name])
            assert own == pytest.approx(walked[traced.rows], abs=1e-7)


@settings(max_examples=60)
@given(st.data())
def test_random_designs(data):
    design = data.draw(designs())
    assert_as_walked(design, data.draw(logs(design)))


@pytest.mark.parametrize("most_rows", [1000, 17])
@pytest.mark.parametrize("timing", ["y ~ Outcome()", "y ~ Outcome(delay=3)\nwave ~ Batch(size=7)"])
@pytest.mark.parametrize(
    "assigned",
    [
        "Categorical([1, 2, 3], softmax(past.mean(y, by=x, within=site) + past.std(y, by=x)))",
        "Categorical([1, 2, 3], exp(past.last(y, by=x, within=site) + past.last(y) * [1, 0, t / 50]))",
        "Categorical([1, 2, 3], minimization(x, [site]))",
        'Categorical([1, 2, 3], linear_thompson("y ~ x", x))',
        "Paired([1, 2], each=thompson(y, x) + past.last(y, by=x))",
    ],
)
def test_each_kind_of_summary(assigned, timing, most_rows, monkeypatch):
    monkeypatch.setattr(tracing, "_MOST_ROWS", most_rows)
    design = art.parse(f"{timing}\nsite ~ Covariate()\nx ~ {assigned}")

    def response(rows, rng):
        return rng.choice([0, 1, np.nan], len(rows))

    sites = {"site": np.random.default_rng(0).choice(list("nsw"), 60)}
    assert_as_walked(design, art.simulate(design, response, 60, covariates=sites, rng=0))
