"""Linear combinations of the coils: noise whitening and compression."""

import numpy as np

from mri_kfcs.core import Array, check_range, single


def scanned_covariance(noise: Array) -> tuple[Array, int] | None:
    """From noise scans (coil, sample), with their count. Scans that hold nothing give None."""
    check_range(samples := single(noise, "noise scans"))
    samples = samples.astype(complex)
    if not samples.any(axis=1).all():
        return None
    return samples @ samples.conj().T / samples.shape[1], samples.shape[1]


def whitening(covariance: Array, count: int) -> Array:
    """A matrix that makes the coils' noise equal and independent, and keeps its mean power.

    Differences between its eigenvalues that `count` samples may show by chance are dropped.
    """
    coils = len(covariance)
    values, vectors = np.linalg.eigh(
        covariance if count > 2 * coils else np.diag(covariance.diagonal())
    )
    levels = np.log(np.maximum(values, 1e-8 * values[-1]))
    levels -= np.median(levels)
    values = np.exp(np.sign(levels) * np.maximum(np.abs(levels) - 0.7 * np.sqrt(coils / count), 0))
    return vectors * np.sqrt(values.mean() / values) @ vectors.conj().T


def compression(samples: Array, count: int) -> Array:
    """The `count` orthonormal combinations (virtual coil, coil) that hold most of the signal."""
    values = samples.astype(complex)
    return np.linalg.eigh(values @ values.conj().T)[1][:, : -count - 1 : -1].conj().T
