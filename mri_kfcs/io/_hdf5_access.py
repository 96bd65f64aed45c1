"""Open an HDF5 file read-only, and only if all its data is inside it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mri_kfcs.core import InputError, parsing
from mri_kfcs.io._hdf5_heaps import heaps_are_whole

FORMAT_VERSION = 1


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    try:
        file = h5py.File(path, "r", locking="best-effort")
    except OSError as error:
        cause = "is cut short" if "truncated" in str(error) else "cannot be opened as HDF5"
        if "unable to lock" in str(error):
            raise InputError("another program is writing this file; close it there first") from None
        raise InputError(f"the file {cause}; copy or export it again") from None
    with file:
        try:
            outside = file.visititems_links(lambda name, link: _points_out(file, name, link))
            if not (outside or heaps_are_whole(file, path)):
                raise ValueError
        except (OSError, RuntimeError, KeyError, ValueError, TypeError, SystemError):
            raise InputError("the HDF5 structure is damaged; copy or export it again") from None
        if outside:
            raise InputError(
                f"{outside!r} points to data in another file, which is not followed; "
                "store the data itself in this file"
            )
        yield file


def _points_out(file: h5py.File, name: str, link: Any) -> str | None:
    if isinstance(link, h5py.HardLink):
        item = file[name]
        return (
            name if isinstance(item, h5py.Dataset) and (item.is_virtual or item.external) else None
        )
    return None if isinstance(link, h5py.SoftLink) else name


def check_version(attributes: Any) -> None:
    """Refuse a file that a later release wrote."""
    stored = np.ravel(attributes.get("format_version", FORMAT_VERSION))
    try:
        (version,) = stored.astype(float)
    except (ValueError, TypeError):
        raise InputError("format_version is not a number; set it to 1 or leave it out") from None
    if not version < FORMAT_VERSION + 1:
        raise InputError(
            f"the file has format version {version:g}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade mri-kfcs"
        )


def datasets(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Every array in the file, by its path."""
    found = {}

    def collect(name: str, link: Any) -> None:
        item = file.get(name)
        if isinstance(item, h5py.Dataset) and item.shape is not None and item.dtype is not None:
            found[name] = item

    with parsing("the HDF5 structure"):
        file.visititems_links(collect)
    return found


def holds_readouts(array: h5py.Dataset) -> bool:
    """MRD's waveforms have a head and data too, but no trajectory."""
    return {"head", "traj", "data"} <= set(array.dtype.names or ())
