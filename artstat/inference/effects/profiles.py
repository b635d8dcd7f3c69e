"""Estimates for a paired attribute that is restricted or adapts, by inverse-probability weights.

A task's probabilities are taken given the past and all its other attributes. So two levels are compared only
in profiles that could have had either, and the other attributes are alike on both sides of the comparison.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.data.logged import lacks_probabilities
from artstat.engine.chances import level_probabilities, probabilities_given
from artstat.engine.interchangeable import adapts
from artstat.errors import DesignError, listing
from artstat.inference.effects.estimate import summed
from artstat.inference.effects.linear import Linear, Sum
from artstat.statistics.model import Model
from artstat.statistics.sums import orthonormalising
from artstat.system.forks import cached_property


def paired_readers(graph: Graph, name: str) -> list[Rule]:
    """The attributes whose law depends on this one's levels in the same task."""
    paired = (rule for rule in graph.rules.values() if rule.variable.paired)
    return [rule for rule in paired if any(read.name == name for read in graph.parents(rule.name))]


def is_restricted(graph: Graph, name: str) -> bool:
    parents = (graph.rules[read.name] for read in graph.parents(name))
    return bool(paired_readers(graph, name)) or any(rule.variable.paired for rule in parents)


def needs_no_weights(graph: Graph, log: Log, name: str, marginal: bool) -> bool:
    """Whether all profiles are drawn alike. A `marginal` mean is over those that have the level."""
    rule = graph.rules[name]
    if not _follows_attributes_alone(graph, rule) or (is_restricted(graph, name) and not marginal):
        return False
    if graph.parents(name):
        return "each" in rule.variable.parameters
    pairs = _as_pairs(level_probabilities(graph, log.part(0, 1), rule), rule)
    shares = pairs.sum(axis=1)
    return bool(np.allclose(pairs, shares[:, None] * shares, rtol=1e-9, atol=0))


def _follows_attributes_alone(graph: Graph, rule: Rule) -> bool:
    if adapts([rule]) or rule.noisy or rule.reads_time:
        return False
    read = [graph.rules.get(x.name) for x in rule.reads if not x.tie]
    return all(x and x.variable.paired and _follows_attributes_alone(graph, x) for x in read)


def _as_pairs(probabilities: np.ndarray, rule: Rule) -> np.ndarray:
    return probabilities.reshape(count := len(rule.variable.levels), count, -1)


@dataclass(frozen=True)
class Profiles:
    """What all subgroups and levels share. The last axis has all left profiles, then all right ones."""

    own: np.ndarray
    opponents: np.ndarray
    chances: np.ndarray
    """(own level, opponent's level, profiles). Unless opponents are evened, they count as one."""
    evens_opponents: bool
    adapts: bool

    @classmethod
    def of(cls, graph: Graph, log: Log, name: str) -> Profiles:
        rule, readers = graph.rules[name], paired_readers(graph, name)
        _refuse_unknown_chances(rule, readers)
        pairs = _as_pairs(probabilities_given(graph, log, rule, readers), rule)
        left, right = rule.variable.split(log.assigned(name))
        is_adaptive = adapts([rule, *readers])
        apart = pairs.sum(axis=1)[:, None] * pairs.sum(axis=0)
        evens = is_adaptive or not np.allclose(pairs, apart, rtol=1e-9, atol=0)
        sides = [pairs, pairs.swapaxes(0, 1)]
        chances = np.concatenate(sides if evens else [x.sum(axis=1, keepdims=True) for x in sides], axis=2)
        return cls(np.append(left, right), np.append(right, left) * evens, chances, evens, is_adaptive)

    @cached_property
    def _never_alike(self) -> bool:
        return self.evens_opponents and not self.chances.diagonal().any()

    def _met(self, level: int, reference: int | None) -> np.ndarray:
        """(opponent's level, profiles): the shares of the opponents that `level` is averaged over."""
        allowed = self.chances[level] > 0
        if reference is not None:
            allowed &= self.chances[reference] > 0
            if self._never_alike:  # then the two levels meet each other
                allowed[reference] = (self.chances[level, reference] > 0) & (
                    self.chances[reference, level] > 0
                )
        return allowed / allowed.sum(axis=0).clip(min=1)

    @np.errstate(over="ignore")
    def _steadying(self, met: dict[int, np.ndarray]) -> np.ndarray:
        """Each task's weight, which gives all the same variance however the probabilities adapt."""
        variance = sum((x**2 / self.chances[level].clip(min=1e-300)).sum(axis=0) for level, x in met.items())
        of_task = np.reshape(variance, (2, -1)).sum(axis=0)
        return np.tile(np.where(of_task > 0, of_task, np.inf) ** -0.5, 2)

    @cached_property
    def _steadying_means(self) -> np.ndarray:
        """One for all levels, so that their means refer to the same tasks."""
        return self._steadying({level: self._met(level, None) for level in range(len(self.chances))})

    def weights(self, level: int, reference: int | None) -> list[np.ndarray]:
        """For each of the one or two levels, the weight of every profile in its mean."""
        met, rows = {level: self._met(level, reference)}, np.arange(len(self.own))
        if reference is not None:
            met[reference] = self._met(reference, level)
        scale = 1 / self.chances[self.own, self.opponents, rows].clip(min=1e-300)
        if self.adapts:
            scale *= self._steadying_means if reference is None else self._steadying(met)
        return [scale * x[self.opponents, rows] * (self.own == code) for code, x in met.items()]


def _refuse_unknown_chances(rule: Rule, readers: list[Rule]) -> None:
    for one in (one for one in [rule, *readers] if lacks_probabilities(one.variable)):
        raise DesignError(
            f"Estimates for {rule.name!r} need the probability of every pair of levels of {one.name!r}. "
            "Declare its rule, or name the columns of probabilities in Logged."
        )
    tied = [rule, *readers] if readers else []
    if unclear := [x.name for x in tied if not (x.known and x.row_by_row and x.without_noise)]:
        raise DesignError(
            f"Estimates for {rule.name!r} need its probabilities given {listing(x.name for x in readers)}. "
            f"Those are unknown, as {listing(unclear)} is Logged, clustered, or drawn with unlogged noise. "
            "Name the other attributes in target=, or test with pairwise_tests."
        )


class Weighted(Linear):
    """For the `chosen` profiles, which all have an outcome."""

    def __init__(
        self, profiles: Profiles, model: Model, chosen: np.ndarray, clusters: np.ndarray, marginal: bool
    ) -> None:
        self._profiles, self._chosen, self._clusters = profiles, chosen, np.tile(clusters, 2)[chosen]
        self._y, rank = self._rescaled(model.y[chosen]), 0
        if any(model.fixed_terms) and not marginal:
            classes, matrix, _ = model.fixed
            self._y, rank = _adjusted(self._y, matrix[classes[chosen]], profiles.own[chosen])
        self._room = 1 - rank / len(self._y)

    def _sum(self, level: int, reference: int | None) -> Sum | None:
        sides = [x[self._chosen] for x in self._profiles.weights(level, reference)]
        if not all(x.any() for x in sides):
            return None
        weights, residuals = np.zeros(len(self._y)), self._y - self._y.mean()
        for sign, own in zip((1, -1), sides, strict=False):
            weights += sign * (own := own / own.sum())
            residuals[own > 0] = self._y[own > 0] - own @ self._y
        residuals[np.abs(residuals) < 1e-13] = 0.0
        shares = summed(weights**2, self._clusters)
        # A cluster that has much of a mean's weight pulls it close, and so hides some of its own noise.
        hidden = np.maximum(*(summed(np.maximum(x, 0), self._clusters) for x in (weights, -weights)))
        terms = summed(weights * residuals, self._clusters) / np.sqrt(
            self._room * (1 - hidden).clip(min=1e-8)
        )
        value, freedom = float(weights @ self._y), max(shares.sum() ** 2 / (shares @ shares) - 1, 1.0)
        is_known = hidden.max() < 1 - 1e-8 and self._room > 0.5
        return Sum(value * (abs(value) > 1e-13), terms, is_known, freedom, weights, residuals)


def _adjusted(y: np.ndarray, matrix: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, int]:
    """Less the other terms' part, with the rank of that. Any such part leaves the estimate unbiased."""
    _, firsts, codes = np.unique(codes, return_index=True, return_inverse=True)
    within = matrix - matrix[firsts][codes]  # exact for a column that is constant within the levels
    within -= (np.eye(len(firsts))[codes].T @ within / np.bincount(codes)[:, None])[codes]
    to_basis = orthonormalising(within)
    return y - (matrix - matrix[0]) @ (to_basis @ ((within @ to_basis).T @ y)), to_basis.shape[1]
