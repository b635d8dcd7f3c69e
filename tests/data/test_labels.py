"""Value labels name numbers and never replace them, and declared missing codes are missing."""

import struct

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import artstat as art
from artstat.data import read_table
from tests.data.reference import TRIAL, quota_pvalue, run, tail

CODED = TRIAL.assign(z=np.where(TRIAL.z == "T", 2, 1))


@pytest.fixture
def stata(tmp_path):
    def save(frame, **labels):
        pd.DataFrame(frame).to_stata(tmp_path / "log.dta", write_index=False, value_labels=labels)
        return tmp_path / "log.dta"

    return save


@pytest.mark.parametrize("labels", [{99: "refused"}, {1: "low", 7: "high"}, dict.fromkeys(range(8), "same")])
def test_a_labelled_column_keeps_its_numbers(labels, stata):
    result = run("y ~ z + x", stata(TRIAL, x=labels, y=labels))
    assert result.pvalue == pytest.approx(quota_pvalue(TRIAL.y, TRIAL.x))
    assert any("C(x)" in note for note in result.notes)


@pytest.mark.parametrize("levels", ['["T", "C"]', "[2, 1]"])
def test_levels_match_by_label_or_by_number(levels, stata):
    path = stata(CODED, z={1: "C", 2: "T"})
    assert run("y ~ z", path, f"z ~ Quota({levels})").pvalue == pytest.approx(quota_pvalue(TRIAL.y))


def test_numbers_and_labels_may_not_disagree(stata):
    table = read_table(stata({"dose": [1, 2], "z": [1, 2]}, dose={1: "2", 2: "4"}, z={1: "C", 2: "Tr"}))
    assert table.codes("dose", [2, 4]).tolist() == [0, 1]
    with pytest.raises(art.DataError, match="level 1 by its number, but 2 by its label"):
        table.codes("dose", [1, 2, 4])
    with pytest.raises(art.DataError, match=r"2 \(labelled 'Tr'\) is not one of the levels"):
        table.codes("z", ["C", "T"])


def by_custom_policy():
    with art.Design() as design:
        art.Covariate("site")
        policy = art.custom(lambda _, row: [3 if row["site"] == "north" else 1, 1], current=["site"])
        art.Categorical("z", ["T", "C"], weights=policy)
    return design


@pytest.mark.parametrize(
    "weights",
    [
        '[1 + 2 * (site == "north"), 1]',
        '{"north": [3, 1], "south": [1, 1]}[site]',
        "[1 + 2 * (site == 5), 1]",
        '[1 + 2 * (site == "5"), 1]',
        None,
    ],
)
def test_a_design_reads_a_covariate_by_label_or_by_number(weights, stata):
    is_north = np.array([1, 0, 0, 1, 1, 0, 1, 0], dtype=bool)
    path = stata(TRIAL.assign(site=np.where(is_north, 5, 6)), site={5: "north", 6: "south"})
    text = f'site ~ Covariate()\nz ~ Categorical(["T", "C"], weights={weights})'
    share = np.where(is_north, 0.75, 0.5)
    chances = {path: np.where(path, share, 1 - share).prod() for path in np.ndindex((2,) * 8)}
    design = art.parse(text) if weights else by_custom_policy()
    result = art.randomization_test("y ~ z", path, design, statistic="f", rng=1)
    assert result.pvalue == pytest.approx(tail(chances, TRIAL.y, TRIAL.z == "T"))


def test_spss_keeps_numbers_and_drops_its_missing_codes(tmp_path):
    frame = pd.DataFrame({"y": [99, 3, -8, 5, -1], "z": [1, 2, 1, 2, 1]})
    pyreadstat.write_sav(
        frame,
        str(tmp_path / "log.sav"),
        missing_ranges={"y": [{"lo": -9, "hi": -1}, 99]},
        variable_value_labels={"y": {99: "refused", 3: "some"}, "z": {1: "C", 2: "T"}},
    )
    table = read_table(tmp_path / "log.sav")
    np.testing.assert_array_equal(table.numbers("y", allow_missing=True), [np.nan, 3, np.nan, 5, np.nan])
    assert table.codes("z", ["T", "C"]).tolist() == [1, 0, 1, 0, 1]


def test_statas_extended_codes_are_missing(stata):
    dot_b = 2_147_483_623
    path = stata({"y": np.array([1, 123456, 3], dtype="int32")}, y={dot_b: "refused"})
    path.write_bytes(path.read_bytes().replace(struct.pack("i", 123456), struct.pack("i", dot_b)))
    for table in (read_table(path), read_table({"y": ["1", ".b", "3"]})):
        np.testing.assert_array_equal(table.numbers("y", allow_missing=True), [1, np.nan, 3])
        assert table.labels("y") == {}


def test_labels_survive_the_reshaping_of_a_conjoint(stata):
    profiles = {
        "id": [1, 1, 2, 2],
        "task": 1,
        "side": [1, 2] * 2,
        "sex": [1, 2, 2, 2],
        "chosen": [1, 0, 0, 1],
    }
    path = stata(profiles, sex={1: "F", 2: "M"})
    tasks = art.read_conjoint(path, respondent="id", task="task", profile="side", choice="chosen")
    assert tasks["sex_left"].tolist() == [1, 2]
    assert read_table(tasks[::-1]).codes("sex_left", ["M", "F"]).tolist() == [0, 1]
