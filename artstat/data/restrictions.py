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
        groups = row_classes([groups, log.classes(variable.strata)[0]], log.n_rows)[0]
    return groups[first_rows(log, variable.cluster)] if variable.cluster else groups


def observed_shares(log: Log, variable: Variable, rows: np.ndarray, codes: Sequence[int]) -> np.ndarray:
    """(codes, rows): the share of each of these levels among the draws of the row's batch and stratum."""
    groups, size = quota_groups(log, variable), variable.size
    cells = groups * size + log.assigned(variable.name)
    drawn = cells[log.classes(variable.cluster)[1]] if variable.cluster else cells
    counts = np.bincount(drawn, minlength=(groups.max() + 1) * size).reshape(-1, size)
    return counts[:, codes][groups[rows]].T / counts.sum(axis=1)[groups[rows]]


def group_name(log: Log, columns: Sequence[str], row: int) -> str:
    """Such as "site = 'north' and sex = 'f'"."""
    values = (log.groups(name).iloc[row : row + 1].tolist()[0] for name in columns)
    return " and ".join(f"{name} = {value!r}" for name, value in zip(columns, values, strict=True))


def stray_members(log: Log, variable: Variable) -> tuple[np.ndarray, str]:
    """The rows whose cluster began in another stratum, and what to make of that."""
    if not (variable.strata and variable.cluster):
        return np.zeros(0, dtype=np.intp), ""
    strata, both = (
        log.classes(variable.strata)[0],
        ", ".join(map(quoted, dict.fromkeys(variable.strata + variable.cluster))),
    )
    advice = (
        "A cluster counts in its first row's stratum. If ids start again in each stratum, "
        f"write cluster=[{both}]"
    )
    return np.flatnonzero(strata != strata[first_rows(log, variable.cluster)]), advice
