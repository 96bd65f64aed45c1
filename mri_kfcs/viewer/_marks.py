"""The x-t line and the regions. Drawn on any image, each appears on all."""

from collections.abc import Callable, Sequence
from itertools import cycle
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
REGION_COLOURS = ("yellow", "magenta", "lime", "orange", "deepskyblue", "red", "white")


def is_marks(item: Any) -> bool:
    return _OWN in item.metadata


class Marks:
    def __init__(self, viewer: Any, on_change: Callable[[], None]) -> None:
        self._viewer, self._on_change, self._copying = viewer, on_change, False
        self.points: dict[str, Array] = {}  # (point, y and x), in the window's own units
        self.more: list[Array] = []  # the regions after the first
        self.suggested = True  # the first is ours, and gives way to the user's first

    def layers(self) -> list[Any]:
        return [item for item in self._viewer.layers if is_marks(item)]

    def line(self, panel: Panel) -> Array:
        return self.points[LINE] / (panel.spacing or 1)

    @property
    def regions(self) -> list[Array]:
        return [self.points[REGION], *self.more] if REGION in self.points else []

    def insides(self, panel: Panel, shape: Shape) -> list[Array]:
        return [polygon2mask(shape, points / (panel.spacing or 1)) for points in self.regions]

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
        drawn = [("line", _COLOURS[LINE], self.points[LINE])] if LINE in self.points else []
        drawn += [
            ("polygon", *both) for both in zip(cycle(REGION_COLOURS), self.regions, strict=False)
        ]
        for form, colour, points in drawn:
            shapes.add(points, shape_type=form, edge_color=colour, face_color="transparent")

    def _drawn(self, event: Any) -> None:
        """The newest line replaces the line. Each closed shape is a region."""
        if self._copying or event.action not in ("added", "changed", "removed"):
            return
        regions = []
        for points, form in zip(event.source.data, event.source.shape_type, strict=True):
            if form not in ("line", "path"):
                regions.append(np.array(ellipse(points) if form == "ellipse" else points, float))
            elif LINE in self.points:
                self.points[LINE] = np.array(points[[0, -1]], float)
        if regions and REGION in self.points:
            if self.suggested and len(regions) > 1:
                regions, self.suggested = regions[1:], False
            self.points[REGION], *self.more = regions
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
