"""Coil sensitivities, in the forms that the tuned encodings need."""

from functools import cached_property

import numpy as np

from mri_kfcs.core import Array, Shape
from mri_kfcs.kernels import LANES, fft2, kernel


class Coils:
    """S: `maps` (coil, y, x) whose squares sum to one, or to zero where no coil sees."""

    def __init__(self, maps: Array) -> None:
        self.maps = np.ascontiguousarray(maps, np.complex64)
        self.count = len(maps)
        self.shape: Shape = (maps.shape[1], maps.shape[2])
        self.is_uniform = self.count == 1 and bool((self.maps == 1).all())

    @classmethod
    def uniform(cls, shape: Shape) -> "Coils":
        return cls(np.ones((1, *shape), np.complex64))

    def spread(self, image: Array) -> Array:
        return self.maps * image

    def combine(self, coil_images: Array) -> Array:
        image = np.zeros(self.shape, np.complex64)
        _combine(self.maps, np.ascontiguousarray(coil_images, np.complex64), image)
        return image

    def blur(self, density: Array) -> Array:
        """Spread an uncentred sampling density over the k-space that the coils let it reach."""
        if self.is_uniform:
            return density
        return np.maximum(fft2(fft2(density).conj() * self._overlap).real, 0)

    @cached_property
    def _overlap(self) -> Array:
        power = (np.abs(fft2(self.maps)) ** 2).sum(axis=0)
        return fft2(power / power.sum()) * np.float32(np.sqrt(power.size))

    @cached_property
    def panels(self) -> Array:
        return in_panels(self.maps)


def in_panels(array: Array) -> Array:
    """(..., x) as complex (block, ..., lane), padded with zeros to whole blocks."""
    padded = np.zeros((*array.shape[:-1], -(-array.shape[-1] // LANES) * LANES), np.complex64)
    padded[..., : array.shape[-1]] = array
    return np.moveaxis(padded.reshape(*array.shape[:-1], -1, LANES), -2, 0).copy()


@kernel
def _combine(maps: Array, coil_images: Array, image: Array) -> None:
    for y in range(image.shape[0]):
        for coil in range(len(maps)):
            for x in range(image.shape[1]):
                image[y, x] += maps[coil, y, x].conjugate() * coil_images[coil, y, x]
