"""In rows made from counts, is an outcome a figure of the whole row of counts, such as the day's revenue?

`read_counts` carries every other column along, so each person would have it all.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from artstat.data.log import Log
from artstat.data.origin import COUNT_COLUMN
from artstat.data.runs import shared_run_starts
from artstat.errors import DataError
from artstat.model_frame.model import Model
from artstat.study.question import Question
from artstat.study.study import Study
from artstat.study.verdicts import Objection

NAME = "counted_outcomes"


def check(study: Study) -> Iterator[Objection]:
    """Those that the design reads."""
    for name in study.graph.outcomes_read:
        yield from check_columns(study.log, [name])


def check_question(question: Question, model: Model) -> Iterator[Objection]:
    formula = question.formula
    yield from check_columns(question.log, formula.columns(formula.response))


def check_columns(log: Log, names: Sequence[str]) -> Iterator[Objection]:
    """The columns of one outcome. It may join the successes with a carried column, as in sales * price."""
    if log.table.is_from_counts and names and all(_is_carried(log, name) for name in names):
        yield Objection(
            f"The rows were made from counts, and {names[0]!r} was only carried along, so each person has "
            "the figure of a whole row of counts. If it counts people, read the table again with it as the "
            "successes. Any other outcome needs a log with a row for each person.",
            refuses=True,
        )


def _is_carried(log: Log, name: str) -> bool:
    table = log.table.with_columns({})  # whose notes aren't the log's
    if table.find(name) is None:
        return False
    try:
        values = table.numbers(name, allow_missing=True)
    except DataError:  # the model says what is wrong with it, if anything is
        return False
    if table.find(COUNT_COLUMN) is None:
        return bool(pd.Series(values).nunique() > 2)
    marks = table.column(COUNT_COLUMN).codes
    if _differs_within_a_count(values, marks):
        return False
    if not np.isin(values[~np.isnan(values)], [0, 1]).all():
        return True
    # In a tiny table it may be the successes, with all or none in each row. Then no column differs.
    return any(_differs_within_a_count(table.column(header).codes, marks) for header in table.frame.columns)


def _differs_within_a_count(values: np.ndarray, marks: np.ndarray) -> bool:
    """Whether any two people who came from one row of counts have different values."""
    starts = shared_run_starts(values, marks)
    rows = slice(None) if starts is None else starts
    return bool(pd.Series(values[rows]).groupby(marks[rows]).nunique().max() > 1)
