"""A frame's tuned encoding as a PyLops operator on one plain image, for users' own methods."""

from dataclasses import dataclass

import numpy as np

from mri_kfcs.core import Array, Shape
from mri_kfcs.operators._encoding import Encoding
from mri_kfcs.operators._linear import _ShapedOperator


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


class FrameEncoding(_ShapedOperator):
    """The SENSE operator of one calibrated frame, from an unfolded image to (coil, sample)."""

    def __init__(self, encoding: Encoding, unfolding: Unfolding, samples_shape: Shape) -> None:
        self._encoding, self._unfolding = encoding, unfolding
        super().__init__(unfolding.shape, samples_shape, np.complex64)

    def _apply(self, x: Array) -> Array:
        if 0 in self.dimsd:
            return np.zeros(self.dimsd, np.complex64)
        return self._encoding.forward(self._unfolding.fold(np.array(x, order="C")))

    def _apply_adjoint(self, y: Array) -> Array:
        if 0 in self.dimsd:
            return np.zeros(self.dims, np.complex64)
        return self._unfolding.unfold(self._encoding.adjoint_by_set(np.array(y, order="C")))
