"""Run a whole scan through the pipeline, a frame at a time."""

from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mri_kfcs.calibration import Receiver
from mri_kfcs.core import Array, Frame, InputError, __version__, score, single
from mri_kfcs.filters import METHODS, Estimate
from mri_kfcs.io import FORMAT_VERSION, Scan
from mri_kfcs.pipeline._offline import OfflinePipeline
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._pipeline import Pipeline
from mri_kfcs.results import FORMAT_NAME

Step = tuple[int, int, dict[str, Array]]  # slice, time, and what the result stores for that frame
_RUN = 16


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
        self._ahead: Future[tuple[Frame, Frame | None]] | None = None
        self.progress = Progress()
        self.pipeline: Pipeline | None = None

    def new_pipeline(self) -> Pipeline:
        scan, info = self._scan, self._scan.info
        maps = scan.coil_maps(self.progress.done // info.frames)
        options = self._options
        offline = options.calibration.offline and METHODS[options.method].smoother
        return (OfflinePipeline if offline else Pipeline)(
            self._options,
            Receiver(info.grid, info.coils, maps, info.noise_std, scan.noise()),
            info.framing,
        )

    @property
    def complete(self) -> int:
        """Frames whose images are final, over all slices."""
        return self.progress.done - (self.pipeline.waiting if self.pipeline else 0)

    def advance(self) -> list[Step]:
        """Take in the next frame."""
        frames, first = self._scan.info.frames, self.complete
        slice_, time = divmod(self.progress.done, frames)
        if self.pipeline is None:
            self.pipeline = self.new_pipeline()
            if self._options.calibration.looks_ahead:
                self.pipeline.survey(self._surveyed(slice_))
        frame, guide = self._next_frame(slice_, time)
        estimates = self.pipeline.step(frame, guide)
        if time == frames - 1:
            estimates += self.pipeline.finish()
            self._close_slice(self.pipeline)
        self.progress.done += 1
        blank = {"held_out_db": np.asarray(np.nan)} if self._options.hold_out else {}
        return [(slice_, time, {"mask": frame.occupancy()})] + [
            (slice_, t, blank | _stored(estimate) | self._scored(estimate.image, slice_, t))
            for t, estimate in enumerate(estimates, first % frames)
        ]

    def _surveyed(self, slice_: int) -> Iterator[tuple[Frame, Frame | None]]:
        """Up to three runs of frames, spread over the series. Each fills k-space."""
        scan, last = self._scan, max(self._scan.info.frames - _RUN, 0)
        times = {start + t for start in (0, last // 2, last) for t in range(_RUN)}
        for time in sorted(t for t in times if t < scan.info.frames):
            yield self._read(slice_, time)

    def _next_frame(self, slice_: int, time: int) -> tuple[Frame, Frame | None]:
        """With threads to spare, the frame after it is read while this one is computed."""
        frame = self._ahead.result() if self._ahead else self._read(slice_, time)
        more = self._options.threads > 1 and time + 1 < self._scan.info.frames
        self._ahead = self._reader.submit(self._read, slice_, time + 1) if more else None
        return frame

    def _read(self, slice_: int, time: int) -> tuple[Frame, Frame | None]:
        return self._scan.frame(slice_, time), self._scan.guide(slice_, time)

    def close(self) -> None:
        self._reader.shutdown()

    def _close_slice(self, pipeline: Pipeline) -> None:
        if not pipeline.calibration.history.count:
            raise InputError("every frame is empty; check the mask and the export")
        record = pipeline.record()
        if (truth := self._scan.truth(0, 0)) is not None:
            record["error_of"] = "magnitude" if self._by_magnitude(truth) else "complex"
        self.progress.records.append(record)
        if self._scan.info.coils > 1:
            self.progress.coil_maps.append(pipeline.coil_maps())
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


def _stored(estimate: Estimate) -> dict[str, Array]:
    record = {
        name: np.asarray(value) for name, value in vars(estimate).items() if value is not None
    }
    if "zero_filled" in record:
        record["zero_filled"] = np.abs(record["zero_filled"])
    if "support" in record:
        record["support"] = np.rint(255 * record["support"].clip(0, 1)).astype(np.uint8)
    return record
