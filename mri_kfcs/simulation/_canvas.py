"""Soft-edged shapes and texture on coordinates that may be warped."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array


@dataclass(frozen=True)
class Canvas:
    """`y` and `x` run from -1 to 1 across the image; `pixel` is the width of an edge."""

    y: Array
    x: Array
    pixel: float

    @classmethod
    def square(cls, size: int) -> "Canvas":
        axis = (np.arange(size) - size / 2 + 0.5) * 2 / size
        y, x = np.meshgrid(axis, axis, indexing="ij")
        return cls(y, x, 2 / size)

    def moved(self, dy: float | Array, dx: float | Array = 0.0) -> "Canvas":
        """Whatever is drawn on the new canvas appears displaced by (dy, dx)."""
        return Canvas(self.y - dy, self.x - dx, self.pixel)

    def ellipse(self, y: float, x: float, height: float, width: float, turn: float = 0.0) -> Array:
        """1 inside and 0 outside. `height` and `width` are half-axes; `turn` is in radians."""
        dy, dx, cos, sin = self.y - y, self.x - x, math.cos(turn), math.sin(turn)
        square = ((cos * dy - sin * dx) / height) ** 2 + ((sin * dy + cos * dx) / width) ** 2
        depth = (1 - np.sqrt(square)) * (math.sqrt(height * width) / (0.6 * self.pixel))
        return 0.5 + 0.5 * np.tanh(depth.astype(np.float32))

    def sample(self, texture: Array) -> Array:
        points = (np.array([self.y, self.x]) + 1) * len(texture) / 2
        return ndimage.map_coordinates(texture, points, order=1, mode="grid-wrap")


def make_texture(rng: np.random.Generator) -> Array:
    """Grain at several scales, with unit spread."""
    layers = [
        ndimage.gaussian_filter(rng.normal(size=(256, 256)), s, mode="wrap") for s in (1.2, 3, 8)
    ]
    texture = np.sum([layer / layer.std() for layer in layers], axis=0)
    return texture / texture.std()


def paint(image: Array, shape: Array, value: float | Array) -> None:
    image += shape * (value - image)


def smooth_phase(canvas: Canvas, rng: np.random.Generator) -> Array:
    """A random quadratic phase, in radians, as imperfect shimming leaves."""
    y, x = canvas.y, canvas.x
    return np.tensordot(0.7 * rng.normal(size=5), [y, x, y * x, y * y, x * x], 1)
