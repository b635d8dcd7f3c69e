"""Writing a plan as the source of one scalar loop.

Only the templates below and numbered variables reach the source. Nothing that a user wrote does:
constants are passed in an array, which also lets designs that differ only in them share a compilation.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from artstat.compiler.nodes import Feed, Node, Summary, ordered, summaries_in
from artstat.compiler.operations import TIE
from artstat.compiler.plan import Plan
from artstat.compiler.rules import Rule
from artstat.language.expressions import DISTRIBUTIONS

_UNLESS_MISSING = "(nan if {0} != {0} or {1} != {1} else %s)"
ELEMENTWISE = {
    **{op: f"({{0}} {op} {{1}})" for op in ("+", "-", "*", "/", "//", "%", "**")},
    **{op: _UNLESS_MISSING % f"1.0 * ({{0}} {op} {{1}})" for op in ("<", "<=", ">", ">=", "==", "!=")},
    **{op: f"np.{op}({{0}})" for op in ("abs", "exp", "log", "sqrt", "floor", "negative")},
    **{op: f"np.{op}({{0}}, {{1}})" for op in ("maximum", "minimum")},
    "&": _UNLESS_MISSING % "1.0 * ({0} != 0 and {1} != 0)",
    "|": _UNLESS_MISSING % "1.0 * ({0} != 0 or {1} != 0)",
    "not": "(nan if {0} != {0} else 1.0 * ({0} == 0))",
    "present": "(1.0 * ({0} == {0}))",
    "where": "(nan if {0} != {0} else {1} if {0} != 0 else {2})",
}
_OTHERS = ("total", "softmax", "best", "stack", "take", "outer", "side", "pick", "past", "code", "number")
_CELL_FIELDS = {"sum": ("0.0",), "squares": ("nan", "0.0", "0.0", "0.0"), "last": ("nan", "-1.0")}
_LOWEST_TIE = f"top - {TIE} * min(abs(top), 1e300)"
_VALID = {
    "Normal": "np.isfinite({0} + {1}) and {1} > 0",
    "Uniform": "np.isfinite({1} - {0}) and {0} < {1}",
    "Beta": "np.isfinite({0} + {1}) and {0} > 0 and {1} > 0",
}


def can_write(plan: Plan) -> bool:
    drawn = {rule.name for rule in plan.drawn}
    nodes = ordered(plan.roots, through_summaries=True)
    changing = [n for n in nodes if n.noise or n.reads_past or n.reads & drawn or (n.by_row and n.width)]
    known = all(n.op in (*ELEMENTWISE, *DISTRIBUTIONS, *_OTHERS) for n in changing)
    return known and all(summary.kind in _CELL_FIELDS for summary in summaries_in(plan.roots))


class Writer:
    """The loop takes (seeds, steps, given, constants, groups, times, arrivals, *columns).

    It returns -1, or the row at which a distribution was undefined.
    """

    def __init__(self, plan: Plan, by_row: list[Node], constants: dict[Node, int]) -> None:
        self.plan, self.constants = plan, constants
        self.given = {node: i for i, node in enumerate(by_row)}
        self.drawn = {rule.column: i for i, rule in enumerate(plan.drawn)}
        self.summaries = {summary: i for i, summary in enumerate(summaries_in(plan.roots))}
        self.waits = list(dict.fromkeys(summary.outcomes for summary in self.summaries))
        self.setup: list[str] = []
        self.lines: list[str] = []
        self.depth, self.count = 1, 0
        self.known: dict[Node, str] = {}

    def source(self) -> str:
        with self.block("for copy in range(len(seeds))"):
            self.add("state = seeds[copy]", *(f"shown{i} = 0" for i in range(len(self.waits))))
            for summary, i in self.summaries.items():
                for field, empty in enumerate(_CELL_FIELDS[summary.kind]):
                    self.setup.append(f"past{i}_{field} = np.empty(groups[{i}] * {max(summary.width, 1)})")
                    self.add(f"past{i}_{field}[:] = {empty}")
            with self.block("for step in range(len(steps) - 1)"):
                for i, outcomes in enumerate(self.waits):
                    with self.block(f"while shown{i} < steps[-1] and times[{i}, shown{i}] <= steps[step]"):
                        self.add(f"row = np.uint64(arrivals[{i}, shown{i}])", f"shown{i} += 1")
                        for summary in (s for s in self.summaries if s.outcomes == outcomes):
                            for feed in summary.feeds:
                                self.feed(summary, feed)
                with self.block("for number in range(steps[step], steps[step + 1])"):
                    self.add("row = np.uint64(number)")
                    for rule in self.plan.drawn:
                        self.draw(rule)
        columns = "".join(f", column{i}" for i in self.drawn.values())
        header = f"def loop(seeds, steps, given, constants, groups, times, arrivals{columns}):"
        return "\n".join([header, *(f"    {line}" for line in self.setup), *self.lines, "    return -1"])

    def add(self, *lines: str) -> None:
        self.lines += ["    " * self.depth + line for line in lines]

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        """What is computed inside is forgotten after."""
        self.add(f"{header}:")
        self.depth, outside = self.depth + 1, dict(self.known)
        yield
        self.depth, self.known = self.depth - 1, outside

    def each(self, width: int, *lines: str) -> None:
        if width:
            self.add(f"for k in range({width}):", *(f"    {line}" for line in lines))
        else:
            self.add(*lines)

    def at(self, node: Node, level: str = "k") -> str:
        """Code for a node's value at a level. First it writes whatever must be computed for that."""
        if node not in self.known:
            self.known[node] = self.compute(node)
        return self.known[node].format(level)

    def variable(self, width: int) -> str:
        self.count += 1
        if width:
            self.setup.append(f"v{self.count} = np.empty({width})")
        return f"v{self.count}[{{0}}]" if width else f"v{self.count}"

    def cell(self, summary: Summary, group: Node | None, level: str) -> str:
        return level if group is None else f"int({self.at(group)}) * {max(summary.width, 1)} + {level}"

    def compute(self, node: Node) -> str:
        op, args, width = node.op, node.args, node.width
        if node in self.constants:
            if width:
                return f"constants[{self.constants[node]} + {{0}}]"
            self.setup.append(f"constant{self.constants[node]} = constants[{self.constants[node]}]")
            return f"constant{self.constants[node]}"
        if node in self.given:
            return f"given[{self.given[node]}, row]"
        if node in self.drawn:
            return f"column{self.drawn[node]}[copy, row]"
        if op == "past":
            i, cell = (
                self.summaries[node.value],
                self.cell(node.value, args[0] if args else None, "{0}" if width else "0"),
            )
            if node.value.kind == "squares":
                return f"np.maximum(past{i}_3[{cell}] - past{i}_2[{cell}] ** 2 / past{i}_1[{cell}], 0.0)"
            return f"past{i}_0[{cell}]"
        operands = [self.at(arg) for arg in args]
        result = self.variable(width)
        out = result.format("k")
        if op in ELEMENTWISE:
            self.each(width, f"{out} = {ELEMENTWISE[op].format(*operands)}")
        elif op in DISTRIBUTIONS:
            self.each(width, f"{out}, state = draws.{op}({', '.join(operands)}, state)")
        elif op == "total":
            self.add(f"{out} = 0.0")
            self.each(args[0].width, f"{out} += {operands[0]}")
        elif op in ("softmax", "best"):
            self.add("top, total = -np.inf, 0.0")
            self.each(
                width,
                f"top = max(top, {operands[0]})",
                f"total += 0.0 if {operands[0]} == {operands[0]} else nan",
            )
            tied = f"1.0 * ({operands[0]} >= {_LOWEST_TIE})"
            self.each(
                width,
                f"{out} = {tied if op == 'best' else f'np.exp({operands[0]} - top)'}",
                f"total += {out}",
            )
            self.add("total = 1 / total")
            self.each(width, f"{out} *= total")
        elif op == "stack":
            self.add(*(f"{result.format(level)} = {operand}" for level, operand in enumerate(operands)))
        elif op == "pick" and width:
            self.add(
                *(
                    f"{result.format(i)} = {self.at(args[0], str(level))}"
                    for i, level in enumerate(node.value)
                )
            )
        elif op == "outer":
            left, right = self.at(args[0], f"k // {args[1].width}"), self.at(args[1], f"k % {args[1].width}")
            self.each(width, f"{out} = nan if {left} < 0 or {right} < 0 else {left} * {right}")
        elif op == "side":
            self.add(f"{out} = int({operands[0]}) {'%' if node.value[1] else '//'} {node.value[0]}")
        else:
            level = str(node.value) if op == "pick" else f"max(int({operands[1]}), 0)"
            self.add(f"{out} = {self.at(args[0], level)}")
        return result

    def feed(self, summary: Summary, feed: Feed) -> None:
        name, value = f"past{self.summaries[summary]}", self.at(feed.values[0])
        cell = self.cell(summary, feed.group, "0" if feed.level is None else f"int({self.at(feed.level)})")
        self.add(f"cell = np.uint64({cell})")
        with self.block(f"if {value} == {value}" + f" and row >= {name}_1[cell]" * (summary.kind == "last")):
            if summary.kind == "sum":
                self.add(f"{name}_0[cell] += {value}")
            elif summary.kind == "last":
                self.add(f"{name}_0[cell], {name}_1[cell] = {value}, row")
            else:
                self.add(f"{name}_0[cell] = {name}_0[cell] if {name}_1[cell] else {value}")
                self.add(
                    *(
                        f"{name}_{power + 1}[cell] += ({value} - {name}_0[cell]) ** {power}"
                        for power in range(3)
                    )
                )

    def draw(self, rule: Rule) -> None:
        column = self.at(rule.column)
        if rule.size:
            return self.draw_level(rule.parameters[0], rule.size, column)
        parameters = [self.at(node) for node in rule.parameters]
        self.add(f"if not ({_VALID[rule.variable.kind].format(*parameters)}):", "    return number")
        self.add(f"{column}, state = draws.{rule.variable.kind}({', '.join(parameters)}, state)")

    def draw_level(self, weights: Node, size: int, column: str) -> None:
        if weights.op == "where" and not weights.args[0].width and weights not in self.constants:
            condition = self.at(weights.args[0])  # so that the branch not taken costs nothing
            self.add(f"if {condition} != {condition}:", "    return number")
            for header, branch in zip((f"if {condition} != 0", "else"), weights.args[1:], strict=True):
                with self.block(header):
                    self.draw_level(branch, size, column)
            return
        if weights.op == "best" and weights not in self.constants:
            # The next row waits for this choice, so a clear winner skips the general arithmetic.
            value = self.at(weights.args[0])
            self.add("top, level, tied = -np.inf, 0, 0")
            self.each(
                size, f"level = k if {value} > top else level", f"top = {value} if {value} > top else top"
            )
            self.each(size, f"tied += not {value} < {_LOWEST_TIE}")
            with self.block("if tied == 1 and top > -np.inf"):
                self.add(f"{column} = level")
            with self.block("else"):
                self.draw_by_weight(weights, size, column)
        else:
            self.draw_by_weight(weights, size, column)

    def draw_by_weight(self, weights: Node, size: int, column: str) -> None:
        weight, bound = self.at(weights), self.variable(size).format("k")
        self.add("total, lowest = 0.0, 0.0")
        self.each(size, f"total += {weight}", f"lowest = min(lowest, {weight})", f"{bound} = total")
        self.add("if not (lowest >= 0 and 0 < total < np.inf):", "    return number")
        self.add("u, state = draws.uniform(state)", "u *= total", "level = 0")
        self.each(size, f"level += (u >= {bound}) & ({bound} < total)")
        self.add(f"{column} = level")
