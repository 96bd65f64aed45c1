"""Plots against time, with a cursor that follows the frame slider."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from qtpy.QtCore import QLineF, QSize, Signal
from qtpy.QtGui import QColor, QPainter

from mri_kfcs.core import Array
from mri_kfcs.report import CURVES, Panel, draw_curve, draw_profile

_PAPER, _INK = "#262930", "#d0d2d6"


class TimePlots(FigureCanvasQTAgg):
    """The cursor is painted over the figure, so that playback never redraws the plots."""

    picked = Signal(int)

    def __init__(self) -> None:
        super().__init__(Figure(layout="constrained", facecolor=_PAPER))
        self.frame = 0
        self.setMinimumHeight(150)
        self.mpl_connect("button_press_event", self._clicked)

    def sizeHint(self) -> QSize:
        return QSize(600, self.minimumHeight())

    def move_cursor(self, frame: int) -> None:
        self.frame = frame
        self.update()

    def show_curves(self, metrics: Mapping[str, Mapping[str, Array]]) -> None:
        names = [name for name in CURVES if any(name in found for found in metrics.values())]
        for axes, name in zip(self._fresh_axes(len(names)), names, strict=True):
            draw_curve(axes, name, metrics)
        if len(metrics) > 1:
            self.figure.axes[-1].legend(fontsize=7, facecolor=_PAPER, labelcolor=_INK)
        self._finish()

    def show_profiles(self, profiles: Sequence[tuple[str, Panel, Array]], times: range) -> None:
        for axes, (title, panel, values) in zip(
            self._fresh_axes(len(profiles)), profiles, strict=True
        ):
            draw_profile(axes, panel, values, times)
            axes.set_title(title, parse_math=False)
        self._finish()

    def _fresh_axes(self, count: int) -> list[Any]:
        self.figure.clear()
        return [self.figure.add_subplot(1, count, i + 1, facecolor=_PAPER) for i in range(count)]

    def _finish(self) -> None:
        for axes in self.figure.axes:
            axes.title.set(color=_INK, size=9)
            axes.tick_params(colors=_INK, labelsize=8)
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            axes.spines[:].set_color("#5a606b")
        self.draw_idle()

    def _clicked(self, event: Any) -> None:
        if event.xdata is not None:
            self.picked.emit(round(event.xdata))

    def paintEvent(self, event: Any) -> None:
        super().paintEvent(event)
        painter, ratio = QPainter(self), self.device_pixel_ratio
        painter.setPen(QColor("#ffd24d"))
        for axes in self.figure.axes:
            x, box = axes.transData.transform((self.frame, 0))[0], axes.bbox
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
