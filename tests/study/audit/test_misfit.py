"""The check of fit that every test runs. `benchmarks/studies/fit_check.py` measures its rates closely."""

import warnings

import numpy as np
import pytest
from scipy import stats

import artstat as art
from artstat.compiler.design import graph_of
from artstat.engine.simulation import Simulation
from artstat.engine.trace import RowLaws
from artstat.study.checks import fit
from artstat.study.quick_fit.misfit import FALSE_ALARMS, worst_misfit
from tests.study.audit.fitting_logs import HONEST, WRONG, alarms

HARD_TO_SEE = ["equal arms, floor 0.1 declared as none", "equal arms, floor 0.2 declared as 0.1"]


@pytest.mark.slow
def test_honest_logs_seldom_warn():
    """A check that warns in 1% of logs fails this with probability under 0.001."""
    counts = {name: alarms(case, 25) for name, case in HONEST.items()}
    assert max(counts.values()) <= stats.binom.isf(0.0005 / len(counts), 25, 0.01), counts
    assert sum(counts.values()) <= stats.binom.isf(0.0005, 25 * len(counts), 0.01), counts


@pytest.mark.slow
def test_short_logs_with_many_noisy_levels_seldom_warn():
    """At a rate of 1%, this fails with probability under 0.001."""
    design = art.example("adaptive_conjoint")
    graph = graph_of(design)
    logs = Simulation(graph, art.responses.conjoint(1), 60, None, 600, np.random.default_rng(0))
    found = (
        [worst_misfit(RowLaws.of(graph, log, rule), log, ["y"]).pvalue for rule in graph.rules.values()]
        for log in map(logs.log, range(600))
    )
    assert sum(min(pvalues) < FALSE_ALARMS for pvalues in found) <= stats.binom.isf(0.001, 600, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in WRONG if name not in HARD_TO_SEE])
def test_wrong_logs_mostly_warn(name):
    """At a rate of 0.7, fewer than 7 of 20 has probability 0.0003."""
    assert alarms(WRONG[name], 20) >= 7


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("greedy, 0.1 declared as 0.2", "less often.*exploration floor"),
        ("clusters of 5, in random order", "share a value of 'school'.*cluster="),
        ("a repeated task, with no column", "4 rows before.*leave the repeats out"),
        ("a repeated task with its sides swapped", "leave the repeats out"),
    ],
)
def test_a_warning_says_what_to_do_changes_no_number_and_the_audit_agrees(name, advice, monkeypatch):
    design, logs = WRONG[name]
    (log,) = logs(1, np.random.default_rng(0))
    formula, options = "y ~ arm" if "arm" in log else "y ~ sex", {"n_resamples": 99, "rng": 1}
    with pytest.warns(art.ArtWarning, match=f"{advice}.*Run audit") as caught:
        warned = art.randomization_test(formula, log, design, **options)
    assert [str(warning.message) for warning in caught] == warned.notes
    assert not art.audit(log, design, **options).ok

    monkeypatch.setattr(fit, "FALSE_ALARMS", 0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        quiet = art.randomization_test(formula, log, design, **options)
    assert (quiet.pvalue, *quiet.null_distribution) == (warned.pvalue, *warned.null_distribution)


def test_follow_ups_warn_once():
    design, logs = WRONG["clusters of 50, in a quota"]
    (log,) = logs(1, np.random.default_rng(0))
    for function, options in [
        (art.multiple_tests, {}),
        (art.pairwise_tests, {}),
        (art.confidence_interval, {"level": "T", "reference": "C"}),
    ]:
        with pytest.warns(art.ArtWarning, match="Run audit") as caught:
            function("y ~ arm", log, design, n_resamples=39, rng=1, **options)
        assert len(caught) == 1


def test_a_long_log_is_sampled_fairly_even_if_sorted():
    rng = np.random.default_rng(0)
    design = art.parse("wave ~ Batch(size=30000)\nw ~ Bernoulli(0.5)")

    def notes(chance):
        w = 1 * np.sort(rng.random((2, 30_000)) < chance).ravel()
        return art.randomization_test("y ~ w", {"w": w, "y": rng.random(len(w))}, design, n_resamples=1).notes

    assert notes(0.5) == []
    with pytest.warns(art.ArtWarning):
        assert "Run audit" in notes(0.6)[0]


@pytest.mark.parametrize(
    ("text", "order"),
    [
        ('u ~ Quota([1, 2])\narm ~ Quota(["A", "B"])', ["u", "arm"]),
        ('arm ~ Categorical(["A", "B"])', ["sex", "site", "arm"]),
        ("arm ~ Beta(0.1, 0.05)", []),
    ],
)
@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
def test_sorting_by_several_columns_and_draws_that_round_are_no_misfit(text, order):
    """At a rate of 1%, more than 2 of 10 has probability 0.0001."""
    design, given = art.parse(text), {"sex": np.arange(400) % 2, "site": np.arange(400) % 3}
    logs = (
        art.simulate(design, lambda r, g: g.random(len(r)), 400, covariates=given, rng=i) for i in range(10)
    )
    results = (
        art.randomization_test("y ~ arm", x.sort_values(order), design, n_resamples=1, rng=0) for x in logs
    )
    assert sum("seem to fit" in str(result.notes) for result in results) <= 2
