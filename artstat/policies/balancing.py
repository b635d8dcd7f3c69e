"""Policies that steer the levels' counts towards balance, or towards a target."""

import functools
import operator
from typing import Any

from artstat import past
from artstat.errors import DesignError
from artstat.language import math
from artstat.language.expressions import Expr, as_expr, constant_list, entries_of, is_text_constant
from artstat.policies.arguments import at_least, checked_option, share_of_one
from artstat.policies.open_levels import OpenLevels

_PSEUDO_COUNT = 0.5  # added to both successes and failures, so that a rate is never 0, 1 or undefined


def minimization(
    by: Any,
    factors: Any,
    *,
    floor: Any = 0.2,
    weights: Any = None,
    imbalance: Any = "variance",
    among: Any = None,
) -> Expr:
    """Pocock and Simon (1975): favour the level that would leave the least imbalance, summed over factors.

    Parameters
    ----------
    by
        The variable being assigned, as itself or by name.
    factors
        A variable, or a list. A factor may itself be a list, for a stratum.
    floor
        The share of the probability that is spread evenly over the levels.
    weights
        A number for each factor. By default, equal.
    imbalance
        A factor's imbalance is the "variance", "range" or "sd" of the levels' counts among the rows that
        match this one.
    among
        As in `policies.thompson`. A level is credited with the rows that it missed while closed, so it
        doesn't catch up.

    Returns
    -------
    expression
        A probability for each level.

    Examples
    --------
    >>> with art.Design() as design:
    ...     site = art.Covariate("site")
    ...     arm = art.Categorical("arm", ["A", "B"], art.policies.minimization("arm", [site]))
    >>> art.propensities({"arm": list("AAB"), "site": list("nsn")}, design)["A"].round(2).tolist()
    [0.5, 0.5, 0.1]
    """
    levels = OpenLevels(by, among)
    factors = entries_of(as_expr(factors))
    measure = checked_option(imbalance, "imbalance", ("variance", "range", "sd"))
    imbalances = []
    for factor in factors:
        counts = levels.credited_rows(past.count(by=by, within=factor), factor)
        imbalances.append(_imbalance_after_one_more(counts, levels, measure))
    if weights is not None:
        imbalances = _weighted(imbalances, weights)
    total_imbalance = functools.reduce(operator.add, imbalances)
    return levels.with_floor(math.best(-total_imbalance, levels.among), floor)


def _imbalance_after_one_more(counts: Expr, levels: OpenLevels, measure: str) -> Expr:
    """Return, for each level, the imbalance that one more row of it would leave, up to constants."""
    if measure == "variance":
        # One more row adds 2 × the level's count + 1 to the sum of squares, and the total is the same.
        return counts
    if measure == "range":
        # The lowest count rises only if this level alone has it.
        is_alone_behind = math.best(-counts, levels.among) == 1
        new_highest = math.maximum(math.highest(counts, levels.among), counts + 1)
        return new_highest - math.lowest(counts, levels.among) - is_alone_behind
    # For k levels, k × sd = √(k Σx² - (Σx)²). Counting from the lowest keeps the squares small.
    lead = counts - math.lowest(counts, levels.among)
    new_sum_of_squares = math.total(lead**2, levels.among) + 2 * lead + 1
    new_sum = math.total(lead, levels.among) + 1
    return math.sqrt(levels.count() * new_sum_of_squares - new_sum**2)


def _weighted(imbalances: list[Expr], given: Any) -> list[Expr]:
    weights = constant_list(given, "weights")
    if len(weights) != len(imbalances):
        raise DesignError(f"weights needs a number for each of the {len(imbalances)} factors; got {weights}.")
    weighted = []
    for weight, imbalance in zip(weights, imbalances, strict=True):
        weighted.append(at_least(weight, "Each of weights", 0) * imbalance)
    return weighted


def biased_coin(by: Any, p: Any = 2 / 3, *, within: Any = None, among: Any = None) -> Expr:
    """Efron (1971): the level with the fewest rows has probability `p`. Ties are broken at random.

    Parameters
    ----------
    by
        The variable being assigned, as itself or by name.
    p
        That probability. The other levels share the rest.
    within
        A variable, or a list. Each stratum is then balanced by itself.
    among
        As in `policies.thompson`. A level is credited with the rows that it missed while closed, so it
        doesn't catch up.

    Returns
    -------
    expression
        A probability for each level.

    Examples
    --------
    >>> with art.Design() as design:
    ...     arm = art.Categorical("arm", ["A", "B"], art.policies.biased_coin("arm", p=0.75))
    >>> art.propensities({"arm": list("ABB")}, design)["A"].round(2).tolist()
    [0.5, 0.25, 0.5]
    """
    levels = OpenLevels(by, among)
    counts = levels.credited_rows(past.count(by=by, within=within), within)
    p = share_of_one(p, "p")
    behind = math.best(-counts, levels.among)
    n_others = levels.count() - 1
    return levels.only(p * behind + (1 - p) * (1 - behind) / n_others)


def big_stick(by: Any, limit: Any = 3, *, within: Any = None, among: Any = None) -> Expr:
    """Soares and Wu (1983): a fair draw among the levels that are under `limit` rows ahead of the last.

    Parameters
    ----------
    by
        The variable being assigned, as itself or by name.
    limit
        The largest difference in counts that can occur.
    within
        A variable, or a list. Each stratum is then balanced by itself.
    among
        As in `policies.thompson`. A level is credited with the rows that it missed while closed, so it
        doesn't catch up.

    Returns
    -------
    expression
        Relative weights: 1 for each level that may be drawn, else 0.

    Examples
    --------
    >>> with art.Design() as design:
    ...     arm = art.Categorical("arm", ["A", "B"], art.policies.big_stick("arm", limit=2))
    >>> art.propensities({"arm": list("AAB")}, design)["A"].round(2).tolist()
    [0.5, 0.5, 0.0]
    """
    levels = OpenLevels(by, among)
    counts = levels.credited_rows(past.count(by=by, within=within), within)
    lead = counts - math.lowest(counts, levels.among)
    return levels.masked(lead < at_least(limit, "limit", 1))


def wei_urn(by: Any, alpha: Any = 0, beta: Any = 1, *, within: Any = None, among: Any = None) -> Expr:
    """Wei (1978): an urn, to which each draw adds balls of every other level.

    Parameters
    ----------
    by
        The variable being assigned, as itself or by name.
    alpha, beta
        How many balls each level starts with, and how many of each other level a draw adds.
    within
        A variable, or a list. Each stratum is then balanced by itself.
    among
        As in `policies.thompson`. A level is credited with the rows that it missed while closed, so it
        doesn't catch up.

    Returns
    -------
    expression
        Relative weights: each level's balls. They are equal while the urn is empty.

    Examples
    --------
    >>> with art.Design() as design:
    ...     arm = art.Categorical("arm", ["A", "B"], art.policies.wei_urn("arm", alpha=1))
    >>> art.propensities({"arm": list("AAB")}, design)["A"].round(2).tolist()
    [0.5, 0.33, 0.25]
    """
    levels = OpenLevels(by, among)
    counts = levels.credited_rows(past.count(by=by, within=within), within)
    alpha = at_least(alpha, "alpha", 0)
    beta = at_least(beta, "beta", 0)
    rows_of_others = math.total(counts, levels.among) - counts
    balls = alpha + beta * rows_of_others
    return levels.masked(math.where(math.total(balls, levels.among) > 0, balls, 1))


def doubly_adaptive(
    y: Any,
    by: Any,
    target: Any = "rsihr",
    *,
    gamma: Any = 2,
    burn_in: Any = 10,
    within: Any = None,
    among: Any = None,
) -> Expr:
    """Hu and Zhang (2004): in proportion to target × (target / share so far) ** `gamma`.

    Parameters
    ----------
    y, by, within
        As in `policies.thompson`.
    target
        Weights of your own, or one of these, with p = (successes + ½) / (outcomes + 1): "rsihr", √p;
        "neyman", √(p(1 - p)); "urn", 1 / (1 - p).
    gamma
        How hard the shares are pulled towards the target. With 0, the target is the probability.
    burn_in
        First, each level gets this many rows, in random order.
    among
        As in `policies.thompson`. A level is credited with the rows that it missed while closed, so it
        doesn't catch up. Shares are even until a late level has its `burn_in` rows.

    Returns
    -------
    expression
        Relative weights, one for each level.

    Examples
    --------
    >>> with art.Design() as design:
    ...     y = art.Outcome("y")
    ...     arm = art.Categorical("arm", ["A", "B"], art.policies.doubly_adaptive(y, "arm", burn_in=1))
    >>> art.propensities({"arm": list("ABA"), "y": [1, 0, 1]}, design)["A"].round(2).tolist()
    [0.5, 0.0, 0.84]
    """
    levels = OpenLevels(by, among)
    counts = past.count(by=by, within=within)
    target = as_expr(target)
    if is_text_constant(target):
        target = _named_target(target, y, by, within)
    burn_in = at_least(burn_in, "burn_in", 1)
    gamma = at_least(gamma, "gamma", 0)

    owed_in_burn_in = math.maximum(burn_in - levels.credited_rows(counts, within), 0)
    lag = target / _credited_by_target(counts, target, levels, within)
    relative_lag = lag / math.highest(lag, levels.among)  # at most 1, so that its power can't overflow
    weights = target * relative_lag**gamma
    if levels.among is not None:
        # A late level's burn-in is spread among other levels' rows, so that it has concurrent controls.
        weights = math.where(math.lowest(counts, levels.among) < burn_in, 1, weights)
    is_in_burn_in = math.total(owed_in_burn_in, levels.among) > 0
    return levels.masked(math.where(is_in_burn_in, owed_in_burn_in, weights))


def _credited_by_target(counts: Expr, target: Expr, levels: OpenLevels, within: Any) -> Expr:
    """Return each level's rows, with those that its target would have brought it while it was closed.

    Those are the even parts that it missed, times its target over the other levels' mean target.
    """
    if levels.among is None:
        return counts
    missed = levels.missed_rows(within)
    rows_due = past.sum(levels.spread(1), within=within)  # weighs each level by how long it has been open
    target_due = rows_due * target
    others_target = (math.total(target_due) - target_due) / (math.total(rows_due) - rows_due)
    return counts + math.where(missed > 0, missed * target / others_target, 0)


def _named_target(name: Expr, y: Any, by: Any, within: Any) -> Expr:
    """Return the target's weights, from each level's rate of success so far."""
    wins = past.sum(y, by, within=within)
    successes = _PSEUDO_COUNT + wins
    failures = _PSEUDO_COUNT + past.count(y, by, within=within) - wins
    rows = successes + failures
    target = checked_option(name, "target", ("rsihr", "neyman", "urn"))
    if target == "rsihr":
        return math.sqrt(successes / rows)
    if target == "neyman":
        return math.sqrt(successes * failures) / rows
    return rows / failures
