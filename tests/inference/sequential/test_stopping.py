"""`sequential_test` as a user meets it."""

import json
import math
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import artstat as art
from artstat.cli import main
from tests.inference.bandits import Bandit
from tests.laws import assert_valid

LOOKS = [40, 80, 120]
BANDIT = Bandit((0.2, 0.2, 0.9), n=120, batch=20, floor=0.5)
DESIGN, LOG = BANDIT.design(), BANDIT.log(0)
NULL = pd.DataFrame({"arm": np.random.default_rng(0).choice(list("ABC"), 120)})
NULL["y"] = NULL.groupby("arm").cumcount() % 2.0  # the arms are as alike as can be


def run(data=LOG, design=DESIGN, formula="y ~ arm", **options):
    return art.sequential_test(
        formula,
        data,
        design,
        **{"looks": LOOKS, "n_resamples": 199, "statistic": "f", "method": "natural"} | options,
    )


def said(result):
    return " ".join(result.summary().split())


@pytest.mark.filterwarnings("error")
def test_a_pvalue_comes_only_at_the_end():
    whole = run(NULL)
    assert (whole.decision, whole.rejected, whole.stopped_at, whole.seed) == ("do not reject", False, None, 0)
    assert whole.pvalue > 0.05 and whole.next_look is None and whole.guarantee == "finite-sample"
    assert list(whole.tidy()) == ["rows", "statistic", "boundary", "spent", "rejected", "ahead"]
    for rows, taken in ((39, 0), (40, 1), (119, 2)):
        early = run(NULL[:rows], rng=None)
        assert (early.decision, early.pvalue, early.next_look) == ("continue", None, LOOKS[taken])
        pd.testing.assert_frame_equal(early.tidy(), whole.tidy()[:taken], check_exact=True)
        assert "p =" not in early.summary() and early.plot() is not None
    for rows, statistic in whole.tidy()[["rows", "statistic"]].to_numpy():
        groups = NULL[: int(rows)].groupby("arm")["y"]
        assert statistic == pytest.approx(stats.f_oneway(*(y for _, y in groups)).statistic)
    plt.close("all")


def test_it_stops_at_the_first_rejection():
    found = run(spending="pocock")
    assert found.rejected and found.stopped_at == 40 == found.tidy()["rows"].iloc[-1]
    assert found.pvalue == run(LOG[:40], spending="pocock").pvalue <= found.tidy()["spent"][0]
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["decision"] == "reject"


def test_the_plot_has_the_statistic_and_both_boundaries():
    found = run(NULL, statistic="mean_difference", alternative="two-sided", spending="pocock")
    drawn = [line.get_ydata().tolist() for line in found.plot().lines]
    assert all(found.tidy()[name].tolist() in drawn for name in ("statistic", "boundary", "lower_boundary"))
    plt.close("all")


def test_in_a_large_even_trial_the_boundaries_are_lan_and_demets():
    """Each is within five standard errors of its quantile, so a false alarm has a chance under 1e-5."""
    design, n, copies = art.parse('arm ~ Categorical(["A", "B"])'), 8000, 39_999
    log = art.simulate(design, lambda rows, rng: rows.t % 2, n, rng=0)
    table = run(log, design, looks=[n // 2, n], n_resamples=copies).tidy()
    first = stats.norm.isf(2 * stats.norm.sf(stats.norm.isf(0.0125) * math.sqrt(2)))
    pair = stats.multivariate_normal(cov=[[1, 0.5**0.5], [0.5**0.5, 1]], seed=0)
    last = optimize.brentq(lambda z: pair.cdf([first, z], lower_limit=[-first, -z]) - 0.95, 1, 3, xtol=1e-3)
    assert table["spent"].tolist() == pytest.approx([2 * stats.norm.sf(first), 0.05])
    for z, spent, found in zip((first, last), table["spent"], np.sqrt(table["boundary"]), strict=True):
        assert abs(found - z) < 5 * math.sqrt(spent / copies) / (2 * stats.norm.pdf(z))


@pytest.mark.parametrize(
    ("spending", "spent"),
    [
        ("Pocock", [0.1 * math.log(1 + (math.e - 1) * t) for t in (1 / 3, 2 / 3, 1)]),
        ("O'Brien–Fleming", 4 * stats.norm.sf(stats.norm.ppf(0.975) / np.sqrt([1 / 3, 2 / 3, 1]))),
        ([0, 0.02, 0.1], [0, 0.02, 0.1]),
        (np.array([0.1, 0.5, 1]), [0.01, 0.05, 0.1]),
        (lambda t: t**2, [0.1 / 9, 0.4 / 9, 0.1]),
        (lambda t: 0.1 * t, [0.1 / 3, 0.2 / 3, 0.1]),
    ],
)
def test_spending(spending, spent):
    assert run(NULL, spending=spending, alpha=0.1).tidy()["spent"].tolist() == pytest.approx(spent)


def test_obrien_fleming_spends_as_rpact_does():
    """The second of five looks, from getDesignGroupSequential(typeOfDesign = "asOF", alpha = 0.05)."""
    one_sided = {"statistic": "mean_difference", "alternative": "greater", "levels": ["A", "B"]}
    design = art.parse('n = 120\narm ~ Categorical(["A", "B", "C"])')
    log = art.simulate(design, art.responses.normal_means([0, 0, 0]), 120, rng=1)[:48]
    for options, spent in [
        ({}, 0.000788),
        (one_sided | {"alternative": "two-sided"}, 0.000788),
        (one_sided, 0.001942),
    ]:
        assert run(log, design, looks=5, **options).tidy()["spent"][1] == pytest.approx(spent, abs=1e-6)


def test_interim_looks_alone_get_a_last_look_at_n():
    assert run(NULL[:10], looks=[0.25, 0.5, 0.75]).looks == [30, 60, 90, 120]
    early = run(NULL[:80], looks=[40, 80])
    assert early.next_look == 120 and early.tidy().equals(run(NULL[:80]).tidy())
    assert run(NULL[:80], looks=[40, 80], spending=[0.01, 0.05]).decision == "do not reject"


@pytest.mark.parametrize("looks", [3, [1 / 3, 2 / 3, 1], np.array([40.0, 80, 120]), range(40, 121, 40)])
def test_ways_to_give_the_looks(looks):
    assert run(LOG[:10], looks=looks).looks == LOOKS


@pytest.mark.parametrize("options", [{}, {"statistic": "mean_difference", "alternative": "two-sided"}])
def test_it_gives_the_least_number_of_copies_that_would_do(options):
    def first_look(copies):
        return run(NULL[:60], looks=[60, 120], n_resamples=copies, **options)

    needed = int(re.search(r"look at 60 rows has nothing.*n_resamples=(\d+)", said(first_look(99)))[1])
    assert first_look(needed - 1).tidy()["boundary"][0] == np.inf
    assert first_look(needed).tidy()["boundary"][0] < np.inf and "nothing" not in said(first_look(needed))
    with pytest.warns(art.ArtWarning, match="9 copies can't reject"):
        first_look(9)
    assert "No feasible number" in said(run(NULL[:1], looks=[2, 120]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"looks": [80, 40]}, "increasing, but 40 follows 80"),
        ({"looks": [40, 40]}, "increasing"),
        ({"looks": []}, "Give the rows"),
        ({"looks": "40"}, "Give the rows"),
        ({"looks": [0, 40]}, "at least 1"),
        ({"looks": [40.5, 80]}, "whole number"),
        ({"looks": [40, math.nan]}, "Give the rows"),
        ({"looks": 120}, "give it in a list"),
        ({"looks": [40, 121]}, "plans only n = 120"),
        ({"looks": [0.001, 1]}, "too few"),
        ({"looks": 3, "design": art.parse('arm ~ Categorical(["A", "B", "C"])')}, "Declare n"),
        ({"spending": "pokock"}, "Did you mean 'pocock'"),
        ({"spending": [0.01, 0.05]}, "2 numbers for 3 looks"),
        ({"spending": [0.01, 0.01, 0.03]}, "ends at alpha"),
        ({"spending": [0.03, 0.01, 0.05]}, "never falls"),
        ({"spending": lambda t, alpha: t}, "share of the rows"),
        ({"spending": lambda t: t / 0}, "spending function failed"),
        ({"data": NULL.assign(y=np.nan), "final": True}, "No row has an outcome"),
        ({"final": "yes"}, "True or False"),
        ({"clock": "time"}, "entered ~ Time"),
        ({"as_of": 3}, "entered ~ Time"),
        ({"clock": "weeks"}, "clock must be one of"),
        ({"futility": [0.5]}, "1 numbers for 3 looks"),
        ({"futility": 50}, "between 0 and 1"),
        ({"futility": 0.5, "looks": [120]}, "only one look"),
        ({"better": "B"}, "better must be one of"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"method": "weighted"}, "equal weights"),
        ({"method": "stagewise"}, "one set of copies"),
        ({"levels": ["A", "B"]}, "levels= needs weights"),
        ({"design": BANDIT.design("Logged()")}, "rule is unknown(.|\n)*no other method"),
        ({"statistic": "max_z", "formula": "y ~ I(arm == 'A')"}, "would ignore the term"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(art.ArtError, match=message):
        run(**options)


def quota(text, n=24, wave=8):
    head = "site ~ Covariate()\npair ~ Covariate()\n"
    design = art.parse(head + text.replace("AB", '["A", "B"]'))
    rows = np.arange(n)
    log = pd.DataFrame({"arm": np.array(list("ABBA"))[rows % 4], "y": np.sin(rows), "site": rows // 2 % 2})
    return log.assign(pair=rows // 2, wave=rows // wave), design


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('arm ~ Quota(AB, weights="observed")', "keeps the counts of the whole batch"),
        ('arm ~ Quota(AB, weights="observed", within=site)', "site = 0 has rows on both sides"),
        (
            'wave ~ Batch()\narm ~ Quota(AB, weights="observed")',
            r"look where a batch ends \(as at 8 and 16\)",
        ),
        ("wave ~ Batch(size=8)\narm ~ Quota(AB, within=site)", "strata and clusters of the rows to come"),
        ("wave ~ Batch()\narm ~ Quota(AB)", "size, which isn't declared"),
        ("wave ~ Batch(size=6)\narm ~ Quota(AB)", "size, which isn't as planned"),
        ("wave ~ Batch(size=8)\narm ~ Quota(AB, [1, 1 + Uniform(0, 1e-3)], block=2)", "unlogged noise"),
    ],
)
def test_a_look_can_not_cut_what_it_would_have_to_know_whole(text, message):
    with pytest.raises(art.DataError, match=message):
        run(*quota(text), looks=[12, 24])
    if "Batch" in text:
        assert len(run(*quota(text), looks=[16, 24]).tidy()) == 2


def test_a_batch_of_a_quota_must_end_where_the_looks_took_it_to():
    with pytest.raises(art.DataError, match="isn't as planned"):
        run(*quota("n = 24\nwave ~ Batch(size=12)\narm ~ Quota(AB)"), looks=[8, 24])
    log, design = quota("wave ~ Batch(size=8)\narm ~ Quota(AB)")
    with pytest.raises(art.DataError, match="last look, at 20 rows"):
        run(log[:20], design, looks=[8, 20])


def test_observed_counts_will_do_in_strata_that_no_look_divides():
    same = ('arm ~ Quota(AB, weights="observed", within=pair)', "arm ~ Quota(AB, within=pair, block=2)")
    pd.testing.assert_frame_equal(*(run(*quota(text), looks=[12, 24]).tidy() for text in same))


def test_levels_need_packs_of_known_content():
    design = art.parse('arm ~ Quota(["A", "B", "C"], block=[3, 6])')
    with pytest.raises(art.DataError, match="levels= would need weights"):
        run(art.simulate(design, lambda rows, rng: rows.t, 120, rng=0), design, levels=["A", "B"])


@pytest.mark.parametrize("weights", ["Quota(AB)", "Categorical(AB, [1, 1 + t / n])"])
def test_with_no_declared_size_the_last_look_is_the_size(weights):
    log, design = quota(f"arm ~ {weights}")
    declared = run(log[:14], art.parse(f"n = 24\n{design}"), looks=[12, 24], spending="pocock")
    pd.testing.assert_frame_equal(
        run(log[:14], design, looks=[12, 24], spending="pocock").tidy(), declared.tidy()
    )
    with pytest.raises(art.ArtError, match=r"design's n|planned n"):
        run(log, design, looks=[8, 16])


def test_the_order_must_be_known_at_each_look():
    shuffled = NULL.assign(wave=np.arange(120) // 20, time=np.arange(120)).sample(frac=1, random_state=0)
    with pytest.raises(art.DataError, match="order within a batch unknown, and the looks"):
        run(shuffled, looks=[50, 120])
    pd.testing.assert_frame_equal(
        run(shuffled, looks=[50, 120], order_by="time").tidy(), run(NULL, looks=[50, 120]).tidy()
    )
    with pytest.raises(art.DataError, match="seem to be sorted by 'arm'"):
        run(NULL.sort_values("arm"), art.parse('arm ~ Categorical(["A", "B", "C"])'))


def total_in_a(rows):
    return rows.loc[rows["arm"] == "A", "y"].sum() + rows["y_visible_from"].max()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"formula": "rank(y) ~ arm + standardize(age)", "statistic": "auto"},
        {"formula": "I(y > y.median()) ~ arm", "subset": "age > age.median()"},
        {"formula": "Surv(y, age > 0.2) ~ arm", "statistic": ["f", "max_z"]},
        {"formula": "I(y / arm_propensity) ~ arm", "n_resamples": 19},
        {"statistic": total_in_a, "n_resamples": 19},
    ],
)
def test_a_look_reads_no_later_row_and_no_late_outcome(options):
    design, rng = (
        art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B"], [1, 1 + past.mean(y)])'),
        np.random.default_rng(1),
    )
    given = {"age": rng.random(50), "y_visible_from": np.arange(50) + rng.choice([1, 15], 50)}
    log = art.simulate(
        design, lambda rows, rng: rng.random(len(rows)) + rows.t / 10, 50, covariates=given, rng=1
    )
    chances = art.propensities(log, design)
    log["arm_propensity"] = np.where(log["arm"] == "A", chances["A"], chances["B"])
    then = log[:30].copy()
    then.loc[then["y_visible_from"] > 30, ["y", "y_visible_from"]] = np.nan
    early, late = (
        run(x, design, looks=[30, 50], spending=[0.1, 0.1], alpha=0.1, **options) for x in (then, log)
    )
    pd.testing.assert_frame_equal(early.tidy(), late.tidy()[:1], check_exact=True)
    assert early.outcomes[0] == late.outcomes[0] < 30 and np.isfinite(early.tidy()["boundary"][0])


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_no_later_cell_changes_how_a_look_reads_a_column(order):
    log = NULL.assign(time=np.arange(120) + 1, ward=np.arange(120) % 4).astype({"ward": object})
    log.loc[60:, "ward"] = "4b"
    early, late = (
        run(x[order], formula="y ~ arm + ward", spending="pocock", order_by="time") for x in (log[:40], log)
    )
    pd.testing.assert_frame_equal(early.tidy(), late.tidy()[:1], check_exact=True)


def test_it_waits_for_the_first_outcome():
    for rows in (10, 50):
        waiting = run(NULL[:rows].assign(y=np.nan))
        assert waiting.decision == "continue" and "No outcome has arrived" in said(waiting)
    with pytest.raises(art.DataError, match="No row has an outcome"):
        run(NULL.assign(y=np.nan))


def test_notes_on_late_outcomes():
    gaps = NULL[:40].assign(y=NULL["y"][:35])
    undelayed = art.parse(str(DESIGN).replace("delay=0", ""))
    assert "give the column y_visible_from" in said(run(gaps, undelayed))
    assert "wait for no more" in said(
        run(gaps.assign(y_visible_from=(gaps.index + 1).where(gaps["y"].notna())), undelayed)
    )
    delayed = run(NULL, Bandit(n=120, batch=20, floor=0.5, delay=45).design())
    assert delayed.outcomes == [0, 35, 120] and np.isnan(delayed.tidy()["statistic"][0])
    assert "40 rows was passed over" in said(delayed)
    interim = run(NULL[:80], Bandit(n=120, batch=20, floor=0.5, delay=45).design())
    assert "45 values of 'y' hadn't arrived" in said(interim)


def test_workers_give_the_same_looks():
    from joblib import parallel_config

    with parallel_config(backend="threading"):
        tables = [run(NULL, n_resamples=2500, n_jobs=n_jobs).tidy() for n_jobs in (1, 2)]
    pd.testing.assert_frame_equal(*tables, check_exact=True)


@pytest.mark.slow
@pytest.mark.usefixtures("unchecked_logs")
def test_valid_under_drift_with_late_outcomes():
    """A false alarm has a chance under 2e-4. `python -m benchmarks.studies.stopping` has the long study."""
    bandit = Bandit((0.5, 0.5, 0.5), n=60, batch=20, floor=0.2, drift=0.8, delay=5)
    design, options = bandit.design(), {"looks": 3, "spending": "pocock", "alpha": 0.2, "n_resamples": 24}
    pvalues = [run(bandit.log(seed), design, rng=seed, **options).pvalue for seed in range(60)]
    assert_valid(pvalues, 0.2)
    assert_valid(pvalues, 0.5)


def test_the_commands(tmp_path, capsys):
    (tmp_path / "design.art").write_text(str(DESIGN))
    NULL.to_csv(tmp_path / "log.csv", index=False)

    def printed(command, *flags):
        assert (
            main(
                [
                    command,
                    str(tmp_path / "design.art"),
                    str(tmp_path / "log.csv"),
                    "y ~ arm",
                    *flags,
                    "--json",
                ]
            )
            == 0
        )
        return json.loads(capsys.readouterr().out)

    for looks in ("40,80,120", "3"):
        found = printed("sequential", "--looks", looks, "--spending", "0.01,0.02,0.05", "--resamples", "199")
        assert found == run(NULL, spending=[0.01, 0.02, 0.05], statistic="auto").to_dict()
    assert printed("effects", "--anytime") == art.effects("y ~ arm", NULL, DESIGN, anytime=True).to_dict()
    assert "anytime" not in printed("effects")
