"""The path through k-space that the blocks of a Pulseq sequence take.

k is the integral of the gradient since the last excitation, and a refocusing pulse reverses it.
Each distinct block is integrated once, and then turned by the rotation of each place where it is
played, which pypulseq's own `calculate_kspace` cannot do.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mri_kfcs.core import Array

_EXCITING = ("excitation", "undefined")  # uses of an RF pulse


@dataclass(frozen=True)
class AdcEvents:
    """Where and when the ADC events of a sequence sample, in the order played."""

    block: Array  # (event,)
    starts: Array  # (event + 1,): the first sample of each, and then the count of samples
    points: Array  # (sample, 3): kx, ky, kz in cycles a metre
    seconds: Array  # (sample,): since the sequence began
    dwell_seconds: Array  # (event,)
    shot: Array  # (event,): the number of the last excitation before each, or -1
    excitation_seconds: Array  # (shot,)
    excitation_hz: Array  # (shot,): its frequency offset, which selects a slice


@dataclass(frozen=True)
class _Block:
    """What one distinct block does before any rotation. Areas are (..., 3), from its start."""

    area: Array  # of its whole gradients, in cycles a metre
    rf_use: str = ""
    rf_seconds: float = 0.0  # of the pulse's centre
    rf_hz: float = 0.0
    rf_area: Any = 0.0  # up to that centre
    sample_seconds: Array | None = None  # (sample,), if it has an ADC event
    sample_areas: Any = None
    dwell_seconds: float = 0.0


def play_blocks(sequence: Any, rotations: Array) -> AdcEvents:
    """Follow pypulseq's `sequence` through k-space, with these `rotations` (block, 3, 3)."""
    numbers, events = list(sequence.block_events), np.array([*sequence.block_events.values()])
    _, firsts, kinds = np.unique(events, axis=0, return_index=True, return_inverse=True)
    distinct = [_integrate(sequence.get_block(numbers[i]), sequence.system) for i in firsts]
    clock = np.cumsum([0, *sequence.block_durations.values()])
    k = np.zeros(3)  # at the start of a block
    blocks, points, seconds, dwells, shots, excitations = [], [], [], [], [], []
    for index, (kind, rotation) in enumerate(zip(kinds.ravel().tolist(), rotations, strict=True)):
        block = distinct[kind]
        if block.rf_use in _EXCITING:
            k = -rotation @ block.rf_area
            excitations.append((clock[index] + block.rf_seconds, block.rf_hz))
        elif block.rf_use == "refocusing":
            k = -k - 2 * rotation @ block.rf_area
        if block.sample_seconds is not None:
            blocks.append(index)
            points.append(k + block.sample_areas @ rotation.T)
            seconds.append(clock[index] + block.sample_seconds)
            dwells.append(block.dwell_seconds)
            shots.append(len(excitations) - 1)
        k = k + rotation @ block.area
    return AdcEvents(
        np.array(blocks, int),
        np.cumsum([0, *map(len, seconds)]),
        np.vstack([np.empty((0, 3)), *points]),
        np.concatenate([np.empty(0), *seconds]),
        np.array(dwells),
        np.array(shots, int),
        *np.reshape(excitations, (-1, 2)).T,
    )


def _integrate(block: Any, system: Any) -> _Block:
    """Integrate the gradients of pypulseq's `block` to its end, its RF centre and its samples."""

    def areas_at(seconds: Any) -> Array:
        return np.stack([_area(g, seconds) for g in (block.gx, block.gy, block.gz)], axis=-1)

    found: dict[str, Any] = {}
    if rf := block.rf:
        centre = rf.delay + rf.center
        hz = rf.freq_offset + 1e-6 * rf.freq_ppm * system.gamma * system.B0
        found |= {"rf_use": rf.use, "rf_seconds": centre, "rf_hz": hz, "rf_area": areas_at(centre)}
    if (adc := block.adc) and adc.num_samples > 0:
        seconds = adc.delay + adc.dwell * (np.arange(adc.num_samples) + 0.5)
        found |= {
            "sample_seconds": seconds,
            "sample_areas": areas_at(seconds),
            "dwell_seconds": adc.dwell,
        }
    return _Block(areas_at(np.inf), **found)


def _area(gradient: Any, seconds: Any) -> Array:
    """Return the area in cycles a metre of a gradient event, or of none, up to these times."""
    if gradient is None:
        return np.zeros(np.shape(seconds))
    times, amplitudes = _corners(gradient)
    up_to_corner = np.append(0, np.cumsum(np.diff(times) * (amplitudes[1:] + amplitudes[:-1]) / 2))
    ends = np.clip(seconds, times[0], times[-1])
    corner = np.searchsorted(times, ends, "right") - 1
    mean_since = (amplitudes[corner] + np.interp(ends, times, amplitudes)) / 2
    return up_to_corner[corner] + mean_since * (ends - times[corner])


def _corners(gradient: Any) -> tuple[Array, Array]:
    """Return the times in its block, and the amplitudes, between which a gradient is linear."""
    if gradient.type == "trap":
        times = np.cumsum([0, gradient.rise_time, gradient.flat_time, gradient.fall_time])
        amplitudes = gradient.amplitude * np.array([0, 1, 1, 0])
    elif gradient.time_id > 0:  # it lists its own corners
        times, amplitudes = gradient.tt, gradient.waveform
    else:  # its samples lie between the edges of the raster
        times = np.r_[0, gradient.tt, gradient.shape_dur]
        amplitudes = np.r_[gradient.first, gradient.waveform, gradient.last]
    return gradient.delay + times, amplitudes
