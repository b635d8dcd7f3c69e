"""Makers and objects that would give a wrong number."""

import copy

import numpy as np
import pytest

import artstat as art
from tests.learners.policies import ARMS, DrawingUrn, Urn, design_of, urn_log


def run(make, log=None, **options):
    log = urn_log() if log is None else log
    return art.randomization_test("y ~ arm", log, design_of(make, batch=50), n_resamples=19, **options)


def one_object():
    only = Urn(None)
    return lambda rng: only


def sharing(kind, is_reset):
    balls = np.ones(2)

    class Sharing(kind):
        def __init__(self, rng):
            self.rng = rng
            self.balls = balls
            if is_reset:
                balls[:] = 1

    return Sharing


class Unseeded(DrawingUrn):
    def __init__(self, rng):
        super().__init__(np.random.default_rng())


@pytest.mark.parametrize(
    "make",
    [one_object(), sharing(Urn, False), sharing(Urn, True), sharing(DrawingUrn, False), Unseeded],
)
def test_shared_state(make):
    with pytest.raises(art.DesignError, match=r"share.*never a copy of the trained"):
        run(make)


def test_shared_state_in_a_simulation():
    with pytest.raises(art.DesignError, match="share state"):
        art.simulate(design_of(sharing(Urn, False), batch=5), art.responses.bernoulli(0.5), 20, rng=1)


def test_a_shared_counter_is_harmless():
    calls = []

    class Counted(DrawingUrn):
        def update(self, rows):
            calls.append(len(rows))
            super().update(rows)

    assert run(Counted, rng=1).pvalue == run(DrawingUrn, rng=1).pvalue


@pytest.mark.parametrize("is_its_own_log", [False, True])
def test_an_ignored_seed(is_its_own_log):
    def make(rng):
        return DrawingUrn(np.random.default_rng(123456))

    own_log = art.simulate(design_of(make, batch=50), art.responses.bernoulli(0.5), 100, rng=1)
    with pytest.raises(art.DesignError, match="draws alike, whatever its seed"):
        run(make, own_log if is_its_own_log else urn_log(100))


class ColdStart(DrawingUrn):
    """After its first batch it draws as a library would, from a seed that is fixed unless one is given."""

    def __init__(self, rng, seed=123456):
        super().__init__(np.random.default_rng(seed))
        self.given_rng = rng

    def choose(self, rows):
        return self.given_rng.choice(ARMS, len(rows)) if rows.index[0] == 0 else super().choose(rows)


class SeededLate(ColdStart):
    def update(self, rows):
        if rows.index[0] == 0:
            self.rng = np.random.default_rng(self.given_rng.integers(2**31))
        super().update(rows)


def test_a_seed_that_is_ignored_after_a_cold_start():
    with pytest.raises(art.DataError, match=r"all choose alike after row 50.*Seed every library"):
        run(ColdStart)
    assert run(SeededLate).pvalue < 1
    # A run with the same fixed seed is one more copy.
    own_log = art.simulate(design_of(ColdStart, batch=50), art.responses.bernoulli([0.1, 0.9]), 200, rng=1)
    assert run(ColdStart, own_log).pvalue < 1


@pytest.mark.parametrize("kind", [Urn, DrawingUrn])
def test_a_copy_of_the_trained_policy(kind):
    log = urn_log(means=(0.05, 0.9))
    trained = kind(None)
    trained.update(log)

    def make(rng):
        policy = copy.deepcopy(trained)
        policy.rng = rng
        return policy

    with pytest.raises(art.DataError, match="doesn't fit the design"):
        run(make, log)
    with pytest.warns(art.ArtWarning, match="may be wrong"):
        run(make, log, accept="fit")
    with pytest.raises(art.DesignError, match="has learnt the observed assignment"):
        art.learner(trained)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (["C"] * 50, "'C', which is not one of the levels"),
        ([None] * 50, "None, which is not one of the levels"),
        (["A"] * 49, "length 49 for 50 rows"),
        ("A", "length 1 for 50 rows"),
        (None, "length 1 for 50 rows"),
        (np.ones((50, 3)), r"shape \(50, 3\)"),
        (np.ones((2, 50)), "length 2 for 50 rows"),
        ({"A": 1}, "no weight for the level 'B'"),
        ({"A": 1, "B": -1}, r"\[1.0, -1.0\]"),
        ({"A": 1, "B": np.nan}, "must be finite"),
        ({"A": 1, "B": "most"}, "neither levels nor a table of weights"),
    ],
)
def test_a_bad_answer_names_its_batch(answer, message):
    class Bad(DrawingUrn):
        def choose(self, rows):
            return answer if rows.index[0] == 100 else super().choose(rows)

    with pytest.raises(art.DesignError, match=rf"batch 3 \(rows 101 to 150\).*{message}"):
        run(Bad)


def test_an_exception_names_its_batch_and_keeps_its_traceback():
    class Broken(Urn):
        def update(self, rows):
            return {}["missing"]

    with pytest.raises(art.DesignError, match=r"batch 2 .*update\(\).*KeyError") as raised:
        run(Broken)
    assert raised.value.__cause__.__traceback__.tb_next.tb_frame.f_code.co_name == "update"


def test_an_object_needs_both_methods():
    with pytest.raises(art.DesignError, match=r"no method choose\(rows\)"):
        run(lambda rng: object())


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: art.Categorical("arm", ARMS, 0.1 + art.learner(Urn)), "stands alone"),
        (lambda: art.Quota("arm", ARMS, art.learner(Urn)), "stands alone"),
        (lambda: art.Bernoulli("arm", art.learner(Urn)), "stands alone"),
        (lambda: art.Categorical("arm", ARMS, art.learner(Urn, current=["y"])), "this row's outcome"),
        (lambda: art.Categorical("arm", ARMS, art.learner(Urn, outcomes=["z"])), "Unknown name 'z'"),
    ],
)
def test_a_misplaced_learner(declare, message):
    with pytest.raises(art.DesignError, match=message), art.Design():
        art.Outcome("y")
        declare()


def test_what_needs_text(tmp_path):
    design = design_of(Urn)
    with pytest.raises(art.DesignError, match="only in the Python or R spelling"):
        art.parse(str(design))
    with pytest.raises(art.DesignError, match="run the policy yourself"):
        art.Experiment(tmp_path / "a.db", design)
