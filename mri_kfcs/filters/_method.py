"""What every reconstruction method takes and gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from mri_kfcs.core import Array
from mri_kfcs.operators import CartesianEncoding, Encoding


@dataclass(frozen=True)
class Measurement:
    """One frame, y = E x + w, scaled so that the noise w has unit variance."""

    encoding: Encoding
    samples: Array  # (coil, sample)

    @cached_property
    def back_projection(self) -> Array:
        """Eᴴ y."""
        return self.encoding.adjoint(self.samples)

    @cached_property
    def zero_filled(self) -> Array:
        on_grid = isinstance(self.encoding, CartesianEncoding)
        return self.back_projection if on_grid else self.encoding.zero_filled(self.samples)

    def gradient(self, image: Array) -> Array:
        """Eᴴ (y - E image): the residual, seen as an image."""
        return self.back_projection - self.encoding.normal(image)


@dataclass(frozen=True)
class Estimate:
    """One reconstructed frame.

    `image` is complex, (y, x). The counts are of wavelet coefficients in the support, and are
    zero for a method that keeps none. `support` is the share of each pixel's coefficients that
    are in it. `std`, if asked for, is the expected root mean square error of each pixel.
    """

    image: Array
    support_size: int = 0
    additions: int = 0
    deletions: int = 0
    seconds: float = 0.0
    support: Array | None = None
    std: Array | None = None
    zero_filled: Array | None = None


class Method(Protocol):
    def step(self, measurement: Measurement) -> Estimate:
        """Take in the next frame and estimate it."""
