"""`read_counts`: the table's cells, rows and order. What its rows may be used for is in tests/study."""

import datetime

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.data.counts import reading

DAYS = [datetime.date(2024, 1, 29) + datetime.timedelta(days) for days in range(6)]


def table(days=DAYS, seed=0):
    rng = np.random.default_rng(seed)
    counts = pd.DataFrame({"day": np.repeat(days, 2), "arm": ["A", "B"] * len(days)})
    counts["users"] = rng.integers(900, 1300, len(counts))
    counts["sales"] = rng.binomial(counts.users, 0.2)
    return counts


def read(counts, **options):
    return art.read_counts(counts, total="users", successes="sales", **options)


def counted_again(log, keys=("day", "arm")):
    return (
        log.groupby(list(keys), sort=False, observed=True).sales.agg(users="size", sales="sum").reset_index()
    )


def test_the_rows_add_up_to_the_table_and_carry_its_other_columns():
    counts = table().assign(share=0.5, code="007")
    before = counts.copy()
    log = read(counts)
    assert list(log) == ["day", "arm", "sales", "share", "code", "artstat_count_row"]
    assert set(log.sales) == {0, 1}
    assert (set(log.share), set(log.code)) == ({0.5}, {"007"})
    found = counted_again(log)
    assert (
        found[["arm", "users", "sales"]].values.tolist() == counts[["arm", "users", "sales"]].values.tolist()
    )
    pd.testing.assert_frame_equal(counts, before)


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d %B %Y", "%b %d, %Y", "%Y%m%d"])
def test_neither_the_tables_order_nor_the_dates_spelling_changes_the_rows(spelling):
    expected = read(table()).drop(columns="day")
    counts = table([day.strftime(spelling) for day in DAYS])
    by_arm = counts.sort_values("arm", kind="stable")
    for listed in (counts[::-1], by_arm, counts.sample(frac=1, random_state=1)):
        pd.testing.assert_frame_equal(read(listed).drop(columns="day"), expected)


@pytest.mark.parametrize(
    ("column", "cell", "problem"),
    [
        ("users", -3, "is negative"),
        ("sales", 0.2, "is fractional"),
        ("sales", np.nan, "is a missing value"),
        ("sales", 5000, "is over its total"),
        ("users", "many", "is not a number"),
        ("users", "1.050", "is fractional, or has a thousands separator"),
        ("users", 1e300, "is too large"),
    ],
)
def test_a_cell_that_is_no_count_names_its_row(column, cell, problem):
    counts = table().astype({column: object})
    counts.loc[4, column] = cell
    with pytest.raises(art.DataError, match=f"Column '{column}', row 5: .* {problem}"):
        read(counts)


@pytest.mark.parametrize(("separator", "mark"), [(",", ","), ("\t", " "), (";", "'")])
def test_thousands_separators(tmp_path, separator, mark):
    counts = table()
    written = counts.assign(users=[f"{users:,}".replace(",", mark) for users in counts.users])
    written.to_csv(tmp_path / "counts.csv", sep=separator, index=False)
    assert counted_again(read(tmp_path / "counts.csv")).users.tolist() == counts.users.tolist()


def test_points_group_thousands_where_commas_are_decimal(tmp_path):
    (tmp_path / "counts.csv").write_text("arm;users;sales;share\nA;1.000;25;0,5\nB;998;31;0,5\n")
    assert counted_again(read(tmp_path / "counts.csv"), ["arm"]).users.tolist() == [1000, 998]


@pytest.mark.parametrize("labels", [("Total", ""), ("", ""), ("Σ", "Σ"), ("Grand total", "All")])
def test_a_line_of_totals_is_refused(labels):
    counts = table().astype({"day": str})
    counts.loc[12] = [*labels, counts.users.sum(), counts.sales.sum()]
    with pytest.raises(art.DataError, match="row 13 looks like a row of totals"):
        read(counts)


@pytest.mark.parametrize("arms", [("show total", "hide total"), ("sum", "mean")])
def test_an_arm_may_be_named_as_totals_are(arms):
    counts = table().replace({"arm": dict(zip("AB", arms, strict=True))})
    assert len(read(counts)) == counts.users.sum()


def test_a_spreadsheets_subtotal_is_refused():
    counts = table()
    counts.loc[12] = [DAYS[0], "A Total", *counts[counts.arm == "A"][["users", "sales"]].sum()]
    with pytest.raises(art.DataError, match="row 13 looks like a row of totals"):
        read(counts)


def test_an_ordinary_row_may_hold_as_many_as_the_rest():
    counts = table(DAYS[:2]).assign(users=[10, 10, 20, 40], sales=[1, 1, 2, 4])
    assert len(read(counts)) == 80


def test_a_segment_called_all_is_refused_only_if_it_sums_the_others():
    parts = [table(seed=1).assign(device="phone"), table(seed=2).assign(device="desktop")]
    summed = pd.concat(parts).groupby(["day", "arm"], as_index=False)[["users", "sales"]].sum()
    with pytest.raises(art.DataError, match=r"row 25 looks like a row of totals.* 11 more"):
        read(pd.concat([*parts, summed.assign(device="All")], ignore_index=True))
    honest = pd.concat([*parts, table(seed=3).assign(device="All")])
    assert len(read(honest)) == honest.users.sum()


def test_a_repeated_day_and_arm_is_refused_even_if_its_figures_were_revised():
    counts = table().assign(revenue=np.arange(12) * 10.5)
    for overlap in (counts[10:], counts[10:].assign(users=2000, revenue=[1.5, 2.5])):
        with pytest.raises(art.DataError, match=r"row 11 and row 13 have the same 'day'.*'arm'"):
            read(pd.concat([counts, overlap], ignore_index=True))
    by_store = pd.concat([counts, counts], ignore_index=True).assign(store=np.arange(24))
    assert len(read(by_store)) == by_store.users.sum()


def test_a_total_of_zero_gives_no_rows():
    counts = table()
    counts.loc[[0, 1, 5], ["users", "sales"]] = 0
    assert counted_again(read(counts)).users.tolist() == counts.users[counts.users > 0].tolist()
    with pytest.raises(art.DataError, match="counts nobody"):
        read(counts.assign(users=0, sales=0))


def test_running_totals_are_refused_or_differenced():
    daily = table().assign(share=[0.5, 0.5, 0.4, 0.6, 0.4, 0.6] * 2)
    running = daily.assign(**daily.groupby("arm")[["users", "sales"]].cumsum())[::-1]
    with pytest.raises(art.DataError, match=r"running totals.*cumulative=True"):
        read(running)
    pd.testing.assert_frame_equal(read(running, cumulative=True), read(daily))
    assert len(read(running, cumulative=False)) == running.users.sum()
    with pytest.raises(art.DataError, match=r"As running totals, row .* can't be"):
        read(daily, cumulative=True)


@pytest.mark.parametrize("sizes", [[500, 1000, 2000, 4000, 8000], np.arange(1, 15) * 500])
def test_growing_traffic_is_not_taken_for_running_totals(sizes):
    counts = table(list(range(len(sizes)))).assign(users=np.repeat(sizes, 2))
    counts["sales"] = np.random.default_rng(0).binomial(counts.users, 0.2)
    assert len(read(counts)) == counts.users.sum()


def test_weeks_that_begin_again_are_refused():
    counts = table([51, 52, 1, 2]).rename(columns={"day": "week"}).sort_values("arm", kind="stable")
    with pytest.raises(art.DataError, match="began again"):
        read(counts)
    arm_opens_late = table(list(range(10))).drop(index=[0, 2, 4]).sort_values(["arm", "day"])
    assert read(arm_opens_late).day.is_monotonic_increasing


def test_a_long_logs_categoricals_mean_what_plain_columns_do(monkeypatch):
    counts = table().astype({"day": str}).assign(price=np.repeat([1.5, 2.5, 9.5], 4))
    design = art.parse('day ~ Batch()\narm ~ Categorical(["A", "B"])')
    options = {"subset": 'day > "2024-01-29"', "accept": "fit"}
    counts["users"] = 1000
    plain = art.effects("sales ~ arm + price", read(counts), design, **options).tidy()
    monkeypatch.setattr(reading, "_MOST_PLAIN_ROWS", 100)
    log = read(counts)
    assert log.price.dtype == "category"
    pd.testing.assert_frame_equal(art.effects("sales ~ arm + price", log, design, **options).tidy(), plain)


def test_options_are_checked():
    with pytest.raises(art.ArtError, match="once for each"):
        art.read_counts(table(), total="users", successes=["sales", "clicks"])
    with pytest.raises(art.ArtError, match="two different columns"):
        art.read_counts(table(), total="users", successes="Users")
    with pytest.raises(art.DataError, match="aren't swapped"):
        art.read_counts(table(), total="sales", successes="users")
