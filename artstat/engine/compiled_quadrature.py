"""One panel of the quadrature as a compiled loop, with a case in each lane. It follows `_by_panels`."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from artstat.native import functions
from artstat.native.kernel import Kernel, aligned
from artstat.native.machine import processor
from artstat.native.program import Array, Program
from artstat.native.values import Value, multiply_add

LogDensity = Callable[..., Callable[..., Value]]
"""From a place and what a case's levels share, a function of one level's own numbers."""
SUMS_AT_ONCE = 3
"""So many fit in the registers. It must divide a rule's number of nodes."""


def measured(
    log_density: LogDensity,
    shared: Sequence[np.ndarray],
    own: Sequence[np.ndarray],
    rule: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> np.ndarray:
    """(levels, cases, 3). `shared` are (cases,), and begin with start, length and unit.

    `own` are (cases, levels). The `rule` is the nodes, their slopes, the matrix that integrates from each,
    and the measures.
    """
    (cases, levels), count = own[0].shape, len(rule[0])
    if count % SUMS_AT_ONCE:
        raise ValueError(f"The compiled quadrature can't take {count} nodes.")
    # As many as the registers allow. No result depends on it.
    lanes = 32 if "+avx512f" in processor().features else 16
    teams = -(-cases // lanes)
    given = np.ones((len(shared) + len(own) * levels, teams * lanes))
    np.concatenate([np.array(shared), *(x.T for x in own)], out=given[:, :cases])
    found = np.empty((3, levels, teams * lanes))
    _kernel(log_density, len(shared), len(own), lanes)(
        **dict(zip(("nodes", "slopes", "above", "measures"), map(np.ascontiguousarray, rule), strict=True)),
        given=given,
        found=found,
        density=aligned((levels + 1, count, lanes)),
        product=aligned((count, lanes)),
        teams=teams,
        levels=levels,
        count=count,
    )
    return np.moveaxis(found[..., :cases], 0, -1)


@functools.cache
def _kernel(log_density: LogDensity, n_shared: int, n_own: int, lanes: int) -> Kernel:
    program = Program(lanes)
    nodes, slopes, above, measures = map(program.array, ("nodes", "slopes", "above", "measures"))
    given, found, density, product = map(program.array, ("given", "found", "density", "product"))
    teams, levels, count = map(program.integer, ("teams", "levels", "count"))

    def weighted(
        values: Callable[[Value], Value], weights: Array, columns: Value | int, many: int
    ) -> list[Value]:
        """The sums over the nodes, with each of so many columns of weights."""
        totals = [program.variable(0.0) for _ in range(many)]
        with program.loop(0, count) as node:
            value, row = values(node), weights + node * columns
            for column, total in enumerate(totals):
                total.set(multiply_add(value, row[column], total.get()))
        return [total.get() for total in totals]

    with program.loop(0, teams) as team:
        start, length, unit, *shared = (given.load(teams * i + team) for i in range(n_shared))
        with program.loop(0, count) as node:
            rising = functions.exp(start + length * nodes[node])
            rising, falling = rising * (half := unit * 0.5), half / rising
            of_level, stretch = (
                log_density(rising - falling, *shared),
                (rising + falling) * (length * slopes[node]),
            )
            with program.loop(0, levels) as level:
                own = (given.load((levels * i + level + n_shared) * teams + team) for i in range(n_own))
                density.store(
                    (level + 1) * count + node, functions.exp(np.maximum(of_level(*own), -300)) * stretch
                )
            product.store(node, 1.0)
        with program.loop(0, levels) as level:  # each level's ratios take the place of the last one's heights
            heights, ratios = (density + row * count * lanes for row in (level + 1, level))
            with program.loop(0, count, SUMS_AT_ONCE) as first:
                for i, beyond in enumerate(weighted(heights.load, above + first, count, SUMS_AT_ONCE)):
                    below = np.maximum(1 - beyond, 1e-30)
                    ratios.store(first + i, heights.load(first + i) / below)
                    product.store(first + i, product.load(first + i) * below)
        with program.loop(0, levels) as level:
            ratios = density + level * count * lanes
            for i, total in enumerate(
                weighted(lambda node: ratios.load(node) * product.load(node), measures, 3, 3)
            ):
                found.store((levels * i + level) * teams + team, total)
    return program.kernel()
