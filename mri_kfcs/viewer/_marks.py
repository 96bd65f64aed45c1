"""The x-t line and the regions. Drawn on any image, each appears on all."""

from collections.abc import Callable, Iterator
from itertools import cycle
from typing import Any

import numpy as np
from napari.layers import Shapes
from skimage.draw import polygon2mask
from skimage.measure import points_in_poly

from mri_kfcs.core import Array, Shape
from mri_kfcs.results import Panel
from mri_kfcs.viewer._overlays import Outline

LINE, REGION = "x-t profile", "region"
REGION_COLOURS = ("yellow", "magenta", "lime", "orange", "deepskyblue", "red", "white")
_LINE_COLOUR = "cyan"
_CLICK_PIXELS = 4  # on the screen: a shorter drag is a click


class Marks:
    """The x-t line and the regions of a window, as points (y, x) in the window's own units."""

    def __init__(
        self, viewer: Any, on_drag: Callable[[], None], on_change: Callable[[], None]
    ) -> None:
        """Call `on_drag` as a mark is being drawn, and `on_change` when the marks have changed."""
        self._viewer = viewer
        self._on_drag = on_drag
        self._on_change = on_change
        # By LINE and REGION, if switched on: the mark that stands in until the user draws one.
        # A drag draws the kind that was switched on last.
        self.suggested: dict[str, Array] = {}
        self._drawn_line: Array | None = None
        self._drawn_regions: list[Array] = []
        self._stroke: Array | None = None  # what is being drawn

    def switch_off(self, kind: str) -> None:
        """Forget the line, or all the regions."""
        self.suggested.pop(kind, None)
        if kind == LINE:
            self._drawn_line = None
        else:
            self._drawn_regions = []

    def line(self, panel: Panel) -> Array:
        """Return the two ends (y, x) of the x-t line, in the pixels of `panel`."""
        ends = self.suggested[LINE] if self._drawn_line is None else self._drawn_line
        return ends / (panel.spacing or 1)

    def regions(self, panel: Panel) -> list[Array]:
        """Return the outline (point, y and x) of each region, in the pixels of `panel`."""
        if REGION not in self.suggested:
            return []
        own = [*self._drawn_regions, *_closed_shapes(self._viewer)]
        return [points / (panel.spacing or 1) for points in own or [self.suggested[REGION]]]

    def region_masks(self, panel: Panel, shape: Shape) -> list[Array]:
        """Return a boolean mask (y, x) of each region, on the pixels of `panel`."""
        return [polygon2mask(shape, points) for points in self.regions(panel)]

    def outlines(self, panel: Panel) -> list[Outline]:
        """List what to draw on the image of `panel`."""
        outlines = [
            Outline(np.vstack([points, points[:1]]), colour)
            for points, colour in zip(self.regions(panel), cycle(REGION_COLOURS))
        ]
        if LINE in self.suggested:
            outlines.append(Outline(self.line(panel), _LINE_COLOUR))
        if self._stroke is not None:
            outlines.append(Outline(self._stroke / (panel.spacing or 1), "white"))
        return outlines

    def follow_drag(self, event: Any) -> Iterator[None]:
        """Follow a drag, as a napari callback: it draws a mark, or with Shift it pans."""
        active = self._viewer.layers.selection.active
        has_napari_tool = active is not None and active.mode != "pan_zoom"
        if not self.suggested or has_napari_tool:
            return
        camera = self._viewer.scene.camera
        old_mouse_pan, camera.mouse_pan = camera.mouse_pan, False
        try:
            yield from _pan(camera, event) if "Shift" in event.modifiers else self._draw(event)
        finally:
            camera.mouse_pan = old_mouse_pan

    def _draw(self, event: Any) -> Iterator[None]:
        """Follow the pointer, and adopt its path as the line or as one more region."""
        kind = list(self.suggested)[-1]
        path = [event.position[-2:]]
        yield
        while event.type == "mouse_move":
            path.append(event.position[-2:])
            self._stroke = np.array([path[0], path[-1]] if kind == LINE else path)
            self._on_drag()
            yield
        self._stroke = None
        points = np.array([*path, event.position[-2:]], float)  # napari skips some moves
        if np.ptp(points, axis=0).max() * self._viewer.scene.camera.zoom < _CLICK_PIXELS:
            self._remove_region_at(points[0])
        elif kind == LINE:
            self._drawn_line = points[[0, -1]]
        elif len(points) > 3:
            self._drawn_regions.append(points)
        self._on_change()

    def _remove_region_at(self, point: Array) -> None:
        """Remove the region that was drawn last of those round `point`, if there is one."""
        around = [i for i, own in enumerate(self._drawn_regions) if points_in_poly([point], own)[0]]
        if around:
            del self._drawn_regions[around[-1]]


def _pan(camera: Any, event: Any) -> Iterator[None]:
    """Move the view with the pointer, as napari does when no mark is switched on."""
    start, (*depth, y, x) = np.array(event.pos), camera.center
    yield
    while event.type == "mouse_move":
        right, down = (event.pos - start) / camera.zoom
        camera.center = *depth, y - down, x - right
        yield


def _closed_shapes(viewer: Any) -> Iterator[Array]:
    """Yield the outline of each rectangle, ellipse and polygon in the user's Shapes layers."""
    for layer in viewer.layers:
        if not isinstance(layer, Shapes):
            continue
        for points, shape_type in zip(layer.data, layer.shape_type, strict=True):
            corners = np.array([layer.data_to_world(point)[-2:] for point in points])
            if shape_type not in ("line", "path"):
                yield ellipse_outline(corners) if shape_type == "ellipse" else corners


def ellipse_outline(corners: Array) -> Array:
    """Return 32 points (y, x) on the ellipse inscribed in a box of four `corners`."""
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)[:, None]
    across, down = corners[1] - corners[0], corners[2] - corners[1]
    return corners.mean(axis=0) + (np.cos(angles) * across + np.sin(angles) * down) / 2
