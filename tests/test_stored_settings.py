"""A stored plan or checkpoint keeps the test that it was made with, whatever the defaults have become."""

import json
import shutil

import pytest

import artstat as art
from tests.fixtures.release9 import make as version_2
from tests.fixtures.settings1 import make
from tests.fixtures.unpickling import stored
from tests.live.test_format import as_first_recorded

EXPECTED = json.loads((make.HERE / "expected.json").read_text())


@pytest.mark.parametrize("name", make.CALLS)
def test_an_old_plan_is_found_by_its_own_call_and_takes_the_look_that_it_would_have(name, tmp_path):
    trial = art.Experiment(shutil.copy(make.HERE / f"{name}.db", tmp_path))
    assert trial.plan("y ~ arm", **make.PLAN, **make.CALLS[name]).next_look == 60
    found = trial.look().to_dict()
    assert found["pvalue"] == EXPECTED[name]["pvalue"]
    assert as_first_recorded(found) == [pytest.approx(look) for look in EXPECTED[name]["looks"]]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("default", {"statistic": "max_z"}),
        ("auto", {"statistic": "f"}),
        ("difference", {"statistic": "mean_difference", "alternative": "two-sided"}),
    ],
)
def test_an_old_plan_still_refuses_another_test(name, options, tmp_path):
    trial = art.Experiment(shutil.copy(make.HERE / f"{name}.db", tmp_path))
    with pytest.raises(art.ArtError, match="can't be changed"):
        trial.plan("y ~ arm", **make.PLAN, **options)


@pytest.mark.filterwarnings("ignore:.*begun with artstat")
@pytest.mark.parametrize("name", make.CALLS)
def test_an_old_checkpoint_resumes_with_its_own_test(name, tmp_path):
    path = tmp_path / "study.jsonl"
    header, settings, first_group, *_ = (make.HERE / f"{name}.jsonl").read_text().splitlines(keepends=True)
    path.write_text(header + settings + first_group)
    for _ in range(2):  # the second time, the file has old and new lines
        resumed = make.power(path, make.CALLS[name])
        assert resumed.pvalues.tolist() == EXPECTED[name]["power"]
        assert resumed.method == "natural"


def test_new_records_have_the_new_defaults_and_refuse_the_old(tmp_path):
    trial = art.Experiment(tmp_path / "trial.db", art.parse(make.TEXT))
    assert trial.plan("y ~ arm", **make.PLAN, statistic="f").statistic_name == "f"
    assert trial.plan("y ~ arm", **make.PLAN).statistic_name == "auto"
    trial.assign(1)
    with pytest.raises(art.ArtError, match="can't be changed"):
        trial.plan("y ~ arm", **make.PLAN, statistic="f")

    make.power(tmp_path / "study", {"statistic": "f"})
    with pytest.raises(art.ArtError, match="its statistic was f, not auto"):
        make.power(tmp_path / "study", {})


def test_a_checkpoint_of_a_later_version_is_refused(tmp_path):
    path = tmp_path / "study"
    make.power(path, {})
    path.write_text(path.read_text().replace('"version": 4', '"version": 5').replace("tally", "other"))
    with pytest.raises(art.ArtError, match="later artstat"):
        make.power(path, {})


@pytest.mark.filterwarnings("ignore:.*begun with artstat")
def test_a_plan_and_a_checkpoint_of_version_2_go_on_as_they_would_have(tmp_path):
    expected = stored("release9")[0]["expected"]
    trial = art.Experiment(shutil.copy(version_2.HERE / "default.db", tmp_path))
    assert trial.plan("y ~ arm", **make.PLAN).statistic_name == "auto"
    assert as_first_recorded(trial.look().to_dict()) == [pytest.approx(look) for look in expected["looks"]]

    path = tmp_path / "study.jsonl"
    path.write_text("".join((version_2.HERE / "default.jsonl").read_text().splitlines(keepends=True)[:3]))
    assert make.power(path, {}).pvalues.tolist() == expected["power"]
