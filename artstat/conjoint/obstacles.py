"""The reasons why a conjoint's checks may not hold for a survey."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from artstat.compiler.dependence import unassigned_read_by
from artstat.compiler.graph import Graph
from artstat.compiler.plan import assignment_plan
from artstat.compiler.rules import Rule
from artstat.conjoint.survey import Survey
from artstat.data.classes import row_classes
from artstat.data.codes import joined
from artstat.engine.chances import own_probabilities
from artstat.engine.interchangeable import adapts
from artstat.engine.setting import make_setting
from artstat.errors import DataError, DesignError, listing

_NEEDS = "The checks need tasks that were drawn independently"
_FALSE_ALARMS = 1e-7  # for each count of repeats; many are tried, and an alarm refuses the data
_LONGEST_LAG = 11  # a repeat from further back is left to the search over all earlier tasks
_MARGIN = 1.2  # on the expected number of repeats, whose law is only roughly Poisson
_SAME_CHANCE = 1e-9  # chances that differ by a smaller part of themselves differ only in rounding


def refuse_dependent_tasks(survey: Survey) -> None:
    """No check holds unless the design draws each task by itself, and the data bear that out."""
    graph = survey.question.graph
    adaptive = [name for name, rule in graph.rules.items() if adapts([rule])]
    if adaptive:
        raise DesignError(
            f"{_NEEDS}, but the probabilities of {listing(adaptive)} adapt, or are Logged. "
            "Check a stage in which they didn't, with that stage's design."
        )

    has_batches = survey.question.log.batch_starts is not None
    for rule in graph.rules.values():
        shares_noise = rule.noisy and has_batches
        if _involves_profiles(graph, rule) and (_draws_rows_together(rule) or shares_noise):
            raise DesignError(f"{_NEEDS}, but one draw of {rule.name!r} serves several tasks.")

    repeats = _excess_repeats(survey)
    if repeats is not None:
        raise DataError(
            f"{_NEEDS}, but {repeats}, far more than the design would give. Leave out the task that was "
            "fixed or repeated."
        )


def to_profile_order(survey: Survey) -> str | None:
    """Why a task's profiles can't be swapped, if they can't."""
    graph = survey.question.graph
    both_ways = _both_ways(survey)
    for rule in graph.rules.values():
        if not _involves_profiles(graph, rule):
            continue
        observed, swapped = _probabilities(survey, [rule], both_ways)
        if not rule.without_noise or not np.allclose(observed, swapped, rtol=_SAME_CHANCE, atol=0):
            return f"the design of {rule.name!r} may not treat left and right alike"
    return None


def to_carryover(survey: Survey) -> str | None:
    """Why the check of carryover would read no task, if that is so."""
    even_rows, _ = survey.with_previous()
    return None if len(even_rows) else "no answered even task follows an odd one"


def to_fatigue(survey: Survey) -> str | None:
    """Why a respondent's tasks can't be shuffled, if they can't."""
    if np.bincount(survey.respondents).max() < 2:
        return "nobody has two tasks"
    for name, rule in survey.question.graph.rules.items():
        cause = _why_law_differs_by_task(survey, rule)
        if cause is not None:
            return f"a respondent's tasks may differ in the law of {name!r}, as {cause}"
    return None


def _why_law_differs_by_task(survey: Survey, rule: Rule) -> str | None:
    if _draws_rows_together(rule) and not _varies_within_respondents(survey, rule.name):
        return None
    inputs = unassigned_read_by(survey.question.graph, rule)
    varying = [name for name in inputs if _varies_within_respondents(survey, name)]
    if rule.reads_time:
        varying.append("t")
    if varying:
        return f"it follows {listing(varying)}"
    return "its rows are drawn together" if _draws_rows_together(rule) else None


def _varies_within_respondents(survey: Survey, column: str) -> bool:
    _, first_tasks = row_classes([survey.respondents], len(survey.respondents))
    values, _ = survey.question.log.classes([column])
    return bool((values != values[first_tasks][survey.respondents]).any())


def _draws_rows_together(rule: Rule) -> bool:
    """Whether it is a Quota, or draws once for each cluster."""
    return rule.joint or rule.firsts is not None


def _involves_profiles(graph: Graph, rule: Rule) -> bool:
    """Whether it is an attribute, or reads one in its own row."""
    parents = [graph.rules[read.name] for read in graph.parents(rule.name)]
    return any(involved.variable.paired for involved in [rule, *parents])


def _both_ways(survey: Survey) -> dict[str, np.ndarray]:
    """Every assigned variable as observed, and with the profiles swapped: (2, tasks)."""
    found = {}
    for name, rule in survey.question.graph.rules.items():
        variable = rule.variable
        observed = survey.question.log.assigned(name)
        swapped = joined(variable, variable.split(observed)[::-1])
        found[name] = np.stack([observed, swapped])
    return found


def _probabilities(survey: Survey, rules: list[Rule], copies: dict[str, np.ndarray]) -> np.ndarray:
    """The joint probability of these variables' values in each copy: (copies, tasks)."""
    graph = survey.question.graph
    setting = make_setting(assignment_plan(graph).without_noise(), survey.question.log)
    by_rule = [own_probabilities(graph, setting, rule.name, copies) for rule in rules]
    return np.prod(by_rule, axis=0)


class _RepeatSearch(NamedTuple):
    """One way in which tasks may repeat others. Each Series has an entry for each task."""

    is_repeat: pd.Series
    chances: pd.Series
    """That the task would be such a repeat by chance."""
    groups: pd.Series
    """The repeats are counted apart in each."""
    description: str


def _excess_repeats(survey: Survey) -> str | None:
    """How many tasks repeat others in a way that chance can't explain, if any do."""
    from scipy.special import pdtrc

    for search in _repeat_searches(_task_contents(survey)):
        counts = np.bincount(search.groups, search.is_repeat)
        expected = np.bincount(search.groups, search.chances)
        upper_tails = pdtrc((counts - 1).clip(min=0), _MARGIN * expected + 1)
        is_excess = (counts > 0) & (upper_tails < _FALSE_ALARMS)
        if is_excess.any():
            return f"{counts[is_excess].sum():,.0f} tasks {search.description}"
    return None


def _task_contents(survey: Survey) -> pd.DataFrame:
    """The tasks by respondent and number, with an id for the two profiles in either order, and its chance."""
    n_tasks = len(survey.numbers)
    both_ways = _both_ways(survey)
    columns = (both_ways[rule.name].ravel() for rule in survey.paired)
    ids_both_ways, _ = row_classes(columns, 2 * n_tasks)
    tasks = pd.DataFrame(
        {
            "respondent": survey.respondents,
            "number": survey.numbers,
            "profiles": ids_both_ways.reshape(2, n_tasks).min(axis=0),
            "chance": _probabilities(survey, survey.paired, both_ways).sum(axis=0),
        }
    )
    return tasks.sort_values(["respondent", "number"])


def _repeat_searches(tasks: pd.DataFrame) -> Iterator[_RepeatSearch]:
    """A task matches any one other task by chance with about its own probability."""
    by_respondent = tasks.groupby("respondent")
    chances = tasks["chance"]
    numbers = tasks["number"]
    repeat_own = "repeat an earlier one of the same respondent"

    repeats_any_earlier = tasks.duplicated(["respondent", "profiles"])
    n_earlier = by_respondent.cumcount()
    one_group = pd.Series(0, index=tasks.index)
    yield _RepeatSearch(repeats_any_earlier, chances * n_earlier, one_group, repeat_own)

    is_fixed = tasks.groupby("number")["profiles"].diff() == 0
    yield _RepeatSearch(is_fixed, chances, numbers, "are the same as the previous respondent's")

    for lag in range(1, _LONGEST_LAG + 1):
        repeats_at_lag = by_respondent["profiles"].diff(lag) == 0
        yield _RepeatSearch(repeats_at_lag, chances, numbers, repeat_own)
