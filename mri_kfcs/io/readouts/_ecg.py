"""The heartbeats that a file records, and sorting a segmented cine by them."""

from dataclasses import dataclass

import numpy as np
import scipy  # its `signal` is slow to load, and loads on first use

from mri_kfcs.core import Array, Beats
from mri_kfcs.io.readouts._readouts import counter

_SHORTEST_BEAT_MS = 300


@dataclass(frozen=True)
class Waveform:
    """One stretch of the ECG."""

    stamp: int
    step_ms: float
    values: Array  # (channel, sample); Siemens' converter puts the triggers in the last


def beats_of(heads: Array, clock: Array, tick_ms: float, waveforms: list[Waveform]) -> Beats | None:
    """By the readouts' own ECG times, or else the waveforms. `clock` is in ms, from the stamps."""
    since = (heads["physiology_time_stamp"][:, 0] + 0.5) * tick_ms
    if (beats := Beats.of_stamps(clock, since)) or not waveforms:
        return beats
    waves = [w for w in waveforms if len(w.values) == len(waveforms[0].values)]
    ms = np.concatenate(
        [w.stamp * tick_ms + w.step_ms * np.arange(w.values.shape[1]) for w in waves]
    )
    values = np.hstack([w.values for w in waves]).astype(float)
    marks = values[-1] if 0 < np.mean(values[-1] > 0) < 0.25 else None
    if marks is None:  # the steepest slopes of the leads
        marks = np.abs(np.gradient(values, axis=1)).sum(axis=0)
        marks *= marks > np.quantile(marks, 0.998) / 2
    peaks, _ = scipy.signal.find_peaks(marks, distance=max(_SHORTEST_BEAT_MS / waves[0].step_ms, 1))
    return Beats(ms[peaks]) if len(peaks) > 1 else None


def cardiac_phases(heads: Array, clock: Array, beats: Beats, phases: int) -> tuple[Array, Array]:
    """Each readout's phase, and whether to use it.

    An irregular beat is left out, but for the lines that no other beat has.
    """
    whole = clock[-1] - beats.triggers[-1] > 0.75 * beats.usual
    cycle, regular = beats.cycle(clock, clock[-1] + np.median(np.diff(clock)) if whole else None)
    names = ("kspace_encode_step_1", "kspace_encode_step_2", "slice", "set", "contrast")
    lines = np.unique([counter(heads, name) for name in names], axis=1, return_inverse=True)[
        1
    ].ravel()
    covered = np.bincount(lines, regular & (cycle > 0.5)) > 0
    return (cycle * phases).astype(int), regular | ~covered[lines]
