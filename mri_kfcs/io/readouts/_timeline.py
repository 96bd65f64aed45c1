"""Decide what the frames of a file are: its counters' values, runs of readouts, or ECG phases."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Doubt, InputError, about_slices
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io.readouts._ecg import Waveform, triggers_in_stamps, triggers_in_waveforms
from mri_kfcs.io.readouts._mrd_header import Protocol
from mri_kfcs.io.readouts._readouts import CONTRAST_COUNTERS, PARTITION, counter
from mri_kfcs.io.readouts._segmented import sort_by_beats
from mri_kfcs.io.readouts._sequence_clock import SequenceClock
from mri_kfcs.io.readouts._sorter import SortedRows, Sorter
from mri_kfcs.io.readouts._table import Table
from mri_kfcs.io.readouts._timing import knows_tick, readout_times_ms, tick_ms_of

MAX_PHASES = 200
_REAL_TIME_MS = 36  # of the frames from which a heartbeat is found
_LONGEST_REAL_TIME_MS = 150  # of a Pulseq scan's own frames, that can serve for that


@dataclass(frozen=True)
class Timing:
    """When the imaging readouts of a file were taken, and when its ECG triggered."""

    table: Table
    protocol: Protocol
    sequence: SequenceClock | None  # of the table's rows, if a Pulseq sequence describes them
    waveforms: Callable[[], list[Waveform]]

    @cached_property
    def acquired_ms(self) -> Array | None:
        """The time of each imaging row of the table, if the file says."""
        heads, imaging = self.table.heads, self.table.imaging
        if self.sequence is None or np.ptp(heads["physiology_time_stamp"][imaging, 0]):
            own = readout_times_ms(self.protocol, heads[imaging])
        else:
            own = self.sequence.ms[imaging] if self._stamped_ms is None else self._stamped_ms
        if own is None:
            return None
        acquired_ms = np.full(len(heads), np.nan)
        acquired_ms[imaging] = own
        return acquired_ms

    @cached_property
    def has_unknown_waits(self) -> bool:
        """Whether a sequence waits for triggers in mid-scan, and no time stamps show how long."""
        if self.sequence is None or self._stamped_ms is not None:
            return False
        return bool(self.sequence.of_rows(self.table.imaging).starts_beat[1:].any())

    @cached_property
    def since_start_ms(self) -> Array | None:
        """The same from the first imaging readout on, unless that would rest on a guess."""
        if self.sequence is None:
            is_known = knows_tick(self.protocol, self.table.heads[self.table.imaging])
        else:
            is_known = not self.has_unknown_waits
        if self.acquired_ms is None or not is_known:
            return None
        return self.acquired_ms - np.nanmin(self.acquired_ms)

    def sequence_ms(self, rows: Array) -> Array | None:
        """Return the times of some rows by any sequence, with NaN after a wait that is unknown."""
        if self.sequence is None or self.acquired_ms is None:
            return None
        starts_beat = self.sequence.of_rows(rows).starts_beat & (rows != rows[0])
        is_unknown = self.has_unknown_waits & (np.cumsum(starts_beat) > 0)
        return np.where(is_unknown, np.nan, self.acquired_ms[rows])

    def triggers_ms(self, rows: Array) -> Array:
        """Return the triggers while these rows were taken: by stamps, a waveform or a sequence."""
        if self.acquired_ms is None:
            return np.zeros(0)
        stamped = triggers_in_stamps(self.table.heads[rows], self.acquired_ms[rows], self._tick_ms)
        if len(stamped):
            return stamped
        if self.sequence is None or len(self._waveform_triggers_ms):
            return self._waveform_triggers_ms
        clock = self.sequence.of_rows(self.table.imaging)
        return (self.acquired_ms[self.table.imaging] - clock.since_trigger_ms)[clock.starts_beat]

    @cached_property
    def _stamped_ms(self) -> Array | None:
        """The times of the imaging rows by their sequence and its waits, if stamps show those."""
        assert self.sequence is not None
        stamps = self.table.heads["acquisition_time_stamp"][self.table.imaging]
        return self.sequence.of_rows(self.table.imaging).with_waits_ms(
            stamps, self.protocol.siemens
        )

    @cached_property
    def _tick_ms(self) -> float:
        """The unit of the time stamps."""
        return tick_ms_of(self.protocol, self.table.heads[self.table.imaging])

    @cached_property
    def _waveform_triggers_ms(self) -> Array:
        """The triggers of the whole scan by its ECG waveform, if it has one."""
        return triggers_in_waveforms(self.waveforms(), self._tick_ms)


@dataclass(frozen=True)
class Timeline:
    """A file's readouts in frames, and what sorting them showed."""

    rows: SortedRows
    source: str  # of time, in words
    gating: list[dict[str, Any]] = field(default_factory=list)  # of each series, if sorted by ECG


def retrospective_phases(protocol: Protocol, options: ReadOptions) -> int:
    """Return how many phases the header asks an ECG to sort into, unless a flag overrules it."""
    if options.time or options.readouts_per_frame:
        return 0
    return int(protocol.parameters.get("RetroGatedImages", 0))


def sort_into_frames(
    timing: Timing, options: ReadOptions, counters: Sequence[str], note: Callable[[str], None]
) -> Timeline:
    """Sort a file's imaging readouts by their counters, or those of a segmented cine by the ECG."""
    heads, imaging = timing.table.heads, timing.table.imaging
    if np.ptp(counter(heads[imaging], PARTITION)):
        counters = (*counters, PARTITION)
    _refuse_rival_clocks(options)
    rows = SortedRows.of(Sorter(counters, options.time, options.readouts_per_frame), heads, imaging)
    asked = retrospective_phases(timing.protocol, options)
    is_segmented_cine = bool(options.cine) and rows.is_segmented
    if asked or is_segmented_cine:
        phases = min(options.cine or asked, MAX_PHASES)
        if by_ecg := _sort_by_ecg(timing, counters, phases, note):
            return by_ecg
    if is_segmented_cine:
        raise InputError(
            "this cine is already gated, and has no ECG times to sort it anew by; leave out --cine"
        )
    if asked > 1 and rows.frames != asked:
        note(
            Doubt(
                "the header asks for retrospective gating, but there are no ECG times; "
                "frames follow the phase counter"
            )
        )
    if options.cine and _needs_shorter_frames(rows, timing, options):
        sorter = Sorter(counters, None, _readouts_in_real_time_frame(rows, timing.acquired_ms))
        return Timeline(SortedRows.of(sorter, heads, imaging), "their order")
    source = "their order" if options.readouts_per_frame else rows.sorter.time_counter
    return Timeline(rows, source or "repetition")


def _refuse_rival_clocks(options: ReadOptions) -> None:
    """Refuse two options that each say what the frames are."""
    if options.readouts_per_frame:
        options.refuse("a scan cut by --readouts-per-frame", "time")
    if options.time in CONTRAST_COUNTERS:
        options.refuse(f"a scan whose frames are its {options.time}s", "cine")


def _sort_by_ecg(
    timing: Timing, counters: Sequence[str], phases: int, note: Callable[[str], None]
) -> Timeline | None:
    """Rewrite each readout's phase counter from its time in the beat, and sort by that.

    Each slice and repetition has its own pulse. Return None unless all of them have an ECG.
    """
    table, imaging = timing.table, timing.table.imaging
    if timing.acquired_ms is None:
        return None
    places = np.array([counter(table.heads, name) for name in ("slice", "repetition")]).T
    found = {}
    for place in np.unique(places[imaging], axis=0):
        rows = imaging[(places[imaging] == place).all(axis=1)]
        own = sort_by_beats(table, rows, timing.acquired_ms[rows], timing.triggers_ms(rows), phases)
        if own is None:
            return None
        found[tuple(place)] = own
    note(
        f"the readouts are sorted by their ECG times into {phases} phases; --time phase "
        "keeps the counter"
    )
    for text in about_slices([own.notes for own in found.values()]):
        note(text)
    for own in found.values():
        table.heads["idx"]["phase"][own.rows] = own.phases
    used = np.sort(np.concatenate([own.rows for own in found.values()]))
    sorted_rows = SortedRows.of(Sorter(counters, "phase", first_time=0), table.heads, used)
    records = [found[tuple(places[rows[0]])].record for rows in sorted_rows.series]
    return Timeline(sorted_rows, "the ECG", records)


def _needs_shorter_frames(rows: SortedRows, timing: Timing, options: ReadOptions) -> bool:
    """Tell whether a scan has no frames, or only the long ones of a non-Cartesian sequence.

    Those end where the sequence repeats itself or waits, which may be after a whole beat.
    """
    if rows.frames == 1:
        return True
    is_cut_by_sequence = timing.sequence is not None and not options.readouts_per_frame
    if not is_cut_by_sequence or timing.acquired_ms is None:
        return False
    first_frame_ms = np.ptp(timing.acquired_ms[rows.rows(0, rows.times[0][0])])
    return timing.protocol.trajectory != "cartesian" and first_frame_ms > _LONGEST_REAL_TIME_MS


def _readouts_in_real_time_frame(rows: SortedRows, acquired_ms: Array | None) -> int:
    """Choose how many readouts of a scan with no frames make one that can show the heartbeat."""
    if acquired_ms is None or len(rows.series[0]) < 2:
        raise InputError(
            "--cine needs to know when the readouts were taken; pass "
            "--readouts-per-frame and --frame-period-ms"
        )
    own = acquired_ms[rows.series[0]]
    steps = np.diff(own)
    unbroken = steps[steps <= _LONGEST_REAL_TIME_MS]  # a wait is no part of a frame
    return max(round(_REAL_TIME_MS / (unbroken if len(unbroken) else steps).mean()), 1)
