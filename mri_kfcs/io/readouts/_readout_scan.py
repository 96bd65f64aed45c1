"""A file of readouts, as a scan."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Frame, InputError, binary_mask, say, suggest
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io._scan import Scan, ScanInfo
from mri_kfcs.io.arrays._companions import Found, attach_given, trajectories
from mri_kfcs.io.readouts._assembly import Assembler, three_dimensions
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
from mri_kfcs.io.trajectories._for_readouts import Points, deal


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
        self._heads, self._load = heads, load
        self._points: Points | None = None
        kinds = classify(heads)
        image, reference, noise = (
            np.flatnonzero(kinds == list(KINDS).index(k)) for k in (IMAGE, REFERENCE, NOISE)
        )
        skipped = Counter(
            {
                str(KINDS[k]): int(n)
                for k, n in enumerate(np.bincount(kinds))
                if 1 < k < len(KINDS) - 1
            }
        )
        self._imaging = image[_selected(heads[image], options.select)]
        skipped["not selected"] = len(image) - len(self._imaging)
        space = _one_encoding(heads[self._imaging])
        self._reference = reference[heads["encoding_space_ref"][reference] == space]
        skipped["calibration in another encoding"] = len(reference) - len(self._reference)
        self._noise = noise[noise < image[0]][-NOISE_READOUTS:]
        skipped["late or surplus noise"] = len(noise) - len(self._noise)
        steps, stated = counter(heads[self._imaging], "kspace_encode_step_1"), protocol_of(space)
        self._protocol = replace(stated, first_line=int(steps.min()), last_line=int(steps.max()))
        if np.ptp(counter(heads[self._imaging], "kspace_encode_step_2")):
            raise three_dimensions()
        self._sorting = sorting = Sorting.of(heads, self._imaging, counters, options)
        notes: list[str] = []
        if options.trajectory is not None:
            given = options.pattern("trajectory") or _one_trajectory(options, stack)
            self._points, note = deal(given, heads, sorting.series, sorting.times)
            notes.append(note)
        first = self._imaging_of(0, sorting.times[0][0])
        self._assembler = assembler = Assembler(self._protocol, first, options, notes.append)
        # What is learned from the first reversed readouts must not depend on the order of reading.
        for slice_, members in enumerate(sorting.series):
            if (backwards := flagged(heads[members], REVERSED)).any():
                assembler.frame(self._imaging_of(slice_, sorting.times[slice_][backwards.argmax()]))
                break
        assembler.frame(first)
        assembler.say = say
        firsts = [heads[members[0]] for members in sorting.series]
        period = _frame_period(self._protocol, heads[sorting.series[0]], sorting.times[0], notes)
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
                geometry=assembler.geometry(firsts, period),
                slice_labels=sorting.labels,
                skipped=dict(+skipped),
                notes=tuple(notes),
            )
        )
        attach_given(self, options, stack)

    def _imaging_of(self, slice_: int, time: int) -> list[Readout]:
        indices = self._sorting.rows(slice_, time)
        readouts, points = self._load(indices), self._points
        if points is None:
            return readouts
        pairs = zip(readouts, indices, strict=True)
        return [replace(readout, trajectory=points(i)[:, ::-1]) for readout, i in pairs]

    def frame(self, slice_: int, time: int) -> Frame:
        first, heads = self._sorting.series[slice_][0], self._heads[self._reference]
        elapsed, early = (
            counter(heads, self._sorting.clock) - self._sorting.start,
            self._reference < first,
        )
        serves = reference_times(heads, early, self._heads[first], self._sorting.apart, elapsed)
        references = self._load(self._reference[serves == time])
        frame = self._assembler.frame(self._imaging_of(slice_, time), references)
        mask = self.mask(slice_, time)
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


def _frame_period(protocol: Protocol, heads: Any, clock: Array, notes: list[str]) -> float | None:
    times, firsts = np.unique(clock, return_index=True)
    if len(times) < 2:
        return None
    ticks = np.median(
        np.diff(heads["acquisition_time_stamp"][firsts].astype(float)) / np.diff(times)
    )
    if protocol.siemens and ticks > 0:
        return float(ticks * 2.5)
    if not protocol.repetition_time_ms:
        return None
    if protocol.repetition_time_ms >= 15:  # as in OCMR; far too long for one readout of a cine
        notes.append("the header's TR is taken as the frame period")
        return protocol.repetition_time_ms
    runs = 1 + np.count_nonzero(np.diff(clock.astype(int)))
    notes.append("the frame period is taken as TR times the readouts in a row of one frame")
    return float(protocol.repetition_time_ms * len(heads) / runs)
