"""Panels as napari layer data. Nothing here needs Qt."""

import weakref
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Shape
from mri_kfcs.report import Panel, ResultPanels
from mri_kfcs.results import open_result

LayerData = tuple[Any, dict[str, Any], str]
KEY = "mri_kfcs"  # in a layer's metadata: its result's name, its result, and its panel


class LazyFrames:
    """A float32 array (frame, y, x) or (slice, frame, y, x) that makes only the frames indexed."""

    dtype = np.dtype(np.float32)

    def __init__(
        self, frame: Callable[[int, int], Array], slices: int, frames: int, shape: Shape
    ) -> None:
        self._frame, self._frames = frame, frames
        self.shape = (slices, frames, *shape) if slices > 1 else (frames, *shape)
        self.ndim, self.size = len(self.shape), int(np.prod(self.shape))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        index = index if isinstance(index, tuple) else (index,)
        if any(part is Ellipsis for part in index):
            at = index.index(Ellipsis)
            index = (*index[:at], *[slice(None)] * (self.ndim - len(index) + 1), *index[at + 1 :])
        lead, plane = index[: self.ndim - 2], index[self.ndim - 2 :]
        numbers = np.arange(np.prod(self.shape[:-2])).reshape(self.shape[:-2])[lead]
        images = [self._frame(*divmod(int(n), self._frames))[plane] for n in np.ravel(numbers)]
        inner = np.broadcast_to(0, self.shape[-2:])[plane].shape
        return np.array(images, self.dtype).reshape(np.shape(numbers) + inner)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[()], dtype)


def open_panels(path: Path) -> ResultPanels:
    """The file stays open for as long as a layer shows it."""
    with ExitStack() as stack:
        file = stack.enter_context(open_result(path))
        panels = ResultPanels(file, dict(file.attrs))
        weakref.finalize(panels, stack.pop_all().close)
    return panels


def layer(result: ResultPanels, panel: Panel, label: str = "") -> LayerData:
    data = LazyFrames(panel.frame, result.slices, result.frames, result.shape)
    options = image_options(panel, data.ndim, result.geometry.pixel_spacing_mm)
    options |= {
        "name": f"{label}: {panel.name}" if label else panel.name,
        "metadata": {KEY: (label, result, panel)},
    }
    return data, options, "image"


def image_options(panel: Panel, ndim: int, spacing: tuple[float, float] | None) -> dict[str, Any]:
    return {
        "name": panel.name,
        "colormap": panel.colours,
        "contrast_limits": panel.limits,
        "scale": (1, 1, *(spacing or (1, 1)))[-ndim:],
        "axis_labels": ("slice", "frame", "y", "x")[-ndim:],
        "rgb": False,
    }


def main_layers(result: ResultPanels, label: str = "") -> list[LayerData]:
    return [layer(result, panel, label) for panel in result.main()]
