"""One scan as it streams in: sort readouts, close frames, and reconstruct each at once."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mri_kfcs.calibration import Receiver
from mri_kfcs.core import Array, Frame, InputError, log
from mri_kfcs.filters import Estimate
from mri_kfcs.io import (
    CLOCKS,
    COUNTERS,
    IMAGE,
    KINDS,
    NOISE,
    NOISE_READOUTS,
    REFERENCE,
    Assembler,
    Readout,
    classify,
    flagged,
    noise_samples,
    parse_header,
    two_clocks,
)
from mri_kfcs.pipeline import Options, Pipeline

MAX_SERIES = 64
MAX_PIXELS = 1 << 22  # over all the series of one scan
MAX_HELD_BYTES = 1 << 29  # of readouts whose frames are still open
MAX_GUIDE_BYTES = 1 << 27  # of frames kept for the later sets and echoes of their slice
MAX_GAP = 256  # frames with no readout, in a row
_OVERHEAD_BYTES = 1024  # what holding a readout costs beside its samples
_LAST_IN = {"phase": 12, "repetition": 14}
_LAST_IN_SLICE, _LAST_IN_MEASUREMENT = 8, 25


@dataclass(frozen=True)
class Finished:
    image: Array
    head: Any  # of a readout of its series, from its own frame if that had any
    series: int
    time: int
    field_of_view: tuple[float, float, float]


@dataclass
class _Series:
    number: int
    pipeline: Pipeline
    head: Any
    leader: "_Series | None"  # the first series of its slice, unless that is itself
    open: dict[int, list[Readout]] = field(default_factory=dict)
    awaited: deque[Any] = field(default_factory=deque)  # a header for each image still to come
    received: int = 0


class Session:
    def __init__(self, xml: bytes, options: Options) -> None:
        self._xml, self._options, self._protocol = xml, options, parse_header(xml)
        self._assembler: Assembler | None = None
        self._first: Any = None
        self._clock = options.reading.time
        self._series: dict[tuple[int, ...], _Series] = {}
        self._noise: deque[Readout] = deque(maxlen=NOISE_READOUTS)
        self._references: list[Readout] = []
        self._held = 0
        self._guides: dict[tuple[int, int], Frame] = {}  # by series and time, oldest first

    def add(self, readout: Readout) -> Iterator[Finished]:
        kind = KINDS[classify(readout.head)]
        if kind == NOISE and self._first is None:
            self._hold(readout)
            self._noise.append(readout)
        elif kind == REFERENCE:
            self._hold(readout)
            self._references.append(readout)
        elif kind == IMAGE:
            self._hold(readout)
            yield from self._place(readout)

    def finish(self) -> Iterator[Finished]:
        for series in self._series.values():
            yield from self._close(series, max(series.open, default=-1) + 1)
            yield from self._label(series, series.pipeline.finish())

    def _hold(self, readout: Readout, sign: int = 1) -> None:
        self._held += sign * (readout.data.nbytes + readout.trajectory.nbytes + _OVERHEAD_BYTES)
        if self._held > MAX_HELD_BYTES:
            raise InputError(
                f"over {MAX_HELD_BYTES:,} bytes wait in open frames; "
                "reconstruct this scan from a file"
            )

    def _place(self, readout: Readout) -> Iterator[Finished]:
        head, group = readout.head, self._options.reading.readouts_per_frame
        if self._first is None:
            self._first, self._protocol = (
                head,
                parse_header(self._xml, int(head["encoding_space_ref"])),
            )
            self._assembler = Assembler(self._protocol, head, self._options.reading)
        if head["encoding_space_ref"] != self._first["encoding_space_ref"]:
            raise InputError(
                "imaging readouts differ in encoding; "
                "reconstruct this scan from a file with --select"
            )
        series = self._series_of(head)
        time = series.received // group if group else self._time(head)
        if (
            not series.pipeline.count
            <= time
            <= max(series.open, default=series.pipeline.count) + MAX_GAP
        ):
            raise InputError(
                f"a readout of frame {time} came when frame {series.pipeline.count} was due; "
                "for a segmented scan give the header's segment limits, "
                "or reconstruct it from a file"
            )
        series.open.setdefault(time, []).append(readout)
        series.received += 1
        if group:
            yield from self._close(series, series.received // group)
        elif not self._is_segmented():
            hints = _LAST_IN[self._clock or "repetition"], _LAST_IN_SLICE, _LAST_IN_MEASUREMENT
            last = flagged(head, *hints) and "average" not in self._protocol.counted
            yield from self._close(series, time + bool(last))

    def _is_segmented(self) -> bool:
        """Such a cine revisits every phase beat after beat, so no frame is whole before the end."""
        return self._clock == "phase" and bool({"segment", "average"} & set(self._protocol.counted))

    def _time(self, head: Any) -> int:
        moved = {name for name in CLOCKS if head["idx"][name] != self._first["idx"][name]}
        if self._options.reading.time is None:
            clocks = (
                moved | {self._clock}
                if self._clock
                else moved or set(self._protocol.counted) & set(CLOCKS)
            )
            if len(clocks) > 1:
                raise two_clocks()
            self._clock = next(iter(clocks), None)
        return self._elapsed(head)

    def _elapsed(self, head: Any) -> int:
        """Frames since the first imaging readout; 0 until a counter is known to be the clock."""
        if self._clock is None:
            return 0
        return int(head["idx"][self._clock]) - int(self._first["idx"][self._clock])

    def _key(self, head: Any) -> tuple[int, ...]:
        time = self._options.reading.time
        return tuple(
            int(head["idx"][name]) for name in COUNTERS if name not in ((time,) if time else CLOCKS)
        )

    def _series_of(self, head: Any) -> _Series:
        key, assembler = self._key(head), self._assembler
        assert assembler is not None
        if key not in self._series:
            count, pixels = (
                len(self._series) + 1,
                max(np.prod(assembler.grid), np.prod(assembler.framing.matrix)),
            )
            if count > MAX_SERIES or count * pixels > MAX_PIXELS:
                raise InputError(
                    f"a live scan may have {MAX_SERIES} series and {MAX_PIXELS:,} pixels in all; "
                    "reconstruct this one from a file"
                )
            noise = noise_samples(list(self._noise), self._first, self._protocol.noise_bandwidth)
            receiver = Receiver(
                assembler.grid, assembler.coils, None, self._options.reading.noise_std, noise
            )
            leader = next((s for k, s in self._series.items() if k[0] == key[0]), None)
            pipeline = Pipeline(self._options, receiver, assembler.framing)
            self._series[key] = _Series(count - 1, pipeline, head, leader)
        return self._series[key]

    def _close(self, series: _Series, before: int) -> Iterator[Finished]:
        assert self._assembler is not None
        for time in range(series.pipeline.count, before):
            readouts, references = series.open.pop(time, []), self._references_for(series, time)
            for readout in readouts:
                self._hold(readout, -1)
            series.head = readouts[-1].head if readouts else series.head
            series.awaited.append(series.head)
            frame = self._assembler.frame(readouts, references)
            if series.leader and time in series.leader.open:
                yield from self._close(series.leader, time + 1)
            yield from self._label(series, series.pipeline.step(frame, self._guide(series, frame)))

    def _guide(self, series: _Series, frame: Frame) -> Frame | None:
        """The leader's frame at this time. A leader's own is kept, as far as there is room."""
        guides, time = self._guides, series.pipeline.count
        if series.leader is None:
            guides[series.number, time] = frame
            while (
                len(guides) > 512
                or sum(g.samples.nbytes for g in guides.values()) > MAX_GUIDE_BYTES
            ):
                del guides[next(iter(guides))]
            return None
        if (guide := guides.get((series.leader.number, time))) is None and not time:
            log.warning(
                "series %d began too late to share its slice's coil maps, so its phase may be "
                "offset; reconstruct it from a file",
                series.number,
            )
        return guide

    def _references_for(self, series: _Series, time: int) -> list[Readout]:
        """The series' own calibration lines so far; or at first, those of its slice."""
        own: list[Readout] = []
        others: list[Readout] = []
        key = self._key(series.head)
        for readout in self._references:
            due = self._key(readout.head) == key and self._elapsed(readout.head) <= time
            (own if due else others).append(readout)
        if time == 0:  # kept, since another series of this slice may have none of its own
            own = own or [
                r for r in others if r.head["idx"]["slice"] == series.head["idx"]["slice"]
            ]
        else:
            self._references = others
            for readout in own:
                self._hold(readout, -1)
            own = [r for r in own if self._elapsed(r.head) > 0]
        return [r for r in own if r.head["encoding_space_ref"] == self._first["encoding_space_ref"]]

    def _label(self, series: _Series, estimates: list[Estimate]) -> Iterator[Finished]:
        for estimate in estimates:
            height, width = (
                self._protocol.recon_fov or self._protocol.encoded_fov or estimate.image.shape
            )
            time, size = (
                series.pipeline.count - len(series.awaited),
                (width, height, self._protocol.thickness_mm or 1),
            )
            yield Finished(estimate.image, series.awaited.popleft(), series.number, time, size)
