"""A user's function of the data as the statistic."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from artstat.data.arrays import agree
from artstat.data.log import Log
from artstat.errors import ArtError, DataError
from artstat.language.custom import can_move
from artstat.model_frame.copies import Copies, count, one_copy
from artstat.model_frame.model import Model, why_withheld
from artstat.statistics.base import Scorer, Statistic, chunk_for
from artstat.statistics.determinism import GlobalGenerators
from artstat.statistics.user_frames import UserFrames
from artstat.stored import Stored

_GUESSED_ARRAYS = 4
"""A vectorized function's chunks leave room for this many arrays of shape (copies, rows)."""

# A copy may be summed in another order alone than among others, so its two values need only agree to within
# a share of their size. That share is wider if the function computes with 32-bit outcomes.
_AGREEMENT = 1e-7
_ROUNDINGS_ALLOWED = 100
# A value near 0 is judged by the size of the others, in which a few vast ones mustn't count. If all are near
# 0, it is judged by a small share of the outcomes' spread.
_USUAL_SIZE_QUANTILE = 0.9
_LEAST_SIZE = 1e-5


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

    signed = True
    reads_any_column = True

    def __init__(self, fn: Callable[[Any], Any], vectorized: bool = False) -> None:
        if not callable(fn):
            raise ArtError(f"Function takes a function; got {fn!r:.80}.")
        self.function = fn
        self.vectorized = bool(vectorized)
        self.name = str(getattr(fn, "__name__", type(fn).__name__))

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        if self.vectorized:
            return _VectorizedScorer(self, model, log)
        return _FunctionScorer(self, model, log)


class _FunctionScorer(Scorer):
    """Calls the function once for each copy."""

    slow = True
    chunk = 32

    def __init__(self, statistic: Function, model: Model, log: Log) -> None:
        self.statistic = statistic
        self.withheld = model.withheld
        self.movable = can_move(statistic.function)
        self.frames = UserFrames(model, log)
        self.generators = GlobalGenerators()
        self.outcomes = model.outcomes(self.frames.precision)

    def __call__(self, copies: Copies) -> np.ndarray:
        values = []
        for position in range(count(copies)):
            answer = self._call_function(self.frames.for_one_copy(copies, position))
            values.append(self._checked_numbers(answer, 1, "one number"))
        return np.concatenate(values)

    def _call_function(self, data: Any) -> Any:
        try:
            return self.generators.call_seeded(functools.partial(self.statistic.function, data))
        except Exception as error:
            # A withheld column is absent, so an error that names it is most likely from reading it.
            named = [column for column in self.withheld if repr(column) in str(error)]
            if named:
                raise DataError(why_withheld(named)) from error
            raise

    def _checked_numbers(self, answer: Any, length: int, wanted: str) -> np.ndarray:
        name = self.statistic.name
        try:
            numbers = _as_floats(answer, length)
        except (TypeError, ValueError):
            raise ArtError(f"The statistic {name} must return {wanted}; got {answer!r:.200}.") from None
        if np.isnan(numbers).any():
            message = (
                f"The statistic {name} returned NaN, perhaps for a copy with an empty level. No copy may be "
                "dropped, so make it return a fixed number, such as 0, in that case."
            )
            if self.withheld:
                message += f" {why_withheld(self.withheld)}"
            raise ArtError(message)
        return numbers


class _VectorizedScorer(_FunctionScorer):
    """Calls the function once for each chunk of copies, and again to check some of its answers."""

    slow = False

    def __init__(self, statistic: Function, model: Model, log: Log) -> None:
        super().__init__(statistic, model, log)
        self.chunk = chunk_for(_GUESSED_ARRAYS * log.n_rows)
        self.has_been_checked = False

    def __call__(self, copies: Copies) -> np.ndarray:
        values = self._values(copies)
        if len(values) > 1:  # in every chunk, since one rare copy may spoil the others' values
            self._check_alone(copies, values)
        return values

    def _values(self, copies: Copies) -> np.ndarray:
        n_copies = count(copies)
        how_many = "was 1" if n_copies == 1 else f"were {n_copies}"
        answer = self._call_function(self.frames.for_all_copies(copies))
        return self._checked_numbers(answer, n_copies, f"one number for each copy, of which there {how_many}")

    def _check_alone(self, copies: Copies, values: np.ndarray) -> None:
        """The observed assignment is scored alone, so a value that rests on other copies would be unfair."""
        sizes = np.abs(np.where(np.isfinite(values), values, 0))
        scale = float(np.quantile(sizes, _USUAL_SIZE_QUANTILE)) + _LEAST_SIZE * self.outcomes.spread
        tolerance = max(_AGREEMENT, _ROUNDINGS_ALLOWED * self.frames.precision)
        for position in self._positions_to_check(values):
            (alone,) = self._values(one_copy(copies, position))
            among_others = values[position]
            if not agree(alone, among_others, tolerance, scale):
                raise ArtError(
                    f"The vectorized statistic {self.statistic.name} gave a copy {among_others:.10g} among "
                    f"others and {alone:.10g} alone, so the p-value would be wrong. Take every sum or mean "
                    "within a copy, over its rows."
                )

    def _positions_to_check(self, values: np.ndarray) -> list[int]:
        """Return the first, last and largest of the first chunk's copies, and the last of any other's."""
        last = len(values) - 1
        if self.has_been_checked:
            return [last]
        self.has_been_checked = True
        return list(dict.fromkeys([0, last, int(values.argmax())]))


def _as_floats(answer: Any, length: int) -> np.ndarray:
    """Raise TypeError or ValueError unless the answer is so many numbers."""
    if isinstance(answer, str):  # float() would read "1"
        raise TypeError("text is not a number")
    cells = np.asarray(answer).reshape(length)
    if cells.dtype.kind in "biuf":
        return cells.astype(float)
    return np.array([float(cell) for cell in cells.tolist()])
