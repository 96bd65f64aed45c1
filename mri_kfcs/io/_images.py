"""Image series, the source of simulated k-space."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np

from mri_kfcs._errors import InputError, about
from mri_kfcs.io._hdf5_access import open_hdf5
from mri_kfcs.io._labelled import Labelled, is_numeric
from mri_kfcs.io._paths import check_input
from mri_kfcs.io._scan import Geometry


@dataclass(frozen=True)
class ImageSeries:
    """`images` has the axes y and x, and may have frame and slice."""

    images: Labelled
    geometry: Geometry = field(default_factory=Geometry)


@contextmanager
def open_images(path: Path) -> Iterator[ImageSeries]:
    with about(path):
        check_input(path)
        if h5py.is_hdf5(path):
            with open_hdf5(path) as file:
                arrays = {k: v for k, v in file.items() if isinstance(v, h5py.Dataset)}
                yield ImageSeries(_choose(arrays), Geometry.from_attributes(file.attrs))
            return
        try:
            loaded = np.load(path, allow_pickle=False)
            arrays = {"images": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
        except (ValueError, OSError, EOFError):
            raise InputError(
                "this is no .npy, .npz or HDF5 file of numbers; export it again"
            ) from None
        yield ImageSeries(_choose(arrays))


def _choose(arrays: dict) -> Labelled:
    names = [k for k, v in arrays.items() if v.ndim >= 2 and is_numeric(v.dtype)]
    names = [k for k in ("images", "truth", "image") if k in names][:1] or names
    if len(names) != 1:
        raise InputError(f"found the arrays {names}; name the series images")
    return Labelled.trailing(arrays[names[0]], ("slice", "frame", "y", "x"), names[0], 2)
