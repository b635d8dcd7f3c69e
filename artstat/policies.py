"""Well-known assignment rules. Each builds an ordinary expression, for use as `weights=`.

`y` is the outcome and `by` the variable being assigned, each given as itself or by name.
`floor` is the share of the probability that is spread evenly over the levels.
"""

import functools
import operator
from typing import Any

from artstat import past
from artstat.engine.laws.continuous import Beta, Normal
from artstat.errors import DesignError
from artstat.language import math
from artstat.language.expressions import FUNCTIONS, Expr, as_expr, constant, n, quantity, t

__all__ = [
    "adaptive_conjoint",
    "epsilon_greedy",
    "exploration_sampling",
    "linear_thompson",
    "minimization",
    "play_the_winner",
    "thompson",
    "two_stage",
    "ucb",
]


def _share(given: Any, name: str) -> Expr:
    share = as_expr(given)
    if share.op == "constant" and (isinstance(share.value, str) or not 0 <= share.value <= 1):
        raise DesignError(f"{name} must be between 0 and 1; got {share.value!r}.")
    return share


def _with_floor(probabilities: Expr, by: Any, floor: Any, name: str = "floor") -> Expr:
    share = _share(floor, name)
    if share.op == "constant" and share.value == 0:
        return probabilities
    return (1 - share) * probabilities + share / math.n_levels(by)


def _exploring(explore: Any) -> Expr:
    # Without the 1e-9, 0.29 * 100 would round down to 28.
    return t < math.floor(_share(explore, "explore") * n + 1e-9)


def _beta_posterior(y: Any, by: Any, within: Any, a: Any, b: Any) -> Expr:
    wins = past.sum(y, by, within=within)
    return Beta.dist(a + wins, b + past.count(y, by, within=within) - wins)


def thompson(
    y: Any,
    by: Any,
    *,
    family: Any = "beta",
    floor: Any = 0,
    prior: Any = None,
    sigma: Any = 1,
    within: Any = None,
    draws: Any = None,
) -> Expr:
    """Each level in proportion to its posterior chance of being best.

    `family="beta"` is for 0/1 outcomes, with `prior=[a, b]` (default [1, 1]). `family="normal"` takes
    the outcome's sd `sigma` as known, with `prior=[mean, sd]` (default [0, 1]).
    """
    family = constant(family, "family")
    if family not in ("beta", "normal"):
        raise DesignError(f'family must be "beta" or "normal"; got {family!r}.')
    prior = constant(prior, "prior") if prior is not None else [int(family == "beta"), 1]
    if not isinstance(prior, list) or len(prior) != 2:
        raise DesignError(f"prior must be a list of two numbers; got {prior!r}.")
    if family == "beta":
        posterior = _beta_posterior(y, by, within, *prior)
    else:
        prior_rows = (as_expr(sigma) / prior[1]) ** 2
        rows = past.count(y, by, within=within) + prior_rows
        mean = (past.sum(y, by, within=within) + prior_rows * prior[0]) / rows
        posterior = Normal.dist(mean, sigma / math.sqrt(rows))
    return _with_floor(math.prob_best(posterior, draws), by, floor)


def epsilon_greedy(y: Any, by: Any, *, epsilon: Any = 0.1, empty: Any = 0, within: Any = None) -> Expr:
    """Any level with probability `epsilon`, else the best mean so far (`empty` for an unseen level)."""
    return _with_floor(math.best(past.mean(y, by, within=within, empty=empty)), by, epsilon, "epsilon")


def ucb(y: Any, by: Any, *, scale: Any = 1, floor: Any = 0, within: Any = None) -> Expr:
    """UCB1: unseen levels first, then the largest mean + scale × √(2 log(all outcomes) / outcomes)."""
    seen = past.count(y, by, within=within)
    bound = past.mean(y, by, within=within) + scale * math.sqrt(2 * math.log(math.total(seen)) / seen)
    unseen = seen == 0
    return _with_floor(math.best(math.where(math.total(unseen) > 0, unseen, bound)), by, floor)


def play_the_winner(y: Any, by: Any, *, balls: Any = 1) -> Expr:
    """An urn with `balls` per level. A success adds one of its own level; a failure, one of the others."""
    wins = past.sum(y, by)
    losses = past.count(y, by) - wins
    return balls + wins + (math.total(losses) - losses) / (math.n_levels(by) - 1)


def exploration_sampling(y: Any, by: Any, *, draws: Any = None, floor: Any = 0) -> Expr:
    """Shares in proportion to p(1 - p), where p is the chance of being best under Beta(1, 1) priors.

    Shares are even before any outcome, and when an estimate from `draws` leaves no doubt at all.
    """
    p = math.prob_best(_beta_posterior(y, by, None, 1, 1), draws)
    doubt, even = p * (1 - p), 1 / math.n_levels(by)
    shares = math.where(math.total(doubt) > 0, doubt / math.total(doubt), even)
    return _with_floor(math.where(past.count(y) == 0, even, shares), by, floor)


def minimization(by: Any, factors: Any, *, floor: Any = 0.2) -> Expr:
    """Favour the level with the fewest earlier rows that match this row, summed over the `factors`."""
    listed = as_expr(factors)
    matches = [past.count(by=by, within=f) for f in (listed.args if listed.op == "list" else [listed])]
    return _with_floor(math.best(-functools.reduce(operator.add, matches)), by, floor)


def two_stage(y: Any, by: Any, *, explore: Any = 0.5, scale: Any = 1) -> Expr:
    """Even for the first `explore` × n rows, then in proportion to exp(scale × √n × that stage's mean).

    Declaring `Batch(fractions=[explore, 1 - explore])` as well gives the same law, faster.
    """
    first, y = _exploring(explore), quantity(y)
    # Multiplying by y keeps a missing outcome missing, so that it isn't counted.
    means = past.sum(first * y, by) / math.maximum(past.sum(first + 0 * y, by), 1)
    return math.where(first, 1, math.softmax(scale * math.sqrt(n) * means))


def adaptive_conjoint(y: Any, by: Any, *, explore: Any = 0.5, noise: Any = 0.01) -> Expr:
    """Ham and Qiu's Algorithm 2: even for `explore` × n rows, then |pair's mean - 0.5| + |N(0, noise²)|."""
    signal = math.abs(past.mean(y, by, empty=0.5) - 0.5)
    return math.where(_exploring(explore), 1, signal + math.abs(Normal.dist(0, noise)))


def linear_thompson(formula: Any, by: Any, *, ridge: Any = 1, scale: Any = 1, floor: Any = 0) -> Expr:
    """Thompson sampling from `past.predict`: an independent Normal(mean, scale × sd) per level."""
    fit = past.predict(formula, by, ridge=ridge)
    return _with_floor(math.prob_best(Normal.dist(fit.mean, scale * fit.sd)), by, floor)


FUNCTIONS.update({name: globals()[name] for name in __all__})
