"""One view of a result, and what can be measured in it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array

ReadImage = Callable[[int, int], Array]  # from slice and frame to a real image; NaN is blank


@dataclass(frozen=True)
class Panel:
    """One view of a result, such as its magnitude or its error, and how to colour it."""

    name: str
    frame: ReadImage
    colours: str  # a Matplotlib colour map
    limits: tuple[float, float]
    spacing: tuple[float, float] | None = None  # mm
    blank: bool = False  # it only keeps a place in a grid
    directions: tuple[str, ...] = ()  # of a velocity, by slice
    unit: str = ""  # of its values

    def profile(self, slice_: int, times: range, line: Array) -> Array:
        """Return the x-t profile (position, time) along `line`: two (y, x) points, in pixels.

        It is NaN where the line runs outside the image.
        """
        points = np.linspace(line[0], line[1], round(np.hypot(*(line[1] - line[0]))) + 1)
        columns = []
        for time in times:
            image = self.frame(slice_, time)
            values = ndimage.map_coordinates(image, points.T, order=1, mode="nearest")
            columns.append(np.where(inside_image(points, image.shape), values, np.nan))
        return np.transpose(columns)

    def spread(self, slice_: int, time: int, inside: Array) -> float:
        """Return the standard deviation of one image within the mask `inside`; NaN if blank."""
        values = self._values_inside(slice_, time, inside)
        return float(values.std()) if values.size else np.nan

    def mean(self, slice_: int, time: int, inside: Array) -> float:
        """Return the mean of one image within the mask `inside`; circular for a phase."""
        values = self._values_inside(slice_, time, inside)
        if not values.size:
            return np.nan
        return _circular_mean(values) if self.unit == "rad" else float(values.mean())

    def _values_inside(self, slice_: int, time: int, inside: Array) -> Array:
        """Return the known values within a mask. Phases are unwrapped to within π of their mean."""
        values = self.frame(slice_, time)[inside]
        values = values[np.isfinite(values)]
        if self.unit != "rad":
            return values
        centre = _circular_mean(values)
        return centre + (values - centre + np.pi) % (2 * np.pi) - np.pi


def _circular_mean(radians: Array) -> float:
    """Return the mean of some angles, from -π to π."""
    return float(np.angle(np.exp(1j * radians).sum()))


def inside_image(points: Array, shape: tuple[int, ...]) -> Array:
    """Tell for each of the `points` (point, y and x) whether it is on an image of this `shape`."""
    return np.all((points >= -0.5) & (points <= np.subtract(shape, 0.5)), axis=1)
