"""Some rows of a log, with their chances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph
from artstat.compiler.plan import assignment_plan
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.data.restrictions import was_drawn
from artstat.engine.laws.base import Law
from artstat.engine.setting import make_setting
from artstat.engine.streams import stream
from artstat.engine.trace import RowLaws, Trace
from artstat.language.variables import Variable
from artstat.study.level_scores import indicator_variances

FEWEST_ROWS = 20
"""A shorter log isn't checked. It could seldom show a misfit, and the warnings' p-values are approximate."""

_DRAWS_PER_GUIDE = 5  # one draw of the noise in this many shapes the scores, and the rest give their means
_LEAST_GUIDE = 0.01  # a few draws may give a level no chance, which would make its score huge
_PADDING = 0.5  # of a row, added to each level's expected count
_MOST_SHARED_NOISE = 0.002  # with more, a step's rows are alike by right, and would seem to repeat
_LEAST_SHARED_NOISE = 1e-12  # with less, the draws all agree, which leaves open what a rarer one does
_COUPLING_IN_BLOCKS = 2.0  # at worst, in a block of two, one draw settles two rows


def adapts(rule: Rule) -> bool:
    """Whether the design computes this variable's chances from earlier rows."""
    return rule.known and any(node.reads_past for node in rule.parameters)


@dataclass(frozen=True)
class RowChances:
    """The first three are (levels, rows), and are the same unless the design has unlogged noise."""

    guide: np.ndarray
    """For building scores. It uses other draws of the noise than the means do, so as not to bias them."""
    padded: np.ndarray
    """For centring scores. No level is taken to be impossible just because no draw gave it a chance."""
    unpadded: np.ndarray
    """For asking if unlikely levels are too rare, which padding would make them seem."""
    by_draw: np.ndarray | None = None
    """With noise, the (levels, rows, draws) that those are the means of."""
    couples_steps: bool = False
    """Whether the rows of one step share enough noise to make them alike."""
    dispersion: float = 1.0
    """The factor by which the noise inflates a sum's variance."""

    @classmethod
    def of(cls, by_draw: np.ndarray, steps: np.ndarray, shares_noise: bool) -> RowChances:
        """From the chances under each draw of the noise, as (levels, rows, draws)."""
        n_levels, n_rows, n_draws = by_draw.shape
        if n_draws == 1:
            exact = by_draw[..., 0]
            return cls(exact, exact, exact)

        guide_draws = n_draws // _DRAWS_PER_GUIDE
        guide = by_draw[..., :guide_draws].mean(axis=2).clip(min=_LEAST_GUIDE)
        for_means = by_draw[..., guide_draws:]
        unpadded = for_means.mean(axis=2)
        padded = (unpadded + _PADDING / n_rows) / (1 + _PADDING * n_levels / n_rows)

        noise_shares = by_draw.var(axis=2).sum(axis=0) / indicator_variances(padded).sum(axis=0).mean()
        # The design effect of clusters, 1 + (size − 1) × correlation, plus the error of the estimated means.
        others_in_step = np.zeros(n_rows)
        if shares_noise:
            others_in_step = np.bincount(steps)[steps] - 1
        dispersion = 1 + float((noise_shares * (others_in_step + 1 / for_means.shape[2])).mean())
        is_slight = _LEAST_SHARED_NOISE < noise_shares.mean() < _MOST_SHARED_NOISE
        couples_steps = bool(others_in_step.any()) and not is_slight
        return cls(guide, padded, unpadded, for_means, couples_steps, dispersion)


@dataclass(frozen=True)
class CheckedRows:
    """Those of a trace's rows that had a draw of their own, from a law that is known."""

    log: Log
    law: Law
    numbers: np.ndarray
    """Their numbers in the log."""
    steps: np.ndarray
    """Each one's step. The rows of one step saw the same history."""
    codes: np.ndarray
    """Each one's level or, for a continuous variable, its bin."""
    codes_of_log: np.ndarray
    """The same for all the log's rows. A continuous variable has bins only in the traced ones."""
    chances: RowChances

    @classmethod
    def of(cls, trace: RowLaws, log: Log, fewest: int = FEWEST_ROWS) -> CheckedRows | None:
        """None if there are too few."""
        variable = trace.law.variable
        codes_of_log, by_draw = trace.law.as_levels(log, trace.rows, trace.parameters)
        is_usable = np.isfinite(by_draw).all(axis=(0, 2))
        if variable.cluster:
            is_usable &= was_drawn(log, variable)[trace.rows]
        numbers = trace.rows[is_usable]
        if len(numbers) < fewest:
            return None

        steps = trace.steps[is_usable]
        chances = RowChances.of(by_draw[:, is_usable], steps, trace.shares_noise)
        return cls(log, trace.law, numbers, steps, codes_of_log[numbers], codes_of_log, chances)

    @classmethod
    def at(cls, numbers: np.ndarray, graph: Graph, log: Log, trace: RowLaws) -> CheckedRows | None:
        """These rows, which are in order, whether or not they are in the trace's sample."""
        if len(trace.rows) == log.n_rows:
            steps = trace.steps[numbers]
            parameters = trace.parameters[:, numbers]
        else:
            plan = assignment_plan(graph, [trace.law]).without_noise()
            setting = make_setting(plan, log)
            steps = setting.schedule.steps.searchsorted(numbers, side="right") - 1
            n_draws = trace.parameters.shape[2]
            parameters = Trace(plan, setting, n_draws, stream(0, "trace")).parameters(numbers)
        return cls.of(RowLaws(trace.law, numbers, steps, parameters, trace.shares_noise), log)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def variable(self) -> Variable:
        return self.law.variable

    @property
    def n_levels(self) -> int:
        return len(self.chances.padded)

    @property
    def is_noisy(self) -> bool:
        return self.chances.by_draw is not None

    @property
    def coupling(self) -> float:
        """How many rows one draw may settle. A Quota's are judged as if they were drawn singly."""
        return _COUPLING_IN_BLOCKS if self.law.joint else 1.0

    def is_level(self, codes: np.ndarray) -> np.ndarray:
        """The event that each row has the given code, as (levels, rows). None has the code −1."""
        return np.arange(self.n_levels)[:, None] == codes
