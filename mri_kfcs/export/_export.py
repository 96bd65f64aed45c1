"""Choose a writer and hand it a result's images."""

import os
from pathlib import Path

from mri_kfcs.core import InputError, load, suggest
from mri_kfcs.export._stack import Stack
from mri_kfcs.results import open_result

# Each format is written by `write` in the module of its name.
SUFFIXES = {
    "nifti": (".nii", ".nii.gz"),
    "dicom": (".dcm",),
    "mrd": (".mrd", ".h5"),
    "cfl": (".cfl", ".hdr"),
    "gif": (".gif",),
}


def export_result(
    result: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    format: str | None = None,
    slice: int | None = None,
    overwrite: bool = False,
    uint16: bool = False,
) -> None:
    """Write a result file as nifti, dicom, mrd, cfl or gif, by `format` or by the output's suffix.

    DICOM is a folder, and is what a name without a suffix gets. MRD and cfl keep the phase.
    `uint16` gives MRD and DICOM plain 16-bit magnitudes, with no rescaling to the input's scale.
    """
    path = Path(output)
    if format is None:
        matches = [name for name, ends in SUFFIXES.items() if path.name.lower().endswith(ends)]
        if path.suffix and not matches:
            raise InputError(
                f"{path}: the suffix names no format; pass --format with {', '.join(SUFFIXES)}"
            )
        format = matches[0] if matches else "dicom"
    if format not in SUFFIXES:
        raise InputError(f"there is no format {format!r}; {suggest(format, SUFFIXES)}")
    if uint16 and format not in ("mrd", "dicom"):
        raise InputError("--uint16 is for MRD and DICOM; leave it out")
    with open_result(Path(result)) as file:
        load(f"mri_kfcs.export._{format}:write")(Stack(file, slice, uint16), path, overwrite)
