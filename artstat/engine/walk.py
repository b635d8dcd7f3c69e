"""Going through a log step by step, and giving each stage of a plan its distribution there."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from artstat.compiler.nodes import Summary
from artstat.compiler.plan import Plan, Stage
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.laws.base import Relevant, law_of
from artstat.engine.laws.categorical import Levels
from artstat.engine.laws.distribution import Distribution
from artstat.engine.setting import Setting
from artstat.engine.summaries.history import History

WORKING_NUMBERS = 2**18
"""How many numbers one intermediate array holds, so that memory doesn't grow with copies × rows."""


def most_copies_at_once(plan: Plan) -> int:
    """Fewer when there are very many levels to integrate or draw, so that a block ends, and shows, soon."""
    costly = [node.width for node in plan.nodes if node.op in ("prob_best", "Beta")]
    return int(np.clip(2**16 // max([1, *costly]), 1, 1024))


class Walk:
    """From the first row, or from the history `start` that a `Trace` gave, which it then moves on."""

    def __init__(
        self,
        plan: Plan,
        setting: Setting,
        copies: int = 1,
        rng: np.random.Generator | None = None,
        start: History | None = None,
    ) -> None:
        self.plan, self.setting, spans = plan, setting, setting.schedule.spans
        self.history = History(plan.summaries) if start is None else start
        self.first_row = max(self.history.row, 0)
        columns = dict(setting.columns)
        self.scene = Scene(columns, copies, rng, self.history, setting.order, spans, setting.numbers)
        self.before_step: Callable[[int], None] = lambda first_row: None
        self.relevant: Relevant = True
        sizes = [stage.size for stage in plan.stages if stage.evidence]
        widths = [
            node.width * len(node.args) if node.op.startswith("ridge") else node.width for node in plan.nodes
        ]
        self.chunk_rows = max(1, WORKING_NUMBERS // (copies * max(1, *sizes, *widths)))

    def __iter__(self) -> Iterator[Rows]:
        """Chunks of rows that see the same history. Fill in each before asking for the next."""
        schedule, start = self.setting.schedule, self.first_row
        for stop in map(int, schedule.steps[schedule.steps.searchsorted(start, "right") :]):
            self.before_step(start)
            self._reveal(start)
            yield from self._chunks(start, stop)
            start = stop

    def _chunks(self, start: int, stop: int) -> Iterator[Rows]:
        for first in range(start, stop, self.chunk_rows):
            yield Rows(self.scene, slice(first, min(first + self.chunk_rows, stop)))

    def _reveal(self, row: int) -> None:
        history, steps, stops = self.history, self.setting.schedule.steps, [row]
        if history.records:  # no step can be skipped, since each row's record is of what that row saw
            stops[:0] = steps[steps.searchsorted(history.row, "right") : steps.searchsorted(row)].tolist()
        for stop in stops:
            for rows in self._chunks(max(history.row, 0), stop) if history.records else ():
                history.remember(rows)
            self.move_on(stop)

    def move_on(self, row: int) -> None:
        """Take in what this row sees, in the order of arrival, so that sums always round alike."""
        for outcomes, summaries in self.history.waiting.items():
            arrivals = self.setting.schedule.arrivals[outcomes]
            for index in arrivals.between(self.history.row, row, self.chunk_rows):
                self.add_to_history(summaries, Rows(self.scene, index))
        self.history.row = row
        self.scene.per_step.clear()

    def add_to_history(self, summaries: list[Summary], rows: Rows) -> None:
        self.history.add(summaries, rows)

    def conditionals(self, stages: Iterable[Stage] | None = None) -> Iterator[tuple[Stage, Distribution]]:
        """Iterate under `np.errstate(all="ignore")`."""
        for rows in self:
            for stage in self.plan.stages if stages is None else stages:
                if (found := self.conditional(stage, rows)) is not None:
                    yield stage, found

    def conditional(self, stage: Stage, rows: Rows) -> Distribution | None:
        """The law of what the stage draws, given what it holds fixed."""
        law, alike = law_of(stage.rules[0]), self.plan.alike
        joined = stage.drawn and stage.evidence
        found = self._by_bayes(stage, rows) if joined else law.given(rows, self.relevant)
        if found is None or not (stage.evidence or alike):
            return found
        if stage.drawn:
            return found.among(alike, self.setting.columns[law.column][found.index] if alike else None)
        found.evidence = found.log_probability(self.scene.columns[law.column][found.index])
        return found

    def weigh(self, log_weights: np.ndarray, found: Distribution) -> None:
        """Add these rows' part to each copy's weight. Later faults of a copy of weight 0 don't matter."""
        if self.plan.weighted and found.evidence is not None:
            shape = len(found.evidence), len(log_weights)
            log_weights += np.broadcast_to(found.evidence, shape).sum(axis=0)
            self.relevant = log_weights > -np.inf

    def _by_bayes(self, stage: Stage, rows: Rows) -> Levels:
        drawing_order = list(self.plan.graph.rules)
        laws = sorted(map(law_of, stage.rules), key=lambda law: drawing_order.index(law.name))

        def log_joint(code: int) -> np.ndarray:
            supposed = rows.supposing({rule.column: int(part) for rule, part in stage.split(code)})
            total = np.zeros((1, 1))
            for law in laws:
                found = law.given(supposed, (total > -np.inf) & self.relevant)
                assert found is not None
                total = total + found.log_probability(supposed.value(law.column))
            return total

        logs = np.stack(np.broadcast_arrays(*map(log_joint, range(stage.size))))
        scale = np.nan_to_num(logs.max(axis=0), neginf=0.0)
        joint = Levels(rows.index, [np.exp(logs - scale)])
        joint.scale = scale
        return joint
