"""Predict a frame from the last one, by the displacement that its own samples show."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from mri_kfcs._compile import kernel
from mri_kfcs._types import Array, Shape
from mri_kfcs.filters._method import Measurement
from mri_kfcs.operators._fft import fft2, ifft2

_PHASES = 32  # sub-pixel positions in the interpolation table
_TAPS = 6


@dataclass(frozen=True)
class Prediction:
    image: Array
    misfit: float  # the share of the frame's detail that the prediction does not explain


class Predictor:
    """Lucas-Kanade optical flow against undersampled data, on a grid of about `side` pixels.

    The image's slopes are passed through the frame's sampling, as the innovation has been, so
    that aliasing is the same on both sides of the fit. A displacement that explains less than
    the share `doubt` of the innovation within its `window` is mostly put down to chance.
    """

    def __init__(self, shape: Shape, side: int, window: int, doubt: float, rounds: int) -> None:
        self._window, self._doubt, self._rounds = window, doubt, rounds
        small = [max(round(n / max(max(shape) / side, 1)), 2) for n in shape]
        ky, kx = (np.rint(fft.fftfreq(m) * m).astype(int) for m in small)
        self._centre, self._offsets = np.ix_(ky % shape[0], kx % shape[1]), (ky, kx)
        self._slopes = (
            2j * np.pi * np.array(np.meshgrid(ky / small[0], kx / small[1], indexing="ij"))
        ).astype("F")
        self._detail = np.abs(
            self._slopes[0] + 1j * self._slopes[1]
        )  # evens out an image's spectrum
        self._down, self._across = (_stretching(m, n) for m, n in zip(small, shape, strict=True))
        self._zoom = np.divide(shape, small).astype(np.float32)[:, None, None]

    def predict(self, image: Array, measurement: Measurement) -> Prediction:
        coverage = measurement.encoding.coverage[self._centre]
        balance = 1 / np.maximum(coverage, 1)
        seen, spectrum = coverage * balance, fft2(image)[self._centre]
        target = balance * fft2(measurement.gradient(image))[self._centre] + seen * spectrum
        small, flow = ifft2(spectrum), self._jump(target, seen * spectrum)
        for _ in range(self._rounds):
            moved = seen * (
                fft2(_warp(small, flow, _interpolation_table())) if flow.any() else spectrum
            )
            flow += self._fit(ifft2(np.array([*(moved * self._slopes), target - moved])))
        missed, whole = (
            float(np.sum(self._detail * np.abs(k) ** 2)) for k in (target - moved, target)
        )
        full_flow = self._zoom * (self._down @ flow @ self._across.T)
        return Prediction(_warp(image, full_flow, _interpolation_table()), missed / (whole + 1))

    def _jump(self, target: Array, expected: Array) -> Array:
        """A shift of the whole image, too large for the slopes to find, by cross-correlation."""
        match = ifft2(self._detail * expected * target.conj()).real
        best, flow = (
            np.unravel_index(match.argmax(), match.shape),
            np.zeros(self._slopes.shape, np.float32),
        )
        if match[best] > 1.2 * abs(match[0, 0]):
            flow[0], flow[1] = self._offsets[0][best[0]], self._offsets[1][best[1]]
        return flow

    def _fit(self, planes: Array) -> Array:
        """The step in the flow, from the two slopes and the innovation."""
        yy, yx, yi, xx, xi, ii = _pool(
            (planes[[0, 0, 0, 1, 1, 2]] * planes[[0, 1, 2, 1, 2, 2]].conj()).real.copy(),
            self._window,
        )
        ridge = 0.1 * ii + 1e-4 * (yy + xx) + 1e-3
        yy, xx = yy + ridge, xx + ridge
        step = np.array([xx * yi - yx * xi, yy * xi - yx * yi]) / (yy * xx - yx * yx)
        explained = ((step[0] * yi + step[1] * xi) / (ii + 1e-3)) ** 2
        return _pool(step * explained / (explained + self._doubt**2), self._window)


def _pool(planes: Array, window: int) -> Array:
    """A local mean with triangular weights."""
    return _triangle(planes.shape[1], window) @ planes @ _triangle(planes.shape[2], window).T


@lru_cache(8)
def _triangle(size: int, window: int) -> Array:
    weights = np.maximum(window - np.abs(np.arange(size)[:, None] - np.arange(size)), 0)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)


def _stretching(small: int, large: int) -> Array:
    """Linear interpolation, as a matrix."""
    at = np.minimum(np.arange(large) * small / large, small - 1)
    return np.maximum(1 - np.abs(at[:, None] - np.arange(small)), 0).astype(np.float32)


@lru_cache(1)
def _interpolation_table() -> Array:
    distance = np.arange(_TAPS) - (_TAPS // 2 - 1) - np.arange(_PHASES)[:, None] / _PHASES
    lanczos = np.sinc(distance) * np.sinc(distance / (_TAPS // 2 + 0.5))
    return (lanczos / lanczos.sum(axis=1, keepdims=True)).astype(np.float32)


@kernel
def _warp(image: Array, flow: Array, table: Array) -> Array:
    """image(y + flow[0], x + flow[1]), one axis after the other."""
    height, width = image.shape
    middle, out = image.copy(), np.empty_like(image)
    for y in range(height):
        for x in range(width):
            steps = int(np.floor(flow[0, y, x] * _PHASES + 0.5))
            if steps:
                first, taps, total = (
                    y + steps // _PHASES - (_TAPS // 2 - 1),
                    table[steps % _PHASES],
                    np.complex64(0),
                )
                for k in range(_TAPS):
                    total += taps[k] * image[min(max(first + k, 0), height - 1), x]
                middle[y, x] = total
        for x in range(width):
            steps, total = int(np.floor(flow[1, y, x] * _PHASES + 0.5)), middle[y, x]
            if steps:
                first, taps, total = (
                    x + steps // _PHASES - (_TAPS // 2 - 1),
                    table[steps % _PHASES],
                    np.complex64(0),
                )
                for k in range(_TAPS):
                    total += taps[k] * middle[y, min(max(first + k, 0), width - 1)]
            out[y, x] = total
    return out
