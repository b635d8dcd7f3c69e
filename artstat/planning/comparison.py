"""Power over every combination of some designs, statistics, responses and sizes."""

import itertools
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.display import charts
from artstat.display.result import Reported
from artstat.errors import ArtError, whole_number
from artstat.inference.options import with_options_of
from artstat.planning.estimate import Power, SequentialPower
from artstat.planning.runner import Runner
from artstat.planning.simulated_power import power
from artstat.statistics.lookup import as_statistic


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Reported):
    """What `compare_power` found."""

    table: pd.DataFrame
    """One row per combination: what was varied, then `power` and `se`; with looks, `expected_rows` too."""
    results: list[Power]
    """The whole result behind each row."""

    _tabular = True

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for result in self.results for note in result.notes))

    @property
    def _factors(self) -> list[str]:
        return list(self.table.columns[: self.table.columns.get_loc("power")])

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
        rounded: Any = dict.fromkeys(["power", "se"], "{:.3f}".format)
        return "\n" + textwrap.indent(self.tidy().to_string(index=False, formatters=rounded), "  ")

    def plot(self, x: str | None = None, ax: Any = None) -> Any:  # type: ignore[override]
        """Power against the column `x`, one curve for each of the rest, with 95% bars. Returns the Axes."""
        return charts.curves(self.table, self._factors, x, ax)

    def heatmap(self, x: str, y: str, where: Mapping[str, Any] | None = None, ax: Any = None) -> Any:
        """Power over the columns `x` and `y`, with the others fixed by `where`. Returns the Axes."""
        return charts.heatmap(self.table, self._factors, x, y, where, ax)


def tabulated(labels: Sequence[Mapping[str, Any]], results: list[Power]) -> Comparison:
    rows = [{**label, "power": r.power, "se": r.se} for label, r in zip(labels, results, strict=True)]
    for row, result in zip(rows, results, strict=True):
        if isinstance(result, SequentialPower):
            row["expected_rows"] = result.expected_rows
    return Comparison(pd.DataFrame(rows), results)


def listed(given: Any, name: str) -> list[Any]:
    """One value, or several. A scikit-learn ensemble is iterable, yet is one statistic."""
    several = isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "fit")
    values = [v.item() if isinstance(v, np.generic) else v for v in (given if several else [given])]
    if not values:
        raise ArtError(f"{name} is empty. Give at least one.")
    return values


def _labelled(given: Any, name: str) -> dict[Any, Any]:
    if isinstance(given, Mapping):
        return {label: given[label] for label in listed(given, name)}
    values = listed(given, name)
    if name == "statistic":
        labels = [as_statistic(value).name for value in values]
        if len(set(labels)) == len(labels):
            return dict(zip(labels, values, strict=True))
    return {f"{name} {number}": value for number, value in enumerate(values, 1)}


@with_options_of(power)
def compare_power(
    formula: str,
    design: Any,
    response: Any,
    n: int | Sequence[int],
    *,
    statistic: Any = "f",
    **options: Any,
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
    covariates, keep_pvalues, rng, n_jobs, progress, checkpoint
        As in `power`.

    Returns
    -------
    Comparison
        `.tidy()` has a row for each combination, which is what `power` gives with the same seed. With
        `looks`, it also has `expected_rows`. `.plot()` and `.heatmap()` draw it.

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
    runner = Runner(formula=formula, **options)
    choices = {
        "design": _labelled(design, "design"),
        "statistic": _labelled(statistic, "statistic"),
        "response": _labelled(response, "response"),
        "n": {size: size for size in (whole_number(size, "n") for size in listed(n, "n"))},
    }
    labels = [dict(zip(choices, row, strict=True)) for row in itertools.product(*choices.values())]
    chosen = ({name: choices[name][label] for name, label in row.items()} for row in labels)
    return tabulated(labels, runner.run([runner.scenario(**row) for row in chosen]))
