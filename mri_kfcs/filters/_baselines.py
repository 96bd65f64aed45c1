"""The methods that KF-ModCS is measured against."""

import numpy as np

from mri_kfcs.core import Shape, SlidingWindow, Work
from mri_kfcs.filters._catalogue import CsSettings
from mri_kfcs.filters._measurement import FullMeasurement, Window
from mri_kfcs.filters._method import Capabilities, Estimate, FullMethod, Solution
from mri_kfcs.filters._modified_cs import modified_cs
from mri_kfcs.operators import WaveletFrame


class ZeroFilled(FullMethod):
    """The inverse transform, with what was not measured taken as zero. Off the grid, gridding."""

    can = Capabilities(fit_samples=False)

    def step(self, measurement: FullMeasurement) -> Estimate:
        return Estimate(measurement.zero_filled)


class ViewSharing(FullMethod):
    """Each gap in k-space is filled with its latest sample. Off the grid, a sliding window."""

    can = Capabilities(fit_samples=False, solve_windows=True)

    def step(self, measurement: FullMeasurement) -> Estimate:
        return Estimate(measurement.view_shared().zero_filled)

    def solve(self, measurements: Window) -> Work[Solution]:
        """Fill each gap with the sample that is nearest in time, earlier or later."""
        frames, estimates = [measurement.frame for measurement in measurements], []
        for index, measurement in enumerate(measurements):
            yield index / len(frames)
            shared = SlidingWindow.view_shared_around(frames, index)
            estimates.append(
                Estimate(FullMeasurement.of(shared, measurement.encoding.coils).zero_filled)
            )
        return Solution(estimates, list(measurements))


class PerFrameCs(FullMethod):
    """l1-wavelet compressed sensing of each frame by itself."""

    def __init__(self, shape: Shape, settings: CsSettings) -> None:
        self._settings = settings
        self._wavelets = WaveletFrame(shape, settings.wavelet, settings.levels, shifts=4)
        self._coarse = np.zeros(self._wavelets.coefficient_shape[1:], bool)
        _, bottom, _, right = self._wavelets.bands[-1]
        self._coarse[:, :bottom, :right] = True  # the approximation is not sparse

    def step(self, measurement: FullMeasurement) -> Estimate:
        image = modified_cs(
            measurement.encoding,
            measurement.back_projection,
            self._wavelets,
            known=self._coarse,
            weight=self._settings.weight,
            steps=self._settings.iterations,
        )
        return Estimate(image)
