"""A table gives one result, whichever file holds it."""

import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

from artstat.data import read_table
from artstat.errors import DataError
from tests.data.reference import TRIAL, quota_pvalue, run
from tests.data.samples import WORKSPACE


def as_write_table(separator, quote='"', row_names=True):
    def write(path):
        lines = [[f"{quote}{name}{quote}" for name in TRIAL]]
        for row, z, y, x in TRIAL.itertuples():
            lines.append([f"{quote}{row + 1}{quote}"] * row_names + [f"{quote}{z}{quote}", str(y), str(x)])
        path.write_text("".join(separator.join(line) + "\n" for line in lines))

    return write


def as_zip(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("study/log.csv", TRIAL.to_csv(index=False))


def as_json(content):
    return lambda path: path.write_text(json.dumps(content, indent=1), encoding="utf-8-sig")


WRITERS = {
    "spss": lambda path: pyreadstat.write_sav(TRIAL, str(path), compress=True),
    "feather": TRIAL.to_feather,
    "zip": as_zip,
    "json lines": lambda path: TRIAL.to_json(path, orient="records", lines=True),
    **{
        f"json {layout}": lambda path, layout=layout: TRIAL.to_json(path, orient=layout)
        for layout in ("records", "columns", "index", "split", "table")
    },
    "json lists": as_json(TRIAL.to_dict("list")),
    "json wrapped": as_json({"count": 8, "rows": [row | {"tags": [1]} for row in TRIAL.to_dict("records")]}),
    "write.table": as_write_table(" "),
    "write.table, bare": as_write_table(" ", ""),
    "write.table, no row names": as_write_table(" ", row_names=False),
    "write.table, tabs": as_write_table("\t", ""),
    "write.table, commas": as_write_table(","),
    "aligned": lambda path: path.write_text(TRIAL.to_string()),
}


@pytest.mark.parametrize("way", WRITERS)
def test_every_format_gives_the_enumerated_pvalue(way, tmp_path):
    WRITERS[way](tmp_path / "log")
    assert run("y ~ z + x", tmp_path / "log").pvalue == pytest.approx(quota_pvalue(TRIAL.y, TRIAL.x))


@pytest.mark.parametrize(
    "text", ["full name\nAnn Lee\nBo Chen\n", "unit\nunit 1\nunit 2\n", "unit\n1 Elm\n2 Oak\n"]
)
def test_one_column_is_not_split_at_its_spaces(text, tmp_path):
    (tmp_path / "log").write_text(text)
    for expected in ([], text.splitlines()[:1]):
        table = read_table(tmp_path / "log", expected=expected)
        assert table.frame.to_numpy().ravel().tolist() == text.splitlines()[1:]


def test_json_keeps_long_ids_and_nested_values(tmp_path):
    (tmp_path / "log").write_text('{"id": 9007199254740993, "a": {"b": 1.5}}\n{"id": 9007199254740992}\n{}\n')
    table = read_table(tmp_path / "log")
    assert table.values("id").nunique() == 2
    np.testing.assert_array_equal(table.numbers("a.b", allow_missing=True), [1.5, np.nan, np.nan])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"a": 1}\n{"a": \n', "JSON is broken on line 3"),
        ('[{"a": 1, "a": 2}]', "key 'a' twice"),
        ("[[1, 2], [3, 4]]", "names no columns"),
        ('{"a": [{"y": 1}], "b": [{"y": 2}]}', "several lists"),
        ('{"a": [1, 2], "b": [1]}', "differ in length"),
        ("id,y\n1,2,5\n2,3,5\n", "line 2 has 3 cells"),
        ("<!DOCTYPE html><p>Sign in", "web page"),
    ],
)
def test_what_is_no_table_is_refused_for_its_own_cause(text, message, tmp_path):
    (tmp_path / "log").write_text(text)
    with pytest.raises(DataError, match=message):
        read_table(tmp_path / "log")


def test_a_workspace_gives_its_data_frames(tmp_path):
    (path := tmp_path / "w.RData").write_bytes(WORKSPACE)
    table = read_table(path, expected=["y", "arm"])
    np.testing.assert_array_equal(table.numbers("y", allow_missing=True), [np.nan, 3, 2, 5, np.nan, 6, 7, 8])
    assert table.codes("arm", ["T", "C"]).tolist() == table.codes("arm", [2, 1]).tolist() == [0, 1] * 4
    assert table.values("note")[1] is None and table.values("f").isna().sum() == 1
    assert table.values("id").tolist() == list(range(2**53, 2**53 + 8))
    with pytest.raises(DataError, match=r"'means', 'survey'.*w.RData#survey"):
        read_table(path, expected=["y", "z"])
    assert len(read_table(f"{path}#means")) == 2


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


DATA = [list(TRIAL), *TRIAL.to_numpy().tolist()]
MEANS = [["z", "y"], ["T", 3.25], ["C", 1.5]]
CODEBOOK = [["variable", "meaning"], ["z", "arm"], ["y", "outcome"], ["x", "dose"]]


def test_the_one_sheet_with_every_column_is_read(tmp_path):
    path = workbook(tmp_path / "book.xlsx", codebook=CODEBOOK, means=MEANS, data=DATA)
    assert run("y ~ z + x", path).pvalue == pytest.approx(quota_pvalue(TRIAL.y, TRIAL.x))
    with pytest.raises(DataError, match=r"sheets 'means', 'data'.*'book.xlsx#data'"):
        run("y ~ z", path)
    assert run("y ~ z", f"{path}#Data").pvalue == pytest.approx(quota_pvalue(TRIAL.y))
    with pytest.raises(DataError, match=r"no sheet 'date'.*Did you mean 'data'"):
        read_table(f"{path}#date")


def test_a_file_that_has_the_whole_name_wins(tmp_path):
    workbook(tmp_path / "a#1.xlsx", means=MEANS, data=DATA)
    assert len(read_table(tmp_path / "a#1.xlsx#data")) == 8
    (tmp_path / "a#1.xlsx#data").write_text("z\nT\n")
    assert len(read_table(tmp_path / "a#1.xlsx#data")) == 1
    with pytest.raises(DataError, match="leave out '#more'"):
        read_table(tmp_path / "a#1.xlsx#data#more")


@pytest.mark.parametrize("telling", ["1.234,5", "0,5", "1.234.567"])
def test_text_cells_of_a_workbook_are_checked_as_in_a_csv(telling, tmp_path):
    rows = [["a", "b", "c"], [telling, "1.234", "1,234"], ["2", "2.500", "2,500"]]
    (tmp_path / "a.csv").write_text("\n".join(map(";".join, rows)))
    numbers = [["true", "mixed"], [1.234, 1.234], [2.125, "2,5"]]
    book = workbook(tmp_path / "a.xlsx", data=[a + b for a, b in zip(rows, numbers, strict=True)])
    for table in map(read_table, (tmp_path / "a.csv", book)):
        assert table.numbers("c", allow_missing=False).tolist() == [1.234, 2.5]
        with pytest.raises(DataError, match=r"'1.234' could be 1.234 or 1234"):
            table.numbers("b", allow_missing=False)
    assert table.values("true").tolist() == [1.234, 2.125]
    assert table.values("mixed").tolist() == [1.234, 2.5]


def test_only_text_files_lack_types(tmp_path):
    TRIAL.to_csv(tmp_path / "a.csv")
    TRIAL.to_parquet(tmp_path / "a.parquet")
    sources = [
        tmp_path / "a.csv",
        workbook(tmp_path / "a.xlsx", data=DATA),
        tmp_path / "a.parquet",
        pd.DataFrame(),
    ]
    assert [read_table(source).typed_by_user for source in sources] == [False, False, True, True]
