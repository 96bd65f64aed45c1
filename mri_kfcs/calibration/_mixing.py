"""Linear combinations of the coils: noise whitening and compression."""

import numpy as np

from mri_kfcs.core import Array, single


def whitening(noise: Array) -> tuple[Array, float] | None:
    """A matrix that makes the coils' noise equal and independent, and that noise's level.

    `noise` is (coil, sample). Noise scans that hold nothing give None.
    """
    samples = single(noise, "noise scans").astype(complex)
    coils, count = samples.shape
    covariance = samples @ samples.conj().T / max(count, 1)
    power = np.diag(covariance).real
    if not (power > 0).all():
        return None
    doubt = coils / (coils + count)  # few samples cannot pin down the correlations
    values, vectors = np.linalg.eigh((1 - doubt) * covariance + doubt * np.diag(power))
    return vectors * np.sqrt(power.mean() / values) @ vectors.conj().T, float(np.sqrt(power.mean()))


def compression(samples: Array, count: int) -> Array:
    """The `count` orthonormal combinations (virtual coil, coil) that hold most of the signal."""
    values = samples.astype(complex)
    return np.linalg.eigh(values @ values.conj().T)[1][:, : -count - 1 : -1].conj().T
