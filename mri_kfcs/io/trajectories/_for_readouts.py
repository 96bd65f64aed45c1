"""Assign a trajectory that the user gives to the readouts of an MRD or twix file."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Doubt, InputError
from mri_kfcs.io.trajectories._patterns import fit_pattern
from mri_kfcs.io.trajectories._stored import StoredTrajectory, in_cycles_per_fov
from mri_kfcs.screening import choose_reading

Points = Callable[[int], Array]  # from a readout's index in the file to its ky and kx (sample, 2)
_MAX_SEGMENTS = 64  # readouts that make one spiral arm


def assign_trajectory(
    given: str | tuple[str, Any],
    heads: Array,
    series: Sequence[Array],
    times: Sequence[Array],
    first: tuple[Array, Array],
) -> tuple[Points, str]:
    """Return a function that gives each readout's ky and kx, and a note for the user.

    `given` is the name of a pattern of spokes, or a file's family and its array. `series` lists
    the indices in `heads` of each series' readouts, and `times` their frames. Where several
    assignments fit the sizes, the `first` readouts decide: those are their indices and their
    samples (coil, readout, sample).
    """
    table = _ReadoutTable(heads, series, times)
    if isinstance(given, str):
        return _assign_pattern(given, table, *first)
    return _assign_stored(*given, table, *first)


class _ReadoutTable:
    """Where each readout of a file stands in its series and its frame. Arrays are by readout."""

    def __init__(self, heads: Array, series: Sequence[Array], times: Sequence[Array]) -> None:
        """Index the MRD `heads`, given each series' readout indices and their frame numbers."""
        self.heads = heads
        self.series = series
        self.imaging = np.sort(np.concatenate(series))
        self.line = heads["idx"]["kspace_encode_step_1"].astype(int)
        self.lengths = heads["number_of_samples"].astype(int)
        self.series_index = np.zeros(len(heads), int)
        self.frame = np.zeros(len(heads), int)
        self.place_in_series = np.zeros(len(heads), int)
        self.place_in_frame = np.zeros(len(heads), int)
        for index, (members, frames) in enumerate(zip(series, times, strict=True)):
            places = np.arange(len(members))
            self.series_index[members] = index
            self.frame[members] = frames
            self.place_in_series[members] = places
            counts = np.bincount(frames)
            frame_starts = np.repeat(counts.cumsum() - counts, counts)
            self.place_in_frame[members[np.argsort(frames, kind="stable")]] = places - frame_starts
        self.frames = self.frame.max() + 1
        self.per_frame = int(self.place_in_frame.max()) + 1
        self.lines = self.line[self.imaging].max() + 1
        self.line_varies = bool(np.ptp(self.line[self.imaging]))


@dataclass(frozen=True)
class _Indexing:
    """One way in which the readouts may index a stored trajectory of these `sizes`."""

    sizes: dict[str, int]
    frame: Array  # of each readout, in the trajectory
    spoke: Array
    description: str


@dataclass(frozen=True)
class _SpokeLookup:
    """Gives each readout its spoke, or its segment of an arm, from a stored trajectory."""

    stored: StoredTrajectory
    series_index: Array
    indexing: _Indexing
    segments: int  # readouts that make one stored arm
    padding: tuple[int, int]  # discarded samples at each end, which the trajectory lacks

    def __call__(self, index: int) -> Array:
        """Return ky and kx (sample, 2) of the readout with this index in the file."""
        arm, segment = divmod(self.indexing.spoke[index], self.segments)
        points = self.stored.points(self.series_index[index], self.indexing.frame[index], arm)
        return np.pad(np.split(points, self.segments)[segment], [self.padding, (0, 0)], "edge")


def _assign_pattern(
    name: str, table: _ReadoutTable, tested: Array, samples: Array
) -> tuple[Points, str]:
    """Fit the pattern `name` to the `samples` of the `tested` readouts; return it and a note."""
    numbers, per_frame = table.place_in_series, table.per_frame
    if name == "uniform":
        numbers = table.place_in_frame
        if table.line_varies and table.lines < len(table.series[0]):  # the counter gives the angle
            numbers, per_frame = table.line, table.lines
        numbers = numbers + table.frame * per_frame
    stated_centre = int(table.heads[tested[0]]["center_sample"])
    pattern, note = fit_pattern(name, samples, numbers[tested], per_frame, stated_centre)
    return lambda index: pattern.points(numbers[[index]], table.lengths[index])[0], note


def _assign_stored(
    family: str, array: Any, table: _ReadoutTable, tested: Array, samples: Array
) -> tuple[Points, str]:
    """Return the assignment of `array` that fits the `tested` readouts' `samples`, and a note."""
    head, length = table.heads[tested[0]], samples.shape[2]
    discarded = int(head["discard_pre"]), int(head["discard_post"])
    lookups: dict[str, Points] = dict(_spoke_lookups(family, array, table, length, discarded))
    if flat := StoredTrajectory.match(family, array, {"sample": table.lengths.sum()}):
        note = f"{flat.describe()}, and goes to every sample in order"
        lookups[note] = _flat_lookup(flat, table.lengths)
    if not lookups:
        raise InputError(
            f"the trajectory has shape {array.shape}, which does not fit {table.frames} frame(s) "
            f"of {table.per_frame} readouts of {length} samples; give (frame, spoke, sample, 2)"
        )
    verdict = choose_reading(_usable_candidates(lookups, tested, samples))
    note, lookup = verdict.chosen, lookups[verdict.chosen]
    has_partitions = np.ptp(table.heads["idx"]["kspace_encode_step_2"][table.imaging])
    if isinstance(lookup, _SpokeLookup) and not has_partitions:
        lookup.stored.check_single_kz()
    if not verdict.fits:
        note = Doubt(f"{note}, but the samples do not fit it; check --trajectory")
    return lookup, note


def _usable_candidates(
    lookups: dict[str, Points], tested: Array, samples: Array
) -> dict[str, tuple[Array, Array]]:
    """Pair the `samples` with their positions under each lookup. If all refuse, raise the first.

    `tested` holds the indices of the readouts that the samples are from.
    """
    candidates = {}
    refusals = []
    for note, lookup in lookups.items():
        try:
            candidates[note] = samples, in_cycles_per_fov(np.array([lookup(i) for i in tested]))
        except InputError as refusal:
            refusals.append(refusal)
    if not candidates:
        raise refusals[0]
    return candidates


def _spoke_lookups(
    family: str, array: Any, table: _ReadoutTable, length: int, discarded: tuple[int, int]
) -> Iterator[tuple[str, _SpokeLookup]]:
    """Yield each way that `array` fits readouts of this `length` by size, with a note on it."""
    multiples = {n // length for n in array.shape if n % length == 0}
    segment_counts = sorted({1, *(count for count in multiples if count <= _MAX_SEGMENTS)})
    paddings = dict.fromkeys([(0, 0), discarded])
    indexings = _indexings(table, array.shape)
    for segments, indexing, padding in product(segment_counts, indexings, paddings):
        arms, left_over = divmod(indexing.sizes["spoke"], segments)
        if left_over:
            continue
        sizes = indexing.sizes | {"spoke": arms, "sample": segments * (length - sum(padding))}
        matched = StoredTrajectory.match(family, array, sizes)
        for stored in matched.sample_orders() if matched else ():
            note = f"{stored.describe()}, and goes to the readouts {indexing.description}"
            yield note, _SpokeLookup(stored, table.series_index, indexing, segments, padding)


def _indexings(table: _ReadoutTable, shape: tuple[int, ...]) -> Iterator[_Indexing]:
    """Yield the ways that readouts may index a trajectory of this `shape`, the likeliest first."""
    slices = {"slice": len(table.series)}
    frame_zero = np.zeros_like(table.frame)
    if table.line_varies:
        yield _Indexing(slices | {"spoke": table.lines}, frame_zero, table.line, "by line counter")
    sizes = slices | {"frame": table.frames, "spoke": table.per_frame}
    yield _Indexing(sizes, table.frame, table.place_in_frame, "by frame")
    sizes = slices | {"spoke": table.place_in_series.max() + 1}
    yield _Indexing(sizes, frame_zero, table.place_in_series, "in each series' order")
    in_file = np.arange(len(table.heads))
    in_imaging = np.searchsorted(table.imaging, in_file)
    yield _Indexing({"spoke": len(table.imaging)}, frame_zero, in_imaging, "in the file's order")
    yield _Indexing({"spoke": len(in_file)}, frame_zero, in_file, "of every kind, in order")
    for period in sorted({n for n in shape if 1 < n < table.frames}):
        sizes = slices | {"frame": period, "spoke": table.per_frame}
        yield _Indexing(sizes, table.frame, table.place_in_frame, f"again after {period} frames")


def _flat_lookup(stored: StoredTrajectory, lengths: Array) -> Points:
    """Return the lookup in a trajectory that lists every sample of readouts of these `lengths`."""
    ends = np.cumsum(lengths)
    starts = ends - lengths
    return lambda i: stored.points(0, 0, slice(None)).reshape(-1, 2)[starts[i] : ends[i]]
