"""Hazard ratios, by Cox's regression. docs/method/survival.md has the method.

Where the probabilities never change, and differ only by stratum, one fit has every level, as in R's coxph.
Otherwise each pair of levels has its own fit, on the rows that could have had either. Its risk sets stay
within stretches of time, and within those, weights make the two levels' rows alike.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from artstat.data.classes import renumbered, row_classes
from artstat.estimation.cox import CoxContrast, CoxFit, RiskSets
from artstat.estimation.entry_periods import periods_of_entry
from artstat.estimation.estimate import Estimate
from artstat.estimation.fitted import FittedLines
from artstat.estimation.on_scale import OneSided
from artstat.estimation.pieces import pieces_of
from artstat.estimation.scores import Contrast, PairWeights, Scores
from artstat.estimation.shortfall import shortfall
from artstat.estimation.terms import MOST_UNSEEN, WeightedSum, cluster_terms, cluster_totals
from artstat.estimation.weights import stretches
from artstat.system.forks import cached_property

_STRATA_IN_A_STRETCH = 3  # with more, a stretch grows, so that its risk sets keep about ten rows each
_ROUNDING = 1e-9


@dataclass(frozen=True)
class _Compared:
    """The rows of one fit."""

    weights: np.ndarray
    """Each line's. It is 0 outside the fit."""
    strata: np.ndarray
    """Each line's."""
    shortfall: float | None = None
    """What the variance is multiplied by, if outcomes decided the weights."""

    @cached_property
    def lines(self) -> np.ndarray:
        return np.flatnonzero(self.weights)


class Hazards(Scores):
    """For one target, in one subgroup. Each line is one row, and a difference is a log hazard ratio."""

    def __init__(self, fitted: FittedLines, is_subgroup: bool) -> None:
        super().__init__(fitted, is_subgroup)
        rows = fitted.lines.example
        survival = fitted.lines.sample.survival
        assert survival is not None
        self._times = survival.times[rows]
        self._events = survival.events[rows]
        self._strata = np.zeros(len(rows), dtype=np.intp)
        if survival.strata is not None:
            self._strata = renumbered(survival.strata[rows])[1]
        covariates = fitted.target.covariates
        self._covariates = np.zeros((len(rows), 0))
        if covariates is not None:
            self._covariates = covariates.distinct[covariates.classes[rows]]
        self._joint_fits: dict[int, _LevelsFit] = {}

    def _fresh_contrast(self, policy: int, reference: int, with_means: bool) -> Contrast:
        if not self.has_mean[[policy, reference]].all():
            return Contrast(Estimate())
        pair = self._weights_of_pair(policy, reference, {policy: 1.0, reference: 1.0})
        if not all((pair.weights * pair.side_of(level).inverse).any() for level in (policy, reference)):
            return Contrast(Estimate())
        found = self._log_ratio(policy, reference, pair)
        weighed = Contrast(
            Estimate(),
            row_weights=functools.partial(self._fitted.lines.by_row, pair.weights),
            level_weights=functools.partial(self._level_weights, pair, [policy, reference]),
            risk_strata=functools.partial(self._strata_by_row, policy, reference, pair),
        )
        if isinstance(found, OneSided):
            return replace(weighed, difference=found.tested, one_sided=found)
        return replace(weighed, difference=found)

    def _log_ratio(self, level: int, reference: int, pair: PairWeights) -> Estimate | OneSided:
        if self._is_alike_within_strata and self._groups[level] == self._groups[reference]:
            fit = self._joint_fit(int(self._groups[level]))
            return self._with_error(fit, level, reference)

        compared = self._compared_in_pair(level, reference, pair)
        came_first = self._came_first(compared)
        if came_first[level, reference] and came_first[reference, level]:
            fit = self._fit(compared, [reference, level])
            return self._with_error(fit, level, reference)
        if came_first[reference, level]:
            return self._one_sided(compared, level, side=-1)
        if came_first[level, reference]:
            return self._one_sided(compared, reference, side=1)
        return Estimate()

    # Which rows are compared, and with what weights

    @cached_property
    def _is_alike_within_strata(self) -> bool:
        """Whether there is one period, in which the rows of each stratum all had the same probabilities."""
        if len(self._timeline.ends) > 1:
            return False
        _, examples = row_classes([self._strata, self._chances.cell], len(self._strata))
        return len(examples) == self._strata.max() + 1

    @cached_property
    def _groups(self) -> np.ndarray:
        """A number for each level. Two levels have a finite ratio if they share it."""
        from scipy.sparse.csgraph import connected_components

        everyone = _Compared(np.asarray(self._fitted.lines.weight), self._strata)
        return connected_components(self._came_first(everyone), connection="strong")[1]

    def _joint_fit(self, group: int) -> _LevelsFit:
        if group not in self._joint_fits:
            is_member = self._groups[self._fitted.level] == group
            compared = _Compared(self._fitted.lines.weight * is_member, self._strata)
            self._joint_fits[group] = self._fit(compared, np.flatnonzero(self._groups == group).tolist())
        return self._joint_fits[group]

    def _compared_in_pair(self, level: int, reference: int, pair: PairWeights) -> _Compared:
        """A row counts by its period's weight over its own probability.

        Under proportional hazards, each level's weights in a stratum may have any common factor. The most
        precise one makes them average 1, but for what a stretch is given beyond its precision.
        """
        timeline = self._timeline
        is_open = pair.weights > 0
        stretch = self._stretches(is_open)
        strata, _ = row_classes([stretch, self._strata], len(stretch))
        weights = np.zeros(len(strata))
        for side in map(pair.side_of, (level, reference)):
            # These are the level's probabilities, or if they are unknown, whether it was drawn.
            chances = is_open * side.mass**2 / side.square.clip(min=1e-300)
            weights += (
                pair.weights * side.inverse * _ratios_by_class(strata, chances, pair.weights * side.mass)
            )
        weights *= self._fitted.lines.weight
        if timeline.future is None:
            return _Compared(weights, strata)

        squares = {level: 1.0, reference: 1.0}
        precisions, _ = replace(timeline, future=None).weights(pair.side_of, squares, is_open)
        weights *= _ratios_by_class(stretch, pair.weights, precisions)
        pieces = [(piece, 1.0) for piece in pieces_of([self._rules[level], self._rules[reference]])]
        return _Compared(
            weights, strata, shortfall(self._fitted, pieces, pair.side_of, pair.weights, pair.spent)
        )

    def _stretches(self, is_open: np.ndarray) -> np.ndarray:
        """Each line's run of periods of entry, within which the hazard is taken not to drift."""
        timeline = self._timeline
        period = self._periods_of_entry
        n_strata = _effective_count(np.bincount(self._strata))
        lengthening = max(n_strata / _STRATA_IN_A_STRETCH, 1)
        draws = np.bincount(period, timeline.draws * is_open) / lengthening
        if not timeline.reads_rows:
            return stretches(draws)[period]
        # Weights that follow a covariate leave a bias of the order of one row in each risk set. With n ** ¼
        # of those, the sum is well within a standard error. With √n, it was half of one.
        total = draws.sum()
        middles = (draws.cumsum() - draws / 2) / total
        return (middles * math.floor(total**0.25)).astype(np.intp)[period]

    @cached_property
    def _periods_of_entry(self) -> np.ndarray:
        fitted = self._fitted
        return periods_of_entry(
            fitted.target, fitted.lines.example, self._timeline.period, self._timeline.draws
        )

    def _strata_by_row(self, level: int, reference: int, pair: PairWeights) -> np.ndarray:
        if self._is_alike_within_strata:
            return self._fitted.lines.by_row(self._strata)
        return self._fitted.lines.by_row(self._compared_in_pair(level, reference, pair).strata)

    def _risk_sets(self, compared: _Compared) -> RiskSets:
        lines = compared.lines
        return RiskSets(self._times[lines], self._events[lines], compared.strata[lines])

    def _came_first(self, compared: _Compared) -> np.ndarray:
        """(levels, levels): whether the one had an event while a row of the other was at risk beside it."""
        lines = compared.lines
        level = self._fitted.level[lines]
        strata = compared.strata[lines]
        shape = (len(self.counts), strata.max() + 1)
        first_events = np.full(shape, np.inf)
        np.minimum.at(
            first_events, (level, strata), np.where(self._events[lines], self._times[lines], np.inf)
        )
        last_times = np.full(shape, -np.inf)
        np.maximum.at(last_times, (level, strata), self._times[lines])
        return np.array([(firsts <= last_times).any(axis=1) for firsts in first_events])

    # The fit, and its errors

    def _fit(self, compared: _Compared, levels: list[int]) -> _LevelsFit:
        lines = compared.lines
        indicators = self._fitted.level[lines, None] == np.array(levels[1:])
        columns = np.hstack([indicators, self._covariates[lines]])
        cox = CoxFit(self._risk_sets(compared), columns, compared.weights[lines])
        return _LevelsFit(compared, levels, cox, columns.shape[1])

    def _with_error(self, fit: _LevelsFit, level: int, reference: int) -> Estimate:
        found = fit.contrast(level, reference)
        if found is None:
            return Estimate()
        fitted = self._fitted
        compared = fit.compared
        is_weighted = np.ptp(compared.weights[compared.lines]) > _ROUNDING * compared.weights.max()
        trusts_model = fitted.cluster is None and not is_weighted
        influences = np.zeros(len(self._times))
        influences[compared.lines] = fit.model_terms(level, reference) if trusts_model else found.influences

        growth = compared.shortfall or 1.0
        variance_by_rows = growth * float(influences @ influences)
        model_variance = growth * found.model_variance
        if compared.shortfall is not None:  # a starved level's few influences may be small by luck
            variance_by_rows = max(variance_by_rows, model_variance)
        freedom = math.inf
        if self._timeline.reads_rows and not self._is_alike_within_strata and is_weighted:
            # A few unlikely rows may carry the variance. As for rare events, each gives about two degrees.
            freedom = 2 * _effective_count(influences**2) or math.inf
        event_weights = compared.weights * self._events
        estimate = Estimate(
            value=found.value,
            terms={fitted.lines: influences},
            own_variance=variance_by_rows,
            variance_by_rows=variance_by_rows,
            freedom=freedom,
            other_variance=model_variance,
            model_freedom=math.inf,
            events=min(_effective_count(event_weights[fitted.level == one]) for one in (level, reference)),
            information=1 / model_variance,
            has_error=True,
        )
        if fitted.cluster is None:
            return estimate
        return self._clustered(estimate, fit, level, reference)

    def _clustered(self, by_rows: Estimate, fit: _LevelsFit, level: int, reference: int) -> Estimate:
        """Leverage and degrees of freedom are those of two ratios of the events to the expected ones."""
        fitted = self._fitted
        lines = fitted.lines
        assert fitted.cluster is not None and fitted.clusters is not None
        weights = fit.compared.weights
        expected = np.zeros(len(weights))
        expected[fit.compared.lines] = fit.cox.expected
        loads = np.zeros(len(self.counts))
        loads[[level, reference]] = [1.0, -1.0]
        totals = np.bincount(fitted.level, weights * expected, len(loads)).clip(min=1e-300)
        coefficients = np.divide(loads, totals)[fitted.level] * weights
        shares = cluster_totals(
            np.abs(coefficients) * expected, fitted.cluster, fitted.level, np.flatnonzero(loads)
        )

        no_spread = np.zeros(len(weights))
        total = WeightedSum(coefficients, by_rows.terms[lines], no_spread, no_spread)
        exposed = replace(lines, sample=replace(lines.sample, per=lines.by_row(expected)))
        terms = cluster_terms(total, exposed, 1 - shares.max(axis=1), fitted.cluster, fitted.level, loads)
        values = np.bincount(fitted.clusters, terms.values, fitted.target.n_clusters)
        return replace(
            by_rows,
            terms={fitted.target.clustered_by: values},
            own_variance=terms.variance * (fit.compared.shortfall or 1.0),
            freedom=terms.freedom,
            model_freedom=terms.freedom,
            has_error=terms.unseen <= MOST_UNSEEN,
        )

    def _one_sided(self, compared: _Compared, spared: int, side: int) -> OneSided:
        """For a pair in which the `spared` level had no event while the other was at risk."""
        lines = compared.lines
        weights = compared.weights[lines]
        is_spared = self._fitted.level[lines] == spared
        risk_sets = self._risk_sets(compared)
        masses = weights
        if self._covariates.size:
            # Its own column takes the level out of the fit, and the other columns then give each row's risk.
            cox = CoxFit(risk_sets, np.column_stack([is_spared, self._covariates[lines]]), weights)
            masses = weights * cox.risks_without(0)

        at_risk = risk_sets.whole_totals(np.column_stack([masses * is_spared, masses * ~is_spared]))
        could_be_either = (at_risk > 0).all(axis=1)
        ended = risk_sets.event_rows[could_be_either]
        log_odds = np.log(at_risk[could_be_either]) @ [1.0, -1.0]
        # Uneven weights make the events count as fewer, and a cluster's may be no more than one.
        cluster = self._fitted.cluster
        independent = np.arange(len(ended)) if cluster is None else cluster[lines][ended]
        events = _effective_count(np.bincount(independent, weights[ended]))
        events *= _effective_count(weights[is_spared]) / is_spared.sum()
        return OneSided(side, events, math.exp(np.average(log_odds, weights=weights[ended])))


@dataclass(frozen=True)
class _LevelsFit:
    compared: _Compared
    levels: list[int]
    """The first is the baseline, and the others have the first columns."""
    cox: CoxFit
    n_columns: int

    def contrast(self, level: int, reference: int) -> CoxContrast | None:
        asked = np.zeros(self.n_columns)
        asked[: len(self.levels) - 1] = self._on_levels(level, reference)
        return self.cox.contrast(asked)

    def model_terms(self, level: int, reference: int) -> np.ndarray:
        """The rows' influences, stretched so that their inner products are the model's covariances."""
        return self._model_terms @ self._on_levels(level, reference)

    def _on_levels(self, level: int, reference: int) -> np.ndarray:
        others = np.array(self.levels[1:])
        return 1.0 * (others == level) - (others == reference)

    @cached_property
    def _model_terms(self) -> np.ndarray:
        influences, covariance = self.cox.influences_and_covariance(len(self.levels) - 1)
        left, _, right = np.linalg.svd(influences, full_matrices=False)
        sizes, directions = np.linalg.eigh(covariance)
        return left @ right @ (directions * np.sqrt(sizes.clip(min=0))) @ directions.T


def _ratios_by_class(classes: np.ndarray, numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
    """For each line, its class's total of the one over its total of the other, or 0."""
    above = np.bincount(classes, numerators)
    below = np.bincount(classes, denominators)
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)[classes]


def _effective_count(weights: np.ndarray) -> float:
    """Kish's: the number of equal weights whose mean is as precise."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0
