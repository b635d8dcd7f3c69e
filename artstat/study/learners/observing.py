"""What tells a learner's probabilities on a log, and whether the order of a batch's rows matters to it."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from artstat.compiler.graph import Graph
from artstat.data.log import PROPENSITY_SUFFIX, Log
from artstat.engine.laws.logged_columns import LoggedDraws, is_constant_in_batches
from artstat.engine.learners.calls import Transcript, are_same_answers
from artstat.engine.learners.observed import Observation, ObservedLearner, Source
from artstat.engine.learners.running import LearnerLaw
from artstat.errors import DesignError
from artstat.study.learners.trials import FreeRun, Trials

_FEW_OBJECTS = 4  # two pairs show whether objects choose alike at the same place in a batch
_MOST_OBJECTS = 300  # so many draw alike by chance once in 10⁶ times, if another assignment has a 5% chance
_FEWEST_ROWS_TO_VARY = 20  # a rule may well begin by giving each level a few rows in turn
# A count of matches is off if it strays by so many standard deviations, and so many matches more. By
# Bernstein's inequality, a sum of independent ones does that less than once in 10⁷ times.
_SDS = 6
_SLACK = 12


def observations_of(graph: Graph, log: Log, named: Mapping[str, str]) -> dict[str, Observation]:
    """One for each learner. `named` has the columns that `propensity=` names, by variable."""
    found = {}
    for name, rule in graph.rules.items():
        if isinstance(rule, LearnerLaw):
            found[name] = _observation(graph, log, rule, named.get(name))
    return found


def _observation(graph: Graph, log: Log, rule: LearnerLaw, named_column: str | None) -> Observation:
    trials = Trials(graph, log, rule)
    may_treat_rows_alike = log.batch_starts is not None and not rule.call.learner.current
    along_the_log = trials.weights()
    if along_the_log is not None:
        probabilities, transcript = along_the_log
        treats_rows_alike = may_treat_rows_alike and _are_constant_in_batches(probabilities, log)
        reads_order = _reads_order(log, treats_rows_alike, transcript)
        return Observation(Source.WEIGHTS, reads_order, probabilities=probabilities)

    run = trials.free_run(_FEW_OBJECTS)
    _refuse_ignored_seed(log, rule, trials, run)
    treats_rows_alike = may_treat_rows_alike and _are_interchangeable(
        run.codes, log.batch_numbers(), rule.size
    )
    reads_order = _reads_order(log, treats_rows_alike, run.transcript)

    column = named_column or _usual_column(log, rule.name)
    if column is None:
        return Observation(Source.BATCHES if treats_rows_alike else Source.NOTHING, reads_order)
    log.table.require(column, f"the propensity of {rule.name!r}")
    is_by_batch = treats_rows_alike and is_constant_in_batches(log, rule.name, log.numbers(column))
    unread = Observation(Source.COLUMN_BY_BATCH if is_by_batch else Source.COLUMN, reads_order, column)
    draws = LoggedDraws(log, ObservedLearner.of(rule, unread), np.arange(log.n_rows))
    return replace(unread, probabilities=draws.from_own_column(column))


def _are_constant_in_batches(probabilities: np.ndarray, log: Log) -> bool:
    return are_same_answers(probabilities, probabilities[:, log.batch_ends() - 1])


def _usual_column(log: Log, name: str) -> str | None:
    column = name + PROPENSITY_SUFFIX
    return column if log.table.find(column) is not None else None


def _reads_order(log: Log, treats_rows_alike: bool, transcript: Transcript) -> bool:
    """Whether a row's place in its batch may matter, when it is chosen for or when it is learnt from."""
    if log.batch_starts is None or not treats_rows_alike:
        return True
    return transcript.with_arrivals_reversed().first_difference() is not None


def _refuse_ignored_seed(log: Log, rule: LearnerLaw, trials: Trials, run: FreeRun) -> None:
    first = run.codes[0]
    is_young = log.n_rows < max(log.planned_n, _FEWEST_ROWS_TO_VARY)
    if is_young and np.array_equal(first, log.assigned(rule.name)):
        return
    for _ in range(_MOST_OBJECTS // _FEW_OBJECTS):
        if (run.codes != first).any():
            return
        run = trials.free_run(_FEW_OBJECTS)
    raise DesignError(
        f"Every object of the learner {rule.call.learner.name} draws alike, whatever its seed, so its copies "
        "would all be the same. Draw only from the rng that make is given, and seed a library from it, as in "
        "seed=int(rng.integers(2**31)). If the policy leaves nothing to chance, no randomization test or "
        "estimate is possible."
    )


def _are_interchangeable(codes: np.ndarray, batches: np.ndarray, n_levels: int) -> bool:
    """Whether a batch's levels seem to come in a random order, in these objects' runs (objects, rows).

    Blocks, turns and sorted lists show as too many or too few matches: between neighbouring rows, or between
    two objects at the same row.
    """
    sizes = np.bincount(batches)
    cells = batches * n_levels + codes
    counts = np.array([np.bincount(own, minlength=len(sizes) * n_levels) for own in cells])
    counts = counts.reshape(len(codes), len(sizes), n_levels).astype(float)

    are_neighbours = batches[1:] == batches[:-1]
    of_neighbours = ((codes[:, 1:] == codes[:, :-1]) & are_neighbours).sum()
    chance_for_neighbours = (counts * (counts - 1)).sum(axis=2) / np.maximum(sizes * (sizes - 1), 1)
    between_objects = (codes[::2] == codes[1::2]).sum()
    chance_between_objects = (counts[::2] * counts[1::2]).sum(axis=2) / sizes**2
    return _is_usual(of_neighbours, sizes - 1, chance_for_neighbours) and _is_usual(
        between_objects, sizes, chance_between_objects
    )


def _is_usual(n_matches: int, n_pairs: np.ndarray, chances: np.ndarray) -> bool:
    """For each batch's number of pairs, and the chance that one matches."""
    expected = (n_pairs * chances).sum()
    variance = (n_pairs * chances * (1 - chances)).sum()
    return bool(abs(n_matches - expected) <= _SDS * math.sqrt(variance) + _SLACK)
