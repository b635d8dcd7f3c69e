"""The estimates' joint test, which stands in where the design allows no exact one."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from artstat.compiler.graph import Graph
from artstat.errors import ArtError, joined, listing
from artstat.estimation.result import Estimates
from artstat.reporting.options import ReportOptions
from artstat.reporting.wording import large_sample_p, outcome_per

_OPTIONS_OF_EXACT_TESTS = (
    "statistic",
    "alternative",
    "method",
    "stages",
    "levels",
    "propensity",
    "looks",
    "spending",
    "clock",
    "futility",
    "as_of",
    "final",
)
"""The joint test has no way to honour these."""
_TWO_SIDED = ("two-sided", "two.sided")
"""The one alternative that it does honour, in Python's spelling and in R's."""
KIND_OF_JOINT_TEST = "Wald's test, or Bonferroni's bound where the data are too thin for that"
"""`Estimates` doesn't say which of the two its p-value is."""


def why_no_exact_test(graph: Graph) -> str | None:
    """A clause that says why the exact tests would refuse this design, or None if they wouldn't."""
    for rule in graph.rules.values():
        if rule.why_no_exact_test:
            return rule.why_no_exact_test
    return None


def refuse_exact_options(options: ReportOptions, reason: str) -> None:
    refused = options.given_among(_OPTIONS_OF_EXACT_TESTS)
    if str(options.alternative).lower() in _TWO_SIDED:
        refused.remove("alternative")
    if not refused:
        return
    advice = f"Leave out {listing(refused)}."
    if "looks" in refused:
        advice += " But if the experiment could have stopped early, use effects with anytime=True instead."
    raise ArtError(
        f"No exact test is possible, as {reason}. The report has the estimates' large-sample joint test, "
        f"which is two-sided, covers all levels and has no options of its own. {advice}"
    )


@dataclass(frozen=True)
class JointTest:
    """The large-sample test that every average effect is 0."""

    target: tuple[str, ...]
    pvalue: float | None
    """None if no effect could be estimated."""
    by: list[str]
    policies: list[str]
    """Those that are compared in place of the levels, if any."""
    outcomes: list[str]
    """In words, each with its denominator if it has one."""
    formula: str
    reason: str
    """Why there is no exact test."""
    notes: list[str]

    @classmethod
    def of(cls, effects: Estimates, targets: Sequence[str], reason: str) -> JointTest:
        estimated = tuple(effects.methods)
        untested = [name for name in targets if name not in estimated]
        notes = []
        if untested:
            notes.append(f"The test leaves out {joined(untested)}, for want of estimates.")
        pvalue = None if math.isnan(effects.pvalue) else effects.pvalue
        outcomes = list(map(outcome_per, effects.outcomes["outcome"], effects.outcomes["per"]))
        return cls(estimated, pvalue, effects.by, effects.policies, outcomes, effects.formula, reason, notes)

    def cause(self, last: str = "and") -> str:
        """What the effects are of."""
        return "the choice of policy" if self.policies else joined(self.target, last)

    def null_in_words(self, outcome: str) -> str:
        null = f"every average effect of {self.cause()} on {outcome} is 0"
        if self.by:
            null += f", within each {joined(self.by)}"
        return null

    def sentences(self, outcome: str) -> Iterator[str]:
        yield f"No exact test is possible, as {self.reason}."
        yield (
            f"This is the joint test of the estimates below, for {self.formula}. It is {KIND_OF_JOINT_TEST}."
        )
        yield f"Null hypothesis: {self.null_in_words(outcome)}."
        if self.pvalue is None:
            yield "No effect could be estimated, so there is no p-value."
        else:
            yield f"The result is large-sample: {large_sample_p(self.pvalue)}."
