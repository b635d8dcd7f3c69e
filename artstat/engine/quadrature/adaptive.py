"""Integrating ∫ f_k ∏ F_j for smooth densities, with finer rules for each case until it settles."""

from collections.abc import Callable

import numpy as np

from artstat.engine.quadrature.rules import (
    LOWEST_CDF,
    LOWEST_LOG_DENSITY,
    N_MEASURES,
    RULES,
    SMALLEST,
    PanelRule,
    is_settled,
    panel_rule,
)

_CACHE_SIZED = 2**16
"""NumPy takes so many levels × cases × nodes at once, which stay in the processor's cache."""

LogDensities = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From some cases' numbers and their points (cases, nodes), it gives (levels, cases, nodes)."""


def integrate(densities: LogDensities, scale: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Each level's chance of the largest draw. It and the other arrays have the shape (cases, levels).

    A level's density is negligible outside `low` to `high`. So the largest draw lies above the highest
    `low`, and the level that has it must be centred on 0. Nodes crowd within that level's `scale` of 0, and
    thin out from there, since any other level that matters is at least as wide.

    A case that never settles is NaN.
    """
    integrals = _Integrals(densities, scale, low, high)
    chances = np.full_like(low, np.nan)
    unsettled = np.arange(len(low))
    for n_panels, n_nodes in RULES:
        rule = panel_rule(n_panels, n_nodes)
        measures = integrals.measure(unsettled, rule)
        estimates = measures[..., 0].sum(axis=2)
        roughness = np.abs(measures[..., 1:]).max(axis=0).sum(axis=(1, 2))
        settles = is_settled(estimates.sum(axis=0), roughness, len(rule.nodes), integrals.length[unsettled])

        chances[unsettled[settles]] = estimates.T[settles]
        unsettled = unsettled[~settles]
        if not len(unsettled):
            break
    return np.maximum(chances, SMALLEST)


class _Integrals:
    """Every case's integrals, after the substitution z = unit × sinh(start + length × u), for u in [0, 1].

    Its measures have the shape (levels, cases, panels, `N_MEASURES`).
    """

    def __init__(self, densities: LogDensities, scale: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        self.densities = densities
        n_cases, self.n_levels = low.shape
        cases = np.arange(n_cases)
        leader = low.argmax(axis=1)
        self.unit = scale[cases, leader]
        self.start = np.arcsinh(low[cases, leader] / self.unit)
        self.length = np.arcsinh(high.max(axis=1) / self.unit) - self.start

    def measure(self, cases: np.ndarray, rule: PanelRule) -> np.ndarray:
        cases_at_once = max(1, _CACHE_SIZED // (len(rule.nodes) * self.n_levels))
        measures = []
        for first in range(0, len(cases), cases_at_once):
            some = cases[first : first + cases_at_once]
            measures.append(_measure_panels(self._densities_in_u(some, rule), rule))
        return np.concatenate(measures, axis=1)

    def _densities_in_u(self, cases: np.ndarray, rule: PanelRule) -> np.ndarray:
        """Each level's density at the nodes, times the substitution's slope: (levels, cases, nodes)."""
        length = self.length[cases, None]
        half_unit = self.unit[cases, None] / 2
        # One exponential gives both unit × sinh, which is rising - falling, and unit × cosh, their sum.
        rising = np.exp(self.start[cases, None] + length * rule.nodes)
        falling = half_unit / rising
        rising *= half_unit

        density = self.densities(cases, rising - falling)
        np.maximum(density, LOWEST_LOG_DENSITY, out=density)
        np.exp(density, out=density)
        density *= (rising + falling) * (length * rule.slopes)
        return density


def _measure_panels(density: np.ndarray, rule: PanelRule) -> np.ndarray:
    """Each level's integrand's measures in each panel. It overwrites `density` (levels, cases, nodes)."""
    n_levels, n_cases, _ = density.shape
    density = density.reshape(n_levels, n_cases, rule.n_panels, rule.n_nodes)

    # A distribution function is 1 less the mass above the node: in its own panel, and in all later ones.
    mass_above = (density.reshape(-1, rule.n_nodes) @ rule.to_end).reshape(density.shape)
    if rule.n_panels > 1:
        masses_from_last = density[:, :, :0:-1] @ rule.weights
        mass_above[:, :, -2::-1] += masses_from_last.cumsum(axis=2)[..., None]
    cdf = np.subtract(1, mass_above, out=mass_above)
    np.maximum(cdf, LOWEST_CDF, out=cdf)

    # The product over the other levels is the product over all, divided by the level's own.
    integrand = np.divide(density, cdf, out=density)
    integrand *= cdf.prod(axis=0)
    measures = integrand.reshape(-1, rule.n_nodes) @ rule.measures
    return measures.reshape(n_levels, n_cases, rule.n_panels, N_MEASURES)
