"""Strata, blocks, clusters, windows and nested summaries, against enumeration that shares no code.

Each comparison of a sample has the false-alarm rate in `tests.laws`.
"""

import itertools
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import artstat as art
from artstat.compiler.design import graph_of
from artstat.data.matching import read_log
from artstat.engine.interchangeable import cells_of, unit_starts
from artstat.engine.laws.quota import blocks as permuted_blocks
from artstat.engine.samplers.choice import choose_sampler
from artstat.engine.stretch import Stretch
from artstat.engine.trace import Trace
from tests.engine.samplers.test_against_brute_force import assert_weighted_copies_follow, listed_law, paths_of
from tests.laws import assert_follows, prepared
from tests.restricted_worlds import Variable, World, worlds

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::artstat.ArtWarning")]
seeds = st.integers(0, 10**6)


def simulated(world, seed):
    design, y = art.parse(world.text()), np.array(world.y, dtype=float)
    frame = art.simulate(design, lambda rows, rng: y[rows.t], len(y), covariates=world.covariates(), rng=seed)
    log = {name: tuple(frame[name]) for name in world.names}
    assert world.probability(log) > 0
    return design, log


@settings(max_examples=200)
@given(worlds(), seeds)
def test_listed_and_sampled_copies_follow_the_conditional_law(world, seed):
    design, log = simulated(world, seed)
    law = world.conditional_law(log)
    plan, setting = prepared(design, world.frame(log), ["x"], weighted=True)
    assert listed_law(plan, setting, ["x"]) == pytest.approx(law)
    assert_weighted_copies_follow(law, plan, setting, ["x"], seed)
    if not plan.weighted:
        drawn = choose_sampler(plan, setting, 2000).draw(2000, np.random.default_rng(seed))
        assert_follows(paths_of(drawn, ["x"]), law)


@settings(max_examples=150)
@given(worlds(levels=(3,), most_rows=7, most_variables=1), seeds)
def test_comparing_two_levels_conditions_on_the_third(world, seed):
    design, log = simulated(world, seed)
    third = [value == "c" for value in log["x"]]
    law = world.conditional_law(log, lambda x: [value == "c" for value in x] == third)
    plan, setting = prepared(design, world.frame(log), ["x"], weighted=True, alike=(0, 0, 2))
    assert listed_law(plan, setting, ["x"]) == pytest.approx(law)
    assert_weighted_copies_follow(law, plan, setting, ["x"], seed)


@settings(max_examples=150)
@given(worlds(), seeds, st.booleans())
def test_the_density_and_the_propensities_of_any_log(world, seed, scrambled):
    design, log = simulated(world, seed)
    for variable in world.variables:
        expected = [[*world.shares(variable, t, log).values()] for t in range(len(world.y))]
        found = art.propensities(world.frame(log), design, target=variable.name)
        np.testing.assert_allclose(found, expected, atol=1e-9)
    assert art.audit(world.frame(log), design, n_resamples=99, rng=0).n_impossible == 0
    if scrambled:
        log["x"] = tuple(np.random.default_rng(seed).choice(list(world.variables[0].levels), len(world.y)))
    graph, frame = graph_of(design), world.frame(log)
    if (
        any("propensity" in term for v in world.variables for term in v.terms)
        and 0 in world.variables[0].base
    ):
        return  # after an impossible row, the reference would divide by zero
    if expected := world.probability(log):
        found = Trace.of(graph, read_log(frame, graph.blueprint), graph.rules.values()).log_probabilities()
        assert np.exp(sum(found.values()).sum()) == pytest.approx(expected)
    else:
        with pytest.raises(art.DataError, match=r"impossible under the design: row \d"):
            art.randomization_test("y ~ x", frame, design, method="weighted")


@settings(max_examples=100)
@given(worlds(most_variables=1), seeds)
def test_a_stage_is_drawn_given_the_rows_before_it(world, seed):
    design, log = simulated(world, seed)
    n, (variable,) = len(world.y), world.variables
    start = (world.batch or 0) if variable.quota else 1 + seed % (n - 1)
    law = world.conditional_law(log, lambda x: x[:start] == log["x"][:start])
    plan, setting = prepared(design, world.frame(log), ["x"])
    drawn = Stretch.of(plan, Trace(plan, setting), start, n).draw(2000, np.random.default_rng(seed))
    assert_follows([(log["x"][:start] + x,) for (x,) in paths_of(drawn, ["x"])], law)


@settings(max_examples=200)
@given(worlds(most_variables=1), seeds)
def test_rows_that_a_stage_may_shuffle_are_interchangeable(world, seed):
    """Swapping two of a cell's rows leaves the probability of the log, up to the later one, as it was."""
    design, log = simulated(world, seed)
    plan, setting = prepared(design, world.frame(log), ["x"])
    assume(plan.drawn[0].shuffles)
    starts = unit_starts(read_log(world.frame(log), plan.graph.blueprint), plan.rules)
    cells, law = cells_of(plan, setting, starts), world.conditional_law(log)
    for first, second in itertools.combinations(range(len(cells)), 2):
        if cells[first] == cells[second]:
            chances = Counter()
            for (x,), chance in law.items():
                chances[x[: second + 1]] += chance
            for x, chance in chances.items():
                swapped = (*x[:first], x[second], *x[first + 1 : second], x[first])
                assert chances[swapped] == pytest.approx(chance)


def run_live(world, path, seed):
    """Outcomes come in out of order, and now and then the file is opened afresh."""
    design, units = (
        art.parse(world.text()),
        world.covariates().drop(columns="seen").rename_axis("unit").reset_index(),
    )
    trial, n = art.Experiment(path, design, rng=seed), len(world.y)
    together = any(v.quota and not v.blocks for v in world.variables)
    step = (world.batch or n) if together else 1 + seed % 2
    for start in range(0, n, step):
        trial = art.Experiment(path) if (seed + start) % 3 == 0 else trial
        trial.assign_batch(units.iloc[start : start + step])
        for t in range(min(start + step, n)):
            if world.y[t] is not None and t + world.lags[t] <= start + step:
                trial.record(t, y=world.y[t])
    return trial.data()


@settings(max_examples=80)
@given(worlds().filter(lambda world: len(world.y) == 6), seeds)
def test_a_live_experiment_runs_the_same_law(world, seed):
    with tempfile.TemporaryDirectory() as folder:
        data = run_live(world, Path(folder) / "trial.db", seed)
    lags = tuple((data.seen.fillna(99) - data.index).astype(int))
    ran, log = World(**vars(world) | {"lags": lags}), {name: tuple(data[name]) for name in world.names}
    assert ran.probability(log) > 0
    for variable in world.variables:
        expected = [ran.shares(variable, t, log)[level] for t, level in enumerate(log[variable.name])]
        assert data[f"{variable.name}_propensity"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("blocks", [(), (3,), (2, 4), (2, 2, 3)])
@pytest.mark.parametrize("base", [(1, 1), (1, 2, 4)])
def test_the_compiled_loop_has_the_same_law(monkeypatch, base, blocks):
    monkeypatch.setattr(permuted_blocks, "LARGE_JOB", 0)
    monkeypatch.setattr(permuted_blocks, "order_table", lambda shares, size: None)
    monkeypatch.delattr(permuted_blocks.PermutedBlocks, "_fill_by_shuffling")
    variable = Variable("x", base, ('2 * (site == "n") * is_level({me}, "a")',), True, True, blocks)
    world = World((variable,), (1,) * 6, tuple("snssns"), tuple(range(6)), (1,) * 6)
    design, log = simulated(world, 0)
    plan, setting = prepared(design, world.frame(log), ["x"])
    drawn = choose_sampler(plan, setting, 20_000).draw(20_000, np.random.default_rng(0))
    assert_follows(paths_of(drawn, ["x"]), world.conditional_law(log))
