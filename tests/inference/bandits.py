"""Logs of Thompson sampling among three arms, from a simulator that shares no code with artstat."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

import artstat as art

ARMS = np.array(["A", "B", "C"])
LOGGED = 'Logged({"A": "pA", "B": "pB", "C": "pC"})'


@dataclass(frozen=True)
class Bandit:
    means: tuple = (0.45, 0.25, 0.5)
    n: int = 2000
    batch: int = 200
    """1 for a rule that is updated at every row."""
    floor: float = 0.0
    drift: float = 0.0
    """Every mean rises by this much over the log, and is as given half way."""
    delay: int = 0
    spreads: tuple | None = None
    """Each arm's sd, for a normal outcome. Otherwise it is 0 or 1."""
    quota: bool = False

    def design(self, weights=None):
        family = ', family="normal"' * bool(self.spreads)
        rule = f"thompson(y, by=arm, floor={self.floor}{family})"
        kind = "Quota" if self.quota and not weights else "Categorical"
        lines = [f"n = {self.n}", f"y ~ Outcome(delay={self.delay})"]
        lines += [f"wave ~ Batch(size={self.batch})"] * (self.batch > 1)
        return art.parse("\n".join([*lines, f'arm ~ {kind}(["A", "B", "C"], weights={weights or rule})']))

    def trend(self, t):
        return self.drift * ((t + 0.5) / self.n - 0.5)

    def log(self, seed, probabilities=False):
        rng, n = np.random.default_rng([seed, 20]), self.n
        arm, y, chances = np.zeros(n, dtype=int), np.zeros(n), np.zeros((n, 3))
        seen = np.clip(
            np.minimum(np.arange(n) // self.batch * self.batch, np.arange(n) - self.delay), 0, None
        )
        starts = np.arange(0, n, self.batch) if self.quota else np.flatnonzero(np.diff(seen, prepend=-1))
        for start, stop in zip(starts, [*starts[1:], n], strict=True):
            known, size = seen[start], stop - start
            counts, sums = np.bincount(arm[:known], minlength=3), np.bincount(arm[:known], y[:known], 3)
            if probabilities or self.quota:
                chances[start:stop] = (1 - self.floor) * self._best(counts, sums) + self.floor / 3
            arm[start:stop] = (
                _dealt(chances[start], size, rng) if self.quota else self._drawn(counts, sums, size, rng)
            )
            own = arm[start:stop]
            mean = np.array(self.means)[own] + self.trend(np.arange(start, stop))
            y[start:stop] = (
                rng.normal(mean, np.array(self.spreads)[own]) if self.spreads else rng.random(size) < mean
            )
        log = pd.DataFrame({"arm": ARMS[arm], "y": y})
        if probabilities:
            log[["pA", "pB", "pC"]], log["prob"] = chances, chances[np.arange(n), arm]
        return log

    def _drawn(self, counts, sums, size, rng):
        if self.spreads:
            draws = rng.normal(sums / (counts + 1), (counts + 1) ** -0.5, (size, 3))
        else:
            draws = rng.beta(1 + sums, 1 + counts - sums, (size, 3))
        return np.where(rng.random(size) < self.floor, rng.integers(3, size=size), draws.argmax(axis=1))

    def _best(self, counts, sums):
        """Each arm's chance of the largest draw, by the midpoint rule between all three's quantiles."""
        if self.spreads:
            centre, sd = sums / (counts + 1), (counts + 1) ** -0.5
        else:
            centre = (1 + sums) / (2 + counts)
            sd = np.sqrt(centre * (1 - centre) / (3 + counts))
        points = 1025 if self.quota else 129  # a small error can change a quota's whole rows
        grid = np.sort((centre[:, None] + sd[:, None] * np.linspace(-8, 8, points)).ravel())
        if self.spreads:
            below = special.ndtr((grid - centre[:, None]) / sd[:, None])
        else:
            below = special.betainc(1 + sums[:, None], 1 + (counts - sums)[:, None], grid.clip(0, 1))
        middle = (below[:, 1:] + below[:, :-1]) / 2
        best = np.array([np.diff(below[k]) @ np.delete(middle, k, axis=0).prod(axis=0) for k in range(3)])
        return best.clip(min=1e-12) / best.clip(min=1e-12).sum()


def _dealt(shares, size, rng):
    counts = np.floor(shares * size + 1e-9).astype(int)
    parts = (shares * size - counts).clip(min=0)
    counts += rng.multinomial(size - counts.sum(), parts / parts.sum()) if counts.sum() < size else 0
    return rng.permutation(np.repeat(np.arange(3), counts))
