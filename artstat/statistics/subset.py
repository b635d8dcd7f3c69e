"""`subset=`: the rows that the statistic reads, from a condition or a mask."""

from __future__ import annotations

import ast
import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from artstat.data.log import Log
from artstat.errors import DataError
from artstat.language.formula import QUOTED
from artstat.statistics import factors
from artstat.statistics.columns import FormulaColumns, namespace_for, read_formula

_AND_OR = re.compile(rf"{QUOTED}|`[^`]*`|(?P<sign>&&?|\|\|?)")
_EXAMPLE = 'Give a condition such as "age > 40", or true or false for each row of the data.'
_SPELLING = "A condition can use ==, in [...], and, or, not, True and x.notna()."


@dataclass(frozen=True)
class Subset:
    rows: np.ndarray
    """Whether each row is in it, in the order of assignment."""
    text: str | None
    """None for a mask."""
    columns: Sequence[str]
    """Those that it is known to read."""
    row_wise: bool = True
    reads_more: bool = False
    """Whether it may read more than its `columns`, as a mask may."""
    is_condition: bool = False
    """Whether its `text` can be read again on another log."""

    @classmethod
    def read(cls, given: Any, log: Log, caller: Mapping[str, Any]) -> Subset:
        if isinstance(given, str):
            truth, columns, row_wise = _evaluated(given, log, caller)
            subset = cls(truth == 1, given.strip(), columns, row_wise, is_condition=True)
        elif isinstance(given, Subset):  # from R, which evaluated it on the rows as the data has them
            truth = _mask(given.rows, log)
            subset = replace(given, rows=truth == 1)
        else:
            # pandas names the result of a comparison after its column.
            truth, name = _mask(given, log), getattr(given, "name", None)
            subset = cls(truth == 1, None, (name,) if isinstance(name, str) else (), reads_more=True)
        if not subset.rows.any():
            raise DataError(f"{subset} keeps no row. Check its values' spelling and units.")
        if unknown := int(np.isnan(truth).sum()):
            log.table.note(f"In {unknown:,} rows the condition of subset= is missing, so they are left out.")
        return subset

    def __str__(self) -> str:
        return "The mask in subset=" if self.text is None else f"The subset {self.text!r}"


def _mask(given: Any, log: Log) -> np.ndarray:
    if np.ndim(given) != 1:
        raise DataError(f"subset= can't be {given!r:.80}. {_EXAMPLE}")
    if len(given) != log.n_rows:
        raise DataError(
            f"subset= has {len(given):,} values, but the data has {log.n_rows:,} rows. {_EXAMPLE}"
        )
    cells = (
        log.table.aligned(given, "subset=") if isinstance(given, pd.Series) else pd.Series(np.asarray(given))
    )
    if (stray := ~(cells.isna() | cells.astype(object).isin([0, 1]))).any():
        raise DataError(f"subset= holds {cells[stray].tolist()[0]!r}, which is not true or false. {_EXAMPLE}")
    return log.in_order(cells.astype(object).where(cells.notna(), np.nan).to_numpy(dtype=float))


def _evaluated(text: str, log: Log, caller: Mapping[str, Any]) -> tuple[np.ndarray, tuple[str, ...], bool]:
    """1, 0 or NaN for each row. As in pandas' query, & and | bind as loosely as `and` and `or`."""
    worded = _AND_OR.sub(lambda m: {"&": " and ", "|": " or "}[m[0][0]] if m["sign"] else m[0], text)
    try:
        formula = read_formula(f"I({worded.strip()}) ~ 1", log)
        (condition,) = ast.parse(formula.response, mode="eval").body.args  # type: ignore[attr-defined]
    except (DataError, ValueError, AttributeError):
        raise DataError(f"subset={text!r} can't be read. {_EXAMPLE} {_SPELLING}") from None
    code = ast.unparse(_Elementwise().visit(condition))
    formula = replace(formula, response=code, terms=((code,),))
    columns, nowhere = FormulaColumns(formula, log), np.zeros(log.n_rows, dtype=bool)
    for name in sorted(columns.pairs):
        raise DataError(
            f"subset= keeps whole tasks, and {name!r} has a value for each profile. Name {name}_left or "
            f"{name}_right, unless it is the target."
        )
    try:
        namespace = namespace_for(formula, log, caller)
        data = {alias: columns.series(alias, nowhere, code) for alias in formula.aliases}
        found = factors.evaluate(formula, code, data, namespace, {}, log.n_rows)
    except DataError as error:
        raise DataError(
            f"In subset={text!r}: {error}".replace("The formula's term ", "").replace(
                " (named in the formula)", ""
            )
            + f" {_SPELLING}"
        ) from None
    truth = found.numbers
    if found.levels not in (None, (False, True)) or not np.isin(np.nan_to_num(truth), (0, 1)).all():
        raise DataError(f"subset={text!r} is not true or false in each row. {_EXAMPLE}")
    return truth, tuple(formula.sources), factors.is_row_wise(code, formula.aliases)


class _Elementwise(ast.NodeTransformer):
    """Python's `and`, `or`, `not`, `in` and `a < x < b` ask for one truth, where a column has many."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        return _joined(
            ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr(), map(self.visit, node.values)
        )

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        return ast.UnaryOp(
            ast.Invert() if isinstance(node.op, ast.Not) else node.op, self.visit(node.operand)
        )

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        sides = [self.visit(side) for side in (node.left, *node.comparators)]
        return _joined(ast.BitAnd(), map(_compared, sides, node.ops, sides[1:]))


def _joined(sign: ast.operator, parts: Any) -> ast.expr:
    return functools.reduce(lambda left, right: ast.BinOp(left, sign, right), parts)


def _compared(left: ast.expr, sign: ast.cmpop, right: ast.expr) -> ast.expr:
    if not isinstance(sign, ast.In | ast.NotIn):
        return ast.Compare(left, [sign], [right])
    among = ast.Call(ast.Attribute(left, "isin"), [right], [])
    return among if isinstance(sign, ast.In) else ast.UnaryOp(ast.Invert(), among)
