"""The docked panel that goes with results: more views, curves, profiles, a region, and saving."""

import html
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib import colormaps
from napari.utils.notifications import show_error, show_info
from qtpy.QtCore import QSignalBlocker, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QFileDialog, QGridLayout, QHBoxLayout, QPushButton, QWidget

from mri_kfcs.core import InputError, RunError
from mri_kfcs.export import save_cine
from mri_kfcs.io import check_output, replacing
from mri_kfcs.report import write_csv
from mri_kfcs.results import Panel
from mri_kfcs.viewer._arrangement import Arrangement
from mri_kfcs.viewer._layers import Source, panel_of, source_of
from mri_kfcs.viewer._marks import LINE, REGION, REGION_COLOURS
from mri_kfcs.viewer._plots import TimePlots
from mri_kfcs.viewer._regions import Course
from mri_kfcs.viewer._windowing import GREY

_OWN_KIND = (
    "velocity",
    "field map",
    "cut along y",
    "cut along x",
)  # hidden where they do not apply
_EXTRAS = {
    **dict.fromkeys(_OWN_KIND, ""),
    "phase": "only for results",
    "phase difference": "only for scans with several sets or echoes",
    "sampling mask": "not in this file",
    "coil maps": "only for scans with several coils",
    "moving support": "only for kf-modcs",
    "uncertainty": "reconstruct with --uncertainty to get this",
}
PROFILE_FRAMES = 200  # of a long series, only this many around the slider are plotted


class Inspector(QWidget):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.arrangement = arrangement = Arrangement.of(napari_viewer)
        self._viewer = viewer = arrangement.viewer
        self.curves, self.profiles, self.means = TimePlots(145), TimePlots(185), TimePlots(185)
        self.buttons = {n: QPushButton(n, checkable=True) for n in (*_EXTRAS, LINE, REGION)}
        self._curves_of: list[tuple[Source, int]] = []
        self._times, self._rows = range(0), (False, False)
        for name, button in self.buttons.items():
            show = arrangement.show_extra if name in _EXTRAS else arrangement.show_mark
            button.toggled.connect(partial(show, name))
        for name, suffix, save in (
            ("save CSV", ".csv", self.save_csv),
            ("save GIF", ".gif", self.save_gif),
        ):
            self.buttons[name] = QPushButton(
                name, clicked=lambda *_, s=suffix, f=save: self._ask(s, f)
            )
        self.buttons[LINE].setToolTip("then drag on any image to draw another line")
        self.buttons[REGION].setToolTip(
            "then drag round the anatomy on any image; each drag adds one"
        )
        self.buttons["save CSV"].setToolTip(
            "each region's mean, SD and area in every panel and frame"
        )
        self.buttons["save GIF"].setToolTip("the panels on show, as they are windowed")
        self._lay_out()
        self._recolour = QTimer(self, singleShot=True, interval=40, timeout=self._draw_profiles)
        arrangement.changed.connect(self._catch_up)
        arrangement.marked.connect(self._draw_marked)
        arrangement.windowed.connect(self._windowed)
        viewer.dims.events.current_step.connect(self._moved)
        viewer.cursor.events.position.connect(self._pointed)
        QTimer.singleShot(0, self, self._settle)
        self._catch_up()

    def _lay_out(self) -> None:
        row, grid = QHBoxLayout(), QGridLayout(self)
        for button in self.buttons.values():
            row.addWidget(button)
        grid.setContentsMargins(6, 0, 6, 0)
        grid.addLayout(row, 0, 0)
        marked = QHBoxLayout()
        marked.addWidget(self.profiles)
        marked.addWidget(self.means)
        grid.addLayout(marked, 1, 0)
        grid.addWidget(self.curves, 2, 0)
        for plots in (self.curves, self.profiles, self.means):
            plots.picked.connect(self._go_to)

    def _settle(self) -> None:
        """napari docks a plugin's widget at the side, where this one would crowd out the images."""
        bottom, dock = Qt.DockWidgetArea.BottomDockWidgetArea, self.parentWidget()
        if isinstance(dock, QDockWidget) and dock.parentWidget().dockWidgetArea(dock) != bottom:
            dock.parentWidget().addDockWidget(bottom, dock)
            self._shrink()
        self._set_playback_rate()

    @property
    def _sources(self) -> list[Source]:
        """Some may have been deleted since the window was last arranged."""
        return [source for source in self.arrangement.labels if self.arrangement.images(source)]

    @property
    def _period(self) -> float | None:
        """If all agree on it."""
        periods = {source.panels.geometry.frame_period_ms for source in self._sources}
        return periods.pop() if len(periods) == 1 else None

    def _shown(self) -> list[tuple[Any, Panel, int]]:
        """Each visible layer, its panel as it is now named and windowed, and its slice."""
        found = []
        for item in self.arrangement.images():
            if item.visible and not (panel := panel_of(item)).blank:
                colours = item.colormap.name if item.colormap.name in colormaps else panel.colours
                now = replace(panel, colours=colours, limits=tuple(item.contrast_limits))
                found.append((item, now, self.arrangement.position(source_of(item))[0]))
        return found

    def _catch_up(self) -> None:
        sources, marks = self._sources, self.arrangement.marks.points
        on = {panel_of(item).name for item in self.arrangement.images()} | set(marks)
        usable = {panel.name for source in sources for panel in source.panels.extras()} | on
        usable |= {LINE, REGION, "save GIF"} if sources else set()
        usable |= {"save CSV"} if REGION in marks else set()
        for name, button in self.buttons.items():
            with QSignalBlocker(button):
                button.setChecked(name in on)
            button.setEnabled(name in usable)
            button.setVisible(name in usable or name not in _OWN_KIND)
            if name in _EXTRAS:
                button.setToolTip("" if name in usable else _EXTRAS[name])
        self._set_playback_rate()
        self._moved(again=True)
        if self._rows != (rows := (bool(marks), bool(self.curves.figure.axes))):
            self._rows = rows
            QTimer.singleShot(0, self, self._shrink)

    def _shrink(self) -> None:
        """A dock keeps the room that it once needed, and even its least height."""
        if isinstance(dock := self.parentWidget(), QDockWidget):
            dock.setMinimumHeight(1)
            dock.layout().invalidate()
            dock.layout().activate()
            height = self.layout().sizeHint().height()
            dock.parentWidget().resizeDocks([dock], [height], Qt.Orientation.Vertical)

    def _go_to(self, frame: int) -> None:
        self._viewer.dims.set_point(-3, frame)

    def _moved(self, *, again: bool = False) -> None:
        places = [self.arrangement.position(source) for source in self._sources]
        frame = max((time for _, time in places), default=0)
        slices = [(source, at[0]) for source, at in zip(self._sources, places, strict=True)]
        if slices != self._curves_of or not slices:
            self._curves_of, labels, again = slices, self.arrangement.labels, True
            metrics = {labels[source]: source.panels.metrics(index) for source, index in slices}
            gating = next(
                filter(None, (source.panels.gating(index) for source, index in slices)), None
            )
            self.curves.show_curves(metrics, self._period, gating)
        if again or (places and frame not in self._times):
            frames = max((source.panels.frames for source in self._sources), default=0)
            start = max(min(frame - PROFILE_FRAMES // 2, frames - PROFILE_FRAMES), 0)
            self._times = range(start, min(start + PROFILE_FRAMES, frames))
            self._draw_marked()
        for plots in (self.curves, self.profiles, self.means):
            plots.move_cursor(frame)

    def _windowed(self) -> None:
        if not self._recolour.isActive():
            self._recolour.start()

    def _draw_marked(self) -> None:
        self._draw_profiles()
        groups: dict[str, list[Course]] = {}
        for course in self._courses(whole=False):
            name = "signal" if course.shown.name in GREY else course.shown.name
            groups.setdefault(
                f"mean {name} ± SD" if course.flow is None else "flow (ml/s)", []
            ).append(course)
        self.means.show_means(groups, self._period)

    def _draw_profiles(self) -> None:
        marks = self.arrangement.marks
        profiles = [
            (replace(panel, name=item.name), slice_, self._times_of(item), marks.line(panel))
            for item, panel, slice_ in (self._shown() if LINE in marks.points else ())
            if self._times_of(item)
        ]
        self.profiles.show_profiles(profiles, self._period)

    def _times_of(self, item: Any) -> range:
        return range(self._times.start, min(self._times.stop, source_of(item).panels.frames))

    def _courses(self, whole: bool) -> Iterator[Course]:
        for item, panel, slice_ in self._shown():
            panels = source_of(item).panels
            times = range(panels.frames) if whole else self._times_of(item)
            for at, inside in enumerate(self.arrangement.marks.insides(panel, panels.shape)):
                yield Course(
                    item.name,
                    panel,
                    slice_,
                    times,
                    inside,
                    at + 1,
                    REGION_COLOURS[at % len(REGION_COLOURS)],
                    self._period,
                )

    def _pointed(self) -> None:
        """napari shows no value while a drawing tool is in hand."""
        if self.arrangement.marks.points and (shown := self._shown()):
            values = (
                (item.name, item.get_value(self._viewer.cursor.position, world=True))
                for item, *_ in shown
            )
            self._viewer.help = ", ".join(
                f"{name} {value:.4g}" for name, value in values if value is not None
            )

    def save_csv(self, path: Path) -> None:
        rows: dict[int, dict[str, Any]] = {}
        for course in self._courses(whole=True):
            columns = course.columns()
            for t in course.times:
                moment = {"time_ms": t * self._period} if self._period else {}
                rows.setdefault(t, {"frame": t, **moment}).update(
                    {k: float(v[t]) for k, v in columns.items()}
                )
        write_csv(path, list(rows.values()))

    def save_gif(self, path: Path) -> None:
        if not (shown := self._shown()):
            raise InputError("every panel is hidden; show one")
        tiles = [(replace(panel, name=item.name), slice_) for item, panel, slice_ in shown]
        frames = min(source_of(item).panels.frames for item, *_ in shown)
        columns = self._viewer.canvas.grid.actual_shape(self._viewer.layers)[1]
        with replacing(path) as scratch:
            save_cine(tiles, frames, self._period, scratch, min(columns, len(tiles)))

    def _ask(self, suffix: str, save: Callable[[Path], None]) -> None:
        offered = str(Path(self._sources[0].title).with_suffix(suffix))
        if not (name := QFileDialog.getSaveFileName(self, "Save", offered, f"*{suffix}")[0]):
            return
        agreed = name.lower().endswith(suffix)  # the dialog asked about replacing that name alone
        path = Path(name if agreed else name + suffix)
        try:
            check_output(path, agreed, [s.path for s in self._sources if s.path])
            save(path)
        except (InputError, RunError) as error:
            text = str(error).replace("pass --overwrite to replace it", "choose another name")
            show_error(html.escape(text, quote=False))  # Qt would take a file name for markup
        else:
            show_info(html.escape(f"Saved {path}", quote=False))

    def _set_playback_rate(self) -> None:
        """On the slider itself: napari's own setting would outlast this window."""
        for widget in self.window().findChildren(QWidget) if (period := self._period) else ():
            if hasattr(widget, "fps_changed") and widget.axis == self._viewer.dims.ndim - 3:
                widget.fps = 1000 / (period or 1)
