"""The four parts of the quick check: the floor, the levels' shares, runs of repeats, and groups."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from artstat.data.codes import joined
from artstat.data.log import Log
from artstat.engine.trace import RowLaws
from artstat.study import level_scores
from artstat.study.quick_fit.groupings import possible_groupings, seem_sorted
from artstat.study.quick_fit.rows import CheckedRows
from artstat.study.quick_fit.saddlepoint import ORDINARY, Tail

FALSE_ALARMS = 0.005
"""The share of honest logs that may get a warning. Every test runs the check, so it must be small."""
_SHARE_OF_ALARMS = {"floor": 0.7, "shares": 0.1, "runs": 0.1, "groups": 0.1}
"""Most goes to the commonest mistake: a wrong exploration floor."""

_MOST_SHARED_NOISE = 0.002  # with more, a step's rows are alike by right, and would seem to repeat
_LONGEST_LAG = 30  # tasks; a survey may repeat its first one at its end
_FEWEST_GROUPS = 8  # fewer are a covariate's levels, and no clusters
_FEWEST_GROUPS_PER_LEVEL = 2  # a column that only recodes the level has one group for each
_FEWEST_ENDINGS = 4 * _FEWEST_GROUPS  # each group has only one last row, so more of them are needed
_FEWEST_AT_OTHER_LEVELS = 3  # groups that end at another level than the commonest
_NEARLY_ALWAYS = 0.95  # of the repeats that chance wouldn't give; a cluster or a repeated task gives them all
_TESTS_PER_GROUPING = 3  # all later rows, the last rows, and the last rows with their sides swapped

_CLUSTERS = "If clusters were assigned as wholes, declare that with cluster="
_REPEATS = "A task that was repeated as a check wasn't drawn afresh, so leave the repeats out"


@dataclass(frozen=True)
class Misfit:
    """What one part of the check found."""

    pvalue: float
    """It is adjusted for all the parts."""
    check: str
    finding: str
    """What is off, and what to do."""


@np.errstate(all="ignore")
def worst_misfit(trace: RowLaws, log: Log, outcomes: Collection[str]) -> Misfit | None:
    """The strongest sign that the traced variable wasn't drawn from its law. None if nothing could be tried.

    The columns of `outcomes` may follow the assignment, so they mark no groups.
    """
    rows = CheckedRows.of(trace, log)
    if rows is None:
        return None
    found: list[Misfit] = []
    if not trace.law.joint:  # a joint law's counts are exact, or the log is impossible
        found.extend(_wrong_floor(rows))
        found.extend(_wrong_shares(rows))
    if rows.chances.shared_noise < _MOST_SHARED_NOISE:
        found.extend(_runs(rows, outcomes))
        found.extend(_groups(rows, outcomes))
    return min(found, key=lambda misfit: misfit.pvalue, default=None)


def _tail(rows: CheckedRows, check: str, n_tests: int) -> Tail:
    return Tail(n_tests, _SHARE_OF_ALARMS[check], rows.chances.dispersion)


def _wrong_floor(rows: CheckedRows) -> Iterator[Misfit]:
    """Unlikely levels that were drawn too often, and too seldom."""
    chances = rows.chances
    if chances.guide.min() == chances.guide.max():  # no level is less likely than another
        return
    scores = level_scores.floor(chances.guide)
    tail = _tail(rows, "floor", n_tests=2)
    pvalues = {
        "more": tail.of_scores(scores, chances.padded, rows.codes),
        "less": tail.of_scores(-scores, chances.unpadded, rows.codes),
    }
    for direction, pvalue in pvalues.items():
        finding = (
            f"its unlikely levels were drawn {direction} often than the design says. Check the weights, any "
            "exploration floor, and which rows could see which outcomes"
        )
        yield Misfit(pvalue, "floor", finding)


def _wrong_shares(rows: CheckedRows) -> Iterator[Misfit]:
    """The level that is furthest above its expected count, and the one furthest below."""
    chances = rows.chances.padded
    excess = np.bincount(rows.codes, minlength=rows.n_levels) - chances.sum(axis=1)
    # The 1 keeps a level that has next to no chance from always being picked.
    z = excess / np.sqrt(level_scores.indicator_variances(chances).sum(axis=1) + 1)
    tail = _tail(rows, "shares", n_tests=2 * rows.n_levels)

    too_common = int(z.argmax())
    pvalue = tail.of_event(rows.codes == too_common, chances[too_common])
    yield Misfit(pvalue, "shares", _share_finding(rows, too_common))

    too_rare = int(z.argmin())
    pvalue = tail.of_event(rows.codes != too_rare, 1 - chances[too_rare])
    yield Misfit(pvalue, "shares", _share_finding(rows, too_rare))


def _share_finding(rows: CheckedRows, code: int) -> str:
    variable = rows.variable
    event = f"is {variable.choices[code]!r}" if variable.levels else f"lies in fifth {code + 1} of its law"
    observed = (rows.codes == code).mean()
    expected = rows.chances.padded[code].mean()
    return (
        f"it {event} in {observed:.1%} of the rows, where the design gives {expected:.1%}. "
        "Check the design's numbers, and that no rows were removed (to test only some, use subset=)"
    )


def _ways_to_repeat(rows: CheckedRows) -> list[np.ndarray]:
    """For each order of the variable's columns, the code of a row that repeats each code in that order.

    The first is the plain repeat. A pair has a second, since a repeated task may swap its sides.
    """
    by_column = rows.variable.split(np.arange(rows.n_levels))
    return [joined(rows.variable, order) for order in itertools.permutations(by_column)]


def _runs(rows: CheckedRows, outcomes: Collection[str]) -> Iterator[Misfit]:
    """Rows that repeat the one before; or, among a conjoint's tasks, one some way before."""
    variable = rows.variable
    if not variable.levels and len(rows) < rows.log.n_rows:
        return  # the rows before have no code
    longest_lag = _LONGEST_LAG if variable.paired else 1
    advice = _REPEATS if variable.paired else _CLUSTERS
    lags = np.arange(1, longest_lag + 1)[:, None]
    earlier_codes = rows.codes_of_log.take(rows.numbers - lags, mode="clip")
    has_earlier = rows.numbers >= lags
    places = np.arange(len(rows))
    ways = _ways_to_repeat(rows)
    tail = _tail(rows, "runs", n_tests=longest_lag * len(ways))

    for repeat_of in ways:
        # These are (lags, rows).
        repeat_codes = repeat_of[earlier_codes]
        is_repeat = (repeat_codes == rows.codes) & has_earlier
        chances = level_scores.chances_of_repeats(repeat_codes, rows.chances.padded, places) * has_earlier

        expected = chances.sum(axis=1)
        z = (is_repeat.sum(axis=1) - expected) / np.sqrt(expected + 1)  # rough, since it only picks the lag
        worst = int(z.argmax())
        pvalue = tail.of_event(is_repeat[worst], chances[worst])
        if pvalue < ORDINARY and not seem_sorted(rows, outcomes):
            before = f"{worst + 1} rows before" if worst else "before"
            finding = (
                f"{is_repeat[worst].mean():.0%} of its rows repeat the one {before}, "
                f"where the design gives {chances[worst].mean():.0%}. {advice}"
            )
            yield Misfit(pvalue, "runs", finding)


def _groups(rows: CheckedRows, outcomes: Collection[str]) -> Iterator[Misfit]:
    """Columns whose groups nearly always share one level, or end as they began."""
    fewest = max(_FEWEST_GROUPS, _FEWEST_GROUPS_PER_LEVEL * rows.n_levels)
    groupings = {}
    for name, groups in possible_groupings(rows, outcomes).items():
        if fewest <= groups.max() + 1 < len(rows):
            groupings[name] = groups

    tail = _tail(rows, "groups", n_tests=_TESTS_PER_GROUPING * len(groupings))
    for name, groups in groupings.items():
        misfit = _repeats_in_groups(rows, name, groups, tail)
        if misfit is not None:
            yield misfit


class _Suspicion(NamedTuple):
    """That some rows repeat the first of their group."""

    places: np.ndarray
    """Among the checked rows."""
    repeat_of: np.ndarray
    finding: str


def _repeats_in_groups(rows: CheckedRows, name: str, groups: np.ndarray, tail: Tail) -> Misfit | None:
    # Groups are numbered as they come, so each begins where the running maximum reaches its number.
    firsts = np.maximum.accumulate(groups).searchsorted(groups)
    later = np.flatnonzero((firsts < np.arange(len(rows))) & (groups >= 0))
    lasts = np.zeros(groups.max() + 1, dtype=np.intp)
    lasts[groups[later]] = later
    lasts = lasts[lasts > 0]
    # What was filled in after assignment, such as a count of visits, has one value for controls.
    at_commonest_level = np.bincount(rows.codes[lasts], minlength=1).max()
    if len(lasts) - at_commonest_level < _FEWEST_AT_OTHER_LEVELS:
        return None

    for places, repeat_of, finding in _suspicions(rows, name, later, lasts):
        repeat_codes = repeat_of[rows.codes[firsts[places]]]
        is_repeat = repeat_codes == rows.codes[places]
        chances = level_scores.chances_of_repeats(repeat_codes, rows.chances.padded, places)
        if is_repeat.sum() - chances.sum() >= _NEARLY_ALWAYS * (1 - chances).sum():
            return Misfit(tail.of_event(is_repeat, chances), "groups", finding)
    return None


def _suspicions(rows: CheckedRows, name: str, later: np.ndarray, lasts: np.ndarray) -> list[_Suspicion]:
    """That the groups are clusters, and then that each ends with a repeated task."""
    ways = _ways_to_repeat(rows)
    clusters = (
        f"rows that share {name} also share their level. {_CLUSTERS}. If that column was filled in "
        "after assignment, all is well"
    )
    suspicions = [_Suspicion(later, ways[0], clusters)]
    if len(lasts) >= _FEWEST_ENDINGS:
        repeated_task = f"among rows that share {name}, the last repeats the first. {_REPEATS}"
        for repeat_of in ways:
            suspicions.append(_Suspicion(lasts, repeat_of, repeated_task))
    return suspicions
