"""The docked panel that goes with results: more views, curves, profiles, a region, and saving."""

import html
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib import colormaps
from napari.utils.notifications import show_error, show_info
from qtpy.QtCore import QSignalBlocker, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QFileDialog, QHBoxLayout, QPushButton, QVBoxLayout, QWidget

from mri_kfcs.core import InputError, RunError
from mri_kfcs.export import save_cine
from mri_kfcs.io import check_output, replacing
from mri_kfcs.report import write_csv
from mri_kfcs.results import CUTS, Panel
from mri_kfcs.viewer._arrangement import Arrangement
from mri_kfcs.viewer._layers import Source, panel_of, source_of
from mri_kfcs.viewer._marks import LINE, REGION, REGION_COLOURS
from mri_kfcs.viewer._plots import Profile, TimePlots
from mri_kfcs.viewer._regions import RegionCurve, csv_rows
from mri_kfcs.viewer._windowing import shows_magnitude

_RECONSTRUCT, _ALL_SLICES = "Reconstruct…", "all slices"
_EXTRAS = (
    "velocity",
    "field map",
    *CUTS,
    "phase",
    "phase difference",
    "sampling mask",
    "coil maps",
    "support",
    "uncertainty",
)
_TOOLTIPS = {
    _ALL_SLICES: "the slices of the stack side by side, playing together",
    LINE: "then drag on any image to draw another line; Shift and a drag pans",
    REGION: "then drag round the anatomy to add one, or click in one to remove it",
    "save CSV": "each region's mean, SD and area in every panel and frame",
    "save GIF": "the panels on show, as they are windowed",
}
PROFILE_FRAMES = 200  # of a long series, only this many around the slider are plotted


class _VisiblePanel(NamedTuple):
    """An image layer on show, its panel with the layer's window and colours, and its slice."""

    layer: Any
    panel: Panel
    slice_: int


class Inspector(QWidget):
    """The Inspect dock: buttons for extra panels, marks and saving, above plots against time."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.arrangement = Arrangement.of(napari_viewer)
        self._viewer = self.arrangement.viewer
        self.curves = TimePlots(height=145)
        self.profiles = TimePlots(height=185)
        self.means = TimePlots(height=185)
        self.buttons = self._make_buttons()
        self._plotted_slices: list[tuple[Source, int]] = []  # whose metrics `curves` shows
        self._played_periods_ms: set[float | None] = set()  # that last set the playback rate
        self._times = range(0)  # the frames that `profiles` and `means` cover
        self._plot_rows = [False] * 3  # whether the profiles, the means and the curves are on show
        self._lay_out()
        self._recolour_timer = QTimer(
            self, singleShot=True, interval=40, timeout=self._draw_profiles
        )
        self.arrangement.changed.connect(self._on_rearranged)
        self.arrangement.marks_changed.connect(self._draw_mark_plots)
        self.arrangement.contrast_changed.connect(self._on_contrast_changed)
        self._viewer.dims.events.current_step.connect(self._update_plots)
        QTimer.singleShot(0, self, self._dock_at_bottom)
        self._on_rearranged()

    def _make_buttons(self) -> dict[str, QPushButton]:
        """Make the buttons: Reconstruct, a toggle for each view and mark, and two that save."""
        arrangement = self.arrangement
        buttons = {_RECONSTRUCT: QPushButton(_RECONSTRUCT, clicked=self._open_reconstruct_widget)}
        toggles: dict[str, Callable[[bool], None]] = {_ALL_SLICES: arrangement.show_all_slices}
        toggles |= {name: partial(arrangement.show_extra, name) for name in _EXTRAS}
        toggles |= {name: partial(arrangement.show_mark, name) for name in (LINE, REGION)}
        for name, show in toggles.items():
            buttons[name] = QPushButton(name, checkable=True, toggled=show)
        buttons["save CSV"] = QPushButton(
            "save CSV", clicked=lambda *_: self._save_with_dialog(".csv", self.save_csv)
        )
        buttons["save GIF"] = QPushButton(
            "save GIF", clicked=lambda *_: self._save_with_dialog(".gif", self.save_gif)
        )
        for name, tooltip in _TOOLTIPS.items():
            buttons[name].setToolTip(tooltip)
        return buttons

    def _open_reconstruct_widget(self) -> None:
        """Open the Reconstruct widget on the k-space that is on show."""
        scan = next(source for source in self._sources if not source.is_result)
        _, widget = self._viewer.window.add_plugin_dock_widget("mri-kfcs", "Reconstruct")
        widget.adopt(scan)
        widget.parentWidget().show()

    def _lay_out(self) -> None:
        """Stack the buttons, the marks' plots and the curves; a click on a plot picks a frame."""
        button_row, column = QHBoxLayout(), QVBoxLayout(self)
        for button in self.buttons.values():
            button_row.addWidget(button)
        column.setContentsMargins(6, 0, 6, 0)
        column.addLayout(button_row)
        for plots in (self.profiles, self.means, self.curves):
            column.addWidget(plots)
            plots.picked.connect(self._go_to_frame)

    def _dock_at_bottom(self) -> None:
        """Move the dock from the side, where napari puts it and it crowds out the images."""
        bottom = Qt.DockWidgetArea.BottomDockWidgetArea
        dock = self.parentWidget()
        if isinstance(dock, QDockWidget) and dock.parentWidget().dockWidgetArea(dock) != bottom:
            dock.parentWidget().addDockWidget(bottom, dock)
            self._shrink_dock()
        self._set_playback_rate()

    @property
    def _sources(self) -> list[Source]:
        """The sources on show, without any deleted since the window was last arranged."""
        return [source for source in self.arrangement.labels if self.arrangement.images(source)]

    @property
    def _periods_ms(self) -> set[float | None]:
        """The frame periods of the slices on show; None stands for one that is unknown."""
        return {
            source.panels.frame_period_ms(slice_)
            for source in self._sources
            for slice_ in self.arrangement.slices_on_show(source)
        }

    @property
    def _period_ms(self) -> float | None:
        """The frame period of the slices on show, if they all have the same one."""
        periods = self._periods_ms
        return periods.pop() if len(periods) == 1 else None

    @property
    def _mean_period_ms(self) -> float | None:
        """The mean of the frame periods on show that are known."""
        known_ms = list(filter(None, self._periods_ms))
        return sum(known_ms) / len(known_ms) if known_ms else None

    def _visible_panels(self) -> list[_VisiblePanel]:
        """List the panels on show, with the window and colours that the user has given them."""
        visible = []
        for layer in self.arrangement.images():
            panel = panel_of(layer)
            if not layer.visible or panel.blank:
                continue
            colours = layer.colormap.name if layer.colormap.name in colormaps else panel.colours
            windowed = replace(panel, colours=colours, limits=tuple(layer.contrast_limits))
            slice_, _ = self.arrangement.position(source_of(layer))
            visible.append(_VisiblePanel(layer, windowed, slice_))
        return visible

    def _on_rearranged(self) -> None:
        """Bring the buttons, the playback rate, the plots and the dock's height up to date."""
        self._update_buttons()
        self._set_playback_rate()
        self._update_plots(force=True)
        plot_rows = [not plots.isHidden() for plots in (self.profiles, self.means, self.curves)]
        if plot_rows != self._plot_rows:
            self._plot_rows = plot_rows
            QTimer.singleShot(0, self, self._shrink_dock)

    def _update_buttons(self) -> None:
        """Check the buttons of what is on show, and hide those that apply to no source."""
        sources = self._sources
        marks = self.arrangement.marks.suggested
        on_show = {panel_of(layer).name for layer in self.arrangement.images()} | set(marks)
        if self.arrangement.rows.shows_all_slices():
            on_show.add(_ALL_SLICES)
        usable = on_show | {panel.name for source in sources for panel in source.panels.extras()}
        if _ALL_SLICES in on_show:  # the reconstruction that it lies on is hidden
            usable.discard("velocity")
        applies = {
            _RECONSTRUCT: not all(source.is_result for source in sources),
            _ALL_SLICES: any(len(source.panels.stack(0)) > 1 for source in sources),
            "save CSV": REGION in marks,
            **dict.fromkeys((LINE, REGION, "save GIF"), bool(sources)),
        }
        for name, button in self.buttons.items():
            with QSignalBlocker(button):
                button.setChecked(name in on_show)
            button.setEnabled(applies.get(name, name in usable))
            button.setVisible(button.isEnabled())

    def _shrink_dock(self) -> None:
        """Shrink the dock to its contents, since Qt keeps the height that it once needed."""
        if isinstance(dock := self.parentWidget(), QDockWidget):
            dock.setMinimumHeight(1)
            dock.layout().invalidate()
            dock.layout().activate()
            height = max(self.layout().sizeHint().height(), 1)
            dock.parentWidget().resizeDocks([dock], [height], Qt.Orientation.Vertical)

    def _go_to_frame(self, frame: int) -> None:
        self._viewer.dims.set_point(-3, frame)

    def _update_plots(self, *, force: bool = False) -> None:
        """Move the plots' cursors to the slider's frame, and redraw the plots that are stale.

        With `force`, the plots of the line and the regions are redrawn in any case.
        """
        positions = {source: self.arrangement.position(source) for source in self._sources}
        frame = max((time for _, time in positions.values()), default=0)
        slices = [(source, slice_) for source, (slice_, _) in positions.items()]
        slices_changed = slices != self._plotted_slices or not slices
        if slices_changed:
            self._draw_metrics(slices)
            if self._periods_ms != self._played_periods_ms:  # a gated slice has its own pulse
                self._set_playback_rate()
        if force or slices_changed or frame not in self._times:
            frames = max((source.panels.frames for source in self._sources), default=0)
            start = max(min(frame - PROFILE_FRAMES // 2, frames - PROFILE_FRAMES), 0)
            self._times = range(start, min(start + PROFILE_FRAMES, frames))
            self._draw_mark_plots()
        for plots in (self.curves, self.profiles, self.means):
            plots.move_cursor(frame)

    def _draw_metrics(self, slices: list[tuple[Source, int]]) -> None:
        """Plot the metrics of one slice of each result, or the gating signals if one is a cine."""
        self._plotted_slices = slices
        labels = self.arrangement.labels
        metrics = {labels[source]: source.panels.metrics(slice_) for source, slice_ in slices}
        gatings = (source.panels.gating(slice_) for source, slice_ in slices)
        self.curves.show_curves(metrics, self._period_ms, next(filter(None, gatings), None))

    def _on_contrast_changed(self) -> None:
        """Redraw the profiles shortly, and so only now and then during a drag."""
        if not self._recolour_timer.isActive():
            self._recolour_timer.start()

    def _draw_mark_plots(self) -> None:
        """Redraw the x-t profiles, and the regions' curves with a plot for each quantity."""
        self._draw_profiles()
        by_title: dict[str, list[RegionCurve]] = {}
        for curve in self._region_curves(all_frames=False):
            quantity = "signal" if shows_magnitude(curve.panel) else curve.panel.name
            title = f"mean {quantity}" if curve.flow is None else "flow (ml/s)"
            by_title.setdefault(title, []).append(curve)
        self.means.show_means(by_title, self._period_ms)
        leaves_room = self.profiles.isHidden() or self.means.isHidden()  # for the images
        self.curves.setVisible(bool(self.curves.figure.axes) and leaves_room)

    def _draw_profiles(self) -> None:
        """Redraw each visible panel's x-t profile, or clear them if there is no line."""
        marks = self.arrangement.marks
        visible = self._visible_panels() if LINE in marks.suggested else []
        profiles = [
            Profile(
                replace(panel, name=layer.name), slice_, self._times_of(layer), marks.line(panel)
            )
            for layer, panel, slice_ in visible
            if self._times_of(layer)
        ]
        self.profiles.show_profiles(profiles, self._period_ms)

    def _times_of(self, layer: Any) -> range:
        """Return those of the plotted frames that the layer's source has."""
        return range(self._times.start, min(self._times.stop, source_of(layer).panels.frames))

    def _region_curves(self, all_frames: bool) -> Iterator[RegionCurve]:
        """Yield a curve for each region in each visible panel, over all or the plotted frames."""
        for layer, panel, slice_ in self._visible_panels():
            source = source_of(layer)
            panels, label = source.panels, self.arrangement.labels.get(source)
            is_one_slice = len(self.arrangement.slices_on_show(source)) == 1
            times = range(panels.frames) if all_frames else self._times_of(layer)
            for index, mask in enumerate(self.arrangement.marks.region_masks(panel, panels.shape)):
                yield RegionCurve(
                    layer_name=layer.name,
                    panel=panel,
                    slice_=slice_,
                    times=times,
                    mask=mask,
                    number=index + 1,
                    colour=REGION_COLOURS[index % len(REGION_COLOURS)],
                    period_ms=panels.frame_period_ms(slice_) if is_one_slice else self._period_ms,
                    middles_ms=panels.times_ms(slice_) if is_one_slice else None,
                    prefix=f"{label}: " if len(self._sources) > 1 else "",
                )

    def save_csv(self, path: Path) -> None:
        """Write each region's mean, SD and area, in every visible panel and frame, to `path`."""
        write_csv(path, csv_rows(self._region_curves(all_frames=True), self._period_ms))

    def save_gif(self, path: Path) -> None:
        """Write a cine of the visible panels, as they are arranged and windowed, to `path`."""
        if not (visible := self._visible_panels()):
            raise InputError("every panel is hidden; show one")
        tiles = [(replace(panel, name=layer.name), slice_) for layer, panel, slice_ in visible]
        frames = min(source_of(layer).panels.frames for layer, *_ in visible)
        rows = self._viewer.canvas.grid.actual_shape(self._viewer.layers)[0]
        with replacing(path) as scratch:
            save_cine(tiles, frames, self._mean_period_ms, scratch, math.ceil(len(tiles) / rows))

    def _save_with_dialog(self, suffix: str, save: Callable[[Path], None]) -> None:
        """Ask for a file name that ends in `suffix`, call `save` on it, and report the outcome."""
        offered = str(Path(self._sources[0].title).with_suffix(suffix))
        if not (name := QFileDialog.getSaveFileName(self, "Save", offered, f"*{suffix}")[0]):
            return
        has_suffix = name.lower().endswith(suffix)
        path = Path(name if has_suffix else name + suffix)
        may_overwrite = has_suffix  # the dialog asked about replacing that name alone
        try:
            check_output(
                path, may_overwrite, [source.path for source in self._sources if source.path]
            )
            save(path)
        except (InputError, RunError) as error:
            text = str(error).replace("pass --overwrite to replace it", "choose another name")
            show_error(html.escape(text, quote=False))  # Qt would take a file name for markup
        else:
            show_info(html.escape(f"Saved {path}", quote=False))

    def _set_playback_rate(self) -> None:
        """Play at the scan's own frame rate, or at the mean of those on show.

        It is set on the slider itself, since napari's setting would outlast this window.
        """
        self._played_periods_ms = self._periods_ms
        if not (period_ms := self._mean_period_ms):
            return
        for widget in self.window().findChildren(QWidget):
            if hasattr(widget, "fps_changed") and widget.axis == self._viewer.dims.ndim - 3:
                widget.fps = 1000 / period_ms
