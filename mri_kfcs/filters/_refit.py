"""The last step of the papers' methods: least squares on the support, here the moving pixels."""

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.filters._measurement import Measurement
from mri_kfcs.filters._tuning import Tuning
from mri_kfcs.solvers import conjugate_directions


def refit_on_support(
    measurement: Measurement, image: Array, change_energy: Array, tuning: Tuning
) -> Array:
    """Return an `image` (set, y, x) with what its priors smoothed away put back where it moves.

    The correction δ minimises ‖y - E (image + δ)‖² + Σ |δ|² / v. The variance v of a pixel rises
    from zero as its `change_energy`, the local mean square change in a frame, passes a threshold.
    So the noise that comes back with the signal stays out of still tissue.
    """
    encoding, shape = measurement.encoding, image.shape
    in_support = change_energy / np.hypot(change_energy, np.float32(tuning.refit_threshold))
    std = tuning.refit_variance**0.5 * in_support  # √v; the unknown is δ / √v, since v may be zero

    def apply_system(unknowns: Array) -> Array:
        return (std * encoding.normal(std * unknowns.reshape(shape))).ravel() + unknowns

    residual = (std * measurement.gradient(image)).ravel()
    unknowns = conjugate_directions(apply_system, np.copy, residual, tuning.refit_steps)
    return image + std * unknowns.reshape(shape)
