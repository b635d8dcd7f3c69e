"""Each job beside the way that people would otherwise do it."""

import functools
import os
from pathlib import Path

import numpy as np
import pandas as pd

import artstat as art
from benchmarks.speed import numpy_peers
from benchmarks.speed.timing import r_seconds, seconds, warm

ARMS = list("ABCDEF")
IID = art.parse(f"y ~ Outcome()\narm ~ Categorical({ARMS})")
THOMPSON = art.parse(f"y ~ Outcome()\narm ~ Categorical({ARMS}, weights=thompson(y, by=arm))")
CONJOINT = art.example("adaptive_conjoint")


def made_up_log(n: int, binary: bool) -> pd.DataFrame:
    """Thompson sampling can give any sequence of arms, so the same log serves every design."""
    rng = np.random.default_rng(0)
    arms = pd.Categorical.from_codes(rng.integers(len(ARMS), size=n, dtype=np.int8), ARMS)
    y = (rng.random(n) < 0.3).astype(np.int8) if binary else rng.normal(size=n)
    return pd.DataFrame({"arm": arms, "y": y})


def show(ours: float, peer: str, theirs: float) -> None:
    print(f"  {peer}: {theirs:,.3g} s, {theirs / ours:,.1f} times as long".replace("e+0", "e"))


def iid() -> None:
    """iid, 6 arms, n = 10,000, B = 9,999, f, continuous outcome"""
    log = made_up_log(10_000, binary=False)
    ours, phrase = warm(lambda: art.randomization_test("y ~ arm", log, IID, statistic="f", rng=1))
    print(f"  artstat: {phrase}")
    show(ours, "coin::oneway_test", r_seconds("coin.R", log, 9999))
    groups = [log.y[log.arm == arm].to_numpy() for arm in ARMS]
    show(
        ours,
        "scipy.stats.permutation_test",
        seconds(lambda: numpy_peers.scipy_permutation_test(groups, 9999), 2),
    )


def stratified() -> None:
    """2 arms, 20 sites, n = 10,000, B = 9,999, f, continuous outcome"""
    rng = np.random.default_rng(0)
    covariates = {"site": (school := rng.integers(500, size=10_000)) % 20, "school": school}
    for restriction in ("", ", block=4", ", block=[2, 4, 6]", ", cluster=school"):
        quota = f'Quota(["A", "B"], within=site{restriction})'
        design = art.parse(f"y ~ Outcome()\nsite ~ Covariate()\nschool ~ Covariate()\narm ~ {quota}")
        log = art.simulate(
            design, lambda rows, rng: rng.normal(size=len(rows)), 10_000, covariates=covariates, rng=0
        )
        ours, phrase = warm(
            functools.partial(art.randomization_test, "y ~ arm", log, design, statistic="f", rng=1)
        )
        print(f"  artstat, {quota}: {phrase}")
        if restriction in ("", ", block=4"):  # coin can't draw the other two
            fours = log.groupby("site").cumcount() // 4 * bool(restriction)
            blocks = log.assign(block="b" + (log.site + 20 * fours).astype(str))
            blocks = blocks[blocks.groupby("block").y.transform("size") > 1]  # it refuses a block of one
            show(ours, "coin::oneway_test with blocks", r_seconds("coin.R", blocks, 9999))


def colombia() -> None:
    """The Colombia trial: 63 clusters in 31 strata, 3,366 rows, with its covariates, B = 9,999"""
    if not (path := Path(os.environ.get("ARTSTAT_DATA", "../shared/data")) / "colombia.csv").exists():
        print("  needs colombia.csv, from the ritest package, in the folder that ARTSTAT_DATA names")
        return
    design = art.parse("""b_pair ~ Covariate()\nb_block ~ Covariate()
        b_treat ~ Quota([0, 1], weights="observed", within=b_pair, cluster=b_block)""")
    formula = "dayscorab ~ b_treat + b_dayscorab + miss_b_dayscorab + round2 + round3 + C(b_pair)"
    print(
        f"  artstat: {warm(lambda: art.randomization_test(formula, path, design, statistic='f', rng=1))[1]}"
    )


def paper_response(rows: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    def appeal(x: np.ndarray, z: np.ndarray) -> np.ndarray:
        return 0.6 * (x == 1) + 0.6 * (z == 1) + 0.9 * ((x == 1) & (z == 2))

    left, right = (
        appeal(rows[f"X_{side}"].to_numpy(), rows[f"Z_{side}"].to_numpy()) for side in ("left", "right")
    )
    return rng.logistic(size=len(rows)) < left - right


def cv_glmnet_seconds(log: pd.DataFrame) -> float:
    """For one test's 301 fits, scaled from 30 of artstat's own copies. R is not charged for the replay."""
    copies: list[np.ndarray] = []

    def keep(frame: pd.DataFrame) -> int:
        copies.append(np.concatenate([frame.X_left, frame.X_right]))
        return 0

    art.randomization_test("y ~ X", log, CONJOINT, statistic=keep, n_resamples=29, rng=1)
    folds = np.tile(np.arange(len(log)) % 10 + 1, 2)
    stacked = pd.DataFrame({"y": [*log.y, *(1 - log.y)], "z": [*log.Z_left, *log.Z_right], "fold": folds})
    return 301 * r_seconds("cv_glmnet.R", stacked, pd.DataFrame(np.column_stack(copies)))


def lasso() -> None:
    """The paper's lasso test: n = 1,000, 4 x 4 levels, B = 300"""
    log = art.simulate(CONJOINT, paper_response, 1000, rng=0)
    ours, phrase = warm(
        lambda: art.randomization_test(
            "y ~ X * Z", log, CONJOINT, statistic="lasso_coefficients", n_resamples=300, rng=1
        )
    )
    print(f"  artstat: {phrase}")
    show(ours, "R loop over cv.glmnet", cv_glmnet_seconds(log))


def power() -> None:
    """One point of the paper's lasso power curve: 1,000 experiments, on two cores"""
    options = {
        "statistic": "lasso_coefficients",
        "n_experiments": 1000,
        "n_resamples": 300,
        "rng": 1,
        "n_jobs": 2,
    }
    ours = seconds(lambda: art.power("y ~ X * Z", CONJOINT, paper_response, 1000, **options))
    print(f"  artstat: {ours:.3g} s, start-up included")
    show(
        ours,
        "R loop over cv.glmnet, on one core",
        1000 * cv_glmnet_seconds(art.simulate(CONJOINT, paper_response, 1000, rng=0)),
    )
