"""Policies that favour the levels with better outcomes, without a posterior."""

from typing import Any

from artstat import past
from artstat.engine.laws.continuous import Normal
from artstat.language import math
from artstat.language.expressions import Expr, n, quantity, t
from artstat.policies.arguments import share_of_one
from artstat.policies.open_levels import OpenLevels

_ROUNDING_MARGIN = 1e-9  # without it, 0.29 * 100 would round down to 28
_FAIR_COIN = 0.5


def exp3(y: Any, by: Any, *, gamma: Any = 0.1, among: Any = None) -> Expr:
    """Auer et al. (2002): exponential weights, for rewards from 0 to 1.

    Parameters
    ----------
    y, by
        As in `policies.thompson`.
    gamma
        The share of the probability that is spread evenly. The rest goes by softmax(`gamma` / levels × Σ y /
        propensity).
    among
        As in `policies.thompson`. While closed, a level gains each row's reward, so it opens level with the
        policy itself.

    Returns
    -------
    expression
        A probability for each level.

    Examples
    --------
    >>> with art.Design() as design:
    ...     y = art.Outcome("y")
    ...     arm = art.Categorical("arm", ["A", "B"], art.policies.exp3(y, by="arm", gamma=0.5))
    >>> art.propensities({"arm": list("AB"), "y": [1, 0]}, design)["A"].round(2).tolist()
    [0.5, 0.56]
    """
    levels = OpenLevels(by, among)
    estimated_gains = past.sum(quantity(y) / math.propensity(by), by)
    estimated_gains = levels.credited(estimated_gains, quantity(y))
    learning_rate = share_of_one(gamma, "gamma") / levels.count()
    return levels.with_floor(math.softmax(learning_rate * estimated_gains, levels.among), gamma)


def epsilon_greedy(
    y: Any, by: Any, *, epsilon: Any = 0.1, empty: Any = 0, within: Any = None, among: Any = None
) -> Expr:
    """Any level with probability `epsilon`, else the one with the best mean so far.

    Parameters
    ----------
    y, by, within
        As in `policies.thompson`.
    epsilon
        The share of the probability that is spread evenly.
    empty
        The mean of a level that has no outcome yet.
    among
        As in `policies.thompson`.

    Returns
    -------
    expression
        A probability for each level.

    Examples
    --------
    >>> with art.Design() as design:
    ...     y = art.Outcome("y")
    ...     arm = art.Categorical("arm", ["A", "B"], art.policies.epsilon_greedy(y, by="arm"))
    >>> art.propensities({"arm": list("AA"), "y": [1, 0]}, design)["A"].round(2).tolist()
    [0.5, 0.95]
    """
    levels = OpenLevels(by, among)
    means = past.mean(y, by, within=within, empty=empty)
    return levels.with_floor(math.best(means, levels.among), epsilon, "epsilon")


def ucb(y: Any, by: Any, *, scale: Any = 1, floor: Any = 0, within: Any = None, among: Any = None) -> Expr:
    """UCB1: unseen levels first, then the one with the largest upper confidence bound.

    Parameters
    ----------
    y, by, floor, within
        As in `policies.thompson`.
    scale
        A level's bound is its mean + `scale` × √(2 log(all outcomes) / its outcomes).
    among
        As in `policies.thompson`.

    Returns
    -------
    expression
        A probability for each level.

    Examples
    --------
    >>> with art.Design() as design:
    ...     y = art.Outcome("y")
    ...     arm = art.Categorical("arm", ["A", "B"], art.policies.ucb(y, by="arm"))
    >>> art.propensities({"arm": list("ABA"), "y": [1, 0, 1]}, design)["A"].round(2).tolist()
    [0.5, 0.0, 1.0]
    """
    levels = OpenLevels(by, among)
    counts = past.count(y, by, within=within)
    means = past.mean(y, by, within=within)
    margin = math.sqrt(2 * math.log(math.total(counts, levels.among)) / counts)
    upper_bound = means + scale * margin
    is_unseen = counts == 0
    priority = math.where(math.total(is_unseen, levels.among) > 0, is_unseen, upper_bound)
    return levels.with_floor(math.best(priority, levels.among), floor)


def play_the_winner(y: Any, by: Any, *, balls: Any = 1, among: Any = None) -> Expr:
    """An urn, to which a success adds a ball of its own level, and a failure one shared among the others.

    Parameters
    ----------
    y, by
        As in `policies.thompson`.
    balls
        How many each level starts with.
    among
        As in `policies.thompson`. While closed, a level is credited with the open levels' average successes
        and failures.

    Returns
    -------
    expression
        Relative weights: each level's balls.

    Examples
    --------
    >>> with art.Design() as design:
    ...     y = art.Outcome("y")
    ...     arm = art.Categorical("arm", ["A", "B"], art.policies.play_the_winner(y, by="arm"))
    >>> art.propensities({"arm": list("ABA"), "y": [1, 0, 1]}, design)["A"].round(2).tolist()
    [0.5, 0.67, 0.75]
    """
    levels = OpenLevels(by, among)
    wins = past.sum(y, by)
    losses = past.count(y, by) - wins
    wins = levels.credited(wins, quantity(y) / levels.count())
    losses = levels.credited(losses, (1 - quantity(y)) / levels.count())
    losses_of_others = math.total(losses, levels.among) - losses
    n_others = levels.count() - 1
    return levels.only(balls + wins + losses_of_others / n_others)


def two_stage(y: Any, by: Any, *, explore: Any = 0.5, scale: Any = 1, among: Any = None) -> Expr:
    """Even in a first stage, then in proportion to exp(`scale` × √n × that stage's mean).

    Declaring `Batch(fractions=[explore, 1 - explore])` as well gives the same law, faster.

    Parameters
    ----------
    y, by
        As in `policies.thompson`.
    explore
        The first stage's share of the n rows.
    scale
        How strongly the second stage favours the higher means.
    among
        As in `policies.thompson`. A level that was closed, and has no outcome from the first stage, ties with
        the best.

    Returns
    -------
    expression
        Relative weights, one for each level.

    Examples
    --------
    >>> with art.Design() as design:
    ...     y = art.Outcome("y")
    ...     arm = art.Categorical("arm", ["A", "B"], art.policies.two_stage(y, by="arm"))
    >>> art.propensities({"arm": list("ABAA"), "y": [1, 0, 1, 1]}, design)["A"].round(2).tolist()
    [0.5, 0.5, 0.88, 0.88]
    """
    levels = OpenLevels(by, among)
    in_first_stage = _is_exploring(explore)
    y = quantity(y)
    sums = past.sum(in_first_stage * y, by)
    # Adding 0 * y keeps a missing outcome missing, so that it isn't counted.
    counts = past.sum(in_first_stage + 0 * y, by)
    means = levels.hopeful(sums / math.maximum(counts, 1), counts)
    second_stage_shares = math.softmax(scale * math.sqrt(n) * means, levels.among)
    return levels.masked(math.where(in_first_stage, 1, second_stage_shares))


def adaptive_conjoint(y: Any, by: Any, *, explore: Any = 0.5, noise: Any = 0.01, among: Any = None) -> Expr:
    """Ham and Qiu's Algorithm 2: even at first, then more of the pairs whose choice is far from a coin's.

    Parameters
    ----------
    y, by
        The choice, which is 1 for the left profile, and the `Paired` variable being assigned.
    explore
        The share of the n rows that are assigned evenly.
    noise
        After those, a pair's weight is `abs(its mean - 0.5) + abs(Normal(0, noise))`.
    among
        As in `policies.thompson`. A level stands for every pair that has it. A pair that was closed, and has
        no outcome yet, ties with the one that is furthest from a coin.

    Returns
    -------
    expression
        Relative weights, one for each pair.

    Examples
    --------
    >>> with art.Design() as design:
    ...     y = art.Outcome("y")
    ...     x = art.Paired("x", ["a", "b"], art.policies.adaptive_conjoint(y, by="x", noise=1e-4))
    >>> tasks = {"x_left": ["a", "a"], "x_right": ["b", "b"], "y": [1, 1]}
    >>> art.propensities(tasks, design)["a vs b"].round(2).tolist()
    [0.25, 1.0]
    """
    levels = OpenLevels(by, among)
    share_choosing_left = past.mean(y, by, empty=_FAIR_COIN)
    signal = levels.hopeful(math.abs(share_choosing_left - _FAIR_COIN), past.count(y, by))
    is_exploring = _is_exploring(explore)
    jitter = math.abs(Normal.dist(0, noise))
    return levels.masked(math.where(is_exploring, 1, signal + jitter))


def _is_exploring(explore: Any) -> Expr:
    """Return whether this row is among the first `explore` × n, rounded down."""
    exploring_rows = math.floor(share_of_one(explore, "explore") * n + _ROUNDING_MARGIN)
    return t < exploring_rows
