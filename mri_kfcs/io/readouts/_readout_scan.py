"""A file of readouts, as a scan."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from mri_kfcs.core import Array, Doubt, Frame, InputError, binary_mask, say, suggest
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io._scan import Scan, ScanInfo
from mri_kfcs.io.arrays._companions import Found, attach_given, trajectories
from mri_kfcs.io.pulseq._matching import matched
from mri_kfcs.io.pulseq._prescription import Prescription
from mri_kfcs.io.pulseq._sequence import read_sequence
from mri_kfcs.io.readouts._assembly import Assembler, needing_sequence, three_dimensions
from mri_kfcs.io.readouts._grid import power_of
from mri_kfcs.io.readouts._mrd_header import Protocol
from mri_kfcs.io.readouts._readouts import (
    COUNTERS,
    IMAGE,
    KINDS,
    NOISE,
    NOISE_READOUTS,
    REFERENCE,
    REVERSED,
    SPARE_COUNTERS,
    Readout,
    classify,
    counter,
    flagged,
    noise_samples,
    reference_times,
)
from mri_kfcs.io.readouts._sorting import Sorting
from mri_kfcs.io.readouts._timing import frame_period
from mri_kfcs.io.trajectories._for_readouts import Points, deal
from mri_kfcs.io.trajectories._patterns import LOOKED_AT
from mri_kfcs.screening import lacks_echo


class ReadoutScan(Scan):
    """`heads` lists every readout in the order acquired, and `load` fetches some by index."""

    def __init__(
        self,
        format_: str,
        heads: Array,
        load: Callable[[Array], list[Readout]],
        protocol_of: Callable[[int], Protocol],
        options: ReadOptions,
        stack: ExitStack,
        counters: Sequence[str] = COUNTERS,
    ) -> None:
        options.refuse(format_, "axes", "uncentred")
        notes: list[str] = []
        stated, seconds = (
            protocol_of(int(heads["encoding_space_ref"][-1]) if len(heads) else 0),
            None,
        )
        if options.sequence:
            prescription = Prescription(read_sequence(options.sequence), stated)
            heads, load, seconds = matched(prescription, heads, load)
            protocol_of = lambda _: prescription.protocol  # noqa: E731
        self._heads, self._load = heads, load
        self._points: Points | None = None
        kinds = classify(heads)
        image, self._reference, noise = (
            np.flatnonzero(KINDS[kinds] == k) for k in (IMAGE, REFERENCE, NOISE)
        )
        skipped = Counter(map(str, KINDS[np.sort(kinds[(kinds > 1) & (kinds < len(KINDS) - 1)])]))
        self._imaging = image[_selected(heads[image], options.select)]
        skipped["not selected"] = len(image) - len(self._imaging)
        space = _one_encoding(heads[self._imaging])
        self._noise = noise[noise < image[0]][-NOISE_READOUTS:]
        skipped["late or surplus noise"] = len(noise) - len(self._noise)
        stated = protocol_of(space)
        if stated.trajectory != "cartesian" or (
            options.trajectory is not None and not options.sequence
        ):
            self._skip_leading_noise(notes)
        steps = counter(heads[self._imaging], "kspace_encode_step_1")
        self._protocol = replace(stated, first_line=int(steps.min()), last_line=int(steps.max()))
        if np.ptp(counter(heads[self._imaging], "kspace_encode_step_2")):
            raise three_dimensions()
        self._sorting = sorting = Sorting.of(heads, self._imaging, counters, options)
        rows = sorting.series[0][:LOOKED_AT]
        rows = rows[heads["number_of_samples"][rows] == heads["number_of_samples"][rows[-1]]]
        if options.trajectory is not None and not options.sequence:
            samples = np.stack([readout.data for readout in load(rows)], axis=1)
            given = options.pattern("trajectory") or _one_trajectory(options, stack)
            self._points, note = deal(given, heads, sorting.series, sorting.times, (rows, samples))
            notes.append(note)
        first = self._imaging_of(0, sorting.times[0][0])
        more = (
            self._placed(rows) if self._protocol.trajectory != "cartesian" or self._points else ()
        )
        with needing_sequence(
            stated.pulseq and options.trajectory is None and not first[0].trajectory.size,
            notes.append,
        ):
            self._assembler = assembler = Assembler(
                self._protocol, first, options, notes.append, protocol_of, more
            )
        # What is learned from the first reversed readouts must not depend on the order of reading.
        for slice_, members in enumerate(sorting.series):
            if (backwards := flagged(heads[members], REVERSED)).any():
                assembler.frame(self._imaging_of(slice_, sorting.times[slice_][backwards.argmax()]))
                break
        timed = self.frame(0, sorting.times[0][0], masked=False).times is not None
        assembler.say = say
        firsts = [heads[members[0]] for members in sorting.series]
        own = sorting.series[0]
        period = frame_period(
            self._protocol,
            heads[own],
            sorting.times[0],
            None if seconds is None else seconds[own],
            notes.append,
        )
        clock = "their order" if options.readouts_per_frame else sorting.clock
        layout = f"({len(self._imaging)} imaging readouts; time from {clock})"
        super().__init__(
            ScanInfo(
                format_,
                layout,
                len(sorting.series),
                sorting.frames,
                assembler.coils,
                assembler.grid,
                assembler.framing,
                assembler.cartesian,
                timed=timed,
                geometry=assembler.geometry(firsts, period),
                slice_labels=sorting.labels,
                skipped=dict(+skipped),
                notes=tuple(notes),
            )
        )
        attach_given(self, options, stack)

    def _imaging_of(self, slice_: int, time: int) -> list[Readout]:
        return self._placed(self._sorting.rows(slice_, time))

    def _skip_leading_noise(self, notes: list[str]) -> None:
        """Before they are counted as spokes, which would turn the angles and shift the frames."""
        rows, count = self._imaging, 0
        if np.ptp(counter(self._heads[rows], "kspace_encode_step_2")):
            return  # outer partitions may hold no echo
        usual = np.median(
            [power_of(readout).max(initial=0) for readout in self._load(rows[len(rows) // 2 :][:7])]
        )
        while count < len(rows) // 2 and lacks_echo(
            power_of(self._load(rows[[count]])[0]), float(usual)
        ):
            count += 1
        if count:
            self._imaging = rows[count:]
            notes.append(
                Doubt(
                    f"the first {count} readout(s) have no echo, as unflagged noise scans have "
                    "not, and are left out"
                )
            )

    def _placed(self, indices: Array) -> list[Readout]:
        readouts, points = self._load(indices), self._points
        if points is None:
            return readouts
        pairs = zip(readouts, indices, strict=True)
        return [replace(readout, trajectory=points(i)[:, ::-1]) for readout, i in pairs]

    def frame(self, slice_: int, time: int, masked: bool = True) -> Frame:
        first, heads = self._sorting.series[slice_][0], self._heads[self._reference]
        elapsed, early = (
            counter(heads, self._sorting.clock) - self._sorting.start,
            self._reference < first,
        )
        serves = reference_times(heads, early, self._heads[first], self._sorting.apart, elapsed)
        references = self._load(self._reference[serves == time])
        frame = self._assembler.frame(self._imaging_of(slice_, time), references)
        if frame.echo_time and (other := self._sorting.other_echo(slice_)) is not None:
            frame = replace(frame, other_echo=self._assembler.frame(self._imaging_of(other, time)))
        mask = self.mask(slice_, time) if masked else None
        return frame if mask is None else frame.keeping(binary_mask(mask, frame.shape)[frame.mask])

    def guide(self, slice_: int, time: int) -> Frame | None:
        first = self._sorting.places.index(self._sorting.places[slice_])
        return (
            None if first == slice_ or "coil_maps" in self.companions else self.frame(first, time)
        )

    def noise(self) -> Array | None:
        first = self._heads[self._imaging[0]]
        return noise_samples(self._load(self._noise), first, self._protocol.noise_bandwidth)


def _selected(heads: Array, text: str | None) -> Array:
    columns = {name: counter(heads, name) for name in (*COUNTERS, *SPARE_COUNTERS, "average")}
    columns |= {"encoding": heads["encoding_space_ref"], "channels": heads["active_channels"]}
    chosen = np.ones(len(heads), bool)
    if not len(heads):
        raise InputError(
            "there are no imaging readouts; this may be an adjustment or noise scan, "
            "so choose another"
        )
    for term in text.split(",") if text else ():
        found = re.fullmatch(r"\s*(\w+)\s*=\s*([0-9]{1,5})\s*", term)
        if not found or found[1] not in columns:
            remedy = suggest(found[1], columns) if found else "write it as contrast=0,set=1"
            raise InputError(f"--select has the term {term!r}; {remedy}")
        chosen &= columns[found[1]].astype(int) == int(found[2])
    if not chosen.any():
        raise InputError(f"no imaging readout has {text}; `mri-kfcs info` lists the series")
    return chosen


def _one_trajectory(options: ReadOptions, stack: ExitStack) -> Found:
    offered = trajectories(options, stack)
    if len(offered) > 1:
        raise InputError(f"the trajectory may be {' or '.join(offered)}; name it as FILE:NAME")
    return next(iter(offered.values()))


def _one_encoding(heads: Array) -> int:
    for name, column in (("encoding", "encoding_space_ref"), ("channels", "active_channels")):
        values = np.unique(heads[column])
        if len(values) > 1:
            raise InputError(
                f"imaging readouts differ in {name} ({', '.join(map(str, values[:8]))}); "
                f"choose with --select {name}={values[-1]}"
            )
    return int(heads["encoding_space_ref"][0])
