"""An in-place FFT of eight signals at once, for any length.

A panel is (length, 8) complex64 and fits the first-level cache. The forward transform leaves the
frequencies in digit-reversed order and the inverse takes them so; a convolution never sorts them.
Neither is scaled.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.kernels._compile import inline, kernel
from mri_kfcs.kernels._simd import LANES, load, store, times_i, zero


class Plan(NamedTuple):
    radices: Array
    roots: Array  # exp(-2πi k / length)
    frequencies: Array  # which frequency each row of a transformed panel holds
    natural: Array  # 0, 1, 2, ...


@cache
def plan(length: int) -> Plan:
    radices, rest = [], length
    for radix in (4, 2, *range(3, length + 1, 2)):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    natural = np.arange(length)
    roots = np.exp(-2j * np.pi * natural / length).astype(np.complex64)
    return Plan(np.array(radices, int), roots, natural.reshape(radices[::-1]).T.flatten(), natural)


@inline
def _root(roots: Array, index: int, inverse: bool) -> Any:
    root = roots[np.uintp(index)]
    return root.conjugate() if inverse else root


@inline
def _radix_4(panel: Array, roots: Array, span: int, inverse: bool) -> None:
    length, gap = len(roots), span // 4 * LANES
    stride = length // span
    for j in range(span // 4):
        w1, w2 = _root(roots, j * stride, inverse), _root(roots, 2 * j * stride, inverse)
        w3 = _root(roots, 3 * j * stride, inverse)
        for block in range(stride):
            at = (block * span + j) * LANES
            a, b = load(panel, at), load(panel, at + gap)
            c, d = load(panel, at + 2 * gap), load(panel, at + 3 * gap)
            if inverse and j:
                b, c, d = b * w1, c * w2, d * w3
            even, odd, near = a + c, b + d, a - c
            far = times_i(b - d if inverse else d - b)
            a, b, c, d = even + odd, near + far, even - odd, near - far
            if j and not inverse:
                b, c, d = b * w1, c * w2, d * w3
            store(panel, at, a)
            store(panel, at + gap, b)
            store(panel, at + 2 * gap, c)
            store(panel, at + 3 * gap, d)


@inline
def _radix_2(panel: Array, roots: Array, span: int, inverse: bool) -> None:
    gap, stride = span // 2 * LANES, len(roots) // span
    for j in range(span // 2):
        w = _root(roots, j * stride, inverse)
        for block in range(stride):
            at = (block * span + j) * LANES
            a, b = load(panel, at), load(panel, at + gap)
            if inverse:
                b = b * w
            store(panel, at, a + b)
            store(panel, at + gap, a - b if inverse else (a - b) * w)


@inline
def _radix_3(panel: Array, roots: Array, span: int, inverse: bool) -> None:
    gap, stride = span // 3 * LANES, len(roots) // span
    sine = np.float32(0.8660254037844386 if inverse else -0.8660254037844386)
    for j in range(span // 3):
        w1, w2 = _root(roots, j * stride, inverse), _root(roots, 2 * j * stride, inverse)
        for block in range(stride):
            at = (block * span + j) * LANES
            a, b, c = load(panel, at), load(panel, at + gap), load(panel, at + 2 * gap)
            if inverse and j:
                b, c = b * w1, c * w2
            both = b + c
            even, odd = a - both * np.float32(0.5), times_i(b - c) * sine
            b, c = even + odd, even - odd
            if j and not inverse:
                b, c = b * w1, c * w2
            store(panel, at, a + both)
            store(panel, at + gap, b)
            store(panel, at + 2 * gap, c)


@inline
def _radix_5(panel: Array, roots: Array, span: int, inverse: bool) -> None:
    gap, stride = span // 5 * LANES, len(roots) // span
    one, two = _root(roots, len(roots) // 5, inverse), _root(roots, len(roots) // 5 * 2, inverse)
    for j in range(span // 5):
        w1, w2 = _root(roots, j * stride, inverse), _root(roots, 2 * j * stride, inverse)
        w3, w4 = _root(roots, 3 * j * stride, inverse), _root(roots, 4 * j * stride, inverse)
        for block in range(stride):
            at = (block * span + j) * LANES
            a, b, c = load(panel, at), load(panel, at + gap), load(panel, at + 2 * gap)
            d, e = load(panel, at + 3 * gap), load(panel, at + 4 * gap)
            if inverse and j:
                b, c, d, e = b * w1, c * w2, d * w3, e * w4
            outer, inner, wide, narrow = b + e, c + d, times_i(b - e), times_i(c - d)
            near = a + outer * one.real + inner * two.real
            far = a + outer * two.real + inner * one.real
            first, second = wide * one.imag + narrow * two.imag, wide * two.imag - narrow * one.imag
            b, c, d, e = near + first, far + second, far - second, near - first
            if j and not inverse:
                b, c, d, e = b * w1, c * w2, d * w3, e * w4
            store(panel, at, a + outer + inner)
            store(panel, at + gap, b)
            store(panel, at + 2 * gap, c)
            store(panel, at + 3 * gap, d)
            store(panel, at + 4 * gap, e)


@inline
def _radix_odd(panel: Array, roots: Array, span: int, radix: int, inverse: bool) -> None:
    """A direct transform, folded about its middle. The rows past the signal are its scratch."""
    length, gap = len(roots), span // radix * LANES
    stride, turn, spare = length // span, length // radix, length * LANES
    for j in range(span // radix):
        for block in range(stride):
            at = (block * span + j) * LANES
            first = total = load(panel, at)
            for q in range(1, radix // 2 + 1):
                a, b = load(panel, at + q * gap), load(panel, at + (radix - q) * gap)
                if inverse and j:
                    a = a * roots[q * j * stride].conjugate()
                    b = b * roots[(radix - q) * j * stride].conjugate()
                total = total + a + b
                store(panel, spare + (2 * q - 2) * LANES, a + b)
                store(panel, spare + (2 * q - 1) * LANES, times_i(b - a if inverse else a - b))
            store(panel, at, total)
            for k in range(1, radix // 2 + 1):
                even, odd, angle = first, zero(), 0
                for q in range(radix // 2):
                    angle += k * turn
                    angle -= length if angle >= length else 0
                    root = roots[np.uintp(angle)]
                    even = even + load(panel, spare + 2 * q * LANES) * root.real
                    odd = odd + load(panel, spare + (2 * q + 1) * LANES) * root.imag
                a, b = even + odd, even - odd
                if j and not inverse:
                    a, b = a * roots[k * j * stride], b * roots[(radix - k) * j * stride]
                store(panel, at + k * gap, a)
                store(panel, at + (radix - k) * gap, b)


@inline
def _stage(panel: Array, roots: Array, span: int, radix: int, inverse: bool) -> None:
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
def transform(panel: Array, plan: Plan, inverse: bool) -> None:
    if inverse:
        span = 1
        for radix in plan.radices[::-1]:
            span *= radix
            _stage(panel, plan.roots, span, radix, True)
    else:
        span = len(plan.roots)
        for radix in plan.radices:
            _stage(panel, plan.roots, span, radix, False)
            span //= radix


@kernel
def new_panel(length: int) -> Array:
    """Room for a signal and its scratch, starting on a cache line."""
    memory = np.zeros((2 * length + 1) * LANES, np.complex64)
    skip = (LANES - np.intp(memory.ctypes.data) // 8 % LANES) % LANES
    return memory[skip : skip + 2 * length * LANES].reshape(2 * length, LANES)
