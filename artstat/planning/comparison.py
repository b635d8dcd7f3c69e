"""Power over every combination of some designs, statistics, responses and sizes."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.engine.streams import Seed
from artstat.errors import ArtError, whole_number
from artstat.inference.result import paragraphs, plain
from artstat.planning import charts
from artstat.planning.estimate import Power
from artstat.planning.runner import FilePath, Runner
from artstat.planning.scenario import Scenario
from artstat.statistics.lookup import as_statistic


@dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """What `compare_power` found."""

    table: pd.DataFrame
    """One row per combination: what was varied, then `power` and `se`."""
    results: list[Power]
    """The whole result behind each row."""

    @property
    def _factors(self) -> list[str]:
        return list(self.table.columns[:-2])

    def summary(self) -> str:
        """The table, and how it was simulated."""
        first = self.results[0]
        about = (
            f"{first.formula} at the level {first.alpha:g}; {first.n_experiments:,} experiments a row, with "
            f"{first.n_resamples:,} copies each (seed {first.seed})."
        )
        notes = dict.fromkeys(note for result in self.results for note in result.notes)
        return f"{paragraphs('Power of the adaptive randomization test', [about], notes)}\n{self._text()}"

    def _text(self) -> str:
        rounded = dict.fromkeys(["power", "se"], "{:.3f}".format)
        return textwrap.indent(self.table.to_string(index=False, formatters=rounded), "  ")

    def to_dict(self) -> dict[str, Any]:
        """The table's rows and their results, as values that JSON can hold."""
        rows = self.table.to_dict("records")
        return plain({"table": rows, "results": [result.to_dict() for result in self.results]})

    def plot(self, x: str | None = None, ax: Any = None) -> Any:
        """Power against the column `x`, one curve for each of the rest, with 95% bars. Returns the Axes."""
        return charts.curves(self.table, self._factors, x, ax)

    def heatmap(self, x: str, y: str, where: Mapping[str, Any] | None = None, ax: Any = None) -> Any:
        """Power over the columns `x` and `y`, with the others fixed by `where`. Returns the Axes."""
        return charts.heatmap(self.table, self._factors, x, y, where, ax)

    def __str__(self) -> str:
        return self.summary()

    __repr__ = __str__


def tabulated(labels: Sequence[Mapping[str, Any]], results: list[Power]) -> Comparison:
    rows = [{**label, "power": r.power, "se": r.se} for label, r in zip(labels, results, strict=True)]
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


def compare_power(
    formula: str,
    design: Any,
    response: Any,
    n: int | Sequence[int],
    *,
    statistic: Any = "f",
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: FilePath | None = None,
    **options: Any,
) -> Comparison:
    """The power of every combination, as one table with `.plot()` and `.heatmap()`.

    Each of `design`, `response` and `statistic` is one value, a list, or a dict from labels to values;
    label the responses by their effect sizes to plot against those. `n` is one size or a list.
    The other `options` are those of `power`, and each row is what `power` gives with the same seed.
    """
    runner = Runner(rng, n_jobs, progress, checkpoint)
    choices = {
        "design": _labelled(design, "design"),
        "statistic": _labelled(statistic, "statistic"),
        "response": _labelled(response, "response"),
        "n": {size: size for size in (whole_number(size, "n") for size in listed(n, "n"))},
    }
    labels = [dict(zip(choices, row, strict=True)) for row in itertools.product(*choices.values())]
    chosen = ({name: choices[name][label] for name, label in row.items()} for row in labels)
    scenarios = [Scenario.checked(formula, seed=runner.seed, **row, **options) for row in chosen]
    return tabulated(labels, runner.run(scenarios))
