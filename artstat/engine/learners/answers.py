"""Reading what a policy object's `choose` returns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.values import Axis, level_key
from artstat.engine.laws.categorical import WEIGHTS_MUST
from artstat.errors import listing

_COLLECTIONS = (Mapping, list, tuple, np.ndarray, pd.Series)


class BadAnswer(Exception):
    """Its message says what `choose` returned, and can follow the word "returned"."""


class AnswerReader:
    """For one variable's levels. An answer becomes codes (rows,), or probabilities (rows, levels)."""

    def __init__(self, levels: Axis) -> None:
        self._levels = levels
        self._codes = {level: code for code, level in enumerate(levels)}
        self._codes_by_spelling = {level_key(level): code for code, level in enumerate(levels)}

    def read(self, answer: Any, n_rows: int) -> np.ndarray:
        if isinstance(answer, Mapping | pd.DataFrame):
            return self._probabilities(self._by_level(answer), n_rows)
        entries = _entries_of(answer)
        if len(entries) != n_rows:
            raise BadAnswer(
                f"an answer of length {len(entries):,} for {n_rows:,} rows. Give a level, or weights, for "
                "each row. Weights that all rows share can be given once, under the levels' names."
            )
        if not isinstance(entries[0], _COLLECTIONS):
            return self._level_codes(entries)
        if all(isinstance(entry, Mapping | pd.Series) for entry in entries):
            entries = [self._in_level_order(entry) for entry in entries]
        return self._probabilities(_numbers(entries), n_rows)

    def _level_codes(self, entries: Any) -> np.ndarray:
        try:
            codes = list(map(self._codes.__getitem__, entries))
        except (KeyError, TypeError):  # only then is each one's spelling looked at, which is slow
            codes = [self._code_of(entry) for entry in entries]
        return np.array(codes, dtype=np.intp)

    def _code_of(self, level: Any) -> int:
        code = self._codes_by_spelling.get(level_key(level))
        if code is None:
            raise BadAnswer(f"{level!r:.80}, which is not one of the levels {listing(self._levels)}.")
        return code

    def _in_level_order(self, by_level: Any) -> list[Any]:
        """The entries of a mapping, which must have every level and no other key."""
        by_code = {self._code_of(level): weight for level, weight in by_level.items()}
        for code, level in enumerate(self._levels):
            if code not in by_code:
                raise BadAnswer(f"no weight for the level {level!r}. Give it one, if only 0.")
        return [by_code[code] for code in range(len(self._levels))]

    def _by_level(self, answer: Any) -> np.ndarray:
        """Each level has one weight for all rows, or one for each."""
        columns = [_numbers(weights) for weights in self._in_level_order(answer)]
        if len({column.shape for column in columns} - {()}) > 1:
            raise BadAnswer("more weights for one level than for another. Give each level one for each row.")
        return np.stack(np.broadcast_arrays(*columns), axis=-1)

    def _probabilities(self, weights: np.ndarray, n_rows: int) -> np.ndarray:
        shape = (n_rows, len(self._levels))
        if weights.shape not in (shape, shape[1:]):
            raise BadAnswer(f"weights of the shape {weights.shape}, where (rows, levels) is {shape}.")
        weights = np.broadcast_to(weights, shape)
        totals = weights.sum(axis=1, keepdims=True)
        is_valid = (weights.min(axis=1, keepdims=True) >= 0) & (totals > 0) & (totals < np.inf)
        if not is_valid.all():
            raise BadAnswer(f"the weights {weights[is_valid.argmin()].tolist()!r:.200}. {WEIGHTS_MUST}")
        return weights / totals


def _entries_of(answer: Any) -> Any:
    """One for each row. Libraries give a lone level, and no list, when they are asked about one row."""
    if isinstance(answer, list | tuple):
        return answer
    if np.ndim(answer) == 0:
        return [np.asarray(answer).item()]
    array = np.asarray(answer)
    return array.tolist() if array.ndim == 1 else array


def _numbers(weights: Any) -> np.ndarray:
    try:
        return np.array(weights, dtype=float)
    except (TypeError, ValueError):
        raise BadAnswer(f"{weights!r:.200}, which is neither levels nor a table of weights.") from None
