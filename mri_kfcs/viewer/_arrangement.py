"""Keep a window's sources in a labelled grid, a row for each."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QEventLoop, QObject, Qt, QTimer, Signal
from qtpy.QtWidgets import QApplication

from mri_kfcs.results import Panel
from mri_kfcs.viewer._grid import lay_out
from mri_kfcs.viewer._layers import KEY, Source, layer, panel_of, source_of
from mri_kfcs.viewer._marks import LINE, Marks, ellipse, is_marks
from mri_kfcs.viewer._windowing import drag_window, link_greys, widen_ranges

_LONGEST_LABEL = 16
_BY_VIEWER: "WeakValueDictionary[int, Arrangement]" = WeakValueDictionary()


class Arrangement(QObject):
    """It follows the layer list, so it holds whoever adds or deletes a layer."""

    changed, marked, windowed = Signal(), Signal(), Signal()

    @classmethod
    def of(cls, viewer: Any) -> "Arrangement":
        viewer = getattr(viewer, "__wrapped__", viewer)  # a plugin's widget gets a proxy
        return _BY_VIEWER.get(id(viewer)) or _BY_VIEWER.setdefault(id(viewer), cls(viewer))

    def __init__(self, viewer: Any) -> None:
        super().__init__()
        self.viewer, self._busy, self._own_title = viewer, False, viewer.title
        self.labels: dict[Source, str] = {}
        self._known: list[Any] = []
        self._cell = (1, 1)  # its size on the screen
        self._refit = QTimer(self, singleShot=True, interval=30, timeout=self._fit)
        self._soon = QTimer(self, singleShot=True, timeout=self.refresh)
        self._redraw = QTimer(self, singleShot=True, timeout=self._copy_marks)
        self.marks = Marks(viewer, self._redraw.start)  # not while napari is still drawing
        viewer.mouse_drag_callbacks.append(self._drag)  # which also keeps this alive
        for event in ("inserted", "removed", "moved"):
            getattr(viewer.layers.events, event).connect(self._layers_changed)
        viewer.dims.events.current_step.connect(self._moved)
        viewer.canvas.events.size.connect(self._resized)
        self._soon.start(0)

    def images(self, source: Source | None = None) -> list[Any]:
        ours = [item for item in self.viewer.layers if KEY in item.metadata]
        return [item for item in ours if source in (None, source_of(item))]

    def position(self, source: Source) -> tuple[int, int]:
        """The slice and frame on show, as far as this source has them."""
        point = np.rint((0, 0, *self.viewer.dims.point[:-2])[-2:]).astype(int)
        slice_, frame = point.clip(0, (source.panels.slices - 1, source.panels.frames - 1))
        return int(slice_), int(frame)

    def refresh(self) -> None:
        if self._busy:
            return
        self._soon.stop()
        if self._known != list(self.viewer.layers):
            with self._rearranging():
                newest = {s.path or s: s for s in map(source_of, self.images())}
                for source in set(map(source_of, self.images())) - set(newest.values()):
                    self.close(source)  # its file was written again
                self._lay_drawings()

    def close(self, source: Source) -> None:
        with self.viewer.layers.batched_update():
            for item in self.images(source):
                self.viewer.layers.remove(item)
        source.close()

    def show_extra(self, name: str, shown: bool) -> None:
        with self._rearranging(), self.viewer.layers.batched_update():
            for item in self.images():
                if panel_of(item).name == name:
                    self.viewer.layers.remove(item)
            offers = (panel for source in self.labels for panel in source.panels.extras())
            if shown and (panel := next((p for p in offers if p.name == name), None)):
                self._fill_rows([panel])

    def show_mark(self, kind: str, shown: bool) -> None:
        with self._rearranging():
            self.marks.points.pop(kind, None)
            if kind != LINE:
                self.marks.more, self.marks.suggested = [], True
            if shown:
                source = next(iter(self.labels))
                panels, slice_ = source.panels, self.position(source)[0]
                box = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) * min(panels.shape) / 16
                region = ellipse(panels.busiest(slice_) + box)
                points = panels.busiest_line(slice_) if kind == LINE else region
                self.marks.points[kind] = points * (panels.geometry.pixel_spacing_mm or 1)
        if shown:
            self.marks.take_tool()

    @contextmanager
    def _rearranging(self) -> Iterator[None]:
        viewer, camera, layers = self.viewer, self.viewer.scene.camera, self.viewer.layers
        view, zoomed, before = (camera.zoom, camera.center), self._zoomed(), set(self.labels)
        selected, self._busy = layers.selection.active, True
        QApplication.setOverrideCursor(Qt.CursorShape.WaitCursor)  # napari's first drawing is slow
        try:
            yield
            self._arrange()
            fresh = [source for source in self.labels if source not in before]
            if fresh:
                selected = self._central(fresh[-1])
                viewer.dims.last_used = viewer.dims.ndim - 3
            if selected is not None and selected in layers:
                layers.selection.active = selected
            elif self.labels:
                layers.selection.active = self._central(next(iter(self.labels)))
                if self.marks.points and selected is not None and is_marks(selected):
                    self.marks.take_tool()
            self._known = list(layers)
            self.changed.emit()
            for _ in range(2):  # the docks are laid out, and then the grid, before the view is set
                QApplication.processEvents(QEventLoop.ProcessEventsFlag.ExcludeUserInputEvents)
            if zoomed and before & set(self.labels):
                camera.zoom, camera.center = view
                self._cell = viewer.canvas.viewbox_size(layers)
            else:
                self._fit()
        finally:
            self._busy = False
            QApplication.restoreOverrideCursor()
        self._soon.start(0)  # in case a layer arrived meanwhile

    def _zoomed(self) -> bool:
        if not (images := self.images()):
            return False
        extent = np.max([np.multiply(i.data.shape, i.scale)[-2:] for i in images], axis=0)
        fit = np.min(np.divide(self._cell, extent)) if self.labels else 0
        return bool(fit and not 0.7 < self.viewer.scene.camera.zoom / fit < 1.1)

    def _fit(self) -> None:
        if images := self.images():
            self.viewer.fit_to_view(layers=images, margin=0.02)
            self._cell = self.viewer.canvas.viewbox_size(self.viewer.layers)

    def _resized(self) -> None:
        if not (self._busy or self._refit.isActive()):
            if not self._zoomed():
                self._refit.start()
            self._cell = self.viewer.canvas.viewbox_size(self.viewer.layers)

    def _central(self, source: Source) -> Any:
        own = self.images(source)
        return next((item for item in own if panel_of(item).name == "reconstruction"), own[0])

    def _arrange(self) -> None:
        viewer, had = self.viewer, set(self.labels)
        self.labels = _labels(list(dict.fromkeys(map(source_of, self.images()))))
        if set(self.labels) - had:
            extras = {p.name for source in self.labels for p in source.panels.extras()}
            self._fill_rows([p for p in map(panel_of, self.images()) if p.name in extras])
        images, several = self.images(), len(self.labels) > 1
        for item in images:
            self._dress(item, self.labels[source_of(item)] if several else "")
        link_greys(viewer, images)
        if not images:
            self.marks.points.clear()
        self.marks.keep_on(images)
        if images or had:
            cells = sum(isinstance(item, Image) for item in viewer.layers)
            rows = len(self.labels) if several else 1 + (cells > 4) + (cells > 10)
            lay_out(viewer, rows if images else None)
            titles = ", ".join(source.title for source in self.labels)
            viewer.title = f"{titles} - mri-kfcs" if images else self._own_title
            overlays = viewer.canvas.overlays
            overlays.scale_bar.visible = bool(images and panel_of(images[0]).spacing)
            overlays.scale_bar.position, overlays.text.position = "bottom_left", "bottom_center"
            overlays.scale_bar.font_size = overlays.text.font_size = 8
            overlays.text.visible = bool(images)
        self._moved()

    def _fill_rows(self, panels: list[Panel]) -> None:
        """Give every source these extras. One that lacks it gets a blank, so the rows line up."""
        layers = self.viewer.layers
        for source in self.labels:
            offers, shape = {p.name: p for p in source.panels.extras()}, source.panels.shape
            for wanted in panels:
                own = self.images(source)
                if wanted.name not in (panel_of(item).name for item in own):
                    panel = offers.get(wanted.name) or _blank(wanted, shape, panel_of(own[0]))
                    data, options, _ = layer(source, panel)
                    at = layers.index(own[-1]) + 1
                    while at < len(layers) and not isinstance(layers[at], Image):
                        at += 1
                    layers.insert(at, Image(data, **options))

    def _dress(self, item: Any, label: str) -> None:
        panel = panel_of(item)
        if item.metadata.get("title", item.name) == item.name:  # or the user has renamed it
            item.name = f"{label}: " * bool(label) + panel.name + " (none)" * panel.blank
            item.metadata["title"] = item.name
        item.name_overlay.visible, item.name_overlay.font_size = True, 8 if label else 10
        item.colorbar.visible = panel.colours != "gray" and not panel.blank
        item.colorbar.position, item.colorbar.size = "bottom_right", (10, 110)
        item.colorbar.font_size = 7
        item.events.contrast_limits.connect(self._windowed)

    def _lay_drawings(self) -> None:
        """A user's new drawing goes on the reconstruction, and not on the last panel."""
        layers = self.viewer.layers
        kept = [source for source in self.labels if self.images(source)]
        for item in list(layers):
            if kept and item not in self._known and not isinstance(item, Image):
                layers.move(layers.index(item), layers.index(self._central(kept[0])) + 1)

    def _layers_changed(self) -> None:
        if not self._busy:
            self._soon.start(0)

    def _moved(self) -> None:
        if images := self.images():
            widen_ranges(images)
            panels = source_of(images[0]).panels
            slice_, frame = self.position(source_of(images[0]))
            period = panels.geometry.frame_period_ms
            words = panels.labels[slice_], f"frame {frame}", period and f"{frame * period:.0f} ms"
            self.viewer.canvas.overlays.text.text = ", ".join(map(str, filter(None, words)))

    def _drag(self, viewer: Any, event: Any) -> Iterator[None]:
        if self.labels:
            yield from drag_window(viewer, event)

    def _windowed(self) -> None:
        self.windowed.emit()

    def _copy_marks(self) -> None:
        self.marks.copy_to_all()
        self.marked.emit()


def _blank(like: Panel, shape: tuple[int, int], beside: Panel) -> Panel:
    nothing = np.full(shape, np.nan, np.float32)
    return replace(like, frame=lambda *_: nothing, spacing=beside.spacing, blank=True)


def _labels(sources: list[Source]) -> dict[Source, str]:
    """As little of each name as tells it from the others."""
    names = [Path(source.title).stem if source.path else source.title for source in sources]
    for index, source in enumerate(sources):
        if source.path and sum(other.title == source.title for other in sources) > 1:
            names[index] = f"{source.path.parent.name}/{names[index]}"
    if max(map(len, names), default=0) > _LONGEST_LABEL:
        for _ in range(2):  # the start that they share, then the end, in whole words
            shared = os.path.commonprefix(names)  # noqa: RUF071
            cut = max(map(shared.rfind, "-_/ ")) + 1
            names = [(name[cut:] or name)[::-1] for name in names]
    half = _LONGEST_LABEL // 2
    names = [n if len(n) <= _LONGEST_LABEL else f"{n[:half]}…{n[1 - half :]}" for n in names]
    names = [f"{n} {i + 1}" if names.count(n) > 1 else n for i, n in enumerate(names)]
    return dict(zip(sources, names, strict=True))
