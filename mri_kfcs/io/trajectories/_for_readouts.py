"""A trajectory that the user gives, dealt out to the readouts of an MRD or twix file."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from mri_kfcs.core import Array, InputError
from mri_kfcs.io.trajectories import _patterns as patterns
from mri_kfcs.io.trajectories._stored import Stored

Points = Callable[[int], Array]  # from a readout's index in the file to its ky and kx


def deal(
    given: str | tuple[str, Any], heads: Array, series: Sequence[Array], times: Sequence[Array]
) -> tuple[Points, str]:
    """With a note. `series` lists the readouts of each, in order, and `times` their frames."""
    owner, number, frame, place = np.zeros((4, len(heads)), int)
    for index, (members, clock) in enumerate(zip(series, times, strict=True)):
        order, counts = np.argsort(clock, kind="stable"), np.bincount(clock)
        owner[members], number[members], frame[members] = index, np.arange(len(members)), clock
        place[members[order]] = np.arange(len(members)) - np.repeat(
            counts.cumsum() - counts, counts
        )
    imaging = np.sort(np.concatenate(series))
    first, in_frame = heads[imaging[0]], int(place.max()) + 1
    step = heads["idx"]["kspace_encode_step_1"].astype(int)
    samples = int(first["number_of_samples"])
    if isinstance(given, str):
        if given == "uniform":  # the counter gives the angle, where there is one
            counted = np.ptp(step[imaging]) and step[imaging].max() < len(series[0]) - 1
            number, in_frame = (step, step[imaging].max() + 1) if counted else (place, in_frame)

        def named(index: int) -> Array:
            count = int(heads["number_of_samples"][index])
            centre = int(heads["center_sample"][index]) or count // 2
            return patterns.spokes(given, number[[index]], in_frame, count, centre)[0]

        return named, patterns.describe(given)

    def layouts() -> Iterator[tuple[dict[str, int], Array, Array, str]]:
        """Each with every readout's frame and spoke in it."""
        lead = {"slice": len(series)}
        if np.ptp(step[imaging]):
            yield lead | {"spoke": step[imaging].max() + 1}, 0 * frame, step, "by line counter"
        yield lead | {"frame": frame.max() + 1, "spoke": in_frame}, frame, place, "by frame"
        yield lead | {"spoke": number.max() + 1}, 0 * frame, number, "in each series' order"
        order = np.searchsorted(imaging, np.arange(len(heads)))
        yield {"spoke": len(imaging)}, 0 * frame, order, "in the file's order"

    cut = int(first["discard_pre"]), int(first["discard_post"])
    for sizes, frames, spokes, how in layouts():
        for pads in {(0, 0): None, cut: None}:
            if stored := Stored.match(*given, sizes | {"sample": samples - sum(pads)}):
                points = partial(_stored_points, stored, np.stack([owner, frames, spokes], 1), pads)
                return points, f"{stored.describe()}, and goes to the readouts {how}"
    raise InputError(
        f"the trajectory has shape {given[1].shape}, which does not fit {frame.max() + 1} frame(s) "
        f"of {in_frame} readouts of {samples} samples; give (frame, spoke, sample, 2)"
    )


def _stored_points(stored: Stored, places: Array, pads: tuple[int, int], index: int) -> Array:
    slice_, frame, spoke = places[index]
    return np.pad(stored.points(slice_, frame, spoke), [pads, (0, 0)], "edge")
