"""Choose a writer and hand it a result's images."""

import os
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from numpy.typing import ArrayLike

from mri_kfcs.core import Geometry, InputError, log, suggest
from mri_kfcs.export._folder import export_folder
from mri_kfcs.export._playback import Playback
from mri_kfcs.export._stack import Stack
from mri_kfcs.io import check_output, path_of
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
    audio: str | os.PathLike[str] | None = None,
    audio_offset_ms: float = 0,
    slow_down: float = 1,
    no_labels: bool = False,
) -> None:
    """Write the images of a result in a format that other programs read.

    Parameters
    ----------
    result : path, Result or array_like
        A result, or images (frame, y, x) or (slice, frame, y, x). Of a folder, each result under
        it goes to the same relative path in the folder `output`, and `format` is needed.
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
    audio : path, optional
        A sound recording to put into an MP4. With a folder of results, a folder in which each
        recording has its result's relative path, but for the suffix.
    audio_offset_ms : float
        The time in that recording of the scan's first imaging readout.
    slow_down : float
        Play an MP4 or a GIF this many times as slowly. Sound falls in pitch, as on a tape.
    no_labels : bool
        Draw no text and no scale bar on an MP4 or a GIF.

    Examples
    --------
    >>> import nibabel, numpy as np, mri_kfcs
    >>> mri_kfcs.export_result(np.ones((5, 24, 32)), "cine.nii", frame_period_ms=40)
    >>> nibabel.load("cine.nii").shape
    (32, 24, 1, 5)
    """
    path = Path(output)
    may_be_meant_as_result = format is None and path.suffix.lower() == ".h5"
    folder = source if (source := path_of(result)) and source.is_dir() else None
    if folder and format is None:
        raise InputError(f"{folder}: for a folder, pass --format with {', '.join(SUFFIXES)}")
    format = _choose_format(path, format)
    if uint16 and format not in ("mrd", "dicom"):
        raise InputError("--uint16 is for MRD and DICOM; leave it out")
    stated = Geometry().stated(pixel_spacing_mm, frame_period_ms).attributes()
    recording = None if audio is None else Path(audio)
    playback = Playback(recording, audio_offset_ms, slow_down, not no_labels)
    playback.check(format)

    def write(source: Any, target: Path, recording: Path | None) -> None:
        with contents(source) as held:
            restated = replace(held, attributes={**held.attributes, **stated})
            if frame_period_ms:  # which then times the frames too
                arrays = {name: held.arrays[name] for name in held.arrays if name != "time_ms"}
                restated = replace(restated, arrays=arrays)
            stack = Stack(restated, slice, uint16, replace(playback, audio=recording))
            resolve_name(f"mri_kfcs.export._{format}:write")(stack, target, overwrite)

    if folder:
        suffix = "" if format == "dicom" else SUFFIXES[format][0]
        export_folder(folder, path, suffix, recording, write)
    else:
        write(result, path, recording)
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


def _choose_format(path: Path, given: str | None) -> str:
    """Return the `given` format, or else the one that the output's suffix names."""
    if given is None:
        named = _format_by_suffix(path)
        if path.suffix and not named:
            raise InputError(
                f"{path}: the suffix names no format; pass --format with {', '.join(SUFFIXES)}"
            )
        return named or "dicom"
    if given not in SUFFIXES:
        raise InputError(f"there is no format {given!r}; {suggest(given, SUFFIXES)}")
    return given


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
