"""Window and level: one for all grey images, set by dragging with the right button."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mri_kfcs.results import Panel
from mri_kfcs.viewer._grid import image_at
from mri_kfcs.viewer._layers import panel_of, source_of

_DRAG_PIXELS = 300  # on the screen, to move the level by one window, or to widen it e times


def shows_magnitude(panel: Panel) -> bool:
    """Tell whether a panel is an image of the anatomy, in the grey window."""
    return panel.colours == "gray" and panel.name != "sampling mask" and not panel.blank


def link_greys(viewer: Any, images: Sequence[Any]) -> None:
    """Give the grey images one window, except those whose source has a very different scale."""
    greys = [layer for layer in images if shows_magnitude(panel_of(layer))]
    if greys:
        viewer.layers.unlink_layers(greys, ("contrast_limits",))
    whites = [source_of(layer).panels.white for layer in greys]
    alike = [
        layer for layer, white in zip(greys, whites, strict=True) if 0.3 < white / whites[0] < 3
    ]
    for layer in alike[1:]:
        layer.contrast_limits = alike[0].contrast_limits
    if len(alike) > 1:
        viewer.layers.link_layers(alike, ("contrast_limits",))


def widen_ranges(images: Sequence[Any]) -> None:
    """Widen each contrast slider to all the values read, which grow as a series is played."""
    for layer in images:
        low, high = layer.contrast_limits_range
        peak = source_of(layer).panels.peak if shows_magnitude(panel_of(layer)) else high
        if (top := max(peak, getattr(layer.data, "max_value_read", high))) > high:
            layer.contrast_limits_range = low, top


def drag_window(viewer: Any, event: Any) -> Iterator[None]:
    """Follow a right-button drag, as a napari callback, to window the image under the pointer.

    Dragging right widens the window, and dragging down raises the level.
    """
    if (layer := image_at(viewer, event.viewbox)) is None:
        return
    low, high = layer.contrast_limits
    start = np.array(event.pos)
    camera = viewer.scene.camera
    active = viewer.layers.selection.active or layer
    old_mode, old_mouse_zoom = active.mode, camera.mouse_zoom
    active.mode = "pan_zoom"  # a drawing tool would take any button
    camera.mouse_zoom = False
    try:
        yield
        while event.type == "mouse_move":
            right, down = (event.pos - start) / _DRAG_PIXELS
            level = (low + high) / 2 + down * (high - low)
            half_width = (high - low) / 2 * np.exp(right)
            layer.contrast_limits = level - half_width, level + half_width
            event.handled = True
            yield
    finally:
        camera.mouse_zoom = old_mouse_zoom
        active.mode = old_mode
