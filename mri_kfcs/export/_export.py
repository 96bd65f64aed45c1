"""Choose a writer and hand it a result's images."""

import os
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name

from numpy.typing import ArrayLike

from mri_kfcs.core import Geometry, InputError, log, suggest
from mri_kfcs.export._stack import Stack
from mri_kfcs.io import check_output
from mri_kfcs.results import Result, contents, new_hdf5

# Each format is written by `write` in the module of its name.
SUFFIXES = {
    "nifti": (".nii", ".nii.gz"),
    "dicom": (".dcm",),
    "mrd": (".mrd", ".h5"),
    "cfl": (".cfl", ".hdr"),
    "gif": (".gif",),
    "mp4": (".mp4",),
    "png": (".png",),
    "mat": (".mat",),
}


def export_result(
    result: str | os.PathLike[str] | Result | ArrayLike,
    output: str | os.PathLike[str],
    *,
    format: str | None = None,
    slice: int | None = None,
    overwrite: bool = False,
    uint16: bool = False,
    pixel_spacing_mm: float | tuple[float, float] | None = None,
    frame_period_ms: float | None = None,
) -> None:
    """Write the images of a result in a format that other programs read.

    Parameters
    ----------
    result : path, Result or array_like
        A result, or images (frame, y, x) or (slice, frame, y, x).
    output : path
        A file, or for DICOM a folder. A name with no suffix gets DICOM. To write a whole result as
        .h5, use `Result.save`; here that suffix means MRD, with a warning.
    format : {'nifti', 'dicom', 'mrd', 'cfl', 'mat', 'gif', 'mp4', 'png'}, optional
        By default the one that the suffix names. MRD and cfl keep the phase.
    slice : int, optional
        Only this slice, counted from 0.
    overwrite : bool
        Replace an `output` that exists.
    uint16 : bool
        Give MRD and DICOM plain 16-bit magnitudes, with no rescaling to the input's scale.
    pixel_spacing_mm : float or (float, float), optional
        The size (y, x) of a pixel, in place of the result's own.
    frame_period_ms : float, optional
        The time from one frame to the next, in place of the result's own.

    Examples
    --------
    >>> import nibabel, numpy as np, mri_kfcs
    >>> mri_kfcs.export_result(np.ones((5, 24, 32)), "cine.nii", frame_period_ms=40)
    >>> nibabel.load("cine.nii").shape
    (32, 24, 1, 5)
    """
    path = Path(output)
    may_be_meant_as_result = format is None and path.suffix.lower() == ".h5"
    if format is None:
        named = _format_by_suffix(path)
        if path.suffix and not named:
            raise InputError(
                f"{path}: the suffix names no format; pass --format with {', '.join(SUFFIXES)}"
            )
        format = named or "dicom"
    if format not in SUFFIXES:
        raise InputError(f"there is no format {format!r}; {suggest(format, SUFFIXES)}")
    if uint16 and format not in ("mrd", "dicom"):
        raise InputError("--uint16 is for MRD and DICOM; leave it out")
    stated = Geometry().stated(pixel_spacing_mm, frame_period_ms).attributes()
    with contents(result) as held:
        stack = Stack(replace(held, attributes={**held.attributes, **stated}), slice, uint16)
        resolve_name(f"mri_kfcs.export._{format}:write")(stack, path, overwrite)
    if may_be_meant_as_result:
        log.warning(
            "%s holds MRD images, and is not a result; Result.save writes one. "
            "For MRD, name it .mrd or pass --format mrd",
            path,
        )


def save_result(result: Result, path: Path, overwrite: bool) -> None:
    """Copy a whole result to an HDF5 file, or export its images if the suffix is another."""
    if path.suffix.lower() in (".h5", ".hdf5"):
        _copy_to_hdf5(result, path, overwrite)
    elif _format_by_suffix(path):
        export_result(result, path, overwrite=overwrite)
    else:
        raise InputError(
            f"{path}: the suffix names no format; "
            "use .h5, .nii, .nii.gz, .dcm, .mrd, .cfl, .mat, .gif, .mp4 or .png"
        )


def _format_by_suffix(path: Path) -> str | None:
    """Return the export format that a path's suffix names, if any."""
    name = path.name.lower()
    return next((key for key, suffixes in SUFFIXES.items() if name.endswith(suffixes)), None)


def _copy_to_hdf5(result: Result, path: Path, overwrite: bool) -> None:
    """Write all the arrays and attributes of a result to a new result file."""
    with contents(result) as held:
        check_output(path, overwrite, [held.path] if held.path else [])
        with new_hdf5(path) as file:
            for name, array in held.arrays.items():
                if held.path:
                    file.copy(array, name)
                else:
                    file.create_dataset(name, data=array)
            file.attrs.update(held.attributes)
