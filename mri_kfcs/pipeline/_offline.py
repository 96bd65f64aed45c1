"""The path for a stored scan: with the scanner's model fixed, smooth overlapping windows."""

import json
import time
from collections.abc import Callable, Generator
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from mri_kfcs.calibration import Receiver
from mri_kfcs.core import Array, Frame, Recent, load
from mri_kfcs.filters import METHODS, TUNING, Estimate, Tuning
from mri_kfcs.operators import Framing
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._output import Output
from mri_kfcs.pipeline._pipeline import calibration_for, field_for


def plan_windows(frames: int, pixels: int) -> list[range]:
    """As few as memory allows, and of one length."""
    longest = np.clip(TUNING.window_pixels // pixels, TUNING.shortest_window, TUNING.longest_window)
    if frames <= max(longest, min(TUNING.cine_frames, TUNING.cine_pixels // pixels)):
        return [range(frames)]
    free = frames - TUNING.overlap
    count = -(-free // (longest - TUNING.overlap))
    return [
        range(free * i // count, free * (i + 1) // count + TUNING.overlap) for i in range(count)
    ]


class Offline:
    """One slice. Its calibration must have made a survey first."""

    def __init__(self, options: Options, receiver: Receiver, framing: Framing | None) -> None:
        self._options = options
        self.calibration = calibration_for(options, receiver)
        self.output = Output(options, receiver, framing)
        self.field = field_for(options)
        self.count, self.closed = 0, False  # frames whose images are final; whether they loop
        self.fading: list[Array] = []  # the last window's images of the frames after those

    def solve(
        self, read: Callable[[int], Frame], total: int
    ) -> Generator[float, None, list[Estimate]]:
        """The next window's final estimates. It yields how many frames' worth of work is done."""
        start, scanner = time.perf_counter(), self.calibration.scanner
        assert scanner
        windows = plan_windows(total, int(np.prod(scanner.grid)))
        window = next(window for window in windows if window.start == self.count)
        final = len(window) - TUNING.overlap * (window.stop < total)
        frames = []
        for at, index in enumerate(window):
            frame = self.calibration.measure(read(index), index if at < final else None)
            frames.append(self.field.applied(frame))
            yield 0
        refocus = partial(self.field.refocused, coils=scanner.maps.coils, gain=scanner.maps.gain)
        smooth = load(f"mri_kfcs.filters.{METHODS[self._options.method].smoother}")
        solving = smooth(
            frames, scanner.maps.coils, self._options.settings, len(windows) == 1, refocus
        )
        try:
            while True:
                yield final * next(solving)
        except StopIteration as end:
            smoothed, self.closed = end.value, end.value.closed
        estimates, kept = [], [measurement.frame for measurement in smoothed.measurements]
        for at in range(final):
            self.calibration.screen.report(frames[at], smoothed.outliers[at], window[at])
            estimate = self.output.finished(
                scanner,
                smoothed.estimates[at],
                smoothed.measurements[at],
                window[at],
                partial(_around, kept, at),
            )
            if at < len(self.fading) and scanner.maps.ready:
                share = (at + 1) / (len(self.fading) + 1)
                estimate = replace(
                    estimate, image=share * estimate.image + (1 - share) * self.fading[at]
                )
            estimates.append(estimate)
        self.fading = [
            self.output.image(scanner, estimate.image) for estimate in smoothed.estimates[final:]
        ]
        self.count, seconds = self.count + final, (time.perf_counter() - start) / final
        if self.count == total:
            self.output.check.finish(scanner.maps.ready)
        return [replace(estimate, seconds=seconds) for estimate in estimates]

    def record(self) -> dict[str, Any]:
        tuning = Tuning.at(getattr(self._options.settings, "effort", 1))
        own = {"causal": False, "warm_up_frames": 0, "restarts": 0, "closed_loop": self.closed}
        return own | {"calibration": "whole-series", "tuning": json.dumps(asdict(tuning))}


def _around(frames: list[Frame], at: int) -> Frame:
    nearest = sorted(range(len(frames)), key=lambda index: abs(index - at))
    chosen = [frames[index] for index in nearest if not frames[index].is_empty][: TUNING.run_in]
    return Recent.of(reversed(chosen)).pooled() if chosen else frames[at]
