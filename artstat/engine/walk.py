"""Going through a log step by step, and giving each stage of a plan its distribution there."""

import itertools
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from artstat.compiler.nodes import Summary
from artstat.compiler.plan import Plan, Stage
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.laws.base import Law, Relevant, law_of
from artstat.engine.laws.categorical import Levels
from artstat.engine.laws.distribution import Distribution
from artstat.engine.setting import Setting
from artstat.engine.summaries.history import History

WORKING_NUMBERS = 2**18
"""How many numbers one intermediate array holds, so that memory doesn't grow with copies × rows."""
LARGEST_BLOCK = 1024
"""The most copies in a block. Each block has its own random stream, so seeded results depend on this."""
_MOST_COSTLY_LEVELS = 2**16
"""The most copies × levels that a block integrates, or draws from a Beta, for one row."""
_MOST_OBJECTS = 32
"""The most copies in a block that runs a learner. A library's object may take megabytes."""


def most_copies_at_once(plan: Plan) -> int:
    """The most copies in a block. With very many costly levels it is fewer, so that progress shows soon."""
    if plan.runs_learner:
        return _MOST_OBJECTS
    widths = [node.width for node in plan.nodes if node.op in ("prob_best", "Beta")]
    widest = max([1, *widths])
    return int(np.clip(_MOST_COSTLY_LEVELS // widest, 1, LARGEST_BLOCK))


def _numbers_per_row(plan: Plan) -> int:
    """The most numbers that any intermediate array holds for one row of one copy."""
    sizes = [stage.size for stage in plan.stages if stage.evidence]
    for node in plan.nodes:
        if node.op.startswith("ridge"):  # each level has a row of the model matrix
            sizes.append(node.width * len(node.args))
        else:
            sizes.append(node.width)
    return max([1, *sizes])


class Walk:
    """One pass through a log's steps, for many copies at once."""

    def __init__(
        self,
        plan: Plan,
        setting: Setting,
        copies: int = 1,
        rng: np.random.Generator | None = None,
        start: History | None = None,
    ) -> None:
        """It begins at the first row, or at the history `start` from a `Trace`, which it then moves on."""
        self.plan = plan
        self.setting = setting
        self.history = History(plan.summaries) if start is None else start
        self.first_row = max(self.history.row, 0)
        self.scene = Scene(
            columns=dict(setting.columns),
            copies=copies,
            rng=rng,
            history=self.history,
            order=setting.order,
            spans=setting.schedule.spans,
            numbers=setting.numbers,
        )
        self.before_step: Callable[[int], None] | None = None
        """It is called with each step's first row, before the history takes in what that row sees."""
        self.relevant: Relevant = True
        self.chunk_rows = max(1, WORKING_NUMBERS // (copies * _numbers_per_row(plan)))
        if plan.runs_learner:  # it chooses for a whole batch, whose other variables must then be drawn
            self.chunk_rows = setting.n_rows

    def __iter__(self) -> Iterator[Rows]:
        """Chunks of rows that see the same history. Fill in each before asking for the next."""
        start = self.first_row
        n_rows = self.setting.schedule.steps[-1]
        while start < n_rows:
            if self.before_step is not None:
                self.before_step(start)
            self._advance_to(start)
            stop = self.setting.schedule.end_of_step(start)
            yield from self._chunks(start, stop)
            start = stop

    def _chunks(self, start: int, stop: int) -> Iterator[Rows]:
        for first in range(start, stop, self.chunk_rows):
            yield Rows(self.scene, slice(first, min(first + self.chunk_rows, stop)))

    def _advance_to(self, row: int) -> None:
        """Bring the history up to what this row sees, recording on the way what earlier rows saw."""
        history = self.history
        if not history.records:
            self.move_on(row)
            return
        # No step can be skipped, since each row's record is of what that row saw.
        steps = self.setting.schedule.steps
        between = steps[steps.searchsorted(history.row, "right") : steps.searchsorted(row)]
        for stop in [*between.tolist(), row]:
            for rows in self._chunks(max(history.row, 0), stop):
                history.remember(rows)
            self.move_on(stop)

    def move_on(self, row: int) -> None:
        """Take in what this row sees, in the order of arrival, so that sums always round alike."""
        for outcomes, summaries in self.history.waiting.items():
            arrivals = self.setting.schedule.arrivals[outcomes]
            stops = [row]
            if any(self._skips_no_step(summary) for summary in summaries):
                stops = arrivals.moments(self.history.row, row)
            for after, stop in itertools.pairwise([self.history.row, *stops]):
                for index in arrivals.between(after, stop, self.chunk_rows):
                    self.add_to_history(summaries, Rows(self.scene, index))
        self.history.row = row
        self.scene.per_step.clear()

    def _skips_no_step(self, summary: Summary) -> bool:
        """Whether taking in several steps at once would round otherwise, where that can decide something."""
        if summary.window or (summary.discount == 1 and summary.kind not in ("ridge", "squares")):
            return False
        return summary in self.plan.last_digits.deciding

    def add_to_history(self, summaries: list[Summary], rows: Rows) -> None:
        """Enter rows that have become visible into these summaries."""
        self.history.add(summaries, rows)

    def conditionals(self, stages: Iterable[Stage] | None = None) -> Iterator[tuple[Stage, Distribution]]:
        """Each stage's distribution on each chunk of rows. Iterate under `np.errstate(all="ignore")`."""
        if stages is None:
            stages = self.plan.stages
        for rows in self:
            for stage in stages:
                distribution = self.conditional(stage, rows)
                if distribution is not None:
                    yield stage, distribution

    def conditional(self, stage: Stage, rows: Rows) -> Distribution | None:
        """The law of what the stage draws, given what it holds fixed.

        It is None if these rows were drawn together with earlier ones.
        """
        law = law_of(stage.rules[0])
        distribution: Distribution | None
        if stage.drawn and stage.evidence:
            distribution = self._by_bayes(stage, rows)
        else:
            distribution = law.given(rows, self.relevant)
        if distribution is None:
            return None

        alike = self.plan.alike
        if not stage.drawn:  # the stage only weights the copies
            observed = self.scene.columns[law.column][distribution.index]
            distribution.evidence = distribution.log_probability(observed)
            return distribution
        if alike:
            return distribution.among(alike, self.setting.columns[law.column][distribution.index])
        if stage.evidence:  # this normalises Bayes' rule, and keeps the constant as the evidence
            return distribution.among(None, None)
        return distribution

    def weigh(self, log_weights: np.ndarray, distribution: Distribution) -> None:
        """Add these rows' part to each copy's weight. Later faults of a copy of weight 0 don't matter."""
        evidence = distribution.evidence
        if self.plan.weighted and evidence is not None:
            log_weights += np.broadcast_to(evidence, (len(evidence), len(log_weights))).sum(axis=0)
            self.relevant = log_weights > -np.inf

    def _by_bayes(self, stage: Stage, rows: Rows) -> Levels:
        """The joint probability of the evidence and each combination of the drawn variables' levels."""
        drawing_order = list(self.plan.graph.rules)
        laws = sorted(map(law_of, stage.rules), key=lambda law: drawing_order.index(law.name))
        by_code = (self._log_joint(stage, laws, rows, code) for code in range(stage.size))
        log_joint = np.stack(np.broadcast_arrays(*by_code))

        # The largest is scaled to 1, so that they can't all underflow.
        scale = np.nan_to_num(log_joint.max(axis=0), neginf=0.0)
        joint = Levels(rows.index, [np.exp(log_joint - scale)])
        joint.scale = scale
        return joint

    def _log_joint(self, stage: Stage, laws: list[Law], rows: Rows, code: int) -> np.ndarray:
        """The log probability of the evidence and of the one combination of levels that has this code."""
        supposed = rows.supposing({rule.column: int(level) for rule, level in stage.split(code)})
        total = np.zeros((1, 1))
        for law in laws:
            is_possible = total > -np.inf
            distribution = law.given(supposed, is_possible & self.relevant)
            assert distribution is not None
            total = total + distribution.log_probability(supposed.value(law.column))
        return total
