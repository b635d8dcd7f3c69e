"""Survival trials in calendar time, by code that shares nothing with artstat."""

import itertools

import numpy as np
import pandas as pd

FOLLOW_UP = """
entered ~ Time(rate=12.5)
time ~ Outcome(after="time")
died ~ Outcome(after="time")
"""
ADAPTIVE = f"""{FOLLOW_UP}
life = (10 + past.sum(time, by=arm)) / (1 + past.sum(died, by=arm))
arm ~ Categorical(["A", "B"], weights=life ** 2)
"""
"""Each arm's weight is the square of its mean survival so far."""


def chance_of_b(entered, time, died, is_b, now):
    """Under `ADAPTIVE`, from the earlier rows."""
    exposure = np.minimum(time, now - entered)
    deaths = died * (entered + time <= now)
    weights = [((10 + exposure[rows].sum()) / (1 + deaths[rows].sum())) ** 2 for rows in (~is_b, is_b)]
    return weights[1] / sum(weights)


def adaptive_trial(seed, n=150, hazard_ratio=1.0, drift=0.0, rate=12.5):
    """The median is about 8 at first. The log hazard falls by `drift` from the first entry to the last."""
    rng = np.random.default_rng([seed, 34])
    entered = rng.exponential(1 / rate, n).cumsum()
    time = np.zeros(n)
    died = np.zeros(n)
    is_b = np.zeros(n, dtype=bool)
    for row in range(n):
        is_b[row] = rng.random() < chance_of_b(
            entered[:row], time[:row], died[:row], is_b[:row], entered[row]
        )
        hazard = np.exp(-drift * row / n) * hazard_ratio ** is_b[row] / 12
        death, dropout = rng.exponential([1 / hazard, 200])
        time[row] = min(death, dropout)
        died[row] = death <= dropout
    return pd.DataFrame({"entered": entered, "arm": np.where(is_b, "B", "A"), "time": time, "died": died})


def law_of_assignments(log):
    """The chance of each sequence of arms under `ADAPTIVE`, with the outcomes held fixed."""
    entered, time, died = (log[name].to_numpy() for name in ("entered", "time", "died"))
    law = {}
    for path in itertools.product([0, 1], repeat=len(log)):
        is_b = np.array(path, dtype=bool)
        law[path] = 1.0
        for row in range(len(log)):
            chance = chance_of_b(entered[:row], time[:row], died[:row], is_b[:row], entered[row])
            law[path] *= chance if path[row] else 1 - chance
    return law


def as_it_stood(log, cut, leaves_empty=False):
    """The log that a data manager would send at this time. Those still followed are censored, or empty."""
    part = log[log.entered <= cut].copy()
    is_followed = part.entered + part.time > cut
    part.loc[is_followed, "time"] = np.nan if leaves_empty else cut - part.entered
    part.loc[is_followed, "died"] = np.nan if leaves_empty else 0
    return part


def time_of_event(log, number):
    return np.sort((log.entered + log.time)[log.died == 1])[number - 1]


def logrank_scores(log):
    """Each row's expected events, less its own."""
    deaths = log.time[log.died == 1].to_numpy()
    at_risk = (log.time.to_numpy()[:, None] >= deaths).sum(axis=0)
    return ((log.time.to_numpy()[:, None] >= deaths) / at_risk).sum(axis=1) - log.died.to_numpy()
