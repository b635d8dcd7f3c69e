"""What each deterministic operation computes.

A single value is an array of shape (rows, copies) and a per-level value is (levels, rows, copies).
An axis has length 1 where the value doesn't vary along it, so shared work is done once.
NaN means missing or undefined, and spreads through everything but the branch that `where` skips.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

TIE = 1e-14
"""`best` takes values this close, relative to their size, as tied: sums round by their order."""


def _logical(test: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    def apply(*operands: np.ndarray) -> np.ndarray:
        result = test(*operands).astype(float)
        for operand in operands:
            if (missing := np.isnan(operand)).any():
                result = np.where(missing, np.nan, result)
        return result

    return apply


def _where(condition: np.ndarray, then: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    result = np.where(condition != 0, then, otherwise)
    missing = np.isnan(condition)
    return np.where(missing, np.nan, result) if missing.any() else result


def _softmax(v: np.ndarray) -> np.ndarray:
    scaled = np.exp(v - v.max(axis=0))
    return scaled / scaled.sum(axis=0)


def _best(v: np.ndarray) -> np.ndarray:
    top = v.max(axis=0)
    tied = v >= top * (1 - TIE * np.sign(top))
    return tied / tied.sum(axis=0)


def _stack(*items: np.ndarray) -> np.ndarray:
    return np.concatenate([x if x.ndim == 3 else x[None] for x in np.broadcast_arrays(*items)])


def _take(v: np.ndarray, codes: np.ndarray) -> np.ndarray:
    if v.shape[1:] == (1, 1):
        return v[:, 0, 0][codes]
    return np.take_along_axis(v, codes[None].astype(np.intp), axis=0)[0]


def _choose(codes: np.ndarray, *items: np.ndarray) -> np.ndarray:
    result = np.full((1, 1), np.nan)
    for code, item in enumerate(items):
        result = np.where(codes == code, item, result)
    return result


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    # Two negative weights must not pass as a positive one.
    product = np.where(left < 0, np.nan, left)[:, None] * np.where(right < 0, np.nan, right)[None]
    return product.reshape(-1, *product.shape[2:])


def _position(x: np.ndarray, keys: tuple[float, ...]) -> np.ndarray:
    order = np.argsort(keys)
    ascending = np.asarray(keys)[order]
    slot = np.searchsorted(ascending, x).clip(max=len(keys) - 1)
    return np.where(ascending[slot] == x, order[slot], -1)


ELEMENTWISE: dict[str, Callable[..., np.ndarray]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
    "**": np.power,
    "negative": np.negative,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "floor": np.floor,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "<": _logical(np.less),
    "<=": _logical(np.less_equal),
    ">": _logical(np.greater),
    ">=": _logical(np.greater_equal),
    "==": _logical(np.equal),
    "!=": _logical(np.not_equal),
    "&": _logical(np.logical_and),
    "|": _logical(np.logical_or),
    "not": _logical(np.logical_not),
    "present": lambda x: 1.0 - np.isnan(x),
    "where": _where,
}

OPERATIONS: dict[str, Callable[..., np.ndarray]] = {
    **ELEMENTWISE,
    "total": lambda v: v.sum(axis=0),
    "softmax": _softmax,
    "best": _best,
    "stack": _stack,
    "take": _take,
    "choose": _choose,
    "outer": _outer,
    # These take a fixed value as their last argument.
    "position": _position,
    "pick": lambda v, levels: v[list(levels)] if isinstance(levels, tuple) else v[levels],
    "side": lambda codes, which: np.divmod(codes, np.int32(which[0]))[which[1]],
}


def apply(op: str, operands: list[np.ndarray], value: Any) -> np.ndarray:
    return OPERATIONS[op](*operands) if value is None else OPERATIONS[op](*operands, value)
