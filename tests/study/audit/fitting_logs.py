"""Logs that do and don't fit their designs, made without the engine."""

import warnings

import numpy as np
import pandas as pd

import artstat as art
from artstat.compiler.dependence import reads_other_rows
from artstat.compiler.design import graph_of
from artstat.study.checks import check_question
from artstat.study.reading import read_question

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
    """Clusters of `size` rows share an arm and part of their outcome. Some columns follow the arm."""
    units = ROWS // size
    treated = rng.permutation(np.arange(units) % 2) if quota else 1 * (rng.random(units) < chance)
    treated = treated.repeat(size)
    columns = {
        "arm": np.array(["C", "T"])[treated],
        "y": rng.normal(treated) + (size > 1) * rng.normal(size=units).repeat(size),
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


def visitors(rng, header="user", keep=1.0, spread=1.0, users=700, visits=3):
    """Each visit keeps its user's arm with the chance `keep`. Users' outcomes have this `spread`."""
    user = rng.permutation(np.arange(users).repeat(visits))
    fresh = rng.integers(2, size=len(user))
    treated = np.where(rng.random(len(user)) < keep, rng.integers(2, size=users)[user], fresh)
    y = spread * rng.normal(size=users)[user] + rng.normal(size=len(user))
    return {header: user, "arm": np.array(["C", "T"])[treated], "y": y}


def in_blocks(rng, size=4, rows=ROWS):
    treated = rng.permuted(np.tile(np.arange(size) % 2, (rows // size, 1)), axis=1).ravel()
    return {"arm": np.array(["C", "T"])[treated], "y": rng.normal(size=rows)}


def counted(rng, treated, rows):
    arm = np.where(rng.permutation(rows) < treated, "T", "C")
    return {"arm": arm, "y": rng.integers(2, size=rows)}


def ramp(rng):
    """The shares of the four weeks average a half."""
    week = np.arange(ROWS) * 4 // ROWS
    treated = rng.random(ROWS) < np.array([0.1, 0.4, 0.6, 0.9])[week]
    return {"week": week, "arm": np.where(treated, "T", "C"), "y": rng.normal(week)}


def jobs(rng, tasks=ROWS, forbidden=((0, 0),), differ=False):
    """A profile with a `forbidden` job and school is drawn again, as is a second one that must `differ`."""
    job, school = np.zeros((2, 2, tasks), dtype=int)
    is_open = np.ones((2, tasks), dtype=bool)
    while is_open.any():
        job[is_open] = rng.integers(4, size=is_open.sum())
        school[is_open] = rng.integers(4, size=is_open.sum())
        is_open[:] = False
        for one_job, one_school in forbidden:
            is_open |= (job == one_job) & (school == one_school)
        is_open[1] |= differ & (job[0] == job[1])
    columns = {"job_left": job[0], "job_right": job[1], "school_left": school[0], "school_right": school[1]}
    y = 1 * (rng.logistic(size=tasks) < (school[0] - school[1]) / 2)
    return columns | {"y": y, "respondent": np.arange(tasks) // 5}


def rearranged(case, rearrange):
    declared, logs = case
    return declared, lambda count, rng: [
        rearrange(log, rng).reset_index(drop=True) for log in logs(count, rng)
    ]


def newest_first(log, rng):
    return log[::-1]


def shuffled(log, rng):
    return log.sample(frac=1, random_state=rng)


def simulated(*lines, rows=400):
    """These alone are the engine's, for the designs that would be long to write again."""
    declared = design(*lines)

    def logs(count, rng):
        for _ in range(count):
            given = {"site": rng.integers(6, size=rows), "school": rng.integers(rows // 8, size=rows)}
            yield art.simulate(declared, response_by_site, rows, covariates=given, rng=rng)

    return declared, logs


def response_by_site(rows, rng):
    return 1 * (rng.random(len(rows)) < 0.2 + 0.08 * rows["site"].to_numpy())


JOBS = ["job ~ Paired([0, 1, 2, 3])", "school ~ Paired([0, 1, 2, 3])"]
LATIN = [(0, 0), (1, 1), (2, 2), (3, 3)]
"""These restrictions leave every level's share even."""
COIN, QUOTA, TASKS = (
    ['arm ~ Categorical(["C", "T"])'],
    ['arm ~ Quota(["C", "T"])'],
    ['sex ~ Paired(["f", "m"])'],
)
CLOSE, APART = [0.3, 0.3, 0.3], [0.3, 0.3, 0.5]
DRIFTING = bandit("thompson", 0.1, [0.1, 0.1], 1, drift=0.5)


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
    "a log of 24 rows": one_by_one(COIN, lambda rng: counted(rng, rng.binomial(24, 0.5), 24)),
    "a log of 30,000 rows": one_by_one(COIN, lambda rng: counted(rng, rng.binomial(30_000, 0.5), 30_000)),
    "visitors who are drawn afresh": one_by_one(COIN, lambda rng: visitors(rng, keep=0)),
    "two attributes": one_by_one(JOBS, lambda rng: jobs(rng, forbidden=())),
    "a declared restriction": one_by_one(
        [JOBS[0], "school ~ Paired([0, 1, 2, 3], each=[job != 0, job != 1, job != 2, job != 3])"],
        lambda rng: jobs(rng, forbidden=LATIN),
    ),
    "blocks of 2": one_by_one(['arm ~ Quota(["C", "T"], block=2)'], lambda rng: in_blocks(rng, 2)),
    "blocks in strata": simulated("site ~ Covariate()", 'arm ~ Quota(["C", "T"], within=site, block=[4, 6])'),
    "clusters": simulated("school ~ Covariate()", 'arm ~ Categorical(["C", "T"], cluster=school)'),
    "shares by site": simulated("site ~ Covariate()", 'arm ~ Categorical(["C", "T"], [1, 0.1 + site])'),
    "a factorial": simulated(*COIN, "b ~ Bernoulli(0.2)", "c ~ Quota([1, 2, 3])"),
    "40 arms": simulated(f"arm ~ Categorical({list(range(40))})"),
    "minimization": simulated(
        "site ~ Covariate()", 'arm ~ Categorical(["C", "T"], minimization(arm, [site], floor=0.2))', rows=160
    ),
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
    "Thompson by row under drift, newest first": rearranged(DRIFTING, newest_first),
    "the same, shuffled": rearranged(DRIFTING, shuffled),
    "Thompson in batches with no column, newest first": rearranged(
        bandit("thompson", 0.1, CLOSE, 50, drift=0.4), newest_first
    ),
    "users keep their arm": one_by_one(COIN, visitors),
    "the same, under the header x": one_by_one(COIN, lambda rng: visitors(rng, "x")),
    "half of the visits keep their user's arm": one_by_one(COIN, lambda rng: visitors(rng, keep=0.5)),
    "48,000 of 100,000": one_by_one(COIN, lambda rng: counted(rng, 48_000, 100_000)),
    "blocks of 4 declared as a coin": one_by_one(COIN, in_blocks),
    "a ramp declared as its average": one_by_one(["week ~ Batch()", *COIN], ramp),
    "a restriction": one_by_one(JOBS, jobs),
    "restrictions that leave the shares even": one_by_one(JOBS, lambda rng: jobs(rng, 300, LATIN)),
    "profiles that always differ": one_by_one(JOBS, lambda rng: jobs(rng, 300, (), differ=True)),
}


def with_unused_columns(log, declared, rng):
    """Some were there before the first variable was assigned, and others follow it or the outcome."""
    n = len(log)
    level = pd.factorize(log[first_column(declared)])[0] if has_levels(declared) else np.zeros(n, int)
    place = np.arange(n)
    y = log["y"].to_numpy(float)
    # The outcome has been drawn already, so a covariate that predicts it is made from it.
    region = np.digitize(y + rng.normal(size=n), [-1, -0.5, 0, 0.5, 1, 1.5])
    sex = rng.integers(2, size=n)
    labels = rng.permutation(100 * (level.max() + 1))
    return log.assign(
        time=pd.Timestamp("2026-01-01") + pd.to_timedelta(place, "min"),
        day=place // 50,
        customer=rng.integers(n // 2, size=n),
        region=region,
        gender=sex,
        lot=labels[100 * level + rng.integers(6, size=n)],
        shipment=labels[100 * level + place * 8 // n],
        regional_lot=labels[100 * level + 3 * region + rng.integers(3, size=n)],
        cell=[f"{a}.{b}.{c}" for a, b, c in zip(sex, region, level, strict=True)],
        mg=np.where(level == 0, 0, rng.integers(1, 30, size=n)),
        seconds=np.round(100 * np.exp(level % 3 + y.clip(-3, 3) / 2 + rng.normal(size=n))),
    )


def first_column(declared):
    return graph_of(declared).blueprint.assigned[0].columns[0]


def has_levels(declared):
    return bool(graph_of(declared).blueprint.assigned[0].levels)


def orders_of(declared):
    """Keys to sort by that change nothing which the design reads. "batch" is the number of a row's batch."""
    blueprint = graph_of(declared).blueprint
    level = first_column(declared)
    keys = [[level], ["y"], [level, "y"], ["region", level], ["day", level], ["seconds"], ["lot"], ["chance"]]
    if blueprint.batch is not None:
        return [[], *(["batch", *key] for key in keys)]
    return [[]] if reads_other_rows(blueprint) else [[], ["countdown"], *keys]


def in_any_order(log, declared, rng):
    """The log, with unused columns, in one of those orders."""
    log = with_unused_columns(log.reset_index(drop=True), declared, rng)
    orders = orders_of(declared)
    order = orders[rng.integers(len(orders))]
    batch = graph_of(declared).blueprint.batch
    size = batch.settings["size"] if batch is not None else 1
    keys = log.assign(batch=log.index // size, countdown=-log.index, chance=rng.random(len(log)))
    return log.loc[keys.sort_values(order, kind="stable").index].reset_index(drop=True), order


def verdict(declared, log):
    """What all the checks make of a test of the first variable: "refused", "warned" or "passed", and why."""
    name = graph_of(declared).blueprint.assigned[0].name
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", art.ArtWarning)
        try:
            question = read_question(f"y ~ {name}", log, declared)
            cautions = [*question.study.cautions, *check_question(question, question.model([name]))]
        except art.DataError as error:
            return "refused", str(error)
    return ("warned", cautions[0]) if cautions else ("passed", "")
