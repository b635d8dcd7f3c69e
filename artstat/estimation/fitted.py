"""What all comparisons of one target in one subgroup share: its regression, and its model of the variance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from artstat.data.classes import renumbered
from artstat.estimation.dispersion import Dispersion, plain_means
from artstat.estimation.layout import Layout
from artstat.estimation.pooling import Lines
from artstat.estimation.regression import Fit
from artstat.estimation.target import Target


@dataclass(frozen=True)
class FittedLines:
    target: Target
    lines: Lines
    layout: Layout
    outcome: Fit
    denominator: Fit | None
    residuals: np.ndarray
    """The outcome's. For a ratio metric, less its level's ratio times the denominator's."""
    dispersion: Dispersion
    model_variances: np.ndarray
    """Of one row, at each level's plain mean."""
    clusters: np.ndarray | None
    """The log's numbers for those that have rows here."""
    cluster: np.ndarray | None
    """Each line's place among them."""

    @classmethod
    def of(
        cls, target: Target, lines: Lines, chosen: np.ndarray, whole: Callable[[], Dispersion] | None
    ) -> FittedLines:
        """A subgroup that rests on few rows borrows the dispersion of the `whole` log."""
        layout = Layout.of(target, lines, chosen)
        level = layout.chances.level
        means = plain_means(lines, level, len(target.variable.levels))
        outcome = layout.regression.fit(lines.mean)
        residuals = outcome.residuals
        denominator = None
        if lines.sample.per is not None:
            denominator = layout.regression.fit(lines.per)
            residuals = residuals - means[level] * denominator.residuals

        clusters = None
        cluster = None
        independent = lines.count.sum()
        if target.cluster is not None:
            clusters, cluster = renumbered(target.cluster[lines.example])
            independent = len(clusters)

        dispersion = Dispersion.of(lines, level, residuals, layout.regression.residual_freedom, independent)
        if whole is not None and dispersion.rests_on_few(lines.count.sum()):
            dispersion = dispersion.at_least(whole())
        variances = dispersion.variance_at(means)
        return cls(
            target, lines, layout, outcome, denominator, residuals, dispersion, variances, clusters, cluster
        )

    @property
    def level(self) -> np.ndarray:
        """Each line's."""
        return self.layout.chances.level
