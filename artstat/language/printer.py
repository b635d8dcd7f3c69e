"""Writing a design as `.art` text."""

import itertools
import json
import keyword
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from artstat.language.blueprint import Blueprint
from artstat.language.custom import CustomPolicy
from artstat.language.expressions import DISTRIBUTIONS, USER_CODE, Expr, folded, walk
from artstat.language.learner import Learner
from artstat.language.variables import Variable

# Python's order of precedence, from the loosest to the tightest.
_COMPARISON = 0
_OR = 1
_AND = 2
_SUM = 3
_PRODUCT = 4
_UNARY = 5
_POWER = 6
_ATOM = 7

_PRECEDENCE_OF_BINARY = {
    "==": _COMPARISON,
    "!=": _COMPARISON,
    "<": _COMPARISON,
    "<=": _COMPARISON,
    ">": _COMPARISON,
    ">=": _COMPARISON,
    "|": _OR,
    "&": _AND,
    "+": _SUM,
    "-": _SUM,
    "*": _PRODUCT,
    "/": _PRODUCT,
    "//": _PRODUCT,
    "%": _PRODUCT,
    "**": _POWER,
}
_SIGN_OF_UNARY = {"negative": "-", "not": "~"}
_LEAVES = ("constant", "name", "builtin")


def text(blueprint: Blueprint) -> str:
    """Return the design's text, with its author's names. Reading it back gives an equal design."""
    return _Printer(blueprint).document()


def canonical_text(blueprint: Blueprint) -> str:
    """Return one text for each graph: without its author's `=` names, and with constant arithmetic done.

    Fingerprints are hashes of this text, so its form must never change.
    """
    canonical = _canonical_expressions(blueprint)
    variables = {}
    for name, variable in blueprint.variables.items():
        parameters = {key: canonical[id(expr)] for key, expr in variable.parameters.items()}
        variables[name] = replace(variable, parameters=parameters)
    return text(Blueprint(variables, definitions={}, targets=blueprint.targets, n=blueprint.n))


def _canonical_expressions(blueprint: Blueprint) -> dict[int, Expr]:
    """Map the id of each expression to its simplified form, which is one object for all that are alike."""
    column_names = {*blueprint.variables, *blueprint.profile_columns()}
    canonical: dict[int, Expr] = {}
    by_structure: dict[tuple[Any, ...], Expr] = {}
    for expr in walk(blueprint.parameters):
        args = [canonical[id(arg)] for arg in expr.args]
        simplified = _simplified(expr, args, column_names)
        if _may_be_random(simplified):  # two draws that are written alike are still two draws
            canonical[id(expr)] = simplified
        else:
            structure = (simplified.op, repr(simplified.value), *map(id, simplified.args))
            canonical[id(expr)] = by_structure.setdefault(structure, simplified)
    return canonical


def _simplified(expr: Expr, args: list[Expr], column_names: set[str]) -> Expr:
    operands = [arg.value if arg.op == "constant" else None for arg in args]
    number = folded(expr.op, operands)
    if number is not None:
        return Expr("constant", value=number)
    if expr.op == "name" and expr.value not in column_names:  # a bare t or n
        return Expr("builtin", args, expr.value)
    return Expr(expr.op, args, expr.value)


def _may_be_random(expr: Expr) -> bool:
    if expr.op == "prob_best":
        return "draws" in expr.keywords
    return expr.op in DISTRIBUTIONS or expr.op in USER_CODE


def quoted(name: str) -> str:
    """Return a name as `.art` text spells it: in backticks, unless it is a plain identifier."""
    if name.isidentifier() and name.isascii() and not keyword.iskeyword(name):
        return name
    return f"`{name}`"


def literal(value: Any) -> str:
    """Return a number, a text, or a list or tuple of them, as `.art` text spells it."""
    if isinstance(value, str):
        # JSON escapes a character above U+FFFF as two halves, which Python would not join again.
        needs_escapes = not value.isprintable() and max(value) <= "\uffff"
        return json.dumps(value, ensure_ascii=needs_escapes)
    if isinstance(value, list):
        return _bracketed(map(literal, value))
    if isinstance(value, tuple):
        items = ", ".join(map(literal, value))
        return f"({items},)" if len(value) == 1 else f"({items})"
    return repr(value)


def _bracketed(items: Iterable[str]) -> str:
    return f"[{', '.join(items)}]"


def _setting(value: Any) -> str:
    """Spell a declaration's setting. A tuple holds the names of variables."""
    if not isinstance(value, tuple):
        return literal(value)
    if len(value) == 1:
        return quoted(value[0])
    return _bracketed(map(quoted, value))


def _custom_call(policy: CustomPolicy) -> str:
    past = literal(list(policy.past))
    current = literal(list(policy.current))
    return f"custom({literal(policy.name)}, past={past}, current={current})"


def _learner_call(learner: Learner) -> str:
    outcomes = literal(list(learner.outcomes))
    current = literal(list(learner.current))
    return f"learner({literal(learner.name)}, outcomes={outcomes}, current={current})"


def _names_of_expressions(blueprint: Blueprint, taken: set[str]) -> dict[int, str]:
    """Name, by id, each expression that gets a line of its own: a definition, or one that is used twice."""
    names: dict[int, str] = {}
    for name, expr in blueprint.definitions.items():
        names.setdefault(id(expr), name)

    expressions = list(walk([*blueprint.parameters, *blueprint.definitions.values()]))
    uses = Counter(map(id, blueprint.parameters))
    for expr in expressions:
        uses.update(map(id, expr.args))
    fresh_names = _fresh_names(taken)
    for expr in expressions:
        if uses[id(expr)] > 1 and expr.op not in _LEAVES and id(expr) not in names:
            names[id(expr)] = next(fresh_names)
    return names


def _fresh_names(taken: set[str]) -> Iterator[str]:
    for number in itertools.count(1):
        name = f"_{number}"
        if name not in taken:
            yield name


class _Printer:
    """Writes one blueprint. Each definition comes just above the first line that uses it."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint = blueprint
        self._taken = {*blueprint.variables, *blueprint.definitions, *blueprint.profile_columns()}
        self._names = _names_of_expressions(blueprint, self._taken)
        self._defined: set[int] = set()
        self._lines: list[str] = []

    def document(self) -> str:
        blueprint = self._blueprint
        if blueprint.targets:
            self._lines.append(f"targets = {literal(list(blueprint.targets))}")
        if blueprint.n is not None:
            self._lines.append(f"n = {blueprint.n}")
        for variable in blueprint.variables.values():
            declaration = self._declaration(variable)
            self._lines.append(declaration)
        for expr in blueprint.definitions.values():  # those that nothing uses have no line yet
            self._operand(expr)
        return "\n".join(self._lines) + "\n"

    def _declaration(self, variable: Variable) -> str:
        is_positional = variable.kind in DISTRIBUTIONS
        arguments = []
        if variable.levels and not is_positional:
            arguments.append(literal(list(variable.levels)))
        for key, expr in variable.parameters.items():
            operand = self._operand(expr)
            arguments.append(operand if is_positional else f"{key}={operand}")
        for key, value in variable.settings.items():
            arguments.append(f"{key}={_setting(value)}")
        return f"{quoted(variable.name)} ~ {variable.kind}({', '.join(arguments)})"

    def _operand(self, expr: Expr, least_precedence: int = _COMPARISON) -> str:
        """Spell `expr` as a part of something else. A named one gets its own line the first time."""
        name = self._names.get(id(expr))
        if name is None:
            spelling, precedence = self._spelling_and_precedence(expr)
            return spelling if precedence >= least_precedence else f"({spelling})"
        if id(expr) not in self._defined:
            self._defined.add(id(expr))
            spelling, _ = self._spelling_and_precedence(expr)
            self._lines.append(f"{quoted(name)} = {spelling}")
        return quoted(name)

    def _spelling_and_precedence(self, expr: Expr) -> tuple[str, int]:
        if expr.op in _PRECEDENCE_OF_BINARY:
            return self._binary(expr), _PRECEDENCE_OF_BINARY[expr.op]
        if expr.op in _SIGN_OF_UNARY:
            return _SIGN_OF_UNARY[expr.op] + self._operand(expr.args[0], _UNARY), _UNARY
        spelling = self._atom(expr)
        is_negative_number = spelling.startswith("-")
        return spelling, _UNARY if is_negative_number else _ATOM

    def _binary(self, expr: Expr) -> str:
        precedence = _PRECEDENCE_OF_BINARY[expr.op]
        if precedence == _POWER:  # groups from the right, and its exponent may have a sign
            least_left = precedence + 1
            least_right = _UNARY
        elif precedence == _COMPARISON:  # a < b < c would be a chain
            least_left = precedence + 1
            least_right = precedence + 1
        else:  # groups from the left
            least_left = precedence
            least_right = precedence + 1
        left = self._operand(expr.args[0], least_left)
        right = self._operand(expr.args[1], least_right)
        return f"{left} {expr.op} {right}"

    def _atom(self, expr: Expr) -> str:
        match expr.op:
            case "constant":
                return literal(expr.value)
            case "name":
                return quoted(expr.value)
            case "builtin":
                return f"art.{expr.value}" if expr.value in self._taken else expr.value
            case "list":
                return _bracketed(map(self._operand, expr.args))
            case "dict":
                return self._dict(expr)
            case "index":
                return f"{self._operand(expr.args[0], _ATOM)}[{self._operand(expr.args[1])}]"
            case "attribute":
                return f"{self._operand(expr.args[0], _ATOM)}.{expr.value}"
            case "custom":
                return _custom_call(expr.value)
            case "learner":
                return _learner_call(expr.value)
        return self._call(expr)

    def _dict(self, expr: Expr) -> str:
        entries = []
        for level, arg in zip(expr.value, expr.args, strict=True):
            entries.append(f"{literal(level)}: {self._operand(arg)}")
        return "{" + ", ".join(entries) + "}"

    def _call(self, expr: Expr) -> str:
        arguments = [self._operand(arg) for arg in expr.positional]
        for key, arg in expr.keywords.items():
            arguments.append(f"{key}={self._operand(arg)}")
        return f"{expr.op}({', '.join(arguments)})"
