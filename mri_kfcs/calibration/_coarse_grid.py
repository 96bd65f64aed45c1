"""Work on a few of an image's rows and columns, which are enough for what is smooth."""

from functools import lru_cache

import numpy as np

from mri_kfcs.core import Array, Shape


class CoarseGrid:
    """At most `side` evenly spread `rows` and `columns` of an image, with those at its edges."""

    def __init__(self, shape: Shape, side: int) -> None:
        """Choose up to `side` rows and columns of an image of this `shape`."""
        self.rows, self.columns = (
            np.linspace(0, size - 1, min(size, side)).round().astype(int) for size in shape
        )
        self._along_y = _linear_interpolation(self.rows, shape[0])
        self._along_x = _linear_interpolation(self.columns, shape[1])

    def subsample(self, images: Array) -> Array:
        """Return full-size `images` (..., y, x) at the coarse grid's points."""
        return images[..., self.rows[:, None], self.columns]

    def interpolate(self, coarse: Array) -> Array:
        """Interpolate an image on the coarse grid linearly to full size."""
        return self._along_y @ coarse @ self._along_x.T


def _linear_interpolation(known: Array, size: int) -> Array:
    """Return the matrix (pixel, known) that interpolates `size` pixels from those at `known`."""
    numbers = np.arange(len(known))
    fractional = np.interp(np.arange(size), known, numbers)
    return np.maximum(1 - np.abs(fractional[:, None] - numbers), 0).astype(np.float32)


coarse_grid = lru_cache(4)(CoarseGrid)
