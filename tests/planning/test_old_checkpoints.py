"""A checkpoint of version 2 goes on under the rules that it began with."""

import json

import pytest

import artstat as art
from tests.fixtures.checkpoints2 import make

EXPECTED = json.loads((make.HERE / "expected.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore:.*begun with artstat")


@pytest.mark.parametrize("run", [make.power, make.search])
def test_it_ends_as_it_would_have(run, tmp_path):
    path = tmp_path / "study.jsonl"
    lines = (make.HERE / f"{run.__name__}.jsonl").read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:4]))
    for _ in range(2):  # the second time, the file has old and new lines
        assert make.figures(run(path)) == EXPECTED[run.__name__]


def test_it_says_that_its_last_look_does_not_wait_and_a_new_one_does(tmp_path):
    (tmp_path / "old").write_bytes((make.HERE / "power.jsonl").read_bytes())
    assert any("lacks 'y' in its last 15 rows" in note for note in make.power(tmp_path / "old").notes)
    new = make.power(tmp_path / "new")
    assert make.figures(new) != EXPECTED["power"] and "lacks" not in new.summary()


def test_it_has_no_table_of_experiments_to_go_on_with(tmp_path, monkeypatch):
    (tmp_path / "old").write_bytes((make.HERE / "power.jsonl").read_bytes())
    monkeypatch.setitem(make.OPTIONS, "by_level", True)
    with pytest.raises(art.ArtError, match="its by_level was None"):
        make.power(tmp_path / "old")
