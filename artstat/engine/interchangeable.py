"""Which rows could swap their assignments without changing the log's probability, and shuffling those."""

import itertools
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from artstat.compiler.graph import Graph, sees_at_once
from artstat.compiler.nodes import ordered
from artstat.compiler.plan import Plan
from artstat.compiler.rules import Rule
from artstat.data.classes import row_classes
from artstat.data.log import Log
from artstat.engine.evaluate import Scene
from artstat.engine.given import given_among
from artstat.engine.laws.base import law_of
from artstat.engine.samplers.plain import Draws
from artstat.engine.setting import Setting

# These bound the memory of a block of shuffled copies.
_VALUES_IN_A_BLOCK = 2**20  # copies × rows
_LARGEST_BLOCK = 4096  # copies


def adapts(rules: Iterable[Rule]) -> bool:
    """Whether a row's law may depend on earlier rows, other than by sharing a quota with them."""
    for rule in rules:
        if not rule.known:
            return True
        if any(node.reads_past for node in ordered(rule.parameters)):
            return True
    return False


def unknown_readers(graph: Graph, log: Log, name: str) -> list[str]:
    """The other `Logged` variables that may have read this row's `name`, since it didn't read them."""
    ancestors = {name}
    unvisited = [name]
    while unvisited:
        parents = {read.name for read in graph.parents(unvisited.pop())}
        unvisited.extend(parents - ancestors)
        ancestors |= parents

    readers = []
    for other, rule in graph.rules.items():
        if other not in ancestors and rule.may_read_row_unseen(log):
            readers.append(other)
    return readers


def blind_batches(log: Log, rules: Iterable[Rule]) -> np.ndarray | None:
    """Where batches start. It is None if there are none, or if these rules see a batch's earlier rows."""
    parameters = [node for rule in rules if not rule.joint for node in rule.parameters]
    if sees_at_once(log.blueprint, parameters):
        return None
    return log.batch_starts


def unit_starts(log: Log, rules: Collection[Rule]) -> np.ndarray:
    """The first row of each unit, which is a run of rows that can't see one another."""
    if not adapts(rules):
        return np.zeros(1, dtype=np.intp)
    batch_starts = blind_batches(log, rules)
    if batch_starts is None:
        return np.arange(log.n_rows)
    return batch_starts


def cells_of(plan: Plan, setting: Setting, starts: np.ndarray) -> np.ndarray:
    """Each row's cell. Within a unit, given all before it, every order of a cell's assignments is as likely.

    A cell's rows see the same history, and agree in all else that their law reads. They also agree in each
    fixed variable that reads their assignment, and in all that it reads. For a law that doesn't `shuffle`,
    a cell's draws only share their probabilities.
    """
    n = setting.n_rows
    drawn = {rule.name for rule in plan.drawn}
    readers = readers_in_same_row(plan, drawn)
    rules = [*plan.drawn, *readers]
    not_joint = [rule for rule in rules if not rule.joint]

    roots = [node for rule in not_joint if rule.known for node in rule.parameters]
    roots += [rule.column for rule in readers]
    given = given_among(roots, drawn, setting)
    inputs = [values[:, 0] for node, values in given.items() if node.by_row]
    # Logged probabilities may be kept in runs, so only one level's are spread over the rows at a time.
    weights = [
        leaf for rule in not_joint if not rule.known for leaf in ordered(rule.parameters) if not leaf.args
    ]
    logged = (setting.columns[leaf][:][:, 0] for leaf in weights)
    inputs += _restriction_columns(rules, setting)

    begins_run = np.zeros(n, dtype=np.int8)
    begins_run[starts] = 1
    if not_joint:
        begins_run[setting.schedule.steps[:-1]] = 1
    else:  # a joint law reads the history only as its batch begins
        begins_run[list(setting.schedule.spans)] = 1
    cells, _ = row_classes(itertools.chain([begins_run.cumsum(dtype=np.int32)], inputs, logged), n)
    return cells


def readers_in_same_row(plan: Plan, drawn: set[str]) -> list[Rule]:
    """The rules that are held fixed, and read a drawn variable in their own row."""
    readers = []
    for rule in plan.rules:
        reads_drawn = any(read.name in drawn and not read.earlier for read in rule.reads)
        if reads_drawn and rule.name not in drawn:
            readers.append(rule)
    return readers


def _restriction_columns(rules: list[Rule], setting: Setting) -> list[np.ndarray]:
    """Columns that tell rows apart by their strata and blocks, and by whether they begin a cluster."""
    n = setting.n_rows
    scene = Scene(setting.columns, spans=setting.schedule.spans)
    rows = np.arange(n)
    inputs = []
    for law in map(law_of, rules):
        if law.variable.settings:
            inputs += [law.exchangeable_sets(scene, n), law.first_rows(scene, rows) == rows]
    return inputs


@dataclass(frozen=True)
class Shuffler:
    """It draws copies by permuting the observed assignment within each of some sets of rows."""

    observed: dict[str, np.ndarray]
    """Each variable's values, of shape (rows,). A row's values move together."""
    sets: list[np.ndarray]

    @property
    def block(self) -> int:
        """How many copies are drawn from one random stream."""
        n_rows = len(next(iter(self.observed.values())))
        return int(np.clip(_VALUES_IN_A_BLOCK // n_rows, 1, _LARGEST_BLOCK))

    def draw(self, copies: int, rng: np.random.Generator) -> Draws:
        values = {name: np.tile(column, (copies, 1)) for name, column in self.observed.items()}
        for rows in self.sets:
            # Sorted first, so that the copies depend on the observed assignment through its counts alone.
            by_value = np.lexsort([column[rows] for column in self.observed.values()])
            sources = np.tile(rows[by_value], (copies, 1))
            rng.permuted(sources, axis=1, out=sources)
            for name, column in self.observed.items():
                values[name][:, rows] = column[sources]
        return Draws(values)
