"""The readouts that a .seq file plays."""

from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from mri_kfcs.core import Array, InputError, naming_file, parsing
from mri_kfcs.io.pulseq._kspace import play_blocks
from mri_kfcs.io.pulseq._seq_file import read_seq_file

EVERY_PLAY, FIRST_PLAY, LAST_PLAY = 0, 1, 2  # the values of the label ONCE

# What is known of each readout.
_READOUT = np.dtype(
    [
        ("start_seconds", float),  # since the sequence began, if nothing made it wait
        ("dwell_us", float),
        ("shot", int),  # the number of its excitation, or -1 before the first
        ("beat", int),  # the number of triggers that have been waited for
        ("trigger_seconds", float),  # the last of those, on the clock of start_seconds
        ("trigger_once", int),  # and in which plays it is waited for
        ("stretch", int),  # the number of blocks so far whose length only the scanner knows
        ("once", int),  # in which plays of the sequence it is taken
    ]
)


@dataclass(frozen=True)
class PlayedSequence:
    """The readouts of one play of a Pulseq sequence. ADC events on one unbroken path are one."""

    points: Array  # (sample, 3): kx, ky, kz in cycles a metre
    times: Array  # (sample,): seconds since the excitation
    starts: Array  # (readout + 1,): the first sample of each, and then the count of samples
    readouts: Array  # (readout,): records of _READOUT
    labels: dict[str, Array]  # (readout,): Pulseq's, always with NOISE
    repeated_seconds: float  # the length of the blocks that every play has
    fov: Array | None  # x, y, z in metres, where z may be 0
    thickness: float | None  # metres
    notes: tuple[str, ...]

    @property
    def lengths(self) -> Array:
        """The number of samples in each readout."""
        return np.diff(self.starts)

    @property
    def ends(self) -> Array:
        """The first and the last point of each readout, (readout, 2, 3)."""
        return self.points[np.transpose([self.starts[:-1], self.starts[1:] - 1])]

    def joined(self, continues: Array) -> "PlayedSequence":
        """Join each readout that `continues`, by this mask, to the one before it."""
        return replace(
            self,
            starts=self.starts[np.append(~continues, True)],
            readouts=self.readouts[~continues],
            labels={name: values[~continues] for name, values in self.labels.items()},
        )


def read_sequence(path: Path) -> PlayedSequence:
    """Read a .seq file. The last one is remembered for as long as the file does not change."""
    with naming_file(path):
        return _read_cached(path, path.stat().st_mtime_ns)


@lru_cache(1)
def _read_cached(path: Path, _modified_ns: int) -> PlayedSequence:
    """Compute the trajectory, times and labels of a .seq file's readouts."""
    file = read_seq_file(path)
    with parsing("the Pulseq sequence"):
        adc = play_blocks(file.sequence, file.rotations)
        if not len(adc.block):
            raise InputError("the sequence has no ADC event; name the one that was played")
        if not np.isfinite(adc.points).all():
            raise ValueError("a gradient is not a number")
        durations = np.array([*file.sequence.block_durations.values()])
        definitions = file.sequence.definitions
        fov, thickness = _fov_in_metres(definitions.get("FOV")), definitions.get("SliceThickness")

    once = file.labels.get("ONCE", np.zeros(len(durations), int))
    once = np.where(np.isin(once, (EVERY_PLAY, FIRST_PLAY)), once, LAST_PLAY)
    last_trigger = np.maximum.accumulate(file.waits_for_trigger * np.arange(len(once)))[adc.block]
    readouts = np.zeros(len(adc.block), _READOUT)
    readouts["start_seconds"] = adc.seconds[adc.starts[:-1]]
    readouts["dwell_us"] = 1e6 * adc.dwell_seconds
    readouts["shot"] = adc.shot
    readouts["beat"] = np.cumsum(file.waits_for_trigger)[adc.block]
    readouts["trigger_seconds"] = (np.cumsum(durations) - durations)[last_trigger]
    readouts["trigger_once"] = once[last_trigger]
    readouts["stretch"] = np.cumsum(file.waits_for_trigger | file.is_soft_delay)[adc.block]
    readouts["once"] = once[adc.block]

    labels = {name: values[adc.block] for name, values in file.labels.items()}
    labels["NOISE"] = (labels.get("NOISE", 0) | (adc.shot < 0)).astype(int)
    if "SLC" not in labels and len(adc.excitation_hz):  # each RF frequency excites one slice
        labels["SLC"] = np.unique(adc.excitation_hz[adc.shot].round(), return_inverse=True)[1]
    excited = np.append(adc.excitation_seconds, 0)[adc.shot]
    by_event = PlayedSequence(
        adc.points,
        adc.seconds - np.repeat(excited, np.diff(adc.starts)),
        adc.starts,
        readouts,
        labels,
        float(durations[once == EVERY_PLAY].sum()),
        fov,
        thickness if isinstance(thickness, float) else None,
        file.notes,
    )
    return by_event.joined(_continues_previous(adc.points, adc.starts, adc.shot))


def _fov_in_metres(definition: Any) -> Array | None:
    """Return the sequence's FOV definition as (x, y, z) in metres, or None if it is unusable."""
    if np.shape(definition) not in ((2,), (3,)) or not np.min(definition[:2]) > 0:
        return None
    fov = np.append(definition, 0)[:3]
    return fov / 1000 if fov.max() > 2 else fov  # old sequences give millimetres


def _continues_previous(points: Array, starts: Array, shot: Array) -> Array:
    """Tell for each ADC event whether it carries straight on from where the last one ended.

    `points` are the k-space positions of all samples, `starts` the index at which each event begins
    and the last ends, and `shot` numbers each event's excitation.
    """
    first = starts[1:-1]
    step_before = points[first - 1] - points[first - 2]
    step_after = points[np.minimum(first + 1, len(points) - 1)] - points[first]
    gap = points[first] - points[first - 1]
    close = np.linalg.norm(gap, axis=1) < 32 * np.linalg.norm(step_before, axis=1)
    onward = (np.vecdot(step_before, step_after) > 0) & (np.vecdot(step_before, gap) >= 0)
    return np.append(False, (np.diff(shot) == 0) & onward & close)
