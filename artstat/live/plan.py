"""An experiment's analysis plan, as its file holds it."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from artstat.inference.options import Options
from artstat.inference.sequential.look_points import ROWS, TIME, LookPoint, checked_points
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.spending import OWN, Spending
from artstat.inference.settings import statistic_in_version_1
from artstat.statistics.lookup import as_statistic

_SPENT_TOLERANCE = 1e-9
"""A relative one. The last digits of the alpha that is spent may differ between machines."""

PLAN_VERSION = 3
"""That of the plans which are stored today. Version 1 had other defaults, as in `Settings.in_version_1`.
Before version 3, looks counted rows, the last was the last listed, and spending was not split by tail."""


@dataclass(frozen=True)
class AnalysisPlan:
    """The settings of an experiment's sequential test. Experiment files hold these fields."""

    formula: str
    looks: list[LookPoint]
    """Each look's number of rows or of events, or its time."""
    spending: str
    spent: list[float]
    """The chance of a false rejection by each look. Named spending by time is settled by the first entry, and
    until then this is for evenly spaced looks."""
    target: list[str]
    levels: list[Any] | None
    statistic: list[str]
    n_resamples: int
    alternative: str
    seed: int
    version: int = 1
    """A plan of version 1 doesn't hold this field, and one before version 3 holds none below it."""
    clock: str = ROWS
    futility: list[float | None] = field(default_factory=list)
    better: str | None = None

    @property
    def text(self) -> str:
        """The plan as the file holds it."""
        return json.dumps(asdict(self), sort_keys=True)

    @property
    def schedule(self) -> Looks:
        looks = Looks(tuple(self.looks), tuple(self.spent), self.spending, self.clock, tuple(self.futility))
        if self.spending == OWN or self.version < 3:  # those spend just as they list
            return looks
        rule = Spending(self.spending, self.spent[-1], self.options().is_one_sided)
        if self.clock == TIME:
            return replace(looks, by_time=rule)
        return replace(looks, by_outcomes=rule) if self.clock == ROWS else looks

    @property
    def statistic_names(self) -> list[str]:
        """The statistics, by the names that they have today."""
        if self.version == 1:
            return statistic_in_version_1(self.statistic)
        return self.statistic

    def is_like(self, other: AnalysisPlan) -> bool:
        """Return whether the two plans are of the same test, but for rounding in the alpha that is spent."""
        if self.statistic_names != other.statistic_names:
            return False
        if replace(self, spent=other.spent, statistic=other.statistic, version=other.version) != other:
            return False
        return np.allclose(self.spent, other.spent, rtol=_SPENT_TOLERANCE, atol=0)

    def options(self, n_jobs: int | None = 1, progress: bool | None = False) -> Options:
        """Return the options with which the plan's test runs."""
        statistic = as_statistic(self.statistic_names)
        options = Options.checked(
            statistic=statistic,
            n_resamples=self.n_resamples,
            alternative=self.alternative if statistic.signed else None,
            method="natural",
            rng=self.seed,
            n_jobs=n_jobs,
            progress=progress,
        )
        if self.alternative == "less" and not statistic.signed:  # only version 1 took that
            return replace(options, alternative="less")
        return options


def looks_before_version_3(today: Looks, looks: Any, spending: Any, planned: int | None) -> Looks:
    """Return what a user's `looks` and `spending` meant then. `today` is what they mean now."""
    if today.clock != ROWS:
        return today
    _, at = checked_points(looks, ROWS, planned)
    rule = Spending.checked(spending, today.alpha, is_one_sided=True)
    return replace(today, at=at, spent=rule.by_look([float(rows) / float(at[-1]) for rows in at]))


def plan_fingerprint(plan_text: str, design_fingerprint: str) -> str:
    """Return the digest that ties a plan to its design."""
    return hashlib.sha256(f"{design_fingerprint}\n{plan_text}".encode()).hexdigest()
