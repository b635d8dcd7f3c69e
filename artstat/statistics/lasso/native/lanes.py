"""A numba type that holds one number per fit, so that one instruction advances every fit.

numba doesn't vectorise loops this short, so the type maps straight to an LLVM vector, which LLVM
splits to suit the processor. Arithmetic and comparisons work lane by lane, and a plain number stands
for itself in every lane. In memory, lanes are the rows of a C-ordered float64 array (n, WIDTH).
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

WIDTH = 16  # The whole data and the usual ten folds fit. LLVM handles a power of two far better than 12.

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ir.VectorType(ir.IntType(1), WIDTH)
_ALIGNMENT = 8  # In bytes. An array of floats promises no more.

Lanes = Any  # For annotations: these values exist in compiled code only.
Mask = Any

# Helpers are cached as part of their caller. They allocate nothing, so need no reference counts.
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
kernel: Any = numba.njit(error_model="numpy", **_INTERNAL)
# numba's annotations don't allow for the typing context, which callers leave out.
intrinsic: Any = numba.extending.intrinsic


class _VectorType(types.Type):
    """numba's type for a number in each lane, or for a truth in each."""


_lanes = _VectorType("artstat.Lanes")
_mask = _VectorType("artstat.Mask")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells numba which LLVM type holds each."""

    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR if numba_type == _lanes else _FLAGS)


def _vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """Return the values, with each plain number repeated in every lane."""
    vectors = []
    for kind, value in zip(kinds, values, strict=True):
        if not isinstance(kind, _VectorType):
            number = context.cast(builder, value, kind, types.float64)
            in_first_lane = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
            all_from_first_lane = ir.VectorType(ir.IntType(32), WIDTH)(None)  # A vector of zeros.
            value = builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)
        vectors.append(value)
    return vectors


def _define(function: Any, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    """Teach numba a function of two operands, of which one may be a plain number."""

    def typer(left, right):  # type: ignore[no-untyped-def]  # numba compares these signatures.
        fits = all(kind == operand or isinstance(kind, types.Number) for kind in (left, right))
        return result if fits and operand in (left, right) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature.args, values))

    type_callable(function)(lambda context: typer)
    for kinds in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
        lower_builtin(function, *kinds)(lower)


def _arithmetic(instruction: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        # "contract" lets LLVM fuse a product and a sum into one instruction.
        return getattr(builder, instruction)(a, b, flags=("contract",))

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.fcmp_ordered(sign, a, b)

    return emit


_INSTRUCTIONS = {
    operator.add: "fadd",
    operator.iadd: "fadd",
    operator.sub: "fsub",
    operator.isub: "fsub",
    operator.mul: "fmul",
    operator.imul: "fmul",
    operator.truediv: "fdiv",
    operator.itruediv: "fdiv",
}
_SIGNS = {
    operator.lt: "<",
    operator.le: "<=",
    operator.gt: ">",
    operator.ge: ">=",
    operator.eq: "==",
    operator.ne: "!=",
}


def _define_operators() -> None:
    for function, instruction in _INSTRUCTIONS.items():
        _define(function, operand=_lanes, result=_lanes, emit=_arithmetic(instruction))
    for comparison, sign in _SIGNS.items():
        _define(comparison, operand=_lanes, result=_mask, emit=_comparison(sign))
    _define(operator.and_, operand=_mask, result=_mask, emit=ir.IRBuilder.and_)


_define_operators()


def _instruction_on_vectors(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """Return what numba wants of an intrinsic: its signature, and a function that writes its code."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature.args, values))

    return result(*kinds), generate


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """Return the number in every lane."""
    return _instruction_on_vectors(_lanes, (number,), lambda builder, vector: vector)


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Choose lane by lane, as np.where does."""
    return _instruction_on_vectors(_lanes, (mask, chosen, otherwise), ir.IRBuilder.select)


@intrinsic
def larger(typing: Any, left: Any, right: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", a, b), a, b)

    return _instruction_on_vectors(_lanes, (left, right), emit)


@intrinsic
def smaller(typing: Any, left: Any, right: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), a, b)

    return _instruction_on_vectors(_lanes, (left, right), emit)


def _llvm_function(name: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR])
        declared = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(declared, [vector])

    return emit


@intrinsic
def magnitude(typing: Any, value: Any) -> Any:
    return _instruction_on_vectors(_lanes, (value,), _llvm_function("fabs"))


@intrinsic
def square_root(typing: Any, value: Any) -> Any:
    return _instruction_on_vectors(_lanes, (value,), _llvm_function("sqrt"))


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    """Return whether the mask is true in any lane."""

    def emit(builder: Any, flags: Any) -> Any:
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(flags, bits), bits(0))

    return _instruction_on_vectors(types.boolean, (mask,), emit)


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Return the address of a row, for a call whose first two arguments are an array and that row."""
    array, row = values[:2]
    array_structure = context.make_array(signature.args[0])
    start = array_structure(context, builder, array).data
    offset = builder.mul(row, row.type(WIDTH))
    return builder.bitcast(builder.gep(start, [offset]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    """Return `array[row]` as lanes. No bounds are checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, values), align=_ALIGNMENT)

    return _lanes(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Set `array[row]` to lanes, or to a plain number. No bounds are checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = _vectors(context, builder, signature.args[2:], values[2:])
        builder.store(vector, _row_pointer(context, builder, signature, values), align=_ALIGNMENT)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), generate
