"""The echo, frame and cardiac phase of each readout of a sequence that has no labels for them.

All three come from one observation: a readout comes again. Within an excitation that is the next
echo, within a heartbeat the next cardiac phase, and otherwise the next frame.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mri_kfcs.core import Array

_LONGEST_TRAIN = 256  # readouts of one excitation that are compared


def count_echoes(ends: Array, tolerance: Array | float, shot: Array) -> Array:
    """Count, for each readout, the earlier ones of its `shot` that took its path, either way round.

    `ends` (readout, 2, axis) are the first and last points, which may differ by the `tolerance`.
    """
    echoes, tolerance = np.zeros(len(shot), int), np.broadcast_to(tolerance, len(shot))
    for lag in range(1, min(np.unique(shot, return_counts=True)[1].max(), _LONGEST_TRAIN)):
        later, earlier = ends[lag:], ends[:-lag]
        onwards, back = (np.abs(own - earlier).max(axis=(1, 2)) for own in (later, later[:, ::-1]))
        echoes[lag:] += (shot[lag:] == shot[:-lag]) & (np.minimum(onwards, back) <= tolerance[lag:])
    return echoes


def number_alike(columns: Sequence[Array]) -> Array:
    """Give readouts the same number if they agree in all of these `columns` (readout, ...)."""
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def count_frames(identity: Array, restarts: Array | None = None) -> Array:
    """Return each readout's frame, which ends when a readout of the same `identity` comes again.

    The count starts from 0 wherever the value of `restarts` changes.
    """
    restarts = np.zeros(len(identity), int) if restarts is None else restarts
    frames, frame = np.zeros(len(identity), int), 0
    seen: set[int] = set()
    for index, key in enumerate(identity.tolist()):
        if index and restarts[index] != restarts[index - 1]:
            frame, seen = 0, set()
        elif key in seen:
            frame, seen = frame + 1, set()
        seen.add(key)
        frames[index] = frame
    return frames


def cardiac_phases(identity: Array, beat: Array, series: Array) -> Array | None:
    """Return each readout's cardiac phase if the sequence is a segmented cine, or else None.

    In such a cine each `beat` plays its own few readouts again and again, once for each phase,
    and the next beat of that `series` plays others.
    """
    phases = count_frames(identity, restarts=beat)
    played, in_first_phase = defaultdict(set), defaultdict(set)
    one_series = np.transpose([identity, beat, phases])[series == series[-1]]
    for key, own_beat, phase in one_series.tolist():
        played[own_beat].add(key)
        if phase == 0:
            in_first_phase[own_beat].add(key)
    segments = {frozenset(keys) for keys in played.values()}
    is_segmented = phases.any() and played == in_first_phase and len(segments) > 1
    return phases if is_segmented else None
