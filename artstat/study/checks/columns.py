"""Does the analysis hold a column fixed that was made from a target? Its number would then be wrong."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from artstat.data.spellings import folded
from artstat.language.advice import as_name
from artstat.language.formula import words_in
from artstat.model_frame.columns import with_sides
from artstat.model_frame.model import Model
from artstat.study.checks import fit, order, removed_rows
from artstat.study.made_columns.column import HeldColumn
from artstat.study.made_columns.probabilities import Probabilities
from artstat.study.made_columns.search import (
    FALSE_ALARMS_IN_FORMULA,
    FALSE_ALARMS_IN_GROUPS,
    ColumnSearch,
    Sign,
)
from artstat.study.question import Question
from artstat.study.subsets import among
from artstat.study.verdicts import Objection

NAME = "columns"

_FINDINGS = {
    Sign.RECODING: "is a recoding of {target!r}: a row's level decides its value, or whether it has one",
    Sign.POSSIBLE_RECODING: "is a recoding of {target!r}, unless by chance in so short a log",
    Sign.PRODUCT: "is the outcome times a recoding of {target!r}",
    Sign.IMBALANCE: "differs between the levels of {target!r} by more than chance allows",
    Sign.PROPENSITIES: "holds propensities, which follow from the observed values of {target!r}",
    Sign.WEIGHTED: "was divided by the probability of each row's level of {target!r}",
}
_FIXES_BY_OPTION = {
    "by": "Take subgroups by what was known before each assignment.",
    "policies": "Make the rule from what was known before each assignment.",
    "weights": "Give the survey's own weights: estimates allow for the design's probabilities themselves.",
}
_FIXES_FOR_WEIGHTS = {
    Sign.PROPENSITIES: (
        "Leave it out: estimates allow for the probabilities themselves, and in a test propensity= names a "
        "column that is computed again for each copy. If it is no propensity, declare it as a Covariate."
    ),
    Sign.WEIGHTED: "Give it as it was measured: tests and estimates allow for the probabilities themselves.",
}


def check(question: Question, model: Model) -> Iterator[Objection]:
    formula = question.formula
    left = _sources(question, formula.columns(formula.response))
    right = _sources(question, formula.columns(*formula.factors))
    outcomes = _unassigned(question, left, model)
    covariates = _unassigned(question, [name for name in right if name not in left], model)
    conditions = _of_the_subset(question, model, left)
    held = [*covariates.values(), *conditions.values()]
    is_combined = _combines_columns(question, model)
    n_columns = len(held) + (len(outcomes) if is_combined else 0)

    for target in model.targets:
        search = ColumnSearch(
            question.study,
            target,
            model.targets,
            FALSE_ALARMS_IN_FORMULA,
            max(n_columns, 1) * question.n_outcomes,
            outcomes=list(outcomes.values()),
            sampled=held,
        )
        yield from _in_outcomes(question, search, outcomes, is_combined)
        yield from _in_covariates(question, search, covariates)
        yield from _in_conditions(question, search, conditions)
    yield from _given_to_function(question, model)
    yield from _other_propensities(question, model)


def _in_outcomes(
    question: Question, search: ColumnSearch, columns: dict[str, HeldColumn], is_combined: bool
) -> Iterator[Objection]:
    """An effect may make an outcome follow the level in any way, but for dividing it by its probability."""
    fix = "Leave it out, or if it is as it was measured, declare it as an Outcome."
    for name, column in columns.items():
        sign = search.weighting_in(column)
        if sign is None and is_combined and not _is_declared(question, name, "Outcome"):
            sign = search.in_possible_outcome(column, _is_declared(question, name, "Covariate"))
        yield from _objections(f"The column {name!r}", sign, search.target, fix)


def _in_covariates(
    question: Question, search: ColumnSearch, columns: dict[str, HeldColumn]
) -> Iterator[Objection]:
    fix = f"Leave it out. A test can compute a recoding in its formula: I({as_name(search.target)} == ...)."
    for name, column in columns.items():
        sign = search.in_covariate(column, _is_declared(question, name, "Covariate"))
        yield from _objections(f"The column {name!r}", sign, search.target, fix)


def _in_conditions(
    question: Question, search: ColumnSearch, columns: dict[str | None, HeldColumn]
) -> Iterator[Objection]:
    fix = "Pick rows by what was known before each assignment. To compare some levels, use levels=."
    for name, column in columns.items():
        is_declared = name is None or _is_declared(question, name, "Covariate")
        sign = search.in_covariate(column, is_declared)
        if sign is not None:
            subject = str(question.subset) if name is None else f"The column {name!r}, in subset=,"
            yield from _objections(subject, sign, search.target, fix)
            return  # the rows that it picks would only show the same again


def check_fixed(question: Question, target: str, option: str, names: Sequence[str]) -> Iterator[Objection]:
    """For the columns in by=, policies= or weights=."""
    columns = _unassigned(question, names)
    sampled = list(columns.values())
    search = ColumnSearch(
        question.study, target, [target], FALSE_ALARMS_IN_GROUPS, len(columns), sampled=sampled
    )
    for name, column in columns.items():
        sign = search.in_covariate(column, _is_declared(question, name, "Covariate"))
        yield from _objections(f"The column {name!r}, in {option}=,", sign, target, _FIXES_BY_OPTION[option])


def check_clusters(question: Question, target: str, names: Sequence[str]) -> Iterator[Objection]:
    """For cluster=. Clusters may form within a level, but one alone shows nothing of the level's error."""
    search = ColumnSearch(question.study, target, [target], FALSE_ALARMS_IN_GROUPS, len(names))
    fix = "Leave cluster= out, or name groups of which each level has several."
    for name, column in HeldColumn.read_all(question.log, names).items():
        # The ids are only labels, so a cluster 0 mustn't count as empty.
        labels = HeldColumn(np.where(column.values == 0, np.inf, column.values), is_numeric=False)
        sign = search.recoding_in(labels, by_chances=False)
        yield from _objections(f"The column {name!r}, in cluster=,", sign, target, fix)


def _objections(subject: str, sign: Sign | None, target: str, fix: str) -> Iterator[Objection]:
    if sign is None:
        return
    finding = _FINDINGS[sign].format(target=target)
    if sign is Sign.POSSIBLE_RECODING:
        yield Objection(f"{subject} {finding}. If it was made from that, the result is wrong. {fix}")
        return
    if sign is Sign.IMBALANCE:
        message = (
            f"{subject} {finding}, so the result would be wrong. If it was known before each assignment, "
            "then the design isn't the one that ran, and dropping the column would only hide that: declare "
            "how the shares followed it, in the weights or with within= or cluster=, and check that no rows "
            f"were lost. If it was computed from the level or measured after it: {fix[0].lower()}{fix[1:]}"
        )
        yield Objection(message, refuses=True, may_follow_from=(removed_rows.NAME, order.NAME, fit.NAME))
        return
    advice = _FIXES_FOR_WEIGHTS.get(sign, fix)
    message = f"{subject} {finding}. The analysis takes it as fixed, so the result would be wrong. {advice}"
    yield Objection(message, refuses=True)


# Which columns are held fixed


def _sources(question: Question, names: list[str]) -> list[str]:
    """These columns, and those that they may come from: R names a column that it computed by its code."""
    words = [word for name in names if "(" in name for word in words_in(name)]
    return list(dict.fromkeys(with_sides([*names, *words], question.log)))


def _unassigned(
    question: Question, names: Iterable[str], model: Model | None = None
) -> dict[str, HeldColumn]:
    """Those of these columns that aren't the design's own doing, nor computed again by the `model`."""
    log = question.log
    own = [] if model is None else list(model.recomputed)
    for variable in log.blueprint.variables.values():
        if variable.assigned or variable is log.blueprint.batch:
            own.extend([variable.name, *variable.columns])
    for rule in question.graph.rules.values():
        own.extend(rule.probability_columns)  # a stage's are part of its past, and so the same in its copies

    passed_over = set(map(folded, own))
    return HeldColumn.read_all(log, [name for name in names if folded(name) not in passed_over])


def _of_the_subset(question: Question, model: Model, left: list[str]) -> dict[str | None, HeldColumn]:
    """The columns that the subset reads, and under None its rows. Those may follow the formula's outcome."""
    subset = question.subset
    if subset is None:
        return {}
    outcomes = among(subset, left)
    read = set(map(folded, outcomes))
    names = [name for name in subset.columns if folded(name) not in read]
    columns: dict[str | None, HeldColumn] = {}
    for name, column in _unassigned(question, names, model).items():
        columns[name] = column
    if subset.reads_more:  # the outcome may then be only one of the things that it reads
        values = HeldColumn.read_all(question.log, outcomes).values()
        follows_outcome = any(_is_range_of(subset.rows, outcome.values) for outcome in values)
    else:
        follows_outcome = bool(outcomes)
    if not follows_outcome:
        columns[None] = HeldColumn(subset.rows.astype(float))
    return columns


def _is_range_of(is_kept: np.ndarray, values: np.ndarray) -> bool:
    """Whether, of the rows that have a value, those in some range are kept, or else the rest."""
    is_known = ~np.isnan(values)
    kept = values[is_kept & is_known]
    others = values[~is_kept & is_known]
    for inside, outside in [(kept, others), (others, kept)]:
        if not len(inside) or not ((inside.min() <= outside) & (outside <= inside.max())).any():
            return True
    return False


def _combines_columns(question: Question, model: Model) -> bool:
    """Whether the left side is arithmetic on several columns, which needn't all be outcomes."""
    names = question.formula.columns(question.formula.response)
    words = {word for name in names if "(" in name for word in words_in(name)}
    parts = {name for name in names if "(" not in name} | words.intersection(question.log.table.frame.columns)
    return len(parts) > 1 and not model.scored


def _is_declared(question: Question, name: str, kind: str) -> bool:
    variables = question.log.blueprint.variables.values()
    return any(variable.kind == kind and folded(variable.name) == folded(name) for variable in variables)


# What the statistic is given


def _given_to_function(question: Question, model: Model) -> Iterator[Objection]:
    """Such columns are withheld from a user's function, unless this check is accepted."""
    if NAME not in question.study.accepted:
        return
    for name, (target, sign) in question.made_from(model.targets).items():
        fix = "The statistic mustn't read it."
        yield from _objections(f"The column {name!r}", sign, target, fix)


def _other_propensities(question: Question, model: Model) -> Iterator[Objection]:
    log = question.log
    for header, name in model.recomputed.items():
        trace = question.study.trace(name)
        is_noisy = trace.parameters.shape[2] > 1
        row = None if is_noisy else Probabilities.of(trace, log).first_difference(log.numbers(header))
        if row is not None:
            yield Objection(
                f"{header!r} differs from the design's probability of {name!r}, as in {log.where(row)}. "
                "The statistic read the design's. Check the column and the design with audit."
            )
