"""The power of one test, by simulation."""

from collections.abc import Sequence
from typing import Any

from artstat.compiler.design import Design
from artstat.engine.responding import Response
from artstat.engine.streams import Seed
from artstat.inference.sequential.look_points import LookRows
from artstat.inference.sequential.spending import DEFAULT_SPENDING, SpendingRule
from artstat.planning.checkpoint import FilePath
from artstat.planning.options import Futility, LevelOptions, PowerOptions
from artstat.planning.power_result import Power
from artstat.planning.runner import Runner
from artstat.planning.scenario import Scenario


def power(
    formula: str,
    design: Design,
    response: Response,
    n: int,
    *,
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
) -> Power:
    """How often `randomization_test` gives p ≤ `alpha`, when `design` runs for `n` rows against `response`.

    Parameters
    ----------
    formula, design
        As in `randomization_test`.
    response
        One of `responses`, or a function `(rows, rng)` that gives each row's outcome. `rows` has the design's
        columns and `t`, and may hold rows of many experiments at once.
    n
        The number of rows in each experiment, unless a look stops it sooner.
    alpha
        The level of the test.
    n_experiments
        How many experiments to simulate. The standard error is at most 0.5 / √n_experiments.
    looks, spending, clock, futility
        As in `sequential_test`, which is then the test. The last look by rows is at `n`. Looks by events may
        also be shares of `n`, such as [0.35, 0.7].
    by_level
        Keep the table of simulated experiments, and sum it up for each level of the target.
    better
        "higher" or "lower": which outcomes are good; of survival times, "longer" or "shorter". By default
        the higher or the longer are. Without `by_level`, it asks for `.ahead`: the chance to reject while
        each level is ahead.
    reference, scale
        With `by_level`, as in `effects`. The scale for `Surv()` is the hazard ratio.
    covariates
        A table of `n` rows that all experiments share, or a function `(n, rng)` that draws one for each
        experiment.
    keep_pvalues
        Keep every p-value, as `.pvalues`. Otherwise an experiment's copies stop once its decision is settled,
        which is faster and gives the same power.
    checkpoint
        A file that keeps finished work. The same call resumes from it, and any other is refused.
    target, statistic, n_resamples, alternative, method, stages, levels, subset, rng, n_jobs, progress
        As in `randomization_test`.

    Returns
    -------
    Power
        It has `.power`, its `.se` and its 95% `.interval`. `.expected` has the rows, events and duration
        to expect, with their errors. With `looks`, `.stopping` has the chances to stop at each. With
        `by_level`, `.experiments` has a row for each simulated experiment. `.levels` then has each level's
        `share` of the rows; its chances to be `opened`, `dropped`, found to work (`works`) and picked as
        `best`; and its estimate's `bias`, `coverage` and `width`.

    Examples
    --------
    >>> design, world = art.parse('arm ~ Quota(["A", "B"])'), art.responses.normal_means([0, 0.5])
    >>> found = art.power("y ~ arm", design, world, 128, n_experiments=200, rng=1)
    >>> 0.65 < found.power < 0.95  # a t-test has 0.8
    True
    """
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
    runner = Runner(rng, n_jobs, progress, checkpoint)
    scenario = Scenario.checked(formula, design, response, n, options, runner.seed)
    return runner.run_one(scenario)
