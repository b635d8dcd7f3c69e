"""Where an experiment stands. Nothing here takes a look, or writes to the file."""

from dataclasses import asdict
from typing import Any, NamedTuple

from artstat.data.arrivals import Cut
from artstat.errors import DataError
from artstat.inference.sequential.cuts import Progress
from artstat.inference.sequential.result import SequentialResult
from artstat.language.formula import Formula
from artstat.live.due import Due, due_looks, may_be_due
from artstat.live.log import WholeLog
from artstat.live.plan import AnalysisPlan
from artstat.live.planned_test import PlannedTest
from artstat.live.stored_plan import StoredPlan
from artstat.system.cautions import collecting_cautions


class PlannedResult(NamedTuple):
    """What an experiment's recorded looks found, with the plan and its checked formula."""

    result: SequentialResult
    """A note says what the next look waits for, if it does."""
    plan: AnalysisPlan
    formula: Formula
    is_look_due: bool
    """Whether `Experiment.look` would take one."""
    cut: Cut | None
    """That of the latest look, if any was taken."""


def planned_result(whole: WholeLog) -> PlannedResult | None:
    """Return what the plan's looks have found, or None with no plan."""
    stored = whole.stored_plan
    if stored is None:
        return None
    due = _what_is_due(whole, stored)
    result = due.noted_in(stored.result(len(whole.entries)))
    cut = stored.recorded[-1].cut if stored.recorded else None
    return PlannedResult(result, stored.plan, stored.formula(), is_look_due=bool(due.cuts), cut=cut)


def status_of(whole: WholeLog) -> dict[str, Any]:
    """Return what `Experiment.status` does."""
    status = whole.progress_counts()
    status["fingerprint"] = whole.file.header.fingerprint
    stored = whole.stored_plan
    if stored is None:
        return status

    schedule = stored.schedule
    plan = asdict(stored.plan)
    plan["spent"] = list(schedule.spent) if schedule.by_time is None else None  # until the first entry
    plan["fingerprint"] = stored.fingerprint
    del plan["version"]  # it is the file's business
    result = stored.result(len(whole.entries))
    due = _what_is_due(whole, stored)
    return status | {
        "plan": plan,
        "decision": result.decision,
        "stopped_at": result.stopped_at,
        "pvalue": result.pvalue,
        "next_look": result.next_look,
        "look_is_due": bool(due.cuts),
        "waiting": due.waiting,
        "awaited": due.awaited,
    }


def _what_is_due(whole: WholeLog, stored: StoredPlan) -> Due:
    """Return what `Experiment.look` would find, if it were given no arguments."""
    if not may_be_due(stored, len(whole.entries), Progress()):
        return Due()
    try:
        with collecting_cautions():  # the look itself will give them
            return due_looks(PlannedTest(whole, stored.plan.options()), Progress())
    except DataError as error:
        return Due(waiting=f"No look can be taken. {error}")
