"""Jobs that are timed in a process of their own. They use only what the last release has too.

`python jobs.py NAME [ARGUMENT ...]` prints the seconds of two calls, and the peak memory.
"""

import functools
import inspect
import json
import os
import re
import resource
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import artstat as art

ONO_BURDEN = Path(os.environ.get("ARTSTAT_DATA", "../shared/data")).absolute() / "ono_burden.csv.gz"
ANY_LOG = {"accept": "fit"} if "accept" in inspect.signature(art.randomization_test).parameters else {}
"""For a log that its design didn't make. The check of fit still runs, and is timed."""


def bandit_design(policy: str, arms: int, batch: int = 1) -> Any:
    batches = f"wave ~ Batch(size={batch})\n" * (batch > 1)
    return art.parse(
        f"{batches}y ~ Outcome()\narm ~ Categorical({[*range(arms)]}, weights={policy}(y, by=arm))"
    )


def bandit_log(arms: int, n: int) -> pd.DataFrame:
    """These bandits can give any sequence of arms, so the same log serves every design."""
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {"arm": rng.integers(arms, size=n, dtype=np.int8), "y": (rng.random(n) < 0.3).astype(np.int8)}
    )


def bandit(policy: str, arms: int, n: int, batch: int = 1, copies: int = 999) -> functools.partial:
    given = "y ~ arm", bandit_log(arms, n), bandit_design(policy, arms, batch)
    return functools.partial(
        art.randomization_test, *given, n_resamples=copies, statistic="f", rng=1, **ANY_LOG
    )


def log_with_covariates(arms: int, n: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    return bandit_log(arms, n).assign(x=rng.normal(size=n), u=rng.random(n))


def weighted_by(weights: str, arms: int, n: int, copies: int) -> functools.partial:
    """A test of a design with these weights, which may read y and the covariates x and u."""
    design = art.parse(
        f"y ~ Outcome()\nx ~ Covariate()\nu ~ Covariate()\narm ~ Categorical({[*range(arms)]}, {weights})"
    )
    given = "y ~ arm", log_with_covariates(arms, n), design
    return functools.partial(
        art.randomization_test, *given, n_resamples=copies, statistic="f", rng=1, **ANY_LOG
    )


def own_log(weights: str, arms: int, n: int, copies: int) -> functools.partial:
    """A test of a log that the design made, as one that drops arms needs."""
    design = art.parse(f"y ~ Outcome()\narm ~ Categorical({[*range(arms)]}, {weights})")
    log = art.simulate(design, art.responses.bernoulli([0.3] * arms), n, rng=0)
    return functools.partial(
        art.randomization_test, "y ~ arm", log, design, n_resamples=copies, statistic="f", rng=1
    )


def covariate() -> functools.partial:
    log = bandit_log(3, 300_000).assign(x=np.random.default_rng(1).normal(size=300_000))
    design = bandit_design("thompson", 3, 6000)
    return functools.partial(
        art.randomization_test, "y ~ arm + x", log, design, n_resamples=999, statistic="f", rng=1, **ANY_LOG
    )


def attributes() -> functools.partial:
    profiles, design = pd.read_csv(ONO_BURDEN).query("Office == 'President'"), art.example("ono_burden")
    tasks = art.read_conjoint(
        profiles, respondent="respondentIndex", task="task", profile="profile", choice="selected"
    )
    names = re.findall(r"^(\S+) ~ Paired", str(design), re.MULTILINE)
    assert len(names) == 13
    return functools.partial(
        art.multiple_tests, f"selected ~ {' + '.join(names)}", tasks, design, statistic="f", rng=1
    )


def power(copies: int = 299, experiments: int = 1000) -> functools.partial:
    given = "y ~ arm", bandit_design("thompson", 3), art.responses.bernoulli([0.3, 0.3, 0.42]), 500
    return functools.partial(
        art.power, *given, n_resamples=copies, n_experiments=experiments, statistic="f", rng=1
    )


TRIAL_RATES = [0.3, 0.3, 0.35, 0.45]


def dropping(copies: int, experiments: int) -> functools.partial:
    design = art.parse(
        "wave ~ Batch(size=50)\ny ~ Outcome()\n"
        "arm ~ Categorical([0, 1, 2, 3], weights=thompson(y, by=arm, drop_below=0.02))"
    )
    given = "y ~ arm", design, art.responses.bernoulli(TRIAL_RATES), 600
    return functools.partial(
        art.power, *given, looks=[200, 400, 600], n_resamples=copies, n_experiments=experiments, rng=1
    )


def audit(rule: str, n: int) -> functools.partial:
    """The log has even shares under every rule. An audit that fails does all the work of one that passes."""
    log = bandit_log(3, n).assign(x=np.random.default_rng(1).normal(size=n))
    if rule == "even":
        design = art.parse("y ~ Outcome()\narm ~ Categorical([0, 1, 2])")
    elif rule == "logged":
        log[["p0", "p1", "p2"]] = np.random.default_rng(2).dirichlet([1000] * 3, n)
        design = art.parse('y ~ Outcome()\narm ~ Categorical([0, 1, 2], Logged(["p0", "p1", "p2"]))')
    else:
        design = bandit_design("thompson", 3, 10_000 if rule == "batched" else 1)
    return functools.partial(art.audit, log, design, rng=1)


def many_arms(arms: int, n: int, formula: str = "y ~ arm", copies: int = 999) -> functools.partial:
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"arm": rng.integers(arms, size=n), "y": 1 * (rng.random(n) < 0.3)})
    log[["amount", "x"]] = rng.normal(size=(n, 2))
    design = art.parse(f"arm ~ Categorical({[*range(arms)]})")
    return functools.partial(art.randomization_test, formula, log, design, n_resamples=copies, rng=1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    work, times = globals()[sys.argv[1]](*map(json.loads, sys.argv[2:])), [time.perf_counter()]
    for _ in range(2):
        work()
        times.append(time.perf_counter())
    print(*np.diff(times), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6)
