import base64
import gzip
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from artstat.data import read_table, register_reader
from artstat.data.io import files
from artstat.errors import BackendError, DataError

CLEAN = "arm,y,site\nNone,1.5,Zürich\nB,,Bern\nNA,-2.125,Bern\n"
FRAME = pd.DataFrame(
    {"arm": ["None", "B", "NA"], "y": [1.5, np.nan, -2.125], "site": ["Zürich", "Bern", "Bern"]}
)
# FRAME and a column of Dates, from R's saveRDS().
RDS = base64.b64decode(
    "H4sIAAAAAAAAA4vgYmBgYGZgYWJiYGYFMhlYQ0PcdC2AYsJADguQ5gUrgGBGIGYCCjOB2SwMnECaLSe1LDWnGMgSgBgFFmV0gjKY"
    "/ByhLBa//LxUNM2syTmJxTC9cBPTEpNL8ouArH9AzAcy1f4HAxjUfwCR7IsOMDLAAMRWhgaQTvaow3uKMpMzYDY6pRblobAZmMHG"
    "OVx80gDS63DxKpS+6wAxDeQ6pv9oDmJxSSxJhTgH1fV5ibmpMNezQAWZE4tyYYFQCTOgOBNoAFQ+JbEShz1cKYkliXppRUBT0Wzi"
    "LMov14PZBooRJpC7/////xfkLAAq72E/xQEAAA=="
)
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "two byte-order marks": ("\ufeff" + CLEAN).encode("utf-8-sig"),
    "utf-16, big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "gzip": gzip.compress(CLEAN.encode()),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "excel hint": ("sep=|\n" + CLEAN.replace(",", "|")).encode(),
    "title": ("Results\n\n" + CLEAN).encode(),
    "padded title": ("Results,,\n,,\n" + CLEAN).encode(),
    "title with commas": ("Results, final, 2020\n" + CLEAN.replace(",", ";")).encode(),
    "comments": ("# one, two\n" + CLEAN).encode(),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n").encode(),
    "margins": "".join(f",{line},\n" for line in CLEAN.splitlines()).encode(),
    "trailing commas": CLEAN.replace("Bern", "Bern,").encode(),
    "spaces and case": CLEAN.replace("arm,y", "Arm,Y").replace(",", " , ").encode(),
}


def assert_reads_as_clean(path, expected=()):
    table = read_table(path, expected=expected)
    assert table.codes("arm", ["None", "B", "NA"]).tolist() == [0, 1, 2]
    np.testing.assert_array_equal(table.numbers("y", allow_missing=True), FRAME["y"])
    assert table.values("site").tolist() == ["Zürich", "Bern", "Bern"]
    return table


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "data").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "data"

    return save


@pytest.mark.parametrize("expected", [(), ("arm", "y")])
@pytest.mark.parametrize("way", SAVED)
def test_text_files_as_people_save_them(way, expected, saved):
    assert assert_reads_as_clean(saved(SAVED[way]), expected).frame.shape == FRAME.shape


@pytest.mark.parametrize(
    ("way", "note"),
    [("windows", "Windows-1252"), ("title", "'Results'"), ("empty rows", "8 empty"), ("decimal commas", "y")],
)
def test_what_was_reinterpreted_is_reported(way, note, saved):
    (only,) = assert_reads_as_clean(saved(SAVED[way])).notes
    assert note in only


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize("cell", ["£5", "5 €", "„Spaß“", "«\xa0café\xa0»", "don’t", "SÃO PAULO"])
def test_text_reads_the_same_in_each_encoding(cell, encoding, saved):
    table = read_table(saved(f"a,b\n{cell},1\n".encode(encoding)))
    assert table.values("a").tolist() == [cell]


def test_bytes_that_windows_1252_lacks_stay_apart(saved):
    table = read_table(saved(b"site,y\nZ\x81rich,1\nZ\x8drich,2\n"))
    assert table.groups("site").nunique() == 2
    assert table.notes == ["The file is not UTF-8, so it was read as Latin-1."]


def test_expected_names_find_the_header_under_a_wide_title(saved):
    assert len(assert_reads_as_clean(saved("Study,7,final\n" + CLEAN), ["arm", "y"])) == 3


def test_a_cell_that_spells_a_name_is_not_a_header(saved):
    assert len(read_table(saved("arm,answer\nA,n\nB,y\nA,n\n"), expected=["y"])) == 3


def test_rows_are_named_with_their_line(saved):
    table = read_table(saved('Title\narm,y,z\n"two\nlines",1,1\n\nB,oops,1\n'))
    with pytest.raises(DataError, match=r"row 2 \(line 6\): 'oops'"):
        table.numbers("y", allow_missing=True)


def test_a_short_line_is_reported(saved):
    assert "starting at line 3" in read_table(saved("a,b,c\n1,2,3\n4,5")).notes[0]


def test_other_columns_settle_a_decimal_comma(saved):
    table = read_table(saved("a;b;c\n0,5;1,234;1.234\n"))
    assert table.numbers("b", allow_missing=False).tolist() == [1.234]
    with pytest.raises(DataError, match="could be"):
        table.numbers("c", allow_missing=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        ("a,b\n1,2\n1,2,5\n3,4\n", "line 3 has 3 cells"),
        ("y\n1,5\n2,5\n", "line 2 has 2 cells"),
        ('a,b\n1,"x\n2,y\n3,"z"\n', "quotation mark on line 2"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged or cut short"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "unknown format"),
        (CLEAN.encode("utf-16-be"), "UTF-16 without a byte order mark. Save it as CSV in UTF-8"),
        (CLEAN.encode().replace(b"rich\n", b"rich\xa0\n"), "two encodings: line 2.*retype"),
        ("site\nBern\nМосква\n".encode() + b"Z\xfcrich\n", "two encodings: line 3"),
        ("site\n北京\n".encode() + b"Z\xfcrich\n", "two encodings: line 2"),
        (b"\xd0\xcf\x11\xe0", "Save it as .xlsx"),
        (b"RDX3\nX\n", "damaged"),
    ],
)
def test_unreadable_files_name_the_cause(content, message, saved):
    with pytest.raises(DataError, match=message):
        read_table(saved(content))


def test_a_wrong_path_gets_a_suggestion(saved):
    path = saved(CLEAN)
    with pytest.raises(DataError, match="Did you mean 'data'"):
        read_table(path.with_name("date"))
    with pytest.raises(DataError, match="Can't read"):
        read_table(path.parent)


@pytest.mark.parametrize(
    "write",
    [
        lambda path: FRAME.to_parquet(path),
        lambda path: FRAME.to_excel(path, index=False, startrow=2, startcol=1),
        lambda path: FRAME.to_stata(path, write_index=False),
        lambda path: FRAME.astype({"y": "float32"}).to_stata(path, write_index=False, version=118),
    ],
    ids=["parquet", "excel", "old stata", "stata"],
)
def test_binary_formats_are_told_by_content(write, tmp_path):
    write(tmp_path / "data.xlsx")
    assert assert_reads_as_clean(tmp_path / "data.xlsx").notes == []


def test_rds_keeps_factors_and_dates(saved):
    table = assert_reads_as_clean(saved(RDS))
    assert table.values("arm").dtype == "category"
    assert table.values("day")[0] == pd.Timestamp("2020-03-01")


def test_the_sheet_with_the_expected_columns_is_read(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About", "this study"])
    page = book.create_sheet("Log")
    for line in ["Results", *CLEAN.splitlines()]:
        page.append(line.split(","))
    book.save(tmp_path / "book.xlsx")
    table = assert_reads_as_clean(tmp_path / "book.xlsx", ["arm"])
    assert "'Log'" in table.notes[0] and table.where(0) == "row 1 (sheet row 3)"


def test_a_missing_library_says_how_to_install_it(tmp_path, monkeypatch):
    FRAME.to_excel(tmp_path / "book.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(BackendError, match="pip install openpyxl"):
        read_table(tmp_path / "book.xlsx")


def test_a_registered_reader_takes_its_files(saved, monkeypatch):
    monkeypatch.setattr(files, "_registered", {})
    register_reader(
        lambda path: path.read_bytes().startswith(b"MINE"),
        lambda path: pd.DataFrame({"size": [path.stat().st_size]}),
    )
    assert read_table(saved(b"MINE\0abc")).values("size").tolist() == [8]
