"""What tells a learner's probabilities on a log, and whether it treats a batch's rows alike."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from artstat.compiler.graph import Graph
from artstat.data.log import PROPENSITY_SUFFIX, Log
from artstat.engine.laws.logged_columns import LoggedDraws, is_constant_in_batches
from artstat.engine.learners.calls import FRESH_OBJECTS
from artstat.engine.learners.observed import Observation, ObservedLearner, Source
from artstat.engine.learners.running import LearnerLaw
from artstat.errors import DataError, DesignError
from artstat.study.learners.places import cells_to_compare
from artstat.study.learners.trials import FreeRun, Trials

_FEW_OBJECTS = 4  # they settle nearly every question about an honest policy
_MOST_OBJECTS = 300  # so many draw alike by chance once in 10⁶ times, if another assignment has a 5% chance
_FEWEST_ROWS_TO_VARY = 20  # a rule may well begin by giving each level a few rows in turn


def observations_of(graph: Graph, log: Log, named: Mapping[str, str]) -> dict[str, Observation]:
    """One for each learner. `named` has the columns that `propensity=` names, by variable."""
    found = {}
    for name, rule in graph.rules.items():
        if isinstance(rule, LearnerLaw):
            found[name] = _observation(graph, log, rule, named.get(name))
    return found


def _observation(graph: Graph, log: Log, rule: LearnerLaw, named_column: str | None) -> Observation:
    trials = Trials(graph, log, rule)
    along_the_log = trials.weights()
    if along_the_log is not None:
        probabilities, transcript = along_the_log
        cells = cells_to_compare(log, transcript)
        treats_rows_alike = cells is not None and cells.share_their(probabilities)
        return Observation(Source.WEIGHTS, treats_rows_alike, probabilities=probabilities)

    run = trials.free_run(_FEW_OBJECTS)
    _refuse_ignored_seed(log, rule, trials, run)
    cells = cells_to_compare(log, run.transcript)
    treats_rows_alike = cells is not None and cells.seem_shuffled(run.codes, trials)
    source = Source.BATCHES if treats_rows_alike and not rule.call.learner.current else Source.NOTHING
    unlogged = Observation(source, treats_rows_alike, cold_start=run.transcript.cold_start())

    if named_column is not None:
        log.table.require(named_column, f"the propensity of {rule.name!r}")
        return _with_column(log, rule, unlogged, named_column)
    column = rule.name + PROPENSITY_SUFFIX
    if log.table.find(column) is None:
        return unlogged
    try:
        return _with_column(log, rule, unlogged, column)
    except DataError as fault:  # it stops only the analyses that would read the column
        return replace(unlogged, source=Source.NOTHING, column=column, fault=str(fault))


def _with_column(log: Log, rule: LearnerLaw, unlogged: Observation, column: str) -> Observation:
    """For the column with the probability of each row's own level."""
    shares_will_do = unlogged.source is Source.BATCHES
    is_by_batch = shares_will_do and is_constant_in_batches(log, rule.name, log.numbers(column))
    unread = replace(unlogged, source=Source.COLUMN_BY_BATCH if is_by_batch else Source.COLUMN, column=column)
    draws = LoggedDraws(log, ObservedLearner.of(rule, unread), np.arange(log.n_rows))
    return replace(unread, probabilities=draws.from_own_column(column))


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
        f"seed=int(rng.integers(2**31)). {FRESH_OBJECTS} If the policy leaves nothing to chance, no "
        "randomization test or estimate is possible."
    )
