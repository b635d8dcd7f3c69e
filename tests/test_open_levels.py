"""`among=`: levels that open late or close. See tests/laws.py for the false-alarm rate of sampled laws."""

import itertools
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import artstat as art
from artstat.engine.loop.parts import LoopParts
from artstat.engine.samplers import choice
from artstat.engine.samplers.cells import CellSampler
from artstat.engine.samplers.plain import replay
from artstat.engine.samplers.row_loop import RowLoopSampler
from tests.laws import assert_follows, assert_same_law, prepared
from tests.live.replaying import assert_replays

pytestmark = pytest.mark.filterwarnings("error:Inside a summary")

POLICIES = [
    "thompson(y, arm, floor=0.2, {})",
    'thompson(y, arm, family="normal", power=0, {})',
    'thompson(y, arm, control="A", power=0.5, floor=0.1, drop_below=0.2, {})',
    "top_two_thompson(y, arm, floor=0.1, {})",
    "exploration_sampling(y, arm, {})",
    'linear_thompson("y ~ 0 + arm", arm, floor=0.1, {})',
    "exp3(y, arm, gamma=0.3, {})",
    "epsilon_greedy(y, arm, epsilon=0.3, empty=2, {})",
    "ucb(y, arm, floor=0.1, {})",
    "play_the_winner(y, arm, {})",
    "two_stage(y, arm, scale=0.3, {})",
    "minimization(arm, [site], {})",
    'minimization(arm, [site], imbalance="range", {})',
    'minimization(arm, [site], imbalance="sd", {})',
    "biased_coin(arm, within=site, {})",
    "big_stick(arm, 2, {})",
    "wei_urn(arm, {})",
    "doubly_adaptive(y, arm, burn_in=2, {})",
]


def design_of(weights, arms="ABC", head="", law="Categorical"):
    return art.parse(f"y ~ Outcome()\nsite ~ Covariate()\n{head}\narm ~ {law}({list(arms)}, {weights})")


def simulated(design, n):
    sites = np.random.default_rng(0).choice(["north", "south"], n)
    return art.simulate(
        design, lambda rows, rng: rng.random(len(rows)) < 0.5, n, covariates={"site": sites}, rng=1
    )


def log_of(arms, y=1):
    return pd.DataFrame({"arm": list(arms), "y": y, "site": "north"})


def chances(weights, log, arms="ABC", head=""):
    return art.propensities(log, design_of(weights, arms, head)).to_numpy()


# The laws


@pytest.mark.parametrize("policy", POLICIES)
def test_a_closed_level_leaves_the_design_without_it(policy):
    without = design_of(policy.format(""), "ABD")
    log = simulated(without, 16)
    found = chances(policy.format('among={"C": t >= 99, "B": t < 99}'), log, "ABCD")
    assert (found[:, 2] == 0).all()
    np.testing.assert_allclose(found[:, [0, 1, 3]], art.propensities(log, without), atol=1e-7)


@pytest.mark.parametrize("policy", POLICIES)
def test_levels_come_and_go_down_to_a_single_one(policy):
    design = design_of(policy.format('among={"A": t < 12, "B": t >= 3, "C": (t >= 6) & (t < 15)}'))
    assert art.parse(str(design)) == design
    found = art.propensities(simulated(design, 18), design).to_numpy()
    t = np.arange(18)
    is_open = np.column_stack([t < 12, t >= 3, (t >= 6) & (t < 15)])
    assert (found[~is_open] == 0).all()
    assert found[6, 2] > 0
    np.testing.assert_allclose(found.sum(axis=1), 1)


def beta_chances(past, arms):
    posteriors = []
    for arm in arms:
        y = past.y[past.arm == arm]
        posteriors.append(stats.beta(1 + y.sum(), 1 + len(y) - y.sum()))

    def chance(own):
        others = [other for other in posteriors if other is not own]
        # The integrand is a polynomial of a degree under 40, so this rule is exact.
        return integrate.fixed_quad(
            lambda x: own.pdf(x) * np.prod([other.cdf(x) for other in others], axis=0), 0, 1, n=20
        )[0]

    return pd.Series([chance(own) for own in posteriors], index=arms)


def test_the_control_keeps_its_share_of_the_open_levels():
    among = '{"A": t < 12, "D": t >= 4, "B": (site == "north") | (past.count(y) < 2)}'
    design = design_of(f'thompson(y, arm, control="A", floor=0.2, among={among})', "ABCD")
    log = simulated(design, 16)
    found = art.propensities(log, design)
    for t, site in enumerate(log.site):
        arms = list(itertools.compress("ABCD", [t < 12, site == "north" or t < 2, True, t >= 4]))
        best = beta_chances(log[:t], arms).drop("A", errors="ignore")
        share = 1 / len(arms) if t < 12 else 0
        expected = (1 - share) * (0.8 * best / best.sum() + 0.2 / len(best))
        expected["A"] = share
        np.testing.assert_allclose(found.loc[t], expected.reindex(list("ABCD"), fill_value=0), atol=1e-6)


@pytest.mark.parametrize("head", ["", "wave ~ Batch(size=4)"])
@pytest.mark.parametrize("rule", ["prob_best", "best"])
def test_many_late_levels(rule, head):
    posterior = "Beta(1 + past.sum(y, by=arm), 1 + past.sum(1 - y, by=arm))"
    design = design_of(f"{rule}({posterior}, among=t >= [0, 1, 2, 3, 5, 6])", "ABCDEF", head)
    log = simulated(design, 8)
    found = art.propensities(log, design)
    for t in (2, 4, 5, 7):
        arms = list(itertools.compress("ABCDEF", t >= np.array([0, 1, 2, 3, 5, 6])))
        expected = beta_chances(log[: t - t % 4 if head else t], arms)
        np.testing.assert_allclose(found.loc[t], expected.reindex(list("ABCDEF"), fill_value=0), atol=1e-6)


@pytest.mark.parametrize(
    ("weights", "expected"),
    [
        ("prob_best(Bernoulli([0.5, 0, 1]), among=X)", [0.75, 0.25, 0]),
        ("prob_best(Uniform(0, [1, 2, 9]), among=X)", [0.25, 0.75, 0]),
        ("prob_best(Normal([0, 1, 9], [0.6, 0.8, -1]), among=X)", [*stats.norm.cdf([-1, 1]), 0]),
        ("softmax([0, log(3), 1000], among=X)", [0.25, 0.75, 0]),
        ("best([-2, -1, 0], among=X)", [0, 1, 0]),
        ("total([1, 2, 4], among=X) - [2, 1, 0]", [1 / 6, 2 / 6, 3 / 6]),
        ("highest([-3, -2, 4], among=X) + [3, 4, 5]", [1 / 6, 2 / 6, 3 / 6]),
        ("lowest([3, 6, 1], among=X) - [2, 1, 0]", [1 / 6, 2 / 6, 3 / 6]),
    ],
)
def test_functions_across_the_open_levels(weights, expected):
    np.testing.assert_allclose(chances(weights, log_of("B"), head='X = {"C": t > 0}')[0], expected, atol=1e-7)


# A level that has just opened


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ("minimization(arm, [site], {})", [1, 1, 1]),
        ("biased_coin(arm, {})", [1, 1, 1]),
        ("big_stick(arm, 1, {})", [1, 1, 1]),
        ("wei_urn(arm, {})", [1, 1, 1]),
        ("doubly_adaptive(y, arm, burn_in=2, {})", [1, 1, 1]),
        ("play_the_winner(y, arm, {})", [1 + 3 + 1.5 / 2 + 3 / 2, 1 + 0 + 1.5 / 2, 1 + 1.5 + 3 / 2]),
        ("two_stage(y, arm, {})", np.exp([np.sqrt(7), 0, np.sqrt(7)])),
        ("ucb(y, arm, floor=0.3, {})", [0.1, 0.1, 0.8]),
        ("epsilon_greedy(y, arm, epsilon=0.3, {})", [0.8, 0.1, 0.1]),
    ],
)
def test_a_late_level_is_tried_and_does_not_catch_up(policy, expected):
    log = log_of("ABABABC", y=[1, 0, 1, 0, 1, 0, 1])
    found = chances(policy.format('among={"C": t >= 6}'), log)
    np.testing.assert_allclose(found[-1], np.divide(expected, np.sum(expected)), atol=1e-6)


def test_a_late_level_is_dropped_only_once_it_has_an_outcome():
    log = log_of("ABAACA", y=[1, 0, 1, 1, 0, 1])
    found = chances('thompson(y, arm, drop_below=0.3, among={"C": t >= 4})', log)
    best = beta_chances(log[:4], list("ABC")) * [1, 0, 1]  # B fell at its failure
    assert best["C"] < 0.3
    np.testing.assert_allclose(found[4:], [best / best.sum(), [1, 0, 0]], atol=1e-6)


def test_exp3_credits_a_closed_level_with_each_reward():
    log = log_of("ABC", y=[1, 1, 0])
    found = chances('exp3(y, arm, gamma=0.3, among={"C": t >= 2})', log)
    chance_of_b = 0.7 / (1 + np.exp(0.15 * 2)) + 0.15
    weights = np.exp(0.1 * np.array([2, 1 / chance_of_b, 2]))
    np.testing.assert_allclose(found[-1], 0.7 * weights / weights.sum() + 0.1)


def test_a_doubly_adaptive_coin_credits_a_late_level_by_its_target():
    log = log_of("ABAA" * 3 + "AAABCCCC" + "A")  # on target before C opens, and after
    found = chances('doubly_adaptive(y, arm, [3, 1, 4], burn_in=1, gamma=2, among={"C": t >= 12})', log)
    np.testing.assert_allclose(found[-1], [3 / 8, 1 / 8, 4 / 8])


def test_credits_in_thirds_make_whole_rows():
    log = log_of("ABC" * 200 + "D")
    found = chances('big_stick(arm, 1, among={"D": t >= 600})', log, "ABCD")
    np.testing.assert_allclose(found[-1], 0.25)


# Other laws


def test_a_level_of_a_pair_closes_every_pair_that_has_it():
    tasks = {"x_left": ["a", "c"], "x_right": ["b", "a"], "y": [1, 0]}
    for weights in ('weights=thompson(y, x, among={"c": t >= 1})', 'each=wei_urn(x, among={"c": t >= 1})'):
        design = art.parse(f'y ~ Outcome()\nx ~ Paired(["a", "b", "c"], {weights})')
        found = art.propensities(tasks, design).to_numpy()
        np.testing.assert_allclose(found[0], np.outer([0.5, 0.5, 0], [0.5, 0.5, 0]).ravel(), atol=1e-7)
        assert (found[1] > 0).all()
    np.testing.assert_allclose(found[1], 1 / 9)


def test_pairs_of_an_adaptive_conjoint():
    with art.Design() as design:
        y = art.Outcome("y")
        art.Paired("x", ["a", "b"], art.policies.adaptive_conjoint(y, "x", among={("b", "a"): art.t >= 30}))
    log = art.simulate(design, lambda rows, rng: rng.random(len(rows)) < 0.9, 60, rng=0)
    is_late_pair = (log.x_left == "b") & (log.x_right == "a")
    assert not is_late_pair[:30].any()
    assert is_late_pair[30:].any()
    assert pickle.loads(pickle.dumps(design)) == design


def test_permuted_blocks_of_the_open_levels():
    design = design_of('is_open(arm, {"C": wave >= 1}), block=6', head="wave ~ Batch(size=12)", law="Quota")
    blocks = simulated(design, 24).arm.to_numpy().reshape(4, 6)
    assert ["".join(sorted(block)) for block in blocks] == ["AAABBB"] * 2 + ["AABBCC"] * 2


def test_one_estimate_serves_a_batchs_rows_that_have_the_same_open_levels():
    design = design_of('thompson(y, arm, draws=1, among={"C": t >= 3})', head="wave ~ Batch(size=6)")
    plan, setting = prepared(design, log_of("AAACCC"), ["arm"])
    copies = replay(plan, setting, 3000, np.random.default_rng(0)).values["arm"]
    law = {(early,) * 3 + (late,) * 3: 1 / 6 for early in range(2) for late in range(3)}
    assert_follows(list(map(tuple, copies.tolist())), law)


# The samplers


def enumerated_law(rule, log):
    """The chance of each assignment of the log's rows, with C closed in the first two."""
    law = {}
    for arms in itertools.product("AB", "AB", "ABC", "ABC"):
        chance = 1.0
        for t, arm in enumerate(arms):
            chance *= rule("".join(arms[:t]), tuple(log.y[:t]), "ABC"[: 2 + (t >= 2)])[arm]
        law[tuple("ABC".index(arm) for arm in arms)] = chance
    return law


@pytest.mark.slow
def test_both_forms_in_both_samplers_follow_the_enumerated_law():
    known = {}

    def rule(arms, y, open_arms):
        if arms not in known:
            past = pd.DataFrame({"arm": list(arms), "y": y}, dtype=object)
            known[arms] = 0.8 * beta_chances(past, list(open_arms)) + 0.2 / len(open_arms)
        return known[arms]

    log = log_of("ABCA", y=[1, 0, 1, 1])
    law = enumerated_law(rule, log)
    plan, setting = prepared(design_of('thompson(y, arm, floor=0.2, among={"C": t >= 2})'), log, ["arm"])
    rng = np.random.default_rng(0)
    for draw_per_row in (True, False):
        form = choice._in_form(plan, draw_per_row)
        assert bool(LoopParts.of(form).quadratures) != draw_per_row
        for copies in (replay(form, setting, 8000, rng), RowLoopSampler.of(form, setting).draw(8000, rng)):
            assert_follows(list(map(tuple, copies.values["arm"].tolist())), law)


@pytest.mark.slow
@pytest.mark.parametrize(
    "weights",
    [
        'thompson(y, arm, control="A", among={"C": t >= 5, "B": past.sum(1 - y, by=arm)["B"] < 2})',
        'two_stage(y, arm, among={"C": t >= 7, "A": site == "north"})',
        'minimization(arm, [site], imbalance="range", among={"C": t >= 5})',
        'doubly_adaptive(y, arm, burn_in=1, among={"C": t >= 5})',
    ],
)
def test_the_compiled_loop_agrees_with_the_plain_sampler(weights):
    design = design_of(weights)
    plan, setting = prepared(design, simulated(design, 12), ["arm"])
    rng = np.random.default_rng(0)
    fast = RowLoopSampler.of(choice.cheapest_forms(plan, setting), setting).draw(4000, rng).values["arm"]
    plain = replay(plan, setting, 4000, rng).values["arm"]
    assert (fast[:, :5] != 2).all()
    for level in range(3):
        assert_same_law((fast == level).sum(axis=1), (plain == level).sum(axis=1))


def test_long_batches_are_still_drawn_as_counts():
    design = design_of(
        'thompson(y, arm, control="A", among={"C": t >= 7500})', head="wave ~ Batch(size=5000)"
    )
    log = simulated(design, 10_000)
    plan, setting = prepared(design, log, ["arm"])
    assert isinstance(choice.choose_sampler(plan, setting, 1000, lambda: [log.y.to_numpy()]), CellSampler)


@pytest.mark.parametrize(
    ("policy", "head"),
    [
        ('thompson(y, arm, control="A", drop_below=0.05, {})', ""),
        ("thompson(y, arm, draws=20, floor=0.1, {})", "wave ~ Batch(size=4)"),
        ("biased_coin(arm, {})", ""),
    ],
)
def test_a_live_experiment(tmp_path, policy, head):
    among = 'among={"C": t >= 6, "B": past.count(y) < 8}'
    design = design_of(policy.format(among), head=head)
    for unit in range(14):
        with art.Experiment(tmp_path / "trial.db", design if unit == 0 else None) as trial:
            trial.assign(unit, site="north")
            trial.record(unit, y=unit % 2)
    with art.Experiment(tmp_path / "trial.db") as trial:
        arms = trial.data().arm
        if "draws" not in policy:
            assert_replays(trial)
    assert Counter(arms[:6])["C"] == Counter(arms[8:])["B"] == 0


def test_a_late_arms_effect_rests_on_concurrent_controls():
    design = design_of('is_open(arm, {"C": t >= 100, "B": t < 100})')
    log = simulated(design, 200)
    log["y"] = log.y + 5 * (log.index < 100)
    later_means = log[100:].groupby("arm", observed=True).y.mean()
    estimates = art.effects("y ~ arm", log, design).tidy().set_index("level").estimate
    assert estimates["C"] == pytest.approx(later_means["C"] - later_means["A"])


def test_arms_that_were_never_open_together_have_no_means():
    design = design_of('is_open(arm, {"C": t >= 100, "B": t < 100})')
    with pytest.warns(art.ArtWarning, match="There is no estimate"):
        means = art.means("y ~ arm", simulated(design, 200), design)
    assert not any("rest mostly" in note for note in means.notes)


# Mistakes


@pytest.mark.parametrize(
    ("among", "message"),
    [
        ('{"c": t > 3}', "'c' is not a level of"),
        ('{"C": 200}', "For 'C' it has the number 200"),
        ('["A", "B"]', "a condition for each level that may be closed"),
        ("t > 3", "a condition for each level that may be closed"),
        ("[1, 0]", "2 values for the 3 levels"),
        ("[0, 0, 0]", "closes every level"),
        ('{"C": Uniform(0, 1) < 0.5}', "can't read unlogged noise"),
        ('{"C": y > 0}', "can't read this row's outcome"),
    ],
)
def test_a_wrong_among_is_refused(among, message):
    with pytest.raises(art.DesignError, match=message):
        design_of(f"thompson(y, arm, among={among})")


@pytest.mark.parametrize("policy", POLICIES)
def test_a_row_with_no_open_level_is_named(policy):
    with pytest.raises(art.DesignError, match="Every level of 'arm' is closed at row 3"):
        simulated(design_of(policy.format("among=t < [1, 2, 2]")), 4)


def test_the_compiled_loop_names_a_row_with_no_open_level():
    design = design_of("thompson(y, arm, among=past.count(by=arm) < [1, 1, 9 * (t < 3)])")
    plan, setting = prepared(design, log_of("CCAB"), ["arm"])
    with pytest.raises(art.DesignError, match="Every level of 'arm' is closed at row 4 of a copy"):
        RowLoopSampler.of(choice.cheapest_forms(plan, setting), setting).draw(99, np.random.default_rng(0))


def test_a_missing_condition_is_named():
    with pytest.raises(art.DesignError, match="condition in among= of 'arm' is missing at row 1"):
        simulated(design_of('thompson(y, arm, among={"C": past.sum(y) / past.count(y) > 0.2})'), 4)


@pytest.mark.parametrize("policy", [POLICIES[0], "thompson(y, arm, draws=9, floor=0.1, {})"])
def test_a_log_with_a_closed_level_is_refused(policy):
    design = design_of(policy.format('among={"C": t >= 3}'), head="wave ~ Batch(size=2)")
    with pytest.raises(art.ArtError, match="row 2 has arm = 'C'"):
        art.randomization_test("y ~ arm", log_of("ACBCAB", y=[0, 1, 0, 1, 1, 0]), design)
