"""Searching for the number of rows that gives a power."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from artstat.compiler.design import Design, graph_of
from artstat.engine.responding import Response
from artstat.engine.simulation import MOST_ROWS
from artstat.engine.streams import Seed
from artstat.errors import ArtError, explains_unknown_options, fraction, whole_number
from artstat.inference.sequential.look_points import EVENTS, ROWS, TIME, LookRows, as_shares, checked_points
from artstat.inference.sequential.spending import DEFAULT_SPENDING, SpendingRule
from artstat.planning.checkpoint import FilePath
from artstat.planning.comparison import power_table
from artstat.planning.options import Futility, LevelOptions, PowerOptions
from artstat.planning.power_result import Power, SequentialPower
from artstat.planning.runner import Runner
from artstat.planning.scenario import Scenario
from artstat.planning.schedules import shares_with_events
from artstat.planning.search import Search

_CLOSE_ENOUGH = 1.03
"""A size 3% larger gains about 0.01 of power, which 1,000 experiments can no longer tell apart."""
_FEWEST_ROWS = 2  # one row has nothing to be compared with
_ROUNDING = 1e-9  # keeps 1 / share from being rounded up when it is whole but for its last bits


@explains_unknown_options
def sample_size(
    formula: str,
    design: Design | Callable[[int], Design],
    response: Response,
    *,
    power: float = 0.8,
    start: int = 100,
    max_n: int = 100_000,
    target: Any = None,
    statistic: Any = "auto",
    alpha: float = 0.05,
    n_experiments: int = 1000,
    n_resamples: int = 299,
    alternative: str | None = None,
    method: str = "auto",
    stages: int | Sequence[int] | None = None,
    levels: Sequence[Any] | None = None,
    subset: Any = None,
    looks: LookRows | None = None,
    spending: SpendingRule = DEFAULT_SPENDING,
    covariates: Any = None,
    keep_pvalues: bool = False,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    clock: str | None = None,
    futility: Futility = None,
    better: str | None = None,
    by_level: bool = False,
    reference: Any = None,
    scale: str | None = None,
) -> Search:
    """The number of rows at which the test reaches a given power.

    It doubles or halves from `start`, then bisects to within 3%, taking power to grow with the size.

    Parameters
    ----------
    formula, response
        As in `artstat.power`.
    design
        A design that declares no n, or a function from the size to a design.
    power
        The power to reach.
    start, max_n
        The first size to try, and the largest. It is an error if that has too little power.
    looks, clock
        As in `artstat.power`. Looks by rows keep their proportions, and `.n` is the rows at the last. Looks
        by events are shares of n, such as [0.35, 0.7]. Looks by time stay where they are.
    by_level, better, reference, scale
        As in `artstat.power`, for the size that is chosen.
    covariates
        A function `(n, rng)` that draws a table.
    target, statistic, alpha, n_experiments, n_resamples, alternative, method, stages, levels, subset
        As in `artstat.power`.
    spending, futility, keep_pvalues, rng, n_jobs, progress, checkpoint
        As in `artstat.power`.

    Returns
    -------
    Search
        It has `.n`, with its `.power` and `.se` on fresh draws; with `looks`, also `.expected_rows` and
        `.stopping`. `.tidy()` has every size that was tried.

    Examples
    --------
    >>> design, world = art.parse('arm ~ Quota(["A", "B"])'), art.responses.normal_means([0, 1])
    >>> found = art.sample_size("y ~ arm", design, world, start=32, n_experiments=100, n_resamples=99, rng=1)
    >>> 22 < found.n < 54  # a t-test needs 34
    True
    """
    goal = fraction(power, "power")
    max_n = whole_number(max_n, "max_n", _FEWEST_ROWS)
    start = whole_number(start, "start", _FEWEST_ROWS)
    _refuse_fixed_size(design, covariates)
    runner = Runner(rng, n_jobs, progress, checkpoint)
    shares = _shares_of_n(looks, clock, are_interim_looks_stretched=runner.has_old_checkpoint)
    min_n = _FEWEST_ROWS
    if shares is not None:
        looks = shares
        min_n = max(min_n, _fewest_rows_for(shares))
    options = PowerOptions(
        target=target,
        statistic=statistic,
        alpha=alpha,
        n_experiments=n_experiments,
        n_resamples=n_resamples,
        alternative=alternative,
        method=method,
        stages=stages,
        levels=levels,
        subset=subset,
        looks=looks,
        spending=spending,
        covariates=covariates,
        keep_pvalues=keep_pvalues,
        clock=clock,
        futility=futility,
        of_levels=LevelOptions(by_level=by_level, better=better, reference=reference, scale=scale),
    )

    def scenario_at(n: int, seed: int) -> Scenario:
        sized_design = design(n) if callable(design) else design
        return Scenario.checked(formula, sized_design, response, n, options, seed)

    tried: dict[int, Power] = {}

    def power_at(n: int) -> float:
        tried[n] = runner.run_one(scenario_at(n, runner.seed).as_candidate())
        if tried[n].power < goal and not callable(design) and covariates is None:
            _refuse_rows_after_last_look(tried[n], design, goal)
        return tried[n].power

    best_n = _least_sufficient_size(power_at, goal, start, min_n, max_n)
    winner = scenario_at(best_n, runner.fresh_seed)
    results = [tried[n] for n in sorted(tried)]
    return Search(
        table=power_table([{"n": result.n} for result in results], results),
        results=results,
        best={"n": best_n},
        design=winner.design,
        confirmation=runner.run_one(winner),
    )


def _refuse_fixed_size(design: Any, covariates: Any) -> None:
    if isinstance(design, Design) and design.n is not None:
        raise ArtError(
            f"The design fixes n = {design.n:,}. Remove that, or pass a function from n to a design."
        )
    if covariates is not None and not callable(covariates):
        raise ArtError("The size varies, so covariates must be a function (n, rng) that draws a table.")


def _shares_of_n(looks: Any, clock: Any, are_interim_looks_stretched: bool) -> list[float] | None:
    """Return the looks as shares, so that they grow with the size. None if there are none, or they are times.

    An old checkpoint stretched shares such as [0.25, 0.5] to end at 1, where a last look is now added.
    """
    if looks is None:
        return None
    shares = shares_with_events(looks, clock)
    if shares is not None:
        return shares
    clock, _ = checked_points(looks, clock, MOST_ROWS)
    if clock == EVENTS:
        raise ArtError(
            "With so many events the power hardly depends on n. Give each look's events as a share of n, "
            'as in looks=[0.35, 0.7], clock="events", and they will grow with it.'
        )
    if clock != ROWS:
        return None
    are_shares = np.ndim(looks) == 1 and max(looks) <= 1
    return list(looks) if are_shares and not are_interim_looks_stretched else as_shares(looks)


def _refuse_rows_after_last_look(result: Power, design: Design, goal: float) -> None:
    """Refuse to search on, if more rows would only enter after the last look."""
    time = graph_of(design).blueprint.time
    if time is None or not isinstance(result, SequentialPower) or result.clock != TIME:
        return
    rate = time.settings["rate"]
    if result.n >= rate * float(result.looks[-1]):
        raise ArtError(
            f"The power is only {result.power:.3f}, short of {goal:g}, with all the rows that enter by the "
            f"last look at a rate of {rate:g}. Look later, or pass a function from n to a design whose rate "
            "grows with n."
        )


def _fewest_rows_for(look_shares: Sequence[float]) -> int:
    """Return the size from which every look is sure to add at least one row."""
    least_step = np.diff(sorted({0, *look_shares, 1})).min()
    return math.ceil(1 / least_step - _ROUNDING)


def _least_sufficient_size(
    power_at: Callable[[int], float], goal: float, start: int, min_n: int, max_n: int
) -> int:
    """Return a size whose power reaches the goal, and which is close to one whose power doesn't."""
    too_few = min_n - 1
    n = min(max(start, min_n), max_n)

    # Double the size until it is enough.
    power = power_at(n)
    while power < goal:
        if n >= max_n:
            raise ArtError(
                f"The power is only {power:.3f} at max_n = {max_n:,} rows, short of {goal:g}. "
                "Raise max_n, or check that the response has an effect which the statistic can see."
            )
        too_few = n
        n = min(2 * n, max_n)
        power = power_at(n)
    enough = n

    # Bisect on the log scale, but never go below half of a size that is enough.
    while enough > max(too_few + 1, too_few * _CLOSE_ENOUGH):
        geometric_mean = math.isqrt(too_few * enough)
        n = max(too_few + 1, enough // 2, geometric_mean)
        if power_at(n) >= goal:
            enough = n
        else:
            too_few = n
    return enough
