"""Several tests as one table, with p-values adjusted for their number."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design
from artstat.compiler.values import level_position
from artstat.display import plots
from artstat.display.result import Reported, plain
from artstat.errors import ArtError, DesignError, one_of
from artstat.inference.best_rank import CombinedResult
from artstat.inference.job import progress_bar
from artstat.inference.options import Options, asked, with_options_of
from artstat.inference.question import Study, compared_levels
from artstat.inference.randomization import Test, randomization_test
from artstat.inference.result import TRY_STAGEWISE, Result, contradicts_design, weights_caution
from artstat.inference.stagewise.result import StagewiseResult
from artstat.stored import Fields, Stored
from artstat.system.cautions import warn

_MOST_PAIRS = 10**5
"""Each is a test of its own, so this many take hours."""
CORRECTIONS = {"holm": "Holm", "bh": "Benjamini–Hochberg", "by": "Benjamini–Yekutieli", "none": "no"}
_OTHER_SPELLINGS = {"fdr-bh": "bh", "benjamini-hochberg": "bh", "fdr-by": "by", "benjamini-yekutieli": "by"}
_STAGEWISE = (
    "Stagewise: the table's statistic is the stages' combined z. Ties are broken at random, and 95% of seeds "
    "would give a p from pvalue_low to pvalue_high."
)


class Results(pd.DataFrame, Reported):  # type: ignore[misc]
    """A DataFrame with one row per test. `attrs` holds what the tests share, such as the seed.

    It stays one when its rows are sorted or filtered. Its `to_dict` is a DataFrame's: see `report`.
    """

    _tabular = True

    @property
    def _constructor(self) -> Any:
        def make(*arguments: Any, **keywords: Any) -> pd.DataFrame:
            frame = pd.DataFrame(*arguments, **keywords)
            return Results(frame) if {"target", "pvalue", "adjusted_pvalue"} <= set(frame.columns) else frame

        return make

    @property
    def assumption2(self) -> bool:
        """Whether no assigned variable reads another."""
        return bool(self.attrs["assumption2"])

    @property
    def notes(self) -> list[str]:
        return list(self.attrs.get("notes", ()))

    @property
    def plot(self) -> Any:  # type: ignore[override]
        """`plot(ax=None)` draws each raw and adjusted p-value. Any other use is that of a DataFrame's."""
        return _Plots(self)

    def tidy(self) -> pd.DataFrame:
        return pd.DataFrame(self, copy=True).reset_index(drop=True)

    def report(self) -> dict[str, Any]:
        """`attrs`, and the rows under "tests", as values that JSON can hold."""
        return plain(self)

    def _values_shown(self) -> dict[str, Any]:
        return {**self.attrs, "tests": self.tidy()}

    def _title(self) -> str:
        return "Adaptive randomization tests"

    def _sentences(self) -> list[str]:
        if "fingerprint" not in (about := self.attrs):  # as when the tables of two studies are joined
            return []
        return [
            f"Statistic: {about['statistic_name']} for {about['formula']}, on {about['n_rows']:,} rows "
            f"(seed {about['seed']}).",
            *[_STAGEWISE] * ("pvalue_low" in self),
            f"Adjusted by {CORRECTIONS[about['correction']]} correction.",
            f"Assumption 2 {'holds' if self.assumption2 else 'fails; each test is still valid by itself'}.",
            f"Design fingerprint: {about['fingerprint']}",
        ]

    def _to_fields(self) -> Fields:
        table = pd.DataFrame(self).__finalize__(self)  # which passes on `attrs`
        return {"table": table}

    def _from_fields(self, fields: Fields) -> None:
        pd.DataFrame.__setstate__(self, fields["table"].__getstate__())

    # A DataFrame has its own of these, which would come first.
    _repr_html_ = Reported._repr_html_
    __getstate__ = Stored.__getstate__
    __setstate__ = Stored.__setstate__


class _Plots(pd.plotting.PlotAccessor):
    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        table, (ax, *others) = self._parent, arguments or [keywords.get("ax")]
        if others or set(keywords) - {"ax"} or not (ax is None or hasattr(ax, "figure")):
            return super().__call__(*arguments, **keywords)
        parts = table[["level", "reference"] if "level" in table else ["target"]].astype(str)
        names = map(" vs ".join, parts.to_numpy())
        correction = CORRECTIONS.get(table.attrs.get("correction"), "their")
        return plots.pvalues(list(names), table["pvalue"], table["adjusted_pvalue"], correction, ax)


def adjusted(pvalues: np.ndarray, correction: str) -> np.ndarray:
    count, order = len(pvalues), np.argsort(pvalues, kind="stable")
    ranks, ascending = np.arange(1, count + 1), pvalues[order]
    if correction == "holm":
        ascending = np.maximum.accumulate(ascending * (count + 1 - ranks))
    elif correction != "none":
        penalty = (1 / ranks).sum() if correction == "by" else 1.0
        ascending = np.minimum.accumulate((ascending * penalty * count / ranks)[::-1])[::-1]
    return np.minimum(ascending, 1.0)[np.argsort(order)]


@with_options_of(randomization_test, but=["target", "levels"])
def multiple_tests(
    formula: str,
    data: Any,
    design: Design,
    *,
    targets: Any = None,
    correction: str = "holm",
    **given: Any,
) -> Results:
    """Test several variables, each with the others held fixed, and adjust the p-values for their number.

    Parameters
    ----------
    formula, data, design
        As in `randomization_test`.
    targets
        The variables to test. By default, every assigned variable in the formula.
    correction
        "holm", "bh" (Benjamini–Hochberg), "by" (Benjamini–Yekutieli) or "none".
    statistic, n_resamples, alternative, method, stages, subset, propensity, order_by, rng, n_jobs, progress
        As in `randomization_test`.

    Returns
    -------
    Results
        A data frame with a row per `target`, with its `pvalue` and `adjusted_pvalue`. A row equals the result
        of `randomization_test` with the same seed.

    Examples
    --------
    >>> survey = art.example_data("simulated_qualtrics")
    >>> tasks = art.read_qualtrics(survey, choices=["Q1", "Q2", "Q3", "Q4"])
    >>> design = art.conjoint_design(tasks, outcome="selected")
    >>> tests = art.multiple_tests("selected ~ all_attributes()", tasks, design, n_resamples=999, rng=1)
    >>> tests.query("adjusted_pvalue < 0.05")["target"].tolist()
    ['Party', 'Time in office']
    """
    return tests_of_each(formula, data, design, targets=targets, correction=correction, **given)[0]


@with_options_of(multiple_tests)
def tests_of_each(formula: str, data: Any, design: Design, **given: Any) -> tuple[Results, list[Result]]:
    """`multiple_tests`, and each test's own result."""
    targets, correction = given.pop("targets"), checked_correction(given.pop("correction"))
    study, options = asked(formula, data, design, **given)
    names = study.assigned_in_formula() if targets is None else study.graph.blueprint.checked_targets(targets)
    for name in (names := names or study.targets(None)):
        options.plan(study.graph, [name])  # refuse before any work is done
    if len(names) > 1 and isinstance(given["propensity"], str):
        raise DesignError(
            f"Say whose propensity it is, as in propensity={{{names[0]!r}: {given['propensity']!r}}}."
        )
    labels = [{"target": name} for name in names]
    return _table(study, options, correction, labels)


@with_options_of(randomization_test)
def pairwise_tests(
    formula: str,
    data: Any,
    design: Design,
    *,
    target: Any = None,
    levels: Sequence[Any] | None = None,
    control: Any = None,
    correction: str = "holm",
    **given: Any,
) -> Results:
    """Test that two levels are alike, for each pair, and adjust the p-values for their number.

    Parameters
    ----------
    formula, data, design, target
        As in `randomization_test`, with one target.
    levels
        The levels to compare. By default, all.
    control
        Compare each level with this one only.
    correction
        As in `multiple_tests`.
    statistic, n_resamples, alternative, method, stages, subset, propensity, order_by, rng, n_jobs, progress
        As in `randomization_test`.

    Returns
    -------
    Results
        A data frame with a row per pair: `level`, `reference`, `pvalue` and `adjusted_pvalue`.

    Examples
    --------
    >>> design = art.parse('arm ~ Quota(["A", "B", "C"])')
    >>> log = {"arm": list("ABCABCABCABC"), "y": [1, 2, 7, 3, 1, 8, 2, 4, 9, 4, 3, 7]}
    >>> tests = art.pairwise_tests("y ~ arm", log, design, control="A")
    >>> tests.tidy()[["level", "reference", "pvalue", "adjusted_pvalue"]].round(3)
      level reference  pvalue  adjusted_pvalue
    0     B         A   1.000            1.000
    1     C         A   0.029            0.057
    """
    correction, (study, options) = checked_correction(correction), asked(formula, data, design, **given)
    targets = study.targets(target)
    known = study.graph.blueprint.variables[targets[0]].levels
    if len(targets) > 1 or len(known) < 2:
        raise DesignError("pairwise_tests compares the levels of one target that has at least two.")
    reference = [] if control is None else [known[level_position(control, known, targets[0])]]
    wanted = known if levels is None else [*([levels] if isinstance(levels, str) else levels), *reference]
    if not reference and math.comb(len(wanted), 2) > _MOST_PAIRS:
        raise ArtError(
            f"{len(wanted):,} levels make over {_MOST_PAIRS:,} pairs. Compare each with one level, by "
            "control=, or name fewer in levels=."
        )
    listed = [known[code] for code in compared_levels(study.graph, targets, wanted) or ()]
    pairs = (
        [(level, *reference) for level in listed if [level] != reference]
        if reference
        else itertools.combinations(listed, 2)
    )
    labels = [{"target": targets[0], "level": level, "reference": other} for level, other in pairs]
    return _table(study, options, correction, labels)[0]


def checked_correction(given: Any) -> str:
    spelt = str(given).lower().replace("_", "-").replace("–", "-")
    return one_of(
        _OTHER_SPELLINGS.get(spelt, "none" if given is None else given), "correction", list(CORRECTIONS)
    )


def _table(
    study: Study, options: Options, correction: str, labels: list[dict[str, Any]]
) -> tuple[Results, list[Result]]:
    results: list[Result] = []
    with progress_bar(len(labels), "tests", options.progress) as advance:
        for target, *levels in map(dict.values, labels):
            results.append(Test.of(study, (target,), levels or None, replace(options, progress=False)).run())
            advance(1)
    table = Results(labels)
    for column in ("statistic", "pvalue", "adjusted_pvalue", "n_resamples", "exact", "effective_sample_size"):
        values = np.array([getattr(result, column.removeprefix("adjusted_")) for result in results])
        table[column] = adjusted(values, correction) if column == "adjusted_pvalue" else values
    if isinstance(results[0], StagewiseResult):
        table[["pvalue_low", "pvalue_high"]] = [result.pvalue_interval for result in results]
    if isinstance(results[0], CombinedResult):
        table["leading"] = [", ".join(getattr(result, "leading", ())) for result in results]
    cautions = [weights_caution(result) for result in results]
    everywhere = set.intersection(*(set(result.notes) for result in results))
    notes = [
        note if note in everywhere else f"{_about(label)}: {note}"
        for label, result in zip(labels, results, strict=True)
        for note in result.notes
        if note not in cautions
    ]
    if misfits := sum(map(contradicts_design, results)):
        notes.insert(
            0,
            f"Draw no conclusion from these p-values. In {misfits} of the tests the weights show that the "
            "log doesn't seem to come from this design. Run audit on it.",
        )
    elif weak := sum(map(bool, cautions)):
        small = f"In {weak} of the tests the effective sample size is too small to give much power."
        notes.insert(0, f"{small} {TRY_STAGEWISE}")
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
    return table, results


def _about(label: dict[str, Any]) -> str:
    return f"{label['level']} against {label['reference']}" if "level" in label else str(label["target"])
