"""Plots against time, with a cursor that follows the frame slider."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from qtpy.QtCore import QLineF, QSize, Signal
from qtpy.QtGui import QColor, QPainter

from mri_kfcs.core import Array
from mri_kfcs.report import CURVES, draw_curve, draw_gating, draw_profile, plain, time_axis
from mri_kfcs.results import Panel
from mri_kfcs.viewer._regions import Course

_PAPER, _INK = "#262930", "#d0d2d6"
_LEGEND = {"fontsize": 7, "facecolor": _PAPER, "labelcolor": _INK}


class TimePlots(FigureCanvasQTAgg):
    """The cursor is painted over the figure, so that playback never redraws the plots."""

    picked = Signal(int)

    def __init__(self, height: int) -> None:
        super().__init__(Figure(layout="constrained", facecolor=_PAPER))
        self.frame, self._step, self._timed = 0, 1.0, True
        self.setMinimumHeight(height)
        self.mpl_connect("button_press_event", self._clicked)

    def sizeHint(self) -> QSize:
        return QSize(600, self.minimumHeight())

    def move_cursor(self, frame: int) -> None:
        self.frame = frame
        self.update()

    def show_curves(
        self,
        metrics: Mapping[str, Mapping[str, Array]],
        period: float | None,
        gating: Mapping[str, Array] | None = None,
    ) -> None:
        self._timed = gating is None
        if gating is not None:  # whose time is the scan's, and not the beat's
            draw_gating(self._fresh_axes(1)[0], gating)
            self._finish(period)
            return
        names = [name for name in CURVES if any(name in found for found in metrics.values())]
        for axes, name in zip(self._fresh_axes(len(names)), names, strict=True):
            draw_curve(axes, name, metrics, period)
        if names and len(metrics) > 1:
            self.figure.axes[-1].legend(**_LEGEND)
        self._finish(period)

    def show_profiles(
        self, profiles: Sequence[tuple[Panel, int, range, Array]], period: float | None
    ) -> None:
        for axes, profile in zip(self._fresh_axes(len(profiles)), profiles, strict=True):
            draw_profile(axes, *profile, period)
            axes.label_outer()
        self._finish(period)

    def show_means(self, groups: Mapping[str, Sequence[Course]], period: float | None) -> None:
        for axes, (title, courses) in zip(
            self._fresh_axes(len(groups)), groups.items(), strict=True
        ):
            step = time_axis(axes, period)
            styles = dict(
                zip(
                    dict.fromkeys(c.panel for c in courses),
                    cycle(("-", "--", ":", "-.")),
                    strict=False,
                )
            )
            for course in courses:
                times, (values, spreads) = step * np.array(course.times), course.plotted
                axes.plot(
                    times,
                    values,
                    styles[course.panel],
                    color=course.colour,
                    label=plain(course.label),
                )
                axes.fill_between(
                    times,
                    values - spreads,
                    values + spreads,
                    color=course.colour,
                    alpha=0.12,
                    linewidth=0,
                )
            axes.set_title(title)
            axes.grid(alpha=0.25)
            axes.legend(**_LEGEND)
        self._finish(period)

    def _fresh_axes(self, count: int) -> list[Any]:
        for axes in self.figure.axes:
            axes.remove()  # clearing the figure would first rebuild each
        self.setVisible(count > 0)
        return [self.figure.add_subplot(1, count, i + 1, facecolor=_PAPER) for i in range(count)]

    def _finish(self, period: float | None) -> None:
        self._step = period or 1
        for axes in self.figure.axes:
            axes.title.set(color=_INK, size=9)
            for axis in (axes.xaxis, axes.yaxis):
                axis.label.set(color=_INK, size=8)
                axis.labelpad = 1
            axes.tick_params(colors=_INK, labelsize=8)
            axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
            axes.spines[:].set_color("#5a606b")
        self.draw_idle()

    def _clicked(self, event: Any) -> None:
        if event.xdata is not None and self._timed:
            self.picked.emit(round(event.xdata / self._step))

    def paintEvent(self, event: Any) -> None:
        super().paintEvent(event)
        painter, ratio = QPainter(self), self.device_pixel_ratio
        painter.setPen(QColor("#ffd24d"))
        for axes in self.figure.axes if self._timed else ():
            x, box = axes.transData.transform((self.frame * self._step, 0))[0], axes.bbox
            if box.x0 <= x <= box.x1:
                painter.drawLine(
                    QLineF(
                        x / ratio,
                        self.height() - box.y0 / ratio,
                        x / ratio,
                        self.height() - box.y1 / ratio,
                    )
                )
        painter.end()
