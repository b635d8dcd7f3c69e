"""Reading `.art` text. The text is never run: its syntax tree is matched against the forms allowed."""

import ast
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from artstat.errors import DesignError, listing, suggestion, whole_number
from artstat.language import work_limit
from artstat.language.blueprint import Blueprint, target_names
from artstat.language.expressions import FUNCTIONS, MAX_DEPTH, USER_CODE, Expr, as_expr, constant, ref
from artstat.language.past import Prediction
from artstat.language.source import Span, located
from artstat.language.statements import DesignText, Statement
from artstat.language.variables import KINDS, declaring_in
from artstat.system.cautions import silencing

_OPERATORS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.FloorDiv: "//",
    ast.Mod: "%",
    ast.Pow: "**",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.USub: "negative",
    ast.Invert: "not",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
}
_WHAT_TO_WRITE_INSTEAD: dict[type, str] = {
    ast.BoolOp: "Write (a) & (b) or (a) | (b).",
    ast.IfExp: "Write where(condition, a, b).",
    ast.Compare: "Put each comparison in brackets, as in (a < b) & (b < c), and use isin(x, [...]) for `in`.",
    ast.UnaryOp: "Write ~(a) for `not`.",
    ast.BinOp: "The operators are + - * / // % ** & and |.",
}


@work_limit.enforced()
def read(text: str, more_functions: Mapping[str, Any] | None = None) -> Blueprint:
    """Return the blueprint that the text describes. It may call `more_functions` beside the built-in ones."""
    if not isinstance(text, str):
        raise DesignError(
            f"parse takes the text of a design; got {type(text).__name__}. For a file, use load."
        )
    source = DesignText(text)
    statements = list(source.statements())
    defined_names = {statement.name for statement in statements if not statement.declares}
    functions = {**FUNCTIONS, **(more_functions or {})}
    reader = _StatementReader(source, defined_names - {"n", "targets"}, functions)
    with declaring_in(reader.blueprint.variables):
        for statement in statements:
            reader.add(statement)
    return reader.blueprint


def operator_and_operands(node: ast.expr) -> tuple[str, list[ast.expr]] | None:
    """Return the parts of an operation, or None if the node applies none of the language's operators."""
    operator: ast.AST
    match node:
        case ast.UnaryOp():
            operator = node.op
            operands = [node.operand]
        case ast.BinOp():
            operator = node.op
            operands = [node.left, node.right]
        case ast.Compare() if len(node.ops) == 1:
            operator = node.ops[0]
            operands = [node.left, node.comparators[0]]
        case _:
            return None
    if type(operator) not in _OPERATORS:
        return None
    return _OPERATORS[type(operator)], operands


class _StatementReader:
    """Builds a blueprint, one statement at a time. `depth` is always how deeply a node is nested."""

    def __init__(self, source: DesignText, defined_names: set[str], functions: Mapping[str, Any]) -> None:
        self.blueprint = Blueprint()
        self._source = source
        self._defined_names = defined_names  # anywhere in the text, and so perhaps further down
        self._functions = functions
        self._offset = 0  # of the tree that is being read

    def add(self, statement: Statement) -> None:
        self._offset = statement.offset
        name = statement.name
        with located(statement.span):
            repeats_targets = name == "targets" and self.blueprint.targets_span is not None
            if name in self.blueprint.definitions or repeats_targets:
                raise DesignError(f"{name!r} is defined twice. Rename one.")
            if statement.declares:
                self._declare(statement)
            elif name == "targets":
                self._set_targets(statement.tree)
            else:
                self._define(name, self._expression(statement.tree, depth=0))

    def _declare(self, statement: Statement) -> None:
        tree = statement.tree
        kind_node = tree.func if isinstance(tree, ast.Call) else tree
        kind = self._text(kind_node)
        with located(self._span(kind_node)):
            if kind not in KINDS or not isinstance(tree, ast.Call):
                raise DesignError(
                    f"After ~ comes one of {listing(KINDS)}, with its brackets.{suggestion(kind, KINDS)} "
                    "To name an expression, use = in place of ~."
                )
        with located(self._span(tree)):
            self._call(KINDS[kind], tree, depth=0, leading=[statement.name])
        self.blueprint.variables[statement.name].span = statement.span

    def _set_targets(self, tree: ast.expr) -> None:
        targets = self._expression(tree, depth=0)
        self.blueprint.targets = target_names(targets.args if targets.op == "list" else targets)
        self.blueprint.targets_span = self._span(tree)

    def _define(self, name: str, expr: Expr) -> None:
        """Name an expression. `n` is the planned size if it is a constant, and otherwise a name like any."""
        if name == "n":
            if self.blueprint.n is not None:
                raise DesignError("The planned size n is given twice. Keep one.")
            size = _constant_or_none(expr)
            if size is not None:
                self.blueprint.n = whole_number(size, "The planned size n", error=DesignError)
                return
        if name in self.blueprint.variables:
            raise DesignError(f"{name!r} is already declared with ~. Rename one.")
        self.blueprint.definitions[name] = expr

    def _expression(self, node: ast.expr, depth: int) -> Expr:
        """Translate a node, and note where it was written."""
        span = self._span(node)
        with located(span):
            if depth > MAX_DEPTH + 1:  # a negative number is one level deeper in the tree
                raise DesignError(f"This expression is nested over {MAX_DEPTH} deep. Simplify it.")
            expr = self._translate(node, depth + 1)
        if expr.span is None:
            expr.span = span
        return expr

    def _expressions(self, nodes: Sequence[ast.expr], depth: int) -> list[Expr]:
        return [self._expression(node, depth) for node in nodes]

    def _translate(self, node: ast.expr, depth: int) -> Expr:
        match node:
            case ast.Constant():
                return self._literal(node)
            case ast.UnaryOp() | ast.BinOp() | ast.Compare():
                return self._operation(node, depth)
            case ast.List() | ast.Tuple():
                return as_expr(self._expressions(node.elts, depth))
            case ast.Dict():
                return self._dict(node, depth)
            case ast.Subscript():
                return Expr("index", self._expressions([node.value, node.slice], depth))
            case ast.Name():
                return self._name(node)
            case ast.Attribute():
                return self._attribute(node, depth)
            case ast.Call():
                return self._call(self._function(node.func), node, depth)
        raise _not_in_language(node)

    def _literal(self, node: ast.Constant) -> Expr:
        if isinstance(node.value, int | float):
            return as_expr(node.value)
        if not isinstance(node.value, str):
            raise _not_in_language(node)
        try:  # the tree holds only the mask of a text
            with silencing():
                text = str(ast.literal_eval(f"({self._text(node)})"))
        except (SyntaxError, ValueError):
            raise DesignError("This text can't be read. Write a backslash as \\\\.") from None
        return as_expr(text)

    def _operation(self, node: ast.expr, depth: int) -> Expr:
        match node:
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as number)):
                return as_expr(-number)
            case ast.UnaryOp(op=ast.UAdd()):
                return self._expression(node.operand, depth)
        parts = operator_and_operands(node)
        if parts is None:
            raise _not_in_language(node)
        operator, operands = parts
        return Expr(operator, self._expressions(operands, depth))

    def _dict(self, node: ast.Dict, depth: int) -> Expr:
        key_nodes = [key for key in node.keys if key is not None]
        if len(key_nodes) < len(node.keys):  # {**other} has no key
            raise _not_in_language(node)
        levels = []
        for key in self._expressions(key_nodes, depth):
            level = constant(key, "A dict's keys")
            levels.append(tuple(level) if isinstance(level, list) else level)
        if len(set(levels)) < len(levels):
            raise DesignError("This dict lists a level twice. List each level once.")
        values = self._expressions(node.values, depth)
        return as_expr(dict(zip(levels, values, strict=True)))

    def _attribute(self, node: ast.Attribute, depth: int) -> Expr:
        """Translate the `.mean` or `.sd` of a prediction, or else a name with dots in it."""
        if node.attr in ("mean", "sd"):
            owner = self._expression(node.value, depth)
            if isinstance(owner, Prediction):
                return getattr(owner, node.attr)
        if not _is_dotted_name(node):
            raise _not_in_language(node)
        return self._name(node)

    def _name(self, node: ast.expr) -> Expr:
        written = self._text(node)
        if written in ("art.t", "art.n"):
            return Expr("builtin", value=written.removeprefix("art."))
        name = written.replace("`", "")
        if name in self.blueprint.definitions:
            return self.blueprint.definitions[name]
        if name in self._defined_names:
            raise DesignError(f"{name!r} is used before it is defined. Move its line above this one.")
        return ref(name)

    def _function(self, node: ast.expr) -> Callable[..., Expr]:
        name = self._text(node)
        with located(self._span(node)):
            if name not in self._functions:
                raise _unknown_function(name)
        return self._functions[name]

    def _call(
        self, function: Callable[..., Expr], node: ast.Call, depth: int, leading: Sequence[str] = ()
    ) -> Expr:
        """Call the function with the `leading` arguments, and then those that are written."""
        name = self._text(node.func)
        args = [*leading, *self._expressions(node.args, depth)]
        keywords = {}
        for keyword in node.keywords:
            is_left_out = isinstance(keyword.value, ast.Constant) and keyword.value.value is None
            if not is_left_out:
                keywords[str(keyword.arg)] = self._expression(keyword.value, depth)
        distinct_keywords = {str(keyword.arg) for keyword in node.keywords}
        if len(distinct_keywords) < len(node.keywords):
            raise DesignError(f"{name} is given the same argument twice.")

        signature = inspect.signature(function)
        try:
            signature.bind(*args, **keywords)
        except TypeError as error:
            known = list(signature.parameters)[len(leading) :]
            hints = "".join(suggestion(key, known) for key in keywords if key not in known)
            raise DesignError(f"{name}({', '.join(known)}): {error}.{hints}") from None
        return function(*args, **keywords)

    def _offsets(self, node: ast.expr) -> tuple[int, int]:
        return self._offset + node.col_offset, self._offset + (node.end_col_offset or 0)

    def _span(self, node: ast.expr) -> Span:
        start, stop = self._offsets(node)
        return self._source.span(start, stop)

    def _text(self, node: ast.expr) -> str:
        start, stop = self._offsets(node)
        return self._source.text[start:stop]


def _is_dotted_name(node: ast.expr) -> bool:
    while isinstance(node, ast.Attribute):
        node = node.value
    return isinstance(node, ast.Name)


def _constant_or_none(expr: Expr) -> Any:
    try:
        return constant(expr, "n")
    except DesignError:
        return None


def _not_in_language(node: ast.expr) -> DesignError:
    message = "This is not part of the design language."
    if type(node) in _WHAT_TO_WRITE_INSTEAD:
        message += f" {_WHAT_TO_WRITE_INSTEAD[type(node)]}"
    return DesignError(message)


def _unknown_function(name: str) -> DesignError:
    if name in USER_CODE:
        return DesignError(
            f"{name} runs your own function, so it works only in the Python or R spelling of a design."
        )
    if name in KINDS:
        return DesignError(f"{name} declares a column, so it can only follow `name ~`.")
    return DesignError(
        f"There is no function {name[:80]!r} in the design language.{suggestion(name, FUNCTIONS)}"
    )
