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
from artstat.compiler.nodes import Node, Summary, ordered, summaries_in
from artstat.compiler.rules import Rule
from artstat.errors import DesignError
from artstat.language.expressions import MAX_LEVELS
from artstat.language.source import pointing
from artstat.system.forks import cached_property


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
        return math.prod(rule.size for rule in self.drawn)

    def split(self, codes: Any) -> Iterator[tuple[Rule, np.ndarray]]:
        """Each drawn variable, with its part of these combinations of levels."""
        sizes = [rule.size for rule in self.drawn]
        return zip(self.drawn, np.unravel_index(codes, sizes) if len(sizes) > 1 else [codes], strict=True)


@dataclass(frozen=True, eq=False)
class Plan:
    graph: Graph
    stages: tuple[Stage, ...]
    weighted: bool = False
    """Whether copies differ in how well they explain what is held fixed."""
    alike: tuple[int, ...] | None = None
    """When only some levels are compared: each code's group. A row keeps its observed group."""
    _forms: dict[Any, Plan] = field(default_factory=dict, init=False, repr=False)

    @property
    def drawn(self) -> list[Rule]:
        return [rule for stage in self.stages for rule in stage.drawn]

    @property
    def rules(self) -> list[Rule]:
        return [rule for stage in self.stages for rule in stage.rules]

    @property
    def roots(self) -> list[Node]:
        return [node for rule in self.rules for node in rule.parameters]

    @cached_property
    def nodes(self) -> list[Node]:
        """Each after its operands."""
        return ordered(self.roots)

    @cached_property
    def summaries(self) -> list[Summary]:
        return summaries_in(self.roots)

    @property
    def has_density(self) -> bool:
        return all(rule.without_noise is not None for rule in self.rules)

    def with_parameters(self, choose: Callable[[Rule], tuple[Node, ...] | None]) -> Plan:
        """The same plan, with each rule in the form that `choose` picks, if it picks one."""
        chosen = {rule: choose(rule) or rule.parameters for rule in self.rules}

        def changed(rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
            return tuple(replace(rule, parameters=chosen[rule]) for rule in rules)

        key = tuple(chosen.values())
        if key not in self._forms:  # one object, so that what it compiles to is kept
            stages = tuple(Stage(changed(stage.drawn), changed(stage.evidence)) for stage in self.stages)
            self._forms[key] = replace(self, stages=stages)
        return self._forms[key]

    def without_noise(self) -> Plan:
        """With the noise integrated out, in each rule where it can be."""
        return self.with_parameters(lambda rule: rule.without_noise)

    def __str__(self) -> str:
        lines = []
        for stage in self.stages:
            drawn = ", ".join(rule.name for rule in stage.drawn)
            factors = " × ".join(map(_conditional, stage.rules))
            if not stage.evidence:
                lines.append(f"{drawn} ~ {factors}")
            else:
                lines.append(f"{drawn} ∝ {factors}, by Bayes' rule" if drawn else f"weight × {factors}")
        return "\n".join(lines)


def _conditional(rule: Rule) -> str:
    if not rule.known:
        return f"P({rule.name} | the past), by an unknown rule"
    reads = sorted(rule.reads, key=lambda read: read.earlier)
    given = ", ".join(dict.fromkeys(("earlier " if read.earlier else "") + read.name for read in reads))
    return f"P({rule.name} | {given})" if given else f"P({rule.name})"


def assignment_plan(graph: Graph, rules: Iterable[Rule] | None = None) -> Plan:
    """Draw these assigned variables, by default all, as the experiment does."""
    return Plan(graph, tuple(Stage((rule,)) for rule in rules or graph.rules.values()))


def require_known(rules: Iterable[Rule], purpose: str) -> None:
    for rule in (rule for rule in rules if not rule.known):
        raise DesignError(
            f"{purpose} needs the rule that assigned {rule.name!r}, but its weights are Logged, so the rule "
            'is unknown and can\'t be replayed. Test with method="stagewise", estimate with `effects` or '
            "`means`, or declare the rule."
        )


def require_runnable(rules: Collection[Rule], purpose: str) -> None:
    require_known(rules, purpose)
    for rule in (rule for rule in rules if rule.variable.as_observed):
        raise DesignError(
            f'{purpose} has no log to take counts from, so weights="observed" of {rule.name!r} can\'t be '
            "used. Give the shares, or leave weights out for equal ones."
        )


def replay_plan(
    graph: Graph,
    targets: Collection[str],
    *,
    weighted: bool = False,
    alike: tuple[int, ...] | None = None,
    needs_density: bool = True,
) -> Plan:
    """Draw the targets with everything else held fixed. Asked again, it gives the same object."""
    return _replay_plan(graph, tuple(targets), weighted, alike, needs_density)


@functools.lru_cache(maxsize=64)
def _replay_plan(
    graph: Graph, targets: tuple[str, ...], weighted: bool, alike: tuple[int, ...] | None, needs_density: bool
) -> Plan:
    if not weighted:
        require_assumption1(graph, targets)
    rules = graph.rules
    readers = [r for r in rules.values() if r.name not in targets and any(x.name in targets for x in r.reads)]
    stages = _joint_stages(graph, targets, readers)
    needs_weights = assumption1_chain(graph, targets) is not None
    if obstacle := next(filter(None, (_obstacle(stage) for stage in stages if stage.drawn)), None):
        if not weighted:
            message, rule = obstacle
            raise DesignError(pointing(message, rule.variable.span))
        stages, needs_weights = [], True
    conditioned = {rule for stage in stages for rule in stage.rules}
    stages += [Stage((rule,)) for rule in rules.values() if rule.name in targets and rule not in conditioned]
    stages += [Stage((), (rule,)) for rule in readers if rule not in conditioned]

    adaptive = (read for name in targets for read in rules[name].reads if not read.tie)
    own_past = any(read.earlier and read.name in targets for read in adaptive)
    plan = Plan(graph, tuple(stages), needs_weights or (alike is not None and own_past), alike)
    noisy = next((rule for rule in plan.rules if not rule.without_noise), None)
    if noisy and not needs_density:  # a copy's noise decides how well it explains each row's group
        return replace(plan, weighted=plan.weighted or alike is not None)
    if noisy and (weighted or alike is not None):
        purpose = "Weighting" if alike is None else "Comparing some of the levels"
        message = (
            f"{purpose} needs the design's density, and {noisy.name!r} has none: it is drawn with unlogged "
            "noise that can't be integrated out. Log the noise as a variable of its own, use prob_best, "
            'or use method="stagewise".'
        )
        raise DesignError(pointing(message, noisy.variable.span))
    return plan


def _joint_stages(graph: Graph, targets: Collection[str], readers: list[Rule]) -> list[Stage]:
    """One stage for each group of targets that some fixed variable of the same row ties together."""
    groups: list[set[str]] = []
    for reader in readers:
        group, unvisited = {reader.name}, [reader.name]
        while unvisited:
            parents = {read.name for read in graph.parents(unvisited.pop()) if read.name in targets} - group
            group |= parents
            unvisited += parents
        if len(group) > 1:
            overlapping = [other for other in groups if other & group]
            groups = [other for other in groups if not other & group] + [group.union(*overlapping)]
    members = ([rule for rule in graph.rules.values() if rule.name in group] for group in groups)
    return [
        Stage(tuple(r for r in rules if r.name in targets), tuple(r for r in rules if r.name not in targets))
        for rules in members
    ]


def _obstacle(stage: Stage) -> tuple[str, Rule] | None:
    """Why Bayes' rule can't be applied exactly, if it can't."""
    fixed, drawn = stage.evidence[0].name, ", ".join(rule.name for rule in stage.drawn)
    if rule := next((rule for rule in stage.rules if rule.without_noise is None), None):
        cause = f"{rule.name} is drawn with unlogged noise, so it has no density. Remove the noise"
    elif rule := next((rule for rule in stage.drawn if not rule.row_by_row), None):
        lack = "is not drawn row by row" if rule.size else "has none"
        cause = f'Bayes\' rule needs levels, and {rule.name} {lack}. Use method="weighted"'
    elif stage.size > MAX_LEVELS:
        rule, cause = stage.drawn[0], f"they have over {MAX_LEVELS:,} combinations of levels. Test fewer"
    else:
        return None
    message = (
        f"{fixed} reads this row's {drawn}, so copies must come from {drawn} given {fixed}. That can't be "
        f"done exactly: {cause}, or test them jointly with {fixed}."
    )
    return message, rule
