"""Assigning new rows, from the conditionals that the replay uses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from artstat.compiler.nodes import Noise
from artstat.compiler.rules import Rule
from artstat.engine import conditionals
from artstat.engine.distributions import draw_levels, draw_noise
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.quota import QuotaLaw, dealable
from artstat.engine.streams import stream
from artstat.live.batches import Run
from artstat.live.ledger import Entry, Ledger
from artstat.live.memory import ROWS_AT_ONCE, Memory
from artstat.live.protocol import Protocol


def assign_run(protocol: Protocol, ledger: Ledger, memory: Memory, seed: int, run: Run) -> None:
    """Draw the entries' assignments, a step at a time, and append them to the log."""
    one_by_one = protocol.batch is None and bool(protocol.summaries or protocol.step_noise)
    done = 0
    while done < len(run.entries):
        row = run.entries[done].row
        count = 1 if one_by_one else ROWS_AT_ONCE
        if not one_by_one and (arrival := ledger.next_arrival(row)) is not None:
            count = min(count, arrival - row)
        entries = run.entries[done : done + count]
        with np.errstate(all="ignore"):
            memory.advance(ledger, row, closed=row if protocol.batch is None else run.batch_start)
            rows = _rows(protocol, memory, seed, entries)
            for rule in protocol.rules:
                try:
                    chances = _deal(rule, rows, ledger, run) if rule.quota else _draw(rule, rows)
                except conditionals.UndefinedDraw:
                    if rule.quota:
                        raise
                    # best(Normal(v, 0)) can be drawn but not integrated.
                    chances = _draw(protocol.graph.rules[rule.name], rows)
                _fill_in(entries, rule, rows.value(rule.column)[:, 0].tolist(), chances.tolist())
        ledger.append(entries)
        done += len(entries)


def _rows(protocol: Protocol, memory: Memory, seed: int, entries: list[Entry]) -> Rows:
    columns = protocol.leaf_columns(entries, memory.groups)
    scene = Scene(columns, history=memory.history, first_row=entries[0].row, per_step=memory.per_step)
    rows = Rows(scene, slice(0, len(entries)))
    # Noise that a step's rows share comes from the step's own stream, so every process finds the same.
    for position, node in enumerate(protocol.step_noise):
        if node not in scene.per_step:
            scene.rng = stream(seed, "live step", memory.step, position)
            rows.value(node)
    scene.rng = stream(seed, "live row", entries[0].row)
    return rows


def _draw(rule: Rule, rows: Rows) -> np.ndarray:
    """Fill the rule's column. Gives each row's propensity, or NaN where noise of its own hides it."""
    scene, shape = rows.scene, (rows.count, 1)
    assert scene.rng is not None
    parameters = conditionals.parameters(rule, rows)
    if rule.size:
        scene.columns[rule.column][:] = draw_levels(parameters[0], scene.rng.random(shape))
    else:
        scene.columns[rule.column][:] = draw_noise(rule.variable.kind, parameters, shape, scene.rng)
    if any(node.noise == Noise.PER_ROW for node in rule.parameters):
        parameters = conditionals.parameters(rule, Rows(replace(scene, rng=None), rows.index))
    return np.exp(conditionals.log_probability_under(parameters, rule, rows)[:, 0])


def _deal(rule: Rule, rows: Rows, ledger: Ledger, run: Run) -> np.ndarray:
    """As `_draw`, for a Quota. Taking its unused places at random, a few at a time, is a shuffle."""
    rng = rows.scene.rng
    assert rng is not None
    if (kept := ledger.quota(run.batch_start, rule.name)) is None:
        drawn = conditionals.quota_shares(rule, rows)
        kept = drawn[0].tolist(), next(QuotaLaw(drawn, run.batch_size).draw_counts(1, rng))[0].tolist()
    shares, unused = kept
    taken = rng.multivariate_hypergeometric(dealable(np.array(unused), rows.count, rng), rows.count)
    ledger.set_quota(run.batch_start, rule.name, shares, (np.array(unused) - taken).tolist())
    codes = rng.permutation(np.repeat(np.arange(rule.size), taken))
    rows.scene.columns[rule.column][:, 0] = codes
    return np.array(shares)[codes]


def _fill_in(entries: list[Entry], rule: Rule, drawn: list, chances: list[float]) -> None:
    variable = rule.variable
    choices = variable.choices
    for entry, value, chance in zip(entries, drawn, chances, strict=True):
        value = choices[value] if rule.size else value
        entry.assigned.update(zip(variable.columns, value if variable.paired else [value], strict=True))
        if np.isfinite(chance):
            entry.propensities[rule.name] = chance
