"""On random small designs, the copies follow the true law of X given Z and Y."""

import itertools
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import assume, event, given, settings
from hypothesis import strategies as st

import artstat as art
from artstat.compiler.assumptions import assumption1_chain
from artstat.compiler.design import graph_of
from artstat.data.matching import read_log
from artstat.engine.loop.parts import LoopParts
from artstat.engine.samplers.choice import choose_sampler
from artstat.engine.samplers.paths import enumerate_paths
from artstat.engine.samplers.plain import replay
from artstat.engine.samplers.row_loop import RowLoopSampler
from artstat.engine.trace import Trace
from tests.brute_force import LEVELS, worlds
from tests.laws import FALSE_ALARM, assert_follows, prepared

pytestmark = pytest.mark.slow

seeds = st.integers(0, 10**6)


def paths_of(draws, targets):
    columns = [
        [tuple(LEVELS[code] for code in row) for row in draws.values[name].tolist()] for name in targets
    ]
    return list(zip(*columns, strict=True))


def chosen_targets(world, joint):
    small = len(world.y) * np.log2([len(v.base) for v in world.variables if v.name != "w"]).sum() <= 8
    return ["x", "z"] if joint and "z" in world.names and small else ["x"]


def listed_law(plan, setting, targets):
    listed = enumerate_paths(plan, setting, 10_000)
    weights = np.exp(listed.log_weights)
    assert len(set(paths_of(listed, targets))) == len(weights)
    return dict(zip(paths_of(listed, targets), weights / weights.sum(), strict=True))


@settings(max_examples=250)
@given(worlds(), seeds, st.booleans())
def test_copies_follow_the_conditional_law(world, seed, joint):
    design, log, targets = art.parse(world.text()), world.some_log(seed), chosen_targets(world, joint)
    assume(assumption1_chain(graph_of(design), targets) is None)
    plan, setting = prepared(design, world.frame(log), targets)
    event(f"Bayes: {any(stage.evidence for stage in plan.stages)}")
    law = world.conditional_law(targets, log)
    assert listed_law(plan, setting, targets) == pytest.approx(law)
    rng = np.random.default_rng(seed)
    assert_follows(paths_of(replay(plan, setting, 2000, rng), targets), law)
    assert_follows(paths_of(choose_sampler(plan, setting, 2000).draw(2000, rng), targets), law)


@settings(max_examples=80)
@given(worlds(), seeds)
def test_the_compiled_loop_draws_whole_logs_from_their_law(world, seed):
    assume(len(world.y) * np.log2([len(v.base) for v in world.variables]).sum() <= 9)
    log = world.some_log(seed)
    plan, setting = prepared(art.parse(world.text()), world.frame(log), world.names)
    assume(LoopParts.of(plan) is not None)
    drawn = RowLoopSampler.of(plan, setting).draw(5003, np.random.default_rng(seed))
    assert_follows(paths_of(drawn, world.names), world.conditional_law(world.names, log))


def assert_weighted_copies_follow(law, plan, setting, targets, seed):
    """Weights are at most 1, so Bernstein's inequality bounds each path's mean weight."""
    copies = 4000
    draws = replay(plan, setting, copies, np.random.default_rng(seed))
    if draws.log_weights is None:
        return assert_follows(paths_of(draws, targets), law)
    weights, mass = np.exp(draws.log_weights), defaultdict(float)
    for path, weight in zip(paths_of(draws, targets), weights, strict=True):
        mass[path] += weight
    assert {path for path, weight in mass.items() if weight > 0} <= set(law)
    effective = weights.sum() / max(weights.max(), 1e-300)
    bound = np.log(2 * len(law) / FALSE_ALARM)
    for path, chance in law.items():
        allowed = np.sqrt(2 * chance * bound / effective) + bound / effective
        assert abs(mass[path] / weights.sum() - chance) <= allowed


@settings(max_examples=150)
@given(worlds(), seeds, st.booleans())
def test_weighting_gives_the_conditional_law_whether_or_not_assumption_1_holds(world, seed, joint):
    log, targets = world.some_log(seed), chosen_targets(world, joint)
    plan, setting = prepared(art.parse(world.text()), world.frame(log), targets, weighted=True)
    event(f"weighted: {plan.weighted}")
    law = world.conditional_law(targets, log)
    assert listed_law(plan, setting, targets) == pytest.approx(law)
    assert_weighted_copies_follow(law, plan, setting, targets, seed)


@settings(max_examples=100)
@given(worlds(most_variables=2, levels=(3,)), seeds)
def test_comparing_two_levels_conditions_on_the_third(world, seed):
    log = world.some_log(seed)
    plan, setting = prepared(art.parse(world.text()), world.frame(log), ["x"], weighted=True, alike=(0, 0, 2))
    third = [value == "c" for value in log["x"]]
    law = world.conditional_law(["x"], log, lambda other: [value == "c" for value in other["x"]] == third)
    assert listed_law(plan, setting, ["x"]) == pytest.approx(law)
    assert_weighted_copies_follow(law, plan, setting, ["x"], seed)


@settings(max_examples=100)
@given(worlds(), seeds, seeds)
def test_density_of_any_log_and_refusal_of_impossible_ones(world, seed, other_seed):
    design, log, rng = art.parse(world.text()), world.some_log(seed), np.random.default_rng(other_seed)
    if other_seed % 2:
        log["x"] = tuple(rng.choice(list(world.variables[world.names.index("x")].levels), len(world.y)))
    graph, frame, expected = graph_of(design), world.frame(log), world.probability(log)
    found = Trace.of(graph, read_log(frame, graph.blueprint), graph.rules.values()).log_probabilities()
    assert np.exp(sum(found.values()).sum()) == pytest.approx(expected)
    if expected == 0:
        with pytest.raises(art.DataError, match=r"impossible under the design: row \d"):
            art.randomization_test("y ~ x", frame, design, method="weighted")


@settings(max_examples=40)
@given(
    worlds(most_variables=2, levels=(2,)),
    seeds,
    st.sampled_from(["f", "max_mean", "mean_difference", "max_z"]),
)
def test_p_is_at_most_alpha_with_probability_at_most_alpha(world, seed, statistic):
    design, log = art.parse(world.text()), world.some_log(seed)
    options = {"statistic": statistic, "method": "natural" if design.check().assumption1["x"] else "weighted"}
    options["alternative"] = "greater"
    law = world.conditional_law(["x"], log)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("artstat.inference.randomization.warn", lambda message: None)
        results = [
            art.randomization_test("y ~ x", world.frame(log | {"x": x}), design, **options) for (x,) in law
        ]
    pvalues, chances = np.array([result.pvalue for result in results]), np.array(list(law.values()))
    assert all(result.exact for result in results)
    for alpha in pvalues:  # with equality, as ties count in full
        assert chances[pvalues <= alpha + 1e-12].sum() == pytest.approx(alpha)


def z_adapts_to_earlier_x(world):
    """Assumption 1 by its definition: P(Z_t | earlier X, earlier Z) must not depend on earlier X."""
    logs, others = list(world.logs(world.names, {})), [name for name in world.names if name != "x"]
    for t in range(1, len(world.y)):
        laws = defaultdict(lambda: defaultdict(lambda: defaultdict(float)))
        for log, probability in logs:
            earlier_z, this_z = (tuple(log[name][rows] for name in others) for rows in (slice(t), t))
            laws[earlier_z][log["x"][:t]][this_z] += probability
        for by_earlier_x in laws.values():
            shares = [{z: p / sum(law.values()) for z, p in law.items()} for law in by_earlier_x.values()]
            if any(a != pytest.approx(b) for a, b in itertools.pairwise(shares)):
                return True
    return False


def test_the_checker_never_passes_a_design_that_breaks_assumption_1():
    broken = []

    @settings(max_examples=200)
    @given(worlds(most_rows=3, levels=(2,)))
    def check(world):
        assume(len(world.names) > 1)
        if z_adapts_to_earlier_x(world):
            broken.append(world)
            assert not art.parse(world.text()).check().assumption1["x"]

    check()
    assert len(broken) > 10


@given(worlds())
def test_print_then_parse_is_the_identity(world):
    design = art.parse(world.text())
    again = art.parse(str(design))
    assert (again, str(again), again.fingerprint) == (design, str(design), design.fingerprint)
