"""Which tests can't be sequential, and which looks can't fall inside a batch."""

from collections.abc import Sequence

import numpy as np

from artstat.compiler.nodes import ordered
from artstat.compiler.plan import Plan
from artstat.compiler.rules import Rule
from artstat.data.log import Log, declared_batch_starts
from artstat.data.restrictions import group_name, quota_groups, was_drawn
from artstat.engine.laws.quota.counts import Apportionment
from artstat.errors import ArtError, DataError, DesignError
from artstat.inference.sequential.looks import in_words
from artstat.language.blueprint import Blueprint

_EQUAL = "A sequential test removes copies by their count, so they must have equal weights"
_OTHER_SIZE = "depends on the batch's size, which isn't as planned. Correct the design's n or its Batch"
_ANYTIME = "use effects with anytime=True"


def refuse_method(method: str) -> None:
    if method == "weighted":
        raise ArtError(f'{_EQUAL}, which method="weighted" doesn\'t give. Leave it out, or {_ANYTIME}.')
    if method != "natural":
        raise ArtError(
            f'A sequential test carries one set of copies from look to look, and method="{method}" draws new '
            f"ones for each stage. Leave it out, or {_ANYTIME}."
        )


def refuse_weights(plan: Plan) -> None:
    if plan.weighted:
        raise DesignError(
            f"{_EQUAL}, and levels= needs weights when the design adapts. Test all levels, or {_ANYTIME}."
        )


def refuse_beyond(looks: Sequence[int], planned: int | None) -> None:
    if planned is not None and looks[-1] > planned:
        raise ArtError(
            f"The last look is at {looks[-1]:,} rows, but the design plans only n = {planned:,}. Correct one."
        )


def refuse_short_batch(blueprint: Blueprint, last: int) -> None:
    """With no n, a test takes its last look for the end of a batch, which the experiment may not have."""
    batch, is_dealt = blueprint.batch, any(v.fills_batch and not v.cluster for v in blueprint.assigned)
    if blueprint.n is not None or batch is None or not is_dealt:
        return
    size, sizes = batch.settings.get("size", 1), batch.settings.get("sizes", [last])
    if last % size or last not in np.cumsum(sizes):
        raise DataError(
            f"The last look, at {last:,} rows, falls inside a Quota's batch. Look where a batch ends, or "
            "declare n in the design."
        )


def _declared_ends(blueprint: Blueprint) -> np.ndarray | None:
    """Where the batches end, if the design says. It has its planned size."""
    batch, n = blueprint.batch, blueprint.n
    assert n is not None
    if batch is None:
        return np.array([n])
    n = min(n, sum(batch.settings.get("sizes", [n])))
    return np.append(declared_batch_starts(batch, n, n)[1:], n) if batch.is_sized else None


def _why_whole(rule: Rule, plan: Plan, ends: np.ndarray | None) -> str | None:
    """Why no look can fall inside one of this Quota's batches, if so."""
    variable, weights = rule.variable, rule.parameters[0]
    if variable.as_observed:
        keeps = "keeps the counts of the whole batch, which an earlier look can't know"
        return None if variable.strata else f"{keeps}. Declare its shares"
    if variable.fills_batch and variable.settings:
        return "depends on the strata and clusters of the rows to come. Declare its block=, if it had any"
    if variable.fills_batch and ends is None:
        return "depends on the batch's size, which isn't declared. Give the Batch its size="
    if variable.settings and rule.noisy:
        return "has shares that rest on unlogged noise. Log the noise"
    if plan.alike is not None:
        sizes = np.array(variable.blocks) if ends is None or variable.blocks else np.diff(ends, prepend=0)
        is_known = weights.op == "constant" and len(variable.blocks) < 2
        if not is_known or Apportionment.of(weights.value[:, 0, 0] / weights.value.sum(), sizes).spare.any():
            return "doesn't fix each level's count, so levels= would need weights. Test all levels"
    return None


def quotas_to_tape(plan: Plan, blueprint: Blueprint, looks: Sequence[int], log: Log | None) -> list[str]:
    """The Quotas whose batches a look may fall inside. It refuses a look that does so where it can't."""
    ends = declared = _declared_ends(blueprint)
    inside = by_design = [] if declared is None else [look for look in looks if look not in declared]
    if log is not None:
        found = _ends(log)
        if declared is None or not np.isin(found, declared).all():  # the data's own batches count
            ends, inside = found, [look for look in looks if look < found[-1] and look not in found]

    def refuse(rule: Rule, look: int, reason: str) -> None:
        place = "a batch" if blueprint.batch else "the one batch that the design has"
        near = [] if ends is None else ends[max(ends.searchsorted(look) - 1, 0) :][:2].tolist()
        move = f", look where a batch ends (as at {in_words(near)})" * bool(blueprint.batch)
        raise DataError(
            f"The look at {look:,} rows falls inside {place}, and the Quota {rule.name!r} {reason}{move}, "
            f"or {_ANYTIME}."
        )

    taped = []
    for rule in (rule for rule in plan.drawn if rule.joint):
        fills, reason = rule.variable.fills_batch, _why_whole(rule, plan, declared)
        for look in inside:
            if reason and (fills or look != looks[-1]):
                refuse(rule, look, reason)
        for look in looks:
            if fills and log is not None and look < log.n_rows and not _knows_its_end(log, look):
                refuse(rule, look, _OTHER_SIZE)
        if reason is None and (not fills or set(by_design) - {looks[-1]}):
            taped.append(rule.name)
        if rule.variable.as_observed and rule.variable.strata and log is not None:
            _refuse_spanning_strata(rule, log, looks)
    return taped


def _ends(log: Log) -> np.ndarray:
    last = log.n_rows + log.rows_lacking()
    return np.array([last]) if log.batch_starts is None else np.append(log.batch_starts[1:], last)


def _knows_its_end(log: Log, look: int) -> bool:
    ends = _ends(log)
    return bool(_ends(log.part(0, look))[-1] == ends[ends.searchsorted(look)])


def _refuse_spanning_strata(rule: Rule, log: Log, looks: Sequence[int]) -> None:
    reached = [look for look in looks if look <= log.n_rows]
    drawn = np.flatnonzero(was_drawn(log, rule.variable)[: max(reached, default=0)])
    groups = quota_groups(log, rule.variable)[drawn]
    for look in reached[:-1]:
        if (again := np.isin(groups, groups[drawn < look]) & (drawn >= look)).any():
            raise DataError(
                f'weights="observed" keeps the counts of {rule.name!r} in each stratum, and the stratum '
                f"{group_name(log, rule.variable.strata, int(drawn[again][0]))} has rows on both sides of "
                f"the look at {look:,}, which couldn't know them. Declare its shares, or {_ANYTIME}."
            )


def refuse_unclear_log(plan: Plan, log: Log, looks: Sequence[int], declared: int | None) -> None:
    if declared is None and log.n_rows > looks[-1] and any(x.op == "n" for x in ordered(plan.roots, True)):
        raise DesignError(
            f"The design reads n but declares none, and the log runs on past the last look ({looks[-1]:,}). "
            "Declare the planned n."
        )
    for look in filter(log.is_order_unknown_at, looks):
        raise DataError(
            f"The look at {look:,} rows falls among rows whose order is unknown, such as {log.where(look)}. "
            "Look where a batch ends, or give order_by a column of times or row numbers."
        )
