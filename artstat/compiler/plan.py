"""The plan of sequential conditionals from which copies of the targets are drawn."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from artstat.compiler.assumptions import assumption1_chain, require_assumption1
from artstat.compiler.graph import Graph
from artstat.compiler.last_digits import LastDigits
from artstat.compiler.nodes import Node, Summary, ordered, summaries_in
from artstat.compiler.rules import Rule
from artstat.errors import DesignError
from artstat.language.expressions import MAX_LEVELS
from artstat.language.source import error_at
from artstat.system.forks import cached_property

_PLANS_KEPT = 64  # a kept plan keeps its graph alive, so their number is bounded


@dataclass(frozen=True, eq=False)
class Stage:
    """Draw the `drawn` variables together, given the observed values of `evidence` (Bayes' rule).

    With nothing drawn, the stage only weights a copy by the evidence.
    """

    drawn: tuple[Rule, ...]
    evidence: tuple[Rule, ...] = ()

    @property
    def rules(self) -> tuple[Rule, ...]:
        return self.drawn + self.evidence

    @property
    def size(self) -> int:
        """The number of combinations of the drawn variables' levels."""
        return math.prod(rule.size for rule in self.drawn)

    def split(self, codes: Any) -> Iterator[tuple[Rule, np.ndarray]]:
        """Pair each drawn variable with its own part of these codes of combinations."""
        sizes = [rule.size for rule in self.drawn]
        parts = np.unravel_index(codes, sizes) if len(sizes) > 1 else [codes]
        return zip(self.drawn, parts, strict=True)


@dataclass(frozen=True, eq=False)
class Plan:
    """The stages that each row goes through, in order."""

    graph: Graph
    stages: tuple[Stage, ...]
    weighted: bool = False
    """Whether copies differ in how well they explain what is held fixed."""
    alike: tuple[int, ...] | None = None
    """When only some levels are compared: each code's group. A row keeps its observed group."""
    takes_shortcuts: bool = False
    """Whether a compiled loop finds chances of being best by a shortcut, where it can. The law stays."""
    has_long_steps: bool = False
    """Whether its shortcuts take a whole step's rows at once."""
    _forms: dict[Any, Plan] = field(default_factory=dict, init=False, repr=False)

    @property
    def drawn(self) -> list[Rule]:
        return [rule for stage in self.stages for rule in stage.drawn]

    @property
    def rules(self) -> list[Rule]:
        return [rule for stage in self.stages for rule in stage.rules]

    @property
    def roots(self) -> list[Node]:
        """The parameters of all its rules."""
        return [node for rule in self.rules for node in rule.parameters]

    @cached_property
    def nodes(self) -> list[Node]:
        """All its nodes, each after its operands."""
        return ordered(self.roots)

    @cached_property
    def summaries(self) -> list[Summary]:
        return summaries_in(self.roots)

    @cached_property
    def last_digits(self) -> LastDigits:
        return LastDigits(self.roots)

    @cached_property
    def runs_learner(self) -> bool:
        return any(node.op == "learner" for node in self.nodes)

    @property
    def has_density(self) -> bool:
        return all(rule.without_noise is not None for rule in self.rules)

    def with_parameters(self, choose: Callable[[Rule], tuple[Node, ...] | None]) -> Plan:
        """Return the same plan, with each rule in the form that `choose` picks, if it picks one.

        The same choices give the same object, so that what it compiles to is kept.
        """
        chosen = {rule: choose(rule) or rule.parameters for rule in self.rules}
        key = tuple(chosen.values())
        if key not in self._forms:
            stages = []
            for stage in self.stages:
                drawn = tuple(replace(rule, parameters=chosen[rule]) for rule in stage.drawn)
                evidence = tuple(replace(rule, parameters=chosen[rule]) for rule in stage.evidence)
                stages.append(Stage(drawn, evidence))
            self._forms[key] = replace(self, stages=tuple(stages))
        return self._forms[key]

    @cached_property
    def with_shortcuts(self) -> Plan:
        return replace(self, takes_shortcuts=True)

    @cached_property
    def with_shortcuts_for_long_steps(self) -> Plan:
        return replace(self.with_shortcuts, has_long_steps=True)

    def without_noise(self) -> Plan:
        """Return the same plan with the noise integrated out, in each rule where it can be."""
        return self.with_parameters(lambda rule: rule.without_noise)

    def __str__(self) -> str:
        return "\n".join(_stage_in_words(stage) for stage in self.stages)


def _stage_in_words(stage: Stage) -> str:
    drawn = ", ".join(rule.name for rule in stage.drawn)
    factors = " × ".join(_conditional_in_words(rule) for rule in stage.rules)
    if not stage.evidence:
        return f"{drawn} ~ {factors}"
    if not stage.drawn:
        return f"weight × {factors}"
    return f"{drawn} ∝ {factors}, by Bayes' rule"


def _conditional_in_words(rule: Rule) -> str:
    if not rule.known:
        return f"P({rule.name} | the past), by an unknown rule"
    if not rule.reads:
        return f"P({rule.name})"
    in_this_row = [read.name for read in rule.reads if not read.earlier]
    in_earlier_rows = [f"earlier {read.name}" for read in rule.reads if read.earlier]
    given = dict.fromkeys(in_this_row + in_earlier_rows)
    return f"P({rule.name} | {', '.join(given)})"


def require_known(rules: Iterable[Rule], purpose: str) -> None:
    """Refuse a rule that is known only by its logged probabilities. `purpose` starts the message."""
    for rule in rules:
        if not rule.known:
            raise DesignError(
                f"{purpose} needs the rule that assigned {rule.name!r}, but {rule.why_not_known}."
            )


def require_runnable(rules: Collection[Rule], purpose: str) -> None:
    """Refuse a rule that can't assign rows without a log. `purpose` starts the message."""
    require_known(rules, purpose)
    for rule in rules:
        if rule.variable.as_observed:
            raise DesignError(
                f'{purpose} has no log to take counts from, so weights="observed" of {rule.name!r} can\'t be '
                "used. Give the shares, or leave weights out for equal ones."
            )


def assignment_plan(graph: Graph, rules: Iterable[Rule] | None = None) -> Plan:
    """Return the plan that draws these assigned variables, by default all, as the experiment does."""
    drawn = rules or graph.rules.values()
    return Plan(graph, tuple(Stage(drawn=(rule,)) for rule in drawn))


def replay_plan(
    graph: Graph,
    targets: Collection[str],
    *,
    weighted: bool = False,
    alike: tuple[int, ...] | None = None,
    needs_density: bool = True,
) -> Plan:
    """Return the plan that draws the targets with all else held fixed. Asked again, it is the same object.

    With `weighted`, copies are weighted where they can't be drawn exactly; without, that is refused. `alike`
    is as in `Plan`. Without `needs_density`, a rule may have noise that can't be integrated out.
    """
    return _replay_plan(graph, tuple(targets), weighted, alike, needs_density)


@functools.lru_cache(maxsize=_PLANS_KEPT)
def _replay_plan(
    graph: Graph, targets: tuple[str, ...], weighted: bool, alike: tuple[int, ...] | None, needs_density: bool
) -> Plan:
    if not weighted:
        require_assumption1(graph, targets)
    needs_weights = assumption1_chain(graph, targets) is not None

    readers = _fixed_readers(graph, targets)
    joint_stages = _joint_stages(graph, targets, readers)
    try:
        for stage in joint_stages:
            _require_exact_bayes_rule(stage)
    except DesignError:
        if not weighted:
            raise
        joint_stages = []
        needs_weights = True
    stages = joint_stages + _remaining_stages(graph, targets, readers, joint_stages)

    if alike is not None and _adapt_to_own_past(graph, targets):
        needs_weights = True  # the chance of a row's group then depends on the copy's earlier rows
    plan = Plan(graph, tuple(stages), needs_weights, alike)
    return _allowing_for_noise(plan, weighted, needs_density)


def _fixed_readers(graph: Graph, targets: Collection[str]) -> list[Rule]:
    """Return the rules of the variables that are held fixed and read a target, in any row."""
    readers = []
    for rule in graph.rules.values():
        if rule.name not in targets and any(read.name in targets for read in rule.reads):
            readers.append(rule)
    return readers


def _joint_stages(graph: Graph, targets: Collection[str], readers: list[Rule]) -> list[Stage]:
    """Return one stage for each group of targets that some fixed variable of the same row ties together."""
    groups: list[set[str]] = []
    for reader in readers:
        ancestors = _target_ancestors(graph, targets, reader.name)
        if not ancestors:
            continue
        group = {reader.name, *ancestors}
        overlapping = [other for other in groups if not other.isdisjoint(group)]
        groups = [other for other in groups if other.isdisjoint(group)]
        groups.append(group.union(*overlapping))

    stages = []
    for group in groups:
        rules = [rule for rule in graph.rules.values() if rule.name in group]
        drawn = tuple(rule for rule in rules if rule.name in targets)
        evidence = tuple(rule for rule in rules if rule.name not in targets)
        stages.append(Stage(drawn, evidence))
    return stages


def _target_ancestors(graph: Graph, targets: Collection[str], name: str) -> set[str]:
    """Return the targets that a variable reads in its own row, directly or through other targets."""
    ancestors: set[str] = set()
    to_visit = [name]
    while to_visit:
        for read in graph.parents(to_visit.pop()):
            if read.name in targets and read.name not in ancestors:
                ancestors.add(read.name)
                to_visit.append(read.name)
    return ancestors


def _remaining_stages(
    graph: Graph, targets: Collection[str], readers: list[Rule], joint_stages: list[Stage]
) -> list[Stage]:
    """Return a stage that draws each other target, and then one that weights by each other reader."""
    covered = {rule for stage in joint_stages for rule in stage.rules}
    stages = []
    for rule in graph.rules.values():
        if rule.name in targets and rule not in covered:
            stages.append(Stage(drawn=(rule,)))
    for rule in readers:
        if rule not in covered:
            stages.append(Stage(drawn=(), evidence=(rule,)))
    return stages


def _require_exact_bayes_rule(stage: Stage) -> None:
    """Refuse a stage unless its combinations of levels can be listed, each with its probability."""
    for rule in stage.rules:
        if rule.without_noise is None:
            cause = f"{rule.name} is drawn with unlogged noise, so it has no density. Remove the noise"
            raise _inexact(stage, rule, cause)
    for rule in stage.drawn:
        if not rule.row_by_row:
            lack = "is not drawn row by row" if rule.size else "has none"
            cause = f'Bayes\' rule needs levels, and {rule.name} {lack}. Use method="weighted"'
            raise _inexact(stage, rule, cause)
    if stage.size > MAX_LEVELS:
        cause = f"they have over {MAX_LEVELS:,} combinations of levels. Test fewer"
        raise _inexact(stage, stage.drawn[0], cause)


def _inexact(stage: Stage, culprit: Rule, cause: str) -> DesignError:
    fixed = stage.evidence[0].name
    drawn = ", ".join(rule.name for rule in stage.drawn)
    message = (
        f"{fixed} reads this row's {drawn}, so copies must come from {drawn} given {fixed}. That can't be "
        f"done exactly: {cause}, or test them jointly with {fixed}."
    )
    return error_at(message, culprit.variable.span)


def _adapt_to_own_past(graph: Graph, targets: Collection[str]) -> bool:
    for name in targets:
        for read in graph.rules[name].reads:
            if read.earlier and not read.tie and read.name in targets:
                return True
    return False


def _allowing_for_noise(plan: Plan, weighted: bool, needs_density: bool) -> Plan:
    """Return the plan as it must be if a rule has no density, or refuse it if one is needed."""
    noisy = [rule for rule in plan.rules if not rule.without_noise]
    if not noisy:
        return plan
    compares_some_levels = plan.alike is not None
    if not needs_density:  # a copy's noise decides how well it explains each row's group
        return replace(plan, weighted=plan.weighted or compares_some_levels)
    if weighted or compares_some_levels:
        purpose = "Comparing some of the levels" if compares_some_levels else "Weighting"
        rule = noisy[0]
        message = f"{purpose} needs the design's density, and {rule.name!r} has none: {rule.why_no_density}."
        raise error_at(message, rule.variable.span)
    return plan
