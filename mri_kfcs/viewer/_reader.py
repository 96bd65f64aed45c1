"""The plugin's reader, for results and for every k-space format."""

import weakref
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from mri_kfcs.core import Array, Frame, InputError
from mri_kfcs.io import CONTAINERS, READERS, ReadOptions, detect, open_scan
from mri_kfcs.kernels import to_image
from mri_kfcs.operators import Nufft, density_weights
from mri_kfcs.report import Panel
from mri_kfcs.viewer._layers import LayerData, LazyFrames, image_options, main_layers, open_panels

SOURCE = "mri_kfcs_kspace"  # in a layer's metadata: the file, for the Reconstruct widget


def get_reader(path: str | list[str]) -> Callable[[str], list[LayerData]] | None:
    """Declines a general-purpose file unless it holds k-space, so that other readers get it."""
    if not isinstance(path, str):
        return None
    try:
        kind = detect(Path(path))
        if kind in ("hdf5", "npy", "npz"):
            with open_scan(path, ReadOptions()):
                pass
    except InputError:
        return None
    if kind == "result":
        return lambda name: main_layers(open_panels(Path(name)), Path(name).stem)
    return _read_kspace if kind in CONTAINERS or kind in READERS else None


def _read_kspace(path: str) -> list[LayerData]:
    with ExitStack() as stack:
        scan = stack.enter_context(open_scan(path, ReadOptions()))
        info = scan.info
        first = _root_sum_of_squares(scan.frame(0, 0))
        panels = (
            Panel(
                "zero-filled",
                lambda s, t: _root_sum_of_squares(scan.frame(s, t)),
                "gray",
                (0, float(first.max()) or 1),
            ),
            Panel("sampling mask", lambda s, t: scan.frame(s, t).occupancy(), "gray", (0, 1)),
        )
        layers: list[LayerData] = []
        for panel in panels:
            data = LazyFrames(panel.frame, info.slices, info.frames, info.grid)
            options = image_options(panel, data.ndim, None) | {"metadata": {SOURCE: path}}
            layers.append((data, options | {"visible": not layers}, "image"))
        weakref.finalize(layers[0][0], stack.pop_all().close)
    return layers


def _root_sum_of_squares(frame: Frame) -> Array:
    if frame.is_empty:
        return np.zeros(frame.shape)
    if frame.mask is None:
        nufft = Nufft(frame.positions(), frame.shape)
        images = nufft.adjoint(frame.samples * density_weights(frame.positions(), frame.shape))
    else:
        kspace = np.zeros((len(frame.samples), *frame.shape), np.complex64)
        kspace[:, frame.mask] = frame.samples
        images = to_image(kspace)
    return np.linalg.norm(images, axis=0)
