"""The loop's chances of being best: by shortcut and by quadrature. tests/laws.py has the false alarms."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import artstat as art
from artstat.engine.loop.parts import LoopParts
from artstat.engine.quadrature import long_steps, prob_best, prob_best_among
from artstat.engine.quadrature.few_normals import write_few_normals
from artstat.engine.quadrature.recursion import Overlaps, first_overlaps
from artstat.engine.samplers.choice import cheapest_forms, choose_sampler
from artstat.engine.samplers.paths import enumerate_paths
from artstat.engine.samplers.plain import replay
from artstat.engine.samplers.row_loop import RowLoopSampler
from artstat.native.levels import ByLevel, ScratchTable, SomeLanes
from artstat.native.program import LANES, Program
from tests.engine import exact_chances
from tests.laws import assert_follows, assert_same_law, prepared

BY_HAND = "prob_best(Beta([2, 1, 0.5] + past.sum(y, by=arm), 1 + past.sum(1 - y, by=arm)))"
FLAT = BY_HAND.replace("[2, 1, 0.5]", "1")


def design_of(weights, head="y ~ Outcome()", arms=3):
    return art.parse(f"site ~ Covariate()\n{head}\narm ~ Categorical({[*range(arms)]}, weights={weights})")


def log_of(y):
    return pd.DataFrame({"y": y, "site": np.arange(len(y)) % 3 // 2, "arm": 0})


def successes(n):
    """A tenth are missing."""
    rng = np.random.default_rng(0)
    return np.where(rng.random(n) < 0.1, np.nan, rng.random(n) < 0.4)


def drawn_in_loop(plan, setting, copies):
    return RowLoopSampler.of(plan, setting).draw(copies, np.random.default_rng(1)).values["arm"]


@pytest.mark.parametrize(
    ("a", "b"),
    [([1, 1, 1], [1, 1, 1]), ([0.001, 2, 5], [0.001, 0.1, 900]), ([300, 1, 2, 0.5], [700, 1, 5, 0.5])],
)
def test_the_first_overlaps(a, b):
    a, b = np.array(a, float), np.array(b, float)
    overlaps = first_overlaps(a, b)
    alone = overlaps[2 ** np.arange(len(a))]
    assert alone.sum() == pytest.approx(1, abs=1e-14)
    if a.min() > 0.1:  # the range of `of_beta`
        assert alone == pytest.approx(exact_chances.of_beta(a, b), abs=1e-11)
    of_all = special.betaln(a.sum(), b.sum()) - special.betaln(a, b).sum()
    assert np.log(overlaps[-1]) == pytest.approx(of_all, abs=1e-11)


def test_the_first_overlaps_at_the_largest_shapes():
    assert first_overlaps(np.full(2, 1e6), np.full(2, 1e6))[1:3] == pytest.approx(0.5, abs=1e-14)


@pytest.mark.parametrize(("arms", "prior"), [(2, 0.001), (3, 1), (6, 0.5)])
def test_errors_do_not_grow_as_levels_part_and_meet_again(arms, prior):
    program = Program()
    table, shapes, levels, y = map(program.array, ["table", "shapes", "levels", "y"])
    with program.loop(0, program.integer("n")) as row:
        a = [shapes.load(arm) for arm in range(arms)]
        b = [shapes.load(arms + arm) for arm in range(arms)]
        has_moved = [levels.load(row) == arm for arm in range(arms)]
        Overlaps(SomeLanes(table), arms).move(a, b, has_moved, y[row] == 1)
        for arm in range(arms):
            shapes.store(arm, a[arm] + has_moved[arm] * y[row])
            shapes.store(arms + arm, b[arm] + has_moved[arm] * (1 - y[row]))

    rng = np.random.default_rng(0)
    n = 20_000
    y = 1.0 * (rng.random(n) < 0.5)
    levels = 1.0 * rng.integers(arms, size=(n, LANES))
    levels[:300] = y[:300, None]  # two levels get only failures and only successes, and then the reverse
    levels[300:600] = 1 - y[300:600, None]
    shapes = np.full((2 * arms, LANES), float(prior))
    table = np.tile(first_overlaps(shapes[:arms, 0], shapes[arms:, 0])[:, None], LANES)
    program.kernel()(table=table, shapes=shapes, levels=levels, y=y, n=n)

    found = table[2 ** np.arange(arms), 0]
    a, b = shapes[:arms, 0], shapes[arms:, 0]
    assert found == pytest.approx(exact_chances.of_beta(a, b), abs=1e-10)
    assert found == pytest.approx(first_overlaps(a, b)[2 ** np.arange(arms)], abs=1e-12)


@pytest.mark.parametrize("open_levels", [(1,), (0, 2), (0, 1, 2)])
def test_few_normals(open_levels):
    program = Program()
    given, found = map(program.array, ["given", "found"])
    scratch = ScratchTable(program, program.array("scratch"))
    mu, sigma = (ByLevel(scratch, 3, (given + first * LANES).load) for first in (0, 3))
    chances = write_few_normals(scratch, mu, sigma, 3, open_levels)
    for level in range(3):
        found.store(level, chances.at(level))
    kernel = program.kernel()

    rng = np.random.default_rng(0)
    levels = list(open_levels)
    found = np.empty((3, LANES))
    for spread in (0, 0.3, 1, 6):
        mu = rng.normal(size=(3, LANES)).round()  # so that many are equal
        mu[:, ::2] = rng.normal(size=(3, LANES // 2))
        sigma = 10 ** rng.uniform(-spread, spread, (3, LANES))
        sigma[levels[0], -1] = -1
        kernel(given=np.vstack([mu, sigma]), found=found, scratch=np.zeros((scratch.rows, LANES)))
        assert np.isnan(found[levels, -1]).all()
        for lane in range(LANES - 1):
            expected = np.zeros(3)
            expected[levels] = exact_chances.of_normal(mu[levels, lane], sigma[levels, lane])
            assert found[:, lane] == pytest.approx(expected, abs=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weights", "n"),
    [
        ("thompson(y, by=arm, prior=[0.5, 2], floor=0.1, among={2: t >= 2})", 5),
        ("thompson(y, by=arm, drop_below=0.1)", 6),  # some chances are just 1/10
        ('top_two_thompson(y, by=arm, family="normal", sigma=0.5, among={0: t != 3}, within=site)', 5),
    ],
)
def test_against_a_list_of_every_assignment(weights, n):
    plan, setting = prepared(design_of(weights), log_of([1, 0, 1, 1, 0, 1][:n]), ["arm"])
    listed = enumerate_paths(plan, setting, 1000)
    law = dict(zip(map(tuple, listed.values["arm"].tolist()), np.exp(listed.log_weights), strict=True))
    sampler = choose_sampler(plan, setting, 100_000)
    assert isinstance(sampler, RowLoopSampler)
    assert bool(sampler.loop.parts.shortcuts) == ("within" not in weights)
    drawn = sampler.draw(100_000, np.random.default_rng(0)).values["arm"]
    assert_follows(list(map(tuple, drawn.tolist())), law)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("weights", "head"),
    [
        ("thompson(y, by=arm, drop_below=0.1, within=site)", "y ~ Outcome(delay=3)"),
        ('thompson(y, by=arm, family="normal", sigma=0.1, power=0.1)', None),
        # One level dominates, so that the others' chances are the quadrature's least.
        (
            BY_HAND.replace("[2, 1, 0.5]", "[300, 1, 2]").replace(" 1 + ", " [1, 30, 40] + ") + " ** 0.05",
            None,
        ),
        (
            f"1 + 9 * ({FLAT} * 10 > t % 2) + 9 * ({FLAT} <= 0.3) + 9 * ({FLAT} >= 0.6)",
            "y ~ Outcome()\nwave ~ Batch(size=2)",
        ),
    ],
)
def test_a_shortcut_draws_the_very_copies_that_the_quadrature_does(weights, head):
    y = successes(60)
    y[:6] = [1, 0, 1, 1, 0, 1]
    y[50] = 0.5  # from here on, the recursion is lost
    plan, setting = prepared(design_of(weights, head or "y ~ Outcome()"), log_of(y), ["arm"])
    assert LoopParts.of(plan.with_shortcuts).shortcuts
    assert not LoopParts.of(plan).shortcuts
    assert (drawn_in_loop(plan.with_shortcuts, setting, 500) == drawn_in_loop(plan, setting, 500)).all()


@pytest.mark.parametrize(
    ("weights", "arms", "y"),
    [
        ("thompson(y, by=arm, drop_below=0.05, prior=[0.3, 2.1])", 4, successes(90)),
        ("thompson(y, by=arm, power=0.5, among={1: 0})", 3, [*successes(50), 0.5, *successes(39)]),
        ("thompson(y, by=arm, power=0.5, among={1: 0})", 3, [0] * 900 + [1] * 1800),
    ],
    ids=["dropping", "a share", "far apart"],
)
def test_moves_by_step_draw_the_very_copies_that_the_quadrature_does(weights, arms, y):
    design = design_of(weights, "y ~ Outcome(delay=7)\nwave ~ Batch(size=18)", arms)
    plan, setting = prepared(design, log_of(y), ["arm"])
    by_step = plan.with_shortcuts_for_long_steps
    assert any(getattr(each, "moves_by_step", False) for each in LoopParts.of(by_step).summaries)
    assert (drawn_in_loop(by_step, setting, 100) == drawn_in_loop(plan, setting, 100)).all()


@pytest.mark.parametrize("register", [4, 8])
def test_catching_up_is_right_to_rounding_with_any_registers(register, monkeypatch):
    monkeypatch.setattr(long_steps, "doubles_in_a_register", lambda: register)
    monkeypatch.setattr(long_steps, "_catching_up", long_steps._catching_up.__wrapped__)
    program = Program()
    table, old, new = map(program.array, ["table", "old", "new"])
    scratch = ScratchTable(program, program.array("scratch"))
    long_steps.catch_up(scratch, table, [*map(old.load, range(6))], [*map(new.load, range(6))])

    prior = np.array([200, 0.3, 1, 0.5, 40, 1])  # the first two levels begin far apart
    old = np.tile(prior[:, None], LANES)
    new = old + np.random.default_rng(0).choice([0, 1, 30, 100], old.shape)
    new[:, -1] = old[:, -1] + [5000, 0, 0, 0, 5000, 0]
    table = np.tile(first_overlaps(prior[:3], prior[3:])[:, None], LANES)
    program.kernel()(table=table, old=old, new=new, scratch=np.zeros((scratch.rows, LANES)))

    assert np.isnan(table[:, -1]).all()
    for lane in range(LANES - 1):
        expected = exact_chances.of_beta(new[:3, lane], new[3:, lane])
        assert table[[1, 2, 4], lane] == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    "y", [[1, 0, 0.3, 1, 0, 0.9, 1, 1, 0, 0] * 3, [0] * 1000 + [1] * 1500], ids=["shares", "far apart"]
)
def test_a_lane_that_is_lost_draws_from_the_posterior(y):
    plan, setting = prepared(design_of("thompson(y, by=arm)"), log_of(y), ["arm"])
    plan = cheapest_forms(plan, setting)
    kept = drawn_in_loop(plan.with_shortcuts, setting, 2000)
    plain = replay(plan, setting, 2000 if len(y) < 100 else 200, np.random.default_rng(2)).values["arm"]
    assert_same_law((kept == 0).sum(axis=1), (plain == 0).sum(axis=1))
    assert_same_law((np.diff(kept) == 0).sum(axis=1), (np.diff(plain) == 0).sum(axis=1))


@pytest.mark.parametrize(
    ("weights", "is_kept"),
    [
        (f"sqrt({BY_HAND})", True),
        ("exploration_sampling(y, by=arm)", True),
        ("thompson(y, by=arm, control=0, power=0.5)", True),
        ("thompson(y, by=arm, power=2, window=5)", False),
        (f"0.1 + floor(10 * {BY_HAND})", False),
        (f"0.1 + best({BY_HAND})", False),
        (f"1 + (past.sum({BY_HAND}) > 2)", False),
        ("prob_best(Beta(1 + past.sum(y, by=arm), 1 + past.count(by=arm))) ** 2", False),
        ("prob_best(Beta(1 + past.sum(y, by=arm), 1 + t)) ** 2", False),
    ],
)
def test_which_chances_are_kept(weights, is_kept):
    plan, _ = prepared(design_of(weights), log_of(successes(9)), ["arm"])
    assert bool(LoopParts.of(plan.with_shortcuts).shortcuts) == is_kept


def test_a_threshold_of_even_chances_falls_in_the_copies_as_in_the_experiment():
    design = design_of("thompson(y, by=arm, drop_below=0.1)", arms=10)
    log = log_of([1, 0] * 6)
    plan, setting = prepared(design, log, ["arm"])
    drawn = choose_sampler(plan, setting, 999).draw(999, np.random.default_rng(0)).values["arm"]
    for copy in drawn[:12]:
        shares = art.propensities(log.assign(arm=copy), design).to_numpy()
        assert shares[np.arange(len(log)), copy].all()


@pytest.mark.parametrize("n_cases", [7, 200])
@pytest.mark.parametrize("kind", ["Beta", "Normal"])
def test_alike_levels_have_the_same_last_digits_beside_any_other_cases(kind, n_cases):
    for n_open in (5, 10):
        first = np.ones((n_open + 1, 1, n_cases))
        first[1, :, 1::2] = 2
        is_open = np.append(0.0, np.ones(n_open))[:, None, None]
        alone = prob_best(kind, [first[1:, :, :1], np.ones((1, 1, 1))], n_open)
        assert (prob_best(kind, [first[1:], np.ones((1, 1, 1))], n_open)[..., ::2] == alone).all()
        among = prob_best_among(kind, [first, np.ones((1, 1, 1))], is_open)
        assert (among[1:, :, ::2] == alone).all() and not among[0].any()
        assert (among[1, :, 1::2] > 1.1 / n_open).all()


def test_a_posterior_that_goes_out_of_range_is_refused():
    weights = "prob_best(Beta(1 + past.sum(y, by=arm), 3 - past.sum(y, by=arm))) ** 2"
    plan, setting = prepared(design_of(weights), log_of([1] * 12), ["arm"])
    with pytest.raises(art.DesignError, match="weights of 'arm' are not finite at row"):
        drawn_in_loop(plan.with_shortcuts, setting, 16)
