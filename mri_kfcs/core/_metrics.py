"""Error of an image against its truth."""

import numpy as np
from skimage.metrics import structural_similarity

from mri_kfcs.core._types import Array, Real


def score(image: Array, truth: Array, magnitude: bool) -> dict[str, float]:
    """NMSE, of complex values unless `magnitude`, and the PSNR and SSIM of the magnitudes.

    The peak is the frame's own true maximum. A truth that is all zero gives NaN.
    """
    peak = float(np.abs(truth).max())
    if not peak > 0:
        return dict.fromkeys(("nmse_db", "psnr_db", "ssim"), np.nan)
    image, truth = image / peak, truth / peak
    size, true_size = np.abs(image), np.abs(truth).astype(np.float32)
    gap = np.mean((size - true_size) ** 2)
    error = gap if magnitude else np.mean(np.abs(image - truth) ** 2)
    window = min(7, (min(truth.shape) - 1) | 1)
    return {
        "nmse_db": decibels(error / np.mean(true_size**2)),
        "psnr_db": -decibels(gap),
        "ssim": float(structural_similarity(true_size, size, win_size=window, data_range=1)),
    }


def decibels(ratio: Real) -> float:
    return float(10 * np.log10(np.maximum(ratio, 1e-30)))


def average(name: str, values: Array) -> float:
    """The mean over frames. Errors are averaged as ratios, not in decibels."""
    values = values[np.isfinite(values)]
    if not values.size:
        return np.nan
    return (
        decibels(np.mean(10 ** (values / 10)))
        if name in ("nmse_db", "held_out_db")
        else float(values.mean())
    )
