"""Drawing a design that adapts, row by row in a compiled loop, with many copies side by side."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from artstat.compiler.plan import Plan
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.laws.base import UndefinedDraw, law_of
from artstat.engine.laws.categorical import WEIGHTS_MUST
from artstat.engine.loop.inputs import LoopInputs
from artstat.engine.loop.parts import LoopParts, starts_of
from artstat.engine.loop.writer import WrittenLoop, write_loop
from artstat.engine.samplers.plain import BLOCK_BYTES, FLOAT_BYTES, Draws, Sampler, empty_column
from artstat.engine.setting import Setting, column_type
from artstat.engine.trace import Trace
from artstat.native.kernel import aligned
from artstat.native.program import LANES, in_teams

_CODES_IN_CACHE = 2**21
"""The copies × rows of a block that stays in the processor's cache."""


@dataclass(frozen=True)
class RowLoopSampler(Sampler):
    """The sampler that runs a plan's compiled loop."""

    loop: WrittenLoop
    inputs: LoopInputs

    @classmethod
    def of(cls, plan: Plan, setting: Setting) -> RowLoopSampler:
        parts = LoopParts.of(plan)
        assert parts is not None
        return cls(plan, setting, write_loop(parts), LoopInputs.of(parts, setting))

    @property
    def bytes_per_copy(self) -> int:
        bytes_per_row = sum(np.dtype(column_type(rule)).itemsize for rule in self.plan.drawn)
        return bytes_per_row * self.setting.n_rows + FLOAT_BYTES * self.inputs.numbers_in_state

    @property
    def block(self) -> int:
        """Few copies, whose rows then stay in the processor's cache; but many if each step is costly."""
        most = min(super().block, BLOCK_BYTES // self.bytes_per_copy)
        if not self.loop.parts.from_numpy and not self.loop.parts.quadratures:
            most = min(most, _CODES_IN_CACHE // self.setting.n_rows)
        return in_teams(most)

    @property
    def passes(self) -> int:
        return super().passes if self.loop.parts.from_numpy else 1

    def draw(self, copies: int, rng: np.random.Generator) -> Draws:
        n_teams = -(-copies // LANES)
        *_, n_for_numpy = starts_of([node.width for node in self.loop.parts.for_numpy])
        for_numpy = aligned((n_teams, n_for_numpy, LANES))
        columns = [empty_column(rule, self.setting.n_rows, n_teams * LANES) for rule in self.plan.drawn]
        run = functools.partial(
            self.loop.kernel,
            **self.inputs.arguments,
            **{f"column{number}": column for number, column in enumerate(columns)},
            n_teams=n_teams,
            states=self.inputs.first_states(n_teams, rng),
            for_numpy=for_numpy,
            scratch=aligned((self.loop.scratch_rows, LANES)),
        )

        # The loop runs through all steps at once, unless NumPy has values to compute before each.
        n_steps = self.setting.schedule.n_steps
        run(first_step=0, stop_step=0, from_numpy=np.zeros(0))  # for what NumPy reads at the first step
        pauses = range(n_steps + 1) if self.loop.parts.from_numpy else (0, n_steps)
        for first_step, stop_step in itertools.pairwise(pauses):
            from_numpy = self._values_from_numpy(for_numpy, rng)
            fault = run(first_step=first_step, stop_step=stop_step, from_numpy=from_numpy)
            if fault >= 0:
                self._refuse(fault, columns, rng)

        drawn = zip(self.plan.drawn, columns, strict=True)
        return Draws({rule.name: column.T[:copies] for rule, column in drawn})

    def _values_from_numpy(self, for_numpy: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The values that NumPy computes for a step. Like `for_numpy`, they are (teams, values, lanes)."""
        parts = self.loop.parts
        if not parts.from_numpy:
            return np.zeros(0)
        n_teams = len(for_numpy)
        copies = n_teams * LANES
        scene = Scene(self.setting.columns, copies, rng)
        by_value = for_numpy.swapaxes(0, 1).reshape(-1, 1, copies)
        *starts, _ = starts_of([node.width for node in parts.for_numpy])
        for node, start in zip(parts.for_numpy, starts, strict=True):
            scene.per_step[node] = by_value[start : start + node.width] if node.width else by_value[start]

        any_row = Rows(scene, slice(0, 1))
        values = []
        with np.errstate(all="ignore"):
            for node in parts.from_numpy:
                values.append(np.broadcast_to(any_row.value(node), (max(node.width, 1), 1, copies)))
        by_team = np.concatenate(values).reshape(-1, n_teams, LANES).swapaxes(0, 1)
        return np.ascontiguousarray(by_team, dtype=float)

    @np.errstate(all="ignore")
    def _refuse(self, fault: int, columns: list[np.ndarray], rng: np.random.Generator) -> NoReturn:
        """Raise the error for an undefined distribution. NumPy goes over the same copies, to name it."""
        place, number = divmod(fault, len(columns))
        team, row = divmod(place, self.setting.n_rows)
        law = law_of(self.plan.drawn[number])

        trace = Trace(self.plan, self.setting, LANES, rng)
        for rule, column in zip(self.plan.drawn, columns, strict=True):
            trace.scene.columns[rule.column] = column[:, team * LANES : (team + 1) * LANES]
        trace.history_at(row)
        law.checked(Rows(trace.scene, slice(row, row + 1)))

        # NumPy found no fault, since it drew other noise.
        requirement = WEIGHTS_MUST if law.size else f"It needs {law.needs}."
        raise UndefinedDraw(
            f"{law.name!r} has no valid distribution at {trace.scene.describe(row)} of a copy, for some "
            f"values of its noise. {requirement}"
        )
