"""The rows that the quick check reads, and their chances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from artstat.data.log import Log
from artstat.data.restrictions import was_drawn
from artstat.engine.trace import RowLaws
from artstat.language.variables import Variable
from artstat.study.level_scores import indicator_variances

FEWEST_ROWS = 20
"""A shorter log isn't checked, since the p-values are large-sample approximations."""

_DRAWS_PER_GUIDE = 5  # one draw of the noise in this many shapes the scores, and the rest give their means
_LEAST_GUIDE = 0.01  # a few draws may give a level no chance, which would make its score huge
_PADDING = 0.5  # of a row, added to each level's expected count


@dataclass(frozen=True)
class RowChances:
    """Each array is (levels, rows). All three are the same unless the design has unlogged noise."""

    guide: np.ndarray
    """For building scores. It uses other draws of the noise than the means do, so as not to bias them."""
    padded: np.ndarray
    """For centring scores. No level is taken to be impossible just because no draw gave it a chance."""
    unpadded: np.ndarray
    """For asking if unlikely levels are too rare, which padding would make them seem."""
    shared_noise: float = 0.0
    """The share of an indicator's variance that the rows of one step have in common."""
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
        unpadded = by_draw[..., guide_draws:].mean(axis=2)
        padded = (unpadded + _PADDING / n_rows) / (1 + _PADDING * n_levels / n_rows)

        noise_shares = by_draw.var(axis=2).sum(axis=0) / indicator_variances(padded).sum(axis=0).mean()
        # The design effect of clusters, 1 + (size − 1) × correlation, plus the error of the estimated means.
        mean_draws = (_DRAWS_PER_GUIDE - 1) * guide_draws
        shared_noise = 0.0
        others_in_step: np.ndarray | int = 0
        if shares_noise:
            shared_noise = float(noise_shares.mean())
            others_in_step = np.bincount(steps)[steps] - 1
        dispersion = 1 + float((noise_shares * (others_in_step + 1 / mean_draws)).mean())
        return cls(guide, padded, unpadded, shared_noise, dispersion)


@dataclass(frozen=True)
class CheckedRows:
    """Those of a trace's rows that had a draw of their own, from a law that is known."""

    log: Log
    variable: Variable
    numbers: np.ndarray
    """Their numbers in the log."""
    steps: np.ndarray
    """Each one's batch or, with no batches, its step. The rows of one step saw the same history."""
    codes: np.ndarray
    """Each one's level or, for a continuous variable, its bin."""
    codes_of_log: np.ndarray
    """The same for all the log's rows. A continuous variable has bins only in the traced ones."""
    chances: RowChances

    @classmethod
    def of(cls, trace: RowLaws, log: Log) -> CheckedRows | None:
        """None if there are too few."""
        variable = trace.law.variable
        codes_of_log, by_draw = trace.law.as_levels(log, trace.rows, trace.parameters)
        is_usable = np.isfinite(by_draw).all(axis=(0, 2))
        if variable.cluster:
            is_usable &= was_drawn(log, variable)[trace.rows]
        numbers = trace.rows[is_usable]
        if len(numbers) < FEWEST_ROWS:
            return None

        if log.batch_starts is None:
            steps = trace.steps[is_usable]
        else:
            steps = log.batch_starts.searchsorted(numbers, side="right")
        chances = RowChances.of(by_draw[:, is_usable], steps, trace.shares_noise)
        return cls(log, variable, numbers, steps, codes_of_log[numbers], codes_of_log, chances)

    def __len__(self) -> int:
        return len(self.numbers)

    @property
    def n_levels(self) -> int:
        return len(self.chances.padded)
