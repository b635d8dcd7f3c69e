"""A confidence set for a constant additive effect: the effects that the test doesn't reject."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.design import Design
from artstat.compiler.graph import compile_graph
from artstat.compiler.lowering import Shift
from artstat.display import plots
from artstat.display.result import LONG, Reported
from artstat.engine.laws.base import UndefinedDraw
from artstat.engine.streams import Seed
from artstat.errors import AssumptionError, DataError, fraction
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.intervals.guesses import Guesses, level_chances
from artstat.inference.intervals.search import Search, Verdict, first_effects
from artstat.inference.job import progress_bar
from artstat.inference.null import Null
from artstat.inference.options import Options
from artstat.inference.result import TRY_STAGEWISE
from artstat.language.advice import as_name
from artstat.statistics.lookup import as_statistic
from artstat.study.reading import read_question
from artstat.study.subsets import among
from artstat.system.cautions import warn

_USUAL_TESTS, _USUAL_REFINEMENTS = 35, 21


@dataclass(frozen=True, repr=False, eq=False)
class Interval(Reported):
    """What `confidence_interval` found. `low` and `high` enclose all `pieces` (NaN if there are none)."""

    low: float
    high: float
    estimate: float
    """The effect that puts a signed statistic in the middle of its null distribution; for one without a sign,
    such as `f`, the effect with the largest p-value. It lies in the set, or is NaN if that is empty. Of
    several pieces, it is taken from the one nearest to an estimate that drift doesn't bias."""
    pieces: list[tuple[float, float]]
    """The stretches of effects that are not rejected. An end may be infinite."""
    confidence: float
    target: str
    level: Any
    reference: Any
    formula: str
    method: str
    exact: bool
    n_resamples: int
    seed: int
    fingerprint: str
    notes: list[str]
    curve: pd.DataFrame = field(metadata=LONG)
    """Each effect that was tried, with its p-value and effective sample size."""

    def tidy(self) -> pd.DataFrame:
        names = "target level reference estimate low high confidence n_pieces seed"
        return self._row(names, n_pieces=len(self.pieces))

    def _title(self) -> str:
        return "Confidence set from the adaptive randomization test"

    def _sentences(self) -> list[str]:
        found = " and ".join(f"{low:.4g} to {high:.4g}" for low, high in self.pieces) or "empty"
        source = (
            "every possible assignment" if self.exact else f"{self.n_resamples:,} replays (seed {self.seed})"
        )
        return [
            f"Effect of {self.target} = {self.level} against {self.reference} in {self.formula}, assumed to "
            "be the same in every row.",
            f"Estimate: {self.estimate:.4g}",
            f"{100 * self.confidence:g}% confidence set: {found}",
            f"From {len(self.curve)} {self.method} tests, each on {source}.",
            f"Design fingerprint: {self.fingerprint}",
        ]

    def plot(self, ax: Any = None) -> Any:
        """Draw the p-value against the effect, shading the accepted ones. Returns the matplotlib Axes."""
        label = f"effect of {self.level} against {self.reference}"
        return plots.pvalue_curve(
            self.curve["effect"], self.curve["pvalue"], self.pieces, 1 - self.confidence, label, ax
        )


def confidence_interval(
    formula: str,
    data: Any,
    design: Design,
    *,
    level: Any,
    reference: Any,
    confidence: float = 0.95,
    target: Any = None,
    statistic: Any = "mean_difference",
    n_resamples: int = 1999,
    alternative: str | None = None,
    method: str = "natural",
    stages: int | Sequence[int] | None = None,
    subset: Any = None,
    propensity: str | Mapping[str, str] | None = None,
    order_by: str | Sequence[str] | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Interval:
    """The constant effects of `level` against `reference` that the randomization test doesn't reject.

    Under each effect a copy's outcomes shift with its assignments, and the design reads the shifted outcomes.
    Every effect is tested with the same random numbers.

    Parameters
    ----------
    formula, data, design
        As in `randomization_test`.
    level, reference
        The two levels. The effect is the outcome under the first, less that under the second.
    confidence
        The chance that the set holds the effect, if that is the same in every row.
    n_resamples
        The number of copies for each effect that is tried.
    alternative
        By default "two-sided" for "mean_difference" and functions, and "greater" for statistics that grow
        with an effect of either sign.
    target, statistic, method, stages, subset, propensity, order_by, rng, n_jobs, progress
        As in `randomization_test`.

    Returns
    -------
    Interval
        It has `.low`, `.high` and `.estimate`; `.pieces`, the stretches of effects that are not rejected; and
        `.curve`, the p-value of each effect that was tried.

    Examples
    --------
    >>> design = art.parse('arm ~ Quota(["A", "B"])')
    >>> log = {"arm": list("ABABABABAB"), "y": [1, 6, 3, 8, 2, 7, 4, 9, 5, 10]}
    >>> found = art.confidence_interval("y ~ arm", log, design, level="B", reference="A")
    >>> print(f"{found.estimate:.1f} ({found.low:.1f} to {found.high:.1f})")
    5.0 (2.5 to 7.5)
    """
    confidence, statistic = fraction(confidence, "confidence"), as_statistic(statistic)
    alternative = ("two-sided" if statistic.signed else "greater") if alternative is None else alternative
    options = Options.checked(statistic, n_resamples, alternative, method, rng, n_jobs, progress, stages)
    question = read_question(formula, data, design, order_by, subset=subset)
    question = question.for_statistic(options.statistic, propensity)
    # A list has given its tail to its parts, and has no sign left.
    tail = getattr(options.statistic, "alternative", None) or options.alternative
    signed, one_sided = options.statistic.signed, statistic.signed and tail != "two-sided"
    hypothesis = Hypothesis.of(question, target, [level, reference], replace(options, progress=False))
    tests = ShiftTests(hypothesis)
    cautions = hypothesis.check(tests.model)
    alpha = round(1 - confidence, 12)
    first = first_effects(tests.plain, tests.robust)
    with progress_bar(len(first) + _USUAL_REFINEMENTS, "effects", options.progress) as advance:

        def test(effect: float) -> Verdict:
            verdict = tests.verdict(effect)
            advance(len(search.tried) < len(first) + _USUAL_REFINEMENTS)
            return verdict

        search = Search(test, alpha, min(guess.error for guess in (tests.plain, *tests.robust)))
        for effect in first:
            search.at(effect)
        search.refine()
        middle = search.middle(near=tests.best.effect) if signed else None
        if one_sided and not signed:  # its largest p-value is far out on the open side
            search.at(middle := tests.best.effect)
        search.refine()
    tried, pieces = search.tried, search.pieces()

    curve = pd.DataFrame(
        [(effect, verdict.pvalue, verdict.size) for effect, verdict in sorted(tried.items())],
        columns=["effect", "pvalue", "effective_sample_size"],
    )
    notes = _shape_notes(pieces, one_sided)
    if statistic.detrends:
        notes.append(
            "auto chose its trend afresh for each effect, taking the rows to be in the order of time."
        )
    notes += tests.drift_notes(pieces, alpha)
    if faults := [verdict.fault for verdict in tried.values() if verdict.fault]:
        if len(faults) == len(tried):
            raise UndefinedDraw(faults[0])
        notes.append(
            f"{len(faults)} of the effects can't be tested, so they are not rejected. Under them the design "
            f"reads outcomes that it has no rule for: {faults[0]}"
        )
    notes += [*options.notes, *tests.scheme.notes(), *cautions, *hypothesis.notes(tests.model)]
    if (
        options.method_of(tests.plan) == "weighted"
        and (size := curve["effective_sample_size"][curve["pvalue"] > alpha].min()) < 2 / alpha
    ):
        notes.insert(
            0,
            f"The effective sample size falls to {size:.1f}, too few to reject some effects. More resamples "
            f"may help. {TRY_STAGEWISE}",
        )
        warn(notes[0])
    return Interval(
        low=pieces[0][0] if pieces else math.nan,
        high=pieces[-1][1] if pieces else math.nan,
        estimate=search.estimate(middle, tests.best.effect, tests.plain.effect),
        pieces=pieces,
        confidence=confidence,
        target=tests.variable.name,
        level=tests.variable.levels[tests.codes[0]],
        reference=tests.variable.levels[tests.codes[1]],
        formula=formula,
        method=options.method_of(tests.plan),
        exact=all(verdict.exact for verdict in tried.values()),
        n_resamples=options.copies,
        seed=options.seed,
        fingerprint=design.fingerprint,
        notes=notes,
        curve=curve,
    )


class ShiftTests:
    """The tests of "`level` adds this much to the outcome, compared with `reference`"."""

    def __init__(self, hypothesis: Hypothesis) -> None:
        """The hypothesis compares two levels: `level`, and then `reference`."""
        question, targets, options = hypothesis.question, hypothesis.targets, hypothesis.options
        self.question, self.options = question, replace(options, repeats=_USUAL_TESTS, shifts=True)
        formula, blueprint = question.formula, question.graph.blueprint
        self.codes = hypothesis.levels or ()
        self.variable = blueprint.variables[targets[0]]
        outcome = formula.aliases.get(formula.response)
        if outcome is None:
            raise DataError(
                "An interval shifts the outcome that the design reads, so the left of ~ must be a "
                "plain column."
            )
        if question.subset is not None and among(question.subset, [outcome]):
            raise DataError(
                f"{question.subset} reads {outcome!r}, which an effect would shift, so each copy would have "
                "other rows. Use a condition on what was known before each assignment."
            )
        self.model = question.model(targets, self.codes)
        y = self.model.y
        if self.variable.paired or self.model.parts > 1:
            raise DataError(
                "With paired profiles there is no exact interval. Use `effects` for an interval, or "
                "randomization_test(levels=...) for an exact test."
            )
        if len(np.unique(y[~np.isnan(y)])) <= 2:
            raise DataError(
                f"The outcome {outcome!r} is binary, and a constant shift of a binary outcome makes no "
                "sense: it would give values that can't occur. Use `effects` for an interval, or "
                "randomization_test(levels=...) for an exact test."
            )
        self.plan = options.plan(question.graph, targets, self.codes)
        if outcome in question.graph.outcomes_read:
            shifted = compile_graph(
                blueprint, Shift(outcome, targets[0], self.variable.levels[self.codes[0]])
            )
            try:
                self.plan = options.plan(shifted, targets, self.codes)
            except AssumptionError:
                raise AssumptionError(
                    f"Another assigned variable adapts to {outcome!r}, which under a nonzero effect depends "
                    f"on earlier {targets[0]}. That breaks Assumption 1 for an interval. "
                    'Use method="stagewise", or "weighted".'
                ) from None
        self.scheme = self.options.scheme(self.plan, self.model, question)
        self.treated = question.log.assigned(targets[0]) == self.codes[0]
        self.guesses = Guesses(self.model, self.treated, question.log)
        chances = level_chances(question.graph, question.log, targets[0], self.codes)
        found = [self.guesses.among_neighbours(), self.guesses.from_chances(chances)]
        self.plain, self.robust = self.guesses.least_squares, [guess for guess in found if guess is not None]
        self.best = min(self.robust, key=lambda guess: guess.error, default=self.plain)

    def drift_notes(self, pieces: list[tuple[float, float]], alpha: float) -> list[str]:
        """Advice, if the outcome drifts and the set is in pieces or wider than it need be."""
        ends = [end for piece in pieces for end in piece if math.isfinite(end)]
        reach = max((abs(end - self.best.effect) for end in ends), default=0.0)
        needed = -NormalDist().inv_cdf(max(alpha / 2, 1e-12)) * self.best.error
        if self.options.method == "stagewise" or self.options.statistic.detrends:  # they allow for it
            return []
        if (len(pieces) < 2 and reach <= 1.5 * needed) or not self.guesses.drifts(self.best.effect):
            return []
        batch = self.question.graph.blueprint.batch
        term = "a trend such as t"
        if batch is not None:
            term = f"C({as_name(batch.name)}), or {term},"
        return [
            "The outcome drifts over the log, which widens the set or splits it. It is still valid. Add "
            f'{term} to the formula to narrow it, or use method="stagewise".'
        ]

    def verdict(self, effect: float) -> Verdict:
        try:
            null = self.null(effect)
        except UndefinedDraw as error:
            return Verdict(math.nan, math.nan, math.nan, fault=str(error))
        upper, lower = null.tails()
        pvalue = null.pvalue(self.options.alternative)
        return Verdict(pvalue, upper - lower, null.effective_sample_size, null.exact)

    def null(self, effect: float) -> Null:
        return self.scheme.shifted(effect, self.treated).chosen().null()


def _shape_notes(pieces: list[tuple[float, float]], one_sided: bool) -> list[str]:
    if not pieces:
        return ["Every effect that was tried is rejected. The effect may not be constant."]
    notes = [f"The set is in {len(pieces)} pieces; low and high enclose them all."] * (len(pieces) > 1)
    if not one_sided and not math.isfinite(pieces[-1][1] - pieces[0][0]):
        notes.append("The set is unbounded: even an effect of 10,000 standard errors is not rejected.")
    return notes
