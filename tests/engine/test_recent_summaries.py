"""Windows, discounts and nested summaries on logs long enough to fill and move their stores."""

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.engine.samplers.plain import replay
from artstat.engine.samplers.row_loop import RowLoopSampler
from tests.laws import assert_same_law, prepared

N, rng = 300, np.random.default_rng(0)
LOG = pd.DataFrame({"arm": rng.choice(["A", "B"], N), "y": rng.random(N), "age": rng.normal(size=N)})
LOG["site"] = rng.choice(["n", "s"], N)
LATE = np.where(rng.random(N) < 0.1, np.nan, np.arange(N) + rng.geometric(0.1, N))
HEAD = "y ~ Outcome()\nage ~ Covariate()\nsite ~ Covariate()\n"


def values(expression, log, head=""):
    """The expression at each row, read off the odds of two levels."""
    design = art.parse(f'{HEAD}{head}\narm ~ Categorical(["A", "B"], weights=[exp({expression}), 1])')
    chances = art.propensities(log, design)
    return np.log(chances.A / chances.B).to_numpy()


@pytest.mark.slow
@pytest.mark.parametrize("batch", [1, 7])
@pytest.mark.parametrize("seen", [np.arange(N) + 1, LATE], ids=["on time", "late or never"])
@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("past.sum(y, window=9)", lambda y: y.tail(9).sum()),
        ("past.sum(y > 0.5, window=9)", lambda y: (y.tail(9) > 0.5).sum()),
        ("past.min(y, window=9)", lambda y: y.tail(9).min()),
        ("past.last(y, window=2)", lambda y: y.iloc[-1]),
        ("past.std(y, window=9)", lambda y: y.tail(9).std()),
        ("past.mean(y, discount=0.9)", lambda y: y.ewm(alpha=0.1).mean().iloc[-1]),
        ("past.std(y, discount=0.9)", lambda y: y.ewm(alpha=0.1).std().iloc[-1]),
    ],
)
def test_against_pandas(expression, expected, seen, batch):
    found = values(expression, LOG.assign(y_visible_from=seen), f"wave ~ Batch(size={batch})")
    for t in range(40, N, 3):
        assert found[t] == pytest.approx(expected(LOG.y[(seen <= t) & (LOG.index < t - t % batch)]), abs=1e-9)


def test_a_window_of_fractions_returns_to_exactly_zero():
    log = LOG.assign(y=np.where(LOG.index % 20 < 10, LOG.y, 0.0))
    assert values("past.sum(y, window=4) == 0", log)[19::20] == pytest.approx(1)


@pytest.mark.parametrize(("option", "window", "rate"), [("window=20", 20, 1), ("discount=0.9", N, 0.9)])
def test_a_fit_on_recent_rows_is_weighted_least_squares(option, window, rate):
    found = values(f'past.predict("y ~ arm + age", by=arm, {option}).mean["B"]', LOG)
    x = np.column_stack([np.ones(N), LOG.arm == "B", LOG.age])
    for t in (5, 150, N - 1):
        rows = np.arange(max(t - window, 0), t)
        weighted = x[rows].T * rate ** (t - 1 - rows)
        fit = np.linalg.solve(weighted @ x[rows] + np.eye(3), weighted @ LOG.y[rows])
        assert found[t] == pytest.approx(fit @ [1, 1, LOG.age[t]])


def test_an_inner_summary_keeps_its_value_until_a_late_outcome_comes():
    found = values("past.mean(y - past.mean(y))", LOG.assign(y_visible_from=LATE))
    surprises = LOG.y - np.nan_to_num([LOG.y[t >= LATE].mean() for t in range(N)])
    assert found == pytest.approx(np.nan_to_num([surprises[t >= LATE].mean() for t in range(N)]), abs=1e-9)


def test_the_compiled_loop_has_the_new_operations():
    design = art.parse(f"""{HEAD}z ~ Categorical([0, 1])
        lead = past.count(by=arm, within=[site, z])
        range = past.max(y, by=arm) - past.min(y * [1, 2])
        arm ~ Categorical(["A", "B"], weights=exp(range) + highest(lead) - lead + (lowest(lead) > 2))""")
    plan, setting = prepared(design, LOG.head(30).assign(z=0), ["arm", "z"])
    fast = RowLoopSampler.of(plan, setting).draw(20_000, np.random.default_rng(0)).values
    plain = replay(plan, setting, 20_000, np.random.default_rng(1)).values
    for summary in (lambda x: x["arm"].sum(axis=1), lambda x: ((x["arm"] - 0.5) * x["z"]).sum(axis=1)):
        assert_same_law(summary(fast), summary(plain))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("propensity(arm)", "belongs inside a summary"),
        ("1 + past.sum(propensity(arm)) + abs(Normal(0, 1))", "unlogged noise"),
        ("1 + past.sum(propensity(arm)), cluster=site", "aren't drawn one by one"),
        ('past.sum(past.predict("age ~ arm + y", by=arm).mean)', "can't read that row's own 'y'"),
        ("past.sum(past.count(by=arm), by=arm)", "with by=.*must be one value"),
        ("past.max(y, discount=0.5)", "unexpected keyword argument 'discount'"),
        ("past.count(within=[site, y])", "'y' is neither"),
        ('is_level(site, "n")', "write site == 'n'"),
        ("highest(t)", "one value per level"),
    ],
)
def test_what_has_no_meaning_is_refused(weights, message):
    with pytest.raises(art.DesignError, match=message):
        art.parse(f'{HEAD}arm ~ Categorical(["A", "B"], weights={weights})')


def test_reading_a_propensity_reads_what_its_rule_did():
    design = art.parse("x ~ Bernoulli(0.5)\nz ~ Bernoulli(0.2 + 0.3 * x + 0.3 * past.mean(propensity(z)))")
    assert design.check().chains["x"] == ["z reads earlier x through `propensity(z)`, line 2"]
