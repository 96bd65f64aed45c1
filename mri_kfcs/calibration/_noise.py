"""The noise level of a frame that comes without one."""

import numpy as np
from scipy import fft, linalg, special

from mri_kfcs.core import Array, Frame

_OUTER_SHARE = 0.3
_STRETCH = 8  # pixels along the readout that are pooled
_QUIET_SHARE = 0.1
_RUN = 16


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


def estimate_covariance(frame: Frame) -> tuple[Array, int] | None:
    """The coils' noise covariance, and the samples behind it, if the frame has enough.

    Stretches of the outer readouts are transformed, which gathers their signal where the body's
    edges lie. The outermost stretches, at the places that hold least, are mostly noise.
    A combination of coils that is much louder elsewhere holds signal there too, so its excess over
    the other combinations is not believed.
    """
    measured = frame.samples.any(axis=0)
    radius = np.hypot(*frame.positions().T)
    edge = np.quantile(radius[measured], 0.4)
    taken = measured & (radius > edge)
    outer = frame.samples[:, taken]
    coils, count = outer.shape
    if coils < 2 or count < 8 * max(coils, _RUN):
        return None
    runs = outer[:, : count - count % _RUN].reshape(coils, -1, _RUN).astype(complex)
    taper = np.sin(np.pi * (np.arange(_RUN) + 0.5) / _RUN) * np.sqrt(2)
    places = fft.fft(runs * taper, norm="ortho")
    inward = radius[taken][: runs[0].size].reshape(-1, _RUN) ** -2.0
    expected = np.outer(inward.mean(axis=1), np.sum(np.abs(places) ** 2, axis=(0, 1)))
    chosen = expected <= np.quantile(expected, 0.35)
    if chosen.all():
        return None
    quiet, loud = (z @ z.conj().T / z.shape[1] for z in (places[:, chosen], places[:, ~chosen]))
    if not np.linalg.cond(quiet) < 1e9:  # there is no noise, or coils repeat each other
        return None
    strong = frame.samples[:, measured & (radius < edge) & (radius > edge / 3)]
    values, vectors = np.linalg.eigh(_less(quiet, strong))
    louder = np.maximum(np.sum(vectors.conj() * (loud @ vectors), axis=0).real / values, 1)
    values = np.maximum(values / louder**0.7, np.minimum(values, np.median(values)))
    # Tapered neighbours agree. Scattered points gather nothing, and show gross differences at best.
    scattered = frame.mask is not None and np.count_nonzero(np.diff(frame.mask)) > 4 * len(
        frame.mask
    )
    return vectors * values @ vectors.conj().T, coils if scattered else int(chosen.sum()) // 2


def _less(covariance: Array, samples: Array) -> Array:
    """Without as much of the covariance of these strong `samples` as leaves it whitest."""
    signal = samples.astype(complex) @ samples.conj().T / max(samples.shape[1], 1) - covariance
    most = 0.98 / max(linalg.eigvalsh(signal, covariance)[-1], 1)
    options = covariance - most * np.linspace(0, 1, 50)[:, None, None] * signal
    values = np.linalg.eigvalsh(options)
    return options[np.argmin(np.log(values.mean(axis=1)) - np.log(values).mean(axis=1))]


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
