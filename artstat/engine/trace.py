"""A variable's law at some rows of a log, given the history that was observed.

That history is known beforehand, so its summaries are running totals, and all rows are done at once.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import Node, Noise, Summary, ordered, summaries_in
from artstat.compiler.plan import Plan, Stage
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.engine.evaluate import Rows, Scene, _estimate
from artstat.engine.setting import Setting, make_setting
from artstat.engine.streams import stream
from artstat.engine.walk import Walk

_MOST_ROWS, _MOST_NUMBERS, _NOISE_DRAWS = 10_000, 2**20, 40


@dataclass(frozen=True)
class Trace:
    rule: Rule
    rows: np.ndarray
    """All rows, or a fixed random sample of a long log's, in order."""
    steps: np.ndarray
    """Each row's step. The rows of one step saw the same history."""
    parameters: np.ndarray
    """(levels, rows, draws) probabilities, or a continuous variable's parameters. NaN where there is no law.
    Unlogged noise that can't be integrated out is drawn several times."""
    shares_noise: bool
    """Whether the rows of a step share that noise."""


def trace(graph: Graph, log: Log, rule: Rule) -> Trace:
    plan = Plan(graph, (Stage((rule,)),)).with_parameters(lambda rule: rule.without_noise)
    setting, rng = make_setting(plan, log), stream(0, "trace")
    noises = {node.noise for node in ordered(plan.roots)} - {Noise.NONE}
    draws = _NOISE_DRAWS if noises else 1
    # A test of a design that reads no history is so quick that a larger sample would show in its time.
    wanted = _MOST_ROWS if any(node.reads_past for node in plan.roots) else max(1000, log.n_rows // 50)
    count = max(1, min(wanted, _MOST_ROWS, _MOST_NUMBERS // (draws * max(rule.size, 2))))
    rows = np.arange(log.n_rows) if log.n_rows <= count else np.sort(rng.choice(log.n_rows, count, False))
    steps = setting.schedule.steps.searchsorted(rows, side="right") - 1
    asked, places = rows, np.arange(len(rows))
    if rule.quota:  # its shares are those of the first row of its stretch
        starts = np.array(list(setting.schedule.quota_spans))
        asked, places = np.unique(starts[starts.searchsorted(rows, side="right") - 1], return_inverse=True)
    has_totals = all(summary.kind in _FROM_TOTALS for summary in summaries_in(plan.roots))
    with np.errstate(all="ignore"):
        found = (_at_once if has_totals else _step_by_step)(plan, setting, asked, draws, rng)[:, places]
        if rule.size:
            found = np.where(found.min(axis=0) >= 0, found / found.sum(axis=0), np.nan)
    return Trace(rule, rows, steps, found, Noise.PER_STEP in noises)


def _parameters(plan: Plan, rows: Rows) -> np.ndarray:
    values = [rows.value(node) for node in plan.roots]
    stacked = values[0] if plan.rules[0].size else np.stack(np.broadcast_arrays(*values))
    return np.broadcast_to(stacked, (len(stacked), rows.count, rows.scene.copies))


def _step_by_step(
    plan: Plan, setting: Setting, rows: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    walk, found = Walk(plan, setting, draws, rng), []
    for chunk in walk:
        first, last = rows.searchsorted([chunk.index.start, chunk.index.stop])  # type: ignore[union-attr]
        if first < last:
            found.append(_parameters(plan, Rows(walk.scene, rows[first:last])).copy())
    return np.concatenate(found, axis=1)


def _at_once(
    plan: Plan, setting: Setting, rows: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    return _parameters(plan, _ObservedRows(setting, rows, draws, rng))


class _ObservedRows(Rows):
    """Rows that each see their own history. What a step's rows share is computed once for the step."""

    def __init__(self, setting: Setting, rows: np.ndarray, draws: int, rng: np.random.Generator) -> None:
        super().__init__(Scene(setting.columns, draws, rng), rows)
        self.setting, self.rows = setting, rows
        steps = setting.schedule.steps.searchsorted(rows, side="right")
        begins = steps != np.append(-1, steps[:-1])
        self.step = begins.cumsum() - 1
        self.firsts = None if begins.all() else _ObservedRows(setting, rows[begins], draws, rng)

    def _compute(self, node: Node) -> np.ndarray:
        scene = self.scene
        if self.firsts is not None and not node.by_row:
            shared = self.firsts.value(node)
            return shared if shared.shape[-2] == 1 else shared.take(self.step, axis=-2)
        if node.op == "past":
            groups = self.value(node.args[0])[:, 0] if node.args else None
            totals = _FROM_TOTALS[node.value.kind](_Visible(self.setting, node.value, self.rows, groups))
            return totals.T[..., None] if node.width else totals
        if node.op == "estimate" and scene.rng is not None:
            chances = np.broadcast_to(self.value(node.args[0]), (node.width, self.count, scene.copies))
            return _estimate(chances, node.value[1], scene.rng)
        return super()._compute(node)


class _Visible:
    """The values that feed a summary, each filed under its level and the first of `rows` that sees it."""

    def __init__(
        self, setting: Setting, summary: Summary, rows: np.ndarray, groups: np.ndarray | None
    ) -> None:
        n, self.shape = setting.n_rows, (len(rows), max(summary.width, 1))
        whole = Rows(Scene(setting.columns), slice(0, n))

        def fed(nodes: list[Node]) -> np.ndarray:
            columns = [np.broadcast_to(whole.value(node), (n, 1)) for node in nodes]
            return (columns[0] if len(columns) == 1 else np.hstack(columns)).ravel()

        times = setting.schedule.arrivals[summary.outcomes].by_row()
        times = times if len(summary.feeds) == 1 else times.repeat(len(summary.feeds))
        self.values, self.groups = fed([feed.values[0] for feed in summary.feeds]), groups
        if groups is None:
            seen_by = np.diff(rows, prepend=-1, append=n)
            first = np.repeat(np.arange(len(seen_by)), seen_by)[times]
        else:
            own = fed([feed.group for feed in summary.feeds if feed.group]).astype(np.int64)
            keys = groups.astype(np.int64) * (n + 1) + rows
            order = np.append(np.argsort(keys), len(rows))
            first = order[keys[order[:-1]].searchsorted(own * (n + 1) + times)]
            first[np.append(groups, -1)[first] != own] = len(rows)
        first[np.isnan(self.values)] = len(rows)  # a row past the end takes what none of them sees
        first *= self.shape[1]
        if summary.width:
            first += fed([feed.level for feed in summary.feeds if feed.level])
        self.cells = first

    def running(self, added: np.ndarray, how: str) -> np.ndarray:
        """(rows, levels), from what each cell adds."""
        frame = pd.DataFrame(added[: np.prod(self.shape)].reshape(self.shape), copy=False)
        return getattr(frame if self.groups is None else frame.groupby(self.groups), how)().to_numpy()

    def total(self, amounts: np.ndarray) -> np.ndarray:
        return self.running(np.bincount(self.cells, amounts, np.prod(self.shape)), "cumsum")


def _sum(visible: _Visible) -> np.ndarray:
    return visible.total(visible.values)


def _squares(visible: _Visible) -> np.ndarray:
    values = visible.values - visible.values[np.isnan(visible.values).argmin()]
    count, total, squares = (visible.total(values**power) for power in range(3))
    about_mean = squares - total**2 / count
    return np.where(about_mean <= 1e-13 * squares, 0.0, about_mean)


def _last(visible: _Visible) -> np.ndarray:
    latest = np.full(np.prod(visible.shape) + visible.shape[1], -1)
    np.maximum.at(latest, visible.cells, np.arange(len(visible.cells)))
    return np.append(visible.values, np.nan)[visible.running(latest, "cummax")]


_FROM_TOTALS = {"sum": _sum, "squares": _squares, "last": _last}
