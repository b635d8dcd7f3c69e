"""A rule of one panel as a compiled loop, with a case in each lane. It follows the NumPy of `adaptive.py`."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from artstat.engine.quadrature.rules import LOWEST_CDF, LOWEST_LOG_DENSITY, N_MEASURES, PanelRule
from artstat.native import functions
from artstat.native.kernel import Kernel, aligned
from artstat.native.machine import processor
from artstat.native.program import Array, Program
from artstat.native.values import Value, multiply_add

LogDensity = Callable[..., Callable[..., Value]]
"""It takes a point and a case's numbers, and gives the log density as a function of one level's numbers."""

_SUMS_AT_ONCE = 3
"""So many running sums fit in the registers."""
# As many lanes as the registers allow. No result depends on it.
_LANES = 16
_LANES_WITH_AVX512 = 32


def can_run(rule: PanelRule) -> bool:
    return rule.n_panels == 1 and rule.n_nodes % _SUMS_AT_ONCE == 0


def measure_panel(
    log_density: LogDensity, by_case: Sequence[np.ndarray], by_level: Sequence[np.ndarray], rule: PanelRule
) -> np.ndarray:
    """The measures of each level's integrand: (levels, cases, `N_MEASURES`).

    `by_case` are of shape (cases,), and begin with the substitution's start, length and unit. `by_level`
    are of shape (cases, levels).
    """
    if not can_run(rule):  # compiled code checks no bounds
        raise ValueError(f"The compiled quadrature can't take {len(rule.nodes)} nodes.")
    n_cases, n_levels = by_level[0].shape
    lanes = _LANES_WITH_AVX512 if "+avx512f" in processor().features else _LANES
    n_teams = -(-n_cases // lanes)

    # Each case is a column. Ones fill up the last team.
    inputs = np.ones((len(by_case) + len(by_level) * n_levels, n_teams * lanes))
    np.concatenate([np.array(by_case), *(numbers.T for numbers in by_level)], out=inputs[:, :n_cases])
    results = np.empty((N_MEASURES, n_levels, n_teams * lanes))

    kernel = _kernel(log_density, len(by_case), len(by_level), lanes)
    kernel(
        nodes=np.ascontiguousarray(rule.nodes),
        slopes=np.ascontiguousarray(rule.slopes),
        to_end=np.ascontiguousarray(rule.to_end),
        measures=np.ascontiguousarray(rule.measures),
        inputs=inputs,
        results=results,
        table=aligned((n_levels + 1, rule.n_nodes, lanes)),
        product=aligned((rule.n_nodes, lanes)),
        n_teams=n_teams,
        n_levels=n_levels,
        n_nodes=rule.n_nodes,
    )
    return np.moveaxis(results[..., :n_cases], 0, -1)


@functools.cache
def _kernel(log_density: LogDensity, n_by_case: int, n_by_level: int, lanes: int) -> Kernel:
    return _PanelWriter(log_density, n_by_case, n_by_level, lanes).write()


class _PanelWriter:
    """It writes the loop over teams of cases.

    `table` has one more row than there are levels. Level k's densities go in row k + 1, and their ratios to
    its distribution function then go in row k, over the densities of the level before.
    """

    def __init__(self, log_density: LogDensity, n_by_case: int, n_by_level: int, lanes: int) -> None:
        self._log_density = log_density
        self._n_by_case = n_by_case
        self._n_by_level = n_by_level
        self._lanes = lanes

        program = Program(lanes)
        self._program = program
        self._nodes = program.array("nodes")
        self._slopes = program.array("slopes")
        self._to_end = program.array("to_end")
        self._measures = program.array("measures")
        self._inputs = program.array("inputs")
        self._results = program.array("results")
        self._table = program.array("table")
        self._product = program.array("product")  # of all levels' distribution functions, at each node
        self._n_teams = program.integer("n_teams")
        self._n_levels = program.integer("n_levels")
        self._n_nodes = program.integer("n_nodes")

    def write(self) -> Kernel:
        with self._program.loop(0, self._n_teams) as team:
            self._write_densities(team)
            self._write_ratios()
            self._write_measures(team)
        return self._program.kernel()

    def _write_densities(self, team: Value) -> None:
        """Each level's density at each node, times the substitution's slope."""
        program = self._program
        by_case = [self._inputs.load(self._n_teams * row + team) for row in range(self._n_by_case)]
        start, length, unit, *of_density = by_case
        with program.loop(0, self._n_nodes) as node:
            exponential = functions.exp(start + length * self._nodes[node])
            half_unit = unit * 0.5
            rising = exponential * half_unit
            falling = half_unit / exponential
            log_density = self._log_density(rising - falling, *of_density)
            slope = (rising + falling) * (length * self._slopes[node])
            with program.loop(0, self._n_levels) as level:
                log_height = log_density(*self._numbers_of_level(team, level))
                height = functions.exp(np.maximum(log_height, LOWEST_LOG_DENSITY))
                self._table.store((level + 1) * self._n_nodes + node, height * slope)
            self._product.store(node, 1.0)

    def _numbers_of_level(self, team: Value, level: Value) -> list[Value]:
        numbers = []
        for position in range(self._n_by_level):
            row = self._n_levels * position + level + self._n_by_case
            numbers.append(self._inputs.load(row * self._n_teams + team))
        return numbers

    def _write_ratios(self) -> None:
        """Each density over its distribution function, and the product of the distribution functions."""
        program = self._program
        with program.loop(0, self._n_levels) as level:
            densities = self._table_row(level + 1)
            ratios = self._table_row(level)
            with program.loop(0, self._n_nodes, _SUMS_AT_ONCE) as first:
                masses = self._sums(densities.load, self._to_end + first, self._n_nodes, _SUMS_AT_ONCE)
                for offset, mass_above in enumerate(masses):
                    node = first + offset
                    cdf = np.maximum(1 - mass_above, LOWEST_CDF)
                    ratios.store(node, densities.load(node) / cdf)
                    self._product.store(node, self._product.load(node) * cdf)

    def _write_measures(self, team: Value) -> None:
        with self._program.loop(0, self._n_levels) as level:
            ratios = self._table_row(level)

            def integrand(node: Value) -> Value:
                return ratios.load(node) * self._product.load(node)

            measures = self._sums(integrand, self._measures, N_MEASURES, N_MEASURES)
            for position, measure in enumerate(measures):
                row = self._n_levels * position + level
                self._results.store(row * self._n_teams + team, measure)

    def _table_row(self, row: Value) -> Array:
        return self._table + row * self._n_nodes * self._lanes

    def _sums(
        self, function: Callable[[Value], Value], weights: Array, row_length: Value | int, n_sums: int
    ) -> list[Value]:
        """A function's weighted sums over the nodes, with each of the first `n_sums` columns of weights."""
        totals = [self._program.variable(0.0) for _ in range(n_sums)]
        with self._program.loop(0, self._n_nodes) as node:
            value = function(node)
            row = weights + node * row_length
            for column, total in enumerate(totals):
                total.set(multiply_add(value, row[column], total.get()))
        return [total.get() for total in totals]
