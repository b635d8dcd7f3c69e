"""Dealing runs of packs card by card, for jobs that repay loading numba."""

from typing import Any

import numba
import numpy as np

from artstat.native.jit import Compiled


@numba.njit(error_model="numpy", forceinline=True)
def _uniform(state: Any) -> tuple[float, Any]:
    """With the next state, by SplitMix64 (Steele, Lea and Flood 2014)."""
    z = state = state + np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53, state


@Compiled
def deal_runs(
    codes: np.ndarray,
    order: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    floors: np.ndarray,
    bounds: np.ndarray,
    spare: np.ndarray,
    states: np.ndarray,
) -> None:
    """Fill in `codes`, (rows, copies). `bounds` are a pack's summed chances.

    A pack is indexed by run, copy (if they differ) and size. There is one random state, or one for each run.
    """
    copies, (_, kinds, options, levels), state = codes.shape[1], floors.shape, states[0]
    # Each level's cards, with those of all lower levels. Copies go side by side, so that none waits.
    left, cards = np.zeros((levels, copies)), np.zeros(copies)
    for run in range(len(starts)):
        left[-1] = 0.0
        if len(states) > 1:
            state = states[run]
        for row in order[starts[run] : stops[run]]:
            for copy in range(copies):
                if left[levels - 1, copy] == 0:
                    u, state = _uniform(state)
                    kind, option, total = min(copy, kinds - 1), int(u * options), 0
                    for level in range(levels):
                        total += floors[run, kind, option, level]
                        left[level, copy] = total
                    for _ in range(spare[run, kind, option]):
                        u, state = _uniform(state)
                        u *= bounds[run, kind, option, levels - 1]
                        for level in range(levels):
                            left[level, copy] += u < bounds[run, kind, option, level]
                u, state = _uniform(state)
                cards[copy] = u * left[levels - 1, copy]
            line = codes[row]
            line[:] = 0
            for level in range(levels):
                own = left[level]
                for copy in range(copies):
                    is_later = cards[copy] >= own[copy]
                    line[copy] += is_later
                    own[copy] -= not is_later
