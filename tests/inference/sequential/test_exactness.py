"""The copies have the design's law, all B + 1 are treated alike, and no look reads ahead.

Each comparison of a sample has the false-alarm rate in `tests.laws`.
"""

import itertools
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import artstat as art
from artstat.engine.samplers import choice
from artstat.engine.samplers.looks import LogAtLook, samplers_for_looks
from artstat.engine.samplers.plain import Draws
from artstat.engine.samplers.row_loop import RowLoopSampler
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.job import score_all
from artstat.inference.options import Options
from artstat.inference.sequential.cuts import Progress
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.procedure import Sequential
from artstat.inference.sequential.removal import LookScores, judged
from artstat.inference.sequential.scoring import comparable, scores_by_each_sampler
from artstat.study.reading import read_question
from artstat.testing import designs, logs
from tests.brute_force import LEVELS
from tests.engine.samplers.test_against_brute_force import paths_of
from tests.engine.test_restricted_against_brute_force import simulated
from tests.laws import assert_follows, assert_same_law
from tests.restricted_worlds import worlds

pytestmark = pytest.mark.filterwarnings("ignore::artstat.ArtWarning")
seeds = st.integers(0, 10**6)


def ready(formula, data, design, rows, levels=None, statistic="f", copies=99, repeats=1, rng=0):
    options = replace(Options.checked(statistic, copies, rng=rng), repeats=repeats)
    question = read_question(formula, data, design, allows_peeking=True, planned_n=rows[-1])
    hypothesis = Hypothesis.of(question.for_statistic(options.statistic), "x", levels, options)
    looks = Looks.checked(rows, "pocock", 0.05, None, is_one_sided=False)
    has_all_rows = len(data) >= rows[-1]
    return Sequential.of(hypothesis, looks, Progress(final=has_all_rows))


def ready_unless_refused(*arguments, **options):
    try:
        return ready(*arguments, **options)
    except art.ArtError as error:
        assert any(x in str(error) for x in ("falls inside", "equal weights", "Assumption 1", "method=")), (
            error
        )
        assume(False)


def sampler_of(test):
    sights = [LogAtLook(view.setting, view.reads) for view in test.views]
    options = test.hypothesis.options
    return next(
        samplers_for_looks(
            test.plan, sights, test.looks.last_rows, options.copies, options.repeats, test.row_by_row
        )
    )


def scores(test):
    return next(
        scores_by_each_sampler(
            test.views, test.plan, test.hypothesis.options, test.looks.last_rows, test.row_by_row
        )
    )


@pytest.mark.slow
@settings(max_examples=120)
@given(worlds(), seeds)
def test_the_copies_follow_the_designs_law_across_looks(world, seed):
    (design, log), n = simulated(world, seed), len(world.y)
    test = ready_unless_refused("y ~ x", world.frame(log), design, [1 + seed % (n - 1), n])
    drawn = sampler_of(test).draw(2000, np.random.default_rng(seed))[-1]
    assert_follows(paths_of(drawn, ["x"]), world.conditional_law(log))


@pytest.mark.parametrize(
    "line",
    [
        "Quota(ABC, [2, 1, 1], block=4)",
        "Quota(ABC, block=3, within=site)",
        "Quota(ABC, block=3, cluster=school)",
        "Quota(ABC, [4, 2, 1])",
        "Categorical(ABC, [1, 2 + t, 1])",
    ],
)
def test_two_levels_are_compared_inside_a_block(line):
    """Against the natural test's list of all assignments."""
    text = f"site ~ Covariate()\nschool ~ Covariate()\nx ~ {line}".replace("ABC", '["a", "b", "c"]')
    design, given = art.parse(text), {"site": list("nnsnsnn"), "school": [0, 1, 1, 2, 3, 0, 4]}
    log = art.simulate(design, lambda rows, rng: 3.0**rows.t, 7, covariates=given, rng=1)

    def spelling(rows):
        return sum(3**k * LEVELS.index(level) for k, level in enumerate(rows.x))

    listed = art.randomization_test("y ~ x", log, design, levels=["a", "b"], statistic=spelling)
    drawn = sampler_of(ready("y ~ x", log, design, [2, 5, 7], ["a", "b"])).draw(
        3000, np.random.default_rng(0)
    )
    assert listed.exact and listed.n_resamples > 3
    law = dict(zip(listed.null_distribution, listed.null_weights, strict=True))
    assert_follows((drawn[-1].values["x"] @ 3 ** np.arange(7)).tolist(), law)


@pytest.mark.slow
@settings(max_examples=25)
@given(worlds(levels=(2,), most_rows=5), seeds, st.sampled_from(["f", "mean_difference", ["f", "max_mean"]]))
def test_by_enumeration_the_level_holds(world, seed, statistic):
    """Over every observed assignment and every two copies, with probabilities that owe nothing to artstat."""
    (design, log), n = simulated(world, seed), len(world.y)
    law, rows = world.conditional_law(log), [2 + seed % (n - 2), n]
    assume(2 < len(law) <= 16)
    codes = np.array([[LEVELS.index(level) for level in x] for (x,) in law])
    tables = []
    for (x,) in (min(law), max(law)):
        test = ready_unless_refused("y ~ x", world.frame(log | {"x": x}), design, rows, statistic=statistic)
        assume(all(view.scorer for view in test.views))
        tables.append([score_all(v.scorer, Draws({"x": codes[:, : v.log.n_rows]})) for v in test.views])
    np.testing.assert_equal(*tables)  # so a path's scores don't depend on which was observed

    looks, chances, found = Looks(tuple(rows), (1 / 3, 2 / 3), "own"), list(law.values()), Counter()
    for three in itertools.combinations_with_replacement(range(len(law)), 3):
        orders = set(itertools.permutations(three))
        for order in {order[0]: order for order in orders}.values():
            each = (
                comparable(v.scorer, x[list(order)].reshape(3, -1))
                for v, x in zip(test.views, tables[0], strict=True)
            )
            last = judged(
                [LookScores(*x, 1, size) for x, size in zip(each, rows, strict=True)], looks, "greater"
            )[-1]
            chance = math.prod(chances[path] for path in three) * sum(x[0] == order[0] for x in orders)
            found["all"] += chance
            found["first"] += chance * (last.rows < n)
            found["any"] += chance * last.rejected
            found["small"] += chance * (last.pvalue <= 1 / 3)
    assert found["all"] == pytest.approx(1)
    assert max(found["first"], found["small"]) <= 1 / 3 + 1e-12 and found["any"] <= 2 / 3 + 1e-12


def by_the_book(table, quotas, signs):
    """Each row's look of removal, or None, by removing a whole tie at a time while there is room."""
    fates, gone = [None] * len(table), dict.fromkeys(signs, 0)
    for look, quota in enumerate(quotas):
        inside = [row for row, fate in enumerate(fates) if fate is None]
        for sign in signs:
            for value in sorted({sign * table[row][look] for row in inside}, reverse=True):
                tie = [row for row in inside if sign * table[row][look] == value]
                if gone[sign] + len(tie) > quota:
                    break
                gone[sign] += len(tie)
                for row in tie:
                    fates[row] = look
    return fates


@pytest.mark.parametrize(("alternative", "signs"), [("greater", [1]), ("less", [-1]), ("two-sided", [1, -1])])
@pytest.mark.parametrize("distinct", [3, 12, 10**9])
def test_whichever_is_observed_it_has_its_own_fate(alternative, signs, distinct):
    table = np.random.default_rng(distinct).integers(distinct, size=(40, 3)).cumsum(axis=1).astype(float)
    looks = Looks((1, 2, 3), (0.1, 0.22, 0.5), "own")
    fates = by_the_book(table.tolist(), [4 // len(signs), 8 // len(signs), 20 // len(signs)], signs)
    ends = []
    for row, fate in enumerate(fates):
        taken = judged(
            [LookScores(np.roll(x, -row), np.zeros(40), 1, 1) for x in table.T], looks, alternative
        )
        assert [look.rejected for look in taken] == ([False] * 3 if fate is None else [False] * fate + [True])
        for look in taken:
            beyond = (
                sign * look.statistic > sign * x for sign, x in zip(signs, look.boundaries, strict=True)
            )
            assert any(beyond) == look.rejected
        assert (taken[-1].pvalue <= looks.spent[len(taken) - 1]) == (fate is not None)
        ends.append(taken[-1].pvalue)
    assert (np.sort(ends) >= np.arange(1, 41) / 40).all()  # a valid p-value at every level
    assert distinct < 100 or sum(fate is not None for fate in fates) == 20


def test_values_that_differ_by_rounding_tie():
    design = art.parse('x ~ Quota(["a", "b"], block=2)')
    log = pd.DataFrame({"x": list("abababab"), "y": [0.1 + 0.2, 0.3] * 3 + [1.0, 0.0]})
    options = {"statistic": "mean_difference", "alpha": 0.3, "n_resamples": 199}
    assert not art.sequential_test("y ~ x", log, design, looks=[8], **options).rejected


def test_when_the_copies_change_the_earlier_looks_are_charged_in_full():
    looks, rng = Looks((1, 2, 3), (0.1, 0.3, 0.5), "own"), np.random.default_rng(0)
    old, new = rng.random((2, 3, 20))
    old[0, 0] = 0.0

    def scored(table):
        return [LookScores(x, np.zeros(20), 1, 1) for x in table]

    recorded = judged(scored(old[:1]), looks, "greater")
    assert judged(scored(old), looks, "greater", recorded) == judged(scored(old), looks, "greater")
    ends = []
    for row in range(20):
        table = scored(np.roll(new, -row, axis=1))
        second = judged(table[:2], looks, "greater", recorded)
        assert second[0] == recorded[0] and second[1].afresh
        third = judged(table, looks, "greater", second)
        assert third == judged(table, looks, "greater", recorded) and not any(x.afresh for x in third[2:])
        ends.append(third[-1])
    assert sorted(end.pvalue for end in ends if end.rejected) == [k / 20 for k in range(3, 11)]


def as_it_stood(log, rows):
    first = log[:rows].copy()
    if "seen" in first:
        first.loc[first["seen"] > rows, ["y", "seen"]] = np.nan
    return first


def assert_repeats(formula, log, design, rows, **options):
    """To the bit, and for every copy."""
    whole = scores(ready_unless_refused(formula, log, design, rows, **options))
    for count, stop in ((1, rows[0]), (2, rows[1] + 1)):
        if as_it_stood(log, stop)["y"].notna().any():
            found = scores(ready(formula, as_it_stood(log, stop), design, rows, **options))
            np.testing.assert_equal([x.values for x in found[:count]], [x.values for x in whole[:count]])


@pytest.mark.slow
@settings(max_examples=40)
@given(st.data())
def test_a_longer_log_repeats_the_earlier_looks(data):
    design = data.draw(designs())
    log = data.draw(logs(design, n=40))
    rows = data.draw(st.sampled_from([[16, 28, 40], [7, 23, 40], [20, 30, 40]]))
    assume(
        log["y"].notna().any()
        and not ("within" in str(design) and "Quota" in str(design) and "block" not in str(design))
    )
    assert_repeats("y ~ x", log, design, rows, copies=30)


def late_log(line, n):
    head = 'y ~ Outcome(visible_from="seen")\nsite ~ Covariate()\n'
    design, rng = art.parse(head + line.replace("AB", '["a", "b"]')), np.random.default_rng(0)
    given = {
        "site": rng.integers(2, size=n),
        "seen": (np.arange(n) // 1000 + rng.choice([1, 1, 2], n)) * 1000,
    }
    given["seen"] = given["seen"] if n > 1000 else np.arange(n) + rng.choice([1, 9], n)
    return design, art.simulate(
        design, lambda rows, rng: rng.random(len(rows)) < 0.4, n, covariates=given, rng=0
    )


BATCHED = "wave ~ Batch(size=1000)\nx ~ {}(AB, thompson(y, by=x, floor=0.1))"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "rows", "kind"),
    [
        ("x ~ Categorical(AB, [1, 1 + site])", [21, 50, 80], "IndependentSampler"),
        ("x ~ Categorical(AB, play_the_winner(y, by=x))", [21, 50, 80], "RowLoopSampler"),
        ("x ~ Categorical(AB, thompson(y, by=x, prior=[0.5, 0.5]))", [21, 50, 80], "RowLoopSampler"),
        (BATCHED.format("Categorical").replace("floor=0.1", "draws=3"), [1500, 2000, 3000], "RowLoopSampler"),
        (BATCHED.format("Categorical"), [1500, 2000, 3000], "CellsByLook"),
        (BATCHED.format("Quota"), [1000, 2000, 3000], "CellsByLook"),
    ],
)
def test_the_fast_samplers_repeat_too_and_keep_the_joint_law(line, rows, kind, monkeypatch):
    (design, log), options = late_log(line, rows[-1]), {"statistic": "mean_difference", "copies": 1500}
    monkeypatch.setattr(choice, "LARGE_JOB", 10**8)
    monkeypatch.setattr(choice, "_WORTH_COMPILING", 100)
    monkeypatch.setattr(choice, "_plan_for_row_loop" if kind == "CellsByLook" else "_cells", lambda *_: None)
    fast, plain = (ready("y ~ x", log, design, rows, repeats=x, rng=x, **options) for x in (10**6, 1))
    sampler = sampler_of(fast)
    assert type(getattr(sampler, "longest", sampler)).__name__ == kind
    slow = sampler_of(plain).longest
    assert not isinstance(slow, RowLoopSampler) and not getattr(slow, "compiled", False)
    assert_repeats("y ~ x", log, design, rows, repeats=10**6, copies=1500)
    first, second = (np.array([x.values for x in scores(test)]) for test in (fast, plain))
    np.testing.assert_allclose(first[:, 0], second[:, 0])
    for mix in ([1, 0, 0], [0, 0, 1], [1, -1, 0], [0, 1, -1]):
        assert_same_law(mix @ first[:, 1:], mix @ second[:, 1:])


def test_counts_become_rows_for_a_look_that_needs_them():
    design, log = late_log(BATCHED.format("Quota"), 2000)
    test = ready("y ~ x", log, design, [1000, 2000], repeats=10**6)
    sights = [
        LogAtLook(test.views[0].setting, test.views[0].reads),
        LogAtLook(test.views[1].setting, lambda: None),
    ]
    counted, rows = next(samplers_for_looks(test.plan, sights, 2000, 99, 10**6, [])).draw(
        5, np.random.default_rng(0)
    )
    first = Draws({"x": rows.values["x"][:, :1000]})
    np.testing.assert_allclose(score_all(test.views[0].scorer, first), test.views[0].scorer(counted))


def test_a_look_inside_a_batch_keeps_the_noise_that_the_batch_shares():
    design = art.parse(
        'wave ~ Batch(size=6)\ny ~ Outcome()\nx ~ Categorical(["a", "b"], thompson(y, by=x, draws=1))'
    )
    log = art.simulate(design, lambda rows, rng: rows.t % 2, 12, rng=0)
    drawn = sampler_of(ready("y ~ x", log, design, [3, 8, 12])).draw(200, np.random.default_rng(0))
    batches = drawn[-1].values["x"].reshape(200, 2, 6)
    assert (batches == batches[..., :1]).all() and 0 < batches.mean() < 1
