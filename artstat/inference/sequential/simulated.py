"""How the looks of a simulated experiment end, with only the work that decides it.

A look's copies and scores owe nothing to later looks. So what is left out here changes no decision.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from artstat.inference.job import CopyScores, joined
from artstat.inference.null import tail_count
from artstat.inference.schemes.settling import scores_so_far, settled_pvalue
from artstat.inference.sequential.procedure import Sequential
from artstat.inference.sequential.removal import Look, LookScores
from artstat.inference.sequential.scoring import LookReplay, LookView


class Stop(NamedTuple):
    """The look at which an experiment ended."""

    number: int
    """It is counted from 0."""
    rejected: bool
    futile: bool
    ends_early: bool
    pvalue: float
    """NaN after a stop for futility, or if it wasn't worked out."""

    @classmethod
    def of(cls, taken: list[Look]) -> Stop:
        last = taken[-1]
        pvalue = math.nan if last.futile else last.pvalue
        return cls(len(taken) - 1, last.rejected, last.futile, last.ends_early, pvalue)


class SimulatedLooks:
    """A sequential test whose views are made only when they are needed."""

    def __init__(self, test: Sequential) -> None:
        self._test = test
        self._options = test.hypothesis.options
        self._allowances = test.looks.allowances(self._options.copies, self._options.alternative)
        self._last = len(test.reached.cuts) - 1
        self.first_scored = next(number for number in range(self._last + 1) if self._needs_scores(number))
        """The looks before it have nothing to spend and can't give up, so they aren't scored."""
        self._views: dict[int, LookView] = {}

    def _needs_scores(self, number: int) -> bool:
        if self._options.draws_as_in_version_3:  # the first look chose the sampler
            return True
        may_give_up = self._test.looks.futility_at(number) is not None
        return number == self._last or self._allowances[number] > 0 or may_give_up

    def view(self, number: int) -> LookView:
        if number not in self._views:
            test = self._test
            assert test.timeline is not None
            self._views[number] = test.view_of(test.timeline.seen_at(test.reached.cuts[number]))
        return self._views[number]

    def stop(self, keeps_pvalue: bool) -> Stop:
        """Unless its p-value is wanted, it stops drawing copies once no look can reject."""
        replay = self._replay_up_to(self._last)
        copies = self._options.copies
        if replay is None:
            return self._without_rejection(pvalue=1.0)
        may_settle = not keeps_pvalue and not any(self._test.looks.futility)

        for check, so_far in enumerate(scores_so_far(replay.job.scores(), copies)):
            if len(so_far.values) == copies:
                break
            if may_settle and self._cannot_reject(replay, so_far):
                return self._without_rejection(pvalue=math.nan)
            stop = self._early_stop(replay, so_far) if check == 0 else None
            if stop is not None:
                return stop
        return Stop.of(self._taken(replay, so_far))

    def _without_rejection(self, pvalue: float) -> Stop:
        ends_early = self._test.reached.ends_early
        return Stop(self._last, rejected=False, futile=False, ends_early=ends_early, pvalue=pvalue)

    def _cannot_reject(self, replay: LookReplay, so_far: CopyScores) -> bool:
        """Whether at every look, more copies are as extreme as the log than can have been removed."""
        copies = self._options.copies
        n_tails = tail_count(self._options.alternative)
        by_look = list(enumerate(zip(replay.views, replay.by_look(so_far), strict=True), self.first_scored))
        for number, (view, columns) in reversed(by_look):  # the last look is the likeliest to reject
            if view.scorer is None:
                continue
            removable = self._allowances[-1 if number == self._last else number]
            if n_tails == 2 and number > 0:  # earlier looks may have removed some from the other tail
                removable += self._allowances[number - 1]
            level = n_tails * (removable + 0.5) / (copies + 1)  # the half keeps it clear of rounding
            values = columns if view.scorer.components else columns[:, 0]
            bound = settled_pvalue(view.scorer, values[0], values[1:], self._options, level)
            if bound is None or bound <= level:
                return False
        return True

    def _early_stop(self, replay: LookReplay, first_copies: CopyScores) -> Stop | None:
        """If a test with only the first copies would stop early, draw the others just up to that look.

        It is None if that test goes on to the end, or if the one with all the copies doesn't stop by then.
        """
        likely = len(self._taken(replay, first_copies)) - 1
        if likely == self._last:
            return None
        shorter = self._replay_up_to(likely)
        assert shorter is not None  # a look that stops was scored
        n_drawn = len(first_copies.values)
        n_columns = shorter.observed.shape[1]
        first_part = CopyScores(first_copies.values[:, :n_columns], None)
        taken = self._taken(shorter, joined([first_part, *shorter.job.scores_from(n_drawn)]))
        return Stop.of(taken) if taken[-1].stops else None

    def _replay_up_to(self, last: int) -> LookReplay | None:
        # The largest first, so that a size is refused before any other work.
        views = [self.view(number) for number in range(last, self.first_scored - 1, -1)]
        test = self._test
        in_small_blocks = not self._options.draws_as_in_version_3
        replays = LookReplay.by_each_sampler(
            views[::-1], test.plan, self._options, test.planned_rows, test.row_by_row, in_small_blocks
        )
        return next(replays, None)

    def _taken(self, replay: LookReplay, copies: CopyScores) -> list[Look]:
        """The looks that these copies give, from the very first."""
        n_assignments = len(copies.values) + 1
        cuts = self._test.reached.cuts
        unscored = [LookScores.passed_over(n_assignments, cut.rows) for cut in cuts[: self.first_scored]]
        return self._test.judged([*unscored, *replay.look_scores(copies)])
