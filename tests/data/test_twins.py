"""A label is one group in either Unicode form. Labels that differ only by case are refused, but for ids."""

import string
import unicodedata

import numpy as np
import pandas as pd
import pytest

import artstat as art
from artstat.data import read_table
from artstat.data.labels import with_labels

ONE = "Bogotá"
TWO = unicodedata.normalize("NFD", ONE)
COIN = 'arm ~ Categorical(["A", "B"])'
BY_SITE = 'site ~ Covariate()\narm ~ Quota(["A", "B"], within=site)'
LOG = pd.DataFrame(
    {"site": [ONE] * 6 + ["Cali"] * 4, "arm": list("AAABBBABBA"), "y": [9, 7, 8.5, 6, 7.5, 4, 3, 1, 2.5, 2]}
)
BASE_62 = string.digits + string.ascii_letters


def pvalue(formula, log, design=COIN, **options):
    return art.randomization_test(formula, log, art.parse(design), statistic="f", **options).pvalue


def respelled(spelling, rows=(0, 1)):
    return LOG.assign(site=LOG.site.mask(LOG.index.isin(rows), spelling))


@pytest.mark.parametrize("dtype", [object, "string", "category"])
@pytest.mark.parametrize(
    ("formula", "design"),
    [
        ("y ~ arm + site", COIN),
        ("y ~ arm + C(site)", COIN),
        ("y ~ arm + I(site == 'Bogotá')", COIN),
        ("y ~ arm", BY_SITE),
        ("y ~ arm", 'site ~ Covariate()\narm ~ Categorical(["A", "B"], [1 + (site == "Bogotá"), 1])'),
    ],
)
def test_two_forms_in_the_data_are_one_label(formula, design, dtype):
    mixed = respelled(TWO).astype({"site": dtype})
    assert pvalue(formula, mixed, design) == pvalue(formula, LOG, design)


def test_the_other_form_in_a_formula_a_subset_or_a_design():
    expected = pvalue("y ~ arm + site", LOG)
    chosen = [TWO]  # noqa: F841
    assert pvalue(f"y ~ arm + I(site == '{TWO}')", LOG) == pytest.approx(expected)
    found = art.randomization_test("y ~ arm + site.isin(chosen)", LOG, art.parse(COIN), statistic="f")
    assert found.pvalue == pytest.approx(expected)
    assert pvalue(f"y ~ arm + {TWO}", LOG.rename(columns={"site": ONE})) == pytest.approx(expected)
    assert pvalue("y ~ arm", LOG, subset=f"site == '{TWO}'") == pvalue("y ~ arm", LOG[:6])
    assert pvalue("y ~ arm", LOG.rename(columns={"site": ONE}), BY_SITE.replace("site", TWO)) == pvalue(
        "y ~ arm", LOG, BY_SITE
    )


def test_a_declared_level_keeps_its_form_and_answers_to_the_other():
    design = f'arm ~ Categorical(["{TWO}", "B"], {{"{ONE}": 1, "B": 1}})'
    log = LOG.assign(arm=LOG.arm.replace("A", ONE))
    assert TWO in str(art.parse(design))
    for formula in (f"y ~ I(arm == '{ONE}')", f"y ~ I(arm == '{TWO}')", f"y ~ C(arm, Treatment('{ONE}'))"):
        assert pvalue(formula, log, design) == pytest.approx(pvalue("y ~ arm", LOG))
    with pytest.raises(art.DesignError, match="two Unicode forms"):
        art.parse(f'arm ~ Categorical(["{ONE}", "{TWO}"])')


@pytest.mark.parametrize(
    ("formula", "design", "options"),
    [
        ("y ~ arm + site", COIN, {}),
        ("y ~ arm * C(site)", COIN, {}),
        ("y ~ arm + I(site == 'Bogotá')", COIN, {}),
        ("y ~ arm", COIN, {"subset": "site in ['Bogotá']"}),
        ("y ~ arm", BY_SITE, {}),
        ("y ~ arm", 'site ~ Covariate()\narm ~ Categorical(["A", "B"], cluster=site)', {}),
        (
            "y ~ arm",
            'site ~ Covariate()\narm ~ Categorical(["A", "B"], 1 + past.count(by=arm, within=site))',
            {},
        ),
    ],
)
def test_case_may_not_split_a_group(formula, design, options):
    with pytest.raises(art.DataError, match="differ only in case"):
        pvalue(formula, respelled("BOGOTÁ"), design, **options)


def test_case_may_not_split_a_subgroup():
    with pytest.raises(art.DataError, match="differ only in case"):
        art.effects("y ~ arm", respelled("bogotá"), art.parse(COIN), by="site")


def test_case_is_harmless_where_it_splits_nothing():
    log = respelled("BOGOTÁ")
    assert pvalue("y ~ arm", log) == pvalue("y ~ arm", LOG)
    assert pvalue("y ~ arm", LOG.assign(arm=list("AaABbBABBA"))) == pvalue("y ~ arm", LOG)
    assert pvalue("y ~ arm + site.str.lower()", log) == pytest.approx(pvalue("y ~ arm + site", LOG))
    assert pvalue("y ~ arm + I(site == 'Cali')", log) == pytest.approx(pvalue("y ~ arm + site", LOG))
    listed = "y ~ arm + C(site, levels=['BOGOTÁ', 'Bogotá', 'Cali'])"
    assert pvalue(listed, log) == pytest.approx(pvalue("y ~ arm + site", respelled("Pasto")))


def counted_in_base_62(numbers):
    return [
        (BASE_62[n // 62**2] + BASE_62[n // 62 % 62] + BASE_62[n % 62]).lstrip("0") or "0" for n in numbers
    ]


@pytest.mark.parametrize(
    "ids",
    [
        counted_in_base_62(range(40)),
        counted_in_base_62(range(5000, 5100)),
        ["".join(row) for row in np.random.default_rng(0).choice(list(BASE_62), (500, 3))] + ["abc", "ABC"],
        ["aB3x", "Ab3X", "ab3X", "q9Zt"],
    ],
)
def test_ids_in_both_cases_stay_apart(ids):
    assert len({name.lower() for name in ids}) < len(set(ids))
    assert read_table({"user": ids}).groups("user").tolist() == ids


@pytest.mark.parametrize(
    "labels",
    [
        ["m", "M", "f"],
        ["iPhone", "iphone", "Android"],
        [f"S{n:02}" for n in range(99)] + ["s07"],
        ["a b", "a  b"],
    ],
)
def test_words_and_numbered_names_are_no_such_ids(labels):
    with pytest.raises(art.DataError, match="differ only in case"):
        read_table({"group": labels}).groups("group")


def test_unused_columns_are_never_refused():
    rng = np.random.default_rng(0)
    used = pd.DataFrame({"arm": rng.choice(["A", "B"], 400), "y": rng.normal(size=400)})
    unused = {"town": rng.choice(["Cali", "cali", "Pasto"], 400), "smokes": rng.choice([1, 2, 9], 400)}
    log = with_labels(used.assign(**unused), {"smokes": {1: "yes", 2: "no", 9: "refused"}})
    assert pvalue("y ~ arm", log, n_resamples=99, rng=1) == pvalue("y ~ arm", used, n_resamples=99, rng=1)
    pd.testing.assert_frame_equal(
        *(art.effects("y ~ arm", rows, art.parse(COIN)).tidy() for rows in (log, used))
    )


def test_a_conjoints_names_and_levels():
    tasks = {"Prior\ntrips_left": ["none", "many"], "Prior\ntrips_right": ["many", "none"], "chosen": [1, 0]}
    design = art.conjoint_design(tasks, outcome="chosen")
    assert 'Prior trips` ~ Paired(["many", "none"])' in str(design)
    assert art.randomization_test("chosen ~ all_attributes()", tasks, design).exact
    with pytest.raises(art.DataError, match="differ only in case"):
        art.conjoint_design(tasks | {"Prior\ntrips_right": ["Many", "none"]}, outcome="chosen")


def test_a_design_matches_its_own_text_in_any_case():
    design = art.parse('site ~ Covariate()\narm ~ Categorical(["A", "B"], [1 + (site == "Bogotá"), 1])')
    tables = [
        art.effects("y ~ arm + site.str.lower()", log, design).tidy() for log in (respelled("BOGOTÁ"), LOG)
    ]
    assert tables[0].estimate.tolist() == pytest.approx(tables[1].estimate.tolist())
