"""Drawing copies with NumPy. It runs every plan, and each faster sampler is tested against it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.compiler.plan import Plan
from artstat.compiler.rules import Rule
from artstat.engine.setting import Setting, column_type
from artstat.engine.summaries.history import History
from artstat.engine.trace import Trace
from artstat.engine.walk import Walk, most_copies_at_once
from artstat.errors import DesignError

BLOCK_BYTES = 2**26
"""About what one block of copies may take."""
FLOAT_BYTES = 8


@dataclass(frozen=True)
class Draws:
    """Some copies, row by row."""

    values: dict[str, np.ndarray]
    """Each drawn variable's codes or numbers, with shape (copies, rows)."""
    log_weights: np.ndarray | None = None
    """For a weighted plan, each copy's log probability of what is held fixed, up to a constant."""


def empty_column(rule: Rule, n_rows: int, copies: int) -> np.ndarray:
    return np.zeros((n_rows, copies), dtype=column_type(rule))


@dataclass(frozen=True)
class Sampler:
    """The plain sampler, and the base of the others."""

    plan: Plan
    setting: Setting

    @property
    def block(self) -> int:
        """How many copies are drawn from one random stream."""
        bytes_per_row = sum(1 if rule.size else FLOAT_BYTES for rule in self.plan.drawn)  # a code is about 1
        numbers_in_history = self._cells_of_a_summary() + self._numbers_in_held_rows()
        bytes_per_copy = bytes_per_row * self.setting.n_rows + FLOAT_BYTES * numbers_in_history
        return int(np.clip(BLOCK_BYTES // bytes_per_copy, 1, most_copies_at_once(self.plan)))

    def _cells_of_a_summary(self) -> int:
        """About how many cells one copy has in the largest summary: one for each group and level."""
        nodes = self.plan.nodes
        groups = [column for leaf, column in self.setting.columns.items() if leaf.op == "group"]
        n_groups = max((int(column.max()) + 1 for column in groups), default=1)
        n_nested_groups = max((node.value for node in nodes if node.op == "nest"), default=1)
        n_levels = max(1, *(node.width for node in nodes))
        return n_groups * n_nested_groups * n_levels

    def _numbers_in_held_rows(self) -> int:
        """Some summaries hold on to rows. Without a window that may be all of them, if outcomes are late."""
        n_rows = self.setting.n_rows
        total = 0
        for summary in self.plan.summaries:
            n_held = min(summary.window or n_rows, n_rows)
            if summary.forgets:
                total += n_held * len(summary.feeds)
            elif summary.kind == "then":
                total += n_held * max(summary.width, 1)
        return total

    @property
    def passes(self) -> int:
        """How often a block goes through NumPy, which costs much the same for few copies as for many."""
        return self.setting.schedule.n_steps

    def observed(self) -> Any:
        """The observed assignment as one copy, in the form that `draw` gives."""
        log_weight = Trace(self.plan, self.setting).log_weight() if self.plan.weighted else None
        values = {rule.name: self.setting.columns[rule.column].T for rule in self.plan.drawn}
        return Draws(values, log_weight)

    def draw(self, copies: int, rng: np.random.Generator) -> Any:
        """So many copies, as `Draws`; or, from a sampler of cells, as `Tallies`."""
        return replay(self.plan, self.setting, copies, rng)


def replay(
    plan: Plan, setting: Setting, copies: int, rng: np.random.Generator, start: History | None = None
) -> Draws:
    """Draw copies by running the plan through the log.

    With a `start` from a Trace, the rows before it are as observed, and add nothing to the weights.
    """
    if start is not None:
        _check_start(plan, setting, start.row)
        start = start.copy()
    return fill(Walk(plan, setting, copies, rng, start), rng)


def _check_start(plan: Plan, setting: Setting, row: int) -> None:
    """Refuse to start among rows that share one draw."""
    schedule = setting.schedule
    shares_noise = any(rule.estimated for rule in plan.rules) and row not in schedule.steps
    is_inside_span = any(first < row < stop for first, (stop, _) in schedule.spans.items())
    if shares_noise or is_inside_span:
        raise DesignError(f"Row {row + 1} was drawn together with earlier rows. Start where its batch does.")


@np.errstate(all="ignore")
def fill(walk: Walk, rng: np.random.Generator) -> Draws:
    """Take the walk to its end, drawing each row of each copy into its scene's columns."""
    plan = walk.plan
    columns = walk.scene.columns
    copies = walk.scene.copies
    for rule in plan.drawn:
        columns[rule.column] = empty_column(rule, walk.setting.n_rows, copies)
        if walk.first_row:
            columns[rule.column][: walk.first_row] = walk.setting.columns[rule.column][: walk.first_row]

    log_weights = np.zeros(copies)
    for stage, distribution in walk.conditionals():
        if stage.drawn:
            for rule, values in stage.split(distribution.sample(copies, rng)):
                columns[rule.column][distribution.index] = values
        walk.weigh(log_weights, distribution)

    drawn = {rule.name: columns[rule.column].T for rule in plan.drawn}
    return Draws(drawn, log_weights if plan.weighted else None)
