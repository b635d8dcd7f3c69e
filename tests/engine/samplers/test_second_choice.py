"""Top-two by draws in the row loop. tests/laws.py has the false alarms."""

import numpy as np
import pytest

from artstat.compiler.top_two import draw_top_two
from artstat.engine.samplers.choice import cheapest_forms, choose_sampler, every_sampler
from artstat.engine.samplers.paths import enumerate_paths
from artstat.engine.samplers.plain import replay
from artstat.engine.samplers.row_loop import RowLoopSampler
from tests.engine.samplers.test_shortcuts import design_of, log_of, successes
from tests.laws import assert_follows, assert_same_law, prepared

TOP_TWO = "top_two_thompson(y, by=arm)"
NORMAL = 'top_two_thompson(y, by=arm, family="normal", sigma=0.2, beta=0.3, floor=0.1)'


def draws_top_two(sampler):
    return isinstance(sampler, RowLoopSampler) and bool(sampler.loop.parts.top_twos)


@pytest.mark.parametrize(
    "y",
    [[0.1, -0.3, 0.4, 0], [2, 0.8, -1, 0], [5, 1, -1, 0]],
    ids=["redraws serve", "some lanes integrate", "one level dominates"],
)
def test_against_a_list_of_every_assignment(y):
    plan, setting = prepared(design_of(NORMAL, arms=4), log_of(y), ["arm"])
    listed = enumerate_paths(plan, setting, 1000)
    law = dict(zip(map(tuple, listed.values["arm"].tolist()), np.exp(listed.log_weights), strict=True))
    sampler = choose_sampler(plan, setting, 50_000)
    assert draws_top_two(sampler)
    drawn = sampler.draw(50_000, np.random.default_rng(0)).values["arm"]
    assert_follows(list(map(tuple, drawn.tolist())), law)


def test_many_betas_against_the_plain_sampler():
    design = design_of("top_two_thompson(y, by=arm, beta=0.2, prior=[0.05, 2])", arms=12)
    plan, setting = prepared(design, log_of(successes(20)), ["arm"])
    sampler = choose_sampler(plan, setting, 2000)
    assert draws_top_two(sampler)
    drawn = sampler.draw(2000, np.random.default_rng(0)).values["arm"]
    plain = replay(cheapest_forms(plan, setting), setting, 2000, np.random.default_rng(1)).values["arm"]
    assert_same_law((np.diff(drawn) == 0).sum(axis=1), (np.diff(plain) == 0).sum(axis=1))
    assert_same_law((drawn == drawn[:, -1:]).sum(axis=1), (plain == plain[:, -1:]).sum(axis=1))


@pytest.mark.parametrize(
    ("weights", "is_drawn"),
    [
        (TOP_TWO, True),
        (f"where(t < 3, 1, 0.5 * {TOP_TWO} + 0.1)", True),
        (f"{TOP_TWO} ** 2", False),
        (f"[1, 2, 3] * {TOP_TWO}", False),
        ("top_two_thompson(y, by=arm, beta=1 / (1 + t))", False),
        ("top_two_thompson(y, by=arm, among={0: 0})", False),
        ("prob_best(Beta(1 + past.sum(y, by=arm), 1)) * (0.5 + past.count(by=arm))", False),
    ],
)
def test_which_weights_are_drawn(weights, is_drawn):
    plan, _ = prepared(design_of(weights), log_of(successes(9)), ["arm"])
    (lowered,) = plan.roots
    assert (draw_top_two(lowered) is not lowered) == is_drawn


def test_a_recursion_or_a_batch_keeps_its_chances():
    for head, arms in [("y ~ Outcome()", 3), ("y ~ Outcome()\nwave ~ Batch(size=4)", 12)]:
        plan, setting = prepared(design_of(TOP_TWO, head, arms), log_of(successes(40)), ["arm"])
        assert not draws_top_two(choose_sampler(plan, setting, 999))


def test_the_quadrature_is_still_there_for_recorded_looks_and_old_checkpoints():
    plan, setting = prepared(design_of(NORMAL, arms=4), log_of(successes(40)), ["arm"])
    quickest, *others = every_sampler(plan, setting, 999, lambda: None, 1, 40, has_all_forms=True)
    assert draws_top_two(quickest)
    assert any(isinstance(other, RowLoopSampler) and other.loop.parts.quadratures for other in others)
    assert not draws_top_two(choose_sampler(plan, setting, 999, has_all_forms=False))
