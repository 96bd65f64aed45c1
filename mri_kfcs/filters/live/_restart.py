"""The tests of whether the filter's image is still a help in predicting a frame."""

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.filters._measurement import FullMeasurement
from mri_kfcs.filters._tuning import Tuning
from mri_kfcs.filters.live._prediction import Prediction
from mri_kfcs.filters.live._state import FilterState
from mri_kfcs.filters.live._variances import total_energy


def is_new_scene(prediction: Prediction, state: FilterState, tuning: Tuning) -> bool:
    """Tell whether the prediction missed most of a frame's detail, and far more than usual."""
    unusual = tuning.scene_cut_over_usual * state.usual_missed_share
    return prediction.missed_share > max(tuning.scene_cut, unusual)


def has_diverged(
    predicted: Array, gradient: Array, measurement: FullMeasurement, tuning: Tuning
) -> bool:
    """Tell whether view sharing predicts a Cartesian frame clearly better than the filter does.

    `gradient` is Eᴴ(y - E x) for the `predicted` image x, which gives ‖y - E x‖² with no transform.
    """
    if measurement.recent is None:
        return False
    samples = measurement.samples
    energies = measurement.recent.energies(len(samples))  # NaN if non-Cartesian, so never diverged
    noise = samples.size
    view_sharing_innovation = np.maximum(energies.new + energies.changed, 2 * noise)
    explained = np.vdot(predicted, measurement.back_projection_by_set + gradient).real
    innovation = total_energy(samples) - explained - noise
    return innovation > tuning.divergence_ratio * view_sharing_innovation
