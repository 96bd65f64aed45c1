"""The pipeline for a stored scan, which smooths overlapping windows of frames."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from mri_kfcs.calibration import Receiver
from mri_kfcs.core import Array, Frame, Recent, load
from mri_kfcs.filters import METHODS, Estimate, Measurement
from mri_kfcs.kernels import use_threads
from mri_kfcs.operators import Framing
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._pipeline import Pipeline

_LONGEST, _SHORTEST = 64, 16  # frames in a window
_PIXELS = 3_200_000  # in all its frames, which bounds the memory
_OVERLAP = 8  # frames over which one window fades into the next
_SHARED = 12  # frames in a plain image


class OfflinePipeline(Pipeline):
    """It must be given a `survey` first."""

    def __init__(self, options: Options, receiver: Receiver, framing: Framing | None) -> None:
        super().__init__(options, receiver, framing)
        self._smooth = load(f"mri_kfcs.filters.{METHODS[options.method].smoother}")
        self.frames: list[Frame] = []  # a window's worth; the older ones may be released already
        self.fading: list[Array] = []  # the last window's images of the first unreleased frames
        self.released, self.closed = 0, False

    @property
    def waiting(self) -> int:
        return self.count - self.released

    def step(self, frame: Frame, guide: Frame | None = None) -> list[Estimate]:
        with use_threads(self._options.threads):
            # A full window waits for the next frame, so that a series of its length stays whole.
            pixels = np.prod(self.calibration.grid) * (1 if frame.mask is not None else 2)
            window = int(np.clip(_PIXELS // pixels, _SHORTEST, _LONGEST))
            estimates = self._solve(self.waiting, _OVERLAP) if self.waiting >= window else []
            self.frames.append(self._prepared(frame, guide))
            self.count += 1
            del self.frames[: -max(window, self.waiting)]
            return estimates

    def finish(self) -> list[Estimate]:
        with use_threads(self._options.threads):
            estimates = self._solve(len(self.frames), 0)
        self.check.finish(self.calibration.determined)
        return estimates

    def _solve(self, length: int, kept: int) -> list[Estimate]:
        """Smooth the last `length` frames, and release all that wait but the last `kept`."""
        start, calibration, waiting = time.perf_counter(), self.calibration, self.waiting
        if calibration.scaling is None:
            self.released = self.count - kept
            return [Estimate(np.zeros(self._framing.matrix, np.complex64))] * (waiting - kept)
        frames, smoothed = self._smoothed(self.frames[-length:], not (kept or self.released))
        estimates = []
        for at in range(length - waiting, length):
            estimate = smoothed[at]
            if at >= length - kept:
                estimates.append(replace(estimate, image=self._image(estimate.image)))
                continue
            measurement = Measurement.of(frames[at], calibration.coils)
            estimates.append(
                self._checked(
                    estimate,
                    measurement,
                    self.count - length + at,
                    float(not calibration.determined),
                    lambda at=at: _around(frames, at),  # type: ignore[misc]
                )
            )
        for at, image in enumerate(self.fading):
            share = (at + 1) / (len(self.fading) + 1)
            faded = share * estimates[at].image + (1 - share) * image
            estimates[at] = replace(estimates[at], image=faded)
        self.fading = [estimate.image for estimate in estimates[waiting - kept :]]
        self.released, seconds = self.count - kept, (time.perf_counter() - start) / (waiting - kept)
        return [replace(estimate, seconds=seconds) for estimate in estimates[: waiting - kept]]

    def _smoothed(self, frames: list[Frame], whole: bool) -> tuple[list[Frame], list[Estimate]]:
        """On a grid that holds the body, widened until it does."""
        calibration = self.calibration
        while True:
            grid, coils = calibration.coils.shape, calibration.coils
            nothing = Frame(np.zeros((coils.count, 0), "F"), grid, np.zeros(grid, bool))
            frames = [nothing if f.is_empty else replace(f, shape=grid) for f in frames]
            estimates, self.closed = self._smooth(frames, coils, self._options.settings, whole)
            middle = len(frames) // 2
            calibration.inspect(frames[middle], estimates[middle].image)
            if calibration.grid == grid:
                return frames, estimates
            calibration.refresh()

    def record(self) -> dict[str, Any]:
        own = {"calibration": "whole-series", "warm_up_frames": 0, "closed_loop": self.closed}
        return super().record() | own


def _around(frames: list[Frame], at: int) -> Frame | None:
    nearest = sorted(range(len(frames)), key=lambda index: abs(index - at))
    chosen = [frames[index] for index in nearest if not frames[index].is_empty][:_SHARED]
    return Recent.of(reversed(chosen)).pooled() if chosen else None
