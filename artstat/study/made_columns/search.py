"""`ColumnSearch`: whether a column was made from one target."""

from __future__ import annotations

import enum
import functools
from collections.abc import Callable, Collection, Sequence

import numpy as np

from artstat.compiler.dependence import reads_any_of
from artstat.study.made_columns.balance import chance_of_imbalance, chance_of_product, chance_of_recoding
from artstat.study.made_columns.column import HeldColumn, all_numbers
from artstat.study.made_columns.draws import TargetDraws, drawn_clusters, draws_of
from artstat.study.made_columns.probabilities import Probabilities
from artstat.study.study import Study
from artstat.system.forks import cached_property

# The shares of honest logs that may be refused, by what reads the columns. They come to 5e-4 in a test,
# and at most 5.5e-4 in an estimate.
FALSE_ALARMS_IN_FORMULA = 3.5e-4
FALSE_ALARMS_IN_GROUPS = 5e-5  # for each of by=, cluster=, policies= and weights=
FALSE_ALARMS_IN_FUNCTION = 5e-5

_RATIO_DIGITS = 6  # a file may keep fewer digits of a product than memory does
_DOUBT = 0.01  # a recoding that chance gives more often than this isn't worth a caution


class Sign(enum.Enum):
    """What shows that a column was made from the target."""

    RECODING = enum.auto()
    POSSIBLE_RECODING = enum.auto()
    """The log is too short to rule out chance."""
    PRODUCT = enum.auto()
    """It is the outcome, times a recoding."""
    IMBALANCE = enum.auto()
    PROPENSITIES = enum.auto()
    WEIGHTED = enum.auto()


class ColumnSearch:
    """It works out the target's draws and probabilities once, and only if a column needs them.

    Parameters
    ----------
    target, targets
        The one that is searched for, and all that the copies draw again.
    false_alarms
        The chance that any of `n_columns` fixed columns may be found to follow any of the design's variables.
    outcomes
        The columns on the formula's left side.
    sampled
        The columns whose unusual rows a long log's sample must take in.
    """

    def __init__(
        self,
        study: Study,
        target: str,
        targets: Collection[str],
        false_alarms: float,
        n_columns: int,
        outcomes: Sequence[HeldColumn] = (),
        sampled: Sequence[HeldColumn] = (),
    ) -> None:
        self.target = target
        self._study = study
        self._targets = targets
        self._outcomes = [outcome for outcome in outcomes if outcome.is_numeric]
        self._sampled = sampled
        self._n_tries = max(n_columns, 1) * len(study.graph.rules)
        # Recodings get half, since in a short log they alone can be found.
        self._level_of_recodings = false_alarms / 2
        self._level_of_others = false_alarms / 4

    def in_covariate(self, column: HeldColumn, is_declared: bool) -> Sign | None:
        """For a column that must owe nothing to the target. One that is declared is no propensity."""
        if not is_declared and self._holds_propensities(column):
            return Sign.PROPENSITIES
        recoding = self.recoding_in(column)
        if recoding is Sign.RECODING:
            return recoding
        if self._is_product(column):
            return Sign.PRODUCT
        if self._is_unbalanced(column):
            return Sign.IMBALANCE
        return recoding

    def in_possible_outcome(self, column: HeldColumn, is_declared: bool = False) -> Sign | None:
        """For a column that the target may rightly affect. Only what no effect would give is a sign."""
        if not is_declared and self._holds_propensities(column):
            return Sign.PROPENSITIES
        if self.recoding_in(column) is Sign.RECODING:
            return Sign.RECODING
        if self._is_product(column):
            return Sign.PRODUCT
        return Sign.WEIGHTED if self._is_weighted(column, self._outcomes_at) else None

    def recoding_in(self, column: HeldColumn, by_chances: bool = True) -> Sign | None:
        """Whether the level decides the column; `by_chances`, among the draws that had the same chances."""
        chances = []
        for draws, alike in zip(self._draws, self._alike, strict=True):
            chances.append(chance_of_recoding(self._by_draw(column), draws, alike if by_chances else None))
        chance = self._adjusted(chances)
        if chance <= self._level_of_recodings:
            return Sign.RECODING
        return Sign.POSSIBLE_RECODING if chance <= _DOUBT else None

    def weighting_in(self, column: HeldColumn) -> Sign | None:
        """Whether it is any other column, divided by the probability of each row's own level."""
        others_at = functools.partial(all_numbers, self._study.log)
        return Sign.WEIGHTED if self._is_weighted(column, others_at) else None

    def _is_weighted(self, column: HeldColumn, others_at: Callable[[np.ndarray], np.ndarray]) -> bool:
        probabilities = self._probabilities.get(self.target)
        if probabilities is None or not (column.is_numeric and probabilities.own_varies):
            return False
        return probabilities.divide(column.values, others_at)

    def _outcomes_at(self, rows: np.ndarray) -> np.ndarray:
        return np.array([outcome.values[rows] for outcome in self._outcomes]).reshape(-1, len(rows))

    def _holds_propensities(self, column: HeldColumn) -> bool:
        if not column.is_numeric:
            return False
        # The odds of an urn that keeps winning count the rows too, but a row's number is fixed all the same.
        if (np.diff(column.values) == 1).all():
            return False
        for name, probabilities in self._probabilities.items():
            if probabilities.own_varies and probabilities.are_in(column.values):
                return True
            if self._is_reader(name) and probabilities.of_a_level_are_in(column.values):
                return True
        return False

    def _is_reader(self, name: str) -> bool:
        """A given level's probability differs between copies only if a known rule reads the target."""
        rule = self._study.graph.rules[name]
        return rule.known and reads_any_of(rule, [self.target])

    @np.errstate(all="ignore")
    def _is_product(self, column: HeldColumn) -> bool:
        if not column.is_numeric:
            return False
        chances = []
        for outcome in self._outcomes:
            ratios = column.values / outcome.values
            if not np.isinf(ratios).any():  # a product is 0 wherever the outcome is
                by_draw = self._by_draw(HeldColumn(ratios)).round(_RATIO_DIGITS)
                chances += [chance_of_product(by_draw, draws) for draws in self._draws]
        return self._adjusted(chances) <= self._level_of_others

    def _is_unbalanced(self, column: HeldColumn) -> bool:
        values = self._by_draw(column)
        is_known = ~np.isnan(values)
        chances = []
        for draws in self._draws:
            if not draws.ignores_readers:  # an honest column may be made from a reader
                chances.append(chance_of_imbalance(values[is_known], column.is_numeric, draws.at(is_known)))
        return self._adjusted(chances) <= self._level_of_others

    def _adjusted(self, chances: list[float]) -> float:
        """Bonferroni's bound, over a pair and its profiles, the columns and the variables."""
        return min(chances, default=1.0) * max(len(chances), 1) * self._n_tries

    def _by_draw(self, column: HeldColumn) -> np.ndarray:
        rows = self._draws[0].rows if self._draws else np.zeros(0, dtype=np.intp)
        return column.by_draw(self._clusters, rows)

    @cached_property
    def _clusters(self) -> np.ndarray | None:
        return drawn_clusters(self._study, self.target)

    @cached_property
    def _draws(self) -> list[TargetDraws]:
        found = draws_of(self._study, self.target, self._targets, self._sampled)
        return [draws for draws in found if len(draws.rows) and len(draws.chances) > 1]

    @cached_property
    def _alike(self) -> list[np.ndarray]:
        return [draws.alike(self._study.log) for draws in self._draws]

    @cached_property
    def _probabilities(self) -> dict[str, Probabilities]:
        """Of the target, and of each other variable whose known rule reads it."""
        found = {}
        for name, rule in self._study.graph.rules.items():
            if self._is_reader(name) or (name == self.target and rule.has_probabilities):
                found[name] = Probabilities.of(self._study.trace(name), self._study.log)
        return found
