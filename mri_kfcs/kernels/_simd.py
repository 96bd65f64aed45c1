"""Eight complex64 numbers as one value inside Numba kernels.

LLVM does not vectorise FFT butterflies by itself. These portable vector instructions become AVX,
SSE or NEON, whichever the machine has. Indices count complex numbers from the start of a
C-contiguous array and are not checked.

An `intrinsic` is called without its first argument. It receives the types of the others, and
returns its signature and a function that emits its LLVM instructions.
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
    """Numba's type for a vector of eight complex64 numbers."""

    def __init__(self) -> None:
        super().__init__("Lanes")


_lanes = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    """How that vector is held: 16 floats, with real and imaginary parts in turn."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    """Emit a pointer to the vector that starts at the flat `index` of `array`."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _shuffle(builder: Any, vector: Any, source: Callable[[int], int]) -> Any:
    """Emit the vector whose float i is float `source(i)` of `vector`."""
    order = ir.Constant(ir.VectorType(ir.IntType(32), _FLOATS), [source(i) for i in range(_FLOATS)])
    return builder.shuffle_vector(vector, vector, order)


def _broadcast(builder: Any, scalar: Any) -> Any:
    """Emit a vector with `scalar` in all 16 floats."""
    vector = builder.insert_element(ir.Constant(_VECTOR, None), scalar, ir.IntType(32)(0))
    return _shuffle(builder, vector, lambda i: 0)


def _scale_parts(builder: Any, vector: Any, real: float, imaginary: float) -> Any:
    """Emit `vector` with its real parts times `real`, and the others times `imaginary`."""
    return builder.fmul(vector, ir.Constant(_VECTOR, [real, imaginary] * LANES), flags=_FAST)


def _complex_product(builder: Any, vector: Any, real: Any, imaginary: Any) -> Any:
    """Emit `vector` times a complex factor, whose parts each fill both floats of their lane."""
    swapped = _shuffle(builder, vector, lambda i: i ^ 1)
    cross = builder.fmul(swapped, _scale_parts(builder, imaginary, -1.0, 1.0), flags=_FAST)
    return builder.fadd(builder.fmul(vector, real, flags=_FAST), cross, flags=_FAST)


def _is_contiguous_complex64(array: Any) -> bool:
    return bool(array.dtype == types.complex64 and array.layout == "C")


@intrinsic
def load(typing_context: Any, array: Any, index: Any) -> Any:
    """Read eight numbers from the flat `index` of `array`, as one vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4)

    return (_lanes(array, types.intp), emit) if _is_contiguous_complex64(array) else None


@intrinsic
def store(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    """Write the vector `value` to eight numbers from the flat `index` of `array`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)

    return (
        (types.void(array, types.intp, _lanes), emit) if _is_contiguous_complex64(array) else None
    )


@intrinsic
def zero(typing_context: Any) -> Any:
    """Return a vector of eight zeros."""
    return _lanes(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic
def conjugate(typing_context: Any, value: Any) -> Any:
    """Return the complex conjugate of each lane."""
    return _lanes(_lanes), lambda _, builder, __, args: _scale_parts(builder, args[0], 1.0, -1.0)


@intrinsic
def times_i(typing_context: Any, value: Any) -> Any:
    """Multiply each lane by the imaginary unit."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _scale_parts(builder, _shuffle(builder, args[0], lambda i: i ^ 1), -1.0, 1.0)

    return _lanes(_lanes), emit


@intrinsic
def sum_lanes(typing_context: Any, value: Any) -> Any:
    """Return the sum of a vector's eight lanes, as one complex64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Generate the LLVM code that adds the lanes by halves, and return its complex64."""
        vector = args[0]
        for half in (8, 4, 2):
            vector = builder.fadd(vector, _shuffle(builder, vector, partial(operator.xor, half)))
        total = context.make_complex(builder, types.complex64)
        total.real, total.imag = (
            builder.extract_element(vector, ir.IntType(32)(i)) for i in (0, 1)
        )
        return total._getvalue()

    return types.complex64(_lanes), emit


@intrinsic
def _add(typing_context: Any, left: Any, right: Any) -> Any:
    """Add two vectors, lane by lane."""
    return _lanes(_lanes, _lanes), lambda _, builder, __, args: builder.fadd(*args, flags=_FAST)


@intrinsic
def _subtract(typing_context: Any, left: Any, right: Any) -> Any:
    """Subtract two vectors, lane by lane."""
    return _lanes(_lanes, _lanes), lambda _, builder, __, args: builder.fsub(*args, flags=_FAST)


@intrinsic
def _multiply(typing_context: Any, left: Any, right: Any) -> Any:
    """Multiply a vector by a float32, by a complex64, or lane by lane by another vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Generate the LLVM code of the product, for the type of the `right` operand."""
        vector, factor = args
        if right == types.float32:
            return builder.fmul(vector, _broadcast(builder, factor), flags=_FAST)
        if right == types.complex64:
            real, imaginary = (
                _broadcast(builder, builder.extract_value(factor, i)) for i in (0, 1)
            )
        else:
            real = _shuffle(builder, factor, lambda i: i & ~1)
            imaginary = _shuffle(builder, factor, lambda i: i | 1)
        return _complex_product(builder, vector, real, imaginary)

    is_supported = right in (types.float32, types.complex64, _lanes)
    return (_lanes(_lanes, right), emit) if is_supported else None


def _overload_operator(symbol: Any, instruction: Any) -> None:
    """Let kernels write the operator `symbol` for the vector intrinsic `instruction`."""

    @overload(symbol, jit_options={"forceinline": True})
    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba compares the two signatures
        return (lambda left, right: instruction(left, right)) if left == _lanes else None


_overload_operator(operator.add, _add)
_overload_operator(operator.sub, _subtract)
_overload_operator(operator.mul, _multiply)
