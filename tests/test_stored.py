"""What each release pickled or checkpointed still opens whole."""

import json
import pickle
import shutil

import pytest

import artstat as art
from tests.fixtures.release1 import make
from tests.fixtures.release5 import make as with_looks
from tests.fixtures.unpickling import stored


@pytest.mark.parametrize("release", [f"release{number}" for number in range(1, 7)])
def test_pickled_results_say_what_they_said(release):
    results, texts = stored(release)
    again = pickle.loads(pickle.dumps(results))
    for name, text in texts.items():
        for result in (results[name], again[name]):
            assert (result.summary() if hasattr(result, "summary") else str(result)) == text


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
