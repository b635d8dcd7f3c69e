"""Thompson sampling and its relatives, which go by each level's posterior chance of being best."""

from typing import Any

from artstat import past
from artstat.compiler.top_two import LEADING_CHANCE
from artstat.engine.laws.continuous import Beta, Normal
from artstat.errors import DesignError
from artstat.language import math
from artstat.language.expressions import Expr, as_expr, constant
from artstat.policies.arguments import at_least, checked_option, share_of_one
from artstat.policies.open_levels import OpenLevels

_DEFAULT_PRIORS = {"beta": [1, 1], "normal": [0, 1]}  # uniform, and standard normal
_NEVER = 10**15  # more outcomes than any experiment has; a design's numbers must be finite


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
    among: Any = None,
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
        The share of the probability that is spread evenly over the open levels.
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
        A level that is never dropped, and the share that it always gets (default: 1 / open levels).
    drop_below
        A level whose chance of being best falls below this gets no more rows, nor any `floor`. The last one
        to fall stays.
    window, discount
        As in `past.sum`. The prior is not discounted.
    among
        The levels that are open, as in `{"C": t >= 200}`: see `math.is_open`. A closed level gets no rows and
        no `floor`, and takes no part in the rule. One that opens late is not dropped before its first
        outcome.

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
    levels = OpenLevels(by, among)
    posterior = _posterior(y, by, family, prior, sigma, within, window, discount)
    chances = math.prob_best(posterior, draws, levels.among)
    if control is None and control_share is not None:
        raise DesignError('control_share needs the level that it is for, as in control="placebo".')
    weights = chances
    if power is not None:
        weights = levels.masked(chances ** at_least(power, "power", 0))

    if control is None and drop_below is None:
        shares = chances if power is None else weights / math.total(weights)
        return levels.with_floor(shares, floor)

    competes = as_expr(1) if control is None else 1 - math.is_level(by, control)
    in_play = levels.masked(competes)
    if drop_below is not None:
        exact_chances = chances if draws is None else math.prob_best(posterior, among=levels.among)
        is_below = exact_chances < share_of_one(drop_below, "drop_below")
        if levels.among is not None:
            is_new = levels.is_new(past.count(y, by, within=within), within)
            is_below = levels.masked(is_below & ~is_new)
        in_play = _not_dropped(in_play, is_below, y, within)
    even = in_play / math.total(in_play)
    shares = levels.with_floor(_normalised(in_play * weights, otherwise=even), floor, even=even)
    if control is None:
        return levels.masked(shares)
    return levels.only(_with_control(shares, competes, levels, control_share))


def _not_dropped(competes: Expr, is_below: Expr, y: Any, within: Any) -> Expr:
    """Mark the competing levels that have never fallen below the threshold, or else the last to fall.

    A fall is dated by the number of outcomes that had been seen.
    """
    fall_now = math.where(is_below, past.count(y), _NEVER)
    earlier_fall = past.min(fall_now, within=within, empty=_NEVER)
    first_fall = math.minimum(fall_now, earlier_fall)
    dropped_at = math.where(competes, first_fall, -1)  # the control and closed levels are out of play
    return dropped_at == math.highest(dropped_at)


def _with_control(shares: Expr, competes: Expr, levels: OpenLevels, control_share: Any) -> Expr:
    """Give the control its fixed share while it is open, and divide the rest by `shares`."""
    if control_share is None:
        fixed_share = 1 / levels.count()
    else:
        fixed_share = share_of_one(control_share, "control_share")
    if levels.among is not None:
        control_is_open = math.total(1 - competes, levels.among)
        fixed_share = control_is_open * fixed_share
    return math.where(competes, (1 - fixed_share) * shares, fixed_share)


def _normalised(weights: Expr, otherwise: Expr) -> Expr:
    total = math.total(weights)
    return math.where(total > 0, weights / total, otherwise)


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
    among: Any = None,
) -> Expr:
    """Russo (2016): Thompson's choice with probability `beta`, and otherwise his next different one.

    Parameters
    ----------
    y, by, family, floor, prior, sigma, within
        As in `policies.thompson`.
    beta
        The probability of keeping the first choice.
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
    ...     arm = art.Categorical("arm", ["A", "B"], art.policies.top_two_thompson(y, "arm", beta=0.8))
    >>> art.propensities({"arm": list("AB"), "y": [1, 0]}, design)["A"].round(2).tolist()
    [0.5, 0.6]
    """
    levels = OpenLevels(by, among)
    chances = math.prob_best(_posterior(y, by, family, prior, sigma, within), among=levels.among)
    beta = share_of_one(beta, "beta")
    # Level i is the second choice with probability p_i × Σ p_j / (1 - p_j), summed over j ≠ i.
    # compiler/top_two.py knows these shares by their form.
    odds = chances / _sum_of_others(chances, chances)
    shares = chances * (beta + (1 - beta) * _sum_of_others(odds, chances))
    return levels.with_floor(levels.only(shares), floor)


def _sum_of_others(values: Expr, chances: Expr) -> Expr:
    """Return, for each level, the sum of the other levels' values.

    A leader may be nearly all of the total, and subtracting it would leave only rounding error. So for a
    leader, the others are added up.
    """
    total_without_leader = math.total(math.where(chances > LEADING_CHANCE, 0, values))
    return math.where(chances > LEADING_CHANCE, total_without_leader, math.total(values) - values)


def exploration_sampling(y: Any, by: Any, *, draws: Any = None, floor: Any = 0, among: Any = None) -> Expr:
    """Shares in proportion to p(1 - p), where p is the chance of being best under Beta(1, 1) priors.

    Shares are even before any outcome, and when an estimate from `draws` leaves no doubt at all.

    Parameters
    ----------
    y, by, draws, floor
        As in `policies.thompson`.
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
    ...     arm = art.Categorical("arm", list("ABC"), art.policies.exploration_sampling(y, "arm"))
    >>> art.propensities({"arm": list("AB"), "y": [1, 0]}, design)["A"].round(2).tolist()
    [0.33, 0.4]
    """
    levels = OpenLevels(by, among)
    chances = math.prob_best(_posterior(y, by), draws, levels.among)
    doubt = chances * (1 - chances)
    even = levels.spread(1)
    by_doubt = math.where(math.total(doubt) > 0, doubt / math.total(doubt), even)
    shares = math.where(past.count(y) == 0, even, by_doubt)
    return levels.with_floor(levels.masked(shares), floor)


def linear_thompson(
    formula: Any, by: Any, *, ridge: Any = 1, scale: Any = 1, floor: Any = 0, among: Any = None
) -> Expr:
    """Thompson sampling from a ridge regression, with an independent normal draw for each level.

    Parameters
    ----------
    formula, by, ridge
        As in `past.predict`.
    scale
        A level's draw has the fit's `.mean`, and this times its `.sd`.
    floor
        As in `policies.thompson`.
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
    ...     arm = art.Categorical("arm", ["A", "B"], art.policies.linear_thompson("y ~ 0 + arm", "arm"))
    >>> art.propensities({"arm": list("AB"), "y": [1, 0]}, design)["A"].round(2).tolist()
    [0.5, 0.66]
    """
    levels = OpenLevels(by, among)
    fit = past.predict(formula, by, ridge=ridge)
    posterior = Normal.dist(fit.mean, scale * fit.sd)
    return levels.with_floor(math.prob_best(posterior, among=levels.among), floor)


def _posterior(
    y: Any,
    by: Any,
    family: Any = "beta",
    prior: Any = None,
    sigma: Any = 1,
    within: Any = None,
    window: Any = None,
    discount: Any = None,
) -> Expr:
    """Return the conjugate posterior of each level's mean outcome."""
    family = checked_option(family, "family", tuple(_DEFAULT_PRIORS))
    prior = _DEFAULT_PRIORS[family] if prior is None else constant(prior, "prior")
    if not isinstance(prior, list) or len(prior) != 2:
        raise DesignError(f"prior must be a list of two numbers; got {prior!r}.")
    total = past.sum(y, by, within=within, window=window, discount=discount)
    count = past.count(y, by, within=within, window=window, discount=discount)

    if family == "beta":
        prior_successes, prior_failures = prior
        return Beta.dist(prior_successes + total, prior_failures + count - total)

    prior_mean, prior_sd = prior
    prior_rows = (as_expr(sigma) / prior_sd) ** 2  # the prior is as precise as the mean of so many rows
    rows = count + prior_rows
    mean = (total + prior_rows * prior_mean) / rows
    return Normal.dist(mean, sigma / math.sqrt(rows))
