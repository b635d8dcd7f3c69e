"""Moments of a log at which a policy is asked to assign: what it may know, and what the design would do."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.compiler.graph import Graph
from artstat.compiler.plan import assignment_plan
from artstat.compiler.rules import Rule
from artstat.data.log import Log
from artstat.data.matching import read_log
from artstat.engine.evaluate import Rows
from artstat.engine.laws.base import Distribution, Law, UndefinedDraw, law_of
from artstat.engine.laws.categorical import draw_levels
from artstat.engine.schedule import first_seeing
from artstat.engine.setting import make_setting
from artstat.engine.trace import Trace
from artstat.testing.simulator import arrival_columns, outcome_names

REFERENCE_DRAWS = 10_000
"""Of the design, in each situation. They are far more than a policy's, so their error counts for little."""
_SITUATIONS_PER_LOG = 6  # with the four logs of `assert_matches`, these make its 24 histories


@dataclass(frozen=True)
class Situation:
    """One row of a log, just before it is assigned."""

    rule: Rule
    past: pd.DataFrame
    """The earlier rows that the policy may see."""
    current: dict[str, Any]
    """What it may know of this row."""
    reference_draws: np.ndarray
    """The design's own draws for this row."""
    probabilities: np.ndarray
    """Each level's probability; empty for a continuous variable."""
    probability_sds: np.ndarray
    """The sd of each probability over unlogged noise."""
    batch_counts: np.ndarray | None
    """If a batch is drawn as a whole, the counts in the design's own batches, with shape (draws, levels)."""

    def __str__(self) -> str:
        past = self.past.to_string(max_rows=12) if len(self.past) else "empty"
        return f"current = {self.current}\npast =\n{past}"


def situations(
    graph: Graph, rule: Rule, frame: pd.DataFrame, rng: np.random.Generator
) -> Iterator[Situation]:
    """Yield the situations at a log's first row and at a few random ones, from early to late."""
    log = read_log(frame, graph.blueprint)
    plan = assignment_plan(graph, [rule])
    law = law_of(rule)
    trace = Trace(plan, make_setting(plan, log), REFERENCE_DRAWS, rng)
    trace.chunk_rows = log.n_rows
    deciding_rows = np.unique(law.deciding_rows(np.arange(log.n_rows), trace.scene))
    chosen_rows = _choose_rows(deciding_rows, rng)

    for step in trace:
        for row in chosen_rows:
            if step.index.start <= row < step.index.stop:
                past = _visible_past(frame, log, row)
                current = _known_of_row(graph, rule, frame, row)
                yield _situation(law, past, current, Rows(trace.scene, slice(row, row + 1)), rng)


def _choose_rows(candidates: np.ndarray, rng: np.random.Generator) -> list[int]:
    """Return the first candidate, and a random one from each of some stretches that grow longer."""
    edges = np.linspace(0, 1, _SITUATIONS_PER_LOG) ** 2 * len(candidates)
    positions = rng.uniform(edges[:-1], edges[1:]).astype(int)
    return np.unique(candidates[[0, *positions]]).tolist()


def _visible_past(frame: pd.DataFrame, log: Log, row: int) -> pd.DataFrame:
    """Return the earlier rows that `row` may see, with NaN for each outcome that it may not."""
    blueprint = log.blueprint
    batch_ends = log.batch_ends()
    n_in_closed_batches = int(batch_ends.searchsorted(row, side="right"))
    n_visible = row if blueprint.hides_only_outcomes else n_in_closed_batches
    past = frame.iloc[:n_visible].copy()

    if n_in_closed_batches < n_visible:
        is_in_closed_batch = np.arange(n_visible) < n_in_closed_batches
        for name in outcome_names(blueprint):
            if name in past.columns:
                past[name] = past[name].where(is_in_closed_batch)
    for outcome in blueprint.outcomes:
        arrivals = log.visible_from(outcome)
        if arrivals is not None:
            has_arrived = first_seeing(batch_ends, [arrivals])[:n_visible] <= row
            past[outcome.name] = past[outcome.name].where(has_arrived)
    return past


def _known_of_row(graph: Graph, rule: Rule, frame: pd.DataFrame, row: int) -> dict[str, Any]:
    """Return a row's number, its covariates, and what was assigned to it before this rule's turn."""
    hidden = {*outcome_names(graph.blueprint), *arrival_columns(graph.blueprint)}
    assigned_names = list(graph.rules)
    for name in assigned_names[assigned_names.index(rule.name) :]:
        hidden.update(graph.rules[name].variable.columns)

    (cells,) = frame.iloc[[row]].to_dict("records")
    known = {str(name): value for name, value in cells.items() if name not in hidden}
    return {"t": row} | known


@np.errstate(all="ignore")
def _situation(
    law: Law, past: pd.DataFrame, current: dict[str, Any], row: Rows, rng: np.random.Generator
) -> Situation:
    distribution = law.given(row)
    assert distribution is not None
    batch_counts = distribution.whole_batch(REFERENCE_DRAWS, rng)
    if batch_counts is None:
        draws = distribution.sample(REFERENCE_DRAWS, rng)
    else:
        # A batch's first row has each level with a chance in proportion to its count.
        draws = draw_levels(batch_counts.T[:, None], rng.random((1, REFERENCE_DRAWS)))
        current = current | {"batch_size": int(batch_counts[0].sum())}

    noiseless = _with_noise_integrated_out(law, row)
    if noiseless is not None:
        distribution = noiseless
    probabilities = distribution.probabilities[:, 0]  # shape (levels, draws of the noise)
    return Situation(
        rule=law,
        past=past,
        current=current,
        reference_draws=draws[0],
        probabilities=probabilities.mean(axis=1),
        probability_sds=probabilities.std(axis=1),
        batch_counts=batch_counts,
    )


def _with_noise_integrated_out(law: Law, row: Rows) -> Distribution | None:
    """Return the row's distribution over all values of the unlogged noise, if it has an exact form."""
    if not law.without_noise or law.estimated:
        return None
    try:
        return replace(law, parameters=law.without_noise).given(row)
    except UndefinedDraw:  # best(Normal(v, 0)) can be drawn but not integrated
        return None
