"""An order of the rows that owes nothing to the file's, wherever nothing reads that.

Copies are drawn row by row, so with one seed the same rows in another order would get other copies, and a
p-value that differs by its Monte Carlo error.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from artstat.compiler.dependence import reads_batches
from artstat.data.arrivals import late_columns
from artstat.data.codes import code_type
from artstat.data.log import Log
from artstat.data.values import column_groups
from artstat.model_frame.columns import with_sides
from artstat.statistics.row_times import known_times
from artstat.study.order.uses import OrderUse, uses_by_design, uses_by_question
from artstat.study.question import Question

_SEED = 0  # any would do: the shuffle only keeps a stretch of rows from having alike outcomes
_MOST_COUNTED_ROWS = 1_000_000
"""`read_counts` has already put its rows in an order that owes nothing to the table's. To get the very copies
that the people's own rows would get is not worth shuffling more of them."""


def in_neutral_order(question: Question) -> Question:
    """The question on the same rows, sorted by their values and then shuffled.

    It is given back as it is if anything is known of the rows' times, or if the design or the question reads
    their order. It is not for what cuts the log by position, nor for a statistic that may read any column.
    """
    log = question.log
    has_batches = log.ordering.batches is not None or reads_batches(question.graph)
    if has_batches or known_times(log) is not None or late_columns(log):  # arrivals are counted in rows
        return question

    if log.table.is_from_counts and log.n_rows > _MOST_COUNTED_ROWS:
        return question

    shuffle = np.random.default_rng(_SEED).permutation(log.n_rows)
    rows = np.lexsort(_keys(question))[shuffle]
    if any(_is_changed(use, rows) for use in (*uses_by_design(question.study), *uses_by_question(question))):
        return question

    study = question.study.on(log.reordered(rows))
    subset = question.subset
    if subset is not None:
        subset = replace(subset, rows=subset.rows[rows])
    return replace(question, study=study, subset=subset, in_file_order=question)


def _keys(question: Question) -> list[np.ndarray]:
    """All that the design and the question read of a row."""
    log = question.log
    blueprint = log.blueprint
    keys = [log.assigned(variable.name) for variable in blueprint.assigned]
    if question.subset is not None:
        keys.append(question.subset.rows)

    names = {*with_sides(list(question.formula.sources), log), *blueprint.variables}
    names -= {*question.graph.rules, *blueprint.profile_columns()}
    return keys + [_key(log, name) for name in sorted(names) if log.table.find(name)]


def _key(log: Log, name: str) -> np.ndarray:
    """Numbers that sort as the column's values do, however it was saved."""
    column = replace(log.table.column(name), report=lambda sentence: None)  # notes are for its real use
    cells = pd.Series(log.in_order(column_groups(column).to_numpy()))
    if cells.dtype.kind == "f":
        return cells.to_numpy()
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    values = np.asarray(distinct)
    if values.dtype.kind == "O":
        texts = values.astype(str)
        order = np.lexsort([texts, np.char.lower(texts)])  # "no" comes before "Yes", as 0 does before 1
    else:
        order = values.argsort()
    ranks = order.argsort()
    return ranks.astype(code_type(len(ranks)))[codes]


def _is_changed(use: OrderUse, rows: np.ndarray) -> bool:
    if use.is_changed_by is not None:
        return use.is_changed_by(rows)
    # A shuffle may leave each step in its place by luck, and yet reorder a stratum's rows.
    return bool((use.steps != use.steps[:1]).any())
