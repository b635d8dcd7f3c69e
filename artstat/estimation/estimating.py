"""`effects` and `means`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from artstat.compiler.design import Design
from artstat.errors import ArtError, fraction
from artstat.estimation import wording
from artstat.estimation.anytime import refuse_unknown_size
from artstat.estimation.arguments import references_of, targets_of
from artstat.estimation.findings import Findings, find
from artstat.estimation.pending import complete_rows
from artstat.estimation.result import Estimates
from artstat.estimation.subgroups import Subgroups, column_names
from artstat.estimation.tables import Tabulator, gaps_between_subgroups
from artstat.estimation.target import Target
from artstat.inference.corrections import checked_correction
from artstat.study.checks import check_groups, check_question
from artstat.study.question import Question
from artstat.study.reading import read_question
from artstat.system.cautions import warn
from artstat.system.settings import one_thread


def effects(
    formula: str,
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
) -> Estimates:
    """Each level's average effect on the outcome against a reference, with a large-sample interval.

    The outcome may be binary, a count or continuous, and may drift. Every row of a period counts alike,
    whatever its probabilities were. Where all rows share those, the estimate is the regression's. For paired
    profiles it is the average marginal component effect (AMCE), of a choice or a rating.

    Parameters
    ----------
    formula
        A patsy formula, such as "y ~ arm + age". Its other terms narrow the intervals.
    data, order_by, accept
        As in `randomization_test`.
    design
        The design that assigned the rows. Its weights may be `Logged`.
    target
        A variable, or a list. By default, every assigned variable in the formula that has levels.
    reference
        The level to compare with, or a dict by target. By default, the first that is declared.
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
    correction = checked_correction(correction)
    confidence = fraction(confidence, "confidence")
    if not isinstance(anytime, bool | np.bool_):
        raise ArtError(f"anytime must be true or false; got {anytime!r:.80}.")
    question = read_question(
        formula, data, design, order_by, accept=accept, subset=subset, allows_peeking=bool(anytime)
    )
    return effects_of(question, target, reference, by, cluster, confidence, correction, bool(anytime))


def effects_of(
    question: Question,
    target: Any = None,
    reference: Any = None,
    by: str | Sequence[str] | None = None,
    cluster: str | None = None,
    confidence: float = 0.95,
    correction: str = "holm",
    anytime: bool = False,
) -> Estimates:
    """`effects`, for a question that has been read. The confidence and the correction have been checked."""
    if anytime:
        refuse_unknown_size(question.graph)
    by = column_names(by, "by")
    targets = targets_of(question, target, by)
    references = references_of(question, targets, reference)
    return _estimates(question, targets, references, by, cluster, confidence, correction, anytime)


def means(
    formula: str,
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
) -> Estimates:
    """The mean outcome if every row had got each level, with a large-sample interval.

    All levels' means refer to the same rows at the same times, so drift favours none. For paired profiles
    they are the marginal means.

    Parameters
    ----------
    formula, data, design, target, by, subset, cluster, confidence, order_by, accept
        As in `effects`.

    Returns
    -------
    Estimates
        `.tidy()` has each level's `estimate`, `std_error`, `low` and `high`, and an interval that is adjusted
        for the whole table. `.best` lists the levels that can't be ruled out as having the highest mean; with
        subgroups or several targets, it is a dict of such lists. With `by`, `.differences` compares each
        group with the first.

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
    confidence = fraction(confidence, "confidence")
    question = read_question(formula, data, design, order_by, accept=accept, subset=subset)
    return means_of(question, target, by, cluster, confidence)


def means_of(
    question: Question,
    target: Any = None,
    by: str | Sequence[str] | None = None,
    cluster: str | None = None,
    confidence: float = 0.95,
) -> Estimates:
    """`means`, for a question that has been read and a confidence that has been checked."""
    by = column_names(by, "by")
    return _estimates(question, targets_of(question, target, by), None, by, cluster, confidence, None, False)


def _estimates(
    question: Question,
    names: tuple[str, ...],
    references: dict[str, int] | None,
    by: list[str],
    cluster: str | None,
    confidence: float,
    correction: str | None,
    anytime: bool,
) -> Estimates:
    """Effects against these `references`, or with none, means."""
    are_means = references is None
    alpha = 1 - confidence
    subgroups = Subgroups.of(question, names, by)
    with one_thread():
        targets = [Target.of(question, name, cluster, are_means, anytime) for name in names]
        checked = [caution for target in targets for caution in _checked(question, target, by)]
        model = targets[0].model
        complete = complete_rows(question)
        used = model.used.reshape(model.parts, -1).copy()
        used[:, complete.rows :] = False
        found = find(targets, subgroups, used.ravel(), references, alpha, anytime, question.design.n)

        tabulator = Tabulator(found.outcomes, by, subgroups, alpha, correction or "holm", anytime)
        table = tabulator.estimates(found.rows)
        covariance = tabulator.covariance(found.rows)
        pvalue = tabulator.joint_pvalue(found.contrasts)
        gaps = [] if anytime else gaps_between_subgroups(found.rows)
        differences = tabulator.differences(gaps) if gaps else None
        differences_covariance = tabulator.covariance(gaps) if gaps else None
        differences_pvalue = tabulator.joint_pvalue(gaps) if gaps else None

    cautions, notes = wording.waiting(complete, model.answered)
    notes = [*question.study.cautions, *notes, *checked, *wording.notes(question, targets)]
    notes += wording.times_of_means(found.rows_behind_means, question.log.n_rows)
    cautions += wording.cautions(table, tabulator.names(found.rows))
    for caution in cautions:
        warn(caution)
    estimand = wording.estimand(question, targets, by, are_means, found.leaves_out_rows, complete.rows)
    return Estimates(
        quantity="means" if are_means else "effects",
        estimand=estimand,
        pvalue=pvalue,
        best=_best(found, subgroups, len(targets)),
        covariance=covariance,
        confidence=confidence,
        correction=correction,
        methods={target.name: target.method for target in targets},
        by=by,
        cluster=_clustered_by(targets),
        formula=question.formula.text,
        n_rows=question.log.n_rows,
        fingerprint=question.design.fingerprint,
        notes=list(dict.fromkeys([*cautions, *notes, *question.log.notes])),
        overruled=question.overruled,
        table=table,
        account=[
            estimand,
            *wording.method_sentences(targets, anytime, correction),
            *wording.joint_sentences(pvalue, differences_pvalue),
        ],
        anytime=anytime,
        paired=model.parts > 1,
        differences=differences,
        differences_pvalue=differences_pvalue,
        differences_covariance=differences_covariance,
    )


def _checked(question: Question, target: Target, by: list[str]) -> list[str]:
    """The checks' cautions. Rows that share a level inside the errors' clusters are allowed for."""
    study = question.study.with_errors_clustered(target.cluster)
    clustered = replace(question, study=study)
    cautions = check_question(clustered, target.model)
    check_groups(clustered, target.name, "by", by)  # last, since a misfit may be why they are unbalanced
    return cautions


def _best(found: Findings, subgroups: Subgroups, n_targets: int) -> list[Any] | dict[Any, list[Any]]:
    """Keyed by as much as tells the lists apart."""
    best = {}
    for (target, subgroup), levels in found.best.items():
        key = subgroups.values[subgroup]
        if n_targets > 1:
            key = (target, *key)
        best[key[0] if len(key) == 1 else key] = levels
    return best.get((), best)


def _clustered_by(targets: list[Target]) -> str | None:
    own = {target.name: " and ".join(target.clustered_by) for target in targets}
    if len(set(own.values())) == 1:
        return own[targets[0].name] or None
    return ", ".join(f"{columns} for {name}" for name, columns in own.items() if columns)
