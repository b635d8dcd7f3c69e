"""Drawing copies with NumPy. It runs every plan, and each faster sampler is tested against it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from artstat.compiler.plan import Plan
from artstat.compiler.rules import Rule
from artstat.data.log import code_type
from artstat.engine.setting import Setting
from artstat.engine.summaries.history import History
from artstat.engine.trace import Trace
from artstat.engine.walk import Walk, most_copies_at_once
from artstat.errors import DesignError

BLOCK_BYTES = 2**26
"""About what one block of copies may take."""


@dataclass(frozen=True)
class Draws:
    values: dict[str, np.ndarray]
    """Each drawn variable's codes or numbers, with shape (copies, rows)."""
    log_weights: np.ndarray | None = None
    """For a weighted plan, each copy's log probability of what is held fixed, up to a constant."""


def empty_column(rule: Rule, rows: int, copies: int) -> np.ndarray:
    return np.zeros((rows, copies), dtype=code_type(rule.size) if rule.size else float)


@dataclass(frozen=True)
class Sampler:
    plan: Plan
    setting: Setting

    @property
    def block(self) -> int:
        """How many copies are drawn from one random stream."""
        per_row = sum(1 if rule.size else 8 for rule in self.plan.drawn) * self.setting.n_rows
        groups = [int(column.max()) + 1 for x, column in self.setting.columns.items() if x.op == "group"]
        nodes = self.plan.nodes
        history = 8 * max(groups, default=1) * max(1, *(node.width for node in nodes))
        history *= max((node.value for node in nodes if node.op == "nest"), default=1)
        for summary in self.plan.summaries:  # some hold on to rows, which may be all if outcomes are late
            held = len(summary.feeds) if summary.forgets else max(summary.width, 1) * (summary.kind == "then")
            history += 8 * held * min(summary.window or self.setting.n_rows, self.setting.n_rows)
        return int(np.clip(BLOCK_BYTES // (per_row + history), 1, most_copies_at_once(self.plan)))

    @property
    def passes(self) -> int:
        """How often a block goes through NumPy, which costs much the same for few copies as for many."""
        return len(self.setting.schedule.steps) - 1

    def observed(self) -> Any:
        """The observed assignment as one copy."""
        log_weight = Trace(self.plan, self.setting).log_weight() if self.plan.weighted else None
        return Draws({rule.name: self.setting.columns[rule.column].T for rule in self.plan.drawn}, log_weight)

    def draw(self, copies: int, rng: np.random.Generator) -> Any:
        """`Draws`; or, from a sampler of cells, `Tallies`."""
        return replay(self.plan, self.setting, copies, rng)


def replay(
    plan: Plan, setting: Setting, copies: int, rng: np.random.Generator, start: History | None = None
) -> Draws:
    """With a `start` from a Trace, the rows before it are as observed, and add nothing to the weights."""
    if start is not None:
        row, schedule = start.row, setting.schedule
        shares_noise = any(rule.estimated for rule in plan.rules) and row not in schedule.steps
        if shares_noise or any(first < row < stop for first, (stop, _) in schedule.spans.items()):
            raise DesignError(
                f"Row {row + 1} was drawn together with earlier rows. Start where its batch does."
            )
        start = start.copy()
    return fill(Walk(plan, setting, copies, rng, start), rng)


@np.errstate(all="ignore")
def fill(walk: Walk, rng: np.random.Generator) -> Draws:
    plan, columns, copies = walk.plan, walk.scene.columns, walk.scene.copies
    for rule in plan.drawn:
        columns[rule.column] = empty_column(rule, walk.setting.n_rows, copies)
        if walk.first_row:
            columns[rule.column][: walk.first_row] = walk.setting.columns[rule.column][: walk.first_row]
    log_weights = np.zeros(copies)
    for stage, found in walk.conditionals():
        for rule, values in stage.split(found.sample(copies, rng)) if stage.drawn else ():
            columns[rule.column][found.index] = values
        walk.weigh(log_weights, found)
    drawn = {rule.name: columns[rule.column].T for rule in plan.drawn}
    return Draws(drawn, log_weights if plan.weighted else None)
