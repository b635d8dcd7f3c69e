"""Turning estimates into a table, with what holds for the whole of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.estimation.estimate import Estimate
from artstat.estimation.findings import Row
from artstat.estimation.joint import correlations, joint_pvalue
from artstat.estimation.record import Answer, intervals_of
from artstat.estimation.result import EVENT_COLUMNS
from artstat.estimation.scales import DIFFERENCE
from artstat.estimation.subgroups import Subgroups
from artstat.inference.corrections import adjusted


@dataclass(frozen=True)
class Tabulator:
    by: list[str]
    subgroups: Subgroups
    alpha: float
    correction: str
    anytime: bool

    def estimates(self, rows: list[Row]) -> pd.DataFrame:
        table = pd.DataFrame([self._labels(row) for row in rows])
        table = self._with_numbers(table, rows)
        if rows[0].reference is None:
            table = table.drop(columns=["pvalue", "adjusted_pvalue"])
        table = table.assign(rows=[row.count for row in rows])
        for place, name in enumerate(EVENT_COLUMNS):
            counts = [row.events[place] if place < len(row.events) else None for row in rows]
            if any(count is not None for count in counts):
                table[name] = counts
        return table

    def differences(self, gaps: list[Row]) -> pd.DataFrame:
        table = pd.DataFrame([self._labels(row) for row in gaps])
        table["versus"] = ", ".join(map(str, self.subgroups.values[0]))
        return self._with_numbers(table, gaps)

    def covariance(self, rows: list[Row]) -> pd.DataFrame:
        """NaN for an estimate that has no error."""
        estimates = [row.answer.shown.linear.estimate for row in rows]
        errors = np.array([row.answer.shown.std_error for row in rows])
        errors[[not estimate.has_error for estimate in estimates]] = np.nan
        with np.errstate(over="ignore"):
            values = _correlations(rows, estimates) * errors * errors[:, None]
        return pd.DataFrame(values, index=self.names(rows), columns=self.names(rows))

    def joint_pvalue(self, rows: list[Row]) -> float:
        """At every look at once, only Bonferroni's bound holds."""
        estimates = [row.answer.tested for row in rows]
        pvalues = np.array([row.answer.pvalue for row in rows])
        return joint_pvalue(
            estimates, pvalues, None if self.anytime else lambda: _correlations(rows, estimates)
        )

    def names(self, rows: list[Row]) -> list[str]:
        """As short as tells the rows apart."""
        has_several_outcomes = len({row.metric.outcome for row in rows}) > 1
        has_several_targets = len({row.target.name for row in rows}) > 1
        names = []
        for row in rows:
            parts = [row.metric.outcome] if has_several_outcomes else []
            parts += self.subgroups.values[row.subgroup]
            if has_several_targets:
                parts.append(row.target.name)
            parts.append(row.target.rules[row.policy].name)
            names.append(", ".join(map(str, parts)))
        return names

    def _labels(self, row: Row) -> dict[str, Any]:
        rules = row.target.rules
        labels = {"outcome": row.metric.outcome}
        labels |= zip(self.by, self.subgroups.values[row.subgroup], strict=True)
        labels |= {"target": row.target.name, "level": rules[row.policy].name}
        if row.reference is not None:
            labels["reference"] = rules[row.reference].name
        return labels

    def _with_numbers(self, table: pd.DataFrame, rows: list[Row]) -> pd.DataFrame:
        """A row with no estimate doesn't count in any adjustment."""
        answers = [row.answer for row in rows]
        if any(answer.shown.scale is not DIFFERENCE for answer in answers):
            table["scale"] = [answer.shown.scale.name for answer in answers]
        is_known = np.array([answer.is_known for answer in answers])
        pvalues = np.array([answer.pvalue for answer in answers])
        adjusted_pvalues = pvalues.copy()
        adjusted_pvalues[is_known] = adjusted(pvalues[is_known], self.correction)
        intervals = intervals_of(answers, self.alpha)
        return table.assign(
            estimate=[answer.shown.value for answer in answers],
            std_error=[answer.shown.std_error for answer in answers],
            low=intervals.pop("low"),
            high=intervals.pop("high"),
            pvalue=pvalues,
            adjusted_pvalue=adjusted_pvalues,
        ).join(intervals)


def gaps_between_subgroups(rows: list[Row]) -> list[Row]:
    """Each estimate against that of the first subgroup."""

    def key(row: Row) -> tuple[str, str, int]:
        return row.metric.outcome, row.target.name, row.policy

    firsts = {key(row): row.answer.shown.linear for row in rows if row.subgroup == 0}
    gaps = []
    for row in rows:
        if row.subgroup > 0:
            gap = row.answer.shown.linear - firsts[key(row)]
            gaps.append(replace(row, answer=Answer(gap.estimate, gap, row.answer.looks)))
    return gaps


def _correlations(rows: list[Row], estimates: list[Estimate]) -> np.ndarray:
    """They are unknown between two targets that have different clusters."""
    found = correlations(estimates)
    clusterings = np.array([repr((row.target.clustered_by, row.target.variable.paired)) for row in rows])
    found[clusterings != clusterings[:, None]] = np.nan
    return found
