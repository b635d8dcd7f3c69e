"""`Study`: one log with its design, and all that has been worked out from the two."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from artstat.compiler.design import Design, graph_of
from artstat.compiler.graph import Graph
from artstat.data.log import Log
from artstat.engine.learners.observed import as_observed
from artstat.engine.trace import RowLaws
from artstat.study.learners.observing import observations_of
from artstat.study.quick_fit.fitting import QuickFit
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
    error_clusters: np.ndarray | None = None
    """Each row's cluster, where an estimate's errors allow for clusters."""
    named_propensities: Mapping[str, str] = field(default_factory=dict)
    """The columns that `propensity=` names, by variable. They may tell a learner's probabilities."""
    _graphs: list[Graph] = field(default_factory=list)
    """The one `graph`, once it is known."""
    _traces: dict[str, RowLaws] = field(default_factory=dict)
    _fits: list[QuickFit] = field(default_factory=list)
    """The one check of fit, once that has begun. A study's variants share it, as they do the traces."""

    @property
    def graph(self) -> Graph:
        """The design's, with each learner as it was observed on this log."""
        if not self._graphs:
            declared = graph_of(self.design)
            observations = observations_of(declared, self.log, self.named_propensities)
            self._graphs.append(as_observed(declared, observations))
        return self._graphs[0]

    @property
    def cautions(self) -> list[str]:
        return cautions_of(self.verdicts)

    def planned_for(self, n: int | None) -> Study:
        """The same log, had the design declared this size. No trace or verdict holds for another size."""
        if n == self.log.blueprint.n:
            return self
        return replace(
            self, log=self.log.planned_for(n), verdicts=(), error_clusters=None, _traces={}, _fits=[]
        )

    def on(self, log: Log) -> Study:
        """The study of another form of its log, which has passed the same checks."""
        return Study(
            self.design, log, self.verdicts, self.accepted, named_propensities=self.named_propensities
        )

    def trace(self, name: str) -> RowLaws:
        """An assigned variable's law at each row, given the observed rows before it."""
        return _trace(self.graph, self.log, self._traces, name)

    @property
    def fit(self) -> QuickFit:
        """The quick check that the log was drawn as the design says."""
        if not self._fits:
            # A method of the study would make a cycle, which would keep a long log in memory.
            trace = functools.partial(_trace, self.graph, self.log, self._traces)
            self._fits.append(QuickFit(self.graph, self.log, trace))
        return self._fits[0]

    def with_errors_clustered(self, clusters: np.ndarray | None) -> Study:
        """The study as an estimate has it checked. A pair's `clusters` are stacked like its profiles."""
        if clusters is None:
            return self
        return replace(self, error_clusters=clusters[: self.log.n_rows])


def _trace(graph: Graph, log: Log, kept: dict[str, RowLaws], name: str) -> RowLaws:
    if name not in kept:
        kept[name] = RowLaws.of(graph, log, graph.rules[name])
    return kept[name]
