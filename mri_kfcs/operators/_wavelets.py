"""A tight frame of shifted wavelet bases, acting on real planes and on complex images."""

from copy import copy
from functools import cached_property

import numpy as np
import pywt
from numpy.typing import DTypeLike

from mri_kfcs.core import Array, InputError, Real, Shape
from mri_kfcs.kernels import analyse, fft2, kernel, parallel_map, synthesise

PARTS = 2  # real and imaginary, or in phase and in quadrature


class WaveletFrame:
    """A tight wavelet frame W, with WᴴW = I: `shifts` orthonormal bases, as in cycle spinning.

    Each basis lies one pixel further along the diagonal. The coefficients of a complex image are
    real, with axes (part, shift, y, x). The two parts are the real and the imaginary one or, given
    a unit `phase` image, those in phase and in quadrature with it.
    """

    def __init__(
        self,
        shape: Shape,
        family: str = "db4",
        levels: int = 3,
        shifts: int = 1,
        dtype: DTypeLike = np.float32,
    ) -> None:
        if levels < 1 or shifts < 1 or min(shape) < 2:
            raise InputError("a wavelet needs a level, a shift and 2 x 2 pixels, at the least")
        self.shape = shape
        self.shifts = shifts
        self.dtype = np.dtype(dtype)
        self.levels = min(levels, (min(shape) - 1).bit_length())
        self.coefficient_shape = (PARTS, shifts, *shape)
        self._low, self._high = (tuple(t.astype(dtype)) for t in _analysis_filters(family))
        self._offsets = np.repeat(np.arange(shifts), 2).reshape(-1, 2)
        self._scale = self.dtype.type(shifts**-0.5)
        self._unit_phase = np.ones(shape, np.result_type(dtype, np.complex64))
        self.bands = _band_bounds(shape, self.levels)

    def moved_by(self, dy: int, dx: int) -> "WaveletFrame":
        """Return the same frame with all its bases moved by (dy, dx) pixels."""
        moved = copy(self)
        moved._offsets = self._offsets + np.array([dy, dx])
        return moved

    def analyse_plane(self, plane: Array, out: Array) -> None:
        """Write the coefficients (shift, y, x) of a real plane to `out`, without 1 / √shifts."""
        analyse(plane, self._low, self._high, self.levels, self._offsets, out)

    def synthesise_plane(self, coefficients: Array, out: Array) -> None:
        """Write the real plane of `coefficients` (shift, y, x) to `out`, without 1 / √shifts."""
        low, high = self._low[::-1], self._high[::-1]
        synthesise(coefficients, low, high, self.levels, self._offsets, out)

    def split(self, image: Array, phase: Array | None = None) -> Array:
        """Return the two real parts (part, y, x) of image · conj(phase) / √shifts."""
        planes = np.empty((PARTS, *self.shape), self.dtype)
        image = np.ascontiguousarray(image, self._unit_phase.dtype)
        _split_parts(image, self._unit_phase if phase is None else phase, self._scale, planes)
        return planes

    def join(self, planes: Array, phase: Array | None = None) -> Array:
        """Return the complex image phase · (planes[0] + i planes[1]) / √shifts; see `split`."""
        image = np.empty_like(self._unit_phase)
        _join_parts(planes, self._unit_phase if phase is None else phase, self._scale, image)
        return image

    def analyse(self, image: Array, phase: Array | None = None, out: Array | None = None) -> Array:
        """Return W image: the real coefficients (part, shift, y, x) of a complex image.

        `phase` (y, x) is a reference exp(iφ), of magnitude one, which is taken off the image first.
        Part 0 is then in phase with it and part 1 in quadrature, so an image of that phase has only
        part 0. Without it, the parts are the real and the imaginary one.
        """
        planes = self.split(image, phase)
        result = np.empty(self.coefficient_shape, self.dtype) if out is None else out
        parallel_map(lambda part: self.analyse_plane(planes[part], result[part]), PARTS)
        return result

    def synthesise(self, coefficients: Array, phase: Array | None = None) -> Array:
        """Return Wᴴ coefficients: the complex image (y, x) of (part, shift, y, x).

        The image is multiplied by `phase` (y, x), which puts back the reference exp(iφ) that
        `analyse` took off. Give both the same one.
        """
        planes = np.empty((PARTS, *self.shape), self.dtype)
        parallel_map(lambda part: self.synthesise_plane(coefficients[part], planes[part]), PARTS)
        return self.join(planes, phase)

    def local_energy(self, image: Array, phase: Array | None = None) -> Array:
        """Return each basis's squared coefficients, blurred by [1, 2, 1] / 4 within each band.

        The axes are (part, shift, y, x). As in `analyse`, part 0 is in phase with `phase` (y, x),
        a reference exp(iφ), and part 1 in quadrature; without it they are real and imaginary.
        """
        planes = self.split(image, phase)
        energy = np.empty(self.coefficient_shape, self.dtype)

        def measure(part: int) -> None:
            self.analyse_plane(planes[part], energy[part])
            self.square_and_blur(energy[part])

        parallel_map(measure, PARTS)
        return energy

    def square_and_blur(self, coefficients: Array) -> None:
        """Square `coefficients` and blur them within each band, in place; see `local_energy`."""
        planes = coefficients.reshape(-1, *self.shape)
        _square_and_blur(planes, self.bands, self.dtype.type(self.shifts))

    def weights_to_pixels(self, weights: Array) -> Array:
        """Carry `weights` (shift, y, x) to pixels: roughly the diagonal of Wᴴ diag(weights) W."""
        low, high = (tuple(tap * tap for tap in taps[::-1]) for taps in (self._low, self._high))
        image = np.empty(self.shape, self.dtype)
        values = np.asarray(weights, self.dtype)
        synthesise(values, low, high, self.levels, self._offsets, image)
        return image / self.shifts

    def spectrum_to_bands(self, spectrum: Array) -> Array:
        """Average an uncentred power `spectrum` over each band, as a plane (y, x) of coefficients.

        This is the diagonal of Fᴴ diag(spectrum) F in one of the wavelet bases.
        """
        plane = np.empty(self.shape, self.dtype)
        values = self._band_spectra @ spectrum.ravel()
        for (top, bottom, left, right), value in zip(self.bands, values, strict=True):
            plane[top:bottom, left:right] = value
        return plane

    def variance_to_spectrum(self, variance: Array) -> Array:
        """Return the uncentred power spectrum (ky, kx) that these coefficient variances imply.

        This is the diagonal in k-space of Wᴴ diag(variance) W, averaged over the two parts.
        """
        totals = _band_totals(variance.reshape(-1, *self.shape), self.bands) / (PARTS * self.shifts)
        return (totals.astype(self.dtype) @ self._band_spectra).reshape(self.shape)

    @cached_property
    def _band_spectra(self) -> Array:
        """The power spectrum of one wavelet from each band, as rows."""
        atoms = np.empty((len(self.bands), *self.shape), self.dtype)
        for atom, (top, bottom, left, right) in zip(atoms, self.bands, strict=True):
            impulse = np.zeros(self.coefficient_shape[1:], self.dtype)
            impulse[0, (top + bottom - 1) // 2, (left + right - 1) // 2] = 1
            self.synthesise_plane(impulse, atom)
        return (np.abs(fft2(atoms)) ** 2).reshape(len(atoms), -1)


def _analysis_filters(family: str) -> tuple[Array, Array]:
    """Return the low-pass and high-pass taps of an orthogonal PyWavelets `family`."""
    if family not in pywt.wavelist(kind="discrete") or family.startswith(("bior", "rbio", "dmey")):
        raise InputError(
            f"{family!r} is not an orthogonal wavelet; use haar, dbN, symN or coifN, such as db4"
        )
    wavelet = pywt.Wavelet(family)
    return np.array(wavelet.dec_lo[::-1]), np.array(wavelet.dec_hi[::-1])


def _band_bounds(shape: Shape, levels: int) -> Array:
    """Return each subband's (top, bottom, left, right) in the coefficient plane, finest first."""
    bands = []
    ny, nx = shape
    for _ in range(levels):
        low_y, low_x = ny - ny // 2, nx - nx // 2
        bands += [(0, low_y, low_x, nx), (low_y, ny, 0, low_x), (low_y, ny, low_x, nx)]
        ny, nx = low_y, low_x
    return np.array([*bands, (0, ny, 0, nx)])


@kernel
def _split_parts(image: Array, phase: Array, scale: Real, planes: Array) -> None:
    """Write the real and imaginary parts of scale · image · conj(phase) to `planes`."""
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            value = image[y, x] * phase[y, x].conjugate()
            planes[0, y, x] = scale * value.real
            planes[1, y, x] = scale * value.imag


@kernel
def _join_parts(planes: Array, phase: Array, scale: Real, image: Array) -> None:
    """Write scale · phase · (planes[0] + i planes[1]) to `image`."""
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            image[y, x] = phase[y, x] * complex(scale * planes[0, y, x], scale * planes[1, y, x])


@kernel
def _band_totals(planes: Array, bands: Array) -> Array:
    """Sum `planes` (plane, y, x) over the planes and within each of the `bands`."""
    totals = np.zeros(len(bands))
    for index in range(len(planes)):
        plane = planes[index]
        for band in range(len(bands)):
            top, bottom, left, right = bands[band]
            for y in range(top, bottom):
                row, total = plane[y, left:right], np.float32(0)
                for x in range(len(row)):
                    total += row[x]
                totals[band] += total
    return totals


@kernel
def _square_and_blur(planes: Array, bands: Array, gain: Real) -> None:
    """Replace each band by `gain` times its square, blurred periodically by [1, 2, 1] / 4."""
    rows = np.empty((planes.shape[1] + 2, planes.shape[2]), planes.dtype)
    square = np.empty(planes.shape[2] + 2, planes.dtype)
    gain = gain * np.float32(1 / 16)
    for index in range(len(planes)):
        plane = planes[index]
        for band in range(len(bands)):
            top, bottom, left, right = bands[band]
            height, width = bottom - top, right - left
            for y in range(height + 2):
                source, blurred = plane[top + (y - 1) % height, left:right], rows[y]
                for x in range(width):
                    square[x + 1] = source[x] * source[x]
                square[0], square[width + 1] = square[width], square[1]
                for x in range(width):
                    blurred[x] = square[x] + square[x + 1] + square[x + 1] + square[x + 2]
            for y in range(height):
                target = plane[top + y, left:]
                above = rows[y]
                middle = rows[y + 1]
                below = rows[y + 2]
                for x in range(width):
                    target[x] = gain * (above[x] + middle[x] + middle[x] + below[x])
