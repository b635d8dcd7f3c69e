"""Whether a learner's objects are like the policy that ran, where the quick check of fit can't tell."""

import itertools

import numpy as np

from artstat.compiler.graph import Graph
from artstat.data.log import PROPENSITY_SUFFIX, Log
from artstat.engine.learners.calls import FRESH_OBJECTS
from artstat.engine.learners.observed import Observation, ObservedLearner, Source
from artstat.engine.learners.running import LearnerLaw
from artstat.study.learners.trials import Trials

_ROUNDING = 0.01  # as in the audit
_REFERENCE_OBJECTS = 8  # their mean counts are the centre from which distances are taken
_MOST_OBJECTS = 999  # an honest log is further out than all of so many at most once in 1,000 times
_NEARLY_AS_FAR = 0.6  # of the log's distance. So that rate is neared only if one draw decides a whole batch
_LEAST_DISTANCE = 8  # rows; a few rows of a rare level say too little, and are far out in any other measure
_RUNS_ALONG_THE_LOG = (2, 8, 30, 60)  # objects at a time. An honest policy nearly always needs only the first


def learner_misfit(graph: Graph, log: Log, name: str) -> str | None:
    """A message, if this variable's rule is a learner, and the log shows that it isn't the one that ran."""
    rule = graph.rules[name]
    if not isinstance(rule, ObservedLearner):
        return None
    if rule.source is Source.WEIGHTS:
        return _unlike_logged_probabilities(log, rule)
    declared = graph.declared.rules[name]
    assert isinstance(declared, LearnerLaw)
    unlike_first_batch = _unlike_first_batch(graph.declared, log, declared)
    return unlike_first_batch or _unlike_fixed_choices(graph.declared, log, declared, rule.observation)


def _unlike_logged_probabilities(log: Log, rule: ObservedLearner) -> str | None:
    column = rule.name + PROPENSITY_SUFFIX
    if log.table.find(column) is None:
        return None
    own = rule.logged_probabilities(log)[log.assigned(rule.name), np.arange(log.n_rows)]
    logged = log.numbers(column)
    differs = np.abs(own - logged) > _ROUNDING
    if not differs.any():
        return None
    row = int(differs.argmax())
    return (
        f"The log doesn't fit the design. In {log.where(row)}, {column!r} is {logged[row]:.3g}, where the "
        f"learner {rule.call.learner.name} gives {own[row]:.3g}. Check that the batches, the order and the "
        f"policy's settings are those that ran. {FRESH_OBJECTS}"
    )


def _unlike_first_batch(graph: Graph, log: Log, rule: LearnerLaw) -> str | None:
    """This is what finds a maker that copies the trained policy, and gives the copy a new seed.

    Until it has learnt anything, the policy that ran is one more fresh object, whatever effect the levels
    have. So the first batch's counts can be ranked among theirs, and the search can end at the first that is
    nearly as unusual, as in Besag and Clifford (1991).
    """
    n_rows = int(log.batch_ends()[0])
    observed = np.bincount(log.assigned(rule.name)[:n_rows], minlength=rule.size)
    first_batches = Trials(graph, log.first(n_rows), rule).first_batches(_REFERENCE_OBJECTS)
    usual = np.mean(list(itertools.islice(first_batches, _REFERENCE_OBJECTS)), axis=0)

    distance = np.abs(observed - usual).max()
    if distance < _LEAST_DISTANCE:
        return None
    for counts in itertools.islice(first_batches, _MOST_OBJECTS):
        if np.abs(counts - usual).max() >= _NEARLY_AS_FAR * distance:
            return None
    code = int(np.abs(observed - usual).argmax())
    return (
        f"The log doesn't fit the design. Its first batch gave {rule.variable.levels[code]!r} to "
        f"{observed[code]:,} of {n_rows:,} rows, and fresh objects of the learner {rule.call.learner.name} "
        f"give it to about {usual[code]:,.0f}. {FRESH_OBJECTS} Check too that the rows are in order."
    )


def _unlike_fixed_choices(graph: Graph, log: Log, rule: LearnerLaw, observation: Observation) -> str | None:
    """This is what finds a maker that draws a cold start from its seed, and leaves its library a fixed one.

    If what an object has been shown decides its later choices, they must be the log's when it is shown that.
    """
    first_row = observation.cold_start
    if first_row is None or first_row >= log.n_rows:
        return None
    trials = Trials(graph, log, rule)
    codes = log.assigned(rule.name)[first_row:]
    for n_objects in _RUNS_ALONG_THE_LOG:
        weights = trials.agreed_weights(n_objects, first_row)
        if weights is None:
            return None
        n_impossible = int((weights[codes, np.arange(len(codes))] == 0).sum())
        if n_impossible < _LEAST_DISTANCE:
            return None
    return (
        "The log doesn't fit the design. When they are shown it, objects of the learner "
        f"{rule.call.learner.name} all choose alike after row {first_row:,}, whatever their seeds, and "
        f"{n_impossible:,} of those rows got another level. Seed every library from the rng that make is "
        "given. Check too that the batches, the order and the policy's settings are those that ran."
    )
