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

Lanes = Any  # For annotations: these values exist in compiled code only.
Mask = Any

# Helpers are cached as part of their caller. They allocate nothing, so need no reference counts.
_INTERNAL: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
kernel: Any = numba.njit(error_model="numpy", **_INTERNAL)
# numba's annotations don't allow for the typing context, which callers leave out.
intrinsic: Any = numba.extending.intrinsic


class _VectorType(types.Type):
    pass


_lanes = _VectorType("artstat.Lanes")
_mask = _VectorType("artstat.Mask")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR if numba_type == _lanes else _FLAGS)


def _vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    """The values, with each plain number repeated in every lane."""
    vectors = []
    for kind, value in zip(kinds, values, strict=True):
        if not isinstance(kind, _VectorType):
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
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
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _define(getattr(operator, _prefix + _name), _lanes, _lanes, _arithmetic(_instruction))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), _lanes, _mask, _comparison(_sign))
_define(operator.and_, _mask, _mask, lambda builder, a, b: builder.and_(a, b))


def _instruction_on_vectors(result: Any, kinds: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature.args, values))

    return result(*kinds), generate


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """The number in every lane."""
    return _instruction_on_vectors(_lanes, (number,), lambda builder, vector: vector)


@intrinsic
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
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
    def emit(builder: Any, flags: Any) -> Any:
        bits = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(flags, bits), bits(0))

    return _instruction_on_vectors(types.boolean, (mask,), emit)


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    start = context.make_array(signature.args[0])(context, builder, values[0]).data
    offset = builder.mul(values[1], values[1].type(WIDTH))
    return builder.bitcast(builder.gep(start, [offset]), _VECTOR.as_pointer())


@intrinsic
def load(typing: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, values), align=8)

    return _lanes(array, types.intp), generate


@intrinsic
def store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (vector,) = _vectors(context, builder, signature.args[2:], values[2:])
        builder.store(vector, _row_pointer(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, value), generate
