"""The level and covariance of the noise, for a frame that comes without them."""

import numpy as np
from scipy import fft, linalg, special

from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import Array, Frame


def estimate_noise_std(frame: Frame) -> float:
    """The root of E|w|² for one complex sample.

    Signal leaks into each of three readings, so the lowest is taken.
    """
    scale = float(np.abs(frame.samples).max())
    samples = frame.samples / np.float32(scale)
    measured = np.flatnonzero(samples.any(axis=0))
    radius = np.hypot(*frame.positions().T)
    by_radius = measured[np.argsort(radius[measured], kind="stable")]
    outer = samples[:, by_radius[int((1 - TUNING.outer_share) * len(measured)) :]]
    across = _across_coils(outer)
    share = 1.0 if np.isfinite(across) else _noise_share(samples[:, by_radius], radius[by_radius])
    rim = np.median(np.abs(outer[:, outer.shape[1] // 2 :]) ** 2) / np.log(2)
    return scale * float(
        min(across, share * rim, share * _beside_the_object(samples, frame.mask)) ** 0.5
    )


def estimate_covariance(frame: Frame) -> tuple[Array, int] | None:
    """The coils' noise covariance, and the samples behind it, if the frame has enough.

    Stretches of the outer readouts are transformed, which gathers their signal where the body's
    edges lie. The outermost stretches, at the places that hold least, are mostly noise.
    A combination of coils that is much louder elsewhere holds signal there too, so its excess over
    the other combinations is not believed.
    """
    measured = frame.samples.any(axis=0)
    radius = np.hypot(*frame.positions().T)
    edge = np.quantile(radius[measured], TUNING.run_radius)
    taken = measured & (radius > edge)
    outer = frame.samples[:, taken]
    coils, count = outer.shape
    if coils < 2 or count < TUNING.per_coil * max(coils, TUNING.run):
        return None
    runs = outer[:, : count - count % TUNING.run].reshape(coils, -1, TUNING.run).astype(complex)
    taper = np.sin(np.pi * (np.arange(TUNING.run) + 0.5) / TUNING.run) * np.sqrt(2)
    places = fft.fft(runs * taper, norm="ortho")
    inward = radius[taken][: runs[0].size].reshape(-1, TUNING.run) ** -2.0
    expected = np.outer(inward.mean(axis=1), np.sum(np.abs(places) ** 2, axis=(0, 1)))
    chosen = expected <= np.quantile(expected, TUNING.run_share)
    if chosen.all():
        return None
    quiet, loud = (z @ z.conj().T / z.shape[1] for z in (places[:, chosen], places[:, ~chosen]))
    if not np.linalg.cond(quiet) < 1e9:  # there is no noise, or coils repeat each other
        return None
    strong = frame.samples[:, measured & (radius < edge) & (radius > edge / 3)]
    values, vectors = np.linalg.eigh(_less(quiet, strong))
    louder = np.maximum(np.sum(vectors.conj() * (loud @ vectors), axis=0).real / values, 1)
    values = np.maximum(values / louder**TUNING.loud_power, np.minimum(values, np.median(values)))
    # Tapered neighbours agree. Scattered points gather nothing, and show gross differences at best.
    scattered = frame.mask is not None and np.diff(frame.mask).sum(axis=1).mean() > 4
    return vectors * values @ vectors.conj().T, coils if scattered else int(chosen.sum()) // 2


def _less(covariance: Array, samples: Array) -> Array:
    """Without as much of the covariance of these strong `samples` as leaves it whitest."""
    signal = samples.astype(complex) @ samples.conj().T / max(samples.shape[1], 1) - covariance
    most = TUNING.most_signal / max(linalg.eigvalsh(signal, covariance)[-1], 1)
    options = covariance - most * np.linspace(0, 1, TUNING.signal_trials)[:, None, None] * signal
    values = np.linalg.eigvalsh(options)
    return options[np.argmin(np.log(values.mean(axis=1)) - np.log(values).mean(axis=1))]


def _noise_share(samples: Array, radius: Array) -> float:
    """Noise is level, and signal falls with about the cube of the radius. Sorted by radius."""
    low, high, far = (int(share * len(radius)) for share in TUNING.noise_rings)
    middle, rim = slice(low, high + 1), slice(far, None)
    inner, outer = (float(np.median(np.abs(samples[:, part]) ** 2)) for part in (middle, rim))
    fall = (np.median(radius[rim]) / max(np.median(radius[middle]), 1e-9)) ** 3
    if fall < TUNING.least_fall or not outer:
        return 1.0
    return float(np.clip(1 - (inner / outer - 1) / (fall - 1), TUNING.least_noise, 1))


def _across_coils(outer: Array) -> float:
    """Signal is correlated between coils, so the weaker half of the eigenvalues is noise."""
    coils, count = outer.shape
    if coils < 2 or count < TUNING.per_coil * coils:
        return np.inf
    weak = np.linalg.eigvalsh(outer.astype(complex) @ outer.conj().T / count)[: coils // 2]
    return max(float(weak.mean() / (1 - TUNING.weak_bias * np.sqrt(coils / count))), 0.0)


def _beside_the_object(samples: Array, mask: Array | None) -> float:
    """Transformed along the readout, outer lines hold only noise where no edge lies."""
    if mask is None:
        return np.inf
    lines = np.flatnonzero(mask.any(axis=1))
    width = int(mask[lines[0]].sum())
    if not (mask[lines] == mask[lines[0]]).all() or width < 4 * TUNING.stretch:
        return np.inf
    far = np.argsort(np.abs(lines - len(mask) // 2), kind="stable")[len(lines) // 2 :]
    profiles = fft.ifft(samples.reshape(len(samples), len(lines), width)[:, far], norm="ortho")
    power = np.abs(profiles[..., : width - width % TUNING.stretch]) ** 2
    pooled = power.reshape(len(samples) * len(far), -1, TUNING.stretch).mean(axis=(0, 2))
    count, share = power.size / len(pooled), TUNING.quiet_share
    return float(np.quantile(pooled, share) * count / special.gammaincinv(count, share))
