"""Which rows could swap their assignments without changing the log's probability, and shuffling those."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph, sees_at_once
from artstat.compiler.nodes import ordered
from artstat.compiler.plan import Plan
from artstat.compiler.rules import Rule
from artstat.data.classes import row_classes
from artstat.data.log import Log
from artstat.data.logged import follows_rows
from artstat.engine.evaluate import Scene
from artstat.engine.laws.base import law_of
from artstat.engine.samplers.given import given_among
from artstat.engine.samplers.plain import Draws
from artstat.engine.setting import Setting


def adapts(rules: Iterable[Rule]) -> bool:
    """Whether a row's law may depend on earlier rows, other than by sharing a quota with them."""
    return any(not rule.known or any(x.reads_past for x in ordered(rule.parameters)) for rule in rules)


def unknown_readers(graph: Graph, log: Log, name: str) -> list[str]:
    """The other `Logged` variables that may have read this row's `name`, since it didn't read them."""
    before, unvisited = {name}, [name]
    while unvisited:
        parents = {read.name for read in graph.parents(unvisited.pop())} - before
        before, unvisited = before | parents, [*unvisited, *parents]
    return [x for x, rule in graph.rules.items() if x not in before and follows_rows(log, rule.variable)]


def blind_batches(log: Log, rules: Iterable[Rule]) -> np.ndarray | None:
    """Where batches start, unless there are none, or these rules see a batch's earlier rows."""
    singly = (node for rule in rules if not rule.joint for node in rule.parameters)
    return None if sees_at_once(log.blueprint, singly) else log.batch_starts


def unit_starts(log: Log, rules: Collection[Rule]) -> np.ndarray:
    """The first row of each run of rows that can't see one another."""
    if not adapts(rules):
        return np.zeros(1, dtype=np.intp)
    return np.arange(log.n_rows) if (starts := blind_batches(log, rules)) is None else starts


def cells_of(plan: Plan, setting: Setting, starts: np.ndarray) -> np.ndarray:
    """Each row's cell. Within a unit, given all before it, every order of a cell's assignments is as likely.

    A cell's rows see the same history, and agree in all else that their law reads. They also agree in each
    fixed variable that reads their assignment, and in all that it reads. For a law that doesn't `shuffle`,
    a cell's draws only share their probabilities.
    """
    drawn, n = {rule.name for rule in plan.drawn}, setting.n_rows
    readers = [
        rule
        for rule in plan.rules
        if rule.name not in drawn and any(x.name in drawn and not x.earlier for x in rule.reads)
    ]
    singly = [rule for rule in (*plan.drawn, *readers) if not rule.joint]
    roots = [*(node for rule in singly for node in rule.parameters), *(rule.column for rule in readers)]
    inputs = [x[:, 0] for node, x in given_among(roots, drawn, setting).items() if node.by_row]
    scene, rows = Scene(setting.columns, spans=setting.schedule.spans), np.arange(n)
    for law in map(law_of, (*plan.drawn, *readers)):
        if law.variable.settings:
            inputs += [law.exchangeable_sets(scene, n), law.first_rows(scene, rows) == rows]
    steps = setting.schedule.steps[:-1] if singly else np.array(list(setting.schedule.spans))
    begins = np.zeros(n, dtype=np.intp)
    begins[starts] = begins[steps] = 1
    return row_classes([begins.cumsum(), *inputs], n)[0]


@dataclass(frozen=True)
class Shuffler:
    """Copies in which each of some sets of rows is shuffled."""

    observed: dict[str, np.ndarray]
    sets: list[np.ndarray]

    @property
    def block(self) -> int:
        return int(np.clip(2**20 // len(next(iter(self.observed.values()))), 1, 4096))

    def draw(self, copies: int, rng: np.random.Generator) -> Draws:
        values = {name: np.tile(column, (copies, 1)) for name, column in self.observed.items()}
        for rows in self.sets:
            # Sorted first, so that the copies depend on the observed assignment through its counts alone.
            in_order = rows[np.lexsort([column[rows] for column in self.observed.values()])]
            taken = np.tile(in_order, (copies, 1))
            rng.permuted(taken, axis=1, out=taken)
            for name, column in self.observed.items():
                values[name][:, rows] = column[taken]
        return Draws(values)
