"""Level and coverage in trials whose arm C opens late, while outcomes drift and jump at its opening.

Run as `python -m benchmarks.studies.late_arms [trials] [design ...]`.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import artstat as art

N_ROWS = 300
OPENING = 140  # inside a batch of 50
HEAD = f"""
n = {N_ROWS}
y ~ Outcome()
arms = ["control", "B", "C"]
is_late = t >= {OPENING}
"""
DESIGNS = {
    "coin": 'arm ~ Categorical(arms, is_open(arm, {"C": is_late}))',
    "blocks": """
wave ~ Batch(sizes=[144, 156])
arm ~ Quota(arms, is_open(arm, {"C": is_late}), block=6)
""",
    "thompson": """
wave ~ Batch(size=50)
is_poor = (past.count(y, by=arm) >= 20) & (past.mean(y, by=arm) < 0.25)
arms_open = {"B": ~is_poor["B"], "C": is_late}
arm ~ Categorical(arms, thompson(y, arm, control="control", floor=0.2, among=arms_open))
""",
    "biased_coin": 'arm ~ Categorical(arms, biased_coin(arm, among={"C": is_late}))',
}


def simulated(design: art.Design, effects: dict[str, float], rng: np.random.Generator) -> pd.DataFrame:
    def response(rows: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
        drift = 0.2 * rows.t / N_ROWS + 0.3 * (rows.t >= OPENING)
        return rng.random(len(rows)) < 0.2 + drift + rows.arm.map(lambda arm: effects.get(arm, 0)).astype(
            float
        )

    return art.simulate(design, response, N_ROWS, rng=rng)


def one_trial(design: art.Design, rng: np.random.Generator) -> dict[str, float]:
    """A refused log raises, and so ends the study."""
    options = {"n_resamples": 99, "rng": rng}
    of_all = art.randomization_test("y ~ arm", simulated(design, {}, rng), design, **options)
    only_b_works = simulated(design, {"B": 0.15}, rng)
    of_c = art.randomization_test("y ~ arm", only_b_works, design, levels=["control", "C"], **options)
    table = art.effects("y ~ arm", simulated(design, {"C": 0.15}, rng), design).tidy()
    effect = table.set_index("level").loc["C"]
    return {
        "rejects, all arms": of_all.pvalue <= 0.05,
        "rejects, C and control": of_c.pvalue <= 0.05,
        "covers": effect.low <= 0.15 <= effect.high,
        "bias": effect.estimate - 0.15,
    }


def main(arguments: list[str]) -> None:
    n_trials = int(arguments[0]) if arguments else 400
    for name in arguments[1:] or DESIGNS:
        design = art.parse(HEAD + DESIGNS[name])
        rng = np.random.default_rng(0)
        with warnings.catch_warnings(record=True) as cautions:
            warnings.simplefilter("always")
            trials = pd.DataFrame([one_trial(design, rng) for _ in range(n_trials)])
        print(name, trials.mean().round(3).to_dict(), f"cautions in {3 * n_trials} logs: {len(cautions)}")
        for message in sorted({str(caution.message)[:100] for caution in cautions})[:5]:
            print("   ", message)


if __name__ == "__main__":
    main(sys.argv[1:])
