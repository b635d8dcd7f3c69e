"""`subset=`: the rows that the statistic reads, from a condition or a mask."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.log import Log
from artstat.errors import DataError
from artstat.language.formula import QUOTED, Formula, Translated
from artstat.model_frame import factors
from artstat.model_frame.columns import ROLE_IN_FORMULA, FormulaColumns, namespace_for, read_formula

_AND_OR = re.compile(rf"{QUOTED}|`[^`]*`|(?P<sign>&&?|\|\|?)")
"""This finds &, &&, | and ||. It also matches quoted text and names, so as to pass over any sign in them."""
_EXAMPLE = 'Give a condition such as "age > 40", or true or false for each row of the data.'
_SPELLING = "A condition can use ==, in [...], and, or, not, True and x.notna()."


@dataclass(frozen=True)
class Subset:
    """Some of a log's rows, and what is known of how they were chosen."""

    rows: np.ndarray
    """Whether each row is in it, in the order of assignment."""
    text: str | None
    """The condition as it was written. None for a mask."""
    columns: Sequence[str]
    """The columns that it is known to read."""
    row_wise: bool = True
    """Whether a row's own values decide if it is in the subset."""
    reads_more: bool = False
    """Whether it may read more than its `columns`, as a mask may."""
    is_condition: bool = False
    """Whether its `text` can be read again on another log."""
    written: str | None = None
    """The R code that the user wrote, if `text` is its translation."""

    @classmethod
    def read(cls, given: Any, log: Log, caller: Mapping[str, Any]) -> Subset:
        """Return the subset that a condition or a mask gives. A row where it is missing is left out."""
        if isinstance(given, str):
            formula = _parse_condition(given, log)
            truth = _evaluate_condition(given, formula, log, caller)
            row_wise = factors.is_row_wise(formula.response, formula.aliases)
            subset = cls(truth == 1, given.strip(), tuple(formula.sources), row_wise, is_condition=True)
            if isinstance(given, Translated):
                subset = replace(subset, written=given.written)
        elif isinstance(given, Subset):  # from R, which evaluated it on the rows as the data has them
            truth = _read_mask(given.rows, log)
            subset = replace(given, rows=truth == 1)
        else:
            truth = _read_mask(given, log)
            name = getattr(given, "name", None)  # pandas names the result of a comparison after its column
            columns = (name,) if isinstance(name, str) else ()
            subset = cls(truth == 1, None, columns, reads_more=True)

        if not subset.rows.any():
            raise DataError(f"{subset} keeps no row. Check its values' spelling and units.")
        n_unknown = int(np.isnan(truth).sum())
        if n_unknown:
            log.table.note(
                f"In {n_unknown:,} rows the condition of subset= is missing, so they are left out."
            )
        return subset

    def __str__(self) -> str:
        return "The mask in subset=" if self.text is None else f"The subset {self.written or self.text!r}"


def _read_mask(given: Any, log: Log) -> np.ndarray:
    """Return 1, 0 or NaN for each row, in the order of assignment."""
    if np.ndim(given) != 1:
        raise DataError(f"subset= can't be {given!r:.80}. {_EXAMPLE}")
    if len(given) != log.n_rows:
        raise DataError(
            f"subset= has {len(given):,} values, but the data has {log.n_rows:,} rows. {_EXAMPLE}"
        )
    if isinstance(given, pd.Series):
        cells = log.table.aligned(given, "subset=")
    else:
        cells = pd.Series(np.asarray(given))
    is_stray = cells.notna() & ~cells.astype(object).isin([0, 1])
    if is_stray.any():
        stray = cells[is_stray].tolist()[0]
        raise DataError(f"subset= holds {stray!r}, which is not true or false. {_EXAMPLE}")
    truth = cells.astype(object).where(cells.notna(), np.nan).to_numpy(dtype=float)
    return log.in_order(truth)


def _parse_condition(text: str, log: Log) -> Formula:
    """Return a formula that has the condition as its left side and as its one term."""
    # As in pandas' query, & and | bind as loosely as `and` and `or`.
    worded = _AND_OR.sub(_sign_as_word, text).strip()
    try:
        formula = read_formula(f"I({worded}) ~ 1", log)
        call: Any = ast.parse(formula.response, mode="eval").body
        (condition,) = call.args
    except (DataError, ValueError, AttributeError):
        raise DataError(f"subset={text!r} can't be read. {_EXAMPLE} {_SPELLING}") from None
    code = ast.unparse(_Elementwise().visit(condition))
    return replace(formula, response=code, terms=((code,),))


def _sign_as_word(match: re.Match[str]) -> str:
    sign = match["sign"]
    if not sign:
        return match[0]
    return " and " if sign.startswith("&") else " or "


def _evaluate_condition(text: str, formula: Formula, log: Log, caller: Mapping[str, Any]) -> np.ndarray:
    """Return 1, 0 or NaN for each row, in the order of assignment."""
    columns = FormulaColumns(formula, log)
    if columns.pairs:
        name = min(columns.pairs)
        raise DataError(
            f"subset= keeps whole tasks, and {name!r} has a value for each profile. Name {name}_left or "
            f"{name}_right, unless it is the target."
        )

    code = formula.response
    none_needed = np.zeros(log.n_rows, dtype=bool)
    try:
        namespace = namespace_for(formula, log, caller)
        data = {alias: columns.series(alias, none_needed, code) for alias in formula.aliases}
        factor = factors.evaluate(formula, code, data, namespace, {}, log.n_rows)
    except DataError as error:
        # The user wrote a condition, so the message mustn't speak of a formula.
        message = f"In subset={text!r}: {error}"
        message = message.replace("The formula's term ", "")
        message = message.replace(f" ({ROLE_IN_FORMULA})", "")
        raise DataError(f"{message} {_SPELLING}") from None

    truth = factor.numbers
    if not factor.is_number_or_truth or not np.isin(np.nan_to_num(truth), (0, 1)).all():
        raise DataError(f"subset={text!r} is not true or false in each row. {_EXAMPLE}")
    return truth


class _Elementwise(ast.NodeTransformer):
    """Rewrites `and`, `or`, `not`, `in` and `a < x < b`, which ask for one truth where a column has many."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        sign = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return _joined(sign, [self.visit(value) for value in node.values])

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        sign = ast.Invert() if isinstance(node.op, ast.Not) else node.op
        return ast.UnaryOp(sign, self.visit(node.operand))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        operands = [self.visit(operand) for operand in (node.left, *node.comparators)]
        comparisons = []
        for place, sign in enumerate(node.ops):
            comparisons.append(_comparison(operands[place], sign, operands[place + 1]))
        return _joined(ast.BitAnd(), comparisons)


def _joined(sign: ast.operator, operands: list[ast.expr]) -> ast.expr:
    joined = operands[0]
    for operand in operands[1:]:
        joined = ast.BinOp(joined, sign, operand)
    return joined


def _comparison(left: ast.expr, sign: ast.cmpop, right: ast.expr) -> ast.expr:
    if not isinstance(sign, ast.In | ast.NotIn):
        return ast.Compare(left, [sign], [right])
    is_among = ast.Call(ast.Attribute(left, "isin"), [right], [])
    if isinstance(sign, ast.NotIn):
        return ast.UnaryOp(ast.Invert(), is_among)
    return is_among
