"""Coil sensitivities, in the forms that the tuned encodings need."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mri_kfcs.core import Array, Shape
from mri_kfcs.kernels import LANES, fft2, kernel


@dataclass(frozen=True)
class SecondSet:
    """The sensitivities of tissue that folds over into the FOV, as ESPIRiT's second set of maps.

    They exist only on the image's `rows` onto which something folds.
    """

    rows: Array
    maps: Array  # (coil, row, x)
    energy: Array  # (row, x): the squared magnitude that is expected to fold in
    axis: int = 0  # along which it folds: 0 for y, 1 for x


@dataclass(frozen=True, eq=False)
class Coils:
    """S: `maps` (coil, y, x) whose squares sum to one, or to zero where no coil sees.

    An image (y, x) is seen through these maps alone. An image (set, y, x) has a plane for each
    set of maps; that of the `second_set` is zero off its rows.
    """

    maps: Array
    second_set: SecondSet | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "maps", np.ascontiguousarray(self.maps, np.complex64))

    @classmethod
    def uniform(cls, shape: Shape) -> "Coils":
        """Make one coil that sees every pixel alike."""
        return cls(np.ones((1, *shape), np.complex64))

    @property
    def count(self) -> int:
        """The number of coils."""
        return len(self.maps)

    @property
    def shape(self) -> Shape:
        """The size of the image, (y, x)."""
        return self.maps.shape[1], self.maps.shape[2]

    @cached_property
    def is_uniform(self) -> bool:
        """Whether there is one coil, which sees every pixel alike."""
        return self.count == 1 and bool((self.maps == 1).all())

    @cached_property
    def unknown_pixels(self) -> Array:
        """A mask (set, y, x) of the pixels that are solved for."""
        rows = None if self.second_set is None else np.ones(self.second_set.energy.shape, bool)
        return self.stack_sets(np.ones(self.shape, bool), rows)

    def stack_sets(self, first: Array, second: Array | None) -> Array:
        """Make an image (set, y, x) of the first set's plane and the second set's rows (row, x)."""
        if self.second_set is None or second is None:
            return first[None]
        image = np.empty((2, *first.shape), first.dtype)
        image[0] = first
        image[1] = 0
        image[1, self.second_set.rows] = second
        return image

    def split_sets(self, image: Array) -> tuple[Array, Array | None]:
        """Return an image's first plane (y, x), and the second set's rows if it has them."""
        if image.ndim == 2:
            return image, None
        if self.second_set is None or len(image) == 1:
            return image[0], None
        return image[0], image[1, self.second_set.rows]

    def pack(self, image: Array) -> Array:
        """Return an image's unknown pixels as a solver's vector: the first set's, then the rest."""
        first, second = self.split_sets(image)
        return first.ravel() if second is None else np.concatenate([first, second], axis=None)

    def split_packed(self, vector: Array) -> tuple[Array, Array]:
        """Return views of a packed image: the first set's plane, and the second set's rows."""
        height, width = self.shape
        rows = vector.reshape(-1, width)
        return rows[:height], rows[height:]

    def unpack(self, vector: Array) -> Array:
        """Return the image (set, y, x) of a vector that `pack` made."""
        first, second = self.split_packed(vector)
        return self.stack_sets(first, second if len(second) else None)

    def spread(self, image: Array) -> Array:
        """Return the coil images (coil, y, x) of an image (y, x) or (set, y, x)."""
        first, second = self.split_sets(image)
        coil_images = self.maps * first
        if self.second_set and second is not None:
            coil_images[:, self.second_set.rows] += self.second_set.maps * second
        return coil_images

    def combine(self, coil_images: Array) -> Array:
        """Return Sᴴ applied to coil images (coil, y, x), for the first set of maps: (y, x)."""
        return _combine(self.maps, np.ascontiguousarray(coil_images, np.complex64))

    def combine_by_set(self, coil_images: Array) -> Array:
        """Return Sᴴ applied to coil images (coil, y, x), for each set of maps: (set, y, x)."""
        second = None
        if self.second_set:
            second = _combine(self.second_set.maps, coil_images.take(self.second_set.rows, 1))
        return self.stack_sets(self.combine(coil_images), second)

    def blur(self, density: Array) -> Array:
        """Spread an uncentred sampling density over the k-space that the coils let it reach."""
        if self.is_uniform:
            return density
        return np.maximum(fft2(fft2(density).conj() * self._autocorrelation).real, 0)

    @cached_property
    def _autocorrelation(self) -> Array:
        """The transform of the maps' power spectrum, by which `blur` convolves."""
        spectra = fft2(self.maps)
        power = _combine(spectra, spectra).real
        return fft2(power / power.sum()) * np.float32(np.sqrt(power.size))

    @cached_property
    def panels(self) -> tuple[Array, Array, Array]:
        """The maps, the second set's rows and its maps, laid out for the column kernels."""
        if self.second_set is None:
            return in_panels(self.maps), np.zeros(0, int), in_panels(self.maps[:, :0])
        return in_panels(self.maps), self.second_set.rows, in_panels(self.second_set.maps)


def in_panels(array: Array) -> Array:
    """Lay out an array (..., x) for SIMD, as complex (block, ..., lane) padded with zeros."""
    padded = np.zeros((*array.shape[:-1], -(-array.shape[-1] // LANES) * LANES), np.complex64)
    padded[..., : array.shape[-1]] = array
    blocks = padded.reshape(*array.shape[:-1], padded.shape[-1] // LANES, LANES)
    return np.moveaxis(blocks, -2, 0).copy()


@kernel
def _combine(maps: Array, coil_images: Array) -> Array:
    """Sum the coil images, each times the conjugate of its map."""
    image = np.zeros(maps.shape[1:], np.complex64)
    for y in range(image.shape[0]):
        for coil in range(len(maps)):
            for x in range(image.shape[1]):
                image[y, x] += maps[coil, y, x].conjugate() * coil_images[coil, y, x]
    return image
