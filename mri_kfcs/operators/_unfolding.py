"""One plain image that holds the planes of both sets of coil maps."""

from dataclasses import dataclass

import numpy as np

from mri_kfcs.core import Array, Shape


@dataclass(frozen=True)
class Unfolding:
    """How the planes of an image (set, y, x), one for each set of coil maps, make one image.

    Where the body folds over along an `axis`, that image is twice as long there. The second set's
    pixels then lie beyond the edges of the FOV, where the tissue that folds over is.
    """

    grid: Shape
    axis: int | None = None

    @property
    def shape(self) -> Shape:
        """The size of the one image."""
        ny, nx = self.grid
        return 2 * ny if self.axis == 0 else ny, 2 * nx if self.axis == 1 else nx

    def unfold(self, by_set: Array) -> Array:
        """Return the one image of the planes `by_set`."""
        if self.axis is None:
            return by_set[0]
        second = by_set[1] if len(by_set) > 1 else np.zeros_like(by_set[0])
        return np.roll(np.concatenate([by_set[0], second], self.axis), self._margin, self.axis)

    def fold(self, image: Array) -> Array:
        """Return the planes (set, y, x) of the one `image`."""
        if self.axis is None:
            return image[None]
        return np.array(np.split(np.roll(image, -self._margin, self.axis), 2, self.axis))

    @property
    def _margin(self) -> int:
        """The number of pixels before the FOV, which keeps its centre at the image's."""
        length = self.grid[self.axis or 0]
        return length - length // 2
