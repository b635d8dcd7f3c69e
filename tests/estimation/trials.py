"""Survival trials with known effects, from a simulator that shares no code with artstat.

Patients enter at random over 24 months, and the log is cut at a date. Times are Weibull, and some patients
drop out, more in arm B. Every world has the same effect at all times, so the truth is the same under any
weights over time: either a constant hazard ratio, or a constant gain in mean survival up to the horizon.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

ARMS = np.array(["A", "B", "C"])
ACCRUAL = 24.0
HORIZON = 12.0
SHAPE = 1.3
DROPOUT = np.array([0.005, 0.015, 0.005])
"""Each arm's hazard of being lost."""
HAZARD_RATIOS = np.array([1.0, 0.8, 0.6])
GAINS = np.array([0.0, 0.5, 1.0])

_LOG_RATES = np.linspace(2, -12, 2001)
_TIMES = (np.arange(600) + 0.5) * HORIZON / 600
_MEANS = np.exp(-np.exp(_LOG_RATES)[:, None] * _TIMES**SHAPE).mean(axis=1) * HORIZON
"""Survival up to the horizon, for each of those rates."""


@dataclass(frozen=True)
class World:
    effect: str = "none"
    """"none", "hazard" or "gain"."""
    drift: float = 3.0
    """The first patient's hazard over the last one's."""
    median: float = 10.0
    """In arm A, halfway through."""
    frailty: float = 1.0
    """A frail patient's hazard over another's."""

    @property
    def hazard_ratios(self):
        return HAZARD_RATIOS if self.effect == "hazard" else np.ones(3)

    @property
    def gains(self):
        return GAINS * (self.effect == "gain")

    def times(self, entered, frail, rng):
        """(arms, patients): each one's time to the event, and to being lost, under every arm."""
        rates = np.log(2) / self.median**SHAPE * self.drift ** (0.5 - entered / ACCRUAL)
        rates = rates * self.frailty ** (frail - 0.5)
        means = np.interp(-np.log(rates), -_LOG_RATES, _MEANS) + self.gains[:, None]
        assert means.max() < HORIZON
        rates = np.exp(np.interp(means, _MEANS, _LOG_RATES)) * self.hazard_ratios[:, None]
        events = (rng.exponential(size=len(entered)) / rates) ** (1 / SHAPE)
        return events, rng.exponential(size=len(entered)) / DROPOUT[:, None]


@dataclass(frozen=True)
class Rule:
    name: str
    """"even", "late" (C opens at month 10), "ramp" (toward C), "bandit", or the declared "posterior"."""
    batch: int = 1
    floor: float = 0.0
    """The share of the patients that is spread evenly."""
    by_frailty: bool = False
    """Whether frail patients are pushed toward C, and the others away from it."""
    own_only: bool = False
    wards: int = 0
    """If any, whole wards are assigned, and each has a hazard of its own."""
    n: int = 600

    @property
    def design(self):
        lines = [f"n = {self.n}", "entered ~ Time()", "frail ~ Covariate()"]
        lines += ['time ~ Outcome(after="time")', 'died ~ Outcome(after="time")']
        if self.batch > 1:
            lines.append(f"wave ~ Batch(size={self.batch})")
        weights = 'Logged("p")' if self.own_only else 'Logged({"A": "pA", "B": "pB", "C": "pC"})'
        if self.name == "even":
            weights = 'cluster="ward"' if self.wards else "[1, 1, 1]"
            lines += ["ward ~ Covariate()"] * bool(self.wards)
        elif self.name == "late":
            weights = "[1, 1, 2 * (entered >= 10)]"
        elif self.name == "posterior":
            weights = "((20 + past.sum(time, by=arm)) / (2 + past.sum(died, by=arm))) ** 3"
        return "\n".join([*lines, f'arm ~ Categorical(["A", "B", "C"], {weights})'])

    def shares(self, now, exposure, deaths):
        """From each arm's total follow-up and deaths so far."""
        if self.name == "even":
            return np.full(3, 1 / 3)
        if self.name == "late":
            return np.array([0.25, 0.25, 0.5] if now >= 10 else [0.5, 0.5, 0.0])
        if self.name == "ramp":
            share = 0.05 + 0.9 * now / ACCRUAL
            return np.array([(1 - share) / 2, (1 - share) / 2, share])
        mean_life = (20 + exposure) / (2 + deaths)
        if self.name == "posterior":
            return mean_life**3 / np.sum(mean_life**3)
        # Nearly Thompson sampling: the product of an arm's chances of beating each other one.
        variances = 1 / (2 + deaths)
        leads = np.log(mean_life[:, None] / mean_life) / np.sqrt(variances[:, None] + variances)
        best = ndtr(leads).prod(axis=1)
        return self.floor / 3 + (1 - self.floor) * best / best.sum()


def trial(rule, world, rng):
    """The log, with everyone followed until the event or until they were lost."""
    n = rule.n
    entered = np.sort(rng.uniform(0, ACCRUAL, n))
    frail = rng.integers(2, size=n)
    events, losses = world.times(entered, frail, rng)
    ward = rng.integers(max(rule.wards, 1), size=n)
    draws = rng.random(n)
    if rule.wards:
        events = events * np.exp(rng.normal(0, 0.3, rule.wards))[ward]
        draws = rng.random(rule.wards)[ward]

    arm = np.zeros(n, dtype=int)
    time = np.zeros(n)
    died = np.zeros(n)
    chances = np.zeros((n, 3))
    for start in range(0, n, rule.batch):
        rows = np.arange(start, min(start + rule.batch, n))
        exposure = np.zeros(3)
        deaths = np.zeros(3)
        if rule.name in ("bandit", "posterior"):
            waited = entered[start] - entered[:start]
            exposure = np.bincount(arm[:start], np.minimum(time[:start], waited), 3)
            deaths = np.bincount(arm[:start], died[:start] * (time[:start] <= waited), 3)
        chances[rows] = rule.shares(entered[start], exposure, deaths)
        if rule.by_frailty:
            chances[rows, 2] *= np.where(frail[rows], 2.5, 0.4)
            chances[rows] /= chances[rows].sum(axis=1, keepdims=True)
        own = (draws[rows, None] > chances[rows, :2].cumsum(axis=1)).sum(axis=1)
        arm[rows] = own
        time[rows] = np.minimum(events[own, rows], losses[own, rows])
        died[rows] = events[own, rows] <= losses[own, rows]

    log = pd.DataFrame({"entered": entered, "frail": frail, "ward": ward, "arm": ARMS[arm]})
    log = log.assign(time=time, died=died.astype(int), p=chances[np.arange(n), arm])
    return log.assign(pA=chances[:, 0], pB=chances[:, 1], pC=chances[:, 2])


def cut_at(log, date):
    """As it stood then."""
    log = log[log.entered < date]
    waited = date - log.entered
    return log.assign(died=log.died * (log.time <= waited), time=np.minimum(log.time, waited))
