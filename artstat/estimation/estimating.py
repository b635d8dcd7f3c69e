"""`effects` and `means`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from artstat.compiler.design import Design
from artstat.errors import ArtError, fraction
from artstat.estimation.options import EstimateOptions
from artstat.estimation.procedure import estimates_of
from artstat.estimation.result import Estimates
from artstat.inference.corrections import checked_correction
from artstat.study.question import Question
from artstat.study.reading import read_questions


def effects(
    formula: str | Sequence[str],
    data: Any,
    design: Design,
    *,
    target: Any = None,
    reference: Any = None,
    by: str | Sequence[str] | None = None,
    subset: Any = None,
    cluster: str | None = None,
    confidence: float = 0.95,
    correction: str = "holm",
    anytime: bool = False,
    order_by: str | Sequence[str] | None = None,
    accept: str | Sequence[str] | None = None,
    scale: str | Mapping[str, str] | None = None,
    per: str | Mapping[str, str] | None = None,
    better: str | Mapping[str, str] | None = None,
    margin: float | Mapping[str, float] | None = None,
    policies: Mapping[Any, Any] | None = None,
    weights: str | None = None,
) -> Estimates:
    """Each level's average effect on the outcome against a reference, with a large-sample interval.

    The outcome may be binary, a count or continuous, and may drift. Every row of a period counts alike,
    whatever its probabilities were. Where all rows share those, the estimate is the regression's. For paired
    profiles it is the average marginal component effect (AMCE), of a choice or a rating.

    Parameters
    ----------
    formula
        A patsy formula, such as "y ~ arm + age". Its other terms narrow the intervals. For several outcomes,
        a list with a formula for each. `scale`, `per`, `better` and `margin` may then be dicts by outcome.
        "Surv(time, died) ~ arm + strata(site)" gives hazard ratios, and "rmst(time, died, 24) ~ arm" compares
        mean survival up to the time 24.
    data, order_by, accept
        As in `randomization_test`.
    design
        The design that assigned the rows. Its weights may be `Logged`.
    target
        A variable, or a list. By default, every assigned variable in the formula that has levels.
    reference
        The level or the policy to compare with, or a dict by target. By default, the first.
    by
        The column, or columns, within whose groups to estimate.
    subset
        The rows to estimate for: a condition such as "age > 40", or true or false for each row. It may read
        only what was known before a row's assignment.
    cluster
        The column that errors are clustered by. By default, the design's own clusters, or a conjoint's
        respondents.
    confidence
        That of each interval from `low` to `high`, and of all the adjusted intervals at once.
    correction
        For the table's p-values: "holm", "bh", "by" or "none".
    anytime
        Give wider intervals, and larger p-values, that hold at every look at once. You may then look as often
        as you like, and stop for any reason.
    scale
        "difference", which is the default, "ratio", "lift" (the ratio less 1) or "odds_ratio". The p-values
        are the same on each. With `Surv(time, event)` on the left it is "hazard_ratio".
    per
        The column of a denominator, such as sessions or exposure. A level's value is then the outcome's total
        over this column's total.
    better
        "higher" or "lower", for `.best` and `margin`. By default, higher. For a survival time, "longer",
        which is the default, or "shorter". Beside `scale="hazard_ratio"`, a "lower" ratio is a longer time.
    margin
        How much worse than the reference is acceptable, on the effect's scale: 0.3 allows a ratio of up to
        1.3 if lower is better. The column `non_inferior` says whether the adjusted interval rules out worse.
    policies
        A dict of rules by name, to compare in place of the levels. A rule is a level, a dict of shares by
        level, or a column with a level for each row. It must not have been learnt from these rows' outcomes.
    weights
        The column of survey weights.

    Returns
    -------
    Estimates
        `.tidy()` has each level's `estimate`, `std_error`, `low`, `high` and `pvalue`, and the last three
        adjusted for the whole table. `.estimand` says what is estimated, and `.pvalue` tests that all the
        effects are 0. `.best` is as in `means`. With `by`, unless `anytime`, `.differences` compares each
        group with the first.

    Examples
    --------
    >>> survey = art.example_data("simulated_qualtrics")
    >>> tasks = art.read_qualtrics(survey, choices=["Q1", "Q2", "Q3", "Q4"])
    >>> found = art.effects("selected ~ Party", tasks, art.conjoint_design(tasks, outcome="selected"))
    >>> found.tidy()[["level", "reference", "estimate", "low", "high"]].round(2)
       level reference  estimate   low  high
    0   Left    Centre     -0.04 -0.10  0.03
    1  Right    Centre     -0.12 -0.19 -0.05
    """
    if not isinstance(anytime, bool | np.bool_):
        raise ArtError(f"anytime must be true or false; got {anytime!r:.80}.")
    options = EstimateOptions(
        are_means=False,
        target=target,
        reference=reference,
        by=by,
        cluster=cluster,
        confidence=fraction(confidence, "confidence"),
        correction=checked_correction(correction),
        anytime=bool(anytime),
        scale=scale,
        per=per,
        better=better,
        margin=margin,
        policies=policies,
        weights=weights,
    )
    questions = read_questions(
        formula, data, design, order_by, accept=accept, subset=subset, allows_peeking=options.anytime
    )
    return estimates_of(questions, options)


def effects_of(questions: Sequence[Question], *, correction: str = "holm", **options: Any) -> Estimates:
    """`effects`, for questions that have been read. The keywords are those of `EstimateOptions`."""
    return estimates_of(questions, EstimateOptions(are_means=False, correction=correction, **options))


def means(
    formula: str | Sequence[str],
    data: Any,
    design: Design,
    *,
    target: Any = None,
    by: str | Sequence[str] | None = None,
    subset: Any = None,
    cluster: str | None = None,
    confidence: float = 0.95,
    order_by: str | Sequence[str] | None = None,
    accept: str | Sequence[str] | None = None,
    per: str | Mapping[str, str] | None = None,
    better: str | Mapping[str, str] | None = None,
    policies: Mapping[Any, Any] | None = None,
    weights: str | None = None,
) -> Estimates:
    """The mean outcome if every row had got each level, with a large-sample interval.

    All levels' means refer to the same rows at the same times, so drift favours none. For paired profiles
    they are the marginal means.

    Parameters
    ----------
    formula, data, design, target, by, subset, cluster, confidence, order_by, accept
        As in `effects`.
    per, better, policies, weights
        As in `effects`.

    Returns
    -------
    Estimates
        `.tidy()` has each level's `estimate`, `std_error`, `low` and `high`, and an interval that is adjusted
        for the whole table. `.best` lists the levels that can't be ruled out as the best; with subgroups, or
        several outcomes or targets, it is a dict of such lists. With `by`, `.differences` compares each group
        with the first.

    Examples
    --------
    >>> survey = art.example_data("simulated_qualtrics")
    >>> tasks = art.read_qualtrics(survey, choices=["Q1", "Q2", "Q3", "Q4"])
    >>> found = art.means("selected ~ Party", tasks, art.conjoint_design(tasks, outcome="selected"))
    >>> found.tidy()[["level", "estimate", "low", "high"]].round(2)
        level  estimate   low  high
    0  Centre      0.55  0.51  0.59
    1    Left      0.52  0.48  0.55
    2   Right      0.43  0.40  0.47
    >>> found.best
    ['Centre', 'Left']
    """
    options = EstimateOptions(
        are_means=True,
        target=target,
        by=by,
        cluster=cluster,
        confidence=fraction(confidence, "confidence"),
        per=per,
        better=better,
        policies=policies,
        weights=weights,
    )
    return estimates_of(
        read_questions(formula, data, design, order_by, accept=accept, subset=subset), options
    )


def means_of(questions: Sequence[Question], **options: Any) -> Estimates:
    """`means`, for questions that have been read. The keywords are those of `EstimateOptions`."""
    return estimates_of(questions, EstimateOptions(are_means=True, **options))
