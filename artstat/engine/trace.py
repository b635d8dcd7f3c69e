"""The observed history of a log: each row's law along it, and the state from which a replay can start."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import Node, Noise, Summary, summaries_in
from artstat.compiler.operations import OPERATIONS
from artstat.compiler.plan import assignment_plan
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.laws.base import Law, law_of
from artstat.engine.setting import Setting, make_setting
from artstat.engine.streams import stream
from artstat.engine.summaries.base import STATES, Visible
from artstat.engine.summaries.history import History, state_type
from artstat.engine.walk import Walk

_MOST_ROWS, _MOST_NUMBERS, _NOISE_DRAWS = 10_000, 2**20, 40


class Trace(Walk):
    """A walk that draws no variable. Its copies differ only in unlogged noise, which is NaN with no `rng`."""

    @classmethod
    def of(cls, graph: Graph, log: Log, rules: Iterable[Rule]) -> Trace:
        """With noise integrated out where it can be."""
        plan = assignment_plan(graph, rules).without_noise()
        return cls(plan, make_setting(plan, log))

    @np.errstate(all="ignore")
    def history_at(self, row: int) -> History:
        """What the row sees. It is the trace's own history, which only moves on: copy it to keep it."""
        self._reveal(row)
        return self.history

    @np.errstate(all="ignore")
    def log_weight(self) -> np.ndarray:
        """Of the observed assignment, by the very code that weighs its copies."""
        log_weights = np.zeros(1)
        for _, found in self.conditionals([s for s in self.plan.stages if s.evidence or self.plan.alike]):
            self.weigh(log_weights, found)
        return log_weights

    @np.errstate(all="ignore")
    def log_probabilities(self) -> dict[str, np.ndarray]:
        """Of each row under each rule. NaN where unlogged noise hides it.

        A joint law's is booked whole on the last row of its batch, and is NaN if that is unfinished. After
        the first impossible row, parameters that are invalid are passed over.
        """
        logs = {rule.name: np.zeros(self.setting.n_rows) for rule in self.plan.drawn}
        for stage, found in self.conditionals():
            (rule,), index = stage.drawn, found.index
            logs[rule.name][index] = found.log_probability(self.scene.columns[rule.column][index])[:, 0]
            self.relevant = self.relevant and not (logs[rule.name][index] == -np.inf).any()
        return logs

    @property
    def is_known_beforehand(self) -> bool:
        """Whether all its summaries are running totals, so that `parameters` needs no walk."""
        return all(state_type(summary).observed for summary in self.plan.summaries)

    @np.errstate(all="ignore")
    def is_exact(self, summary: Summary) -> bool:
        """Whether a running total is the same in any order of adding."""
        rows = Rows(self.scene, slice(0, self.setting.n_rows))
        fed = (np.nan_to_num(rows.value(feed.values[0])) for feed in summary.feeds)
        are_whole = ((np.floor(x) == x).all() and np.abs(x).max() * rows.count < 2**52 for x in fed)
        return summary.kind == "last" or (summary.kind == "sum" and all(are_whole))

    @property
    def may_stray(self) -> bool:
        """Whether `parameters` could leave the walk's, by a total whose last digit crosses a threshold."""
        steps = [x for x in self.plan.nodes if x.op in OPERATIONS]
        deciding = [arg for x in steps for arg in x.args[: OPERATIONS[x.op].jumps_with]]
        return self.is_known_beforehand and not all(map(self.is_exact, summaries_in(deciding)))

    @np.errstate(all="ignore")
    def parameters(self, rows: np.ndarray) -> np.ndarray:
        """Of its one rule at these rows, which are in order: as in `RowLaws`."""
        law, scene = law_of(self.plan.rules[0]), self.scene
        asked, places = np.unique(law.deciding_rows(rows, scene), return_inverse=True)
        if law.variable.is_restricted_quota:
            return self._shares(asked)[:, places]
        if self.is_known_beforehand:
            chunks: Iterable[Rows] = [_ObservedRows(self.setting, asked, scene.copies, scene.rng)]
        else:
            bounds = (asked.searchsorted([chunk.index.start, chunk.index.stop]) for chunk in self)
            chunks = (Rows(scene, asked[first:last]) for first, last in bounds if first < last)

        def on(rows: Rows) -> np.ndarray:
            stacked = law.stacked([rows.value(node) for node in law.parameters])
            return np.broadcast_to(stacked, (len(stacked), rows.count, scene.copies)).copy()

        found = np.concatenate([*map(on, chunks)], axis=1)[:, places]
        return np.where(found.min(axis=0) >= 0, found / found.sum(axis=0), np.nan) if law.size else found

    def _shares(self, rows: np.ndarray) -> np.ndarray:
        """For strata, whose shares join one row's history to another's covariates."""
        self.relevant, found = False, np.empty((self.plan.rules[0].size, len(rows), self.scene.copies))
        for _, batch in self.conditionals():
            own = slice(*rows.searchsorted([batch.index.start, batch.index.stop]))
            found[:, own] = batch.probabilities[:, (rows[own] - batch.index.start) % batch.values[0].shape[1]]
        return found


@dataclass(frozen=True)
class RowLaws:
    """One variable's law at all rows, or at a fixed random sample of a long log's."""

    law: Law
    rows: np.ndarray
    steps: np.ndarray
    """Each row's step. The rows of one step saw the same history."""
    parameters: np.ndarray
    """(levels, rows, draws) probabilities, or a continuous variable's parameters. NaN where there is no law.
    Unlogged noise that can't be integrated out is drawn several times."""
    shares_noise: bool
    """Whether the rows of a step share that noise."""

    @classmethod
    def of(cls, graph: Graph, log: Log, rule: Rule) -> RowLaws:
        plan, n = assignment_plan(graph, [rule]).without_noise(), log.n_rows
        setting, rng = make_setting(plan, log), stream(0, "trace")
        noises = {node.noise for node in plan.nodes} - {Noise.NONE}
        draws = _NOISE_DRAWS if noises else 1
        # A test of a design that reads no history is so quick that a larger sample would show in its time.
        wanted = _MOST_ROWS if any(node.reads_past for node in plan.roots) else max(1000, n // 50)
        count = max(1, min(wanted, _MOST_ROWS, _MOST_NUMBERS // (draws * max(rule.size, 2))))
        rows = np.arange(n) if n <= count else np.sort(rng.choice(n, count, False))
        steps = setting.schedule.steps.searchsorted(rows, side="right") - 1
        found = Trace(plan, setting, draws, rng).parameters(rows)
        return cls(law_of(rule), rows, steps, found, Noise.PER_STEP in noises)


class _ObservedRows(Rows):
    """Rows that each see their own history. What a step's rows share is computed once for the step."""

    def __init__(
        self, setting: Setting, rows: np.ndarray, draws: int, rng: np.random.Generator | None
    ) -> None:
        super().__init__(Scene(setting.columns, draws, rng), rows)
        self.setting = setting
        steps = setting.schedule.steps.searchsorted(rows, side="right")
        begins = steps != np.append(-1, steps[:-1])
        self.step = begins.cumsum() - 1
        self.firsts = None if begins.all() else _ObservedRows(setting, rows[begins], draws, rng)

    def _compute(self, node: Node) -> np.ndarray:
        if self.firsts is not None and not node.by_row:
            shared = self.firsts.value(node)
            return shared if shared.shape[-2] == 1 else shared.take(self.step, axis=-2)
        if node.op != "past":
            return super()._compute(node)
        groups = self.value(node.args[0])[:, 0] if node.args else None
        totals = STATES[node.value.kind].observed(Visible(self.setting, node.value, self.index, groups))
        return totals.T[..., None] if node.width else totals

    def _rows_of(self, noise: Node) -> int:
        return self.count
