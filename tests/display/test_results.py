"""Every result keeps the one protocol, whether it is new or an earlier release pickled it."""

import inspect
import json
import warnings

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import artstat as art
from tests.fixtures.release1 import make
from tests.fixtures.unpickling import stored

FINDINGS = {
    "test": {"pvalue", "statistic"},
    "multiple": {"pvalue", "adjusted_pvalue"},
    "pairwise": {"pvalue", "level"},
    "interval": {"estimate", "low", "high"},
    "audit": {"ok", "pvalue"},
    "power": {"power", "se"},
    "comparison": set(),
    "sample size": set(),
    "tune": set(),
    "limit": {"power", "se"},
    "calibration": {"ok"},
}


@pytest.fixture(scope="module", params=["new", "stored"])
def results(request):
    if request.param == "stored":
        return stored("release1")[0]
    with warnings.catch_warnings(action="ignore", category=art.ArtWarning):
        return make.results()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("name", FINDINGS)
def test_every_view_shows_the_tidy_table(results, name):
    result, table = results[name], results[name].tidy()
    assert type(table) is pd.DataFrame
    for column in FINDINGS[name]:
        assert (table[column] == getattr(result, column)).all()
    assert table.equals(getattr(result, "table", table))
    values = json.loads(json.dumps(getattr(result, "report", result.to_dict)(), allow_nan=False))
    assert [list(row) for row in values["tidy"]] == [list(table)] * len(table)
    assert (
        values["guarantee"]
        == result.guarantee
        == ("large" if name in ("audit", "limit") else "finite") + "-sample"
    )
    assert values["notes"] == result.notes
    assert " ".join(result.summary().split()).count("Note: ") == len(result.notes)
    assert all(f"<th>{column}</th>" in result._repr_html_() for column in table)
    assert result.plot().has_data()


def test_a_users_text_stays_text_in_a_notebook():
    design = art.parse('`<b>` ~ Quota(["<i>", "B"])')
    html = art.pairwise_tests("`<u>` ~ `<b>`", {"<u>": [1, 2], "<b>": ["<i>", "B"]}, design)._repr_html_()
    assert [tag for tag in ("<b>", "<i>", "<u>") if tag in html or f"&lt;{tag[1]}&gt;" not in html] == []


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.sort_values("statistic"),
        lambda table: table[table.level == "A"],
        lambda table: table.query("reference == 'C'").head(1),
        lambda table: table.iloc[::-1].assign(extra=1).copy(),
        lambda table: table.drop(columns="exact").nsmallest(2, "pvalue"),
    ],
)
def test_a_family_stays_a_result_when_its_rows_are_sorted_or_filtered(results, change):
    whole = results["pairwise"]
    part = change(whole)
    assert part.tidy().equals(change(pd.DataFrame(whole)).reset_index(drop=True))
    assert (part.notes, part.assumption2) == (whole.notes, True)
    assert part.summary().split("\n\n")[0] == whole.summary().split("\n\n")[0]
    assert len(part.report()["tests"]) == len(part.plot().get_yticks()) == len(part)


def test_a_family_is_a_data_frame_in_every_other_use(results):
    table = results["pairwise"].sort_values("pvalue")
    plain = pd.DataFrame(table)
    assert (table.to_dict(), table.to_dict("list"), repr(table)) == (
        plain.to_dict(),
        plain.to_dict("list"),
        repr(plain),
    )
    for derived in (
        table[["level", "pvalue"]],
        table.describe(),
        table.T,
        table.groupby("level").min()[["pvalue"]],
    ):
        assert type(derived) is pd.DataFrame
    assert len(table.plot.barh(y="pvalue").patches) == len(table.plot(kind="bar", y="pvalue").patches) == 3
    assert len(table.plot("level", "pvalue").lines) == 1
    _, ax = plt.subplots()
    assert table.plot(ax) is table.plot(ax=ax) is ax
    other = results["multiple"].copy()
    other.attrs = {}
    assert len(pd.concat([table, other]).summary().splitlines()) == 2 + 1 + 4


@pytest.mark.parametrize(
    ("function", "owner"),
    [
        *(
            (f, art.randomization_test)
            for f in (art.multiple_tests, art.pairwise_tests, art.confidence_interval)
        ),
        *((f, art.power) for f in (art.compare_power, art.sample_size, art.tune)),
    ],
)
def test_borrowed_options_show_in_the_signature_and_a_wrong_one_is_named(function, owner):
    own, owners = (inspect.signature(f).parameters for f in (function, owner))
    assert [own[name] for name in ("method", "rng", "n_jobs")] == [
        owners[name] for name in ("method", "rng", "n_jobs")
    ]
    with pytest.raises(art.ArtError, match=r"no option 'n_resample'\. Did you mean 'n_resamples'"):
        function("y ~ arm", n_resample=9)
