"""Rows made from counts give what the real rows give, or are refused. A table of counts is no log."""

import gc
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.cli import main

pytestmark = pytest.mark.filterwarnings("error::artstat.ArtWarning")

ARMS = 'arm ~ Categorical(["A", "B", "C"]'
EVEN = art.parse(f"{ARMS})")
BY_ROW = f"sales ~ Outcome()\n{ARMS}, weights=thompson(sales, by=arm, floor=0.1))"
BY_DAY = art.parse(f"day ~ Batch(size=200)\n{BY_ROW}")
LOGGED = f'{ARMS}, weights=Logged({{"A": "pA", "B": "pB"}}))'
RESPONSE = art.responses.drift(art.responses.bernoulli([0.3, 0.3, 0.34]), 0.2)
FORMULA = "sales ~ arm"

ADAPTED = art.simulate(BY_DAY, RESPONSE, 1600, rng=1)
ADAPTED[["pA", "pB"]] = art.propensities(ADAPTED, BY_DAY)[["A", "B"]]
SPLIT = art.simulate(EVEN, RESPONSE, 1600, rng=2).rename(columns={"y": "sales"})
SPLIT["day"] = np.arange(1600) // 200


def counts_of(rows):
    """Sorted by arm, and then newest first."""
    keys = [name for name in rows if name != "sales"]
    counts = rows.groupby(keys).sales.agg(users="size", sales="sum").reset_index()
    return counts.sort_values(["arm", "day"], ascending=[True, False])


def read(counts):
    return art.read_counts(counts, total="users", successes="sales")


def assert_same_pvalue(first, second, copies=999):
    """They differ only by Monte Carlo error. Four standard errors give a false alarm 1 time in 16,000."""
    mean = (first + second) / 2
    assert abs(first - second) <= 4 * np.sqrt(2 * mean * (1 - mean) / copies)


@pytest.mark.parametrize(
    ("rows", "design"),
    [
        (SPLIT, EVEN),
        (SPLIT, art.parse('day ~ Batch()\narm ~ Quota(["A", "B", "C"], "observed")')),
        (ADAPTED, BY_DAY),
        (ADAPTED, art.parse(f"wave ~ Batch(size=200)\n{BY_ROW}")),
        (ADAPTED, art.parse(f"day ~ Batch()\n{LOGGED}")),
    ],
    ids=["even", "quota", "thompson", "sized", "logged"],
)
def test_counts_give_what_the_rows_give(rows, design):
    log = read(counts_of(rows))
    for estimate in (art.effects, art.means):
        pd.testing.assert_frame_equal(
            estimate(FORMULA, log, design).tidy(), estimate(FORMULA, rows, design).tidy()
        )
    expected, found = (art.randomization_test(FORMULA, data, design, n_resamples=999) for data in (rows, log))
    assert_same_pvalue(found.pvalue, expected.pvalue)
    assert art.audit(log, design, n_resamples=99, rng=1).ok


@pytest.mark.parametrize(("rows", "design"), [(SPLIT, EVEN), (ADAPTED, BY_DAY)], ids=["even", "thompson"])
def test_looks_must_fall_between_days(rows, design):
    log = read(counts_of(rows))
    options = {"spending": [0, 0.05], "n_resamples": 199, "statistic": "f", "rng": 1}
    expected, found = (
        art.sequential_test(FORMULA, data, design, looks=[600, 1600], **options).tidy()
        for data in (rows, log)
    )
    np.testing.assert_allclose(found.statistic, expected.statistic)
    with pytest.raises(art.DataError, match=r"made from counts.*looks.*ends after 600 rows"):
        art.sequential_test(FORMULA, log, design, looks=[500, 1600], **options)


@pytest.mark.parametrize(
    "design",
    [
        BY_ROW,
        f"wave ~ Batch(size=150)\n{BY_ROW}",
        f"day ~ Time()\n{BY_ROW}",
        "day ~ Batch()\n" + BY_ROW.replace("floor=0.1", "floor=0.1, window=300"),
        "day ~ Batch()\n" + BY_ROW.replace("Outcome()", "Outcome(delay=50)"),
        f"{ARMS}, weights=[1, 1, 1 + (t > 250)])",
        'arm ~ Quota(["A", "B", "C"], block=6)',
        LOGGED,
    ],
    ids=["by row", "cut", "time", "window", "delay", "t", "blocks", "logged"],
)
def test_a_design_that_reads_the_order_within_a_day_is_refused(design):
    log = read(counts_of(ADAPTED))
    design = art.parse(design)
    for analysis in (art.randomization_test, art.effects):
        with pytest.raises(art.DataError, match="made from counts, so their order within one 'day'"):
            analysis(FORMULA, log, design)
    if "Logged" not in str(design):  # whose audit reads no order
        with pytest.raises(art.DataError, match="made from counts"):
            art.audit(log, design)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("sales ~ arm + t", {}),
        (FORMULA, {"subset": "t < 500"}),
        ("sales ~ arm + sales.shift(1).fillna(0)", {}),
        (FORMULA, {"method": "stagewise", "stages": 3}),
    ],
)
def test_a_question_that_reads_it_is_refused(formula, options):
    with pytest.raises(art.DataError, match="made from counts"):
        art.randomization_test(formula, read(counts_of(SPLIT)), EVEN, **options)


def test_with_a_time_the_replay_reads_whole_days_and_the_estimate_single_rows():
    design = art.parse("day ~ Time()\n" + BY_ROW.replace("Outcome()", "Outcome(after=1)"))
    log = read(counts_of(ADAPTED))
    expected, found = (
        art.randomization_test(FORMULA, data, design, statistic="f", n_resamples=19)
        for data in (ADAPTED, log)
    )
    assert found.statistic == pytest.approx(expected.statistic)
    with pytest.raises(art.DataError, match="weighs the rows in turn"):
        art.effects(FORMULA, log, design)
    with pytest.raises(art.DataError, match="seem to be sorted"):
        art.effects(FORMULA, ADAPTED.sort_values(["arm", "day"]), design)
    art.effects(FORMULA, ADAPTED[::-1], design)


def test_days_with_no_order_are_refused_only_where_it_is_read():
    names = dict(enumerate(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun", "last"]))
    log = read(counts_of(ADAPTED).replace({"day": names}))
    with pytest.raises(art.DataError, match=r"labels of 'day' don't say which came first.*ordered factor"):
        art.effects(FORMULA, log, BY_DAY)
    log = read(counts_of(SPLIT).replace({"day": names}))
    found = art.effects(FORMULA, log, art.parse(f"day ~ Batch()\n{ARMS})")).tidy()
    pd.testing.assert_frame_equal(found, art.effects(FORMULA, SPLIT, EVEN).tidy())


def test_the_mark_survives_files_and_pandas(tmp_path, capsys):
    counts_of(ADAPTED).to_csv(tmp_path / "counts.csv", index=False)
    flags = ["--total", "users", "--successes", "sales", "-o", str(tmp_path / "log.csv")]
    assert main(["counts", "read", str(tmp_path / "counts.csv"), *flags]) == 0
    log = read(counts_of(ADAPTED))
    merged = log.merge(pd.DataFrame({"arm": ["C", "B", "A"], "colour": ["red", "blue", "green"]}))
    expected = art.effects(FORMULA, ADAPTED, BY_DAY).tidy()
    for data in (tmp_path / "log.csv", merged.sample(frac=1, random_state=1), log[["day", "arm", "sales"]]):
        pd.testing.assert_frame_equal(art.effects(FORMULA, data, BY_DAY).tidy(), expected)
        with pytest.raises(art.DataError, match="made from counts"):
            art.effects(FORMULA, data, art.parse(BY_ROW))

    unmarked = {name: log[name].tolist() for name in ["day", "arm", "sales"]}
    with pytest.raises(art.DataError, match="seem to be sorted"):
        art.effects(FORMULA, unmarked, art.parse(BY_ROW))
    with pytest.raises(art.DataError, match="seem to be sorted"):
        art.effects(FORMULA, log.assign(row=range(len(log))), art.parse(BY_ROW), order_by="row")


def test_a_misfit_is_still_found():
    log = read(counts_of(ADAPTED))
    with pytest.raises(art.DataError, match="doesn't fit the design"):
        art.effects(FORMULA, log, EVEN)
    assert not art.audit(log, EVEN, n_resamples=99, rng=1).ok


def test_carried_totals_are_no_clusters_and_no_outcomes():
    counts = counts_of(SPLIT)
    log = read(counts.assign(revenue=counts.sales * 100 + np.arange(24), price=counts.day + 2))
    art.effects("I(sales * price) ~ arm", log, EVEN)
    with pytest.raises(art.DataError, match="'revenue' was only carried along"):
        art.effects("revenue ~ arm", log, EVEN)
    with pytest.raises(art.DataError, match="'revenue' was only carried along"):
        art.effects(FORMULA, log, EVEN, per="revenue")


def test_a_carried_count_of_0_or_1_is_no_outcome_either():
    log = read(counts_of(SPLIT).assign(refunds=np.arange(24) % 2))
    with pytest.raises(art.DataError, match="'refunds' was only carried along"):
        art.effects("refunds ~ arm", log, EVEN)
    all_or_none = read({"arm": ["A", "B", "C"], "users": [2, 2, 1], "sales": [2, 0, 0]})
    assert art.randomization_test(FORMULA, all_or_none, EVEN).n_rows == 5


def test_two_tables_may_be_read_apart_and_joined():
    sites = [counts_of(SPLIT[start::2]) for start in (0, 1)]
    log = pd.concat([read(counts.assign(revenue=counts.sales * 2.5)) for counts in sites])
    pd.testing.assert_frame_equal(
        art.effects(FORMULA, log, EVEN).tidy(), art.effects(FORMULA, SPLIT, EVEN).tidy()
    )
    with pytest.raises(art.DataError, match="'revenue' was only carried along"):
        art.effects("revenue ~ arm", log, EVEN)


def test_a_long_log_is_compact_and_gives_the_same(monkeypatch):
    counts = counts_of(ADAPTED).assign(revenue=lambda counts: counts.sales * 2.5)
    expected = art.effects(FORMULA, read(counts), BY_DAY).tidy()
    monkeypatch.setattr("artstat.data.counts.reading._MOST_PLAIN_ROWS", 100)
    monkeypatch.setattr("artstat.data.runs._LONG_COLUMN", 400)
    monkeypatch.setattr("artstat.data.runs._SHORTEST_RUNS", 4)
    log = read(counts)
    pd.testing.assert_frame_equal(art.effects(FORMULA, log, BY_DAY).tidy(), expected)
    with pytest.raises(art.DataError, match="'revenue' was only carried along"):
        art.effects("revenue ~ arm", log, BY_DAY)


def test_a_test_frees_a_long_logs_features_without_the_garbage_collector():
    log = read({"arm": ["A", "B", "C"], "users": [100_000] * 3, "sales": [5000, 5100, 4900]})
    art.randomization_test(FORMULA, log, EVEN, n_resamples=99)  # its imports and caches stay
    gc.disable()
    tracemalloc.start()
    try:
        art.randomization_test(FORMULA, log, EVEN, n_resamples=99)
        bytes_left = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert bytes_left < 16 * len(log)  # the features alone take that many


def test_a_report_shows_whole_days(tmp_path):
    from artstat.reporting.timeline import AllocationTimeline
    from artstat.study.reading import read_question

    question = read_question(FORMULA, read(counts_of(SPLIT)), EVEN)
    assert AllocationTimeline.of(question, ("arm",)).bounds.tolist() == list(range(0, 1601, 200))


# A table of counts that is passed as rows


@pytest.mark.parametrize(
    ("counts", "design"),
    [
        (counts_of(SPLIT), EVEN),
        (counts_of(SPLIT).rename(columns={"users": "besucher", "day": "tag"}), EVEN),
        (counts_of(SPLIT[:600]).rename(columns={"users": "shown"}), EVEN),
        (counts_of(SPLIT.assign(device=["phone", "desktop"] * 800)), EVEN),
        (counts_of(SPLIT.assign(day=0)).drop(columns="day"), EVEN),
        (counts_of(ADAPTED), BY_DAY),
    ],
    ids=["plain", "other names", "few days", "segments", "no days", "thompson"],
)
def test_a_table_of_counts_is_not_taken_for_rows(counts, design):
    for analysis in (art.randomization_test, art.effects):
        with pytest.raises(art.DataError, match=r'table of counts.*read_counts.*accept="size"'):
            analysis(FORMULA, counts, design)


def test_it_can_be_accepted():
    with pytest.warns(art.ArtWarning):
        result = art.effects(FORMULA, counts_of(SPLIT), EVEN, accept="size")
    assert "table of counts" in result.overruled[0]


@pytest.mark.parametrize(
    "design",
    [
        'arm ~ Categorical(["A", "B"])',
        'week ~ Covariate()\narm ~ Quota(["A", "B"], within=week)',
        'week ~ Batch()\narm ~ Quota(["A", "B"])',
    ],
)
def test_clusters_with_counts_as_outcomes_are_rows(design):
    rng = np.random.default_rng(3)
    design = art.parse(design)
    stores = pd.DataFrame({"store": range(40), "week": np.arange(40) // 2, "users": rng.integers(50, 99, 40)})
    log = art.simulate(design, lambda rows, rng: rng.poisson(9, len(rows)), 40, covariates=stores, rng=3)
    assert art.effects("y ~ arm", log, design, per="users").n_rows == 40
