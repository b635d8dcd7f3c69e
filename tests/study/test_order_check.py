"""An order that something reads is refused if it looks wrong. No other order is."""

import functools
import itertools
import math

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.study.order import sorting
from artstat.study.order.neutral import in_neutral_order
from artstat.study.reading import read_question
from tests.study.ordered_logs import AB, DESIGNS, START, design_of, honest_log, objection

QUICK = {"statistic": "f", "method": "natural", "n_resamples": 19, "rng": 1}
N = 200
TIMES = START + pd.to_timedelta(np.arange(N), "h")
SHUFFLE = np.random.default_rng(0).permutation(N)


@functools.cache
def case(name):
    design = design_of(name)
    return honest_log(design, N, seed=1), design


def bare(name):
    """With no column of times."""
    log, design = case(name)
    return log.drop(columns=["converted_at", "signup_date"]), design


# Sorted files


@pytest.mark.parametrize("name", DESIGNS)
def test_an_honest_log_passes(name):
    """The false-alarm rate is at most 2e-4 for each design."""
    assert objection("y ~ arm + t", *case(name), looks=[60, 120]) is None


@pytest.mark.parametrize("name", ["coin", "shuffle", "strata", "clusters", "rising risk", "dose"])
@pytest.mark.parametrize("formula", ["y ~ arm", "rank(y) ~ arm + poly(score, 2) + bs(risk, df=4)"])
def test_an_order_that_nothing_reads_may_be_any(name, formula):
    log, design = case(name)
    log = log.assign(assigned_at=TIMES)
    for rows in (log[::-1], log.sort_values(["arm", "y"]), log.sort_values("y")):
        assert objection(formula, rows, design) is None


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("coin", ["arm"]),
        ("coin", ["site", "arm"]),
        ("coin", ["sex", "site", "arm"]),
        ("rare level", ["arm"]),
        ("five levels", ["site", "arm"]),
        ("shuffle", ["arm"]),
        ("strata", ["site", "arm"]),
        ("pairs", ["pair", "arm"]),
        ("clusters", ["arm"]),
        ("rising risk", ["sex", "arm"]),
        ("dose", ["arm"]),
        ("dose", ["site", "arm"]),
        ("batched bandit", ["wave", "arm"]),
    ],
)
@pytest.mark.parametrize("ascending", [True, False])
def test_a_file_that_is_sorted_by_level_has_no_t(name, columns, ascending):
    log, design = bare(name)
    rows = log.sort_values(columns, ascending=[True] * (len(columns) - 1) + [ascending], kind="stable")
    assert "sorted by 'arm'" in objection("y ~ arm + t", rows, design)


def test_pairs_that_the_formula_names_may_not_be_sorted():
    log, design = bare("shuffle")
    assert objection("y ~ arm + C(pair) + t", log, design) is None
    assert "sorted by 'arm'" in objection("y ~ arm + C(pair) + t", log.sort_values(["pair", "arm"]), design)


def test_the_groups_need_no_column():
    log, design = case("coin")
    rows = log.sort_values(["site", "arm"])[["arm", "y"]]
    assert "sorted by 'arm'" in objection("y ~ arm + t", rows, design)


@pytest.mark.parametrize("name", ["bandit", "urn"])
@pytest.mark.parametrize(
    ("columns", "named"), [(["arm"], "'arm'"), (["y"], "the outcome 'y'"), (["site", "y"], "the outcome 'y'")]
)
def test_an_adaptive_log_may_not_be_sorted(name, columns, named):
    log, design = bare(name)
    assert f"sorted by {named}" in objection("y ~ arm", log.sort_values(columns, kind="stable"), design)


def test_other_chances_are_no_sign_of_sorting():
    log, design = case("bandit")
    lopsided = np.where(np.random.default_rng(0).random(N) < 0.9, "A", "B")
    assert objection("y ~ arm", log.assign(arm=lopsided), design) is None


def test_an_outcome_may_rise_with_times_that_vouch_for_it():
    log, design = bare("coin")
    log = log.assign(y=np.sqrt(np.arange(N)), when=TIMES)
    assert "sorted by the outcome" in objection("y ~ arm + t", log.drop(columns="when"), design)
    assert "sorted by the outcome" in objection("y ~ arm + t", log, design, order_by="y")
    assert objection("y ~ arm + t", log, design) is None
    assert objection("y ~ arm + t", log, design, order_by="when") is None


@pytest.mark.parametrize("name", ["coin", "shuffle", "rising risk"])
def test_looks_read_only_which_rows_came_before_each(name):
    log, design = bare(name)
    within_looks = log.assign(look=log.index // 100).sort_values(["look", "arm"])
    assert objection("y ~ arm", within_looks, design, looks=[100]) is None
    assert "sorted by 'arm'" in objection("y ~ arm", log.sort_values("arm"), design, looks=[60, 100])


@pytest.mark.parametrize(
    ("formula", "subset", "reason"),
    [
        ("y ~ arm + I(t > 50)", None, "the formula uses t"),
        ("y ~ arm", "t >= 50", "subset= uses t"),
        ("y ~ arm + score.shift(fill_value=0)", None, "reads other rows"),
        ("y ~ arm + np.cumsum(score)", None, "reads other rows"),
        ("y.rolling(3, min_periods=1).mean() ~ arm", None, "reads other rows"),
        ("y ~ arm", "score.cumsum() > -1", "subset= reads other rows"),
        ("y ~ arm + I(score - score.mean())", "score > score.median()", None),
    ],
)
def test_what_a_formula_reads_of_the_order(formula, subset, reason):
    log, design = bare("coin")
    found = objection(formula, log.sort_values("arm"), design, subset=subset)
    assert found is None if reason is None else reason in found


def test_what_r_computed_from_other_rows_needs_the_file_in_order():
    log, design = bare("coin")
    log = log.assign(row=log.index, **{"cumsum(score)": log.score.cumsum(), "scale(score)": log.score})
    formula = "y ~ arm + `cumsum(score)`"
    assert objection(formula, log, design, order_by="row") is None
    assert objection("y ~ arm + `scale(score)`", log.sort_values("arm"), design) is None
    assert "sorted by 'arm'" in objection(formula, log.sort_values("arm"), design)
    assert "Sort the data frame first" in objection(formula, log[::-1], design, order_by="row")


def test_a_column_named_t_is_no_order():
    log, design = case("coin")
    assert objection("y ~ arm + t", log.assign(t=log.index).sort_values("arm"), design) is None


def test_a_batch_that_counts_the_rows_reads_their_order():
    log, _ = bare("coin")
    design = art.parse(f"wave ~ Batch(size=20)\narm ~ Categorical({AB})")
    assert objection("y ~ arm", log.sort_values("arm"), design) is None
    assert "counts the rows" in objection("y ~ arm + C(wave)", log.sort_values("arm"), design)


@pytest.mark.parametrize("step_size", [1, 2])
def test_the_evidence_of_sorting_has_a_mean_of_at_most_1(step_size):
    """Over all orders of two groups' values. The steps are sorted, as an honest file's may be."""
    rows = np.arange(10)
    evidence = []
    for first in set(itertools.permutations([0, 0, 1, 1, 2, 2])):
        for second in set(itertools.permutations([0, 0, 1, 1])):
            values = np.sort(np.reshape(first + second, (-1, step_size)), axis=1).ravel()
            sequence = sorting._Sequence(rows, values, 0 * rows, rows // step_size)
            evidence.append(math.exp(sorting._in_groups(sequence, np.isin(rows, [0, 6]), 1)))
    assert np.mean(evidence) == pytest.approx(1)


# Columns of times


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("assigned_at", TIMES),
        ("assigned_at", TIMES.tz_localize("UTC").where(SHUFFLE > 20)),
        ("RandomisationDate", TIMES.strftime("%d %b %Y")),
        ("timestamp", 1_740_000_000 + np.arange(N)),
        ("date", TIMES.date),
        ("created_at", TIMES.strftime("%Y-%m-%dT%H:%M:%SZ")),
        ("Zeitpunkt", TIMES),
        ("allocated", np.where(SHUFFLE > 20, TIMES.strftime("%Y-%m-%d %H:%M"), "NA")),
    ],
)
def test_times_that_run_backwards_are_refused(header, times):
    log, design = bare("bandit")
    log = log.assign(**{header: times}, row=range(N))
    assert objection("y ~ arm", log, design) is None
    assert f"{header!r} run backwards" in objection("y ~ arm", log[::-1], design)
    assert objection("y ~ arm", log[::-1], design, order_by="row") is None


def test_times_are_read_from_a_file(tmp_path):
    log, design = bare("bandit")
    log.assign(ts=1_740_000_000 + np.arange(N))[::-1].to_csv(tmp_path / "log.csv", index=False)
    assert "'ts' run backwards" in objection("y ~ arm", tmp_path / "log.csv", design)


@pytest.mark.parametrize("header", ["assigned_at", "timestamp"])
@pytest.mark.parametrize("rows", [SHUFFLE, np.roll(np.arange(N), N // 2)])
def test_times_in_another_order_are_refused(header, rows):
    log, design = bare("bandit")
    assert "contradict" in objection("y ~ arm", log.assign(**{header: TIMES}).iloc[rows], design)


@pytest.mark.parametrize(
    "columns",
    [
        {"birth_date": TIMES[::-1], "signed_up_at": TIMES[::-1]},
        {"date": TIMES[SHUFFLE], "created_at": TIMES[SHUFFLE], "paid_at": TIMES[SHUFFLE]},
        {"assigned_at": TIMES, "opened": TIMES[::-1]},
        {"assigned_at": TIMES + pd.to_timedelta(2 * (SHUFFLE < 10), "h")},
        {"timestamp": TIMES + pd.to_timedelta(SHUFFLE / 10, "h")},
        {"time": TIMES.strftime("%H:%M"), "assignment_id": 2e9 + SHUFFLE},
        {"time": np.arange(N)[::-1], "notes": [[1]] * N, "assigned_by": "2025-13-45"},
        {"site_opened": START - pd.to_timedelta(np.arange(N) // 50, "D")},
    ],
)
def test_other_dates_stop_no_honest_log(columns):
    log, design = bare("bandit")
    assert objection("y ~ arm", log.assign(**columns), design) is None


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("bandit by sex", ["sex"]),
        ("blocks", ["sex"]),
        ("batched bandit", ["wave", "arm"]),
        ("ramp", ["half", "arm"]),
    ],
)
def test_times_need_agree_only_where_the_design_reads_the_order(name, columns):
    log, design = bare(name)
    log = log.assign(assigned_at=TIMES, half=log.index // 100)
    assert objection("y ~ arm", log.sort_values(columns, kind="stable"), design) is None


def test_a_lag_within_groups_needs_only_their_own_order():
    log, design = bare("coin")
    log = log.assign(assigned_at=TIMES).sort_values("sex", kind="stable")
    formula = "y ~ arm + score.groupby(sex).shift(fill_value=0)"
    assert objection(formula, log, design) is None
    assert "run backwards" in objection(formula, log.sort_index()[::-1], design)


def test_batches_that_are_taken_as_listed_may_not_be_newest_first():
    log, design = bare("batched bandit")
    log = log.assign(assigned_at=TIMES, wave=log.wave.map(dict(enumerate("qwertyuiop"))))
    assert objection("y ~ arm", log, design) is None
    assert "run backwards" in objection("y ~ arm", log[::-1], design)


def test_an_experiments_log_is_put_in_order_by_its_row_numbers():
    log, design = bare("bandit")
    log = log.assign(artstat_row=log.index, assigned_at=TIMES)
    expected = art.randomization_test("y ~ arm + t", log, design, **QUICK)
    for rows in (log[::-1], log.sort_values(["arm", "y"])):
        found = art.randomization_test("y ~ arm + t", rows, design, **QUICK)
        assert found.null_distribution.tolist() == expected.null_distribution.tolist()


# Ties


@pytest.mark.parametrize(
    ("name", "size", "is_refused"),
    [
        ("coin", 7, False),
        ("strata", 7, False),
        ("clusters", 7, False),
        ("rising risk", 7, False),
        ("ramp", 5, False),
        ("ramp", 7, True),
        ("blocks", 7, True),
        ("bandit", 2, True),
    ],
)
def test_ties_are_refused_only_where_the_design_reads_their_order(name, size, is_refused):
    log, design = case(name)
    found = objection("y ~ arm", log.assign(at=log.index // size), design, order_by="at")
    assert "tied on order_by" in found if is_refused else found is None


def test_ties_may_fill_a_block():
    design = art.parse(f"arm ~ Quota({AB}, block=4)")
    log = honest_log(art.parse(f"y ~ Outcome()\n{design}"), 40, seed=0)
    assert objection("y ~ arm", log.assign(at=log.index // 4)[::-1], design, order_by="at") is None


def test_a_shift_needs_the_order_of_tied_rows():
    log, design = case("coin")
    log = log.assign(at=log.index // 4)
    assert "tied on order_by" in objection("y ~ arm + score.shift(fill_value=0)", log, design, order_by="at")


# Going on regardless


@pytest.mark.parametrize("function", [functools.partial(art.randomization_test, **QUICK), art.effects])
@pytest.mark.parametrize("doubt", ["sorted", "backwards", "tied"])
def test_accept_reaches_every_finding(function, doubt):
    log, design = bare("coin")
    given = {
        "sorted": {"data": log.sort_values("arm")},
        "backwards": {"data": log.assign(assigned_at=TIMES[::-1])},
        "tied": {"data": log.assign(at=log.index // 4), "order_by": "at"},
    }
    run = functools.partial(function, "y ~ arm + np.cumsum(score)", design=design, **given[doubt])
    with pytest.raises(art.DataError, match='accept="order"'):
        run()
    with pytest.warns(art.ArtWarning, match="may be wrong"):
        assert 'accept="order"' in run(accept="order").overruled[0]


def test_estimates_from_logged_weights_need_the_order_unless_those_are_constant():
    log, _ = bare("rising risk")
    design = art.parse(f'arm ~ Categorical({AB}, Logged({{"B": "risk"}}))')
    rows = log.sort_values(["sex", "arm"])
    with pytest.raises(art.DataError, match=r"sorted by 'arm'.*Logged"):
        art.effects("y ~ arm", rows, design)
    with pytest.warns(art.ArtWarning, match="may be wrong"):
        assert art.effects("y ~ arm", rows, design, accept="order").overruled

    log = bare("coin")[0].assign(risk=0.5)
    found = [art.effects("y ~ arm", x, design).tidy().estimate[0] for x in (log, log.sort_values("arm"))]
    assert found[0] == pytest.approx(found[1])


def test_pending_outcomes_need_the_order():
    log, _ = bare("coin")
    design = art.parse(f"y ~ Outcome(delay=20)\narm ~ Categorical({AB})")
    assert len(art.effects("y ~ arm", log.sort_values("arm"), design).tidy()) == 1
    with pytest.raises(art.DataError, match=r"sorted by 'arm'.*waiting"):
        art.effects("y ~ arm", log.assign(y=log.y.where(log.index < 190)).sort_values("arm"), design)


def test_anytime_intervals_read_no_more_order_than_the_design():
    log, design = bare("rising risk")
    found = [
        art.effects("y ~ arm + score", x, design, anytime=True).tidy() for x in (log, log.sort_values("arm"))
    ]
    pd.testing.assert_frame_equal(*found)


# An order that owes nothing to the file's


def rows_of(log, design, formula="y ~ arm + score", **options):
    question = in_neutral_order(read_question(formula, log, design, **options))
    return pd.DataFrame({name: question.log.values(name) for name in ("arm", "y", "score")})


@pytest.mark.parametrize("name", ["coin", "strata", "clusters", "rising risk", "dose"])
def test_the_neutral_order_is_the_same_for_any_file(name, tmp_path):
    log, design = bare(name)
    log.iloc[SHUFFLE].to_csv(tmp_path / "log.csv", index=False)
    expected = rows_of(log, design)
    for rows in (log.sort_values(["arm", "y"]), tmp_path / "log.csv"):
        pd.testing.assert_frame_equal(rows_of(rows, design), expected, check_dtype=False)


@pytest.mark.parametrize(
    ("name", "formula"), [("bandit", "y ~ arm"), ("blocks", "y ~ arm"), ("coin", "y ~ arm + t")]
)
def test_an_order_that_is_read_is_kept(name, formula):
    log, design = bare(name)
    assert rows_of(log, design, formula).score.tolist() == log.score.tolist()


def test_batches_that_are_only_listed_keep_their_rows():
    log = bare("coin")[0].assign(wave=np.repeat(list("qw"), N // 2))
    design = art.parse(f'wave ~ Batch()\narm ~ Quota({AB}, weights="observed")')
    assert rows_of(log, design).score.tolist() == log.score.tolist()
