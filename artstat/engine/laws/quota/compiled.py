"""The loop of `row_by_row.py` for numba. It has its own file because importing it loads numba."""

from typing import Any

import numba
import numpy as np

from artstat.native.jit import Compiled


@numba.njit(error_model="numpy", forceinline=True)
def _uniform(state: Any) -> tuple[float, Any]:
    """A number in [0, 1) and the next state. The constants are SplitMix64's (Steele, Lea and Flood 2014)."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits = bits ^ (bits >> np.uint64(31))
    return np.int64(bits >> np.uint64(11)) * 2.0**-53, state  # the top 53 bits, which a double holds


@numba.njit(error_model="numpy", forceinline=True)
def _take_levels(row_codes: np.ndarray, remaining: np.ndarray, picks: np.ndarray) -> None:
    """Give each copy the level that its pick falls in, and take that row out of what remains."""
    n_levels, n_copies = remaining.shape
    row_codes[:] = 0
    for level in range(n_levels):
        bounds = remaining[level]
        for copy in range(n_copies):
            is_later_level = picks[copy] >= bounds[copy]
            row_codes[copy] += is_later_level
            bounds[copy] -= not is_later_level


@Compiled
def fill_segments(
    codes: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    floors: np.ndarray,
    cumulative_chances: np.ndarray,
    spare: np.ndarray,
    seeds: np.ndarray,
) -> None:
    """Fill in `codes` as `fill_row_by_row` says, from the fields of its blocks."""
    n_copies = codes.shape[1]
    _, n_share_sets, n_sizes, n_levels = floors.shape
    last = n_levels - 1
    state = seeds[0]
    # The rows that each copy's block has left, of each level and all lower ones. The copies are innermost,
    # since none has to wait for another's result.
    remaining = np.zeros((n_levels, n_copies))
    picks = np.zeros(n_copies)
    for segment in range(len(starts)):
        remaining[last] = 0.0
        if len(seeds) > 1:
            state = seeds[segment]
        for row in order[starts[segment] : stops[segment]]:
            for copy in range(n_copies):
                if remaining[last, copy] == 0:
                    # Begin a block: draw its size, put in its floors, and draw its spare rows.
                    uniform, state = _uniform(state)
                    option = int(uniform * n_sizes)
                    share_set = min(copy, n_share_sets - 1)
                    total = 0
                    for level in range(n_levels):
                        total += floors[segment, share_set, option, level]
                        remaining[level, copy] = total
                    for _ in range(spare[segment, share_set, option]):
                        uniform, state = _uniform(state)
                        uniform *= cumulative_chances[segment, share_set, option, last]
                        for level in range(n_levels):
                            bound = cumulative_chances[segment, share_set, option, level]
                            remaining[level, copy] += uniform < bound
                uniform, state = _uniform(state)
                picks[copy] = uniform * remaining[last, copy]
            _take_levels(codes[row], remaining, picks)
