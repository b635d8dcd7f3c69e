"""What a part of the check finds, and how strong that must be for a warning or a refusal."""

from __future__ import annotations

from dataclasses import dataclass, replace

FALSE_ALARMS = 0.005
"""The share of honest logs that may get a warning. Every test runs the check, so it must be small."""
FALSE_REFUSALS = 1e-6
"""The share that may be refused."""

SHARE_OF_ALARMS = {
    "floor": 0.5,
    "shares": 0.2,
    "groups": 0.1,
    "order": 0.05,
    "combinations": 0.05,
    "runs": 0.05,
    "evenness": 0.05,
}
"""By part. Most goes to the commonest mistakes: a wrong exploration floor, and wrong shares."""


@dataclass(frozen=True)
class Evidence:
    """Two p-values, each adjusted for all that the check tries on one variable."""

    pvalue: float = 1.0
    """A close approximation, which serves for warnings."""
    bound: float = 1.0
    """One that errs on the high side however far out in the tail, as a refusal needs."""

    def for_warning_only(self) -> Evidence:
        """For a pattern that an honest log could have been put in afterwards."""
        return replace(self, bound=1.0)

    def together_with(self, other: Evidence) -> Evidence:
        """For a misfit that needs both."""
        return Evidence(max(self.pvalue, other.pvalue), max(self.bound, other.bound))


@dataclass(frozen=True)
class Misfit:
    evidence: Evidence
    check: str
    """The part that found it."""
    finding: str
    """What is off, and what to do."""
    may_be_harmless: bool = False
    """Whether the log itself points to an honest cause too. An audit then only notes it."""
    is_in_order: bool = False
    """Whether it is a pattern along the rows, which another order wouldn't have."""
