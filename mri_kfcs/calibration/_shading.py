"""From a method's image to the output."""

from dataclasses import dataclass

import numpy as np

from mri_kfcs.core import Array


@dataclass(frozen=True)
class Shading:
    """With estimated maps, the output's size is the root sum of squares of the input's coils.

    On the `rows` of a fold, the second set adds a part `along` the first and one `apart` from it.
    """

    gain: Array
    rows: Array | None = None
    along: Array | None = None
    apart: Array | None = None

    def apply(self, image: Array) -> Array:
        out, second = image[: len(self.gain)] * self.gain, image[len(self.gain) :]
        if len(second):
            first = out[self.rows] + self.along * second
            size = np.hypot(np.abs(first), self.apart * np.abs(second))
            out[self.rows] = size * np.exp(1j * np.angle(first))
        return out
