"""E, a frame's encoding (coils, Fourier transform, sampling), tuned for use inside solvers."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import fft

from mri_kfcs.core import Array
from mri_kfcs.kernels import (
    convolve,
    convolve_columns,
    fft2,
    ifft2,
    plan,
    share,
    thread_count,
    to_image,
    to_kspace,
)
from mri_kfcs.operators._coils import Coils, in_panels


class Encoding(ABC):
    """Maps an image (y, x) to samples (coil, sample)."""

    def __init__(self, coils: Coils) -> None:
        self.coils = coils
        self.shape = coils.shape

    @abstractmethod
    def sample(self, coil_images: Array) -> Array:
        """The transform and the sampling, without the coils."""

    @abstractmethod
    def coil_images(self, samples: Array) -> Array:
        """The adjoint of `sample`."""

    def forward(self, image: Array) -> Array:
        return self.sample(self.coils.spread(image))

    def adjoint(self, samples: Array) -> Array:
        return self.coils.combine(self.coil_images(samples))

    def evened(self, samples: Array) -> Array:
        """With the sampling density compensated."""
        return samples

    def same_as(self, other: "Encoding") -> bool:
        """Whether the two are known to be one operator."""
        return False

    def precondition(self, gradient: Array, rough: bool = False) -> Array:
        """Scale a gradient so that unit steps along it are stable; if `rough`, for a few steps."""
        return gradient

    def normal(self, image: Array) -> Array:
        """EᴴE applied to an image."""
        if len(image) > self.shape[0]:
            spectra = fft2(self.coils.spread(image), overwrite=True) * self.transfer
            return self.coils.combine(ifft2(spectra, overwrite=True), folded=True)
        maps, transfer = self.coils.maps, self._transfer_panels
        plans, out = [plan(n) for n in self.transfer.shape], np.empty_like(maps)
        share(
            lambda c: convolve(image, maps[c], transfer, plans[0], plans[1], out[c]),
            len(maps),
        )
        return out[0] if len(out) == 1 else out.sum(axis=0)

    @cached_property
    def _transfer_panels(self) -> Array:
        return in_panels(self.transfer[plan(len(self.transfer)).frequencies])

    @property
    @abstractmethod
    def transfer(self) -> Array:
        """The uncentred spectrum of the convolution that EᴴE applies to each coil's image."""

    @property
    @abstractmethod
    def density(self) -> Array:
        """Samples for each point of the uncentred k-space grid."""

    @cached_property
    def coverage(self) -> Array:
        """The diagonal of EᴴE in uncentred k-space: how well each frequency is seen."""
        return self.coils.blur(self.density)

    @property
    def steady_coverage(self) -> Array:
        """The coverage, as far as a solver may take it to be all of EᴴE."""
        return self.coverage


class CartesianEncoding(Encoding):
    """Any centred `mask` (ky, kx). Samples are in the mask's row-major order."""

    def __init__(self, coils: Coils, mask: Array) -> None:
        super().__init__(coils)
        self.mask = mask

    def same_as(self, other: Encoding) -> bool:
        return (
            isinstance(other, CartesianEncoding)
            and other.coils is self.coils
            and np.array_equal(other.mask, self.mask)
        )

    @cached_property
    def density(self) -> Array:
        return fft.ifftshift(self.mask).astype(np.float32)

    def sample(self, coil_images: Array) -> Array:
        return to_kspace(coil_images)[:, self.mask]

    def coil_images(self, samples: Array) -> Array:
        kspace = np.zeros((len(samples), *self.shape), np.complex64)
        kspace[:, self.mask] = samples
        return to_image(kspace)

    @property
    def transfer(self) -> Array:
        return self.density  # masking is a circular convolution, so the centring shifts cancel


class LineEncoding(CartesianEncoding):
    """Whole readouts. EᴴE then acts on each image column alone, and needs no transform along x."""

    @cached_property
    def _waves(self) -> Array:
        """(y, line): with few lines, a matrix is faster than an FFT along y."""
        ny, lines = self.shape[0], np.flatnonzero(self.mask[:, 0])
        roots = plan(ny).roots.conj() / np.float32(np.sqrt(ny))
        return roots[np.outer(np.arange(ny) - ny // 2, lines - ny // 2) % ny]

    def sample(self, coil_images: Array) -> Array:
        profiles = fft.ifftshift(self._waves.conj().T @ coil_images, -1)
        return fft.fftshift(fft.fft(profiles, norm="ortho"), -1).reshape(len(profiles), -1)

    def coil_images(self, samples: Array) -> Array:
        waves = self._waves
        readouts = samples.reshape(len(samples), waves.shape[1], self.shape[1])
        images = np.empty((len(samples), *self.shape), np.complex64)

        def transform(coil: int) -> None:
            profiles = fft.fftshift(fft.ifft(fft.ifftshift(readouts[coil], -1), norm="ortho"), -1)
            np.matmul(waves, profiles, out=images[coil])

        share(transform, len(samples))
        return images

    def normal(self, image: Array) -> Array:
        out, panels, along_y = np.empty_like(image), self.coils.panels, plan(self.shape[0])
        fold = self.coils.fold_panels
        transfer, pieces = self.density[along_y.frequencies, 0], thread_count()

        def columns(piece: int) -> None:
            first, last = (len(panels) * n // pieces for n in (piece, piece + 1))
            convolve_columns(image, panels, *fold, transfer, along_y, first, last, out)

        share(columns, pieces)
        return out


def cartesian_encoding(coils: Coils, mask: Array) -> CartesianEncoding:
    """The fastest encoding for this mask."""
    return (LineEncoding if (mask == mask[:, :1]).all() else CartesianEncoding)(coils, mask)
