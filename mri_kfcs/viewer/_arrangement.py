"""Keep a window's sources in a labelled grid, a row for each."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QEventLoop, QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import QApplication

from mri_kfcs.core import Array
from mri_kfcs.results import Panel
from mri_kfcs.viewer._grid import set_grid
from mri_kfcs.viewer._labels import short_labels
from mri_kfcs.viewer._layers import KEY, Source, layer_data, panel_of, source_of
from mri_kfcs.viewer._marks import LINE, Marks, ellipse_outline, is_marks_layer
from mri_kfcs.viewer._windowing import drag_window, link_greys, widen_ranges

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
        self._busy = False  # rearranging, so that its own changes are not answered
        self._original_title = viewer.title
        self.labels: dict[Source, str] = {}
        self._arranged_layers: list[Any] = []
        self._cell_size = (1, 1)  # of one cell of the grid, on the screen
        self._fit_timer = QTimer(self, singleShot=True, interval=30, timeout=self._fit_view)
        self._refresh_timer = QTimer(self, singleShot=True, timeout=self.refresh)
        self._marks_timer = QTimer(self, singleShot=True, timeout=self._copy_marks)
        self.marks = Marks(viewer, self._marks_timer.start)  # not while napari is still drawing
        viewer.mouse_drag_callbacks.append(self._on_drag)  # which also keeps this alive
        for event in ("inserted", "removed", "moved"):
            getattr(viewer.layers.events, event).connect(self._on_layers_changed)
        viewer.dims.events.current_step.connect(self._on_slider_moved)
        viewer.canvas.events.size.connect(self._on_resize)
        self._refresh_timer.start(0)

    def images(self, source: Source | None = None) -> list[Any]:
        """List the image layers of `source`, or of all our sources, in the viewer's order."""
        ours = [layer for layer in self.viewer.layers if KEY in layer.metadata]
        return [layer for layer in ours if source in (None, source_of(layer))]

    def position(self, source: Source) -> tuple[int, int]:
        """Return the slice and frame on show, clipped to those that `source` has."""
        sliders = (0, 0, *self.viewer.dims.point[:-2])  # a window may lack either slider
        point = np.rint(sliders[-2:]).astype(int)
        slice_, frame = point.clip(0, (source.panels.slices - 1, source.panels.frames - 1))
        return int(slice_), int(frame)

    def _sources(self) -> list[Source]:
        """List the sources that have a layer in the window, in the viewer's order."""
        return list(dict.fromkeys(map(source_of, self.images())))

    def refresh(self) -> None:
        """Arrange the window again, if its layers have changed since the last time."""
        if self._busy:
            return
        self._refresh_timer.stop()
        if self._arranged_layers != list(self.viewer.layers):
            with self._rearranging():
                self._close_replaced_sources()
                self._place_new_drawings()

    def _close_replaced_sources(self) -> None:
        """Close each source whose file has been opened again since."""
        newest = {source.path or source: source for source in map(source_of, self.images())}
        for source in set(self._sources()) - set(newest.values()):
            self.close(source)

    def close(self, source: Source) -> None:
        """Remove a source's layers, and close its file."""
        with self.viewer.layers.batched_update():
            for layer in self.images(source):
                self.viewer.layers.remove(layer)
        source.close()

    def show_extra(self, name: str, shown: bool) -> None:
        """Show or hide the extra panel `name`, such as "phase", in every source's row."""
        with self._rearranging(), self.viewer.layers.batched_update():
            for layer in self.images():
                if panel_of(layer).name == name:
                    self.viewer.layers.remove(layer)
            offers = (panel for source in self.labels for panel in source.panels.extras())
            if shown and (wanted := next((panel for panel in offers if panel.name == name), None)):
                self._fill_rows([wanted])

    def show_mark(self, kind: str, shown: bool) -> None:
        """Show the x-t line or a region, with its drawing tool in hand; or remove it."""
        with self._rearranging():
            self.marks.remove(kind)
            if shown:
                self.marks.points[kind] = self._suggest_mark(kind)
        if shown:
            self.marks.select_tool()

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
        self._busy = True
        QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)  # napari's first drawing is slow
        try:
            yield
            self._arrange()
            self._restore_selection(old_selection, old_sources)
            self._arranged_layers = list(viewer.layers)
            self.changed.emit()
            for _ in range(2):  # the docks are laid out, and then the grid, before the view is set
                QApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
            if was_zoomed and old_sources & set(self.labels):
                camera.zoom, camera.center = old_view
                self._cell_size = viewer.canvas.viewbox_size(viewer.layers)
            else:
                self._fit_view()
        finally:
            self._busy = False
            QApplication.restoreOverrideCursor()
        self._refresh_timer.start(0)  # in case a layer arrived meanwhile

    def _restore_selection(self, selected: Any, old_sources: set[Source]) -> None:
        """Select a new source's main image, or else what was `selected`, or else the first one."""
        layers = self.viewer.layers
        if new_sources := [source for source in self.labels if source not in old_sources]:
            layers.selection.active = self._main_image(new_sources[-1])
            self.viewer.dims.last_used = self.viewer.dims.ndim - 3  # the frame slider
        elif selected is not None and selected in layers:
            layers.selection.active = selected
        elif self.labels:
            layers.selection.active = self._main_image(next(iter(self.labels)))
            if self.marks.points and selected is not None and is_marks_layer(selected):
                self.marks.select_tool()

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
        if not (self._busy or self._fit_timer.isActive()):
            if not self._is_zoomed():
                self._fit_timer.start()
            self._cell_size = self.viewer.canvas.viewbox_size(self.viewer.layers)

    def _main_image(self, source: Source) -> Any:
        """Return a source's reconstruction layer, or its first if it has none."""
        own = self.images(source)
        return next((layer for layer in own if panel_of(layer).name == "reconstruction"), own[0])

    def _arrange(self) -> None:
        """Label the layers, line up the sources' rows, link their windows, and set the grid."""
        old_sources = set(self.labels)
        self.labels = short_labels(self._sources())
        if set(self.labels) - old_sources:
            extras = {panel.name for source in self.labels for panel in source.panels.extras()}
            on_show = map(panel_of, self.images())
            self._fill_rows([panel for panel in on_show if panel.name in extras])
        images = self.images()
        for layer in images:
            self._label_image(layer, self.labels[source_of(layer)] if len(self.labels) > 1 else "")
        link_greys(self.viewer, images)
        if not images:
            self.marks.points.clear()
        self.marks.keep_above(images)
        if images or old_sources:  # a window that never held our layers is left alone
            set_grid(self.viewer, self._row_count() if images else None)
            self._set_title_and_overlays(images)
        self._on_slider_moved()

    def _row_count(self) -> int:
        """Count the grid's rows: one for each source, or up to three for a single source."""
        if len(self.labels) > 1:
            return len(self.labels)
        cells = sum(isinstance(layer, Image) for layer in self.viewer.layers)
        if cells > 10:
            return 3
        return 2 if cells > 4 else 1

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

    def _fill_rows(self, panels: list[Panel]) -> None:
        """Give every source these extras. One that lacks it gets a blank, so the rows line up."""
        for source in self.labels:
            offers = {panel.name: panel for panel in source.panels.extras()}
            for wanted in panels:
                on_show = [panel_of(layer) for layer in self.images(source)]
                if any(panel.name == wanted.name for panel in on_show):
                    continue
                panel = offers.get(wanted.name) or _blank_panel(
                    wanted, source.panels.shape, on_show[0]
                )
                self._append_to_row(source, panel)

    def _append_to_row(self, source: Source, panel: Panel) -> None:
        """Add a layer for `panel` after a source's last image, and after the drawings on that."""
        layers = self.viewer.layers
        index = layers.index(self.images(source)[-1]) + 1
        while index < len(layers) and not isinstance(layers[index], Image):
            index += 1
        data, options, _ = layer_data(source, panel)
        layers.insert(index, Image(data, **options))

    def _label_image(self, layer: Any, label: str) -> None:
        """Name an image layer after its panel and its source's `label`, and set its colour bar."""
        panel = panel_of(layer)
        renamed_by_user = layer.metadata.get("title", layer.name) != layer.name
        if not renamed_by_user:
            name = f"{panel.name} (none)" if panel.blank else panel.name
            layer.name = f"{label}: {name}" if label else name
            layer.metadata["title"] = layer.name
        layer.name_overlay.visible = True
        layer.name_overlay.font_size = 8 if label else 10
        layer.colorbar.visible = panel.colours != "gray" and not panel.blank
        layer.colorbar.position = "bottom_right"
        layer.colorbar.size = (10, 110)
        layer.colorbar.font_size = 7
        layer.events.contrast_limits.connect(self._on_contrast_changed)

    def _place_new_drawings(self) -> None:
        """Move the user's new drawings onto the reconstruction, from the last panel."""
        layers = self.viewer.layers
        kept = [source for source in self.labels if self.images(source)]
        for layer in list(layers):
            if kept and layer not in self._arranged_layers and not isinstance(layer, Image):
                layers.move(layers.index(layer), layers.index(self._main_image(kept[0])) + 1)

    def _on_layers_changed(self) -> None:
        """Schedule a refresh, unless the change is our own."""
        if not self._busy:
            self._refresh_timer.start(0)

    def _on_slider_moved(self) -> None:
        """Caption the canvas with the slice, frame and time, and widen the contrast sliders."""
        images = self.images()
        if not images:
            return
        widen_ranges(images)
        source = source_of(images[0])
        slice_, frame = self.position(source)
        caption = f"frame {frame}"
        if slice_label := source.panels.labels[slice_]:
            caption = f"{slice_label}, {caption}"
        if period_ms := source.panels.frame_period_ms(slice_):
            caption += f", {frame * period_ms:.0f} ms"
        self.viewer.canvas.overlays.text.text = caption

    def _on_drag(self, viewer: Any, event: Any) -> Iterator[None]:
        """Let a right drag set the window and level, while any source is on show."""
        if self.labels:
            yield from drag_window(viewer, event)

    def _on_contrast_changed(self) -> None:
        self.contrast_changed.emit()

    def _copy_marks(self) -> None:
        """Redraw the line and the regions on every image, and signal that they changed."""
        self.marks.copy_to_all()
        self.marks_changed.emit()


def _blank_panel(like: Panel, shape: tuple[int, int], beside: Panel) -> Panel:
    """Return an empty panel named `like` another, with the pixel size of the one `beside` it."""
    nothing = np.full(shape, np.nan, np.float32)
    return replace(like, frame=lambda *_: nothing, spacing=beside.spacing, blank=True)
