"""The noise level of a frame that comes without one."""

import numpy as np
from scipy import fft, special

from mri_kfcs._frame import Frame
from mri_kfcs._types import Array

_OUTER_SHARE = 0.3
_STRETCH = 8  # pixels along the readout that are pooled
_QUIET_SHARE = 0.1


def estimate_noise_std(frame: Frame) -> float:
    """The root of E|w|² for one complex sample.

    Each of three readings is the noise plus whatever signal leaks into it, so the lowest is taken.
    """
    scale = float(np.abs(frame.samples).max())
    samples = frame.samples / np.float32(scale)
    measured = np.flatnonzero(samples.any(axis=0))
    by_radius = measured[np.argsort(np.hypot(*frame.positions()[measured].T), kind="stable")]
    outer = samples[:, by_radius[int((1 - _OUTER_SHARE) * len(measured)) :]]
    readings = _rim(outer), _across_coils(outer), _beside_the_object(samples, frame.mask)
    return scale * float(np.sqrt(min(readings)))


def _rim(outer: Array) -> float:
    """The edge of k-space holds little signal."""
    return float(np.median(np.abs(outer[:, outer.shape[1] // 2 :]) ** 2) / np.log(2))


def _across_coils(outer: Array) -> float:
    """Signal is correlated between coils, so the weaker half of the eigenvalues is noise."""
    coils, count = outer.shape
    if coils < 2 or count < 8 * coils:
        return np.inf
    weak = np.linalg.eigvalsh(outer.astype(complex) @ outer.conj().T / count)[: coils // 2]
    return max(float(weak.mean() / (1 - 0.85 * np.sqrt(coils / count))), 0.0)


def _beside_the_object(samples: Array, mask: Array | None) -> float:
    """Transformed along the readout, outer lines hold only noise where no edge lies."""
    if mask is None:
        return np.inf
    lines = np.flatnonzero(mask.any(axis=1))
    width = int(mask[lines[0]].sum())
    if not (mask[lines] == mask[lines[0]]).all() or width < 4 * _STRETCH:
        return np.inf
    far = np.argsort(np.abs(lines - len(mask) // 2), kind="stable")[len(lines) // 2 :]
    profiles = fft.ifft(samples.reshape(len(samples), len(lines), width)[:, far], norm="ortho")
    power = np.abs(profiles[..., : width - width % _STRETCH]) ** 2
    pooled = power.reshape(len(samples) * len(far), -1, _STRETCH).mean(axis=(0, 2))
    count = power.size / len(pooled)
    return float(
        np.quantile(pooled, _QUIET_SHARE) * count / special.gammaincinv(count, _QUIET_SHARE)
    )
