"""The estimates' joint test, which stands in where the design allows no exact one."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from artstat.data.logged import has_only_own_probability
from artstat.errors import ArtError, joined, listing
from artstat.estimation.result import Estimates
from artstat.language.blueprint import Blueprint
from artstat.reporting.wording import large_sample_p

_OF_EXACT_TESTS = (
    "statistic",
    "alternative",
    "method",
    "stages",
    "levels",
    "propensity",
    "looks",
    "spending",
)
"""The options that the joint test has no way to honour."""
_TWO_SIDED = re.compile(r"two[-.]sided", re.IGNORECASE)
"""The one alternative that it does honour, in Python's spelling or R's."""
KIND = "Wald's test, or Bonferroni's bound where the data are too thin for that"
"""`Estimates` doesn't say which of the two its p-value is."""


def why_no_exact_test(blueprint: Blueprint) -> str | None:
    """The cases of `refuse_untestable`, as a clause."""
    for variable in blueprint.assigned:
        if has_only_own_probability(blueprint, variable):
            return f"only the probability of each row's own level of {variable.name} was logged"
        if variable.law == "Logged" and variable.cluster:
            return f"{variable.name} was assigned by cluster, under a rule that is not declared"
    return None


def refuse_exact_options(given: Mapping[str, Any], reason: str) -> None:
    named = [name for name in _OF_EXACT_TESTS if name in given]
    if _TWO_SIDED.fullmatch(str(given.get("alternative"))):
        named.remove("alternative")
    if not named:
        return
    advice = f"Leave out {listing(named)}."
    if "looks" in named:
        advice += " But if the experiment could have stopped early, use effects with anytime=True instead."
    raise ArtError(
        f"No exact test is possible, as {reason}. The report has the estimates' large-sample joint test, "
        f"which is two-sided, covers all levels and has no options of its own. {advice}"
    )


@dataclass(frozen=True)
class JointTest:
    target: tuple[str, ...]
    pvalue: float | None
    """None if no effect could be estimated."""
    by: list[str]
    formula: str
    reason: str
    """Why there is no exact test."""
    notes: list[str]

    @classmethod
    def of(cls, estimates: Estimates | str, asked: Sequence[str], reason: str) -> JointTest:
        """`estimates` may be the reason why there are none."""
        if isinstance(estimates, str):
            raise ArtError(
                f"No exact test is possible, as {reason}. So the report rests on the estimates, and there "
                f"are none. {estimates}"
            )
        target = tuple(estimates.methods)
        untested = [name for name in asked if name not in target]
        notes = [f"The test leaves out {joined(untested)}, for want of estimates."] if untested else []
        pvalue = None if math.isnan(estimates.pvalue) else estimates.pvalue
        return cls(target, pvalue, estimates.by, estimates.formula, reason, notes)

    def null(self, outcome: str) -> str:
        within = f", within each {joined(self.by)}" if self.by else ""
        return f"every average effect of {joined(self.target)} on {outcome} is 0{within}"

    def sentences(self, outcome: str) -> Iterator[str]:
        yield f"No exact test is possible, as {self.reason}."
        yield f"This is the joint test of the estimates below, for {self.formula}. It is {KIND}."
        yield f"Null hypothesis: {self.null(outcome)}."
        if self.pvalue is None:
            yield "No effect could be estimated, so there is no p-value."
        else:
            yield f"The result is large-sample: {large_sample_p(self.pvalue)}."
