"""Interference: a frequency in every readout, as strong at the rim of k-space as further in."""

import numpy as np
from scipy import fft, ndimage

from mri_kfcs.core import Array
from mri_kfcs.screening._outliers import power_of
from mri_kfcs.screening._tuning import TUNING

_FINE = 32  # steps between two frequencies of a readout


def find_tone(samples: Array, lines: Array | None) -> tuple[float, Array] | None:
    """The strongest in `samples` (coil, readout, sample): its cycles a sample, and its samples.

    `lines` are the readouts' ky in cycles a pixel, if they are Cartesian.
    """
    length = samples.shape[2]
    faint = np.argsort(np.abs(samples[:, :, :: max(length // 16, 1)]).sum(axis=(0, 2)))
    few = samples[:, faint[: TUNING.tone_readouts]]
    few = few / (np.abs(few).max() or 1)
    weighed = few * _weights(few)
    spectrum = np.quantile(power_of(fft.fft(weighed)), 0.25, axis=0, method="lower")
    peak = int(spectrum.argmax())
    beside = spectrum.take(peak + np.r_[-8:-2, 3:9], mode="wrap")
    if not spectrum[peak] > TUNING.tone * np.median(beside):
        return None
    weights, clock = _weights(samples), np.arange(length)
    trials = (peak + np.arange(-_FINE, _FINE + 1) / _FINE) / length
    amplitudes = samples * weights @ np.exp(-2j * np.pi * np.outer(clock, trials))
    best = power_of(amplitudes).sum(axis=0).argmax()
    frequency, wave = (trials[best] + 0.5) % 1 - 0.5, np.exp(2j * np.pi * trials[best] * clock)
    still = (samples * weights).sum(axis=2)
    if abs(frequency) * length < 0.5 and _coherent(still, np.zeros(1)):  # one value for each coil
        offset = (samples * weights**2).sum(axis=(1, 2)) / (weights**2).sum()
        frequency, tone = 0.0, np.broadcast_to(offset[:, None, None], samples.shape)
    elif lines is not None and _coherent(
        amplitudes[..., best], np.outer(np.arange(2048) / 2, lines)
    ):
        return None  # a bright point of the body
    else:
        each = amplitudes[..., best] / weights.sum(axis=1)
        coils = np.linalg.svd(each * weights.sum(axis=1), full_matrices=False)[0][:, :1]
        alike = coils @ (coils.conj().T @ each)  # one source, so one share for each coil
        shares = power_of(alike) / (np.median(power_of(each)) + 1e-300)
        if np.quantile(shares, 0.25) < TUNING.tone_alike:
            return None
        tone = (alike * np.sqrt(np.median(shares) / (shares + 1e-300)))[..., None] * wave
    return (frequency, tone) if _steady(samples, tone, weights) else None


def _weights(samples: Array) -> Array:
    """(readout, sample): low where the body's signal would hide a tone."""
    power = ndimage.uniform_filter1d(power_of(samples), 7, mode="nearest")
    floor = np.quantile(power, 0.25) + 1e-300
    return (floor / np.maximum(power, floor)).astype(np.float32)


def _coherent(amplitudes: Array, cycles: Array) -> bool:
    """Whether (coil, readout) follow one of these courses of phase (course, readout)."""
    unit = amplitudes / (np.linalg.norm(amplitudes, axis=0) + 1e-300)
    turns = np.broadcast_to(np.exp(2j * np.pi * cycles.T), (unit.shape[1], len(cycles)))
    return bool(power_of(unit @ turns).max() > TUNING.tone_coherent * unit.shape[1] ** 2)


def _steady(samples: Array, tone: Array, weights: Array) -> bool:
    """The body's own edges fade along a readout, in some quarter of it at least."""
    parts = (np.sum(tone.conj() * samples, axis=0) * weights, power_of(tone) * weights)
    shared, own = ([part.sum() for part in np.array_split(p, 4, axis=1)] for p in parts)
    return bool(np.min(np.real(shared) / np.add(own, 1e-300)) > TUNING.tone_steady**0.5)
