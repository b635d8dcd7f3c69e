"""Summaries of the rows that the current row can see.

`by=` gives one value per level of a variable. `within=` keeps only the rows that share this row's
value of a variable. A row where the summarised expression is missing is left out.
"""

from artstat.engine.summaries.last import last
from artstat.engine.summaries.ridge import predict
from artstat.engine.summaries.squares import std
from artstat.engine.summaries.sums import count, mean, sum

__all__ = ["count", "last", "mean", "predict", "std", "sum"]
