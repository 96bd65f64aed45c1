"""The docked panel that goes with results: more views, curves, and x-t profiles."""

from typing import Any

from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QHBoxLayout, QPushButton, QVBoxLayout, QWidget

from mri_kfcs.report import ResultPanels
from mri_kfcs.viewer._arrangement import Arrangement
from mri_kfcs.viewer._layers import KEY
from mri_kfcs.viewer._plots import TimePlots

_EXTRAS = {
    "phase": "",
    "sampling mask": "",
    "coil maps": "only for scans with several coils",
    "moving support": "only for kf-modcs",
    "uncertainty": "reconstruct with --uncertainty to get this",
}
PROFILE_FRAMES = 200  # of a long series, only this many around the slider are read


class Inspector(QWidget):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._viewer = napari_viewer
        self.arrangement = Arrangement(napari_viewer, self._draw_profiles)
        self.curves, self.profiles = TimePlots(), TimePlots()
        self.buttons = {
            name: QPushButton(name, checkable=True) for name in (*_EXTRAS, "x-t profile")
        }
        self._slice, self._times = 0, range(0)
        self._shown: list[ResultPanels] = []
        row, column = QHBoxLayout(), QVBoxLayout(self)
        for name, button in self.buttons.items():
            row.addWidget(button)
            button.toggled.connect(lambda on, name=name: self._toggled(name, on))
        self.buttons["x-t profile"].setToolTip("then drag on any image to draw another line")
        column.addLayout(row)
        for plots in (self.curves, self.profiles):
            column.addWidget(plots)
            plots.picked.connect(lambda frame: napari_viewer.dims.set_current_step(-3, frame))
        self.profiles.hide()
        self._soon = QTimer(self, singleShot=True, timeout=self.refresh)
        napari_viewer.layers.events.inserted.connect(self._layers_changed)
        napari_viewer.layers.events.removed.connect(self._layers_changed)
        napari_viewer.dims.events.current_step.connect(self._moved)
        self._soon.start(0)

    def refresh(self) -> None:
        """Catch up with the results that are open."""
        self._soon.stop()
        results = list(self.arrangement.results())
        if results == self._shown:
            return
        self._shown = results
        available = {panel.name for result in results for panel in result.extras()}
        for name, hint in _EXTRAS.items():
            self.buttons[name].setEnabled(name in available)
            self.buttons[name].setToolTip("" if name in available else hint)
        self.buttons["x-t profile"].setEnabled(bool(results))
        if not results:
            self.arrangement.line = None
        self.arrangement.arrange()
        self._set_playback_rate(results[0].geometry.frame_period_ms if results else None)
        self._draw_curves()
        self._draw_profiles()
        self._moved()

    def _layers_changed(self) -> None:
        if not self.arrangement.busy:
            self._soon.start(0)

    def _toggled(self, name: str, on: bool) -> None:
        if name in _EXTRAS:
            self.arrangement.show_extra(name, on)
            self._draw_profiles()
        else:
            self.arrangement.set_line(self._shown[0].busiest_line(self._slice) if on else None)

    def _position(self) -> tuple[int, int]:
        slice_, frame = (0, 0, *self._viewer.dims.current_step[:-2])[-2:]
        return slice_, frame

    def _moved(self) -> None:
        slice_, frame = self._position()
        if slice_ != self._slice:
            self._slice, self._times = slice_, range(0)
            self._draw_curves()
        if self.arrangement.line is not None and frame not in self._times:
            self._draw_profiles()
        self.curves.move_cursor(frame)
        self.profiles.move_cursor(frame)

    def _draw_curves(self) -> None:
        results = self.arrangement.results().items()
        self.curves.show_curves(
            {label: r.metrics(min(self._slice, r.slices - 1)) for r, label in results}
        )

    def _draw_profiles(self) -> None:
        line, images = self.arrangement.line, self.arrangement.images()
        self.profiles.setVisible(line is not None)
        if line is None or not images:
            return
        frames = min(result.frames for result in self.arrangement.results())
        start = max(min(self._position()[1] - PROFILE_FRAMES // 2, frames - PROFILE_FRAMES), 0)
        self._times = range(start, min(start + PROFILE_FRAMES, frames))
        profiles = []
        for item in images:
            _, result, panel = item.metadata[KEY]
            profiles.append(
                (
                    item.name,
                    panel,
                    panel.profile(min(self._slice, result.slices - 1), self._times, line),
                )
            )
        self.profiles.show_profiles(profiles, self._times)

    def _set_playback_rate(self, period_ms: float | None) -> None:
        """On the slider itself: napari's own setting would outlast this window."""
        for widget in self.window().findChildren(QWidget) if period_ms else ():
            if hasattr(widget, "fps_changed") and widget.axis == self._viewer.dims.ndim - 3:
                widget.fps = 1000 / (period_ms or 1)
