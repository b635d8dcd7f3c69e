"""The figures of docs/method/planning.md.

    python -m benchmarks.studies.planning [--runs N] [study ...]

`against_rpact` needs R with rpact. The references of `by_level` share no code with artstat.
"""

import subprocess

import numpy as np
from scipy import stats

import artstat as art
from artstat import responses
from benchmarks.studies.effects import run_studies

REFERENCE_RUNS = 400_000
ONE_SIDED = {"statistic": "mean_difference", "alternative": "less", "alpha": 0.025, "rng": 1}
"""The first level's mean less the second's, so "less" means that B does better."""
EVEN = 'arm ~ Quota(["A", "B"], block=2)'
SURVIVAL = 'entered ~ Time(rate=20)\ntime ~ Outcome(after="time")\ndied ~ Outcome(after="time")\n'


def compare(label, found, se, expected):
    distance = f"{(found - expected) / se:+.1f} se" if se > 1e-9 else "no error"
    print(f"  {label}: {found:.4f} ± {se:.4f} against {expected:.4f} ({distance})", flush=True)


def from_rpact(futility, call, figures):
    """For one-sided O'Brien-Fleming spending at half and all of the information. Futility is non-binding."""
    bounds = "" if futility is None else f", futilityBounds = qnorm(1 - {futility})"
    code = f"""
        suppressMessages(library(rpact))
        design <- getDesignGroupSequential(kMax = 2, alpha = 0.025, typeOfDesign = "asOF"{bounds})
        found <- {call}
        cat(with(as.list(found), c({", ".join(figures.values())})))
    """
    printed = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True, check=True).stdout
    return dict(zip(figures, map(float, printed.split()), strict=True))


def compare_with_rpact(found, futility, call, sizes):
    chances = {"power": "overallReject", "reject": "rejectPerStage[1]"}
    if futility is not None:
        chances["futile"] = "futilityPerStage[1]"
    expected = from_rpact(futility, call, chances | sizes)
    first_look = found.stopping.iloc[0]
    compare("power", found.power, found.se, expected["power"])
    for reason in list(chances)[1:]:
        compare(f"{reason} at the interim", first_look[reason], first_look[f"{reason}_se"], expected[reason])
    for figure, mean, se in found.expected.itertuples(index=False):
        compare(f"expected {figure}", mean, se, expected[figure])


def against_rpact(runs):
    for futility in (None, 0.3):
        print(f"Normal, 300 rows, a difference of 0.3, futility {futility}")
        options = {"futility": futility, "n_experiments": runs, "n_resamples": 3999, **ONE_SIDED}
        found = art.power(
            "y ~ arm", art.parse(EVEN), responses.normal_means([0, 0.3]), 300, looks=2, **options
        )
        call = (
            "getPowerMeans(design, alternative = 0.3, maxNumberOfSubjects = 300, normalApproximation = TRUE)"
        )
        compare_with_rpact(found, futility, call, {"rows": "expectedNumberOfSubjects"})

        print(f"Survival, 400 rows, 200 events, a hazard ratio of 0.7, futility {futility}")
        world = responses.survival(12, hazard_ratios={"B": 0.7}, dropout=0.005)
        schedule = {"looks": [100, 200], "clock": "events"}
        found = art.power(
            "Surv(time, died) ~ arm", art.parse(SURVIVAL + EVEN), world, 400, **schedule, **options
        )
        call = """getPowerSurvival(design, median2 = 12, hazardRatio = 0.7, directionUpper = FALSE,
            dropoutRate1 = 0.005, dropoutRate2 = 0.005, dropoutTime = 1, accrualTime = 0,
            accrualIntensity = 20, maxNumberOfSubjects = 400, maxNumberOfEvents = 200)"""
        sizes = {
            "rows": "expectedNumberOfSubjects",
            "events": "expectedNumberOfEvents",
            "duration": "studyDuration",
        }
        compare_with_rpact(found, futility, call, sizes)


def delayed(runs):
    """The runs share their logs, so the cost of a look has the error of paired differences."""
    world = responses.normal_means([0, 0.3125])
    options = {"n_experiments": runs, "n_resamples": 999, "keep_pvalues": True, "rng": 1}
    waits = {
        "delay=150": "y ~ Outcome(delay=150)",
        "after=15": "entered ~ Time(rate=10)\ny ~ Outcome(after=15)",
    }
    for label, text in waits.items():
        design = art.parse(f'{text}\narm ~ Categorical(["A", "B"])')
        alone = art.power("y ~ arm", design, world, 300, **options)
        print(f"{label}, no interim look: power {alone.power:.3f} ± {alone.se:.3f}", flush=True)
        for rows in (200, 250, 290):
            found = art.power("y ~ arm", design, world, 300, looks=[rows, 300], **options)
            losses = 1.0 * (alone.pvalues <= 0.05) - (found.pvalues <= 0.05)
            cost = f"{losses.mean():.3f} ± {stats.sem(losses):.3f}"
            print(f"  at {rows}: {found.power:.3f}, a cost of {cost}", flush=True)


def compare_levels(found, expected):
    table = found.levels.set_index("level")
    for (level, name), value in expected.items():
        compare(f"{name} of {level}", table.loc[level, name], table.loc[level, f"{name}_se"], value)


def by_level(runs):
    options = {"n_experiments": runs, "by_level": True, "rng": 1}
    _after_stopping(options)
    _with_drops(options)
    _false_claims(options)


def _after_stopping(options):
    """An estimate at the stop is biased. The reference is a Brownian motion with the same boundaries."""
    print("Two arms, 200 rows, a difference of 0.35, two looks that spend 0.015 and 0.01")
    schedule = {"looks": 2, "spending": [0.015, 0.025], "n_resamples": 1999}
    world = responses.normal_means([0, 0.35])
    found = art.power("y ~ arm", art.parse(EVEN), world, 200, **options | schedule | ONE_SIDED)

    noise = np.random.default_rng(0).normal(size=(2, REFERENCE_RUNS))
    errors = np.sqrt(4 / np.array([[100], [200]]))
    null_z = noise.cumsum(axis=0) / np.sqrt([[1], [2]])
    first = stats.norm.isf(0.015)
    last = np.quantile(null_z[1, null_z[0] <= first], 1 - 0.01 / 0.985)
    z = null_z + 0.35 / errors
    look = np.where(z[0] > first, 0, 1)
    z_at_stop = np.choose(look, z)
    error = errors[look, 0]
    half_width = stats.t(np.array([98, 198])).isf(0.025)[look] * error
    misses = z_at_stop * error - 0.35
    expected = {
        "works": (z_at_stop > np.array([first, last])[look]).mean(),
        "best": (z_at_stop > 0).mean(),
        "bias": misses.mean(),
        "coverage": (abs(misses) < stats.norm.isf(0.025) * error).mean(),
        "width": 2 * half_width.mean(),
    }
    compare_levels(found, {("B", name): value for name, value in expected.items()})


def _with_drops(options):
    print(
        "Three arms, 240 rows. After each 80, an arm whose mean is below the control's is closed for the next"
    )
    design = art.parse("""
        y ~ Outcome()
        wave ~ Batch(size=80)
        means = past.mean(y, by=arm)
        arm ~ Categorical(["A", "B", "C"], where(wave == 0, 1, means >= means["A"]))
    """)
    true_means = np.array([0, -0.1, 0.3])
    found = art.power("y ~ arm", design, responses.normal_means(true_means), 240, n_resamples=99, **options)

    rng = np.random.default_rng(0)
    counts, totals = np.zeros((2, REFERENCE_RUNS, 3))
    is_open = np.ones((REFERENCE_RUNS, 3), dtype=bool)
    for wave in range(3):
        if wave:
            is_open = totals / counts >= (totals / counts)[:, :1]
        drawn = rng.multinomial(80, is_open / is_open.sum(axis=1, keepdims=True))
        counts += drawn
        totals += rng.normal(drawn * true_means, np.sqrt(drawn))
    expected = {}
    for code, level in enumerate("ABC"):
        expected[level, "share"] = counts[:, code].mean() / 240
        if code:
            expected[level, "dropped"] = 1 - is_open[:, code].mean()
    compare_levels(found, expected)
    outcome = found.expected.set_index("figure").loc["mean_outcome"]
    compare("mean outcome", outcome["mean"], outcome["se"], totals.sum(axis=1).mean() / 240)


def _false_claims(options):
    """D works, so the overall test nearly always rejects, and is no guard for B and C."""
    print("Four arms of which one works, 240 rows, three looks with Pocock's spending")
    design = art.parse('arm ~ Categorical(["A", "B", "C", "D"])')
    world = responses.normal_means({"D": 0.8})
    found = art.power("y ~ arm", design, world, 240, looks=3, spending="pocock", **options)
    claims = found.experiments[["works_B", "works_C"]].any(axis=1)
    print(f"  power {found.power:.3f}; B or C is found to work in {claims.mean():.4f} ± {claims.sem():.4f}")


def truths(runs):
    """Were the truth not the estimand, these would show a bias, or too little coverage."""
    bandit = 'wave ~ Batch(size=50)\narm ~ Categorical(["A", "B"], thompson(y, arm, floor=0.3))'
    ramp = 'wave ~ Batch(size=100)\narm ~ Categorical(["A", "B"], [1, 1 + 2 * wave])'

    def growing_effect(rows, rng):
        return rng.normal(rows["t"] / 100 * (1 + (rows["arm"] == "B")))

    falling = responses.drift(responses.survival(12, hazard_ratios={"B": 0.7}), -1)
    by_events = {"looks": [200], "clock": "events"}
    worlds = [
        ("An effect that grows, in a ramp", "y ~ arm", ramp, growing_effect, {}),
        (
            "Log odds that drift, in a bandit",
            "y ~ arm",
            f"y ~ Outcome()\n{bandit}",
            responses.drift(responses.logistic("arm", [-2, 0.6]), 2),
            {},
        ),
        (
            "A hazard that drifts, in a ramp",
            "Surv(time, died) ~ arm + t",
            SURVIVAL + ramp,
            falling,
            by_events,
        ),
        ("The same, for mean survival", "rmst(time, died, 10) ~ arm", SURVIVAL + ramp, falling, by_events),
    ]
    for label, formula, text, world, schedule in worlds:
        options = {"n_experiments": runs // 2, "n_resamples": 19, "by_level": True, "rng": 1}
        arm = art.power(formula, art.parse(text), world, 300, **options, **schedule).levels.iloc[1]
        print(
            f"{label}: truth {arm.truth:.3f}, bias {arm.bias:.4f} ± {arm.bias_se:.4f}, "
            f"coverage {arm.coverage:.3f} ± {arm.coverage_se:.3f}, estimated {arm.estimated:.3f}",
            flush=True,
        )


if __name__ == "__main__":
    run_studies(__doc__, [against_rpact, delayed, by_level, truths], runs=1000)
