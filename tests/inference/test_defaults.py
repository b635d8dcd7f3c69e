"""The shortest call: the method that it chooses, its seed and its side."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art
from artstat.cli.program import main
from tests.inference.bandits import LOGGED, Bandit

QUICK = {"n_resamples": 99}
COIN = 'arm ~ Categorical(["A", "B"])'
BATCHES = Bandit((0.5, 0.3, 0.5), n=120, batch=20, floor=0.3)
ROWS = Bandit((0.5, 0.3, 0.5), n=120, batch=1, floor=0.3)
LAGGED = "x ~ Bernoulli(0.5)\nz ~ Bernoulli(0.3 + 0.4 * past.last(x, empty=0.5))"


def with_other_columns(bandit, seed=1):
    rng = np.random.default_rng(seed)
    log = bandit.log(seed, probabilities=True)
    return log.assign(latency=rng.normal(size=len(log)), age=rng.integers(20, 60, len(log)))


def coin_log(n=80, effect=0.0):
    rng = np.random.default_rng(1)
    is_b = rng.random(n) < 0.5
    return pd.DataFrame({"arm": np.where(is_b, "B", "A"), "y": rng.normal(effect * is_b)})


@pytest.mark.parametrize("bandit", [BATCHES, ROWS])
@pytest.mark.parametrize(
    ("formula", "options", "method", "reason"),
    [
        ("y ~ arm", {}, "natural", "needs no weights"),
        ("y ~ arm", {"levels": ["A", "B"]}, "stagewise", "only some levels"),
        ("y ~ arm", {"levels": ["A", "B", "C"]}, "natural", "needs no weights"),
        ("latency ~ arm", {}, "stagewise", "reads the outcome 'y'"),
        ("y ~ arm", {"subset": "age > 40"}, "stagewise", "outside the subset"),
    ],
)
def test_the_method_follows_the_question(bandit, formula, options, method, reason):
    result = art.randomization_test(formula, with_other_columns(bandit), bandit.design(), **options, **QUICK)
    assert result.method == method
    assert reason in " ".join(result.summary().split())


def test_the_method_follows_the_design():
    log = with_other_columns(BATCHES)
    observed = art.parse('wave ~ Batch(size=20)\narm ~ Quota(["A", "B", "C"], weights="observed")')
    for design in (BATCHES.design(LOGGED), BATCHES.design("Logged()"), observed):
        assert art.randomization_test("y ~ arm", log, design, **QUICK).method == "stagewise"

    shuffle = art.parse('arm ~ Quota(["A", "B", "C"], weights="observed")')
    for options in ({}, {"levels": ["A", "B"]}, {"subset": "age > 40"}):
        assert art.randomization_test("y ~ arm", log, shuffle, **options, **QUICK).method == "natural"
    assert art.randomization_test("y ~ arm", log, shuffle, stages=2, **QUICK).method == "stagewise"


def test_a_family_chooses_for_each_target():
    design = art.parse(LAGGED)
    log = art.simulate(design, lambda rows, rng: rng.normal(rows.z), 40, rng=1)
    family = art.multiple_tests("y ~ x + z", log, design, **QUICK)
    assert family.tidy()["method"].tolist() == ["stagewise", "natural"]
    alone = [art.randomization_test("y ~ x + z", log, design, target=name, **QUICK) for name in "xz"]
    assert family.tidy()["pvalue"].tolist() == [result.pvalue for result in alone]


def test_the_choice_is_the_same_for_every_assignment():
    """With few rows at A or B their assignments could be listed, but that mustn't decide the method."""
    design = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B", "C"], thompson(y, by=arm, floor=0.3))')
    y = [0, 1, 1, 0, 1, 0, 0, 1]
    for copies, method in ((255, "stagewise"), (256, "weighted")):
        for arms in ("ABCCCCCC", "ABABCCCC", "ABABABAB"):
            log = {"arm": list(arms), "y": y}
            with art.system.cautions.collecting_cautions():
                result = art.randomization_test("y ~ arm", log, design, levels=["A", "B"], n_resamples=copies)
            assert (result.method, result.exact) == (method, method == "weighted")


def test_an_interval_is_stagewise_where_the_design_reads_outcomes():
    bandit = Bandit((0.5, 0, 0), 60, 20, floor=0.5, spreads=(1, 1, 1))
    pair = {"level": "A", "reference": "B", "n_resamples": 39}
    assert art.confidence_interval("y ~ arm", bandit.log(1), bandit.design(), **pair).method == "stagewise"
    assert art.confidence_interval("y ~ arm", coin_log(), art.parse(COIN), **pair).method == "natural"


def test_no_stage_spans_an_update_where_the_design_reads_what_the_question_leaves_out():
    bandit = Bandit((0.5, 0.3, 0.5), n=40, batch=4, floor=0.3)
    study = (with_other_columns(bandit), bandit.design())
    pair = art.randomization_test("y ~ arm", *study, levels=["A", "B"], **QUICK)
    guardrail = art.randomization_test("latency ~ arm", *study, **QUICK)
    assert len(pair.stages) < 10 and len(guardrail.stages) == 10
    assert not any("null includes" in note for note in guardrail.notes)


def test_declared_rows_have_the_stages_of_logged_ones():
    """The logged probabilities come from a simulator that shares no code with artstat."""
    log = with_other_columns(ROWS)
    declared = art.randomization_test("latency ~ arm", log, ROWS.design(), rng=1)
    logged = art.randomization_test("latency ~ arm", log, ROWS.design(LOGGED), rng=1)
    assert len(declared.stages) == len(log)
    assert declared.stages["z"].to_numpy() == pytest.approx(logged.stages["z"], abs=0.02, nan_ok=True)


def test_what_single_rows_cannot_test_is_refused_with_a_way_on():
    study = ("latency ~ arm", with_other_columns(ROWS), ROWS.design())
    with pytest.raises(art.DesignError, match=r"reads the outcome 'y' after every row.*method=\"natural\""):
        art.randomization_test(*study, statistic="max_mean", **QUICK)
    wider = art.randomization_test(*study, statistic="max_mean", method="natural", **QUICK)
    assert "latency, or on y" in wider.summary()


@pytest.mark.slow
@pytest.mark.parametrize("batch", [1, 5])
@pytest.mark.usefixtures("unchecked_logs")
def test_a_guardrail_holds_its_level_when_the_arms_differ_in_what_the_design_reads(batch):
    """A right test fails this once in 1,000 runs."""
    bandit = Bandit((0.8, 0.2, 0.2), n=60, batch=batch, floor=0.2)
    design = bandit.design()
    pvalues = []
    for seed in range(80):
        latency = np.random.default_rng(seed).normal(np.linspace(0, 6, bandit.n))
        log = bandit.log(seed).assign(latency=latency)
        pvalues.append(art.randomization_test("latency ~ arm", log, design, n_resamples=19, rng=seed).pvalue)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.001


def test_looks_refuse_a_null_that_they_would_widen(tmp_path):
    log = with_other_columns(BATCHES)
    looks = {"looks": [60, 120], "spending": "pocock", **QUICK}
    for formula, options in (("latency ~ arm", {}), ("y ~ arm", {"subset": "age > 40"})):
        with pytest.raises(art.DesignError, match=r"anytime=True.*method=\"natural\""):
            art.sequential_test(formula, log, BATCHES.design(), **looks, **options)
        assert art.sequential_test(
            formula, log, BATCHES.design(), method="natural", **looks, **options
        ).pvalue

    trial = art.Experiment(tmp_path / "trial.db", art.parse(f"latency ~ Outcome()\n{BATCHES.design()}"))
    with pytest.raises(art.DesignError, match="reads the outcome 'y'"):
        trial.plan("latency ~ arm", **looks)
    assert trial.plan("latency ~ arm", method="natural", **looks).next_look == 60


def test_power_reports_the_method_that_was_used():
    world = art.responses.bernoulli([0.5, 0.3, 0.5])
    small = {"n_experiments": 2, "n_resamples": 19, "rng": 1}
    assert art.power("y ~ arm", BATCHES.design(), world, 120, **small).method == "natural"
    assert (
        art.power("y ~ arm", BATCHES.design(), world, 120, levels=["A", "B"], **small).method == "stagewise"
    )


# The seed


def seed_of(log, design=COIN, formula="y ~ arm"):
    return art.randomization_test(formula, log, art.parse(design), n_resamples=9).seed


def test_the_seed_owes_nothing_to_the_assignment_or_to_an_order_that_is_not_read():
    log = coin_log()
    reassigned = log.assign(arm=log["arm"].to_numpy()[::-1])
    assert seed_of(log) == seed_of(reassigned) == seed_of(log.sort_values(["arm", "y"], ignore_index=True))
    assert seed_of(log) == seed_of(log.assign(x=log.index % 7), formula="rank(y) ~ arm + x")

    waves = log.assign(wave=log.index // 20)
    design = f"wave ~ Batch()\n{COIN}"
    assert seed_of(waves, design) == seed_of(waves.sort_values(["wave", "arm"], ignore_index=True), design)


def test_the_seed_differs_between_studies():
    log = coin_log()
    seeds = [seed_of(log.assign(y=log["y"].mask(log.index == row, 9.0))) for row in range(20)]
    seeds += [seed_of(log, f"n = 80\n{COIN}"), seed_of(log.assign(y=log["y"] > 0)), seed_of(log)]
    assert len(set(seeds)) == len(seeds)
    assert max(seeds) < 2**31  # R can pass it back


def test_a_file_the_shell_and_the_report_give_the_p_value_of_the_frame(tmp_path, capsys):
    log = coin_log(effect=0.3)
    log.to_csv(tmp_path / "log.csv", index=False, float_format="%.13g")
    (tmp_path / "coin.art").write_text(COIN)
    result = art.randomization_test("y ~ arm", log, art.parse(COIN))
    main(["test", str(tmp_path / "coin.art"), str(tmp_path / "log.csv"), "y ~ arm", "--json"])
    assert json.loads(capsys.readouterr().out)["pvalue"] == result.pvalue

    pages = [art.report("y ~ arm", log, art.parse(COIN), tmp_path / "r.html").read_text() for _ in range(2)]
    assert pages[0] == pages[1] and f"(p = {result.pvalue:.4g})" in pages[0]


def test_every_random_result_repeats():
    study = ("y ~ arm", BATCHES.log(1), BATCHES.design())
    survey = art.read_qualtrics(art.example_data("simulated_qualtrics"), choices=["Q1", "Q2", "Q3", "Q4"])
    conjoint = ("selected ~ Party", survey, art.conjoint_design(survey, outcome="selected"))
    calls = [
        lambda: art.pairwise_tests(*study, **QUICK),
        lambda: art.audit(*study[1:], **QUICK),
        lambda: art.conjoint_checks(*conjoint, respondent="respondent", task="task", n_resamples=19),
        lambda: art.confidence_interval(
            "y ~ arm", coin_log(), art.parse(COIN), level="A", reference="B", **QUICK
        ),
    ]
    for call in calls:
        assert call().to_dict() == call().to_dict()


# The side


def test_a_difference_is_two_sided_and_says_which_level_is_subtracted():
    y = np.array([1.0, 2, 4, 3, 7, 9, 8, 5])
    log = {"arm": list("AAAABBBB"), "y": y}
    differences = [y[list(rows)].sum() / 2 - y.sum() / 4 for rows in itertools.combinations(range(8), 4)]
    study = ("y ~ arm", log, art.parse('arm ~ Quota(["A", "B"])'))
    result = art.randomization_test(*study, statistic="mean_difference")
    assert result.statistic == pytest.approx(y[:4].mean() - y[4:].mean())
    assert result.pvalue == pytest.approx(np.mean(np.abs(differences) >= abs(result.statistic) - 1e-9))
    assert "the mean at 'A' less the mean at 'B'" in result.summary()
    assert art.randomization_test(*study, statistic="mean_difference", alternative="greater").pvalue == 1


def test_a_lower_tail_needs_a_sign():
    with pytest.raises(art.ArtError, match=r"too alike.*mean_difference"):
        art.randomization_test("y ~ arm", coin_log(), art.parse(COIN), alternative="less")
