import pandas as pd
import pytest

from artstat import read_qualtrics
from artstat.errors import ArtWarning, DataError

FIELDS = "F-1-1,F-1-1-1,F-1-2-1,F-1-2,F-1-1-2,F-1-2-2"
HEADER = f"V1,Q9,Q1,{FIELDS}\nResponseID,Age,Which one?,{FIELDS}\n"
IMPORT_IDS = ",".join(['"{""ImportId"":""x""}"'] * 9) + "\n"
# The attributes share level names, and swap slots between respondents.
ROWS = "R_1,30,1,Tax ,High,None,Debt,Low,High\nR_2,41,2,Debt,High,High,Tax,Low,None\n"
TASKS = {
    "respondent": ["R_1", "R_2"],
    "task": [1, 1],
    "Debt_left": ["Low", "High"],
    "Debt_right": ["High", "High"],
    "Tax_left": ["High", "Low"],
    "Tax_right": ["None", "None"],
    "selected": [1, 0],
    "Age": [30, 41],
}


@pytest.fixture
def read(tmp_path):
    def read_export(text, **options):
        (tmp_path / "export.csv").write_text(text)
        return read_qualtrics(tmp_path / "export.csv", **{"choices": ["Q1"], "keep": ["Age"]} | options)

    return read_export


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (HEADER + ROWS, {}),
        (HEADER + IMPORT_IDS + ROWS, {}),
        ((HEADER + ROWS).replace("F-", "K-"), {}),
        (f"ResponseId,Age,Q1,{FIELDS.replace('-', '.')}\n{ROWS}", {}),
        (HEADER + ROWS.replace(",1,", ",Candidate A,").replace(",2,", ",Candidate B,"), {}),
        (HEADER + ROWS.replace(",1,", ",5,").replace(",2,", ",4.0,"), {"answers": (5, 4)}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_exports_become_one_row_per_task(read, text, options):
    tasks = read(text, **options)
    assert tasks.to_dict("list") == TASKS
    assert tasks.attrs == {"notes": [], "unused_tasks": []}


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        (",Tax,a,b,Debt,a,b", "no choice"),
        ('"1,2",Tax,a,b,Debt,a,b', "two choices"),
        ("1,Tax,a,,Debt,a,", "one profile"),
        ("1,,,,,,", "no profiles"),
        ("1,Tax,a,b,Debt,a,", "an empty attribute or level"),
        ("1,Tax,a,b,Tax,a,b", "an attribute shown twice"),
        ("1,Tax,a,b,,,", "other attributes than most ('Debt')"),
    ],
)
def test_unusable_tasks_are_reported(read, cells, reason):
    with pytest.warns(ArtWarning, match="Left out 1 of 3 tasks.*'R_3'"):
        tasks = read(f"{HEADER}R_3,50,{cells}\n{ROWS}")
    assert tasks.to_dict("list") == TASKS
    assert tasks.attrs["unused_tasks"] == [{"respondent": "R_3", "task": 1, "reason": reason}]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (HEADER + ROWS.replace(",2,", ",0,"), {}, r"row 2 \(line 4\): '0' names neither.*answers="),
        (HEADER + ROWS, {"answers": (4, 5)}, "No task.*the answer '1'"),
        (HEADER + ROWS, {"answers": (1, 1)}, "two different answers"),
        (HEADER + ROWS, {"choices": ["Q1", "Q9"]}, "has 1 tasks"),
        (HEADER + ROWS, {"choices": ["Q11"]}, "Did you mean 'Q1'"),
        (HEADER + ROWS, {"prefix": "K"}, "The export has 'F'"),
        (HEADER.replace("F-1-2-2", "F-1-3-2") + ROWS, {}, "profile 3"),
        (HEADER.replace("F-1-2-2", "other") + ROWS, {}, "no column 'F-1-2-2'"),
        (HEADER, {}, "No task"),
        ("Q1,Age\n1,30\n", {}, "no conjoint columns"),
    ],
)
def test_faulty_exports_name_the_cause(read, text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)


def test_a_real_export(real_data):
    path, choices = real_data / "qualtrics_conjoint.csv", ["Q2.3", "Q2.7", "Q2.10", "Q2.13", "Q2.16"]
    with pytest.warns(ArtWarning, match="15 of 490"):
        tasks = read_qualtrics(path, choices=choices)
    assert tasks.shape == (475, 19)
    export = pd.read_csv(path, dtype=str, keep_default_na=False, index_col="V1")
    for task in tasks[::19].itertuples():
        row = export.loc[task.respondent]
        slot = next(slot for slot in range(1, 9) if row[f"F-{task.task}-{slot}"].strip() == "Religion")
        assert task.Religion_right == row[f"F-{task.task}-2-{slot}"].strip()
        assert task.selected == (row[choices[task.task - 1]] == "1")


@pytest.mark.parametrize("start", ["__js_", "X__js_"])
def test_fields_that_a_script_set(read, start):
    names, labels = HEADER.splitlines(keepends=True)
    header = names.replace("F-", f"{start}F-") + labels.replace("F-", "__js_F-")
    pd.testing.assert_frame_equal(read(header + ROWS), read(HEADER + ROWS))


def test_a_choice_of_minus_99_is_no_choice(read):
    with pytest.warns(ArtWarning, match="1 with no choice"):
        tasks = read(HEADER + ROWS + "R_3,52,-99,Debt,High,High,Tax,Low,None\n")
    assert tasks.to_dict("list") == TASKS


def test_a_line_break_in_an_attribute_is_a_space(read):
    tasks = read(HEADER + ROWS.replace("Debt", '"Public\r\ndebt"'))
    assert tasks["Public debt_left"].tolist() == TASKS["Debt_left"]
