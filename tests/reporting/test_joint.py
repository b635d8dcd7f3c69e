"""Where no exact test is possible, a report has the estimates' joint test, and says what kind it is."""

import numpy as np
import pandas as pd
import pytest

import artstat as art
from tests.reporting.pages import written, written_with_plots

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
OWN = 'arm ~ Categorical(["A", "B", "C"], Logged("prob"))'
BY_CLUSTER = """school ~ Covariate()
arm ~ Categorical(["A", "B", "C"], Logged({"A": "pA", "B": "pB"}), cluster=school)"""


def study(text, effect=0.3):
    size = 5 if text == BY_CLUSTER else 1
    rng = np.random.default_rng(2)
    chances = np.array([0.5, 0.3, 0.2])
    codes = rng.choice(3, 600 // size, p=chances).repeat(size)
    log = pd.DataFrame(
        {"arm": np.array(["A", "B", "C"])[codes], "prob": chances[codes], "pA": 0.5, "pB": 0.3}
    )
    log["school"] = log.index // size
    log["age"] = rng.integers(20, 60, 600)
    log["y"] = rng.normal(effect * (codes == 2))
    return "y ~ arm", log, art.parse(text)


@pytest.mark.slow
@pytest.mark.parametrize("text", [OWN, BY_CLUSTER])
@pytest.mark.parametrize("options", [{}, {"subset": "age > 30"}])
def test_it_is_called_large_sample_everywhere(text, options):
    with pytest.raises(art.DesignError, match="no exact test"):
        art.randomization_test(*study(text), method="stagewise")
    page = written_with_plots(*study(text), alternative="two-sided", **options)
    pvalue = art.effects(*study(text), **options).pvalue
    assert f"(large-sample p = {pvalue:.4g})" in page["finding"]
    assert ("affects y in the subset" in page["finding"]) == bool(options)
    for section in ("design", "test", "methods"):
        assert "large-sample" in page[section]
    assert "test" not in page.plots
    for claim in ("randomization test", "replay", "sharp null", "Assumption 1"):
        assert claim not in page[None]


def test_a_clear_effect_has_a_winner_and_no_spurious_digits():
    finding = written(*study(OWN, effect=2))["scorecard"]
    assert "The joint test: There is evidence that arm affects y (large-sample p < 0.0001)." in finding
    assert "C has the highest mean" in finding


@pytest.mark.parametrize(
    "option",
    [
        {"statistic": "max_z"},
        {"alternative": "less"},
        {"method": "stagewise"},
        {"stages": 3},
        {"levels": ["A", "B"]},
        {"propensity": "prob"},
        {"looks": [300, 600]},
        {"spending": "pocock"},
    ],
)
def test_an_exact_tests_option_is_refused(option):
    with pytest.raises(art.ArtError, match=f"No exact test is possible.*Leave out '{next(iter(option))}'"):
        written(*study(OWN), **option)


def test_with_no_estimates_there_is_no_report():
    _, log, design = study(OWN)
    with pytest.raises(art.ArtError, match=r"No exact test is possible.*their means are no estimates"):
        written("rank(y) ~ arm", log, design)


def test_with_no_pvalue_there_is_no_verdict():
    formula, log, design = study(OWN)
    page = written(formula, log[log["arm"] == "A"].assign(prob=1.0), design)
    assert "too few data to say" in page["finding"]
    assert "there is no p-value" in page["test"]
