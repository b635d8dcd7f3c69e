"""What the shortest call gives, for docs/method/test.md.

    python -m benchmarks.studies.defaults [--runs N] [study ...]

No call names a statistic, a method or a seed, but those that are there to compare with. Every log comes
from a simulator that shares no code with artstat.
"""

import numpy as np

import artstat as art
from benchmarks.studies.effects import over_runs, run_studies
from benchmarks.studies.follow_ups import rate
from tests.inference.bandits import Bandit
from tests.inference.intervals import drifting

COPIES = {"n_resamples": 499}
"""The default of 9,999 would take twenty times as long, for a little more power."""


def pvalues(formula, log, design, compared, **options):
    """The default test's p-value, and that with each of these other options."""
    calls = {"default": {}} | compared
    return {
        name: art.randomization_test(formula, log, design, **COPIES, **options, **others).pvalue
        for name, others in calls.items()
    }


def show(label, found):
    print(f"{label}: " + ", ".join(f"{name} {rate(found[name] <= 0.05)}" for name in found), flush=True)


def one_pair(seed):
    bandit = Bandit()
    return pvalues("y ~ arm", bandit.log(seed), bandit.design(), {}, levels=["A", "B"])


def pair(runs):
    show("A against B among three Thompson arms", over_runs(one_pair, runs))


def one_drift(seed, batch):
    bandit = Bandit((0.58, 0.45, 0.45), n=1000, batch=batch, floor=0.1, drift=0.4)
    return pvalues("y ~ arm", bandit.log(seed), bandit.design(), {"f": {"statistic": "f"}})


def drift(runs):
    """The rates start at 0.38, 0.25 and 0.25, and all climb by 0.4."""
    show("Thompson row by row, under drift", over_runs(one_drift, runs, 1))


def one_interval(seed, shape):
    log = drifting.log("greedy", 6000, 2000, shape, seed)
    found = art.confidence_interval("y ~ arm", log, drifting.design("greedy", 2000), **drifting.OPTIONS)
    covers = any(low <= drifting.EFFECT <= high for low, high in found.pieces)
    return {"covers": covers, "width": found.high - found.low}


def interval(runs):
    for shape in drifting.DRIFTS:
        found = over_runs(one_interval, runs, shape)
        print(
            f"ε-greedy, {shape} drift: covers {rate(found.covers)}, median width {found.width.median():.3f}",
            flush=True,
        )


def one_with_spreads(seed):
    rng = np.random.default_rng(seed)
    is_b = rng.random(400) < 0.1
    log = {"arm": np.where(is_b, "B", "A"), "y": rng.normal(0, 1 + is_b)}
    return pvalues(
        "y ~ arm", log, art.parse('arm ~ Categorical(["A", "B"], [9, 1])'), {"f": {"statistic": "f"}}
    )


def spreads(runs):
    show("Equal means, sds of 1 and 2, a 90:10 split", over_runs(one_with_spreads, runs))


def one_guardrail(seed, batch):
    bandit = Bandit((0.7, 0.3, 0.3), n=200, batch=batch, floor=0.2)
    rng = np.random.default_rng(seed)
    log = bandit.log(seed).assign(latency=rng.normal(np.linspace(0, 2, bandit.n)))
    return pvalues("latency ~ arm", log, bandit.design(), {})


def guardrail(runs):
    """The arms differ in the outcome that the design reads, and not in the one that is tested."""
    for batch in (20, 1):
        show(f"A guardrail that drifts, in batches of {batch}", over_runs(one_guardrail, runs, batch))


def one_with_quotas(seed):
    """Thompson sampling between equal arms, of which the design says only how many each batch got."""
    bandit = Bandit((0.4, 0.4, 0.4), n=240, batch=20)
    log = bandit.log(seed)
    design = art.parse('wave ~ Batch(size=20)\narm ~ Quota(["A", "B", "C"], weights="observed")')
    return pvalues(
        "y ~ arm", log, design, {"a whole replay, with f": {"method": "natural", "statistic": "f"}}
    )


def quotas(runs):
    show("Observed quotas in a bandit's batches", over_runs(one_with_quotas, runs))


if __name__ == "__main__":
    run_studies(__doc__, [pair, drift, interval, spreads, guardrail, quotas], runs=1000)
