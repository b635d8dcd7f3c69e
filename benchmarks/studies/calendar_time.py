"""Looks in calendar time, for docs/method/stopping.md.

    python -m benchmarks.studies.calendar_time [--runs N] [study ...]

The trials come from tests/inference/sequential/trials.py, which shares no code with artstat.
"""

import numpy as np

import artstat as art
from benchmarks.studies.effects import over_runs, run_studies
from benchmarks.studies.follow_ups import rate
from tests.inference.sequential.trials import (
    ADAPTIVE,
    adaptive_trial,
    as_it_stood,
    logrank_scores,
    time_of_event,
)

DESIGN = art.parse(ADAPTIVE)
FORMULA = "Surv(time, died) ~ arm"
BY_EVENTS = {"looks": [40, 80, 120], "clock": "events"}
BY_TIME = {"looks": [20, 35, 50], "clock": "time", "futility": [0.8, 0.5]}
SLOW_ENTRY = {"n": 200, "rate": 5, "drift": 1.5}
"""Most deaths come while patients still enter, so that the design has something to adapt to."""


def usual_logrank_rejects(log):
    """At one look, with the permutation variance, as if the arms had been shuffled."""
    scores = logrank_scores(log)
    is_b = (log.arm == "B").to_numpy()
    variance = scores.var(ddof=1) * is_b.sum() * (1 - is_b.mean())
    return abs(scores[is_b].sum()) > 1.96 * np.sqrt(variance)


def one_trial(seed, hazard_ratio, plan):
    log = adaptive_trial(seed, hazard_ratio=hazard_ratio, **SLOW_ENTRY)
    result = art.sequential_test(FORMULA, log, DESIGN, n_resamples=399, rng=seed, n_jobs=1, **plan)
    return {
        "rejects": result.rejected,
        "gives up": result.futile,
        "rejects with A ahead": result.rejected and result.ahead == "A",
        "usual log-rank": usual_logrank_rejects(as_it_stood(log, time_of_event(log, BY_EVENTS["looks"][-1]))),
        "events": result.tidy().events.iloc[-1],
    }


def print_rates(label, found):
    rates = ", ".join(f"{name} {rate(found[name])}" for name in found.columns[:-1])
    print(f"{label}: {rates}, mean events {found.events.mean():.1f}", flush=True)


def level(runs):
    print_rates("No effect, by events", over_runs(one_trial, runs, 1.0, BY_EVENTS))
    print_rates("No effect, by time with futility", over_runs(one_trial, runs, 1.0, BY_TIME))


def power(runs):
    print_rates("A hazard ratio of 0.5, by events", over_runs(one_trial, runs // 3, 0.5, BY_EVENTS))


if __name__ == "__main__":
    run_studies(__doc__, [level, power], runs=3000)
