"""Independent rows from a table of probabilities."""

import functools

import numpy as np

from artstat.data.log import code_type
from artstat.native import draws
from artstat.native.kernel import Kernel
from artstat.native.program import LANES, Program


def draw_from_table(table: np.ndarray, copies: int, rows: int, rng: np.random.Generator) -> np.ndarray:
    """Codes, (copies, rows), from probabilities of shape (levels, rows) or (levels, 1)."""
    cumulative, teams = table.cumsum(axis=0), -(-copies // LANES)
    bounds = np.ascontiguousarray((cumulative[:-1] / cumulative[-1]).T)
    codes = np.empty((rows, teams * LANES), code_type(len(table)))
    states = draws.seeded(teams, draws.WORDS, rng)
    next_row = bounds.shape[1] * (len(bounds) > 1)
    kernel = _kernel(len(table), bool((table == table[0]).all()))
    kernel(codes=codes, bounds=bounds, states=states, rows=rows, teams=teams, next_row=next_row)
    return codes.T[:copies]


@functools.lru_cache(maxsize=64)
def _kernel(levels: int, is_even: bool) -> Kernel:
    program = Program()
    codes = program.array("codes", code_type(levels))
    bounds, states = map(program.array, ("bounds", "states"))
    rows, teams, next_row = map(program.integer, ("rows", "teams", "next_row"))
    with program.loop(0, rows) as row, program.loop(0, teams) as team:
        uniform = draws.uniform(states + team * draws.WORDS * LANES)
        bound = (bounds + row * next_row).__getitem__
        codes.store(
            row * teams + team, uniform * levels if is_even else draws.level_at(uniform, levels - 1, bound)
        )
    return program.kernel()
