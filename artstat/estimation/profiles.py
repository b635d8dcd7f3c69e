"""The probabilities of a paired attribute's levels, for each profile of a conjoint.

They are taken given the past and all the task's other attributes. So two levels are compared only in profiles
that could have had either, and the other attributes are alike on both sides of the comparison.
"""

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.engine.chances import level_probabilities, probabilities_given
from artstat.engine.interchangeable import adapts
from artstat.errors import DesignError, listing


def paired_readers(graph: Graph, name: str) -> list[Rule]:
    """The attributes whose law depends on this one's levels in the same task."""
    paired = (rule for rule in graph.rules.values() if rule.variable.paired)
    return [rule for rule in paired if any(read.name == name for read in graph.parents(rule.name))]


def is_restricted(graph: Graph, name: str) -> bool:
    parents = (graph.rules[read.name] for read in graph.parents(name))
    return bool(paired_readers(graph, name)) or any(rule.variable.paired for rule in parents)


def are_drawn_alike(graph: Graph, log: Log, name: str, marginal: bool) -> bool:
    """Whether all profiles share their probabilities. A `marginal` mean is over those with its level."""
    rule = graph.rules[name]
    if not _follows_attributes_alone(graph, rule):
        return False
    if is_restricted(graph, name) and not marginal:
        return False
    if graph.parents(name):
        return "each" in rule.variable.parameters
    first_task = level_probabilities(graph, log.part(0, 1), rule)
    pairs = _as_pairs(first_task, rule)
    shares = pairs.sum(axis=1)
    return bool(np.allclose(pairs, shares[:, None] * shares, rtol=1e-9, atol=0))


def _follows_attributes_alone(graph: Graph, rule: Rule) -> bool:
    if adapts([rule]) or rule.noisy or rule.reads_time:
        return False
    parents = [graph.rules.get(read.name) for read in rule.reads if not read.tie]
    return all(x and x.variable.paired and _follows_attributes_alone(graph, x) for x in parents)


def _as_pairs(probabilities: np.ndarray, rule: Rule) -> np.ndarray:
    """(left level, right level, tasks)"""
    count = len(rule.variable.levels)
    return probabilities.reshape(count, count, -1)


def profile_probabilities(graph: Graph, log: Log, rule: Rule) -> np.ndarray:
    """(own level, opponent's level, profiles), with all left profiles before all right ones.

    Where the two sides are drawn apart by a fixed rule, the opponent is irrelevant, and that axis has size 1.
    """
    readers = paired_readers(graph, rule.name)
    _refuse_unknown_probabilities(rule, readers)
    pairs = _as_pairs(probabilities_given(graph, log, rule, readers), rule)
    profiles = np.concatenate([pairs, pairs.swapaxes(0, 1)], axis=2)
    if_apart = pairs.sum(axis=1)[:, None] * pairs.sum(axis=0)
    if not adapts([rule, *readers]) and np.allclose(pairs, if_apart, rtol=1e-9, atol=0):
        return profiles.sum(axis=1, keepdims=True)
    return profiles


def _refuse_unknown_probabilities(rule: Rule, readers: list[Rule]) -> None:
    if not readers:
        return
    unclear = [
        one.name for one in [rule, *readers] if not (one.known and one.row_by_row and one.without_noise)
    ]
    if unclear:
        raise DesignError(
            f"Estimates for {rule.name!r} need its probabilities given {listing(x.name for x in readers)}. "
            f"Those are unknown, as {listing(unclear)} is clustered, or drawn with unlogged noise. "
            "Name the other attributes in target=, or test with pairwise_tests."
        )
