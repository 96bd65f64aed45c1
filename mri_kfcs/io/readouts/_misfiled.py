"""Cartesian readouts with wrong flags: flagged image lines, and unflagged navigators."""

from collections.abc import Sequence

import numpy as np

from mri_kfcs.core import Array, Doubt
from mri_kfcs.io.readouts._readouts import (
    COUNTERS,
    IMAGE,
    KINDS,
    NOISE,
    PARTITION,
    REFERENCE,
    Readout,
    classify,
    counter,
)

_LINE = "kspace_encode_step_1"
_ALIKE = ("number_of_samples", "active_channels", "encoding_space_ref")
_NEVER_IMAGE = (IMAGE, NOISE, "dummy")
_NAVIGATOR_SHARE = 0.75  # of a line's samples, which a navigator has at most


def find_flagged_image_lines(imaging: Array, others: Array) -> tuple[Array, list[str]]:
    """Mark the `others`, flagged as non-imaging, that supply lines which every frame lacks.

    Both arguments are MRD headers. Return a mask of the others, and a note for each kind found.
    """
    kinds = KINDS[classify(others)]
    is_alike = np.all([others[name] == imaging[0][name] for name in _ALIKE], axis=0)
    found, notes = np.zeros(len(others), bool), []
    for kind in np.setdiff1d(kinds[is_alike], _NEVER_IMAGE):
        own = is_alike & (kinds == kind)
        if _fill_hole(imaging, others[own], only_unbroken=kind == REFERENCE):
            found |= own
            notes.append(f"lines flagged as {kind} fill the hole in every frame, and so are used")
    return found, notes


def _fill_hole(imaging: Array, flagged: Array, only_unbroken: bool) -> bool:
    """Tell whether each frame of the `imaging` headers gets new lines, and no others, of `flagged`.

    With `only_unbroken` no image line may lie between them, as some do between ordinary ACS lines.
    """
    lines, new_lines = counter(imaging, _LINE), counter(flagged, _LINE)
    frames, new_frames = (
        {tuple(row) for row in _counters(heads, COUNTERS).tolist()} for heads in (imaging, flagged)
    )
    is_inside = lines.min() < new_lines.min() and new_lines.max() < lines.max()
    is_broken = ((new_lines.min() < lines) & (lines < new_lines.max())).any()
    if frames != new_frames or not is_inside or (only_unbroken and is_broken):
        return False
    places = (*COUNTERS, "average", PARTITION, _LINE)
    before = np.unique(_counters(imaging, places), axis=0)
    after = np.unique(np.vstack([before, _counters(flagged, places)]), axis=0)
    return len(after) == len(before) + len(flagged) and len(flagged) > 1


def _counters(heads: Array, names: Sequence[str]) -> Array:
    """Return the values (readout, counter) of the counters with these `names`."""
    return np.transpose([counter(heads, name) for name in names])


def without_short_navigators(lines: Sequence[Readout]) -> tuple[Sequence[Readout], Doubt | None]:
    """Return a frame's `lines` less any of one much shorter length, and a warning if there are."""
    lengths = np.array([line.data.shape[1] for line in lines], int)
    usual = int(np.bincount(lengths, lengths, minlength=1).argmax())  # which holds most samples
    short = set(lengths[lengths < _NAVIGATOR_SHARE * usual].tolist())
    if len(short) != 1:
        return lines, None
    doubt = Doubt(
        f"readouts of {min(short)} samples, among lines of {usual}, are taken for navigators "
        "and left out"
    )
    return [line for line in lines if line.data.shape[1] not in short], doubt
