"""Logs that do and don't fit their designs, made without the engine."""

import numpy as np
import pandas as pd

import artstat as art
from artstat.compiler.design import graph_of
from artstat.data.matching import read_log
from artstat.engine.trace import RowLaws
from artstat.study.quick_fit.misfit import FALSE_ALARMS, worst_misfit

ROWS = 1000


def design(*lines):
    return art.parse("\n".join(["y ~ Outcome()", *lines]))


def bandit(policy, floor, rates, batch, drift=0.0, declared=None):
    """The declared design, and a function that draws `count` logs of what really ran."""
    arms = np.array(list("ABCDEF")[: len(rates)])
    share = floor if declared is None else declared
    weights = (
        f"thompson(y, arm, floor={share})"
        if policy == "thompson"
        else f"epsilon_greedy(y, arm, epsilon={share})"
    )
    lines = [f"wave ~ Batch(size={batch})"] * (batch > 1)

    def logs(count, rng):
        wins, seen = np.zeros((2, count, 1, len(arms)))
        codes, outcomes = [], []
        for first in range(0, ROWS, batch):
            shape = (count, batch, len(arms))
            if policy == "thompson":
                merit = rng.beta(1 + wins, 1 + seen - wins, shape)
            else:
                merit = wins / seen.clip(min=1) + 1e-9 * rng.random(shape)
            explores = rng.random(shape[:2]) < floor
            code = np.where(explores, rng.integers(len(arms), size=shape[:2]), merit.argmax(axis=2))
            y = rng.random(shape[:2]) < np.array(rates)[code] + drift * first / ROWS
            got = code[..., None] == np.arange(len(arms))
            seen, wins = seen + got.sum(1, keepdims=True), wins + (got * y[..., None]).sum(1, keepdims=True)
            codes.append(code)
            outcomes.append(y)
        return [
            pd.DataFrame({"arm": arms[c], "y": 1 * y})
            for c, y in zip(np.hstack(codes), np.hstack(outcomes), strict=True)
        ]

    return design(*lines, f"arm ~ Categorical({arms.tolist()}, weights={weights})"), logs


def one_by_one(lines, make):
    return design(*lines), lambda count, rng: [pd.DataFrame(make(rng)) for _ in range(count)]


def trial(rng, size=1, quota=False, named=True, order=None, chance=0.5):
    """Clusters of `size` rows share an arm. It has columns that came before the arm, and after."""
    units = ROWS // size
    treated = rng.permutation(np.arange(units) % 2) if quota else 1 * (rng.random(units) < chance)
    treated = treated.repeat(size)
    columns = {
        "arm": np.array(["C", "T"])[treated],
        "y": rng.normal(treated),
        "site": rng.integers(20, size=ROWS),
    }
    columns |= {"visits": rng.poisson(3 + 4 * treated), "dose": 10 * treated}
    columns |= {"school": np.arange(ROWS) // max(size, 5)} if named else {}
    frame = pd.DataFrame(columns)
    return (
        frame.sample(frac=1, random_state=rng)
        if order == "random"
        else frame.sort_values(order or [], kind="stable")
    )


def survey(rng, repeats=None, named=True):
    """Five tasks a respondent. The last `repeats` the first as it was, or with its sides swapped."""
    pairs = rng.integers(2, size=(ROWS // 5, 5, 2))
    if repeats:
        pairs[:, -1] = pairs[:, 0, :: -1 if repeats == "swapped" else 1]
    left, right = np.array(["f", "m"])[pairs.reshape(ROWS, 2).T]
    columns = {"sex_left": left, "sex_right": right, "y": rng.integers(2, size=ROWS)}
    return columns | ({"respondent": np.arange(ROWS) // 5} if named else {})


def noisy_batches(rng, draws):
    """Thompson shares that were estimated once a batch."""
    wins, losses, batches = np.ones(3), np.ones(3), []
    for _ in range(ROWS // 100):
        shares = np.bincount(rng.beta(wins, losses, (draws, 3)).argmax(axis=1), minlength=3) / draws
        arm = rng.choice(3, 100, p=shares)
        y = rng.random(100) < 0.3 + 0.05 * arm
        wins, losses = wins + np.bincount(arm, y, 3), losses + np.bincount(arm, ~y, 3)
        batches.append(pd.DataFrame({"arm": arm, "y": y}))
    return pd.concat(batches)


def jittered(rng):
    """Weights with noise of their own in every row."""
    weights = np.abs(rng.normal([0.0, 1, 3], 1, (ROWS, 3))) ** 2
    return {"arm": (rng.random((ROWS, 1)) * weights.sum(1, keepdims=True) > weights.cumsum(1)).sum(1), "y": 0}


COIN, QUOTA, TASKS = (
    ['arm ~ Categorical(["C", "T"])'],
    ['arm ~ Quota(["C", "T"])'],
    ['sex ~ Paired(["f", "m"])'],
)
CLOSE, APART = [0.3, 0.3, 0.3], [0.3, 0.3, 0.5]


def estimated(draws):
    lines = ["wave ~ Batch(size=100)", f"arm ~ Categorical([0, 1, 2], thompson(y, arm, draws={draws}))"]
    return one_by_one(lines, lambda rng: noisy_batches(rng, draws))


HONEST = {
    "Thompson by row, no floor": bandit("thompson", 0, APART, 1),
    "Thompson in batches, no floor, drift": bandit("thompson", 0, CLOSE, 100, drift=0.4),
    "Thompson in batches, no floor, a clear winner": bandit("thompson", 0, [0.2, 0.6], 100),
    "Thompson in batches, floor 0.1": bandit("thompson", 0.1, APART, 50),
    "greedy by row, 0.1": bandit("greedy", 0.1, APART, 1),
    "Thompson from 10 draws": estimated(10),
    "Thompson from 1,000 draws": estimated(1000),
    "noisy weights": one_by_one(["arm ~ Categorical([0, 1, 2], Normal([0, 1, 3], 1) ** 2)"], jittered),
    "coin": one_by_one(COIN, trial),
    "rare treatment": one_by_one(
        ['arm ~ Categorical(["C", "T"], [0.997, 0.003])'], lambda rng: trial(rng, chance=0.003)
    ),
    "quota": one_by_one(QUOTA, lambda rng: trial(rng, quota=True)),
    "sorted by arm": one_by_one(COIN, lambda rng: trial(rng, order=["arm"])),
    "sorted by site and arm": one_by_one(QUOTA, lambda rng: trial(rng, quota=True, order=["site", "arm"])),
    "sorted by outcome": one_by_one(COIN, lambda rng: trial(rng, order=["y"])),
    "conjoint": one_by_one(TASKS, survey),
    "dose": one_by_one(["dose ~ Normal(1, 2)"], lambda rng: {"dose": rng.normal(1, 2, ROWS), "y": 0}),
}
WRONG = {
    "Thompson by row, floor 0.1 declared as none": bandit("thompson", 0.1, APART, 1, declared=0),
    "Thompson in batches, floor 0.1 declared as none": bandit("thompson", 0.1, APART, 50, declared=0),
    "Thompson in batches, no floor declared as 0.1": bandit("thompson", 0, APART, 50, declared=0.1),
    "Thompson in batches, floor 0.2 declared as 0.1": bandit("thompson", 0.2, APART, 50, declared=0.1),
    "equal arms, floor 0.1 declared as none": bandit("thompson", 0.1, CLOSE, 50, declared=0),
    "equal arms, floor 0.2 declared as none": bandit("thompson", 0.2, CLOSE, 50, declared=0),
    "equal arms, floor 0.3 declared as 0.1": bandit("thompson", 0.3, CLOSE, 50, declared=0.1),
    "equal arms, floor 0.2 declared as 0.1": bandit("thompson", 0.2, CLOSE, 50, declared=0.1),
    "greedy, 0.2 declared as 0.1": bandit("greedy", 0.2, APART, 1, declared=0.1),
    "greedy, 0.1 declared as 0.2": bandit("greedy", 0.1, APART, 50, declared=0.2),
    "a chance of 0.6 declared as 0.5": one_by_one(COIN, lambda rng: trial(rng, chance=0.6)),
    "clusters of 2, with no column": one_by_one(COIN, lambda rng: trial(rng, 2, named=False)),
    "clusters of 50, in a quota": one_by_one(QUOTA, lambda rng: trial(rng, 50, quota=True)),
    "clusters of 5, in random order": one_by_one(COIN, lambda rng: trial(rng, 5, order="random")),
    "clusters of 10, sorted by arm": one_by_one(QUOTA, lambda rng: trial(rng, 10, True, order=["arm"])),
    "a repeated task, with no column": one_by_one(TASKS, lambda rng: survey(rng, "same", named=False)),
    "a repeated task with its sides swapped": one_by_one(TASKS, lambda rng: survey(rng, "swapped")),
}


def alarms(case, count, seed=0):
    """In how many of `count` logs a test would warn."""
    declared, logs = case
    graph = graph_of(declared)
    (rule,) = graph.rules.values()
    read = (read_log(frame, graph.blueprint) for frame in logs(count, np.random.default_rng(seed)))
    found = (worst_misfit(RowLaws.of(graph, log, rule), log, ["y"]) for log in read)
    return sum(misfit is not None and misfit.pvalue < FALSE_ALARMS for misfit in found)
