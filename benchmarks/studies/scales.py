"""The coverage and speed of `effects` on each scale, and with `per=`, policies and weights.

    python -m benchmarks.studies.scales [--runs N] [--designs A,B] [--questions A,B] [study ...]

The logs come from tests/estimation/experiments.py and scale_worlds.py, which share no code with artstat.
At 1,000 runs, `grid` takes about 90 minutes of one core, `winner` 20 and `growing` 5.
"""

import argparse
import itertools
import math
import time
from functools import partial, update_wrapper
from typing import NamedTuple

import numpy as np
import pandas as pd

import artstat as art
from artstat.study.verdicts import trusting_the_log
from benchmarks.studies.effects import over_runs, run_studies
from benchmarks.studies.measuring import (
    REFUSED,
    cost_of_effects,
    judged,
    parsed,
    print_cost,
    print_extremes,
    print_rates,
    rates,
    settled_rates,
)
from tests.estimation.experiments import ARM_NAMES, DESIGNS, Experiment, thompson
from tests.estimation.scale_worlds import Metric, ScaleWorld, on_scale, shares_of


def metrics_of(families, scales):
    return [Metric(family, scale) for family, scale in itertools.product(families, scales)]


QUESTIONS = {
    "ratio": metrics_of(["binary", "rare", "counts", "revenue", "symmetric"], ["ratio"]),
    "odds_ratio": [
        *metrics_of(["binary", "rare", "successes"], ["odds_ratio"]),
        Metric("binary", "odds_ratio", is_null=True),
    ],
    "per": metrics_of(["clicks", "spend", "events"], ["difference", "lift"]),
    "policy": [Metric("binary", "difference"), Metric("counts", "ratio")],
    "mix": [Metric("binary", "difference")],
    "weights": [Metric("symmetric", "difference"), Metric("binary", "ratio")],
}
WORLD = ScaleWorld(tuple(dict.fromkeys(itertools.chain(*QUESTIONS.values()))))
"""The same whichever questions are asked, so a seed always gives one log."""


class Setting(NamedTuple):
    question: str
    metric: Metric

    @property
    def label(self):
        return f"{self.question} {self.metric.name}"

    @property
    def call(self):
        """Settings whose options are the same share one call of `effects`."""
        return self.question if self.question in ("policy", "mix", "weights") else "levels"


def options_of(call, n_arms):
    """Where there are policies, the first is the reference. The comparison that is judged is named B."""
    if call == "weights":
        return {"weights": "weight"}
    if call == "policy":
        return {"policies": {"A": "A", "B": "rule"}}
    if call == "mix":
        mix = {"B": 0.5, "C": 0.5} if n_arms > 2 else {"A": 0.3, "B": 0.7}
        return {"policies": {"A": {"A": 0.8, "B": 0.2}, "B": mix}}
    return {}


def effects_on(experiment, metrics, **options):
    with trusting_the_log():
        return art.effects(
            [f"{metric.name} ~ arm" for metric in metrics],
            experiment.log,
            parsed(experiment.design),
            cluster=experiment.cluster,
            scale={metric.name: metric.scale for metric in metrics},
            per={metric.name: metric.per for metric in metrics if metric.per},
            **options,
        )


def table_with_truths(experiment, world, metrics, options):
    table = effects_on(experiment, metrics, **options).tidy()
    by_name = {metric.name: metric for metric in metrics}
    rules = options.get("policies", {})
    truths = []
    for outcome, level, reference in zip(table.outcome, table.level, table.reference, strict=True):
        compared = (rules.get(level, level), rules.get(reference, reference))
        truths.append(world.truth(by_name[outcome], *compared, is_weighted="weights" in options))
    return table.assign(truth=truths)


def judged_together(table):
    """Whether any adjusted interval misses."""
    return bool(((table.adjusted_low > table.truth) | (table.adjusted_high < table.truth)).any())


def records_of(experiment, world, metrics, options):
    """Each metric's record for B against A, and whether the whole table missed (NaN if it was refused)."""
    try:
        table = table_with_truths(experiment, world, metrics, options)
    except art.DataError:
        if len(metrics) == 1:
            return [REFUSED], math.nan
        alone = [records_of(experiment, world, [metric], options)[0][0] for metric in metrics]
        return alone, math.nan
    rows = table[table.level == "B"]
    return list(map(judged, rows.low, rows.high, rows.truth)), 1.0 * judged_together(table)


def one_run(seed, make, settings, first_seed):
    """A record by each setting's label, and a miss of the whole table by each call."""
    experiment = make(WORLD, np.random.default_rng([first_seed + seed, 33]))
    found = {}
    for call in dict.fromkeys(setting.call for setting in settings):
        asked = [setting for setting in settings if setting.call == call]
        options = options_of(call, experiment.log.arm.nunique())
        records, found[call] = records_of(experiment, WORLD, [setting.metric for setting in asked], options)
        for setting, record in zip(asked, records, strict=True):
            found[setting.label] = record
    return found


def runs_alone(make, setting, runs, first_seed):
    found = over_runs(one_run, runs, make, [setting], first_seed)
    return pd.DataFrame(found[setting.label].tolist())


def grid(runs, designs, questions):
    """Every design and question, with drift and with effects that vary."""
    settings = [Setting(question, metric) for question in questions for metric in QUESTIONS[question]]
    calls = list(dict.fromkeys(setting.call for setting in settings))
    rows = []
    together = {}
    for make in designs:
        start = time.perf_counter()
        found = over_runs(one_run, runs, make, settings, 0)
        print(f"# {make.__name__}, in {time.perf_counter() - start:.1f} s", flush=True)
        for setting in settings:
            records = pd.DataFrame(found[setting.label].tolist())
            label = f"{make.__name__} {setting.label}"
            settled = settled_rates(label, records, partial(runs_alone, make, setting))
            rows.append({"design": make.__name__, "question": setting.question, "setting": setting.label})
            rows[-1].update(settled)
        together[make.__name__] = 1 - found[calls].mean()
        print_rates(f"{make.__name__}, whole tables cover", together[make.__name__])

    table = pd.DataFrame(rows)
    worst = {"covers": "min", "above": "max", "below": "max", "refused": "max", "unbounded": "max"}
    print("The worst of the designs:")
    print(table.groupby("setting", sort=False).agg(worst).round(3).to_string())
    print_extremes(table)
    lowest = table.pivot_table("covers", "design", "question", "min", sort=False)
    lowest["whole table"] = pd.DataFrame(together).min()
    print("The lowest coverage of each question's outcomes:")
    print_markdown(lowest)


def print_markdown(table):
    print("| " + " | ".join([table.index.name, *table.columns]) + " |")
    print("|---" * (len(table.columns) + 1) + "|")
    for name, row in table.iterrows():
        print("| " + " | ".join([name, *(f"{value:.3f}" for value in row)]) + " |", flush=True)


def lifts(runs, designs):
    """A lift is the ratio less 1, so it covers as the ratio does. One log of each design shows that."""
    shifted = ["estimate", "low", "high", "adjusted_low", "adjusted_high"]
    same = ["std_error", "pvalue", "adjusted_pvalue"]
    metrics = [metric for metric in WORLD.metrics if metric.scale in ("ratio", "lift")]
    formulas = [f"{metric.name} ~ arm" for metric in metrics]
    per = {metric.name: metric.per for metric in metrics if metric.per}
    for make in designs:
        experiment = make(WORLD, np.random.default_rng([0, 33]))
        design = parsed(experiment.design)
        ask = partial(art.effects, formulas, experiment.log, design, cluster=experiment.cluster, per=per)
        ratio = ask(scale="ratio").tidy()
        lift = ask(scale="lift").tidy()
        np.testing.assert_allclose(lift[shifted] + 1, ratio[shifted], rtol=1e-9, atol=1e-12)
        np.testing.assert_allclose(lift[same], ratio[same], rtol=1e-9)
        print(f"{make.__name__}: all {len(lift)} lifts are the ratios less 1", flush=True)


def brute_force_totals(seed, rows):
    """For each setting and each of two weightings of time: the sums behind both sides' values."""
    rng = np.random.default_rng([seed, 34])
    kind = rng.integers(2, size=rows)
    outcomes = WORLD.potential_outcomes(rng, kind, site=np.arange(rows))
    lateness = np.linspace(0, 1, rows)
    totals = {}
    for question, metrics in QUESTIONS.items():
        options = options_of(question, len(WORLD.lifts))
        rules = options.get("policies", {"A": "A", "B": "B"})
        survey = outcomes["weight"][:, 0] if "weights" in options else 1.0
        for when, time_weights in {"early": (1 - lateness) ** 2, "late": lateness**2}.items():
            weights = (survey * time_weights)[:, None]
            sides = np.array([weights * shares_of(rules[name], len(WORLD.lifts))[kind] for name in "BA"])
            for metric in metrics:
                tops = (sides * outcomes[metric.name]).sum(axis=(1, 2))
                bottoms = (sides * (outcomes[metric.per] if metric.per else 1)).sum(axis=(1, 2))
                totals[question, metric, when] = np.array([tops, bottoms])
    return totals


def truths(runs):
    """Each truth beside the effect in 4 million rows' potential outcomes. It doesn't call artstat."""
    parts = [brute_force_totals(seed, 100_000) for seed in range(40)]
    largest = 0.0
    for question, metric, when in parts[0]:
        totals = np.array([part[question, metric, when] for part in parts])
        tops, bottoms = totals.sum(axis=0)
        effect = on_scale(metric.scale, *(tops / bottoms))
        each = on_scale(metric.scale, *(totals[:, 0] / totals[:, 1]).T)
        error = each.std(ddof=1) / math.sqrt(len(each))
        options = options_of(question, len(WORLD.lifts))
        rules = options.get("policies", {"A": "A", "B": "B"})
        truth = WORLD.truth(metric, rules["B"], rules["A"], is_weighted="weights" in options)
        print(f"{question} {metric.name}, {when}: {truth:.5g}; found {effect:.5g} ± {error:.2g}")
        largest = max(largest, abs(effect - truth) / error)
    print(f"The largest of {len(parts[0])} gaps is {largest:.1f} standard errors.", flush=True)


def usual_log_interval(log, name):
    """For B over A, from their raw means."""
    groups = log.groupby("arm")[name]
    means = groups.mean()
    if not (means > 0).all():
        return 0.0, math.inf
    reach = 1.96 * math.sqrt((groups.sem() ** 2 / means**2).sum())
    ratio = means["B"] / means["A"]
    return ratio * math.exp(-reach), ratio * math.exp(reach)


def growing_run(seed, family, floor, first_seed):
    metric = Metric(family, "ratio")
    world = ScaleWorld((metric,), lifts=(0.0, 0.5), varies=False)
    experiment = thompson(world, np.random.default_rng([first_seed + seed, 35]), floor, n_arms=2, batch=400)
    (record,), _ = records_of(experiment, world, [metric], {})
    usual = judged(*usual_log_interval(experiment.log, metric.name), world.truth(metric, "B", "A"))
    return {**record, "usual_covers": not (usual["above"] or usual["below"])}


def growing_runs(family, floor, runs, first_seed=0):
    return over_runs(growing_run, runs, family, floor, first_seed)


def growing(runs):
    """A ratio of 1.5 in ten Thompson batches of 400, which learn from it, while all rates grow fourfold."""
    rows = {}
    for family, floor in itertools.product(["tenth", "rare", "revenue"], [0.15, 0]):
        label = f"{family}, floor {floor}"
        records = growing_runs(family, floor, runs)
        found = settled_rates(label, records, partial(growing_runs, family, floor))
        rows[label] = {"the usual log interval": records.usual_covers.mean(), **found}
    print_markdown(pd.DataFrame(rows).T.rename_axis("outcome"))


def even_shares_of_ten(world, rng):
    outcomes = world.potential_outcomes(rng, rng.integers(2, size=4000))
    log = world.log(outcomes, rng.integers(10, size=4000))
    return Experiment(log, f"arm ~ Categorical({ARM_NAMES.tolist()})")


def thompson_of_ten(world, rng):
    return thompson(world, rng, 0.15, n_arms=10, batch=400)


def winner_run(seed, make):
    """The winner has the highest estimate for the first outcome."""
    metrics = (
        Metric("binary", "lift"),
        Metric("counts", "difference"),
        Metric("revenue", "ratio"),
        Metric("clicks", "lift"),
    )
    world = ScaleWorld(metrics, lifts=(0.0,) * 10)
    table = table_with_truths(make(world, np.random.default_rng([seed, 36])), world, metrics, {})
    first = table[table.outcome == metrics[0].name]
    winner = first.loc[first.estimate.idxmax()]
    return {
        "table_misses": judged_together(table),
        "own": judged(winner.low, winner.high, winner.truth),
        "adjusted": judged(winner.adjusted_low, winner.adjusted_high, winner.truth),
    }


def winner(runs):
    """Ten equal arms and four correlated outcomes: a table of 36 rows."""
    for make in (even_shares_of_ten, thompson_of_ten):
        found = over_runs(winner_run, runs, make)
        print(f"{make.__name__}: the whole table covers {1 - found.table_misses.mean():.3f}")
        for interval in ("own", "adjusted"):
            print_rates(
                f"    the winner's {interval} interval", rates(pd.DataFrame(found[interval].tolist()))
            )


def timed(rule, is_elaborate):
    """Half of the outcomes are 0 or 1, and half are continuous."""
    rows = 10**6
    rng = np.random.default_rng(0)
    log = pd.DataFrame({"arm": rng.integers(3, size=rows)})
    names = [f"y{index}" for index in range(20)]
    for name in names[:10]:
        log[name] = 1.0 * (rng.random(rows) < 0.3)
    for name in names[10:]:
        log[name] = rng.exponential(size=rows)
    head = f"y0 ~ Outcome()\nwave ~ Batch(size={rows // 10})\n"
    design = art.parse(f"{head}arm ~ Categorical([0, 1, 2], {rule})")
    if not is_elaborate:
        return cost_of_effects([f"{name} ~ arm" for name in names], log, design)
    log["x"] = rng.normal(size=rows)
    log["sessions"] = 1 + rng.poisson(2, rows)
    log["weight"] = rng.lognormal(0, 0.5, rows)
    formulas = [f"{name} ~ arm + x" for name in names]
    return cost_of_effects(formulas, log, design, scale="lift", per="sessions", weights="weight")


def speed(runs):
    """Twenty outcomes on a million rows."""
    print_cost("Even shares", timed, "1", False)
    print_cost("Thompson", timed, "thompson(y0, by=arm, floor=0.999)", False)
    print_cost("Even shares, with lift, per=, a continuous covariate and weights", timed, "1", True)


def names_among(known):
    """A type for argparse: names with commas between them."""

    def names(text):
        if not set(text.split(",")) <= set(known):
            raise argparse.ArgumentTypeError(f"choose from {', '.join(known)}")
        return text.split(",")

    return names


def main():
    makers = {make.__name__: make for make in DESIGNS}
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--designs", type=names_among(makers), default=makers, help=", ".join(makers))
    parser.add_argument(
        "--questions", type=names_among(QUESTIONS), default=QUESTIONS, help=", ".join(QUESTIONS)
    )
    chosen, _ = parser.parse_known_args()
    designs = [makers[name] for name in chosen.designs]
    chosen_lifts = update_wrapper(partial(lifts, designs=designs), lifts)
    chosen_grid = update_wrapper(partial(grid, designs=designs, questions=chosen.questions), grid)
    studies = [truths, chosen_lifts, speed, growing, winner, chosen_grid]
    run_studies(__doc__, studies, runs=1000, parents=[parser])


if __name__ == "__main__":
    main()
