"""A rough simulation of the rest of an experiment, from what is known at some row.

It only decides how stages and periods are weighted. So an error here costs power, and never validity, as
long as it reads no later row.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import Node, ordered
from artstat.compiler.plan import assignment_plan
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.laws.base import law_of
from artstat.engine.setting import make_setting
from artstat.engine.streams import stream
from artstat.engine.trace import Trace

_MOST_STEPS, _KINDS_OF_ROW, _MOST_LEVELS = 8, 8, 64
_LOOKS = np.array([0, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])
"""When the rest of the experiment is simulated afresh, as shares of its planned size."""
_CLOSEST = 10
_FUTURES, _FIRST_FUTURES = 32, 128
"""The first outlook knows least, and decides most."""
_PRIOR_ERRORS = 8.0
"""The prior sd of a level's mean, in standard errors of an even experiment. A bandit that starves its levels
can detect differences of about that size."""


def row_information(groups: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Half the chance that two draws in a row's group of levels differ. Levels are on the first axis.

    Given counts in place of chances, it is the information of all those rows.
    """
    total = np.zeros(chances.shape[1:])
    for group in np.flatnonzero(np.bincount(groups) > 1):
        own = chances[groups == group]
        total += (own[1:] * own.cumsum(axis=0)[:-1]).sum(axis=0) / own.sum(axis=0).clip(min=1e-300)
    return total


@dataclass(frozen=True)
class Outlook:
    bounds: np.ndarray
    """Of its steps, in rows."""
    counts: np.ndarray
    """(levels, steps, kinds of row, futures)"""
    means: np.ndarray
    """(levels, futures), in standard deviations of the outcome."""

    def to_come(self, groups: np.ndarray, so_far: float, rows: np.ndarray) -> np.ndarray:
        """The information from each of these rows on, for comparing the levels within each group."""
        by_step = row_information(groups, self.counts).sum(axis=1)
        gaps = np.max([np.ptp(self.means[groups == group], axis=0) for group in np.unique(groups)], axis=0)
        return self._expected(by_step, gaps, so_far, rows)

    @np.errstate(divide="ignore")
    def to_come_among(self, levels: Sequence[int], so_far: float, rows: np.ndarray) -> np.ndarray:
        """The same, for a sum of these levels' means, which the rarest of them limits."""
        by_step = 1 / (1 / self.counts[list(levels)].sum(axis=2)).sum(axis=0)
        return self._expected(by_step, np.ptp(self.means[list(levels)], axis=0), so_far, rows)

    def _expected(self, by_step: np.ndarray, gaps: np.ndarray, so_far: float, rows: np.ndarray) -> np.ndarray:
        """A future counts by how much a weight could change the power in it. So it counts little if the
        levels are too alike to tell apart, or too far apart to miss."""
        later = by_step[::-1].cumsum(axis=0)[::-1]
        misses = (gaps * np.sqrt(so_far + later[0]) - 1.96) ** 2
        stakes = (gaps + 1e-9) * np.exp((misses.min() - misses) / 2)
        return np.interp(rows, self.bounds, np.append((np.sqrt(later) @ stakes / stakes.sum()) ** 2, 0.0))


class Forecast:
    """For one variable. Ask for outlooks in the order of the log."""

    @staticmethod
    def fits(graph: Graph, rule: Rule) -> bool:
        """A user's function may not expect made-up rows."""
        reads_outcomes = any(
            x.op == "number" and x.value in graph.outcomes_read for x in ordered(rule.parameters, True)
        )
        is_plain = (
            rule.known
            and rule.firsts is None
            and all(node.op != "custom" for node in ordered(rule.parameters, True))
        )
        return reads_outcomes and is_plain and 1 < rule.size <= _MOST_LEVELS

    def __init__(self, graph: Graph, log: Log, rule: Rule, planned_n: int, by_row: bool = True) -> None:
        """Unless `by_row`, all the rows of a step are taken to share their probabilities."""
        plan = assignment_plan(graph, [rule]).without_noise()
        self._graph, self._law, self._planned_n = graph, law_of(plan.rules[0]), planned_n
        self._trace = Trace(plan, make_setting(plan, log))
        self._columns, self._codes = self._trace.setting.columns, log.assigned(rule.name)
        self._kinds = _KINDS_OF_ROW if by_row and self._law.parameters[0].by_row else 1

    def outlooks(self, bounds: np.ndarray, alike: tuple[int, ...] | None = None) -> dict[int, Outlook]:
        """At a few of the parts between these `bounds`, by their numbers. The last one needs none."""
        rows = (_LOOKS * self._planned_n).astype(int) // _CLOSEST * _CLOSEST
        return {
            part: self.outlook(int(bounds[part]), int(bounds[part + 1]), alike)
            for part in np.unique(bounds.searchsorted(rows)).tolist()
            if part < len(bounds) - 1 and bounds[part + 1] < self._planned_n
        }

    @np.errstate(all="ignore")
    def outlook(self, start: int, stop: int, alike: tuple[int, ...] | None = None) -> Outlook:
        """As the rows from `start` to `stop` begin. With `alike`, it also knows their outcomes and groups."""
        law, size, rng = self._law, self._law.size, stream(0, "forecast", start)
        futures = _FUTURES if start else _FIRST_FUTURES
        history, bounds = self._trace.history_at(start).copy(), _steps(start, stop, self._planned_n)
        # A made-up row stands for all of a step's rows with its kind, its level, and a low or a high outcome.
        kind, level, high = np.indices((self._kinds, size, 2)).reshape(3, -1)
        lot, outcomes = rng.random(self._kinds)[kind], self._outcomes(start, stop, alike, futures, rng)
        _, high_share, means = next(iter(outcomes.values()))
        columns = {leaf: self._stand_in(leaf, lot, start, stop) for leaf in self._columns}
        columns |= {leaf: values[high, level] for leaf, (values, *_) in outcomes.items()}
        columns[law.column] = level[:, None]
        scene, steps = Scene(columns, futures, rng, history), []
        for first, last in zip(bounds[:-1].tolist(), bounds[1:].tolist(), strict=True):
            scene.numbers = first + ((last - first) * (kind + 0.5) / self._kinds).astype(np.int64)
            columns |= self._clocks(scene.numbers, start, stop)
            scene.per_step.clear()
            found = law.distribution(
                slice(0, self._kinds), law.checked(Rows(scene, np.flatnonzero(level + high == 0)), False)
            )
            shares = found.probabilities.mean(axis=1, keepdims=True) if law.noisy else found.probabilities
            shares = np.broadcast_to(shares, (size, self._kinds, futures))
            counts = rng.poisson(shares.swapaxes(0, 1) * (last - first) / self._kinds)
            steps.append(counts.swapaxes(0, 1))
            highs = rng.binomial(counts, high_share)
            times = np.stack([counts - highs, highs], axis=2).reshape(len(kind), futures)
            history.add(list(history), Rows(scene, slice(0, len(kind))), times.astype(float))
        return Outlook(bounds, np.stack(steps, axis=1), means)

    def _stand_in(self, leaf: Node, lot: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Values from random rows among those that may be read."""
        column, variable = self._columns[leaf], self._graph.blueprint.variables.get(leaf.value)
        if not leaf.by_row:
            return column
        known = stop if variable is not None and variable.kind in ("Covariate", "Batch") else start
        return column[(lot * known).astype(np.intp)] if known else np.zeros((len(lot), 1), column.dtype)

    def _clocks(self, numbers: np.ndarray, start: int, stop: int) -> dict[Node, np.ndarray]:
        """The row's number and the batch's, with later batches taken to be as long as this one."""
        batch, later = self._graph.blueprint.batch, numbers[:, None]
        found = {leaf: later.astype(float) for leaf in self._columns if leaf.op == "t"}
        for leaf, column in self._columns.items():
            if batch is not None and leaf.value == batch.name:
                found[leaf] = column[start] + (later - start) // (stop - start)
        return found

    def _outcomes(
        self, start: int, stop: int, alike: tuple[int, ...] | None, futures: int, rng: np.random.Generator
    ) -> dict[Node, tuple[np.ndarray, ...]]:
        """By outcome: a low and a high value (2, levels, futures), the high one's chance, and `means`."""
        found, size = dict[Node, tuple[np.ndarray, ...]](), self._law.size
        for leaf in (x for x in self._columns if x.op == "number" and x.value in self._graph.outcomes_read):
            y = self._columns[leaf][: start if alike is None else stop, 0]
            rows = np.flatnonzero(~np.isnan(y))
            y, codes = y[rows], self._codes[rows].astype(np.intp)
            binary = bool(((y == 0) | (y == 1)).all()) if len(y) else leaf in self._law.counted
            centre = (y.sum() + binary) / max(len(y) + 2 * binary, 1)
            sd = np.sqrt(centre * (1 - centre)) if binary else (len(y) and y.std()) or 1.0
            # A current row tells only the mean of its group, taken as even.
            groups = np.array(alike or range(size))
            seen = np.where(rows < start, codes, size + groups[codes])
            mixtures = np.vstack([np.eye(size), groups == np.arange(size)[:, None]])
            mixtures /= mixtures.sum(axis=1, keepdims=True).clip(min=1)
            counts, sums = (np.bincount(seen, x, 2 * size) for x in (None, (y - centre) / sd))
            prior = max(self._planned_n / size / _PRIOR_ERRORS**2, 2.0) * (np.eye(size) - 0.9 / size)
            covariance = np.linalg.inv(prior + (mixtures.T * counts) @ mixtures)
            noise = np.linalg.cholesky(covariance) @ rng.standard_normal((size, futures // 2))
            means = centre + sd * ((covariance @ mixtures.T @ sums)[:, None] + np.hstack([noise, -noise]))
            if binary:
                found[leaf] = np.arange(2.0)[:, None, None] + 0 * means, means.clip(0, 1), means / sd
            else:
                found[leaf] = (
                    np.stack([means - sd, means + sd]).clip(
                        min=-np.inf if (y < 0).any() or not len(y) else 0
                    ),
                    0.5 + 0 * means,
                    means / sd,
                )
        return found


def _steps(start: int, stop: int, end: int) -> np.ndarray:
    """The first is the current batch or a few rows, and the rest grow, as a bandit slows down."""
    length = min(max(stop - start, (end - start) // 200), end - start)
    count = min(_MOST_STEPS, -(-(end - start) // length))
    later = length * np.maximum(np.geomspace(1, (end - start) / length, count), np.arange(1, count + 1))
    return np.unique(np.concatenate([[start], start + later.round(), [end]]).clip(max=end)).astype(np.int64)
