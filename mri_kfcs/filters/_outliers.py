"""The innovation test: a step of a method, without the samples that its image cannot explain."""

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.filters._measurement import FullMeasurement
from mri_kfcs.filters._method import Estimate, FullMethod
from mri_kfcs.filters._tuning import TUNING
from mri_kfcs.screening import find_residual_outliers


def step_without_outliers(
    method: FullMethod, measurement: FullMeasurement
) -> tuple[Estimate, FullMeasurement, Array]:
    """Step a method, and take the frame again for as long as its residual shows outliers.

    Return the estimate, the measurement without the outliers, and a mask (sample,) of them.
    The method must replace its state at each step, and never change it in place.
    """
    state_before = dict(vars(method))
    outliers = np.zeros(measurement.samples.shape[1], bool)
    estimate = method.step(measurement)
    for _ in range(TUNING.screening_rounds if len(outliers) else 0):
        found = find_residual_outliers(measurement.frame, measurement.residual(estimate.image))
        if not found.any():
            break
        vars(method).update(state_before)
        if measurement.recent:
            measurement.recent.withdraw(~found)
        outliers[~outliers] = found
        measurement = measurement.with_frame(measurement.frame.subset(~found))
        estimate = method.step(measurement)
    return estimate, measurement, outliers
