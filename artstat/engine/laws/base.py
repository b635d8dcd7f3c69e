"""What the samplers, the audit, a live experiment and the testing tools may ask of a law."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, NoReturn, cast

import numpy as np

from artstat.compiler.lowering import Context, Lowering
from artstat.compiler.nodes import Node, Noise
from artstat.compiler.rules import LAWS, Rule
from artstat.data.log import Log, decoded
from artstat.data.restrictions import first_rows, group_name
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.laws.clusters import ByCluster
from artstat.engine.laws.distribution import Distribution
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


class Redraw(NamedTuple):
    copies: int
    rng: np.random.Generator
    rows: int
    """About how many go in one `Block`."""


@dataclass(frozen=True)
class Block:
    """Consecutive rows of a log, each with fresh draws from its law that never enter the history."""

    start: int
    chances: np.ndarray
    """(rows, levels), averaged over any unlogged noise."""
    codes: np.ndarray
    """(rows, 1 + redraws). The first column is what was observed."""
    propensity: np.ndarray
    """(rows, 2): the probability or density of the observed value, and its sd over unlogged noise."""
    laws: np.ndarray | None = None
    """(levels, rows or 1, redraws): the chances that each redraw had. None without levels and noise."""

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + len(self.codes))


class Law(Rule):
    """`class Name(Law, of=SomeDeclaration)` registers one. The defaults suit rows that are drawn singly."""

    needs: ClassVar[str]
    """`holds`, in words."""
    harmless: ClassVar[tuple[float, ...]] = (1.0, 1.0)
    """Parameters that stand in for invalid ones where these don't matter."""
    compiles: ClassVar[bool] = False
    """Whether it can `emit`."""

    def __init_subclass__(cls, of: Callable[..., Any] | None = None) -> None:
        if of is not None:
            LAWS[of.__name__] = cls

    @classmethod
    def lowered(cls, lowering: Lowering, variable: Variable) -> tuple[Node, ...]:
        given = variable.parameters.items()
        nodes = tuple(lowering.single(expr, Context(), f"{key} of {variable.name!r}") for key, expr in given)
        with np.errstate(all="ignore"):
            if all(x.op == "constant" for x in nodes) and not cls.holds(*(x.value for x in nodes)).all():
                shown = [x.value.item() for x in nodes]
                raise DesignError(f"{variable.name!r} needs {cls.needs}; got {shown}.")
        return nodes

    def distribution(self, index: slice, values: list[np.ndarray]) -> Distribution:
        raise NotImplementedError

    def given(self, rows: Rows, relevant: Relevant = True) -> Distribution | None:
        """Given what these rows see. None if they were drawn together with earlier ones."""
        if self.firsts is None:
            return self.distribution(rows.index, self.checked(rows, relevant))
        firsts = self.first_rows(rows.scene, rows.index)
        is_first = firsts == np.arange(rows.index.start, rows.index.stop)
        if not is_first.any():
            shape = (self.size, 1, 1) if self.size else (1, 1)
            values = [np.full(shape, x) for x in self.harmless[: len(self.parameters)]]
            return ByCluster(rows.index, values, None, firsts, rows.scene.columns[self.column])
        values = self.checked(rows, is_first[:, None] & relevant)
        own = [x if x.shape[-2] == 1 else x[..., is_first, :] for x in values]
        drawn = self.distribution(slice(0, int(is_first.sum())), own)
        return ByCluster(rows.index, values, drawn, firsts, rows.scene.columns[self.column])

    def first_rows(self, scene: Scene, index: Any) -> np.ndarray:
        """Where the scene has the first row of each of these rows' clusters. With none, that is the row."""
        if self.firsts is None:
            return np.arange(index.start, index.stop) if isinstance(index, slice) else index
        numbers = scene.columns[self.firsts][index, 0]
        return numbers if scene.numbers is None else scene.numbers.searchsorted(numbers)

    def deciding_rows(self, rows: np.ndarray, scene: Scene) -> np.ndarray:
        """For each of these, the row whose parameters it is drawn with."""
        return self.first_rows(scene, rows)

    def exchangeable_sets(self, scene: Scene, n_rows: int) -> np.ndarray:
        """A number for each row. Rows with different numbers are not interchangeable, whatever they read."""
        return np.zeros(n_rows, dtype=np.intp)

    @property
    def shuffles(self) -> bool:
        """Whether the rows of one set are interchangeable, if they read the same."""
        return self.firsts is None

    def impossible(self, log: Log, row: int) -> str:
        """Why the row can't have the value that it has."""
        first = int(first_rows(log, self.variable.cluster)[row])
        if first == row:
            return self._never_drawn(log, row)
        ((column, values), *_) = decoded(self.variable, log.assigned(self.name)[[first]]).items()
        earlier = "another" if self.variable.paired else f"{column} = {values.tolist()[0]!r}"
        return (
            f"the cluster {group_name(log, self.variable.cluster, row)} is assigned as a whole, and "
            f"{log.where(first)} has {earlier}"
        )

    def _never_drawn(self, log: Log, row: int) -> str:
        return "the design gives that probability zero there"

    @property
    def countable(self) -> bool:
        """Whether alike rows can be drawn as `Distribution.counts`."""
        return False

    def prepare(self, values: list[Any]) -> tuple[Any, Any]:
        """In a compiled loop: whether the parameters are valid, and what `emit` needs of them."""
        return self.valid(values), values

    def emit(self, generators: Generators, prepared: Any) -> Value:
        """Write the instructions of a compiled loop that draw one row."""
        raise NotImplementedError

    def valid(self, values: list[np.ndarray]) -> np.ndarray:
        return type(self).holds(*values)

    def fault(self, found: list[np.ndarray], place: str) -> str:
        return f"{self.name!r} needs {self.needs}, but {place} has {[float(x) for x in found]}."

    def checked(self, rows: Rows, relevant: Relevant = True) -> list[np.ndarray]:
        """The parameters. They are NaN only where they depend on noise that isn't drawn."""
        values = [rows.value(node) for node in self.parameters]
        if (valid := self.valid(values)).all():
            return values
        if rows.scene.rng is None and self.noisy:
            valid = valid | np.isnan(self.stacked(values).sum(axis=0))
        if (wrong := ~valid & relevant).any():
            self._refuse(rows, values, wrong)
        return [np.where(valid, x, stand_in) for x, stand_in in zip(values, self.harmless, strict=False)]

    def _refuse(self, rows: Rows, values: list[np.ndarray], wrong: np.ndarray) -> NoReturn:
        row, copy = np.argwhere(wrong)[0]
        found = [value[..., row % value.shape[-2], copy % value.shape[-1]] for value in values]
        position = rows.index.start + row if isinstance(rows.index, slice) else rows.index[row]
        place = f"at {rows.scene.describe(position)}" + " of a copy" * any(x.shape[-1] > 1 for x in values)
        raise UndefinedDraw(
            miscoded(self, rows.scene.columns, rows.scene.describe) or self.fault(found, place)
        )

    def stacked(self, values: list[np.ndarray]) -> np.ndarray:
        """The weights, or the parameters, as one array: (levels or parameters, rows, copies)."""
        return values[0] if self.size else np.stack(np.broadcast_arrays(*values))

    def redraws(self, found: Iterable[Distribution], observed: np.ndarray, how: Redraw) -> Iterator[Block]:
        """Steps are joined into blocks, however short they are."""
        start, waiting, copies = 0, [], how.copies if self.noisy else 1
        for one in found:
            stacked, stop = self.stacked(one.values), one.index.stop
            waiting.append(np.broadcast_to(stacked, (len(stacked), one.size, copies)))
            if (stop - start) * (len(stacked) if self.noisy else 1) >= how.rows or stop == len(observed):
                yield self._block(start, np.concatenate(waiting, axis=1), observed[start:stop], how)
                start, waiting = stop, []

    def _block(self, start: int, stacked: np.ndarray, observed: np.ndarray, how: Redraw) -> Block:
        raise NotImplementedError

    def as_levels(self, log: Log, rows: np.ndarray, stacked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the quick check of fit: a code for every row, and these rows' chances of each code."""
        return log.assigned(self.name), stacked

    def assign(self, rows: Rows, batch_size: int, kept: Any) -> tuple[np.ndarray, Any]:
        """Fill in new rows of a live experiment. Gives their propensities, NaN where noise hides them.

        Also gives what is to be `kept` until the batch's next rows come, if anything.
        """
        scene, found = rows.scene, self.distribution(rows.index, self.checked(rows))
        assert scene.rng is not None
        scene.columns[self.column][:] = found.sample(1, scene.rng)
        if any(node.noise == Noise.PER_ROW for node in self.parameters):
            found = self.distribution(rows.index, self.checked(Rows(replace(scene, rng=None), rows.index)))
        return np.exp(found.log_probability(rows.value(self.column))[:, 0]), None


def mean_and_sd(values: np.ndarray) -> np.ndarray:
    return np.column_stack([values.mean(axis=1), values.std(axis=1)])


def law_of(rule: Rule) -> Law:
    """The same object, as the engine knows it."""
    return cast(Law, rule)
