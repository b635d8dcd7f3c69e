import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from artstat.data import read_table
from artstat.errors import DataError

COLUMNS = {
    "arm": ["B", "NA", "None", "B"],
    "site": ["x", None, "y", "x"],
    "age": [30, 41, 52, 30],
    "y": [0.1, None, 2.5, -1.0],
    "ok": [True, False, True, True],
    "seen": [True, None, False, True],
}
VALUES = COLUMNS | {"y": [0.1, np.nan, 2.5, -1.0], "seen": [1.0, np.nan, 0.0, 1.0]}
DTYPES = {"arm": object, "site": object, "age": "int64", "y": "float64", "ok": bool, "seen": "float64"}


def column(*cells):
    return read_table({"x": list(cells)})


def as_csv(tmp_path):
    pd.DataFrame(COLUMNS).to_csv(tmp_path / "a.csv", index=False)
    return tmp_path / "a.csv"


SOURCES = {
    "dict": lambda _: COLUMNS,
    "pandas": lambda _: pd.DataFrame(COLUMNS, index=[9, 9, "a", 0]),
    "object": lambda _: pd.DataFrame(COLUMNS, dtype=object),
    "string": lambda _: pd.DataFrame(COLUMNS).astype("string"),
    "nullable": lambda _: pd.DataFrame(COLUMNS).convert_dtypes(),
    "arrow-backed": lambda _: pa.table(COLUMNS).to_pandas(types_mapper=pd.ArrowDtype),
    "arrow": lambda _: pa.table(COLUMNS),
    "polars": lambda _: pl.DataFrame(COLUMNS),
    "lazy": lambda _: pl.LazyFrame(COLUMNS),
    "csv": as_csv,
}


@pytest.mark.parametrize("source", SOURCES)
def test_every_source_reads_the_same(source, tmp_path):
    table = read_table(SOURCES[source](tmp_path))
    for name, cells in VALUES.items():
        pd.testing.assert_series_equal(table.values(name), pd.Series(cells, dtype=DTYPES[name], name=name))
    assert table.codes("arm", ["None", "NA", "B"]).tolist() == [2, 1, 0, 2]
    assert table.codes("age", [30, 41, 52]).tolist() == table.ranks("age").tolist() == [0, 1, 2, 0]
    assert table.codes("ok", [False, True]).tolist() == [1, 0, 1, 1]
    np.testing.assert_array_equal(table.numbers("y", allow_missing=True), VALUES["y"])
    with pytest.raises(DataError, match=r"'y', row 2.*missing"):
        table.ranks("y")
    assert table.notes == []
    assert isinstance(table.frame.index, pd.RangeIndex)
    assert read_table(table) is table


def test_the_users_frame_is_shared_but_never_changed():
    frame = pd.DataFrame({0: [1.5, 2.5]}, index=pd.Index(["a", "b"], name="id"))
    before = frame.copy()
    table = read_table(frame)
    numbers = table.numbers("0", allow_missing=False)
    assert np.shares_memory(numbers, frame[0].to_numpy()) and not numbers.flags.writeable
    assert table.values("id").tolist() == ["a", "b"]
    assert table.where(1) == "row 2 (index 'b')"
    pd.testing.assert_frame_equal(frame, before)


def test_columns_of_a_dict_are_matched_by_position():
    table = read_table({"a": pd.Series([1, 2], index=[1, 0]), "b": pd.Series([3, 4])})
    assert table.frame.to_numpy().tolist() == [[1, 3], [2, 4]]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "got NoneType"),
        (pl.Series([1]), "must be a data frame"),
        ({"a": [1], "b": [1, 2]}, "'b' has 2"),
        ({"a": "text"}, "one value per row"),
        ({"a": np.zeros((2, 2))}, "one value per row"),
    ],
)
def test_what_is_not_a_table_is_refused(source, message):
    with pytest.raises(DataError, match=message):
        read_table(source)


def test_headers_match_loosely_only_when_one_fits():
    table = read_table(pd.DataFrame([range(5)], columns=[" Arm ", "Age", "AGE", "y", "y"]))
    assert table.find("arm") == table.find("arm") == " Arm "
    assert table.notes == ["Read the column ' Arm ' as 'arm'."]
    assert (table.find("Age"), table.find("dose")) == ("Age", None)
    for name, message in [("age", "'Age', 'AGE'"), ("y", "duplicate"), ("arms", "Did you mean ' Arm '")]:
        with pytest.raises(DataError, match=message):
            table.require(name)


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        ([1.0, 2.0], [1, 2]),
        ([1, 2], ["1", "2"]),
        (["1.0", " 2"], [1, 2]),
        (["0,5", "1,5"], [0.5, 1.5]),
        ([0.1 + 0.2, 1], [0.3, 1]),
        (np.array([0.1, 0.2], dtype="float32"), [0.1, 0.2]),
        (["a", "A"], ["a", "A"]),
        (["1", "1.0"], ["1", "1.0"]),
        (["CALL\xa0back ", "Zu\u0308rich"], ["Call back", "Zürich"]),
        (["don’t", "Ｂ"], ["don't", "B"]),
        (["no", "TRUE"], [False, True]),
        ([False, True], [0, 1]),
        (pd.Categorical(["a", "b"], categories=["unused", "b", "a"]), ["a", "b"]),
        ([datetime.datetime(2020, 1, 2), datetime.datetime(2020, 1, 1)], ["2020-01-02", "2020-01-01"]),
    ],
)
def test_cells_find_their_levels(cells, levels):
    codes = read_table({"x": cells}).codes("x", levels)
    assert codes.tolist() == [0, 1] and codes.dtype == np.int8


def test_codes_widen_with_the_levels():
    assert column(127).codes("x", range(128)).dtype == np.int8
    assert column(128).codes("x", range(129)).tolist() == [128]


@pytest.mark.parametrize(
    ("cell", "levels", "message"),
    [
        ("Contrl", ["A", "Control"], "'x', row 2: 'Contrl' is not one.*Did you mean 'Control'"),
        ("ab", ["A", "Ab", "AB"], "could be any of the levels 'Ab', 'AB'"),
        ("1,000", ["A", 1, 1000], "could be any"),
        ("", ["A"], "row 2: '' is a missing value"),
        (np.nan, ["A", "None"], "row 2.*'None' as missing.*keep_default_na=False"),
        (["A"], ["A"], "row 2.*not a single"),
    ],
)
def test_cells_without_a_level_are_named(cell, levels, message):
    with pytest.raises(DataError, match=message):
        column("A", cell).codes("x", levels)


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["TRUE", "no", "Yes", "0"], [1, 0, 1, 0]),
        (["0,5", "1,234", "-2"], [0.5, 1.234, -2]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1,234,567", "1\xa0000", "−1e3"], [1234567, 1000, -1000]),
        (["1.234", "NA", " ", "n/a", ".", "#N/A", None], [1.234] + [np.nan] * 6),
    ],
)
def test_spellings_of_numbers_are_read_and_reported(cells, numbers):
    table = column(*cells)
    np.testing.assert_array_equal(table.numbers("x", allow_missing=True), numbers)
    assert len(table.notes) == 1


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1", "high"], "'x', row 2: 'high' is not a number"),
        (["1", "1_000"], "not a number"),
        (["1", "1,234"], "row 2: '1,234' could be 1234 or 1.234"),
        (["1.5", "2,5"], "row 2.*decimal comma"),
        (["2,5", "1.234"], "row 2.*decimal comma"),
        ([1.0, np.inf], "row 2: inf is not finite"),
        (["1", "-Inf"], "not finite"),
        (["1", "NA"], "row 2: 'NA' is a missing value"),
    ],
)
def test_what_is_not_clearly_a_number_is_refused(cells, message):
    with pytest.raises(DataError, match=message):
        column(*cells).numbers("x", allow_missing=False)


def test_values_keep_categories_and_dates():
    grades = pd.Categorical(["low ", "high", "low"], ["low", "low ", "high"], ordered=True)
    days = [datetime.date(2020, 1, 2), None, datetime.date(2020, 1, 1)]
    table = read_table({"grade": grades, "day": days, "stamp": pd.to_datetime(days)})
    assert table.values("grade").dtype == pd.CategoricalDtype(["low", "high"], ordered=True)
    assert table.values("day").tolist() == table.values("stamp").tolist()
    assert table.values("day").dtype.kind == "M"


def test_arrow_dictionaries_are_categories():
    frame = pa.table({"x": pa.array(["b", "a"]).dictionary_encode()}).to_pandas(types_mapper=pd.ArrowDtype)
    assert list(read_table(frame).values("x").cat.categories) == ["b", "a"]


@pytest.mark.parametrize("digits", [18, 25])
def test_long_ids_stay_distinct(digits):
    assert column("1" * digits, "1" * (digits - 1) + "2", "").values("x").nunique() == 2
    assert read_table({"x": pd.array([2**53, 2**53 + 1, None], dtype="Int64")}).values("x").nunique() == 2


def test_one_word_among_numbers_is_reported():
    table = column(*"123456789", "about 5")
    assert table.values("x").dtype == object
    assert "'about 5' is not a number" in table.notes[0]
