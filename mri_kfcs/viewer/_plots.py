"""Plots against time, with a cursor that follows the frame slider."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from qtpy.QtCore import QLineF, QSize, Signal
from qtpy.QtGui import QColor, QPainter

from mri_kfcs.core import Array
from mri_kfcs.report import (
    CURVES,
    draw_curve,
    draw_gating,
    draw_profile,
    escape_label,
    label_time_axis,
)
from mri_kfcs.results import Panel
from mri_kfcs.viewer._regions import RegionCurve

_PAPER, _INK = "#262930", "#d0d2d6"
_LINE_STYLES = ("-", "--", ":", "-.")
_LEGEND_ROWS = 9


class Profile(NamedTuple):
    """What one x-t profile shows: the arguments of `draw_profile`."""

    panel: Panel
    slice_: int
    times: range
    line: Array


class TimePlots(FigureCanvasQTAgg):
    """A row of plots against time, with a cursor at the frame on show.

    The cursor is painted over the figure, so that playback never redraws the plots.
    """

    picked = Signal(int)  # the frame that was clicked

    def __init__(self, height: int) -> None:
        super().__init__(Figure(layout="constrained", facecolor=_PAPER))
        self.frame = 0
        self._frame_step = 1.0  # one frame, in the units of the time axis
        self._follows_slider = True
        self.setMinimumHeight(height)
        self.mpl_connect("button_press_event", self._on_click)

    def sizeHint(self) -> QSize:
        """Tell Qt that the plots need no more than their least height."""
        return QSize(600, self.minimumHeight())

    def move_cursor(self, frame: int) -> None:
        """Move the cursor to `frame`, without redrawing the plots."""
        self.frame = frame
        self.update()

    def show_curves(
        self,
        metrics: Mapping[str, Mapping[str, Array]],
        period_ms: float | None,
        gating: Mapping[str, Array] | None = None,
    ) -> None:
        """Plot each metric with a line for each source; or, if given, the `gating` signals."""
        self._follows_slider = gating is None
        if gating is not None:  # whose time is the scan's, and not the beat's
            draw_gating(self._replace_axes(1)[0], gating)
            self._style_and_draw(period_ms)
            return
        names = [
            name for name in CURVES if any(name in own_metrics for own_metrics in metrics.values())
        ]
        for axes, name in zip(self._replace_axes(len(names)), names, strict=True):
            draw_curve(axes, name, metrics, period_ms)
        if names and len(metrics) > 1:
            lines = {
                str(line.get_label()): line for axes in self.figure.axes for line in axes.lines
            }
            named = [line for label, line in lines.items() if not label.startswith("_")]
            _legend_beside(self.figure.axes[-1], named)
        self._style_and_draw(period_ms)

    def show_profiles(self, profiles: Sequence[Profile], period_ms: float | None) -> None:
        """Show these x-t profiles side by side."""
        has_one_unit = len({bool(profile.panel.spacing) for profile in profiles}) == 1
        for axes, profile in zip(self._replace_axes(len(profiles)), profiles, strict=True):
            draw_profile(axes, *profile, period_ms)
            axes.set_title(axes.get_title().replace(": ", "\n"))  # a file's name, then the panel's
            if has_one_unit:
                axes.label_outer()
        self._style_and_draw(period_ms)

    def show_means(
        self, groups: Mapping[str, Sequence[RegionCurve]], period_ms: float | None
    ) -> None:
        """Plot the regions' curves, with one plot for each title in `groups`."""
        all_axes = self._replace_axes(len(groups))
        for axes, (title, curves) in zip(all_axes, groups.items(), strict=True):
            _draw_region_curves(axes, title, curves, period_ms)
        self._style_and_draw(period_ms)

    def _replace_axes(self, count: int) -> list[Any]:
        """Clear the figure and return `count` new axes in a row. With none, hide the widget."""
        for axes in self.figure.axes:
            axes.remove()  # clearing the figure would first rebuild each
        self.setVisible(count > 0)
        return [self.figure.add_subplot(1, count, i + 1, facecolor=_PAPER) for i in range(count)]

    def _style_and_draw(self, period_ms: float | None) -> None:
        """Give the plots napari's dark colours, and schedule their drawing."""
        self._frame_step = period_ms or 1
        for axes in self.figure.axes:
            axes.title.set(color=_INK, size=9)
            for axis in (axes.xaxis, axes.yaxis):
                axis.label.set(color=_INK, size=8)
                axis.labelpad = 1
            axes.tick_params(colors=_INK, labelsize=8)
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
            axes.spines[:].set_color("#5a606b")
        self.draw_idle()

    def _on_click(self, event: Any) -> None:
        """Signal the frame at the time that was clicked."""
        if event.xdata is not None and self._follows_slider:
            self.picked.emit(round(event.xdata / self._frame_step))

    def paintEvent(self, event: Any) -> None:
        """Paint the figure, and over each plot a vertical cursor at the frame on show."""
        super().paintEvent(event)
        if not self._follows_slider:
            return
        ratio = self.device_pixel_ratio  # matplotlib counts device pixels, from the bottom
        painter = QPainter(self)
        painter.setPen(QColor("#ffd24d"))
        for axes in self.figure.axes:
            x, _ = axes.transData.transform((self.frame * self._frame_step, 0))
            box = axes.bbox
            if box.x0 <= x <= box.x1:
                bottom, top = self.height() - box.y0 / ratio, self.height() - box.y1 / ratio
                painter.drawLine(QLineF(x / ratio, bottom, x / ratio, top))
        painter.end()


def _draw_region_curves(
    axes: Any, title: str, curves: Sequence[RegionCurve], period_ms: float | None
) -> None:
    """Plot each curve within a band of ± SD, in its region's colour and its layer's line style.

    With more layers than line styles, as in a stack, colour tells the layers and style the regions.
    """
    step = label_time_axis(axes, period_ms)
    layer_names = list(dict.fromkeys(curve.layer_name for curve in curves))
    is_stack = len(layer_names) > len(_LINE_STYLES)
    keys: dict[str, Line2D] = {}  # of the legend: the regions, and then the layers
    for curve in curves:
        layer = layer_names.index(curve.layer_name)
        colour = colormaps["rainbow"](layer / (len(layer_names) - 1)) if is_stack else curve.colour
        style = _LINE_STYLES[(curve.number - 1 if is_stack else layer) % len(_LINE_STYLES)]
        times = step * np.array(curve.times)
        values, stds = curve.plotted
        (line,) = axes.plot(times, values, style, color=colour, label=curve.label)
        keys.setdefault(curve.label, line)
        if len(layer_names) > 1:
            of_layer: dict[str, Any] = (
                {"color": colour} if is_stack else {"color": _INK, "linestyle": style}
            )
            keys[curve.layer_name] = Line2D(
                [], [], label=escape_label(curve.layer_name), **of_layer
            )
        if not is_stack:  # so many bands would hide the curves
            low, high = values - stds, values + stds
            axes.fill_between(times, low, high, color=colour, alpha=0.12, linewidth=0)
    has_bands = not is_stack and curves[0].flow is None
    axes.set_title(f"{title} ± SD" if has_bands else title)
    axes.grid(alpha=0.25)
    regions_first = sorted(keys, key=lambda label: label in layer_names)
    _legend_beside(axes, [keys[label] for label in regions_first])


def _legend_beside(axes: Any, lines: Sequence[Line2D]) -> None:
    """Put a legend of these `lines` to the right of a plot, where it covers nothing."""
    axes.legend(
        handles=lines,
        loc="upper left",
        bbox_to_anchor=(1, 1.15),
        ncols=math.ceil(len(lines) / _LEGEND_ROWS),
        fontsize=7,
        frameon=False,
        labelcolor=_INK,
        labelspacing=0.25,
    )
