"""Each level's chance of the largest beta draw, kept exact as the shapes go up by one at a time.

On the logit scale, let level k have the density g_k and the distribution function F_k. The *overlap* of a set
S of levels is U(S) = ∫ ∏ g_i ∏ F_k, over i in S and k outside it. A level's chance is its overlap alone.

A success of level j takes g_j / a_j from F_j, and multiplies g_j by x (a_j + b_j) / a_j. So, by parts:

- without j, U(S) loses U(S ∪ j) / a_j;
- with j, U(S) becomes (A U(S) + Σ U(S ∪ k)) / N × (a_j + b_j) / a_j, where A and N are the sums over S of a
  and of a + b, and k runs over the levels outside S.

For a failure, -b stands in place of a. A rounding error is itself a solution of these equations, and is a
bounded sum of chances, so it doesn't grow. A set is numbered by its bits, with level k as 2^k.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from artstat.engine.quadrature.beta import extent, log_density_of_logit
from artstat.engine.quadrature.rules import gauss_legendre, panel_rule
from artstat.native.levels import SomeLanes
from artstat.native.values import FLOAT, Value, multiply_add, where

LEAST_OVERLAP = 1e-250
"""While all the levels together overlap by this much, no set's overlap is near underflow."""
_UNROLLED_LEVELS = 5
"""The sets of so many levels are written out, and a loop runs over those of the others."""

# For the first overlaps, the line is cut into panels that widen away from the densities' modes.
_PANEL_WIDTH = 0.2  # as a share of the sd, or further out of the distance from the mode
_NODES = 20  # in each panel; with these two the error is that of rounding
_REACHES = 2  # a density has then fallen by exp(-2 TAIL) or more, which is below rounding


def first_overlaps(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Every set's overlap at these shapes, by a quadrature that is right to rounding."""
    n_levels = len(a)
    is_member = (np.arange(2**n_levels)[:, None] >> np.arange(n_levels)) & 1 == 1
    bounds = _panel_bounds(is_member[1:] @ a, is_member[1:] @ b)
    nodes, weights = gauss_legendre(_NODES)
    lengths = np.diff(bounds)[:, None]
    points = bounds[:-1, None] + lengths * nodes

    # These have the shape (levels, panels, nodes).
    densities = np.exp(log_density_of_logit(a[:, None, None], b[:, None, None], points))
    masses = (densities * lengths) @ weights
    up_to_end = masses.cumsum(axis=1)[..., None]
    cdfs = up_to_end - (densities * lengths) @ panel_rule(1, _NODES).to_end
    totals = up_to_end[:, -1:]  # 1, but for rounding

    factors = np.stack([cdfs / totals, densities / totals], axis=1).reshape(n_levels, 2, -1)
    n_lower = n_levels // 2
    of_lower = _products_by_set(factors[:n_lower]) * (lengths * weights).ravel()
    return (_products_by_set(factors[n_lower:]) @ of_lower.T).ravel()


def _panel_bounds(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Bounds that suit each of these densities. A set's product of densities is itself a beta's."""
    mode, sd, low, high = extent(a, b, np)
    unit = np.minimum(sd, 1)  # a larger sd comes from a long tail, and the density still bends near its mode
    last = (mode + _REACHES * (high - mode)).max()
    bounds = [(mode + _REACHES * (low - mode)).min()]
    while bounds[-1] < last:
        bounds.append(bounds[-1] + _PANEL_WIDTH * np.hypot(unit, bounds[-1] - mode).min())
    return np.array(bounds)


def _products_by_set(factors: np.ndarray) -> np.ndarray:
    """From each level's factors outside a set and inside it, (levels, 2, nodes), each set's product."""
    products = np.ones((1, factors.shape[-1]))
    for outside, inside in factors:
        products = np.concatenate([products * outside, products * inside])
    return products


class _Terms(NamedTuple):
    """What one level brings to a move, or the sum of that over a set."""

    shape: Value
    """a for a success, and -b for a failure."""
    size: Value
    """a + b, over the factor by which the moved level's density grows."""
    has_moved: Value
    """-1 if so, and else 0. Without AVX-512, a sign is quicker to choose by than a flag."""

    def joined(self, other: "_Terms | None") -> "_Terms":
        if other is None:
            return self
        return _Terms(self.shape + other.shape, self.size + other.size, self.has_moved | other.has_moved)


@dataclass(frozen=True)
class Overlaps:
    """The overlaps in a compiled program: a table with a row for each set."""

    table: SomeLanes
    n_levels: int

    def of_level(self, level: int) -> Value:
        return self.table.load(2**level)

    def of_all(self) -> Value:
        return self.table.load(2**self.n_levels - 1)

    def forget(self, in_lanes: Value) -> None:
        """Make them all NaN, which they then stay."""
        with self.table.first.program.loop(0, 2**self.n_levels) as number:
            self.table.store(number, where(in_lanes, np.nan, self.table.load(number)))

    def move(
        self, a: Sequence[Value], b: Sequence[Value], has_moved: Sequence[Value], is_success: Value
    ) -> None:
        """Add a success or a failure to the level that `has_moved`, if one has. The shapes are the old."""
        shapes = [where(is_success, own_a, -own_b) for own_a, own_b in zip(a, b, strict=True)]
        sizes = [own_a + own_b for own_a, own_b in zip(a, b, strict=True)]
        moved_shape = _of_moved(shapes, has_moved)
        share = moved_shape / _of_moved(sizes, has_moved)
        loss = -1 / moved_shape
        losses = [where(moved, loss, 0.0) for moved in has_moved]
        terms = [
            _Terms(shapes[k], sizes[k] * share, where(has_moved[k], -1, 0)) for k in range(self.n_levels)
        ]

        n_unrolled = min(self.n_levels, _UNROLLED_LEVELS)
        with self.table.first.program.loop(0, 2**self.n_levels, 2**n_unrolled) as block:
            self._move_block(block, n_unrolled, terms, losses)

    def _move_block(self, block: Value, n_unrolled: int, terms: list[_Terms], losses: list[Value]) -> None:
        """Move the sets that share the later levels of `block`. Each reads only sets that come after it."""
        later = range(n_unrolled, self.n_levels)
        is_inside = {level: (block & 2**level) != 0 for level in later}
        of_block = None
        for level in later:
            of_block = _Terms(*(where(is_inside[level], term, 0) for term in terms[level])).joined(of_block)

        for offset, total in enumerate(_sums_by_set(terms[:n_unrolled], of_block)):
            if total is None:  # the empty set
                continue
            number = block + offset
            overlap = self.table.load(number)
            if_outside = overlap
            if_inside = total.shape * overlap
            for level in range(self.n_levels):
                if offset & 2**level:
                    continue
                with_level = self.table.load(number | 2**level)
                if_outside = multiply_add(losses[level], with_level, if_outside)
                counts: Any = (~is_inside[level]).to(FLOAT) if level in later else 1.0
                if_inside = multiply_add(counts, with_level, if_inside)
            self.table.store(number, where(total.has_moved < 0, if_inside / total.size, if_outside))


def _sums_by_set(terms: list[_Terms], start: _Terms | None) -> Iterator[_Terms | None]:
    """`start` plus each set's terms, in order. Each is written as it is needed, so few must be kept."""
    if not terms:
        yield start
        return
    *earlier, last = terms
    yield from _sums_by_set(earlier, start)
    yield from _sums_by_set(earlier, last.joined(start))


def _of_moved(values: Sequence[Value], has_moved: Sequence[Value]) -> Value:
    """The moved level's value, or the first level's if none has moved."""
    found = values[0]
    for value, moved in zip(values[1:], has_moved[1:], strict=True):
        found = where(moved, value, found)
    return found
