"""A log's clusters and strata."""

from collections.abc import Sequence

import numpy as np

from artstat.data.classes import row_classes
from artstat.data.log import Log
from artstat.language.printer import quoted
from artstat.language.variables import Variable


def first_rows(log: Log, cluster: Sequence[str]) -> np.ndarray:
    """The first row of each row's cluster. With no cluster, each row is its own."""
    if not cluster:
        return np.arange(log.n_rows)
    clusters, firsts = log.classes(cluster)
    return firsts[clusters]


def was_drawn(log: Log, variable: Variable) -> np.ndarray:
    """Whether each row had a draw of its own, as only a cluster's first row does."""
    return first_rows(log, variable.cluster) == np.arange(log.n_rows)


def quota_groups(log: Log, variable: Variable) -> np.ndarray:
    """For each row, a number for the batch and stratum in which it, or its cluster, was drawn."""
    groups = log.batch_numbers()
    if variable.strata:
        strata = log.classes(variable.strata)[0]
        groups = row_classes([groups, strata], log.n_rows)[0]
    if variable.cluster:
        groups = groups[first_rows(log, variable.cluster)]
    return groups


def observed_shares(log: Log, variable: Variable, rows: np.ndarray, codes: Sequence[int]) -> np.ndarray:
    """The share of each of these levels among the draws of each row's batch and stratum: (codes, rows)."""
    groups = quota_groups(log, variable)
    n_groups = groups.max() + 1
    cells = groups * variable.size + log.assigned(variable.name)
    if variable.cluster:
        _, firsts = log.classes(variable.cluster)
        cells = cells[firsts]
    counts = np.bincount(cells, minlength=n_groups * variable.size).reshape(n_groups, variable.size)
    own_groups = groups[rows]
    return counts[:, codes][own_groups].T / counts.sum(axis=1)[own_groups]


def group_name(log: Log, columns: Sequence[str], row: int) -> str:
    """A row's values in these columns, such as "site = 'north' and sex = 'f'"."""
    parts = []
    for name in columns:
        (value,) = log.groups(name).iloc[row : row + 1].tolist()  # a Python value, which prints plainly
        parts.append(f"{name} = {value!r}")
    return " and ".join(parts)


def stray_members(log: Log, variable: Variable) -> tuple[np.ndarray, str]:
    """The rows whose cluster began in another stratum, and advice on them."""
    if not (variable.strata and variable.cluster):
        return np.zeros(0, dtype=np.intp), ""
    strata = log.classes(variable.strata)[0]
    rows = np.flatnonzero(strata != strata[first_rows(log, variable.cluster)])

    columns = dict.fromkeys(variable.strata + variable.cluster)
    listed = ", ".join(quoted(column) for column in columns)
    advice = (
        "A cluster counts in its first row's stratum. If ids start again in each stratum, "
        f"write cluster=[{listed}]"
    )
    return rows, advice
