"""Running scenarios on one core or many, and saving each group of experiments as it ends."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from artstat.engine.simulation import MOST_ROWS
from artstat.engine.streams import Seed, seed_of, stream
from artstat.errors import count
from artstat.inference.progress import progress_bar
from artstat.planning.checkpoint import Checkpoint, FilePath
from artstat.planning.identity import identity_of
from artstat.planning.power_result import Power
from artstat.planning.scenario import Scenario, Tally
from artstat.planning.tallying import power_from, quiet_notes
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

    @property
    def has_old_checkpoint(self) -> bool:
        """Whether its checkpoint has version 1 or 2, whose looks were planned and taken by other rules."""
        return self._checkpoint is not None and self._checkpoint.version <= 2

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
        if self.has_old_checkpoint:
            scenario = scenario.in_version_2()
        if self._checkpoint is not None and self._checkpoint.version <= 3:
            scenario = scenario.in_version_3()
        scenario = scenario.prepared()
        if self._checkpoint is None:
            return _ScenarioRun(number, scenario, {})
        self._checkpoint.claim(number, identity_of(scenario))
        return _ScenarioRun(number, scenario, self._checkpoint.saved_tallies(number, scenario))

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
        result = power_from(run.scenario, tallies)
        if self._checkpoint is not None:
            result.notes.extend(self._checkpoint.notes(run.number))
        return result

    def _warn_of_new_notes(self, scenario: Scenario, result: Power) -> None:
        # The options have warned already, if they should.
        self._not_to_warn_of.update(scenario.test_options.notes)
        self._not_to_warn_of.update(quiet_notes(scenario, result))
        for note in result.notes:
            if note not in self._not_to_warn_of:
                self._not_to_warn_of.add(note)
                warn(note)


def _run_group(task: _GroupTask) -> Tally:
    return task.scenario.run(task.group)
