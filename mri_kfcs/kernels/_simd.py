"""Eight complex64 numbers as one value inside Numba kernels.

LLVM does not vectorise FFT butterflies by itself. These portable vector instructions become AVX,
SSE or NEON, whichever the machine has. Indices count complex numbers from the start of a
C-contiguous array and are not checked.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_FLOATS = 2 * LANES
_VECTOR = ir.VectorType(ir.FloatType(), _FLOATS)
_FAST = ("fast",)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _pick(builder: Any, vector: Any, source: Callable[[int], int]) -> Any:
    order = ir.Constant(ir.VectorType(ir.IntType(32), _FLOATS), [source(i) for i in range(_FLOATS)])
    return builder.shuffle_vector(vector, vector, order)


def _splat(builder: Any, scalar: Any) -> Any:
    vector = builder.insert_element(ir.Constant(_VECTOR, None), scalar, ir.IntType(32)(0))
    return _pick(builder, vector, lambda i: 0)


def _signs(builder: Any, vector: Any, real: float, imaginary: float) -> Any:
    return builder.fmul(vector, ir.Constant(_VECTOR, [real, imaginary] * LANES), flags=_FAST)


def _product(builder: Any, vector: Any, real: Any, imaginary: Any) -> Any:
    swapped = _pick(builder, vector, lambda i: i ^ 1)
    cross = builder.fmul(swapped, _signs(builder, imaginary, -1.0, 1.0), flags=_FAST)
    return builder.fadd(builder.fmul(vector, real, flags=_FAST), cross, flags=_FAST)


def _is_buffer(array: Any) -> bool:
    return bool(array.dtype == types.complex64 and array.layout == "C")


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4)

    return (_lanes(array, types.intp), emit) if _is_buffer(array) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)

    return (types.void(array, types.intp, _lanes), emit) if _is_buffer(array) else None


@intrinsic
def zero(typing: Any) -> Any:
    return _lanes(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic
def conjugate(typing: Any, value: Any) -> Any:
    return _lanes(_lanes), lambda _, builder, __, args: _signs(builder, args[0], 1.0, -1.0)


@intrinsic
def times_i(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _signs(builder, _pick(builder, args[0], lambda i: i ^ 1), -1.0, 1.0)

    return _lanes(_lanes), emit


@intrinsic
def total_of(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = args[0]
        for half in (8, 4, 2):
            vector = builder.fadd(vector, _pick(builder, vector, partial(operator.xor, half)))
        total = context.make_complex(builder, types.complex64)
        total.real, total.imag = (
            builder.extract_element(vector, ir.IntType(32)(i)) for i in (0, 1)
        )
        return total._getvalue()

    return types.complex64(_lanes), emit


@intrinsic
def _add(typing: Any, left: Any, right: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda _, builder, __, args: builder.fadd(*args, flags=_FAST)


@intrinsic
def _subtract(typing: Any, left: Any, right: Any) -> Any:
    return _lanes(_lanes, _lanes), lambda _, builder, __, args: builder.fsub(*args, flags=_FAST)


@intrinsic
def _multiply(typing: Any, left: Any, right: Any) -> Any:
    """By a float32, by a complex64, or lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector, factor = args
        if right == types.float32:
            return builder.fmul(vector, _splat(builder, factor), flags=_FAST)
        if right == types.complex64:
            real, imaginary = (_splat(builder, builder.extract_value(factor, i)) for i in (0, 1))
        else:
            real = _pick(builder, factor, lambda i: i & ~1)
            imaginary = _pick(builder, factor, lambda i: i | 1)
        return _product(builder, vector, real, imaginary)

    known = right in (types.float32, types.complex64, _lanes)
    return (_lanes(_lanes, right), emit) if known else None


def _register(symbol: Any, instruction: Any) -> None:
    @overload(symbol, jit_options={"forceinline": True})
    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
        return (lambda left, right: instruction(left, right)) if left == _lanes else None


_register(operator.add, _add)
_register(operator.sub, _subtract)
_register(operator.mul, _multiply)
