"""The words on the canvas: each image's name and colour bar, and the slice, frame and time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mri_kfcs.viewer._layers import Source, lies_on_anatomy, panel_of
from mri_kfcs.viewer._overlays import show_unit
from mri_kfcs.viewer._rows import is_filler


def label_image(layer: Any, label: str) -> None:
    """Name an image layer after its panel and its source's `label`, and set its colour bar."""
    panel = panel_of(layer)
    renamed_by_user = layer.metadata.get("title", layer.name) != layer.name
    if not renamed_by_user:
        name = f"{panel.name} (none)" if panel.blank and not is_filler(layer) else panel.name
        layer.name = f"{label}: {name}" if label else name
        layer.metadata["title"] = layer.name
    layer.name_overlay.visible = not is_filler(layer)
    layer.name_overlay.font_size = 8 if label else 10
    layer.colorbar.visible = panel.colours != "gray"
    layer.colorbar.position = "top_right"
    layer.colorbar.size = (10, 110)
    layer.colorbar.font_size = 7
    show_unit(layer, panel.unit)


def clock(source: Source, slices: Sequence[int], frame: int, images: Sequence[Any]) -> str:
    """Say what a source's `images` show, such as "slice 2, frame 10, 400 ms".

    The time is left out if the `slices` on show have different frame periods.
    """
    words = [f"frame {frame}"]
    if len(slices) == 1 and (slice_label := source.panels.labels[slices[0]]):
        words.insert(0, slice_label)
    period_ms, *others = {source.panels.frame_period_ms(slice_) for slice_ in slices}
    if period_ms and not others:
        words.append(f"{frame * period_ms:.0f} ms")
    # Over the anatomy, a frame with no velocity would look like one with no flow.
    velocities = [panel for panel in map(panel_of, images) if lies_on_anatomy(panel)]
    if any(np.isnan(panel.frame(slices[0], frame)).all() for panel in velocities):
        words.append("velocity unknown")
    return ", ".join(words)
