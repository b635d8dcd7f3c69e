"""Conjoint surveys for tests and benchmarks, simulated without artstat, with their true values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

UNIFORM = "X ~ Paired([0, 1, 2, 3])\nZ ~ Paired([0, 1, 2, 3])"
RESTRICTED = "Z ~ Paired([0, 1, 2, 3])\nX ~ Paired([0, 1, 2, 3], each=[1, 1, 1, Z >= 2])"
ADAPTIVE = """
y ~ Outcome()
X ~ Paired([0, 1, 2, 3], weights=adaptive_conjoint(y, by=X, explore={explore}))
Z ~ Paired([0, 1, 2, 3], weights=adaptive_conjoint(y, by=Z, explore={explore}))
"""


def frame(x, z, y, each):
    """`x` and `z` are (side, task). So is `y`, for ratings."""
    n = x.shape[1]
    columns = {"respondent": np.arange(n) // each, "task": np.arange(n) % each + 1}
    columns |= {"X_left": x[0], "X_right": x[1], "Z_left": z[0], "Z_right": z[1]}
    return pd.DataFrame(columns | ({"y": y} if y.ndim == 1 else {"y_left": y[0], "y_right": y[1]}))


@dataclass(frozen=True)
class Survey:
    """Respondents differ in their taste for the first level of X."""

    respondents: int = 200
    each: int = 5
    restricted: bool = False
    rated: bool = False
    left_bias: float = 0.0
    left_taste: float = 0.0
    """How much more the first level of X counts on the left."""
    echo: float = 0.0
    """How much more it counts, if the previous task showed it."""
    fading: float = 0.0
    """The share of all effects that is gone by the last task."""

    def tasks(self, seed):
        rng, n = np.random.default_rng([seed, 18]), self.respondents * self.each
        z, number = rng.integers(4, size=(2, n)), np.arange(n) % self.each
        x = rng.integers(np.where(self.restricted & (z < 2), 3, 4))
        taste = rng.normal(1.0, 1.0, self.respondents).repeat(self.each)
        was_shown = np.roll((x == 0).any(axis=0), 1) & (number > 0)
        worth = (taste + self.echo * was_shown + np.array([[self.left_taste], [0]])) * (x == 0) + 0.3 * z
        worth = worth * (1 - self.fading * number / (self.each - 1)) + np.array([[self.left_bias], [0]])
        if self.rated:
            mood = rng.normal(size=self.respondents).repeat(self.each)
            return frame(x, z, (worth + mood + rng.normal(size=(2, n))).round(), self.each)
        return frame(x, z, 1 * (rng.random(n) < expit(worth[0] - worth[1])), self.each)


@dataclass(frozen=True)
class Adaptive:
    """Ham and Qiu's Algorithm 2, with their response: the first level of X gains `main`, as does that of Z,
    and the first of X with the second of Z gains `interaction`."""

    n: int = 1000
    explore: float = 0.5
    main: float = 0.6
    interaction: float = 0.0

    @property
    def design(self):
        return ADAPTIVE.format(explore=self.explore)

    def chance(self, x_left, x_right, z_left, z_right):
        def worth(x, z):
            return self.main * (1.0 * (x == 0) + (z == 0)) + self.interaction * ((x == 0) & (z == 1))

        return expit(worth(x_left, z_left) - worth(x_right, z_right))

    def tasks(self, seed):
        rng, (wins, counts) = np.random.default_rng([seed, 19]), np.zeros((2, 2, 16))
        pairs, y = np.empty((2, self.n), dtype=int), np.empty(self.n, dtype=int)
        noise, uniform = np.abs(rng.normal(0, 0.01, (self.n, 2, 16))), rng.random((self.n, 3))
        for t in range(self.n):
            weights = np.abs(wins - counts / 2) / np.maximum(counts, 1) + noise[t]
            bounds = (np.ones((2, 16)) if t < self.explore * self.n else weights).cumsum(axis=1)
            a, b = pairs[:, t] = (bounds < uniform[t, :2, None] * bounds[:, -1:]).sum(axis=1)
            y[t] = uniform[t, 2] < self.chance(*divmod(a, 4), *divmod(b, 4))
            wins[[0, 1], [a, b]] += y[t]
            counts[[0, 1], [a, b]] += 1
        return frame(*(np.stack(divmod(one, 4)) for one in pairs), y, 1)

    def means(self, tasks):
        """Of the levels of X, against even opponents, with Z as the survey showed it."""
        z, (own, other) = tasks[["Z_left", "Z_right"]].to_numpy().T, np.indices((4, 4, 1))[:2]
        return (self.chance(own, other, *z) + self.chance(own, other, *z[::-1])).mean(axis=(1, 2)) / 2
