"""Match a scanner's readouts to those of the sequence: a whole file's, or one at a time."""

from collections.abc import Callable

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.io.pulseq._prescription import Prescription, misfit
from mri_kfcs.io.readouts._readouts import Readout, flagged

Load = Callable[[Array], list[Readout]]
_NOISE = 19


def matched(prescription: Prescription, heads: Array, load: Load) -> tuple[Array, Load, Array]:
    """The readouts as the sequence has them, how to load them, and their times in seconds."""
    noise, rows = np.flatnonzero(flagged(heads, _NOISE)), np.flatnonzero(~flagged(heads, _NOISE))
    stored = np.cumsum([0, *heads["number_of_samples"][rows].astype(int)])
    options = np.arange(len(prescription.lengths)), np.flatnonzero(~prescription.noise)
    for played in options:
        starts = np.cumsum([0, *prescription.lengths[played]])
        if starts[-1] == stored[-1] and np.isin(starts, stored).all():
            break
    else:
        raise misfit(stored[-1], prescription.lengths.sum())
    bounds = np.searchsorted(stored, starts)

    def one(index: int) -> Readout:
        if (at := index - len(noise)) < 0:
            return load(noise[[index]])[0]
        return prescription.readout(load(rows[bounds[at] : bounds[at + 1]]), played[at])

    table = np.concatenate([heads[noise], prescription.heads(heads[rows[bounds[:-1]]], played)])
    seconds = np.append(np.zeros(len(noise)), prescription.seconds(played))
    return table, lambda indices: [one(index) for index in indices], seconds


class Follower:
    """For a live scan."""

    def __init__(self, prescription: Prescription) -> None:
        self._prescription, self._noise = prescription, 0
        self._played: int | None = None
        self._parts: list[Readout] = []

    def take(self, readout: Readout) -> Readout | None:
        """None while a readout of the sequence has yet to arrive whole."""
        if flagged(readout.head, _NOISE):
            self._noise += readout.data.shape[1]
            return readout
        lengths = self._prescription.lengths
        if self._played is None:
            self._played = self._prescription.first_played(self._noise)
        self._parts.append(readout)
        held = sum(part.data.shape[1] for part in self._parts)
        wanted = lengths[self._played :][:1].sum()
        if held > wanted:
            raise misfit(lengths[: self._played].sum() + held, lengths[: self._played + 1].sum())
        if held < wanted:
            return None
        parts, self._parts, self._played = self._parts, [], self._played + 1
        return self._prescription.readout(parts, self._played - 1)
