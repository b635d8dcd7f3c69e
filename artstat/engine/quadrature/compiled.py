"""The quadrature as machine code, with a case in each lane. It has the rules and checks of `adaptive.py`."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from artstat.engine.quadrature import rules
from artstat.engine.quadrature.rules import N_MEASURES, RULES, panel_rule
from artstat.native import functions
from artstat.native.kernel import Kernel, aligned
from artstat.native.levels import ByLevel, ScratchTable, SomeLanes, at
from artstat.native.machine import doubles_in_a_register
from artstat.native.program import LANES, Array, Program
from artstat.native.values import FLOAT, INTEGER, Value, multiply_add, where

_MOST_NODES = max(n_nodes for _, n_nodes in RULES)
_HEADER = 3
"""`rule_table` begins with so many numbers for each rule: its panels, its nodes, and where its part is."""
_PAIRS_AT_ONCE = 2
"""The running sums of so many pairs of nodes fit in the registers. It divides every rule's pairs."""


@dataclass(frozen=True)
class TeamDensities:
    """The levels' densities in each lane. As in `integrate`, they are centred on the leading level."""

    log_density: Callable[[Value], Callable[[Value], Value]]
    """It takes a point, and gives the log density there as a function of the level."""
    unit: Value
    """The leading level's scale."""
    low: Value
    """Below it, the largest draw has no chance to speak of."""
    high: Value
    """Nor has it above this."""


class Family(NamedTuple):
    """What the compiled quadrature needs of a law with two parameters."""

    holds: Callable[[Value, Value], Value]
    """Whether a level's parameters are valid. Both at 1 must be."""
    densities: Callable[[ByLevel, ByLevel, ByLevel], TeamDensities]
    """From the two parameters, and from `is_open`, which is 0 or 1."""


def of_leader(low: ByLevel, is_open: ByLevel, values: Sequence[ByLevel]) -> list[Value]:
    """These values at the leading level: the first of the open ones that has the highest `low`."""
    program = low.scratch.program
    highest = program.variable(-np.inf)
    found = [program.variable(np.nan) for _ in values]
    with program.loop(0, low.width) as level:
        leads = (is_open.at(level) != 0) & (low.at(level) > highest.get())
        highest.set(where(leads, low.at(level), highest.get()))
        for variable, by_level in zip(found, values, strict=True):
            variable.set(where(leads, by_level.at(level), variable.get()))
    return [variable.get() for variable in found]


def highest_open(values: ByLevel, is_open: ByLevel) -> Value:
    def if_open(level: Value) -> Value:
        return where(is_open.at(level) != 0, values.at(level), -np.inf)

    return ByLevel(values.scratch, values.width, if_open).reduce(np.maximum)


def write_chances(
    family: Family, scratch: ScratchTable, table: Array, width: int, operands: Sequence[Any]
) -> ByLevel:
    """Write a call that gives each level's chance, as `prob_best_among` does.

    `table` is the `rule_table`. The operands are the two parameters, and then any marker of open levels.
    """
    program = scratch.program
    integrating, n_working_rows = _integrating(family, width)
    inputs = scratch.reserve(3 * width)
    chances = scratch.reserve(width)
    with_marker = [*operands, program.value(1.0)][:3]
    with program.loop(0, width) as level:
        for position, operand in enumerate(with_marker):
            inputs.store(level + position * width, at(operand, level))
    name = f"{family.densities.__name__}_{width}"
    working = scratch.reserve(n_working_rows)
    for first_lane in range(0, LANES, integrating.width):
        program.call(name, integrating, table, inputs + first_lane, chances + first_lane, working)
    return ByLevel(scratch, width, chances.load)


def compiled_chances(family: Family, operands: Sequence[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """The same for NumPy's arrays, which broadcast to this shape. Levels are on its first axis."""
    width = shape[0]
    n_cases = int(np.prod(shape[1:]))
    n_teams = -(-n_cases // LANES)
    inputs = np.ones((3, width, n_teams * LANES))  # ones fill up the last team, and open every level
    for position, operand in enumerate(operands):
        inputs[position, :, :n_cases] = np.broadcast_to(operand, shape).reshape(width, n_cases)
    chances = np.empty((width, n_teams * LANES))

    kernel, n_scratch_rows = _over_teams(family, width)
    scratch = aligned((n_scratch_rows, LANES))
    kernel(table=rule_table(), inputs=inputs, chances=chances, scratch=scratch, n_teams=n_teams)
    return chances[:, :n_cases].reshape(shape)


@functools.cache
def _over_teams(family: Family, width: int) -> tuple[Kernel, int]:
    """The loop of `compiled_chances`, and the rows of scratch that it needs."""
    program = Program()
    table = program.array("table")
    inputs = program.array("inputs")
    results = program.array("chances")
    scratch = ScratchTable(program, program.array("scratch"))
    n_teams = program.integer("n_teams")
    with program.loop(0, n_teams) as team:

        def operand(position: int) -> ByLevel:
            own = inputs + (n_teams * (position * width) + team) * LANES
            return ByLevel(scratch, width, lambda level: own.load(level * n_teams))

        chances = write_chances(family, scratch, table, width, [operand(position) for position in range(3)])
        with program.loop(0, width) as level:
            results.store(level * n_teams + team, chances.at(level))
    return program.kernel(), scratch.rows


@functools.cache
def rule_table() -> np.ndarray:
    """All the rules in one array: a header for each, and then a part for each number of nodes."""
    starts = {}
    parts = []
    start = _HEADER * len(RULES)
    for n_nodes in dict.fromkeys(n_nodes for _, n_nodes in RULES):
        rule = panel_rule(1, n_nodes)
        part = np.concatenate([rule.nodes, rule.slopes, rule.measures.ravel(), _folded(rule.to_end).ravel()])
        parts.append(part)
        starts[n_nodes] = start
        start += len(part)
    headers = [(n_panels, n_nodes, starts[n_nodes]) for n_panels, n_nodes in RULES]
    return np.concatenate([np.ravel(headers), *parts])


def _folded(to_end: np.ndarray) -> np.ndarray:
    """The weights of a function's even and odd parts, in the masses above the first half of the nodes.

    The nodes are symmetric, so those masses give the rest, for half the work. The shape is (pairs, pairs, 2).
    """
    n_pairs = len(to_end) // 2
    of_lower = to_end[:n_pairs, :n_pairs]
    of_upper = to_end[::-1][:n_pairs, :n_pairs]
    return np.stack([of_lower + of_upper, of_lower - of_upper], axis=-1) / 2


@functools.cache
def _integrating(family: Family, width: int) -> tuple[Program, int]:
    """The program that integrates one team's cases, and the working rows that it needs."""
    writer = _TeamWriter(family, width)
    writer.write()
    return writer.program, writer.scratch.rows


class _Rule:
    """One rule of the `rule_table`, as a program reads it."""

    def __init__(self, table: Array, number: Value) -> None:
        header = table + number * _HEADER
        self.n_panels = header[0].to(INTEGER)
        self.n_nodes = header[1].to(INTEGER)
        self.n_pairs = self.n_nodes >> 1
        self.nodes = table + header[2].to(INTEGER)
        self.slopes = self.nodes + self.n_nodes
        self.measures = self.slopes + self.n_nodes
        self.folded = self.measures + self.n_nodes * N_MEASURES


class _TeamWriter:
    """It writes the rules in turn, until every lane has settled. A lane keeps the first that settles it."""

    def __init__(self, family: Family, width: int) -> None:
        program = Program(2 * doubles_in_a_register())  # no result depends on the width
        self.program = program
        self._table = program.array("table")
        inputs = SomeLanes(program.array("inputs"))
        self._chances = SomeLanes(program.array("chances"))
        self.scratch = ScratchTable(program, program.array("working"))
        self._width = width

        self._is_valid, self._is_open, first, second = self._read(family, inputs)
        self._densities = family.densities(first, second, self._is_open)
        self._start = functions.arcsinh(self._densities.low / self._densities.unit)
        self._length = functions.arcsinh(self._densities.high / self._densities.unit) - self._start

        # For each level, over the panels so far, which are taken from the last:
        self._integrals = self.scratch.reserve(width)
        self._masses = self.scratch.reserve(width)
        # For each node of one panel:
        self._product = self.scratch.reserve(_MOST_NODES)  # of all levels' distribution functions
        self._even_and_odd = self.scratch.reserve(_MOST_NODES)  # the parts of one level's density
        self._heights = self.scratch.reserve(width * _MOST_NODES)

    def _read(self, family: Family, inputs: SomeLanes) -> tuple[Value, ByLevel, ByLevel, ByLevel]:
        """Which lanes are valid, which levels are open, and the parameters, with 1 for any that is unused."""
        width = self._width
        first, second, marker = (SomeLanes(inputs.first + position * width * LANES) for position in range(3))
        has_fault = self.program.variable(False)
        has_open_level = self.program.variable(False)

        def takes_part(level: Value) -> Value:
            is_open = marker.load(level) != 0
            holds = family.holds(first.load(level), second.load(level))
            has_fault.set(has_fault.get() | np.isnan(marker.load(level)) | (is_open & ~holds))
            has_open_level.set(has_open_level.get() | is_open)
            return (is_open & holds).to(FLOAT)

        is_open = self.scratch.filled(width, takes_part)

        def if_used(given: SomeLanes) -> ByLevel:
            return self.scratch.filled(
                width, lambda level: where(is_open.at(level) != 0, given.load(level), 1.0)
            )

        return has_open_level.get() & ~has_fault.get(), is_open, if_used(first), if_used(second)

    def write(self) -> None:
        program = self.program
        with program.loop(0, self._width) as level:
            self._chances.store(level, np.nan)
        is_waiting = program.variable(self._is_valid)
        with program.loop(0, len(RULES)) as number, program.when(is_waiting.get()):
            settles = self._write_rule(_Rule(self._table, number)) & is_waiting.get()
            self._keep_chances(settles)
            is_waiting.set(is_waiting.get() & ~settles)

    def _write_rule(self, rule: _Rule) -> Value:
        """Find each level's integral by this rule. It gives the lanes that pass the checks."""
        program = self.program
        with program.loop(0, self._width) as level:
            self._integrals.store(level, 0.0)
            self._masses.store(level, 0.0)
        roughness = program.variable(0.0)
        with program.loop(0, rule.n_panels) as n_later:
            self._write_densities(rule, rule.n_panels - n_later - 1)
            with program.loop(0, self._width) as level:
                self._write_ratios(rule, level)
            roughness.set(roughness.get() + self._write_measures(rule))

        total = ByLevel(self.scratch, self._width, self._integrals.load).reduce(np.add)
        n_nodes = (rule.n_panels * rule.n_nodes).to(FLOAT)
        return rules.is_settled(total, roughness.get(), n_nodes, self._length)

    def _keep_chances(self, in_lanes: Value) -> None:
        def raised(level: Value) -> Value:
            return np.maximum(self._integrals.load(level), rules.SMALLEST) * self._is_open.at(level)

        total = ByLevel(self.scratch, self._width, raised).reduce(np.add)
        with self.program.loop(0, self._width) as level:
            self._chances.store(level, where(in_lanes, raised(level) / total, self._chances.load(level)))

    def _heights_of(self, rule: _Rule, level: Value) -> Array:
        """A level's density at each node; and later that over its distribution function."""
        return self._heights + level * rule.n_nodes * self.program.width

    def _write_densities(self, rule: _Rule, panel: Value) -> None:
        """Each level's density at each node of the panel, times the substitution's slope.

        The loops are short, since the processor overlaps the turns of a short one.
        """
        program = self.program
        length = self._length / rule.n_panels.to(FLOAT)
        start = self._start + length * panel.to(FLOAT)
        half_unit = self._densities.unit * 0.5
        points = self._product  # until the densities are found, these two are free
        slopes = self._even_and_odd
        with program.loop(0, rule.n_nodes) as node:
            exponential = functions.exp(multiply_add(length, rule.nodes[node], start))
            rising = exponential * half_unit
            falling = half_unit / exponential
            points.store(node, rising - falling)
            slopes.store(node, (rising + falling) * (length * rule.slopes[node]))
        with program.loop(0, rule.n_nodes) as node:
            log_density = self._densities.log_density(points.load(node))
            with program.loop(0, self._width) as level:
                self._heights_of(rule, level).store(node, log_density(level))
            self._product.store(node, 1.0)
        with program.loop(0, self._width) as level:
            heights = self._heights_of(rule, level)
            is_open = self._is_open.at(level)
            with program.loop(0, rule.n_nodes) as node:
                height = functions.exp(np.maximum(heights.load(node), rules.LOWEST_LOG_DENSITY))
                heights.store(node, height * (slopes.load(node) * is_open))

    def _write_ratios(self, rule: _Rule, level: Value) -> None:
        """Divide a level's density by its distribution function, and multiply the product by that."""
        program = self.program
        heights = self._heights_of(rule, level)
        mass = self._write_even_and_odd(rule, heights)
        up_to_end = -self._masses.load(level) + 1  # the distribution function at the panel's end
        up_to_start = up_to_end - mass
        self._masses.store(level, self._masses.load(level) + mass)

        def divide(node: Value, cdf: Value) -> None:
            cdf = np.maximum(cdf, rules.LOWEST_CDF)
            heights.store(node, heights.load(node) / cdf)
            self._product.store(node, self._product.load(node) * cdf)

        with program.loop(0, rule.n_pairs, _PAIRS_AT_ONCE) as first:
            sums = [program.variable(0.0) for _ in range(2 * _PAIRS_AT_ONCE)]
            with program.loop(0, rule.n_pairs) as pair:
                weights = rule.folded + (pair * rule.n_pairs + first) * 2
                for column, total in enumerate(sums):
                    part = self._even_and_odd.load(pair * 2 + column % 2)
                    total.set(multiply_add(part, weights[column], total.get()))
            for offset in range(_PAIRS_AT_ONCE):
                of_even = sums[2 * offset].get()
                of_odd = sums[2 * offset + 1].get()
                divide(first + offset, up_to_end - of_even - of_odd)
                divide(rule.n_nodes - (first + offset) - 1, up_to_start + of_even - of_odd)

    def _write_even_and_odd(self, rule: _Rule, heights: Array) -> Value:
        """Keep the sum and the difference of the density at each pair of nodes. It gives the panel's mass."""
        mass = self.program.variable(0.0)
        with self.program.loop(0, rule.n_pairs) as pair:
            lower = heights.load(pair)
            upper = heights.load(rule.n_nodes - pair - 1)
            self._even_and_odd.store(pair * 2, lower + upper)
            self._even_and_odd.store(pair * 2 + 1, lower - upper)
            mass.set(multiply_add(lower + upper, rule.measures[pair * N_MEASURES], mass.get()))
        return mass.get()

    def _write_measures(self, rule: _Rule) -> Value:
        """Add the panel to each level's integral. It gives the panel's roughness."""
        program = self.program
        largest_terms = [program.variable(0.0) for _ in range(N_MEASURES - 1)]
        with program.loop(0, self._width) as level:
            ratios = self._heights_of(rule, level)
            measures = [program.variable(0.0) for _ in range(N_MEASURES)]
            with program.loop(0, rule.n_nodes) as node:
                integrand = ratios.load(node) * self._product.load(node)
                weights = rule.measures + node * N_MEASURES
                for column, measure in enumerate(measures):
                    measure.set(multiply_add(integrand, weights[column], measure.get()))
            integral, *last_terms = (measure.get() for measure in measures)
            self._integrals.store(level, self._integrals.load(level) + integral)
            for largest, term in zip(largest_terms, last_terms, strict=True):
                largest.set(np.maximum(largest.get(), abs(term)))
        return functools.reduce(np.add, [largest.get() for largest in largest_terms])
