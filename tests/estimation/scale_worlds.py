"""Worlds for the designs of experiments.py, with many outcomes whose effects are known on each scale.

They share no code with artstat. A row's rate is a base times a multiplier, which depends on its arm, its
`kind`, and whether a survey undersamples it. Each outcome drifts in a way that leaves its own scale's truth
the same under any weights over time:

    ratio, lift    every rate grows by one factor, which cancels
    difference     every rate climbs by one amount, which cancels
    odds ratio     no drift cancels, since odds don't average; so there is none, or else no average effect

Denominators grow by one factor. That changes the weights over time, and alike in every arm.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from tests.estimation.experiments import ARM_NAMES, LIFTS

KIND = np.array([0, 1, 0, 1])
IS_UNDERSAMPLED = np.array([0, 0, 1, 1])
"""With `KIND`, the four cells of the population."""
UNDERSAMPLED_SHARE = 0.2
CELL_SHARES = np.where(IS_UNDERSAMPLED, UNDERSAMPLED_SHARE, 1 - UNDERSAMPLED_SHARE) / 2
CELL_WEIGHTS = np.where(IS_UNDERSAMPLED, 6.0, 1.0)
CELL_RESPONSES = np.where(IS_UNDERSAMPLED, 3.0, 0.5)
"""Multiples of an arm's lift. They average 1, and 2 with the survey's weights."""
RULE = ARM_NAMES[KIND]
"""A policy's level in each cell: B for the kind that it suits, and otherwise A."""


class Family(NamedTuple):
    base: float
    """The mean at a multiplier of 1, for each unit of the denominator if there is one."""
    sd: float
    """Roughly. It puts the outcomes on one scale for a bandit."""
    per: str | None = None


FAMILIES = {
    "binary": Family(0.15, 0.36),  # the highest rate is then 0.78
    "tenth": Family(0.1, 0.3),
    "rare": Family(0.02, 0.14),
    "counts": Family(1.5, 1.94),
    "revenue": Family(3.0, 41.0),
    "symmetric": Family(10.0, 4.1),
    "clicks": Family(0.4, 3.0, per="sessions"),
    "successes": Family(0.15, 1.0, per="sessions"),
    "spend": Family(30.0, 19.0, per="orders"),
    "events": Family(0.02, 0.14, per="exposure"),
}
MEAN_PURCHASE = 60
"""So about one row in twenty has any revenue."""


class Metric(NamedTuple):
    """A column of the log, and the scale on which its effects are known."""

    family: str
    scale: str
    is_null: bool = False
    """Whether the arms have no effect on average."""

    @property
    def name(self):
        return f"{self.family}_{self.scale}" + ("_null" if self.is_null else "")

    @property
    def per(self):
        return FAMILIES[self.family].per


def on_scale(scale, value, reference):
    if scale == "difference":
        return value - reference
    if scale == "odds_ratio":
        return value / (1 - value) / (reference / (1 - reference))
    return value / reference - (scale == "lift")


def shares_of(rule, n_arms):
    """(cells, arms), for a level, a dict of shares, or the column "rule"."""
    names = ARM_NAMES[:n_arms]
    if isinstance(rule, dict):
        return np.tile([rule.get(name, 0.0) for name in names], (len(KIND), 1))
    levels = RULE if rule == "rule" else np.full(len(KIND), rule)
    return 1.0 * (levels[:, None] == names)


@dataclass(frozen=True)
class ScaleWorld:
    """A bandit learns from the mean of all the standardized outcomes, which share some of their noise."""

    metrics: tuple[Metric, ...]
    lifts: tuple[float, ...] = tuple(LIFTS)
    varies: bool = True
    """Whether effects differ among the cells."""

    def multipliers(self, metric):
        """(cells, arms)"""
        lifts = np.array(self.lifts) * (not metric.is_null)
        if not self.varies:
            return np.tile(1 + lifts, (len(KIND), 1))
        is_b = np.arange(len(lifts)) == 1
        return 1 + np.outer(CELL_RESPONSES, lifts) + np.outer(2 * KIND - 1, 0.15 + 0.45 * is_b)

    @property
    def traffic(self):
        """(cells, arms): the multipliers of the denominators, which the arms change too."""
        return 1 + 0.8 * np.array(self.lifts) + 0.2 * (2 * KIND[:, None] - 1)

    def truth(self, metric, rule, reference, is_weighted=False):
        """The effect of one rule against another."""
        values = []
        for each in (rule, reference):
            mass = CELL_SHARES[:, None] * shares_of(each, len(self.lifts))
            if is_weighted:
                mass = mass * CELL_WEIGHTS[:, None]
            if metric.per:
                mass = mass * self.traffic
            values.append(FAMILIES[metric.family].base * np.average(self.multipliers(metric), weights=mass))
        return on_scale(metric.scale, *values)

    def potential_outcomes(self, rng, kind, site=None):
        """(rows, arms), with a field for each column of the log."""
        n = len(kind)
        n_arms = len(self.lifts)
        cell = kind + 2 * (rng.random(n) < UNDERSAMPLED_SHARE)
        growth = np.linspace(0.4, 1.6, n)[:, None]  # fourfold
        climb = np.linspace(-0.3, 0.3, n)[:, None]
        site_factor = 1.0
        if site is not None:  # each site has a level and effects of its own
            site_factor = rng.uniform(0.8, 1.2, (site.max() + 1, 1))[site]
            site_factor = site_factor * rng.uniform(0.85, 1.15, (site.max() + 1, n_arms))[site]

        noise = _Noise(rng, growth * self.traffic[cell])
        columns = {
            "kind": kind[:, None],
            "weight": CELL_WEIGHTS[cell, None] * _lognormal(rng, 0.5, n),
            "signal": 0.0,
            **noise.denominators,
        }
        for metric in self.metrics:
            multiplier = self.multipliers(metric)[cell] * site_factor
            if metric.scale == "difference":
                multiplier += climb
            elif metric.scale != "odds_ratio" or metric.is_null:
                multiplier *= growth
            family = FAMILIES[metric.family]
            values = noise.outcomes(metric.family, family.base * multiplier)
            columns[metric.name] = values
            expected = family.base * noise.denominators.get(family.per, 1)
            columns["signal"] += (values - expected) / family.sd / len(self.metrics)

        outcomes = np.empty((n, n_arms), dtype=[(name, float) for name in columns])
        for name, values in columns.items():
            outcomes[name] = values
        return outcomes

    def signal(self, outcomes):
        return outcomes["signal"]

    def log(self, outcomes, arm, **columns):
        observed = outcomes[np.arange(len(arm)), arm]
        fields = {name: observed[name] for name in observed.dtype.names}
        kind = observed["kind"].astype(int)
        return pd.DataFrame({"arm": ARM_NAMES[arm], **fields, "kind": kind, "rule": RULE[kind], **columns})


def _lognormal(rng, sd, n):
    """(rows, 1), with a mean of 1."""
    return rng.lognormal(-(sd**2) / 2, sd, (n, 1))


class _Noise:
    """What a row's outcomes share."""

    def __init__(self, rng, traffic):
        n = len(traffic)
        self.rng = rng
        self.uniform = rng.random((n, 1))
        self.activity = -np.log1p(-self.uniform)  # exponential, with a mean of 1 and a mean square of 2
        self.denominators = {
            "sessions": rng.poisson(3 * self.activity * traffic),
            "orders": rng.poisson(0.1 * self.activity * traffic),
            "exposure": rng.gamma(2, 0.5, (n, 1)) * traffic,
        }

    def outcomes(self, family, rate):
        """(rows, arms)"""
        rng = self.rng
        n = len(rate)
        if family == "counts":
            return rng.poisson(rate * self.activity)
        if family == "revenue":
            return (self.uniform > 1 - rate / MEAN_PURCHASE) * MEAN_PURCHASE * _lognormal(rng, 1.5, n)
        if family == "symmetric":  # triangular, from 0 to twice the mean
            return rate * (self.uniform + rng.random((n, 1)))
        if family == "clicks":  # active users click more in a session, by a factor that averages 1 over those
            return rng.poisson(self.denominators["sessions"] * rate * (0.5 + 0.25 * self.activity))
        if family == "successes":  # a user's trials share a chance
            return rng.binomial(self.denominators["sessions"], rate * rng.uniform(0.2, 1.8, (n, 1)))
        if family == "spend":
            return self.denominators["orders"] * rate * _lognormal(rng, 1.0, n)
        if family == "events":
            return rng.poisson(self.denominators["exposure"] * rate)
        return 1.0 * (self.uniform > 1 - rate)
