"""The level and covariance of the noise, from noise scans or from a frame's outer k-space."""

from typing import NamedTuple

import numpy as np
from scipy import fft, linalg

from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import Array, Frame, as_complex64, check_range


class NoiseCovariance(NamedTuple):
    """An estimate of the covariance of the coils' noise."""

    matrix: Array  # (coil, coil)
    sample_count: int  # the independent samples behind it

    @property
    def mean_variance(self) -> float:
        """The noise variance of one complex sample, averaged over the coils."""
        return self.matrix.diagonal().real.mean()


def covariance_of_noise_scans(noise_scans: Array) -> NoiseCovariance | None:
    """Return the covariance of noise scans (coil, sample), or None if a coil holds only zeros."""
    samples = as_complex64(noise_scans, "noise scans")
    check_range(samples)
    if not samples.any(axis=1).all():
        return None
    return NoiseCovariance(_covariance(samples.astype(complex)), samples.shape[1])


def estimate_covariance(frame: Frame) -> NoiseCovariance | None:
    """Estimate the coils' noise covariance from a frame's outer k-space, if it has enough.

    A combination of coils that is much louder outside the quietest samples holds signal in those
    too, so its excess over the other combinations is not believed.
    """
    measured = frame.samples.any(axis=0)
    radius = np.hypot(*frame.positions().T)
    boundary = np.quantile(radius[measured], TUNING.segment_radius)
    outer = measured & (radius > boundary)
    coils = len(frame.samples)
    if coils < 2 or outer.sum() < TUNING.samples_per_coil * max(coils, TUNING.segment_length):
        return None
    bins, is_quiet = _segment_spectra(frame.samples[:, outer], radius[outer])
    if is_quiet.all():
        return None
    quiet, loud = _covariance(bins[:, is_quiet]), _covariance(bins[:, ~is_quiet])
    if not np.linalg.cond(quiet) < 1e9:  # there is no noise, or coils repeat each other
        return None

    strong = frame.samples[:, measured & (radius < boundary) & (radius > boundary / 3)]
    variances, vectors = np.linalg.eigh(_subtract_signal(quiet, strong))
    loud_variances = np.sum(vectors.conj() * (loud @ vectors), axis=0).real
    discounted = variances / np.maximum(loud_variances / variances, 1) ** TUNING.loud_exponent
    variances = np.maximum(discounted, np.minimum(variances, np.median(variances)))
    # Tapered neighbours agree. Scattered points gather nothing, and show gross differences at best.
    scattered = frame.mask is not None and np.diff(frame.mask).sum(axis=1).mean() > 4
    independent = coils if scattered else int(is_quiet.sum()) // 2
    return NoiseCovariance(vectors * variances @ vectors.conj().T, independent)


def _covariance(samples: Array) -> Array:
    """Return the covariance (coil, coil) of `samples` (coil, sample) whose mean is zero."""
    return samples @ samples.conj().T / samples.shape[1]


def _segment_spectra(samples: Array, radius: Array) -> tuple[Array, Array]:
    """Return the spectra (coil, segment, bin) of short runs of samples, and which are quietest.

    The transform gathers the signal in the bins where the body's edges lie. So the outermost
    segments, in the bins that hold least, are mostly noise. The mask is (segment, bin). `radius`
    (sample,) is each sample's distance from the centre of k-space.
    """
    length = TUNING.segment_length
    count = samples.shape[1] - samples.shape[1] % length
    segments = samples[:, :count].reshape(len(samples), -1, length).astype(complex)
    taper = np.sin(np.pi * (np.arange(length) + 0.5) / length) * np.sqrt(2)
    spectra = fft.fft(segments * taper, norm="ortho")
    by_segment = (radius[:count].reshape(-1, length) ** -2.0).mean(axis=1)
    by_bin = np.sum(np.abs(spectra) ** 2, axis=(0, 1))
    expected_signal = np.outer(by_segment, by_bin)
    return spectra, expected_signal <= np.quantile(expected_signal, TUNING.quiet_share)


def _subtract_signal(covariance: Array, strong: Array) -> Array:
    """Take from a `covariance` as much of that of `strong` (coil, sample) as leaves it whitest."""
    signal = strong.astype(complex) @ strong.conj().T / max(strong.shape[1], 1) - covariance
    most = TUNING.max_signal_share / max(linalg.eigvalsh(signal, covariance)[-1], 1)
    trials = covariance - most * np.linspace(0, 1, TUNING.signal_trials)[:, None, None] * signal
    eigenvalues = np.linalg.eigvalsh(trials)
    unevenness = np.log(eigenvalues.mean(axis=1)) - np.log(eigenvalues).mean(axis=1)
    return trials[np.argmin(unevenness)]


def estimate_noise_std(frame: Frame) -> float:
    """Estimate the standard deviation of one complex sample's noise, if that is white.

    Signal leaks into each of two estimates, so the lowest is taken.
    """
    scale = float(np.abs(frame.samples).max())
    samples = frame.samples / np.float32(scale)
    measured = np.flatnonzero(samples.any(axis=0))
    radius = np.hypot(*frame.positions().T)
    by_radius = measured[np.argsort(radius[measured], kind="stable")]
    outer = samples[:, by_radius[int((1 - TUNING.outer_share) * len(measured)) :]]

    from_coils = _variance_of_weak_eigenvalues(outer)
    from_rim = np.median(np.abs(outer[:, outer.shape[1] // 2 :]) ** 2) / np.log(2)
    if not np.isfinite(from_coils):
        from_rim = from_rim * _noise_share_of_rim(samples[:, by_radius], radius[by_radius])
    return scale * float(min(from_coils, from_rim) ** 0.5)


def _noise_share_of_rim(samples: Array, radius: Array) -> float:
    """Return the share of noise in the power at the rim of k-space, of samples sorted by `radius`.

    Noise is level, and the signal's power falls with about the cube of the radius.
    """
    middle_start, middle_end, rim_start = (int(share * len(radius)) for share in TUNING.noise_rings)
    middle, rim = slice(middle_start, middle_end + 1), slice(rim_start, None)
    middle_power = float(np.median(np.abs(samples[:, middle]) ** 2))
    rim_power = float(np.median(np.abs(samples[:, rim]) ** 2))
    signal_fall = (np.median(radius[rim]) / max(np.median(radius[middle]), 1e-9)) ** 3
    if signal_fall < TUNING.min_signal_fall or not rim_power:
        return 1.0
    signal_share = (middle_power / rim_power - 1) / (signal_fall - 1)
    return float(np.clip(1 - signal_share, TUNING.min_noise_share, 1))


def _variance_of_weak_eigenvalues(samples: Array) -> float:
    """Estimate the noise variance from the weaker half of the coils' covariance eigenvalues.

    Signal is correlated between coils, and so lies in the others. Too few `samples` (coil, sample)
    give infinity.
    """
    coils, count = samples.shape
    if coils < 2 or count < TUNING.samples_per_coil * coils:
        return np.inf
    weak = np.linalg.eigvalsh(samples.astype(complex) @ samples.conj().T / count)[: coils // 2]
    bias = 1 - TUNING.weak_eigenvalue_bias * np.sqrt(coils / count)
    return max(float(weak.mean() / bias), 0.0)
