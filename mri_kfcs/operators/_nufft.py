"""The encoding of samples off the grid, through finufft."""

from functools import cached_property

import finufft
import numpy as np
from scipy import fft, ndimage

from mri_kfcs.core import Array, Frame, Shape
from mri_kfcs.kernels import fft2, ifft2, share
from mri_kfcs.operators._coils import Coils
from mri_kfcs.operators._encoding import Encoding, cartesian_encoding


class Nufft:
    """The centred Fourier transform at `trajectory` (sample, 2), scaled as the orthonormal FFT."""

    def __init__(self, trajectory: Array, shape: Shape, dtype: type = np.complex64) -> None:
        self.shape, self._dtype = shape, np.dtype(dtype)
        self._points = np.ascontiguousarray(
            2 * np.pi * trajectory.T.astype(float), np.finfo(dtype).dtype
        )
        self._scale = float(np.prod(shape)) ** -0.5
        # One thread a transform, so that sums keep their order and results repeat exactly.
        self._options = {
            "eps": 1e-4 if dtype == np.complex64 else 1e-10,
            "nthreads": 1,
            "upsampfac": 1.25 if dtype == np.complex64 else 2.0,
        }

    def forward(self, images: Array) -> Array:
        """(coil, y, x) to (coil, sample)."""
        stack: Array = np.ascontiguousarray(images, self._dtype)
        return self._scale * np.array(
            share(lambda c: finufft.nufft2d2(*self._points, stack[c], **self._options), len(stack))
        )

    def adjoint(self, samples: Array, shape: Shape | None = None) -> Array:
        """(coil, sample) to (coil, y, x); `shape` widens the field of view."""
        stack: Array = np.ascontiguousarray(samples, self._dtype)
        size = shape or self.shape
        return self._scale * np.array(
            share(
                lambda c: finufft.nufft2d1(*self._points, stack[c], size, **self._options),
                len(stack),
            )
        )

    def point_spread(self, weights: Array | None = None) -> Array:
        """The kernel of adjoint ∘ forward, centred on a grid of twice the size."""
        values = np.ones(self._points.shape[1]) if weights is None else weights
        return self._scale * self.adjoint(values[None], (2 * self.shape[0], 2 * self.shape[1]))[0]

    @cached_property
    def taper(self) -> Array:
        """How many pixel pairs lie at each offset, as a share: the Fejér window."""
        y, x = (1 - np.abs(np.arange(2 * n) - n) / n for n in self.shape)
        return np.outer(y, x).astype(np.float32)

    def density_weights(self) -> Array:
        """The k-space area of each sample, up to one grid cell, by Pipe and Menon's iteration."""
        weights = np.ones(self._points.shape[1], np.float32)
        for _ in range(3):
            crowding = (
                self.forward((self.point_spread(weights) * self.taper)[None])[0].real / self._scale
            )
            weights /= np.maximum(crowding, 1e-3)
        return weights


class TrajectoryEncoding(Encoding):
    """EᴴE is a convolution (Toeplitz), so iterations need FFTs only, on a doubled grid."""

    def __init__(self, coils: Coils, trajectory: Array) -> None:
        super().__init__(coils)
        self.trajectory, self._nufft = trajectory, Nufft(trajectory, coils.shape)

    def sample(self, coil_images: Array) -> Array:
        return self._nufft.forward(coil_images)

    def coil_images(self, samples: Array) -> Array:
        return self._nufft.adjoint(samples)

    def evened(self, samples: Array) -> Array:
        return samples * self._nufft.density_weights()

    def precondition(self, gradient: Array, rough: bool = False) -> Array:
        spectrum = fft2(gradient) / (
            np.maximum(self.coverage, 1) * (2.0 if rough else self._stiffness)
        )
        return ifft2(spectrum, overwrite=True)

    @cached_property
    def transfer(self) -> Array:
        return self._spectrum(self._point_spread)

    @cached_property
    def density(self) -> Array:
        return np.maximum(self._spectrum(self._point_spread * self._nufft.taper)[::2, ::2], 0)

    @cached_property
    def steady_coverage(self) -> Array:
        """Blurred, since steps scaled to the off-grid gaps between arms diverge."""
        return ndimage.gaussian_filter(self.coverage, 4, mode="wrap")

    @cached_property
    def _point_spread(self) -> Array:
        return self._nufft.point_spread()

    @cached_property
    def _stiffness(self) -> float:
        """The largest eigenvalue of EᴴE once the sampling is evened out."""
        root = np.maximum(self.coverage, 1) ** -0.5
        spectrum = (
            np.random.default_rng(0).standard_normal((*self.shape, 2), np.float32).view("F")[..., 0]
        )
        for _ in range(5):
            spectrum = root * fft2(self.normal(ifft2(root * spectrum / np.linalg.norm(spectrum))))
        return 1.3 * float(np.linalg.norm(spectrum))  # so few power iterations fall short by this

    @staticmethod
    def _spectrum(kernel: Array) -> Array:
        return fft2(fft.ifftshift(kernel)).real * np.float32(np.sqrt(kernel.size))


def encoding_of(frame: Frame, coils: Coils) -> Encoding:
    if frame.mask is None:
        return TrajectoryEncoding(coils, frame.positions())
    return cartesian_encoding(coils, frame.mask)
