"""Independent rows from a table of probabilities."""

from __future__ import annotations

import numpy as np

from artstat.engine.compiled.draws import GOLDEN, as_uniform, mix, seeds
from artstat.jit import cached_jit

_FEW_LEVELS = 127
_TILE = 512


def draw_from_table(table: np.ndarray, codes: np.ndarray, rng: np.random.Generator) -> None:
    """Fill `codes`, (copies, rows), from probabilities of shape (levels, rows) or (levels, 1)."""
    cumulative = table.cumsum(axis=0)
    bounds = cumulative[:-1] / cumulative[-1]
    if table.shape[1] == 1 and len(table) <= _FEW_LEVELS:
        _count_bounds(np.ascontiguousarray(bounds[:, 0]), seeds(len(codes), rng), codes)
    else:
        _search_bounds(np.ascontiguousarray(bounds.T), seeds(len(codes), rng), codes)


@cached_jit
def _count_bounds(bounds: np.ndarray, seeds: np.ndarray, codes: np.ndarray) -> None:
    """Written as short plain loops, which the compiler turns into vector instructions."""
    uniforms = np.empty(_TILE)
    for copy in range(len(codes)):
        for first in range(0, codes.shape[1], _TILE):
            tile = codes[copy, first : first + _TILE]
            state = seeds[copy] + np.uint64(first) * GOLDEN
            for i in range(len(tile)):
                uniforms[i] = as_uniform(mix(state + np.uint64(i) * GOLDEN))
                tile[i] = 0
            for bound in bounds:
                for i in range(len(tile)):
                    tile[i] += uniforms[i] >= bound


@cached_jit
def _search_bounds(bounds: np.ndarray, seeds: np.ndarray, codes: np.ndarray) -> None:
    for first in range(0, codes.shape[1], _TILE):  # a tile of the table stays in cache for all copies
        for copy in range(len(codes)):
            for row in range(first, min(first + _TILE, codes.shape[1])):
                u = as_uniform(mix(seeds[copy] + np.uint64(row) * GOLDEN))
                line, level, length = min(row, len(bounds) - 1), 0, bounds.shape[1] + 1
                while length > 1:
                    half = length // 2
                    level += half * (u >= bounds[line, level + half - 1])
                    length -= half
                codes[copy, row] = level
