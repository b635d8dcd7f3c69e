"""Effects under a design that adapts: one martingale for each pair of levels, so that drift cancels."""

from __future__ import annotations

import functools
import math
from statistics import NormalDist

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import Noise
from artstat.compiler.plan import assignment_plan
from artstat.data.log import Log
from artstat.data.logged import lacks_probabilities
from artstat.data.restrictions import first_rows
from artstat.engine.chances import level_probabilities
from artstat.engine.forecast import row_information
from artstat.engine.interchangeable import cells_of, unit_starts
from artstat.engine.setting import make_setting
from artstat.inference.baseline import adjusted_outcomes, recent_means
from artstat.inference.effects.contrast import Contrast, Terms
from artstat.inference.effects.estimate import UNKNOWN, Estimate, summed
from artstat.inference.spending import Spending, planned_size, starves
from artstat.statistics.model import Model

_ROWS_PER_LEVEL = 8
"""With fewer in a cell, its own counts waste more than its own mean gains."""
_DECIDING_DRAWS = 256
_MOST_LEFT_OUT = 0.1
_FEWEST_UNUSUAL = 10
"""Where most outcomes are alike, as revenue is mostly 0, fewer others say little of how large they can be."""


class Units:
    """What all subgroups and pairs share: the log's units in order, and the outcomes on a scale near 1.

    A unit is a batch whose cells' own counts and means are used, or else one row with its probabilities.
    A cluster that was assigned as a whole stands at its first row, with its mean outcome and its size.
    For intervals that hold at any time, nothing may rest on the log's length, so there is no forecast.
    """

    def __init__(
        self, graph: Graph, log: Log, model: Model, clusters: np.ndarray | None, anytime: bool = False
    ) -> None:
        rule, n = graph.rules[model.targets[0]], log.n_rows
        self.codes, self.used, self.clusters = log.assigned(rule.name), model.used, clusters
        self.size, self.planned = rule.size, planned_size(log)
        plan = assignment_plan(graph, [rule]).without_noise()
        starts = unit_starts(log, graph.rules.values())
        if (
            rule.joint and log.batch_starts is not None
        ):  # others may see inside a batch, but it was drawn whole
            starts = np.intersect1d(starts, log.batch_starts)
        cells = cells_of(plan, make_setting(plan, log), starts)
        shares_noise = log.batch_starts is not None and any(x.noise == Noise.PER_STEP for x in plan.nodes)
        are_tied = rule.joint or shares_noise or lacks_probabilities(rule.variable)
        self.firsts = first_rows(log, rule.variable.cluster) if rule.firsts else None
        drawn = cells if self.firsts is None else pd.factorize(cells[np.unique(self.firsts)])[0]
        drawn = drawn[: _DECIDING_DRAWS if anytime else None]
        by_cells = are_tied or len(drawn) >= _ROWS_PER_LEVEL * rule.size * (drawn.max() + 1)
        self.cells = cells if by_cells else None
        self.chances = np.empty(0) if by_cells else level_probabilities(graph, log, rule)
        self.bounds = np.append(starts, n) if by_cells else np.arange(n + 1)
        self.of_row = np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))
        forecasts = starves(graph, rule) and not anytime
        self.spending = Spending(graph, log, [rule], self.bounds) if forecasts else None
        seen = model.y[model.used]
        low, high = float(seen.min()), float(seen.max())
        self.origin, self.scale = (0.0, 1.0) if {low, high} <= {0, 1} else (low, high - low or 1.0)
        self.binary = bool(((seen == low) | (seen == high)).all()) and (low < high or self.origin == 0)
        self.bounded, self.binary = self.binary, self.binary and self.firsts is None
        self.has_known_scale = self.binary and (low, high) == (0, 1)
        self.raw = (model.y - self.origin) / self.scale
        self.y = adjusted_outcomes(model.with_response(self.raw), self.codes)

    def draws(self, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How many of these rows each stands for, on a scale near 1, and their outcome: adjusted, and raw."""
        if self.firsts is None:
            return 1.0 * usable, self.y, self.raw
        own, n = self.firsts[usable], len(usable)
        sizes = np.bincount(own, minlength=n)
        y, raw = (np.bincount(own, x[usable], n) / sizes.clip(min=1) for x in (self.y, self.raw))
        return sizes / np.sqrt(np.mean(sizes[sizes > 0] ** 2.0)), y, raw


class Martingale:
    def __init__(self, units: Units, chosen: np.ndarray) -> None:
        self._units, self._rows = units, chosen & units.used
        self._sizes, self._y, self._raw = units.draws(self._rows)
        self._usable = self._sizes > 0
        self._counts = np.bincount(units.of_row[self._usable], minlength=len(units.bounds) - 1)
        n, ends = len(chosen), units.bounds[1:]
        later = self._counts.sum() * units.planned / n - self._counts.cumsum()
        self._later = later / np.maximum(units.planned - ends, 1)
        self._contrast = functools.cache(self._fresh_contrast)

    def _multipliers(self, information: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """Each unit's weight, over the root of its information."""
        if (spending := self._units.spending) is None:
            return np.full(len(information), information.sum() ** -0.5)
        variances = spending.variances(information, groups, self._counts, self._later)
        return np.sqrt(variances / np.where(information > 0, information, np.inf))

    def _fresh_contrast(self, level: int, reference: int) -> Contrast | None:
        units = self._units
        rows = np.flatnonzero(self._usable & ((units.codes == level) | (units.codes == reference)))
        treated, inflation = 1.0 * (units.codes[rows] == level), np.ones(len(rows))
        if not 0 < treated.sum() < len(rows):
            return None
        groups = np.where(np.arange(units.size) == level, reference, np.arange(units.size))
        if units.cells is None:
            information = row_information(groups, units.chances) * self._usable
            information[: rows[0] + 1] = 0.0  # no earlier row gives these a baseline
            chance = units.chances[level, rows] / units.chances[[level, reference]][:, rows].sum(axis=0).clip(
                min=1e-300
            )
            baseline = recent_means
        else:
            cells = units.cells[rows]
            sizes = np.bincount(cells)[cells]

            def baseline(values: np.ndarray) -> np.ndarray:
                return np.bincount(cells, values)[cells] / sizes

            chance, inflation = baseline(treated), sizes / np.maximum(sizes - 1, 1)
            information = np.bincount(units.of_row[rows], chance * (1 - chance), len(self._counts))
        if not information.any():
            return None
        multiplier = self._multipliers(information, groups)[units.of_row[rows]] * self._sizes[rows]
        multiplier *= (information[units.of_row[rows]] > 0) & (chance > 0) & (chance < 1)
        if not multiplier.any():
            return None
        y, raw, share = self._y[rows], self._raw[rows], baseline(treated)
        clusters = None if units.clusters is None else units.clusters[rows]
        terms = Terms(multiplier, treated, chance, y, baseline(y), share, inflation, clusters)
        if not units.binary:
            return Contrast(terms, None, information.sum())
        rates, x = baseline(raw), treated - share
        after, before = (v @ v - (v @ x) ** 2 / max(x @ x, 1e-300) for v in (y - terms.baseline, raw - rates))
        return Contrast(terms, (rates, min(after / before, 1.0) if before > 1e-9 else 1.0), information.sum())

    def _difference(self, level: int, reference: int, confidence: float) -> Estimate:
        """On the inner scale."""
        if level < reference:
            value, low, high, carrying = self._difference(reference, level, confidence)
            return Estimate(-value, -high, -low, carrying)
        contrast = self._contrast(level, reference)
        found = UNKNOWN if contrast is None else contrast.interval(confidence)
        return _within(found, -1, 1) if self._units.bounded else found

    def effect(self, level: int, reference: int, confidence: float) -> Estimate:
        *values, carrying = self._difference(level, reference, confidence)
        return Estimate._make([*(x * self._units.scale for x in values), carrying])

    def upper_tail(self, level: int, reference: int) -> float:
        contrast = self._contrast(max(level, reference), min(level, reference))
        return 0.5 if contrast is None else contrast.upper_tail(1 if level > reference else -1)

    def information(self, level: int, reference: int) -> float:
        if (contrast := self._contrast(max(level, reference), min(level, reference))) is None:
            return 0.0
        if self._units.has_known_scale:
            return contrast.information
        y = self._raw[self._usable & np.isin(self._units.codes, (level, reference))]
        return contrast.information * bool(np.count_nonzero(y != np.median(y)) >= _FEWEST_UNUSUAL)

    def terms(self, level: int, reference: int | None) -> None:
        return None

    def mean(self, level: int, confidence: float) -> Estimate:
        """The mean outcome, after moving each row by this level's effect against the row's own.

        So every level's mean refers to the same rows, at the same times. The effects' errors are added as if
        they all erred together, since the shares that weigh them depend on those errors.
        """
        units, rows = self._units, np.flatnonzero(self._rows)
        counts = np.bincount(units.codes[rows], minlength=units.size)
        others = [int(other) for other in np.flatnonzero(counts) if other != level]
        moves = {other: self._difference(level, other, confidence) for other in others}
        # A few rows of a level that can't be compared must not cost every other level its interval.
        unknown = [
            other for other, move in moves.items() if not math.isfinite(move.value + move.high - move.low)
        ]
        if counts[unknown].sum() <= _MOST_LEFT_OUT * len(rows):
            rows, counts[unknown] = rows[~np.isin(units.codes[rows], unknown)], 0
        if not counts[level]:
            found = UNKNOWN
        else:
            kept = [other for other in others if counts[other]]
            shares, table = (
                counts[kept] / len(rows),
                np.array([moves[other] for other in kept]).reshape(-1, 4),
            )
            (move, low, high), centre = (shares @ table[:, :3]).tolist(), float(units.raw[rows].mean())
            reach = NormalDist().inv_cdf((1 + confidence) / 2) * self._error_of_mean(rows)
            value, sizes = centre + move, np.append(shares * (table[:, 2] - table[:, 1]) / 2, reach)
            carrying = float(np.append(table[:, 3], counts[level])[np.nan_to_num(sizes).argmax()])
            found = Estimate(
                value, value - math.hypot(reach, move - low), value + math.hypot(reach, high - move), carrying
            )
        found = UNKNOWN if math.isnan(found.value) else found
        *values, carrying = _within(found, 0, 1) if units.bounded else found
        return Estimate._make([*(units.origin + x * units.scale for x in values), carrying])

    def _error_of_mean(self, rows: np.ndarray) -> float:
        units = self._units
        codes, y = units.codes[rows], units.raw[rows]
        sizes = np.bincount(codes)[codes]
        residuals = (y - np.bincount(codes, y)[codes] / sizes) * np.sqrt(sizes / np.maximum(sizes - 1, 1))
        sums = summed(residuals, None if units.clusters is None else units.clusters[rows])
        return math.sqrt(sums @ sums + units.binary) / len(rows)  # a rate of 0 is not certain


def _within(found: Estimate, least: float, most: float) -> Estimate:
    return Estimate._make([*np.clip(found[:3], least, most).tolist(), found.carrying])
