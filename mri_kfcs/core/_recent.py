"""The latest samples of a scan, pooled into one frame that fills as much k-space as it can."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from mri_kfcs.core._frame import Frame
from mri_kfcs.core._types import Array


@dataclass
class Recent:
    """On the grid, the latest sample of each point. Off it, a sliding window of frames."""

    latest: Array | None = None  # (coil, ky, kx)
    seen: Array | None = None
    window: list[Frame] = field(default_factory=list)

    @classmethod
    def of(cls, frames: Iterable[Frame]) -> "Recent":
        recent = cls()
        for frame in frames:
            recent.add(frame)
        return recent

    def add(self, frame: Frame) -> None:
        if frame.is_empty:
            return
        if frame.mask is None:
            self.window.append(frame)
            full = np.pi / 2 * np.prod(frame.shape)  # samples, for twofold oversampled spokes
            while sum(item.samples.shape[1] for item in self.window[1:]) > full:
                del self.window[0]
            return
        if self.latest is None or self.seen is None:
            self.latest = np.zeros((len(frame.samples), *frame.shape), np.complex64)
            self.seen = np.zeros(frame.shape, bool)
        self.latest.reshape(len(self.latest), -1)[:, np.flatnonzero(frame.mask)] = frame.samples
        self.seen |= frame.mask

    def miss(self, frame: Frame) -> float:
        """The energy by which the latest samples miss a frame on the grid; infinite if none."""
        if self.latest is None or frame.mask is None:
            return np.inf
        latest = self.latest.reshape(len(self.latest), -1).take(np.flatnonzero(frame.mask), axis=1)
        return float(np.linalg.norm(frame.samples - latest)) ** 2

    def pooled(self) -> Frame:
        if self.window:
            samples = np.hstack([item.samples for item in self.window])
            points = np.vstack([item.positions() for item in self.window])
            return replace(self.window[-1], samples=samples, trajectory=points)
        assert self.latest is not None and self.seen is not None
        samples = self.latest.reshape(len(self.latest), -1).compress(self.seen.ravel(), axis=1)
        return Frame(samples, self.seen.shape, self.seen.copy())
