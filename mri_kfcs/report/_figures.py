"""The curves and x-t profiles that the viewer and the reports both draw."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from mri_kfcs.core import Array
from mri_kfcs.report._panels import Panel

CURVES = {
    "nmse_db": "NMSE (dB)",
    "ssim": "SSIM",
    "held_out_db": "held-out error (dB)",
    "support_size": "support size",
    "misfit": "misfit",
    "seconds": "ms a frame",
}


def draw_curve(axes: Axes, name: str, metrics: Mapping[str, Mapping[str, Array]]) -> None:
    """One line for each result in `metrics`, in a colour that is the same for every `name`."""
    usual = 0.0
    for index, (label, found) in enumerate(metrics.items()):
        if name in found:
            values = found[name] * (1e3 if name == "seconds" else 1)
            text = label.replace("$", r"\$").lstrip("_")  # or matplotlib would read it as markup
            axes.plot(
                values, color=f"C{index}", label=text, marker="." if len(values) < 30 else None
            )
            usual = max(usual, float(np.quantile(np.nan_to_num(values), 0.9)))
    if name == "seconds" and usual:
        axes.set_ylim(
            0, 1.5 * usual
        )  # the first frame takes far longer, and would flatten the rest
    axes.set_title(CURVES[name])
    axes.grid(alpha=0.25)


def draw_profile(axes: Axes, panel: Panel, values: Array, times: range) -> None:
    extent = (times[0] - 0.5, times[-1] + 0.5, len(values) - 0.5, -0.5)
    low, high = panel.limits
    axes.imshow(
        values,
        panel.colours,
        vmin=low,
        vmax=high,
        extent=extent,
        aspect="auto",
        interpolation="nearest",
    )
    axes.set_yticks([])
