"""Numbers in a program that is being written. Arithmetic on them, NumPy's included, writes instructions."""

from __future__ import annotations

import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# LLVM's names for the kinds of number.
FLOAT = "double"
INTEGER = "i64"
SHORT_INTEGER = "i32"
FLAG = "i1"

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
        """LLVM's type for a value of this width and that kind."""
        return f"<{self.code.width} x {kind}>" if self.wide else kind

    @property
    def type(self) -> str:
        return self.type_of(self.kind)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def __bool__(self) -> bool:
        raise TypeError("A compiled value is unknown until the program runs. Use where(), or Program.when().")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        """The option `out` is ignored, so that `a += b` makes a new value, as it does for a number."""
        are_numbers = all(isinstance(operand, Value | int | float) for operand in operands)
        if method != "__call__" or not are_numbers:
            return NotImplemented
        return _UFUNCS[ufunc](*alike(*operands))

    def widened(self) -> Value:
        """The same number in every lane."""
        if self.wide:
            return self
        code = self.code
        first = code.add(f"insertelement <{code.width} x {self.kind}> poison, {self}, i32 0", self.kind, True)
        all_from_first = f"<{code.width} x i32> zeroinitializer"
        return code.add(f"shufflevector {first}, {first}, {all_from_first}", self.kind, True)

    def to(self, kind: str) -> Value:
        """The same number as another kind.

        Wide floats and integers convert through 32 bits, for which every processor has an instruction.
        """
        if kind == self.kind:
            return self
        kinds = {kind, self.kind}
        if self.wide and FLOAT in kinds and kinds.isdisjoint({SHORT_INTEGER, FLAG}):
            return self.to(SHORT_INTEGER).to(kind)
        conversion = _conversion(self.kind, kind)
        return self.code.add(f"{conversion} {self} to {self.type_of(kind)}", kind, self.wide)

    def view(self, kind: str) -> Value:
        """The same bits as another kind."""
        return self.code.add(f"bitcast {self} to {self.type_of(kind)}", kind, self.wide)

    def any(self) -> Value:
        """Whether a flag is set in any lane."""
        if not self.wide:
            return self
        one_bit_a_lane = f"i{self.code.width}"
        return self.code.add(f"bitcast {self} to {one_bit_a_lane}", one_bit_a_lane, False) != 0

    def lane(self, lane: int) -> Value:
        """The number in one lane."""
        if not self.wide:
            return self
        return self.code.add(f"extractelement {self}, i32 {lane}", self.kind, False)


def _bits(integer_kind: str) -> int:
    return int(integer_kind.removeprefix("i"))


def _conversion(source: str, target: str) -> str:
    """LLVM's instruction from one kind to another. A flag has no sign, and any other integer has one."""
    if source == FLAG:
        return "uitofp" if target == FLOAT else "zext"
    if target == FLOAT:
        return "sitofp"
    if source == FLOAT:
        return "fptosi"
    return "sext" if _bits(target) > _bits(source) else "trunc"


def _kind_of(number: float) -> str:
    if isinstance(number, bool):
        return FLAG
    return INTEGER if isinstance(number, int) else FLOAT


def constant(code: Code, number: float, kind: str | None = None) -> Value:
    """A Python number as a value. A float is written by its bits, so that nothing is rounded."""
    kind = kind or _kind_of(number)
    text = "0x" + struct.pack(">d", number).hex() if kind == FLOAT else f"{number:d}"
    return Value(code, text, kind, False)


def alike(*operands: Any, wide: bool = False) -> list[Value]:
    """The operands as values of one kind and one width. At least one must be a `Value`."""
    values = [operand for operand in operands if isinstance(operand, Value)]
    kinds = {value.kind for value in values}
    has_float = FLOAT in kinds or any(isinstance(operand, float) for operand in operands)
    kind = FLOAT if has_float else max(kinds, key=_bits)

    converted = []
    for operand in operands:
        if isinstance(operand, Value):
            converted.append(operand.to(kind))
        else:
            converted.append(constant(values[0].code, operand, kind))
    if wide or any(value.wide for value in values):
        return [value.widened() for value in converted]
    return converted


def where(flag: Value, then: Any, otherwise: Any) -> Value:
    """As `np.where`, lane by lane."""
    if not isinstance(otherwise, Value) and not isinstance(then, Value):
        then = constant(flag.code, then)
    then, otherwise = alike(then, otherwise, wide=flag.wide)
    return flag.code.add(f"select {flag}, {then}, {otherwise}", then.kind, then.wide)


def multiply_add(a: Any, b: Any, c: Any) -> Value:
    """a × b + c: in one instruction, and so with one rounding, on a processor that has it."""
    return _intrinsic("fmuladd")(*alike(a, b, c))


def _instruction(of_floats: str = "", of_integers: str = "", gives: str = "") -> Callable[..., Value]:
    """A function that writes an instruction on two alike values. By default it gives their own kind."""

    def write(a: Value, b: Value) -> Value:
        name = of_floats if a.kind == FLOAT else of_integers
        if not name:
            raise TypeError(f"{of_floats or of_integers} doesn't take {a.kind}.")
        return a.code.add(f"{name} {a}, {b.name}", gives or a.kind, a.wide)

    return write


def _comparison(of_floats: str, of_integers: str) -> Callable[..., Value]:
    return _instruction(f"fcmp {of_floats}", f"icmp {of_integers}", gives=FLAG)


def _intrinsic(name: str) -> Callable[..., Value]:
    """A function that writes a call of one of LLVM's own.

    exp, log and pow are then the C library's, so that a design's floor(log(8) / log(2)) is NumPy's.
    """

    def write(*operands: Value) -> Value:
        return operands[0].code.intrinsic(name, *operands)

    return write


def _extreme(beats: Callable[[Value, Value], Value], skips_nan: bool) -> Callable[..., Value]:
    """A function that picks one of two values. Where one is NaN, it gives the other if it `skips_nan`."""

    def pick(a: Value, b: Value) -> Value:
        takes_a = beats(a, b)
        if a.kind == FLOAT:
            takes_a = takes_a | np.isnan(b if skips_nan else a)
        return where(takes_a, a, b)

    return pick


class _Division(NamedTuple):
    """The steps of Python's division of floats, which rounds down and starts from the exact remainder."""

    remainder: Value
    """C's, which has the sign of the dividend."""
    wraps: Value
    """Whether Python's, which has the sign of the divisor, differs from it."""
    quotient: Value
    """A whole number but for rounding."""
    floor: Value


def _divide(a: Value, b: Value) -> _Division:
    remainder = _instruction("frem")(a, b)
    wraps = (remainder != 0) & ((remainder < 0) != (b < 0))
    quotient = (a - remainder) / b - wraps
    return _Division(remainder, wraps, quotient, np.floor(quotient))


def _floor_divide(a: Value, b: Value) -> Value:
    _, _, quotient, floor = _divide(a, b)
    return where(b == 0, a / b, floor + (quotient - floor > 0.5))


def _mod(a: Value, b: Value) -> Value:
    remainder, wraps, _, _ = _divide(a, b)
    return where(wraps, remainder + b, remainder)


def _sign(a: Value) -> Value:
    return where(a > 0, 1.0, where(a < 0, -1.0, a))


_UFUNCS: dict[np.ufunc, Callable[..., Value]] = {
    # Arithmetic
    np.add: _instruction("fadd", "add"),
    np.subtract: _instruction("fsub", "sub"),
    np.multiply: _instruction("fmul", "mul"),
    np.divide: _instruction("fdiv"),
    np.floor_divide: _floor_divide,
    np.mod: _mod,
    np.negative: lambda a: a * -1,
    np.square: lambda a: a * a,
    np.sign: _sign,
    np.maximum: _extreme(np.greater, skips_nan=False),
    np.minimum: _extreme(np.less, skips_nan=False),
    np.fmax: _extreme(np.greater, skips_nan=True),
    np.fmin: _extreme(np.less, skips_nan=True),
    # Functions
    np.absolute: _intrinsic("fabs"),
    np.power: _intrinsic("pow"),
    np.sqrt: _intrinsic("sqrt"),
    np.floor: _intrinsic("floor"),
    np.exp: _intrinsic("exp"),
    np.log: _intrinsic("log"),
    # Bits
    np.bitwise_and: _instruction(of_integers="and"),
    np.bitwise_or: _instruction(of_integers="or"),
    np.bitwise_xor: _instruction(of_integers="xor"),
    np.invert: lambda a: a ^ -1,
    np.left_shift: _instruction(of_integers="shl"),
    np.right_shift: _instruction(of_integers="lshr"),
    # Comparisons. As in NumPy, only != holds for NaN.
    np.less: _comparison("olt", "slt"),
    np.less_equal: _comparison("ole", "sle"),
    np.greater: _comparison("ogt", "sgt"),
    np.greater_equal: _comparison("oge", "sge"),
    np.equal: _comparison("oeq", "eq"),
    np.not_equal: _comparison("une", "ne"),
    # Logic
    np.logical_and: lambda a, b: (a != 0) & (b != 0),
    np.logical_or: lambda a, b: (a != 0) | (b != 0),
    np.logical_not: lambda a: a == 0,
    np.isnan: lambda a: a != a,
    np.isfinite: lambda a: abs(a) < np.inf,
}
