"""Cuts across the slices of a volume: its multiplanar reformats."""

from dataclasses import dataclass

import numpy as np

from mri_kfcs.core import Array, Geometry, Shape


@dataclass(frozen=True)
class Cut:
    """A cut at one y (`axis` 0) or one x (1), shown at the slices' size in true proportions.

    Its place moves with the slice on show, so that one slider steers both.
    """

    axis: int
    slices: list[int]  # the series that make up the volume
    shown: int  # which of them is on show
    shape: Shape
    geometry: Geometry

    @property
    def place(self) -> int:
        """The row or column of each slice that the cut runs through."""
        return int((self.slices.index(self.shown) + 0.5) / len(self.slices) * self.shape[self.axis])

    def image(self, lines: Array) -> Array:
        """Interpolate that row or column of every slice, (slice, pixel), to an image (y, x)."""
        weights = np.maximum(1 - np.abs(self._depths()[:, None] - np.arange(len(self.slices))), 0)
        return np.moveaxis(weights @ lines, 0, self.axis).astype(np.float32)

    def line_on_slice(self) -> Array:
        """Return the two ends (y, x) of the line where the cut crosses a slice."""
        return self._line_at(self.place)

    def line_on_cut(self) -> Array:
        """Return the two ends (y, x) of the line where the slice on show crosses the cut."""
        depths = self._depths()
        pixel = np.interp(self.slices.index(self.shown), depths, np.arange(len(depths)))
        return self._line_at(float(pixel))

    def _depths(self) -> Array:
        """Return the depth, counted in slices, of each row or column of the cut's image."""
        count, size = len(self.slices), self.shape[self.axis]
        pixel_mm = (self.geometry.pixel_spacing_mm or (1, 1))[self.axis]
        thickness_mm = self.geometry.slice_thickness_mm or pixel_mm
        slices_a_pixel = max(pixel_mm / thickness_mm, count / size)
        return (np.arange(size) - size / 2 + 0.5) * slices_a_pixel + (count - 1) / 2

    def _line_at(self, pixel: float) -> Array:
        """Return the two ends (y, x) of a whole row or column."""
        ends = np.array([(0, 0), np.subtract(self.shape, 1)], float)
        ends[:, self.axis] = pixel
        return ends
