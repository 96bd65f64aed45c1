"""Whether a method's images are further from the truth than zero filling, judged without a truth.

An image can fit its samples and still diverge, in the part of k-space that was not sampled. So
that part is checked too: against the next frame's samples, and against the power that the samples
show at the same radius. Energies are in units of the noise variance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from mri_kfcs.core import Array
from mri_kfcs.filters import FullMeasurement
from mri_kfcs.kernels import fft2

_MARGIN = 1.15  # on zero filling's error, which is 0.6 dB
_RING_WIDTH = 1 / 32  # cycles a pixel
_CENTRAL_RINGS = 3  # in which power varies too fast for a ring's samples to stand for the rest
_LEAST_NEW_SHARE = 0.1  # of a frame's samples that must be new, to test the last image on them
_CUT = 0.5  # share of the detail's energy that changes between frames of different scenes


@dataclass(frozen=True)
class FilledFrame:
    """A frame's image and its zero-filled image, kept until the next frame's samples test them."""

    image: Array
    zero_filled: Array
    unsampled: Array  # (ky, kx), uncentred: from 0 where it was measured to 1 where it was not

    @classmethod
    def of(cls, measurement: FullMeasurement, image: Array) -> "FilledFrame":
        """Pair a method's `image` with what zero filling makes of the same measurement."""
        unsampled = 1 - np.minimum(measurement.encoding.density, 1)
        return cls(image, measurement.zero_filled, unsampled)


def is_behind_zero_filling(
    measurement: FullMeasurement, current: FilledFrame, previous: FilledFrame | None
) -> bool:
    """Tell whether an estimate of the image's squared error is clearly above zero filling's."""
    shape = current.unsampled.shape
    rings = _rings(shape)
    missing = _missing_energy(measurement, current.unsampled, rings)
    noise = float(np.sum(1 - current.unsampled))

    # An image with more energy in the gaps than the truth has is wrong by at least about that.
    first_set = measurement.encoding.coils.split_sets(current.image)[0]
    filled_in = np.bincount(rings.ravel(), np.ravel(current.unsampled * abs(fft2(first_set)) ** 2))
    error_in_gaps = float(np.sum((filled_in - missing)[_CENTRAL_RINGS:]))
    if previous is not None and previous.unsampled.shape == shape:
        predicted = _prediction_error_ratio(measurement, previous, rings) * missing.sum()
        error_in_gaps = max(error_in_gaps, predicted)

    error = max(error_in_gaps, 0) + _error_on_samples(measurement, current, noise)
    # In air nothing beats zeros, but an error below a fully sampled scan's noise does no harm.
    harmless = current.unsampled.size
    return bool(error > max(_MARGIN * (missing.sum() + noise), harmless))


def _rings(shape: tuple[int, ...]) -> Array:
    """Return the number of the ring round the centre that each point of uncentred k-space is in."""
    radius = np.hypot(fft.fftfreq(shape[0])[:, None], fft.fftfreq(shape[1]))
    return (radius / _RING_WIDTH).astype(int)


def _at_samples(measurement: FullMeasurement, plane: Array) -> Array:
    """Return the values of a `plane` of uncentred k-space that are nearest to each sample."""
    return fft.fftshift(plane).ravel()[measurement.frame.nearest_grid_points()]


def _missing_energy(measurement: FullMeasurement, unsampled: Array, rings: Array) -> Array:
    """Return, by ring, the signal energy in the gaps, if they have the power of its samples."""
    ring_count, ring_of_sample = rings.max() + 1, _at_samples(measurement, rings)
    signal_power = np.sum(np.abs(measurement.samples) ** 2 - 1, axis=0)
    counts = np.bincount(ring_of_sample, minlength=ring_count)
    sampled = np.flatnonzero(counts)
    mean_power = np.bincount(ring_of_sample, signal_power)[sampled] / counts[sampled]
    power = np.interp(np.arange(ring_count), sampled, np.maximum(mean_power, 0))
    return power * np.bincount(rings.ravel(), unsampled.ravel())


def _prediction_error_ratio(
    measurement: FullMeasurement, previous: FilledFrame, rings: Array
) -> float:
    """Return the last image's squared error over zero filling's, on the samples that are new.

    It is 0 if too few are new, or if the scene has changed so much that nothing predicts them.
    """
    is_new = _at_samples(measurement, previous.unsampled) > 0.5
    if is_new.mean() < _LEAST_NEW_SHARE:
        return 0.0
    samples, forward = measurement.samples, measurement.encoding.forward
    plain_error = samples - forward(previous.zero_filled)
    is_detail = _at_samples(measurement, rings) >= _CENTRAL_RINGS
    repeated = np.s_[:, is_detail & ~is_new]
    noise_of_two_frames = 2 * samples[repeated].size
    if _energy(plain_error[repeated]) > noise_of_two_frames + _CUT * _energy(samples[repeated]):
        return 0.0
    error = samples - forward(previous.image)
    return _energy(error[:, is_new]) / max(_energy(plain_error[:, is_new]), 1.0)


def _error_on_samples(measurement: FullMeasurement, current: FilledFrame, noise: float) -> float:
    """Return a lower bound on the image's squared error where k-space was measured.

    Only the residual beyond zero filling's counts, as wrong coil maps leave one for any image.
    The truth itself would leave the `noise`.
    """
    plain_residual = measurement.samples - measurement.encoding.forward(current.zero_filled)
    weights = 1 / np.sqrt(np.maximum(_at_samples(measurement, measurement.encoding.density), 1))
    residual = measurement.residual(current.image)
    excess = _energy(weights * residual) - _energy(weights * plain_residual)
    return max(excess - noise, 0.0)


def _energy(values: Array) -> float:
    """Return the sum of the squared magnitudes of `values`."""
    return float(np.sum(np.abs(values) ** 2, dtype=float))
