"""The window that `mri-kfcs view` opens."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication

from mri_kfcs.report import ResultPanels
from mri_kfcs.viewer._inspector import Inspector
from mri_kfcs.viewer._layers import main_layers


def show(viewer: Any, results: Sequence[tuple[Path, ResultPanels]]) -> Inspector:
    stems = [path.stem for path, _ in results]
    for path, result in results:
        label = (
            path.stem
            if stems.count(path.stem) == 1
            else f"{path.absolute().parent.name}/{path.stem}"
        )
        for data, options, _ in main_layers(result, label if len(results) > 1 else ""):
            viewer.add_image(data, **options)
    inspector = Inspector(viewer)
    viewer.window.add_dock_widget(inspector, name="Inspect", area="bottom")
    screen = QApplication.primaryScreen().availableGeometry()
    viewer.window.resize(min(1500, screen.width()), min(900, screen.height()))
    QApplication.processEvents()
    inspector.refresh()
    return inspector
