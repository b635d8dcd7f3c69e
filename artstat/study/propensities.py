"""`propensities`: every level's probability at every row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.data.logged import has_only_own_probability, logged_columns, logged_probabilities
from artstat.data.origin import record_origin
from artstat.engine.chances import NOISE_DRAWS, level_probabilities
from artstat.errors import DesignError, listing
from artstat.study.checks import same_design, size
from artstat.study.reading import read_study


def propensities(
    data: Any, design: Design, *, target: Any = None, order_by: str | Sequence[str] | None = None
) -> pd.DataFrame:
    """Each level's probability at each row, given the rows before it.

    For a `Quota` they are the shares of the batch and stratum, and a cluster's rows all have its first one's.
    Noise that can't be integrated out is averaged over 1,000 draws.

    Parameters
    ----------
    data, design, order_by
        As in `randomization_test`.
    target
        The variable. It may be left out when only one is assigned, or only one is declared.

    Returns
    -------
    pandas.DataFrame
        The data's rows, in its order and with its index, and a column for each level. A pair's columns are
        named "left vs right". `.attrs["notes"]` has what a reader should know.

    Examples
    --------
    >>> art.propensities(art.example_data("ecmo"), art.example("ecmo")).head(3).round(2)
       ECMO  control
    0  0.50     0.50
    1  0.67     0.33
    2  0.75     0.25
    """
    graph = graph_of(design)
    names = (
        (graph.blueprint.targets or graph.rules)
        if target is None
        else graph.blueprint.checked_targets(target)
    )
    if len(names) != 1:
        raise DesignError(f"Say which one of {listing(names or graph.rules)} is meant, with target=.")
    variable = (rule := graph.rules[next(iter(names))]).variable
    if not variable.levels:
        raise DesignError(f"{rule.name!r} is continuous, so it has no levels to give probabilities for.")
    if not (rule.known or logged_columns(variable)):
        raise DesignError(
            f"The weights of {rule.name!r} are Logged(), so no probability is known. Name the columns that "
            'hold them, or use `effects` or method="stagewise", which need none.'
        )
    study = read_study(data, design, order_by, skipped=[size.NAME, same_design.NAME])
    log = study.log
    found = level_probabilities(graph, log, rule) if rule.known else logged_probabilities(log, variable)
    if has_only_own_probability(log, variable):
        log.notes.append("Only the probability of each row's own level is logged. The others are unknown.")
    elif np.isnan(found).any():
        log.notes.append("Where several levels are absent from a batch, their probabilities are unknown.")
    if rule.noisy and (rule.joint or rule.without_noise is None):
        log.notes.append(f"The probabilities are averages over {NOISE_DRAWS:,} draws of the unlogged noise.")
    table = pd.DataFrame(
        found.T.copy() if log.order is None else found.T[log.order.argsort()],
        index=data.index if isinstance(data, pd.DataFrame) else None,
        columns=[f"{x[0]} vs {x[1]}" if variable.paired else x for x in variable.choices],
    )
    record_origin(table, notes=[*study.cautions, *log.notes])
    return table
