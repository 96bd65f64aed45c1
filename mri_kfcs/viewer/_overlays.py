"""Lines on an image, and a unit beside its colour bar, as napari overlays.

An overlay adds nothing to the layer list, and unlike a Shapes layer it compiles nothing when it is
first used. napari has no public way to add one, so its private names are kept to this file.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from napari._vispy.overlays.base import LayerOverlayMixin, VispySceneOverlay
from napari._vispy.overlays.text import _VispyLayerTextOverlay
from napari._vispy.utils.visual import overlay_to_visual
from napari.components.overlays import SceneOverlay, TextOverlay
from vispy.color import ColorArray
from vispy.scene import Line

from mri_kfcs.core import Array
from mri_kfcs.results import inside_image


class Outline(NamedTuple):
    """A line through `points` (point, y and x), in an image's pixels."""

    points: Array
    colour: str


class _Outlines(SceneOverlay):
    """The model of the lines on one image: the ends (x, y) and the colours of their pieces."""

    ends: tuple[tuple[float, float], ...] = ()
    colours: tuple[str, ...] = ()


class _OutlinesVisual(LayerOverlayMixin, VispySceneOverlay):
    """What draws `_Outlines`."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(node=Line(width=2, connect="segments"), **arguments)
        self.overlay.events.ends.connect(self._redraw)
        self.node.parent.events.parent_change.connect(self._follow_image)
        self.node.transform.translate((0.5, 0.5))  # to pixels' centres; napari does so only later
        self.reset()
        self._redraw()

    def _follow_image(self, _: Any) -> None:
        """Attach the lines to their image anew, or they stay clipped to its former cell."""
        image, self.node.parent = self.node.parent, None
        self.node.parent = image

    def _redraw(self) -> None:
        if self.overlay.ends:
            colours = ColorArray(list(self.overlay.colours)).rgba
            self.node.set_data(np.array(self.overlay.ends), colours)


class _Unit(TextOverlay):
    """The model of the unit of one image's colour bar."""


class _UnitVisual(_VispyLayerTextOverlay):
    """What draws `_Unit`."""


overlay_to_visual.update({_Outlines: _OutlinesVisual, _Unit: _UnitVisual})


def draw_outlines(layer: Any, outlines: Sequence[Outline]) -> None:
    """Replace the lines on an image layer by these, cut off at the edge of the image."""
    ends: list[tuple[float, float]] = []
    colours: list[str] = []
    for points, colour in outlines:
        for start, end in pairwise(points):
            piece = _part_inside(start, end, layer.data.shape[-2:])
            ends += [(x, y) for y, x in piece.tolist()]
            colours += [colour] * len(piece)
    if ends and "outlines" not in layer._overlays:
        layer._overlays["outlines"] = _Outlines(blending="translucent_no_depth")
    if overlay := layer._overlays.get("outlines"):
        overlay.colours = tuple(colours)  # before the ends, whose change redraws
        overlay.ends = tuple(ends)
        overlay.visible = bool(ends)


def _part_inside(start: Array, end: Array, shape: tuple[int, ...]) -> Array:
    """Return the two ends (y, x) of the part of a straight line that is on the image, or none."""
    points = np.linspace(start, end, int(np.hypot(*(end - start))) + 2)
    inside = points[inside_image(points, shape)]
    return inside[[0, -1]] if len(inside) else inside


def show_unit(layer: Any, unit: str) -> None:
    """Write `unit` at an image layer's colour bar."""
    if unit and "unit" not in layer._overlays:
        layer._overlays["unit"] = _Unit(
            text=unit, position=layer.colorbar.position, font_size=8, visible=True
        )
