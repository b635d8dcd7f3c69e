"""The rule that ran is the rule that is replayed."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import artstat as art
from artstat.compiler.design import graph_of
from artstat.data.matching import read_log
from artstat.engine.impossible import impossible_rows
from artstat.live import history
from artstat.live.tables import ExperimentTables
from tests.live.replaying import THOMPSON, assert_replays, replayed_propensities

N = 48
ARM = 'arm ~ Categorical(["A", "B", "C"], weights={})'
RULES = {
    "thompson": ARM.format("thompson(y, by=arm, floor=0.1)"),
    "normal": ARM.format('thompson(z, by=arm, family="normal")'),
    "ucb": ARM.format("ucb(z, by=arm)"),
    "two stage": ARM.format("two_stage(z, by=arm, explore=0.3, scale=0.2)"),
    "last and std": ARM.format("exp(past.last(z, empty=0) * [1, 0, -1]) + past.std(z, by=arm, empty=1)"),
    "two outcomes": ARM.format(
        "1 + past.sum(y * abs(z), by=arm) + past.count(by=arm) + past.count(z) * [0, 1, 2]"
    ),
    "t and n": ARM.format("1 + past.sum(y * t, by=arm) / n + t * [0, 0.1, 0]"),
    "within": "site ~ Covariate()\n" + ARM.format("thompson(y, by=arm, within=site)"),
    "minimization": "site ~ Covariate()\nage ~ Covariate()\n" + ARM.format("minimization(arm, [site, age])"),
    "text": "site ~ Covariate()\n"
    + ARM.format('1 + where(site == "North", [3, 0, 0], past.sum(y * isin(site, ["7", "x y"]), by=arm))'),
    "ridge": "age ~ Covariate()\n" + ARM.format('linear_thompson("z ~ arm * age", by=arm, floor=0.1)'),
    "row noise": ARM.format("where(t < 20, 1 + past.sum(y, by=arm), abs(Normal(0, 1)))"),
    "paired": 'a ~ Paired(["u", "v"], weights=1 + past.sum(y, by=a))\n'
    'b ~ Paired([1, 2.5, 3], each=1 + past.sum(y, by=b) * (a == "u"))',
    "continuous": "dose ~ Normal(past.mean(z * dose), 1)\nshare ~ Beta(1 + past.sum(y), 2)\n"
    "w ~ Uniform(0, 1 + share)\nflag ~ Bernoulli((1 + past.sum(y * flag)) / (2 + past.count(y)))",
    "within assigned": "g ~ Bernoulli(0.5)\n" + ARM.format("thompson(y, by=arm, within=g)"),
}
TIMINGS = {
    "row by row": "y ~ Outcome()\nz ~ Outcome()",
    "delay": 'y ~ Outcome(delay=3)\nz ~ Outcome(visible_from="seen")',
    "size": "y ~ Outcome()\nz ~ Outcome(delay=9)\nwave ~ Batch(size=7)",
    "sizes": "y ~ Outcome(delay=6)\nz ~ Outcome()\nwave ~ Batch(sizes=[5, 1, 20, 30])",
    "fractions": "y ~ Outcome()\nz ~ Outcome()\nwave ~ Batch(fractions=[0.3, 0.01, 0.29, 0.4])",
    "labelled": "y ~ Outcome()\nz ~ Outcome(delay=2)\nwave ~ Batch()",
}
SITES = ["North", " North", "North ", "x y", "7", 7, "07", 7.0, True, "=south"]


def run_at_random(path, design, seed):
    """Two handles and fresh ones take turns, alone or in batches, while outcomes come in any order."""
    rng = np.random.default_rng(seed)
    handles = [art.Experiment(path, design, rng=seed), art.Experiment(path)]
    batch = graph_of(design).blueprint.batch
    pending, row, wave = [], 0, 1
    while row < N:
        trial = handles[rng.integers(2)]
        if rng.random() < 0.2:
            trial.close()
        units = list(range(row, min(N, row + rng.choice([1, 1, 1, 2, 9]))))
        columns = {
            "site": [SITES[i] for i in rng.integers(len(SITES), size=len(units))],
            "age": [[-1, 0.5, "0.5", 2][i] for i in rng.integers(4, size=len(units))],
        }
        if batch and not batch.settings:
            wave += rng.random() < 0.3
            columns["wave"] = [f"wave {wave}"] * len(units)
        if len(units) == 1:
            trial.assign(row, **{name: cells[0] for name, cells in columns.items()})
        else:
            trial.assign_batch({"unit": units, **columns})
        row += len(units)
        pending += [(unit, name) for unit in units for name in "yz" if rng.random() < 0.9]
        for _ in range(rng.binomial(len(pending), 0.4)):
            unit, name = pending.pop(rng.integers(len(pending)))
            trial.record(unit, **{name: rng.integers(2) if name == "y" else rng.integers(4) / 10})
    return handles[0]


@pytest.fixture
def frequent_snapshots(monkeypatch):
    monkeypatch.setattr(history, "ROWS_PER_SNAPSHOT", 9)


@pytest.mark.slow
@pytest.mark.parametrize("timing", TIMINGS)
@pytest.mark.parametrize("rule", RULES)
def test_stored_propensities_are_the_replays(path, frequent_snapshots, rule, timing):
    design = art.parse(f"n = {N}\n{TIMINGS[timing]}\n{RULES[rule]}")
    trial = run_at_random(path, design, seed=list(RULES).index(rule) * 10 + list(TIMINGS).index(timing))
    assert trial.design == design
    trial.export(path.with_suffix(".csv"))
    assert_replays(trial)
    assert_replays(trial, path.with_suffix(".csv"))


@pytest.mark.parametrize("timing", ["size", "sizes", "fractions"])
def test_a_quota_handed_out_in_pieces_is_one_that_the_design_could_deal(path, frequent_snapshots, timing):
    rules = (
        'arm ~ Quota(["A", "B", "C"], weights=1 + wave * [1, 0, 0] + past.sum(y, by=arm))\ng ~ Quota([0, 1])'
    )
    design = art.parse(f"n = {N}\n{TIMINGS[timing]}\n{rules}")
    trial = run_at_random(path, design, seed=1)
    assert_replays(trial)
    assert not impossible_rows(graph_of(design), read_log(trial.data(), graph_of(design).blueprint))


def test_propensities_match_a_calculation_by_hand(path):
    design = art.parse('y ~ Outcome()\narm ~ Categorical(["A", "B"], weights=play_the_winner(y, by=arm))')
    trial, rng = art.Experiment(path, design, rng=1), np.random.default_rng(1)
    urn, waiting, expected = {"A": 1, "B": 1}, [], []
    for unit in range(60):
        arm = trial.assign(unit)["arm"]
        expected.append(urn[arm] / sum(urn.values()))
        waiting.append((unit, arm))
        while waiting and rng.random() < 0.45:
            (late, its_arm), y = waiting.pop(rng.integers(len(waiting))), rng.integers(2)
            trial.record(late, y=y)
            urn["A" if (its_arm == "A") == y else "B"] += 1
    np.testing.assert_allclose(trial.data()["arm_propensity"], expected)


def test_sums_are_added_in_the_replays_order_after_reopening(path):
    """0.3 + 0.2 + 0.1 is 0.6, but 0.1 + 0.2 + 0.3 is not."""
    trial = art.Experiment(path, art.parse("y ~ Outcome()\nx ~ Bernoulli(past.sum(y) == 0.6)"))
    trial.assign_batch([0, 1, 2])
    for unit, y in [(2, 0.3), (1, 0.2), (0, 0.1)]:
        trial.record(unit, y=y)
        trial.assign(f"after {unit}")
    assert art.Experiment(path).assign("last") == {"x": 1}
    assert_replays(trial)


def test_noise_is_shared_by_a_step_across_handles_and_redrawn_for_the_next(path):
    weights = "prob_best(Beta(1 + 0 * past.sum(y, by=arm), 1), draws=100000)"
    design = art.parse(f"y ~ Outcome()\nwave ~ Batch(size=6)\narm ~ Categorical([0, 1], weights={weights})")
    art.Experiment(path, design, rng=1)
    for unit in range(15):
        trial = art.Experiment(path)
        trial.assign(unit)
        if unit in (2, 8):  # the first waits for its batch to end; the second starts a step
            trial.record(unit // 8, y=1)
    data = trial.data()
    chance_of_0 = np.abs(data["arm"] - data["arm_propensity"])
    assert list(np.flatnonzero(np.abs(np.diff(chance_of_0)) > 1e-9) + 1) == [6, 9, 12]


def test_noise_that_cannot_be_integrated_is_drawn(path):
    trial = art.Experiment(path, art.parse('arm ~ Categorical(["A", "B"], weights=best(Normal([0, 1], 0)))'))
    assert trial.assign(1) == {"arm": "B"}


WORDS = [
    "01",
    "1",
    "1.0",
    "1e0",
    "1,5",
    "1.5",
    "TRUE",
    "true",
    "yes",
    "a",
    "A",
    " a",
    "'=a",
    "=a",
    "1_0",
    "10",
]
CELLS = st.sampled_from([*WORDS, 1, 1.5, True, 0, -0.0, 2**60, 2**60 + 1, 1e22, "NA", "inf", "a\r\nb", "-1"])


@pytest.mark.slow
@settings(max_examples=60)
@given(cells=st.lists(CELLS | st.text(max_size=3), min_size=3, max_size=7))
def test_covariates_group_and_compare_alike_in_the_log_and_its_export(folder, cells):
    design = art.parse(
        'x ~ Covariate()\nb ~ Bernoulli(1 / (3 + past.count(within=x) + (x == "a") / 2 + (x == "1") / 4))'
    )
    (folder / "trial.db").unlink(missing_ok=True)
    trial = art.Experiment(folder / "trial.db", design)
    for unit, cell in enumerate([1, *cells]):
        try:
            trial.assign(unit, x=cell)
        except art.DataError as error:
            assert "was not assigned" in str(error)
    trial.export(folder / "log.csv")
    assert_replays(trial)
    assert_replays(trial, folder / "log.csv")


def long_trial(path, rows=700):
    design = art.parse(f"{THOMPSON}\nwave ~ Batch(size=10)")
    trial = art.Experiment(path, design, rng=1)
    trial.assign_batch(range(rows))
    trial.record_batch(pd.DataFrame({"unit": range(rows), "y": np.arange(rows) % 3 == 0}))
    trial.assign("first to see them")
    return trial


def test_reopening_reads_only_the_rows_since_the_snapshot(path, monkeypatch):
    long_trial(path).assign_batch([f"late {i}" for i in range(30)])
    read = []
    raw_rows = ExperimentTables._raw_rows

    def watched(*arguments, **options):
        found = raw_rows(*arguments, **options)
        read.extend(found)
        return found

    monkeypatch.setattr(ExperimentTables, "_raw_rows", watched)
    art.Experiment(path).assign("next")
    assert len(read) == 30


@pytest.mark.parametrize(
    "harm",
    [
        "DELETE FROM cache",
        "UPDATE cache SET key = 'another release'",
        "UPDATE cache SET content = substr(content, 1, 500)",
    ],
)
def test_the_snapshot_is_only_a_cache(path, harm):
    long_trial(path)
    with closing(sqlite3.connect(path)) as connection, connection:
        assert connection.execute(harm).rowcount == 1
    trial = art.Experiment(path)
    trial.assign_batch([f"late {i}" for i in range(12)])
    assert_replays(trial)


def test_the_comparison_notices_a_log_without_its_delays(path):
    trial = run_at_random(path, art.parse(f"z ~ Outcome()\n{THOMPSON}"), seed=1)
    data = trial.data()
    wrong = replayed_propensities(data.drop(columns="y_visible_from"), trial.design)["arm"]
    assert np.abs(wrong - data["arm_propensity"]).max() > 0.05
