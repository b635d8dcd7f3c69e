"""A stored checkpoint goes on under the rules that it began with."""

import json
import math

import pandas as pd
import pytest

import artstat as art
from tests.fixtures.blocks import make as blocks
from tests.fixtures.numpy_copies import make as numpy_copies
from tests.fixtures.old_looks import make
from tests.fixtures.release14 import make as version_3
from tests.fixtures.unpickling import stored

pytestmark = pytest.mark.filterwarnings("ignore:.*begun with artstat")


def expected(version):
    return json.loads((make.HERE / version / "expected.json").read_text())


@pytest.mark.parametrize("version", ["version1", "version2"])
@pytest.mark.parametrize("run", [make.power, make.search])
def test_it_ends_as_it_would_have(run, version, tmp_path):
    path = tmp_path / "study.jsonl"
    lines = (make.HERE / version / f"{run.__name__}.jsonl").read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:4]))
    for _ in range(2):  # the second time, the file has old and new lines
        assert make.figures(run(path)) == expected(version)[run.__name__]


@pytest.mark.parametrize("version", ["version3", "version4"])
@pytest.mark.parametrize("name", blocks.STUDIES)
def test_it_draws_the_copies_that_it_would_have(name, version, tmp_path, monkeypatch):
    monkeypatch.setenv("ARTSTAT_COMPILE", "0")
    whole = (blocks.HERE / version / f"{name}.jsonl").read_text().splitlines(keepends=True)
    path = tmp_path / "study.jsonl"
    path.write_text("".join(whole[:3]))
    blocks.power(name, path)
    assert path.read_text().splitlines(keepends=True) == whole


@pytest.mark.parametrize("name", numpy_copies.WEIGHTS)
def test_it_keeps_numpys_copies_of_a_design_that_is_now_compiled(name, tmp_path):
    header, settings, *groups = (numpy_copies.HERE / f"{name}.jsonl").read_text().splitlines(keepends=True)
    path = tmp_path / "study.jsonl"
    path.write_text(header + settings)
    pvalues = [pvalue for group in groups for pvalue in json.loads(group)["tally"]["pvalues"]]
    assert sorted(numpy_copies.power(name, path).pvalues) == pytest.approx(sorted(pvalues))


def test_it_says_that_its_last_look_does_not_wait_and_a_new_one_does(tmp_path):
    (tmp_path / "old").write_bytes((make.HERE / "version2" / "power.jsonl").read_bytes())
    assert any("lacks 'y' in its last 15 rows" in note for note in make.power(tmp_path / "old").notes)
    new = make.power(tmp_path / "new")
    assert make.figures(new) != expected("version2")["power"] and "lacks" not in new.summary()


def test_it_has_no_table_of_experiments_to_go_on_with(tmp_path, monkeypatch):
    (tmp_path / "old").write_bytes((make.HERE / "version2" / "power.jsonl").read_bytes())
    monkeypatch.setitem(make.OPTIONS, "by_level", True)
    with pytest.raises(art.ArtError, match="its by_level was None"):
        make.power(tmp_path / "old")


def test_one_of_version_3_resumes_to_its_table(tmp_path):
    lines = (version_3.HERE / "checkpoint.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "study").write_text("".join(lines[:-1]))
    kept = stored("release14")[0]["with looks"].experiments
    pd.testing.assert_frame_equal(version_3.with_looks(tmp_path / "study").experiments, kept)


def test_it_spends_by_the_share_of_the_rows_whatever_the_function(tmp_path):
    def run(path):
        design = art.parse('y ~ Outcome(delay=20)\narm ~ Categorical(["A", "B"])')
        options = {"looks": 2, "spending": "pocock", "n_experiments": 1, "n_resamples": 39, "rng": 1}
        return art.power("y ~ arm", design, art.responses.normal_means(0), 80, checkpoint=path, **options)

    def pocock(share):
        return pytest.approx(0.05 * math.log(1 + (math.e - 1) * share))

    assert run(tmp_path / "new").stopping.spent[0] == pocock(20 / 80)
    header, settings, _ = (tmp_path / "new").read_text().splitlines(keepends=True)
    (tmp_path / "old").write_text(header + settings.replace('"version": 4', '"version": 2'))
    assert run(tmp_path / "old").stopping.spent[0] == pocock(40 / 80)
