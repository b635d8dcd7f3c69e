"""The policies of trials and of production bandits, at every row of a log, against their definitions."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import artstat as art

ARMS = ["A", "B", "C"]


def run(weights, arms=ARMS, n=30, rates=(0.2, 0.5, 0.8), head="", seed=0):
    """A log, and the design's probabilities at each of its rows."""
    design = art.parse(
        f"y ~ Outcome()\nsite ~ Covariate()\nsex ~ Covariate()\n{head}\narm ~ Categorical({arms}, {weights})"
    )
    rng = np.random.default_rng(seed)
    covariates = {"site": rng.choice(list("nsw"), n), "sex": rng.choice(list("fm"), n)}
    chance = dict(zip(arms, rates, strict=False))
    log = art.simulate(
        design,
        lambda rows, rng: rng.random(len(rows)) < rows.arm.map(chance),
        n,
        covariates=covariates,
        rng=seed,
    )
    return log, art.propensities(log, design).to_numpy()


def assert_rule(weights, rule, **options):
    log, found = run(weights, **options)
    expected = np.array([rule(log.iloc[:t], log.iloc[t]) for t in range(len(log))], dtype=float)
    np.testing.assert_allclose(found, expected / expected.sum(axis=1, keepdims=True), atol=2e-6)
    return found


def counts(past, arms=ARMS):
    return np.array([(past.arm == arm).sum() for arm in arms])


def alike(past, row, *columns):
    return past[(past[list(columns)] == row[list(columns)]).all(axis=1)]


def by_rank(scores, p):
    """Pocock and Simon: rank the arms with ties in random order. The first has p, and the others share."""
    found = np.zeros(len(scores))
    for order in itertools.permutations(range(len(scores))):
        first = min(order, key=lambda k: round(scores[k], 9))
        found += np.where(np.arange(len(scores)) == first, p, (1 - p) / (len(scores) - 1))
    return found


def test_efrons_coin_within_strata_is_carats_strbcd():
    def rule(past, row):
        a, b = counts(alike(past, row, "site", "sex"), "AB")
        if a == b:
            return (0.5, 0.5)
        return (0.85, 0.15) if a < b else (0.15, 0.85)

    assert_rule("biased_coin(arm, p=0.85, within=[site, sex])", rule, arms=ARMS[:2])


def test_efrons_coin_with_three_arms():
    assert_rule("biased_coin(arm)", lambda past, row: by_rank(counts(past), 2 / 3))


def test_the_big_stick_forces_a_draw_at_its_limit():
    def rule(past, row):
        a, b = counts(past, "AB")
        return (a - b < 2, b - a < 2)

    assert (assert_rule("big_stick(arm, 2)", rule, arms=ARMS[:2]) == 0).any()


@pytest.mark.parametrize(("alpha", "beta"), [(0, 1), (2, 3)])
def test_weis_urn(alpha, beta):
    def rule(past, row):
        balls = np.full(3, alpha)
        for arm in past.arm:
            balls = balls + beta * (np.array(ARMS) != arm)
        return balls if balls.any() else np.ones(3)

    assert_rule(f"wei_urn(arm, {alpha}, {beta})", rule)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "measure"), [("variance", np.var), ("range", np.ptp), ("sd", np.std)])
def test_minimization_is_pocock_and_simons(name, measure):
    def rule(past, row):
        margins = {1: counts(alike(past, row, "site")), 2.5: counts(alike(past, row, "sex"))}
        return by_rank([sum(w * measure(x + one) for w, x in margins.items()) for one in np.eye(3)], 0.8)

    assert_rule(
        f'minimization(arm, [site, sex], weights=[1, 2.5], imbalance="{name}", floor=0.3)', rule, n=60
    )


def test_minimization_with_a_stratum_is_carats_huhucar_without_its_overall_term():
    def rule(past, row):
        groups = {("site", "sex"): 0.5, ("site",): 0.25, ("sex",): 0.25}
        gaps = [(w, counts(alike(past, row, *columns), "AB") @ [1, -1]) for columns, w in groups.items()]
        return by_rank([sum(w * (gap + step) ** 2 for w, gap in gaps) for step in (1, -1)], 0.85)

    weights = "minimization(arm, [[site, sex], site, sex], weights=[2, 1, 1], floor=0.3)"
    assert_rule(weights, rule, arms=ARMS[:2])


@pytest.mark.parametrize(
    ("target", "shares"),
    [
        ('"rsihr"', np.sqrt),
        ('"neyman"', lambda p: np.sqrt(p * (1 - p))),
        ('"urn"', lambda p: 1 / (1 - p)),
        ("[1, 2, 3]", lambda p: np.arange(1, 4)),
    ],
)
def test_the_doubly_adaptive_coin_is_hu_and_zhangs(target, shares):
    def rule(past, row):
        if len(past) < 6:
            return 2 - counts(past)
        rho = shares((counts(past[past.y == 1]) + 0.5) / (counts(past) + 1))
        rho = rho / rho.sum()
        return rho * (rho / (counts(past) / len(past))) ** 3

    assert_rule(f"doubly_adaptive(y, arm, {target}, gamma=3, burn_in=2)", rule)


def test_the_doubly_adaptive_coin_names_an_outcome_that_is_not_a_success():
    log = {"arm": list("ABAB"), "y": [1, 2, 1, 2]}
    design = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B"], doubly_adaptive(y, arm, burn_in=1))')
    with pytest.raises(art.DataError, match="counts 'y' as successes and failures"):
        art.randomization_test("y ~ arm", log, design)


def test_exp3_keeps_auers_weights():
    log, found = run("exp3(y, by=arm, gamma=0.3)", n=200)
    weights = np.ones(3)
    for row, own in zip(log.itertuples(), found, strict=True):
        p = 0.7 * weights / weights.sum() + 0.1
        k = ARMS.index(row.arm)
        assert own == pytest.approx(p)
        weights[k] *= np.exp(0.3 * row.y / p[k] / 3)


def chance_of_best(wins, losses):
    x = np.linspace(0, 1, 4001)[:, None]
    density = stats.beta.pdf(x, 1 + wins, 1 + losses)
    below = stats.beta.cdf(x, 1 + wins, 1 + losses)
    others = np.column_stack([np.delete(below, k, axis=1).prod(axis=1) for k in range(len(wins))])
    return integrate.simpson(density * others, x=x[:, 0], axis=0)


def posterior(past, arms=ARMS):
    return chance_of_best(counts(past[past.y == 1], arms), counts(past[past.y == 0], arms))


def test_top_two_thompson_is_russos_two_steps():
    def rule(past, row):
        p = posterior(past)
        found = np.zeros(3)
        for first, second in itertools.permutations(range(3), 2):
            found[[first, second]] += p[first] * p[second] / (1 - p[first]) * np.array([0.4, 0.6])
        return found

    assert_rule("top_two_thompson(y, by=arm, beta=0.4)", rule)


def test_top_two_thompson_keeps_its_split_when_the_leader_is_certain():
    _, found = run("top_two_thompson(y, by=arm)", n=600, rates=(0, 0, 1), head="wave ~ Batch(size=200)")
    assert found[-1, 2] == pytest.approx(0.5) and found[-1].sum() == pytest.approx(1)


def test_a_sliding_window_counts_the_rounds_of_all_arms():
    assert_rule("thompson(y, by=arm, window=7)", lambda past, row: posterior(past.tail(7)))


def test_discounted_thompson_is_raj_and_kalyanis():
    log, found = run("thompson(y, by=arm, discount=0.9)")
    tallies = np.zeros((2, 3))
    for row, own in zip(log.itertuples(), found, strict=True):
        assert own == pytest.approx(chance_of_best(*tallies), abs=1e-4)  # Simpson's rule, at rough ends
        tallies *= 0.9
        tallies[int(row.y == 0), ARMS.index(row.arm)] += 1


def test_softening_and_a_fixed_control_follow_adaptr():
    """The control counts in the chances of being best. Its share is set aside, and the rest is softened."""

    def rule(past, row):
        others = np.sqrt(posterior(past)[1:])
        return [0.4, *(0.6 * others / others.sum())]

    assert_rule('thompson(y, by=arm, power=0.5, control="A", control_share=0.4)', rule)


def test_the_power_may_grow_as_thall_and_wathens():
    assert_rule(
        "thompson(y, by=arm, power=t / (2 * n))", lambda past, row: posterior(past) ** (len(past) / 60)
    )


@pytest.mark.slow
@pytest.mark.parametrize("control", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_dropped_arm_never_returns_and_one_always_stays(seed, control):
    arms = [*ARMS, "D"]
    kept = ', control="A"' if control else ""
    weights = f"thompson(y, by=arm, drop_below=0.15, floor=0.2{kept})"
    log, found = run(weights, arms, 60, (0.6, 0.5, 0.5, 0.5), "wave ~ Batch(size=5)", seed)
    is_in = np.array([not control, True, True, True])
    for start in range(0, 60, 5):
        p = posterior(log.iloc[:start], arms)
        if (is_in & (p >= 0.15)).any():
            is_in &= p >= 0.15
        elif is_in.sum() > 1:
            break  # several fell at once, and all of those stay
        shares = 0.8 * p * is_in / (p @ is_in) + 0.2 * is_in / is_in.sum()
        expected = np.append(0.25, 0.75 * shares[1:]) if control else shares
        np.testing.assert_allclose(found[start : start + 5], np.tile(expected, (5, 1)), atol=1e-5)
    assert (found[-1] == 0).any() and (np.diff(1 * (found == 0), axis=0) >= 0).all()


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("thompson(y, by=arm, control_share=0.3)", "needs the level that it is for"),
        ('thompson(y, by=arm, control="a")', "not a level of arm.*Did you mean 'A'"),
        ("thompson(y, by=arm, power=-1)", "at least 0"),
        ("thompson(y, by=arm, drop_below=5)", "between 0 and 1"),
        ("thompson(y, by=arm, discount=1.5)", "above 0 and at most 1"),
        ("thompson(y, by=arm, window=0)", "window"),
        ("minimization(arm, [site, sex], weights=[1])", "each of the 2 factors"),
        ('minimization(arm, site, imbalance="var")', '"variance" or "range" or "sd"'),
        ('doubly_adaptive(y, arm, "optimal")', '"rsihr" or'),
        ("big_stick(arm, 0)", "at least 1"),
        ("biased_coin(arm, 2)", "between 0 and 1"),
        ("clip(t, 3, 1)", "lower end first"),
    ],
)
def test_a_wrong_argument_is_refused(weights, message):
    with pytest.raises(art.DesignError, match=message):
        run(weights)


def test_the_python_spelling_is_the_same_design():
    with art.Design() as design:
        y = art.Outcome("y")
        site = art.Covariate("site")
        art.Covariate("sex")
        art.Batch("wave", 20, hides="outcomes")
        art.Quota("z", [0, 1], within=[site, "sex"], block=[4, 2], cluster="sex")
        spread = art.past.max(y / art.math.propensity("arm"), "arm", within=(site, "sex"), window=5)
        art.Categorical("arm", ARMS, 1 + spread + art.policies.biased_coin("arm", within="site"))
        art.Normal("dose", cluster=site)
    text = f"""
        y ~ Outcome()
        site ~ Covariate()
        sex ~ Covariate()
        wave ~ Batch(size=20, hides="outcomes")
        z ~ Quota([0, 1], within=[site, sex], block=[2, 4], cluster=[sex])
        spread = past.max(y / propensity(arm), by=arm, within=[site, sex], window=5)
        arm ~ Categorical({ARMS}, weights=1 + spread + biased_coin(arm, within=[site]))
        dose ~ Normal(0, 1, cluster=site)
    """
    assert art.parse(text) == design == art.parse(str(design)) == pickle.loads(pickle.dumps(design))
