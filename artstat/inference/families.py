"""Several tests as one table, with p-values adjusted for their number."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from artstat import plots
from artstat.compiler.design import Design
from artstat.compiler.values import level_position
from artstat.engine.streams import Seed
from artstat.errors import DesignError
from artstat.inference.job import progress_bar
from artstat.inference.question import Study, compared_levels, one_of, plan_for
from artstat.inference.randomization import Options, Test
from artstat.inference.result import Result, contradicts_design, paragraphs, plain, weights_caution
from artstat.language.source import warn

CORRECTIONS = {"holm": "Holm", "bh": "Benjamini–Hochberg", "by": "Benjamini–Yekutieli", "none": "no"}
_OTHER_SPELLINGS = {"fdr-bh": "bh", "benjamini-hochberg": "bh", "fdr-by": "by", "benjamini-yekutieli": "by"}


class Results(pd.DataFrame):
    """A DataFrame with one row per test. `attrs` holds what the tests share, such as the seed."""

    @property
    def assumption2(self) -> bool:
        """Whether no assigned variable reads another."""
        return bool(self.attrs["assumption2"])

    def summary(self) -> str:
        """The table, with what was tested."""
        about = self.attrs
        sentences = [
            f"Statistic: {about['statistic_name']} for {about['formula']}, on {about['n_rows']:,} rows "
            f"(seed {about['seed']}).",
            f"Adjusted by {CORRECTIONS[about['correction']]} correction.",
            "Assumption 2 holds."
            if self.assumption2
            else "Assumption 2 fails; each test is still valid by itself.",
            f"Design fingerprint: {about['fingerprint']}",
        ]
        table = self.to_string(index=False, float_format="{:.4g}".format)
        return f"{paragraphs('Adaptive randomization tests', sentences, about['notes'])}\n\n{table}"

    def report(self) -> dict[str, Any]:
        """`attrs`, and the rows under "tests", as values that JSON can hold."""
        return plain({**self.attrs, "tests": self.to_dict("records")})

    def plot(self, ax: Any = None) -> Any:  # type: ignore[override]
        """Draw each test's raw and adjusted p-value. Returns the matplotlib Axes."""
        names = (
            self["target"]
            if "level" not in self
            else self["level"].astype(str) + " vs " + self["reference"].astype(str)
        )
        return plots.pvalues(
            list(names), self["pvalue"], self["adjusted_pvalue"], CORRECTIONS[self.attrs["correction"]], ax
        )


def adjusted(pvalues: np.ndarray, correction: str) -> np.ndarray:
    count, order = len(pvalues), np.argsort(pvalues, kind="stable")
    ranks, ascending = np.arange(1, count + 1), pvalues[order]
    if correction == "holm":
        ascending = np.maximum.accumulate(ascending * (count + 1 - ranks))
    elif correction != "none":
        penalty = (1 / ranks).sum() if correction == "by" else 1.0
        ascending = np.minimum.accumulate((ascending * penalty * count / ranks)[::-1])[::-1]
    return np.minimum(ascending, 1.0)[np.argsort(order)]


def multiple_tests(
    formula: str,
    data: Any,
    design: Design,
    *,
    targets: Any = None,
    correction: str = "holm",
    statistic: Any = "f",
    n_resamples: int = 9999,
    alternative: str = "greater",
    method: str = "natural",
    order_by: str | Sequence[str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Results:
    """Test each of `targets` (default: every assigned variable in the formula), with the others held fixed.

    `correction` is "holm", "bh", "by" or "none". The other options are those of `randomization_test`,
    and a row equals that function's result with the same seed.
    """
    options = Options.checked(statistic, n_resamples, alternative, method, rng, n_jobs, progress)
    correction = _correction(correction)
    study = Study.read(formula, data, design, order_by, options.statistic)
    names = study.assigned_in_formula() if targets is None else study.graph.blueprint.checked_targets(targets)
    for name in (names := names or study.targets(None)):
        plan_for(study.graph, [name], options.method, None)  # refuse before any work is done
    labels = [{"target": name} for name in names]
    return _table(
        study, options, correction, labels, lambda label, each: Test.of(study, (label["target"],), None, each)
    )


def pairwise_tests(
    formula: str,
    data: Any,
    design: Design,
    *,
    target: Any = None,
    levels: Sequence[Any] | None = None,
    control: Any = None,
    correction: str = "holm",
    statistic: Any = "f",
    n_resamples: int = 9999,
    alternative: str = "greater",
    method: str = "natural",
    order_by: str | Sequence[str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Results:
    """Test that two levels are alike, for all pairs of `levels` (default: all) or each against `control`.

    The other options are those of `multiple_tests`.
    """
    options = Options.checked(statistic, n_resamples, alternative, method, rng, n_jobs, progress)
    correction = _correction(correction)
    study = Study.read(formula, data, design, order_by, options.statistic)
    targets = study.targets(target)
    known = study.graph.blueprint.variables[targets[0]].levels
    if len(targets) > 1 or len(known) < 2:
        raise DesignError("pairwise_tests compares the levels of one target that has at least two.")
    reference = [] if control is None else [known[level_position(control, known, targets[0])]]
    wanted = known if levels is None else [*([levels] if isinstance(levels, str) else levels), *reference]
    listed = [known[code] for code in compared_levels(study.graph, targets, wanted) or ()]
    pairs = (
        [(level, *reference) for level in listed if [level] != reference]
        if reference
        else itertools.combinations(listed, 2)
    )
    labels = [{"target": targets[0], "level": level, "reference": other} for level, other in pairs]
    return _table(
        study,
        options,
        correction,
        labels,
        lambda label, each: Test.of(study, targets, [label["level"], label["reference"]], each),
    )


def _correction(given: Any) -> str:
    spelt = str(given).lower().replace("_", "-").replace("–", "-")
    return one_of(
        _OTHER_SPELLINGS.get(spelt, "none" if given is None else given), "correction", list(CORRECTIONS)
    )


def _table(
    study: Study,
    options: Options,
    correction: str,
    labels: list[dict[str, Any]],
    make: Callable[[dict[str, Any], Options], Test],
) -> Results:
    results: list[Result] = []
    with progress_bar(len(labels), "tests", options.progress) as advance:
        for label in labels:
            results.append(make(label, replace(options, progress=False)).run())
            advance(1)
    table = Results(labels)
    for column in ("statistic", "pvalue", "adjusted_pvalue", "n_resamples", "exact", "effective_sample_size"):
        values = np.array([getattr(result, column.removeprefix("adjusted_")) for result in results])
        table[column] = adjusted(values, correction) if column == "adjusted_pvalue" else values
    cautions = [weights_caution(result) for result in results]
    notes = [note for result in results for note in result.notes if note not in cautions]
    if misfits := sum(map(contradicts_design, results)):
        notes.insert(
            0,
            f"Draw no conclusion from these p-values. In {misfits} of the tests the weights show that the "
            "log doesn't seem to come from this design. Run audit on it.",
        )
    elif weak := sum(map(bool, cautions)):
        notes.insert(0, f"In {weak} of the tests the effective sample size is too small to give much power.")
    if any(cautions):
        warn(notes[0])
    shared = {
        name: getattr(results[0], name)
        for name in ("formula", "statistic_name", "alternative", "n_rows", "seed", "fingerprint")
    }
    table.attrs = shared | {
        "correction": correction,
        "assumption2": study.design.check().assumption2,
        "notes": list(dict.fromkeys(notes)),
    }
    return table
