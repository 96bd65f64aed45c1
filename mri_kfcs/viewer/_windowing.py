"""Window and level: one for all grey images, set by dragging with the right button."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from mri_kfcs.viewer._grid import image_at
from mri_kfcs.viewer._layers import panel_of, source_of

GREY = ("ground truth", "reconstruction", "zero-filled")
_SWEEP = 300  # screen pixels that move the level by one window, or widen it e times


def link_greys(viewer: Any, images: Sequence[Any]) -> None:
    """Unless their sources are of different scales."""
    greys = [item for item in images if panel_of(item).name in GREY]
    if greys:
        viewer.layers.unlink_layers(greys, ("contrast_limits",))
    whites = [source_of(item).panels.white for item in greys]
    alike = [item for item, white in zip(greys, whites, strict=True) if 0.3 < white / whites[0] < 3]
    for item in alike[1:]:
        item.contrast_limits = alike[0].contrast_limits
    if len(alike) > 1:
        viewer.layers.link_layers(alike, ("contrast_limits",))


def widen_ranges(images: Sequence[Any]) -> None:
    """The sliders span all that has been read, which grows as a long series is played."""
    for item in images:
        low, high = item.contrast_limits_range
        peak = source_of(item).panels.peak if panel_of(item).name in GREY else high
        if (top := max(peak, getattr(item.data, "highest", high))) > high:
            item.contrast_limits_range = low, top


def drag_window(viewer: Any, event: Any) -> Iterator[None]:
    """Right widens the window and down raises the level, on the image under the pointer."""
    if event.button != 2 or (item := image_at(viewer, event.viewbox)) is None:
        return
    (low, high), start, camera = item.contrast_limits, np.array(event.pos), viewer.scene.camera
    active = viewer.layers.selection.active or item
    mode, active.mode = active.mode, "pan_zoom"  # a drawing tool would take any button
    zooms, camera.mouse_zoom = camera.mouse_zoom, False
    try:
        yield
        while event.type == "mouse_move":
            right, down = (event.pos - start) / _SWEEP
            level, half = (low + high) / 2 + down * (high - low), (high - low) / 2 * np.exp(right)
            item.contrast_limits = level - half, level + half
            event.handled = True
            yield
    finally:
        camera.mouse_zoom, active.mode = zooms, mode
