"""What reaches standard output is whole, whatever the stream's encoding and line ending."""

import csv
import io
import json
import sys
from pathlib import Path

import pytest

import artstat as art
from artstat.cli import main

UNITS = ["Łukasz", "José", "李", "two\nlines"]
LEVELS = ["café", "чай"]


@pytest.fixture(params=["cp1252", "ascii", "utf-16"])
def printed(request, tmp_path, monkeypatch):
    """Gives the bytes that a command sends to a stream like that of a redirect on Windows."""

    def printed(line):
        stream = io.TextIOWrapper(io.BytesIO(), encoding=request.param, newline="\r\n")
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            assert main(line.split()) == 0
        stream.flush()
        return stream.buffer.getvalue()

    monkeypatch.chdir(tmp_path)
    Path("design.art").write_text(f"arm ~ Quota({LEVELS})\nwave ~ Batch(size=2)", encoding="utf-8")
    with open("panel.csv", "w", encoding="utf-8", newline="") as panel:
        csv.writer(panel).writerows([unit] for unit in ["unit", *UNITS])
    printed("experiment init trial.db design.art")
    return printed


def test_csv_has_the_bytes_of_a_file(printed):
    for line in (
        "simulate design.art -n 4 --seed 1",
        "experiment assign trial.db --from panel.csv",
        "experiment export trial.db",
    ):
        content = printed(line)
        printed(f"{line} -o file.csv")
        assert content == Path("file.csv").read_bytes()
        rows = list(csv.DictReader(io.StringIO(content.decode(), newline="")))
        assert {row["arm"] for row in rows} == set(LEVELS)
    assert [row["unit"] for row in rows] == UNITS


def test_json_keeps_every_character(printed):
    assert {json.loads(printed(f"experiment assign trial.db {unit}"))["arm"] for unit in "ab"} == set(LEVELS)
    assert list(json.loads(printed("experiment status trial.db --json"))["levels"]["arm"]) == LEVELS


def test_a_redirected_design_can_be_read_back(printed):
    Path("tasks.csv").write_text("chosen,Langue_left,Langue_right\n1,Français,чай\n0,чай,Français\n", "utf-8")
    Path("survey.art").write_bytes(printed("conjoint design tasks.csv --outcome chosen"))
    assert 'Paired(["Français", "чай"])' in str(art.load("survey.art"))


def test_a_redirected_summary_is_utf8(printed):
    assert "чай (0)" in printed("experiment status trial.db").decode()


def test_a_console_keeps_its_encoding(monkeypatch):
    class Console(io.BytesIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", io.TextIOWrapper(Console(), encoding="cp1252", write_through=True))
    assert main(["example", "éя"]) == 2
    assert b"'\xe9\\u044f'" in sys.stderr.buffer.getvalue()
