"""The policy objects of one walk: one for each copy, each with a seed of its own."""

import numpy as np
import pandas as pd

from artstat.compiler.nodes import Feed, Node, Summary
from artstat.compiler.values import Axis
from artstat.data.codes import level_values
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.learners.calls import FRESH_OBJECTS, PolicyObject, Transcript, Turn
from artstat.engine.learners.running import LearnerCall
from artstat.engine.summaries.base import SummaryState
from artstat.errors import DesignError

_SEEDS = 2**63  # every nonnegative int64


class PolicyObjects(SummaryState, kind="learner"):
    """It asks every object once for each batch, and gives the answers out as the walk reaches their rows."""

    def __init__(self, summary: Summary) -> None:
        super().__init__(summary)
        self._objects: list[PolicyObject] = []
        self._waiting: list[list[np.ndarray]] = []  # runs of rows that no object has been shown yet
        self._batch = slice(0, 0)
        self._weights = np.empty(0)
        self.transcript: Transcript
        """The first copy's, once it has been asked."""
        self.chose_levels = False
        """Whether any object has answered with levels, and not with weights."""

    def add(self, feed: Feed, rows: Rows, times: np.ndarray | None) -> None:
        self._waiting.append([rows.value(node) for node in feed.values])

    def value(self, node: Node, operands: list[np.ndarray], rows: Rows) -> np.ndarray:
        if rows.scene.rng is None:  # the objects' draws are unknown
            return np.full((1, 1), np.nan)
        if rows.index.start >= self._batch.stop:
            self._ask(node, rows)
        first = rows.index.start - self._batch.start
        return self._weights[:, first : first + rows.count]

    def _ask(self, node: Node, rows: Rows) -> None:
        """Have every object choose for the batch that begins with these rows."""
        call: LearnerCall = node.value
        scene = rows.scene
        if not self._objects:
            self._make_objects(call, scene)
        batch_ends = scene.columns[node.args[0]][:, 0]
        planned_end = int(batch_ends[rows.index.start])
        self._batch = slice(rows.index.start, min(planned_end, len(batch_ends)))
        place = self._place()
        if call.reads_assignments and rows.index.stop < self._batch.stop:
            raise DesignError(
                f"The learner {call.learner.name} reads another assigned variable of its own rows, so that "
                f"must be drawn for the whole of {place} first. But an outcome arrives, or a look falls, "
                "inside it. Let those wait for the batch's end."
            )

        # An unfinished batch is asked about whole, unless that would need its later rows' columns.
        batch = Rows(scene, self._batch)
        numbers = batch.numbers() if call.learner.current else np.arange(self._batch.start, planned_end)
        current = {
            name: batch.value(arg) for name, arg in zip(call.learner.current, node.args[1:], strict=True)
        }
        asked = _frames(numbers, current, call.shown, scene.copies)
        arrived = self._arrived(call, scene.copies)
        turns = [Turn(place, *pair) for pair in zip(arrived, asked, strict=True)]
        answers = [policy.answer(turn) for policy, turn in zip(self._objects, turns, strict=True)]

        self.transcript.turns.append(turns[0].copy())
        self.transcript.answers.append(answers[0])
        self.chose_levels |= any(answer.ndim == 1 for answer in answers)
        self._weights = _as_weights(answers, node.width)
        if self._batch.stop == len(batch_ends):
            self._refuse_shared_state()

    def _make_objects(self, call: LearnerCall, scene: Scene) -> None:
        assert scene.rng is not None
        seeds = scene.rng.integers(_SEEDS, size=scene.copies).tolist()
        self._objects = [PolicyObject(call, seed) for seed in seeds]
        self.transcript = Transcript(call, seeds[0], turns=[], answers=[])
        if any(other.is_also(self._objects[0]) for other in self._objects[1:]):
            raise DesignError(
                f"The learner {call.learner.name} gave the same object twice, so the copies would share "
                f"their state. {FRESH_OBJECTS}"
            )

    def _place(self) -> str:
        batch = self._batch
        number = len(self.transcript.turns) + 1
        if batch.stop - batch.start == 1:
            return f"batch {number:,} (row {batch.stop:,})"
        return f"batch {number:,} (rows {batch.start + 1:,} to {batch.stop:,})"

    def _arrived(self, call: LearnerCall, n_copies: int) -> list[pd.DataFrame | None]:
        """For each copy, the rows that wait to be shown, in the order of assignment."""
        runs = self._waiting
        self._waiting = []
        if not runs:
            return [None] * n_copies
        all_numbers, *values = (np.concatenate(parts) for parts in zip(*runs, strict=True))
        numbers = all_numbers[:, 0].astype(int)
        in_order = numbers.argsort()
        columns = {name: column[in_order] for name, column in zip(call.shown, values, strict=True)}
        frames = _frames(numbers[in_order], columns, call.shown, n_copies)

        outcomes = list(call.summary.outcomes)
        if not any(np.isnan(columns[name]).any() for name in outcomes):
            return list(frames)
        answered = [frame.dropna(how="all", subset=outcomes) for frame in frames]
        return [frame if len(frame) else None for frame in answered]

    def _refuse_shared_state(self) -> None:
        """An object that keeps to itself and to its seed answers alone as it did among the others."""
        turn = self.transcript.first_difference()
        if turn is not None:
            raise DesignError(
                f"Two objects of the learner {self.transcript.call.learner.name} had the same seed and saw "
                f"the same rows, yet answered differently at {turn.place}. So they share state, such as a "
                "class attribute, a global generator or a model that was built outside make. Or they draw "
                f"from a generator that isn't seeded from rng. {FRESH_OBJECTS}"
            )


def _frames(
    numbers: np.ndarray, columns: dict[str, np.ndarray], levels: dict[str, Axis | None], n_copies: int
) -> list[pd.DataFrame]:
    """A frame for each copy, from columns of the shape (rows or 1, copies or 1) with levels as their codes.

    They are cut from one long frame, which is several times as quick as building each.
    """
    n_rows = len(numbers)
    cells = {}
    for name, column in columns.items():
        own_levels = levels[name]
        if own_levels is not None:
            column = level_values(own_levels)[column]
        cells[name] = np.broadcast_to(column, (n_rows, n_copies)).T.ravel()
    all_copies = pd.DataFrame(cells, index=np.tile(numbers, n_copies)).infer_objects()
    return [all_copies.iloc[copy * n_rows : (copy + 1) * n_rows] for copy in range(n_copies)]


def _as_weights(answers: list[np.ndarray], n_levels: int) -> np.ndarray:
    """(levels, rows, copies), from each copy's codes or probabilities."""
    weights = np.zeros((len(answers), len(answers[0]), n_levels))
    rows = np.arange(len(answers[0]))
    for copy, answer in enumerate(answers):
        if answer.ndim == 1:
            weights[copy, rows, answer] = 1
        else:
            weights[copy] = answer
    return weights.T
