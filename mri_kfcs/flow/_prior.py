"""What other frames lead one to expect of a frame's image and of the phase between its sets."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array
from mri_kfcs.flow._tuning import TUNING


@dataclass(frozen=True)
class RandomField:
    """A smooth complex Gaussian random field of unit variance, times a real `scale` (y, x).

    It is a sum of Gaussian bumps whose standard deviation is `width` pixels, with independent
    coefficients (real or imaginary, row, column). With no width, each pixel has its own.
    """

    scale: Array
    width: float = 0
    imaginary_spread: float = 1  # the imaginary part's standard deviation, over the real part's

    def expand(self, coefficients: Array) -> Array:
        """Return the field (y, x) that these coefficients stand for."""
        if self.width:
            along_y, along_x = self._bumps()
            coefficients = along_y @ coefficients @ along_x.T
        real, imaginary = coefficients
        return self.scale * (real + np.complex64(1j * self.imaginary_spread) * imaginary)

    def adjoint(self, gradient: Array) -> Array:
        """Return the gradient in the coefficients, from a `gradient` (y, x) in the field."""
        scaled = self.scale * gradient
        parts = np.array([scaled.real, self.imaginary_spread * scaled.imag], np.float32)
        if not self.width:
            return parts
        along_y, along_x = self._bumps()
        return along_y.T @ parts @ along_x

    def curvature(self, weights: Array | float) -> Array:
        """Return about the curvature of Σ weights · |field|² in each coefficient.

        That is the sum of its row of the Hessian, as neighbouring bumps overlap.
        """
        total = weights * self.scale**2
        if self.width:
            along_y, along_x = (bumps * bumps.sum(axis=1)[:, None] for bumps in self._bumps())
            total = along_y.T @ total @ along_x
        return np.array([total, self.imaginary_spread**2 * total], np.float32)

    def _bumps(self) -> list[Array]:
        """Return the bumps (pixel, bump) along y and along x."""
        return [_gaussian_bumps(pixels, self.width) for pixels in self.scale.shape]


@lru_cache(maxsize=16)
def _gaussian_bumps(pixels: int, width: float) -> Array:
    """Return bumps (pixel, bump) about a `width` apart, whose squares sum to one at each pixel."""
    distance = np.arange(pixels)[:, None] - np.arange(0, pixels, np.ceil(width))
    bumps = np.exp(-0.5 * (distance / width) ** 2) * (np.abs(distance) <= 4 * width)
    return (bumps / np.linalg.norm(bumps, axis=1, keepdims=True)).astype(np.float32)


@dataclass(frozen=True)
class Prior:
    """The unknowns of one frame, each as a sum of random fields.

    The image is `mean_image` (y, x) + `change`, and the phase is `profile` + `detail`.
    """

    mean_image: Array
    change: RandomField  # of any pixel, by motion, by inflow or by the first set's errors
    profile: RandomField  # a vessel's usual velocity profile, at any amplitude
    detail: RandomField  # any other flow


@dataclass(frozen=True)
class Surroundings:
    """Weighted means (y, x) over the frames round one frame; live, over those before it."""

    phase: Array
    squared_phase: Array
    image: Array  # of the first set


def frame_prior(
    around: Surroundings, image: Array, phase: Array, min_variance: float, spread: float
) -> Prior:
    """Return the prior of a frame, given the first set's `image` and the `phase` found so far.

    That image has been fitted to this frame's samples, with a small vessel's change of brightness
    spread into aliasing. So it shows how much each place has changed, and is not the prior's mean.
    The phase has at least `min_variance`, and an imaginary part of `spread` times its real part.
    """
    change = blur(np.abs(image - around.image) ** 2, TUNING.smoothing)
    change_variance = TUNING.change_weight * change + TUNING.image_floor
    seen = blur(around.squared_phase, TUNING.vessel_motion) + blur(phase**2, TUNING.smoothing)
    detail_variance = np.minimum(min_variance + TUNING.detail_weight * seen, TUNING.max_variance)
    return Prior(
        around.image,
        change=RandomField(np.sqrt(change_variance)),
        profile=RandomField(TUNING.profile_spread * around.phase, TUNING.vessel_width, spread),
        detail=RandomField(np.sqrt(detail_variance), TUNING.smoothing, spread),
    )


def blur(values: Array, pixels: float) -> Array:
    """Return a plane (y, x) smoothed by a Gaussian whose standard deviation is `pixels`."""
    return ndimage.gaussian_filter(values, pixels, truncate=2.5)
