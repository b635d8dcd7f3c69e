"""Running scenarios on one core or many, and saving each group of experiments as it ends."""

import itertools
import os
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from artstat.compiler.design import graph_of
from artstat.engine.simulation import MOST_ROWS, event_notes
from artstat.engine.streams import Seed, seed_of, stream
from artstat.errors import count
from artstat.inference.job import progress_bar
from artstat.planning.checkpoint import Checkpoint
from artstat.planning.estimate import Power, SequentialPower
from artstat.planning.scenario import Scenario, Tally
from artstat.system.cautions import warn
from artstat.system.settings import one_thread
from artstat.system.workers import checked_jobs, in_parallel, worker_count

FilePath = str | os.PathLike[str]
MOST_EXPERIMENTS = 10**8


class Runner:
    """`shared` has the other arguments of `power` that all its scenarios have in common."""

    def __init__(
        self, rng: Seed, n_jobs: int | None, progress: bool | None, checkpoint: FilePath | None, **shared: Any
    ) -> None:
        self._n_jobs, self._progress, self._shared = checked_jobs(n_jobs), progress, shared
        self._checkpoint = None if checkpoint is None else Checkpoint(checkpoint)
        self.seed = seed_of(self._checkpoint.seed if rng is None and self._checkpoint else rng)
        self._numbers = itertools.count()
        self._warned: set[str] = set()

    @property
    def fresh_seed(self) -> int:
        """For measuring a winner, whose first estimate is flattered by having been chosen."""
        return int(stream(self.seed, "confirm").integers(2**31 - 1))

    def scenario(self, **own: Any) -> Scenario:
        return Scenario.checked(**{**self._shared, "rng": self.seed, **own})

    def run(self, scenarios: Sequence[Scenario]) -> list[Power]:
        for scenario in scenarios:
            count(scenario.experiments, "n_experiments", 1, MOST_EXPERIMENTS)
            count(scenario.n, "n", 1, MOST_ROWS)
            self._warned.update(scenario.options.notes)  # they have warned already, if they should
            self._warned.update(_on_looks(scenario))
        numbered = {next(self._numbers): scenario for scenario in scenarios}
        tallies: dict[tuple[int, int], Tally] = {}
        if self._checkpoint:
            for number, scenario in numbered.items():
                self._checkpoint.claim(number, scenario.identity())
            tallies |= self._checkpoint.tallies
        places = [(k, group) for k, s in numbered.items() for group in s.groups if (k, group) not in tallies]
        tasks = [(numbered[number], group) for number, group in places]
        parallel = len(tasks) > 1 and worker_count(self._n_jobs) > 1 and all(s.movable() for s in scenarios)
        results = in_parallel(_run_group, tasks, self._n_jobs) if parallel else map(_run_group, tasks)
        sizes = [len(scenario.members(group)) for scenario, group in tasks]
        with one_thread(), progress_bar(sum(sizes), "experiments", self._progress) as advance:
            for place, size, tally in zip(places, sizes, results, strict=True):
                tallies[place] = tally
                if self._checkpoint:
                    self._checkpoint.save(*place, tally)
                advance(size)
        found = [_summed(s, [tallies[number, group] for group in s.groups]) for number, s in numbered.items()]
        for number, result in zip(numbered, found, strict=True) if self._checkpoint else ():
            result.notes.extend(self._checkpoint.notes(number))  # type: ignore[union-attr]
        for note in (note for result in found for note in result.notes if note not in self._warned):
            self._warned.add(note)
            warn(note)
        return found


def _run_group(task: tuple[Scenario, int]) -> Tally:
    return task[0].run(task[1])


def _on_looks(scenario: Scenario) -> list[str]:
    if scenario.looks is None:
        return []
    return scenario.looks.notes(scenario.options.copies, scenario.options.alternative) + [
        f"No look waits for late outcomes, so the last one lacks {outcome.name!r} in its last {delay:,} rows."
        for outcome in graph_of(scenario.design).blueprint.outcomes
        if (delay := outcome.settings.get("delay"))
    ]


def _summed(scenario: Scenario, tallies: list[Tally]) -> Power:
    options, planned = scenario.options, scenario.design.n
    events = sum((Counter(tally.events) for tally in tallies), Counter[str]())
    notes = [*event_notes(events, scenario.n * scenario.experiments), *options.notes, *_on_looks(scenario)]
    rejections = sum(tally.rejections for tally in tallies)
    too_few = options.method != "stagewise" and not rejections
    if too_few and (1 + (options.alternative == "two-sided")) / (options.copies + 1) > scenario.alpha:
        notes.append(f"{options.copies} copies can't give p ≤ {scenario.alpha:g}. Raise n_resamples.")
    if planned not in (None, scenario.n):
        notes.append(f"The design declares n = {planned:,}, and its rules still use that at other sizes.")
    found = Power(
        rejections=rejections,
        n_experiments=scenario.experiments,
        n=scenario.n,
        alpha=scenario.alpha,
        n_resamples=options.copies,
        formula=scenario.formula,
        statistic_name=options.statistic.name,
        alternative=options.alternative,
        method=options.method,
        seed=options.seed,
        fingerprint=scenario.design.fingerprint,
        notes=notes,
        pvalues=np.concatenate([tally.pvalues or [] for tally in tallies]) if scenario.keep_pvalues else None,
    )
    if scenario.looks is None:
        return found
    by_look = np.sum([tally.by_look for tally in tallies if tally.by_look], axis=0).tolist()
    return SequentialPower(
        **vars(found), looks=list(scenario.looks.rows), spending=scenario.looks.spending, by_look=by_look
    )
