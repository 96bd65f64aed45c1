"""One client's scan: its readouts go in, and the images of each frame come out at once."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from mri_kfcs.core import Array, FlowEncoding, Frame, InputError, log, log_note
from mri_kfcs.filters import Estimate
from mri_kfcs.io import ReadOptions, Readout, ReadoutStream, ReadyFrame, Waveform, check_kspace
from mri_kfcs.pipeline import (
    AnyPipeline,
    Options,
    Series,
    SortedFrame,
    build_pipeline,
    note_uncorrected_field,
)


@dataclass(frozen=True)
class Finished:
    """The reconstruction of one frame, with what its MRD header needs."""

    image: Array
    head: Any  # of a readout of its series, from its own frame if that had any
    series: int
    time: int
    field_of_view: tuple[float, float, float]  # x, y and z in mm
    velocity: Array | None = None  # cm/s, of a flow-encoded set
    encoding: FlowEncoding | None = None


@dataclass
class _Running:
    """A series that is being reconstructed."""

    series: Series
    pipeline: AnyPipeline
    awaited: deque[ReadyFrame] = field(default_factory=deque)  # whose images are still to come

    def label(self, estimates: list[Estimate]) -> Iterator[Finished]:
        """Pair the next estimates with their frames, which under a lag are earlier ones."""
        flow = self.series.flow
        encoding = flow.encoding if flow and flow.is_encoded else None
        for estimate in estimates:
            ready = self.awaited.popleft()
            height, width = ready.scan.assembler.fov or estimate.image.shape
            size = width, height, ready.scan.protocol.thickness_mm or 1
            velocity = estimate.velocity if encoding else None
            yield Finished(
                estimate.image, ready.head, ready.series, ready.time, size, velocity, encoding
            )


class Session:
    """Reconstructs the scan that an XML header announces."""

    def __init__(self, xml: bytes, options: Options) -> None:
        self._options, self._stream = options, ReadoutStream(xml, options.reading)
        self._running: dict[int, _Running] = {}  # by series
        self.header = self._stream.header

    def add(self, message: Readout | Waveform) -> Iterator[Finished]:
        """Take the next readout or stretch of the ECG, and yield the images that it completes."""
        for ready in self._stream.add(message):
            yield from self._step(ready)

    def finish(self) -> Iterator[Finished]:
        """End the scan, and yield the images that are left."""
        for ready in self._stream.finish():
            yield from self._step(ready)
        for running in self._running.values():
            yield from running.label(running.pipeline.flush())

    def _step(self, ready: ReadyFrame) -> Iterator[Finished]:
        """Reconstruct a frame. A first one starts its series, anew if a cine is sent again."""
        frames = SortedFrame.read(ready.scan, ready.series, ready.time)
        if ready.time == 0:
            series = Series.of(ready.scan, ready.series)
            self._running[ready.series] = _Running(series, build_pipeline(self._options, series))
            _warn_of_doubts(frames.frame, self._options.reading)
            note_uncorrected_field(self._options, ready.scan.info.timed and ready.series == 0)
        running = self._running[ready.series]
        running.awaited.append(ready)
        yield from running.label(running.pipeline.step(frames))


def _warn_of_doubts(frame: Frame, reading: ReadOptions) -> None:
    """Warn of what would get a file refused, since a scan under way cannot be had again."""
    try:
        for doubt in check_kspace([frame], reading):
            log_note(doubt)
    except InputError as error:
        log.warning("%s", error)
