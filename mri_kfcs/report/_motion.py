"""What a reconstruction does to motion, judged by the truth."""

import numpy as np

from mri_kfcs.results import Result, contents

_LOOKED_AT = 64  # frames, at the end of the middle slice


def motion_of(result: Result) -> dict[str, float]:
    """The lag, and the share of the true change from frame to frame that the images keep.

    The lag is the slope of the error against the truth's rate of change.
    """
    with contents(result) as held:
        shape = held.arrays["image"].shape
        if "truth" not in held.arrays or shape[-3] < 6:
            return {}
        at = (
            *[n // 2 for n in shape[:-3]],
            slice(max(shape[-3] // 2, shape[-3] - _LOOKED_AT), None),
        )
        image, truth = (np.abs(held.arrays[name][at]).astype(float) for name in ("image", "truth"))
    change, rate = np.diff(truth, axis=0), (truth[2:] - truth[:-2]) / 2
    if not rate.any():
        return {}
    lag = -np.vdot((image - truth)[1:-1], rate) / np.vdot(rate, rate)
    period = result.geometry.frame_period_ms
    kept = np.vdot(np.diff(image, axis=0), change) / np.vdot(change, change)
    return {
        "lag_ms" if period else "lag_frames": float(lag * (period or 1)),
        "motion_kept": float(kept),
    }
