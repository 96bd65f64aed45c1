"""Displace a complex image.

The interpolator's taps are polynomials in the shift (a Farrow filter), and a row is taken once for
each whole pixel of shift that it holds. So no loop looks anything up, and all are vectorised.
"""

import math

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.kernels._compile import inline, kernel
from mri_kfcs.kernels._threads import in_pieces, use_threads

Span = tuple[int, int]
_TAPS, _BEFORE, _DEGREE = 6, 2, 4


def _tap_polynomials() -> Array:
    """(tap, power) of the least-squares interpolator for a spectrum that falls as an image's."""
    frequency, shifts = np.linspace(0, np.pi, 64)[:, None], np.linspace(0, 1, 33)
    weight = (frequency + 0.03) ** -1.5 * np.cos(frequency / 2)
    offered = weight * np.exp(1j * frequency * (np.arange(_TAPS) - _BEFORE))
    wanted = weight * np.exp(1j * frequency * shifts)
    taps = np.linalg.solve((offered.conj().T @ offered).real, (offered.conj().T @ wanted).real).T
    still, powers = np.eye(_TAPS)[_BEFORE], shifts[:, None] ** np.arange(1, _DEGREE + 1)
    rest = np.linalg.lstsq(powers, taps / taps.sum(axis=1, keepdims=True) - still)[0]
    return np.ascontiguousarray(np.vstack([still, rest]).T, np.float32)


with use_threads(1):  # BLAS rounds differently on more
    _TABLE = _tap_polynomials()


def warp(image: Array, flow: Array) -> Array:
    """image(y + flow[0], x + flow[1]), one axis after the other. Edges are repeated."""
    source, out = _floats(image), np.zeros(image.shape, image.dtype)
    in_pieces(len(out), lambda rows: _warp(source, flow, _TABLE, *rows, _floats(out), False))
    return out


def warp_adjoint(image: Array, flow: Array) -> Array:
    out = np.zeros(image.shape, image.dtype)
    _warp(_floats(out), flow, _TABLE, 0, len(out), _floats(image), True)
    return out


def _floats(image: Array) -> Array:
    return np.ascontiguousarray(image).view(image.real.dtype)


@inline
def _spread(flow: Array, shifts: Array, most: int) -> Span:
    """A shift for both parts of each pixel. Returns the range of their whole pixels."""
    low, high, limit = most, -most, np.float32(most)
    for x in range(len(flow)):
        shifts[2 * x] = shifts[2 * x + 1] = shift = min(max(flow[x], -limit), limit)
        low, high = min(low, math.floor(shift)), max(high, math.floor(shift))
    return max(low, -most), min(high, most) + 1


@inline
def _tap(source: Array, out: Array, shifts: Array, whole: int, tap: Array, adjoint: bool) -> None:
    if adjoint:
        source, out = out, source
    a, b, c, d, e = tap[0], tap[1], tap[2], tap[3], tap[4]
    start, stop = np.float32(whole), np.float32(whole + 1)
    for at in range(len(shifts)):
        part = shifts[at] - start
        weight = a + part * (b + part * (c + part * (d + part * e)))
        here = (shifts[at] >= start) & (shifts[at] < stop)
        out[at] += (weight if here else np.float32(0)) * source[at]


@inline
def _repeat_edges(padded: Array, reach: int, adjoint: bool) -> None:
    length = len(padded) // 3
    for at in range(reach):
        before, first = length - 1 - at, length + 1 - at % 2
        after, last = 2 * length + at, 2 * length - 2 + at % 2
        if adjoint:
            padded[first] += padded[before]
            padded[last] += padded[after]
        else:
            padded[before], padded[after] = padded[first], padded[last]


@inline
def _down(
    image: Array, y: int, row: Array, shifts: Array, wholes: Span, table: Array, adjoint: bool
) -> None:
    for whole in range(*wholes):
        for k in range(_TAPS):
            line = image[min(max(y + whole + k - _BEFORE, 0), len(image) - 1)]
            _tap(line, row, shifts, whole, table[k], adjoint)


@inline
def _along(
    padded: Array, out: Array, shifts: Array, wholes: Span, table: Array, adjoint: bool
) -> None:
    for whole in range(*wholes):
        for k in range(_TAPS):
            start = len(out) + min(max(2 * (whole + k - _BEFORE), -len(out)), len(out))
            _tap(padded[start:], out, shifts, whole, table[k], adjoint)


@kernel
def _warp(
    image: Array, flow: Array, table: Array, top: int, bottom: int, out: Array, adjoint: bool
) -> None:
    """These rows of `out` from `image`, or the other way."""
    height, length = image.shape
    dy, dx = np.empty(length, np.float32), np.empty(length, np.float32)
    padded = np.empty(3 * length, image.dtype)  # a row, between the two axes' steps
    row = padded[length:-length]
    for y in range(top, bottom):
        rows = _spread(flow[0, y], dy, height + _TAPS)
        columns = _spread(flow[1, y], dx, length // 2 + _TAPS)
        reach = min(2 * (max(-columns[0], columns[1]) + _TAPS), length)
        padded[length - reach : 2 * length + reach] = 0
        if adjoint:
            _along(padded, out[y], dx, columns, table, adjoint)
            _repeat_edges(padded, reach, adjoint)
            _down(image, y, row, dy, rows, table, adjoint)
        else:
            _down(image, y, row, dy, rows, table, adjoint)
            _repeat_edges(padded, reach, adjoint)
            _along(padded, out[y], dx, columns, table, adjoint)
