"""A design whose rule is unknown runs where that is valid, and refuses the rest."""

import pickle

import numpy as np
import pytest

import artstat as art
import artstat.testing
from tests.inference.bandits import LOGGED, Bandit

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
BANDIT = Bandit(n=120, batch=40, floor=0.6)
LOG = BANDIT.log(0, probabilities=True)
FORMS = [LOGGED, 'Logged("prob")', "Logged()"]
TEST = {"method": "stagewise", "n_resamples": 99, "rng": 0}


@pytest.mark.parametrize("columns", [{"C": "pC", "A": "pA", "B": "pB"}, ["pA", "pB", "pC"], "prob", None])
def test_its_spellings_agree(columns):
    with art.Design(n=120) as design:
        art.Outcome("y")
        art.Batch("wave", size=40)
        art.Categorical("arm", ["A", "B", "C"], weights=art.Logged(columns))
    assert art.parse(str(design)) == design == pickle.loads(pickle.dumps(design))
    assert "unknown rule" in design.conditionals()
    tests = [
        art.pairwise_tests("y ~ arm", LOG, x, **TEST).tidy() for x in (design, BANDIT.design("Logged()"))
    ]
    assert tests[0].equals(tests[1])
    alike = BANDIT.design(LOGGED if isinstance(columns, dict | list) else "Logged()")
    assert art.effects("y ~ arm", LOG, design).tidy().equals(art.effects("y ~ arm", LOG, alike).tidy())
    if columns:
        assert art.propensities(LOG, design).to_numpy() == pytest.approx(LOG[["pA", "pB", "pC"]].to_numpy())


@pytest.mark.parametrize("weights", FORMS)
@pytest.mark.parametrize(
    "replay",
    [
        lambda design: art.randomization_test("y ~ arm", LOG, design, method="natural"),
        lambda design: art.randomization_test("y ~ arm", LOG, design, method="weighted"),
        lambda design: art.randomization_test("y ~ arm", LOG, design, stages=1, **TEST),
        lambda design: art.pairwise_tests("y ~ arm", LOG, design, method="natural"),
        lambda design: art.multiple_tests("y ~ arm", LOG, design, method="natural"),
        lambda design: art.confidence_interval(
            "y ~ arm", LOG.assign(y=range(120)), design, level="A", reference="B", method="natural"
        ),
        lambda design: art.simulate(design, art.responses.bernoulli(0.5), 40),
        lambda design: art.power("y ~ arm", design, art.responses.bernoulli(0.5), 40, method="stagewise"),
        lambda design: art.testing.assert_valid(design, "y ~ arm"),
        lambda design: art.testing.assert_matches(design, lambda past, current: "A"),
    ],
)
def test_a_replay_is_refused_with_what_to_do(weights, replay):
    with pytest.raises(art.DesignError, match=r'rule is unknown.*method="stagewise".*effects'):
        replay(BANDIT.design(weights))


def test_it_cannot_be_run_and_leaves_no_file(tmp_path):
    with pytest.raises(art.DesignError, match="Running an experiment needs the rule"):
        art.Experiment(tmp_path / "trial.db", BANDIT.design(LOGGED))
    assert not list(tmp_path.iterdir())


def test_an_audit_needs_every_levels_probability():
    swapped = LOG.assign(pA=0.8, pB=0.1, pC=0.1)
    assert [art.audit(log, BANDIT.design(LOGGED), rng=0).ok for log in (LOG, swapped)] == [True, False]
    with pytest.raises(art.DataError, match="doesn't fit"):
        art.effects("y ~ arm", swapped, BANDIT.design(LOGGED))
    with pytest.raises(art.DesignError, match="An audit needs the rule"):
        art.audit(LOG, BANDIT.design('Logged("prob")'))
    with pytest.raises(art.DesignError, match="no probability is known"):
        art.propensities(LOG, BANDIT.design("Logged()"))


OWN = "p" + LOG.arm[44]


@pytest.mark.parametrize(
    ("weights", "cells", "message"),
    [
        (LOGGED, dict.fromkeys(["pA", "pB", "pC"], 0.5) | {OWN: 0.0}, "its logged probability is zero"),
        (LOGGED, dict.fromkeys(["pA", "pB", "pC"], 0.3), r"sum to 0\.9, not 1"),
        (LOGGED, {"pB": 33.0}, "not percentages"),
        (LOGGED, {"pB": -0.1}, "from 0 to 1"),
        (LOGGED, {"pB": np.nan}, "missing value"),
        ('Logged("prob")', {"prob": 0.0}, "its logged probability is zero"),
        ('Logged("prob")', {"prob": 0.99}, "weren't interchangeable"),
    ],
)
def test_a_wrong_probability_is_named_by_its_row(weights, cells, message):
    log = LOG.copy()
    log.loc[44, list(cells)] = list(cells.values())
    for analyse in (art.effects, lambda *given: art.randomization_test(*given, **TEST)):
        with pytest.raises(art.DataError, match=f"row 45.*{message}"):
            analyse("y ~ arm", log, BANDIT.design(weights))


def test_own_probabilities_must_sum_to_one_in_a_batch_and_may_be_rounded():
    with pytest.raises(art.DataError, match=r"row 1 and 119 more.*sum to 0\.5"):
        art.effects("y ~ arm", LOG.assign(prob=LOG.prob / 2), BANDIT.design('Logged("prob")'))
    assert art.propensities(LOG.round(2), BANDIT.design(LOGGED)).sum(axis=1).tolist() == pytest.approx(
        [1] * 120
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('Categorical(["A", "B"], Logged())', "needs batches"),
        ('Categorical(["A", "B", "C"], Logged({"A": "pA"}))', "no column for 'B'.*'C'"),
        ('Categorical(["A", "B"], Logged({"A": "pA", "b": "pB"}))', "'b' is not a level"),
        ('Categorical(["A", "B"], Logged(["pA"]))', "1 values for the 2 levels"),
        ('Categorical(["A", "B"], Logged([0.5, 0.5]))', "names of columns"),
        ('Categorical(["A", "B"], Logged(prob))', "in quotes"),
        ('Categorical(["A", "B"], 1 + Logged("prob"))', "stands alone"),
        ('Quota(["A", "B"], Logged())', "covers fixed shares too"),
        ('Bernoulli(Logged("prob"))', "stands alone"),
    ],
)
def test_wrong_declarations(line, message):
    with pytest.raises(art.DesignError, match=message):
        art.parse(f"arm ~ {line}")


def test_with_no_batches_a_stage_is_a_row():
    bandit = Bandit((0.8, 0.2, 0.5), 300, 1, floor=0.9)
    log, design = bandit.log(0, probabilities=True), bandit.design(LOGGED)
    for levels in (["A", "B"], None):
        result = art.randomization_test("y ~ arm", log, design, levels=levels, **TEST)
        assert len(result.stages) == 300 and result.pvalue < 0.01 and result.n_resamples == 0
    signed = {"statistic": "mean_difference", **TEST}
    z = [
        art.randomization_test("y ~ arm", log, design, levels=x, **signed).statistic
        for x in ("AB", "BA")
        for x in [list(x)]
    ]
    assert z[0] > 3 and z[1] < -3
    with pytest.raises(art.DesignError, match="rule is unknown"):
        art.randomization_test("y ~ arm", log, design, stages=10, **TEST)
    for formula, statistic in (("y ~ arm", "lasso"), ("I(y.rank()) ~ arm", "f"), ("y ~ arm * t", "f")):
        with pytest.raises(art.DesignError, match="each row is a stage"):
            art.randomization_test(formula, log, design, statistic=statistic, **TEST)


PAIR = 'arm ~ Categorical(["A", "B"], weights=Logged({"A": "pA", "B": "pB"}))'
AFTER = 'z ~ Categorical(["u", "v"], weights={"A": [4, 1], "B": [1, 4]}[arm])'


def two_variables(chance_of_a, n, rng):
    """z tends to follow this row's arm, and the outcome follows z alone."""
    is_a = rng.random(n) < chance_of_a
    is_u = rng.random(n) < np.where(is_a, 0.8, 0.2)
    columns = {"arm": np.where(is_a, "A", "B"), "z": np.where(is_u, "u", "v"), "y": rng.normal(2 * is_u)}
    return columns | {"pA": chance_of_a + np.zeros(n), "pB": 1 - chance_of_a + np.zeros(n)}


def test_a_variable_that_the_probabilities_may_have_read_is_not_redrawn():
    rng, head = np.random.default_rng(0), "w ~ Batch(size=20)\n"
    apart = art.parse(f'{head}z ~ Categorical(["u", "v"])\n{PAIR}')
    varying = two_variables(rng.choice([0.2, 0.8], 60), 60, rng)
    for target in ("z", ["z", "arm"]):
        with pytest.raises(art.DesignError, match="may have followed the same row's 'z'"):
            art.randomization_test("y ~ z + arm", varying, apart, target=target, **TEST)
    with pytest.raises(art.DataError, match="'arm' may come after"):
        art.effects("y ~ z + arm", varying, apart, target="z")
    by_batch = two_variables(np.repeat([0.2, 0.5, 0.8], 20), 60, rng)
    for log, design in ((by_batch, apart), (varying, art.parse(f"{head}{PAIR}\n{AFTER}"))):
        assert art.randomization_test("y ~ z", log, design, **TEST).pvalue < 0.05


def test_one_row_stages_cannot_hold_fixed_what_reads_the_row():
    log = two_variables(0.5, 40, np.random.default_rng(0))
    with pytest.raises(art.DesignError, match="'z' can't be held fixed"):
        art.randomization_test("y ~ arm", log, art.parse(f"{PAIR}\n{AFTER}"), **TEST)


@pytest.mark.slow
@pytest.mark.usefixtures("unchecked_logs")
def test_unlogged_probabilities_are_never_taken_as_even():
    """Replaying with even ones rejects 26%. False alarms: 1e-4, for over 15 of 100."""
    design = art.parse(f'w ~ Batch(size=20)\narm ~ Categorical(["A", "B"], weights=Logged())\n{AFTER}')
    logs = (two_variables(0.9, 100, np.random.default_rng(seed)) for seed in range(100))
    found = [art.randomization_test("y ~ arm", x, design, **TEST | {"rng": i}) for i, x in enumerate(logs)]
    assert sum(result.pvalue <= 0.05 for result in found) <= 15


def test_a_difference_in_one_row_stages_is_of_its_two_levels_alone():
    bandit = Bandit((0.5, 0, 3), 900, 1, floor=1, spreads=(1, 1, 1))
    given = "y ~ arm", bandit.log(0, probabilities=True), bandit.design(LOGGED)
    assert art.randomization_test(*given, statistic="mean_difference", **TEST).statistic > 2
