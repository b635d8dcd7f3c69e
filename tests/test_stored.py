"""What each release pickled or checkpointed still opens whole."""

import copy
import importlib
import json
import pickle
import pickletools
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import artstat as art
from artstat import stored as records
from artstat.data.labels import labels_of, usually_shown, with_labels
from artstat.data.table import Table
from artstat.display.result import Reported
from artstat.language.expressions import MAX_DEPTH
from tests.fixtures.release1 import make
from tests.fixtures.release5 import make as with_looks
from tests.fixtures.release7 import make as every_class
from tests.fixtures.unpickling import stored

ROOT = Path(__file__).parents[1]
RELEASES = sorted(path.parent.name for path in ROOT.glob("tests/fixtures/release*/results.pickle"))

# It imports artstat only through the pickles. Under earlier libraries, their objects need translating.
OPEN_IN_A_NEW_PROCESS = """
import pickle, sys
import numpy, pandas
from tests.fixtures.unpickling import Unpickler

assert "artstat" not in sys.modules
is_recent = int(numpy.__version__.split(".")[0]) >= 2 and int(pandas.__version__.split(".")[0]) >= 3
for path in sys.argv[1:]:
    with open(path, "rb") as file:
        results, texts = pickle.load(file) if is_recent else Unpickler(file).load()
    for name, text in texts.items():
        assert getattr(results[name], "summary", results[name].__str__)() == text, name
assert "hypothesis" not in sys.modules
print(sys.modules["artstat"].__file__)
"""


def open_in_a_new_process(paths, package_folder=ROOT):
    """The folder that artstat was imported from."""
    code = f"import sys; sys.path[:0] = {[str(package_folder), str(ROOT)]!r}\n{OPEN_IN_A_NEW_PROCESS}"
    done = subprocess.run([sys.executable, "-c", code, *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return Path(done.stdout.strip()).parents[1]


def fixture_path(release):
    return ROOT / "tests" / "fixtures" / release / "results.pickle"


def has_old_names(release):
    """Whether its pickle names classes by their modules, each of which may be the first to be imported."""
    return b"artstat.stored" not in fixture_path(release).read_bytes()


def text_of(result):
    return result.summary() if hasattr(result, "summary") else str(result)


def artstat_names_in(value):
    """Protocol 2 spells out each class or function as "module name"."""
    operations = pickletools.genops(pickle.dumps(value, 2))
    named = {argument for operation, argument, _ in operations if operation.name == "GLOBAL"}
    return {name for name in named if name.startswith("artstat")}


def subclasses_in_artstat(cls):
    found = set()
    for subclass in cls.__subclasses__():
        if subclass.__module__.startswith("artstat."):
            found |= {subclass, *subclasses_in_artstat(subclass)}
    return found


@pytest.fixture(scope="module")
def new_results():
    with warnings.catch_warnings(action="ignore", category=art.ArtWarning):
        return every_class.results()


@pytest.fixture
def limit():
    return art.limits.iid(3, 3, draws=4000, rng=1)


@pytest.mark.parametrize("release", RELEASES)
def test_pickled_results_say_what_they_said(release):
    results, texts = stored(release)
    again = pickle.loads(pickle.dumps(results))
    for name, text in texts.items():
        for result in (results[name], again[name]):
            assert text_of(result) == text


@pytest.mark.slow
@pytest.mark.parametrize("release", [name for name in RELEASES if has_old_names(name)])
def test_a_release_opens_before_artstat_is_imported(release):
    assert open_in_a_new_process([fixture_path(release)]) == ROOT


@pytest.mark.slow
def test_the_releases_that_name_only_the_loader_open_in_a_new_process():
    paths = [fixture_path(name) for name in RELEASES if not has_old_names(name)]
    assert paths and open_in_a_new_process(paths) == ROOT


@pytest.mark.slow
def test_a_new_pickle_opens_before_artstat_is_imported(new_results, tmp_path):
    texts = {name: text_of(result) for name, result in new_results.items()}
    (tmp_path / "new.pickle").write_bytes(pickle.dumps((new_results, texts)))
    assert open_in_a_new_process([tmp_path / "new.pickle"]) == ROOT


def test_every_result_names_only_the_loader(new_results):
    assert {type(result) for result in new_results.values()} >= subclasses_in_artstat(Reported)
    for name, result in new_results.items():
        assert artstat_names_in(result) == {"artstat.stored load"}, name


def test_statistics_responses_and_experiments_name_only_the_loader(tmp_path):
    for value in [
        art.statistics.Lasso(folds=3),
        art.statistics.Estimator(Ridge()),
        art.responses.drift(make.RESPONSE, 0.1),
        art.responses.linear("arm", [1, 2]),
        art.responses.conjoint(1),
        art.responses.Population({"arm": ["A", "B"], "y": [1, 2]}),
        art.testing.NullResponse("tied"),
        art.Experiment(tmp_path / "trial.db", art.example("ecmo")),
    ]:
        assert artstat_names_in(value) == {"artstat.stored load"}
        assert repr(pickle.loads(pickle.dumps(value))) == repr(value)
    assert artstat_names_in(art.statistics.Function(make.even)) == {"artstat.stored load"}


def test_value_labels_travel_with_their_frame():
    frame = with_labels(pd.DataFrame({"arm": [0]}), {"arm": {0: "control"}}, usually_shown=True)
    again = pickle.loads(pickle.dumps(frame))
    assert artstat_names_in(frame) == {"artstat.stored load"}
    assert labels_of(again, "arm") == {0: "control"}
    assert usually_shown(again)


@pytest.mark.parametrize("protocol", range(pickle.HIGHEST_PROTOCOL + 1))
def test_every_protocol_keeps_results_whole(new_results, protocol):
    for result in new_results.values():
        again = pickle.loads(pickle.dumps(result, protocol))
        assert type(again) is type(result)
        assert text_of(again) == text_of(result)


@pytest.mark.parametrize("copier", [copy.copy, copy.deepcopy])
def test_copies_are_whole(new_results, copier):
    for result in new_results.values():
        assert text_of(copier(result)) == text_of(result)
    test = new_results["test"]
    assert vars(copier(test)).keys() == vars(test).keys()
    assert np.shares_memory(copier(test).null_distribution, test.null_distribution) == (copier is copy.copy)


def test_each_stored_class_has_one_line_that_says_where_it_is_defined():
    classes = [records._class_of(name) for name in records.CLASSES]
    places = [f"{cls.__module__}:{cls.__qualname__}" for cls in classes]
    assert places == list(records.CLASSES.values())
    assert len(set(places)) == len(places)
    assert all(issubclass(cls, records.Stored) for cls in classes)
    unlisted = subclasses_in_artstat(records.Stored) - set(classes)
    assert {cls.__name__ for cls in unlisted} == {"Reported", "Declaration"}  # which are only bases
    assert records.MIGRATIONS.keys() <= records.CLASSES.keys()


def test_each_old_name_leads_to_its_class():
    for module, names in records.OLD_NAMES.items():
        for name in names:
            found = getattr(importlib.import_module(module), name)
            assert name in records.RETIRED or found is records._class_of(name)
    assert not hasattr(importlib.import_module("artstat.inference.audit_result"), "Interval")
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("artstat.inference.never_existed")


@pytest.mark.slow
@pytest.mark.parametrize("left_behind", ["nothing", "an empty folder", "an empty module"])
def test_a_class_moves_by_one_line(left_behind, new_results, tmp_path):
    """In a copy of artstat, the package that defines Calibration gets another name."""
    package = shutil.copytree(ROOT / "artstat", tmp_path / "artstat", ignore=shutil.ignore_patterns("*.nb?"))
    (package / "testing").rename(package / "elsewhere")
    for path in (package / "elsewhere").rglob("*.py"):
        path.write_text(path.read_text("utf-8").replace("artstat.testing", "artstat.elsewhere"), "utf-8")
    place = records.CLASSES["Calibration"]
    table = (package / "stored.py").read_text("utf-8")
    (package / "stored.py").write_text(table.replace(place, place.replace("testing", "elsewhere")), "utf-8")
    if left_behind == "an empty folder":
        (package / "testing").mkdir()
    if left_behind == "an empty module":
        (package / "testing.py").touch()

    calibration = new_results["calibration"]
    content = pickle.dumps(({"new": calibration}, {"new": calibration.summary()}))
    (tmp_path / "new.pickle").write_bytes(content)
    (tmp_path / "old.pickle").write_bytes(as_class_path(calibration, "artstat.testing.calibration"))
    assert open_in_a_new_process([tmp_path / "old.pickle", tmp_path / "new.pickle"], tmp_path) == tmp_path


def as_class_path(result, module):
    """A pickle of ({"old": result}, {"old": its summary}), in which the result names its class by module."""

    def pushed(value):
        """The operations that build a value, without the protocol before them and the stop after."""
        return pickletools.optimize(pickle.dumps(value, 2))[2:-1]

    cls = pickle.GLOBAL + f"{module}\n{type(result).__name__}\n".encode()
    instance = cls + pickle.EMPTY_TUPLE + pickle.NEWOBJ + pushed(vars(result)) + pickle.BUILD
    results = pickle.EMPTY_DICT + pushed("old") + instance + pickle.SETITEM
    return results + pushed({"old": result.summary()}) + pickle.TUPLE2 + pickle.STOP


def test_a_later_version_is_refused(limit, monkeypatch):
    with monkeypatch.context() as later:
        later.setitem(records.MIGRATIONS, "Limit", [*records.MIGRATIONS.get("Limit", []), dict])
        content = pickle.dumps(limit)
    with pytest.raises(art.ArtError, match=r"from a later artstat: its 'Limit' has format.*Upgrade artstat"):
        pickle.loads(content)


def test_a_later_class_is_refused(limit):
    content = pickle.dumps(limit).replace(b"Limit", b"Novel")
    with pytest.raises(art.ArtError, match=r"'Novel', which only a later artstat knows\. Upgrade artstat"):
        pickle.loads(content)


def test_migrations_run_in_order_from_the_version_stored(limit, monkeypatch):
    def doubled(fields):
        return fields | {"seed": 2 * fields["seed"]}

    def raised(fields):
        return fields | {"seed": fields["seed"] + 10}

    existing = records.MIGRATIONS.get("Limit", [])
    before_both = pickle.dumps(limit)
    monkeypatch.setitem(records.MIGRATIONS, "Limit", [*existing, doubled])
    between = pickle.dumps(limit)
    monkeypatch.setitem(records.MIGRATIONS, "Limit", [*existing, doubled, raised])
    assert limit.seed == 1
    assert stored("release1")[0]["limit"].seed == 12
    assert pickle.loads(before_both).seed == 12
    assert pickle.loads(between).seed == 11
    assert pickle.loads(pickle.dumps(limit)).seed == 1


class OwnDesign(art.Design):
    def weights(self, past):
        return 1


def test_a_users_subclass_stays_one_and_may_refer_to_itself():
    with OwnDesign() as design:
        art.Categorical("arm", ["A", "B"], art.custom(design.weights, ["arm"]))
    again = copy.deepcopy(design)
    assert type(again) is OwnDesign
    assert again._blueprint.functions[0].__self__ is again
    assert again.fingerprint == design.fingerprint


def test_the_deepest_design_pickles_and_copies():
    with art.Design() as design:
        weights = art.custom(make.even, ["arm"])
        for _ in range(MAX_DEPTH):
            weights = weights + 1
        art.Categorical("arm", ["A", "B"], weights)
    assert pickle.loads(pickle.dumps(design)) == design
    assert copy.deepcopy(design) == design


def test_an_unfinished_design_stays_unfinished():
    with pytest.raises(art.DesignError, match="not finished"):
        pickle.loads(pickle.dumps(art.Design())).check()


def test_a_logged_design_keeps_its_fingerprint():
    results, texts = stored("release3")
    assert art.parse(texts["logged"]).fingerprint == results["fingerprint"]


@pytest.mark.parametrize("release", ["release1", "release2"])
def test_pickled_designs_still_run(release):
    results, _ = stored(release)
    for design, fresh in [
        (results["tune"].design, make.declared(**results["tune"].best)),
        (results["sample size"].design, art.parse(make.TEXT)),
    ]:
        logs = [
            art.simulate(x, make.RESPONSE, 30, covariates={"age": range(30)}, rng=0) for x in (design, fresh)
        ]
        assert design.fingerprint == fresh.fingerprint
        assert logs[0].equals(logs[1])
    assert set(art.simulate(results["custom design"], None, 50, rng=0).arm) == {"A", "B", "C"}


def test_a_design_pickles_as_its_text_where_it_can():
    design = make.declared(0.1)
    content = pickle.dumps(design)
    assert str(design).encode() in content
    assert len(content) < len(str(design)) + 100
    with art.Design() as long:
        art.Categorical("arm", [f"{number:0200}" for number in range(6000)])
    assert pickle.loads(pickle.dumps(long)) == long
    assert artstat_names_in(long) == {"artstat.stored load"}


@pytest.mark.parametrize("lost", [0, 3])
def test_a_checkpoint_resumes_with_a_note(lost, tmp_path):
    path = shutil.copy(make.HERE / "checkpoint.jsonl", tmp_path / "study.jsonl")
    lines = path.read_text().splitlines(keepends=True)
    kept = lines[: len(lines) - lost]
    path.write_text("".join(kept).replace('"pvalues": [0.05, 0.3]', '"pvalues": [0.05, 0.123]'))
    arguments = ("y ~ arm", art.parse(make.TEXT), make.RESPONSE, 30)
    with pytest.warns(art.ArtWarning, match=r"begun with artstat 0\.1\.0"):
        resumed = art.power(*arguments, keep_pvalues=True, checkpoint=path, **make.SMALL)
    expected = [p for line in lines[2:] for p in json.loads(line)["tally"]["pvalues"]]
    assert resumed.pvalues.tolist() == [expected[0], 0.123, *expected[2:]]
    assert "begun with artstat 0.1.0" in resumed.summary()
    with pytest.raises(art.ArtError, match="other settings"):
        art.power(*arguments, checkpoint=path, **make.SMALL)


@pytest.mark.filterwarnings("ignore:.*begun with artstat")
def test_a_checkpoint_with_looks_resumes(tmp_path):
    path = shutil.copy(with_looks.HERE / "checkpoint.jsonl", tmp_path / "study.jsonl")
    kept = stored("release5")[0]["power"]
    resumed = art.power(
        "y ~ arm", art.parse(make.TEXT), make.RESPONSE, 30, checkpoint=path, **with_looks.OPTIONS
    )
    assert resumed.stopping.equals(kept.stopping) and resumed.pvalues.tolist() == kept.pvalues.tolist()
    assert path.read_bytes() == (with_looks.HERE / "checkpoint.jsonl").read_bytes()


@pytest.mark.parametrize(("comma", "headers"), [(True, ["y"]), (False, [])])
def test_the_earliest_tables_still_give_their_numbers(comma, headers):
    cells = pd.DataFrame({"y": ["1,5" if comma else "1.5"]})
    sheet = records.load("Sheet", 0)
    sheet.__setstate__({"frame": cells, "notes": [], "lines": None, "decimal_comma": comma})
    table = records.load("Table", 0)
    table.__setstate__({name: value for name, value in vars(Table(sheet)).items() if name != "_kept"})
    assert sheet.decimal_comma == headers
    assert table.numbers("y", allow_missing=False).tolist() == [1.5]


def test_a_family_that_was_stored_as_an_indexed_data_frame_keeps_its_labels():
    table = pd.DataFrame({"level": ["B", "C"], "reference": "A", "pvalue": [0.5, 0.01]})
    family = records.load("Results", 1)
    family.__setstate__({"table": table.set_index(["level", "reference"]), "__version__": 1})
    assert family.tidy().equals(table)
