"""Listing every assignment that a plan can draw, with its probability. Each is a *path*."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from artstat.compiler.plan import Plan, Stage
from artstat.engine.evaluate import Rows
from artstat.engine.laws.base import UndefinedDraw, law_of
from artstat.engine.laws.distribution import Distribution
from artstat.engine.samplers.plain import Draws, empty_column
from artstat.engine.setting import Setting
from artstat.engine.walk import Walk

_MOST_ROWS_AT_ONCE = 64
"""A walk sizes its chunks for the one copy that it starts with, but there may be as many copies as paths."""


def enumerate_paths(plan: Plan, setting: Setting, most: int) -> Draws | None:
    """Every path, weighted by its probability given what is held fixed.

    It is None when there are over `most`, or when they have no density.
    """
    if not _may_be_listed(plan, setting, most):
        return None
    try:
        return _BranchingWalk(plan.without_noise(), setting).paths(most)
    except UndefinedDraw:
        # best(Uniform(v, v)) can be drawn but not integrated. Drawing will report any true fault.
        if any(rule.without_noise != rule.parameters for rule in plan.rules):
            return None
        raise


def _may_be_listed(plan: Plan, setting: Setting, most: int) -> bool:
    is_unfinished = any(n_lacking for _, n_lacking in setting.schedule.spans.values())
    all_have_levels = all(rule.size for rule in plan.drawn)
    if is_unfinished or not all_have_levels or not plan.has_density:
        return False
    if plan.alike is not None or any(stage.evidence for stage in plan.stages):
        return True  # conditioning may leave few paths, however long the log is

    # A rule that allows anything multiplies the paths by its number of levels at every row.
    bits_per_row = sum(math.log2(rule.size) for rule in plan.drawn if rule.allows_anything)
    return setting.n_rows * bits_per_row <= 1 + math.log2(most)  # the extra bit allows for rounding


class _BranchingWalk(Walk):
    """A walk on which each copy splits into one for each way that it could go on."""

    def __init__(self, plan: Plan, setting: Setting) -> None:
        super().__init__(plan, setting)
        self.chunk_rows = min(self.chunk_rows, _MOST_ROWS_AT_ONCE)
        for rule in plan.drawn:
            self.scene.columns[rule.column] = empty_column(rule, n_rows=0, copies=1)

    @np.errstate(all="ignore")
    def paths(self, most: int) -> Draws | None:
        """All paths, or None if at some row there are none, or over `most`."""
        log_weights = np.zeros(1)
        for index in self._one_draw_at_a_time():
            for stage in self.plan.stages:
                # The rows are made afresh, since what was computed on them before a split no longer fits.
                distribution = self.conditional(stage, Rows(self.scene, index))
                if distribution is None:
                    continue
                branches = self._branches(stage, distribution, most)
                if branches is None:
                    return None
                parents, codes, log_probabilities = branches
                if not 0 < len(parents) <= most:
                    return None
                log_weights = log_weights[parents] + log_probabilities
                self._continue_from(parents)
                if codes is not None:
                    self._write(stage, distribution.index, codes)

        n_rows = self.setting.n_rows
        drawn = {rule.name: self.scene.columns[rule.column][:n_rows].T for rule in self.plan.drawn}
        return Draws(drawn, log_weights)

    def _one_draw_at_a_time(self) -> Iterator[slice]:
        """Runs of rows in which only the first can begin a draw."""
        rows = np.arange(self.setting.n_rows)
        begins_draw = np.zeros(len(rows), dtype=bool)
        begins_draw[list(self.scene.spans)] = True
        for rule in self.plan.rules:
            if not rule.joint:
                begins_draw |= law_of(rule).first_rows(self.scene, rows) == rows

        for chunk in self:
            first = chunk.index.start
            end = chunk.index.stop
            later_starts = first + 1 + np.flatnonzero(begins_draw[first + 1 : end])
            for start, stop in itertools.pairwise([first, *later_starts.tolist(), end]):
                yield slice(start, stop)

    def _branches(
        self, stage: Stage, distribution: Distribution, most: int
    ) -> tuple[np.ndarray, np.ndarray | None, np.ndarray] | None:
        """As `Distribution.branches`. A stage that draws nothing has no codes, and ends impossible copies."""
        if stage.drawn or distribution.evidence is None:
            return distribution.branches(self.scene.copies, most)
        log_evidence = np.broadcast_to(distribution.evidence.sum(axis=0), self.scene.copies)
        possible = np.flatnonzero(log_evidence > -np.inf)
        return possible, None, log_evidence[possible]

    def _continue_from(self, parents: np.ndarray) -> None:
        """Replace the copies with one for each of `parents`, which has that copy's past."""
        scene = self.scene
        if np.array_equal(parents, np.arange(scene.copies)):
            return
        for rule in self.plan.drawn:
            scene.columns[rule.column] = scene.columns[rule.column][:, parents]
        for state in self.history.values():
            state.keep(parents)
        scene.copies = len(parents)
        scene.per_step.clear()

    def _write(self, stage: Stage, index: slice, codes: np.ndarray) -> None:
        columns = self.scene.columns
        for rule, own_codes in stage.split(codes):
            # A column doubles as rows are reached, since most long logs are given up within a few rows.
            length = len(columns[rule.column])
            if length < index.stop:
                n_added = max(index.stop - length, length)
                columns[rule.column] = np.pad(columns[rule.column], ((0, n_added), (0, 0)))
            columns[rule.column][index] = own_codes
