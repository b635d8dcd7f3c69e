"""The audit's test on right and wrong designs, with outcomes that depend on the assignments.

Set ARTSTAT_AUDIT_LOGS, and run with -s, to measure the false-alarm rate more closely.
"""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art
from artstat.compiler.design import graph_of
from artstat.engine.simulation import Simulation
from artstat.study.audit import redrawing

LOGS = int(os.environ.get("ARTSTAT_AUDIT_LOGS", "60"))
ARMS = '["A", "B", "C"]'
BATCH = "w ~ Batch(size=20)\n"
THOMPSON = f"x ~ Categorical({ARMS}, thompson(y, by=x))"
EVEN = f"x ~ Categorical({ARMS})"


def design(text, outcome="Outcome()"):
    return art.parse(f"y ~ {outcome}\n{text}")


RIGHT = {
    "Thompson, row by row": (design(THOMPSON), 60),
    "Thompson in batches": (design(BATCH + THOMPSON), 200),
    "greedy, late outcomes": (
        design(f"x ~ Categorical({ARMS}, epsilon_greedy(y, by=x))", "Outcome(delay=5)"),
        60,
    ),
    "Quota": (design(f"{BATCH}x ~ Quota({ARMS}, exploration_sampling(y, by=x, draws=200))"), 100),
    "noise shared by a batch": (design(f"{BATCH}x ~ Categorical({ARMS}, thompson(y, by=x, draws=3))"), 100),
    "noisy pairs": (design(f'{BATCH}x ~ Paired(["A", "B"], adaptive_conjoint(y, by=x, noise=0.1))'), 100),
    "arm and dose": (design(f'{BATCH}{THOMPSON}\nz ~ Normal(past.mean(y) + (x == "B"), Uniform(1, 2))'), 100),
}


def response(rows, rng):
    good = rows["x_left" if "x_left" in rows else "x"].to_numpy() == "A"
    return rng.random(len(rows)) < 0.3 + 0.3 * good


@pytest.mark.slow
@pytest.mark.parametrize("name", RIGHT)
def test_right_logs_give_uniform_pvalues(name):
    """Three binomial tests at 0.0001 each. Simulated logs are independent of the audit's redraws."""
    declared, n = RIGHT[name]
    runs = Simulation(graph_of(declared), response, n, None, LOGS, np.random.default_rng(0))
    pvalues = np.array(
        [art.audit(runs.frame(i), declared, n_resamples=199, rng=i).pvalue for i in range(LOGS)]
    )
    print(name, {alpha: float((pvalues <= alpha).mean()) for alpha in (0.01, 0.05)})
    for alpha in (0.01, 0.05, 0.5):
        # The calibration is approximate, which thousands of logs can show. A tenth either way is allowed.
        count = int((pvalues <= alpha).sum())
        assert stats.binom.ppf(5e-5, LOGS, 0.9 * alpha) <= count <= stats.binom.isf(5e-5, LOGS, 1.1 * alpha)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ran", "declared", "check"),
    [
        (f"x ~ Categorical({ARMS}, [3, 2, 2])", EVEN, "shares"),
        (f"x ~ Categorical({ARMS}, where(t % 400 < 200, [2, 1, 1], [2, 5, 5]))", EVEN, "shares over time"),
        (f"{BATCH}x ~ Quota({ARMS})", BATCH + EVEN, "shares over time"),
        (f"{BATCH}x ~ Categorical({ARMS}, thompson(y, by=x, floor=0.2))", BATCH + THOMPSON, "sharpness"),
        (f"{BATCH}x ~ Categorical({ARMS}, 1 + past.mean(y, by=x) * 9)", BATCH + EVEN, "outcomes"),
        (f"x ~ Categorical({ARMS}, softmax(-past.count(by=x)))", EVEN, "balance"),
        ("x ~ Bernoulli(0.6 - 0.2 * past.last(x))", "x ~ Bernoulli(0.5)", "repeats"),
        ("x ~ Normal(0.2, 1)", "x ~ Normal(0, 1)", "location"),
        ("x ~ Beta(1.5, 1.5)", "x ~ Uniform(0, 1)", "spread"),
        ('x ~ Paired(["A", "B"], [1, 2, 2, 1])', 'x ~ Paired(["A", "B"])', "shares"),
        (
            f"{BATCH}x ~ Categorical({ARMS}, thompson(y, by=x, floor=0.5))",
            f"{BATCH}x ~ Categorical({ARMS}, thompson(y, by=x, floor=0.1, draws=20))",
            "sharpness",
        ),
    ],
)
def test_a_wrong_design_is_flagged_by_the_check_made_for_it(ran, declared, check):
    result = art.audit(art.simulate(design(ran), response, 1200, rng=0), design(declared), rng=0)
    assert not result.ok and not result.n_impossible
    assert {one["check"]: one["pvalue"] for one in result.checks}[check] <= 0.01


@pytest.mark.slow
def test_a_sequential_log_in_reverse_is_flagged():
    log = art.simulate(design(THOMPSON), response, 500, rng=0).assign(when=range(500))[::-1]
    assert not art.audit(log, design(THOMPSON), rng=0).ok
    assert art.audit(log, design(THOMPSON), order_by="when", rng=0).ok  # false-alarm rate 0.01


def test_the_order_within_a_batch_is_not_used():
    declared = design(BATCH + THOMPSON)
    log = art.simulate(declared, response, 200, rng=0)
    assert (
        art.audit(log.sort_values(["w", "x"]), declared, rng=0).checks
        == art.audit(log, declared, rng=0).checks
    )


def test_the_share_check_is_a_binomial_test_for_a_coin():
    """Within four Monte Carlo standard errors."""
    result = art.audit(
        {"x": [0] * 62 + [1] * 38}, art.parse("x ~ Bernoulli(0.3025)"), n_resamples=9999, rng=0
    )
    (found,) = (one["pvalue"] for one in result.checks if one["check"] == "shares")
    heads = stats.binom(100, 0.3025)
    assert found == pytest.approx(heads.cdf(22) + heads.sf(37), abs=0.0125)


def test_one_bad_variable_is_found_among_many():
    declared = art.parse("\n".join(f"v{i} ~ Bernoulli(0.5)" for i in range(30)))
    log = pd.DataFrame(np.random.default_rng(0).integers(2, size=(200, 30))).add_prefix("v")
    result = art.audit(log.assign(v17=log.v17 | (np.arange(200) % 5 < 3)), declared, rng=0)
    assert not result.ok and result.checks[0]["variable"] == "v17"


def test_a_quota_that_spans_many_blocks_is_redrawn_whole(monkeypatch):
    monkeypatch.setattr(redrawing, "_BLOCK_NUMBERS", 7 * 999)
    declared = art.parse(f"x ~ Quota({ARMS})")
    result = art.audit(art.simulate(declared, None, 90, rng=0), declared, rng=0)
    # Every redraw has 30 of each, so only their order is left to check. The false-alarm rate is 0.01.
    assert result.ok and [one["check"] for one in result.checks] == ["shares over time"]
