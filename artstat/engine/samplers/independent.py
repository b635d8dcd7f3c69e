"""Drawing copies whose rows are independent, from tables of probabilities that are worked out once."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from artstat.compiler.plan import Plan, Stage
from artstat.data.codes import code_type
from artstat.engine.laws.categorical import Levels, draw_levels
from artstat.engine.samplers.plain import Draws, Sampler
from artstat.engine.setting import Setting
from artstat.engine.trace import Trace
from artstat.engine.walk import LARGEST_BLOCK, WORKING_NUMBERS
from artstat.native import draws
from artstat.native.kernel import Kernel
from artstat.native.program import LANES, Program, in_teams
from artstat.native.values import Value

# These bound the memory.
_LARGEST_TABLE = 2**24  # levels × rows
_CODES_IN_A_BLOCK = 2**22  # copies × rows


@dataclass(frozen=True)
class IndependentSampler(Sampler):
    """The sampler for a plan in which no row's law depends on the copy."""

    tables: dict[Stage, np.ndarray]
    """For each stage, probabilities of shape (levels, rows), or (levels, 1) if all rows share them."""
    compiled: bool
    cuts: tuple[int, ...] = ()
    """Numbers of rows, each of whose draws must not depend on how many rows follow."""

    @staticmethod
    def fits(plan: Plan, n_rows: int) -> bool:
        return not plan.weighted and all(_can_be_tabulated(plan, stage, n_rows) for stage in plan.stages)

    @classmethod
    def of(cls, plan: Plan, setting: Setting, compiled: bool) -> IndependentSampler:
        return cls(plan, setting, _tables(plan, setting), compiled)

    @property
    def block(self) -> int:
        most = int(np.clip(_CODES_IN_A_BLOCK // self.setting.n_rows, 1, LARGEST_BLOCK))
        return in_teams(most) if self.compiled else most

    @property
    def passes(self) -> int:
        return 1

    def draw(self, copies: int, rng: np.random.Generator) -> Draws:
        if self.compiled:
            n_rows = self.setting.n_rows
            codes = {stage: draw_compiled(table, copies, n_rows, rng) for stage, table in self.tables.items()}
        else:
            codes = self._draw_in_numpy(copies, rng)

        values = {}
        for stage, combinations in codes.items():
            for rule, own_codes in stage.split(combinations):
                values[rule.name] = own_codes
        return Draws(values)

    def _draw_in_numpy(self, copies: int, rng: np.random.Generator) -> dict[Stage, np.ndarray]:
        """Each stage's codes, (copies, rows). All the rows before a cut are drawn before any after it."""
        n_rows = self.setting.n_rows
        codes = {stage: np.empty((copies, n_rows), dtype=code_type(stage.size)) for stage in self.tables}
        for start, stop in itertools.pairwise(sorted({0, *self.cuts, n_rows})):
            copies_at_once = max(1, WORKING_NUMBERS // (stop - start))
            for stage, table in self.tables.items():
                chances = table[:, start:stop] if table.shape[1] > 1 else table
                for first in range(0, copies, copies_at_once):
                    chunk = codes[stage][first : first + copies_at_once, start:stop]
                    chunk[:] = draw_levels(chances[:, None], rng.random(chunk.shape))
        return codes


def _can_be_tabulated(plan: Plan, stage: Stage, n_rows: int) -> bool:
    """Whether the stage draws each row from probabilities that are the same in every copy."""
    if not all(rule.row_by_row for rule in stage.drawn):
        return False
    if any(rule.noisy for rule in stage.rules):
        return False

    # Of what is drawn, it may read only its own variables in the same row: the table has their joint law.
    drawn = {rule.name for rule in plan.drawn}
    own = {rule.name for rule in stage.drawn}
    reads_of_drawn = [read for rule in stage.rules for read in rule.reads if read.name in drawn]
    if any(read.earlier or read.name not in own for read in reads_of_drawn):
        return False
    return _is_alike_in_all_rows(plan, stage) or stage.size * n_rows <= _LARGEST_TABLE


def _is_alike_in_all_rows(plan: Plan, stage: Stage) -> bool:
    weights = stage.drawn[0].parameters[0]
    is_conditioned = bool(stage.evidence) or plan.alike is not None
    return not (is_conditioned or weights.by_row or weights.reads_past)


@np.errstate(all="ignore")
def _tables(plan: Plan, setting: Setting) -> dict[Stage, np.ndarray]:
    """Each stage's probabilities along the observed history, which are those of every copy."""
    tables = {}
    for stage in plan.stages:
        n_columns = 1 if _is_alike_in_all_rows(plan, stage) else setting.n_rows
        tables[stage] = np.empty((stage.size, n_columns))
    n_rows_needed = max(table.shape[1] for table in tables.values())

    for stage, distribution in Trace(plan, setting).conditionals():
        if distribution.index.start >= n_rows_needed:
            break
        (probabilities,) = cast(Levels, distribution).normalised().values
        table = tables[stage]
        columns = distribution.index if table.shape[1] > 1 else slice(1)
        table[:, columns] = probabilities[..., 0]
    return tables


def draw_compiled(table: np.ndarray, copies: int, n_rows: int, rng: np.random.Generator) -> np.ndarray:
    """Codes of shape (copies, rows), from probabilities of shape (levels, rows) or (levels, 1)."""
    n_levels = len(table)
    n_teams = -(-copies // LANES)
    cumulative = table.cumsum(axis=0)
    # A row's level is the number of its bounds that a uniform draw has passed.
    bounds = np.ascontiguousarray((cumulative[:-1] / cumulative[-1]).T)
    row_stride = bounds.shape[1] if len(bounds) > 1 else 0
    codes = np.empty((n_rows, n_teams * LANES), code_type(n_levels))
    states = draws.seeded(n_teams, draws.WORDS, rng)

    is_even = bool((table == table[0]).all())
    kernel = _kernel(n_levels, is_even)
    kernel(codes=codes, bounds=bounds, states=states, n_rows=n_rows, n_teams=n_teams, row_stride=row_stride)
    return codes.T[:copies]


@functools.lru_cache(maxsize=64)
def _kernel(n_levels: int, is_even: bool) -> Kernel:
    """A loop over rows, and over teams of copies, that draws a level in each lane."""
    program = Program()
    codes = program.array("codes", code_type(n_levels))
    bounds = program.array("bounds")
    states = program.array("states")
    n_rows = program.integer("n_rows")
    n_teams = program.integer("n_teams")
    row_stride = program.integer("row_stride")
    with program.loop(0, n_rows) as row, program.loop(0, n_teams) as team:
        uniform = draws.uniform(states + team * draws.WORDS * LANES)
        own_bounds = bounds + row * row_stride

        def bound(position: Any) -> Value:
            return own_bounds[position]

        # Storing a float among the codes rounds it down.
        level = uniform * n_levels if is_even else draws.level_at(uniform, n_levels - 1, bound)
        codes.store(row * n_teams + team, level)
    return program.kernel()
