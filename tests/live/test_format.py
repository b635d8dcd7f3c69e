"""The files in fixtures/ were made by the format version in their names. They are never made again."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import artstat as art
from artstat.live import store
from artstat.live.store import FORMAT_VERSION
from tests.live.fixtures import make
from tests.live.replaying import assert_replays

FIXTURES = Path(__file__).parent / "fixtures"
FINGERPRINT = "c8dd6e15bc7c7e80a20a80878fa273299477b63d9e0d287eb67228e0850788d0"


@pytest.fixture
def old(path):
    return Path(shutil.copyfile(FIXTURES / "version1.db", path))


def run_sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


def as_first_recorded(found):
    """A result's table, without the columns that were added since version 3."""
    return [{name: look[name] for name in look.keys() - {"ahead", "events"}} for look in found["tidy"]]


def assert_has_status(trial, stored):
    status = trial.status()
    status["plan"] = {name: status["plan"][name] for name in stored["plan"]}
    assert stored.items() <= status.items()


def test_version_1_opens_with_its_design_and_its_rows(old):
    design = art.load(FIXTURES / "version1.art")
    trial = art.Experiment(old, design)
    assert design.fingerprint == trial.design.fingerprint == FINGERPRINT
    data = trial.data().drop(columns="artstat_row")
    data = data.mask(pd.isna)  # before pandas 3, missing text is None here and NaN from a file
    pd.testing.assert_frame_equal(data, pd.read_csv(FIXTURES / "version1.csv"), check_dtype=False)
    assert old.read_bytes() == (FIXTURES / "version1.db").read_bytes()


def test_version_1_resumes_in_the_middle_of_a_quota(old):
    trial = art.Experiment(old)
    trial.record("user-4", y=1)
    trial.assign_batch({"unit": range(11), "site": ["north"] * 11})
    assert_replays(trial)
    assert art.audit(trial.data(), trial.design, rng=1).n_impossible == 0


def test_a_new_file_and_an_upgraded_one_have_the_tables_of_version_4(old, folder):
    art.Experiment(folder / "new.db", art.example("thompson"))
    assert "plan" not in art.Experiment(old).status() and run_sql(old, "PRAGMA user_version") == [(1,)]
    for table in ("assignments", "outcomes", "batches", "quotas"):
        run_sql(old, f"DELETE FROM {table}")
    art.Experiment(old).plan("y ~ arm", looks=[10], target="arm", method="natural")
    for query in (
        "SELECT sql FROM sqlite_master ORDER BY name",
        "PRAGMA user_version",
        "PRAGMA application_id",
    ):
        assert (
            run_sql(folder / "new.db", query)
            == run_sql(old, query)
            == run_sql(FIXTURES / "version4.db", query)
        )


def test_version_2_keeps_its_looks_and_takes_the_next(path):
    trial = art.Experiment(shutil.copyfile(FIXTURES / "version2.db", path))
    stored = json.loads((FIXTURES / "version2.json").read_text())
    data = trial.data().drop(columns="artstat_row")
    pd.testing.assert_frame_equal(data, pd.read_csv(FIXTURES / "version2.csv"), check_dtype=False)
    assert_has_status(trial, stored["status"])
    assert as_first_recorded(trial.look().to_dict()) == stored["tidy"]
    assert path.read_bytes() == (FIXTURES / "version2.db").read_bytes()
    trial.record_batch(trial.assign_batch(range(10)).assign(y=[0, 1] * 5))
    assert len(trial.status()["awaited"]) == 1
    found = trial.look(final=True)
    assert as_first_recorded(found.to_dict())[:2] == stored["tidy"] and found.pvalue is not None


@pytest.mark.parametrize(("name", "is_seven"), [("version2_clusters", True), ("version3", False)])
def test_a_cluster_keeps_its_arm_in_the_version_that_it_began_in(name, is_seven, path):
    """Both files began with the schools "007" and "8". Version 2 stored the first as 7."""
    trial = art.Experiment(shutil.copyfile(FIXTURES / f"{name}.db", path))
    data = trial.data().drop(columns="artstat_row")
    assert data.to_csv(index=False, lineterminator="\n") == (FIXTURES / f"{name}.csv").read_text()
    first = trial.assign("pupil-0")
    assert trial.assign("later", school="007") == first
    trial.assign("last", school="7")
    assert trial.data()["school"].tolist()[-2:] == [7 if is_seven else "007", 7]
    assert art.audit(trial.data(), trial.design, rng=1).n_impossible == 0


def test_a_plan_upgrades_a_file_of_version_2(path):
    trial = art.Experiment(shutil.copyfile(FIXTURES / "version2_clusters.db", path))
    for table in ("assignments", "outcomes", "quotas"):
        run_sql(path, f"DELETE FROM {table}")
    trial.plan("y ~ arm", looks=[10])
    assert run_sql(path, "PRAGMA user_version") == [(4,)] and trial.status()["next_look"] == 10


def test_version_3_keeps_its_boundaries_and_is_found_by_the_call_that_made_it(path):
    """Today that call would halve the first look's error by tail, and add a look at n."""
    trial = art.Experiment(shutil.copyfile(FIXTURES / "version3_survival.db", path))
    stored = json.loads((FIXTURES / "version3_survival.json").read_text())
    assert trial.plan(make.FORMULA, **make.OLD_PLAN).looks == [20, 40]
    assert_has_status(trial, stored["status"])
    assert trial.data().drop(columns="artstat_row").to_csv(index=False, lineterminator="\n") == stored["log"]
    assert path.read_bytes() == (FIXTURES / "version3_survival.db").read_bytes()
    with pytest.raises(art.ArtError, match="can't be changed"):
        trial.plan(make.FORMULA, **make.OLD_PLAN, futility=0.5)

    make.add_wave(trial)
    assert min(map(int, trial.status()["awaited"])) >= 20  # the older times had ended
    found = trial.look(final=True)
    assert as_first_recorded(found.to_dict()) == [pytest.approx(look) for look in stored["tidy"]]
    assert found.pvalue == stored["pvalue"] and run_sql(path, "PRAGMA user_version") == [(4,)]
    assert trial.status()["plan"]["fingerprint"] == stored["status"]["plan"]["fingerprint"]


def test_a_censored_time_of_version_3_can_be_extended_and_its_look_stands(path):
    trial = art.Experiment(shutil.copyfile(FIXTURES / "version3_survival.db", path))
    seen = trial.data(look=1)
    trial.record(0, time=50, died=0)
    trial.record(0, time=60, died=1)
    assert trial.records().query("unit == '0' and outcome == 'time'")["value"].tolist() == [1, 50, 60]
    pd.testing.assert_frame_equal(trial.data(look=1), seen)
    make.add_wave(trial)
    found = trial.look(final=True)
    assert found.pvalue is not None and not any("upgrade" in note for note in found.notes)


@pytest.mark.parametrize("name", ["version1", "version2", "version3_survival"])
def test_a_read_only_file_opens(name, path, monkeypatch):
    """SQLite is told so, since root may write to any file."""
    shutil.copyfile(FIXTURES / f"{name}.db", path)
    connect = store._connect
    monkeypatch.setattr(store, "_connect", lambda path, options: connect(path, "mode=ro"))
    trial = art.Experiment(path)
    assert len(trial.records()) == sum(trial.status()["recorded"].values()) > 0
    assert len(trial.data()) and (name == "version1" or trial.look().decision == "continue")
    with pytest.raises(art.DataError, match="read-only"):
        trial.record("anyone", y=1)


def test_version_4_keeps_its_records_and_takes_the_next_look(path):
    trial = art.Experiment(shutil.copyfile(FIXTURES / "version4.db", path))
    stored = json.loads((FIXTURES / "version4.json").read_text())
    assert trial.plan(make.FORMULA, **make.PLAN).decision == "continue"
    assert_has_status(trial, stored["status"])
    assert trial.data().to_csv(index=False, lineterminator="\n") == stored["log"]
    assert trial.records().to_csv(index=False, lineterminator="\n") == stored["records"]
    assert path.read_bytes() == (FIXTURES / "version4.db").read_bytes()
    found = trial.look(as_of=make.LATER)
    assert found.to_dict()["tidy"] == [pytest.approx(look) for look in stored["tidy"]]
    trial.assign("next", entered=make.LATER)
    assert_replays(trial)


def test_a_newer_version_is_refused_untouched(old):
    opened_before = art.Experiment(old)
    run_sql(old, f"PRAGMA user_version = {FORMAT_VERSION + 1}")
    before = old.read_bytes()
    for use in (lambda: art.Experiment(old), lambda: opened_before.assign(1, site="north")):
        with pytest.raises(art.DataError, match=r"newer artstat.*Upgrade"):
            use()
    assert old.read_bytes() == before and list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        ("UPDATE experiment SET design = replace(design, '0.9', '0.8')", "fingerprint"),
        ("DELETE FROM experiment", "holds no design"),
        ("UPDATE assignments SET assigned = '{' WHERE row = 3", "row can't be read"),
        ("DELETE FROM assignments WHERE row = 3", "rows are missing"),
        ("DROP TABLE outcomes", "damaged"),
        ("PRAGMA application_id = 0", "artstat did not make it"),
    ],
)
def test_an_edited_file_is_refused(old, harm, message):
    run_sql(old, harm)
    with pytest.raises(art.DataError, match=message):
        art.Experiment(old).data()
