"""RF interference (a zipper): one frequency in every readout, as strong far out as further in.

Throughout, `samples` are (coil, readout, sample).
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from mri_kfcs.core import Array
from mri_kfcs.screening._power import power_over_coils
from mri_kfcs.screening._tuning import TUNING

_STEPS_PER_BIN = 32  # frequencies that are tried between two of a readout's FFT


class Tone(NamedTuple):
    """A steady tone, or at a frequency of zero a constant offset of the receiver."""

    frequency: float  # in cycles a sample
    samples: Array  # (coil, readout, sample): what it adds to the data


def find_tone(samples: Array, line_ky: Array | None) -> Tone | None:
    """Find the strongest tone in `samples` (coil, readout, sample), if they hold one.

    `line_ky` (readout,) is in cycles a pixel, and is given if the readouts are Cartesian lines.
    """
    peak_bin = _find_narrow_peak(samples)
    if peak_bin is None:
        return None
    weights = _quiet_weights(samples)
    length = samples.shape[2]
    times = np.arange(length)
    trials = (peak_bin + np.arange(-_STEPS_PER_BIN, _STEPS_PER_BIN + 1) / _STEPS_PER_BIN) / length
    spectra = samples * weights @ np.exp(-2j * np.pi * np.outer(times, trials))
    best = power_over_coils(spectra).sum(axis=0).argmax()
    frequency = (trials[best] + 0.5) % 1 - 0.5

    if abs(frequency) * length < 0.5 and _is_same_in_all_readouts(samples, weights):
        offset = (samples * weights**2).sum(axis=(1, 2)) / (weights**2).sum()
        tone = Tone(0.0, np.broadcast_to(offset[:, None, None], samples.shape))
    else:
        if line_ky is not None and _is_point_of_body(spectra[..., best], line_ky):
            return None
        amplitudes = _fit_steady_source(spectra[..., best], weights.sum(axis=1))
        if amplitudes is None:
            return None
        tone = Tone(frequency, amplitudes[..., None] * np.exp(2j * np.pi * trials[best] * times))
    return tone if _lasts_whole_readout(tone, samples, weights) else None


def _find_narrow_peak(samples: Array) -> int | None:
    """Return the FFT bin that stands far above those beside it in most faint readouts, if any."""
    stride = max(samples.shape[2] // 16, 1)
    faintest_first = np.argsort(np.abs(samples[:, :, ::stride]).sum(axis=(0, 2)))
    faint = samples[:, faintest_first[: TUNING.tone_readouts]]
    faint = faint / (np.abs(faint).max() or 1)
    spectra = power_over_coils(fft.fft(faint * _quiet_weights(faint)))
    spectrum = np.quantile(spectra, 0.25, axis=0, method="lower")
    peak = int(spectrum.argmax())
    beside = spectrum.take(peak + np.r_[-8:-2, 3:9], mode="wrap")
    return peak if spectrum[peak] > TUNING.tone_ratio * np.median(beside) else None


def _quiet_weights(samples: Array) -> Array:
    """Return weights (readout, sample) up to 1, low where the body's signal would hide a tone."""
    power = ndimage.uniform_filter1d(power_over_coils(samples), 7, mode="nearest")
    floor = np.quantile(power, 0.25) + 1e-300
    return (floor / np.maximum(power, floor)).astype(np.float32)


def _is_same_in_all_readouts(samples: Array, weights: Array) -> bool:
    """Tell whether the readouts' weighted means share one phase, as a receiver's offset does."""
    return _follows_a_phase_course((samples * weights).sum(axis=2), np.zeros(1))


def _is_point_of_body(amplitudes: Array, line_ky: Array) -> bool:
    """Tell whether `amplitudes` (coil, readout) turn with ky, as a bright point at some y does."""
    rows = np.arange(2048) / 2
    return _follows_a_phase_course(amplitudes, np.outer(rows, line_ky))


def _follows_a_phase_course(amplitudes: Array, cycles: Array) -> bool:
    """Tell whether `amplitudes` (coil, readout) cohere under any row of `cycles` (row, readout).

    Each row is a candidate for how a tone's phase advances from readout to readout.
    """
    readouts = amplitudes.shape[1]
    unit = amplitudes / (np.linalg.norm(amplitudes, axis=0) + 1e-300)
    phasors = np.broadcast_to(np.exp(2j * np.pi * cycles.T), (readouts, len(cycles)))
    return bool(power_over_coils(unit @ phasors).max() > TUNING.tone_coherent_share * readouts**2)


def _fit_steady_source(weighted_sums: Array, total_weights: Array) -> Array | None:
    """Return the amplitudes (coil, readout) of one source of steady power, if that explains them.

    The measured amplitudes are `weighted_sums` (coil, readout) over `total_weights` (readout,).
    One source reaches the coils in fixed ratios, so only its phase is free in each readout.
    """
    measured = weighted_sums / total_weights
    pickup = np.linalg.svd(measured * total_weights, full_matrices=False)[0][:, :1]
    from_source = pickup @ (pickup.conj().T @ measured)
    shares = power_over_coils(from_source) / (np.median(power_over_coils(measured)) + 1e-300)
    if np.quantile(shares, 0.25) < TUNING.tone_usual_share:
        return None
    return from_source * np.sqrt(np.median(shares) / (shares + 1e-300))


def _lasts_whole_readout(tone: Tone, samples: Array, weights: Array) -> bool:
    """Tell whether every quarter of the readouts holds the tone; an edge of the body fades."""

    def sum_by_quarter(values: Array) -> Array:
        return np.array([part.sum() for part in np.array_split(values * weights, 4, axis=1)])

    found = sum_by_quarter(np.sum(tone.samples.conj() * samples, axis=0)).real
    expected = sum_by_quarter(power_over_coils(tone.samples))
    return bool(np.min(found / (expected + 1e-300)) > TUNING.tone_steady_share**0.5)
