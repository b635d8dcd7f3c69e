"""`Study`: one log with its design, and all that has been worked out from the two."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

from artstat.compiler.design import Design, graph_of
from artstat.compiler.graph import Graph
from artstat.data.log import Log
from artstat.engine.trace import RowLaws
from artstat.study.quick_fit.misfit import Misfit, worst_misfit
from artstat.study.verdicts import Verdict, cautions_of


@dataclass(frozen=True)
class Study:
    """`read_study` makes one from a user's data. A simulated log needs no checks, and so has no verdicts."""

    design: Design
    log: Log
    verdicts: tuple[Verdict, ...] = ()
    """Of the checks that need no formula."""
    accepted: frozenset[str] = frozenset()
    """The checks that the user will go on despite."""
    _traces: dict[str, RowLaws] = field(default_factory=dict)
    _misfits: dict[tuple[str, frozenset[str]], Misfit | None] = field(default_factory=dict)

    @property
    def graph(self) -> Graph:
        return graph_of(self.design)

    @property
    def cautions(self) -> list[str]:
        return cautions_of(self.verdicts)

    def planned_for(self, n: int | None) -> Study:
        """The same log, had the design declared this size. No trace or verdict holds for another size."""
        if n == self.log.blueprint.n:
            return self
        return Study(self.design, self.log.planned_for(n), accepted=self.accepted)

    def trace(self, name: str) -> RowLaws:
        """An assigned variable's law at each row, given the observed rows before it."""
        if name not in self._traces:
            self._traces[name] = RowLaws.of(self.graph, self.log, self.graph.rules[name])
        return self._traces[name]

    def misfit(self, name: str, outcomes: Collection[str]) -> Misfit | None:
        """The strongest sign that a variable wasn't drawn as the design says."""
        key = (name, frozenset(outcomes))
        if key not in self._misfits:
            self._misfits[key] = worst_misfit(self.trace(name), self.log, outcomes)
        return self._misfits[key]
