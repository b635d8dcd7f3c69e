"""One pass over a variable's rows, which redraws each from its law and sums all that the audit needs."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import Plan, assignment_plan
from artstat.compiler.rules import Rule
from artstat.data.codes import code_type
from artstat.data.log import Log
from artstat.data.restrictions import first_rows
from artstat.engine.laws.base import Law, UndefinedDraw, law_of
from artstat.engine.laws.continuous import BINS
from artstat.engine.laws.redraws import Redraw, RedrawnRows
from artstat.engine.setting import make_setting
from artstat.engine.trace import Trace
from artstat.errors import DataError
from artstat.native.machine import can_compile
from artstat.study.audit.propensity import PropensityComparison
from artstat.study.audit.residuals import ResidualSums, ScoresFromPast, parts_by_stretch
from artstat.study.audit.result import Shares
from artstat.study.level_scores import indicators
from artstat.study.quick_fit.sorting import stretch_starts

_LARGE_AUDIT = 10**7
"""Rows × redraws. A smaller audit takes less time in NumPy than loading the compiler does."""
_BLOCK_NUMBERS = 2**19  # in a block's largest array, which then takes 4 MB
_FLOATS_PER_LEVEL = 4  # in the table of a row's scores. It has more only where the levels are few
_TESTED_STRETCHES = 10  # more would place a change more closely, and leave each fewer rows to show it
_PLOTTED_STRETCHES = 20  # a plot has a dot for each level in each
_ROWS_PER_PLOTTED_STRETCH = 20  # the shares of far fewer rows are mostly noise


@dataclass(frozen=True)
class VariableFit:
    """What the pass found."""

    statistics: dict[str, np.ndarray]
    """By check: the observed value, and then each redraw's."""
    are_low: set[str]
    """The checks whose observed sum is below the redraws' mean."""
    propensities: PropensityComparison | None
    noisy: bool
    """Whether the law was left with unlogged noise."""
    shares: Shares


@dataclass(frozen=True)
class Redrawing:
    """The log and the options for one variable's pass."""

    log: Log
    unit_starts: np.ndarray
    """The first row of each unit: a row, a batch or a stretch that was sorted. Only their order is used."""
    redraws: int
    rng: np.random.Generator
    refuses_invalid: bool
    """Whether invalid parameters are an error. They aren't if they may follow from an impossible row."""
    logged_propensities: np.ndarray | None
    tolerance: float

    def fit(self, graph: Graph, rule: Rule) -> VariableFit:
        """Noise is integrated out where it can be, unless a logged propensity would show it too."""
        plan = assignment_plan(graph, [rule])
        try:
            return self._fit_under(plan if rule.estimated else plan.without_noise())
        except UndefinedDraw:  # best(Normal(v, 0)) can be drawn but not integrated
            return self._fit_under(plan)

    @np.errstate(all="ignore")
    def _fit_under(self, plan: Plan) -> VariableFit:
        law = law_of(plan.rules[0])
        stretches = stretch_starts(self.unit_starts, self.log.n_rows, _TESTED_STRETCHES)
        from_past = self._scores_from_past(law, _first_outcome(plan.graph, self.log))
        how = self._how(law, cuts=stretches if from_past is None else self.unit_starts)
        residuals = ResidualSums(stretches, law.size, how, from_past, self._is_compiled)
        shares = _ShareTally(self.log, law)
        propensities = None
        if self.logged_propensities is not None:
            propensities = PropensityComparison(self.logged_propensities, self.tolerance, self.redraws)

        for block in self._blocks(plan, law, how):
            residuals.add(block)
            shares.add(block)
            if propensities is not None:
                propensities.add(block)

        statistics = residuals.statistics()
        if propensities is not None:
            statistics |= propensities.statistics()
        return VariableFit(statistics, residuals.are_low(), propensities, law.noisy, shares.result())

    @property
    def _is_large(self) -> bool:
        return self.log.n_rows * self.redraws >= _LARGE_AUDIT

    @property
    def _is_compiled(self) -> bool:
        return self._is_large and can_compile()

    def _scores_from_past(self, law: Law, outcome: np.ndarray | None) -> ScoresFromPast | None:
        # With no batches a joint law is drawn all at once, so none of its rows is earlier than another.
        if law.joint and self.log.batch_starts is None:
            return None
        return ScoresFromPast(self.unit_starts, self.log.n_rows, law.size or BINS, outcome)

    def _how(self, law: Law, cuts: np.ndarray) -> Redraw:
        """Between two `cuts`, rows that have one law have the same scores."""
        draws_itself = self._is_compiled and law.size > 0 and not (law.noisy or law.joint)
        floats_per_row = _FLOATS_PER_LEVEL * law.size if draws_itself else max(self.redraws, law.size)
        ranks_propensities = law.noisy and self.logged_propensities is not None
        needs_rows = not law.size or law.firsts is not None or ranks_propensities
        return Redraw(
            copies=self.redraws,
            rng=self.rng,
            rows=max(1, _BLOCK_NUMBERS // floats_per_row),
            draws_itself=draws_itself,
            cuts=cuts if self._is_large and not needs_rows else None,
        )

    def _blocks(self, plan: Plan, law: Law, how: Redraw) -> Iterator[RedrawnRows]:
        noise_draws = how.copies if law.noisy else 1
        trace = Trace(plan, make_setting(plan, self.log), noise_draws, how.rng)
        trace.relevant = self.refuses_invalid
        trace.chunk_rows = min(trace.chunk_rows, how.rows)

        blocks = law.redraws(trace.row_laws(), self.log.assigned(law.name), how)
        if law.firsts is None:
            return blocks
        return _by_cluster(blocks, first_rows(self.log, law.variable.cluster), law.size or BINS)


def _first_outcome(graph: Graph, log: Log) -> np.ndarray | None:
    """An outcome that the design doesn't read may be absent, or text. It only adds a check."""
    declared = [outcome.name for outcome in graph.blueprint.outcomes]
    for name in [*graph.outcomes_read, *declared]:
        if log.table.find(name) is not None:
            with contextlib.suppress(DataError):
                return log.numbers(name)
    return None


def _by_cluster(blocks: Iterator[RedrawnRows], firsts: np.ndarray, n_levels: int) -> Iterator[RedrawnRows]:
    """A cluster's later rows are certain, so they are no evidence. They have its first row's propensity."""
    observed = np.empty(len(firsts), dtype=code_type(n_levels))
    propensities = np.empty((len(firsts), 2))
    for block in blocks:
        observed[block.rows] = block.observed
        propensities[block.rows] = block.propensity
        own_firsts = firsts[block.rows]
        cluster_codes = observed[own_firsts]
        is_later = (own_firsts != np.arange(block.start, block.rows.stop))[:, None]

        chances = np.where(is_later, indicators(cluster_codes, n_levels), block.chances)
        redrawn = block.redrawn
        if isinstance(redrawn, np.ndarray):
            redrawn = np.where(is_later, cluster_codes[:, None], redrawn)
        # No laws are kept: stray propensities can't be counted and ranked if one draw strays in many rows.
        yield RedrawnRows(block.start, chances, cluster_codes, redrawn, propensities[own_firsts], None)


class _ShareTally:
    """Each level's observed and expected count in each stretch of the log, for the plot."""

    def __init__(self, log: Log, rule: Rule) -> None:
        count = _PLOTTED_STRETCHES
        if log.batch_starts is None:
            count = min(count, 1 + log.n_rows // _ROWS_PER_PLOTTED_STRETCH)
        starts = stretch_starts(log.batch_starts, log.n_rows, count)
        self._bounds = np.append(starts, log.n_rows)

        if rule.size:
            self._levels = [str(choice) for choice in rule.variable.choices]
        else:
            self._levels = [f"tenth {number}" for number in range(1, BINS + 1)]
        self._observed = np.zeros((len(starts), len(self._levels)))
        self._expected = np.zeros_like(self._observed)

    def add(self, block: RedrawnRows) -> None:
        for stretch, rows in parts_by_stretch(self._bounds[:-1], np.arange(block.start, block.rows.stop)):
            self._observed[stretch] += np.bincount(block.observed[rows], minlength=len(self._levels))
            self._expected[stretch] += block.chances[rows].sum(axis=0)

    def result(self) -> Shares:
        lengths = np.diff(self._bounds)[:, None]
        return Shares(self._levels, self._bounds, self._observed / lengths, self._expected / lengths)
