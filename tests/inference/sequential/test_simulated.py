"""A simulated experiment's looks skip work, and must end just as those of the whole test do."""

from collections import Counter

import numpy as np
import pytest

import artstat as art
from artstat.compiler.design import graph_of
from artstat.engine.simulation import Simulation
from artstat.engine.streams import stream
from artstat.inference.best_rank import fewest_beyond, null_of
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.job import Job
from artstat.inference.options import Options
from artstat.inference.sequential import scoring
from artstat.inference.sequential.cuts import Progress
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.procedure import Sequential
from artstat.inference.sequential.simulated import SimulatedLooks, Stop
from artstat.model_frame.columns import read_formula
from artstat.model_frame.precision import OutcomeScale
from artstat.statistics.base import Component, Scorer
from artstat.study.question import Question
from artstat.study.study import Study

EVEN = 'y ~ Outcome()\narm ~ Categorical(["A", "B"])'
ADAPTIVE = """wave ~ Batch(size=20)
y ~ Outcome()
arm ~ Categorical(["A", "B", "C"], epsilon_greedy(y, arm, epsilon=0.6))"""
COPIES = 159
ALPHA = 0.2  # so that many experiments come near a boundary


def simulated_tests(text, statistic, alternative, spending, futility):
    design = art.parse(text)
    world = art.responses.normal_means({"A": 0.5})
    simulation = Simulation(graph_of(design), world, 60, None, 20, stream(0, "test"))
    looks = Looks.checked([10, 40, 60], spending, ALPHA, None, is_one_sided=False, futility=futility)
    for experiment in range(simulation.experiments):
        log = simulation.log(experiment)
        question = Question(Study(design, log), read_formula("y ~ arm", log), {}, None)
        options = Options.checked(statistic, COPIES, alternative, "natural", experiment)
        hypothesis = Hypothesis.of(question, None, None, options)
        yield Sequential.without_views(hypothesis, looks, Progress(final=True))


@pytest.mark.parametrize(
    "arguments",
    [
        (ADAPTIVE, "auto", None, "obrien_fleming", None),
        (EVEN, "mean_difference", "two-sided", "pocock", None),
        (EVEN, "f", None, "obrien_fleming", [None, 0.3]),
    ],
)
def test_it_ends_as_the_test_with_all_copies_at_all_looks_does(arguments, monkeypatch):
    monkeypatch.setattr(scoring, "_SMALLEST_BLOCK", 32)
    monkeypatch.setattr(scoring, "small_block_size", lambda *sizes: 32)
    ways = Counter()
    for test in simulated_tests(*arguments):
        quick = SimulatedLooks(test)
        stop = quick.stop(keeps_pvalue=False)

        # The same copies, since no draw reaches across a look that is among the views.
        views = [quick.view(number) for number in range(quick.first_scored, 3)]
        options = test.hypothesis.options
        replay = next(
            scoring.LookReplay.by_each_sampler(views, test.plan, options, 60, [], in_small_blocks=True)
        )
        unscored = next(scoring.scores_by_each_sampler([quick.view(0)], test.plan, options, 60, []))[
            : quick.first_scored
        ]
        whole = Stop.of(test.judged([*unscored, *replay.look_scores(replay.job.run(1, False))]))

        assert stop[:4] == whole[:4]
        assert SimulatedLooks(test).stop(keeps_pvalue=True) == pytest.approx(whole, nan_ok=True)
        ways["early" if stop.number < 2 else "settled" if stop != whole else "whole"] += 1
    assert ways["early"] and ways["whole"]
    assert bool(ways["settled"]) == (arguments[-1] is None)


def test_copies_are_drawn_only_as_far_as_a_clear_decision_needs(monkeypatch):
    drawn = Counter()
    scores = Job.scores

    def counting(job, chunks=None):
        for part in scores(job, chunks):
            drawn[job.sampler.looks] += len(part.values)
            yield part

    monkeypatch.setattr(Job, "scores", counting)
    options = {"looks": 2, "n_resamples": 9999, "n_experiments": 1, "rng": 0, "alternative": "greater"}
    options["statistic"] = "mean_difference"
    assert art.power("y ~ arm", art.parse(EVEN), art.responses.normal_means([3, 0]), 100, **options).power
    assert sum(drawn.values()) == 9999 and drawn[50, 100] < 1100

    drawn.clear()
    assert not art.power("y ~ arm", art.parse(EVEN), art.responses.normal_means([0, 3]), 100, **options).power
    assert sum(drawn.values()) < 1100


@pytest.mark.parametrize("n_values", [3, 1000])
def test_copies_that_are_beyond_the_log_in_every_component_outrank_it_in_the_end(n_values):
    scorer = Scorer()
    scorer.outcomes = OutcomeScale(count=100, spread=1.0, rounding=0.0)
    scorer.components = (
        Component("a", scorer),
        Component("b", scorer, "less"),
        Component("c", scorer, weight=3),
    )
    rng = np.random.default_rng(0)
    n_sure = []
    for _ in range(100):
        table = rng.integers(n_values, size=(60, 3)) + 1e-14 * rng.random(
            (60, 3)
        )  # with ties but for rounding
        null = null_of(scorer, table[0], table[1:])
        n_sure.append(fewest_beyond(scorer.components, table[0], table[1:50]))
        assert fewest_beyond(scorer.components, table[0], table[1:50], n_needed=n_sure[-1]) == n_sure[-1]
        assert n_sure[-1] <= np.count_nonzero(null.values >= null.observed)
    assert max(n_sure) > 15
