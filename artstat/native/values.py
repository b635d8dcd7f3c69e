"""Numbers in a program that is being written. Arithmetic on them, NumPy's included, writes instructions."""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

FLOAT, INTEGER, FLAG = "double", "i64", "i1"
"""LLVM's names for the kinds of number."""
_Untyped: Any = object  # NumPy's annotations don't allow for what overrides its ufuncs


class Code(Protocol):
    """What a value needs of its `Program`."""

    width: int

    def add(self, instruction: str, kind: str, wide: bool) -> Value: ...

    def intrinsic(self, name: str, *operands: Value) -> Value: ...


@dataclass(frozen=True, eq=False)
class Value(NDArrayOperatorsMixin, _Untyped):
    """One number, or if it is `wide`, one in each lane. A single number stands for itself in every lane."""

    code: Code
    name: str
    kind: str
    wide: bool

    def type_of(self, kind: str) -> str:
        return f"<{self.code.width} x {kind}>" if self.wide else kind

    @property
    def type(self) -> str:
        return self.type_of(self.kind)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def __bool__(self) -> bool:
        raise TypeError("A compiled value is unknown until the program runs. Use where(), or Program.when().")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        """Like a number's, `a += b` makes a new value."""
        if method != "__call__" or not all(isinstance(x, Value | int | float) for x in operands):
            return NotImplemented
        return _UFUNCS[ufunc](*alike(*operands))

    def widened(self) -> Value:
        if self.wide:
            return self
        code, width = self.code, self.code.width
        first = code.add(f"insertelement <{width} x {self.kind}> poison, {self}, i32 0", self.kind, True)
        return code.add(f"shufflevector {first}, {first}, <{width} x i32> zeroinitializer", self.kind, True)

    def to(self, kind: str) -> Value:
        """A float and an integer convert through 32 bits, which every processor does lane by lane."""
        if kind == self.kind:
            return self
        if self.wide and FLOAT in (kind, self.kind) and not {kind, self.kind} & {"i32", FLAG}:
            return self.to("i32").to(kind)
        if self.kind == FLAG:
            how = "uitofp" if kind == FLOAT else "zext"
        elif FLOAT in (kind, self.kind):
            how = "sitofp" if kind == FLOAT else "fptosi"
        else:
            how = "sext" if int(kind[1:]) > int(self.kind[1:]) else "trunc"
        return self.code.add(f"{how} {self} to {self.type_of(kind)}", kind, self.wide)

    def view(self, kind: str) -> Value:
        """The same bits."""
        return self.code.add(f"bitcast {self} to {self.type_of(kind)}", kind, self.wide)

    def any(self) -> Value:
        """Whether a flag is set in any lane."""
        if not self.wide:
            return self
        bits = f"i{self.code.width}"
        return self.code.add(f"bitcast {self} to {bits}", bits, False) != 0

    def lane(self, lane: int) -> Value:
        return self.code.add(f"extractelement {self}, i32 {lane}", self.kind, False) if self.wide else self


def constant(code: Code, number: float, kind: str | None = None) -> Value:
    kind = kind or (FLAG if isinstance(number, bool) else INTEGER if isinstance(number, int) else FLOAT)
    return Value(
        code, f"0x{struct.pack('>d', number).hex()}" if kind == FLOAT else f"{number:d}", kind, False
    )


def alike(*operands: Any, wide: bool = False) -> list[Value]:
    """As values of one kind and one width."""
    values = [x for x in operands if isinstance(x, Value)]
    kinds = {x.kind for x in values} | {FLOAT for x in operands if isinstance(x, float)}
    kind = FLOAT if FLOAT in kinds else max(kinds, key=lambda kind: int(kind[1:]))
    found = [x.to(kind) if isinstance(x, Value) else constant(values[0].code, x, kind) for x in operands]
    return [x.widened() for x in found] if wide or any(x.wide for x in values) else found


def where(flag: Value, then: Any, otherwise: Any) -> Value:
    if not isinstance(otherwise, Value) and not isinstance(then, Value):
        then = constant(flag.code, then)
    then, otherwise = alike(then, otherwise, wide=flag.wide)
    return flag.code.add(f"select {flag}, {then}, {otherwise}", then.kind, then.wide)


def multiply_add(a: Any, b: Any, c: Any) -> Value:
    """In one instruction, and so with one rounding, on a processor that has it."""
    return _intrinsic("fmuladd")(*alike(a, b, c))


def _instruction(of_floats: str, of_integers: str = "", gives: str | None = None) -> Callable[..., Value]:
    def write(a: Value, b: Value) -> Value:
        name = of_floats if a.kind == FLOAT else of_integers
        if not name:
            raise TypeError(f"{of_floats or of_integers} doesn't take {a.kind}.")
        return a.code.add(f"{name} {a}, {b.name}", gives or a.kind, a.wide)

    return write


def _intrinsic(name: str) -> Callable[..., Value]:
    """exp, log and pow are the C library's, so that a design's floor(log(8) / log(2)) is NumPy's."""
    return lambda *operands: operands[0].code.intrinsic(name, *operands)


def _picking(is_first: Callable[[Value, Value], Value], skips_nan: bool) -> Callable[..., Value]:
    def pick(a: Value, b: Value) -> Value:
        if a.kind != FLOAT:
            return where(is_first(a, b), a, b)
        return where(is_first(a, b) | np.isnan(b if skips_nan else a), a, b)

    return pick


def _divmod(a: Value, b: Value, part: int) -> Value:
    """Python's rule, which rounds down, and takes the quotient from the exact remainder."""
    rest = _instruction("frem")(a, b)
    wraps = (rest != 0) & ((rest < 0) != (b < 0))
    quotient = (a - rest) / b - wraps
    whole = np.floor(quotient)
    if part:
        return where(wraps, rest + b, rest)
    return where(b == 0, a / b, whole + (quotient - whole > 0.5))


_COMPARISONS = {
    np.less: ("olt", "slt"),
    np.less_equal: ("ole", "sle"),
    np.greater: ("ogt", "sgt"),
    np.greater_equal: ("oge", "sge"),
    np.equal: ("oeq", "eq"),
    np.not_equal: ("une", "ne"),
}
_UFUNCS: dict[np.ufunc, Callable[..., Value]] = {
    np.add: _instruction("fadd", "add"),
    np.subtract: _instruction("fsub", "sub"),
    np.multiply: _instruction("fmul", "mul"),
    np.divide: _instruction("fdiv"),
    np.floor_divide: functools.partial(_divmod, part=0),
    np.mod: functools.partial(_divmod, part=1),
    np.negative: lambda a: a * -1,
    np.bitwise_and: _instruction("", "and"),
    np.bitwise_or: _instruction("", "or"),
    np.bitwise_xor: _instruction("", "xor"),
    np.invert: lambda a: a ^ -1,
    np.left_shift: _instruction("", "shl"),
    np.right_shift: _instruction("", "lshr"),
    np.logical_and: lambda a, b: (a != 0) & (b != 0),
    np.logical_or: lambda a, b: (a != 0) | (b != 0),
    np.logical_not: lambda a: a == 0,
    np.isnan: lambda a: a != a,
    np.isfinite: lambda a: abs(a) < np.inf,
    np.sign: lambda a: where(a > 0, 1.0, where(a < 0, -1.0, a)),
    np.maximum: _picking(np.greater, skips_nan=False),
    np.minimum: _picking(np.less, skips_nan=False),
    np.fmax: _picking(np.greater, skips_nan=True),
    np.fmin: _picking(np.less, skips_nan=True),
    np.square: lambda a: a * a,
    np.absolute: _intrinsic("fabs"),
    np.power: _intrinsic("pow"),
    **{ufunc: _intrinsic(ufunc.__name__) for ufunc in (np.sqrt, np.floor, np.exp, np.log)},
    **{ufunc: _instruction(f"fcmp {f}", f"icmp {i}", FLAG) for ufunc, (f, i) in _COMPARISONS.items()},
}
