"""A user's function of the DataFrame as the statistic."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.log import Log
from artstat.errors import ArtError, DataError
from artstat.statistics.base import Scorer, Statistic
from artstat.statistics.copies import Copies, count
from artstat.statistics.frames import Frames
from artstat.statistics.model import Model, why_withheld
from artstat.statistics.seeding import SharedGenerators


class Function(Statistic):
    signed = reads_any_column = True

    def __init__(self, function: Callable[[pd.DataFrame], Any]) -> None:
        self.function = function
        self.name = str(getattr(function, "__name__", type(function).__name__))

    def bind(self, model: Model, log: Log, large: bool) -> Scorer:
        return _Calls(self, model, log)


class _Calls(Scorer):
    chunk, slow = 32, True

    def __init__(self, statistic: Function, model: Model, log: Log) -> None:
        self.statistic, self.withheld = statistic, model.withheld
        self.movable = not getattr(statistic.function, "main_thread_only", False)
        self.frames, self.generators = Frames(model, log), SharedGenerators()
        self.outcomes = model.outcomes(self.frames.precision)

    def __call__(self, copies: Copies) -> np.ndarray:
        values = np.empty(count(copies))
        for copy in range(len(values)):
            frame = self.frames.of(copies, copy)
            try:
                answer = self.generators.pinned(functools.partial(self.statistic.function, frame))
            except Exception as error:
                if named := [column for column in self.withheld if repr(column) in str(error)]:
                    raise DataError(why_withheld(named)) from error
                raise
            values[copy] = self._number(answer)
        return values

    def _number(self, answer: Any) -> float:
        name = self.statistic.name
        try:
            number = float(np.asarray(None if isinstance(answer, str) else answer).item())
        except (TypeError, ValueError):
            raise ArtError(f"The statistic {name} must return one number; got {answer!r:.200}.") from None
        if np.isnan(number):
            raise ArtError(
                f"The statistic {name} returned NaN, perhaps for a copy with an empty level. No copy may be "
                "dropped, so make it return a fixed number, such as 0, in that case."
                + f" {why_withheld(self.withheld)}"
                * bool(self.withheld)
            )
        return number
