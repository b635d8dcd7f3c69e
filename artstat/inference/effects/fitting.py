"""The way of estimating that suits one target, and what a reader should know of it."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from artstat.engine.interchangeable import adapts
from artstat.errors import DesignError, listing
from artstat.inference.effects.estimate import UNKNOWN, Estimate, Levels
from artstat.inference.effects.martingale import Martingale, Units
from artstat.inference.effects.profiles import Profiles, Weighted, is_restricted, needs_no_weights
from artstat.inference.effects.question import (
    clusters_of,
    column_names,
    default_cluster,
    is_uniform,
    model_of,
    share_classes,
    uneven_mixes,
)
from artstat.inference.effects.regression import PairByPair, Regression
from artstat.inference.question import Study
from artstat.inference.spending import size_notes
from artstat.statistics.model import Model


@dataclass(frozen=True)
class Estimator:
    study: Study
    model: Model
    marginal: bool
    """Whether it is for means."""
    anytime: bool
    clustered_by: tuple[str, ...]
    clusters: np.ndarray | None
    classes: np.ndarray | None = None
    units: Units | None = None
    profiles: Profiles | None = None

    @classmethod
    def of(cls, study: Study, target: str, cluster: str | None, marginal: bool, anytime: bool) -> Estimator:
        cluster = cluster if column_names(cluster, "cluster") else default_cluster(study, target)
        graph, log, model = study.graph, study.log, model_of(study, target, marginal)
        clusters = clusters_of(study, cluster, target)
        if model.parts > 1 and clusters is None:  # a task's two profiles share their respondent
            clusters = np.arange(log.n_rows)
        columns = tuple(column_names(cluster, "cluster")) or log.blueprint.variables[target].cluster
        made = functools.partial(cls, study, model, marginal, anytime, columns, clusters)
        if model.parts > 1:
            if needs_no_weights(graph, log, target, marginal):
                return made()
            if anytime:
                raise DesignError(
                    "With paired profiles, anytime=True needs levels that are drawn alike for every profile, "
                    f"and those of {target!r} are not. Use sequential_test."
                )
            return made(profiles=Profiles.of(graph, log, target))
        classes = share_classes(study, target)
        # A regression's errors vanish until a rare outcome occurs, and some look would see that.
        if (classes is not None or is_uniform(graph, target)) and not anytime:
            return made(classes)
        return made(classes, Units(graph, log, model, clusters, anytime))

    @property
    def target(self) -> str:
        return self.model.targets[0]

    @property
    def method(self) -> str:
        return "martingale" if self.units else "weighting" if self.profiles else "regression"

    def fit(self, chosen: np.ndarray) -> tuple[Levels, np.ndarray]:
        """For one subgroup's rows or profiles, with each level's count of them."""
        model, log = self.model, self.study.log
        variable, codes = log.blueprint.variables[self.target], log.assigned(self.target)
        chosen = np.resize(chosen, model.n_rows)
        used = chosen & model.used
        counts = np.bincount(np.concatenate(variable.split(codes))[used], minlength=len(variable.levels))
        if not counts.any():
            return _Nothing(), counts
        if self.units:
            return Martingale(self.units, chosen), counts
        if self.profiles and self.clusters is not None:
            return Weighted(self.profiles, model, used, self.clusters, self.marginal), counts
        fit = functools.partial(Regression, model, codes, clusters=self.clusters, classes=self.classes)
        if self.classes is not None and self.classes.any() and len(counts) > 2:
            return PairByPair(fit, codes, used), counts
        return fit(chosen), counts

    def clusters_in(self, chosen: np.ndarray) -> np.ndarray | None:
        return None if self.clusters is None else np.resize(self.clusters, len(chosen))[chosen]

    def cautions(self, by: list[str]) -> Iterator[str]:
        if self.marginal and (self.units or (self.classes is not None and self.classes.any())):
            yield from uneven_mixes(self.study, self.target, by)

    def notes(self) -> Iterator[str]:
        model, target = self.model, self.target
        yield from self.study.warnings(model)
        if model.missing_outcomes:
            yield (
                f"{model.missing_outcomes:,} of the rows have no outcome, and are left out. The "
                "estimates hold only if the assignment doesn't affect which those are."
            )
        if self.units and not model.is_plain:
            cause = f"The probabilities of {target!r} differ among rows"
            cause = f"The intervals for {target!r} hold at any time" if self.anytime else cause
            yield f"{cause}, so its interactions are left out. For effects within groups, use by=."
        if self.units and self.units.spending:
            yield from size_notes(self.study.log)


def averaging_notes(estimators: list[Estimator]) -> Iterator[str]:
    """Which profiles and opponents the estimates for paired attributes refer to."""
    paired = [x for x in estimators if x.model.parts > 1]
    if not paired:
        return
    graph, targets = paired[0].study.graph, {x.target for x in paired}
    for method, verb in (("regression", "have"), ("weighting", "allow")):
        if names := [x.target for x in paired if is_restricted(graph, x.target) and x.method == method]:
            yield f"The levels of {listing(names)} depend on other attributes. " + (
                f"Each mean is over the profiles that {verb} its level, so two may differ in those too."
                if paired[0].marginal
                else "Each effect is an average over the profiles that allow both its levels."
            )
    if evened := [x.target for x in paired if x.profiles and x.profiles.evens_opponents]:
        yield f"For {listing(evened)}, the opponent has each level that the design allows equally often."
    adaptive = [name for name, rule in graph.rules.items() if rule.variable.paired and adapts([rule])]
    if any(targets - {name} for name in adaptive):
        yield (
            f"The shares of {listing(adaptive)} adapt. Each attribute's estimates refer to the others as "
            "this survey showed them, and not to even shares. If attributes interact, another "
            "run would have somewhat different true values."
        )


class _Nothing:
    """A subgroup with no outcomes."""

    def effect(self, level: int, reference: int, confidence: float) -> Estimate:
        return UNKNOWN

    def mean(self, level: int, confidence: float) -> Estimate:
        return UNKNOWN

    def upper_tail(self, level: int, reference: int) -> float:
        return 0.5

    def information(self, level: int, reference: int) -> float:
        return 0.0

    def terms(self, level: int, reference: int | None) -> None:
        return None
