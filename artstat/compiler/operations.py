"""One record for each deterministic operation: its NumPy and compiled forms, its shape and its sign.

A single value is an array of shape (rows, copies) and a per-level value is (levels, rows, copies).
An axis has length 1 where the value doesn't vary along it, so shared work is done once.
NaN means missing or undefined, and spreads through everything but the branch that `where` skips.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from artstat.language.expressions import DISTRIBUTIONS
from artstat.language.variables import profile
from artstat.native import functions
from artstat.native.levels import ByLevel, ScratchTable, at
from artstat.native.values import FLOAT, INTEGER, Value, where

TIE = 1e-14
"""`best` takes values this close, relative to their size, as tied: sums round by their order."""

Shape = Literal["elementwise", "across levels", "to one value", "internal"]
"""How a result's levels follow from the operands'. An internal operation is one that users can't write."""

Proof = Callable[[Sequence[Any]], bool]
"""Whether something follows from what is known of the operands' nodes."""


def _never(args: Sequence[Any]) -> bool:
    return False


def _always(args: Sequence[Any]) -> bool:
    return True


def _all_nonnegative(args: Sequence[Any]) -> bool:
    return all(arg.nonnegative for arg in args)


def _all_nonzero(args: Sequence[Any]) -> bool:
    return all(arg.nonzero for arg in args)


def _sum_is_positive(args: Sequence[Any]) -> bool:
    return _all_nonnegative(args) and any(arg.nonzero for arg in args)


def _is_of_a_draw(args: Sequence[Any]) -> bool:
    """A draw isn't logged, so no row can show that its level was not the best."""
    return args[0].op in DISTRIBUTIONS


@dataclass(frozen=True)
class Operation:
    numpy: Callable[..., np.ndarray]
    compiled: Callable[..., Any] | None = None
    """The same on `Value`s, where NumPy's ufuncs work too. Unless it is elementwise, it is first given the
    `ScratchTable`, and its operands may be `ByLevel`."""
    shape: Shape = "elementwise"
    nonnegative: Proof = _never
    nonzero: Proof = _never
    jumps_with: int = 0
    """How many of its first operands can move it a whole step by their last digit."""


def apply(op: str, operands: list[np.ndarray], value: Any) -> np.ndarray:
    """Compute an operation in NumPy. A node's fixed `value`, if it has one, is both forms' last argument."""
    if value is None:
        return OPERATIONS[op].numpy(*operands)
    return OPERATIONS[op].numpy(*operands, value)


# Families of operations


def _ufunc(
    function: np.ufunc, nonnegative: Proof = _never, nonzero: Proof = _never, jumps_with: int = 0
) -> Operation:
    return Operation(function, function, "elementwise", nonnegative, nonzero, jumps_with)


def _keeping_sign(numpy: Callable[..., np.ndarray], compiled: Callable[..., Any], shape: Shape) -> Operation:
    """Return an operation that is nonnegative, or nonzero, if all its operands are."""
    return Operation(numpy, compiled, shape, _all_nonnegative, _all_nonzero)


def _branching(
    numpy: Callable[..., np.ndarray], compiled: Callable[..., Any], shape: Shape, jumps_with: int = 0
) -> Operation:
    """Return an operation whose first operand picks one of the others, and which has their sign."""

    def nonnegative(args: Sequence[Any]) -> bool:
        return _all_nonnegative(args[1:])

    def nonzero(args: Sequence[Any]) -> bool:
        return _all_nonzero(args[1:])

    return Operation(numpy, compiled, shape, nonnegative, nonzero, jumps_with)


def _logical(test: np.ufunc) -> Operation:
    """Return an operation that is 1 where the test holds, 0 where it fails, and NaN if an operand is."""

    def numpy(*operands: np.ndarray) -> np.ndarray:
        result = test(*operands).astype(float)
        for operand in operands:
            missing = np.isnan(operand)
            if missing.any():
                result = np.where(missing, np.nan, result)
        return result

    def compiled(*operands: Value) -> Value:
        missing = np.isnan(operands[0]) | np.isnan(operands[-1])  # there are one or two
        return where(missing, np.nan, test(*operands).to(FLOAT))

    return Operation(numpy, compiled, jumps_with=test.nin)


def _reduction(combine: np.ufunc, nonnegative: Proof = _never, nonzero: Proof = _never) -> Operation:
    """Return an operation that combines all levels' values into one."""

    def compiled(scratch: ScratchTable, values: ByLevel) -> Value:
        return values.reduce(combine)

    return Operation(combine.reduce, compiled, "to one value", nonnegative, nonzero)


def _shares(
    score: Callable[[Any, Any], Any], compiled_score: Callable[[Any, Any], Any], nonzero: Proof = _never
) -> Operation:
    """Return an operation that gives each level a share in proportion to `score(its value, the highest)`."""

    def numpy(values: np.ndarray) -> np.ndarray:
        scores = score(values, values.max(axis=0))
        return scores / scores.sum(axis=0)

    def compiled(scratch: ScratchTable, values: ByLevel) -> ByLevel:
        highest = values.reduce(np.maximum)
        scores = values.map(lambda value: compiled_score(value, highest).to(FLOAT))
        inverse_total = 1 / scores.reduce(np.add)
        return scores.map(lambda own_score: own_score * inverse_total)

    return Operation(numpy, compiled, "across levels", _always, nonzero)


# Single operations, each in NumPy and then compiled


def _softmax_score(value: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """Subtracting the highest value changes no share, and keeps exp from overflowing."""
    return np.exp(value - highest)


def _compiled_softmax_score(value: Value, highest: Value) -> Value:
    return functions.exp(value - highest)


def _ties_with_highest(value: Any, highest: Any) -> Any:
    return value >= highest * (1 - TIE * np.sign(highest))


def _present(x: Any) -> Any:
    return 1.0 - np.isnan(x)


def _where(condition: np.ndarray, then: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    result = np.where(condition != 0, then, otherwise)
    missing = np.isnan(condition)
    if missing.any():
        return np.where(missing, np.nan, result)
    return result


def _compiled_where(condition: Value, then: Value, otherwise: Value) -> Value:
    missing = np.isnan(condition)
    result = where(condition != 0, then, otherwise)
    return where(missing, np.nan, result)


def _open(conditions: np.ndarray) -> np.ndarray:
    """Return 1 where a level's condition holds, else 0. All are NaN if none holds, or if one is missing."""
    has_open_level = np.abs(conditions).max(axis=0) > 0
    return np.where(has_open_level, conditions != 0, np.nan)


def _compiled_open(scratch: ScratchTable, conditions: ByLevel) -> ByLevel:
    has_open_level = conditions.map(np.abs).reduce(np.maximum) > 0
    return conditions.map(lambda condition: where(has_open_level, (condition != 0).to(FLOAT), np.nan))


def _stack(*items: np.ndarray) -> np.ndarray:
    """Return a per-level value from a single value for each level."""
    levels = [item if item.ndim == 3 else item[None] for item in np.broadcast_arrays(*items)]
    return np.concatenate(levels)


def _compiled_stack(scratch: ScratchTable, *items: Value) -> ByLevel:
    return scratch.listed(items)


def take(v: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return the per-level value `v` at each row's and copy's own level, in the shape (rows, copies)."""
    if v.shape[1:] == (1, 1):
        return v[:, 0, 0][codes]
    return np.take_along_axis(v, codes[None].astype(np.intp), axis=0)[0]


def _compiled_take(scratch: ScratchTable, values: ByLevel, code: Value) -> Value:
    # Compiled code checks no bounds, so a code that is missing or negative reads the first level.
    return values.at(np.fmax(code, 0).to(INTEGER))


def _choose(codes: np.ndarray, *items: np.ndarray) -> np.ndarray:
    """Return the item that each code names, or NaN if it names none. An item may be per-level itself."""
    result = np.full((1, 1), np.nan)
    for code, item in enumerate(items):
        result = np.where(codes == code, item, result)
    return result


def _compiled_choose(scratch: ScratchTable, code: Value, *items: Value | ByLevel) -> Value | ByLevel:
    def chosen(level: Any) -> Value:
        result: Any = np.nan
        for number, item in enumerate(items):
            result = where(code == number, at(item, level), result)
        return result

    widths = [item.width for item in items if isinstance(item, ByLevel)]
    if not widths:
        return chosen(0)
    return scratch.filled(max(widths), chosen)


def _pick(values: np.ndarray, levels: int | tuple[int, ...]) -> np.ndarray:
    """Return the value at one fixed level, or the values at several, in their order."""
    if isinstance(levels, tuple):
        return values[list(levels)]
    return values[levels]


def _compiled_pick(scratch: ScratchTable, values: ByLevel, levels: int | tuple[int, ...]) -> Value | ByLevel:
    if isinstance(levels, tuple):
        return scratch.listed([values.at(level) for level in levels])
    return values.at(levels)


def _position(x: np.ndarray, keys: tuple[float, ...]) -> np.ndarray:
    """Return where each value stands among `keys`, or -1 if it is not there."""
    order = np.argsort(keys)
    ascending = np.asarray(keys)[order]
    slot = np.searchsorted(ascending, x).clip(max=len(keys) - 1)
    return np.where(ascending[slot] == x, order[slot], -1)


def _nest(group: np.ndarray, code: np.ndarray, n_levels: int) -> np.ndarray:
    """Return a number for each combination of a group and a level."""
    return group.astype(np.intp) * n_levels + code


def _compiled_nest(scratch: ScratchTable, group: Value, code: Value, n_levels: int) -> Value:
    return group * n_levels + code


def _side(pairs: np.ndarray, n_levels_and_side: tuple[int, int]) -> np.ndarray:
    """Return the code of the level on one side of each pair."""
    n_levels, side = n_levels_and_side
    return profile(pairs, n_levels, side)


def _compiled_side(scratch: ScratchTable, pair: Value, n_levels_and_side: tuple[int, int]) -> Value:
    n_levels, side = n_levels_and_side
    left = np.floor(pair / n_levels)
    if side == 0:
        return left
    return pair - left * n_levels


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return a weight for each pair of levels: the product of its two profiles' weights."""
    # Two negative weights must not pass as a positive one.
    left = np.where(left < 0, np.nan, left)
    right = np.where(right < 0, np.nan, right)
    product = left[:, None] * right[None]
    return product.reshape(-1, *product.shape[2:])


def _compiled_outer(scratch: ScratchTable, left: ByLevel, right: ByLevel) -> ByLevel:
    def level_of(pair: Value, side: int) -> Value:
        return _compiled_side(scratch, pair.to(FLOAT), (right.width, side)).to(INTEGER)

    def product(pair: Value) -> Value:
        left_weight = left.at(level_of(pair, 0))
        right_weight = right.at(level_of(pair, 1))
        has_negative = (left_weight < 0) | (right_weight < 0)
        return where(has_negative, np.nan, left_weight * right_weight)

    return scratch.filled(left.width * right.width, product)


def _top_two(first: np.ndarray, keeps_first: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Return the first choice where it is kept, and elsewhere the chances given that it is ruled out."""
    others = chances * (1 - first)
    return _where(keeps_first, first, others / others.sum(axis=0))


OPERATIONS: dict[str, Operation] = {
    "+": _ufunc(np.add, nonnegative=_all_nonnegative, nonzero=_sum_is_positive),
    "-": _ufunc(np.subtract),
    "*": _ufunc(np.multiply, nonnegative=_all_nonnegative, nonzero=_all_nonzero),
    "/": _ufunc(np.divide, nonnegative=_all_nonnegative, nonzero=_all_nonzero),
    "//": _ufunc(np.floor_divide, jumps_with=2),
    "%": _ufunc(np.mod, jumps_with=2),
    "**": _ufunc(np.power),
    "negative": _ufunc(np.negative),
    "abs": _ufunc(np.abs, nonnegative=_always, nonzero=_all_nonzero),
    "exp": _ufunc(np.exp, nonnegative=_always),  # it can underflow to 0
    "log": _ufunc(np.log),
    "sqrt": _ufunc(np.sqrt, nonnegative=_always, nonzero=_all_nonzero),
    "floor": _ufunc(np.floor, jumps_with=1),
    "maximum": _ufunc(np.maximum),
    "minimum": _ufunc(np.minimum),
    "<": _logical(np.less),
    "<=": _logical(np.less_equal),
    ">": _logical(np.greater),
    ">=": _logical(np.greater_equal),
    "==": _logical(np.equal),
    "!=": _logical(np.not_equal),
    "&": _logical(np.logical_and),
    "|": _logical(np.logical_or),
    "not": _logical(np.logical_not),
    "present": Operation(_present, _present, nonnegative=_always),
    "where": _branching(_where, _compiled_where, "elementwise", jumps_with=1),
    "total": _reduction(np.add),
    "highest": _reduction(np.maximum, nonnegative=_all_nonnegative, nonzero=_all_nonzero),
    "lowest": _reduction(np.minimum, nonnegative=_all_nonnegative, nonzero=_all_nonzero),
    "softmax": _shares(_softmax_score, _compiled_softmax_score),
    "best": _shares(_ties_with_highest, _ties_with_highest, nonzero=_is_of_a_draw),
    "open": Operation(_open, _compiled_open, "internal", nonnegative=_always, jumps_with=1),
    "stack": _keeping_sign(_stack, _compiled_stack, "internal"),
    "take": Operation(take, _compiled_take, "internal"),
    "choose": _branching(_choose, _compiled_choose, "internal"),
    "outer": _keeping_sign(_outer, _compiled_outer, "internal"),
    "position": Operation(_position, None, "internal", jumps_with=1),
    "pick": _keeping_sign(_pick, _compiled_pick, "internal"),
    "nest": Operation(_nest, _compiled_nest, "internal"),
    "side": Operation(_side, _compiled_side, "internal"),
    "top_two": Operation(_top_two, None, "internal", nonnegative=_always),
}
