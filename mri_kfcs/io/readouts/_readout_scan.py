"""Sort a file's readouts into series and frames, by their flags and counters."""

import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Frame, InputError, binary_mask, suggest
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io._scan import PLANE, Scan, ScanInfo
from mri_kfcs.io.readouts._assembly import Assembler
from mri_kfcs.io.readouts._mrd_header import Protocol
from mri_kfcs.io.readouts._readouts import (
    CLOCKS,
    COUNTERS,
    IMAGE,
    KINDS,
    NOISE,
    NOISE_READOUTS,
    REFERENCE,
    Readout,
    classify,
    noise_samples,
    two_clocks,
)


class ReadoutScan(Scan):
    """`heads` lists every readout in the order acquired, and `load` fetches some by index.

    Each combination of slice, contrast, set and the counter that is not time is its own series.
    """

    def __init__(
        self,
        format_: str,
        heads: Array,
        load: Callable[[Array], list[Readout]],
        protocol_of: Callable[[int], Protocol],
        options: ReadOptions,
    ) -> None:
        options.refuse(format_, "axes", "trajectory", "uncentred")
        self._heads, self._load = heads, load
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
        self._protocol = protocol_of(space)
        self._assembler = assembler = Assembler(self._protocol, heads[self._imaging[0]], options)
        self._index(options)
        firsts = [heads[members[0]] for members in self._series]
        period = _frame_period(
            self._protocol, heads[self._series[0]], self._times[0], assembler.notes
        )
        frames = max(int(times.max()) for times in self._times) + 1
        self.companions = {}
        self.frame(
            0, 0
        )  # settles what the assembler learns from data, whichever frame is read next
        clock = "their order" if options.readouts_per_frame else self._clock
        layout = f"({len(self._imaging)} imaging readouts; time from {clock})"
        super().__init__(
            ScanInfo(
                format_,
                layout,
                len(self._series),
                frames,
                assembler.coils,
                assembler.grid,
                assembler.framing,
                assembler.cartesian,
                geometry=assembler.geometry(firsts, period),
                slice_labels=self._labels,
                skipped=dict(+skipped),
                notes=tuple(assembler.notes),
            )
        )

    def _index(self, options: ReadOptions) -> None:
        counters, group = self._heads["idx"][self._imaging], options.readouts_per_frame
        varying = [name for name in COUNTERS if np.ptp(counters[name])]
        if np.ptp(counters["kspace_encode_step_2"]):
            raise InputError(
                "3-D encoding is not supported; transform along kz and give 2-D slices"
            )
        if group:
            options.refuse("a scan cut by --readouts-per-frame", "time")
        elif options.time is None and set(CLOCKS) <= set(varying):
            raise two_clocks()
        self._clock = options.time or ("phase" if "phase" in varying else "repetition")
        self._start = int(counters[self._clock].min())
        self._apart = [name for name in COUNTERS[: 3 if group else None] if name != self._clock]
        keys, owner = np.unique(
            [counters[name] for name in self._apart], axis=1, return_inverse=True
        )
        order = np.argsort(owner.ravel(), kind="stable")
        self._series = np.split(self._imaging[order], np.cumsum(np.bincount(owner.ravel()))[:-1])
        self._times = [
            np.arange(len(members)) // group
            if group
            else self._heads["idx"][self._clock][members] - self._start
            for members in self._series
        ]
        self._places = keys[0].tolist()  # series of one slice share their coil maps
        self._labels = tuple(
            ", ".join(
                f"{name} {value}"
                for name, value in zip(self._apart, key, strict=True)
                if name in varying
            )
            for key in (keys.T if len(self._series) > 1 else ())
        )

    def frame(self, slice_: int, time: int) -> Frame:
        members = self._series[slice_]
        imaging = members[self._times[slice_] == time]
        own, counters = self._heads["idx"][members[0]], self._heads["idx"][self._reference]
        early = (
            self._reference < members[0]
        )  # a scan taken beforehand serves every series of its slice
        same = np.all([counters[name] == own[name] for name in self._apart], axis=0)
        wanted = ~early & same & (counters[self._clock] == self._start + time)
        if time == 0:
            wanted |= early & (same if (early & same).any() else counters["slice"] == own["slice"])
        frame = self._assembler.frame(self._load(imaging), self._load(self._reference[wanted]))
        mask = self._companion("mask", PLANE, slice_, time)
        return frame if mask is None else frame.keeping(binary_mask(mask, frame.shape)[frame.mask])

    def guide(self, slice_: int, time: int) -> Frame | None:
        first = self._places.index(self._places[slice_])
        return (
            None if first == slice_ or "coil_maps" in self.companions else self.frame(first, time)
        )

    def noise(self) -> Array | None:
        first = self._heads[self._imaging[0]]
        return noise_samples(self._load(self._noise), first, self._protocol.noise_bandwidth)


def _selected(heads: Array, text: str | None) -> Array:
    columns = {name: heads["idx"][name] for name in (*COUNTERS, "average")}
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
    if protocol.tick_ms and ticks > 0:
        return float(ticks * protocol.tick_ms)
    if not protocol.repetition_time_ms:
        return None
    if protocol.repetition_time_ms >= 15:  # as in OCMR; far too long for one readout of a cine
        notes.append("the header's TR is taken as the frame period")
        return protocol.repetition_time_ms
    runs = 1 + np.count_nonzero(np.diff(clock.astype(int)))
    notes.append("the frame period is taken as TR times the readouts in a row of one frame")
    return float(protocol.repetition_time_ms * len(heads) / runs)
