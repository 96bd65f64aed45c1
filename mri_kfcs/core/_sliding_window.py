"""The one window of recent frames, for calibration, the filter and view sharing alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mri_kfcs.core._frame import Frame
from mri_kfcs.core._types import Array


class Energies(NamedTuple):
    """Sums of squares of Cartesian samples, which show how much the last frame had to add."""

    visited: float  # of every point so far, as it was when first measured
    new: float  # of the last frame's points that no frame before it had
    changed: float  # of the change at its other points, since each was last measured


@dataclass
class SlidingWindow:
    """The last `length` frames, or as many more as a non-Cartesian scan needs to fill k-space.

    Of a Cartesian scan it also keeps the latest sample of each point, however old.
    """

    length: int = 2
    frames: list[Frame] = field(default_factory=list)
    latest: Array | None = None  # (coil, point)
    visited: Array | None = None  # (ky, kx): the points that any frame has reached
    new_share: float = 0.0  # of the last frame's points, those that no frame before it had
    coil_energies: Array | None = None  # (3, coil): the `Energies` of each coil
    replaced: Array | None = None  # (coil, sample): what the last frame's samples took the place of

    @classmethod
    def of(cls, frames: Iterable[Frame]) -> "SlidingWindow":
        """Make a window that has seen these frames, oldest first."""
        window = cls()
        for frame in frames:
            window.add(frame)
        return window

    @classmethod
    def view_shared_around(cls, frames: Sequence[Frame], index: int) -> Frame:
        """Pool stored `frames` into one, preferring those nearest in time to the one at `index`."""
        nearest_first = sorted(range(len(frames)), key=lambda other: abs(other - index))
        measured = [frames[other] for other in nearest_first if not frames[other].is_empty]
        return cls.of(reversed(measured)).view_shared() if measured else frames[index]

    def add(self, frame: Frame) -> None:
        """Take in the next frame, and drop those that are no longer needed."""
        if frame.is_empty:
            return
        if self.visited is None or self.visited.shape != frame.shape:  # the working grid may widen
            self.frames = [
                replace(old, shape=frame.shape, off_resonance=None) for old in self.frames
            ]
            self.visited = np.zeros(frame.shape, bool)
        sampled = frame.occupancy()
        is_new = ~self.visited[sampled]
        self.new_share, self.visited = float(is_new.mean()), self.visited | sampled
        self.frames.append(frame)
        if frame.mask is None:
            del self.frames[: -max(self.length, self._frames_to_fill_kspace())]
        else:
            self._update_latest(frame.samples, np.flatnonzero(sampled), is_new)
            del self.frames[: -self.length]

    def withdraw(self, kept: Array) -> None:
        """Forget the last frame's samples but those `kept`, as if they had never been added."""
        frame = self.frames[-1]
        self.frames[-1] = frame.subset(kept)
        if self.latest is not None and self.visited is not None and self.replaced is not None:
            points = np.flatnonzero(frame.occupancy())[~kept]
            before, self.replaced = self.replaced[:, ~kept], self.replaced[:, kept]
            self.latest[:, points] = before
            self.visited.flat[points] = before.any(axis=0)

    def view_shared(self) -> Frame:
        """Pool the window into one frame: each point's latest sample, or the latest readouts."""
        if self.latest is None or self.visited is None:
            return Frame.concatenate(self.frames[-self._frames_to_fill_kspace() :])
        samples = self.latest.compress(self.visited.ravel(), axis=1)
        return Frame(samples, self.visited.shape, self.visited)

    def energies(self, coils: int) -> Energies:
        """Sum over the first `coils`. A non-Cartesian scan repeats no point, and so gives NaN."""
        if self.coil_energies is None:
            return Energies(np.nan, np.nan, np.nan)
        return Energies(*self.coil_energies[:, :coils].sum(axis=1))

    def _update_latest(self, samples: Array, points: Array, is_new: Array) -> None:
        """Store a Cartesian frame's `samples` at their flat `points`, and note what changed.

        `is_new` marks the points that no earlier frame has sampled.
        """
        if self.latest is None:
            self.latest = np.zeros((len(samples), np.prod(self.frames[-1].shape)), np.complex64)
        self.replaced = self.latest.take(points, axis=1)
        change = (samples - self.replaced).astype(complex)
        first_seen = change.compress(is_new, axis=1)
        new = np.vecdot(first_seen, first_seen).real
        visited = new if self.coil_energies is None else self.coil_energies[0] + new
        self.coil_energies = np.array([visited, new, np.vecdot(change, change).real - new])
        self.latest[:, points] = samples

    def _frames_to_fill_kspace(self) -> int:
        """Count the last frames that hold as many samples as a full scan of oversampled spokes."""
        counts = np.cumsum([frame.samples.shape[1] for frame in reversed(self.frames)])
        return int(np.sum(counts <= np.pi / 2 * np.prod(self.frames[-1].shape))) + 1
