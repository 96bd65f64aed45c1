"""Results as napari layers, side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qtpy.QtWidgets import QApplication


def show(viewer: Any, files: Sequence[Any]) -> None:
    for file in files:
        image = file["image"][()]
        panels = {"reconstruction": image}
        if "truth" in file:
            truth = file["truth"][()]
            error = (image if np.iscomplexobj(truth) else np.abs(image)) - truth
            panels = {"ground truth": truth, **panels, "error": error}
        peak = float(np.abs(image).max()) or 1.0
        for name, values in panels.items():
            colours, top = ("inferno", 0.2 * peak) if name == "error" else ("gray", peak)
            viewer.add_image(np.abs(values), name=name, colormap=colours, contrast_limits=(0, top))
    viewer.canvas.grid.enabled = True
    viewer.canvas.grid.shape = (len(files), -1)
    viewer.dims.axis_labels = ("slice", "frame", "y", "x")[-viewer.dims.ndim :]
    QApplication.processEvents()  # the grid must be laid out before the view is fitted to it
    viewer.reset_view()
