"""The methods, looks, logs and subsets that a sequential test refuses."""

from collections.abc import Sequence

import numpy as np

from artstat.compiler.nodes import ordered
from artstat.compiler.plan import Plan
from artstat.data.arrivals import late_columns
from artstat.data.batches import declared_batch_starts
from artstat.data.log import Log
from artstat.engine.learners.running import LearnerLaw
from artstat.errors import ArtError, DataError, DesignError
from artstat.inference.method_choice import AUTO
from artstat.inference.sequential.look_points import USE_ANYTIME
from artstat.language.blueprint import Blueprint
from artstat.model_frame.columns import outcome_columns
from artstat.model_frame.subset import Subset
from artstat.study.question import Question

_NEEDS_EQUAL_WEIGHTS = "A sequential test removes copies by their count, so they must have equal weights"


def refuse_method(method: str) -> None:
    if method == "weighted":
        raise ArtError(
            f'{_NEEDS_EQUAL_WEIGHTS}, which method="weighted" doesn\'t give. Leave it out, or {USE_ANYTIME}.'
        )
    if method not in (AUTO, "natural"):
        raise ArtError(
            f'A sequential test carries one set of copies from look to look, and method="{method}" draws new '
            f"ones for each stage. Leave it out, or {USE_ANYTIME}."
        )


def refuse_misleading_replay(reason: str | None) -> None:
    """Where a test with one look would go stagewise, to keep to the null that was asked about."""
    if reason is not None:
        raise DesignError(
            f"A sequential test replays the whole design, but {reason}. Instead, {USE_ANYTIME}. Or give "
            'method="natural", if a rejection for that reason would do.'
        )


def refuse_weights(plan: Plan) -> None:
    if plan.weighted:
        raise DesignError(
            f"{_NEEDS_EQUAL_WEIGHTS}, and levels= needs weights when the design adapts. Test all levels, or "
            f"{USE_ANYTIME}."
        )


def refuse_beyond(last_look: int, planned: int | None) -> None:
    if planned is not None and last_look > planned:
        raise ArtError(
            f"The last look is at {last_look:,} rows, but the design plans only n = {planned:,}. Correct one."
        )


def refuse_without_time(blueprint: Blueprint, option: str) -> None:
    if blueprint.time is None:
        raise DesignError(
            f"{option} needs to know when each row was assigned. Declare that column in the design, as in "
            "entered ~ Time()."
        )


def refuse_open_size(plan: Plan, blueprint: Blueprint) -> None:
    """Looks by time or by events don't say how many rows there will be, so the design must if it matters."""
    has_fractions = blueprint.batch is not None and "fractions" in blueprint.batch.settings
    fills_batch = any(rule.variable.fills_batch for rule in plan.rules)
    if blueprint.n is None and (has_fractions or fills_batch or _reads_n(plan)):
        raise DesignError(
            "The design depends on how many rows there will be, which looks by time or by events don't say. "
            "Declare the planned n."
        )


def refuse_short_batch(blueprint: Blueprint, last: int) -> None:
    """With no n, a test takes its last look for the end of a batch, which the experiment may not have."""
    if blueprint.n is not None or blueprint.batch is None:
        return
    if not any(variable.fills_batch and not variable.cluster for variable in blueprint.assigned):
        return
    size = blueprint.batch.settings.get("size", 1)
    listed_sizes = blueprint.batch.settings.get("sizes", [last])
    ends_batch = last % size == 0 and last in np.cumsum(listed_sizes)
    if not ends_batch:
        raise DataError(
            f"The last look, at {last:,} rows, falls inside a Quota's batch. Look where a batch ends, or "
            "declare n in the design."
        )


def refuse_looks_inside_learners_batches(plan: Plan, log: Log, look_rows: Sequence[int]) -> None:
    """A learner chooses for a whole batch at once, so a look inside one needs all of it to be known then."""
    batch = log.blueprint.batch
    learners = [rule.call.learner for rule in plan.rules if isinstance(rule, LearnerLaw)]
    if not learners or batch is None:
        return
    is_planned = log.blueprint.n is not None and _has_declared_batches(log)
    if is_planned and not any(learner.current for learner in learners):
        return
    ends = log.batch_ends()
    for rows in look_rows:
        is_inside = ends[rows - 1] > rows or (rows == log.n_rows and log.rows_lacking())
        if is_inside:
            raise DesignError(
                f"The look at {rows:,} rows falls inside a batch, for the whole of which the learner "
                f"{learners[0].name} chooses at once. Look where a batch ends."
            )


def _has_declared_batches(log: Log) -> bool:
    """Whether the design's sizes say where the log's batches begin, and so where an unfinished one ends."""
    batch = log.blueprint.batch
    if batch is None or not batch.is_sized:
        return False
    return np.array_equal(
        np.asarray(log.batch_starts), declared_batch_starts(batch, log.n_rows, log.planned_n)
    )


def refuse_unclear_size(plan: Plan, log: Log, last_look: int, declared_n: int | None) -> None:
    """A log must settle the n that its design reads."""
    if declared_n is None and log.n_rows > last_look and _reads_n(plan):
        raise DesignError(
            f"The design reads n but declares none, and the log runs on past the last look ({last_look:,}). "
            "Declare the planned n."
        )


def _reads_n(plan: Plan) -> bool:
    return any(node.op == "n" for node in ordered(plan.roots, True))


def refuse_changing_subset(subset: Subset | None) -> None:
    """A subset must be settled by each row alone, or be a condition that each look can evaluate again."""
    if subset is None or subset.row_wise or subset.is_condition:
        return
    raise DataError(
        f"{subset} reads other rows than its own, so it would change as the log grows. Compare with "
        "fixed numbers."
    )


def refuse_unsettled_subset(question: Question) -> None:
    """Looks count the events in the subset, so it must be known to have each by the time that it comes."""
    subset = question.subset
    if subset is None:
        return
    log = question.log
    analysed = {log.table.find(name) for name in outcome_columns(question.formula, log)}
    late = {column.header for column in late_columns(log)} - analysed
    reads_late = any(log.table.find(name) in late for name in subset.columns)
    if reads_late or not subset.row_wise:
        raise DataError(
            f"{subset} reads other rows or a late outcome, so its count of events would change as the log "
            'grows. Choose it by what each row has at its entry, or look by clock="time".'
        )
