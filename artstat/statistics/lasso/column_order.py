"""An order for a copy's columns that follows from their values, and not from the levels' names or order.

A lasso's answer can depend on the order of its columns: of two that are equal in a fold's training rows, the
first takes the coefficient, and they may differ in the rows held out.
"""

import numpy as np
import pandas as pd


def with_sorted_columns(patterns: np.ndarray, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the copies' matrices `patterns[index[b]]` in the same form, each with its columns sorted."""
    blocks = []
    new_index = np.empty(index.shape, dtype=np.int64)
    n_patterns = 0
    for copy, rows in enumerate(index):
        # In order of first appearance, the distinct rows sort the columns as all the rows would.
        places, distinct = pd.factorize(rows)
        blocks.append(_sorted_columns(patterns[distinct]))
        new_index[copy] = n_patterns + places
        n_patterns += len(distinct)
    return np.concatenate(blocks), new_index


def _sorted_columns(matrix: np.ndarray) -> np.ndarray:
    columns = np.ascontiguousarray(matrix.T + 0.0)  # Makes -0.0 and 0.0 the same bytes.
    whole_column = np.dtype((np.void, columns.itemsize * len(matrix)))
    return matrix[:, np.argsort(columns.view(whole_column).ravel())]
