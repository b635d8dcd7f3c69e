"""A user's function of the data as the statistic."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from artstat.data.arrays import agree
from artstat.data.log import Log
from artstat.errors import ArtError, DataError
from artstat.language.custom import can_move
from artstat.statistics.base import Scorer, Statistic, chunk_for
from artstat.statistics.copies import Copies, count, some
from artstat.statistics.frames import Frames
from artstat.statistics.model import Model, why_withheld
from artstat.statistics.seeding import SharedGenerators
from artstat.stored import Stored


class Function(Statistic, Stored):
    """Your own function as the statistic. A bare function means `Function(fn)`.

    Parameters
    ----------
    fn
        It takes a DataFrame of one copy and returns a number.
    vectorized
        Whether it takes a mapping from column names to arrays, and returns a number for each copy. The
        target's array has the shape (copies, rows), and the others (rows,). Some answers of each call are
        checked with one copy alone.

    Examples
    --------
    >>> design = art.parse('arm ~ Quota(["A", "B"])')
    >>> log = {"arm": list("AAABBB"), "y": [1, 2, 3, 7, 8, 9]}
    >>> total = art.statistics.Function(lambda d: (d["y"] * (d["arm"] == "B")).sum(axis=1), vectorized=True)
    >>> result = art.randomization_test("y ~ arm", log, design, statistic=total)
    >>> result.statistic, round(result.pvalue, 3)
    (24.0, 0.05)
    """

    signed = reads_any_column = True

    def __init__(self, fn: Callable[[Any], Any], vectorized: bool = False) -> None:
        if not callable(fn):
            raise ArtError(f"Function takes a function; got {fn!r:.80}.")
        self.function, self.vectorized = fn, bool(vectorized)
        self.name = str(getattr(fn, "__name__", type(fn).__name__))

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        return (_VectorCalls if self.vectorized else _Calls)(self, model, log)


class _Calls(Scorer):
    chunk, slow = 32, True

    def __init__(self, statistic: Function, model: Model, log: Log) -> None:
        self.statistic, self.withheld = statistic, model.withheld
        self.movable = can_move(statistic.function)
        self.frames, self.generators = Frames(model, log), SharedGenerators()
        self.outcomes = model.outcomes(self.frames.precision)

    def __call__(self, copies: Copies) -> np.ndarray:
        answers = (self._answer(self.frames.of(copies, copy)) for copy in range(count(copies)))
        return np.concatenate([self._numbers(answer, 1, "one number") for answer in answers])

    def _answer(self, data: Any) -> Any:
        try:
            return self.generators.pinned(functools.partial(self.statistic.function, data))
        except Exception as error:
            if named := [column for column in self.withheld if repr(column) in str(error)]:
                raise DataError(why_withheld(named)) from error
            raise

    def _numbers(self, answer: Any, many: int, wanted: str) -> np.ndarray:
        name = self.statistic.name
        try:
            cells = np.asarray(None if isinstance(answer, str) else answer).reshape(many)
            numbers = (
                cells.astype(float)
                if cells.dtype.kind in "biuf"
                else np.array(list(map(float, cells.tolist())))
            )
        except (TypeError, ValueError):
            raise ArtError(f"The statistic {name} must return {wanted}; got {answer!r:.200}.") from None
        if np.isnan(numbers).any():
            raise ArtError(
                f"The statistic {name} returned NaN, perhaps for a copy with an empty level. No copy may be "
                "dropped, so make it return a fixed number, such as 0, in that case."
                + f" {why_withheld(self.withheld)}"
                * bool(self.withheld)
            )
        return numbers


class _VectorCalls(_Calls):
    slow = checked = False

    def __init__(self, statistic: Function, model: Model, log: Log) -> None:
        super().__init__(statistic, model, log)
        self.chunk = chunk_for(4 * log.n_rows)

    def __call__(self, copies: Copies) -> np.ndarray:
        values = self._values(copies)
        if len(values) > 1:  # in every chunk, since one rare copy may spoil the others' values
            self._check(copies, values)
        return values

    def _values(self, copies: Copies) -> np.ndarray:
        many = count(copies)
        wanted = f"one number for each copy, of which there {'was 1' if many == 1 else f'were {many}'}"
        return self._numbers(self._answer(self.frames.together(copies)), many, wanted)

    def _check(self, copies: Copies, values: np.ndarray) -> None:
        """The observed assignment is scored alone, so a value that rests on other copies would be unfair."""
        scale = float(np.quantile(np.abs(np.where(np.isfinite(values), values, 0)), 0.9))
        tried = [len(values) - 1] if self.checked else [0, len(values) - 1, int(values.argmax())]
        self.checked = True
        for copy in dict.fromkeys(tried):
            (alone,) = self._values(some(copies, slice(copy, copy + 1)))
            if not agree(
                alone,
                values[copy],
                max(1e-7, 100 * self.frames.precision),
                scale + 1e-5 * self.outcomes.spread,
            ):
                raise ArtError(
                    f"The vectorized statistic {self.statistic.name} gave a copy {values[copy]:.10g} among "
                    f"others and {alone:.10g} alone, so the p-value would be wrong. Take every sum or mean "
                    "within a copy, over its rows."
                )
