"""Assigning new rows, from the conditionals that the replay uses."""

import numpy as np

from artstat.compiler.rules import Rule
from artstat.engine.evaluate import Rows, Scene
from artstat.engine.laws.base import UndefinedDraw, law_of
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
                kept = ledger.quota(run.batch_start, rule.name)
                try:
                    chances, kept = law_of(rule).assign(rows, run.batch_size, kept)
                except UndefinedDraw:  # best(Normal(v, 0)) can be drawn but not integrated
                    chances, kept = law_of(protocol.graph.rules[rule.name]).assign(rows, run.batch_size, kept)
                if kept is not None:
                    ledger.set_quota(run.batch_start, rule.name, *kept)
                _fill_in(entries, rule, rows.value(rule.column)[:, 0].tolist(), chances.tolist())
        ledger.append(entries)
        done += len(entries)


def _rows(protocol: Protocol, memory: Memory, seed: int, entries: list[Entry]) -> Rows:
    columns = protocol.leaf_columns(entries, memory.groups)
    numbers = np.array([entry.row for entry in entries])
    scene = Scene(columns, history=memory.history, numbers=numbers, per_step=memory.per_step)
    rows = Rows(scene, slice(0, len(entries)))
    # Noise that a step's rows share comes from the step's own stream, so every process finds the same.
    for position, node in enumerate(protocol.step_noise):
        if node not in scene.per_step:
            scene.rng = stream(seed, "live step", memory.step, position)
            rows.value(node)
    scene.rng = stream(seed, "live row", entries[0].row)
    return rows


def _fill_in(entries: list[Entry], rule: Rule, drawn: list, chances: list[float]) -> None:
    variable = rule.variable
    choices = variable.choices
    for entry, value, chance in zip(entries, drawn, chances, strict=True):
        value = choices[value] if rule.size else value
        entry.assigned.update(zip(variable.columns, value if variable.paired else [value], strict=True))
        if np.isfinite(chance):
            entry.propensities[rule.name] = chance
