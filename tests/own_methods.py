"""Methods as a user would write them."""

from dataclasses import dataclass

import numpy as np
from pylops.optimization.basic import cgls

from mri_kfcs import Method


class Recursive(Method):
    """Least squares, held near the last image."""

    damping = 0.3
    last = None

    def step(self, measurement):
        operator = measurement.operator
        start = np.zeros(operator.shape[1], "F") if self.last is None else self.last
        residual = measurement.samples.ravel() - operator @ start
        change = cgls(operator, residual, niter=8, damp=self.damping, tol=0)[0]
        self.last = start + change.ravel()
        return self.last


@dataclass
class Scaled(Method):
    gain: float
    label: str = "plain"

    def step(self, measurement):
        return self.gain * (measurement.operator.H @ measurement.samples)


class Mean(Method):
    """Every image is the mean of all the back-projections."""

    def solve(self, measurements):
        images = [frame.operator.H @ frame.samples for frame in measurements]
        return np.broadcast_to(np.mean(images, axis=0), np.shape(images))


class Dividing(Method):
    def step(self, measurement):
        return 1 / 0
