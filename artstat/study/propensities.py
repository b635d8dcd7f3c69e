"""`propensities`: every level's probability at every row."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design, graph_of
from artstat.compiler.graph import Graph
from artstat.compiler.rules import Rule
from artstat.data.origin import record_origin
from artstat.engine.chances import NOISE_DRAWS, level_probabilities
from artstat.errors import DesignError, listing
from artstat.study.checks import same_design, size
from artstat.study.reading import read_study
from artstat.study.verdicts import overruled_in


def propensities(
    data: Any,
    design: Design,
    *,
    target: Any = None,
    order_by: str | Sequence[str] | None = None,
    accept: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Each level's probability at each row, given the rows before it.

    For a `Quota` they are the shares of the batch and stratum, and a cluster's rows all have its first one's.
    Noise that can't be integrated out is averaged over 1,000 draws.

    Parameters
    ----------
    data, design, order_by, accept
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
    rule = _checked_rule(graph, target)
    variable = rule.variable
    study = read_study(data, design, order_by, skipped=[size.NAME, same_design.NAME], accept=accept)
    log = study.log
    rule = study.graph.rules[rule.name]
    if not rule.has_probabilities:
        reason = rule.why_no_probabilities(of_every_level=True)
        raise DesignError(f"No probability of {rule.name!r} is known. {reason}")
    chances = level_probabilities(graph, log, rule) if rule.known else rule.logged_probabilities(log)

    by_row = chances.T.copy() if log.order is None else chances.T[log.order.argsort()]
    index = data.index if isinstance(data, pd.DataFrame) else None
    table = pd.DataFrame(by_row, index=index, columns=variable.choice_names)
    own_notes = _notes(rule, chances)
    record_origin(table, notes=[*overruled_in(study.verdicts), *study.cautions, *log.notes, *own_notes])
    return table


def _checked_rule(graph: Graph, target: Any) -> Rule:
    """The rule of the variable that is meant, which must give probabilities of levels."""
    if target is None:
        names = graph.blueprint.targets or tuple(graph.rules)
    else:
        names = graph.blueprint.checked_targets(target)
    if len(names) != 1:
        raise DesignError(f"Say which one of {listing(names or graph.rules)} is meant, with target=.")

    rule = graph.rules[names[0]]
    variable = rule.variable
    if not variable.levels:
        raise DesignError(f"{rule.name!r} is continuous, so it has no levels to give probabilities for.")
    if not rule.has_probabilities:
        raise DesignError(
            f"The weights of {rule.name!r} are Logged(), so no probability is known. Name the columns that "
            'hold them, or use `effects` or method="stagewise", which need none.'
        )
    return rule


def _notes(rule: Rule, chances: np.ndarray) -> list[str]:
    """Why some probabilities are unknown, or only approximate."""
    notes = []
    if rule.has_only_own_probability:
        notes.append("Only the probability of each row's own level is logged. The others are unknown.")
    elif np.isnan(chances).any():
        notes.append("Where several levels are absent from a batch, their probabilities are unknown.")
    if rule.noisy and (rule.joint or rule.without_noise is None):
        notes.append(f"The probabilities are averages over {NOISE_DRAWS:,} draws of the unlogged noise.")
    return notes
