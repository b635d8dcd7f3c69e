"""Three ways to the same sums, over the levels that some rows have in each of many logs.

Each takes `scales` and a list of `residuals`, which all have a number for each row and level. It gives every
log's sums of the scales, level by level, as (levels, logs); and those of the residuals, as (residuals, logs).
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from artstat.native.kernel import Kernel, aligned
from artstat.native.program import Program
from artstat.native.values import INTEGER, Value

_VECTOR_WIDTH = 4  # the floats in a register of 256 bits
_LOGS_AT_ONCE = 8
"""Their sums stay in registers, and one addition needn't wait for the last. A power of two."""
_ROWS_AT_ONCE = 128
"""So many stay in the processor's cache until every log has had them."""


class Sums(NamedTuple):
    by_level: np.ndarray
    by_score: np.ndarray


def sum_counts(counts: np.ndarray, scales: np.ndarray, residuals: list[np.ndarray]) -> Sums:
    """Each row stands for a cell, and `counts` is (cells, levels, logs)."""
    by_level = np.einsum("ck,ckl->kl", scales, counts)
    by_score = [np.einsum("ck,ckl->l", table, counts) for table in residuals]
    return Sums(by_level, np.reshape(by_score, (-1, counts.shape[-1])))


def sum_in_numpy(codes: np.ndarray, scales: np.ndarray, residuals: list[np.ndarray]) -> Sums:
    """`codes` is (rows, logs)."""
    n_rows, n_logs = codes.shape
    n_levels = scales.shape[1]
    # For each row and log, the place of its level in a flattened array of (rows, levels).
    places = codes + n_levels * np.arange(n_rows)[:, None]
    level_and_log = codes.astype(np.intp) * n_logs + np.arange(n_logs)
    by_level = np.bincount(level_and_log.ravel(), scales.take(places).ravel(), n_levels * n_logs)
    by_score = [table.take(places).sum(axis=0) for table in residuals]
    return Sums(by_level.reshape(n_levels, n_logs), np.reshape(by_score, (-1, n_logs)))


def sum_compiled(codes: np.ndarray, scales: np.ndarray, residuals: list[np.ndarray]) -> Sums:
    """The same as machine code, which adds all of a level's residuals at once."""
    n_rows, n_logs = codes.shape
    n_levels = scales.shape[1]
    table = in_vectors(residuals, scales.shape, len(residuals))
    width = table.shape[-1]

    by_level = np.zeros((n_logs, n_levels))
    by_score = aligned((n_logs, width))
    _kernel(n_levels, width, codes.dtype)(
        codes=np.ascontiguousarray(codes),
        scales=np.ascontiguousarray(scales),
        table=table,
        by_level=by_level,
        by_score=by_score,
        n_rows=n_rows,
        n_logs=n_logs,
    )
    return Sums(by_level.T, by_score.T[: len(residuals)])


def in_vectors(residuals: list[np.ndarray], shape: tuple[int, ...], n_places: int) -> np.ndarray:
    """The residuals along a last axis, which zeros fill up to so many places and then to whole registers."""
    n_registers = max(1, math.ceil(n_places / _VECTOR_WIDTH))
    table = aligned((*shape, n_registers * _VECTOR_WIDTH))
    for place, own in enumerate(residuals):
        table[..., place] = own
    return table


@functools.lru_cache(maxsize=64)
def _kernel(n_levels: int, width: int, code_type: np.dtype) -> Kernel:
    """Compile `by_level[log, code] += scales[row, code]` and `by_score[log] += table[row, code]`."""
    program = Program(width)
    codes = program.array("codes", code_type)
    scales = program.array("scales")
    table = program.array("table")
    by_level = program.array("by_level")
    by_score = program.array("by_score")
    n_rows = program.integer("n_rows")
    n_logs = program.integer("n_logs")
    n_grouped = n_logs & -_LOGS_AT_ONCE  # rounded down to a multiple

    def add_rows(first_row: Value, end_row: Value, first_log: Value, group_size: int) -> None:
        totals = [program.variable(by_score.load(first_log + member)) for member in range(group_size)]
        of_group = by_level + first_log * n_levels
        with program.loop(first_row, end_row) as row:
            row_codes = codes + row * n_logs + first_log
            row_scales = scales + row * n_levels
            row_table = table + row * (n_levels * width)
            for member, total in enumerate(totals):  # unrolled in the compiled code
                code = row_codes[member].to(INTEGER)
                total.set(total.get() + row_table.load(code))
                of_log = of_group + member * n_levels
                of_log[code] = of_log[code] + row_scales[code]
        for member, total in enumerate(totals):
            by_score.store(first_log + member, total.get())

    with program.loop(0, n_rows, _ROWS_AT_ONCE) as first_row:
        end_row = np.minimum(first_row + _ROWS_AT_ONCE, n_rows)
        with program.loop(0, n_grouped, _LOGS_AT_ONCE) as first_log:
            add_rows(first_row, end_row, first_log, _LOGS_AT_ONCE)
        with program.loop(n_grouped, n_logs) as log:
            add_rows(first_row, end_row, log, group_size=1)
    return program.kernel()
