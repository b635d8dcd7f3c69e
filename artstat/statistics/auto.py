"""The statistic that needs no choices. It takes out a trend in time, and allows for unequal spreads."""

import numpy as np

from artstat.data.log import Log
from artstat.language.blueprint import Blueprint
from artstat.language.expressions import walk
from artstat.model_frame.model import Model
from artstat.statistics.base import NAMED, Component, Scorer, Statistic
from artstat.statistics.combined import CombinedScorer
from artstat.statistics.means import MOST_LEVELS, ExtremeZScorer
from artstat.statistics.partial_f import PartialF
from artstat.statistics.studentized_f import SlopeScorer, studentized_f
from artstat.statistics.studentized_means import ContrastScorer, LevelsScorer
from artstat.statistics.sums import FixedFit
from artstat.statistics.trend import detrended, detrended_fit


class Auto(Statistic):
    """The best rank of F and the extreme z-scores."""

    name = "auto"
    detrends = True
    studentized = True

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        if compares_only_means(model):
            model, trend, fit = detrended_fit(model, log)
            # With two levels, each z is a root of F.
            z_names = _z_names(model, log) if model.n_compared_levels > 2 else []
            scorer = LevelsScorer(model, fit, log, large, ["f", *z_names])
            return CombinedScorer([scorer], scorer.components, trend)

        model, trend = detrended(model, log)
        f_scorer = studentized_f(model, log, large)
        scorers = [f_scorer]
        components = [Component("f", f_scorer)]
        if _has_own_levels(model):
            fit = FixedFit(model, with_constant=True)
            z_scorer = LevelsScorer(model, fit, log, large, _z_names(model, log))
            scorers.append(z_scorer)
            components.extend(z_scorer.components)
        return CombinedScorer(scorers, components, trend)


class SignedAuto(Statistic):
    """One z: of a slope, or of the first of two levels against the second, or of levels with `scores`."""

    name = "auto"
    signed = True
    detrends = True
    studentized = True

    def __init__(self, scores: np.ndarray | None = None) -> None:
        self.scores = scores

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        if not model.n_levels:
            model, _ = detrended(model, log)
            return SlopeScorer(model, log)
        model, _, fit = detrended_fit(model, log)
        scores = self.scores
        if scores is None:
            first, _ = model.default_pair
            scores = np.where(np.arange(model.n_levels) == first, 1.0, 0.0)
        return ContrastScorer(model, fit, log, large, scores)


class PooledAuto(Statistic):
    """The best rank of "f" and the extreme z-scores, net of a trend, with the pooled variance.

    A stored plan or checkpoint may hold it, and its earlier results must then repeat to the last digit.
    """

    name = "auto_pooled"
    detrends = True

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        model, trend = detrended(model, log)
        f_scorer = PartialF().bind(model, log, large)
        scorers = [f_scorer]
        components = [Component("f", f_scorer)]
        if _has_own_levels(model):
            z_scorer = ExtremeZScorer(model, large)
            scorers.append(z_scorer)
            components.extend(z_scorer.components)
        return CombinedScorer(scorers, components, trend)


def compares_only_means(model: Model) -> bool:
    """Return whether the formula gives each level of one column a mean, and no more."""
    return model.is_plain and len(model.target_columns) == 1 and _has_own_levels(model)


def _has_own_levels(model: Model) -> bool:
    return 2 <= model.n_levels <= MOST_LEVELS and not model.derived_factors


def _z_names(model: Model, log: Log) -> list[str]:
    if model.n_compared_levels == 2:  # each z is minus the other
        return ["max_z"]
    if _follows_outcomes(log.blueprint):
        return ["max_z", "min_z", "leader_z"]
    return ["max_z", "min_z"]


def _follows_outcomes(blueprint: Blueprint) -> bool:
    """Return whether some rule reads an outcome."""
    outcomes = {outcome.name for outcome in blueprint.outcomes}
    for expr in walk(blueprint.parameters):
        if expr.op == "name" and expr.value in outcomes:
            return True
        if expr.op == "custom" and outcomes.intersection(expr.value.past):
            return True
        if expr.op == "learner" and outcomes.intersection(expr.value.outcomes):
            return True
    return False


NAMED["auto"] = Auto()
NAMED["auto_pooled"] = PooledAuto()
