"""A quick check that a log fits its design, which every test runs unasked.

Each part sums a score that has mean 0 given the earlier rows, whatever the outcomes do. The parts share
the chance of a false alarm, and most of it goes to the commonest mistake: a wrong exploration floor.
"""

import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.classes import row_classes
from artstat.data.log import Log
from artstat.data.restrictions import was_drawn
from artstat.data.spellings import folded, number
from artstat.engine.trace import RowLaws

FALSE_ALARMS = 0.005
FEWEST_ROWS = 20
_SHARE_OF_ALARMS = {"floor": 0.7, "shares": 0.1, "runs": 0.1, "groups": 0.1}
_LONGEST_LAG = 30
_FEWEST_GROUPS, _NEARLY_ALWAYS = 8, 0.95

_CLUSTERS = "If clusters were assigned as wholes, declare that with cluster="
_REPEATS = "A task that was repeated as a check wasn't drawn afresh, so leave the repeats out"


@dataclass(frozen=True)
class Misfit:
    pvalue: float
    """Adjusted for the number of parts."""
    check: str
    finding: str
    """What is off, and what to do."""


def worst_misfit(trace: RowLaws, log: Log, outcomes: Collection[str]) -> Misfit | None:
    """The columns of `outcomes` may follow the assignment, so they mark no groups."""
    with np.errstate(all="ignore"):
        checks = _Checks(trace, log, outcomes)
        if len(checks.rows) < FEWEST_ROWS:
            return None
        # A joint law's counts are exact, or the log is impossible.
        found = [] if trace.law.joint else [*checks.floor(), *checks.shares()]
        if checks.shared_noise < 0.002:
            found += [*checks.runs(), *checks.groups()]
    return min(found, key=lambda misfit: misfit.pvalue, default=None)


class _Checks:
    def __init__(self, trace: RowLaws, log: Log, outcomes: Collection[str]) -> None:
        self.variable, self.log = trace.law.variable, log
        self.outcomes = {folded(name) for name in outcomes}
        self.every_code, chances = trace.law.as_levels(log, trace.rows, trace.parameters)
        known = np.isfinite(chances).all(axis=(0, 2))
        if self.variable.cluster:
            known &= was_drawn(log, self.variable)[trace.rows]
        steps = (
            trace.steps if log.batch_starts is None else log.batch_starts.searchsorted(trace.rows, "right")
        )
        self.rows, self.steps, chances = trace.rows[known], steps[known], chances[:, known]
        self.codes, self.places = self.every_code[self.rows], np.arange(len(self.rows))
        self.guide = self.chances = self.unpadded = chances[..., 0]
        self.shared_noise, self.dispersion = 0.0, 1.0
        if chances.shape[2] > 1 and len(self.rows):
            self._average_noise(chances, trace.shares_noise)

    def _average_noise(self, chances: np.ndarray, shared: bool) -> None:
        """Scores come from other draws than their means do. No level is taken to be impossible."""
        few, rows = chances.shape[2] // 5, len(self.rows)
        self.guide, mean = chances[..., :few].mean(axis=2).clip(min=0.01), chances[..., few:].mean(axis=2)
        self.unpadded, self.chances = mean, (mean + 0.5 / rows) / (1 + 0.5 * len(mean) / rows)
        noise = chances.var(axis=2).sum(axis=0) / (self.chances * (1 - self.chances)).sum(axis=0).mean()
        self.shared_noise = float(noise.mean()) * shared
        together = np.bincount(self.steps)[self.steps] - 1
        self.dispersion = 1 + float((noise * (shared * together + 1 / (4 * few))).mean())

    def _pvalue(
        self, scores: np.ndarray, chances: np.ndarray, own: np.ndarray, check: str, tests: int
    ) -> float:
        """That the sum of each row's `own` score is this high. Rare levels skew it, hence a saddlepoint."""
        means = (scores * chances).sum(axis=0)
        centred, excess = scores - means, float((own - means).sum())
        variance = float((centred**2 * chances).sum())
        if _is_ordinary(excess, variance, check, tests):
            return 1.0
        top, logs = centred.max(axis=0), np.log(chances)

        def rate(tilt: float) -> float:
            moments = np.log(np.exp(logs + tilt * (centred - top)).sum(axis=0) + 1e-300)
            return tilt * (excess - top.sum()) - moments.sum()

        tilts = min(excess / max(variance, 1e-300), 100) * 2.0 ** np.arange(-8, 3)
        best = max(max(map(rate, max(tilts, key=rate) * 2 ** np.linspace(-0.6, 0.6, 7))), 0.0)
        return _adjusted(best / self.dispersion, check, tests)

    def _too_often(self, hits: np.ndarray, chances: np.ndarray, check: str, tests: int) -> float:
        expected = chances.sum()
        if _is_ordinary(hits.sum() - expected, expected - chances @ chances, check, tests):
            return 1.0
        return self._pvalue(np.array([[0.0], [1.0]]), np.stack([1 - chances, chances]), hits, check, tests)

    def floor(self) -> Iterator[Misfit]:
        """The score is the log-likelihood ratio for spreading another tenth evenly."""
        if self.guide.min() == self.guide.max():
            return
        scores = np.log(0.9 + 0.1 / (len(self.guide) * self.guide.clip(min=1e-15)))
        for sign, than, chances in ((1, "more", self.chances), (-1, "less", self.unpadded)):
            own = scores[self.codes, self.places]
            yield Misfit(
                self._pvalue(sign * scores, chances, sign * own, "floor", 2),
                "floor",
                f"its unlikely levels were drawn {than} often than the design says. Check the weights, any "
                "exploration floor, and which rows could see which outcomes",
            )

    def shares(self) -> Iterator[Misfit]:
        counts, expected = np.bincount(self.codes, minlength=len(self.chances)), self.chances.sum(axis=1)
        z = (counts - expected) / np.sqrt((self.chances * (1 - self.chances)).sum(axis=1) + 1)
        for code, sign in ((int(z.argmax()), 1), (int(z.argmin()), -1)):
            hits, chances = self.codes == code, self.chances[code]
            sides = (hits, chances) if sign > 0 else (~hits, 1 - chances)
            variable = self.variable
            what = (
                f"is {variable.choices[code]!r}"
                if variable.levels
                else f"lies in fifth {code + 1} of its law"
            )
            yield Misfit(
                self._too_often(*sides, "shares", 2 * len(z)),
                "shares",
                f"it {what} in {hits.mean():.1%} of the rows, where the design gives {chances.mean():.1%}. "
                "Check the design's numbers, and that no rows were removed (to test only some, use subset=)",
            )

    def _likenesses(self) -> list[np.ndarray]:
        """For each code, the code of a row that repeats it. A repeated task may swap its sides."""
        same = np.arange(len(self.chances))
        return (
            [same, same.reshape(len(self.variable.levels), -1).T.ravel()] if self.variable.paired else [same]
        )

    def runs(self) -> Iterator[Misfit]:
        """Rows that repeat the one before; or, among tasks, one some way before."""
        if not self.variable.levels and len(self.rows) < self.log.n_rows:
            return  # the rows before have no code
        lags = np.arange(1, 1 + (_LONGEST_LAG if self.variable.paired else 1))[:, None]
        earlier = self.every_code.take(self.rows - lags, mode="clip")
        counted, likenesses = self.rows >= lags, self._likenesses()
        for likeness in likenesses:
            repeat = likeness[earlier]
            hits = (repeat == self.codes) & counted
            chances = self.chances.take(repeat * len(self.rows) + self.places) * counted
            expected = chances.sum(axis=1)
            lag = int(((hits.sum(axis=1) - expected) / np.sqrt(expected + 1)).argmax())
            pvalue = self._too_often(hits[lag], chances[lag], "runs", len(lags) * len(likenesses))
            if pvalue < 0.1 and not self._seem_sorted():
                before = f"{lag + 1} rows before" if lag else "before"
                yield Misfit(
                    pvalue,
                    "runs",
                    f"{hits[lag].mean():.0%} of its rows repeat the one {before}, "
                    f"where the design gives {chances[lag].mean():.0%}. "
                    + (_REPEATS if self.variable.paired else _CLUSTERS),
                )

    def _columns(self, outcomes: bool) -> Iterator[tuple[str, Any]]:
        """The traced rows of the outcomes, or else of the other columns that the design does not assign."""
        log, frame = self.log, self.log.table.frame
        assigned = {folded(column) for variable in log.blueprint.assigned for column in variable.columns}
        rows = self.rows if log.order is None else log.order[self.rows]
        for header, cells in frame.items():
            if (name := folded(header)) not in assigned and (name in self.outcomes) == outcomes:
                yield header, (cells.values if isinstance(cells.dtype, np.dtype) else cells.array).take(rows)

    def _seem_sorted(self) -> bool:
        """Within a step the order doesn't matter, and people sort such rows by level or by outcome."""
        inside = self.steps[1:] == self.steps[:-1]
        if not inside.any():
            return False
        leading = self.variable.split(self.codes)[0]

        def in_runs(*keys: np.ndarray) -> bool:
            classes, firsts = row_classes([self.steps, *keys], len(self.rows))
            return np.count_nonzero(np.diff(classes)) + 1 == len(firsts)

        values = self.log.assigned(self.variable.name)[self.rows]
        if in_runs(leading) or (not self.variable.levels and _is_sorted(values, inside)):
            return True
        columns = itertools.chain(self._columns(outcomes=False), self._columns(outcomes=True))
        others = [self.log.assigned(v.name)[self.rows] for v in self.log.blueprint.assigned if v.levels]
        found = [_group_numbers(cells) for cells in (*others, *(cells for _, cells in columns))]
        unused, keys = [g for g in found if g is not None and 0 < 4 * g.max() < len(g)], list[Any]()
        while (place := next((i for i, g in enumerate(unused) if in_runs(*keys, g)), None)) is not None:
            keys.append(unused.pop(place))
            if in_runs(*keys, leading):
                return True
        outcomes = (
            pd.to_numeric(pd.Series(cells), errors="coerce") for _, cells in self._columns(outcomes=True)
        )
        return any(_is_sorted(y.to_numpy(float, na_value=np.nan), inside) for y in outcomes)

    def groups(self) -> Iterator[Misfit]:
        """Columns whose groups nearly always share one level, or end as they began."""
        ids = ((header, cells) for header, cells in self._columns(outcomes=False) if _may_be_ids(cells))
        named = {f"a value of {header!r}": _group_numbers(cells) for header, cells in ids}
        named["a batch"] = np.cumsum(self.steps != np.append(-1, self.steps[:-1])) - 1
        fewest = max(_FEWEST_GROUPS, 2 * len(self.chances))
        usable = {name: g for name, g in named.items() if g is not None and fewest <= g.max() + 1 < len(g)}
        for name, groups in usable.items():
            first = np.maximum.accumulate(groups).searchsorted(groups)
            later = np.flatnonzero((first < self.places) & (groups >= 0))
            last = np.zeros(groups.max() + 1, dtype=np.intp)
            last[groups[later]] = later
            last = last[last > 0]
            # What was filled in after assignment, such as a count of visits, has one value for controls.
            if len(last) - np.bincount(self.codes[last], minlength=1).max() < 3:
                continue
            sharing = (
                f"rows that share {name} also share their level. {_CLUSTERS}. If that column was filled in "
                "after assignment, all is well"
            )
            ending = f"among rows that share {name}, the last repeats the first. {_REPEATS}"
            likenesses = self._likenesses()
            tries = [(later, likenesses[0], sharing)]
            tries += [(last, likeness, ending) for likeness in likenesses if len(last) >= 4 * _FEWEST_GROUPS]
            for rows, likeness, finding in tries:
                repeat = likeness[self.codes[first[rows]]]
                hits, chances = repeat == self.codes[rows], self.chances[repeat, rows]
                if hits.sum() - chances.sum() >= _NEARLY_ALWAYS * (1 - chances).sum():
                    yield Misfit(self._too_often(hits, chances, "groups", 3 * len(usable)), "groups", finding)
                    break


def _adjusted(rate: float, check: str, tests: int) -> float:
    """The upper tail at z = √(2 × rate), as one of so many `tests` within a part."""
    return min(1.0, math.erfc(math.sqrt(rate)) / 2 * tests / _SHARE_OF_ALARMS[check])


def _is_ordinary(excess: float, variance: float, check: str, tests: int) -> bool:
    """By the normal approximation, which spares most logs the saddlepoint."""
    return excess <= 1e-9 or _adjusted(excess**2 / 2 / max(variance, 1e-200), check, tests) > 0.1


def _may_be_ids(cells: Any) -> bool:
    """Fractions, such as logged means, are no ids. A text file holds them as text."""
    if cells.dtype.kind == "f":
        return not (np.asarray(cells[:20], dtype=float) % 1 > 0).any()
    if cells.dtype.kind == "O":
        return not any("." in str(cell) and (number(str(cell), ".") or 0) % 1 for cell in cells[:20])
    return bool(cells.dtype.kind != "b")


def _group_numbers(cells: Any) -> np.ndarray | None:
    """In order of first appearance, and -1 where missing."""
    try:
        return pd.factorize(cells)[0]
    except (TypeError, ValueError, NotImplementedError):  # lists and the like
        return None


def _is_sorted(values: np.ndarray, inside: np.ndarray) -> bool:
    changes = np.diff(values)[inside]
    return not ((changes > 0).any() and (changes < 0).any())
