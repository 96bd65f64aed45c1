"""Predict a frame from the last one, by the displacement that its own samples show."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mri_kfcs.core import Array, Real, Shape
from mri_kfcs.filters._measurement import FullMeasurement
from mri_kfcs.filters._tuning import TUNING
from mri_kfcs.filters.live._coarse_grid import coarse_grid
from mri_kfcs.kernels import fft2, ifft2, warp


@dataclass(frozen=True)
class Prediction:
    """The last image warped to the next frame, and how well that explains the frame."""

    image: Array  # (set, y, x)
    missed_share: float  # of the frame's detail, which the prediction does not explain
    unexplained_share: float  # the same, beyond what noise and a change of brightness would leave


class Predictor:
    """Lucas-Kanade optical flow against undersampled data, on a coarse grid.

    The image's slopes are passed through the frame's sampling, as the innovation has been, so
    that aliasing is the same on both sides of the fit. A displacement that explains little
    of the innovation within its `window` is mostly put down to chance.
    """

    def __init__(self, shape: Shape, window: int, rounds: int) -> None:
        self._window = window
        self._rounds = rounds
        self._grid = grid = coarse_grid(shape, TUNING.displacement_grid_size)
        per_axis = (k / n for k, n in zip(grid.frequencies, grid.shape, strict=True))
        cycles_per_pixel = np.array(np.meshgrid(*per_axis, indexing="ij"))
        self._derivatives = (2j * np.pi * cycles_per_pixel).astype(np.complex64)  # along y and x
        # A ramp filter, which evens out an image's spectrum so that its detail counts.
        self._ramp = np.abs(self._derivatives[0] + 1j * self._derivatives[1])
        self._pixel_size = np.divide(shape, grid.shape).astype(np.float32)[:, None, None]

    def predict(self, image: Array, visited: Array, measurement: FullMeasurement) -> Prediction:
        """Warp an `image` (set, y, x), and turn its global phase, to fit the next frame's samples.

        Only `visited` k-space counts: a line seen for the first time says nothing of motion.
        """
        grid = self._grid
        spectrum, innovation = self._coarse_spectra(image[0], measurement.gradient(image)[0])
        coverage = grid.crop_spectrum(measurement.encoding.coverage)
        density_weight = grid.crop_spectrum(visited) / np.maximum(coverage, 1)
        sampling = coverage * density_weight
        target = density_weight * innovation + sampling * spectrum  # the frame's own spectrum

        rotation = _global_phase_change(target, sampling * spectrum)
        spectrum = rotation * spectrum
        detail = self._reference_detail(spectrum, target, sampling)
        displacement, moved = self._fit_displacement(spectrum, target, sampling, detail)
        warped = warp(rotation * image[0], displacement)

        # That of the frame, and as much again of the image.
        noise = 2 * float(np.sum(self._ramp * density_weight * sampling))
        overlap = abs(complex(np.vdot(moved, self._ramp * target)))
        explained = overlap**2 / (self._detail_energy(moved) + 1)
        unexplained = self._detail_energy(target) - explained - noise
        return Prediction(
            np.concatenate([warped[None], rotation * image[1:]]),
            missed_share=self._detail_energy(target - moved) / detail,
            unexplained_share=max(unexplained, 0) / detail,
        )

    def displacement_between(self, image: Array, later: Array) -> Array:
        """Return the displacement (2, y, x), in pixels, that warps one whole image to another."""
        spectrum, target = self._coarse_spectra(image, later)
        detail = self._detail_energy(target) + 1
        displacement, _ = self._fit_displacement(spectrum, target, np.float32(1), detail)
        return displacement * (np.abs(displacement) > TUNING.min_displacement)

    def _coarse_spectra(self, *images: Array) -> list[Array]:
        """Return the uncentred spectrum of each image (y, x), cropped to the coarse grid."""
        return [self._grid.crop_spectrum(s) for s in fft2(np.array(images), overwrite=True)]

    def _detail_energy(self, spectrum: Array) -> float:
        """Return Σ |k| |spectrum|², in which edges count and overall brightness does not."""
        return float(np.vdot(spectrum, self._ramp * spectrum).real)

    def _reference_detail(self, spectrum: Array, target: Array, sampling: Array) -> float:
        """Return the detail energy of the frame's `target`, against which errors are judged.

        A frame of faint lines is too little to judge by, so the image's `spectrum` sets a minimum.
        """
        of_typical_lines = self._detail_energy(spectrum) * float(np.mean(sampling * sampling))
        return max(self._detail_energy(target), of_typical_lines) + 1

    def _fit_displacement(
        self, spectrum: Array, target: Array, sampling: Array | Real, detail: float
    ) -> tuple[Array, Array]:
        """Fit the warp under which an image's `spectrum`, times `sampling`, matches the `target`.

        Return the displacement (2, y, x) on the full grid, and the sampled spectrum of the warped
        image as it was before the last round. `detail` is the target's detail energy.
        """
        small = ifft2(spectrum)
        displacement = self._global_shift(target, sampling * spectrum, detail)
        for _ in range(self._rounds):
            moved = sampling * (fft2(warp(small, displacement)) if displacement.any() else spectrum)
            spectra = np.array([*(moved * self._derivatives), target - moved])
            displacement += self._lucas_kanade_step(ifft2(spectra, overwrite=True))
        return self._grid.upsample(self._pixel_size * displacement), moved

    def _global_shift(self, target: Array, expected: Array, detail: float) -> Array:
        """Return a uniform displacement (2, y, x) by cross-correlation, or zeros if none is clear.

        This finds a jump of the whole image that is too large for its slopes to show. The result
        is on the coarse grid, and in its pixels.

        Parameters
        ----------
        target : ndarray, shape (ky, kx)
            The new frame's spectrum, uncentred and on the coarse grid.
        expected : ndarray, shape (ky, kx)
            What that would be if nothing had moved: the last image's spectrum, sampled alike.
        detail : float
            The frame's detail energy Σ |k| |target|², or a floor on it: about the peak of a perfect
            match. A shift counts if its peak, and its gain over no shift, reach set shares of this.
        """
        correlation = ifft2(self._ramp * expected * target.conj()).real * np.sqrt(target.size)
        row, column = np.unravel_index(correlation.argmax(), correlation.shape)
        better_than_none = correlation[0, 0] + TUNING.shift_min_gain * detail
        displacement = np.zeros(self._derivatives.shape, np.float32)
        if correlation[row, column] > max(TUNING.shift_min_correlation * detail, better_than_none):
            displacement[0] = self._grid.frequencies[0][row]
            displacement[1] = self._grid.frequencies[1][column]
        return displacement

    def _lucas_kanade_step(self, planes: Array) -> Array:
        """Return the displacement (2, y, x) that best explains an innovation within each window.

        `planes` holds the image's slopes along y and x, and then the innovation i.
        """
        products = (planes[[0, 0, 0, 1, 1, 2]] * planes[[0, 1, 2, 1, 2, 2]].conj()).real.copy()
        yy, yx, yi, xx, xi, ii = _local_means(products, self._window)
        ridge = TUNING.displacement_ridge * ii + 1e-4 * (yy + xx) + 1e-3
        yy, xx = yy + ridge, xx + ridge
        step = np.array([xx * yi - yx * xi, yy * xi - yx * yi]) / (yy * xx - yx * yx)
        explained = ((step[0] * yi + step[1] * xi) / (ii + 1e-3)) ** 2
        trusted = step * explained / (explained + TUNING.displacement_chance**2)
        return _spread_out(trusted, planes.shape[1:], self._window)


def to_misfit(unexplained_share: float) -> float:
    """Return a prediction's error as a misfit: about 1 or less if motion can account for it."""
    return float(np.sqrt(unexplained_share / TUNING.usual_unexplained))


def _global_phase_change(target: Array, expected: Array) -> complex:
    """Return exp(iφ) for the phase φ of `target` against `expected`, or 1 if that is unclear."""
    overlap = complex(np.vdot(expected, target))
    perfect = float(np.linalg.norm(target) * np.linalg.norm(expected))
    if abs(overlap) > TUNING.phase_min_correlation * perfect:
        return overlap / abs(overlap)
    return 1


def _local_means(planes: Array, window: int) -> Array:
    """Return the means of planes (plane, y, x) in triangular windows, half a `window` apart."""
    along_y, along_x = (_triangular_weights(size, window)[0] for size in planes.shape[1:])
    return along_y @ planes @ along_x.T


def _spread_out(values: Array, shape: tuple[int, ...], window: int) -> Array:
    """Return smooth planes of this `shape`, from `values` at the windows of `_local_means`."""
    along_y, along_x = (_triangular_weights(size, window)[1] for size in shape)
    return along_y @ values @ along_x.T


@lru_cache(8)
def _triangular_weights(size: int, window: int) -> tuple[Array, Array]:
    """Return the matrices that average one axis's pixels into windows, and windows into pixels."""
    centres = np.linspace(0, size - 1, -(-2 * size // window) + 1)
    weights = np.maximum(window - np.abs(centres[:, None] - np.arange(size)), 0).astype(np.float32)
    return weights / weights.sum(axis=1, keepdims=True), (weights / weights.sum(axis=0)).T.copy()
