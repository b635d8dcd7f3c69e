"""How often a test rejects under each of the guide's recipes, with drift and no effect.

Run as `python -m benchmarks.studies.learners [experiments] [recipe ...]`.
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

import artstat as art
from benchmarks import recipes

N_ROWS = 300
BATCH = 60
N_COPIES = 19  # the fewest with which p can be 0.05; the level is exact for any number


def rejections(name: str, rng: np.random.Generator) -> dict[str, bool]:
    """A refused log raises, and so ends the study."""
    make = recipes.MAKERS[name]
    log = recipes.run_alone(make(rng), recipes.drifting_visitors(N_ROWS, rng), BATCH, rng)
    design = recipes.design_of(make, recipes.CURRENT[name], BATCH)
    test = art.randomization_test("clicked ~ page", log, design, n_resamples=N_COPIES, rng=rng)
    textbook = stats.chi2_contingency(pd.crosstab(log["page"], log["clicked"]))
    return {"artstat": test.pvalue <= 0.05, "chi-square": textbook.pvalue <= 0.05}


if __name__ == "__main__":
    n_experiments = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    for name in sys.argv[2:] or recipes.MAKERS:
        rng = np.random.default_rng(0)
        rates = pd.DataFrame([rejections(name, rng) for _ in range(n_experiments)]).mean()
        print(f"{name}, {n_experiments:,} experiments: {rates.round(3).to_dict()}", flush=True)
