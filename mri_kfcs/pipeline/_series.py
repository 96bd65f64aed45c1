"""Run a whole scan through the pipeline, a frame at a time."""

from collections.abc import Generator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mri_kfcs.calibration import Receiver
from mri_kfcs.core import Array, Frame, InputError, __version__, score, single
from mri_kfcs.filters import METHODS, Estimate
from mri_kfcs.io import FORMAT_VERSION, Scan
from mri_kfcs.pipeline._offline import Offline
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._pipeline import Pipeline
from mri_kfcs.results import FORMAT_NAME

Step = tuple[int, int, dict[str, Array]]  # slice, time, and what the result stores for that frame


@dataclass
class Progress:
    """Together with the current slice's pipeline, all that is needed to carry on."""

    done: int = 0  # frames, over all slices
    records: list[dict[str, Any]] = field(default_factory=list)  # of each finished slice
    coil_maps: list[Array] = field(default_factory=list)


class Series:
    def __init__(self, scan: Scan, options: Options) -> None:
        self._scan, self._options = scan, options
        self._reader = ThreadPoolExecutor(1)
        self._ahead: dict[int, Future[tuple[Frame, Frame | None]]] = {}
        self.progress = Progress()
        self.pipeline: Pipeline | Offline | None = None

    def new_pipeline(self) -> Pipeline | Offline:
        scan, info, options = self._scan, self._scan.info, self._options
        maps = scan.coil_maps(self.progress.done // info.frames)
        receiver = Receiver(info.grid, info.coils, maps, info.noise_std, scan.noise())
        offline = options.calibration.offline and METHODS[options.method].smoother
        return (Offline if offline else Pipeline)(options, receiver, info.framing)

    @property
    def complete(self) -> int:
        """Frames whose images are final, over all slices."""
        held = self.pipeline.smoother.held if isinstance(self.pipeline, Pipeline) else []
        return self.progress.done - len(held)

    def advance(self) -> Generator[float, None, list[Step]]:
        """Take in the next frame, or window. It yields how many frames' worth of work is done."""
        frames, first = self._scan.info.frames, self.complete
        slice_, time = divmod(self.progress.done, frames)
        pipeline, masks = self.pipeline or self._begin(slice_), {}

        def read(time: int) -> tuple[Frame, Frame | None]:
            frame, guide = self._next_frame(slice_, time)
            masks[time] = {"mask": frame.occupancy()}
            return frame, guide

        if isinstance(pipeline, Offline):
            estimates = yield from pipeline.solve(lambda time: read(time)[0], frames)
        else:
            estimates = pipeline.step(*read(time))
            estimates += pipeline.finish() if pipeline.count == frames else []
        self.pipeline = pipeline
        self.progress.done += pipeline.count - time
        if pipeline.count == frames:
            self._close_slice(pipeline)
        blank = {"held_out_db": np.asarray(np.nan)} if self._options.hold_out else {}
        return [(slice_, t, masks[t]) for t in range(time, pipeline.count)] + [
            (slice_, t, blank | _stored(estimate) | self._scored(estimate.image, slice_, t))
            for t, estimate in enumerate(estimates, first % frames)
        ]

    def _begin(self, slice_: int) -> Pipeline | Offline:
        pipeline = self.new_pipeline()
        if self._options.calibration.looks_ahead:
            pipeline.calibration.survey(
                lambda time: self._read(slice_, time), self._scan.info.frames
            )
            if pipeline.calibration.scanner is None:
                raise _all_empty()
        return pipeline

    def _next_frame(self, slice_: int, time: int) -> tuple[Frame, Frame | None]:
        """With threads to spare, the frame after it is read while this one is computed."""
        ahead, self._ahead = {at: job.result() for at, job in self._ahead.items()}, {}
        frame = ahead.get(time) or self._read(slice_, time)
        if self._options.threads > 1 and time + 1 < self._scan.info.frames:
            self._ahead = {time + 1: self._reader.submit(self._read, slice_, time + 1)}
        return frame

    def _read(self, slice_: int, time: int) -> tuple[Frame, Frame | None]:
        return self._scan.frame(slice_, time), self._scan.guide(slice_, time)

    def close(self) -> None:
        self._reader.shutdown()

    def _close_slice(self, pipeline: Pipeline | Offline) -> None:
        if (scanner := pipeline.calibration.scanner) is None:
            raise _all_empty()
        record = (
            self._options.record()
            | scanner.record()
            | pipeline.calibration.screen.record()
            | pipeline.field.record()
            | pipeline.record()
        )
        if (truth := self._scan.truth(0, 0)) is not None:
            record["error_of"] = "magnitude" if self._by_magnitude(truth) else "complex"
        self.progress.records.append(record)
        if self._scan.info.coils > 1:
            self.progress.coil_maps.append(pipeline.output.coil_maps(scanner))
        self.pipeline = None

    def _by_magnitude(self, truth: Array) -> bool:
        """Estimated maps leave a smooth phase undetermined, and a real truth has none."""
        estimated = self._scan.info.coils > 1 and "coil_maps" not in self._scan.companions
        return estimated or not np.iscomplexobj(truth)

    def _scored(self, image: Array, slice_: int, time: int) -> dict[str, Array]:
        record, given = {"image": image}, self._scan.truth(slice_, time)
        if given is not None:
            truth = single(given, "truth")
            record["truth"] = truth if np.iscomplexobj(given) else truth.real
            record |= {
                k: np.asarray(v) for k, v in score(image, truth, self._by_magnitude(given)).items()
            }
        return record

    def extras(self) -> dict[str, Array]:
        """The arrays that have no frame axis."""
        maps = self.progress.coil_maps
        return {"coil_maps": np.array(maps) if len(maps) > 1 else maps[0]} if maps else {}

    def attributes(self) -> dict[str, Any]:
        """For the result. A value that differs between slices is listed by slice."""
        info, settings = self._scan.info, {}
        for name, first in self.progress.records[0].items():
            values = [record[name] for record in self.progress.records]
            settings[name] = first if all(value == first for value in values) else values
        if info.slice_labels:
            settings["slice_labels"] = list(info.slice_labels)
        return {
            "format": FORMAT_NAME,
            "format_version": FORMAT_VERSION,
            "package_version": __version__,
            "input_format": info.format,
            **info.geometry.attributes(),
            **settings,
        }


def _all_empty() -> InputError:
    return InputError("every frame is empty; check the mask and the export")


def _stored(estimate: Estimate) -> dict[str, Array]:
    record = {
        name: np.asarray(value) for name, value in vars(estimate).items() if value is not None
    }
    if "zero_filled" in record:
        record["zero_filled"] = np.abs(record["zero_filled"])
    if "support" in record:
        record["support"] = np.rint(255 * record["support"].clip(0, 1)).astype(np.uint8)
    return record
