"""The papers' model of an MRI frame, y = A x + w with A = H Φ (KF-ModCS, eq. 2), as operators.

H is the frame's encoding, Φ one orthonormal wavelet basis, and w has unit variance. A is never
formed. The coefficients x are complex, and are laid out as a plane of the image's size.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from mri_kfcs.core import Array, Shape
from mri_kfcs.filters._catalogue import PaperSettings
from mri_kfcs.filters._measurement import FullMeasurement
from mri_kfcs.filters._method import Estimate, FullMethod
from mri_kfcs.operators import WaveletFrame
from mri_kfcs.solvers import fista


class Basis:
    """Φ: one orthonormal wavelet basis for complex images."""

    def __init__(self, shape: Shape, settings: PaperSettings) -> None:
        self.wavelets = WaveletFrame(shape, settings.wavelet, settings.levels)
        self.bands = [
            np.s_[top:bottom, left:right] for top, bottom, left, right in self.wavelets.bands
        ]
        self.is_detail = np.ones(shape, bool)  # false in the approximation, which is not sparse
        self.is_detail[self.bands[-1]] = False

    def analyse(self, image: Array) -> Array:
        """Return the coefficients Φᴴ image."""
        real, imaginary = self.wavelets.analyse(image)[:, 0]
        return real + np.complex64(1j) * imaginary

    def synthesise(self, coefficients: Array) -> Array:
        """Return the image Φ coefficients."""
        parts = np.array([coefficients.real, coefficients.imag], np.float32)
        return self.wavelets.synthesise(parts[:, None])


class Sensing:
    """One frame's A = H Φ, and its samples y."""

    def __init__(self, basis: Basis, measurement: FullMeasurement) -> None:
        self.basis = basis
        self.measurement = measurement
        self.encoding = measurement.encoding

    def gram(self, x: Array) -> Array:
        """Return Aᴴ A x."""
        return self.basis.analyse(self.encoding.normal(self.basis.synthesise(x)))

    def correlation(self, x: Array) -> Array:
        """Return Aᴴ (y - A x), the correlation of each column with the residual of x."""
        return self.basis.analyse(self._residual_image(x))

    def sparse_fit(
        self, shrink: Callable[[Array], Array], steps: int, explained: Array | None = None
    ) -> Array:
        """Return β after `steps` of FISTA on ½‖y - A `explained` - A β‖² + g(β).

        `shrink` is the proximal map of g. The steps start from zero filling, so stopping early
        leaves alone what the samples hardly determine.
        """
        basis, encoding = self.basis, self.encoding
        target = self._residual_image(explained)

        def descend(beta: Array) -> Array:
            gradient = target - encoding.normal(basis.synthesise(beta))
            return beta + basis.analyse(encoding.precondition(gradient))

        return fista(descend, shrink, basis.analyse(encoding.precondition(target)), steps)

    def _residual_image(self, x: Array | None) -> Array:
        """Return Hᴴ (y - A x), or Hᴴ y with no x."""
        if x is None:
            return self.measurement.back_projection
        return self.measurement.back_projection - self.encoding.normal(self.basis.synthesise(x))


class WaveletMethod(FullMethod, ABC):
    """A published method, whose state is the wavelet coefficients x̂ and their support N̂."""

    def __init__(self, shape: Shape, settings: PaperSettings) -> None:
        self._basis = Basis(shape, settings)
        self._shape = shape
        self._forget()

    def _forget(self) -> None:
        """Set the state to that before the first frame."""
        self.coefficients: Array = np.zeros(self._shape, np.complex64)
        self.support: Array = np.zeros(self._shape, bool)

    @abstractmethod
    def _track(self, sensing: Sensing) -> None:
        """Replace the last frame's `coefficients` and `support` by this frame's."""

    def step(self, measurement: FullMeasurement) -> Estimate:
        """Return the next frame's image and support. A frame with no samples repeats the last."""
        before = self.support
        if measurement.samples.size:
            if measurement.maps_revised:
                self._forget()
            self._track(Sensing(self._basis, measurement))
        return estimate_on_support(self._basis, self.coefficients, before, self.support)


def estimate_on_support(basis: Basis, coefficients: Array, before: Array, now: Array) -> Estimate:
    """Return the image of `coefficients`, with how the support's mask changed from `before`."""
    return Estimate(
        basis.synthesise(coefficients),
        support_size=int(now.sum()),
        additions=int(np.sum(now & ~before)),
        deletions=int(np.sum(before & ~now)),
        support=basis.wavelets.weights_to_pixels(now[None]),
    )
