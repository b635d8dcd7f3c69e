"""Turning estimates into a table on the outcome's own scale, with what holds for the whole of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.estimation.dispersion import Outcomes
from artstat.estimation.findings import Row
from artstat.estimation.joint import covariance, joint_pvalue
from artstat.estimation.subgroups import Subgroups
from artstat.inference.corrections import adjusted


@dataclass(frozen=True)
class Tabulator:
    outcomes: Outcomes
    by: list[str]
    subgroups: Subgroups
    alpha: float
    correction: str
    anytime: bool

    def estimates(self, rows: list[Row]) -> pd.DataFrame:
        are_means = rows[0].reference is None
        table = pd.DataFrame([self._labels(row) for row in rows])
        table = table.assign(**self._numbers(rows, self.outcomes.origin if are_means else 0.0))
        if are_means:
            table = table.drop(columns=["pvalue", "adjusted_pvalue"])
        return table.assign(rows=[row.count for row in rows])

    def differences(self, gaps: list[Row]) -> pd.DataFrame:
        table = pd.DataFrame([self._labels(row) for row in gaps])
        table["versus"] = ", ".join(map(str, self.subgroups.values[0]))
        return table.assign(**self._numbers(gaps, 0.0))

    def covariance(self, rows: list[Row]) -> pd.DataFrame:
        with np.errstate(over="ignore"):
            values = _covariance(rows) * self.outcomes.span * self.outcomes.span
        return pd.DataFrame(values, index=self.names(rows), columns=self.names(rows))

    def joint_pvalue(self, rows: list[Row]) -> float:
        """At every look at once, only Bonferroni's bound holds."""
        estimates = [row.estimate for row in rows]
        return joint_pvalue(estimates, _pvalues(rows), None if self.anytime else lambda: _covariance(rows))

    def names(self, rows: list[Row]) -> list[str]:
        """As short as tells the rows apart."""
        has_several_targets = len({row.target.name for row in rows}) > 1
        names = []
        for row in rows:
            parts = list(self.subgroups.values[row.subgroup])
            if has_several_targets:
                parts.append(row.target.name)
            parts.append(row.target.variable.levels[row.level])
            names.append(", ".join(map(str, parts)))
        return names

    def _labels(self, row: Row) -> dict[str, Any]:
        levels = row.target.variable.levels
        labels = dict(zip(self.by, self.subgroups.values[row.subgroup], strict=True))
        labels |= {"target": row.target.name, "level": levels[row.level]}
        if row.reference is not None:
            labels["reference"] = levels[row.reference]
        return labels

    def _numbers(self, rows: list[Row], origin: float) -> dict[str, np.ndarray]:
        """A row with no estimate doesn't count in any adjustment."""
        span = self.outcomes.span
        values = np.array([row.estimate.within_limits(row.estimate.value) for row in rows])
        is_known = ~np.isnan(values)
        pvalues = _pvalues(rows)
        adjusted_pvalues = pvalues.copy()
        adjusted_pvalues[is_known] = adjusted(pvalues[is_known], self.correction)

        def ends(alpha: float) -> np.ndarray:
            return origin + span * np.array([row.looks.interval(row.estimate, alpha) for row in rows]).T

        low, high = ends(self.alpha)
        adjusted_low, adjusted_high = ends(self.alpha / max(is_known.sum(), 1))
        return {
            "estimate": origin + span * values,
            "std_error": span * np.array([row.estimate.std_error for row in rows]),
            "low": low,
            "high": high,
            "pvalue": pvalues,
            "adjusted_pvalue": adjusted_pvalues,
            "adjusted_low": adjusted_low,
            "adjusted_high": adjusted_high,
        }


def gaps_between_subgroups(rows: list[Row]) -> list[Row]:
    """Each estimate less that of the first subgroup."""
    firsts = {(row.target.name, row.level): row.estimate for row in rows if row.subgroup == 0}
    later = (row for row in rows if row.subgroup > 0)
    return [replace(row, estimate=row.estimate - firsts[row.target.name, row.level]) for row in later]


def _pvalues(rows: list[Row]) -> np.ndarray:
    return np.array([row.looks.pvalue(row.estimate) for row in rows])


def _covariance(rows: list[Row]) -> np.ndarray:
    """It is unknown between two targets that have different clusters."""
    found = covariance([row.estimate for row in rows])
    clusterings = np.array([" ".join(row.target.clustered_by) for row in rows])
    found[clusterings != clusterings[:, None]] = np.nan
    return found
