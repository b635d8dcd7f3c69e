"""Gauss-Legendre rules on [0, 1], and what the NumPy and compiled forms of the quadrature share."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

SMALLEST = 1e-12
"""No continuous level's chance is reported as less. Below it the quadrature has no accuracy, and
zero would call a possible log impossible."""
TAIL = 23.0
"""Each density is followed until it has fallen by exp(-TAIL), which is 10⁻¹⁰."""
RULES = ((1, 48), (1, 72), (1, 108), *((2**doublings, 160) for doublings in range(8)))
"""The numbers of panels, and of nodes in each, that are tried in turn."""
LOWEST_LOG_DENSITY = -300
"""Log densities are raised to this. It is as good as zero, and underflow is slow."""
LOWEST_CDF = 1e-30
"""Distribution functions are raised to this, since each level's own is divided out of their product."""
N_MEASURES = 3
"""An integrand is measured by its integral, and by its two last Legendre terms, which show its roughness."""

_TOLERANCE = 1e-8
"""How far from 1 a case's chances may sum. It is a tenth of the error that the manual allows."""
_ROUGHNESS = 1e-6
"""The most that an integrand's last Legendre terms may hold. The error is then a hundredth of it or less."""
_NODES_PER_UNIT = 6
"""With fewer to each e-fold of distance, a level could hide between two nodes."""


def is_settled(total: Any, roughness: Any, n_nodes: Any, length: Any) -> Any:
    """Whether a rule is fine enough for a case, whose chances it makes sum to `total`.

    The sum alone is no proof, since what one level wrongly loses, the others gain.
    """
    sums_to_one = abs(total - 1) < _TOLERANCE
    return sums_to_one & (roughness < _ROUGHNESS) & (n_nodes >= _NODES_PER_UNIT * length)


@functools.cache
def gauss_legendre(n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights on [0, 1]. They are exact for polynomials of degree under 2 × `n_nodes`."""
    nodes, weights = legendre.leggauss(n_nodes)
    return (nodes + 1) / 2, weights / 2


@dataclass(frozen=True)
class PanelRule:
    """A rule that cuts [0, 1] into equal panels, each with the same Gauss-Legendre nodes."""

    n_panels: int
    n_nodes: int
    """In each panel."""
    nodes: np.ndarray
    """The nodes of all panels."""
    slopes: np.ndarray
    """At each of those, the slope of the map that put it there. An integrand is multiplied by it."""
    weights: np.ndarray
    """Those of one panel."""
    to_end: np.ndarray
    """(n_nodes, n_nodes). Its columns are weights that integrate from each node to the end of the panel."""
    measures: np.ndarray
    """(n_nodes, `N_MEASURES`). Its columns are weights that give each measure of a function on a panel."""


@functools.cache
def panel_rule(n_panels: int, n_nodes: int) -> PanelRule:
    unit_nodes, weights = gauss_legendre(n_nodes)
    x = 2 * unit_nodes - 1  # Legendre's polynomials are on [-1, 1]
    measures = legendre.legvander(x, n_nodes - 1)[:, [0, -2, -1]] * weights[:, None]

    # Gauss's nodes crowd at the ends, where there is least to integrate. This cubic, which keeps -1 and 1
    # in place, moves them inwards.
    moved = 0.75 * x + 0.25 * x**3
    slopes = 0.75 + 0.75 * x**2
    nodes = (np.arange(n_panels)[:, None] + (moved + 1) / 2) / n_panels
    return PanelRule(
        n_panels=n_panels,
        n_nodes=n_nodes,
        nodes=nodes.ravel(),
        slopes=np.tile(slopes / n_panels, n_panels),
        weights=weights,
        to_end=_weights_to_end(n_nodes),
        measures=measures,
    )


@functools.cache
def _weights_to_end(n_nodes: int) -> np.ndarray:
    """Weights that integrate, from each node to the end, the polynomial through the values at the nodes."""
    nodes, weights = legendre.leggauss(n_nodes)
    # The coefficient of Legendre's P_k in a function f is (k + 1/2) ∫ f P_k.
    polynomials = legendre.legvander(nodes, n_nodes - 1)
    to_coefficients = (polynomials * weights[:, None] * (np.arange(n_nodes) + 0.5)).T
    from_end = legendre.legint(to_coefficients, lbnd=1)
    to_end = -legendre.legvander(nodes, n_nodes) @ from_end
    return np.ascontiguousarray(to_end.T / 2)  # [0, 1] is half as long as [-1, 1]
