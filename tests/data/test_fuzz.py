"""Whatever the reader is given, it answers for every row or raises an ArtError."""

import bz2
import datetime
import decimal
import functools
import gzip
import io
import lzma
import os
import random
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from artstat.data import read_table
from artstat.data.io import survey_files
from artstat.errors import ArtError
from tests.data.capped_reader import answers_given
from tests.data.samples import WORKSPACE

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]

ROUNDS = int(os.environ.get("ARTSTAT_FUZZ_ROUNDS", "200"))
WORDS = ["", " ", "NA", "None", "1", "2.5", "1,234", "0,5", "-inf", "1e999", "9" * 5000, "TRUE", "no", "A"]
WORDS += ["wave 2", "wave 1.5", "1/2/2020", "13.1.20", "0000-00-00", "2020-01-01T25:61", "9:30", "é", "٣"]
WORDS += ["3 May 2020", "May 99999", "9999-12-31", "2020-01-01 10:00+99:99", "'=1", "²", "5 May 123"]
WORDS += ["007", "7", "Total", "24/03/30", "1/2/2020 9:30 CET", "Q4 19", "1-2", "31122023", "run 1.2.2020"]
OBJECTS = [None, np.nan, pd.NA, pd.NaT, 1, 10**30, 0.5, np.inf, True, 1j, b"\xff", "\ud800", [1], (1, 2), {}]
OBJECTS += [datetime.date(1, 1, 1), datetime.time(9), pd.Timestamp(0, tz="UTC"), pd.Timestamp(0)]
OBJECTS += [pd.Timedelta(1), pd.Period("2020"), pd.Interval(0, 1), decimal.Decimal("1.5"), np.float16(1)]
OBJECTS += [np.uint64(2**63), np.float32(0.1)]
NOISE = [b",", b";", b"\t", b'"', b"\n", b"\r", b"\r\n", b" ", b"\0", b"\xff", b"\xef\xbb\xbf", b"#", b"'"]


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randrange(5)):
        at = rng.randrange(len(content) + 1)
        content[at : at + rng.randrange(3)] = rng.choice(NOISE) * rng.randrange(3)
    return bytes(content)


def test_damaged_text_files(tmp_path):
    rng, answered = random.Random(1), 0
    for _ in range(ROUNDS):
        words, separator = rng.sample(WORDS, 2), rng.choice(",;\t")
        rows = [["a", "b", "c"]] + [rng.choices(words, k=3) for _ in range(rng.randrange(5))]
        content = damaged("\n".join(map(separator.join, rows)).encode(), rng)
        (tmp_path / "data").write_bytes(content)
        answered += answers_given(tmp_path / "data")
    assert answered > ROUNDS


def read_under_caps(folder):
    """For each file, the refusal or the number of answers. A crash, a hang or another error fails."""
    command = [sys.executable, "-m", "tests.data.capped_reader", str(folder)]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, f"{done.stdout[-200:]} {done.stderr[-3000:]}"
    return dict(line.split(" ", 1) for line in done.stdout.splitlines())


def saved_by(write, path):
    write(path)
    return path.read_bytes()


def with_sheet_changed(workbook, change):
    buffer = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook)) as old,
        zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name.endswith("sheet1.xml") else old.read(name))
    return buffer.getvalue()


def overwritten(content, rng):
    """Binary formats keep their layout this way, and meet wild sizes and offsets."""
    content = bytearray(content)
    for _ in range(rng.randrange(1, 4)):
        piece = rng.choice(
            [b"\xff\xff\xff\x7f", b"\x7f\xff\xff\xff", b"\xff" * 8, b"\0" * 4, rng.randbytes(1)]
        )
        at = rng.randrange(len(content) - len(piece))
        content[at : at + len(piece)] = piece
    return bytes(content)


def test_damaged_files_of_every_format(tmp_path):
    rng, scratch = random.Random(2), tmp_path / "scratch"
    frame = pd.DataFrame({"a": pd.Categorical(["A", "B", "A"]), "b": [1, 2.5, None], "c": ["x", "yy", "1"]})
    writers = {
        "parquet": frame.to_parquet,
        "feather": frame.to_feather,
        "stata": frame.to_stata,
        "new-stata": lambda path: frame.to_stata(path, version=119, convert_strl=["c"]),
        "json": lambda path: frame.to_json(path, orient="records"),
        "spaces": lambda path: frame.to_csv(path, sep=" "),
        "gzip": lambda path: frame.to_csv(path, compression={"method": "gzip", "mtime": 0}),
        "excel": lambda path: frame.to_excel(path, engine="openpyxl"),
        "spss": lambda path: pyreadstat.write_sav(frame, str(path), row_compress=True),
    }
    samples = {kind: saved_by(write, scratch) for kind, write in writers.items()}
    samples["workspace"] = lzma.decompress(WORKSPACE)
    scratch.unlink()
    for kind, content in samples.items():
        (tmp_path / f"{kind}-whole").write_bytes(content)
        # Each SPSS file costs a new process.
        for case in range(ROUNDS // (100 if kind == "spss" else 8)):
            spoil = functools.partial(rng.choice([damaged, overwritten]), rng=rng)
            spoilt = with_sheet_changed(content, spoil) if kind == "excel" and case % 2 else spoil(content)
            (tmp_path / f"{kind}-{case}").write_bytes(spoilt)
    answers = read_under_caps(tmp_path)
    assert all(int(answers[f"{kind}-whole"]) for kind in samples)
    assert not all(map(str.isdigit, answers.values()))


def test_small_files_that_would_fill_the_memory(tmp_path):
    workbook = saved_by(pd.DataFrame({"a": [1, 2]}).to_excel, tmp_path / "book.xlsx")
    far_cells = b"".join(
        b'<row r="%d"><c r="XFD%d"><v>1</v></c></row>' % (row, row) for row in range(4, 10_000)
    )
    bombs = {
        "gzip": gzip.compress(b"1\n" * 2**22) * 20,
        "bzip2": bz2.compress(bytes(2**22)) * 2000,
        "padded": with_sheet_changed(workbook, lambda xml: xml + b" " * 2**26),
        "tall": with_sheet_changed(workbook, lambda xml: xml.replace(b'<row r="3"', b'<row r="3000000000"')),
        "wide": with_sheet_changed(
            workbook, lambda xml: xml.replace(b"</sheetData>", far_cells + b"</sheetData>")
        ),
        "nested": b"[" * 10**5,
        "sparse": b"".join(b'{"%d": 1}' % key for key in range(10**4)),
    }
    for kind, content in bombs.items():
        (tmp_path / kind).write_bytes(content)
    answers = read_under_caps(tmp_path)
    for kind in bombs:  # refused for their size, and not by running out
        assert re.search("unpacks to|describes|more rows|Recursion|names no", answers[kind]), kind


def test_a_crash_in_the_spss_library_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(survey_files, "_SPSS_READER", "import os; os._exit(139)")
    (tmp_path / "log.sav").write_bytes(b"$FL2@(#)")
    with pytest.raises(ArtError, match="reader crashed"):
        read_table(tmp_path / "log.sav")


def test_columns_of_anything():
    rng, answered = random.Random(3), 0
    for _ in range(ROUNDS * 2):
        cells = rng.choices(rng.sample(rng.choice([WORDS, OBJECTS, WORDS + OBJECTS]), 2), k=rng.randrange(4))
        answered += answers_given({"a": cells}) + answers_given({"a": pd.Series(cells, dtype=object)})
    assert answered > ROUNDS
