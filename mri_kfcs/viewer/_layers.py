"""Panels as napari layer data. Nothing here needs Qt."""

import weakref
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mri_kfcs.core import Array, InputError, Shape, log, log_note, naming_file
from mri_kfcs.io import HoldsImages, ReadOptions, detect, open_hdf5, open_scan, path_of
from mri_kfcs.report import describe_result, looks_like_images, read_images, scored_beside
from mri_kfcs.results import Panel, Result, ResultPanels, contents, varying_counters
from mri_kfcs.viewer._scan_panels import ScanPanels

LayerData = tuple[Any, dict[str, Any], str]
KEY = "mri_kfcs"  # in a layer's metadata: its Source and its Panel
_BLUE, _RED = (0.1, 0.25, 1), (1, 0.1, 0.1)
# As in colour Doppler. Still tissue is clear, so that the anatomy shows through.
_VELOCITY_COLOURS = {
    "name": "velocity over anatomy",
    "controls": [0, 0.35, 0.475, 0.525, 0.65, 1],
    "colors": [(0, 1, 1, 1), (*_BLUE, 1), (*_BLUE, 0), (*_RED, 0), (*_RED, 1), (1, 1, 0, 1)],
}


@dataclass(eq=False)
class Source:
    """A result or a scan on show. Its file stays open until `close`, or until no layer has it."""

    title: str
    panels: ResultPanels
    path: Path | None = None
    kspace: Path | None = None  # for the Reconstruct widget
    files: ExitStack = field(default_factory=ExitStack)
    reading: ReadOptions = field(default_factory=ReadOptions)  # of the k-space

    def __post_init__(self) -> None:
        self.close = weakref.finalize(self, self.files.close)

    @property
    def is_result(self) -> bool:
        """Whether it holds images, and not k-space that is yet to be reconstructed."""
        return not isinstance(self.panels, ScanPanels)


def open_sources(items: Sequence[Any], reading: ReadOptions | None = None) -> list[Source]:
    """Open several things for display, and score other programs' images by the first truth."""
    opened = [_open(item, reading or ReadOptions()) for item in items]
    truths = [own.panels for own in opened if isinstance(own, Source) and own.panels.has_truth]
    return [
        own if isinstance(own, Source) else _source_of_images(own, Path(item), truths)
        for own, item in zip(opened, items, strict=True)
    ]


def open_source(item: Any, reading: ReadOptions | None = None) -> Source:
    """Open a Result, or the file of a result, of k-space or of images, for display."""
    return open_sources([item], reading)[0]


def _open(item: Any, reading: ReadOptions) -> Source | Result:
    """Open a result or a scan as a source, or read another program's images."""
    path = path_of(item)
    with naming_file(path), ExitStack() as stack:
        kind = _kind_of(path) if path else "result"
        if path and kind == "maybe k-space":
            try:
                scan = stack.enter_context(open_scan(path, reading))
            except InputError as error:
                if not (isinstance(error, HoldsImages) or looks_like_images(path, reading)):
                    raise
            else:
                for note in scan.info.notes:
                    log_note(note)
                place = path.absolute()
                return Source(path.name, ScanPanels(scan), place, place, stack.pop_all(), reading)
        if kind != "result":
            return read_images(path, reading.variable, reading.axes)
        stored = stack.enter_context(contents(item))
        panels = ResultPanels(stored.arrays, stored.attributes)
        path = stored.path and stored.path.absolute()
        title = path.name if path else str(stored.attributes.get("method", "result"))
        return Source(title, panels, path, files=stack.pop_all())


def _source_of_images(images: Result, path: Path, truths: Sequence[ResultPanels]) -> Source:
    """Make a source of another program's images, scored by the first of the `truths` if any."""
    if truths:
        try:
            images = scored_beside(images, truths[0])
            log.info("%s: %s", path.name, describe_result(images))
        except InputError as error:
            log.warning("%s is not scored: %s", path.name, error)
    with contents(images) as held:
        return Source(path.name, ResultPanels(held.arrays, held.attributes), path.absolute())


class LazyFrames:
    """A float32 array (frame, y, x) or (slice, frame, y, x) that makes only the frames indexed."""

    dtype = np.dtype(np.float32)

    def __init__(
        self, frame: Callable[[int, int], Array], slices: int, frames: int, shape: Shape
    ) -> None:
        """Wrap `frame(slice, time)`, which makes one image of this `shape`."""
        self._frame = frame
        self._frames = frames
        self.max_value_read = 0.0
        self.shape = (slices, frames, *shape) if slices > 1 else (frames, *shape)
        self.ndim = len(self.shape)
        self.size = int(np.prod(self.shape))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> Array:
        """Index as NumPy does, making each frame that the leading axes select."""
        index = _expand_ellipsis(index if isinstance(index, tuple) else (index,), self.ndim)
        leading_index, plane_index = index[: self.ndim - 2], index[self.ndim - 2 :]
        leading_shape = self.shape[:-2]
        chosen = np.arange(np.prod(leading_shape)).reshape(leading_shape)[leading_index]
        images = [
            self._frame(*divmod(int(flat), self._frames))[plane_index] for flat in np.ravel(chosen)
        ]
        plane_shape = np.broadcast_to(0, self.shape[-2:])[plane_index].shape
        values = np.array(images, self.dtype).reshape(np.shape(chosen) + plane_shape)
        self.max_value_read = float(np.fmax.reduce(values, axis=None, initial=self.max_value_read))
        return values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[()], dtype)


def _expand_ellipsis(index: tuple[Any, ...], ndim: int) -> tuple[Any, ...]:
    """Replace the `...` of an index, if it has one, by as many whole slices as it stands for."""
    for position, part in enumerate(index):
        if part is Ellipsis:
            whole_axes = [slice(None)] * (ndim - len(index) + 1)
            return (*index[:position], *whole_axes, *index[position + 1 :])
    return index


def _kind_of(path: Path) -> str:
    """Tell whether a file is a "result", or another program's "images", or "maybe k-space"."""
    kind = detect(path)
    if kind == "hdf5":
        with open_hdf5(path) as file:
            if "image" in file and "kspace" not in file:
                return "result" if "truth" in file else "images"
    return {"result": "result", "folder": "images", "mrd-images": "images"}.get(
        kind, "maybe k-space"
    )


def layer_data(source: Source, panel: Panel) -> LayerData:
    """Return napari's (data, options, "image") for one panel, whose frames are read on demand."""
    panels = source.panels
    data = LazyFrames(panel.frame, panels.slices, panels.frames, panels.shape)
    options = image_options(panel, data.ndim, panels.labels)
    return data, options | {"metadata": {KEY: (source, panel)}}, "image"


def lies_on_anatomy(panel: Panel) -> bool:
    """Tell whether a panel is drawn over the reconstruction, and so needs no cell of its own."""
    return panel.name == "velocity"


def image_options(panel: Panel, ndim: int, series_labels: Sequence[str]) -> dict[str, Any]:
    """Return the keyword arguments of a napari image layer of `ndim` axes that shows `panel`."""
    slider_name = ", ".join(varying_counters(series_labels or [""])) or "slice"
    length_unit = "mm" if panel.spacing else "pixel"
    return {
        "name": panel.name,
        "colormap": _VELOCITY_COLOURS if lies_on_anatomy(panel) else panel.colours,
        "contrast_limits": panel.limits,
        "scale": (1, 1, *(panel.spacing or (1, 1)))[-ndim:],
        "units": ("pixel", "pixel", length_unit, length_unit)[-ndim:],
        "axis_labels": (slider_name, "frame", "y", "x")[-ndim:],
        "rgb": False,
    }


def main_layers(source: Source) -> list[LayerData]:
    """Return the layer data of the panels that a source shows when it is opened."""
    return [layer_data(source, panel) for panel in source.panels.main()]


def source_of(layer: Any) -> Source:
    """Return the result or scan that one of our image layers belongs to."""
    return layer.metadata[KEY][0]


def panel_of(layer: Any) -> Panel:
    """Return the panel that one of our image layers shows."""
    return layer.metadata[KEY][1]
