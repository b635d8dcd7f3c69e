"""From a scenario's finished groups to its result: one table of experiments, its summaries and its notes."""

from collections import Counter
from dataclasses import replace
from typing import Any

import pandas as pd

from artstat.compiler.design import graph_of
from artstat.engine.simulation import event_notes
from artstat.inference.sequential.look_points import EVENTS
from artstat.inference.sequential.looks import Looks
from artstat.inference.sequential.notes import NO_TIME_TO_CENSOR_BY
from artstat.planning import summaries
from artstat.planning.by_level import NO_ESTIMATE, NO_TRUTH, LevelQuestion
from artstat.planning.event_times import EventTimes
from artstat.planning.power_result import Power, SequentialPower
from artstat.planning.scenario import Scenario, Tally


def power_from(scenario: Scenario, tallies: list[Tally]) -> Power:
    """Sum up the experiments of all of a scenario's groups, which are given in order."""
    experiments = summaries.experiment_table([tally.experiments for tally in tallies])
    result = _without_notes(scenario, experiments)
    return replace(result, notes=_notes(scenario, tallies, experiments, result))


def _without_notes(scenario: Scenario, experiments: pd.DataFrame) -> Power:
    options = scenario.test_options
    result = Power(
        rejections=int(experiments["rejected"].sum()),
        n_experiments=scenario.n_experiments,
        n=scenario.n,
        alpha=scenario.alpha,
        n_resamples=options.copies,
        formula=scenario.formula,
        statistic_name=options.statistic.name,
        alternative=options.alternative,
        method=options.method,
        seed=scenario.seed,
        fingerprint=scenario.design.fingerprint,
        notes=[],
        pvalues=experiments["pvalue"].to_numpy(copy=True) if scenario.keep_pvalues else None,
        expected=summaries.expected_table(experiments),
        **_on_levels(scenario, experiments),
    )
    looks = scenario.looks
    if looks is None:
        return result
    rejecting_looks = experiments["look"][experiments["rejected"]]
    return SequentialPower(
        **vars(result),
        looks=list(looks.at),
        spending=looks.spending,
        by_look=[int((rejecting_looks == number).sum()) for number in range(1, len(looks.at) + 1)],
        clock=looks.clock,
        futility=list(looks.futility) or None,
        stopping=summaries.stopping_table(experiments, looks),
    )


def _on_levels(scenario: Scenario, experiments: pd.DataFrame) -> dict[str, Any]:
    """Return the fields that `by_level=` or `better=` asks for."""
    asked = scenario.level_question
    if asked is None:
        return {}
    if not asked.options.by_level:
        return {"better": asked.better, "ahead": summaries.ahead_table(experiments, asked.levels)}
    return {
        "experiments": experiments,
        "levels": summaries.level_table(experiments, asked.levels, asked.reference, asked.metric.scale),
        "reference": asked.levels[asked.reference],
        "scale": asked.metric.scale.name,
        "better": asked.better,
    }


def _notes(scenario: Scenario, tallies: list[Tally], experiments: pd.DataFrame, result: Power) -> list[str]:
    options = scenario.test_options
    events: Counter[str] = Counter()
    for tally in tallies:
        events += Counter(tally.events)
    notes = event_notes(events, scenario.n * scenario.n_experiments)
    notes.extend(options.notes)
    notes.extend(quiet_notes(scenario, result))

    if not experiments["rejected"].any() and _has_too_few_copies(scenario):
        notes.append(f"{options.copies} copies can't give p ≤ {scenario.alpha:g}. Raise n_resamples.")
    planned_n = scenario.design.n
    if planned_n is not None and planned_n != scenario.n:
        notes.append(f"The design declares n = {planned_n:,}, and its rules still use that at other sizes.")
    if scenario.looks is not None and scenario.looks.clock == EVENTS and experiments["ends_early"].any():
        notes.append(
            f"{experiments['ends_early'].sum():,} of the {len(experiments):,} experiments ran out of events "
            "before their last look, and were tested when all follow-up had ended. Raise n, or look sooner."
        )
    if scenario.level_question is not None and scenario.level_options.by_level:
        notes.extend(_notes_on_gaps(scenario.level_question, tallies, experiments))
    return notes


def _has_too_few_copies(scenario: Scenario) -> bool:
    """Return whether the least p-value that the copies can give is above the level."""
    options = scenario.test_options
    if options.method == "stagewise":  # it combines several stages' p-values, and so can go lower
        return False
    n_tails = 2 if options.alternative == "two-sided" else 1
    return n_tails / (options.copies + 1) > scenario.alpha


def _notes_on_gaps(asked: LevelQuestion, tallies: list[Tally], experiments: pd.DataFrame) -> list[str]:
    reasons: dict[str, str] = {}
    for tally in tallies:
        reasons = tally.reasons | reasons
    notes = []
    if NO_ESTIMATE in reasons:
        estimates = experiments[[summaries.level_column("estimate", level) for level in asked.levels]]
        n_without = int(estimates.isna().all(axis=1).sum())
        notes.append(
            f"{n_without:,} of the {len(experiments):,} experiments have no estimates. In the first: "
            f"{reasons[NO_ESTIMATE]}"
        )
    drops = experiments[[summaries.level_column("dropped", level) for level in asked.levels]]
    if drops.isna().any(axis=None):
        notes.append(
            "The design gives the levels their turns and leaves nothing to chance, or its rule is a learner. "
            "A level that gets no rows at the end may only be waiting, so the column dropped is left empty."
        )
    if NO_TRUTH in reasons:
        reason = reasons[NO_TRUTH].removesuffix(".")
        notes.append(f"Bias and coverage need the true effect, which is unknown, since {reason}.")
    return notes


def _as_taken(looks: Looks, stopping: pd.DataFrame) -> Looks:
    """Return them with the error that they spent on average, up to the first that spent all of it."""
    if "spent" not in stopping:  # an old checkpoint doesn't say, and spent as it had planned
        return looks
    spent = stopping["spent"].tolist()
    count = spent.index(spent[-1]) + 1
    return replace(looks, at=looks.at[:count], spent=tuple(spent[:count]))


def quiet_notes(scenario: Scenario, result: Power) -> list[str]:
    """Return the notes that say what was simulated, and so are never warned of."""
    options = scenario.test_options
    blueprint = graph_of(scenario.design).blueprint
    notes = []
    response = scenario.response
    if isinstance(response, EventTimes) and response.follow_up is None and blueprint.time is None:
        notes.append(
            "Every row is followed until its event or its dropout, however long that takes. To end follow-up "
            'sooner, give the response a follow_up=, or declare a Time and look by clock="time" or "events".'
        )
    looks = scenario.looks
    if looks is None or not isinstance(result, SequentialPower):
        return notes
    notes.extend(_as_taken(looks, result.stopping).notes(options.copies, options.alternative))
    if blueprint.time is None and result.expected_events is not None and len(looks.at) > 1:
        notes.append(NO_TIME_TO_CENSOR_BY)
    for outcome in blueprint.outcomes:
        delay = outcome.settings.get("delay")
        if delay and not scenario.last_look_waits:
            notes.append(
                f"The checkpoint is from an artstat whose last look didn't wait, so it lacks "
                f"{outcome.name!r} in its last {delay:,} rows. For one that waits, start a new checkpoint."
            )
    return notes
