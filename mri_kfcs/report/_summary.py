"""A result in one row of a table."""

from typing import Any

import numpy as np

from mri_kfcs.core import mean_over_frames
from mri_kfcs.report._motion import measure_motion
from mri_kfcs.results import Result

HEADINGS = {
    "achieved_acceleration": "achieved acceleration",
    "uses": "frames used",
    "nmse_db": "NMSE (dB)",
    "settled_nmse_db": "settled NMSE (dB)",
    "lag_ms": "lag (ms)",
    "lag_frames": "lag (frames)",
    "motion_kept": "motion kept",
    "psnr_db": "PSNR (dB)",
    "ssim": "SSIM",
    "held_out_db": "held-out error (dB)",
    "misfit": "misfit",
    "ms_per_frame": "ms a frame",
}
METHOD_NOTE = (
    "A causal row uses no later frame, and an offline one may use them all. "
    "NMSE is the mean of each frame's ratio, so the worst frames dominate it; lower is better. "
    "Settled is the same over the second half of the frames. PSNR is the mean of each frame's dB. "
    "The lag and the share of the change from frame to frame that is kept are of the settled "
    "frames. "
    "A misfit over 2 means that noise and motion do not explain the data. "
    "It and the time are medians, without reading and writing."
)


def summarise(result: Result) -> dict[str, Any]:
    """Return a result's row of a summary table: its errors, misfit and time; see `HEADINGS`."""
    seconds = result.metrics["seconds"]
    is_causal = np.all(result.attributes.get("causal", True))
    row = {"uses": "causal" if is_causal else "offline", "frames": seconds.size, **_errors(result)}
    if result.attributes.get("made_elsewhere"):
        fitted = "the truth" if "nmse_db" in row else "the first row's images"
        gain = result.attributes["gain"]
        return row | {
            "uses": "",
            "message": f"made elsewhere; scaled by {gain:.3g} to fit {fitted}",
        }
    misfits = result.metrics.get("misfit", np.empty(0))
    if np.isfinite(misfits).any():
        row["misfit"] = float(np.nanmedian(misfits))
    row["ms_per_frame"] = 1e3 * float(np.median(seconds))
    return row


def _errors(result: Result) -> dict[str, float]:
    """Average whichever errors a result has, against a truth or against held-out readouts."""
    metrics = result.metrics
    errors = {}
    if "nmse_db" in metrics:
        nmse_db = metrics["nmse_db"]
        errors["nmse_db"] = mean_over_frames("nmse_db", nmse_db)
        errors["settled_nmse_db"] = mean_over_frames(
            "nmse_db", nmse_db[..., nmse_db.shape[-1] // 2 :]
        )
    for name in ("psnr_db", "ssim", "held_out_db"):
        if name in metrics:
            errors[name] = mean_over_frames(name, metrics[name])
    if "nmse_db" in metrics:
        errors |= measure_motion(result)
    return errors


def describe_result(result: Result) -> str:
    """Describe a result in one line: its frames, method and speed, and any errors it has."""
    row = summarise(result)
    making = row.get("message") or f"{row['ms_per_frame']:.0f} ms a frame"
    *slices, frames = result.metrics["seconds"].shape
    size = f"{frames} frame{'s' * (frames != 1)}"
    if slices:
        size += (
            f" of each of {slices[0]} {'series' if 'venc_cm_s' in result.attributes else 'slices'}"
        )
    words = f"{size} by {result.attributes['method']}, {making}"
    if "misfit" in row:
        words += f", misfit {row['misfit']:.1f}"
    if "held_out_db" in row:
        words += f", held-out error {row['held_out_db']:.1f} dB"
    if rate := np.mean(result.attributes.get("heart_rate_bpm", 0)):
        words += (
            f", {rate:.0f} beats a minute, {np.mean(result.attributes['readouts_used']):.0%} of "
            "the readouts used"
        )
    if "nmse_db" in row:
        words += f", NMSE {row['nmse_db']:.1f} dB"
        if row["uses"] == "causal":
            words += f" ({row['settled_nmse_db']:.1f} dB once settled)"
    return words
