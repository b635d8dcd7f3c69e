"""Stages of one row, for logged probabilities that may change at every row.

A row's statistic is its outcome, less what earlier rows predict, times a score for its level. So its null law
is known, and no copies are needed.
"""

import numpy as np

from artstat.compiler.graph import Graph
from artstat.data.log import Log
from artstat.data.logged import logged_probabilities, own_column
from artstat.errors import DesignError
from artstat.inference.baseline import adjusted_outcomes, recent_means
from artstat.inference.stagewise.combination import Tails
from artstat.statistics.base import Statistic
from artstat.statistics.direction import two_levels
from artstat.statistics.factors import is_row_wise
from artstat.statistics.model import Model


def row_tails(statistic: Statistic, model: Model, log: Log, graph: Graph) -> tuple[np.ndarray, Tails]:
    """Each row's information and tails."""
    variable = log.blueprint.variables[model.targets[0]]
    _refuse_others(statistic, model, graph)
    codes, n, is_pair = log.assigned(variable.name), log.n_rows, two_levels(model) or statistic.signed
    compared = np.array(model.default_pair if is_pair else model.compared or range(variable.size))
    rows = np.flatnonzero(model.used & np.isin(codes, compared))
    chances = logged_probabilities(log, variable)[compared][:, rows]
    chances, own = chances / chances.sum(axis=0), codes[rows] == compared[:, None]
    residuals = (y := adjusted_outcomes(model, codes)[rows]) - recent_means(y)
    if is_pair:
        scores = np.broadcast_to(1.0 * (compared == compared[0])[:, None], own.shape)
    else:  # the levels that have done best so far are expected to go on
        gains, seen = (
            np.cumsum(x, axis=1) - x for x in ((own - chances) * residuals, chances * (1 - chances))
        )
        scores = gains / (seen + 10)
    values = scores * residuals
    observed = values[own.argmax(axis=0), np.arange(len(rows))]
    spread = (chances * (values - (chances * values).sum(axis=0)) ** 2).sum(axis=0)
    information, beyond, tied = np.zeros(n), np.zeros(n), np.ones(n)
    beyond[rows], tied[rows] = ((chances * x).sum(axis=0) for x in (values > observed, values == observed))
    information[rows] = np.where(tied[rows] < 1 - 1e-12, spread, 0.0)
    return information, Tails(beyond, tied, np.full(n, np.inf))


def _refuse_others(statistic: Statistic, model: Model, graph: Graph) -> None:
    formula, target = model.formula, model.targets[0]
    if len(model.targets) > 1 or graph.rules[target].known:
        raise DesignError(
            "A Logged variable may have read any earlier row, so with no batches only it can be tested. "
            "Declare the Batch, or the rule."
        )
    revealing = (target, own_column(graph.rules[target].variable))
    readers = [
        name
        for name, rule in graph.rules.items()
        if any(read.name in revealing and not read.earlier for read in rule.reads)
    ]
    if readers:
        raise DesignError(
            f"With Logged weights and no Batch, each row is a stage, and {readers[0]!r} can't be held fixed, "
            f"since it reads that row's {target!r}. Declare the Batch, or the rule. Or leave {readers[0]!r} "
            "out of the design and the formula, to test the whole effect."
        )
    if model.recomputed and not statistic.reads_any_column:
        raise DesignError(
            f"{next(iter(model.recomputed))!r} depends on each row's own {target!r}, so it is no covariate. "
            "With Logged weights and no Batch, each row is a stage, and the test allows for the "
            "probabilities itself. Leave it out of the formula."
        )
    is_known = statistic.name in ("auto", "f", "max_z", "mean_difference") and not statistic.reads_any_column
    if not (model.is_plain and is_known and is_row_wise(formula.response, formula.aliases)):
        raise DesignError(
            "With Logged weights and no Batch, each row is a stage, and only the levels' means can be "
            "compared. Use f or mean_difference, the target's plain name, and an outcome that each row gives "
            "by itself, with no weights. Or declare the Batch, or the rule."
        )
