"""The observed history of a log: each row's law along it, and the state from which a replay can start."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import Node, Noise, Summary
from artstat.compiler.plan import Plan, assignment_plan
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.laws.base import Law, law_of
from artstat.engine.laws.distribution import Distribution
from artstat.engine.loop.following import can_follow, followed_summaries
from artstat.engine.setting import Columns, Setting, make_setting
from artstat.engine.streams import stream
from artstat.engine.summaries.base import STATES
from artstat.engine.summaries.history import History, state_type
from artstat.engine.summaries.visible import VisibleValues
from artstat.engine.walk import Walk
from artstat.system.forks import cached_property

_EXACT_SUM = 2**52
"""A double holds every whole number up to twice this, so sums of whole numbers below it never round."""

_ROWS_IN_A_LONG_STEP = 1000  # walking a step takes about as long as the audit does over so many rows
_NUMBERS_WITHOUT_WALK = 2**20  # levels × rows, which bounds the memory

# `RowLaws` serves a quick check that comes with every test, so these bound its time and memory.
_MOST_ROWS = 10_000
_MOST_NUMBERS = 2**20  # levels × rows × draws of the noise
_NOISE_DRAWS = 40
# A test of a design that reads no history is so quick that a larger sample would show in its time.
_ROWS_WITHOUT_HISTORY = 1000
_ONE_ROW_IN = 50  # of such a design's log, if that is more


class Trace(Walk):
    """A walk that draws no variable. Its copies differ only in unlogged noise, which is NaN with no `rng`."""

    @classmethod
    def of(cls, graph: Graph, log: Log, rules: Iterable[Rule]) -> Trace:
        """The trace of these rules, with their noise integrated out where it can be."""
        plan = assignment_plan(graph, rules).without_noise()
        return cls(plan, make_setting(plan, log))

    @np.errstate(all="ignore")
    def history_at(self, row: int) -> History:
        """What the row sees. It is the trace's own history, which only moves on: copy it to keep it."""
        self._advance_to(row)
        return self.history

    @np.errstate(all="ignore")
    def log_weight(self) -> np.ndarray:
        """The observed assignment's log weight, of shape (1,), from the very code that weighs its copies."""
        weighing = [stage for stage in self.plan.stages if stage.evidence or self.plan.alike]
        log_weights = np.zeros(1)
        for _, distribution in self.conditionals(weighing):
            self.weigh(log_weights, distribution)
        return log_weights

    @np.errstate(all="ignore")
    def log_probabilities(self) -> dict[str, np.ndarray]:
        """By variable, the log probability of each row's value. It is NaN where unlogged noise hides it.

        A joint law's is booked whole on the last row of its batch, and is NaN if that is unfinished. After
        the first impossible row, parameters that are invalid are passed over.
        """
        by_variable = {rule.name: np.zeros(self.setting.n_rows) for rule in self.plan.drawn}
        for stage, distribution in self.conditionals():
            (rule,) = stage.drawn
            index = distribution.index
            observed = self.scene.columns[rule.column][index]
            log_probabilities = by_variable[rule.name]
            log_probabilities[index] = distribution.log_probability(observed)[:, 0]
            if self.relevant and (log_probabilities[index] == -np.inf).any():
                self.relevant = False
        return by_variable

    @property
    def needs_no_walk(self) -> bool:
        """Whether `parameters` finds its summaries for many rows at once: as running totals, or by a loop."""
        return self._has_running_totals or self.follows_by_loop

    @property
    def _has_running_totals(self) -> bool:
        """Whether all its summaries are cumulative totals of the log's own values."""
        return all(state_type(summary).observed for summary in self.plan.summaries)

    @cached_property
    def follows_by_loop(self) -> bool:
        """Running totals are quicker, but the loop rounds as a walk does wherever that decides anything."""
        if self._has_running_totals and self._totals_decide_as_walk:
            return False
        return can_follow(self.plan, self.setting)

    @cached_property
    def _totals_decide_as_walk(self) -> bool:
        return all(self.has_exact_totals(summary) for summary in self.plan.last_digits.deciding)

    @np.errstate(all="ignore")
    def has_exact_totals(self, summary: Summary) -> bool:
        """Whether the summary's running totals are those of a walk, to the last digit."""
        if summary.kind == "last":
            return True
        if summary.kind != "sum":
            return False
        rows = Rows(self.scene, slice(0, self.setting.n_rows))
        for feed in summary.feeds:
            terms = np.nan_to_num(rows.value(feed.values[0]))
            are_whole = (np.floor(terms) == terms).all()
            if not are_whole or np.abs(terms).max() * rows.count >= _EXACT_SUM:
                return False
        return True

    @property
    def may_differ_from_walk(self) -> bool:
        """Whether `parameters` could differ from a walk's, as a total's last digit decides a tie."""
        return self._has_running_totals and not (self._totals_decide_as_walk or self.follows_by_loop)

    @np.errstate(all="ignore")
    def parameters(self, rows: np.ndarray) -> np.ndarray:
        """The law of the trace's one rule at these rows, which are in order, as in `RowLaws.parameters`."""
        law = law_of(self.plan.rules[0])
        asked, places = np.unique(law.deciding_rows(rows, self.scene), return_inverse=True)
        if law.variable.is_restricted_quota:
            return self._shares(asked)[:, places]

        by_chunk = (self._stacked_parameters(law, chunk) for chunk in self._chunks_of(asked))
        parameters = np.concatenate(list(by_chunk), axis=1).take(places, axis=1)
        if not law.size:
            return parameters
        are_valid = parameters.min(axis=0) >= 0
        return np.where(are_valid, parameters / parameters.sum(axis=0), np.nan)

    def row_laws(self) -> Iterator[Distribution]:
        """The law of the trace's one rule on each chunk of rows. Iterate under `np.errstate(all="ignore")`.

        If its steps are short, a chunk spans many. A walk takes over where parameters are invalid, to say so.
        """
        law = law_of(self.plan.rules[0])
        n_rows = self.setting.n_rows
        has_short_steps = n_rows < _ROWS_IN_A_LONG_STEP * self.setting.schedule.n_steps
        can_skip_walk = self.needs_no_walk and not (law.noisy or law.joint or self.may_differ_from_walk)
        if has_short_steps and can_skip_walk:
            # Each run reads the whole log, so a longer log must not have more runs.
            n_numbers = max(_NUMBERS_WITHOUT_WALK, n_rows)
            rows_at_once = 1 + n_numbers // max(1, *(node.width for node in self.plan.nodes))
            while self.first_row < n_rows:
                rows = np.arange(self.first_row, min(self.first_row + rows_at_once, n_rows))
                parameters = self.parameters(rows)
                values = [parameters] if law.size else list(parameters)
                if not law.valid(values).all():
                    break
                for first in range(0, len(rows), self.chunk_rows):
                    chunk = [value[..., first : first + self.chunk_rows, :] for value in values]
                    index = slice(self.first_row, self.first_row + chunk[0].shape[-2])
                    yield law.distribution(index, chunk)
                    self.first_row = index.stop
        for _, distribution in self.conditionals():
            yield distribution

    def _chunks_of(self, rows: np.ndarray) -> Iterator[Rows]:
        """Just these rows, each seeing its own history. Evaluate each chunk before asking for the next."""
        if self.needs_no_walk:
            followed = followed_summaries(self.plan, self.setting, rows) if self.follows_by_loop else {}
            yield _ObservedRows(self.setting, rows, self.scene.copies, self.scene.rng, followed)
            return
        for chunk in self:
            first, stop = rows.searchsorted([chunk.index.start, chunk.index.stop])
            if first < stop:
                yield Rows(self.scene, rows[first:stop])

    def _stacked_parameters(self, law: Law, rows: Rows) -> np.ndarray:
        """The law's weights or parameters, with the whole shape (levels or parameters, rows, copies)."""
        stacked = law.stacked([rows.value(node) for node in law.parameters])
        return np.broadcast_to(stacked, (len(stacked), rows.count, self.scene.copies)).copy()

    def _shares(self, rows: np.ndarray) -> np.ndarray:
        """The levels' shares in these rows' strata, which join one row's history to another's covariates."""
        self.relevant = False
        shares = np.empty((self.plan.rules[0].size, len(rows), self.scene.copies))
        for _, batch in self.conditionals():
            first, stop = rows.searchsorted([batch.index.start, batch.index.stop])
            # If the batch's rows all have the same shares, its values hold just one row.
            places = (rows[first:stop] - batch.index.start) % batch.values[0].shape[1]
            shares[:, first:stop] = batch.probabilities[:, places]
        return shares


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
        plan = assignment_plan(graph, [rule]).without_noise()
        setting = make_setting(plan, log)
        rng = stream(0, "trace")
        noises = {node.noise for node in plan.nodes} - {Noise.NONE}
        n_draws = _NOISE_DRAWS if noises else 1

        rows = _sample_of_rows(plan, log.n_rows, n_draws * max(rule.size, 2), rng)
        steps = setting.schedule.steps.searchsorted(rows, side="right") - 1
        parameters = Trace(plan, setting, n_draws, rng).parameters(rows)
        return cls(law_of(rule), rows, steps, parameters, shares_noise=Noise.PER_STEP in noises)


def _sample_of_rows(plan: Plan, n_rows: int, numbers_per_row: int, rng: np.random.Generator) -> np.ndarray:
    """All rows if they are few enough, or else a simple random sample, in order."""
    count = min(_MOST_ROWS, _MOST_NUMBERS // numbers_per_row)
    if not any(node.reads_past for node in plan.roots):
        count = min(count, max(_ROWS_WITHOUT_HISTORY, n_rows // _ONE_ROW_IN))
    count = max(count, 1)
    if n_rows <= count:
        return np.arange(n_rows)
    return np.sort(rng.choice(n_rows, count, replace=False))


class _ObservedRows(Rows):
    """Rows that each see their own history. What a step's rows share is computed once for the step."""

    def __init__(
        self,
        setting: Setting,
        rows: np.ndarray,
        n_draws: int,
        rng: np.random.Generator | None,
        followed: Columns,
    ) -> None:
        """`followed` has the values at these rows of the summaries that aren't found from running totals."""
        super().__init__(Scene(setting.columns, n_draws, rng), rows)
        self._followed = followed
        self._setting = setting
        steps = setting.schedule.steps.searchsorted(rows, side="right")
        begins_step = steps != np.append(-1, steps[:-1])
        self._step_of_row = begins_step.cumsum() - 1
        self._one_per_step: _ObservedRows | None = None
        if not begins_step.all():
            by_step = {node: values[..., begins_step, :] for node, values in followed.items()}
            self._one_per_step = _ObservedRows(setting, rows[begins_step], n_draws, rng, by_step)

    def _compute(self, node: Node) -> np.ndarray:
        if node in self._followed:
            return self._followed[node]
        if self._one_per_step is not None and not node.by_row:
            by_step = self._one_per_step.value(node)
            if by_step.shape[-2] == 1:
                return by_step
            return by_step.take(self._step_of_row, axis=-2)
        if node.op == "past":
            return self._running_totals(node)
        return super()._compute(node)

    def _running_totals(self, node: Node) -> np.ndarray:
        """A summary's value at each of these rows."""
        summary = node.value
        groups = self.value(node.args[0])[:, 0] if node.args else None
        totals = STATES[summary.kind].observed(VisibleValues(self._setting, summary, self.index, groups))
        return totals.T[..., None] if node.width else totals

    def _rows_of_noise(self, node: Node) -> int:
        """Noise that a step's rows share is drawn on one row of each step, so each needs its own draw."""
        return self.count
