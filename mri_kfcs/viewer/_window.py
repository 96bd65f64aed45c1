"""One window, however it was opened."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import napari
from qtpy.QtCore import QSize, Qt, QTimer
from qtpy.QtWidgets import QApplication

from mri_kfcs.viewer._arrangement import Arrangement
from mri_kfcs.viewer._inspector import Inspector
from mri_kfcs.viewer._layers import KEY, Source, main_layers, source_of

_DOCK = "Inspect (mri-kfcs)"  # as napari names it, so that its menu finds this one
_SIZE = QSize(1500, 900)


def show(viewer: Any, sources: Sequence[Source]) -> Inspector:
    for source in sources:
        for data, options, _ in main_layers(source):
            viewer.add_image(data, **options)
    return _furnish(viewer)


def welcome(source: Source) -> None:
    """A reader is not told its window, so each is looked at once the layers have arrived."""
    if QApplication.instance() is not None:
        QTimer.singleShot(0, partial(_furnish_holders, source))


def _furnish_holders(source: Source) -> None:
    for viewer in list(
        getattr(napari.Viewer, "_instances", filter(None, [napari.current_viewer()]))
    ):
        if any(KEY in item.metadata and source_of(item) is source for item in viewer.layers):
            _furnish(viewer)


def _furnish(viewer: Any) -> Inspector:
    docked = viewer.window.dock_widgets.values()
    inspector = next((widget for widget in docked if isinstance(widget, Inspector)), None)
    if inspector is None:
        inspector = Inspector(viewer)
        viewer.window.add_dock_widget(inspector, name=_DOCK, area="bottom")
        window, screen = inspector.window(), inspector.screen().availableGeometry()
        # So that the layer list keeps the window's whole height.
        window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
        if not (window.isMaximized() or window.isFullScreen()):
            wanted = window.size().expandedTo(_SIZE)
            window.resize(wanted.boundedTo(screen.size()))
    Arrangement.of(viewer).refresh()
    return inspector
