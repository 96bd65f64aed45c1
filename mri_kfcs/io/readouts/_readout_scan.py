"""A file of readouts, as a scan."""

import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Doubt, Frame, InputError, binary_mask, log_note
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io._scan import ScanInfo, Slab
from mri_kfcs.io.arrays._companions import CompanionArray, attach_given, trajectories
from mri_kfcs.io.pulseq._matching import match_file
from mri_kfcs.io.pulseq._prescription import Prescription
from mri_kfcs.io.pulseq._sequence import read_sequence
from mri_kfcs.io.readouts._assembly import Assembler, advising_sequence
from mri_kfcs.io.readouts._contrast_times import contrast_times
from mri_kfcs.io.readouts._ecg import Waveform
from mri_kfcs.io.readouts._flow import doubt_of_venc
from mri_kfcs.io.readouts._mrd_header import Protocol
from mri_kfcs.io.readouts._readouts import (
    CONTRAST_COUNTERS,
    COUNTERS,
    PARTITION,
    REVERSED,
    Load,
    Readout,
    counter,
    flagged,
    noise_samples,
)
from mri_kfcs.io.readouts._slab import centre_reference_partitions, find_slab, number_partitions
from mri_kfcs.io.readouts._sorted_scan import SortedScan
from mri_kfcs.io.readouts._table import Table
from mri_kfcs.io.readouts._timeline import Timing, sort_into_frames
from mri_kfcs.io.readouts._timing import estimate_frame_period_ms
from mri_kfcs.io.trajectories._for_readouts import Points, assign_trajectory
from mri_kfcs.io.trajectories._patterns import TESTED_READOUTS
from mri_kfcs.io.volumes._volume import central_series

ProtocolOf = Callable[[int], Protocol]  # the header's description of an encoding, by its number


class ReadoutScan(SortedScan):
    """A stored scan that is a list of readouts, sorted into series and frames by their headers."""

    def __init__(
        self,
        format_: str,
        heads: Array,
        load: Load,
        protocol_of: ProtocolOf,
        options: ReadOptions,
        stack: ExitStack,
        counters: Sequence[str] = COUNTERS,
        waveforms: Callable[[], list[Waveform]] = list,
    ) -> None:
        """Sort the readouts, and work out the scan's grid, timing and geometry.

        `heads` lists every readout's MRD header in the order acquired, and `load` fetches readouts
        by index. `protocol_of` gives the protocol of an encoding space. `stack` closes any further
        files, and `waveforms` reads the ECG.
        """
        options.refuse(format_, "axes", "uncentred")
        self._notes: list[str] = []
        self._given_points: Points | None = None  # of the readouts, if the user gives a trajectory
        self.given_venc, clock = options.venc, None
        if options.sequence:
            prescription = Prescription(read_sequence(options.sequence), protocol_of(0))
            matched = match_file(prescription, heads, load, tests=not options.trust_kspace)
            heads, load, clock = matched.heads, matched.load, matched.clock
            self._notes += matched.notes
            protocol_of = lambda _: prescription.protocol  # noqa: E731
        self._table = Table.of(heads, load, options.select)
        self.protocol = self._read_protocol(protocol_of, options)
        self._timing = Timing(self._table, self.protocol, clock, waveforms)
        self._timeline = sort_into_frames(self._timing, options, counters, self._notes.append)
        self._rows, self.sorter = self._timeline.rows, self._timeline.rows.sorter
        self._awaits_gating = bool(options.cine) and not self._timeline.gating
        # Blood changes speed within a frame of real time, so flow needs each readout's time too.
        is_real_time_flow = self._knows_venc() and not self._timeline.gating
        self._keeps_times = self._awaits_gating or is_real_time_flow
        slab = self._find_slab()
        central = central_series(slab.groups[0]) if slab else 0
        if options.trajectory is not None and not options.sequence:
            self._given_points = self._match_given_trajectory(central, options, stack)
        self.assembler = self._build_assembler(central, protocol_of, options)
        super().__init__(self._describe(format_, options, slab, central))
        self.assembler.note = log_note  # what later frames show is said as they are read
        attach_given(self, options, stack)

    def first_head(self, series: int) -> Any:
        return self._table.heads[self._rows.series[series][0]]

    def last_head(self, series: int, time: int) -> Any:
        """Return the header of a frame's last readout, or of the series' first if it is empty."""
        rows = self._rows.rows(series, time)
        return self._table.heads[rows[-1]] if len(rows) else self.first_head(series)

    def frame(self, series: int, time: int) -> Frame:
        frame, mask = super().frame(series, time), self.mask(series, time)
        return frame if mask is None else frame.subset(binary_mask(mask, frame.shape)[frame.mask])

    def length(self, series: int) -> int:
        return self.info.frames if self.info.gated else int(self._rows.times[series].max()) + 1

    def time_ms(self, series: int, time: int) -> float | None:
        """Return the middle of a frame by its readouts' times, or else by the frame period.

        The frames of a segmented scan are each spread over many beats, and so go by the period.
        """
        if self._timeline.gating:
            return (time + 0.5) * self._timeline.gating[series]["frame_period_ms"]
        rows, since_start_ms = self._rows.rows(series, time), self._timing.since_start_ms
        if since_start_ms is None or not len(rows) or self._rows.is_segmented:
            return super().time_ms(series, time)
        return float(since_start_ms[rows].min() + since_start_ms[rows].max()) / 2

    def triggers_ms(self, series: int) -> Array:
        return self._timing.triggers_ms(self._rows.series[series])

    def attributes(self, series: int) -> dict[str, Any]:
        """Return a series' inversion and echo times, and what is known of its heartbeat."""
        of_contrast = contrast_times(self.protocol, self.sorter, series, self.info.frames)
        return of_contrast | self._heartbeat_attributes(series)

    def _heartbeat_attributes(self, series: int) -> dict[str, Any]:
        """Return what gating found for a segmented cine, or else any ECG triggers, in ms."""
        if self._timeline.gating:
            return self._timeline.gating[series]
        try:
            triggers_ms = self.triggers_ms(series)
        except InputError:  # damaged waveforms are no reason to lose the images
            return {}
        if self._awaits_gating or self._timing.has_unknown_waits or not len(triggers_ms):
            return {}
        start_ms = np.nanmin(np.asarray(self._timing.acquired_ms))
        return {"ecg_triggers_ms": json.dumps((triggers_ms - start_ms).round(1).tolist())}

    def noise(self) -> Array | None:
        """Return the noise scans (coil, sample), scaled to the imaging readouts' bandwidth."""
        table = self._table
        first = table.heads[table.imaging[0]]
        return noise_samples(table.load(table.noise), first, self.protocol.noise_bandwidth)

    def _frame_alone(self, series: int, time: int) -> Frame:
        """Assemble a frame from its own readouts and the ACS lines that serve it."""
        table = self._table
        early = table.reference < self._rows.series[series][0]
        served = self._frames_served(series, table.heads[table.reference], early)
        references = table.load(table.reference[served == time])
        return self.assembler.frame(self._readouts(self._rows.rows(series, time)), references)

    def _readouts(self, rows: Array) -> list[Readout]:
        """Load imaging readouts, with their times if needed, and any trajectory that was given."""
        readouts = self._table.load(rows)
        if self._keeps_times and (acquired_ms := self._timing.acquired_ms) is not None:
            pairs = zip(readouts, acquired_ms[rows].tolist(), strict=True)
            readouts = [replace(readout, acquired_ms=ms) for readout, ms in pairs]
        if points := self._given_points:
            pairs = zip(readouts, rows, strict=True)
            readouts = [replace(readout, trajectory=points(row)[:, ::-1]) for readout, row in pairs]
        return readouts

    def _read_protocol(self, protocol_of: ProtocolOf, options: ReadOptions) -> Protocol:
        """Tidy the table, and return the imaging protocol with the range of lines it holds."""
        table = self._table
        stated = protocol_of(table.encoding_space())
        number_partitions(table)
        has_given_trajectory = options.trajectory is not None and not options.sequence
        if stated.trajectory != "cartesian" or has_given_trajectory:
            table.skip_leading_noise(self._notes.append)
        else:
            table.adopt_flagged_lines(self._notes.append)
        heads = table.heads[table.imaging]
        lines, sets = counter(heads, "kspace_encode_step_1"), np.unique(counter(heads, "set"))
        return replace(
            stated, first_line=int(lines.min()), last_line=int(lines.max()), sets=len(sets)
        )

    def _find_slab(self) -> Slab | None:
        """Find how the partitions make volumes, if the scan is 3-D."""
        if PARTITION not in self.sorter.series_counters:
            return None
        slab, centre = find_slab(self._table, self._rows, self.protocol, self._notes.append)
        centre_reference_partitions(self._table, centre)
        return slab

    def _first_rows(self, series: int) -> Array:
        """Return a series' first rows, of one length, which are enough to judge its trajectory."""
        rows, lengths = (
            self._rows.series[series][:TESTED_READOUTS],
            self._table.heads["number_of_samples"],
        )
        return rows[lengths[rows] == lengths[rows[-1]]]

    def _match_given_trajectory(
        self, series: int, options: ReadOptions, stack: ExitStack
    ) -> Points:
        """Find which part of the user's trajectory belongs to each readout."""
        rows = self._first_rows(series)
        samples = np.stack([readout.data for readout in self._table.load(rows)], axis=1)
        given = options.pattern("trajectory") or _one_trajectory(options, stack)
        points, note = assign_trajectory(
            given, self._table.heads, self._rows.series, self._rows.times, (rows, samples)
        )
        self._notes.append(note)
        return points

    def _build_assembler(
        self, series: int, protocol_of: ProtocolOf, options: ReadOptions
    ) -> Assembler:
        """Make the assembler from the first frame of the series that holds k-space's centre."""
        protocol, rows, note = self.protocol, self._rows, self._notes.append
        first = self._readouts(rows.rows(series, rows.times[series][0]))
        non_cartesian = protocol.trajectory != "cartesian" or self._given_points
        more = self._readouts(self._first_rows(series)) if non_cartesian else ()
        with advising_sequence(protocol, options, first[0], note):
            assembler = Assembler(protocol, first, options, note, protocol_of, more)
        # What is learned from the first reversed readouts must not depend on the order of reading.
        for number, members in enumerate(rows.series):
            if (backwards := flagged(self._table.heads[members], REVERSED)).any():
                time = rows.times[number][backwards.argmax()]
                assembler.frame(self._readouts(rows.rows(number, time)))
                break
        return assembler

    def _frame_period_ms(self, series: int) -> float | None:
        """Return the time between the frames of a series, or the mean of a gated scan's slices."""
        if self._timeline.gating:
            return float(np.mean([record["frame_period_ms"] for record in self._timeline.gating]))
        if self.sorter.time_counter in CONTRAST_COUNTERS:
            return None
        own = self._rows.series[series]
        return estimate_frame_period_ms(
            self.protocol,
            self._table.heads[own],
            self._rows.times[series],
            self._timing.sequence_ms(own),
            self._rows.readouts_in_a_row(series),
            self._notes.append,
        )

    def _has_flow(self) -> bool:
        """Tell whether the scan has flow-encoded sets of known VENC, and warn of a doubtful one."""
        sets = len(self.sorter.siblings(0, "set"))
        if self.given_venc and sets < 2:
            raise InputError("the scan has no flow-encoded sets; leave out --venc")
        if sets > 1 and (doubt := doubt_of_venc(self.protocol, self.given_venc, sets - 2)):
            self._notes.append(doubt)
        return sets > 1 and self._knows_venc()

    def _describe(
        self, format_: str, options: ReadOptions, slab: Slab | None, central: int
    ) -> ScanInfo:
        """Gather what is known of the scan. The series `central` holds the centre of k-space."""
        rows, table, assembler = self._rows, self._table, self.assembler
        timed = self._frame_alone(central, rows.times[central][0]).times is not None
        period, has_flow = self._frame_period_ms(central), self._has_flow()
        if options.cine and self._timing.has_unknown_waits:
            self._notes.append(
                Doubt(
                    "the scan has no time stamps to show how long the .seq waits for each trigger, "
                    "so the cine lacks the end of the beat, and its heart rate is too high"
                )
            )
        first_heads = [self.first_head(series) for series in range(len(rows.series))]
        return ScanInfo(
            format_,
            f"({len(table.imaging)} imaging readouts; time from {self._timeline.source})",
            len(rows.series),
            rows.frames,
            assembler.coils,
            assembler.grid,
            assembler.framing,
            assembler.cartesian,
            timed=timed,
            geometry=assembler.geometry(first_heads, period),
            slab=slab,
            has_flow=has_flow,
            gated=bool(self._timeline.gating),
            slice_labels=self.sorter.labels(),
            skipped=dict(table.skipped),
            notes=tuple(self._notes),
        )


def _one_trajectory(options: ReadOptions, stack: ExitStack) -> CompanionArray:
    """Return the trajectory in the file that the user names, and refuse a choice of several."""
    offered = trajectories(options, stack)
    if len(offered) > 1:
        raise InputError(f"the trajectory may be {' or '.join(offered)}; name it as FILE:NAME")
    return next(iter(offered.values()))
