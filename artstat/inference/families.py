"""Several tests as one table, with p-values adjusted for their number."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design
from artstat.compiler.values import level_position
from artstat.display import plots
from artstat.display.result import Reported
from artstat.engine.streams import Seed
from artstat.errors import ArtError, DesignError, one_of
from artstat.inference.best_rank import CombinedResult
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.job import progress_bar
from artstat.inference.options import Options
from artstat.inference.randomization import Test
from artstat.inference.result import TRY_STAGEWISE, Result, contradicts_design, weights_caution
from artstat.inference.stagewise.result import StagewiseResult
from artstat.study.question import Question, compared_levels
from artstat.study.reading import read_question
from artstat.system.cautions import warn

_MOST_PAIRS = 10**5
"""Each is a test of its own, so this many take hours."""
CORRECTIONS = {"holm": "Holm", "bh": "Benjamini–Hochberg", "by": "Benjamini–Yekutieli", "none": "no"}
_OTHER_SPELLINGS = {"fdr-bh": "bh", "benjamini-hochberg": "bh", "fdr-by": "by", "benjamini-yekutieli": "by"}
_STAGEWISE = (
    "Stagewise: the table's statistic is the stages' combined z. Ties are broken at random, and 95% of seeds "
    "would give a p from pvalue_low to pvalue_high."
)


@dataclass(frozen=True, repr=False, eq=False)
class Results(Reported):
    """What `multiple_tests` or `pairwise_tests` found."""

    tests: pd.DataFrame
    """A row for each test, as `tidy` gives it."""
    formula: str
    statistic_name: str
    alternative: str
    n_rows: int
    seed: int
    fingerprint: str
    correction: str
    assumption2: bool
    """Whether no assigned variable reads another."""
    notes: list[str]

    _tabular = True

    def tidy(self) -> pd.DataFrame:
        return self.tests.reset_index(drop=True)

    def plot(self, ax: Any = None) -> Any:
        """Draw each raw and adjusted p-value. Returns the matplotlib Axes."""
        tests = self.tests
        columns = ["level", "reference"] if "level" in tests else ["target"]
        names = [" vs ".join(row) for row in tests[columns].astype(str).to_numpy()]
        correction = CORRECTIONS.get(self.correction, "their")
        return plots.pvalues(names, tests["pvalue"], tests["adjusted_pvalue"], correction, ax)

    def _title(self) -> str:
        return "Adaptive randomization tests"

    def _sentences(self) -> list[str]:
        if self.fingerprint is None:  # a stored table that had been joined to another knows only its rows
            return []
        sentences = [
            f"Statistic: {self.statistic_name} for {self.formula}, on {self.n_rows:,} rows "
            f"(seed {self.seed})."
        ]
        if "pvalue_low" in self.tests:
            sentences.append(_STAGEWISE)
        assumption = "holds" if self.assumption2 else "fails; each test is still valid by itself"
        return [
            *sentences,
            f"Adjusted by {CORRECTIONS[self.correction]} correction.",
            f"Assumption 2 {assumption}.",
            f"Design fingerprint: {self.fingerprint}",
        ]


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
    stages: int | Sequence[int] | None = None,
    subset: Any = None,
    propensity: str | Mapping[str, str] | None = None,
    order_by: str | Sequence[str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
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
        `.tidy()` has a row per `target`, with its `pvalue` and `adjusted_pvalue`. A row equals the result of
        `randomization_test` with the same seed.

    Examples
    --------
    >>> survey = art.example_data("simulated_qualtrics")
    >>> tasks = art.read_qualtrics(survey, choices=["Q1", "Q2", "Q3", "Q4"])
    >>> design = art.conjoint_design(tasks, outcome="selected")
    >>> tests = art.multiple_tests("selected ~ all_attributes()", tasks, design, n_resamples=999, rng=1)
    >>> tests.tidy().query("adjusted_pvalue < 0.05")["target"].tolist()
    ['Party', 'Time in office']
    """
    correction = checked_correction(correction)
    options = Options.checked(statistic, n_resamples, alternative, method, rng, n_jobs, progress, stages)
    question = read_question(formula, data, design, order_by, subset=subset)
    question = question.for_statistic(options.statistic, propensity)
    results, _ = tests_of_each(question, targets, options, correction)
    return results


def tests_of_each(
    question: Question, targets: Any, options: Options, correction: str
) -> tuple[Results, list[Result]]:
    """`multiple_tests` for a question that has been read, with each test's own result."""
    if targets is None:
        names: Sequence[str] = question.assigned_in_formula()
    else:
        names = question.graph.blueprint.checked_targets(targets)
    names = names or question.targets(None)
    for name in names:
        options.plan(question.graph, [name])  # refuse before any work is done
    if len(names) > 1 and isinstance(question.propensity, str):
        raise DesignError(
            f"Say whose propensity it is, as in propensity={{{names[0]!r}: {question.propensity!r}}}."
        )
    labels = [{"target": name} for name in names]
    return _table(question, options, correction, labels)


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
    stages: int | Sequence[int] | None = None,
    subset: Any = None,
    propensity: str | Mapping[str, str] | None = None,
    order_by: str | Sequence[str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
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
        `.tidy()` has a row per pair: `level`, `reference`, `pvalue` and `adjusted_pvalue`.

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
    correction = checked_correction(correction)
    options = Options.checked(statistic, n_resamples, alternative, method, rng, n_jobs, progress, stages)
    question = read_question(formula, data, design, order_by, subset=subset)
    question = question.for_statistic(options.statistic, propensity)
    targets = question.targets(target)
    known = question.graph.blueprint.variables[targets[0]].levels
    if len(targets) > 1 or len(known) < 2:
        raise DesignError("pairwise_tests compares the levels of one target that has at least two.")
    reference = [] if control is None else [known[level_position(control, known, targets[0])]]
    wanted = known if levels is None else [*([levels] if isinstance(levels, str) else levels), *reference]
    if not reference and math.comb(len(wanted), 2) > _MOST_PAIRS:
        raise ArtError(
            f"{len(wanted):,} levels make over {_MOST_PAIRS:,} pairs. Compare each with one level, by "
            "control=, or name fewer in levels=."
        )
    listed = [known[code] for code in compared_levels(question.graph, targets, wanted) or ()]
    pairs = (
        [(level, *reference) for level in listed if [level] != reference]
        if reference
        else itertools.combinations(listed, 2)
    )
    labels = [{"target": targets[0], "level": level, "reference": other} for level, other in pairs]
    return _table(question, options, correction, labels)[0]


def checked_correction(given: Any) -> str:
    spelt = str(given).lower().replace("_", "-").replace("–", "-")
    return one_of(
        _OTHER_SPELLINGS.get(spelt, "none" if given is None else given), "correction", list(CORRECTIONS)
    )


def _table(
    question: Question, options: Options, correction: str, labels: list[dict[str, Any]]
) -> tuple[Results, list[Result]]:
    results: list[Result] = []
    with progress_bar(len(labels), "tests", options.progress) as advance:
        for target, *levels in map(dict.values, labels):
            hypothesis = Hypothesis.of(question, target, levels or None, replace(options, progress=False))
            results.append(Test.of(hypothesis).run())
            advance(1)
    table = pd.DataFrame(labels)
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
    first = results[0]
    family = Results(
        tests=table,
        formula=first.formula,
        statistic_name=first.statistic_name,
        alternative=first.alternative,
        n_rows=first.n_rows,
        seed=first.seed,
        fingerprint=first.fingerprint,
        correction=correction,
        assumption2=question.design.check().assumption2,
        notes=list(dict.fromkeys(notes)),
    )
    return family, results


def _about(label: dict[str, Any]) -> str:
    return f"{label['level']} against {label['reference']}" if "level" in label else str(label["target"])
