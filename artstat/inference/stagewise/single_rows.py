"""Stages of one row, for probabilities that may change at every row.

A row's statistic is its outcome, less what earlier rows predict, times a score for its level. So its null law
is known, and no copies are needed.
"""

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan
from artstat.data.log import Log
from artstat.engine.chances import probabilities_given
from artstat.engine.interchangeable import readers_in_same_row
from artstat.errors import DesignError
from artstat.inference.stagewise.combination import Tails
from artstat.inference.stagewise.excess import Observed
from artstat.inference.stagewise.leads import PRIOR_INFORMATION
from artstat.inference.stagewise.predictions import adjusted_outcomes, recent_means
from artstat.model_frame.factors import is_row_wise
from artstat.model_frame.model import Model
from artstat.statistics.base import Statistic
from artstat.statistics.direction import two_levels

_STATISTICS_OF_MEANS = ("auto", "auto_pooled", "f", "max_z", "mean_difference")
"""Those that a row's own statistic can stand in for."""
_ROUNDING = 1e-12
"""How far below 1 the chances of all levels may add up."""


def row_tails(
    statistic: Statistic, model: Model, log: Log, plan: Plan, left_out: str | None
) -> tuple[np.ndarray, Tails, Observed]:
    """Each row's information, which is its statistic's variance under the null; its tails; and the rows.

    Rows are stages because a rule is not `known`, or because the design reads outcomes that are `left_out`.
    """
    graph = plan.graph
    if all(rule.known for rule in graph.rules.values()):
        all_chances = _declared_chances(statistic, model, log, plan, left_out)
    else:
        _refuse_other_variables(model, graph)
        _refuse_other_statistics(statistic, model)
        all_chances = graph.rules[model.targets[0]].logged_probabilities(log)
    variable = log.blueprint.variables[model.targets[0]]
    codes = log.assigned(variable.name)
    is_pair = two_levels(model) is not None or statistic.signed
    tested_levels = model.compared or range(variable.size)
    compared = np.array(model.default_pair if is_pair else tested_levels)
    rows = np.flatnonzero(model.used & np.isin(codes, compared))

    # Tables are (compared levels, tested rows). The chances are given that one of those levels was drawn.
    chances = all_chances[compared][:, rows]
    chances = chances / chances.sum(axis=0)
    is_drawn = codes[rows] == compared[:, None]
    outcomes = adjusted_outcomes(model, codes)[rows]
    residuals = outcomes - recent_means(outcomes)
    # Any units give the same test. In these, fourth powers fit a float and nothing is rounded.
    residuals = np.ldexp(residuals, -np.frexp(np.abs(residuals).max(initial=0))[1])
    if is_pair:
        is_first = np.where(compared == compared[0], 1.0, 0.0)
        scores = np.broadcast_to(is_first[:, None], is_drawn.shape)
    else:
        scores = _leads_so_far(is_drawn, chances, residuals)
    values = scores * residuals
    observed = values[is_drawn.argmax(axis=0), np.arange(len(rows))]

    beyond = np.zeros(log.n_rows)
    beyond[rows] = _expectation(values > observed, chances)
    tied = np.ones(log.n_rows)
    tied[rows] = _expectation(values == observed, chances)
    variances = _expectation((values - _expectation(values, chances)) ** 2, chances)
    information = np.zeros(log.n_rows)
    information[rows] = np.where(tied[rows] < 1 - _ROUNDING, variances, 0.0)
    tails = Tails(beyond, tied, size=np.full(log.n_rows, np.inf))
    return information, tails, Observed(codes[rows], residuals)


def _expectation(values: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Each row's mean over the levels that it might have had."""
    return (chances * values).sum(axis=0)


def _leads_so_far(is_drawn: np.ndarray, chances: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Each level's lead over the others in the rows before each: (levels, rows).

    These are the scores of more than two levels, since those that have done best are expected to go on so.
    """
    gains = _totals_before((is_drawn - chances) * residuals)
    information = _totals_before(chances * (1 - chances))
    return gains / (information + PRIOR_INFORMATION)


def _totals_before(table: np.ndarray) -> np.ndarray:
    return np.cumsum(table, axis=1) - table


def _declared_chances(
    statistic: Statistic, model: Model, log: Log, plan: Plan, left_out: str | None
) -> np.ndarray:
    """Each level's probability, given the past and what is held fixed in the row: (levels, rows)."""
    rule = plan.drawn[0]
    readers = readers_in_same_row(plan, {rule.name})
    has_row_law = len(plan.drawn) == 1 and rule.row_by_row and not rule.variable.paired
    has_density = all(each.without_noise is not None and not each.joint for each in [rule, *readers])
    # With one assigned variable and all its levels compared, the null fixes every row's outcome. So a rank
    # may read later rows.
    has_fixed_outcomes = len(plan.graph.rules) == 1 and plan.alike is None
    is_testable = _compares_means(statistic, model) and (has_fixed_outcomes or _has_own_outcomes(model))
    if has_row_law and has_density and is_testable and not model.recomputed:
        return probabilities_given(plan.graph, log, rule, readers)
    raise DesignError(
        f"The design reads {left_out} after every row, and an effect there could make a replay reject. So "
        "each row must be a stage, and only the means of one variable's levels can be compared: with the "
        "default statistic, and no clusters, pairs, quotas or unlogged noise. With levels= or a second "
        "assigned variable, each row must also give its outcome by itself. Use `effects`. Or give "
        'method="natural", to test that there is no effect on those outcomes either.'
    )


def _compares_means(statistic: Statistic, model: Model) -> bool:
    is_of_means = statistic.name in _STATISTICS_OF_MEANS and not statistic.reads_any_column
    return is_of_means and model.is_plain


def _has_own_outcomes(model: Model) -> bool:
    """Whether each row gives its outcome by itself."""
    return is_row_wise(model.formula.response, model.formula.aliases)


def _refuse_other_variables(model: Model, graph: Graph) -> None:
    """Only the Logged variable can be tested, and nothing that is held fixed may read its row's level."""
    target = model.targets[0]
    if len(model.targets) > 1 or graph.rules[target].known:
        raise DesignError(
            "A Logged variable or a learner may have read any earlier row, so with no batches only it can be "
            "tested stagewise. Declare the Batch, or the rule."
        )
    revealing = (target, graph.rules[target].own_probability_column)
    for name, rule in graph.rules.items():
        if any(read.name in revealing and not read.earlier for read in rule.reads):
            raise DesignError(
                f"With Logged weights or a learner, and no Batch, each row is a stage, and {name!r} can't be "
                f"held fixed, since it reads that row's {target!r}. Declare the Batch, or the rule. Or leave "
                f"{name!r} out of the design and the formula, to test the whole effect."
            )


def _refuse_other_statistics(statistic: Statistic, model: Model) -> None:
    """Only the levels' means can be compared, and no covariate may depend on its row's level."""
    if model.recomputed and not statistic.reads_any_column:
        column = next(iter(model.recomputed))
        raise DesignError(
            f"{column!r} depends on each row's own {model.targets[0]!r}, so it is no covariate. "
            "With Logged weights or a learner, and no Batch, each row is a stage, and the test allows for "
            "the probabilities itself. Leave it out of the formula."
        )
    if not (_compares_means(statistic, model) and _has_own_outcomes(model)):
        raise DesignError(
            "With Logged weights or a learner, and no Batch, each row is a stage, and only the levels' "
            "means can be compared. Use f or mean_difference, the target's plain name, and an outcome that "
            "each row gives by itself, with no weights. Or declare the Batch, or the rule."
        )
