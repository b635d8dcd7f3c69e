"""Listing every assignment that a plan can draw, with its probability."""

from __future__ import annotations

import math

import numpy as np

from artstat.compiler.plan import Plan, Stage
from artstat.engine import conditionals
from artstat.engine.evaluate import Rows
from artstat.engine.quota import QuotaLaw
from artstat.engine.replay import Draws, empty_column, observed_codes
from artstat.engine.setting import Setting
from artstat.engine.walk import Walk


class _TooMany(Exception):
    pass


def enumerate_paths(plan: Plan, setting: Setting, most: int) -> Draws | None:
    """Every path, weighted by its probability given what is held fixed.

    None when there are over `most`, or when they have no density.
    """
    if (
        not plan.has_density
        or setting.schedule.lacking
        or not all(rule.size for rule in plan.drawn)
        or _surely_too_many(plan, setting, most)
    ):
        return None
    try:
        with np.errstate(all="ignore"):
            return _Branching(plan.with_parameters(lambda rule: rule.without_noise), setting, most).run()
    except _TooMany:
        return None
    except conditionals.UndefinedDraw:
        # best(Uniform(v, v)) can be drawn but not integrated. Drawing will report any true fault.
        if any(rule.without_noise != rule.parameters for rule in plan.rules):
            return None
        raise


def _surely_too_many(plan: Plan, setting: Setting, most: int) -> bool:
    unrestricted = plan.alike is None and not any(stage.evidence for stage in plan.stages)
    free = [rule.size for rule in plan.drawn if unrestricted and rule.allows_anything]
    return setting.n_rows * sum(map(math.log2, free)) > 1 + math.log2(most)


class _Branching:
    """A walk on which each copy splits into one per level that it could draw."""

    def __init__(self, plan: Plan, setting: Setting, most: int) -> None:
        self.plan, self.most = plan, most
        self.walk = Walk(plan, setting)
        self.walk.chunk_rows = 1
        self.scene = self.walk.scene
        self.scene.columns |= {rule.column: empty_column(rule, 0, 1) for rule in plan.drawn}
        self.log_weights = np.zeros(1)

    def run(self) -> Draws:
        for rows in self.walk:
            for stage in self.plan.stages:
                fresh = Rows(self.scene, rows.index)  # what was computed before a split no longer fits
                if not stage.rules[0].quota:
                    self._branch_on_row(stage, fresh)
                elif (span := self.walk.quota_span(rows)) is not None:
                    self._branch_on_quota(stage, fresh, span)
        n_rows = self.walk.setting.n_rows
        return Draws(
            {rule.name: self.scene.columns[rule.column][:n_rows].T for rule in self.plan.drawn},
            self.log_weights,
        )

    def _branch_on_row(self, stage: Stage, rows: Rows) -> None:
        if not stage.drawn:
            return self._weigh(conditionals.log_probability(stage.evidence[0], rows)[0])
        observed = observed_codes(self.walk, stage, rows.index)
        chances, evidence = conditionals.stage_law(self.plan, stage, rows, observed)
        logs = np.broadcast_to((np.log(chances) + evidence)[:, 0], (stage.size, self.scene.copies))
        parents, codes = np.nonzero(-np.inf < logs.T)
        self._split(parents, logs[codes, parents])
        for rule, its_codes in zip(stage.drawn, conditionals.split_codes(stage, codes), strict=True):
            self._room(rule.column, rows.index)[rows.index] = its_codes

    def _branch_on_quota(self, stage: Stage, rows: Rows, span: slice) -> None:
        rule = stage.rules[0]
        observed = observed_codes(self.walk, stage, span)
        law = conditionals.quota_law(rule, rows, span, 0, self.plan.alike, observed)
        if not stage.drawn:
            return self._weigh(law.log_probability(self.scene.columns[rule.column][span]).sum(axis=0))
        ways: list[np.ndarray] = []
        room = self.most
        for copy in range(self.scene.copies):
            found = law.paths(copy, self.most) if copy < len(law.floors) else ways[0]
            if found is None or (room := room - found.shape[1]) < 0:
                raise _TooMany
            ways.append(found)
        parents, codes = np.repeat(np.arange(len(ways)), [way.shape[1] for way in ways]), np.hstack(ways)
        shares = conditionals.quota_shares(rule, rows)
        self._split(
            parents, QuotaLaw(shares[parents % len(shares)], law.size).log_probability(codes).sum(axis=0)
        )
        self._room(rule.column, span)[span] = codes

    def _weigh(self, logs: np.ndarray) -> None:
        logs = np.broadcast_to(logs, self.scene.copies)
        possible = np.flatnonzero(logs > -np.inf)
        self._split(possible, logs[possible])

    def _split(self, parents: np.ndarray, logs: np.ndarray) -> None:
        if not 0 < len(parents) <= self.most:
            raise _TooMany
        scene = self.scene
        self.log_weights = self.log_weights[parents] + logs
        if len(parents) != scene.copies or (parents != np.arange(scene.copies)).any():
            scene.columns |= {rule.column: scene.columns[rule.column][:, parents] for rule in self.plan.drawn}
            for state in scene.history.values():
                state.keep(parents)
            scene.copies = len(parents)
            scene.per_step.clear()

    def _room(self, column: object, index: slice | np.ndarray) -> np.ndarray:
        """A drawn column, grown as rows are reached: most long logs are given up within a few rows."""
        assert isinstance(index, slice)
        columns: dict = self.scene.columns
        if (short := index.stop - len(columns[column])) > 0:
            columns[column] = np.pad(columns[column], ((0, max(short, len(columns[column]))), (0, 0)))
        return columns[column]
