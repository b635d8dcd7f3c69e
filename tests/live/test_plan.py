"""An analysis plan, and its recorded looks."""

import json
import os
import shutil
import signal
import sqlite3
import warnings

import pandas as pd
import pytest

import artstat as art
from artstat.cli import main
from artstat.inference import job
from artstat.live import looks, store
from tests.live.forking import Child
from tests.live.test_durability import assert_intact
from tests.live.test_format import FIXTURES, run_sql

TEXT = 'y ~ Outcome()\nwave ~ Batch(size=20)\narm ~ Categorical(["A", "B"], thompson(y, by=arm, floor=0.8))'
PLAN = {"looks": [20, 40, 60], "spending": "pocock", "n_resamples": 199, "statistic": "f"}


@pytest.fixture
def trial(path):
    trial = art.Experiment(path, art.parse(TEXT), rng=1)
    trial.plan("y ~ arm", **PLAN)
    return trial


def wave(trial, effect=False, answering=20):
    """Gives the outcomes that it held back."""
    first = trial.status()["assigned"]
    rows = trial.assign_batch(range(first, first + 20))
    rows["y"] = rows["arm"] == "B" if effect else rows.index % 3 == 0
    if answering:
        trial.record_batch(rows[:answering])
    return rows[answering:]


def by_hand(trial, data=None):
    return art.sequential_test("y ~ arm", trial.data() if data is None else data, trial.design, **PLAN)


def test_looks_are_taken_when_due_and_are_the_sequential_tests(trial, path):
    assert trial.look().tidy().empty and trial.status()["next_look"] == 20
    wave(trial)
    assert trial.status()["next_look"] == 20  # status takes no look
    first = trial.look()
    assert (first.decision, first.pvalue, trial.status()["next_look"]) == ("continue", None, 40)
    wave(trial), wave(trial), trial.assign("beyond")
    found = art.Experiment(path).look()
    pd.testing.assert_frame_equal(found.tidy(), by_hand(trial).tidy(), check_exact=True)
    assert trial.status()["decision"] == "do not reject" and trial.status()["pvalue"] == by_hand(trial).pvalue
    before = path.read_bytes()
    assert trial.look().to_dict() == found.to_dict() and path.read_bytes() == before


def test_a_rejection_ends_the_looks(trial):
    wave(trial, effect=True), wave(trial)
    assert trial.look().stopped_at == 20
    wave(trial)
    assert len(trial.look().tidy()) == 1
    assert {"decision": "reject", "stopped_at": 20, "next_look": None}.items() <= trial.status().items()


def test_outcomes_that_come_just_after_a_look_never_revise_it(trial, folder):
    held = wave(trial, answering=12)
    first = trial.look()
    trial.record_batch(held)
    assert trial.data()["y_visible_from"].eq(20).all()  # the next row still sees them
    wave(trial)
    trial.export(folder / "log.csv")
    for later in (trial.look(), by_hand(trial), by_hand(trial, folder / "log.csv")):
        assert later.outcomes == [12, 40] and not any("upgrade" in note for note in later.notes)
        pd.testing.assert_frame_equal(later.tidy()[:1], first.tidy(), check_exact=True)


def test_a_look_without_outcomes_waits_for_them_or_is_passed_over(trial):
    held = wave(trial, answering=0)
    assert "No outcome has arrived" in trial.look().summary() and trial.status()["next_look"] == 20
    trial.assign("next")
    trial.record_batch(held)
    assert trial.look().outcomes == [0] and trial.status()["next_look"] == 40


def test_a_recorded_look_stands_when_the_seed_gives_other_copies(trial, monkeypatch):
    wave(trial)
    first, usual = trial.look(), job.stream
    monkeypatch.setattr(job, "stream", lambda seed, *key: usual(seed + 1, *key))
    assert by_hand(trial).tidy()["boundary"][0] != first.tidy()["boundary"][0]
    for _ in range(2):
        wave(trial)
        later = trial.look()
        pd.testing.assert_frame_equal(later.tidy()[:1], first.tidy(), check_exact=True)
        assert [note[:10] for note in later.notes if "upgrade" in note] == ["At 40 rows"]


def test_of_two_looks_at_once_the_first_to_finish_counts(trial, path, monkeypatch):
    held = wave(trial, answering=12)
    usual = looks._compute_new_looks

    def overtaken(*arguments, **options):
        monkeypatch.undo()
        trial.record_batch(held)
        art.Experiment(path).look()
        return usual(*arguments, **options)

    monkeypatch.setattr(looks, "_compute_new_looks", overtaken)
    assert trial.look().outcomes == [20]


def test_the_plan_is_fixed_by_the_first_assignment(trial, folder):
    fingerprint = trial.status()["plan"]["fingerprint"]
    trial.plan("y ~ arm", **PLAN, rng=5)
    assert trial.status()["plan"]["fingerprint"] != fingerprint
    trial.assign(0)
    trial.plan("y ~ arm", **PLAN, rng=5)
    for change in (
        {},
        {"looks": [20, 60]},
        {"spending": "obrien_fleming"},
        {"statistic": "auto"},
        {"alpha": 0.1},
    ):
        with pytest.raises(art.ArtError, match="can't be changed"):
            trial.plan("y ~ arm", **PLAN | ({"rng": 5} if change else {}) | change)
    unplanned = art.Experiment(folder / "other.db", trial.design)
    unplanned.assign(0)
    assert "decision" not in unplanned.status()
    for call in (unplanned.look, lambda: unplanned.plan("y ~ arm", **PLAN)):
        with pytest.raises(art.ArtError, match="anytime=True"):
            call()


@pytest.mark.parametrize(
    ("text", "formula", "options", "message"),
    [
        (TEXT, "yy ~ arm", {}, "'yy', which the design doesn't declare. Did you mean 'y'"),
        (TEXT, "y ~ arm + `my age`", {}, "'my age', which"),
        (TEXT, "y ~ wave", {}, "doesn't contain the target"),
        (TEXT, "wave ~ arm", {}, "has no outcome"),
        (TEXT, "I(y * (arm == 'A')) ~ arm", {}, "belongs on the right"),
        (TEXT + "\nz ~ Outcome()", "y ~ arm + z", {}, "'z' is an outcome"),
        (TEXT, "y ~ arm + np.log(t)", {}, "missing or infinite"),
        (TEXT, "y ~ arm + C(t)", {}, "different value in every row"),
        (TEXT, "Surv(y, y, y) ~ arm", {}, "censored on the right"),
        (TEXT, "y ~ arm + I(np.load('x'))", {}, "must not run code"),
        (TEXT, "y ~ arm + I(open('x', 'w'))", {}, "must not run code"),
        (TEXT, "y ~ arm + I(t.to_csv('x'))", {}, "must not run code"),
        (TEXT, "y ~ arm", {"statistic": len}, "must be a name"),
        (TEXT, "y ~ arm", {"n_resamples": 9}, "can't reject"),
        (TEXT, "y ~ I(arm == 'A')", {"statistic": "max_z"}, "would ignore"),
        (TEXT.replace("size=20", "sizes=[20, 20]"), "y ~ arm", {}, "only n = 40"),
        (TEXT.replace('"B"', '"B", "C"'), "y ~ arm", {"levels": ["A", "B"]}, "needs weights"),
        ("n = 60\ns ~ Covariate()\narm ~ Quota([0, 1], within=s)", "y ~ arm", {}, "falls inside"),
        ("wave ~ Batch(size=50)\narm ~ Quota([0, 1])", "y ~ arm", {}, "last look, at 60 rows"),
    ],
)
def test_a_plan_that_could_not_be_run_is_refused(path, text, formula, options, message):
    trial = art.Experiment(path, art.parse(text))
    with pytest.raises(art.ArtError, match=message):
        trial.plan(formula, **PLAN | options)
    assert "plan" not in trial.status()


def test_a_formula_that_may_never_run_is_flagged_at_once_and_blocks_no_data(path):
    trial = art.Experiment(path, art.parse(f"age ~ Covariate()\n{TEXT}"))
    with pytest.warns(art.ArtWarning, match="failed on made-up rows"):
        trial.plan("y ~ arm + bs(age)", **PLAN)
    with warnings.catch_warnings(action="error"):
        trial.plan("np.log(y) ~ arm + bs(age, df=4) + np.log(1 - age)", **PLAN)
    trial.record_batch(trial.assign_batch({"unit": range(20), "age": range(20)}).assign(y=0))
    with pytest.raises(art.DataError, match=r"infinite in row 1(.|\n)*exported log"):
        trial.look()


def test_a_plan_may_adjust_and_transform(path):
    design = art.parse('age ~ Covariate()\narm ~ Quota(["A", "B", "C"], block=3)')
    trial, formula = (
        art.Experiment(path, design),
        "rank(y) ~ C(arm, Treatment('B')) + np.log(age) + age.isin([1, 2])",
    )
    options = {"looks": [20, 40], "levels": ["A", "B"], "statistic": ["f", "auto"], "n_resamples": 39}
    trial.plan(formula, **options)
    trial.record_batch(trial.assign_batch({"unit": range(20), "age": range(1, 21)}).assign(y=range(20)))
    expected = art.sequential_test(formula, trial.data(), design, **options)
    pd.testing.assert_frame_equal(trial.look().tidy(), expected.tidy())


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        ("UPDATE plan SET settings = replace(settings, '199', '999')", "plan no longer has the fingerprint"),
        ("UPDATE looks SET found = '{}'", "looks can't be read"),
        ("DELETE FROM looks WHERE rows = 20", "looks can't be read"),
    ],
)
def test_an_edited_plan_is_refused(trial, path, harm, message):
    wave(trial), wave(trial), trial.look()
    run_sql(path, harm)
    with pytest.raises(art.DataError, match=message):
        trial.look()


def killed_at_each_statement(path, work, counts=range(7, 26, 2)):
    """Until the work gets through. Each kill must leave the file as it was."""
    connect, before = sqlite3.connect, run_sql(path, "PRAGMA user_version")

    def dump():
        with store.transaction(path, write=False) as connection:
            return list(connection.iterdump())

    def dying(count):
        writes = []

        def trace(statement):
            writes.extend([statement] * (bool(writes) or statement == "BEGIN IMMEDIATE"))
            if len(writes) == count or (writes and statement == "COMMIT"):
                os.kill(os.getpid(), signal.SIGKILL)

        def traced(*arguments, **options):
            connection = connect(*arguments, **options)
            connection.execute("PRAGMA cache_size = 1")
            connection.set_trace_callback(trace)
            return connection

        sqlite3.connect = traced
        work()

    content = dump()
    for count in (*counts, 0):
        Child(lambda say, count=count: dying(count)).finish(expected_exit=-signal.SIGKILL)
        assert dump() == content and run_sql(path, "PRAGMA user_version") == before
        assert_intact(path)
    work()


@pytest.mark.slow
def test_a_kill_during_an_upgrade_or_a_look_loses_nothing(path):
    trial = art.Experiment(path, art.parse(TEXT), rng=1)
    for statement in (
        "DROP TABLE plan",
        "DROP TABLE looks",
        "DROP TABLE id_columns",
        "DROP TABLE entries",
        "DROP TABLE records",
        "DROP TABLE queue",
        "PRAGMA user_version = 1",
    ):
        run_sql(path, statement)
    killed_at_each_statement(path, lambda: trial.plan("y ~ arm", **PLAN))
    assert run_sql(path, "PRAGMA user_version") == [(4,)]
    wave(trial), wave(trial)
    killed_at_each_statement(path, trial.look)
    pd.testing.assert_frame_equal(trial.look().tidy(), by_hand(trial).tidy())


@pytest.mark.slow
def test_a_kill_at_any_step_of_the_upgrade_to_version_4_loses_no_row_or_look(path):
    trial = art.Experiment(shutil.copyfile(FIXTURES / "version3_survival.db", path))
    before = trial.look().to_dict()
    # It has made its checks by the 10th statement, and has upgraded the file by the 40th.
    killed_at_each_statement(path, lambda: trial.record(0, time=9, died=0), counts=range(10, 40))
    assert run_sql(path, "PRAGMA user_version") == [(4,)]
    assert trial.look().to_dict() == before and len(trial.records()) == 42


def test_the_commands(path, capsys):
    trial = art.Experiment(path, art.parse(TEXT), rng=1)

    def printed(command, *rest):
        assert main(["experiment", command, str(path), *rest]) == 0
        return capsys.readouterr().out

    stored = printed(
        "plan",
        "y ~ arm",
        *["--looks", "20,40,60", "--spending", "pocock", "--resamples", "199", "--statistic", "f"],
    )
    assert trial.status()["plan"]["fingerprint"] in stored and "next look is at 20" in printed("status")
    wave(trial, effect=True)
    assert "A look is due" in printed("status")
    assert json.loads(printed("look", "--json"))["tidy"] == by_hand(trial).to_dict()["tidy"]
    assert "rejected at 20 rows" in printed("status")
