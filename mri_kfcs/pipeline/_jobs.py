"""A slice, or a window of one, as work that can be done anywhere."""

import time
from collections.abc import Generator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

from mri_kfcs.calibration import Calibration, Receiver
from mri_kfcs.core import Array, Frame
from mri_kfcs.filters import Estimate
from mri_kfcs.gating import Gating
from mri_kfcs.operators import Framing
from mri_kfcs.pipeline._offline import Offline
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._pipeline import Pipeline
from mri_kfcs.pipeline._slice import FlowSet, Read, Slice


@dataclass(frozen=True)
class Done:
    estimates: list[Estimate]
    masks: list[Array]
    record: dict[str, Any]
    coil_maps: Array

    @classmethod
    def of(cls, path: Slice, estimates: list[Estimate], masks: list[Array]) -> "Done":
        return cls(estimates, masks, path.record(), path.output.coil_maps(path.scanner))


@dataclass(frozen=True)
class Job:
    options: Options
    receiver: Receiver
    framing: Framing | None
    flow: FlowSet | None
    read: Read
    total: int  # frames in the slice
    window: range
    frames: int  # of the result, that it makes final
    surveyed: Calibration | None = None
    gating: Gating | None = None

    def packed(self) -> "Job":
        """With its frames, in place of the file that they come from."""
        frames = {time: self.read(time) for time in self.window}
        return replace(self, options=self.options.for_solving(), read=frames.__getitem__)

    def live(self) -> Pipeline:
        return Pipeline(self.options, self.receiver, self.framing, self.flow)

    def offline(self) -> Offline:
        path = Offline(self.options, self.receiver, self.framing, self.flow)
        if self.surveyed:
            path.calibration = deepcopy(self.surveyed)
        else:
            path.survey(self.read, self.total)
        return path

    def run(self) -> Generator[float, None, Done]:
        """It yields the share that is done."""
        masks: dict[int, Array] = {}

        def read(time: int) -> tuple[Frame, Frame | None]:
            both = self.read(time)
            masks[time] = both[0].occupancy()
            return both

        if not self.options.smooths:
            pipeline, estimates = self.live(), []
            if self.options.calibration.looks_ahead:
                pipeline.survey(self.read, self.total)
            for index in self.window:
                yield index / self.total
                estimates += pipeline.step(*read(index))
            return Done.of(pipeline, estimates + pipeline.finish(), list(masks.values()))
        start, path, phases = time.perf_counter(), self.offline(), self.options.reading.cine
        if self.gating and phases:
            estimates = yield from path.solve_cine(self.read, self.total, self.gating, phases)
        else:
            estimates = yield from path.solve(read, self.window, self.total)
        seconds = (time.perf_counter() - start) / len(estimates)
        return Done.of(path, [replace(e, seconds=seconds) for e in estimates], list(masks.values()))
