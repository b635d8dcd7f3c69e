"""A log is read once, and checked before any long work."""

import html
import warnings

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.data.log import Log
from artstat.engine.trace import RowLaws
from artstat.study.checks import OF_THE_LOG
from artstat.study.reading import read_study

COIN = art.parse('n = 200\narm ~ Categorical(["A", "B"])')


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


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"looks": [100, 200]}, {"subset": "t >= 20"}])
def test_a_report_reads_and_traces_its_log_once(monkeypatch, tmp_path, options):
    readings = counted(monkeypatch, Log, "__init__")
    traces = counted(monkeypatch, RowLaws, "of")
    art.report("y ~ arm", coin_log(0.5), COIN, tmp_path / "report.html", n_resamples=199, rng=1, **options)
    assert (len(readings), len(traces)) == (1, 1)


def test_every_check_of_the_log_leaves_its_verdict():
    design = art.parse('n = 300\narm ~ Categorical(["A", "B"])')
    with pytest.warns(art.ArtWarning, match="200 of the planned 300"):
        study = read_study(coin_log(0.5), design, accept="size")
    assert [verdict.check for verdict in study.verdicts] == list(OF_THE_LOG)
    assert [verdict.check for verdict in study.verdicts if verdict.overruled] == ["size"]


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

    with pytest.raises(art.DataError, match="doesn't fit"):
        function("y ~ arm", coin_log(0.9), COIN, statistic=statistic, n_resamples=99, **options)


SURVEY = """
y ~ Outcome()
shares = where(t < n / 2, {1: 1, 2: 1, 3: 1}, {1: 1, 2: 1, 3: 8})
X ~ Paired([1, 2, 3], weights=pairs(shares, shares))
Z ~ Paired([1, 2])
"""


def survey_of(design, rows):
    tasks = art.simulate(design, lambda rows, rng: rng.integers(0, 2, len(rows)), rows, rng=1)
    return tasks.assign(respondent=np.arange(rows) // 4, task=np.arange(rows) % 4 + 1, when=np.arange(rows))


def report_text(tasks, design, folder, **options):
    options |= {"target": "X", "checks": "profile_order", "n_resamples": 99, "rng": 1}
    with warnings.catch_warnings(action="ignore", category=art.ArtWarning):
        path = art.report("y ~ X + Z", tasks, design, folder / "report.html", **options)
    return " ".join(html.unescape(path.read_text(encoding="utf-8")).split())


def test_a_trace_for_one_planned_size_is_not_used_for_another(tmp_path):
    design = art.parse(SURVEY)
    tasks = survey_of(design, 400)[:240]
    audit = art.audit(tasks, art.parse(f"n = 400\n{SURVEY}"), rng=1)
    assert audit.ok
    assert f"p = {audit.pvalue:.3g}, from" in report_text(tasks, design, tmp_path, looks=[200, 400])


def test_a_conjoints_checks_say_that_they_are_for_one_look(tmp_path):
    design = art.parse(f"n = 200\n{SURVEY}")
    page = report_text(survey_of(design, 200)[:120], design, tmp_path, looks=[100, 200])
    assert "100 of the planned 200 rows" in page


def test_a_conjoint_that_is_possible_only_in_the_given_order_has_a_report(tmp_path):
    design = art.parse(f'{SURVEY}frame ~ Quota(["a", "b"], block=4)')
    shuffled = survey_of(design, 120).sample(frac=1, random_state=1)
    assert "put in the order of 'when'" in report_text(shuffled, design, tmp_path, order_by="when")
