"""Coil sensitivities, in the forms that the tuned encodings need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mri_kfcs.core import Array, Shape
from mri_kfcs.kernels import LANES, fft2, kernel


@dataclass(frozen=True)
class Fold:
    """A second set of `maps` (coil, row, x), for the `rows` onto which the body folds.

    `energy` (row, x) is how much is expected there. Its image is stacked under the first set's.
    """

    rows: Array
    maps: Array
    energy: Array


@dataclass(frozen=True, eq=False)
class Coils:
    """S: `maps` (coil, y, x) whose squares sum to one, or to zero where no coil sees.

    An image may come with or without the rows of the `fold`.
    """

    maps: Array
    fold: Fold | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "maps", np.ascontiguousarray(self.maps, np.complex64))

    @property
    def count(self) -> int:
        return len(self.maps)

    @property
    def shape(self) -> Shape:
        return self.maps.shape[1], self.maps.shape[2]

    @cached_property
    def is_uniform(self) -> bool:
        return self.count == 1 and bool((self.maps == 1).all())

    @classmethod
    def uniform(cls, shape: Shape) -> "Coils":
        return cls(np.ones((1, *shape), np.complex64))

    def spread(self, image: Array) -> Array:
        coil_images = self.maps * image[: self.shape[0]]
        if self.fold and len(image) > self.shape[0]:
            coil_images[:, self.fold.rows] += self.fold.maps * image[self.shape[0] :]
        return coil_images

    def combine(self, coil_images: Array, folded: bool = False) -> Array:
        """The adjoint of `spread`, with the fold's rows if `folded`."""
        image = _combine(self.maps, np.ascontiguousarray(coil_images, np.complex64))
        if not (folded and self.fold):
            return image
        return np.vstack([image, _combine(self.fold.maps, coil_images.take(self.fold.rows, 1))])

    def blur(self, density: Array) -> Array:
        """Spread an uncentred sampling density over the k-space that the coils let it reach."""
        if self.is_uniform:
            return density
        return np.maximum(fft2(fft2(density).conj() * self._overlap).real, 0)

    @cached_property
    def _overlap(self) -> Array:
        spectra = fft2(self.maps)
        power = _combine(spectra, spectra).real
        return fft2(power / power.sum()) * np.float32(np.sqrt(power.size))

    @cached_property
    def panels(self) -> Array:
        return in_panels(self.maps)

    @cached_property
    def fold_panels(self) -> tuple[Array, Array]:
        if self.fold is None:
            return np.zeros(0, int), in_panels(self.maps[:, :0])
        return self.fold.rows, in_panels(self.fold.maps)


def in_panels(array: Array) -> Array:
    """(..., x) as complex (block, ..., lane), padded with zeros to whole blocks."""
    padded = np.zeros((*array.shape[:-1], -(-array.shape[-1] // LANES) * LANES), np.complex64)
    padded[..., : array.shape[-1]] = array
    return np.moveaxis(
        padded.reshape(*array.shape[:-1], padded.shape[-1] // LANES, LANES), -2, 0
    ).copy()


@kernel
def _combine(maps: Array, coil_images: Array) -> Array:
    image = np.zeros(maps.shape[1:], np.complex64)
    for y in range(image.shape[0]):
        for coil in range(len(maps)):
            for x in range(image.shape[1]):
                image[y, x] += maps[coil, y, x].conjugate() * coil_images[coil, y, x]
    return image
