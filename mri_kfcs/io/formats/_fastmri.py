"""fastMRI's HDF5 files: static slices, shown as their own reference images are."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from mri_kfcs.core import Geometry, InputError, parsing
from mri_kfcs.io._labelled import Labelled
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io._scan import PLANE, Scan, ScanInfo
from mri_kfcs.io.arrays._array_scan import GridScan
from mri_kfcs.io.arrays._axes import parse_axes
from mri_kfcs.io.arrays._companions import attach_given
from mri_kfcs.io.formats._hdf5 import open_arrays
from mri_kfcs.io.formats._mrd import header_text
from mri_kfcs.io.readouts._mrd_header import parse_header
from mri_kfcs.operators import Framing


def read(path: Path, options: ReadOptions, stack: ExitStack) -> Scan:
    options.refuse("fastMRI", "variable", "trajectory", "time", "select", "uncentred")
    arrays = open_arrays(path, stack).arrays
    with parsing("the fastMRI header"):
        protocol = parse_header(header_text(arrays["ismrmrd_header"]))
    data = arrays["kspace"]
    if options.axes is None and data.ndim not in (3, 4):
        raise InputError(
            f"kspace has shape {data.shape}, not (slice, coil, height, width); "
            "name its axes with --axes"
        )
    kspace = parse_axes(
        options.axes or ("slice,coil,ky,kx" if data.ndim == 4 else "slice,ky,kx"), data
    )
    grid = kspace.size("ky"), kspace.size("kx")
    truth = arrays.get("reconstruction_rss" if data.ndim == 4 else "reconstruction_esc")
    # The readout runs down the height here, so the header's pairs are the other way round.
    wanted = (
        truth.shape[-2:]
        if truth is not None and truth.ndim == 3
        else (protocol.recon or grid[::-1])[::-1]
    )
    shape = min(wanted[0], grid[0]), min(wanted[1], grid[1])
    fov, encoded = protocol.encoded_fov, protocol.encoded
    spacing = (
        (fov[1] / encoded[1], fov[0] / encoded[0]) if fov and encoded and min(encoded) else None
    )
    sizes = kspace.size("slice"), kspace.size("frame"), kspace.size("coil")
    geometry = Geometry(spacing, slice_thickness_mm=protocol.thickness_mm)
    scan = GridScan(
        ScanInfo(
            "fastMRI", kspace.describe(), *sizes, grid, Framing(shape, shape), geometry=geometry
        ),
        kspace,
        options,
    )
    columns = np.ones(grid[1], bool)
    if protocol.centre_line and protocol.last_line:  # the columns outside the limits are padding
        step = np.arange(grid[1]) - grid[1] // 2 + protocol.centre_line
        columns = (step >= 0) & (step <= protocol.last_line)
    if "mask" in arrays:
        if arrays["mask"].size != grid[1]:
            raise InputError(
                f"the mask has shape {arrays['mask'].shape}; "
                f"it must have one value for each of {grid[1]} columns"
            )
        columns &= np.ravel(arrays["mask"]) != 0
    if "mask" in arrays or not columns.all():
        scan.attach("mask", Labelled(columns, ("kx",)))
    if truth is not None and truth.shape == (sizes[0], *shape):
        scan.attach("truth", Labelled(truth, ("slice", *PLANE)))
    return attach_given(scan, options, stack)
