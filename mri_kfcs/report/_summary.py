"""A result in one row of a table."""

from typing import Any

import numpy as np

from mri_kfcs.core import average
from mri_kfcs.results import Result

HEADINGS = {
    "achieved_acceleration": "achieved acceleration",
    "nmse_db": "NMSE (dB)",
    "psnr_db": "PSNR (dB)",
    "ssim": "SSIM",
    "held_out_db": "held-out error (dB)",
    "misfit": "misfit",
    "ms_per_frame": "ms a frame",
}
METHOD_NOTE = (
    "NMSE is the mean over all frames of each frame's ratio, and lower is better. "
    "A misfit over 2 means that noise and motion do not explain the data. "
    "It and the time are medians, without reading and writing."
)


def summarise(result: Result) -> dict[str, Any]:
    metrics = result.metrics
    errors: dict[str, float] = {
        name: average(name, metrics[name])
        for name in ("nmse_db", "psnr_db", "ssim", "held_out_db")
        if name in metrics
    }
    fits = metrics.get("misfit", np.empty(0))
    if np.isfinite(fits).any():
        errors["misfit"] = float(np.nanmedian(fits))
    seconds = metrics["seconds"]
    return {"frames": seconds.size, **errors, "ms_per_frame": 1e3 * float(np.median(seconds))}


def in_words(result: Result) -> str:
    row = summarise(result)
    words = (
        f"{row['frames']} frame(s) by {result.attributes['method']}, "
        f"{row['ms_per_frame']:.0f} ms a frame"
    )
    if "misfit" in row:
        words += f", misfit {row['misfit']:.1f}"
    if "held_out_db" in row:
        words += f", held-out error {row['held_out_db']:.1f} dB"
    if "nmse_db" in row:
        words += (
            f", NMSE {row['nmse_db']:.1f} dB, PSNR {row['psnr_db']:.1f} dB, SSIM {row['ssim']:.3f}"
        )
    return words
