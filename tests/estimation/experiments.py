"""Experiments with known effects, from a simulator that shares no code with artstat.

A row's mean is a base rate times a multiplier. Every world has the same average effect at all times, so the
truth is the same under any weights over time.
"""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd

ARM_NAMES = np.array(list("ABCDEFGHIJ"))
ARMS = ARM_NAMES[:3]
LIFTS = np.array([0.0, 0.25, 0.4])
"""Each arm's average effect, as a share of the base rate."""
OUTCOMES = {
    "normal": (1.0, 1.0),
    "binary": (0.3, 0.46),
    "rare": (0.02, 0.14),
    "counts": (1.5, 1.94),
    "revenue": (3.0, 41.0),
    "late": (0.3, 0.46),
}
"""Each one's base rate, and its sd there."""


@dataclass(frozen=True)
class World:
    outcome: str = "normal"
    drifts: bool = False
    varies: bool = False
    """Whether B is much better than A for one kind of row, and worse for the other."""

    @property
    def means(self):
        """Of the arms, halfway through."""
        return OUTCOMES[self.outcome][0] * (1 + LIFTS)

    def potential_outcomes(self, rng, kind, site=None):
        """(rows, arms)"""
        n = len(kind)
        sign = 2.0 * kind[:, None] - 1
        multiplier = 1 + LIFTS + 0.15 * sign
        if self.drifts:
            multiplier += np.linspace(-0.3, 0.3, n)[:, None]
        if self.varies:
            multiplier += 0.45 * sign * (ARMS == "B")
        if site is not None:  # each site has a level and effects of its own
            multiplier += rng.uniform(-0.2, 0.2, (site.max() + 1, 1))[site]
            multiplier += rng.uniform(-0.15, 0.15, (site.max() + 1, 3))[site]
        mean = OUTCOMES[self.outcome][0] * multiplier
        if self.outcome == "normal":
            return rng.normal(mean, [1, 1.5, 1])
        if self.outcome == "counts":
            return 1.0 * rng.poisson(mean * rng.gamma(1.5, 1 / 1.5, (n, 1)))
        if self.outcome == "revenue":  # about one row in twenty buys
            return (rng.random((n, 1)) < mean / 60) * 60 * rng.lognormal(-(1.5**2) / 2, 1.5, (n, 3))
        return 1.0 * (rng.random((n, 1)) < mean)

    def signal(self, y):
        """What a bandit learns from. It is known at once."""
        base, sd = OUTCOMES[self.outcome]
        return (y - base) / sd

    def log(self, outcomes, arm, **columns):
        n = len(arm)
        y = outcomes[np.arange(n), arm]
        log = pd.DataFrame({"arm": ARMS[arm], "y": y, "signal": self.signal(y), **columns})
        if self.outcome == "late":  # a sale is logged at once, and a 0 when its window closes
            log["y_visible_from"] = np.arange(n) + np.where(y == 1, 1.0, n // 5)
            log.loc[log["y_visible_from"] > n, ["y", "y_visible_from"]] = np.nan
        return log


@dataclass(frozen=True)
class Experiment:
    log: pd.DataFrame
    design: str
    cluster: str | None = None


def _kinds(rng, n):
    return rng.integers(2, size=n)


def _coin(world, rng, n, weights):
    arm = 1 * (rng.random(n) < weights[1] / sum(weights))
    log = world.log(world.potential_outcomes(rng, _kinds(rng, n)), arm)
    return Experiment(log, f'arm ~ Categorical(["A", "B"], {weights})')


def even_shares(world, rng):
    return _coin(world, rng, 400, [1, 1])


def uneven_shares(world, rng):
    return _coin(world, rng, 4000, [19, 1])


def strata(world, rng):
    kind = rng.permutation(2000) % 2
    arm = np.zeros(2000, dtype=int)
    arm[kind == 0] = rng.permutation(1000) < 500
    arm[kind == 1] = rng.permutation(1000) < 100
    design = 'kind ~ Covariate()\narm ~ Quota(["A", "B"], where(kind == 0, [1, 1], [9, 1]), within=kind)'
    return Experiment(world.log(world.potential_outcomes(rng, kind), arm, kind=kind), design)


def _sites(rng, count, spread):
    sizes = np.ceil(30 * rng.lognormal(0, spread, count)).astype(int)
    return rng.permutation(np.repeat(np.arange(count), sizes))


def whole_clusters(world, rng):
    site = _sites(rng, 30, 1.0)
    arm = 1 * (rng.permutation(30) < 12)[site]
    log = world.log(world.potential_outcomes(rng, _kinds(rng, len(site)), site), arm, site=site)
    return Experiment(log, 'site ~ Covariate()\narm ~ Quota(["A", "B"], [3, 2], cluster=site)')


def rows_in_clusters(world, rng):
    site = _sites(rng, 30, 1.5)
    outcomes = world.potential_outcomes(rng, _kinds(rng, len(site)), site)
    log = world.log(outcomes, rng.integers(2, size=len(site)), site=site)
    return Experiment(log, 'arm ~ Categorical(["A", "B"])', cluster="site")


def minimization(world, rng):
    n = 400
    kind = _kinds(rng, n)
    region = rng.integers(4, size=n)
    leads = [0] * 6  # of B over A, for each kind and then each region
    arm = []
    for first, second, uniform in zip(
        kind.tolist(), (region + 2).tolist(), rng.random(n).tolist(), strict=True
    ):
        lead = leads[first] + leads[second]
        arm.append(int(uniform < (0.5 if lead == 0 else 0.1 if lead > 0 else 0.9)))
        leads[first] += 2 * arm[-1] - 1
        leads[second] += 2 * arm[-1] - 1
    log = world.log(world.potential_outcomes(rng, kind), np.array(arm), kind=kind, region=region)
    rule = "minimization(arm, [kind, region])"
    return Experiment(log, f'kind ~ Covariate()\nregion ~ Covariate()\narm ~ Categorical(["A", "B"], {rule})')


def logged_ramp(world, rng):
    day = np.repeat(np.arange(10), 400)
    p = np.array([0.01] * 2 + [0.1] * 2 + [0.5] * 6)[day]
    log = world.log(
        world.potential_outcomes(rng, _kinds(rng, 4000)), 1 * (rng.random(4000) < p), day=day, p=p
    )
    return Experiment(log, 'n = 4000\nday ~ Batch()\narm ~ Categorical(["A", "B"], Logged({"B": "p"}))')


def thompson(world, rng, floor, by_kind=False, n_arms=3, batch=200):
    """In ten batches."""
    n = 10 * batch
    kind = _kinds(rng, n)
    group = kind * by_kind
    outcomes = world.potential_outcomes(rng, kind)
    sums = np.zeros((2, n_arms))
    counts = np.zeros((2, n_arms))
    arm = np.zeros(n, dtype=int)
    for rows in np.arange(n).reshape(10, batch):
        draws = rng.normal((sums / (counts + 1))[group[rows]], ((counts + 1) ** -0.5)[group[rows]])
        explores = rng.random(batch) < floor
        arm[rows] = np.where(explores, rng.integers(n_arms, size=batch), draws.argmax(axis=1))
        np.add.at(sums, (group[rows], arm[rows]), world.signal(outcomes[rows, arm[rows]]))
        np.add.at(counts, (group[rows], arm[rows]), 1)
    within = ", within=kind" if by_kind else ""
    rule = f'thompson(signal, by=arm, family="normal", floor={floor}{within})'
    head = f"n = {n}\nsignal ~ Outcome()\nkind ~ Covariate()\nwave ~ Batch(size={batch})"
    levels = json.dumps(ARM_NAMES[:n_arms].tolist())
    return Experiment(world.log(outcomes, arm, kind=kind), f"{head}\narm ~ Categorical({levels}, {rule})")


def thompson_without_floor(world, rng):
    return thompson(world, rng, 0)


def contextual_thompson(world, rng):
    return thompson(world, rng, 0.1, by_kind=True)


def _greedy(world, rng, n, batch, n_arms, by_kind):
    """ε-greedy with ε = 0.3, as a log with each row's own probability."""
    kind = _kinds(rng, n)
    group = kind * by_kind
    outcomes = world.potential_outcomes(rng, kind)
    signals = world.signal(outcomes).tolist()
    sums = [[0.0] * n_arms, [0.0] * n_arms]
    counts = [[1] * n_arms, [1] * n_arms]
    explored = np.where(rng.random(n) < 0.3, rng.integers(n_arms, size=n), -1).tolist()
    arm = []
    probability = []
    for row, own in enumerate(group.tolist()):
        if row % batch == 0:
            leaders = [max(range(n_arms), key=lambda a, g=g: sums[g][a] / counts[g][a]) for g in (0, 1)]
        arm.append(leaders[own] if explored[row] < 0 else explored[row])
        probability.append(0.3 / n_arms + 0.7 * (arm[-1] == leaders[own]))
        sums[own][arm[-1]] += signals[row][arm[-1]]
        counts[own][arm[-1]] += 1
    levels = ARMS[:n_arms].tolist()
    log = world.log(outcomes, np.array(arm), prob=probability)
    return Experiment(log, f'n = {n}\narm ~ Categorical({levels}, Logged("prob"))')


def logged_row_by_row(world, rng):
    return _greedy(world, rng, 600, 1, 2, by_kind=False)


def own_probability_only(world, rng):
    return _greedy(world, rng, 2000, 50, 3, by_kind=True)


DESIGNS = [
    even_shares,
    uneven_shares,
    strata,
    whole_clusters,
    rows_in_clusters,
    minimization,
    logged_ramp,
    thompson_without_floor,
    contextual_thompson,
    logged_row_by_row,
    own_probability_only,
]
