"""Each stage's copies have the law of its assignment given the past, and nothing reads a later row."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import artstat as art
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.intervals.shift_tests import ShiftTests
from artstat.inference.options import Options
from artstat.inference.randomization import Test
from artstat.inference.stagewise.stages import UntestableStage
from artstat.study.reading import read_question
from tests.brute_force import worlds
from tests.inference.bandits import LOGGED, Bandit

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
PAIR = {"levels": ["A", "B"], "method": "stagewise", "n_resamples": 99, "rng": 1}


def stages_for(formula, data, design, target, levels, stages):
    options = Options.checked(lambda frame: 0, 9, "greater", "stagewise", 0, stages=stages)
    return Test.of(Hypothesis.of(read_question(formula, data, design), target, levels, options)).scheme.stages


@pytest.mark.slow
@settings(max_examples=120)
@given(
    worlds(most_rows=5, most_variables=2, levels=(2, 3, 3)),
    st.integers(0, 99),
    st.integers(1, 3),
    st.booleans(),
)
def test_copies_have_the_enumerated_law_given_the_past(world, seed, cut, pair):
    """A total variation over 0.1 from an effective 2,000 copies of at most 81 paths: under 1e-4 each."""
    log, has_quota = world.some_log(seed), any(variable.quota for variable in world.variables)
    cut = (world.batch or 9) if has_quota else cut
    levels, stages = ["a", "b"] if pair else None, [cut] if cut < len(world.y) else []
    assume(any(y is not None and (x != "c" or not pair) for x, y in zip(log["x"], world.y, strict=True)))
    for stage in stages_for("y ~ x", world.frame(log), art.parse(world.text()), "x", levels, stages):
        if isinstance(stage, UntestableStage):
            continue
        start, stop = stage.start, stage.stop
        so_far, known = (
            replace(world, y=world.y[:stop], site=world.site[:stop]),
            {k: v[:stop] for k, v in log.items()},
        )

        def held(other, start=start, known=known):
            pairs = enumerate(zip(other["x"], known["x"], strict=True))
            return all(a == b for t, (a, b) in pairs if t < start or (pair and "c" in (a, b)))

        law = {x[start:]: p for (x,), p in so_far.conditional_law(["x"], known, held).items()}
        drawn = stage.sampler.draw(20_000, np.random.default_rng(seed))
        paths, slots = np.unique(drawn.values["x"], axis=0, return_inverse=True)
        paths, own = [tuple("abc"[code] for code in path) for path in paths], known["x"][start:]
        if stage.shuffler:
            assert [law.get(path) for path in paths] == pytest.approx([law[own]] * len(paths))
            assert (own in paths and stats.chisquare(np.bincount(slots.ravel())).pvalue > 1e-6) or len(
                paths
            ) == 1
            continue
        logs = np.zeros(len(slots)) if drawn.log_weights is None else drawn.log_weights
        weights = np.exp(logs - logs.max())
        found = Counter(dict(zip(paths, np.bincount(slots.ravel(), weights) / weights.sum(), strict=True)))
        assert sum(abs(found[path] - law.get(path, 0)) for path in {*found, *law}) / 2 < 0.1
        if own in paths:
            assert stage.stretch.own_log_weight(None) == pytest.approx(
                logs[slots.ravel() == paths.index(own)][0]
            )


def test_the_observed_weight_is_drawn_as_a_copys_is_under_noise_with_no_density():
    """Given that a copy equals the observed assignment, and tilted by its weight. False alarms: 1e-4."""
    weights = "[1, 1, 0.2] + past.sum(y, by=arm) + 4 * Uniform([0, 0, 0], 1) ** 4"
    design = art.parse(f'y ~ Outcome()\narm ~ Categorical(["A", "B", "C"], {weights})')
    (stage,) = stages_for("y ~ arm", {"arm": list("ACB"), "y": [1, 0, 0]}, design, "arm", ["A", "B"], 1)
    rng = np.random.default_rng(0)
    drawn = stage.stretch.draw(100_000, rng)
    logs = drawn.log_weights[(drawn.values["arm"] == [0, 2, 1]).all(axis=1)]
    tilted = logs[rng.random(len(logs)) < np.exp(logs)]
    own = [stage.stretch.own_log_weight(rng) for _ in range(300)]
    assert stats.ks_2samp(own, tilted).pvalue > 1e-4 > stats.ks_2samp(own, logs).pvalue


def test_one_batch_gives_fishers_exact_test():
    """Its p-value is uniform between Fisher's with and without the observed table."""
    data = {"arm": ["A"] * 8 + ["B"] * 9, "y": [1] * 6 + [0] * 2 + [1] * 2 + [0] * 7}
    design, law = art.parse('arm ~ Categorical(["A", "B"], [1, 3])'), stats.hypergeom(17, 8, 8)
    options = {"statistic": "mean_difference", "method": "stagewise", "n_resamples": 200_000, "rng": 0}
    options["alternative"] = "greater"
    result = art.randomization_test("y ~ arm", data, design, **options)
    ends = law.sf(6) + law.pmf(6) * np.array([0.025, 0.975])
    assert result.pvalue_interval == pytest.approx(ends, abs=0.002)
    assert law.sf(6) < result.pvalue < law.sf(5) and result.stages.weight.tolist() == [1]


CASES = {
    "batches": (Bandit(n=300, batch=50, floor=0.3, delay=20), None),
    "quotas": (Bandit(n=300, batch=50, floor=0.3, quota=True), None),
    "rows": (Bandit(n=300, batch=1, floor=0.3, delay=3), None),
    "logged batches": (Bandit(n=300, batch=50, floor=0.3), 'Logged("prob")'),
    "logged rows": (Bandit(n=300, batch=1, floor=0.3), LOGGED),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_stage_reads_no_later_row_and_not_the_logs_length(case):
    bandit, weights = CASES[case]
    log, design = bandit.log(0, probabilities=True), bandit.design(weights)
    log["age"] = np.random.default_rng(0).normal(size=300)
    log["score"] = log.y + log.age
    formula = "score ~ arm + age" if case == "logged rows" else "rank(y) ~ arm + bs(age, df=3)"
    whole, early = (
        art.randomization_test(formula, x, design, accept="size", **PAIR).stages for x in (log, log[:150])
    )
    pd.testing.assert_frame_equal(early, whole[: len(early)])
    assert 0.05 < (early.weight**2).sum() < (whole.weight**2).sum() <= 1 + 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("case", ["batches", "quotas", "rows", "logged rows"])
def test_a_weight_reads_none_of_its_stages_tested_labels(case):
    bandit, weights = CASES[case]
    log, design = bandit.log(0, probabilities=True)[:100], bandit.design(weights)
    before = art.randomization_test("y ~ arm", log, design, accept="size", **PAIR).stages
    last = before[before.weight > 0].iloc[-1]
    rows = log.index[(log.index >= last.first_row - 1) & (log.index < last.last_row) & (log.arm != "C")]
    other = log[: int(last.last_row)].copy()
    if bandit.batch > 1:
        other.loc[rows, "arm"] = (
            log.arm[rows].sort_values().to_numpy()[log.y[rows].rank(method="first").astype(int) - 1]
        )
    else:
        other.loc[rows, "arm"] = log.arm[rows].map({"A": "B", "B": "A"})
    after = art.randomization_test("y ~ arm", other, design, accept="size", **PAIR).stages.loc[last.name]
    assert after.weight == pytest.approx(last.weight, rel=1e-9) and after.z != last.z


def test_an_undeclared_size_is_noted():
    bandit = Bandit(n=100, batch=20)
    unplanned = art.parse(str(bandit.design()).replace("n = 100\n", ""))
    for design, noted in ((bandit.design(), False), (unplanned, True)):
        for result in (
            art.randomization_test("y ~ arm", bandit.log(0), design, **PAIR),
            art.effects("y ~ arm", bandit.log(0), design),
        ):
            assert any("taken as the planned size" in note for note in result.notes) == noted


@pytest.mark.slow
@pytest.mark.parametrize(
    ("batch", "stages", "ends"),
    [
        (25, None, [25, 50, 75, 100]),
        (25, 2, [50, 100]),
        (25, 3, [25, 75, 100]),
        (25, [0, 10, 50, 100], [10, 50, 100]),
        (4, None, [*range(12, 100, 12), 100]),
        (1, None, [*range(10, 101, 10)]),
        (1, 3, [33, 67, 100]),
    ],
)
def test_where_stages_end(batch, stages, ends):
    bandit = Bandit(n=100, batch=batch, floor=0.3)
    result = art.randomization_test("y ~ arm", bandit.log(0), bandit.design(), stages=stages, **PAIR)
    assert result.stages.last_row.tolist() == ends


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stages": 0}, "a count or a list of row numbers"),
        ({"stages": "batch"}, "a count or a list of row numbers"),
        ({"stages": 101}, "can't make 101 stages"),
        ({"stages": [50, 20]}, "rising"),
        ({"stages": [20, 101]}, "there are 100 rows"),
        ({"stages": [30]}, "Rows 1 to 30 can't be one stage.*End each stage where a batch ends"),
        ({"stages": 2, "method": "natural"}, "for the stagewise test"),
    ],
)
def test_wrong_stages(options, message):
    bandit = Bandit(n=100, batch=20, quota=True)
    with pytest.raises(art.ArtError, match=message):
        art.randomization_test("y ~ arm", bandit.log(0), bandit.design(), **PAIR | options)


def test_an_unfinished_quota_is_shuffled():
    bandit = Bandit(n=100, batch=50, floor=0.9, quota=True)
    assert (
        art.randomization_test(
            "y ~ arm", bandit.log(0)[:80], bandit.design(), accept="size", **PAIR
        ).stages.weight
        > 0
    ).all()


def test_draws_alone_never_reject():
    bandit = Bandit(n=60, batch=20)
    log = bandit.log(0).assign(y=np.arange(60) // 20 % 2)
    for seed in range(3):
        result = art.randomization_test("y ~ arm", log, bandit.design("Logged()"), **PAIR | {"rng": seed})
        assert result.pvalue == 1 and "so p is 1" in result.notes[0]


def test_short_stages_borrow_earlier_rows_for_their_covariates():
    bandit, rng = Bandit((1, 0, 0), 200, 10, floor=0.9, spreads=(0.1,) * 3), np.random.default_rng(0)
    log = bandit.log(0).assign(**{f"x{i}": rng.normal(size=200) for i in range(8)})
    log["score"] = log.y + 5 * log.filter(like="x").sum(axis=1)
    adjusted, plain = (
        art.randomization_test(formula, log, bandit.design(), **PAIR)
        for formula in ("score ~ arm + " + " + ".join(log.filter(like="x")), "score ~ arm")
    )
    assert adjusted.pvalue < 1e-6 < plain.pvalue
    assert any("1 of the stages can't be tested" in note for note in adjusted.notes)


@pytest.mark.slow
def test_a_seed_fixes_the_result_on_any_number_of_workers():
    bandit = Bandit(n=100, batch=50)
    one, two = (
        art.randomization_test("y ~ arm", bandit.log(0), bandit.design(), **PAIR, n_jobs=k) for k in (1, 2)
    )
    assert one.to_dict() == two.to_dict()


def test_under_an_effect_a_replayed_stages_weight_owes_nothing_to_its_labels():
    design = art.parse(
        'n = 40\ny ~ Outcome()\narm ~ Categorical(["A", "B"], 0.9 * softmax(2 * past.mean(y, by=arm)) + 0.05)'
    )
    untreated, weights = np.random.default_rng(3).normal(size=10), []
    options = Options.checked("mean_difference", 9, "two-sided", "stagewise", 0)
    for labels in ("ABABABABAB", "AAAAAAAAAB", "BBBBBBBBBA"):
        log = {"arm": list(labels), "y": untreated + [2 * (label == "A") for label in labels]}
        tests = ShiftTests(
            Hypothesis.of(read_question("y ~ arm", log, design, accept="size"), "arm", ["A", "B"], options)
        )
        weights.append(tests.null(2).stages.weight[0])
    assert 0 < weights[0] < 1 and weights == pytest.approx([weights[0]] * 3)


def test_a_functions_failure_names_its_stage():
    bandit = Bandit(n=60, batch=20)
    with pytest.raises(art.ArtError, match=r"stage of rows 1 to 20, which is tested by itself.*returned NaN"):
        art.randomization_test("y ~ arm", bandit.log(0), bandit.design(), statistic=lambda _: np.nan, **PAIR)
