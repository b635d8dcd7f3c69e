"""What vectorizing a user's own function gains."""

import functools
from typing import Any

import numpy as np

import artstat as art
from benchmarks.speed.peers import show
from benchmarks.speed.timing import r_seconds, seconds, warm


def with_pandas(data: Any) -> float:
    return data.y[data.arm == "treated"].mean() - data.y[data.arm != "treated"].mean()


def with_numpy(data: Any) -> float:
    y, treated = data["y"].to_numpy(), data["arm"].to_numpy() == "treated"
    return y[treated].mean() - y[~treated].mean()


def all_at_once(data: Any) -> np.ndarray:
    treated = data.arm == "treated"
    count, total = treated.sum(axis=1), treated @ data.y
    return total / count - (data.y.sum() - total) / (len(data.y) - count)


def urn(past: Any) -> list[Any]:
    """It suits a data frame, and arrays."""
    return [
        1 + (np.asarray(past.y) * np.asarray(past.arm == arm)).sum(axis=-1) for arm in ("treated", "control")
    ]


def vectorized() -> None:
    """Your own difference of means at n = 1,000, B = 9,999; your own urn at n = 200, B = 199"""
    design = art.parse('arm ~ Categorical(["treated", "control"])')
    log = art.simulate(design, lambda rows, rng: rng.random(len(rows)), 1000, rng=0)
    test = functools.partial(art.randomization_test, "y ~ arm", log, design, rng=1)
    ours, phrase = warm(lambda: test(statistic=art.statistics.Function(all_at_once, vectorized=True)))
    print(f"  vectorized statistic: {phrase}")
    for function in (with_pandas, with_numpy):
        show(
            ours,
            f"a call for each copy, {function.__name__}",
            seconds(functools.partial(test, statistic=function)),
        )
    in_r = r_seconds("functions.R", log, 1)
    print(f"  vectorized statistic in R: {in_r:.3g} s")
    show(in_r, "a call for each copy, in R", r_seconds("functions.R", log, 0))
    times = []
    for is_vectorized in (True, False):
        with art.Design() as own:
            art.Outcome("y")
            art.Categorical(
                "arm", ["treated", "control"], art.custom(urn, ["arm", "y"], vectorized=is_vectorized)
            )
        options = {"n_resamples": 199, "statistic": "f", "rng": 1}
        times.append(seconds(functools.partial(art.randomization_test, "y ~ arm", log[:200], own, **options)))
    print(f"  vectorized policy: {times[0]:.3g} s")
    show(times[0], "a call for each copy", times[1])
