"""Whatever the reader is given, it answers for every row or raises an ArtError."""

import datetime
import decimal
import gzip
import io
import os
import random

import numpy as np
import pandas as pd
import pytest

from artstat.data import read_table
from artstat.errors import ArtError

pytestmark = pytest.mark.filterwarnings("error")

ROUNDS = int(os.environ.get("ARTSTAT_FUZZ_ROUNDS", "200"))
WORDS = ["", " ", "NA", "None", "1", "2.5", "1,234", "0,5", "-inf", "1e999", "9" * 5000, "TRUE", "no", "A"]
WORDS += ["wave 2", "wave 1.5", "1/2/2020", "13.1.20", "0000-00-00", "2020-01-01T25:61", "9:30", "é", "٣"]
WORDS += ["3 May 2020", "May 99999", "9999-12-31", "2020-01-01 10:00+99:99", "'=1", "²", "5 May 123"]
OBJECTS = [None, np.nan, pd.NA, pd.NaT, 1, 10**30, 0.5, np.inf, True, 1j, b"\xff", "\ud800", [1], (1, 2), {}]
OBJECTS += [datetime.date(1, 1, 1), datetime.time(9), pd.Timestamp(0, tz="UTC"), pd.Timestamp(0)]
OBJECTS += [pd.Timedelta(1), pd.Period("2020"), pd.Interval(0, 1), decimal.Decimal("1.5"), np.float16(1)]
OBJECTS += [np.uint64(2**63), np.float32(0.1)]
NOISE = [b",", b";", b"\t", b'"', b"\n", b"\r", b"\r\n", b" ", b"\0", b"\xff", b"\xef\xbb\xbf", b"#", b"'"]


def answers_given(source):
    """How many questions about the source were answered, each with one value per row."""
    try:
        table = read_table(source, expected=["a"])
    except ArtError:
        return 0
    questions = [
        table.values,
        table.ranks,
        lambda name: table.numbers(name, allow_missing=True),
        lambda name: table.codes(name, ["A", 1, 2.5, False]),
    ]
    answered = 0
    for name in table.frame.columns[:3]:
        for ask in questions:
            try:
                answer = ask(name)
            except ArtError:
                continue
            assert answer is None or len(answer) == len(table)
            answered += 1
    return answered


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


@pytest.mark.parametrize("writer", ["to_parquet", "to_excel", "to_stata", "to_csv"])
def test_damaged_compressed_and_binary_files(writer, tmp_path):
    rng, buffer, answered = random.Random(2), io.BytesIO(), []
    getattr(pd.DataFrame({"a": ["A", "B"], "b": [1, 2.5]}), writer)(buffer)
    content = gzip.compress(buffer.getvalue(), mtime=0) if writer == "to_csv" else buffer.getvalue()
    for _ in range(ROUNDS // 10):
        (tmp_path / "data").write_bytes(damaged(content, rng))
        answered.append(answers_given(tmp_path / "data"))
    assert min(answered) == 0 < max(answered)


def test_columns_of_anything():
    rng, answered = random.Random(3), 0
    for _ in range(ROUNDS * 3):
        cells = rng.choices(rng.sample(rng.choice([WORDS, OBJECTS, WORDS + OBJECTS]), 2), k=rng.randrange(4))
        answered += answers_given({"a": cells}) + answers_given({"a": pd.Series(cells, dtype=object)})
    assert answered > ROUNDS
