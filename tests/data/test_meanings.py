"""What a column is taken for: narrow floats, ids, two-level outcomes, and rows that aren't data."""

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.data import read_table
from tests.data.reference import QUOTA, TRIAL, quota_pvalue, run, tail


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float[pyarrow]"])
def test_narrow_floats_that_were_typed_equal_their_text(dtype):
    rng = np.random.default_rng(1)
    texts = [f"{rng.integers(-(10**6), 10**6)}e{rng.integers(-12, 1)}" for _ in range(2000)]
    typed = np.array([*texts, "nan", "0", "16777216"], dtype=float)
    table = read_table({"x": pd.Series(typed.astype("float32")).astype(dtype)})
    np.testing.assert_array_equal(table.numbers("x", allow_missing=True), typed)
    assert table.precision("x") == 2.0**-23


def test_narrow_floats_that_were_measured_keep_their_values():
    measured = np.append(np.full(100, 0.1), np.random.default_rng(1).normal(size=100)).astype("float32")
    np.testing.assert_array_equal(read_table({"x": measured}).values("x"), measured.astype(float))
    table = read_table({"half": np.array([0.1, 12.3], dtype="float16"), "whole": [1, 2]})
    assert table.values("half").tolist() == [0.1, 12.3]
    assert (table.precision("half"), table.precision("whole")) == (2.0**-10, 2.0**-52)


@pytest.mark.parametrize("cells", [["-0.0", "0.0", "1.0"], ["0", "-0.00", "1"]])
def test_a_zero_that_was_rounded_from_below_is_in_the_group_of_zero(cells):
    table = read_table({"band": cells})
    assert pd.factorize(table.groups("band"))[0].tolist() == [0, 0, 1]


def test_a_covariate_that_is_read_as_numbers_has_no_note_on_its_spellings():
    log = TRIAL.assign(x=["1.5", "1.50", "2", "3", "1", "4", "2", "6"])
    result = art.randomization_test("y ~ z + x", log, art.parse('z ~ Categorical(["T", "C"])'))
    assert [note for note in result.notes if "apart" in note] == []


@pytest.mark.parametrize(("one", "other"), [("007", "7"), ("1.1", "1.10"), ("1e3", "1000")])
def test_groups_that_spell_one_number_stay_apart(one, other):
    ids = [one, other, other, one, one, other, one, other]
    design = 'id ~ Covariate()\nz ~ Categorical(["T", "C"], weights=1 + past.count(by=z, within=id))'
    chances = {}
    for path in np.ndindex((2,) * 8):
        earlier = [[path[j] for j in range(row) if ids[j] == ids[row]] for row in range(8)]
        chances[path] = np.prod([(1 + e.count(z)) / (2 + len(e)) for e, z in zip(earlier, path, strict=True)])
    result = run("y ~ z", TRIAL.assign(id=ids), design)
    assert result.pvalue == pytest.approx(tail(chances, TRIAL.y, TRIAL.z == "T"))

    profiles = {"id": [one, one, other, other], "task": ["1"] * 4, "side": [1, 2] * 2, "chosen": [1, 0, 0, 1]}
    profiles["version"] = [one, other, other, other]
    tasks = art.read_conjoint(profiles, respondent="id", task="task", profile="side", choice="chosen")
    assert tasks["id"].tolist() == tasks["version_left"].tolist() == [one, other]
    export = {
        "ResponseId": [one, other],
        "Q": [1, 2],
        "F-1-1": ["a"] * 2,
        "F-1-1-1": [1, 2],
        "F-1-2-1": [2, 1],
    }
    assert art.read_qualtrics(export, choices=["Q"])["respondent"].tolist() == [one, other]


def test_numbers_are_still_numbers_under_two_spellings():
    table = read_table({"dose": ["2.5", "2.50", "3"], "site": ["1", "1.0", "2"], "code": ["007", "008", "9"]})
    assert table.values("dose").tolist() == [2.5, 2.5, 3]
    assert table.groups("site").tolist() == [1, 1, 2]
    assert table.as_compared("code", {"007"}).tolist() == ["007", "008", "9"]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (pd.Categorical(["dead", "alive", None], ["dead", "alive"]), [0, 1, np.nan]),
        (pd.Categorical(["dead", "alive"], ["alive", "unused", "dead"]), [1, 0]),
        (pd.Categorical(["alive", "alive"], ["dead", "alive"]), [1, 1]),
        (pd.Categorical(["yes", "no"], ["yes", "no"]), [1, 0]),
        (pd.Categorical(["success", "failure"], ["success", "failure"]), [1, 0]),
        (["Failure", "success", ""], [0, 1, np.nan]),
    ],
)
def test_an_outcome_of_two_levels_is_zero_and_one(cells, numbers):
    table = read_table({"y": cells})
    np.testing.assert_array_equal(table.numbers("y", allow_missing=True), numbers)
    assert len(table.notes) == 1


def test_plain_words_have_no_order():
    words = TRIAL.assign(y=np.where(TRIAL.y > 2, "alive", "dead"))
    with pytest.raises(art.DataError, match=r'I\(y == "alive"\).*factor'):
        run("y ~ z", words)
    expected = quota_pvalue(TRIAL.y > 2)
    assert run('I(y == "alive") ~ z', words).pvalue == pytest.approx(expected)
    assert run("y ~ z", words.astype({"y": "category"})).pvalue == pytest.approx(expected)
    with pytest.raises(art.DataError, match="not a number"):
        run("y ~ z", TRIAL.assign(y=pd.Categorical(list("abcabcab"))))


def test_a_factor_is_not_taken_for_a_choice():
    profiles = {"id": [1, 1], "task": [1, 1], "side": [1, 2], "y": pd.Categorical(["chosen", "passed"])}
    with pytest.raises(art.DataError, match="'chosen' is not a number"):
        art.read_conjoint(profiles, respondent="id", task="task", profile="side", choice="y")


@pytest.mark.parametrize("design", [QUOTA, f"wave ~ Batch()\n{QUOTA}"])
@pytest.mark.parametrize(
    ("at", "line", "kind"),
    [
        (9, "Total,19,33,", "row 9 .* a row of totals"),
        (9, ",2.4,4.1,Mean", "row 9 .* a row of totals"),
        (9, ",19,33,", "row 9 .* a row of totals"),
        (5, "Subtotal,7,10,", "row 5 .* a row of totals"),
        (1, ",-,-,", "row 1 .* a row of units"),
        (1, ",kg,years,", "row 1 .* a row of units"),
        (1, "Which arm?,Score (0-5),Age,Wave no.", "row 1 .* a row of units"),
        (5, "z,y,x,wave", "row 5 .* a repeat of the header"),
        (9, "Source: our survey,,,", "row 9 .* a footnote"),
        (1, "T,oops,1,1", "^Column 'y', row 1"),
        (9, ",3,2,2", "^Column 'z', row 9"),
    ],
)
def test_a_stray_row_is_named_as_such(at, line, kind, design, tmp_path):
    lines = TRIAL.assign(wave=[1] * 4 + [2] * 4).to_csv(index=False).splitlines()
    lines.insert(at, line)
    (tmp_path / "log.csv").write_text("\n".join(lines))
    with pytest.raises(art.DataError, match=kind):
        run("y ~ z", tmp_path / "log.csv", design.replace("Quota", "Categorical"))


@pytest.mark.parametrize(("left", "right"), [("X", "X_2"), ("X1", "X2"), ("X", "X.1"), ("X_a", "X_b")])
def test_two_columns_of_profiles_are_to_be_renamed(left, right):
    with pytest.raises(art.DataError, match=f"If '{left}' and '{right}'.*rename.*'X_left'"):
        run("y ~ X", {left: [1, 2], right: [2, 2], "y": [1, 0]}, "X ~ Paired([1, 2])")
    with pytest.raises(art.DataError, match="read_conjoint"):
        run("y ~ X", {"X": [1, 2], "y": [1, 0]}, "X ~ Paired([1, 2])")


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["2024-01-31", "", "NA"], True),
        (["29/12/2023 09:05 CET"], True),
        (["3 May", "June 2020"], True),
        (["wave 1", "wave 2"], False),
        (["18-24", "25-34"], False),
        (["1.5", "2.25"], False),
        ([[1], [2]], False),
    ],
)
def test_text_is_known_for_dates(cells, expected):
    assert read_table({"x": cells}).holds_dates("x") is expected
