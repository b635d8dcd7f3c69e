"""Assigning new rows, from the conditionals that the replay uses."""

from collections import Counter
from typing import Any

import numpy as np

from artstat.compiler.rules import Rule
from artstat.engine.evaluate import Rows
from artstat.engine.interchangeable import adapts
from artstat.engine.laws.base import UndefinedDraw, law_of
from artstat.engine.streams import stream
from artstat.errors import DataError
from artstat.live.batches import Run
from artstat.live.ledger import Entry, Ledger
from artstat.live.memory import ROWS_AT_ONCE, Memory
from artstat.live.protocol import Protocol, group_key


def assign_run(protocol: Protocol, ledger: Ledger, memory: Memory, seed: int, run: Run) -> None:
    """Draw the entries' assignments, a step at a time, and append them to the log."""
    unbatched = protocol.batch is None and bool(protocol.summaries or protocol.step_noise)
    one_by_one = unbatched or protocol.sees_at_once or protocol.is_restricted
    done, sizes = 0, Counter[str]()
    while done < len(run.entries):
        row = run.entries[done].row
        count = 1 if one_by_one else ROWS_AT_ONCE
        if not one_by_one and (arrival := ledger.next_arrival(row)) is not None:
            count = min(count, arrival - row)
        entries = run.entries[done : done + count]
        with np.errstate(all="ignore"):
            memory.advance(ledger, row, closed=row if protocol.batch is None else run.batch_start)
            sizes = sizes if done else _quota_sizes(protocol, memory, run)
            rows = _rows(protocol, memory, seed, entries)
            for rule in protocol.rules:
                if rule.firsts is not None and (first := int(rows.value(rule.firsts)[0, 0])) != row:
                    _follow(protocol, rule, rows, entries[0], *ledger.between(first, first + 1))
                    continue
                name = _quota_name(rule, entries[0])
                kept, seen = ledger.quota(run.batch_start, name), rows
                if kept is None and rule.variable.is_restricted_quota:
                    seen = _as_the_batch_began(protocol, ledger, memory, seed, run, entries, rule)
                    seen.scene.rng = rows.scene.rng
                    seen.scene.columns[rule.column] = rows.scene.columns[rule.column]
                kept = _draw(protocol, rule, seen, entries, sizes.get(name, run.batch_size), kept)
                if kept is not None:
                    ledger.set_quota(run.batch_start, name, *kept)
        ledger.append(entries)
        done += len(entries)


def _as_the_batch_began(
    protocol: Protocol, ledger: Ledger, memory: Memory, seed: int, run: Run, entries: list[Entry], rule: Rule
) -> Rows:
    """A stratum may begin late in its batch, but its shares come from the batch's start."""
    if adapts([rule]) or rule.noisy:
        memory = memory.at_batch_start(ledger, run.batch_start)
    rows = _rows(protocol, memory, seed, entries)
    rows.scene.columns |= {
        leaf: np.full((1, 1), float(run.batch_start)) for leaf in protocol.leaves if leaf.op == "t"
    }
    return rows


def _draw(protocol: Protocol, rule: Rule, rows: Rows, entries: list[Entry], size: int, kept: Any) -> Any:
    """Fill in one variable. Gives what its law keeps for the next rows."""
    try:
        chances, kept = law_of(rule).assign(rows, size, kept)
    except UndefinedDraw:  # best(Normal(v, 0)) can be drawn but not integrated
        chances, kept = law_of(protocol.graph.rules[rule.name]).assign(rows, size, kept)
    _fill_in(entries, rule, rows.value(rule.column)[:, 0].tolist(), chances.tolist())
    return kept


def _quota_name(rule: Rule, entry: Entry) -> str:
    """Stored files hold these names. No variable's own has a backtick."""
    return f"{rule.name}`{group_key(entry, rule.variable.strata)}" if rule.variable.strata else rule.name


def _quota_sizes(protocol: Protocol, memory: Memory, run: Run) -> Counter[str]:
    """The number of draws in each stratum, where a Quota must know that before its first."""
    sizes, entries = Counter[str](), run.entries
    for rule in (rule for rule in protocol.rules if rule.variable.fills_batch and rule.variable.settings):
        drawn, is_whole = entries, entries[0].row == run.batch_start
        if rule.firsts is not None:
            firsts = protocol.cells(rule.firsts, entries, memory.groups)
            begun = protocol.numbers_of(rule.firsts, memory.groups).values()
            is_whole = next((row for row in reversed(begun) if row < entries[0].row), -1) < run.batch_start
            drawn = [entry for entry, first in zip(entries, firsts, strict=True) if first == entry.row]
        if drawn and not (is_whole and (run.as_batch if rule.firsts else len(entries) == run.batch_size)):
            what = "every cluster (one unit of each will do)" if rule.firsts else "every stratum's size"
            which = "a whole batch" if protocol.batch else "them all"
            raise DataError(
                f"Unit {drawn[0].unit!r} was not assigned, nor any other of this call. The Quota "
                f"{rule.name!r} must know {what} before it draws, so assign {which} "
                "in one assign_batch. To assign them as they come, give the Quota a block=."
            )
        sizes.update(_quota_name(rule, entry) for entry in drawn)
    return sizes


def _follow(protocol: Protocol, rule: Rule, rows: Rows, entry: Entry, first: Entry) -> None:
    """Give the entry what its cluster's first one got."""
    entry.assigned |= {column: first.assigned[column] for column in rule.variable.columns}
    entry.propensities |= {name: chance for name, chance in first.propensities.items() if name == rule.name}
    rows.scene.columns[rule.column][:, 0] = protocol.cells(rule.column, [first], {})


def _rows(protocol: Protocol, memory: Memory, seed: int, entries: list[Entry]) -> Rows:
    rows = memory.rows(entries)
    scene = rows.scene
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
