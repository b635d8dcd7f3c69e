"""What `method="auto"` comes to.

The choice reads the design, the question and the log's size. It never reads the observed assignment, since a
test that is chosen by its own data is no longer exact.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from artstat.compiler.assumptions import assumption1_chain
from artstat.compiler.plan import Plan
from artstat.errors import DesignError, listing
from artstat.inference.coarsening import coarsened_outcomes
from artstat.inference.schemes import Sampled, Stagewise, Weighted
from artstat.study.question import Question, level_groups
from artstat.study.subsets import among, outcomes_of

AUTO = "auto"


class MethodChoice(NamedTuple):
    method: str
    reason: str
    """A clause that can follow "since"."""

    @property
    def note(self) -> str:
        what = "stagewise" if self.method == Stagewise.name else "a replay of the whole design"
        return f"The test is {what}, since {self.reason}."


def choose_method(
    question: Question,
    targets: Sequence[str],
    levels: Sequence[int] | None,
    copies: int,
    shifts_outcomes: bool,
    left_out: str | None,
) -> MethodChoice:
    """A whole replay, which breaks no ties at random, wherever it is right and has power. Else stagewise."""
    obstacle = _obstacle_to_whole_replay(question, targets, left_out)
    if obstacle is not None:
        return MethodChoice(Stagewise.name, obstacle)

    weakness = _weakness_of_whole_replay(question, targets, levels, shifts_outcomes)
    if weakness is None:
        return MethodChoice(Sampled.name, "that needs no weights")

    plan = _weighted_plan(question, targets, levels)
    if plan is None or not _is_sure_to_be_listed(plan, question.log.n_rows, copies):
        return MethodChoice(Stagewise.name, weakness)
    holds_others_fixed = len(targets) < len(question.graph.rules)  # their chances may then be the weights
    method = Weighted.name if holds_others_fixed else Sampled.name
    return MethodChoice(method, "every assignment can be listed")


def why_replay_misleads(question: Question, targets: Sequence[str], left_out: str | None) -> str | None:
    """Why a whole replay could reject though the null that was asked about is true. None if it couldn't.

    `left_out` is from `what_question_leaves_out`.
    """
    if left_out is not None:
        return f"the design reads {left_out}, and an effect there could make a whole replay reject"

    batch_starts = question.log.batch_starts
    if batch_starts is not None and len(batch_starts) > 1:
        return why_quotas_mislead(question, targets)
    return None


def why_quotas_mislead(question: Question, targets: Sequence[str]) -> str | None:
    """For a log of several batches. Later counts may tell of an earlier batch's assignment."""
    for name in targets:
        if question.graph.rules[name].variable.as_observed:
            return f"each batch's observed counts of {name!r} may have followed earlier outcomes"
    return None


def what_question_leaves_out(question: Question) -> str | None:
    """The outcomes that the design may read and the statistic doesn't, in words. None if there are none."""
    other_outcomes = question.other_outcomes()
    if other_outcomes:
        return f"the outcome {listing(other_outcomes)}"
    coarsened = coarsened_outcomes(question)
    if coarsened and "horizon" in question.scored:
        return f"{listing(coarsened)} beyond the horizon of rmst()"
    if coarsened:
        return f"what the formula's left side drops of {listing(coarsened)}"

    subset = question.subset
    if subset is None or among(subset, outcomes_of(question.formula, question.log)):
        return None  # a condition on the outcomes reads them in every row
    has_unknown_rule = not all(rule.replayable for rule in question.graph.rules.values())
    if question.graph.outcomes_read or has_unknown_rule:
        return "outcomes outside the subset"
    return None


def _obstacle_to_whole_replay(question: Question, targets: Sequence[str], left_out: str | None) -> str | None:
    for rule in question.graph.rules.values():
        if not rule.replayable:
            return f"the rule of {rule.name!r} is Logged, and so can't be replayed"
    return why_replay_misleads(question, targets, left_out)


def _weakness_of_whole_replay(
    question: Question, targets: Sequence[str], levels: Sequence[int] | None, shifts_outcomes: bool
) -> str | None:
    """Why a whole replay, though it could be made valid, would have little power in a long log."""
    graph = question.graph
    if assumption1_chain(graph, targets) is not None:
        return "Assumption 1 fails"
    if shifts_outcomes and graph.outcomes_read:
        return "the design reads the outcomes that an interval shifts"

    alike = level_groups(graph, targets[0], levels)
    try:
        needs_weights = Sampled.plan_for(graph, targets, alike).weighted
    except DesignError:
        needs_weights = True
    if not needs_weights:
        return None
    if alike is None:
        return "a variable that is held fixed reads the target, so that a whole replay would need weights"
    return "a whole replay would need weights to compare only some levels"


def _weighted_plan(question: Question, targets: Sequence[str], levels: Sequence[int] | None) -> Plan | None:
    """None if the design has no density to weigh by."""
    graph = question.graph
    try:
        return Weighted.plan_for(graph, targets, level_groups(graph, targets[0], levels))
    except DesignError:
        return None


def _is_sure_to_be_listed(plan: Plan, n_rows: int, copies: int) -> bool:
    """Whether the assignments are no more than the copies, whichever rows got the compared levels."""
    if not all(rule.size for rule in plan.drawn):
        return False
    if plan.alike is None:
        choices_per_row = math.prod(rule.size for rule in plan.drawn)
    else:
        choices_per_row = max(plan.alike.count(group) for group in set(plan.alike))
    return n_rows * math.log(choices_per_row) <= math.log(copies)
