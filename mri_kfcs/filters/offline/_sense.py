"""Tikhonov-regularised SENSE, for measurements that hold enough samples to need no more."""

from mri_kfcs.core import Array
from mri_kfcs.filters._measurement import FullMeasurement
from mri_kfcs.kernels import fft2, ifft2
from mri_kfcs.solvers import conjugate_directions


def sense_near(measurement: FullMeasurement, start: Array, steps: int) -> Array:
    """Minimise ‖y - E x‖² + ‖x - start‖² / 4 over images x (set, y, x), by conjugate gradients."""
    encoding, shape = measurement.encoding, start.shape
    inverse_diagonal = 1 / (encoding.solver_coverage + 1)

    def normal(step: Array) -> Array:
        return encoding.normal(step.reshape(shape)).ravel() + step / 4

    def precondition(residual: Array) -> Array:
        planes = residual.reshape(shape).copy()
        planes[0] = ifft2(fft2(planes[0]) * inverse_diagonal)
        return planes.ravel()

    residual = measurement.gradient(start).ravel()
    return start + conjugate_directions(normal, precondition, residual, steps).reshape(shape)
