"""The one window of recent frames, for calibration, the filter and view sharing alike."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from mri_kfcs.core._frame import Frame
from mri_kfcs.core._types import Array


@dataclass
class Recent:
    """The last `span` frames, or as many more as fill k-space off the grid.

    On the grid it also keeps the `latest` sample of each point, however old.
    """

    span: int = 2
    frames: list[Frame] = field(default_factory=list)
    latest: Array | None = None  # (coil, point)
    seen: Array | None = None  # (ky, kx): the points that any frame has reached
    fresh: float = 0.0  # the share of the last frame's points that none before had
    by_coil: Array | None = None  # the `energies`
    replaced: Array | None = None  # (coil, sample): what the last frame's samples took the place of

    @classmethod
    def of(cls, frames: Iterable[Frame]) -> "Recent":
        recent = cls()
        for frame in frames:
            recent.add(frame)
        return recent

    def add(self, frame: Frame) -> None:
        if frame.is_empty:
            return
        if self.seen is None or self.seen.shape != frame.shape:  # the working grid may widen
            self.frames = [
                replace(old, shape=frame.shape, off_resonance=None) for old in self.frames
            ]
            self.seen = np.zeros(frame.shape, bool)
        taken = frame.occupancy()
        new = ~self.seen[taken]
        self.fresh, self.seen = float(new.mean()), self.seen | taken
        self.frames.append(frame)
        if frame.mask is not None:
            self._share_views(frame.samples, np.flatnonzero(taken), new)
        del self.frames[: -max(self.span, self._filling() * (frame.mask is None))]

    def withdraw(self, kept: Array) -> None:
        """Keep only these samples of the last frame."""
        frame = self.frames[-1]
        self.frames[-1] = frame.keeping(kept)
        if self.latest is not None and self.seen is not None and self.replaced is not None:
            points = np.flatnonzero(frame.occupancy())[~kept]
            before, self.replaced = self.replaced[:, ~kept], self.replaced[:, kept]
            self.latest[:, points], self.seen.flat[points] = before, before.any(axis=0)

    def _share_views(self, samples: Array, points: Array, new: Array) -> None:
        if self.latest is None:
            self.latest = np.zeros((len(samples), np.prod(self.frames[-1].shape)), np.complex64)
        self.replaced = self.latest.take(points, axis=1)
        gap = (samples - self.replaced).astype(complex)
        first = gap.compress(new, axis=1)
        new, known = np.vecdot(first, first).real, 0 if self.by_coil is None else self.by_coil[0]
        self.by_coil = np.array([known + new, new, np.vecdot(gap, gap).real - new])
        self.latest[:, points] = samples

    def energies(self, coils: int) -> Array:
        """Of all samples when first measured, of the last frame's among them, and of the change in
        its others. They are NaN off the grid, where no point is measured twice.
        """
        return np.full(3, np.nan) if self.by_coil is None else self.by_coil[:, :coils].sum(axis=1)

    def _filling(self) -> int:
        """How many of the last frames hold the samples of a full scan of oversampled spokes."""
        counts = np.cumsum([frame.samples.shape[1] for frame in reversed(self.frames)])
        return int(np.sum(counts <= np.pi / 2 * np.prod(self.frames[-1].shape))) + 1

    def pooled(self) -> Frame:
        """View sharing: the latest sample of each point, or off the grid a sliding window."""
        if self.latest is None or self.seen is None:
            return Frame.joined(self.frames[-self._filling() :])
        return Frame(self.latest.compress(self.seen.ravel(), axis=1), self.seen.shape, self.seen)
