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
    encoding, shape = measurement.encoding, gradient.shape
    # The more that is sampled, the less was smoothed away and the more noise would come back.
    refit = refit.held_back(max(measurement.sampled_share / TUNING.usual_share, 1) ** 2)
    in_support = change_energy / np.hypot(change_energy, np.float32(refit.threshold))
    std = refit.variance**0.5 * in_support  # √v; the unknown is δ / √v, since v may be zero

    def apply_system(unknowns: Array) -> Array:
        return (std * encoding.normal(std * unknowns.reshape(shape))).ravel() + unknowns

    unknowns = conjugate_directions(apply_system, np.copy, (std * gradient).ravel(), refit.steps)
    return std * unknowns.reshape(shape)
