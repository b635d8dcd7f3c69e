import numpy as np
import pandas as pd
import pytest
from scipy import stats

import artstat as art

SITE_ADAPTS = """y ~ Outcome()
arm ~ Categorical(["A", "B"])

wins = past.sum(y, by=arm)
site ~ Bernoulli(1 / (2 + wins["A"]))
"""


def test_a_declared_target_is_checked_as_it_is_parsed():
    with pytest.raises(art.AssumptionError) as caught:
        art.parse(SITE_ADAPTS + 'targets = ["arm"]')
    assert "site reads earlier arm through `wins`, line 4" in str(caught.value)
    assert 'method="weighted"' in str(caught.value)
    with pytest.raises(art.AssumptionError, match="through `count`"), art.Design(targets="arm"):
        count = art.past.count(by=art.Bernoulli("arm", 0.5))
        art.Bernoulli("site", 1 / (1 + count[1]))


def test_the_report():
    report = art.parse(SITE_ADAPTS).check()
    assert (report.assumption1, report.assumption2) == ({"arm": False, "site": True}, False)
    assert report.chains == {"arm": ["site reads earlier arm through `wins`, line 4"]}
    assert "arm: FAILS" in str(report) and "To mend" in str(report)


@pytest.mark.parametrize(
    ("x", "z", "first", "second"),
    [
        ("Bernoulli(past.mean(x * y))", "Bernoulli(past.mean(z * y))", True, True),
        ("Bernoulli(past.mean(z))", "Bernoulli(0.5)", True, False),
        ("Bernoulli(0.5)", "Bernoulli(x / 2)", True, False),
        ("Bernoulli(past.mean(x))", "Bernoulli(x / 2)", False, False),
        ("Quota([0, 1])", "Bernoulli(x / 2)", False, False),
        ("Quota([0, 1])", "Quota([0, 1])", True, True),
        ("Bernoulli(0.5)", "Bernoulli(past.mean(y, within=x))", False, False),
        ("Bernoulli(0.5)", 'Categorical([0, 1], weights=linear_thompson("y ~ z + x", by=z))', False, False),
        ("Bernoulli(0.5)", 'Categorical([0, 1], weights=linear_thompson("y ~ z + t", by=z))', True, True),
    ],
)
def test_assumptions(x, z, first, second):
    report = art.parse(f"y ~ Outcome()\nx ~ {x}\nz ~ {z}").check()
    assert (report.assumption1["x"], report.assumption2) == (first, second)


def test_a_chain_through_the_same_row():
    report = art.parse("x ~ Bernoulli(past.mean(x))\nz ~ Bernoulli(x / 2)").check()
    assert report.chains["x"] == ["z reads this row's x, line 2", "x reads earlier x, line 1"]


def test_the_checker_sees_what_a_custom_policy_declares():
    with art.Design() as design:
        art.Bernoulli("x", 0.5)
        art.Bernoulli("z", art.custom(lambda past, current: 0.5, past=["x"]))
    assert design.check().assumption1 == {"x": False, "z": True}


def test_conditionals_show_bayes_rule():
    text = art.parse('targets = ["x"]\nz ~ Bernoulli(x / 2)\nx ~ Bernoulli(0.5)').conditionals()
    assert text.splitlines()[1:] == [
        "  x ~ P(x)",
        "  z ~ P(z | x)",
        "Copies of x are drawn by",
        "  x ∝ P(x) × P(z | x), by Bayes' rule",
    ]


@pytest.mark.parametrize(
    ("x", "z", "cause"),
    [
        ("Uniform(0, 1)", "Bernoulli(x)", "needs levels"),
        ("Bernoulli(0.5)", "Bernoulli(x * Uniform(0, 1))", "no density"),
    ],
)
def test_bayes_rule_is_refused_where_it_cannot_be_exact(x, z, cause):
    with pytest.raises(art.DesignError, match=cause):
        art.parse(f'targets = ["x"]\nx ~ {x}\nz ~ {z}')


def test_bayes_rule_with_a_continuous_z():
    design = art.parse("x ~ Bernoulli(0.3)\nz ~ Normal(2 * x, 1 + x)")
    data = pd.DataFrame({"x": [1], "z": [1.5], "y": [0]})
    one = 0.3 * stats.norm.pdf(1.5, 2, 2)
    zero = 0.7 * stats.norm.pdf(1.5)
    result = art.randomization_test("y ~ x", data, design, statistic=lambda d: d.x[0])
    assert result.pvalue == pytest.approx(one / (one + zero))


def test_a_continuous_target_that_z_reads_can_be_weighted():
    """Given z = 1, x has density 2x, so P(x ≥ 0.6) = 0.64. The bound is over 6 standard errors."""
    design = art.parse("x ~ Uniform(0, 1)\nz ~ Bernoulli(x)")
    data = {"x": [0.6], "z": [1], "y": [0]}
    result = art.randomization_test(
        "y ~ x", data, design, statistic=lambda d: d.x[0], method="weighted", n_resamples=3000, rng=0
    )
    assert result.pvalue == pytest.approx(0.64, abs=0.06)
    assert result.effective_sample_size == pytest.approx(0.75 * 3000, rel=0.05)
    assert np.isfinite(result.pvalue_interval).all()
