"""The x-t line and the region. Drawn on any image, each appears on all."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from napari.layers import Shapes
from skimage.draw import polygon2mask

from mri_kfcs.core import Array, Shape
from mri_kfcs.results import Panel
from mri_kfcs.viewer._layers import panel_of, units

LINE, REGION = "x-t profile", "region"
_OWN = "mri_kfcs_marks"
_TOOLS = {LINE: "add_line", REGION: "add_polygon_lasso"}
_COLOURS = {LINE: "cyan", REGION: "yellow"}


def is_marks(item: Any) -> bool:
    return _OWN in item.metadata


class Marks:
    def __init__(self, viewer: Any, on_change: Callable[[], None]) -> None:
        self._viewer, self._on_change, self._copying = viewer, on_change, False
        self.points: dict[str, Array] = {}  # (point, y and x), in the window's own units

    def layers(self) -> list[Any]:
        return [item for item in self._viewer.layers if is_marks(item)]

    def line(self, panel: Panel) -> Array:
        return self.points[LINE] / (panel.spacing or 1)

    def inside(self, panel: Panel, shape: Shape) -> Array:
        return polygon2mask(shape, self.points[REGION] / (panel.spacing or 1))

    def keep_on(self, images: Sequence[Any]) -> None:
        """One layer just above each image, while there is anything to draw."""
        layers, wanted = self._viewer.layers, images if self.points else ()
        own = {item.metadata[_OWN]: item for item in self.layers()}
        if not (own or wanted):
            return  # even an empty batch makes napari build its scene again
        with layers.batched_update():
            for image in own.keys() - set(wanted):
                layers.remove(own[image])
            for image in wanted:
                if image not in own:
                    layers.insert(layers.index(image) + 1, self._layer_for(image))
                elif layers.index(own[image]) != layers.index(image) + 1:
                    layers.move(layers.index(own[image]), layers.index(image) + 1)
        self.copy_to_all()

    def _layer_for(self, image: Any) -> Any:
        shapes = Shapes(
            ndim=2,
            name=f"marks on {image.name}",
            edge_width=np.max(np.multiply(image.data.shape, image.scale)[-2:]) / 150,
            face_color="transparent",
            opacity=1,
            units=units(panel_of(image)),
            axis_labels=("y", "x"),
            metadata={_OWN: image},
        )
        shapes.events.data.connect(self._drawn)
        return shapes

    def take_tool(self) -> None:
        """The one for the mark that was last switched on."""
        kind, shapes = list(self.points)[-1], self.layers()[0]
        self._viewer.layers.selection.active = shapes
        shapes.current_edge_color, shapes.mode = _COLOURS[kind], _TOOLS[kind]

    def _fill(self, shapes: Any) -> None:
        shapes.data = []
        for kind, points in self.points.items():
            form = "line" if kind == LINE else "polygon"
            shapes.add(points, shape_type=form, edge_color=_COLOURS[kind], face_color="transparent")

    def _drawn(self, event: Any) -> None:
        """The newest line replaces the line, and the newest closed shape the region."""
        if self._copying or event.action not in ("added", "changed"):
            return
        for points, form in zip(event.source.data, event.source.shape_type, strict=True):
            if form in ("line", "path"):
                kind, points = LINE, points[[0, -1]]
            else:
                kind, points = REGION, ellipse(points) if form == "ellipse" else points
            if kind in self.points:
                self.points[kind] = np.array(points, float)
        self._on_change()

    def copy_to_all(self) -> None:
        self._copying = True
        try:
            for shapes in self.layers():
                self._fill(shapes)
        finally:
            self._copying = False


def ellipse(corners: Array) -> Array:
    """The outline within a box of four corners."""
    turn = np.linspace(0, 2 * np.pi, 32, endpoint=False)[:, None]
    across, down = corners[1] - corners[0], corners[2] - corners[1]
    return corners.mean(axis=0) + (np.cos(turn) * across + np.sin(turn) * down) / 2
