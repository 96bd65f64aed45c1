"""Open any k-space source as a Scan."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from mri_kfcs.core import InputError, naming_file
from mri_kfcs.io._container import container_in_memory
from mri_kfcs.io._detect import CONTAINERS, detect, files_of, open_container
from mri_kfcs.io._images import HoldsImages
from mri_kfcs.io._off_resonance import attach_field_map
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io._scan import Scan
from mri_kfcs.io._selection import Selection
from mri_kfcs.io.arrays._array_scan import array_scan
from mri_kfcs.io.arrays._plausibility import check_kspace
from mri_kfcs.io.volumes._volume import Volume, central_series

# Formats with a structure of their own, each with its reader in `formats`.
READERS = {
    "mrd": "_mrd:read",
    "mrd-stream": "_mrd_stream:read",
    "twix": "_twix:read",
    "fastmri": "_fastmri:read",
}
_LOOKED_AT = 8  # frames

_IMAGES = "these are images, not k-space; `mri-kfcs simulate` makes k-space from them"
_REFUSALS = {
    "mrd2": "this is MRD version 2, which is not read; convert it with its tool mrd_to_ismrmrd",
    "mrd-images": "this MRD file holds images and no readouts; name the raw data",
    "result": "this is a result, not k-space; look at it with `mri-kfcs view`",
    "folder": "this is a folder; name a k-space file in it, "
    "or use `batch` for many and `simulate` for DICOM",
    "pickle": "this is a pickle, which is never loaded; save the array with numpy.save",
    "gzip": "this is compressed; unpack it, or if it is NIfTI images use `mri-kfcs simulate`",
    "unknown": "the format is not HDF5, MRD, MATLAB, NumPy, BART or twix; see docs/formats.md",
}


def path_of(source: Any) -> Path | None:
    """Return the path that a source names, or None if it is an array."""
    return Path(source) if isinstance(source, str | os.PathLike) else None


def input_files(source: Any, options: ReadOptions) -> list[Path]:
    """List every file that is read, and so may never be written."""
    named = [path for path in (path_of(source), *options.paths()) if path]
    return [file for path in named for file in files_of(path)]


@contextmanager
def open_scan(source: Any, options: ReadOptions) -> Iterator[Scan]:
    """Open a path or a k-space array. An InputError inside the block is put down to that file."""
    with naming_file(path_of(source)), ExitStack() as stack:
        stored = _read(source, options, stack)
        attach_field_map(stored, options, stack)
        slab = stored.info.slab
        scan = Selection(Volume(stored, options.slice, stack) if slab else stored, options)
        # A volume is checked by its central partition, which a plane's transform would hide.
        checked = Selection(stored, replace(options, slice=None)) if slab else scan
        series = central_series(slab.groups[0]) if slab else 0
        times = range(min(scan.info.frames, _LOOKED_AT))
        for doubt in check_kspace([checked.frame(series, time) for time in times], options):
            scan.note(doubt)
        yield scan


def _read(source: Any, options: ReadOptions, stack: ExitStack) -> Scan:
    """Open a source with the reader of its format, or refuse it with what it is instead."""
    if hasattr(type(source), "image"):  # a Result, which would pass for an array
        raise InputError("this is a result, not k-space; give the scan that it was made from")
    if (path := path_of(source)) is None:
        return array_scan(container_in_memory(source), options, stack)
    kind = detect(path)
    if kind in CONTAINERS:
        return array_scan(open_container(path, stack), options, stack)
    if kind in READERS:
        return resolve_name(f"mri_kfcs.io.formats.{READERS[kind]}")(path, options, stack)
    raise InputError(_REFUSALS[kind]) if kind in _REFUSALS else HoldsImages(_IMAGES)
