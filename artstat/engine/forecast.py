"""A rough simulation of the rest of an experiment, from what is known at some row.

It only decides how stages and periods are weighted. So an error here costs power, and never validity, as
long as it reads no later row.

Each simulated future has its own level means, drawn from their posterior. The design is run on it in a few
long steps, with a few made-up rows that each stand for many.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import Node, ordered
from artstat.compiler.plan import assignment_plan
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.data.runs import shared_run_starts
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.laws.base import law_of
from artstat.engine.setting import Columns, make_setting
from artstat.engine.streams import stream
from artstat.engine.trace import Trace
from artstat.errors import DataError

# These bound the work of one outlook, whatever the size of the experiment.
_MOST_STEPS = 8
_KINDS_OF_ROW = 8
_MOST_LEVELS = 64
_FUTURES = 32
_FIRST_FUTURES = 128  # the first outlook knows least, and decides most
_FIRST_STEP_ONE_IN = 200  # the first step has at least one in so many of the rows to come

_OUTLOOK_TIMES = np.array([0, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9])
"""When the rest of the experiment is simulated afresh, as shares of its planned size."""
_OUTLOOK_SPACING = 10
"""Those times are rounded down to a multiple of so many rows, so that a short experiment has fewer."""

_PRIOR_ERRORS = 8.0
"""The prior sd of a level's mean, in standard errors of an even experiment. A bandit that starves its levels
can detect differences of about that size."""
_LEAST_PRIOR_ROWS = 2.0
"""However small the experiment, the prior counts for so many rows of each level."""
_COMMON_SLACK = 0.9
"""This much of the prior's precision is taken from the levels' common mean, which it knows least about."""

_CRITICAL_Z = 1.96  # of a two-sided test at 5%
_TINY_GAP = 1e-9  # it keeps the futures' stakes from all being zero
_TINY_TOTAL = 1e-300  # it makes 0 / 0 zero


def _pair_information(groups: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The information in these counts for comparing the levels within each group. Levels are the first axis.

    A group has Σ n_j n_k / Σ n_j, over its pairs j < k. For two levels that is 1 / (1 / n_1 + 1 / n_2), the
    precision of a difference in means.
    """
    information = np.zeros(counts.shape[1:])
    for group in np.flatnonzero(np.bincount(groups) > 1):
        own = counts[groups == group]
        products = (own[1:] * own.cumsum(axis=0)[:-1]).sum(axis=0)
        information += products / own.sum(axis=0).clip(min=_TINY_TOTAL)
    return information


@dataclass(frozen=True)
class Outlook:
    """The simulated futures of an experiment, from one row on."""

    bounds: np.ndarray
    """The rows at which its steps begin, and then the planned end."""
    counts: np.ndarray
    """How many rows got each level: (levels, steps, kinds of row, futures)."""
    means: np.ndarray
    """The levels' means in standard deviations of the outcome: (levels, futures)."""

    def to_come(self, groups: np.ndarray, so_far: float, rows: np.ndarray) -> np.ndarray:
        """The information from each of these rows on, for comparing the levels within each group."""
        by_step = _pair_information(groups, self.counts).sum(axis=1)
        gaps_by_group = [np.ptp(self.means[groups == group], axis=0) for group in np.unique(groups)]
        return self._average_to_come(by_step, np.max(gaps_by_group, axis=0), so_far, rows)

    @np.errstate(divide="ignore")
    def to_come_among(self, levels: dict[int, float], so_far: float, rows: np.ndarray) -> np.ndarray:
        """The information from each of these rows on, for a combination k of means: 1 / Σ (k² / n).

        `levels` has each one's k².
        """
        counts = self.counts[list(levels)].sum(axis=2)
        squares = np.array(list(levels.values()))[:, None, None]
        by_step = 1 / (squares / counts).sum(axis=0)
        gaps = np.ptp(self.means[list(levels)], axis=0)
        return self._average_to_come(by_step, gaps, so_far, rows)

    def _average_to_come(
        self, by_step: np.ndarray, gaps: np.ndarray, so_far: float, rows: np.ndarray
    ) -> np.ndarray:
        """An average over the futures of the information to come, from that of each (steps, futures).

        A future counts by how much a weight could change the power in it. With information I the power is
        about Φ(gap √I − z), whose slope in √I is gap φ(gap √I − z). So a future counts little if its levels
        are too alike to tell apart, or too far apart to miss.
        """
        from_step_on = by_step[::-1].cumsum(axis=0)[::-1]
        expected_z = gaps * np.sqrt(so_far + from_step_on[0])
        squared_miss = (expected_z - _CRITICAL_Z) ** 2
        # φ is taken relative to its largest value, so that it can't underflow in every future.
        stakes = (gaps + _TINY_GAP) * np.exp((squared_miss.min() - squared_miss) / 2)
        average = (np.sqrt(from_step_on) @ stakes / stakes.sum()) ** 2
        return np.interp(rows, self.bounds, np.append(average, 0.0))


@dataclass(frozen=True)
class _TwoPointOutcome:
    """A simulated outcome that takes a low or a high value."""

    values: np.ndarray
    """The low values and then the high: (2, levels, futures)."""
    chance_of_high: np.ndarray
    """(levels, futures)"""
    standardised_means: np.ndarray
    """(levels, futures)"""


class Forecast:
    """The outlooks for one variable. Ask for them in the order of the log."""

    @staticmethod
    def fits(graph: Graph, rule: Rule) -> bool:
        """Whether the rule follows the outcomes, and can be simulated."""
        if not rule.known or rule.firsts is not None or not 1 < rule.size <= _MOST_LEVELS:
            return False
        nodes = ordered(rule.parameters, through_summaries=True)
        if any(node.op == "custom" for node in nodes):  # a user's function may not expect made-up rows
            return False
        return any(_is_outcome(node, graph) for node in nodes)

    def __init__(self, graph: Graph, log: Log, rule: Rule, planned_n: int, by_row: bool = True) -> None:
        """Unless `by_row`, all the rows of a step are taken to share their probabilities."""
        plan = assignment_plan(graph, [rule]).without_noise()
        self._graph = graph
        self._law = law_of(plan.rules[0])
        self._planned_n = planned_n
        self._trace = Trace(plan, make_setting(plan, log))
        self._columns = self._trace.setting.columns
        self._codes = log.assigned(rule.name)
        self._runs: dict[Node, np.ndarray | None] = {}
        self._n_kinds = _KINDS_OF_ROW if by_row and self._law.parameters[0].by_row else 1

    def outlooks(self, bounds: np.ndarray, alike: tuple[int, ...] | None = None) -> dict[int, Outlook]:
        """The outlooks at a few of the parts between these `bounds`, by the parts' numbers."""
        rows = (_OUTLOOK_TIMES * self._planned_n).astype(int)
        rows -= rows % _OUTLOOK_SPACING
        outlooks = {}
        for part in np.unique(bounds.searchsorted(rows)).tolist():
            has_rows_to_come = part < len(bounds) - 1 and bounds[part + 1] < self._planned_n
            if has_rows_to_come:
                outlooks[part] = self.outlook(int(bounds[part]), int(bounds[part + 1]), alike)
        return outlooks

    @np.errstate(all="ignore")
    def outlook(self, start: int, stop: int, alike: tuple[int, ...] | None = None) -> Outlook:
        """The outlook as the rows from `start` to `stop` begin.

        With `alike`, it also knows those rows' outcomes, and which group of levels each is in.
        """
        rng = stream(0, "forecast", start)
        n_futures = _FUTURES if start else _FIRST_FUTURES
        history = self._trace.history_at(start).copy()
        bounds = _step_bounds(start, stop, self._planned_n)

        # A made-up row stands for all of a step's rows with its kind, its level, and a low or a high outcome.
        kind, level, is_high = np.indices((self._n_kinds, self._law.size, 2)).reshape(3, -1)
        one_of_each_kind = np.flatnonzero((level == 0) & (is_high == 0))
        columns = self._borrowed_columns(rng.random(self._n_kinds)[kind], start, stop)
        columns[self._law.column] = level[:, None]
        outcomes = []
        for leaf in self._columns:
            if _is_outcome(leaf, self._graph):
                outcome = self._simulated_outcome(leaf, start, stop, alike, n_futures, rng)
                columns[leaf] = outcome.values[is_high, level]
                outcomes.append(outcome)
        first_outcome = outcomes[0]  # any others are high or low with it

        scene = Scene(columns, n_futures, rng, history)
        counts_by_step = []
        for first, last in itertools.pairwise(bounds.tolist()):
            # The kinds of row are spread evenly over the step.
            scene.numbers = first + ((last - first) * (kind + 0.5) / self._n_kinds).astype(np.int64)
            columns |= self._time_columns(scene.numbers, start, stop)
            scene.per_step.clear()

            counts = self._draw_counts(Rows(scene, one_of_each_kind), last - first, rng)
            counts_by_step.append(counts.swapaxes(0, 1))
            n_high = rng.binomial(counts, first_outcome.chance_of_high)
            times = np.stack([counts - n_high, n_high], axis=2).reshape(len(kind), n_futures)
            history.add(list(history), Rows(scene, slice(0, len(kind))), times.astype(float))
        return Outlook(bounds, np.stack(counts_by_step, axis=1), first_outcome.standardised_means)

    def _draw_counts(self, kinds: Rows, n_rows: int, rng: np.random.Generator) -> np.ndarray:
        """How many of a step's `n_rows` have each kind and level: (kinds, levels, futures)."""
        law = self._law
        shares = law.distribution(slice(0, self._n_kinds), law.checked(kinds, False)).probabilities
        if law.noisy:  # each kind had one draw of the noise, but stands for rows that each have their own
            shares = shares.mean(axis=1, keepdims=True)
        shares = np.broadcast_to(shares, (law.size, self._n_kinds, kinds.scene.copies))
        return rng.poisson(shares.swapaxes(0, 1) * n_rows / self._n_kinds)

    def _borrowed_columns(self, uniforms: np.ndarray, start: int, stop: int) -> Columns:
        """Values for the made-up rows, each from the real row that its uniform picks among those known."""
        columns = {}
        for leaf, column in self._columns.items():
            variable = self._graph.blueprint.variables.get(leaf.value)
            is_known_beforehand = variable is not None and variable.kind in ("Covariate", "Batch", "Time")
            n_known = stop if is_known_beforehand else start
            if not leaf.by_row:
                columns[leaf] = column
            elif n_known:
                columns[leaf] = column[(uniforms * n_known).astype(np.intp)]
            else:
                columns[leaf] = np.zeros((len(uniforms), 1), column.dtype)
        return columns

    def _time_columns(self, numbers: np.ndarray, start: int, stop: int) -> Columns:
        """The rows' numbers and their batches', with later batches taken to be as long as this one."""
        batch = self._graph.blueprint.batch
        rows = numbers[:, None]
        columns = {}
        for leaf, column in self._columns.items():
            if leaf.op == "t":
                columns[leaf] = rows.astype(float)
            elif batch is not None and leaf.value == batch.name:
                columns[leaf] = column[start] + (rows - start) // (stop - start)
        return columns

    def _simulated_outcome(
        self,
        leaf: Node,
        start: int,
        stop: int,
        alike: tuple[int, ...] | None,
        n_futures: int,
        rng: np.random.Generator,
    ) -> _TwoPointOutcome:
        """The outcome in each future, with level means drawn from their posterior."""
        size = self._law.size
        rows, sizes = self._like_rows(leaf, start, start if alike is None else stop)
        y = self._columns[leaf][rows, 0]
        is_binary = bool(((y == 0) | (y == 1)).all()) if len(y) else leaf in self._law.counted
        centre, sd = _centre_and_sd(y, sizes, is_binary)
        if not np.isfinite(sd):
            raise DataError(
                f"The largest size of {leaf.value!r} is {np.abs(y).max():.3g}, so its squares don't fit a "
                "float. Change its units."
            )

        # An earlier row tells of its own level's mean. A current row tells only of its group's.
        groups = np.array(alike or range(size))
        codes = self._codes[rows].astype(np.intp)
        tells_of = np.where(rows < start, codes, size + groups[codes])
        posterior_mean, covariance = self._posterior((y - centre) / sd, sizes, tells_of, groups)

        # Each draw comes with its mirror image, which makes averages over the futures steadier.
        noise = np.linalg.cholesky(covariance) @ rng.standard_normal((size, n_futures // 2))
        means = centre + sd * (posterior_mean[:, None] + np.hstack([noise, -noise]))

        if is_binary:
            values = np.stack([np.zeros_like(means), np.ones_like(means)])
            return _TwoPointOutcome(values, means.clip(0, 1), means / sd)
        values = np.stack([means - sd, means + sd])
        if len(y) and (y >= 0).all():  # the rule may rely on that
            values = values.clip(min=0)
        return _TwoPointOutcome(values, np.full_like(means, 0.5), means / sd)

    def _like_rows(self, leaf: Node, start: int, end: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows before `end` that have the outcome, and how many like rows each stands for.

        None stands for rows on both sides of `start`.
        """
        y = self._columns[leaf][:, 0]
        if leaf not in self._runs:
            self._runs[leaf] = shared_run_starts(y, self._codes)
        runs = self._runs[leaf]
        if runs is None:
            rows = np.flatnonzero(~np.isnan(y[:end]))
            return rows, np.broadcast_to(1, len(rows))
        bounds = np.union1d(runs[runs < end], [start, end])
        is_known = ~np.isnan(y[bounds[:-1]])
        return bounds[:-1][is_known], np.diff(bounds)[is_known]

    def _posterior(
        self, scores: np.ndarray, sizes: np.ndarray, tells_of: np.ndarray, groups: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The posterior mean and covariance of the levels' means, in a normal model with variance 1.

        `tells_of` has each standardised outcome's level; or the number of levels plus its group, whose
        levels are taken to be equally likely.
        """
        size = self._law.size
        membership = groups == np.arange(size)[:, None]
        model = np.vstack([np.eye(size), membership])
        model /= model.sum(axis=1, keepdims=True).clip(min=1)
        counts = np.bincount(tells_of, sizes, minlength=2 * size)
        sums = np.bincount(tells_of, sizes * scores, minlength=2 * size)

        prior_rows = max(self._planned_n / size / _PRIOR_ERRORS**2, _LEAST_PRIOR_ROWS)
        prior_precision = prior_rows * (np.eye(size) - _COMMON_SLACK / size)
        covariance = np.linalg.inv(prior_precision + (model.T * counts) @ model)
        return covariance @ model.T @ sums, covariance


def _is_outcome(node: Node, graph: Graph) -> bool:
    return node.op == "number" and node.value in graph.outcomes_read


def _centre_and_sd(y: np.ndarray, sizes: np.ndarray, is_binary: bool) -> tuple[float, float]:
    """A centre and an sd that standardise the outcome. The sd is positive, however few the rows."""
    if is_binary:
        share = ((sizes * y).sum() + 1) / (sizes.sum() + 2)  # Laplace's rule of succession
        return share, np.sqrt(share * (1 - share))
    if not len(y):
        return 0.0, 1.0
    mean = (sizes * y).sum() / sizes.sum()
    return mean, np.sqrt((sizes * (y - mean) ** 2).sum() / sizes.sum()) or 1.0


def _step_bounds(start: int, stop: int, end: int) -> np.ndarray:
    """The bounds of the steps from `start` to the planned `end`.

    The first step is the current batch or a few rows. The rest grow, as a bandit slows down.
    """
    n_to_come = end - start
    first_length = min(max(stop - start, n_to_come // _FIRST_STEP_ONE_IN), n_to_come)
    n_steps = min(_MOST_STEPS, -(-n_to_come // first_length))
    # The steps' ends, in lengths of the first. They grow geometrically, but no slower than even steps would.
    geometric = np.geomspace(1, n_to_come / first_length, n_steps)
    even = np.arange(1, n_steps + 1)
    ends = start + (first_length * np.maximum(geometric, even)).round()
    bounds = np.concatenate([[start], ends, [end]]).clip(max=end)
    return np.unique(bounds).astype(np.int64)
