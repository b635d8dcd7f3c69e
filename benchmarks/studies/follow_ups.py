"""Studies behind docs/method/effects.md: `python -m benchmarks.studies.follow_ups [study ...]`."""

import sys
import warnings

import numpy as np
from scipy import stats

import artstat as art
from artstat.inference.hypothesis import Hypothesis
from artstat.inference.intervals.shift_tests import ShiftTests
from artstat.inference.options import Options
from artstat.study.reading import read_question
from tests.inference.intervals import drifting

EXPERIMENTS, DRIFTING_LOGS = 1000, 100
WHOLE_REPLAY = {"statistic": "mean_difference", "method": "natural"}
INTERVAL_DESIGNS = {
    "greedy": ("AB", "epsilon_greedy(y, by=arm, epsilon=0.2)", (0, 2), EXPERIMENTS),
    "Thompson": ("AB", 'thompson(y, by=arm, family="normal")', (0, 2), EXPERIMENTS),
    "Thompson, third arm": ("ABC", 'thompson(y, by=arm, family="normal")', (0,), 200),
}
"""The arms, their weights, the drifts and the number of experiments."""


def rate(flags) -> str:
    share = np.mean(flags)
    return f"{share:.3f} ± {np.sqrt(share * (1 - share) / len(flags)):.3f}"


def logs(design, response, n, experiments=EXPERIMENTS):
    return ((seed, art.simulate(design, response, n, rng=seed)) for seed in range(experiments))


def copying(chance: float) -> art.Design:
    """z repeats the previous x with this chance."""
    repeat = f"where(past.last(x) == 1, {chance}, 1 - {chance})"
    return art.parse(f"y ~ Outcome()\nx ~ Bernoulli(0.5)\nz ~ Bernoulli(where(t == 0, 0.5, {repeat}))")


def lag_covariance(frame) -> float:
    x, y = frame.x.to_numpy()[:-1], frame.y.to_numpy()[1:]
    return (x - x.mean()) @ (y - y.mean())


def weighting() -> None:
    design, ignoring = copying(0.8), art.parse("x ~ Bernoulli(0.5)")
    plain, weighted = [], []
    for seed, log in logs(design, lambda rows, rng: rng.normal(rows.z, 0.3), 12):
        options = {"statistic": lag_covariance, "n_resamples": 199, "accept": "fit", "rng": seed}
        plain.append(art.randomization_test("y ~ x", log, ignoring, **options).pvalue <= 0.05)
        weighted.append(
            art.randomization_test("y ~ x", log, design, method="weighted", **options).pvalue <= 0.05
        )
    print(f"chance 0.8, n = 12, no effect: unweighted rejects {rate(plain)}, weighted {rate(weighted)}")

    for chance in (0.5, 0.55, 0.6, 0.7):
        for effect in (0, 0.6):
            design = copying(chance)
            made = list(logs(design, lambda rows, rng, d=effect: rng.normal(rows.z + d * rows.x), 100))
            for method in ("weighted", "stagewise"):
                options = {"target": "x", "statistic": "f", "method": method, "n_resamples": 999}
                results = [
                    art.randomization_test("y ~ x + z", log, design, rng=seed, **options)
                    for seed, log in made
                ]
                print(f"chance {chance}, effect {effect}, {method}: {rejections(results)}", flush=True)


def rejections(results) -> str:
    sizes = [result.effective_sample_size for result in results]
    return (
        f"rejects {rate([r.pvalue <= 0.05 for r in results])}, median effective size {np.median(sizes):.0f}"
    )


def intervals() -> None:
    n, effect = 100, 0.5
    for name, (arms, weights, drifts, experiments) in INTERVAL_DESIGNS.items():
        design = art.parse(
            f"y ~ Outcome()\nwave ~ Batch(size=20)\narm ~ Categorical({list(arms)}, weights={weights})"
        )
        for drift in drifts:

            def response(rows, rng, drift=drift):
                return rng.normal(effect * (rows.arm == "A") + drift * rows.t / n)

            ours, textbook = [], []
            for seed, log in logs(design, response, n, experiments):
                found = art.confidence_interval(
                    "y ~ arm",
                    log,
                    design,
                    level="A",
                    reference="B",
                    n_resamples=199,
                    rng=seed,
                    **WHOLE_REPLAY,
                )
                ours.append(
                    (any(low <= effect <= high for low, high in found.pieces), found.high - found.low)
                )
                low, high = stats.ttest_ind(
                    log.y[log.arm == "A"], log.y[log.arm == "B"]
                ).confidence_interval()
                textbook.append((low <= effect <= high, high - low))
            for label, rows in (("artstat", ours), ("t interval", textbook)):
                covers, widths = np.array(rows).T
                print(
                    f"{name}, drift {drift}, {label}: covers {rate(covers)}, median width "
                    f"{np.nanmedian(widths):.2f}, unbounded {np.isinf(widths).mean():.3f}",
                    flush=True,
                )


def truth_accepted() -> None:
    """The test of the true effect alone, which is the coverage of a search that misses nothing."""
    design = drifting.design("greedy", 2000)
    for shape in drifting.DRIFTS:
        accepted = []
        for seed in range(EXPERIMENTS):
            copies = drifting.OPTIONS["n_resamples"]
            options = Options.checked("mean_difference", copies, "two-sided", "natural", seed, 1, False)
            log = drifting.log("greedy", 6000, 2000, shape, seed)
            tests = ShiftTests(
                Hypothesis.of(read_question("y ~ arm", log, design), "arm", ["A", "B"], options)
            )
            accepted.append(tests.verdict(drifting.EFFECT).pvalue > 0.05)
        print(f"{shape} drift: {rate(accepted[:DRIFTING_LOGS])} of the first logs, {rate(accepted)} of all")


def drift() -> None:
    """On logs that the engine had no part in."""
    for n, size, policy in [(6000, 2000, "greedy"), (500, 1, "Thompson")]:
        for shape in drifting.DRIFTS:
            covers, widths, pieces = [], [], []
            for seed in range(DRIFTING_LOGS):
                log = drifting.log(policy, n, size, shape, seed)
                found = art.confidence_interval(
                    "y ~ arm",
                    log,
                    drifting.design(policy, size),
                    **drifting.OPTIONS,
                    **WHOLE_REPLAY,
                    rng=seed,
                )
                covers.append(any(low <= drifting.EFFECT <= high for low, high in found.pieces))
                widths.append(found.high - found.low)
                pieces.append(len(found.pieces) > 1)
            print(
                f"{policy}, n = {n} in batches of {size}, {shape} drift: covers {rate(covers)}, "
                f"median width {np.median(widths):.2f}, in pieces {np.mean(pieces):.2f}",
                flush=True,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", art.ArtWarning)
    for question in (weighting, intervals, drift, truth_accepted):
        if question.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            question()
