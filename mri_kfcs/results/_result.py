"""Reconstruction results, in memory and in their HDF5 files."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mri_kfcs.core import Array, InputError, about, check_limits
from mri_kfcs.io import check_input, check_version, datasets, open_hdf5

FORMAT_NAME = "mri-kfcs result"
METRICS = (
    "nmse_db",
    "psnr_db",
    "ssim",
    "support_size",
    "additions",
    "deletions",
    "seconds",
    "misfit",
    "held_out_db",
)


class Result:
    """A finished reconstruction. One that is in a file reads each array when it is first used.

    `attributes` holds the method and every setting, the estimated ones too. `path` is the file,
    or None. With several slices, each array has a leading slice axis.
    """

    def __init__(self, store: Path | Mapping[str, Array], attributes: Mapping[str, Any]) -> None:
        self._store = store
        self.path = store if isinstance(store, Path) else None
        self.attributes = dict(attributes)

    @cached_property
    def image(self) -> Array:
        """(frame, y, x), complex64, in the input's own scale."""
        return self._read("image")["image"]

    @cached_property
    def truth(self) -> Array | None:
        """(frame, y, x), if the input had it."""
        return self._read("truth").get("truth")

    @cached_property
    def std(self) -> Array | None:
        """(frame, y, x), the expected error of each pixel, if `uncertainty` was set."""
        return self._read("std").get("std")

    @cached_property
    def metrics(self) -> dict[str, Array]:
        """By frame: misfit, support_size, additions, deletions, seconds, nmse_db, psnr_db, ssim."""
        return self._read(*METRICS)

    def _read(self, *names: str) -> dict[str, Array]:
        if not isinstance(self._store, Path):
            return {name: self._store[name] for name in names if name in self._store}
        with open_result(self._store) as file:
            return {name: file[name][()] for name in names if name in file}


def load_result(path: str | os.PathLike[str]) -> Result:
    """Open a result file that `reconstruct` wrote."""
    with open_result(Path(path)) as file:
        attributes = {
            k: v.item() if isinstance(v, np.generic) else v for k, v in file.attrs.items()
        }
    return Result(Path(path).absolute(), attributes)


@contextmanager
def open_result(path: Path) -> Iterator[h5py.File]:
    with about(path):
        check_input(path)
        with open_hdf5(path) as file:
            check_version(file.attrs)
            _check_arrays(datasets(file))
            yield file


def _check_arrays(arrays: Mapping[str, h5py.Dataset]) -> None:
    image = arrays.get("image")
    if image is None or image.ndim not in (3, 4) or image.dtype.kind not in "fc":
        raise InputError(
            "this is not a result: it has no image (frame, y, x); "
            "make one with `mri-kfcs reconstruct`"
        )
    lead, plane = image.shape[:-2], image.shape[-2:]
    check_limits(plane, frames=int(np.prod(lead)))
    expected = dict.fromkeys(METRICS, lead) | dict.fromkeys(
        ("truth", "std", "support", "zero_filled"), image.shape
    )
    if mask := arrays.get("mask"):
        expected["mask"] = (*lead, *mask.shape[-2:])
    if maps := arrays.get("coil_maps"):
        expected["coil_maps"] = (*lead[:-1], *maps.shape[-3:-2], *plane)
    for name in expected.keys() & arrays.keys():
        if arrays[name].shape != expected[name] or arrays[name].dtype.kind not in "biufc":
            raise InputError(
                f"{name} does not fit the image, so the result has been altered; "
                "reconstruct it again"
            )
