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


@pytest.mark.slow
@pytest.mark.parametrize("name", FINDINGS)
def test_every_view_shows_the_tidy_table(results, name):
    result, table = results[name], results[name].tidy()
    assert type(table) is pd.DataFrame
    for column in FINDINGS[name]:
        assert (table[column] == getattr(getattr(result, "tests", result), column)).all()
    assert table.equals(getattr(result, "table", table))
    values = json.loads(json.dumps(result.to_dict(), allow_nan=False))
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


def test_a_family_gives_a_table_that_can_be_changed_freely(results):
    family = results["pairwise"]
    table = family.tidy()
    table.loc[0, "pvalue"] = -1
    assert (family.tidy()["pvalue"] > 0).all()
    assert family.to_dict()["tests"] == family.to_dict()["tidy"]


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
def test_shared_options_have_the_same_defaults_and_a_wrong_one_is_named(function, owner):
    own, owners = (inspect.signature(f).parameters for f in (function, owner))
    shared = [name for name in owners if name in own and owners[name].default is not inspect.Parameter.empty]
    if function is art.confidence_interval:  # it has its own statistic, tail and number of copies
        shared = [name for name in shared if name not in ("statistic", "alternative", "n_resamples")]
    assert {"method", "rng", "n_jobs"} <= set(shared)
    assert [own[name].default for name in shared] == [owners[name].default for name in shared]
    with pytest.raises(art.ArtError, match=r"no option 'n_resample'\. Did you mean 'n_resamples'"):
        function("y ~ arm", n_resample=9)
