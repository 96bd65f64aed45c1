"""The encodings of non-Cartesian frames, and the choice of an encoding for any frame."""

from collections.abc import Iterable
from functools import cached_property, lru_cache, reduce
from operator import iadd, imul

import numpy as np
from scipy import fft, ndimage

from mri_kfcs.core import Array, Frame
from mri_kfcs.kernels import fft2
from mri_kfcs.operators._coils import Coils
from mri_kfcs.operators._encoding import FourierEncoding, cartesian_encoding
from mri_kfcs.operators._gridding import Gridding, density_weights, pack_maps, sampling_density
from mri_kfcs.operators._precession import OffResonanceExpansion

_OFF_RESONANCE_TOLERANCE = 0.02  # relative error of its expansion, where the signal is


@lru_cache(2)
def _packed_maps(coils: Coils) -> list[Array]:
    """Return the coil maps as `Gridding` takes them, which frame after frame can share."""
    return pack_maps(coils.maps)


class TrajectoryEncoding(FourierEncoding):
    """The SENSE operator for a non-Cartesian `trajectory` (sample, 2), in cycles per pixel."""

    def __init__(self, coils: Coils, trajectory: Array) -> None:
        super().__init__(coils)
        self.trajectory = trajectory
        self._gridding = Gridding(trajectory, coils.shape)

    def forward(self, image: Array) -> Array:
        plane = np.ascontiguousarray(image, np.complex64).reshape(self.shape)
        return self._gridding.unpack(self._forward_packed(plane))[: self.coils.count]

    def adjoint_by_set(self, samples: Array) -> Array:
        return self._adjoint_packed(self._gridding.pack(samples))[None]  # there is no second set

    def normal(self, image: Array) -> Array:
        groups = self._forward_packed(image.reshape(self.shape))
        return self._adjoint_packed(groups).reshape(image.shape)

    def coil_images(self, samples: Array) -> Array:
        return self._gridding.coil_images(samples)

    def density_compensated(self, samples: Array) -> Array:
        return samples * density_weights(self.trajectory, self.shape)

    def toeplitz_kernel(self, weights: Array) -> Array:
        doubled = Gridding(self.trajectory, (2 * self.shape[0], 2 * self.shape[1]))
        point_spread = doubled.coil_images(weights[None])[0]
        return 4 * fft2(fft.ifftshift(point_spread)).real

    def precondition(self, gradient: Array, few_steps: bool = False) -> Array:
        """Return a gradient (y, x) divided in k-space by the coverage, for stable unit steps."""
        return self._divide_by_coverage(gradient, few_steps)

    @cached_property
    def density(self) -> Array:
        return sampling_density(self.trajectory, self.shape)

    @cached_property
    def solver_coverage(self) -> Array:
        """The coverage blurred, since steps that are scaled to the gaps between arms diverge."""
        return ndimage.gaussian_filter(self.coverage, 1.5, mode="wrap")

    def _forward_packed(self, image: Array) -> list[Array]:
        """Return E applied to an image (y, x), as the groups of samples that `Gridding` packs."""
        return [self._gridding.forward(image, maps) for maps in _packed_maps(self.coils)]

    def _adjoint_packed(self, groups: list[Array]) -> Array:
        """Return the image (y, x) Eᴴ y, of samples y that are grouped by coil for the kernels."""
        image = np.zeros((*self.shape, 1), np.complex64)
        for samples, maps in zip(groups, _packed_maps(self.coils), strict=True):
            self._gridding.add_adjoint(samples, maps, image)
        return image.reshape(self.shape)


class OffResonantEncoding(TrajectoryEncoding):
    """The non-Cartesian SENSE operator with off-resonance: a NUFFT for each term of `expansion`."""

    def __init__(self, coils: Coils, trajectory: Array, expansion: OffResonanceExpansion) -> None:
        super().__init__(coils, trajectory)
        self._phase_maps = expansion.maps
        self._conjugate_maps = expansion.maps.conj()
        self._courses = expansion.courses.take(self._gridding.order, axis=1)[..., None]

    def _forward_packed(self, image: Array) -> list[Array]:
        terms = self._phase_maps * image
        groups = []
        for maps in _packed_maps(self.coils):
            samples = (self._gridding.forward(term, maps) for term in terms)
            groups.append(_weighted_sum(samples, self._courses))
        return groups

    def _adjoint_packed(self, groups: list[Array]) -> Array:
        """Return the conjugate-phase image of samples that are grouped by coil for the kernels."""
        on_resonance = super()._adjoint_packed
        images = (
            on_resonance([group * course for group in groups]) for course in self._courses.conj()
        )
        return _weighted_sum(images, self._conjugate_maps)


def _weighted_sum(terms: Iterable[Array], weights: Array) -> Array:
    """Return Σ term · weight, overwriting the terms so that nothing more is allocated."""
    return reduce(iadd, map(imul, terms, weights))


def encoding_of(frame: Frame, coils: Coils) -> FourierEncoding:
    """Return a frame's SENSE operator E, with off-resonance if it has a field map and times."""
    if frame.times is not None and frame.off_resonance is not None:
        expansion = OffResonanceExpansion.of(
            frame.off_resonance, frame.times, _OFF_RESONANCE_TOLERANCE, usual=True
        )
        return OffResonantEncoding(coils, frame.positions(), expansion)
    if frame.mask is None:
        return TrajectoryEncoding(coils, frame.positions())
    return cartesian_encoding(coils, frame.mask)
