"""A real-time scan as it streams in: it sorts readouts, and says when each frame is complete."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Frame, InputError, log, log_note
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io._scan import ScanInfo
from mri_kfcs.io.readouts._assembly import Assembler, advising_sequence
from mri_kfcs.io.readouts._flow import doubt_of_venc
from mri_kfcs.io.readouts._misfiled import find_flagged_image_lines
from mri_kfcs.io.readouts._mrd_header import Protocol, parse_header
from mri_kfcs.io.readouts._readouts import (
    COUNTERS,
    IMAGE,
    NOISE,
    NOISE_READOUTS,
    PARTITION,
    REFERENCE,
    Readout,
    counter,
    flagged,
    noise_samples,
)
from mri_kfcs.io.readouts._sorted_scan import SortedScan
from mri_kfcs.io.readouts._sorter import Sorter
from mri_kfcs.io.readouts._timing import knows_tick, tick_ms_of
from mri_kfcs.io.streams._limits import (
    MAX_GAP,
    MAX_KEPT_BYTES,
    MAX_KEPT_FRAMES,
    bytes_of,
    check_held,
    check_series,
)
from mri_kfcs.io.streams._segments import is_segmented

_LAST_IN = {"phase": 12, "repetition": 14}  # MRD's flags
_MOST_FLAGGED = 256  # readouts that wait to be taken for image lines
_LAST_IN_SLICE, _LAST_IN_MEASUREMENT = 8, 25


@dataclass(frozen=True)
class ReadyFrame:
    """A frame that can now be read from its `scan`."""

    scan: SortedScan
    series: int
    time: int
    head: Any  # of its last readout, or of an earlier one of its series if it is empty


@dataclass
class _Series:
    """The readouts of one series whose frames have not been handed on."""

    first_head: Any
    arrival: int  # the number of its first readout
    last_head: Any
    open: dict[int, list[Readout]] = field(default_factory=dict)  # by time
    complete: int = 0  # frames that are known to have all their readouts
    closed: int = 0  # frames that have been handed on
    time_ms: float | None = None  # the middle of the last of those


class LiveScan(SortedScan):
    """A scan whose readouts are still arriving, which assembles frames as they are completed.

    Its `info` exists once the first frame is ready. Only recent frames can be read.
    """

    def __init__(self, xml: bytes, options: ReadOptions, prescribed: Protocol | None) -> None:
        """Start with no readouts. The protocol is a sequence's `prescribed` one, or the `xml`'s."""
        self._xml, self._options, self._is_prescribed = xml, options, prescribed is not None
        self.protocol = prescribed or parse_header(xml)
        self.given_venc = options.venc
        self.is_segmented: bool | None = None  # known once the first phase of a cine has ended
        self._series: list[_Series] = []
        self._noise: deque[Readout] = deque(maxlen=NOISE_READOUTS)
        self._references: dict[int, Readout] = {}  # by arrival
        self._flagged: dict[int, Readout] = {}  # the same of other kinds, which may be image lines
        self._frames: dict[tuple[int, int], Frame] = {}  # by series and time, oldest first
        self._arrived = self._held_bytes = 0

    @property
    def has_begun(self) -> bool:
        """Whether any frame has been handed on."""
        return hasattr(self, "assembler")

    @property
    def may_be_segmented(self) -> bool:
        """Whether the scan may yet prove to be a cine that comes back to its earlier phases."""
        if not self._series:
            return True
        is_cine = self.sorter.time_counter != "repetition" and not self._options.readouts_per_frame
        return is_cine and (
            self.is_segmented is not False or "segment" in self.protocol.varying_counters
        )

    def add(self, readout: Readout, kind: str) -> Iterator[ReadyFrame]:
        """Take the next readout, of this `kind`, and yield the frames that it completes."""
        self._arrived += 1
        if kind == NOISE and not self._series:
            self._hold(readout)
            self._noise.append(readout)
        elif kind == REFERENCE:
            self._hold(readout)
            self._references[self._arrived] = readout
        elif kind == IMAGE:
            yield from self._add_imaging(readout)
        elif kind != NOISE:
            self._hold(readout)
            self._flagged[self._arrived] = readout
            if len(self._flagged) > _MOST_FLAGGED:
                self._held_bytes -= bytes_of(self._flagged.pop(next(iter(self._flagged))))

    def finish(self) -> Iterator[ReadyFrame]:
        """End the scan, and yield the frames that are still open."""
        for series in self._series:
            series.complete = max(series.open, default=series.complete - 1) + 1
        for number in range(len(self._series)):
            yield from self._close(number)

    def first_head(self, series: int) -> Any:
        return self._series[series].first_head

    def time_ms(self, series: int, time: int) -> float | None:
        """Return the middle of a series' last frame by its time stamps; of others it is unknown."""
        own = self._series[series]
        return own.time_ms if time == own.closed - 1 else None

    def noise(self) -> Array | None:
        return noise_samples(list(self._noise), self.first_head(0), self.protocol.noise_bandwidth)

    def _frame_alone(self, series: int, time: int) -> Frame:
        if (series, time) in self._frames:
            return self._frames[series, time]
        return self.assembler.frame(self._series[series].open.get(time, []))

    def _add_imaging(self, readout: Readout) -> Iterator[ReadyFrame]:
        """Sort an imaging readout into its frame, and yield the frames that are then complete."""
        head = readout.head
        if not self._series:
            self._begin(head)
        number, time = self._sort(head)
        series = self._series[number]
        if time < series.closed:  # a cine that was taken for real-time has come back to a phase
            self.is_segmented = True
        if self.is_segmented:
            return
        self._hold(readout)
        series.open.setdefault(time, []).append(readout)
        complete = self._complete_frames(number, time, head)
        if self._is_cine() and self.is_segmented is None and complete > min(series.open):
            first = series.open[min(series.open)]
            following = None if readout is first[-1] else readout
            self.is_segmented = is_segmented(self.protocol, first, following)
        if self._is_cine() and self.is_segmented is not False:
            return
        series.complete = max(series.complete, complete)
        if series.complete > series.closed:
            yield from self._close(number, waits=True)

    def _begin(self, head: Any) -> None:
        """Take the protocol of the first imaging readout's encoding, and start the sorter."""
        if not self._is_prescribed:
            self.protocol = parse_header(self._xml, int(head["encoding_space_ref"]))
        options = self._options
        self.sorter = Sorter(
            time_counter=options.time,
            readouts_per_frame=options.readouts_per_frame,
            announced=self.protocol.varying_counters,
        )

    def _is_cine(self) -> bool:
        """Tell whether frames follow the phase counter."""
        return self.sorter.time_counter == "phase" and not self._options.readouts_per_frame

    def _sort(self, head: Any) -> tuple[int, int]:
        """Return an imaging readout's series and frame, and refuse one that cannot be placed."""
        check_one_plane(head, self.first_head(0) if self._series else head)
        number, time = (int(values[0]) for values in self.sorter.add(np.array([head])))
        if number == len(self._series):
            check_series(number + 1)
            self._series.append(_Series(head, self._arrived, head))
        series = self._series[number]
        earliest = 0 if self._is_cine() and self.may_be_segmented else series.closed
        latest = np.inf if self.is_segmented else max(series.open, default=series.closed) + MAX_GAP
        if not earliest <= time <= latest:
            raise out_of_order(time, series.closed)
        return number, time

    def _complete_frames(self, number: int, time: int, head: Any) -> int:
        """Count a series' complete frames, now that this readout of frame `time` has come."""
        if group := self._options.readouts_per_frame:
            return self.sorter.received(number) // group
        last_in_frame = _LAST_IN[self.sorter.time_counter or "repetition"]
        is_last = flagged(head, last_in_frame, _LAST_IN_SLICE, _LAST_IN_MEASUREMENT)
        return time + 1 if is_last and "average" not in self.protocol.varying_counters else time

    def _awaits_later_echo(self, number: int, time: int) -> bool:
        """Tell whether a frame's second echo, which gives its field map, may still be arriving."""
        has_moved_on = max(self._series[number].open, default=time) > time
        if self.protocol.trajectory == "cartesian" or has_moved_on:
            return False
        echoes = self.sorter.siblings(number, "contrast")
        if len(echoes) == 1:
            return time == 0 and len(set(self.protocol.echo_times_ms) - {0}) > 1
        return number == echoes[0] and self._series[echoes[1]].complete <= time

    def _close(self, number: int, waits: bool = False) -> Iterator[ReadyFrame]:
        """Hand on a series' complete frames, each after those of the series that it depends on.

        If it `waits`, a frame stays open for its second echo, which then closes it.
        """
        series = self._series[number]
        while (time := series.closed) < series.complete:
            if waits and self._awaits_later_echo(number, time):
                return
            for source in self._sources(number):
                if time in self._series[source].open:
                    self._series[source].complete = max(self._series[source].complete, time + 1)
                    yield from self._close(source)
            yield from self._hand_on(number, time)

    def _sources(self, number: int) -> list[int]:
        """List the earlier series whose frames this one needs: for its maps, phase or field."""
        first_echo = self.sorter.siblings(number, "contrast")[0]
        sources = self.map_source(number), self.first_set(number), first_echo
        return [source for source in dict.fromkeys(sources) if source not in (None, number)]

    def _hand_on(self, number: int, time: int) -> Iterator[ReadyFrame]:
        """Assemble one frame and yield it. It is kept afterwards if another series may need it."""
        series = self._series[number]
        if time in series.open:
            series.open[time] += self._flagged_image_lines(series.open[time])
        if not self.has_begun:
            self._build_assembler(series.open[min(series.open)])
        readouts, series.closed = series.open.pop(time, []), time + 1
        self._held_bytes -= sum(map(bytes_of, readouts))
        series.last_head = readouts[-1].head if readouts else series.last_head
        series.time_ms = self._middle_ms(readouts)
        frame = self.assembler.frame(readouts, self._references_for(number, time))
        self._frames[number, time] = frame
        if time == 0:
            self._start_series(number, frame)
        yield ReadyFrame(self, number, time, series.last_head)
        if self.first_set(number) is not None:
            del self._frames[number, time]
        while len(self._frames) > MAX_KEPT_FRAMES or self._kept_bytes() > MAX_KEPT_BYTES:
            del self._frames[next(iter(self._frames))]

    def _flagged_image_lines(self, imaging: list[Readout]) -> list[Readout]:
        """Take out the waiting readouts that have another flag, but fill the hole in this frame."""
        waiting = self._flagged | self._references
        if not waiting or self.protocol.trajectory != "cartesian":
            return []
        arrivals = np.array([*waiting])
        heads = np.array([readout.head for readout in waiting.values()])
        own = np.all([counter(heads, n) == counter(imaging[0].head, n) for n in COUNTERS], axis=0)
        found, _ = find_flagged_image_lines(np.array([r.head for r in imaging]), heads[own])
        for arrival in arrivals[own][found]:
            (self._flagged if arrival in self._flagged else self._references).pop(arrival)
        return [waiting[arrival] for arrival in arrivals[own][found]]

    def _middle_ms(self, readouts: list[Readout]) -> float | None:
        """Return the time from the scan's first imaging readout to the middle of these."""
        heads = np.array([readout.head for readout in readouts])
        if not (readouts and knows_tick(self.protocol, heads)):
            return None
        ticks = np.array([self.first_head(0), heads[0], heads[-1]])["acquisition_time_stamp"]
        start, first, last = ticks.astype(float)
        if not start <= first <= last:  # as after midnight
            return None
        return float((first + last) / 2 - start) * tick_ms_of(self.protocol, heads)

    def _kept_bytes(self) -> int:
        """Sum the memory of the frames that are kept for other series."""
        return sum(frame.samples.nbytes for frame in self._frames.values())

    def _build_assembler(self, first: list[Readout]) -> None:
        """Make the assembler, and the scan's description, from the readouts of its first frame."""
        protocol, options = self.protocol, self._options
        with advising_sequence(protocol, options, first[0], log_note):
            assembler = Assembler(
                protocol, first, options, log_note, partial(parse_header, self._xml)
            )
        self.assembler = assembler
        info = ScanInfo(
            "MRD stream",
            "(readouts as they arrive)",
            1,
            1,
            assembler.coils,
            assembler.grid,
            assembler.framing,
            assembler.cartesian,
            noise_std=options.noise_std,
            has_flow=self._knows_venc(),
        )
        super().__init__(info)

    def _start_series(self, number: int, first: Frame) -> None:
        """Check a series as its `first` frame is handed on, and warn if its source is missing."""
        check_series(len(self._series), self.info)
        self.info = replace(self.info, slices=len(self._series), timed=first.times is not None)
        if doubt := doubt_of_venc(self.protocol, self.given_venc, self._encoding_number(number)):
            log_note(doubt)
        source = self.map_source(number)
        dependants = [n for n in range(len(self._series)) if self.map_source(n) == number]
        source_is_gone = source is not None and (source, 0) not in self._frames
        if source_is_gone or any(self._series[dependant].closed for dependant in dependants):
            log.warning(
                "series %d began too late to share its slice's coil maps, so its phase may be "
                "offset; reconstruct it from a file",
                number,
            )

    def _references_for(self, number: int, time: int) -> list[Readout]:
        """Return the ACS readouts that have come for a frame, or for those before it.

        The first frame's are kept, since another series of the slice may need them.
        """
        if not self._references:
            return []
        arrivals = np.array([*self._references])
        heads = np.array([readout.head for readout in self._references.values()])
        served = self._frames_served(number, heads, arrivals < self._series[number].arrival)
        due = arrivals[(served >= min(time, 1)) & (served <= time)]
        if time == 0:
            return [self._references[arrival] for arrival in due]
        references = [self._references.pop(arrival) for arrival in due]
        self._held_bytes -= sum(map(bytes_of, references))
        return references

    def _hold(self, readout: Readout) -> None:
        """Count a readout that is kept towards the limit on memory."""
        self._held_bytes += bytes_of(readout)
        check_held(self._held_bytes)


def check_one_plane(head: Any, first: Any) -> None:
    """Refuse an imaging readout of another encoding, or another partition, than the `first`."""
    if head["encoding_space_ref"] != first["encoding_space_ref"]:
        raise InputError(
            "imaging readouts differ in encoding; reconstruct this scan from a file with --select"
        )
    if counter(head, PARTITION) != counter(first, PARTITION):
        raise InputError("3-D encoding is not supported live; reconstruct this scan from a file")


def out_of_order(time: int, due: int) -> InputError:
    """Make the refusal of a readout of frame `time`, which came when another was `due`."""
    return InputError(
        f"a readout of frame {time} came when frame {due} was due; "
        "for a segmented scan give the header's segment limits, or reconstruct it from a file"
    )
