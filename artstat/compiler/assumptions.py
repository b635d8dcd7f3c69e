"""Assumptions 1 and 2, read off the dependency graph."""

from collections import deque
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from artstat.compiler.graph import Graph, describe
from artstat.compiler.lowering import Read
from artstat.errors import AssumptionError
from artstat.language.source import pointing
from artstat.stored import Stored

Chain = list[tuple[str, Read]]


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
            lines.append(f"  {name}: " + ("holds" if holds else f"FAILS: {'; '.join(self.chains[name])}"))
        if self.chains:
            lines.append(
                "  To mend a failure, remove one of its reads, test the variables jointly, or use "
                'method="stagewise" or method="weighted".'
            )
        verdict = "holds" if self.assumption2 else "FAILS"
        lines.append(f"Assumption 2 (no assigned variable reads another): {verdict}")
        return "\n".join(lines + [f"  {chain}" for chain in self.assumption2_chains])

    __repr__ = __str__


def assumption1_chain(graph: Graph, targets: Collection[str]) -> Chain | None:
    """A shortest way from a variable that is held fixed, through this row, to the targets' past."""
    paths: dict[str, Chain] = {name: [] for name in graph.rules if name not in targets}
    queue = deque(paths)
    while queue:
        name = queue.popleft()
        for read in graph.rules[name].reads:
            if read.earlier and read.name in targets:
                return [*paths[name], (name, read)]
        for read in graph.parents(name):
            if read.name not in paths:
                paths[read.name] = [*paths[name], (name, read)]
                queue.append(read.name)
    return None


def _in_words(graph: Graph, chain: Chain) -> list[str]:
    def worded(name: str, read: Read) -> str:
        if read.name == name and graph.rules[name].joint:
            return f"{name} is a {graph.rules[name].variable.kind}, which reads its own other rows"
        return (
            f"{name} is drawn by cluster, so it reads its own other rows"
            if read.tie
            else describe(name, read)
        )

    return [worded(name, read) for name, read in chain]


def require_assumption1(graph: Graph, targets: Collection[str]) -> None:
    chain = assumption1_chain(graph, targets)
    if chain is None:
        return
    fixed, (_, read) = chain[0][0], chain[-1]
    message = (
        f"Assumption 1 fails for {', '.join(targets)}: {'; '.join(_in_words(graph, chain))}. "
        f"So {fixed} adapts to the past of {read.name}, and a plain replay would give a wrong p-value.\n"
        f"To mend it, remove one of these reads, or test {[*targets, fixed]} jointly. If the experiment has "
        f'already run, leave {read.name} out of the design\'s targets and test it with method="stagewise" '
        'or method="weighted".'
    )
    raise AssumptionError(pointing(message, read.span))


def report(graph: Graph) -> Report:
    names = [variable.name for variable in graph.blueprint.assigned]
    chains = {name: chain for name in names if (chain := assumption1_chain(graph, [name]))}
    crossing = [
        describe(name, read)
        for name in names
        for read in graph.rules[name].reads
        if read.name != name and read.name in graph.rules
    ]
    return Report(
        {name: name not in chains for name in names},
        not crossing,
        {name: _in_words(graph, chain) for name, chain in chains.items()},
        crossing,
    )
