"""The order of the rows is read with certainty, or refused."""

import numpy as np
import pandas as pd
import pytest

import artstat as art
from tests.data.reference import URN, URN_LOG, urn_pvalue

BATCHED = f"wave ~ Batch()\n{URN}"
TIMES = pd.date_range("2023-12-29 09:05", periods=8, freq="13h")
HALVES = URN_LOG.assign(wave=[0] * 4 + [1] * 4, row=range(8))


def run(formula, data, design, **options):
    return art.randomization_test(formula, data, art.parse(design), statistic="f", rng=1, **options)


def in_waves(*labels):
    waves = np.arange(8) * len(labels) // 8
    return URN_LOG.assign(wave=np.array(labels)[waves]), urn_pvalue(lambda i, j: waves[i] > waves[j])


@pytest.mark.parametrize(
    "spelling",
    [
        "%d/%m/%Y %H:%M CET",
        "%m/%d/%Y %I:%M %p EST",
        "%d.%m.%Y %H:%M Uhr",
        "run %d-%m-%Y %H:%M",
        "%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)",
        "%Y_%m_%d_%H%M",
        "%y/%m/%d %H:%M",
        "%d/%m/%y %H:%M",
    ],
)
def test_times_among_words_are_read(spelling):
    log = URN_LOG.assign(time=TIMES.strftime(spelling))
    for rows in (log, log[::-1], log.sort_values("time")):
        assert run("y ~ arm", rows, URN, order_by="time").pvalue == pytest.approx(urn_pvalue())


@pytest.mark.parametrize(
    "spelling",
    ["%d/%m %H:%M", "%d.%m. %Hh%M", "%d_%m_%Y_%H", "%Hh%M %d/%m/%Y", "%d %m %Y %H %M", "%Y-%m-%d %I.%M %p"],
)
def test_times_that_cannot_be_read_are_not_sorted_as_labels(spelling):
    log = URN_LOG.assign(time=TIMES.strftime(spelling))
    for rows in (log, log.sort_values("time")):
        with pytest.raises(art.DataError, match="year first"):
            run("y ~ arm", rows, URN, order_by="time")


def test_times_of_day_may_pass_midnight():
    log = URN_LOG.assign(time=pd.date_range("2024-01-01 21:00", periods=8, freq="h").strftime("%H:%M"))
    with pytest.raises(art.DataError, match="past midnight"):
        run("y ~ arm", log, URN, order_by="time")


@pytest.mark.parametrize(
    "labels",
    [
        ["24/03/30", "24/03/31", "24/04/01"],
        ["30/03/24", "31/03/24", "01/04/24"],
        ["24.03.31", "24.04.01"],
        ["31/01/24", "01/02/24"],
        [1, 2],
        [2022, 2024],
        ["wave 1", "wave 2"],
    ],
)
def test_batches_with_a_certain_order_may_be_newest_first(labels):
    log, expected = in_waves(*labels)
    for rows in (log, log[::-1]):
        assert run("y ~ arm", rows, BATCHED).pvalue == pytest.approx(expected)


@pytest.mark.parametrize(
    "labels",
    [
        [52, 1],
        ["week 52", "week 1"],
        [11, 12, 2, 3],
        ["23:00", "01:00"],
        ["Q4 19", "Q1 20"],
        ["31-12", "01-01"],
        [31122023, 1012024],
        ["1.9", "1.10"],
    ],
)
def test_batches_whose_labels_fall_as_time_goes_on_are_refused(labels):
    log, expected = in_waves(*labels)
    with pytest.raises(art.DataError, match=r"unclear|year first"):
        run("y ~ arm", log, BATCHED)
    assert run("y ~ arm", log.assign(row=range(8)), BATCHED, order_by="row").pvalue == pytest.approx(expected)


@pytest.mark.parametrize("labels", [["1.1", "1.9", "1.10"], ["007", "7"], ["15/01/23", "14/01/24"]])
def test_batches_that_may_stand_as_they_are_listed(labels):
    log, expected = in_waves(*labels)
    assert run("y ~ arm", log, BATCHED).pvalue == pytest.approx(expected)


def test_a_delay_needs_the_order_within_a_batch():
    design = BATCHED.replace("Outcome()", "Outcome(delay=2)")
    expected = urn_pvalue(lambda i, j: i // 4 > j // 4 and i > j + 2)
    assert run("y ~ arm", HALVES, design).pvalue == pytest.approx(expected)
    assert run("y ~ arm", HALVES[::-1], design, order_by="row").pvalue == pytest.approx(expected)
    for rows in (HALVES[::-1], HALVES.sort_values("arm")):
        for order_by in (None, "wave"):
            with pytest.raises(art.DataError, match=r"order within a batch.*delay="):
                run("y ~ arm", rows, design, order_by=order_by)


@pytest.mark.parametrize(
    ("formula", "weights", "seen", "reason"),
    [
        ("y ~ arm", "[1, 1 + t]", None, "design uses t"),
        ("y ~ arm", "where(t < 0.75 * n, 1, [1, 2])", None, "design uses t"),
        ("y ~ arm", "1 + past.sum(y * t, by=arm)", None, "design uses t"),
        ("y ~ arm", "where(sqrt(t) < 1.5, 1, [1, 2])", None, "design uses t"),
        ("y ~ arm", "where(sqrt(t) < 2, 1, [1, 2])", None, None),
        ("y ~ arm", "1 + past.last(y, by=arm)", None, "past.last"),
        ("y ~ arm", "1 + past.sum(y, by=arm)", [6] * 4 + [8] * 4, "y_visible_from"),
        ("y ~ arm", "1 + past.sum(y, by=arm)", [4] * 4 + [8] * 4, None),
        ("y ~ arm", "two_stage(y, by=arm, explore=0.5)", None, None),
    ],
)
def test_a_reversed_log_is_refused_only_where_its_order_matters(formula, weights, seen, reason):
    design = f'y ~ Outcome()\nwave ~ Batch()\narm ~ Categorical(["A", "B"], weights={weights})'
    log = HALVES.assign(y_visible_from=seen) if seen else HALVES
    if reason:
        with pytest.raises(art.DataError, match=reason):
            run(formula, log[::-1], design)
    else:
        assert run(formula, log[::-1], design).pvalue == pytest.approx(run(formula, log, design).pvalue)


def test_a_custom_policy_may_read_the_order():
    with art.Design() as design:
        art.Outcome("y")
        art.Batch("wave")
        art.Categorical(
            "arm", ["A", "B"], weights=art.custom(lambda past: [1 + past.y.tail(1).sum(), 1], ["y"])
        )
    with pytest.raises(art.DataError, match="custom policy"):
        art.randomization_test("y ~ arm", HALVES[::-1], design)


@pytest.mark.parametrize(
    ("current", "cluster", "reason"), [("t", None, "design uses t"), ("row", "site", "cluster's first row")]
)
def test_a_custom_policy_may_read_the_order_through_its_own_row(current, cluster, reason):
    with art.Design() as design:
        art.Outcome("y")
        art.Batch("wave")
        art.Covariate("row")
        art.Covariate("site")
        weights = art.custom(lambda past, now: [1, 1 + now[current]], [], [current])
        art.Categorical("arm", ["A", "B"], weights=weights, cluster=cluster)
    with pytest.raises(art.DataError, match=reason):
        art.randomization_test("y ~ arm", HALVES.assign(site=[0, 0, 1, 2, 3, 4, 5, 6])[::-1], design)


def test_a_dash_that_may_be_a_minus():
    log, expected = in_waves("day -4", "day -3", "day -2", "day -1")
    assert run("y ~ arm", log, BATCHED).pvalue == pytest.approx(expected)
    with pytest.raises(art.DataError, match="unclear whether they ran as listed"):
        run("y ~ arm", in_waves("T-4", "T-3", "T-2", "T-1")[0], BATCHED)
