"""The dependency graph of a design: its rules, and their order within a row."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass

from artstat.compiler import lookups, noise, open_levels
from artstat.compiler.lowering import SUMMARIES, Compilation, Context, LowerFunction, Lowering, Read, Shift
from artstat.compiler.nodes import Node, Summary, summaries_in
from artstat.compiler.recorded_values import lower_propensity, resolve_propensities
from artstat.compiler.rules import Rule, compile_rule
from artstat.compiler.self_comparison import warn_of_self_comparison
from artstat.errors import DesignError
from artstat.language import work_limit
from artstat.language.blueprint import Blueprint
from artstat.language.expressions import DISTRIBUTIONS, walk
from artstat.language.past import Prediction
from artstat.language.source import error_at

_FUNCTIONS: dict[str, LowerFunction] = {
    "index": lookups.lower_index,
    "is_level": lookups.lower_is_level,
    "is_open": open_levels.lower_is_open,
    "isin": lookups.lower_isin,
    "n_levels": lookups.lower_n_levels,
    "pairs": lookups.lower_pairs,
    "prob_best": noise.lower_prob_best,
    "propensity": lower_propensity,
    **dict.fromkeys(DISTRIBUTIONS, noise.lower_draw),
    **dict.fromkeys(open_levels.IN_PLACE_OF_CLOSED, open_levels.lower_among),
}
"""How each function is lowered that is neither plainly one of `OPERATIONS` nor one of `SUMMARIES`."""

_MOST_READS_SHOWN = 20  # of a cycle, which may run through every variable


@dataclass(frozen=True, eq=False)
class Graph:
    """A compiled design."""

    blueprint: Blueprint
    rules: dict[str, Rule]
    """The assigned variables, each after those whose value in the same row it reads."""
    compared_text: dict[str, set[str]]
    """The text that each covariate is compared with."""
    choices: set[str]
    """The outcomes that each= reads as "the left profile was chosen"."""
    as_declared: "Graph | None" = None
    """In a study's graph, each learner stands as it was observed. This is then the design's own."""

    @property
    def declared(self) -> "Graph":
        """The graph from which a whole replay draws."""
        return self.as_declared or self

    def parents(self, name: str) -> list[Read]:
        """Return the reads that `name` makes of other assigned variables in the same row."""
        return _reads_within_row(self.rules[name], self.rules)

    @property
    def roots(self) -> list[Node]:
        """The parameters of all rules."""
        return [node for rule in self.rules.values() for node in rule.parameters]

    @property
    def summaries(self) -> list[Summary]:
        return summaries_in(self.roots)

    @property
    def outcomes_read(self) -> list[str]:
        """The outcomes that some rule adapts to, in the order of declaration."""
        names_read: set[str] = set()
        for rule in self.rules.values():
            names_read.update(read.name for read in rule.reads)
        return [outcome.name for outcome in self.blueprint.outcomes if outcome.name in names_read]


@work_limit.enforced()
def compile_graph(blueprint: Blueprint, shift: Shift | None = None) -> Graph:
    """Check and compile a design. With a `shift`, its rules read one outcome as shifted by an effect."""
    blueprint.validate()
    shared = Compilation(blueprint, _FUNCTIONS | SUMMARIES, shift)
    rules = {variable.name: compile_rule(shared, variable) for variable in blueprint.assigned}
    _check_unused_definitions(shared)
    rules = resolve_propensities(shared, rules)

    # Each declared target is about to be checked against every rule.
    work_per_target = sum(work_limit.CHECK_RULE + len(rule.reads) for rule in rules.values())
    work_limit.spend(len(blueprint.targets) * work_per_target)

    graph = Graph(blueprint, _in_drawing_order(rules), shared.compared_text, shared.choices)
    _refuse_estimates_between_rows(graph)
    if shift is None:
        warn_of_self_comparison(blueprint, graph.summaries)
    return graph


def describe(reader: str, read: Read) -> str:
    """Return one edge in words, as in "site reads earlier arm through `wins`, line 4"."""
    when = "earlier" if read.earlier else "this row's"
    words = f"{reader} reads {when} {read.name}"
    if read.through:
        words += f" through `{read.through}`"
    if read.span is not None:
        words += f", line {read.span.line_number}"
    return words


def sees_at_once(blueprint: Blueprint, roots: Iterable[Node]) -> bool:
    """Return whether these nodes change from row to row inside a batch, where only outcomes wait."""
    if not blueprint.hides_only_outcomes:
        return False
    return any(not summary.outcomes for summary in summaries_in(roots))


def _refuse_estimates_between_rows(graph: Graph) -> None:
    if not sees_at_once(graph.blueprint, graph.roots):
        return
    for rule in graph.rules.values():
        if rule.estimated:
            message = (
                f"draws= in {rule.name!r} makes one estimate for all rows that see the same history. With "
                'hides="outcomes" and a summary that needs no outcome, no two rows do. Leave draws= out.'
            )
            raise error_at(message, rule.variable.span)


def _check_unused_definitions(shared: Compilation) -> None:
    """Lower each definition that nothing uses, so that a mistake in it is still reported."""
    blueprint = shared.blueprint
    definitions = list(blueprint.definitions.values())
    used = {id(expr) for expr in walk(blueprint.parameters)}
    for expr in walk(definitions):
        used.update(id(arg) for arg in expr.args)

    lowering = Lowering(shared, owner=None)
    for definition in definitions:
        if id(definition) not in used:
            expr = definition.mean if isinstance(definition, Prediction) else definition
            lowering.lower(expr, Context(as_text=bool(lowering.holds_text(expr))))


def _reads_within_row(rule: Rule, rules: dict[str, Rule]) -> list[Read]:
    return [read for read in rule.reads if not read.earlier and read.name in rules]


def _in_drawing_order(rules: dict[str, Rule]) -> dict[str, Rule]:
    """Return the rules in a topological order that keeps the order of declaration wherever it may."""
    names = list(rules)
    waiting_for: dict[str, dict[str, Read]] = {}
    reader_positions: dict[str, list[int]] = {name: [] for name in names}
    for position, name in enumerate(names):
        waiting_for[name] = {read.name: read for read in _reads_within_row(rules[name], rules)}
        for parent in waiting_for[name]:
            reader_positions[parent].append(position)

    ready = [position for position, name in enumerate(names) if not waiting_for[name]]  # sorted, so a heap
    in_order: dict[str, Rule] = {}
    while ready:
        name = names[heapq.heappop(ready)]
        in_order[name] = rules[name]
        for position in reader_positions[name]:
            parents_left = waiting_for[names[position]]
            del parents_left[name]
            if not parents_left:
                heapq.heappush(ready, position)
    if len(in_order) < len(rules):
        raise _cycle_error(waiting_for)
    return in_order


def _cycle_error(waiting_for: dict[str, dict[str, Read]]) -> DesignError:
    """Find a cycle among the variables that still wait, by following their reads until a name comes back."""
    name = next(name for name, parents in waiting_for.items() if parents)
    path: dict[str, Read] = {}
    while name not in path:
        first_read = next(iter(waiting_for[name].values()))
        path[name] = first_read
        name = first_read.name
    visited = list(path)
    cycle = visited[visited.index(name) :]
    steps = [describe(reader, path[reader]) for reader in cycle[:_MOST_READS_SHOWN]]
    message = (
        f"There is a cycle within a row: {'; '.join(steps)}. "
        "One must be drawn first: remove one of these reads, or read earlier rows with past.last."
    )
    return error_at(message, path[name].span)
