"""Three equal arms under Thompson sampling, while the success rate climbs from 0.2 to 0.6.

The textbook test mistakes the drift for an effect. The randomization test doesn't.
"""

import pandas as pd
from scipy.stats import chi2_contingency

import artstat as art

EXPERIMENTS = 100
design = art.example("thompson")


def drifting(rows, rng):
    return rng.random(len(rows)) < 0.2 + 0.4 * rows.wave / 9


def textbook_pvalue(log):
    return chi2_contingency(pd.crosstab(log.arm, log.y)).pvalue


logs = [art.simulate(design, drifting, 500, rng=seed) for seed in range(EXPERIMENTS)]
print("A simulated Thompson experiment in which the arms are equal and the outcome drifts:\n")
print(art.randomization_test("y ~ arm", logs[0], design, rng=0).summary())
print(f"\nThe textbook chi-square test of the same data gives p = {textbook_pvalue(logs[0]):.2g}.")

ours = [
    art.randomization_test("y ~ arm", log, design, n_resamples=99, rng=i).pvalue for i, log in enumerate(logs)
]
print(f"\nFalse rejections at the 5% level, in {EXPERIMENTS} such experiments:")
print(f"  chi-square test     {sum(textbook_pvalue(log) <= 0.05 for log in logs):3}")
print(f"  randomization test  {sum(pvalue <= 0.05 for pvalue in ours):3}")
