"""One scan as it streams in: sort readouts, close frames, and reconstruct each at once."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mri_kfcs.calibration import Receiver
from mri_kfcs.core import Array, Frame, InputError, log, say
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
    Follower,
    Prescription,
    ReadOptions,
    Readout,
    beats_of,
    cardiac_phases,
    check_kspace,
    classify,
    clock_of,
    counter,
    flagged,
    needing_sequence,
    noise_samples,
    parse_header,
    read_sequence,
    reference_times,
    tick_of,
    two_clocks,
)
from mri_kfcs.pipeline import Options, Pipeline
from mri_kfcs.server._segments import is_segmented

MAX_SERIES = 64
MAX_PIXELS = 1 << 22  # over all the series of one scan
MAX_HELD_BYTES = 1 << 29  # of readouts whose frames are still open
MAX_GUIDE_BYTES = 1 << 27  # of frames kept for later sets and echoes; and of a doubtful cine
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
    first: Any  # header
    arrival: int  # of its first readout
    leader: "_Series | None"  # the first series of its slice, unless that is itself
    head: Any  # the latest
    pipeline: Pipeline | None = None
    closed: int = 0  # frames
    open: dict[int, list[Readout]] = field(default_factory=dict)
    awaited: deque[Any] = field(default_factory=deque)  # a header for each image still to come
    received: int = 0


class Session:
    def __init__(self, xml: bytes, options: Options, segmented: bool | None = None) -> None:
        self._xml, self._options, self._protocol = xml, options, parse_header(xml)
        self._follower: Follower | None = None
        if path := options.reading.sequence:
            prescription = Prescription(read_sequence(path), self._protocol)
            self._follower = Follower(prescription)
            self._protocol = replace(prescription.protocol, parameters=self._protocol.parameters)
        self._assembler: Assembler | None = None
        self._first: Any = None
        self._clock, self._segmented = options.reading.time, segmented
        self._series: dict[tuple[int, ...], _Series] = {}
        self._noise: deque[Readout] = deque(maxlen=NOISE_READOUTS)
        self._references: dict[int, Readout] = {}  # by arrival
        self._held = self._arrived = 0
        self._guides: dict[tuple[int, int], Frame] = {}  # by series and time, oldest first
        # While the scan may yet prove to be segmented, all of it is kept.
        self._kept: list[Readout] | None = [] if segmented is None else None
        self._kept_bytes = 0
        retro = self._protocol.parameters.get("RetroGatedImages", 0) > 1 and not (
            options.reading.time or options.reading.readouts_per_frame
        )
        self._gated: list[Readout] | None = (
            [] if retro else None
        )  # held until all the beats are known

    @property
    def largest_count(self) -> int:
        """Of an integer image that the scanner can take."""
        return 2 ** int(np.clip(self._protocol.parameters.get("BitsStored", 12), 8, 16)) - 1

    def add(self, arrived: Readout) -> Iterator[Finished]:
        if (readout := self._follower.take(arrived) if self._follower else arrived) is None:
            return
        kind, self._arrived = KINDS[classify(readout.head)], self._arrived + 1
        self._keep(readout)
        if kind == NOISE and self._first is None:
            self._hold(readout)
            self._noise.append(readout)
        elif kind == REFERENCE:
            self._hold(readout)
            self._references[self._arrived] = readout
        elif kind == IMAGE and self._gated is not None:
            self._hold(readout)
            self._gated.append(readout)
        elif kind == IMAGE:
            self._hold(readout)
            yield from self._place(readout)

    def _sort_by_ecg(self, readouts: list[Readout]) -> Iterator[Finished]:
        heads = np.array([r.head for r in readouts])
        count = int(self._protocol.parameters["RetroGatedImages"])
        clock, used = clock_of(self._protocol, heads), np.ones(len(heads), bool)
        if clock is not None and (
            beats := beats_of(heads, clock, tick_of(self._protocol, heads), [])
        ):
            heads["idx"]["phase"], used = cardiac_phases(heads, clock, beats, min(count, MAX_GAP))
        else:
            log.warning(
                "the header asks for retrospective gating, but there are no ECG times; frames "
                "follow the phase counter"
            )
        self._clock, self._segmented, self._kept = "phase", True, None
        for at in sorted(np.flatnonzero(used), key=lambda at: heads["idx"]["phase"][at]):
            yield from self._place(replace(readouts[at], head=heads[at]))

    def finish(self) -> Iterator[Finished]:
        if self._gated:
            yield from self._sort_by_ecg(self._gated)
        for series in self._series.values():
            yield from self._close(series, max(series.open, default=-1) + 1)
            yield from self._label(series, series.pipeline.finish() if series.pipeline else [])

    def _keep(self, readout: Readout) -> None:
        self._kept_bytes += _size(readout)
        if "segment" not in self._protocol.counted or self._kept_bytes > MAX_GUIDE_BYTES:
            self._kept = None
        if self._kept is not None:
            self._kept.append(readout)

    def _hold(self, readout: Readout, sign: int = 1) -> None:
        self._held += sign * _size(readout)
        if self._held > MAX_HELD_BYTES:
            raise InputError(
                f"over {MAX_HELD_BYTES:,} bytes wait in open frames; "
                "reconstruct this scan from a file"
            )

    def _place(self, readout: Readout) -> Iterator[Finished]:
        head, group = readout.head, self._options.reading.readouts_per_frame
        if self._first is None:
            self._first = head
            if self._follower is None:
                self._protocol = parse_header(self._xml, int(head["encoding_space_ref"]))
        if head["encoding_space_ref"] != self._first["encoding_space_ref"]:
            raise InputError(
                "imaging readouts differ in encoding; "
                "reconstruct this scan from a file with --select"
            )
        if counter(head, "kspace_encode_step_2") != counter(self._first, "kspace_encode_step_2"):
            raise InputError(
                "3-D encoding is not supported live; reconstruct this scan from a file"
            )
        series = self._series_of(head)
        time = series.received // group if group else self._time(head)
        if 0 <= time < series.closed and self._clock == "phase" and self._kept:
            return self._start_again(self._kept)
        if not series.closed <= time <= max(series.open, default=series.closed) + MAX_GAP:
            raise InputError(
                f"a readout of frame {time} came when frame {series.closed} was due; "
                "for a segmented scan give the header's segment limits, "
                "or reconstruct it from a file"
            )
        series.open.setdefault(time, []).append(readout)
        series.received += 1
        if group:
            return (yield from self._close(series, series.received // group))
        hints = _LAST_IN[self._clock or "repetition"], _LAST_IN_SLICE, _LAST_IN_MEASUREMENT
        due = time + bool(flagged(head, *hints) and "average" not in self._protocol.counted)
        if self._clock == "phase" and self._segmented is None and due > min(series.open):
            first = series.open[min(series.open)]
            following = None if readout is first[-1] else readout
            self._segmented = is_segmented(self._protocol, first, following)
        if self._clock != "phase" or self._segmented is False:
            yield from self._close(series, due)

    def _start_again(self, readouts: list[Readout]) -> None:
        log.warning("the cine proves to be segmented; its images are sent again when it ends")
        self.__init__(self._xml, self._options, segmented=True)  # type: ignore[misc]
        for readout in readouts:
            deque(self.add(readout), 0)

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

    @property
    def _apart(self) -> list[str]:
        time = self._options.reading.time
        return [name for name in COUNTERS if name not in ((time,) if time else CLOCKS)]

    def _series_of(self, head: Any) -> _Series:
        key = tuple(int(counter(head, name)) for name in self._apart)
        if key not in self._series:
            if len(self._series) == MAX_SERIES:
                raise _too_large()
            leader = next((s for k, s in self._series.items() if k[0] == key[0]), None)
            self._series[key] = _Series(len(self._series), head, self._arrived, leader, head)
        return self._series[key]

    def _new_pipeline(self, series: _Series, assembler: Assembler) -> Pipeline:
        pixels = max(np.prod(assembler.grid), np.prod(assembler.framing.matrix))
        if (series.number + 1) * pixels > MAX_PIXELS:
            raise _too_large()
        noise = noise_samples(list(self._noise), self._first, self._protocol.noise_bandwidth)
        level = self._options.reading.noise_std
        receiver = Receiver(assembler.grid, assembler.coils, None, level, noise)
        return Pipeline(self._options, receiver, assembler.framing)

    def _close(self, series: _Series, before: int) -> Iterator[Finished]:
        reading = self._options.reading
        for time in range(series.closed, before):
            if self._assembler is None:
                first = series.open[min(series.open)]
                blind = self._protocol.pulseq and not (self._follower or first[0].trajectory.size)
                with needing_sequence(blind, say):
                    self._assembler = Assembler(
                        self._protocol, first, reading, say, partial(parse_header, self._xml)
                    )
            readouts, series.closed = series.open.pop(time, []), time + 1
            for readout in readouts:
                self._hold(readout, -1)
            series.head = readouts[-1].head if readouts else series.head
            series.awaited.append(series.head)
            frame = self._assembler.frame(readouts, self._references_for(series, time))
            if series.pipeline is None:
                series.pipeline = self._new_pipeline(series, self._assembler)
                _warn_of_doubts(frame, reading)
            if series.leader and time in series.leader.open:
                yield from self._close(series.leader, time + 1)
            yield from self._label(series, series.pipeline.step(frame, self._guide(series, frame)))

    def _guide(self, series: _Series, frame: Frame) -> Frame | None:
        """The leader's frame at this time. A leader's own is kept, as far as there is room."""
        guides, time = self._guides, series.closed - 1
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
        """Those of the first frame are kept, since another series of the slice may need them."""
        if not self._references:
            return []
        arrivals, heads = np.array([*self._references]), [r.head for r in self._references.values()]
        elapsed = np.array([self._elapsed(head) for head in heads])
        serves = reference_times(
            np.array(heads), arrivals < series.arrival, series.first, self._apart, elapsed
        )
        due = arrivals[(serves >= min(time, 1)) & (serves <= time)]
        references = [self._references[arrival] for arrival in due]
        for arrival in due if time else ():
            self._hold(self._references.pop(arrival), -1)
        return references

    def _label(self, series: _Series, estimates: list[Estimate]) -> Iterator[Finished]:
        for estimate in estimates:
            height, width = (self._assembler and self._assembler.fov) or estimate.image.shape
            time = series.closed - len(series.awaited)
            size = (width, height, self._protocol.thickness_mm or 1)
            yield Finished(estimate.image, series.awaited.popleft(), series.number, time, size)


def _size(readout: Readout) -> int:
    return readout.data.nbytes + readout.trajectory.nbytes + _OVERHEAD_BYTES


def _too_large() -> InputError:
    return InputError(
        f"a live scan may have {MAX_SERIES} series and {MAX_PIXELS:,} pixels in all; "
        "reconstruct this one from a file"
    )


def _warn_of_doubts(frame: Frame, reading: ReadOptions) -> None:
    """A file would be refused, but a scan under way cannot be had again."""
    try:
        for doubt in check_kspace([frame], reading):
            say(doubt)
    except InputError as error:
        log.warning("%s", error)
