"""What the samplers, the audit, a live experiment and the testing tools may ask of a law."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, NoReturn, cast

import numpy as np

from artstat.compiler.lowering import Context, Lowering
from artstat.compiler.nodes import Node, Noise, ordered
from artstat.compiler.rules import LAWS, Rule
from artstat.data.codes import decoded
from artstat.data.log import Log
from artstat.data.restrictions import first_rows, group_name
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.laws.clusters import ByCluster
from artstat.engine.laws.distribution import Distribution
from artstat.engine.laws.redraws import Redraw, RedrawnRows, counted_rows
from artstat.engine.miscoding import miscoded
from artstat.errors import DesignError
from artstat.language.variables import Variable
from artstat.native.draws import Generators
from artstat.native.values import Value

Relevant = np.ndarray | bool
"""Where invalid parameters are an error. Elsewhere the row has probability zero already."""

MOST_SHOWN = 12
"""The most levels or values that a message lists."""


class UndefinedDraw(DesignError):
    """The design gives no distribution for some row."""


class Law(Rule):
    """How one kind of variable is drawn. The defaults suit rows that are drawn singly.

    `class Name(Law, of=SomeDeclaration)` registers one.
    """

    needs: ClassVar[str]
    """`holds`, in words."""
    harmless: ClassVar[tuple[float, ...]] = (1.0, 1.0)
    """Parameters that stand in for invalid ones where these don't matter."""
    compiles: ClassVar[bool] = False
    """Whether it can `emit`."""

    def __init_subclass__(cls, of: Callable[..., Any] | None = None) -> None:
        if of is not None:
            LAWS[of.__name__] = cls

    # Its parameters

    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        nodes = []
        for key, expression in variable.parameters.items():
            nodes.append(lowering.single(expression, Context(), f"{key} of {variable.name!r}"))
        if all(node.op == "constant" for node in nodes):
            cls._check_constants(variable, [node.value for node in nodes])
        return tuple(nodes)

    @classmethod
    def _check_constants(cls, variable: Variable, values: list[np.ndarray]) -> None:
        with np.errstate(all="ignore"):
            are_valid = cls.holds(*values).all()
        if not are_valid:
            shown = [value.item() for value in values]
            raise DesignError(f"{variable.name!r} needs {cls.needs}; got {shown}.")

    def valid(self, values: list[np.ndarray]) -> np.ndarray:
        """Where the parameters are valid: (rows, copies)."""
        return type(self).holds(*values)

    def fault(self, found: list[np.ndarray], place: str) -> str:
        """The message for one row's invalid parameters."""
        shown = [float(value) for value in found]
        return f"{self.name!r} needs {self.needs}, but {place} has {shown}."

    def checked(self, rows: Rows, relevant: Relevant = True) -> list[np.ndarray]:
        """The parameters at these rows. They are NaN only where they depend on noise that isn't drawn."""
        values = [rows.value(node) for node in self.parameters]
        is_valid = self.valid(values)
        if is_valid.all():
            return values
        if rows.scene.rng is None and self.noisy:
            is_unknown = np.isnan(self.stacked(values).sum(axis=0))
            is_valid = is_valid | is_unknown
        is_error = ~is_valid & relevant
        if is_error.any():
            self._refuse(rows, values, is_error)
        pairs = zip(values, self.harmless, strict=False)
        return [np.where(is_valid, value, stand_in) for value, stand_in in pairs]

    def _refuse(self, rows: Rows, values: list[np.ndarray], is_error: np.ndarray) -> NoReturn:
        scene = rows.scene
        of_coding = miscoded(self, scene.columns, scene.describe)
        if of_coding:
            raise UndefinedDraw(of_coding)

        row, copy = np.argwhere(is_error)[0]
        found = [_at(value, row, copy) for value in values]
        position = rows.index.start + row if isinstance(rows.index, slice) else rows.index[row]
        place = f"at {scene.describe(position)}"
        if any(value.shape[-1] > 1 for value in values):
            place += " of a copy"
        for node in ordered(self.parameters):
            if node.op == "open":
                self._refuse_unless_open(_at(rows.value(node.args[0]), row, copy), place)
        raise UndefinedDraw(self.fault(found, place))

    def _refuse_unless_open(self, conditions: np.ndarray, place: str) -> None:
        """Refuse a row whose conditions in `among=` leave no level to draw."""
        if np.isnan(conditions).any():
            raise UndefinedDraw(
                f"A condition in among= of {self.name!r} is missing {place}, so it isn't known which levels "
                "were open. Look for a missing covariate, or a division by a count of 0."
            )
        if not conditions.any():
            raise UndefinedDraw(
                f"Every level of {self.name!r} is closed {place}. Change among= so that one is always open."
            )

    def stacked(self, values: list[np.ndarray]) -> np.ndarray:
        """The weights, or the parameters, as one array: (levels or parameters, rows, copies)."""
        if self.size:
            return values[0]
        return np.stack(np.broadcast_arrays(*values))

    # Its distribution

    def distribution(self, index: slice, values: list[np.ndarray]) -> Distribution:
        """The law of independent rows that have these parameters."""
        raise NotImplementedError

    def given(self, rows: Rows, relevant: Relevant = True) -> Distribution | None:
        """The law of these rows, given what they see. None if they were drawn together with earlier ones."""
        if self.firsts is None:
            return self.distribution(rows.index, self.checked(rows, relevant))
        return self._by_cluster(rows, relevant)

    def _by_cluster(self, rows: Rows, relevant: Relevant) -> ByCluster:
        firsts = self.first_rows(rows.scene, rows.index)
        is_first = firsts == np.arange(rows.index.start, rows.index.stop)
        if is_first.any():
            values = self.checked(rows, is_first[:, None] & relevant)
            at_firsts = [value if value.shape[-2] == 1 else value[..., is_first, :] for value in values]
            drawn = self.distribution(slice(0, int(is_first.sum())), at_firsts)
        else:
            shape = (self.size, 1, 1) if self.size else (1, 1)
            values = [np.full(shape, stand_in) for stand_in in self.harmless[: len(self.parameters)]]
            drawn = None
        return ByCluster(rows.index, values, drawn, firsts, rows.scene.columns[self.column])

    @property
    def countable(self) -> bool:
        """Whether alike rows can be drawn as `Distribution.counts`."""
        return False

    # Which rows belong together

    def first_rows(self, scene: Scene, index: Any) -> np.ndarray:
        """Where the scene has the first row of each of these rows' clusters. With none, that is the row."""
        if self.firsts is None:
            return np.arange(index.start, index.stop) if isinstance(index, slice) else index
        row_numbers = scene.columns[self.firsts][index, 0]
        if scene.numbers is None:
            return row_numbers
        return scene.numbers.searchsorted(row_numbers)

    def deciding_rows(self, rows: np.ndarray, scene: Scene) -> np.ndarray:
        """For each of these rows, the row whose parameters it is drawn with."""
        return self.first_rows(scene, rows)

    def exchangeable_sets(self, scene: Scene, n_rows: int) -> np.ndarray:
        """A number for each row. Rows with different numbers are not interchangeable, whatever they read."""
        return np.zeros(n_rows, dtype=np.intp)

    @property
    def shuffles(self) -> bool:
        """Whether the rows of one such set are interchangeable, if they read the same."""
        return self.firsts is None

    # In a compiled loop

    def prepare(self, values: list[Any]) -> tuple[Any, Any]:
        """Write whether the parameters are valid, and what `emit` needs of them."""
        return self.valid(values), values

    def emit(self, generators: Generators, prepared: Any) -> Value:
        """Write the instructions that draw one row."""
        raise NotImplementedError

    # Checking a log

    def impossible(self, log: Log, row: int) -> str:
        """Why the row can't have the value that it has."""
        first = int(first_rows(log, self.variable.cluster)[row])
        if first == row:
            return self._never_drawn(log, row)
        earlier = self._in_words(log, first)
        cluster = group_name(log, self.variable.cluster, row)
        return f"the cluster {cluster} is assigned as a whole, and {log.where(first)} has {earlier}"

    def _in_words(self, log: Log, row: int) -> str:
        """The value of a row that differs from the one in question."""
        columns = decoded(self.variable, log.assigned(self.name)[[row]])
        (value,) = columns[self.name].tolist()
        return f"{self.name} = {value!r}"

    def with_margins(self, chances: np.ndarray, codes: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """These chances (levels, rows) and codes; and if a draw fills several columns, those of each."""
        return [(chances, codes)]

    def _never_drawn(self, log: Log, row: int) -> str:
        """The same, for a row that had a draw of its own."""
        return "the design gives that probability zero there"

    def redraws(
        self, found: Iterable[Distribution], observed: np.ndarray, how: Redraw
    ) -> Iterator[RedrawnRows]:
        """The audit's fresh draws from each step's law. Steps are joined into blocks, however short."""
        # Under noise each redraw has its own parameters, so a row takes so many times the memory.
        cost_of_row = (self.size or len(self.parameters)) if self.noisy else 1
        waiting: list[Distribution] = []
        for step in found:
            firsts = how.cells_in(step)
            if firsts is None:
                waiting.append(step)
                n_waiting = step.index.stop - waiting[0].index.start
                if n_waiting * cost_of_row < how.rows:
                    continue
            if waiting:
                yield self._redrawn_together(waiting, observed, how)
                waiting = []
            if firsts is not None:
                yield counted_rows(step, firsts, observed, how)
        if waiting:
            yield self._redrawn_together(waiting, observed, how)

    def _redrawn_together(self, steps: list[Distribution], observed: np.ndarray, how: Redraw) -> RedrawnRows:
        n_copies = how.copies if self.noisy else 1
        by_step = []
        for step in steps:
            stacked = self.stacked(step.values)
            by_step.append(np.broadcast_to(stacked, (len(stacked), step.size, n_copies)))
        rows = slice(steps[0].index.start, steps[-1].index.stop)
        joined = np.empty((len(by_step[0]), rows.stop - rows.start, n_copies))
        np.concatenate(by_step, axis=1, out=joined)  # so that each level's rows lie together
        return self._redrawn(rows.start, joined, observed[rows], how)

    def _redrawn(self, start: int, stacked: np.ndarray, observed: np.ndarray, how: Redraw) -> RedrawnRows:
        """One block of those draws, from its `stacked` parameters."""
        raise NotImplementedError

    def as_levels(self, log: Log, rows: np.ndarray, stacked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the quick check of fit: a code for every row, and these rows' chances of each code."""
        return log.assigned(self.name), stacked

    # In a live experiment

    def assign(self, rows: Rows, batch_size: int, kept: Any) -> tuple[np.ndarray, Any]:
        """Fill in new rows, and return their propensities, which are NaN where noise hides them.

        It also returns what is to be `kept` until the batch's next rows come, if anything.
        """
        scene = rows.scene
        assert scene.rng is not None
        law = self.distribution(rows.index, self.checked(rows))
        scene.columns[self.column][:] = law.sample(1, scene.rng)
        if any(node.noise == Noise.PER_ROW for node in self.parameters):
            # A propensity is not conditional on a row's own noise.
            noise_unknown = Rows(replace(scene, rng=None), rows.index)
            law = self.distribution(rows.index, self.checked(noise_unknown))
        logs = law.log_probability(rows.value(self.column))
        return np.exp(logs[:, 0]), None


def _at(value: np.ndarray, row: int, copy: int) -> np.ndarray:
    """A value at one row of one copy, though it may not vary along either axis."""
    return value[..., row % value.shape[-2], copy % value.shape[-1]]


def law_of(rule: Rule) -> Law:
    """The same object, with the type that the engine knows it by."""
    return cast(Law, rule)
