"""`power(by_level=True)`. A statistical check allows 4.5 standard errors: a false alarm once in 150,000."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit
from statsmodels.stats.multitest import multipletests

import artstat as art
from artstat import responses
from artstat.cli import main
from artstat.planning.scenario import Scenario
from artstat.planning.summaries import figure_of

TWO = art.parse('arm ~ Quota(["A", "B"])')
THREE = art.parse('arm ~ Categorical(["A", "B", "C"])')
FEW = {"n_experiments": 2, "n_resamples": 19, "rng": 1, "by_level": True}


def levels_of(design, response, n, formula="y ~ arm", **options):
    return art.power(formula, design, response, n, **FEW | options).levels.set_index("level")


@pytest.fixture
def logs(monkeypatch):
    """Each experiment's whole log, in order."""
    kept = []
    ending = Scenario._ending

    def keeping(scenario, hypothesis):
        kept.append(hypothesis.question.log.table.frame)
        return ending(scenario, hypothesis)

    monkeypatch.setattr(Scenario, "_ending", keeping)
    return kept


@pytest.mark.slow
def test_two_even_arms_have_the_figures_of_a_t_test():
    n, count = 60, 150
    world = responses.normal_means([0, -0.5])
    options = {"n_experiments": count, "n_resamples": 99, "statistic": "f", "better": "lower"}
    found = art.power("y ~ arm", TWO, world, n, **FEW | options)
    arm = found.levels.set_index("level").loc["B"]
    error = np.sqrt(4 / n)
    expected = {
        "works": stats.nct(n - 2, 0.5 / error).sf(stats.t(n - 2).isf(0.025)),
        "best": stats.norm.cdf(0.5 / error),
        "coverage": 0.95,
    }
    for name, chance in expected.items():
        assert abs(arm[name] - chance) < 4.5 * np.sqrt(chance * (1 - chance) / count), name
    assert arm.truth == -0.5 and arm.share == 0.5 and arm.share_se == 0
    assert abs(arm.bias) < 4.5 * error / np.sqrt(count)
    assert arm.bias_se == pytest.approx(error / np.sqrt(count), rel=4.5 / np.sqrt(2 * count))
    assert arm.width == pytest.approx(2 * stats.t(n - 2).isf(0.025) * error, rel=0.04)
    assert abs(found.mean_outcome + 0.25) < 4.5 / np.sqrt(n * count)
    assert found.power == found.experiments.rejected.mean()


def test_each_row_is_what_effects_gives_on_the_log_at_the_stop(logs):
    design = art.parse(f"y ~ Outcome(delay=10)\n{THREE}")
    options = {"looks": 2, "spending": [0.1, 0.3], "alpha": 0.3, "n_experiments": 8, "n_resamples": 99}
    world = responses.normal_means([0.3, 0, 0.8])
    found = art.power("y ~ arm", design, world, 90, reference="B", **FEW | options)
    assert set(found.experiments.look) == {1, 2}
    for log, row in zip(logs, found.experiments.itertuples(), strict=True):
        seen = log[: row.rows].copy()
        assert row.mean_outcome == pytest.approx(seen.y.mean())
        assert row.share_C == (seen.arm == "C").mean()
        if row.look == 1:
            seen.loc[35:, "y"] = np.nan
        table = art.effects("y ~ arm", seen, design, reference="B").tidy()
        assert [row.estimate_A, row.estimate_C] == pytest.approx(table.estimate.tolist())
        assert [row.low_A, row.high_C] == pytest.approx([table.low[0], table.high[1]])
        is_shown = multipletests(table.pvalue, [0.1, 0.2][row.look - 1], "holm")[0]
        assert [row.works_A, row.works_C] == list(is_shown & (table.estimate > 0) & row.rejected)
        assert np.argmax([row.best_A, row.best_B, row.best_C]) == np.argmax(
            [row.estimate_A, 0, row.estimate_C]
        )
    assert found.experiments.works_C.any() and not found.experiments.works_C.all()
    assert found.expected_rows == found.experiments.rows.mean()


def test_it_changes_no_other_figure_and_resumes_to_the_same_tables(tmp_path):
    def run(**options):
        def respond(rows, rng):
            return rng.random(len(rows)) < np.where(rows.arm == "C", 0.6, 0.05)

        shared = {"looks": 2, "futility": 0.2, "n_experiments": 9, "keep_pvalues": True, "spending": "pocock"}
        return art.power("y ~ arm", THREE, respond, 18, **FEW | shared | options)

    path = tmp_path / "study.jsonl"
    whole = run(checkpoint=path, scale="ratio")
    assert np.isinf(whole.experiments.high_C).any() and whole.experiments.futile.any()
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-2]))
    resumed = run(checkpoint=path, scale="ratio")
    assert resumed.experiments.equals(whole.experiments) and resumed.to_dict() == whole.to_dict()
    with pytest.raises(art.ArtError, match="its scale was ratio"):
        run(checkpoint=path)

    plain = run(by_level=False)
    assert plain.experiments is None and plain.levels is None
    np.testing.assert_array_equal(plain.pvalues, whole.pvalues)
    assert plain.stopping.stop.equals(whole.stopping.stop)


def test_a_worker_gives_the_same_table(monkeypatch):
    world = responses.survival([1, 1, 30], follow_up=9)
    arguments = ("Surv(time, event) ~ arm", THREE, world, 30)
    here = [art.power(*arguments, **FEW | {"by_level": asked}, better="longer") for asked in (True, False)]
    run = Scenario.run
    monkeypatch.setattr(Scenario, "run", lambda self, group: run(pickle.loads(pickle.dumps(self)), group))
    assert art.power(*arguments, **FEW, better="longer").experiments.equals(here[0].experiments)
    assert art.power(*arguments, **FEW | {"by_level": False}, better="longer").ahead.equals(here[1].ahead)


@pytest.mark.filterwarnings("ignore:.*have no estimates")
def test_dropped_is_neither_unopened_nor_ineligible_nor_waiting_its_turn():
    design = art.parse(
        "age ~ Covariate()\n"
        'arm ~ Categorical(["A", "closed", "late", "never", "young", "young and closed"], '
        "[1, t < 30, t >= 30, t >= 99, age < 50, (age < 50) & (t < 55)])"
    )
    ages = pd.DataFrame({"age": [20] * 57 + [80] * 3})
    levels = levels_of(design, responses.normal_means(0), 60, covariates=ages)
    assert levels.opened.tolist() == [1, 1, 1, 0, 1, 1]
    assert levels.dropped.tolist() == [0, 1, 0, 0, 0, 1]

    balanced = art.parse('arm ~ Categorical(["A", "B", "C"], big_stick(arm, limit=1, among={"C": t < 9}))')
    assert levels_of(balanced, responses.normal_means(0), 21).dropped.tolist() == [0, 0, 1]
    in_turns = art.parse('arm ~ Categorical(["A", "B"], [t % 2, 1 - t % 2])')
    with pytest.warns(art.ArtWarning, match="may only be waiting"):
        assert np.isnan(levels_of(in_turns, responses.normal_means(0), 20).dropped["B"])


def test_a_tie_for_the_best_favours_no_level():
    levels = levels_of(TWO, responses.bernoulli(1), 4, n_experiments=24)
    assert levels.best.sum() == 1 and levels.best.min() > 0  # a false alarm once in 8 million


AGES = pd.DataFrame({"age": np.linspace(0, 2, 40)})
CHANCES = expit(AGES.age.to_numpy()[:, None] * [0, 1] + np.linspace(0, 2, 40)[:, None]).mean(axis=0)


@pytest.mark.parametrize(
    ("scale", "truth"),
    [("difference", CHANCES[1] - CHANCES[0]), ("lift", CHANCES[1] / CHANCES[0] - 1)],
)
def test_the_truth_averages_over_drift_and_covariates(scale, truth):
    response = responses.drift(responses.logistic("arm * age", {"arm[T.B]:age": 1}), 2)
    assert levels_of(TWO, response, 40, covariates=AGES, scale=scale).truth["B"] == pytest.approx(truth)


def test_the_truth_weighs_the_periods_as_the_estimate_does():
    """A period counts by p (1 - p). The first 40 rows have no chance of B."""
    design = art.parse('wave ~ Batch(size=40)\narm ~ Quota(["A", "B"], [1, wave**2])')

    def respond(rows, rng):
        return (rows.arm == "B") * np.array([9, 1, 4])[rows.wave]

    information = np.array([0.5 * 0.5, 0.8 * 0.2])
    truth = np.average([1, 4], weights=information)
    assert levels_of(design, respond, 120).truth["B"] == pytest.approx(truth)


def test_the_truth_of_a_computed_outcome_or_a_population_comes_from_fresh_draws():
    found = art.power("I(y > 1) ~ arm", TWO, responses.normal_means([0, 1]), 200, **FEW).experiments
    assert (abs(found.truth_B - (0.5 - stats.norm.sf(1))) < 4.5 * np.sqrt(2 * 0.25 / (200 * 50))).all()
    pilot = responses.Population({"arm": ["A", "B"] * 10, "y": [1, 4] * 10}, exhausted="error")
    assert art.power("y ~ arm", TWO, pilot, 20, **FEW).experiments.truth_B.tolist() == [3, 3]


def test_the_truths_of_survival():
    world = responses.survival(10, hazard_ratios={"B": 0.5}, shape=2, follow_up=20)
    levels = levels_of(TWO, world, 200, "Surv(time, event) ~ arm")
    assert levels.truth["B"] == pytest.approx(0.5) and levels.works["B"] == levels.best["B"] == 1
    assert levels_of(TWO, world, 200, "Surv(time, event) ~ arm", better="shorter").best["A"] == 1

    gain = integrate.quad(lambda t: 0.5 ** (0.5 * (t / 10) ** 2) - 0.5 ** ((t / 10) ** 2), 0, 12)[0]
    assert levels_of(TWO, world, 60, "rmst(time, event, 12) ~ arm").truth["B"] == pytest.approx(gain)

    drifting = responses.drift(world, 2)
    assert levels_of(TWO, drifting, 60, "Surv(time, event) ~ arm + t").truth["B"] == pytest.approx(0.5)
    with pytest.warns(art.ArtWarning, match="ways that the formula leaves out"):
        levels = levels_of(TWO, drifting, 60, "Surv(time, event) ~ arm")
    assert levels.loc["B", ["truth", "bias", "coverage"]].isna().all() and levels.width["B"] > 0


def test_what_cannot_be_known_is_empty_with_a_reason():
    mediated = art.parse('arm ~ Quota(["A", "B"])\nhelp ~ Bernoulli(0.2 + 0.5 * (arm == "B"))')
    with pytest.warns(art.ArtWarning, match="also acts through 'help'"):
        levels = levels_of(mediated, responses.normal_means([0, 1], by="help"), 40)
    assert np.isnan(levels.bias["B"])

    with pytest.warns(art.ArtWarning, match="2 of the 2 experiments have no estimates"):
        levels = levels_of(THREE, responses.normal_means([0, 0, 9]), 30, "rank(y) ~ arm")
    assert levels.works.isna().all() and levels.best.tolist() == [0, 0, 1]


def test_experiments_that_share_a_draw_count_as_fewer():
    def respond(rows, rng):
        return rng.normal() + 0.01 * rng.normal(size=len(rows))

    found = art.power("y ~ arm", TWO, respond, 6, **FEW | {"n_experiments": 24})
    by_block = found.experiments.groupby("block").mean_outcome.mean()
    assert found.tidy().mean_outcome_se[0] == pytest.approx(by_block.sem())
    assert figure_of([1, 3, np.nan], pd.DataFrame(index=range(3))) == (2, pytest.approx(np.sqrt(0.5)))


def test_better_alone_gives_the_level_ahead():
    options = FEW | {"by_level": False, "better": "lower"}
    found = art.power("y ~ arm", THREE, responses.normal_means([0, -9, 0]), 30, **options)
    assert found.ahead.chance.tolist() == [0, 1, 0] and "if lower is better" in found.summary()


def test_comparisons_and_searches_have_the_tables_too():
    world = responses.normal_means([0, 9])
    compared = art.compare_power("y ~ arm", TWO, world, [20, 30], **FEW)
    assert compared.levels[["n", "rows"]].to_numpy().tolist() == [[20, 10], [20, 10], [30, 15], [30, 15]]
    assert len(compared.experiments) == 4 and "Each level" in compared.summary()
    tuned = art.tune("y ~ arm", lambda size: TWO, world, 20, grid={"size": [1]}, **FEW)
    assert tuned.levels.works[1] == 1 and tuned.results[0].levels is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by_level": False, "reference": "B"}, "reference= is for each level's estimate"),
        ({"by_level": "yes"}, "True or False"),
        ({"reference": "D"}, "'D'"),
        ({"levels": ["B", "C"], "reference": "A"}, "the test compares only"),
        ({"better": "more"}, "better must be"),
        ({"scale": "hazard_ratio"}, "needs Surv"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(art.ArtError, match=message):
        levels_of(THREE, responses.normal_means(0), 30, **options)


def test_the_command(tmp_path, capsys):
    (tmp_path / "even.art").write_text(str(THREE))
    flags = "-n 30 --by-level --better lower --reference C --experiments 2 --resamples 19 --seed 1 --json"
    command = ["power", str(tmp_path / "even.art"), "y ~ arm", "--response", "normal_means([0, 1, 2])"]
    assert main([*command, *flags.split(), "-o", str(tmp_path / "table.csv")]) == 0
    world = responses.normal_means([0, 1, 2])
    found = art.power("y ~ arm", THREE, world, 30, better="lower", reference="C", **FEW)
    assert json.loads(capsys.readouterr().out) == found.to_dict()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "table.csv"), found.experiments, check_dtype=False)


def test_a_level_that_closed_just_before_the_end_has_an_estimate():
    """The rule reads the row, so a short closure could also be a run of rows that aren't eligible."""
    design = art.parse(
        'site ~ Covariate()\narm ~ Categorical(["A", "B"], [1, 1 + site] * is_open(arm, {"B": t < 90}))'
    )
    sites = pd.DataFrame({"site": np.arange(100) % 2})
    world = responses.normal_means([0, 1], sd=0.01)
    options = {"n_experiments": 1, "n_resamples": 39, "rng": 1}
    found = art.power("y ~ arm", design, world, 100, covariates=sites, by_level=True, **options)
    assert (found.levels.dropped[1], found.levels.estimated[1]) == (1, 1)
    assert found.experiments.estimate_B[0] == pytest.approx(1, abs=0.05)
