"""The noise level of a frame that comes without one."""

import numpy as np
from scipy import fft, special

from mri_kfcs.core import Array, Frame

_OUTER_SHARE = 0.3
_STRETCH = 8  # pixels along the readout that are pooled
_QUIET_SHARE = 0.1


def estimate_noise_std(frame: Frame) -> float:
    """The root of E|w|² for one complex sample.

    Signal leaks into each of three readings, so the lowest is taken.
    """
    scale = float(np.abs(frame.samples).max())
    samples = frame.samples / np.float32(scale)
    measured = np.flatnonzero(samples.any(axis=0))
    radius = np.hypot(*frame.positions().T)
    by_radius = measured[np.argsort(radius[measured], kind="stable")]
    outer = samples[:, by_radius[int((1 - _OUTER_SHARE) * len(measured)) :]]
    across = _across_coils(outer)
    share = 1.0 if np.isfinite(across) else _noise_share(samples[:, by_radius], radius[by_radius])
    readings = (
        share * _rim(outer),
        across,
        share * _beside_the_object(samples, frame.mask),
    )
    return scale * float(np.sqrt(min(readings)))


def _rim(outer: Array) -> float:
    """The edge of k-space holds little signal."""
    return float(np.median(np.abs(outer[:, outer.shape[1] // 2 :]) ** 2) / np.log(2))


def _noise_share(samples: Array, radius: Array) -> float:
    """Noise is level, and signal falls with about the cube of the radius. Sorted by radius."""
    count = len(radius)
    middle, rim = slice(count // 2, count * 7 // 10 + 1), slice(count * 85 // 100, None)
    inner, outer = (float(np.median(np.abs(samples[:, part]) ** 2)) for part in (middle, rim))
    fall = (np.median(radius[rim]) / max(np.median(radius[middle]), 1e-9)) ** 3
    if fall < 1.5 or not outer:
        return 1.0
    return float(np.clip(1 - (inner / outer - 1) / (fall - 1), 0.25, 1))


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
