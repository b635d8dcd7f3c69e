"""Running scenarios on one core or many, and saving each group of experiments as it ends."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from artstat.compiler.design import graph_of
from artstat.engine.simulation import MOST_ROWS, event_notes
from artstat.engine.streams import Seed, seed_of, stream
from artstat.errors import count
from artstat.inference.progress import progress_bar
from artstat.planning.checkpoint import Checkpoint, FilePath
from artstat.planning.power_result import Power, SequentialPower
from artstat.planning.scenario import Scenario, Tally
from artstat.system.cautions import warn
from artstat.system.settings import one_thread
from artstat.system.workers import checked_jobs, in_parallel, worker_count

_MOST_EXPERIMENTS = 10**8  # every group is listed in memory before the first one runs
_LARGEST_R_INTEGER = 2**31 - 1  # a seed that is reported must be usable from R too


@dataclass(frozen=True)
class _ScenarioRun:
    """A scenario, with its number in the checkpoint and the tallies of its finished groups."""

    number: int
    scenario: Scenario
    tallies: dict[int, Tally]

    def groups_left(self) -> list[int]:
        return [group for group in range(self.scenario.n_groups) if group not in self.tallies]


class _GroupTask(NamedTuple):
    """What a worker is sent."""

    scenario: Scenario
    group: int


class Runner:
    """Runs all the scenarios of one call, with one seed and one checkpoint. It gives each warning once."""

    def __init__(
        self, rng: Seed, n_jobs: int | None, progress: bool | None, checkpoint: FilePath | None
    ) -> None:
        self._n_jobs = checked_jobs(n_jobs)
        self._progress = progress
        self._checkpoint = None if checkpoint is None else Checkpoint(checkpoint)
        if rng is None and self._checkpoint is not None:
            rng = self._checkpoint.seed
        self.seed = seed_of(rng)
        self._n_scenarios_begun = 0
        self._not_to_warn_of: set[str] = set()

    @property
    def fresh_seed(self) -> int:
        """A seed for measuring a winner, whose first estimate is flattered by having been chosen."""
        return int(stream(self.seed, "confirm").integers(_LARGEST_R_INTEGER))

    def run_one(self, scenario: Scenario) -> Power:
        """Return the power of one scenario."""
        return self.run([scenario])[0]

    def run(self, scenarios: Sequence[Scenario]) -> list[Power]:
        """Return the power of each scenario. The workers share out the groups of all of them."""
        for scenario in scenarios:
            count(scenario.n_experiments, "n_experiments", 1, _MOST_EXPERIMENTS)
            count(scenario.n, "n", 1, MOST_ROWS)
        runs = [self._begin(scenario) for scenario in scenarios]
        self._finish_groups(runs)
        results = [self._result(run) for run in runs]
        for run, result in zip(runs, results, strict=True):
            self._warn_of_new_notes(run.scenario, result)
        return results

    def _begin(self, scenario: Scenario) -> _ScenarioRun:
        """Number a scenario, and take up what the checkpoint has of it."""
        number = self._n_scenarios_begun
        self._n_scenarios_begun += 1
        if self._checkpoint is not None and self._checkpoint.version == 1:
            scenario = scenario.in_version_1(self._checkpoint.statistic(number))
        scenario = scenario.with_method_chosen()
        if self._checkpoint is None:
            return _ScenarioRun(number, scenario, {})
        self._checkpoint.claim(number, scenario.identity())
        return _ScenarioRun(number, scenario, self._checkpoint.saved_tallies(number))

    def _finish_groups(self, runs: list[_ScenarioRun]) -> None:
        """Run each group that has no tally yet, and record its tally as soon as it comes."""
        unfinished = [(run, group) for run in runs for group in run.groups_left()]
        tasks = [_GroupTask(run.scenario, group) for run, group in unfinished]
        n_experiments = sum(task.scenario.group_size(task.group) for task in tasks)

        tallies: Iterable[Tally]
        could_share = len(tasks) > 1 and worker_count(self._n_jobs) > 1
        if could_share and all(run.scenario.movable() for run in runs):
            tallies = in_parallel(_run_group, tasks, self._n_jobs)
        else:
            tallies = map(_run_group, tasks)

        with one_thread(), progress_bar(n_experiments, "experiments", self._progress) as advance:
            for (run, group), tally in zip(unfinished, tallies, strict=True):
                run.tallies[group] = tally
                if self._checkpoint is not None:
                    self._checkpoint.save(run.number, group, tally)
                advance(run.scenario.group_size(group))

    def _result(self, run: _ScenarioRun) -> Power:
        tallies = [run.tallies[group] for group in range(run.scenario.n_groups)]
        result = _power_from(run.scenario, tallies)
        if self._checkpoint is not None:
            result.notes.extend(self._checkpoint.notes(run.number))
        return result

    def _warn_of_new_notes(self, scenario: Scenario, result: Power) -> None:
        # The options have warned already, if they should. What is said of the looks is only ever a note.
        self._not_to_warn_of.update(scenario.test_options.notes)
        self._not_to_warn_of.update(_notes_on_looks(scenario))
        for note in result.notes:
            if note not in self._not_to_warn_of:
                self._not_to_warn_of.add(note)
                warn(note)


def _run_group(task: _GroupTask) -> Tally:
    return task.scenario.run(task.group)


def _power_from(scenario: Scenario, tallies: list[Tally]) -> Power:
    """Add up the tallies of all of a scenario's groups, which are given in order."""
    options = scenario.test_options
    pvalues = None
    if scenario.keep_pvalues:
        pvalues = np.concatenate([tally.pvalues or [] for tally in tallies])
    result = Power(
        rejections=sum(tally.rejections for tally in tallies),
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
        notes=_notes(scenario, tallies),
        pvalues=pvalues,
    )
    if scenario.looks is None:
        return result
    by_group_and_look = [tally.by_look for tally in tallies if tally.by_look]
    return SequentialPower(
        **vars(result),
        looks=[int(rows) for rows in scenario.looks.at],
        spending=scenario.looks.spending,
        by_look=np.sum(by_group_and_look, axis=0).tolist(),
    )


def _notes(scenario: Scenario, tallies: list[Tally]) -> list[str]:
    options = scenario.test_options
    events: Counter[str] = Counter()
    for tally in tallies:
        events += Counter(tally.events)
    notes = event_notes(events, scenario.n * scenario.n_experiments)
    notes.extend(options.notes)
    notes.extend(_notes_on_looks(scenario))

    never_rejected = not any(tally.rejections for tally in tallies)
    if never_rejected and _has_too_few_copies(scenario):
        notes.append(f"{options.copies} copies can't give p ≤ {scenario.alpha:g}. Raise n_resamples.")
    planned_n = scenario.design.n
    if planned_n is not None and planned_n != scenario.n:
        notes.append(f"The design declares n = {planned_n:,}, and its rules still use that at other sizes.")
    return notes


def _has_too_few_copies(scenario: Scenario) -> bool:
    """Return whether the least p-value that the copies can give is above the level."""
    options = scenario.test_options
    if options.method == "stagewise":  # it combines several stages' p-values, and so can go lower
        return False
    n_tails = 2 if options.alternative == "two-sided" else 1
    return n_tails / (options.copies + 1) > scenario.alpha


def _notes_on_looks(scenario: Scenario) -> list[str]:
    if scenario.looks is None:
        return []
    options = scenario.test_options
    notes = list(scenario.looks.notes(options.copies, options.alternative))
    for outcome in graph_of(scenario.design).blueprint.outcomes:
        delay = outcome.settings.get("delay")
        if delay:
            notes.append(
                f"No look waits for late outcomes, so the last one lacks {outcome.name!r} in its last "
                f"{delay:,} rows."
            )
    return notes
