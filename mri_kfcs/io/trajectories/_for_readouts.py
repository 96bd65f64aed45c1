"""A trajectory that the user gives, dealt out to the readouts of an MRD or twix file."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Doubt, InputError
from mri_kfcs.io.trajectories import _patterns as patterns
from mri_kfcs.io.trajectories._stored import Stored, in_cycles
from mri_kfcs.screening import decide

Points = Callable[[int], Array]  # from a readout's index in the file to its ky and kx


def deal(
    given: str | tuple[str, Any],
    heads: Array,
    series: Sequence[Array],
    times: Sequence[Array],
    first: tuple[Array, Array],
) -> tuple[Points, str]:
    """With a note. `series` lists the readouts of each, in order, and `times` their frames.

    Where several ways fit the sizes, the `first` readouts decide: their indices and samples.
    """
    owner, number, frame, place = np.zeros((4, len(heads)), int)
    for index, (members, clock) in enumerate(zip(series, times, strict=True)):
        order, counts = np.argsort(clock, kind="stable"), np.bincount(clock)
        owner[members], number[members], frame[members] = index, np.arange(len(members)), clock
        place[members[order]] = np.arange(len(members)) - np.repeat(
            counts.cumsum() - counts, counts
        )
    imaging, (rows, samples) = np.sort(np.concatenate(series)), first
    head, in_frame, length = heads[rows[0]], int(place.max()) + 1, samples.shape[2]
    step = heads["idx"]["kspace_encode_step_1"].astype(int)
    lengths = heads["number_of_samples"].astype(int)
    if isinstance(given, str):
        if given == "uniform":  # the counter gives the angle, where there is one
            counted = np.ptp(step[imaging]) and step[imaging].max() < len(series[0]) - 1
            number, in_frame = (step, step[imaging].max() + 1) if counted else (place, in_frame)
            number = number + frame * in_frame
        rule, centre, note = patterns.find_rule(
            given, samples, number[rows], in_frame, int(head["center_sample"])
        )
        return lambda index: rule.spokes(number[[index]], lengths[index], centre)[0], note

    def layouts() -> Iterator[tuple[dict[str, int], Array, Array, str]]:
        """Each with every readout's frame and spoke in it."""
        lead = {"slice": len(series)}
        if np.ptp(step[imaging]):
            yield lead | {"spoke": step[imaging].max() + 1}, 0 * frame, step, "by line counter"
        yield lead | {"frame": frame.max() + 1, "spoke": in_frame}, frame, place, "by frame"
        yield lead | {"spoke": number.max() + 1}, 0 * frame, number, "in each series' order"
        order = np.searchsorted(imaging, np.arange(len(heads)))
        yield {"spoke": len(imaging)}, 0 * frame, order, "in the file's order"
        yield {"spoke": len(heads)}, 0 * frame, np.arange(len(heads)), "of every kind, in order"
        for period in sorted({n for n in given[1].shape if 1 < n <= frame.max()}):
            yield (
                lead | {"frame": period, "spoke": in_frame},
                frame,
                place,
                f"again after {period} frames",
            )

    stores: dict[str, Stored] = {}

    def ways() -> Iterator[tuple[str, Points]]:
        cut = int(head["discard_pre"]), int(head["discard_post"])
        longer = sorted(
            {1, *(n // length for n in given[1].shape if not n % length and n <= 64 * length)}
        )
        for parts in longer:  # an arm may come in several readouts
            for sizes, frames, spokes, how in layouts():
                for pads in {(0, 0): None, cut: None} if not sizes["spoke"] % parts else ():
                    own = sizes | {
                        "spoke": sizes["spoke"] // parts,
                        "sample": parts * (length - sum(pads)),
                    }
                    for stored in ((found := Stored.match(*given, own)) and found.orders()) or ():
                        note = f"{stored.describe()}, and goes to the readouts {how}"
                        stores[note] = stored
                        yield (
                            note,
                            partial(
                                _stored_points,
                                stored,
                                np.stack([owner, frames, spokes], 1),
                                parts,
                                pads,
                            ),
                        )
        if flat := Stored.match(*given, {"sample": lengths.sum()}):
            ends, note = np.cumsum(lengths), f"{flat.describe()}, and goes to every sample in order"
            yield (
                note,
                lambda i: flat.points(0, 0, slice(None)).reshape(-1, 2)[
                    ends[i] - lengths[i] : ends[i]
                ],
            )

    offered = dict(ways())
    if not offered:
        raise InputError(
            f"the trajectory has shape {given[1].shape}, which does not fit {frame.max() + 1} "
            f"frame(s) of {in_frame} readouts of {length} samples; give (frame, spoke, sample, 2)"
        )
    placed, refusals = {}, []
    for note, way in offered.items():
        try:
            placed[note] = samples, in_cycles(np.array([way(index) for index in rows]))
        except InputError as refusal:
            refusals.append(refusal)
    if not placed:
        raise refusals[0]
    verdict = decide(placed)
    if verdict.chosen in stores and not np.ptp(heads["idx"]["kspace_encode_step_2"][imaging]):
        stores[verdict.chosen].check_flat()
    doubt = Doubt(f"{verdict.chosen}, but the samples do not fit it; check --trajectory")
    return offered[verdict.chosen], verdict.chosen if verdict.fits else doubt


def _stored_points(
    stored: Stored, places: Array, parts: int, pads: tuple[int, int], index: int
) -> Array:
    slice_, frame, spoke = places[index]
    points = np.split(stored.points(slice_, frame, spoke // parts), parts)[spoke % parts]
    return np.pad(points, [pads, (0, 0)], "edge")
