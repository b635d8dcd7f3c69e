"""Reading `.art` text. The text is never run: its syntax tree is matched against a whitelist."""

import ast
import inspect
from collections.abc import Mapping
from typing import Any

from artstat.errors import DesignError, listing, suggestion, whole_number
from artstat.language import effort
from artstat.language.blueprint import Blueprint, target_names
from artstat.language.expressions import FUNCTIONS, MAX_DEPTH, Expr, as_expr, constant, ref
from artstat.language.past import Prediction
from artstat.language.source import Span, located
from artstat.language.statements import Source, Statement
from artstat.language.variables import KINDS, declaring_in
from artstat.system.cautions import silencing

OPERATORS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%"},
    **{ast.Pow: "**", ast.BitAnd: "&", ast.BitOr: "|", ast.USub: "negative", ast.Invert: "not"},
    **{ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="},
}
_INSTEAD: dict[type, str] = {
    ast.BoolOp: "Write (a) & (b) or (a) | (b).",
    ast.IfExp: "Write where(condition, a, b).",
    ast.Compare: "Put each comparison in brackets, as in (a < b) & (b < c), and use isin(x, [...]) for `in`.",
    ast.UnaryOp: "Write ~(a) for `not`.",
    ast.BinOp: "The operators are + - * / // % ** & and |.",
}


@effort.capped()
def read(text: str, more_functions: Mapping[str, Any] | None = None) -> Blueprint:
    if not isinstance(text, str):
        raise DesignError(
            f"parse takes the text of a design; got {type(text).__name__}. For a file, use load."
        )
    source = Source(text)
    statements = list(source.statements())
    blueprint = Blueprint()
    defined = {s.name for s in statements if not s.declares} - {"n", "targets"}
    reader = _Reader(source, blueprint, defined, {**FUNCTIONS, **(more_functions or {})})
    with declaring_in(blueprint.variables):
        for statement in statements:
            reader.add(statement)
    return blueprint


class _Reader:
    def __init__(
        self, source: Source, blueprint: Blueprint, defined_somewhere: set[str], functions: Mapping[str, Any]
    ) -> None:
        self.source, self.blueprint, self.defined_somewhere = source, blueprint, defined_somewhere
        self.functions, self.offset = functions, 0

    def add(self, statement: Statement) -> None:
        self.offset = statement.offset
        name, blueprint = statement.name, self.blueprint
        with located(statement.span):
            if name in blueprint.definitions or (name == "targets" and blueprint.targets_span):
                raise DesignError(f"{name!r} is defined twice. Rename one.")
            if statement.declares:
                self._declare(statement)
                return
            expr = self._expression(statement.tree, 0)
            if name == "targets":
                blueprint.targets = target_names(expr.args if expr.op == "list" else expr)
                blueprint.targets_span = self._span(statement.tree)
            elif name == "n" and blueprint.n is not None:
                raise DesignError("The planned size n is given twice. Keep one.")
            elif name == "n" and (size := _plain_value(expr)) is not None:
                blueprint.n = whole_number(size, "The planned size n", error=DesignError)
            elif name in blueprint.variables:
                raise DesignError(f"{name!r} is already declared with ~. Rename one.")
            else:
                blueprint.definitions[name] = expr

    def _declare(self, statement: Statement) -> None:
        tree = statement.tree
        written = tree.func if isinstance(tree, ast.Call) else tree
        kind = self._text(written)
        with located(self._span(written)):
            if kind not in KINDS or not isinstance(tree, ast.Call):
                raise DesignError(
                    f"After ~ comes one of {listing(KINDS)}, with its brackets.{suggestion(kind, KINDS)} "
                    "To name an expression, use = in place of ~."
                )
        with located(self._span(tree)):
            self._call(KINDS[kind], kind, tree, 0, statement.name)
        self.blueprint.variables[statement.name].span = statement.span

    def _span(self, node: ast.expr) -> Span:
        return self.source.span(self.offset + node.col_offset, self.offset + (node.end_col_offset or 0))

    def _text(self, node: ast.expr) -> str:
        return self.source.text[self.offset + node.col_offset : self.offset + (node.end_col_offset or 0)]

    def _expression(self, node: ast.expr, depth: int) -> Expr:
        span = self._span(node)
        with located(span):
            if depth > MAX_DEPTH + 1:
                raise DesignError(f"This expression is nested over {MAX_DEPTH} deep. Simplify it.")
            expr = self._translate(node, depth + 1)
        expr.span = expr.span or span
        return expr

    def _translate(self, node: ast.expr, depth: int) -> Expr:
        def parts(*nodes: ast.expr) -> list[Expr]:
            return [self._expression(part, depth) for part in nodes]

        match node:
            case ast.Constant(value=str()):
                return as_expr(self._unquoted(node))
            case ast.Constant(value=int() | float() as number):
                return as_expr(number)
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as number)):
                return as_expr(-number)
            case ast.UnaryOp(op=ast.UAdd()):
                return parts(node.operand)[0]
            case ast.UnaryOp() if type(node.op) in OPERATORS:
                return Expr(OPERATORS[type(node.op)], parts(node.operand))
            case ast.BinOp() if type(node.op) in OPERATORS:
                return Expr(OPERATORS[type(node.op)], parts(node.left, node.right))
            case ast.Compare(ops=[op], comparators=[right]) if type(op) in OPERATORS:
                return Expr(OPERATORS[type(op)], parts(node.left, right))
            case ast.List() | ast.Tuple():
                return as_expr(parts(*node.elts))
            case ast.Dict() if None not in node.keys:
                keys = [constant(key, "A dict's keys") for key in parts(*filter(None, node.keys))]
                labels = [tuple(key) if isinstance(key, list) else key for key in keys]
                if len(set(labels)) < len(labels):
                    raise DesignError("This dict lists a level twice. List each level once.")
                return as_expr(dict(zip(labels, parts(*node.values), strict=True)))
            case ast.Subscript():
                return Expr("index", parts(node.value, node.slice))
            case ast.Attribute(attr="mean" | "sd") if isinstance(fit := parts(node.value)[0], Prediction):
                return getattr(fit, node.attr)
            case ast.Name() | ast.Attribute() if _is_dotted_name(node):
                return self._name(self._text(node))
            case ast.Call():
                name = self._text(node.func)
                with located(self._span(node.func)):
                    if name not in self.functions:
                        raise DesignError(_unknown_function(name))
                return self._call(self.functions[name], name, node, depth)
        raise DesignError(f"This is not part of the design language. {_INSTEAD.get(type(node), '')}".strip())

    def _unquoted(self, node: ast.expr) -> str:
        try:
            with silencing():
                return str(ast.literal_eval(f"({self._text(node)})"))
        except (SyntaxError, ValueError):
            raise DesignError("This text can't be read. Write a backslash as \\\\.") from None

    def _name(self, written: str) -> Expr:
        if written in ("art.t", "art.n"):
            return Expr("builtin", value=written[-1])
        name = written.replace("`", "")
        if name in self.blueprint.definitions:
            return self.blueprint.definitions[name]
        if name in self.defined_somewhere:
            raise DesignError(f"{name!r} is used before it is defined. Move its line above this one.")
        return ref(name)

    def _call(self, function: Any, name: str, node: ast.Call, depth: int, *leading: str) -> Expr:
        def argument(given: ast.expr) -> Expr | None:
            left_out = isinstance(given, ast.Constant) and given.value is None
            return None if left_out else self._expression(given, depth)

        args = [*leading, *(self._expression(arg, depth) for arg in node.args)]
        keywords = {str(keyword.arg): argument(keyword.value) for keyword in node.keywords}
        if len(keywords) < len(node.keywords):
            raise DesignError(f"{name} is given the same argument twice.")
        keywords = {key: value for key, value in keywords.items() if value is not None}
        signature = inspect.signature(function)
        try:
            signature.bind(*args, **keywords)
        except TypeError as error:
            known = list(signature.parameters)[len(leading) :]
            near = "".join(suggestion(key, known) for key in keywords if key not in known)
            raise DesignError(f"{name}({', '.join(known)}): {error}.{near}") from None
        return function(*args, **keywords)


def _is_dotted_name(node: ast.expr) -> bool:
    while isinstance(node, ast.Attribute):
        node = node.value
    return isinstance(node, ast.Name)


def _plain_value(expr: Expr) -> Any:
    try:
        return constant(expr, "n")
    except DesignError:
        return None


def _unknown_function(name: str) -> str:
    if name == "custom":
        return "custom runs your own function, so it works only in the Python or R spelling of a design."
    if name in KINDS:
        return f"{name} declares a column, so it can only follow `name ~`."
    return f"There is no function {name[:80]!r} in the design language.{suggestion(name, FUNCTIONS)}"
