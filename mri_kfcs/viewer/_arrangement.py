"""Keep results' layers in a labelled grid, a row for each, with the profile line over them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.layers import Image, Shapes
from qtpy.QtWidgets import QApplication

from mri_kfcs.core import Array
from mri_kfcs.report import Panel, ResultPanels
from mri_kfcs.viewer._layers import KEY, layer

_LINE = "mri_kfcs_line"


class Arrangement:
    """napari puts a fixed number of layers in each cell, so with a line each image has a copy."""

    def __init__(self, viewer: Any, on_line: Callable[[], None]) -> None:
        self._viewer, self._on_line = viewer, on_line
        self.line: Array | None = None  # two (y, x) points, in pixels
        self.busy = False

    def images(self) -> list[Any]:
        return [item for item in self._viewer.layers if KEY in item.metadata]

    def results(self) -> dict[ResultPanels, str]:
        return {
            result: label for label, result, _ in (item.metadata[KEY] for item in self.images())
        }

    def line_layers(self) -> list[Any]:
        return [item for item in self._viewer.layers if _LINE in item.metadata]

    def show_extra(self, name: str, shown: bool) -> None:
        self._take_lines_off()
        for result, label in self.results().items():
            own = [item for item in self.images() if item.metadata[KEY][1] is result]
            for item in own:
                if item.metadata[KEY][2].name == name:
                    self._viewer.layers.remove(item)
            for panel in result.extras():
                if shown and panel.name == name:
                    data, options, _ = layer(result, panel, label)
                    self._viewer.layers.insert(
                        self._viewer.layers.index(own[-1]) + 1, Image(data, **options)
                    )
        self.arrange()

    def set_line(self, line: Array | None) -> None:
        self.line = line
        self.arrange()
        self._on_line()

    def arrange(self) -> None:
        viewer, images = self._viewer, self.images()
        self._take_lines_off()
        for item in images:
            panel: Panel = item.metadata[KEY][2]
            item.name_overlay.visible = True
            item.colorbar.visible = panel.colours != "gray"
            item.colorbar.position, item.colorbar.size = "bottom_right", (10, 110)
            item.colorbar.font_size = 7
        self._link_greys([item for item in images if item.metadata[KEY][2].name in _GREY])
        if self.line is not None:
            self._put_lines_on(self.line)
        grid, rows = viewer.canvas.grid, len(self.results())
        grid.stride = 1 if self.line is None else 2
        grid.shape = (rows, -1) if rows > 1 or len(images) < 5 else (2, -1)
        grid.spacing, grid.enabled = 4, bool(images)
        QApplication.processEvents()  # the grid must be laid out before the view is fitted to it
        viewer.reset_view()
        self.busy = False

    def _link_greys(self, greys: list[Any]) -> None:
        """One window for all, unless the results are of different scales."""
        self._viewer.layers.unlink_layers(greys, ("contrast_limits",))
        alike = [
            item
            for item in greys
            if 0.3 < item.metadata[KEY][1].white / greys[0].metadata[KEY][1].white < 3
        ]
        for item in alike[1:]:
            item.contrast_limits = alike[0].contrast_limits
        if len(alike) > 1:
            self._viewer.layers.link_layers(alike, ("contrast_limits",))

    def _take_lines_off(self) -> None:
        self.busy = True
        for item in self.line_layers():
            self._viewer.layers.remove(item)

    def _put_lines_on(self, line: Array) -> None:
        layers = self._viewer.layers
        for image in list(layers):
            shapes = Shapes(
                [line],
                shape_type="line",
                edge_color="cyan",
                edge_width=max(image.data.shape[-2:]) / 110,
                name="x-t line",
                scale=image.scale[-2:],
                axis_labels=("y", "x"),
                metadata={_LINE: True},
            )
            shapes.current_edge_color, shapes.current_edge_width = "cyan", shapes.edge_width[0]
            shapes.events.data.connect(self._drawn)
            layers.insert(layers.index(image) + 1, shapes)
        layers.selection.active = shapes
        shapes.mode = "add_line"

    def _drawn(self, event: Any) -> None:
        """The newest line on any panel becomes the line on all."""
        if self.busy or event.action not in ("added", "changed") or not len(event.source.data):
            return
        self.busy, self.line = True, np.array(event.source.data[-1])[[0, -1]]
        for shapes in self.line_layers():
            shapes.data = [(self.line, "line")]
        self.busy = False
        self._on_line()


_GREY = ("ground truth", "reconstruction", "zero-filled")
