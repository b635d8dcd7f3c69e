"""Summaries of the rows that the current row can see.

`past.sum` describes the arguments that they share: `by=`, `within=`, `window=` and `discount=`.
"""

from artstat.engine.summaries.extremes import max, min
from artstat.engine.summaries.last import last
from artstat.engine.summaries.ridge import predict
from artstat.engine.summaries.squares import std
from artstat.engine.summaries.sums import count, mean, sum

__all__ = ["count", "last", "max", "mean", "min", "predict", "std", "sum"]
