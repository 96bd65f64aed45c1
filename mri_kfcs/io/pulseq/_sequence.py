"""The readouts that a .seq file plays, read by pypulseq."""

import io
import traceback
import warnings
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from mri_kfcs.core import Array, InputError, naming_file, parsing


@dataclass(frozen=True)
class PlayedSequence:
    """The readouts that a Pulseq sequence plays. ADC events on one unbroken path are one."""

    points: Array  # (sample, 3): kx, ky, kz in cycles a metre
    times: Array  # (sample,): seconds since the excitation
    starts: Array  # (readout + 1,): the first sample of each, and then the count of samples
    start_seconds: Array  # (readout,): since the sequence began
    labels: dict[str, Array]  # (readout,): Pulseq's, always with NOISE and the "echo" number
    fov: Array | None  # x, y, z in metres
    thickness: float | None  # metres


def read_sequence(path: Path) -> PlayedSequence:
    """Read a .seq file. The last one is remembered for as long as the file does not change."""
    with naming_file(path):
        return _read_cached(path, path.stat().st_mtime_ns)


@lru_cache(1)
def _read_cached(path: Path, _modified_ns: int) -> PlayedSequence:
    """Compute the trajectory, times and labels of a .seq file's readouts."""
    with parsing("the Pulseq sequence"), redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sequence = _load(path)
        adc_ids = [block[5] for block in sequence.block_events.values() if block[5]]
        if not adc_ids:
            raise InputError("the sequence has no ADC event; name the one that was played")
        adc_starts = np.cumsum([0, *(int(sequence.adc_library.data[i][0]) for i in adc_ids)])
        points, *_, sample_seconds = sequence.calculate_kspace()
        excitation_seconds, rf_offsets = map(np.asarray, sequence.rf_times()[:2])
        adc_labels = sequence.evaluate_labels(evolution="adc")
        fov, thickness = (sequence.definitions.get(name) for name in ("FOV", "SliceThickness"))
    points = np.nan_to_num(points.T)
    adc_shot = np.searchsorted(excitation_seconds, sample_seconds[adc_starts[:-1]]) - 1
    begins_readout = ~_continues_previous(points, adc_starts, adc_shot)
    starts = np.append(adc_starts[:-1][begins_readout], adc_starts[-1])
    shot = adc_shot[begins_readout]  # the excitation before each readout, or -1
    labels = {
        name: np.broadcast_to(values, len(begins_readout))[begins_readout].astype(int)
        for name, values in adc_labels.items()
    }
    labels["NOISE"] = (labels.get("NOISE", 0) | (shot < 0)).astype(int)
    labels["echo"] = np.arange(len(shot)) - np.searchsorted(shot, shot)
    if "SLC" not in labels and len(excitation_seconds):  # each RF frequency excites one slice
        labels["SLC"] = np.unique(rf_offsets[0][shot].round(), return_inverse=True)[1]
    times = sample_seconds - np.repeat(np.append(excitation_seconds, 0)[shot], np.diff(starts))
    start_seconds = sample_seconds[starts[:-1]]
    return PlayedSequence(
        points, times, starts, start_seconds, labels, _fov_in_metres(fov), thickness
    )


def _load(path: Path) -> Any:
    """Parse a .seq file into pypulseq's Sequence."""
    import pypulseq  # it loads a plotting library

    sequence = pypulseq.Sequence()
    try:
        sequence.read(str(path))
    except Exception as error:
        # pypulseq does not close a file that it rejects, and only the traceback still holds it.
        traceback.clear_frames(error.__traceback__)
        raise
    return sequence


def _fov_in_metres(definition: Any) -> Array | None:
    """Return the sequence's FOV definition as (x, y, z) in metres, or None if it is unusable."""
    if np.shape(definition) != (3,) or not np.min(definition[:2]) > 0:
        return None
    fov = np.array(definition, float)
    return fov / 1000 if fov.max() > 2 else fov  # old sequences give millimetres


def _continues_previous(points: Array, starts: Array, shot: Array) -> Array:
    """Tell for each ADC event whether it carries straight on from where the last one ended.

    `points` are the k-space positions of all samples, `starts` the index at which each event begins
    and the last ends, and `shot` numbers each event's excitation.
    """
    first = starts[1:-1]
    step_before = points[first - 1] - points[first - 2]
    step_after = points[np.minimum(first + 1, len(points) - 1)] - points[first]
    gap = np.linalg.norm(points[first] - points[first - 1], axis=1)
    close = gap < 32 * np.linalg.norm(step_before, axis=1)
    onward = np.sum(step_before * step_after, axis=1) > 0
    return np.append(False, (np.diff(shot) == 0) & onward & close)
