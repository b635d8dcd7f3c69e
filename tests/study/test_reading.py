"""A log is read once, and checked before any long work."""

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.data.log import Log
from artstat.engine.trace import RowLaws
from artstat.study.checks import OF_THE_LOG
from artstat.study.reading import read_study

COIN = art.parse('arm ~ Categorical(["A", "B"])')


def coin_log(share_of_b, rows=200):
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {"arm": np.where(rng.random(rows) < share_of_b, "B", "A"), "y": rng.normal(size=rows)}
    )


def counted(monkeypatch, owner, name):
    calls = []
    original = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(1) or original(*arguments))
    return calls


@pytest.mark.parametrize("options", [{}, {"looks": [100, 200]}, {"subset": "t >= 20"}])
def test_a_report_reads_and_traces_its_log_once(monkeypatch, tmp_path, options):
    readings = counted(monkeypatch, Log, "__init__")
    traces = counted(monkeypatch, RowLaws, "of")
    art.report("y ~ arm", coin_log(0.5), COIN, tmp_path / "report.html", n_resamples=199, rng=1, **options)
    assert (len(readings), len(traces)) == (1, 1)


def test_every_check_of_the_log_leaves_its_verdict():
    design = art.parse('n = 300\narm ~ Categorical(["A", "B"])')
    with pytest.warns(art.ArtWarning, match="200 of the planned 300"):
        study = read_study(coin_log(0.5), design)
    assert [verdict.check for verdict in study.verdicts] == list(OF_THE_LOG)
    assert [verdict.check for verdict in study.verdicts if verdict.cautions] == ["size"]


@pytest.mark.filterwarnings("error::artstat.ArtWarning")
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (art.randomization_test, {}),
        (art.sequential_test, {"looks": [100, 200]}),
        (art.confidence_interval, {"level": "B", "reference": "A"}),
        (art.pairwise_tests, {}),
    ],
)
def test_a_misfit_is_told_before_any_statistic_is_computed(function, options):
    def statistic(rows):
        raise AssertionError("the long work began")

    with pytest.raises(art.ArtWarning, match="doesn't seem to fit"):
        function("y ~ arm", coin_log(0.9), COIN, statistic=statistic, n_resamples=99, **options)
