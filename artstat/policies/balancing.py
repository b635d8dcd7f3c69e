"""Policies that steer the levels' counts towards balance, or towards a target."""

import functools
import operator
from typing import Any

from artstat import past
from artstat.errors import DesignError
from artstat.language import math
from artstat.language.expressions import Expr, as_expr, constant
from artstat.policies.arguments import at_least, checked_option, share_of_one, with_floor


def minimization(
    by: Any, factors: Any, *, floor: Any = 0.2, weights: Any = None, imbalance: Any = "variance"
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
    listed, imbalance = as_expr(factors), checked_option(imbalance, "imbalance", ("variance", "range", "sd"))
    counts = [past.count(by=by, within=f) for f in (listed.args if listed.op == "list" else [listed])]
    scores = [_imbalance(count, by, imbalance) for count in counts]
    if weights is not None:
        given = constant(weights, "weights")
        if len(given := given if isinstance(given, list) else [given]) != len(scores):
            raise DesignError(f"weights needs a number for each of the {len(scores)} factors; got {given}.")
        scores = [at_least(w, "Each of weights", 0) * score for w, score in zip(given, scores, strict=True)]
    return with_floor(math.best(-functools.reduce(operator.add, scores)), by, floor)


def _imbalance(counts: Expr, by: Any, measure: str) -> Expr:
    """If each level got one more. A variance is then the level's own count, but for constants."""
    if measure == "variance":
        return counts
    if measure == "range":
        is_alone_behind = math.best(-counts) == 1
        return math.maximum(math.highest(counts), counts + 1) - math.lowest(counts) - is_alone_behind
    lead = counts - math.lowest(counts)
    return math.sqrt(math.n_levels(by) * (math.total(lead**2) + 2 * lead + 1) - (math.total(lead) + 1) ** 2)


def biased_coin(by: Any, p: Any = 2 / 3, *, within: Any = None) -> Expr:
    """Efron (1971): the level with the fewest rows has probability `p`. Ties are broken at random.

    Parameters
    ----------
    by
        The variable being assigned, as itself or by name.
    p
        That probability. The other levels share the rest.
    within
        A variable, or a list. Each stratum is then balanced by itself.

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
    behind, p = math.best(-past.count(by=by, within=within)), share_of_one(p, "p")
    return p * behind + (1 - p) * (1 - behind) / (math.n_levels(by) - 1)


def big_stick(by: Any, limit: Any = 3, *, within: Any = None) -> Expr:
    """Soares and Wu (1983): a fair draw among the levels that are under `limit` rows ahead of the last.

    Parameters
    ----------
    by
        The variable being assigned, as itself or by name.
    limit
        The largest difference in counts that can occur.
    within
        A variable, or a list. Each stratum is then balanced by itself.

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
    counts = past.count(by=by, within=within)
    return counts - math.lowest(counts) < at_least(limit, "limit", 1)


def wei_urn(by: Any, alpha: Any = 0, beta: Any = 1, *, within: Any = None) -> Expr:
    """Wei (1978): an urn, to which each draw adds balls of every other level.

    Parameters
    ----------
    by
        The variable being assigned, as itself or by name.
    alpha, beta
        How many balls each level starts with, and how many of each other level a draw adds.
    within
        A variable, or a list. Each stratum is then balanced by itself.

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
    counts = past.count(by=by, within=within)
    balls = at_least(alpha, "alpha", 0) + at_least(beta, "beta", 0) * (math.total(counts) - counts)
    return math.where(math.total(balls) > 0, balls, 1)


def doubly_adaptive(
    y: Any, by: Any, target: Any = "rsihr", *, gamma: Any = 2, burn_in: Any = 10, within: Any = None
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
    counts, target = past.count(by=by, within=within), as_expr(target)
    if target.op == "constant" and isinstance(target.value, str):
        wins = past.sum(y, by, within=within)
        good, bad = 0.5 + wins, 0.5 + past.count(y, by, within=within) - wins
        rows = good + bad
        targets = {"rsihr": math.sqrt(good / rows), "neyman": math.sqrt(good * bad) / rows, "urn": rows / bad}
        target = targets[checked_option(target, "target", tuple(targets))]
    owed = math.maximum(at_least(burn_in, "burn_in", 1) - counts, 0)
    lag = target / counts
    return math.where(
        math.total(owed) > 0, owed, target * (lag / math.highest(lag)) ** at_least(gamma, "gamma", 0)
    )
