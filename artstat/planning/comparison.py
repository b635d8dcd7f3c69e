"""Power over every combination of some designs, statistics, responses and sizes."""

import itertools
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from artstat.display import charts
from artstat.display.result import Reported
from artstat.engine.streams import Seed
from artstat.errors import explains_unknown_options, whole_number
from artstat.inference.sequential.look_points import LookRows
from artstat.inference.sequential.spending import DEFAULT_SPENDING, SpendingRule
from artstat.planning.checkpoint import FilePath
from artstat.planning.options import Futility, LevelOptions, PowerOptions, values_to_try
from artstat.planning.power_result import Power, titled_table
from artstat.planning.runner import Runner
from artstat.planning.scenario import Scenario
from artstat.statistics.lookup import as_statistic


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Reported):
    """What `compare_power` found."""

    table: pd.DataFrame
    """One row per combination: what was varied, then `power` and `se`, then any figures to expect."""
    results: list[Power]
    """The whole result behind each row."""

    _tabular = True

    @property
    def notes(self) -> list[str]:
        all_notes = []
        for result in self.results:
            all_notes.extend(result.notes)
        return list(dict.fromkeys(all_notes))

    @property
    def levels(self) -> pd.DataFrame | None:
        """With `by_level=True`, each result's `levels`, after the columns that say what was varied."""
        return self._stacked([result.levels for result in self.results])

    @property
    def experiments(self) -> pd.DataFrame | None:
        """With `by_level=True`, each result's `experiments`, likewise."""
        return self._stacked([result.experiments for result in self.results])

    def _stacked(self, tables: list[pd.DataFrame | None]) -> pd.DataFrame | None:
        labelled = []
        for label, table in zip(self.table[self._factors].to_dict("records"), tables, strict=True):
            if table is None:
                return None
            labelled.append(pd.concat([pd.DataFrame([label] * len(table)), table], axis=1))
        return pd.concat(labelled, ignore_index=True)

    def _values_shown(self) -> dict[str, Any]:
        shown = super()._values_shown()
        return shown if self.levels is None else shown | {"levels": self.levels}

    @property
    def _factors(self) -> list[str]:
        """The names of the columns that say what was varied."""
        columns = list(self.table.columns)
        return columns[: columns.index("power")]

    def tidy(self) -> pd.DataFrame:
        return self.table.copy()

    def _title(self) -> str:
        return self.results[0]._title()

    def _sentences(self) -> list[str]:
        first = self.results[0]
        return [
            f"{first.formula} at the level {first.alpha:g}; {first.n_experiments:,} experiments a row, with "
            f"{first.n_resamples:,} copies each (seed {first.seed})."
        ]

    def _table(self) -> str:
        formatters: Any = {"power": "{:.3f}".format, "se": "{:.3f}".format}
        table = self.tidy().to_string(index=False, formatters=formatters)
        return "\n" + textwrap.indent(table, "  ") + self._table_of_levels()

    def _table_of_levels(self) -> str:
        if self.levels is None:
            return ""
        varied = [name for name in self._factors if self.table[name].nunique() > 1]
        figures = ["level", "share", "dropped", "works", "best", "bias", "coverage", "width"]
        return titled_table("Each level:", self.levels[[*varied, *figures]])

    def plot(self, x: str | None = None, ax: Any = None) -> Any:  # type: ignore[override]
        """Power against the column `x`, one curve for each of the rest, with 95% bars. Returns the Axes."""
        return charts.curves(self.table, self._factors, x, ax)

    def heatmap(self, x: str, y: str, where: Mapping[str, Any] | None = None, ax: Any = None) -> Any:
        """Power over the columns `x` and `y`, with the others fixed by `where`. Returns the Axes."""
        return charts.heatmap(self.table, self._factors, x, y, where, ax)


@explains_unknown_options
def compare_power(
    formula: str,
    design: Any,
    response: Any,
    n: int | Sequence[int],
    *,
    statistic: Any = "auto",
    target: Any = None,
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
) -> Comparison:
    """The power of every combination of some designs, responses, sizes and statistics.

    Parameters
    ----------
    formula
        As in `power`.
    design, response, statistic
        Each is one value, a list, or a dict from labels to values. Label the responses by their effect sizes
        to plot against those.
    n
        One size, or a list.
    target, alpha, n_experiments, n_resamples, alternative, method, stages, levels, subset, looks, spending
        As in `power`.
    covariates, keep_pvalues, rng, n_jobs, progress, checkpoint, clock, futility, better, by_level
        As in `power`.
    reference, scale
        As in `power`.

    Returns
    -------
    Comparison
        `.tidy()` has a row for each combination, which is what `power` gives with the same seed. With
        `looks`, it also has `expected_rows`. `.plot()` and `.heatmap()` draw it. With `by_level`, `.levels`
        has a row for each combination and level.

    Examples
    --------
    Three rows in each arm can't give p ≤ 0.05, however large the effect.

    >>> design, world = art.parse('arm ~ Quota(["A", "B"])'), art.responses.normal_means([0, 10])
    >>> found = art.compare_power("y ~ arm", design, world, [6, 20], n_experiments=20, rng=1)
    >>> found.tidy()[["n", "power"]]
        n  power
    0   6    0.0
    1  20    1.0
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
    designs = _by_label(design, "design")
    statistics = _by_label(statistic, "statistic")
    responses = _by_label(response, "response")
    sizes = [whole_number(size, "n") for size in values_to_try(n, "n")]

    rows = combinations(
        {"design": designs, "statistic": statistics, "response": responses, "n": dict.fromkeys(sizes)}
    )
    scenarios = []
    for row in rows:
        row_design = designs[row["design"]]
        row_response = responses[row["response"]]
        row_options = replace(options, statistic=statistics[row["statistic"]])
        scenarios.append(
            Scenario.checked(formula, row_design, row_response, row["n"], row_options, runner.seed)
        )
    results = runner.run(scenarios)
    return Comparison(power_table(rows, results), results)


def combinations(choices: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    """Return every way to take one choice under each name. The last name's choice varies fastest."""
    return [dict(zip(choices, chosen, strict=True)) for chosen in itertools.product(*choices.values())]


def power_table(labels: Sequence[Mapping[str, Any]], results: Sequence[Power]) -> pd.DataFrame:
    """Return a table with a row for each result: its labels, and then what was found."""
    rows = []
    for label, result in zip(labels, results, strict=True):
        rows.append({**label, "power": result.power, "se": result.se, **result._figures(with_errors=False)})
    return pd.DataFrame(rows)


def _by_label(given: Any, argument: str) -> dict[Any, Any]:
    """Return an argument's values by their labels: a dict's keys, the statistics' names, or numbers."""
    if isinstance(given, Mapping):
        return {label: given[label] for label in values_to_try(given, argument)}
    values = values_to_try(given, argument)
    if argument == "statistic":
        names = [as_statistic(value).name for value in values]
        if len(set(names)) == len(names):
            return dict(zip(names, values, strict=True))
    return {f"{argument} {number}": value for number, value in enumerate(values, 1)}
