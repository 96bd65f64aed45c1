"""Displace a complex image."""

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.kernels._compile import inline, kernel
from mri_kfcs.kernels._threads import share, use_threads

_POSITIONS = 2048  # within a pixel: enough that rounding the data cannot move the result
_TAPS, _BEFORE = 6, 2


def _taps_by_position() -> Array:
    """The least-squares interpolator for a spectrum that falls as an image's does."""
    frequency = np.linspace(0, np.pi, 64)[:, None]
    weight = (frequency + 0.03) ** -1.5 * np.cos(frequency / 2)
    offered = weight * np.exp(1j * frequency * (np.arange(_TAPS) - _BEFORE))
    wanted = weight * np.exp(1j * frequency * np.arange(_POSITIONS) / _POSITIONS)
    taps = np.linalg.solve((offered.conj().T @ offered).real, (offered.conj().T @ wanted).real).T
    return np.ascontiguousarray(taps / taps.sum(axis=1, keepdims=True), np.float32)


with use_threads(1):  # BLAS rounds differently on more
    _TABLE = _taps_by_position()


def warp(image: Array, flow: Array) -> Array:
    """image(y + flow[0], x + flow[1]), one axis after the other. Edges are repeated."""
    out = np.empty_like(image)
    share(
        lambda half: _warp_rows(
            image, flow, _TABLE, half * len(out) // 2, (half + 1) * len(out) // 2, out
        ),
        2,
    )
    return out


def warp_adjoint(image: Array, flow: Array) -> Array:
    out = np.zeros_like(image)
    _unwarp_rows(image, flow, _TABLE, out)
    return out


@inline
def _scatter(line: Array, at: int, shift: float, table: Array, value: complex) -> None:
    steps = int(np.floor(shift * _POSITIONS + 0.5))
    if not steps:
        line[at] += value
        return
    first, taps = at + steps // _POSITIONS - _BEFORE, table[steps % _POSITIONS]
    for k in range(_TAPS):
        place = np.uintp(min(max(first + k, 0), len(line) - 1))
        line[place] += complex(taps[k] * value.real, taps[k] * value.imag)


@kernel
def _unwarp_rows(image: Array, flow: Array, table: Array, out: Array) -> None:
    row = np.empty(image.shape[1], image.dtype)
    for y in range(len(image)):
        row[:] = 0
        for x in range(len(row)):
            _scatter(row, x, flow[1, y, x], table, image[y, x])
        for x in range(len(row)):
            _scatter(out[:, x], y, flow[0, y, x], table, row[x])


@inline
def _sample(line: Array, at: int, shift: float, table: Array) -> complex:
    steps = int(np.floor(shift * _POSITIONS + 0.5))
    if not steps:
        return line[at]
    first, taps = at + steps // _POSITIONS - _BEFORE, table[steps % _POSITIONS]
    real = imaginary = np.float32(0)
    for k in range(_TAPS):
        value = line[np.uintp(min(max(first + k, 0), len(line) - 1))]
        real += taps[k] * value.real
        imaginary += taps[k] * value.imag
    return complex(real, imaginary)


@kernel
def _warp_rows(image: Array, flow: Array, table: Array, top: int, bottom: int, out: Array) -> None:
    row = np.empty(image.shape[1], image.dtype)
    for y in range(top, bottom):
        for x in range(len(row)):
            row[x] = _sample(image[:, x], y, flow[0, y, x], table)
        for x in range(len(row)):
            out[y, x] = _sample(row, x, flow[1, y, x], table)
