"""The curves and x-t profiles that the viewer and the reports both draw."""

from collections.abc import Mapping

import matplotlib
import numpy as np
from matplotlib.axes import Axes

from mri_kfcs.core import Array
from mri_kfcs.results import Panel

CURVES = {
    "nmse_db": "NMSE (dB)",
    "ssim": "SSIM",
    "held_out_db": "held-out error (dB)",
    "misfit": "misfit",
    "support_size": "support size",
    "seconds": "computing time (ms)",
}
_POOR_FIT = 2


def plain(label: str) -> str:
    """Or matplotlib would read it as markup."""
    return label.replace("$", r"\$").lstrip("_")


def time_axis(axes: Axes, period_ms: float | None) -> float:
    """Name the axis. Returns its units for one frame."""
    axes.set_xlabel("time (ms)" if period_ms else "frame")
    return period_ms or 1


def draw_curve(
    axes: Axes, name: str, metrics: Mapping[str, Mapping[str, Array]], period_ms: float | None
) -> None:
    """One line for each result in `metrics`, in a colour that is the same for every `name`."""
    usual, step = 0.0, time_axis(axes, period_ms)
    for index, (label, found) in enumerate(metrics.items()):
        if name in found:
            values = found[name] * (1e3 if name == "seconds" else 1)
            times, marker = step * np.arange(len(values)), "." if len(values) < 30 else None
            axes.plot(times, values, color=f"C{index}", label=plain(label), marker=marker)
            usual = max(usual, float(np.quantile(np.nan_to_num(values), 0.9)))
    if name == "seconds" and usual:
        axes.set_ylim(0, 1.5 * usual)  # the first frame would flatten the rest
    if name == "misfit":
        axes.axhline(_POOR_FIT, color="grey", linestyle="--", linewidth=1)
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    axes.set_title(CURVES[name])
    axes.grid(alpha=0.25)


def draw_gating(axes: Axes, signals: Mapping[str, Array]) -> None:
    """Each trigger is a line, and a beat that was left out is shaded."""
    seconds, triggers = signals["time_ms"] / 1000, signals["triggers_ms"] / 1000
    axes.plot(seconds, signals["cardiac"] / 6 + 1.4, color="C3", linewidth=1)
    axes.plot(seconds, signals["breathing"], color="C0")
    for start, end, kept in zip(
        triggers, [*triggers[1:], seconds[-1]], signals["kept"], strict=True
    ):
        axes.axvline(start, color="grey", linewidth=0.6)
        if not kept:
            axes.axvspan(start, end, color="grey", alpha=0.35, linewidth=0)
    axes.set(
        xlim=seconds[[0, -1]],
        xlabel="time (s)",
        yticks=(0.4, 1.4),
        yticklabels=("breath", "heart"),
        title="gating: triggers, and in grey the beats left out",
    )


def draw_profile(
    axes: Axes, panel: Panel, slice_: int, times: range, line: Array, period_ms: float | None
) -> None:
    step, (low, high) = time_axis(axes, period_ms), panel.limits
    length = max(float(np.hypot(*(line[1] - line[0]) * (panel.spacing or 1))), 1e-3)
    axes.imshow(
        panel.profile(slice_, times, line),
        matplotlib.colormaps[panel.colours].with_extremes(bad="black"),
        vmin=low,
        vmax=high,
        extent=(step * (times[0] - 0.5), step * (times[-1] + 0.5), length, 0),
        aspect="auto",
        interpolation="nearest",
    )
    axes.set_ylabel("mm" if panel.spacing else "pixels")
    axes.set_title(plain(panel.name))
