"""Policies that favour the levels with better outcomes."""

from typing import Any

from artstat import past
from artstat.engine.laws.continuous import Beta, Normal
from artstat.errors import DesignError
from artstat.language import math
from artstat.language.expressions import Expr, as_expr, constant, n, quantity, t
from artstat.policies.arguments import at_least, checked_option, share_of_one, with_floor

_NEVER = 10**15


def _exploring(explore: Any) -> Expr:
    # Without the 1e-9, 0.29 * 100 would round down to 28.
    return t < math.floor(share_of_one(explore, "explore") * n + 1e-9)


def _shares(weights: Expr, otherwise: Any) -> Expr:
    total = math.total(weights)
    return math.where(total > 0, weights / total, otherwise)


def _posterior(y: Any, by: Any, family: Any = "beta", prior: Any = None, sigma: Any = 1, **rows: Any) -> Expr:
    family = checked_option(family, "family", ("beta", "normal"))
    prior = constant(prior, "prior") if prior is not None else [int(family == "beta"), 1]
    if not isinstance(prior, list) or len(prior) != 2:
        raise DesignError(f"prior must be a list of two numbers; got {prior!r}.")
    total, count = past.sum(y, by, **rows), past.count(y, by, **rows)
    if family == "beta":
        return Beta.dist(prior[0] + total, prior[1] + count - total)
    prior_rows = (as_expr(sigma) / prior[1]) ** 2
    weight = count + prior_rows
    return Normal.dist((total + prior_rows * prior[0]) / weight, sigma / math.sqrt(weight))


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
    power: Any = None,
    control: Any = None,
    control_share: Any = None,
    drop_below: Any = None,
    window: Any = None,
    discount: Any = None,
) -> Expr:
    """Thompson sampling: each level in proportion to its posterior chance of being best.

    Parameters
    ----------
    y, by
        The outcome, of which more is better, and the variable being assigned. Each is given as itself or by
        name.
    family
        "beta" for 0/1 outcomes, or "normal".
    floor
        The share of the probability that is spread evenly over the levels.
    prior
        For "beta", `[a, b]`, by default [1, 1]. For "normal", `[mean, sd]`, by default [0, 1].
    sigma
        For "normal", the outcome's sd, which is taken as known.
    within
        A variable, or a list. Each stratum then learns from its own rows alone.
    draws
        As in `math.prob_best`.
    power
        The chances are raised to it. Under 1, the shares are more even.
    control, control_share
        A level that is never dropped, and the share that it always gets (default: 1 / levels).
    drop_below
        A level whose chance of being best falls below this gets no more rows, nor any `floor`. The last one
        to fall stays.
    window, discount
        As in `past.sum`. The prior is not discounted.

    Returns
    -------
    expression
        A probability for each level.

    Examples
    --------
    >>> with art.Design() as design:
    ...     y = art.Outcome("y")
    ...     arm = art.Categorical("arm", ["A", "B"], art.policies.thompson(y, by="arm"))
    >>> art.propensities({"arm": list("ABA"), "y": [1, 0, 1]}, design)["A"].round(2).tolist()
    [0.5, 0.67, 0.83]
    """
    posterior = _posterior(y, by, family, prior, sigma, within=within, window=window, discount=discount)
    shares = chances = math.prob_best(posterior, draws)
    if control is None and control_share is not None:
        raise DesignError('control_share needs the level that it is for, as in control="placebo".')
    if power is not None:
        shares = shares ** at_least(power, "power", 0)
    if control is None and drop_below is None:
        return with_floor(shares if power is None else shares / math.total(shares), by, floor)
    in_play = is_open = as_expr(1) if control is None else 1 - math.is_level(by, control)
    if drop_below is not None:
        falls = (chances if draws is None else math.prob_best(posterior)) < share_of_one(
            drop_below, "drop_below"
        )
        now = math.where(falls, past.count(y), _NEVER)
        fell = math.where(is_open, math.minimum(now, past.min(now, within=within, empty=_NEVER)), -1)
        in_play = fell == math.highest(fell)
    even = in_play / math.total(in_play)
    shares = with_floor(_shares(in_play * shares, even), by, floor, even=even)
    if control is None:
        return shares
    kept = 1 / math.n_levels(by) if control_share is None else share_of_one(control_share, "control_share")
    return math.where(is_open, (1 - kept) * shares, kept)


def top_two_thompson(
    y: Any,
    by: Any,
    *,
    beta: Any = 0.5,
    family: Any = "beta",
    floor: Any = 0,
    prior: Any = None,
    sigma: Any = 1,
    within: Any = None,
) -> Expr:
    """Russo (2016): Thompson's choice with probability `beta`, and otherwise his next different one.

    Parameters
    ----------
    y, by, family, floor, prior, sigma, within
        As in `policies.thompson`.
    beta
        The probability of keeping the first choice.

    Returns
    -------
    expression
        A probability for each level.

    Examples
    --------
    >>> with art.Design() as design:
    ...     y = art.Outcome("y")
    ...     arm = art.Categorical("arm", ["A", "B"], art.policies.top_two_thompson(y, "arm", beta=0.8))
    >>> art.propensities({"arm": list("AB"), "y": [1, 0]}, design)["A"].round(2).tolist()
    [0.5, 0.6]
    """
    p, beta = (
        math.prob_best(_posterior(y, by, family, prior, sigma, within=within)),
        share_of_one(beta, "beta"),
    )

    def of_others(v: Expr) -> Expr:  # without subtracting a leader that is nearly all of the total
        rest = math.total(math.where(p > 0.6, 0, v))
        return math.where(p > 0.6, rest, math.total(v) - v)

    return with_floor(p * (beta + (1 - beta) * of_others(p / of_others(p))), by, floor)


def exp3(y: Any, by: Any, *, gamma: Any = 0.1) -> Expr:
    """Auer et al. (2002): exponential weights, for rewards from 0 to 1.

    Parameters
    ----------
    y, by
        As in `policies.thompson`.
    gamma
        The share of the probability that is spread evenly. The rest goes by softmax(`gamma` / levels × Σ y /
        propensity).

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
    gains = past.sum(quantity(y) / math.propensity(by), by)
    return with_floor(math.softmax(share_of_one(gamma, "gamma") / math.n_levels(by) * gains), by, gamma)


def epsilon_greedy(y: Any, by: Any, *, epsilon: Any = 0.1, empty: Any = 0, within: Any = None) -> Expr:
    """Any level with probability `epsilon`, else the one with the best mean so far.

    Parameters
    ----------
    y, by, within
        As in `policies.thompson`.
    epsilon
        The share of the probability that is spread evenly.
    empty
        The mean of a level that has no outcome yet.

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
    return with_floor(math.best(past.mean(y, by, within=within, empty=empty)), by, epsilon, "epsilon")


def ucb(y: Any, by: Any, *, scale: Any = 1, floor: Any = 0, within: Any = None) -> Expr:
    """UCB1: unseen levels first, then the one with the largest upper confidence bound.

    Parameters
    ----------
    y, by, floor, within
        As in `policies.thompson`.
    scale
        A level's bound is its mean + `scale` × √(2 log(all outcomes) / its outcomes).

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
    seen = past.count(y, by, within=within)
    bound = past.mean(y, by, within=within) + scale * math.sqrt(2 * math.log(math.total(seen)) / seen)
    unseen = seen == 0
    return with_floor(math.best(math.where(math.total(unseen) > 0, unseen, bound)), by, floor)


def play_the_winner(y: Any, by: Any, *, balls: Any = 1) -> Expr:
    """An urn, to which a success adds a ball of its own level, and a failure one shared among the others.

    Parameters
    ----------
    y, by
        As in `policies.thompson`.
    balls
        How many each level starts with.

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
    wins = past.sum(y, by)
    losses = past.count(y, by) - wins
    return balls + wins + (math.total(losses) - losses) / (math.n_levels(by) - 1)


def exploration_sampling(y: Any, by: Any, *, draws: Any = None, floor: Any = 0) -> Expr:
    """Shares in proportion to p(1 - p), where p is the chance of being best under Beta(1, 1) priors.

    Shares are even before any outcome, and when an estimate from `draws` leaves no doubt at all.

    Parameters
    ----------
    y, by, draws, floor
        As in `policies.thompson`.

    Returns
    -------
    expression
        A probability for each level.

    Examples
    --------
    >>> with art.Design() as design:
    ...     y = art.Outcome("y")
    ...     arm = art.Categorical("arm", list("ABC"), art.policies.exploration_sampling(y, "arm"))
    >>> art.propensities({"arm": list("AB"), "y": [1, 0]}, design)["A"].round(2).tolist()
    [0.33, 0.4]
    """
    p = math.prob_best(_posterior(y, by), draws)
    doubt, even = p * (1 - p), 1 / math.n_levels(by)
    shares = math.where(math.total(doubt) > 0, doubt / math.total(doubt), even)
    return with_floor(math.where(past.count(y) == 0, even, shares), by, floor)


def two_stage(y: Any, by: Any, *, explore: Any = 0.5, scale: Any = 1) -> Expr:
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
    first, y = _exploring(explore), quantity(y)
    # Multiplying by y keeps a missing outcome missing, so that it isn't counted.
    means = past.sum(first * y, by) / math.maximum(past.sum(first + 0 * y, by), 1)
    return math.where(first, 1, math.softmax(scale * math.sqrt(n) * means))


def adaptive_conjoint(y: Any, by: Any, *, explore: Any = 0.5, noise: Any = 0.01) -> Expr:
    """Ham and Qiu's Algorithm 2: even at first, then more of the pairs whose choice is far from a coin's.

    Parameters
    ----------
    y, by
        The choice, which is 1 for the left profile, and the `Paired` variable being assigned.
    explore
        The share of the n rows that are assigned evenly.
    noise
        After those, a pair's weight is `abs(its mean - 0.5) + abs(Normal(0, noise))`.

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
    signal = math.abs(past.mean(y, by, empty=0.5) - 0.5)
    return math.where(_exploring(explore), 1, signal + math.abs(Normal.dist(0, noise)))


def linear_thompson(formula: Any, by: Any, *, ridge: Any = 1, scale: Any = 1, floor: Any = 0) -> Expr:
    """Thompson sampling from a ridge regression, with an independent normal draw for each level.

    Parameters
    ----------
    formula, by, ridge
        As in `past.predict`.
    scale
        A level's draw has the fit's `.mean`, and this times its `.sd`.
    floor
        As in `policies.thompson`.

    Returns
    -------
    expression
        A probability for each level.

    Examples
    --------
    >>> with art.Design() as design:
    ...     y = art.Outcome("y")
    ...     arm = art.Categorical("arm", ["A", "B"], art.policies.linear_thompson("y ~ 0 + arm", "arm"))
    >>> art.propensities({"arm": list("AB"), "y": [1, 0]}, design)["A"].round(2).tolist()
    [0.5, 0.66]
    """
    fit = past.predict(formula, by, ridge=ridge)
    return with_floor(math.prob_best(Normal.dist(fit.mean, scale * fit.sd)), by, floor)
