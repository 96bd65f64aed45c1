"""Keep a window's sources in a labelled grid, a row for each."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from napari.layers import Image, Shapes
from qtpy.QtCore import QEventLoop, QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import QApplication

from mri_kfcs.core import Array
from mri_kfcs.results import CUTS
from mri_kfcs.viewer._captions import clock, label_image
from mri_kfcs.viewer._cut_lines import cut_lines
from mri_kfcs.viewer._grid import set_grid
from mri_kfcs.viewer._labels import short_labels
from mri_kfcs.viewer._layers import Source, lies_on_anatomy, panel_of, source_of
from mri_kfcs.viewer._marks import LINE, REGION, Marks, ellipse_outline
from mri_kfcs.viewer._overlays import draw_outlines
from mri_kfcs.viewer._rows import Rows
from mri_kfcs.viewer._windowing import drag_window, link_greys, widen_ranges

_RIGHT_BUTTON = 2
_LEAST_STACK = 3  # slices, for a result to open with them side by side
_BY_VIEWER: "WeakValueDictionary[int, Arrangement]" = WeakValueDictionary()


class Arrangement(QObject):
    """The layout of our layers in one napari window.

    It follows the layer list, so the layout holds whoever adds or deletes a layer.
    """

    changed = Signal()
    marks_changed = Signal()
    contrast_changed = Signal()

    @classmethod
    def of(cls, viewer: Any) -> "Arrangement":
        """Return the one arrangement of `viewer`, making it on first use."""
        viewer = getattr(viewer, "__wrapped__", viewer)  # a plugin's widget gets a proxy
        return _BY_VIEWER.get(id(viewer)) or _BY_VIEWER.setdefault(id(viewer), cls(viewer))

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer = viewer
        self.busy = False  # rearranging, so that its own changes are not answered
        self._original_title = viewer.title
        self.labels: dict[Source, str] = {}
        self._arranged_layers: list[Any] = []
        self._arranged_visible: list[bool] = []  # of each of those
        self._cell_size = (1, 1)  # of one cell of the grid, on the screen
        self._fit_timer = QTimer(self, singleShot=True, interval=30, timeout=self._fit_view)
        self._refresh_timer = QTimer(self, singleShot=True, timeout=self.refresh)
        self.rows = Rows(viewer.layers)
        self.marks = Marks(viewer, self._draw_outlines, self._on_marks_changed)
        viewer.mouse_drag_callbacks.append(self._on_drag)  # which also keeps this alive
        for event in ("inserted", "removed", "moved"):
            getattr(viewer.layers.events, event).connect(self._on_layers_changed)
        viewer.dims.events.current_step.connect(self._on_slider_moved)
        viewer.canvas.events.size.connect(self._on_resize)
        self._refresh_timer.start(0)

    def images(self, source: Source | None = None) -> list[Any]:
        """List the image layers of `source`, or of all our sources, in the viewer's order."""
        return self.rows.images(source)

    def position(self, source: Source) -> tuple[int, int]:
        """Return the slice and frame on show, clipped to those that `source` has."""
        sliders = (0, 0, *self.viewer.dims.point[:-2])  # a window may lack either slider
        point = np.rint(sliders[-2:]).astype(int)
        slice_, frame = point.clip(0, (source.panels.slices - 1, source.panels.frames - 1))
        return int(slice_), int(frame)

    def slices_on_show(self, source: Source) -> list[int]:
        """List the one slice of `source` that is on show, or all those that are side by side."""
        slice_, _ = self.position(source)
        return source.panels.stack(slice_) if self.rows.shows_all_slices(source) else [slice_]

    def refresh(self) -> None:
        """Arrange the window again, if its layers have changed since the last time."""
        if self.busy:
            return
        self._refresh_timer.stop()
        visible = [layer.visible for layer in self.viewer.layers]
        if (self._arranged_layers, self._arranged_visible) != (list(self.viewer.layers), visible):
            with self._rearranging():
                self._close_replaced_sources()
                self._set_up_new_sources()
                self._place_new_drawings()

    def _close_replaced_sources(self) -> None:
        """Close each source whose file has been opened again since."""
        newest = {source.path or source: source for source in map(source_of, self.images())}
        for source in set(self.rows.sources()) - set(newest.values()):
            self.close(source)

    def _set_up_new_sources(self) -> None:
        """Give new sources the panels that the others show, and a lone one its best view.

        Flow opens at its peak, and a stack that has no truth with its slices side by side.
        """
        sources = self.rows.sources()
        if not set(sources) - set(self.labels):
            return
        extras = {panel.name for source in sources for panel in source.panels.extras()}
        self.rows.add_extras([own for own in map(panel_of, self.images()) if own.name in extras])
        first = sources[0]
        if len(sources) > 1:
            for source in sources:
                self.rows.show_all_slices(source, False)
        elif peak := first.panels.peak_flow():
            self.rows.add_extras(list(filter(lies_on_anatomy, first.panels.extras())))
            series, frame = peak
            self.viewer.dims.set_point(-3, frame)
            if first.panels.slices > 1:
                self.viewer.dims.set_point(-4, series)
        elif first.is_result and not first.panels.has_truth:
            self.rows.show_all_slices(first, len(first.panels.stack(0)) >= _LEAST_STACK)

    def close(self, source: Source) -> None:
        """Remove a source's layers, and close its file."""
        with self.viewer.layers.batched_update():
            for layer in self.images(source):
                self.viewer.layers.remove(layer)
        source.close()

    def show_extra(self, name: str, shown: bool) -> None:
        """Show or hide the extra panel `name`, such as "phase", in every source's row."""
        with self._rearranging(), self.viewer.layers.batched_update():
            self.rows.remove(name)
            offers = (panel for source in self.labels for panel in source.panels.extras())
            if shown and (wanted := next((panel for panel in offers if panel.name == name), None)):
                self.rows.add_extras([wanted])

    def show_all_slices(self, shown: bool) -> None:
        """Show the slices of every stack side by side, or its main panels again."""
        with self._rearranging(), self.viewer.layers.batched_update():
            for source in self.labels:
                self.rows.show_all_slices(source, shown)

    def show_mark(self, kind: str, shown: bool) -> None:
        """Show an x-t line or a region, which a drag then draws anew; or remove it."""
        with self._rearranging():
            self.marks.switch_off(kind)
            if shown:
                self.marks.suggested[kind] = self._suggest_mark(kind)

    def _suggest_mark(self, kind: str) -> Array:
        """Return a line or region where the first source moves most, in the window's units."""
        source = next(iter(self.labels))
        panels = source.panels
        slice_, _ = self.position(source)
        if kind == LINE:
            pixels = panels.most_changing_row(slice_)
        else:
            box = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) * min(panels.shape) / 16
            pixels = ellipse_outline(panels.most_changing_pixel(slice_) + box)
        return pixels * (panels.geometry.pixel_spacing_mm or 1)

    @contextmanager
    def _rearranging(self) -> Iterator[None]:
        """Let the caller change layers, then arrange them, keeping the zoom and selection."""
        viewer = self.viewer
        camera = viewer.scene.camera
        old_view = camera.zoom, camera.center
        was_zoomed = self._is_zoomed()
        old_sources = set(self.labels)
        old_selection = viewer.layers.selection.active
        self.busy = True
        QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)  # napari's first drawing is slow
        try:
            yield
            self._arrange()
            self._restore_selection(old_selection, old_sources)
            self._arranged_layers = list(viewer.layers)
            self._arranged_visible = [layer.visible for layer in viewer.layers]
            self.changed.emit()
            for _ in range(2):  # the docks are laid out, and then the grid, before the view is set
                QApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
            if was_zoomed and old_sources & set(self.labels):
                camera.zoom, camera.center = old_view
                self._cell_size = viewer.canvas.viewbox_size(viewer.layers)
            else:
                self._fit_view()
        finally:
            self.busy = False
            QApplication.restoreOverrideCursor()
        self._refresh_timer.start(0)  # in case a layer arrived meanwhile

    def _restore_selection(self, selected: Any, old_sources: set[Source]) -> None:
        """Select a new source's main image, or else what was `selected`, or else the first one."""
        layers = self.viewer.layers
        if new_sources := [source for source in self.labels if source not in old_sources]:
            layers.selection.active = self.rows.main_image(new_sources[-1])
            self.viewer.dims.last_used = self.viewer.dims.ndim - 3  # the frame slider
        elif selected is not None and selected in layers and selected.visible:
            layers.selection.active = selected
        elif self.labels:
            layers.selection.active = self.rows.main_image(next(iter(self.labels)))

    def _is_zoomed(self) -> bool:
        """Tell whether the user has zoomed well in or out from the view that fits the images."""
        images = self.images()
        if not (images and self.labels):
            return False
        extent = np.max(
            [np.multiply(image.data.shape, image.scale)[-2:] for image in images], axis=0
        )
        fitting_zoom = np.min(np.divide(self._cell_size, extent))
        return bool(fitting_zoom and not 0.7 < self.viewer.scene.camera.zoom / fitting_zoom < 1.1)

    def _fit_view(self) -> None:
        """Zoom so that the images fill their cells."""
        if images := self.images():
            self.viewer.fit_to_view(layers=images, margin=0.02)
            self._cell_size = self.viewer.canvas.viewbox_size(self.viewer.layers)

    def _on_resize(self) -> None:
        """Fit the images to the resized canvas shortly, unless the user has zoomed."""
        if not (self.busy or self._fit_timer.isActive()):
            if not self._is_zoomed():
                self._fit_timer.start()
            self._cell_size = self.viewer.canvas.viewbox_size(self.viewer.layers)

    def _arrange(self) -> None:
        """Line up the sources' rows, label the layers, link their windows, and set the grid."""
        had_sources = bool(self.labels)
        self.rows.pad()
        self.labels = short_labels(self.rows.sources())
        images = self.images()
        for layer in images:
            label_image(layer, self.labels[source_of(layer)] if len(self.labels) > 1 else "")
            layer.events.contrast_limits.connect(self._on_contrast_changed)
            layer.events.visible.connect(self._on_layers_changed)
        link_greys(self.viewer, images)
        if not images:
            self.marks.switch_off(LINE)
            self.marks.switch_off(REGION)
        if images or had_sources:  # a window that never held our layers is left alone
            set_grid(self.viewer, self.rows.count() if images else None)
            self._set_title_and_overlays(images)
        self._draw_outlines()
        self._on_slider_moved()

    def _set_title_and_overlays(self, images: list[Any]) -> None:
        """Name the sources in the title, and show a scale bar and caption with any `images`."""
        titles = ", ".join(source.title for source in self.labels)
        self.viewer.title = f"{titles} - mri-kfcs" if images else self._original_title
        overlays = self.viewer.canvas.overlays
        overlays.scale_bar.visible = bool(images and panel_of(images[0]).spacing)
        overlays.scale_bar.position = "bottom_left"
        overlays.text.position = "bottom_center"
        overlays.scale_bar.font_size = overlays.text.font_size = 8
        overlays.text.visible = bool(images)

    def _place_new_drawings(self) -> None:
        """Move the user's new drawings onto the reconstruction, from the last panel."""
        layers = self.viewer.layers
        kept = [source for source in self.labels if self.images(source)]
        for layer in list(layers):
            if kept and layer not in self._arranged_layers and not isinstance(layer, Image):
                layers.move(layers.index(layer), layers.index(self.rows.main_image(kept[0])) + 1)
            if isinstance(layer, Shapes):  # whose closed shapes are regions too
                layer.events.data.connect(self._on_marks_changed)

    def _on_layers_changed(self) -> None:
        """Schedule a refresh, unless the change is our own."""
        if not self.busy:
            self._refresh_timer.start(0)

    def _on_slider_moved(self) -> None:
        """Caption each source's slice, frame and time, move the cuts, and widen the sliders."""
        widen_ranges(self.images())
        clocks = []
        for source in self.rows.sources():
            _, frame = self.position(source)
            words = clock(source, self.slices_on_show(source), frame, self.images(source))
            clocks.append(f"{self.labels.get(source)}: {words}" if len(self.labels) > 1 else words)
        if clocks:
            self.viewer.canvas.overlays.text.text = "     ".join(clocks)
        if any(panel_of(layer).name in CUTS for layer in self.images()):
            self._draw_outlines()

    def _draw_outlines(self) -> None:
        """Draw the marks on every image, and where the cuts of a volume cross its slices."""
        for layer in self.images():
            source, panel = source_of(layer), panel_of(layer)
            on_show = [panel_of(other) for other in self.images(source)]
            cuts = cut_lines(source.panels, panel, on_show, self.position(source)[0])
            draw_outlines(layer, [] if panel.blank else self.marks.outlines(panel) + cuts)

    def _on_drag(self, viewer: Any, event: Any) -> Iterator[None]:
        """Let a right drag set the window and a left one draw, while any source is on show."""
        if self.labels:
            is_right = event.button == _RIGHT_BUTTON
            yield from drag_window(viewer, event) if is_right else self.marks.follow_drag(event)

    def _on_contrast_changed(self) -> None:
        self.contrast_changed.emit()

    def _on_marks_changed(self) -> None:
        """Redraw the line and the regions on every image, and signal that they changed."""
        self._draw_outlines()
        self.marks_changed.emit()
