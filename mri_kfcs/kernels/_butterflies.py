"""An in-place, mixed-radix FFT of eight signals at once, for any length.

A panel holds the eight signals as (length, lane) complex64, and fits the first-level cache. The
forward transform leaves the frequencies in digit-reversed order and the inverse takes them so; a
convolution never sorts them. Neither is scaled.

Each stage splits blocks of `span` rows into `radix` parts. The twiddle factors w1, w2, ... follow
the butterfly in the forward transform (decimation in frequency), and precede it in the inverse.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.kernels._compile import inline, kernel
from mri_kfcs.kernels._simd import LANES, load, store, times_i, zero

# Numba would compile `transform` once more for each of the literals False and True.
FORWARD, INVERSE = np.False_, np.True_


class Plan(NamedTuple):
    """The tables that an FFT of one length needs."""

    radices: Array  # the factors of the length, one for each stage
    roots: Array  # exp(-2πi k / length)
    frequencies: Array  # which frequency each row of a transformed panel holds
    natural_order: Array  # 0, 1, 2, ...


@cache
def fft_plan(length: int) -> Plan:
    """Factorise `length`, and tabulate the twiddle factors and the output order of its FFT."""
    radices = []
    remainder = length
    for radix in (4, 2, *range(3, length + 1, 2)):
        while remainder % radix == 0:
            radices.append(radix)
            remainder //= radix
    natural_order = np.arange(length)
    roots = np.exp(-2j * np.pi * natural_order / length).astype(np.complex64)
    digit_reversed = natural_order.reshape(radices[::-1]).T.flatten()
    return Plan(np.array(radices, int), roots, digit_reversed, natural_order)


@inline
def _twiddle(roots: Array, index: int, inverse: bool) -> Any:
    """Return exp(-2πi index / length), or its conjugate for the inverse FFT."""
    root = roots[np.uintp(index)]
    return root.conjugate() if inverse else root


@inline
def _radix_4(panel: Array, roots: Array, span: int, inverse: bool) -> None:
    """Apply one FFT stage of four-point butterflies to each block of `span` rows."""
    length, gap = len(roots), span // 4 * LANES
    stride = length // span
    for j in range(span // 4):
        w1, w2 = _twiddle(roots, j * stride, inverse), _twiddle(roots, 2 * j * stride, inverse)
        w3 = _twiddle(roots, 3 * j * stride, inverse)
        for block in range(stride):
            offset = (block * span + j) * LANES
            a, b = load(panel, offset), load(panel, offset + gap)
            c, d = load(panel, offset + 2 * gap), load(panel, offset + 3 * gap)
            if inverse and j:
                b, c, d = b * w1, c * w2, d * w3
            even_sum, odd_sum, even_difference = a + c, b + d, a - c
            odd_difference = times_i(b - d if inverse else d - b)
            a, b, c, d = (
                even_sum + odd_sum,
                even_difference + odd_difference,
                even_sum - odd_sum,
                even_difference - odd_difference,
            )
            if j and not inverse:
                b, c, d = b * w1, c * w2, d * w3
            store(panel, offset, a)
            store(panel, offset + gap, b)
            store(panel, offset + 2 * gap, c)
            store(panel, offset + 3 * gap, d)


@inline
def _radix_2(panel: Array, roots: Array, span: int, inverse: bool) -> None:
    """Apply one FFT stage of two-point butterflies to each block of `span` rows."""
    gap, stride = span // 2 * LANES, len(roots) // span
    for j in range(span // 2):
        w = _twiddle(roots, j * stride, inverse)
        for block in range(stride):
            offset = (block * span + j) * LANES
            a, b = load(panel, offset), load(panel, offset + gap)
            if inverse:
                b = b * w
            store(panel, offset, a + b)
            store(panel, offset + gap, a - b if inverse else (a - b) * w)


@inline
def _radix_3(panel: Array, roots: Array, span: int, inverse: bool) -> None:
    """Apply one FFT stage of three-point butterflies to each block of `span` rows."""
    gap, stride = span // 3 * LANES, len(roots) // span
    sine = np.float32(0.8660254037844386 if inverse else -0.8660254037844386)
    for j in range(span // 3):
        w1, w2 = _twiddle(roots, j * stride, inverse), _twiddle(roots, 2 * j * stride, inverse)
        for block in range(stride):
            offset = (block * span + j) * LANES
            a, b, c = load(panel, offset), load(panel, offset + gap), load(panel, offset + 2 * gap)
            if inverse and j:
                b, c = b * w1, c * w2
            pair_sum = b + c
            cosine_part, sine_part = a - pair_sum * np.float32(0.5), times_i(b - c) * sine
            b, c = cosine_part + sine_part, cosine_part - sine_part
            if j and not inverse:
                b, c = b * w1, c * w2
            store(panel, offset, a + pair_sum)
            store(panel, offset + gap, b)
            store(panel, offset + 2 * gap, c)


@inline
def _radix_5(panel: Array, roots: Array, span: int, inverse: bool) -> None:
    """Apply one FFT stage of five-point butterflies to each block of `span` rows."""
    gap, stride = span // 5 * LANES, len(roots) // span
    root1, root2 = (
        _twiddle(roots, len(roots) // 5, inverse),
        _twiddle(roots, len(roots) // 5 * 2, inverse),
    )
    for j in range(span // 5):
        w1, w2 = _twiddle(roots, j * stride, inverse), _twiddle(roots, 2 * j * stride, inverse)
        w3, w4 = _twiddle(roots, 3 * j * stride, inverse), _twiddle(roots, 4 * j * stride, inverse)
        for block in range(stride):
            offset = (block * span + j) * LANES
            a, b, c = load(panel, offset), load(panel, offset + gap), load(panel, offset + 2 * gap)
            d, e = load(panel, offset + 3 * gap), load(panel, offset + 4 * gap)
            if inverse and j:
                b, c, d, e = b * w1, c * w2, d * w3, e * w4
            sum1, sum2 = b + e, c + d
            difference1, difference2 = times_i(b - e), times_i(c - d)
            cosines1 = a + sum1 * root1.real + sum2 * root2.real
            cosines2 = a + sum1 * root2.real + sum2 * root1.real
            sines1 = difference1 * root1.imag + difference2 * root2.imag
            sines2 = difference1 * root2.imag - difference2 * root1.imag
            b, c, d, e = cosines1 + sines1, cosines2 + sines2, cosines2 - sines2, cosines1 - sines1
            if j and not inverse:
                b, c, d, e = b * w1, c * w2, d * w3, e * w4
            store(panel, offset, a + sum1 + sum2)
            store(panel, offset + gap, b)
            store(panel, offset + 2 * gap, c)
            store(panel, offset + 3 * gap, d)
            store(panel, offset + 4 * gap, e)


@inline
def _radix_odd(panel: Array, roots: Array, span: int, radix: int, inverse: bool) -> None:
    """Apply one FFT stage of any odd `radix`, as a direct DFT of each set of `radix` rows.

    Rows q and radix - q share their cosines and sines, so their sum and their difference are formed
    first, in the scratch rows that follow the signal.
    """
    length, gap = len(roots), span // radix * LANES
    stride = length // span
    angle_step = length // radix
    scratch = length * LANES
    for j in range(span // radix):
        for block in range(stride):
            offset = (block * span + j) * LANES
            first = total = load(panel, offset)
            for q in range(1, radix // 2 + 1):
                a, b = load(panel, offset + q * gap), load(panel, offset + (radix - q) * gap)
                if inverse and j:
                    a = a * roots[q * j * stride].conjugate()
                    b = b * roots[(radix - q) * j * stride].conjugate()
                total = total + a + b
                store(panel, scratch + (2 * q - 2) * LANES, a + b)
                store(panel, scratch + (2 * q - 1) * LANES, times_i(b - a if inverse else a - b))
            store(panel, offset, total)
            for k in range(1, radix // 2 + 1):
                cosine_part, sine_part, angle = first, zero(), 0
                for q in range(radix // 2):
                    angle += k * angle_step
                    angle -= length if angle >= length else 0
                    root = roots[np.uintp(angle)]
                    cosine_part = cosine_part + load(panel, scratch + 2 * q * LANES) * root.real
                    sine_part = sine_part + load(panel, scratch + (2 * q + 1) * LANES) * root.imag
                a, b = cosine_part + sine_part, cosine_part - sine_part
                if j and not inverse:
                    a, b = a * roots[k * j * stride], b * roots[(radix - k) * j * stride]
                store(panel, offset + k * gap, a)
                store(panel, offset + (radix - k) * gap, b)


@inline
def _stage(panel: Array, roots: Array, span: int, radix: int, inverse: bool) -> None:
    """Apply one FFT stage, with the butterfly that suits its `radix`."""
    if radix == 4:
        _radix_4(panel, roots, span, inverse)
    elif radix == 2:
        _radix_2(panel, roots, span, inverse)
    elif radix == 3:
        _radix_3(panel, roots, span, inverse)
    elif radix == 5:
        _radix_5(panel, roots, span, inverse)
    else:
        _radix_odd(panel, roots, span, radix, inverse)


@kernel
def transform(panel: Array, fft_plan: Plan, inverse: Any) -> None:
    """Replace the eight signals of `panel` by their unscaled FFTs, or inverse FFTs."""
    if inverse:
        span = 1
        for radix in fft_plan.radices[::-1]:
            span *= radix
            _stage(panel, fft_plan.roots, span, radix, inverse)
    else:
        span = len(fft_plan.roots)
        for radix in fft_plan.radices:
            _stage(panel, fft_plan.roots, span, radix, inverse)
            span //= radix


@kernel
def new_panel(length: int) -> Array:
    """Allocate zeros (2 * length, lane) on a cache line: the signals, then their scratch."""
    memory = np.zeros((2 * length + 1) * LANES, np.complex64)
    skip = (LANES - np.intp(memory.ctypes.data) // 8 % LANES) % LANES
    return memory[skip : skip + 2 * length * LANES].reshape(2 * length, LANES)
