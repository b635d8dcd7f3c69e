"""Moments of a log at which a policy is asked to assign: what it may know, and what the design would do."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.compiler.nodes import ordered
from artstat.compiler.plan import Plan, Stage
from artstat.compiler.rules import Rule
from artstat.data.log import Log, read_log
from artstat.engine import conditionals
from artstat.engine.conditionals import UndefinedDraw
from artstat.engine.distributions import draw_levels, draw_noise
from artstat.engine.evaluate import Rows
from artstat.engine.quota import QuotaLaw
from artstat.engine.setting import make_setting
from artstat.engine.walk import Walk

REFERENCE_DRAWS = 10_000
_PER_LOG = 6
_NOTHING = np.empty(0)


@dataclass(frozen=True)
class Situation:
    rule: Rule
    past: pd.DataFrame
    current: dict[str, Any]
    reference: np.ndarray
    """The design's own draws for this row."""
    chances: np.ndarray
    """Each level's probability; empty for a continuous variable."""
    noise: np.ndarray
    """The sd of each probability over unlogged noise."""
    counts: np.ndarray
    """For a Quota, each level's count in the batches that the design drew."""

    @property
    def noisy(self) -> bool:
        """Whether the design draws noise, which may do what it didn't in any of the reference draws."""
        return any(node.noise for node in self.rule.parameters)

    def __str__(self) -> str:
        past = self.past.to_string(max_rows=12) if len(self.past) else "empty"
        return f"current = {self.current}\npast =\n{past}"


def situations(
    graph: Graph, rule: Rule, frame: pd.DataFrame, rng: np.random.Generator
) -> Iterator[Situation]:
    """At the first row and a few random ones, from early to late."""
    log, plan = read_log(frame, graph.blueprint), Plan(graph, (Stage((rule,)),))
    walk = Walk(plan, make_setting(plan, log), REFERENCE_DRAWS, rng)
    walk.chunk_rows = log.n_rows
    spans = walk.setting.schedule.quota_spans
    candidates = np.array(list(spans)) if rule.quota else np.arange(log.n_rows)
    edges = np.linspace(0, 1, _PER_LOG) ** 2 * len(candidates)
    chosen = np.unique(candidates[[0, *rng.uniform(edges[:-1], edges[1:]).astype(int)]]).tolist()
    for rows in walk:
        for row in (row for row in chosen if rows.index.start <= row < rows.index.stop):  # type: ignore[union-attr]
            past, current = _known(graph, rule, frame, log, row)
            if rule.quota:
                current["batch_size"] = spans[row] - row + walk.lacking(slice(row, spans[row]))
            with np.errstate(all="ignore"):
                law = _law(rule, Rows(walk.scene, slice(row, row + 1)), current.get("batch_size", 1), rng)
            yield Situation(rule, past, current, *law)


def _known(
    graph: Graph, rule: Rule, frame: pd.DataFrame, log: Log, row: int
) -> tuple[pd.DataFrame, dict[str, Any]]:
    starts, blueprint = log.batch_starts, graph.blueprint
    seen = row if starts is None else int(starts[starts.searchsorted(row, side="right") - 1])
    past = frame.iloc[:seen].copy()
    hidden = {outcome.name for outcome in blueprint.outcomes} or {"y"}
    for outcome in blueprint.outcomes:
        if (first := log.visible_from(outcome)) is not None:
            past[outcome.name] = past[outcome.name].where(first[:seen] <= row)
        hidden.add(outcome.settings.get("visible_from", outcome.name))
    names = list(graph.rules)
    hidden.update(c for name in names[names.index(rule.name) :] for c in graph.rules[name].variable.columns)
    (cells,) = frame.iloc[[row]].to_dict("records")
    return past, {"t": row} | {str(name): value for name, value in cells.items() if name not in hidden}


def _law(rule: Rule, rows: Rows, size: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    shape = (1, REFERENCE_DRAWS)
    if not rule.size:
        drawn = draw_noise(rule.variable.kind, conditionals.parameters(rule, rows), shape, rng)
        return drawn[0], _NOTHING, _NOTHING, _NOTHING
    chances, counts = conditionals.probabilities(rule, rows), _NOTHING
    if rule.quota:
        counts = next(QuotaLaw(chances[:, 0].T, size).draw_counts(REFERENCE_DRAWS, rng))
    drawn = draw_levels(counts.T[:, None] if rule.quota else chances, rng.random(shape))
    # A policy's probabilities may show the error of an estimate, so that noise is kept.
    if rule.without_noise and not any(node.op == "estimate" for node in ordered(rule.parameters)):
        with contextlib.suppress(UndefinedDraw):  # best(Normal(v, 0)) can be drawn but not integrated
            chances = conditionals.probabilities(replace(rule, parameters=rule.without_noise), rows)
    return drawn[0], chances[:, 0].mean(axis=1), chances[:, 0].std(axis=1), counts
