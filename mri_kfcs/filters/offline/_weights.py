"""The weights of the joint solve's priors, which fall with each coefficient's local energy."""

import numpy as np

from mri_kfcs.core import Array, Real
from mri_kfcs.filters._tuning import Penalty
from mri_kfcs.kernels import kernel


def to_weights(energy: Array, penalty: Penalty) -> None:
    """Replace each local `energy` of a vector, in place, by the weight that `penalty` gives it."""
    _to_weights(energy, *np.array([penalty.on_noise, penalty.l1, penalty.floor], np.float32))


@kernel
def _to_weights(energy: Array, on_noise: Real, l1: Real, floor: Real) -> None:
    """Replace each energy e by on_noise / (e + floor)^1.5 + l1 / (e + floor)^0.5."""
    for index in range(len(energy)):
        inverse = np.float32(1) / (energy[index] + floor)
        energy[index] = np.sqrt(inverse) * (on_noise * inverse + l1)


@kernel
def add_weaker_components(energy: Array) -> None:
    """Add to each row of `energy` (component, coefficient) its mean with the rows before, in place.

    The weakest component is first. A brief event is spread thinly over many weak components, and
    looks like noise in each. Their mean shows where it is.
    """
    total = np.zeros_like(energy[0])
    for component in range(len(energy)):
        row, share = energy[component], np.float32(1 / (component + 1))
        for index in range(len(row)):
            total[index] += row[index]
            row[index] += share * total[index]
