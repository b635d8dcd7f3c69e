"""Looks that fall inside a Quota's batch.

A Quota draws its batch whole, but a look's copies must not depend on any later row. So such a Quota is drawn
row by row, as in `engine/laws/quota/row_by_row.py`. Where that can't be done, the look is refused.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from artstat.compiler.plan import Plan
from artstat.compiler.rules import Rule
from artstat.data.batches import declared_batch_starts
from artstat.data.log import Log
from artstat.data.restrictions import group_name, quota_groups, was_drawn
from artstat.engine.laws.quota.counts import Apportionment
from artstat.errors import DataError
from artstat.inference.sequential.look_points import USE_ANYTIME, in_words
from artstat.language.blueprint import Blueprint

_UNPLANNED_SIZE = "depends on the batch's size, which isn't as planned. Correct the design's n or its Batch"


class _BatchEnds(NamedTuple):
    rows: np.ndarray | None
    """The number of rows at each batch's end. None if that is unknown."""
    looks_inside: list[int]
    """The looks that are known to fall inside a batch."""


def row_by_row_quotas(
    plan: Plan, blueprint: Blueprint, looks: Sequence[int], log: Log | None, may_fall_anywhere: bool = False
) -> list[str]:
    """The Quotas whose batches a look may fall inside. It refuses a look that does so where it can't.

    The blueprint must have its planned size. The answer rests on it alone, so it stays as the log grows.
    Looks by time or by events `may_fall_anywhere`, since their rows aren't known beforehand.
    """
    declared = _declared_ends(blueprint, looks)
    actual = declared if log is None else _actual_ends(log, declared, looks)
    has_early_look_inside = may_fall_anywhere or any(look != looks[-1] for look in declared.looks_inside)

    names = []
    for rule in plan.drawn:
        if not rule.joint:
            continue
        obstacle = _why_drawn_whole(rule, plan, declared.rows)
        if obstacle is not None:
            _refuse_looks_inside(rule, obstacle, blueprint, actual, last_look=looks[-1])
        elif has_early_look_inside or not rule.variable.fills_batch:
            names.append(rule.name)
        if log is not None:
            _refuse_unplanned_sizes(rule, log, looks, blueprint, actual)
            _refuse_spanning_strata(rule, log, looks)
    return names


def refuse_quotas_drawn_whole(plan: Plan, blueprint: Blueprint, clock: str) -> None:
    """For a plan that can't be changed, whose looks may fall anywhere. The blueprint must have a size."""
    ends = _declared_ends(blueprint, []).rows
    for rule in plan.drawn:
        obstacle = _why_drawn_whole(rule, plan, ends) if rule.joint else None
        if obstacle is not None:
            raise DataError(
                f"A look by {clock} may fall inside a batch, and the Quota {rule.name!r} {obstacle}, or look "
                "by rows, where batches end."
            )


def _declared_ends(blueprint: Blueprint, looks: Sequence[int]) -> _BatchEnds:
    """Where the design says that its batches end."""
    batch = blueprint.batch
    n = blueprint.n
    assert n is not None
    if batch is None:
        ends = np.array([n])
    elif batch.is_sized:
        if "sizes" in batch.settings:
            n = min(n, sum(batch.settings["sizes"]))
        starts = declared_batch_starts(batch, n, n)
        ends = np.append(starts[1:], n)
    else:
        return _BatchEnds(rows=None, looks_inside=[])
    return _BatchEnds(ends, [look for look in looks if look not in ends])


def _actual_ends(log: Log, declared: _BatchEnds, looks: Sequence[int]) -> _BatchEnds:
    """The declared ends, unless the log's own batches end elsewhere."""
    ends = _logged_ends(log)
    if declared.rows is not None and np.isin(ends, declared.rows).all():
        return declared
    return _BatchEnds(ends, [look for look in looks if look < ends[-1] and look not in ends])


def _logged_ends(log: Log) -> np.ndarray:
    """Where the log's batches end, or will end if the last is unfinished."""
    last = log.n_rows + log.rows_lacking()
    if log.batch_starts is None:
        return np.array([last])
    return np.append(log.batch_starts[1:], last)


def _why_drawn_whole(rule: Rule, plan: Plan, ends: np.ndarray | None) -> str | None:
    """Why this Quota can't be drawn row by row, and what to do about it. None if it can."""
    variable = rule.variable
    if variable.as_observed:
        if variable.strata:
            return None
        return "keeps the counts of the whole batch, which an earlier look can't know. Declare its shares"
    if variable.fills_batch and variable.settings:
        return "depends on the strata and clusters of the rows to come. Declare its block=, if it had any"
    if variable.fills_batch and ends is None:
        return "depends on the batch's size, which isn't declared. Give the Batch its size="
    if variable.settings and rule.noisy:
        return "has shares that rest on unlogged noise. Log the noise"
    if plan.alike is not None and not _fixes_counts(rule, ends):
        return "doesn't fix each level's count, so levels= would need weights. Test all levels"
    return None


def _fixes_counts(rule: Rule, ends: np.ndarray | None) -> bool:
    """Whether the design alone settles each level's count in every block."""
    weights = rule.parameters[0]
    block_sizes = rule.variable.blocks
    if weights.op != "constant" or len(block_sizes) > 1:
        return False
    sizes = np.array(block_sizes)
    if not block_sizes and ends is not None:
        sizes = np.diff(ends, prepend=0)  # each batch is one block
    shares = weights.value[:, 0, 0] / weights.value.sum()
    return not Apportionment.of(shares, sizes).spare.any()


def _refuse_looks_inside(
    rule: Rule, obstacle: str, blueprint: Blueprint, ends: _BatchEnds, last_look: int
) -> None:
    """For a Quota that is drawn whole. Its last look may fall anywhere, unless it needs its whole batch."""
    for look in ends.looks_inside:
        if rule.variable.fills_batch or look != last_look:
            raise _look_inside_batch(look, rule, obstacle, blueprint, ends)


def _refuse_unplanned_sizes(
    rule: Rule, log: Log, looks: Sequence[int], blueprint: Blueprint, ends: _BatchEnds
) -> None:
    """If a Quota needs its batch's size, each past look must have expected the size that came about."""
    if not rule.variable.fills_batch:
        return
    for look in looks:
        if look < log.n_rows and not _foresaw_its_end(log, look):
            raise _look_inside_batch(look, rule, _UNPLANNED_SIZE, blueprint, ends)


def _foresaw_its_end(log: Log, look: int) -> bool:
    """Whether a look's batch ended where the log up to that look said that it would."""
    ends = _logged_ends(log)
    expected = _logged_ends(log.part(0, look))[-1]
    return bool(expected == ends[ends.searchsorted(look)])


def _look_inside_batch(
    look: int, rule: Rule, obstacle: str, blueprint: Blueprint, ends: _BatchEnds
) -> DataError:
    if blueprint.batch is None:
        place = "the one batch that the design has"
        advice = f"or {USE_ANYTIME}"
    else:
        place = "a batch"
        advice = f"look where a batch ends (as at {in_words(_ends_around(look, ends))}), or {USE_ANYTIME}"
    return DataError(
        f"The look at {look:,} rows falls inside {place}, and the Quota {rule.name!r} {obstacle}, {advice}."
    )


def _ends_around(look: int, ends: _BatchEnds) -> list[int]:
    """The last end before a look and the next, or the first two."""
    if ends.rows is None:
        return []
    before = max(int(ends.rows.searchsorted(look)) - 1, 0)
    return ends.rows[before : before + 2].tolist()


def _refuse_spanning_strata(rule: Rule, log: Log, looks: Sequence[int]) -> None:
    """A Quota that keeps each stratum's observed counts can't have a look among a stratum's rows."""
    variable = rule.variable
    if not (variable.as_observed and variable.strata):
        return
    reached = [look for look in looks if look <= log.n_rows]
    rows_seen = max(reached, default=0)
    drawn_rows = np.flatnonzero(was_drawn(log, variable)[:rows_seen])
    strata = quota_groups(log, variable)[drawn_rows]
    for look in reached[:-1]:
        is_earlier = drawn_rows < look
        continues_stratum = np.isin(strata, strata[is_earlier]) & ~is_earlier
        if continues_stratum.any():
            stratum = group_name(log, variable.strata, int(drawn_rows[continues_stratum][0]))
            raise DataError(
                f'weights="observed" keeps the counts of {rule.name!r} in each stratum, and the stratum '
                f"{stratum} has rows on both sides of the look at {look:,}, which couldn't know them. "
                f"Declare its shares, or {USE_ANYTIME}."
            )
