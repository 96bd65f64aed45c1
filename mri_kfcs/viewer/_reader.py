"""The plugin's reader, for results and for every k-space format."""

import sys
from collections.abc import Callable
from pathlib import Path

from mri_kfcs.core import InputError
from mri_kfcs.io import CONTAINERS, READERS, ReadOptions, detect, open_scan
from mri_kfcs.viewer._layers import LayerData, Source, main_layers, open_source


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
    ours = kind == "result" or kind in CONTAINERS or kind in READERS
    return (lambda name: arranged(open_source(name))) if ours else None


def arranged(source: Source) -> list[LayerData]:
    """Its layers, which will be arranged in whichever window napari puts them."""
    if "napari._qt" in sys.modules:
        from mri_kfcs.viewer._window import welcome

        welcome(source)
    return main_layers(source)
