"""The methods that KF-ModCS is measured against."""

import numpy as np

from mri_kfcs.core import Array, Settings, Shape
from mri_kfcs.filters._catalogue import CsSettings
from mri_kfcs.filters._method import Estimate, Measurement
from mri_kfcs.filters._modified_cs import modified_cs
from mri_kfcs.kernels import to_image
from mri_kfcs.operators import CartesianEncoding, TrajectoryEncoding, WaveletFrame


class ZeroFilled:
    """The inverse transform, with what was not measured taken as zero. Off the grid, gridding."""

    def __init__(self, shape: Shape, settings: Settings) -> None:
        pass

    def step(self, measurement: Measurement) -> Estimate:
        return Estimate(measurement.zero_filled)


class ViewSharing:
    """Each gap in k-space is filled with its latest sample. Off the grid, a sliding window."""

    def __init__(self, shape: Shape, settings: Settings) -> None:
        self.latest: Array | None = None
        self.window: list[tuple[Array, Array]] = []  # the trajectories and samples of recent frames

    def step(self, measurement: Measurement) -> Estimate:
        encoding = measurement.encoding
        if isinstance(encoding, TrajectoryEncoding):
            self.window.append((encoding.trajectory, measurement.samples))
            nyquist = np.pi * np.prod(encoding.shape)  # samples, for twofold oversampled spokes
            while len(self.window) > 1 and sum(len(k) for k, _ in self.window[1:]) > nyquist / 2:
                del self.window[0]
        if self.window:
            trajectories, samples = zip(*self.window, strict=True)
            pooled = TrajectoryEncoding(encoding.coils, np.vstack(trajectories))
            return Estimate(pooled.zero_filled(np.hstack(samples)))
        assert isinstance(encoding, CartesianEncoding)
        if self.latest is None:
            self.latest = np.zeros_like(encoding.coils.maps)
        self.latest[:, encoding.mask] = measurement.samples
        return Estimate(encoding.coils.combine(to_image(self.latest)))


class PerFrameCs:
    """l1-wavelet compressed sensing of each frame by itself."""

    def __init__(self, shape: Shape, settings: CsSettings) -> None:
        self._settings = settings
        self._wavelets = WaveletFrame(shape, settings.wavelet, settings.levels, shifts=4)
        self._coarse = np.zeros(self._wavelets.coefficient_shape[1:], bool)
        _, bottom, _, right = self._wavelets.bands[-1]
        self._coarse[:, :bottom, :right] = True  # the approximation is not sparse

    def step(self, measurement: Measurement) -> Estimate:
        image = modified_cs(
            measurement.encoding,
            measurement.back_projection,
            self._wavelets,
            known=self._coarse,
            weight=self._settings.weight,
            steps=self._settings.iterations,
        )
        return Estimate(image)
