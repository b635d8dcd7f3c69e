"""`accept=` goes on despite a check, and every result then says so first."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.cli.program import main

DESIGN = 'n = 500\narm ~ Categorical(["A", "B"])'
FIRST_WORDS = 'This result may be wrong: it was computed with accept="size"'
QUICK = {"n_resamples": 39}
ANALYSES = {
    "test": (art.randomization_test, QUICK),
    "multiple": (art.multiple_tests, QUICK),
    "pairwise": (art.pairwise_tests, QUICK),
    "interval": (art.confidence_interval, {"level": "B", "reference": "A", **QUICK}),
    "effects": (art.effects, {}),
    "means": (art.means, {}),
}


@pytest.fixture
def short_log():
    rng = np.random.default_rng(1)
    return pd.DataFrame({"arm": rng.choice(["A", "B"], 60), "y": rng.normal(size=60)})


@pytest.mark.parametrize("name", ANALYSES)
def test_a_result_says_so_first(name, short_log):
    analysis, options = ANALYSES[name]
    study = ("y ~ arm", short_log, art.parse(DESIGN))
    for others in (None, ["fit", "order", "columns"]):
        with pytest.raises(art.DataError, match='give accept="size"'):
            analysis(*study, accept=others, **options)
    with pytest.warns(art.ArtWarning, match=FIRST_WORDS):
        result = analysis(*study, accept=["size"], **options)
    assert result.summary().splitlines()[1].strip().startswith(FIRST_WORDS)
    assert result.summary().count("This result may be wrong") == 1
    assert result.notes[0].startswith(FIRST_WORDS)
    assert result.to_dict()["overruled"] == result.notes[:1]
    assert result._repr_html_().index("may be wrong") < result._repr_html_().index("<table")


def test_a_check_that_passes_leaves_no_mark(short_log):
    study = ("y ~ arm", short_log, art.parse(DESIGN.replace("500", "60")))
    assert art.effects(*study, accept="size").summary() == art.effects(*study).summary()


def test_looks_say_so_first():
    is_b = np.arange(400) % 8 == 0
    log = {"arm": np.where(is_b, "B", "A"), "y": np.random.default_rng(1).normal(size=400)}
    with pytest.warns(art.ArtWarning, match='accept="fit"'):
        result = art.sequential_test("y ~ arm", log, art.parse(DESIGN), looks=[250, 500], accept="fit")
    assert 'accept="fit"' in result.summary().splitlines()[1]


def test_a_report_says_so_first(short_log, tmp_path):
    study = ("y ~ arm", short_log, art.parse(DESIGN), tmp_path / "report.html")
    with pytest.raises(art.DataError, match='accept="size"'):
        art.report(*study, **QUICK)
    assert not study[-1].exists()
    with pytest.warns(art.ArtWarning, match=FIRST_WORDS):
        page = art.report(*study, accept="size", **QUICK).read_text(encoding="utf-8")
    assert re.search('class="headline">These results may be wrong', page)
    assert "evidence that arm affects y" in page and "we went on regardless" in page


@pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
def test_the_shell_takes_one_or_several(short_log, tmp_path, capsys):
    short_log.to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "coin.art").write_text(DESIGN)
    command = ["effects", str(tmp_path / "coin.art"), str(tmp_path / "log.csv"), "y ~ arm", "--json"]
    assert main(command) != 0
    assert "--accept size" in capsys.readouterr().err
    for flags in (["--accept", "fit,size"], ["--accept", "size", "--accept", "order"]):
        assert not main([*command, *flags])
        assert len(json.loads(capsys.readouterr().out)["overruled"]) == 1


@pytest.mark.parametrize("accept", ["all", True, ["size", "possible"], [["size"]]])
def test_an_unknown_check_is_refused(accept, short_log):
    with pytest.raises(art.ArtError, match="accept names checks, from 'fit'"):
        art.effects("y ~ arm", short_log, art.parse(DESIGN), accept=accept)


def test_simulated_logs_are_never_checked():
    """Each of these is short of the design's size."""
    design = art.parse(DESIGN)
    with pytest.warns(art.ArtWarning, match="declares n = 500"):
        found = art.power("y ~ arm", design, art.responses.normal_means([0, 5]), 30, n_experiments=4, rng=1)
    assert found.power == 1
    art.testing.assert_valid(design, "y ~ arm", n=12, max_examples=1, n_experiments=10)
