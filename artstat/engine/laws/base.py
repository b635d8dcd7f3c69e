"""What the samplers, the audit, a live experiment and the testing tools may ask of a law."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, NoReturn, cast

import numpy as np

from artstat.compiler.lowering import Context, Lowering
from artstat.compiler.nodes import Node, Noise
from artstat.compiler.operations import take
from artstat.compiler.rules import LAWS, Rule
from artstat.data.log import Log
from artstat.engine.evaluate import Rows
from artstat.engine.miscoding import miscoded
from artstat.engine.schedule import Spans
from artstat.engine.source import Writer
from artstat.errors import DesignError
from artstat.language.variables import Variable

Relevant = np.ndarray | bool
"""Where invalid parameters are an error. Elsewhere the row has probability zero already."""
Branches = tuple[np.ndarray, np.ndarray, np.ndarray]
"""For each way to go on: the copy that it continues, its codes (rows, ways) and its log probability."""


class UndefinedDraw(DesignError):
    """The design gives no distribution for some row."""


class Distribution:
    """A law with its parameters' `values`, on the rows `index` of every copy. Arrays are (rows, copies)."""

    evidence: np.ndarray | None = None
    """The log probability of whatever it was conditioned on, which is these rows' part of a copy's weight."""

    def __init__(self, index: slice, values: list[np.ndarray]) -> None:
        self.index, self.values, self.size = index, values, index.stop - index.start

    def sample(self, copies: int, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError

    def log_probability(self, held: np.ndarray) -> np.ndarray:
        """NaN where unlogged noise hides it."""
        raise NotImplementedError

    def own_probability(self, held: np.ndarray) -> np.ndarray:
        """Of each row's value by itself, whatever the rows that are drawn with it have."""
        levels = self.probabilities
        return take(levels, held) if len(levels) else np.exp(self.log_probability(held))

    def whole_batch(self, copies: int, rng: np.random.Generator) -> np.ndarray | None:
        """For a joint law, draws of each level's count in its batch: (copies, levels)."""
        return None

    def branches(self, copies: int, most: int) -> Branches | None:
        """None if they can't be listed, or are over `most`."""
        return None

    @property
    def probabilities(self) -> np.ndarray:
        """(levels, rows, copies). A law without levels has none, and isn't asked for what follows."""
        return np.empty((0, 1, 1))

    def among(self, alike: tuple[int, ...] | None, observed: Any) -> Distribution:
        """Given that each row keeps the group of levels that it was observed in."""
        raise NotImplementedError

    def counts(self, sizes: np.ndarray, copies: int, rng: np.random.Generator) -> np.ndarray:
        """Where each row stands for a cell of so many, draws of their counts: (copies, cells, levels)."""
        raise NotImplementedError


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
    impossible: ClassVar[str] = "the design gives that probability zero there"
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
        return self.distribution(rows.index, self.checked(rows, relevant))

    def deciding_rows(self, rows: np.ndarray, spans: Spans) -> np.ndarray:
        """For each of these, the row whose parameters it is drawn with."""
        return rows

    @property
    def countable(self) -> bool:
        """Whether alike rows can be drawn as `Distribution.counts`."""
        return False

    def emit(self, writer: Writer) -> None:
        """Write the lines of a compiled loop that draw one row."""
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
        place = f"at {rows.scene.describe(rows.index.start + row)}" + " of a copy" * (values[0].shape[-1] > 1)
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
