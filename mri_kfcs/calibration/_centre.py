"""The running average of the centre of k-space, from which coil maps are found."""

import numpy as np

from mri_kfcs.core import Array, Frame, Shape
from mri_kfcs.kernels import to_kspace
from mri_kfcs.operators import resize_centred

SIDE = 40
_KEPT_SAMPLES = 30_000
_WHOLE_BLOCK = 8  # adjacent reference lines that are enough by themselves


class Centre:
    """Each point averages about its last `memory` samples, so the maps can follow slow change."""

    def __init__(self, shape: Shape, coils: int, memory: float) -> None:
        self._shape, self._memory = shape, memory
        self._window = min(SIDE, shape[0]), min(SIDE, shape[1])
        self.mean = np.zeros((coils, *self._window), np.complex64)
        self.hits = np.zeros(self._window, np.float32)
        self.samples, self.points = np.zeros((coils, 0), np.complex64), np.zeros((0, 2), np.float32)
        self.references_only = False

    def add(self, frame: Frame) -> None:
        if frame.trajectory is not None:
            self._add_points(frame)
            return
        if frame.reference is not None:
            # A separate scan may have another contrast, so it is not averaged with the frames.
            lines = np.asarray(frame.reference.occupancy().any(axis=1))
            middle = lines[len(lines) // 2 - _WHOLE_BLOCK // 2 :][:_WHOLE_BLOCK]
            if middle.all() and not self.references_only:
                self.references_only, self.hits[:] = True, 0
            self._add_grid(frame.reference)
        if not self.references_only:
            self._add_grid(frame)

    def _add_grid(self, frame: Frame) -> None:
        index = np.full(self._shape, -1)
        index[frame.mask] = np.arange(frame.samples.shape[1])
        index = resize_centred(index, self._window)
        taken = index >= 0
        self.hits[taken] = np.minimum(self.hits[taken] + 1, self._memory)
        self.mean[:, taken] += (frame.samples[:, index[taken]] - self.mean[:, taken]) / self.hits[
            taken
        ]

    def _add_points(self, frame: Frame) -> None:
        points = (frame.positions() * self._shape / self._window).astype(np.float32)
        inside = (np.abs(points) < 0.5).all(axis=1)
        kept = slice(-_KEPT_SAMPLES if np.isfinite(self._memory) else -20 * _KEPT_SAMPLES, None)
        self.points = np.vstack([self.points, points[inside]])[kept]
        self.samples = np.hstack([self.samples, frame.samples[:, inside]])[:, kept]

    def kspace(self) -> tuple[Array, Array]:
        """The average (coil, ky, kx), and where it is known."""
        if not len(self.points):
            return np.where(self.hits > 0, self.mean, 0), self.hits > 0
        from mri_kfcs.operators import Nufft

        nufft = Nufft(self.points, self._window)
        weights = nufft.density_weights()
        images = nufft.adjoint(weights * self.samples)
        for _ in range(6):
            images += 0.7 * nufft.adjoint(weights * (self.samples - nufft.forward(images)))
        filled = to_kspace(nufft.point_spread(weights) * nufft.taper).real[::2, ::2]
        known = filled * 2 * np.sqrt(filled.size) > 0.75
        return np.where(known, to_kspace(images), 0), known
