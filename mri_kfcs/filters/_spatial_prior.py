"""What an image is expected to look like, learned from the estimate so far."""

from dataclasses import dataclass

import numpy as np

from mri_kfcs._types import Array
from mri_kfcs.operators._fft import fft2, frequency_radius, ifft2


@dataclass(frozen=True)
class SpatialPrior:
    """A pseudo-measurement that the image's wavelet coefficients are zero.

    `precision` (part, shift, y, x) is high where the estimate has little energy. The parts are
    taken against the smooth `phase`, so where the image follows that phase its quadrature part
    is held near zero, and a sample at k also tells of -k. Where it does not, that is learned.
    """

    phase: Array
    precision: Array


def smooth_phase(image: Array, cycles: float) -> Array:
    """The phase of `image` as unit numbers, blurred to about `cycles` across the field of view."""
    window = np.exp(-0.5 * (frequency_radius(image.shape) * (max(image.shape) / cycles)) ** 2)
    phase = np.ones_like(image)
    for _ in range(2):  # the second pass removes the pull of bright tissue on a phase ramp
        rest = ifft2(window * fft2(image * phase.conj()))
        size = np.abs(rest)
        phase *= np.divide(rest, size, out=np.ones_like(rest), where=size > 1e-12)
    return phase
