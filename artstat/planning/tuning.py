"""Searching a grid of a design's parameters for the most power."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from artstat.compiler.design import Design
from artstat.engine.responding import Response
from artstat.engine.streams import Seed
from artstat.errors import ArtError, explains_unknown_options
from artstat.inference.sequential.look_points import LookRows
from artstat.inference.sequential.spending import DEFAULT_SPENDING, SpendingRule
from artstat.planning.checkpoint import FilePath
from artstat.planning.comparison import combinations, power_table
from artstat.planning.options import Futility, LevelOptions, PowerOptions, values_to_try
from artstat.planning.runner import Runner
from artstat.planning.scenario import Scenario
from artstat.planning.search import Search


@explains_unknown_options
def tune(
    formula: str,
    make_design: Callable[..., Design],
    response: Response,
    n: int,
    *,
    grid: Mapping[str, Any],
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
    """The parameters of a design that give the most power.

    Parameters
    ----------
    formula, response, n
        As in `power`.
    make_design
        A function that takes the names in `grid` as keywords, and returns a `Design`.
    grid
        The values to try for each keyword, such as `{"explore": [0.3, 0.5, 0.7]}`. Every combination is
        tried.
    target, statistic, alpha, n_experiments, n_resamples, alternative, method, stages, levels, subset, looks
        As in `power`.
    spending, covariates, keep_pvalues, rng, n_jobs, progress, checkpoint, clock, futility
        As in `power`.
    by_level, better, reference, scale
        As in `power`, for the parameters that are chosen.

    Returns
    -------
    Search
        It has the parameters as `.best`, their `.design`, and its `.power` and `.se` on fresh draws; with
        `looks`, also `.expected_rows` and `.stopping`. `.tidy()` has every combination.

    Examples
    --------
    >>> def split(ratio):
    ...     return art.parse(f'arm ~ Quota(["A", "B"], weights=[{ratio}, 1])')
    >>> world = art.responses.normal_means([0, 1])
    >>> art.tune("y ~ arm", split, world, 40, grid={"ratio": [19, 1]}, n_experiments=50, rng=1).best
    {'ratio': 1}
    """
    if not callable(make_design):
        raise ArtError("tune needs a function that takes the grid's names as keywords and returns a Design.")
    candidates = combinations(_checked_grid(grid))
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

    designs = [make_design(**parameters) for parameters in candidates]
    scenarios = [Scenario.checked(formula, design, response, n, options, runner.seed) for design in designs]
    results = runner.run([scenario.as_candidate() for scenario in scenarios])

    powers = [result.power for result in results]
    best = powers.index(max(powers))
    winner = Scenario.checked(formula, designs[best], response, n, options, runner.fresh_seed)
    return Search(
        table=power_table(candidates, results),
        results=results,
        best=candidates[best],
        design=designs[best],
        confirmation=runner.run_one(winner),
    )


def _checked_grid(grid: Any) -> dict[str, list[Any]]:
    if not isinstance(grid, Mapping) or not grid:
        raise ArtError(
            f'grid must be a dict of values to try, such as {{"explore": [0.3, 0.5]}}; got {grid!r:.80}.'
        )
    if "power" in grid or "se" in grid:
        raise ArtError("'power' and 'se' are columns of the result. Give the parameter another name.")
    return {name: values_to_try(given, f"grid[{name!r}]") for name, given in grid.items()}
