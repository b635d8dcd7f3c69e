"""Coverage of `effects` in cluster trials: `python -m benchmarks.studies.clusters`, in about five minutes."""

import warnings

import numpy as np
import statsmodels.formula.api as smf

import artstat as art

RUNS, EFFECT = 1000, 0.5
HEAD = "y ~ Outcome()\npair ~ Covariate()\nschool ~ Covariate()\n"
BANDIT = 'thompson(y, by=arm, family="normal", sigma=5, floor=0.3)'
SETTINGS = {
    "20 clusters, half treated": (20, "Quota([0, 1], cluster=school)", "y ~ arm"),
    "40 clusters, a quarter treated": (40, "Quota([0, 1], [3, 1], cluster=school)", "y ~ arm"),
    "20 pairs, an intercept each": (40, "Quota([0, 1], within=pair, cluster=school)", "y ~ arm + C(pair)"),
    "100 clusters, Thompson": (100, f"Categorical([0, 1], {BANDIT}, cluster=school)", "y ~ arm"),
}


def covers(clusters: int, arm: str, formula: str, seed: int) -> list[bool]:
    """With the design's own errors, and with least squares and HC1 by cluster."""
    rng = np.random.default_rng(seed)
    school = np.repeat(np.arange(clusters), np.ceil(rng.lognormal(2, 1, clusters)).astype(int))
    base = rng.normal(size=clusters)[school] + rng.normal(size=len(school))
    design = art.parse(f"{HEAD}{'wave ~ Batch(size=100)' * ('thompson' in arm)}\narm ~ {arm}")
    log = art.simulate(
        design,
        lambda rows, rng: base[rows.t] + EFFECT * rows.arm,
        len(school),
        covariates={"school": school, "pair": school // 2},
        rng=seed,
    )
    ours = art.effects(formula, log, design).tidy().loc[0, ["low", "high"]]
    fit = smf.ols(formula, log).fit(cov_type="cluster", cov_kwds={"groups": log.school}, use_t=True)
    return [low <= EFFECT <= high for low, high in (ours, fit.conf_int().loc["arm"])]


if __name__ == "__main__":
    warnings.simplefilter("ignore", art.ArtWarning)
    for name, setting in SETTINGS.items():
        ours, plain = np.mean([covers(*setting, seed) for seed in range(RUNS)], axis=0)
        print(f"{name}: {ours:.3f}, and with HC1 {plain:.3f}", flush=True)
