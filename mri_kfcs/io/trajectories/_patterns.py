"""Spokes that a scan names and does not store, and the density weights of spokes."""

from dataclasses import replace

import numpy as np

from mri_kfcs.core import Array, Frame, InputError

_GOLDEN = np.pi * (np.sqrt(5) - 1) / 2
NAMING = "pass --trajectory with a file or an array's name, or for spokes golden-angle or uniform"


def spokes(pattern: str, numbers: Array, in_frame: int, samples: int, centre: int) -> Array:
    """(spoke, sample, 2) in cycles a pixel, for the spokes of these `numbers` in their series."""
    if pattern not in ("golden-angle", "uniform"):
        raise InputError(f"{pattern} is no trajectory; {NAMING}")
    angle = numbers * _GOLDEN if pattern == "golden-angle" else np.pi * (numbers / in_frame % 1)
    radius = (np.arange(samples) - centre) / (2 * max(centre, samples - 1 - centre, 1))
    return np.stack([np.outer(np.sin(angle), radius), np.outer(np.cos(angle), radius)], axis=-1)


def describe(pattern: str) -> str:
    turn = "by 111.25° from each to the next" if pattern != "uniform" else "through 180° a frame"
    return (
        f"spokes are taken to start along kx and turn towards ky, {turn}; "
        "another start or sense would turn or mirror the image"
    )


def unweighted(frame: Frame, weights: Array | None = None) -> Frame:
    """With density weights divided out, or else a ramp that is one at the edge of k-space."""
    if weights is None:
        weights = 2 * np.hypot(*frame.positions().T)
    if not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError("the weights must be finite and not negative; check --weights")
    lost = np.flatnonzero(weights <= 1e-5 * weights.max(initial=0))
    with np.errstate(all="ignore"):
        samples = (frame.samples / weights).astype(np.complex64)
    samples[:, lost] = 0
    # A sample of no weight is gone, but readouts are oversampled, so its neighbours give it.
    beside = samples.take(np.add.outer(lost, [-3, -2, -1, 1, 2, 3]), axis=1, mode="clip")
    samples[:, lost] = beside @ np.array([0.05, -0.3, 0.75, 0.75, -0.3, 0.05], np.float32)
    steps = np.hypot(*np.diff(frame.positions(), axis=0, prepend=np.inf, append=np.inf).T)
    kept = np.ones(len(weights), bool)
    kept[lost] = np.isclose(steps[lost], steps[lost + 1], rtol=0.1)  # not at a readout's end
    return replace(frame, samples=samples).keeping(kept)
