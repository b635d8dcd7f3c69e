"""What an experiment stores can't be changed, so no outcome, group or look is stored under a wrong coding."""

import contextlib

import pandas as pd
import pytest

import artstat as art
from artstat.data.labels import with_labels
from artstat.live.inputs import InputReader

SURVIVAL = 'n = 40\ntime ~ Outcome()\nstatus ~ Outcome()\narm ~ Quota(["A", "B"], block=4)'
URN = 'y ~ Outcome()\narm ~ Categorical(["A", "B"], 1 + past.sum({}, by=arm))'


def answers(units, codes, name="y", labels=None):
    return with_labels(pd.DataFrame({"unit": units, name: codes}), {name: labels or {1: "yes", 2: "no"}})


@pytest.fixture
def trial(tmp_path):
    planned = art.Experiment(tmp_path / "trial.db", art.parse(SURVIVAL), rng=1)
    planned.plan(
        "Surv(time, status) ~ arm", looks=[20, 40], spending="pocock", statistic="f", n_resamples=199
    )
    return planned


def test_a_look_waits_until_the_events_coding_is_known(trial):
    for unit in range(20):
        is_a = trial.assign(unit)["arm"] == "A"
        trial.record(unit, time=unit % 5 + 1 + 6 * is_a, status=1)
    with pytest.raises(art.DataError, match=r"(?s)is 1 so far.*No look was recorded"):
        trial.look()
    trial.assign(20)
    trial.record(20, time=3, status=2)
    found = trial.look()
    assert (found.decision, len(found.tidy())) == ("continue", 1)


def test_a_negative_time_is_not_recorded(trial):
    trial.assign("ann")
    with pytest.raises(art.DataError, match="can't be negative"):
        trial.record("ann", time=-99, status=0)
    assert trial.data().status.isna().all()


def test_a_labelled_event_is_stored_as_one(trial):
    trial.assign_batch(["ann", "bo"])
    trial.record_batch(answers(["ann", "bo"], [1, 2], "status", {1: "dead", 2: "alive"}))
    assert trial.data().status.tolist() == [1, 0]


@pytest.mark.parametrize(("success", "stored"), [("y", [1, 0]), ("2 - y", [1, 2])])
def test_yes_is_stored_as_one_unless_the_design_names_the_codes(tmp_path, success, stored):
    urn = art.Experiment(tmp_path / "urn.db", art.parse(URN.format(success)))
    urn.assign_batch(["ann", "bo"])
    urn.record_batch(answers(["ann", "bo"], [1, 2]))
    assert urn.data().y.tolist() == stored


def test_two_codings_are_not_mixed(tmp_path):
    urn = art.Experiment(tmp_path / "urn.db", art.parse(URN.format("y")))
    urn.assign_batch(["ann", "bo"])
    urn.record("ann", y=2)
    with pytest.raises(art.DataError, match="other codes have been recorded"):
        urn.record_batch(answers(["bo"], [2]))


@pytest.mark.parametrize("setting", ["block=2, within=site", "block=2, cluster=site"])
def test_a_group_is_not_begun_again_in_another_case(tmp_path, setting):
    design = art.parse(f'site ~ Covariate()\narm ~ Quota(["A", "B"], {setting})')
    by_site = art.Experiment(tmp_path / "sites.db", design)
    by_site.assign("ann", site="north")
    with pytest.raises(art.DataError, match="'north' and 'North'"):
        by_site.assign("bo", site="North")
    by_site.assign("bo", site="north")
    assert by_site.data().site.tolist() == ["north", "north"]


def test_a_log_is_analysed_in_the_groups_that_were_drawn(tmp_path):
    design = art.parse('site ~ Covariate()\narm ~ Categorical(["A", "B"], cluster=site)')
    users = art.Experiment(tmp_path / "users.db", design, rng=1)
    users.assign_batch({"unit": range(6), "site": ["a", "A", "b", "a", "A", "c"]})
    log = users.data().assign(y=[1, 2, 3, 4, 5, 6])
    renamed = log.assign(site=log.site.replace("A", "d"))
    assert (
        art.randomization_test("y ~ arm", log, design).pvalue
        == art.randomization_test("y ~ arm", renamed, design).pvalue
    )


def test_two_unicode_forms_are_one_stratum_unless_both_were_drawn(tmp_path, monkeypatch):
    design = art.parse('site ~ Covariate()\narm ~ Quota(["A", "B"], block=2, within=site)')
    forms = ["Bogot\u00e1", "Bogota\u0301"]

    def arms(name, sites):
        experiment = art.Experiment(tmp_path / name, design, rng=1)
        first = len(experiment.data())
        for unit, site in enumerate(sites, first):
            experiment.assign(unit, site=site)
        return experiment.data().arm.tolist()

    assert arms("mixed.db", forms * 6) == arms("alike.db", ["Cali"] * 12)
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(InputReader, "in_one_form", lambda self, stored, is_logged: stored)
        arms("old.db", forms)
    assert arms("old.db", forms * 5) == arms("two.db", ["Cali", "Pasto"] * 6)


def test_a_stored_experiment_keeps_its_formulas_meaning(tmp_path, monkeypatch):
    text = 'y ~ Outcome()\npre ~ Covariate()\narm ~ Categorical([1, 2], linear_thompson("{} ~ arm", arm))'
    with monkeypatch.context() as earlier_release, pytest.warns(art.ArtWarning, match="is just y"):
        earlier_release.setattr("artstat.compiler.design.reading_new_text", contextlib.nullcontext)
        art.Experiment(tmp_path / "old.db", art.parse(text.format("y - pre")), rng=1)
    with pytest.warns(art.ArtWarning, match="is just y"):
        stored = art.Experiment(tmp_path / "old.db")
    meant = art.Experiment(tmp_path / "new.db", art.parse(text.format("y")), rng=1)
    for experiment in (stored, meant):
        for unit in range(6):
            experiment.assign(unit, pre=10 * unit)
            experiment.record(unit, y=unit % 3)
    assert stored.data().arm_propensity.tolist() == meant.data().arm_propensity.tolist()
