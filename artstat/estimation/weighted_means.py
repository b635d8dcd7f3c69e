"""The means of one or two policies' scores, under one set of weights, and any combination of those means.

Each piece's intercept in the prediction m is refitted with the weights, so that its residuals average 0. A
ratio metric has a second column of scores, for its denominator, and its errors follow by the delta method.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from artstat.estimation.chances import Side
from artstat.estimation.estimate import Estimate, Part
from artstat.estimation.fitted import FittedLines
from artstat.estimation.pieces import Piece, levels_of, pieces_of
from artstat.estimation.policy_rules import PolicyRule
from artstat.estimation.positivity import refuse_unlikely_inverses
from artstat.estimation.regression import Fit
from artstat.estimation.shortfall import shortfall
from artstat.estimation.terms import MOST_UNSEEN, WeightedSum, cluster_terms, cluster_totals, row_terms
from artstat.system.forks import cached_property

_MOST_UNDRAWN = 0.01  # the share of an estimate that may rest on predictions alone
_LEADING = 0.1  # of the largest load; a piece with less has a hundredth of its say in the variance


@dataclass(frozen=True)
class _ScoreColumn:
    """The scores of the outcome, or of its denominator."""

    by_piece: np.ndarray
    """Their weighted totals."""
    residuals: np.ndarray
    """Each line's, after the refit."""
    spreads: np.ndarray
    """(policies, lines): how far the weighted prediction is from the policy's average."""


class WeightedMeans:
    """`weights` has each line's weight over time, and `spent` the share of the planned variance in them.

    With a policy's share of each piece, the piece's mass (its total weight) and the piece's own mean,

        the policy's mean = Σ share × mass × the piece's mean.

    For a ratio metric, a piece's amount, which is its total denominator, takes the place of its mass, and the
    sum is over the policy's own total of that. A piece's load is its mean's coefficient in a combination of
    the policies. The main combination is the one that the weights were made for: a difference, or a single
    mean.
    """

    def __init__(
        self,
        fitted: FittedLines,
        rules: Sequence[PolicyRule],
        side_of: Callable[[int], Side],
        weights: np.ndarray,
        spent: float,
    ) -> None:
        self._fitted = fitted
        self._rules = rules
        self._side_of = side_of
        self._time_weights = weights
        self._spent = spent
        self._count = fitted.lines.count
        self._main = np.array([1.0, -1.0][: len(rules)])
        weights = weights * fitted.lines.weight
        self._weights = weights / (self._count @ weights)

        self._pieces = [piece for piece in pieces_of(rules) if (weights * piece.sizes).any()]
        if fitted.layout.chances.own_only:
            for piece in self._pieces:
                self._check_own_probabilities(piece)
        self._shares = np.array([piece.shares for piece in self._pieces])
        self._masses = np.array([self._count @ (self._weights * piece.sizes) for piece in self._pieces])
        self._piece, self._in_mean = self._place_lines()
        self._is_drawn = self._by_piece(self._in_mean) > 0
        self._outcome = self._score_column(fitted.outcome)
        self._denominator = None if fitted.denominator is None else self._score_column(fitted.denominator)

        # What each piece's mean is per, and then each policy's.
        self._amounts = self._masses
        self._totals_per = np.ones(len(rules))
        if self._denominator is not None:
            self._amounts = self._denominator.by_piece
            totals = self._amounts @ self._shares
            is_seen = self._by_piece(self._in_mean * fitted.lines.per) @ self._shares > 0
            self._totals_per = np.where(is_seen & (totals > 0), totals, np.nan)
        self.values = self._outcome.by_piece @ self._shares / self._totals_per
        """Each policy's mean."""

    def _place_lines(self) -> tuple[np.ndarray, np.ndarray]:
        """Each line's piece, or one past the last, and one of its rows' share of that piece's mean."""
        level = self._fitted.level
        places = np.full(len(level), len(self._pieces))
        in_mean = np.zeros(len(level))
        for place, piece in enumerate(self._pieces):
            places[piece.summed(lambda one: level == one)] = place
            weighted = self._weights * piece.inverses(self._side_of)
            if weighted.any():
                in_mean += weighted / (self._count @ weighted)
        return places, in_mean

    def _check_own_probabilities(self, piece: Piece) -> None:
        """Level by level, lest the others dilute one's shortfall. Survey weights would only add noise."""
        period = self._fitted.layout.timeline.period
        for level, is_member in piece.members.items():
            weights = self._time_weights * is_member
            inverses = self._side_of(level).inverse
            if (weights * inverses).any():
                named = self._fitted.target.named([level])
                refuse_unlikely_inverses(
                    weights / (self._count @ weights), inverses, self._count, period, named
                )

    def _by_piece(self, values: np.ndarray) -> np.ndarray:
        """The sum over each piece's rows."""
        return np.bincount(self._piece, self._count * values, len(self._pieces) + 1)[:-1]

    def _of_piece(self, values: np.ndarray) -> np.ndarray:
        """For each line, its piece's value, or 0."""
        return np.append(values, 0.0)[self._piece]

    def _score_column(self, fit: Fit) -> _ScoreColumn:
        refits = self._by_piece(self._in_mean * fit.residuals)
        totals = np.zeros(len(self._pieces))
        predicted = np.zeros((len(self._rules), len(self._count)))
        for place, piece in enumerate(self._pieces):
            predictions = piece.summed(fit.predictions) + piece.sizes * refits[place]
            totals[place] = (self._count * self._weights) @ predictions
            for rule in np.flatnonzero(piece.shares):
                predicted[rule] += piece.shares[rule] * predictions
        predicted -= (totals @ self._shares)[:, None]
        predicted *= self._weights
        return _ScoreColumn(totals, fit.residuals - self._of_piece(refits) * (self._in_mean > 0), predicted)

    def estimate(self) -> Estimate:
        """Of the main combination."""
        return self._with_error(self._main_sum, self._main)

    def each(self) -> tuple[Estimate, Estimate]:
        """Of the two means in a difference."""
        on_reference = np.array([0.0, 1.0])
        reference = self._weighted_sum(on_reference)
        if reference is None or self._main_sum is None:
            return Estimate(), Estimate()
        level = self._main_sum + reference
        return self._with_error(level, self._main + on_reference), self._with_error(reference, on_reference)

    @cached_property
    def _main_sum(self) -> WeightedSum | None:
        return self._weighted_sum(self._main)

    def _weighted_sum(self, on_means: np.ndarray) -> WeightedSum | None:
        """This combination of the policies' means, as a sum over rows. None if the rows don't identify it."""
        on_totals = on_means / self._totals_per
        on_outcomes = self._coefficients_of_rows(on_totals) if self._rests_on_draws(on_totals) else None
        if on_outcomes is None:
            return None
        errors = on_outcomes * self._outcome.residuals
        spread = on_totals @ self._outcome.spreads

        if self._denominator is not None:
            on_totals_per = -on_totals * self.values
            on_denominators = self._coefficients_of_rows(on_totals_per)
            if on_denominators is None:
                return None
            errors += on_denominators * self._denominator.residuals
            spread += on_totals_per @ self._denominator.spreads

        growth = math.sqrt(self._shortfall)
        in_spread = self._weights * (on_totals.sum() * growth)
        return WeightedSum(on_outcomes * growth, errors * growth, spread, in_spread)

    def _rests_on_draws(self, on_totals: np.ndarray) -> bool:
        sizes = np.abs(self._on_pieces(on_totals)) * self._masses
        return bool(sizes @ ~self._is_drawn < _MOST_UNDRAWN * sizes.sum())

    def _on_pieces(self, on_totals: np.ndarray) -> np.ndarray:
        """Equal shares must cancel exactly, which a fused product of matrices doesn't promise."""
        return (self._shares * on_totals).sum(axis=1)

    def _loads(self, on_means: np.ndarray) -> np.ndarray:
        """The coefficient of each piece's own mean."""
        return self._on_pieces(on_means / self._totals_per) * self._amounts.clip(min=0)

    def _coefficients_of_rows(self, on_totals: np.ndarray) -> np.ndarray | None:
        """h, such that Σ h y is this combination of the policies' totals."""
        on_residuals = self._of_piece(self._on_pieces(on_totals) * self._masses) * self._in_mean

        def on_level(level: int) -> np.ndarray:
            shares = (on * rule.share(level) for on, rule in zip(on_totals, self._rules, strict=True))
            return self._weights * sum(shares)

        on_predictions = ((level, on_level(level)) for level in levels_of(self._rules))
        return self._fitted.layout.regression.coefficients_of_outcomes(on_residuals, on_predictions)

    @cached_property
    def _shortfall(self) -> float:
        loads = self._on_pieces(self._main) * self._masses * self._is_drawn
        loaded_pieces = zip(self._pieces, loads, strict=True)
        return shortfall(self._fitted, loaded_pieces, self._side_of, self._time_weights, self._spent)

    @cached_property
    def _pulls(self) -> np.ndarray:
        """How far one row pulls its piece's mean toward itself."""
        if self._denominator is None:
            return self._in_mean
        amounts = self._in_mean * self._fitted.lines.per
        return amounts / self._of_piece(self._by_piece(amounts)).clip(min=1e-300)

    @cached_property
    def _leading_loads(self) -> np.ndarray:
        """Those of the main combination, but for the pieces that hardly count."""
        loads = self._loads(self._main)
        return loads * (np.abs(loads) >= _LEADING * np.abs(loads).max())

    @cached_property
    def _left_in_rows(self) -> np.ndarray:
        """The share of each line's variance that the fit leaves in its residuals."""
        return 1 - np.maximum(self._fitted.layout.regression.leverages, self._pulls)

    @cached_property
    def _left_in_clusters(self) -> np.ndarray:
        """The same for each cluster. All combinations take the main one's, so that their terms add up."""
        cluster = self._fitted.cluster
        assert cluster is not None and self._main_sum is not None
        leverages = self._fitted.layout.regression.cluster_leverages(cluster, self._main_sum.coefficients)
        pieces = np.flatnonzero(self._leading_loads)
        largest_share = cluster_totals(self._count * self._pulls, cluster, self._piece, pieces).max(axis=1)
        return 1 - np.maximum(leverages, largest_share)

    def _with_error(self, total: WeightedSum | None, on_means: np.ndarray) -> Estimate:
        if total is None:
            return Estimate()
        fitted = self._fitted
        lines = fitted.lines
        sample = lines.sample
        residuals = self._outcome.residuals if self._denominator is None else fitted.residuals
        by_rows = row_terms(total, lines, self._left_in_rows, fitted.level, residuals)
        terms = by_rows
        growth = math.sqrt(self._shortfall)
        named_terms: dict[Hashable, np.ndarray] = {lines: by_rows.values / growth}
        model_freedom = math.inf if sample.is_binary else max(fitted.layout.regression.residual_freedom, 1)
        # A binomial model needs no residuals, unless they are to show how alike a cluster's rows are.
        is_binomial = sample.is_binary and sample.is_rate
        has_error = is_binomial or (by_rows.unseen <= MOST_UNSEEN and not sample.is_constant)

        if fitted.cluster is not None and fitted.clusters is not None:
            left = self._left_in_clusters
            terms = cluster_terms(total, lines, left, fitted.cluster, self._piece, self._leading_loads)
            values = np.bincount(fitted.clusters, terms.values, fitted.target.n_clusters)
            named_terms = {fitted.target.clustered_by: values / growth}
            model_freedom = terms.freedom
            has_error = has_error and terms.unseen <= MOST_UNSEEN

        squares = total.coefficients**2
        parts, other_variance = self._model(total.coefficients, self._loads(on_means))
        carrying_rows = float((self._count @ squares) ** 2 / (self._count @ squares**2))
        return Estimate(
            value=float((on_means * self.values).sum()),
            terms=named_terms,
            own_variance=terms.variance,
            variance_by_rows=by_rows.variance,
            third_moment=by_rows.third_moment if fitted.dispersion.is_skewed else 0.0,
            freedom=terms.freedom,
            parts=parts,
            other_variance=other_variance,
            model_freedom=model_freedom,
            events=fitted.dispersion.events(carrying_rows, by_rows.effective_rows),
            information=float(1 / (self._count @ squares)),
            limits=sample.limits_of(on_means),
            has_error=bool(has_error),
            greenwood_variance=self._greenwood_variance(total),
        )

    def _greenwood_variance(self, total: WeightedSum) -> float:
        """The pseudo-values' squares, not grown by their leverage. It is 0 but for plain areas."""
        fitted = self._fitted
        target = fitted.target
        is_plain = target.method == "regression" and target.covariates is None and fitted.cluster is None
        if fitted.lines.sample.horizon is None or not is_plain:
            return 0.0
        return fitted.lines.power_sum(total.errors + total.spread, total.coefficients, 2)

    def _model(self, coefficients: np.ndarray, loads: np.ndarray) -> tuple[tuple[Part, ...], float]:
        """The parts of the model's variance that follow the pieces' means, and the rest."""
        fitted = self._fitted
        dispersion = fitted.dispersion
        squares = coefficients**2 * fitted.lines.per
        variances = self._count * squares * fitted.model_variances[fitted.level]
        if dispersion.bounds is None:
            return (), float(variances.sum())

        by_piece = self._by_piece(squares)
        weights = self._by_piece(squares * np.abs(coefficients)) / by_piece.clip(min=1e-300)
        means = self._outcome.by_piece / np.where(self._amounts > 0, self._amounts, np.inf)
        parts = []
        for load, mean, weight, square in np.column_stack([loads, means, weights, by_piece]).tolist():
            scale = dispersion.scale * square
            per_load = 1 / abs(load) if load else 0.0
            parts.append(Part(load, mean, weight * per_load, scale * per_load**2, scale, *dispersion.bounds))
        return tuple(parts), float(variances @ (self._piece == len(self._pieces)))
