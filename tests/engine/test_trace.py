"""Running totals give each row the law that walking does, and a replay can start at any row."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import artstat as art
from artstat.compiler.design import graph_of
from artstat.data.matching import read_log
from artstat.engine import trace as tracing
from artstat.engine.samplers.plain import replay
from artstat.testing import designs, logs
from tests.brute_force import worlds
from tests.laws import assert_follows, prepared


def assert_as_walked(design, frame):
    graph = graph_of(design)
    log = read_log(frame, graph.blueprint)
    for rule in graph.rules.values():
        if rule.row_by_row and not rule.noisy:
            traced = tracing.RowLaws.of(graph, log, rule)
            own = traced.parameters[log.assigned(rule.name)[traced.rows], range(len(traced.rows)), 0]
            walked = np.exp(tracing.Trace.of(graph, log, [rule]).log_probabilities()[rule.name])
            assert own == pytest.approx(walked[traced.rows], abs=1e-7)


@pytest.mark.slow
@settings(max_examples=60)
@given(st.data())
def test_random_designs(data):
    design = data.draw(designs())
    assert_as_walked(design, data.draw(logs(design)))


@pytest.mark.slow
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


@settings(max_examples=40)
@given(worlds(), st.integers(0, 2**32), st.data())
def test_a_replay_from_any_row_follows_the_law_given_the_rows_before(world, seed, data):
    design, log = art.parse(world.text()), world.some_log(seed)
    assume(design.check().assumption1["x"])
    plan, setting = prepared(design, world.frame(log), ["x"])
    row = data.draw(st.integers(0, len(world.y) - 1))
    start, rng = tracing.Trace(plan, setting).history_at(row), np.random.default_rng(seed)
    if any(first < row < stop for first, (stop, _) in setting.schedule.spans.items()):
        with pytest.raises(art.DesignError, match="drawn together"):
            replay(plan, setting, 1, rng, start)
        return
    law = {x: p for (x,), p in world.conditional_law(["x"], log).items() if x[:row] == tuple(log["x"][:row])}
    choices = plan.drawn[0].variable.choices
    for _ in range(2):  # the state is not used up
        copies = replay(plan, setting, 2000, rng, start).values["x"].tolist()
        paths = [tuple(choices[code] for code in copy) for copy in copies]
        assert_follows(paths, {x: p / sum(law.values()) for x, p in law.items()})


def test_a_long_log_is_totalled_in_runs(monkeypatch):
    monkeypatch.setattr("artstat.engine.summaries.visible._ROWS_AT_ONCE", 1)
    design = art.parse(
        "y ~ Outcome()\nwave ~ Batch(size=100)\nx ~ Categorical([0, 1], 1 + past.sum(y, by=x))"
    )
    assert_as_walked(design, art.simulate(design, lambda rows, rng: rng.random(len(rows)), 7000, rng=0))


@pytest.mark.parametrize(
    "reached", ["{} >= 1", "floor({})", "{} // 1", "maximum({} - 0.9999999999999999, 0)"]
)
@pytest.mark.parametrize(("within", "size"), [(", within=site", 1), ("", 5)])
def test_propensities_cross_a_threshold_when_the_assignments_do(reached, within, size):
    """Ten tenths, added one by one, are less than 1. In any better way of adding they are not."""
    weights = f"where({reached.format(f'past.sum(y{within})')}, [1, 0], [0, 1])"
    design = art.parse(
        f"y ~ Outcome()\nwave ~ Batch(size={size})\nsite ~ Covariate()\nx ~ Categorical([0, 1], {weights})"
    )
    log = art.simulate(design, lambda rows, rng: [0.1] * len(rows), 30, covariates={"site": ["a"] * 30})
    assert list(log.x) == [1] * (10 + size) + [0] * (20 - size)
    assert list(art.propensities(log, design)[1]) == list(log.x)
