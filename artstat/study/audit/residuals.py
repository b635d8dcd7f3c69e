"""Whether assignments fit their laws: sums of residuals, ranked among those of redraws.

Every residual has mean zero given the rows before it, whatever the outcomes do. Each is scaled to unit
variance, so a sum's variance hardly depends on the path that the experiment took. That is why redraws
along the one observed path stand in well for reruns of the whole experiment, which can't be had.
"""

import numpy as np

from artstat.engine.laws.base import Block
from artstat.statistics.combining import on_normal_scale, standardised

STRETCHES = 10
_LEAST_SD = 0.1
"""A nearly certain row is scaled no further, or one rare draw would outweigh all the rest."""


def stretch_starts(unit_starts: np.ndarray, n_rows: int, count: int) -> np.ndarray:
    """Up to `count` stretches of about equal length, which never split a batch."""
    if len(unit_starts) <= count:
        return unit_starts
    wanted = np.arange(count) * n_rows / count
    return np.unique(unit_starts[unit_starts.searchsorted(wanted, side="right") - 1])


class Leanings:
    """What a rule other than the declared one might favour, judged from earlier units alone.

    A unit is a batch or, with no batches, a row. The order within a batch is often lost, so it is unused.
    """

    def __init__(self, unit_starts: np.ndarray, n_rows: int, size: int, outcome: np.ndarray | None) -> None:
        self.bounds, self.size = np.append(unit_starts, n_rows), size
        self.codes = np.zeros(n_rows, dtype=np.intp)
        self.amounts = [np.ones(n_rows)]
        if outcome is not None:
            self.amounts += [~np.isnan(outcome), np.nan_to_num(outcome)]
        self.counted, self.totals = 0, np.zeros((len(self.amounts), 1, size))

    def of(self, block: Block) -> dict[str, np.ndarray]:
        """A score for each row and level. Call it on the blocks in order."""
        self.codes[block.rows] = block.codes[:, 0]
        units = self.bounds.searchsorted(np.arange(block.rows.start, block.rows.stop), side="right") - 1
        counts, *outcomes = self._totals_before(units)
        found = {"balance": counts}
        if outcomes:
            seen, sums = outcomes
            overall = sums.sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True).clip(min=1)
            lead = (sums - seen * overall) / (seen + 1)
            # Scaled by the outcomes' own size, so that rounding isn't mistaken for a lead.
            lead[np.abs(lead) <= 1e-9 * np.abs(overall)] = 0.0
            found["outcomes"] = lead / np.abs(lead).max(axis=1, keepdims=True).clip(min=1e-300)
        if len(self.bounds) > len(self.codes):
            found["repeats"] = (self.codes[units - 1, None] == np.arange(self.size)) & (units > 0)[:, None]
        return found

    def _totals_before(self, units: np.ndarray) -> np.ndarray:
        first, last = self.counted, int(units[-1])
        rows = slice(self.bounds[first], self.bounds[last])
        unit = np.repeat(np.arange(last - first), np.diff(self.bounds[first : last + 1]))
        cells, shape = unit * self.size + self.codes[rows], (last - first, self.size)
        added = [np.bincount(cells, x[rows], shape[0] * shape[1]).reshape(shape) for x in self.amounts]
        running = np.concatenate([self.totals, np.stack(added)], axis=1).cumsum(axis=1)
        self.counted, self.totals = last, running[:, -1:]
        return running[:, units - first]


class Residuals:
    """One variable's running sums. The last axis is the observed log, then each redraw."""

    def __init__(
        self, stretches: np.ndarray, size: int, copies: int, leanings: Leanings | None, binned: bool
    ) -> None:
        self.stretches, self.leanings, self.binned = stretches, leanings, binned
        self.by_level = np.zeros((len(stretches), size, copies))
        self.by_direction: dict[str, np.ndarray] = {}

    def add(self, block: Block) -> None:
        chances, (size, copies) = block.chances, self.by_level.shape[1:]
        cells = block.codes + size * np.arange(len(chances))[:, None]
        scales = 1 / np.sqrt(chances * (1 - chances)).clip(min=_LEAST_SD)
        bounds = (np.append(self.stretches, block.rows.stop) - block.start).clip(0, len(chances))
        for stretch in np.flatnonzero(np.diff(bounds) > 0):
            rows = slice(bounds[stretch], bounds[stretch + 1])
            slots = block.codes[rows].astype(np.intp) * copies + np.arange(copies)
            hits = np.bincount(slots.ravel(), scales.take(cells[rows]).ravel(), size * copies)
            self.by_level[stretch] += hits.reshape(size, copies) - (scales * chances)[rows].sum(0)[:, None]

        directions = {} if self.leanings is None else self.leanings.of(block)
        if self.binned:
            middle = np.arange(size) - (size - 1) / 2
            directions |= {"location": middle, "spread": middle**2}
        else:
            directions["sharpness"] = np.log(chances.clip(min=1e-12))
        for name, scores in directions.items():
            centred = scores - (scores * chances).sum(axis=1, keepdims=True)
            sd = np.sqrt((centred**2 * chances).sum(axis=1, keepdims=True))
            total = self.by_direction.setdefault(name, np.zeros(copies))
            if np.abs(centred).max() > 1e-9:
                total += (centred / sd.clip(min=_LEAST_SD)).take(cells).sum(axis=0)

    def statistics(self) -> dict[str, np.ndarray]:
        """Each check's statistic, large when the fit is bad. A check that can't vary is left out."""
        found = {"shares": (standardised(self.by_level.sum(axis=0)) ** 2).sum(axis=0)}
        if len(self.stretches) > 1:
            # Two-sided: shares that are too steady are a Quota that was declared as free draws.
            spread = (standardised(self.by_level) ** 2).sum(axis=(0, 1))
            found["shares over time"] = on_normal_scale(spread) ** 2
        found |= {name: standardised(total) ** 2 for name, total in self.by_direction.items()}
        rounded = {name: values.round(7) for name, values in found.items()}
        return {name: values for name, values in rounded.items() if np.ptp(values) > 0}
