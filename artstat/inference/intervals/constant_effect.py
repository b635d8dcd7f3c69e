"""A confidence set for a constant additive effect: the effects that the test doesn't reject."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from artstat.compiler.design import Design
from artstat.engine.laws.base import UndefinedDraw
from artstat.engine.streams import Seed
from artstat.errors import explains_unknown_options, fraction
from artstat.inference.hypothesis import Hypothesis, question_for_one_look
from artstat.inference.intervals.guesses import Guesses, level_chances
from artstat.inference.intervals.notes import (
    drift_notes,
    fault_notes,
    shape_notes,
    small_sample_caution,
    statistic_notes,
)
from artstat.inference.intervals.result import Interval
from artstat.inference.intervals.search import EffectSearch, EffectVerdict, first_effects
from artstat.inference.intervals.shift_tests import ShiftTests
from artstat.inference.options import Options
from artstat.inference.progress import progress_bar
from artstat.statistics.auto import Auto, SignedAuto
from artstat.statistics.combined import Combined
from artstat.statistics.lookup import as_statistic
from artstat.study.reading import read_question
from artstat.study.seeds import seed_for_question
from artstat.system.cautions import warn

_USUAL_REFINEMENTS = 21
"""For the bar. Two ends and a middle each take seven halvings, from 1/2 a standard error to 1/200."""
_ALPHA_DECIMALS = 12
"""So that 1 − 0.9 is 0.1, and a p-value of just 0.1 rejects."""


@explains_unknown_options
def confidence_interval(
    formula: str,
    data: Any,
    design: Design,
    *,
    level: Any,
    reference: Any,
    confidence: float = 0.95,
    target: Any = None,
    statistic: Any = "auto",
    n_resamples: int = 1999,
    alternative: str | None = None,
    method: str = "auto",
    stages: int | Sequence[int] | None = None,
    subset: Any = None,
    propensity: str | Mapping[str, str] | None = None,
    order_by: str | Sequence[str] | None = None,
    accept: str | Sequence[str] | None = None,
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
    statistic
        As in `randomization_test`, but "auto" keeps its sign. It is the difference in means, net of any trend
        in time, over a standard error that allows for unequal spreads.
    n_resamples
        The number of copies for each effect that is tried.
    alternative
        By default "two-sided" for "auto", "mean_difference" and functions, and "greater" for statistics that
        grow with an effect of either sign.
    target, method, stages, subset, propensity, order_by, accept
        As in `randomization_test`.
    rng, n_jobs, progress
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
    confidence = fraction(confidence, "confidence")
    statistic = as_statistic(statistic)
    if isinstance(statistic, Auto):
        statistic = SignedAuto()
    if alternative is None and statistic.signed:
        alternative = "two-sided"
    question = read_question(formula, data, design, order_by, accept=accept, subset=subset)
    seed = seed_for_question(rng, question)
    options = Options.checked(statistic, n_resamples, alternative, method, seed, n_jobs, progress, stages)
    question = question_for_one_look(question, options, propensity)
    without_bar = replace(options, progress=False)
    hypothesis = Hypothesis.of(question, target, [level, reference], without_bar, shifts_outcomes=True)

    tests = ShiftTests(hypothesis)
    model = tests.scheme.model
    chances = level_chances(question.graph, question.log, tests.variable.name, tests.codes)
    guesses = Guesses(model, question.log, tests.treated, chances)
    cautions = hypothesis.check(model)

    alpha = round(1 - confidence, _ALPHA_DECIMALS)
    one_sided = statistic.signed and _tail_of_signed_statistics(options) != "two-sided"
    search, estimate = _invert(tests, guesses, alpha, one_sided, progress)
    pieces = search.pieces()
    curve = _curve(search)

    notes = [
        *shape_notes(pieces, one_sided),
        *statistic_notes(statistic),
        *drift_notes(hypothesis, guesses, pieces, alpha),
        *fault_notes(search.tried.values()),
        *hypothesis.options.notes,
        *tests.scheme.notes(),
        *cautions,
        *hypothesis.notes(model),
    ]
    if tests.method == "weighted":
        caution = small_sample_caution(curve, alpha)
        if caution is not None:
            warn(caution)
            notes.insert(0, caution)
    return Interval(
        low=pieces[0][0] if pieces else math.nan,
        high=pieces[-1][1] if pieces else math.nan,
        estimate=estimate,
        pieces=pieces,
        confidence=confidence,
        target=tests.variable.name,
        level=tests.level,
        reference=tests.reference,
        formula=formula,
        method=tests.method,
        exact=all(verdict.exact for verdict in search.tried.values()),
        n_resamples=options.copies,
        seed=options.seed,
        fingerprint=design.fingerprint,
        notes=notes,
        overruled=question.overruled,
        curve=curve,
    )


def _tail_of_signed_statistics(options: Options) -> str:
    """A list of statistics has given its tail to its components, and has no sign left."""
    statistic = options.statistic
    if isinstance(statistic, Combined) and statistic.alternative is not None:
        return statistic.alternative
    return options.alternative


def _invert(
    tests: ShiftTests, guesses: Guesses, alpha: float, one_sided: bool, progress: bool | None
) -> tuple[EffectSearch, float]:
    """The finished search for the effects that the tests accept, and the estimate."""
    first = first_effects(guesses.least_squares, guesses.robust)
    expected_tests = len(first) + _USUAL_REFINEMENTS
    with progress_bar(expected_tests, "effects", progress) as advance:

        def test(effect: float) -> EffectVerdict:
            verdict = tests.verdict(effect)
            if len(search.tried) < expected_tests:
                advance(1)
            return verdict

        search = EffectSearch(test, alpha, guesses.smallest_error)
        for effect in first:
            search.at(effect)
        search.refine()

        middle = None
        if tests.hypothesis.options.statistic.signed:
            middle = search.middle(near=guesses.best.effect)
        elif one_sided:  # a list of statistics, whose largest p-value is far out on the open side
            middle = guesses.best.effect
            search.at(middle)
        search.refine()

    faults = [verdict.fault for verdict in search.tried.values() if verdict.fault is not None]
    if len(faults) == len(search.tried):
        raise UndefinedDraw(faults[0])
    return search, search.estimate(middle, guesses.best.effect, guesses.least_squares.effect)


def _curve(search: EffectSearch) -> pd.DataFrame:
    rows = []
    for effect, verdict in sorted(search.tried.items()):
        rows.append((effect, verdict.pvalue, verdict.effective_sample_size))
    return pd.DataFrame(rows, columns=["effect", "pvalue", "effective_sample_size"])
