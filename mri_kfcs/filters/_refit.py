"""The last step of the papers' methods: least squares on the support, here the moving pixels."""

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.filters._measurement import FullMeasurement
from mri_kfcs.filters._tuning import TUNING, Refit
from mri_kfcs.solvers import conjugate_directions


def refit_on_support(
    measurement: FullMeasurement, gradient: Array, change_energy: Array, refit: Refit
) -> Array:
    """Return the correction δ (set, y, x) that restores what was smoothed from a moving image x.

    It minimises ‖y - E (x + δ)‖² + Σ |δ|² / v, given the `gradient` Eᴴ(y - E x).
    The variance v of a pixel rises from zero as its `change_energy`, the local mean square change
    in a frame, passes a threshold. So the noise that comes back with the signal stays out of still
    tissue.
    """
    encoding, coils = measurement.encoding, measurement.encoding.coils
    # The more that is sampled, the less was smoothed away and the more noise would come back.
    refit = refit.held_back(max(measurement.sampled_share / TUNING.usual_share, 1) ** 2)
    energy = coils.pack(np.broadcast_to(change_energy, gradient.shape))
    in_support = energy / np.hypot(energy, np.float32(refit.threshold))
    std = np.float32(refit.variance**0.5) * in_support  # √v; the unknown is δ / √v, as v may be 0

    def apply_system(unknowns: Array) -> Array:
        return std * encoding.packed_normal(std * unknowns) + unknowns

    unknowns = conjugate_directions(apply_system, np.copy, std * coils.pack(gradient), refit.steps)
    return coils.unpack(std * unknowns)
