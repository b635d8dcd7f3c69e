"""A learner along the history of one log, where all that can be known of it is its probabilities."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from enum import Enum

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import Builder
from artstat.compiler.rules import Rule
from artstat.data.log import PROPENSITY_SUFFIX, Log
from artstat.data.runs import InRuns
from artstat.engine.laws.logged import LoggedLaw, logged_weights
from artstat.engine.learners.running import LearnerCall, LearnerLaw
from artstat.errors import DesignError


class Source(Enum):
    """What tells a learner's probabilities. The first that can is used."""

    WEIGHTS = "Its own weights, which don't depend on its seed."
    COLUMN_BY_BATCH = "A logged probability that is the same for a level throughout each batch."
    COLUMN = "A logged probability of each row's own level."
    BATCHES = "Nothing but that a batch's rows all had the same chances."
    NOTHING = "Its chances may differ from row to row, and none is logged."


@dataclass(frozen=True, eq=False)
class Observation:
    """What was found of a learner on one log."""

    source: Source
    treats_rows_alike: bool
    """Whether a row's place in its batch was found not to matter to what is chosen for it."""
    column: str | None = None
    """The one with the probability of each row's own level, unless the weights are the source."""
    probabilities: np.ndarray | None = None
    """(levels, rows), with NaN where the source doesn't tell. None if it tells nothing."""
    fault: str | None = None
    """Why the column is of no use, if so."""
    cold_start: int | None = None
    """If it seems to draw from its seed in its first rows alone, their number."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ObservedLearner(LoggedLaw):
    """Unlike a `Logged` rule, it is known what this one read, and a whole replay can run it again."""

    call: LearnerCall
    observation: Observation

    @classmethod
    def of(cls, rule: LearnerLaw, observation: Observation) -> ObservedLearner:
        weights = (logged_weights(Builder(), rule.variable),)
        parts = {field.name: getattr(rule, field.name) for field in fields(rule)}
        for form in ("parameters", "without_noise", "without_quadrature"):
            parts[form] = weights
        return cls(**parts, call=rule.call, observation=observation)

    @property
    def source(self) -> Source:
        return self.observation.source

    @property
    def replayable(self) -> bool:
        return True

    @property
    def allows_anything(self) -> bool:
        return self.source is not Source.WEIGHTS

    @property
    def reads_order_in_batch(self) -> bool:
        return not self.observation.treats_rows_alike

    @property
    def own_probability_column(self) -> str | None:
        return self.observation.column

    @property
    def probability_columns(self) -> list[str]:
        return [] if self.observation.column is None else [self.observation.column]

    @property
    def has_probabilities(self) -> bool:
        return self.observation.probabilities is not None

    @property
    def gives_copies_propensities(self) -> bool:
        return self.source is Source.WEIGHTS

    @property
    def rests_on_batches(self) -> bool:
        return self.source in (Source.COLUMN_BY_BATCH, Source.BATCHES)

    @property
    def has_only_own_probability(self) -> bool:
        return self.source is Source.COLUMN and self.size > 2

    @property
    def has_row_laws(self) -> bool:
        return self.has_probabilities and not self.has_only_own_probability

    def logged_probabilities(self, log: Log) -> np.ndarray:
        found = self.observation.probabilities
        if found is None:
            return np.broadcast_to(np.nan, (self.size, log.n_rows))
        return found[:, : log.n_rows]

    def logged_runs(self, log: Log) -> None:
        return None

    def logged_weight(self, log: Log, code: int) -> np.ndarray | InRuns:
        """The levels that no row of a batch has share what the others leave, since an audit redraws them."""
        if self.source is not Source.COLUMN_BY_BATCH:
            return super().logged_weight(log, code)
        found = self.logged_probabilities(log)
        rest = np.maximum(1 - np.nansum(found, axis=0), 0)
        n_unknown = np.isnan(found).sum(axis=0).clip(min=1)
        return np.where(np.isnan(found[code]), rest / n_unknown, found[code])

    def may_read_row_unseen(self, log: Log) -> bool:
        """It is shown only what it declares."""
        return False

    # What can't be done with it

    @property
    def why_no_exact_test(self) -> str | None:
        return None

    @property
    def why_not_known(self) -> str:
        return (
            "it is a learner, which can only be run from the first row. Make each batch a stage, or use "
            '`effects`, or test all levels with method="natural"'
        )

    def why_no_probabilities(self, of_every_level: bool) -> str | None:
        if self.has_row_laws:
            return None
        if not of_every_level and (self.has_probabilities or self.rests_on_batches):
            return None
        if self.observation.fault is not None:
            return f"{self.observation.fault} Mend {self.own_probability_column!r}, or drop that column."
        if self.has_only_own_probability:
            lack = f"{self.own_probability_column!r} has only the probability of each row's own level"
            logging = 'declare a design with each level\'s, as in Logged({"A": "pA", "B": "pB", "C": "pC"})'
        else:
            lack = f"the log has no column {self.name + PROPENSITY_SUFFIX!r}"
            logging = "log the probability of each row's own level under that name"
        sentences = [
            f"The answers of the learner {self.call.learner.name} depend on its seed, and {lack}.",
            *self._why_not_shares(),
            f"Have choose() return weights that don't depend on the seed, or {logging}.",
            'A test of all levels on all rows with method="natural" needs neither.',
        ]
        return " ".join(sentences)

    def _why_not_shares(self) -> list[str]:
        if self.source is not Source.NOTHING:
            return []
        if self.call.learner.current:
            reason = "it reads current= columns"
        elif self.batched:
            reason = "its choices follow a row's place in the batch, as with turns, blocks or a fixed seed"
        else:
            reason = "the design has no Batch"
        return [f"A batch's own shares can't stand in, since {reason}."]

    def refuse_unless_redrawable(self) -> None:
        reason = self.why_no_probabilities(of_every_level=True)
        if reason is not None:
            raise DesignError(f"An audit needs the probabilities of {self.name!r}. {reason}")

    def refuse_unless_testable(self) -> None:
        reason = None if self.rests_on_batches else self.why_no_probabilities(of_every_level=True)
        if reason is not None:
            raise DesignError(f"A stagewise test needs the probabilities of {self.name!r}. {reason}")


def observations_in(graph: Graph) -> dict[str, Observation]:
    """Those of a study's graph, by variable."""
    return {name: rule.observation for name, rule in graph.rules.items() if isinstance(rule, ObservedLearner)}


def as_observed(graph: Graph, observations: dict[str, Observation]) -> Graph:
    """The graph with each of these learners as it was observed."""
    if not observations:
        return graph
    rules: dict[str, Rule] = dict(graph.rules)
    for name, observation in observations.items():
        rule = graph.rules[name]
        assert isinstance(rule, LearnerLaw)
        rules[name] = ObservedLearner.of(rule, observation)
    return replace(graph, rules=rules, as_declared=graph)
