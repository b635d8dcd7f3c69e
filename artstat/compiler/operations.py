"""One record for each deterministic operation: its NumPy and compiled forms, its shape and its sign.

A single value is an array of shape (rows, copies) and a per-level value is (levels, rows, copies).
An axis has length 1 where the value doesn't vary along it, so shared work is done once.
NaN means missing or undefined, and spreads through everything but the branch that `where` skips.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from artstat.language.expressions import DISTRIBUTIONS
from artstat.language.variables import profile
from artstat.native import functions
from artstat.native.levels import ByLevel, Scratch, at
from artstat.native.values import FLOAT, INTEGER, Value, where

TIE = 1e-14
"""`best` takes values this close, relative to their size, as tied: sums round by their order."""

Proof = Callable[[Sequence[Any]], bool]
"""Whether something follows from what is known of the operands' nodes."""


@dataclass(frozen=True)
class Operation:
    numpy: Callable[..., np.ndarray]
    compiled: Callable[..., Any] | None = None
    """The same on `Value`s, where NumPy's ufuncs work too. Unless it is elementwise, it is first given the
    `Scratch`, and its operands may be `ByLevel`."""
    shape: Literal["elementwise", "across levels", "to one value", "internal"] = "elementwise"
    nonnegative: Proof = lambda args: False
    nonzero: Proof = lambda args: False
    jumps_with: int = 0
    """How many of its first operands can move it a whole step by their last digit."""


def apply(op: str, operands: list[np.ndarray], value: Any) -> np.ndarray:
    """A node's fixed `value`, if it has one, is the last argument of both forms."""
    return OPERATIONS[op].numpy(*operands) if value is None else OPERATIONS[op].numpy(*operands, value)


def _ufunc(function: np.ufunc, **facts: Any) -> Operation:
    return Operation(function, function, **facts)


def _always(args: Sequence[Any]) -> bool:
    return True


def _all_nonzero(args: Sequence[Any]) -> bool:
    return all(arg.nonzero for arg in args)


def _keeping_sign(*forms: Any, skip: int = 0) -> Operation:
    """For an operation whose sign is that of its operands, past the first `skip`."""
    return Operation(
        *forms,
        nonnegative=lambda args: all(arg.nonnegative for arg in args[skip:]),
        nonzero=lambda args: _all_nonzero(args[skip:]),
    )  # type: ignore[misc]


def _logical(test: np.ufunc) -> Operation:
    def apply(*operands: np.ndarray) -> np.ndarray:
        result = test(*operands).astype(float)
        for operand in operands:
            if (missing := np.isnan(operand)).any():
                result = np.where(missing, np.nan, result)
        return result

    def compiled(*operands: Value) -> Value:
        return where(np.isnan(operands[0]) | np.isnan(operands[-1]), np.nan, test(*operands).to(FLOAT))

    return Operation(apply, compiled, jumps_with=test.nin)


def _present(x: Any) -> Any:
    return 1.0 - np.isnan(x)


def _where(condition: np.ndarray, then: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    result = np.where(condition != 0, then, otherwise)
    missing = np.isnan(condition)
    return np.where(missing, np.nan, result) if missing.any() else result


def _compiled_where(condition: Value, then: Value, otherwise: Value) -> Value:
    return where(np.isnan(condition), np.nan, where(condition != 0, then, otherwise))


def _shares(score: Callable[[Any, Any], Any], compiled_score: Any = None, **facts: Any) -> Operation:
    """Shares in proportion to a score of each value `v` and the `top` one."""

    def apply(v: np.ndarray) -> np.ndarray:
        scores = score(v, v.max(axis=0))
        return scores / scores.sum(axis=0)

    def compiled(scratch: Scratch, v: ByLevel) -> ByLevel:
        top = v.reduce(np.maximum)
        scores = v.map(lambda x: (compiled_score or score)(x, top).to(FLOAT))
        unit = 1 / scores.reduce(np.add)
        return scores.map(lambda x: x * unit)

    return Operation(apply, compiled, "across levels", _always, **facts)


def _extreme(pick: np.ufunc) -> Operation:
    return _keeping_sign(pick.reduce, lambda scratch, v: v.reduce(pick), "to one value")


def _stack(*items: np.ndarray) -> np.ndarray:
    return np.concatenate([x if x.ndim == 3 else x[None] for x in np.broadcast_arrays(*items)])


def take(v: np.ndarray, codes: np.ndarray) -> np.ndarray:
    if v.shape[1:] == (1, 1):
        return v[:, 0, 0][codes]
    return np.take_along_axis(v, codes[None].astype(np.intp), axis=0)[0]


def _choose(codes: np.ndarray, *items: np.ndarray) -> np.ndarray:
    result = np.full((1, 1), np.nan)
    for code, item in enumerate(items):
        result = np.where(codes == code, item, result)
    return result


def _compiled_choose(scratch: Scratch, code: Value, *items: Value | ByLevel) -> Value | ByLevel:
    def chosen(level: Any) -> Value:
        found: Any = np.nan
        for number, item in enumerate(items):
            found = where(code == number, at(item, level), found)
        return found

    width = max(getattr(item, "width", 0) for item in items)
    return scratch.filled(width, chosen) if width else chosen(0)


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    # Two negative weights must not pass as a positive one.
    product = np.where(left < 0, np.nan, left)[:, None] * np.where(right < 0, np.nan, right)[None]
    return product.reshape(-1, *product.shape[2:])


def _compiled_outer(scratch: Scratch, left: ByLevel, right: ByLevel) -> ByLevel:
    def product(pair: Value) -> Value:
        a, b = (
            x.at(_side(pair.to(FLOAT), (right.width, i)).to(INTEGER)) for i, x in enumerate((left, right))
        )
        return where((a < 0) | (b < 0), np.nan, a * b)

    return scratch.filled(left.width * right.width, product)


def _side(code: Value, which: tuple[int, int]) -> Value:
    left = np.floor(code / which[0])
    return code - left * which[0] if which[1] else left


def _compiled_pick(scratch: Scratch, v: ByLevel, levels: int | tuple[int, ...]) -> Value | ByLevel:
    return scratch.listed([*map(v.at, levels)]) if isinstance(levels, tuple) else v.at(levels)


def _position(x: np.ndarray, keys: tuple[float, ...]) -> np.ndarray:
    order = np.argsort(keys)
    ascending = np.asarray(keys)[order]
    slot = np.searchsorted(ascending, x).clip(max=len(keys) - 1)
    return np.where(ascending[slot] == x, order[slot], -1)


OPERATIONS: dict[str, Operation] = {
    "+": Operation(
        np.add,
        np.add,
        nonnegative=lambda args: all(arg.nonnegative for arg in args),
        nonzero=lambda args: all(arg.nonnegative for arg in args) and any(arg.nonzero for arg in args),
    ),
    "-": _ufunc(np.subtract),
    "*": _keeping_sign(np.multiply, np.multiply),
    "/": _keeping_sign(np.divide, np.divide),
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
    "where": replace(_keeping_sign(_where, _compiled_where, skip=1), jumps_with=1),
    "total": Operation(lambda v: v.sum(axis=0), lambda scratch, v: v.reduce(np.add), "to one value"),
    "highest": _extreme(np.maximum),
    "lowest": _extreme(np.minimum),
    "softmax": _shares(lambda v, top: np.exp(v - top), lambda v, top: functions.exp(v - top)),
    "best": _shares(
        lambda v, top: v >= top * (1 - TIE * np.sign(top)), nonzero=lambda args: args[0].op in DISTRIBUTIONS
    ),
    "stack": _keeping_sign(_stack, lambda scratch, *items: scratch.listed(items), "internal"),
    "take": Operation(take, lambda scratch, v, code: v.at(np.fmax(code, 0).to(INTEGER)), "internal"),
    "choose": _keeping_sign(_choose, _compiled_choose, "internal", skip=1),
    "outer": _keeping_sign(_outer, _compiled_outer, "internal"),
    "position": Operation(_position, None, "internal", jumps_with=1),
    "pick": _keeping_sign(
        lambda v, levels: v[list(levels)] if isinstance(levels, tuple) else v[levels],
        _compiled_pick,
        "internal",
    ),
    "nest": Operation(
        lambda group, code, size: group.astype(np.intp) * size + code,
        lambda scratch, group, code, size: group * size + code,
        "internal",
    ),
    "side": Operation(
        lambda codes, which: profile(codes, *which),
        lambda scratch, code, which: _side(code, which),
        "internal",
    ),
}
