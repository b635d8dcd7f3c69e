"""Assumptions 1 and 2, read off the dependency graph. docs/method/test.md states them."""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

from artstat.compiler.graph import Graph, describe
from artstat.compiler.lowering import Read
from artstat.errors import AssumptionError
from artstat.language.source import error_at
from artstat.stored import Stored


class Dependency(NamedTuple):
    """One link of a chain: a variable, and a read that its rule makes."""

    reader: str
    read: Read


@dataclass(frozen=True)
class Report(Stored):
    """What `Design.check` found."""

    assumption1: dict[str, bool]
    """For each assigned variable: can it be tested alone, because nothing else adapts to its past?"""
    assumption2: bool
    """Does every assigned variable read no other one, so that all can be tested at once?"""
    chains: dict[str, list[str]]
    """For each variable that fails Assumption 1, the dependencies that cause it."""
    assumption2_chains: list[str]
    """Each dependency that breaks Assumption 2."""

    def to_dict(self) -> dict[str, Any]:
        """The report as plain values."""
        return dict(vars(self))

    def __str__(self) -> str:
        lines = ["Assumption 1 (no other variable adapts to the target's past):"]
        for name, holds in self.assumption1.items():
            if holds:
                lines.append(f"  {name}: holds")
            else:
                lines.append(f"  {name}: FAILS: {'; '.join(self.chains[name])}")
        if self.chains:
            lines.append(
                "  To mend a failure, remove one of its reads, test the variables jointly, or use "
                'method="stagewise" or method="weighted".'
            )
        verdict = "holds" if self.assumption2 else "FAILS"
        lines.append(f"Assumption 2 (no assigned variable reads another): {verdict}")
        for chain in self.assumption2_chains:
            lines.append(f"  {chain}")
        return "\n".join(lines)

    __repr__ = __str__


def report(graph: Graph) -> Report:
    """Check Assumption 1 for each assigned variable alone, and Assumption 2 for the design."""
    names = [variable.name for variable in graph.blueprint.assigned]
    chains = {}
    reads_of_others = []
    for name in names:
        chain = assumption1_chain(graph, [name])
        if chain is not None:
            chains[name] = _in_words(graph, chain)
        for read in graph.rules[name].reads:
            if read.name != name and read.name in graph.rules:
                reads_of_others.append(describe(name, read))
    return Report(
        assumption1={name: name not in chains for name in names},
        assumption2=not reads_of_others,
        chains=chains,
        assumption2_chains=reads_of_others,
    )


def assumption1_chain(graph: Graph, targets: Collection[str]) -> list[Dependency] | None:
    """Return a shortest way from a variable that is held fixed, through this row, to the targets' past.

    Assumption 1 holds if there is none. The search is breadth-first, from all fixed variables at once.
    """
    chain_to: dict[str, list[Dependency]] = {name: [] for name in graph.rules if name not in targets}
    queue = deque(chain_to)
    while queue:
        name = queue.popleft()
        for read in graph.rules[name].reads:
            if read.earlier and read.name in targets:
                return [*chain_to[name], Dependency(name, read)]
        for read in graph.parents(name):
            if read.name not in chain_to:
                chain_to[read.name] = [*chain_to[name], Dependency(name, read)]
                queue.append(read.name)
    return None


def require_assumption1(graph: Graph, targets: Collection[str]) -> None:
    chain = assumption1_chain(graph, targets)
    if chain is None:
        return
    fixed = chain[0].reader
    last_read = chain[-1].read
    target = last_read.name
    message = (
        f"Assumption 1 fails for {', '.join(targets)}: {'; '.join(_in_words(graph, chain))}. "
        f"So {fixed} adapts to the past of {target}, and a plain replay would give a wrong p-value.\n"
        f"To mend it, remove one of these reads, or test {[*targets, fixed]} jointly. If the experiment has "
        f'already run, leave {target} out of the design\'s targets and test it with method="stagewise" '
        'or method="weighted".'
    )
    raise error_at(message, last_read.span, AssumptionError)


def _in_words(graph: Graph, chain: list[Dependency]) -> list[str]:
    sentences = []
    for reader, read in chain:
        rule = graph.rules[reader]
        if read.name == reader and rule.joint:
            sentences.append(f"{reader} is a {rule.variable.kind}, which reads its own other rows")
        elif read.tie:
            sentences.append(f"{reader} is drawn by cluster, so it reads its own other rows")
        else:
            sentences.append(describe(reader, read))
    return sentences
