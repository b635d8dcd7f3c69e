"""Searching for a sample size or for a design's parameters. The winner is measured again on fresh draws."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design
from artstat.display.result import LONG
from artstat.engine.simulation import Response
from artstat.errors import ArtError, fraction, whole_number
from artstat.inference.options import with_options_of
from artstat.inference.sequential.looks import as_shares
from artstat.planning.comparison import Comparison, listed, tabulated
from artstat.planning.estimate import Power
from artstat.planning.runner import Runner
from artstat.planning.scenario import Scenario
from artstat.planning.simulated_power import power as simulated_power

_CLOSE_ENOUGH = 1.03
"""A size 3% larger gains about 0.01 of power, which 1,000 experiments can no longer tell apart."""


@dataclass(frozen=True, repr=False, eq=False)
class Search(Comparison):
    """What `sample_size` or `tune` found. `table` has every candidate that was tried."""

    best: dict[str, Any]
    """The winner's size or parameters."""
    design: Design = field(metadata=LONG)
    """The winner's design."""
    confirmation: Power
    """The winner's power on fresh draws."""

    _derived = ("n", "power", "se")

    @property
    def notes(self) -> list[str]:
        return self.confirmation.notes

    @property
    def n(self) -> int:
        """The winner's number of rows."""
        return self.confirmation.n

    @property
    def power(self) -> float:
        """The winner's power on fresh draws, free of the luck that made it win."""
        return self.confirmation.power

    @property
    def se(self) -> float:
        """The standard error of `power`."""
        return self.confirmation.se

    @property
    def expected_rows(self) -> float:
        """The winner's mean number of rows, on fresh draws. It is `n` unless there are looks."""
        return float(getattr(self.confirmation, "expected_rows", self.n))

    @property
    def stopping(self) -> pd.DataFrame | None:
        """With looks, the winner's chances to reject and to stop at each."""
        return getattr(self.confirmation, "stopping", None)

    def _values_shown(self) -> dict[str, Any]:
        looks = {"expected_rows": self.expected_rows, "stopping": self.stopping}
        return super()._values_shown() | ({} if self.stopping is None else looks)

    def _title(self) -> str:
        return f"Chosen: {', '.join(f'{name} = {x}' for name, x in self.best.items())}. On fresh draws:"

    def _sentences(self) -> list[str]:
        return self.confirmation._sentences()

    def _table(self) -> str:
        by_look = self.confirmation._table() if self.confirmation._tabular else ""
        return f"{by_look}\nTried (seed {self.results[0].seed}):{super()._table()}"


@with_options_of(simulated_power)
def sample_size(
    formula: str,
    design: Design | Callable[[int], Design],
    response: Response,
    *,
    power: float = 0.8,
    start: int = 100,
    max_n: int = 100_000,
    **options: Any,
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
    looks
        As in `artstat.power`. They keep their proportions, and `.n` is the rows at the last.
    covariates
        A function `(n, rng)` that draws a table.
    target, statistic, alpha, n_experiments, n_resamples, alternative, method, stages, levels, subset
        As in `artstat.power`.
    spending, keep_pvalues, rng, n_jobs, progress, checkpoint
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
    goal, largest = fraction(power, "power"), whole_number(max_n, "max_n", 2)
    if isinstance(design, Design) and design.n is not None:
        raise ArtError(
            f"The design fixes n = {design.n:,}. Remove that, or pass a function from n to a design."
        )
    if options.get("covariates") is not None and not callable(options["covariates"]):
        raise ArtError("The size varies, so covariates must be a function (n, rng) that draws a table.")
    fewest = 2
    if options["looks"] is not None:
        options["looks"] = shares = as_shares(options["looks"])
        fewest = max(fewest, math.ceil(1 / np.diff(shares, prepend=0).min() - 1e-9))
    runner = Runner(formula=formula, response=response, **options)
    tried: dict[int, Power] = {}

    def scenario(n: int, seed: int) -> Scenario:
        return runner.scenario(design=design(n) if callable(design) else design, n=n, rng=seed)

    too_few, enough, n = fewest - 1, None, min(max(whole_number(start, "start", 2), fewest), largest)
    while enough is None or enough > max(too_few + 1, too_few * _CLOSE_ENOUGH):
        (tried[n],) = runner.run([scenario(n, runner.seed)])
        too_few, enough = (too_few, n) if tried[n].power >= goal else (n, enough)
        if enough is not None:
            n = max(too_few + 1, enough // 2, math.isqrt(too_few * enough))
        elif n < largest:
            n = min(2 * n, largest)
        else:
            raise ArtError(
                f"The power is only {tried[n].power:.3f} at max_n = {largest:,} rows, short of {goal:g}. "
                "Raise max_n, or check that the response has an effect which the statistic can see."
            )
    sizes, winner = sorted(tried), scenario(enough, runner.fresh_seed)
    found = tabulated([{"n": size} for size in sizes], [tried[size] for size in sizes])
    return Search(found.table, found.results, {"n": enough}, winner.design, runner.run([winner])[0])


@with_options_of(simulated_power)
def tune(
    formula: str,
    make_design: Callable[..., Design],
    response: Response,
    n: int,
    *,
    grid: Mapping[str, Any],
    **options: Any,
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
    spending, covariates, keep_pvalues, rng, n_jobs, progress, checkpoint
        As in `power`.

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
    if not isinstance(grid, Mapping) or not grid:
        raise ArtError(
            f'grid must be a dict of values to try, such as {{"explore": [0.3, 0.5]}}; got {grid!r:.80}.'
        )
    if "power" in grid or "se" in grid:
        raise ArtError("'power' and 'se' are columns of the result. Give the parameter another name.")
    runner = Runner(formula=formula, response=response, n=n, **options)
    values = (listed(given, f"grid[{name!r}]") for name, given in grid.items())
    labels = [dict(zip(grid, row, strict=True)) for row in itertools.product(*values)]
    designs = [make_design(**label) for label in labels]
    results = runner.run([runner.scenario(design=design) for design in designs])
    best = max(range(len(results)), key=lambda i: results[i].power)
    (fresh,) = runner.run([runner.scenario(design=designs[best], rng=runner.fresh_seed)])
    return Search(tabulated(labels, results).table, results, labels[best], designs[best], fresh)
