"""Can the rows' order be trusted, wherever something reads it?

An order is in doubt if the rows that it tells apart are tied, if a column of times contradicts it, or if the
file was sorted by level or by outcome. A doubt about an order that nothing reads is no objection. Rows that
were made from counts, or read from unnumbered files, are all tied but for what their columns say.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from artstat.data.log import Log
from artstat.errors import listing
from artstat.language.advice import as_name
from artstat.model_frame.columns import with_sides
from artstat.model_frame.model import Model
from artstat.study.order.sorting import FALSE_ALARMS, is_sorted_by_level, is_sorted_by_outcome
from artstat.study.order.timestamps import order_of_times, plainest_dating
from artstat.study.order.uses import OrderUse, uses_by_design, uses_by_question
from artstat.study.question import Question
from artstat.study.study import Study
from artstat.study.subsets import outcomes_of
from artstat.study.verdicts import Objection, verdict_of

NAME = "order"


class _Doubt(NamedTuple):
    finding: str
    fix: str
    other_order: Callable[[], np.ndarray]
    """It gives an order that the rows may really have had."""


def check(study: Study) -> Iterator[Objection]:
    """What needs no formula: whether ties or times put the order that the design reads in doubt."""
    doubts = functools.partial(_doubts_of_the_columns, study.log)
    yield from _first_objection(uses_by_design(study), doubts)


def check_question(question: Question, model: Model) -> Iterator[Objection]:
    """The rest: whether the file was sorted, and whatever the formula and the subset read."""
    signs = functools.partial(_signs_of_sorting, question, model.targets)
    yield from _first_objection(uses_by_design(question.study), signs)
    doubts = functools.partial(_all_doubts, question, model.targets)
    yield from _first_objection(uses_by_question(question), doubts)


def rely_on_order(question: Question, targets: tuple[str, ...], use: OrderUse | None) -> None:
    """Check the order for an analysis that reads more of it than its question does, as by cutting looks.

    The verdict is kept with the question's others. A simulated study has none, and needs none.
    """
    if use is None or not question.study.verdicts:
        return
    key = (*targets, use.reason)
    if key not in question.verdicts:
        objections = _first_objection([use], functools.partial(_all_doubts, question, targets))
        question.verdicts[key] = [verdict_of(NAME, objections, question.study.accepted)]


def _first_objection(
    uses: Iterable[OrderUse], doubts_about: Callable[[OrderUse], Iterable[_Doubt]]
) -> Iterator[Objection]:
    for use in uses:
        for doubt in doubts_about(use):
            if use.is_changed_by is None or use.is_changed_by(doubt.other_order()):
                yield Objection(f"{doubt.finding}, and {use.reason}. {doubt.fix}", refuses=True)
                return


def _all_doubts(question: Question, targets: tuple[str, ...], use: OrderUse) -> Iterator[_Doubt]:
    yield from _doubts_of_the_columns(question.log, use)
    yield from _signs_of_sorting(question, targets, use)


def _doubts_of_the_columns(log: Log, use: OrderUse) -> Iterator[_Doubt]:
    if use.reads_the_file and log.ordering.order is not None:
        finding = f"The rows had to be sorted by {log.ordering.columns[0]!r} after R had read them"
        yield _Doubt(finding, "Sort the data frame first.", lambda: np.argsort(log.in_order(use.steps)))
    if log.has_ties and not log.has_own_order:
        yield from _lost_order(log, use)
    elif log.has_ties and not use.takes_any_fair_order:
        yield from _ties(log, use)
    dating = None if log.has_given_order else plainest_dating(log, use)
    if dating is not None and dating.contradicts:
        header = dating.header
        how = "run backwards" if dating.runs_backwards else "contradict the rows' order"
        yield _Doubt(
            f"The times in {header!r} {how}",
            f"Give order_by={header!r} if they say when the rows were assigned, or else a column that does.",
            lambda: order_of_times(log, header),
        )


def _tied_neighbours(log: Log, use: OrderUse) -> tuple[np.ndarray, np.ndarray]:
    """The earlier and the later row of each pair of neighbours that are tied, and whose order is read."""
    if use.strata is None:
        later = np.flatnonzero(use.steps[1:] != use.steps[:-1]) + 1
        later = later[~log.is_untied(later)]
        return later - 1, later
    times = log.times()
    rows = use.by_stratum()
    earlier = rows[:-1]
    later = rows[1:]
    is_unknown = (times[earlier] == times[later]) & use.tells_apart(earlier, later)
    return earlier[is_unknown], later[is_unknown]


def _with_ties_reversed(log: Log) -> np.ndarray:
    return np.lexsort([-np.arange(log.n_rows), log.times()])


def _lost_order(log: Log, use: OrderUse) -> Iterator[_Doubt]:
    _, later = _tied_neighbours(log, use)
    if not len(later):
        return
    columns = listing(dict.fromkeys(log.ordering.columns))
    if not log.table.is_from_counts:
        finding = "The names of the folder's files don't say which rows came first"
        if columns:
            finding += f" among those with the same {columns}"
        fix = "Give order_by a column of times or row numbers that tells the rows apart."
    elif log.blueprint.batch is not None and log.ordering.batches is not None and not log.has_ordered_batches:
        batch = log.blueprint.batch.name
        finding = f"The rows were made from counts, the labels of {batch!r} don't say which came first"
        fix = "Write them as numbers, as dates with their year, or as an ordered factor."
    elif not columns:
        finding = "The rows were made from counts, and nothing says in which order those came"
        fix = "Give order_by the column of days, as numbers or dates, or declare that column as the Batch."
    else:
        finding = f"The rows were made from counts, so their order within one {columns} is unknown"
        fix = _fix_for_counts(log, int(later[0]))
    yield _Doubt(finding, fix, functools.partial(_with_ties_reversed, log))


def _fix_for_counts(log: Log, row: int) -> str:
    """`row` is the first that is told apart from the one before, though they are of the same day."""
    assert log.tie_starts is not None
    day = log.ordering.columns[0]
    bounds = np.append(log.tie_starts, log.n_rows)
    end = bounds[bounds.searchsorted(row)]
    fix = (
        f"Counts allow only what treats each {day!r} as a whole; the one in question ends after {end:,} rows."
    )
    if log.ordering.batches is None:
        fix += f" If the chances held for each {day!r}, declare it as the Batch: {as_name(day)} ~ Batch()."
    return f"{fix} For anything finer, give the log with a row for each person."


def _ties(log: Log, use: OrderUse) -> Iterator[_Doubt]:
    earlier, later = _tied_neighbours(log, use)
    is_unknown = np.ones(len(later), dtype=bool)
    was_moved = log.ordering.order is not None
    if log.is_ordered_by_time and not was_moved:
        return
    if log.batch_starts is not None and not was_moved:  # each batch's rows are taken as they are listed
        batches = log.batch_numbers()
        is_unknown &= batches[earlier] != batches[later]
    if not is_unknown.any():
        return

    columns = listing(dict.fromkeys(log.ordering.columns))
    if log.ordering.batches is not None:
        finding = f"The rows had to be sorted by {columns}, which leaves their order within a batch unknown"
        fix = "Give order_by a column of times or row numbers, or list the rows oldest first."
    else:
        pair = is_unknown.argmax()
        places = f"{log.where(int(earlier[pair]))} and {log.where(int(later[pair]))}"
        finding = f"The order of {places} is unknown, since they are tied on order_by ({columns})"
        fix = "Add a column that breaks ties, or declare the Batch if tied rows couldn't see each other."
        if log.is_ordered_by_time:
            finding = f"The order of {places} is unknown, since they have the same {columns}"
            fix = (
                "List the rows as they were assigned, or give order_by that column and one that breaks ties."
            )
        if not was_moved:
            fix += " If the rows stand as they ran, leave order_by out."
    yield _Doubt(finding, fix, functools.partial(_with_ties_reversed, log))


def _signs_of_sorting(question: Question, targets: tuple[str, ...], use: OrderUse) -> Iterator[_Doubt]:
    log = question.log
    if log.is_as_assigned:  # no sorting can have changed its order
        return
    if log.table.is_from_counts and not log.has_order_by:  # nothing was taken from its order
        return
    names = question.laws_used(targets)
    for name in names:
        if is_sorted_by_level(question, question.graph.rules[name], use, FALSE_ALARMS / len(names)):
            yield _sorted_by(repr(name), log, " If neighbours were assigned together, declare cluster=.")

    for header in _outcomes(question):
        if is_sorted_by_outcome(log, header, use) and not _may_follow_time(log, header, use):
            yield _sorted_by(f"the outcome {header!r}", log)


def _outcomes(question: Question) -> list[str]:
    """The headers of the formula's outcome and of the design's."""
    table = question.log.table
    names = with_sides(outcomes_of(question.formula, question.log), question.log)
    headers = [table.find(name) for name in names if name not in question.graph.rules]
    return [header for header in dict.fromkeys(headers) if header is not None]


def _may_follow_time(log: Log, header: str, use: OrderUse) -> bool:
    """An outcome may truly rise with time, so `order_by` or a column of times settles the matter."""
    if log.has_order_by:
        return log.table.find(log.ordering.columns[0]) != header
    dating = plainest_dating(log, use)
    return dating is not None and dating.agrees


def _sorted_by(what: str, log: Log, other_fix: str = "") -> _Doubt:
    fix = "Give order_by a column of times or row numbers, or list the rows as they were assigned."
    if log.has_order_by:
        fix = "Check that order_by gives the order of assignment, and wasn't numbered after the sorting."
    finding = f"The rows seem to be sorted by {what}, as a whole or within groups"
    return _Doubt(finding, fix + other_fix, lambda: np.random.default_rng(0).permutation(log.n_rows))
