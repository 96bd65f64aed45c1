"""Image series, the source of simulated k-space."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Geometry, InputError, check_limits, log, naming_file, parsing
from mri_kfcs.io._detect import CONTAINERS, detect, open_container
from mri_kfcs.io._hdf5_access import datasets, open_hdf5
from mri_kfcs.io._labelled import Labelled, is_numeric, is_real
from mri_kfcs.io._scan import PLANE
from mri_kfcs.io.arrays._axes import parse_axes
from mri_kfcs.io.formats import _cfl

_READERS = {
    "folder": "formats._dicom:read_series",
    "dicom": "formats._dicom:read_series",
    "nifti": "formats._nifti:read_series",
    "gzip": "formats._nifti:read_series",
    "tiff": "_images:_read_tiff",
    "gif": "_images:_read_gif",
    "mrd-images": "_images:_read_mrd",
}
# The usual axes of images, by their number.
_NUMPY_AXES = {2: "y,x", 3: "frame,y,x", 4: "slice,frame,y,x"}
_MATLAB_AXES = {2: "y,x", 3: "y,x,frame", 4: "y,x,slice,frame"}


class HoldsImages(InputError):
    """The refusal of a file of images where k-space is wanted. A viewer can still show it."""


@dataclass(frozen=True)
class ImageSeries:
    """Images and their geometry. The axes ky and kx mean y and x; frame and slice may exist."""

    images: Labelled
    geometry: Geometry = field(default_factory=Geometry)


@contextmanager
def open_images(
    source: Path | Array, variable: str | None, axes: str | None, prefer: str = "images"
) -> Iterator[ImageSeries]:
    """Open a file, a DICOM folder or an array as images, by --variable and --axes if given.

    Of a file's several arrays with usual names, we `prefer` one.
    """
    with naming_file(source if isinstance(source, Path) else None), ExitStack() as stack:
        if not isinstance(source, Path):
            series = ImageSeries(label_images(source, axes, _NUMPY_AXES, sure=True))
        elif (kind := detect(source)) in _READERS:
            series = resolve_name(f"mri_kfcs.io.{_READERS[kind]}")(source, variable, axes)
        elif kind in (*CONTAINERS, "result", "fastmri"):
            series = _read_arrays(source, variable, axes, prefer, stack)
        else:
            raise InputError(
                "images are read from DICOM, NIfTI, TIFF, GIF, NumPy, HDF5, MRD, MATLAB and BART "
                "files; save the series as one of those"
            )
        if series.images.size("coil") > 1 or not is_numeric(series.images.data.dtype):
            raise InputError(
                "the images must be plain numbers, one for each pixel; combine the coils first"
            )
        yield series


def label_images(array: Any, axes: str | None, usual: dict[int, str], sure: bool) -> Labelled:
    """Label the axes of images by --axes, or else as is `usual`, and turn colour into grey.

    `usual` gives the names for each number of axes. The choice is logged unless it is `sure`.
    """
    if axes is None:
        axes = _usual_axes(array, usual, sure)
    images = parse_axes(axes, array, also="colour")
    if "colour" not in images.axes:
        return images
    others = tuple(axis for axis in images.axes if axis not in ("_", "colour"))
    return Labelled(images.read((*others, "colour"))[..., :3].mean(axis=-1), others)


def _usual_axes(array: Any, usual: dict[int, str], sure: bool) -> str:
    """Return the --axes of an array of images, with a last axis of colours if it has one.

    `usual` gives the format's order for each number of axes. Unless the format is `sure` to keep to
    that, the choice is logged.
    """
    shape = array.shape
    # No image is 3 or 4 pixels wide, so such a last axis holds colours.
    too_narrow = len(shape) > 2 and shape[-1] in (3, 4) and sure and usual[3].endswith("x")
    has_colour = too_narrow and is_real(array)
    count = len(shape) - 1 if has_colour else len(shape)
    if count not in usual:
        raise InputError(
            f"the images have shape {shape}; name the axes with --axes, such as frame,y,x"
        )
    axes = f"{usual[count]},colour" if has_colour else usual[count]
    if (has_colour or not sure) and len(shape) > 2:
        log.info("the axes of %s are read as %s; --axes names others", shape, axes)
    return axes


def _read_arrays(
    path: Path, variable: str | None, axes: str | None, prefer: str, stack: ExitStack
) -> ImageSeries:
    """Open the images in a file of named arrays: HDF5, NumPy, MATLAB or BART."""
    container = open_container(path, stack)
    name = container.choose(
        variable,
        (prefer, "images", "truth", "image"),
        "the image series",
        "name it with --variable",
    )
    if name == "kspace" and variable is None:
        raise InputError("this is k-space, not images; `mri-kfcs reconstruct` reads it")
    array = container.arrays[name]
    if container.family == "bart" and axes is None:
        images = _cfl.label(array)
    elif container.family == "matlab":
        images = label_images(array, axes, _MATLAB_AXES, sure=False)
    else:
        images = label_images(array, axes, _NUMPY_AXES, sure=True)
    return ImageSeries(images, Geometry.from_attributes(container.attributes, images.size("slice")))


def _read_tiff(path: Path, variable: str | None, axes: str | None) -> ImageSeries:
    """Load the pages of a TIFF file as a series of grey images."""
    import tifffile

    with parsing("the TIFF file"), tifffile.TiffFile(path) as file:
        series = file.series[0]
        check_limits((series.keyframe.imagelength, series.keyframe.imagewidth))
        names, values = series.axes, series.asarray()
        if len(file.series) > 1:  # pages written one at a time
            names, values = "T" + names, np.array([part.asarray() for part in file.series])
    if names.endswith("S"):
        names, values = names[:-1], values[..., :3].mean(axis=-1)
    usual = _NUMPY_AXES | {4: "frame,slice,y,x"} if names == "TZYX" else _NUMPY_AXES
    return ImageSeries(label_images(values, axes, usual, sure=len(names) < 4 or "T" in names))


def _read_mrd(path: Path, variable: str | None, axes: str | None) -> ImageSeries:
    """Load an MRD file's image series, or the one that is named, each as a slice."""
    with open_hdf5(path) as file, parsing("the MRD images"):
        arrays = datasets(file)
        headers = [
            name for name in arrays if "image_series_index" in (arrays[name].dtype.names or ())
        ]
        headers.sort(key=lambda name: arrays[name][0]["image_series_index"])
        series = [
            arrays[name.removesuffix("header") + "data"]  # (image, coil, z, y, x)
            for name in headers
            if variable is None or variable in name.split("/")
        ]
        if len({data.shape for data in series}) != 1 or series[0].shape[1:3] != (1, 1):
            raise InputError(
                "the image series differ in size, or are not planes; name one with --variable"
            )
        check_limits(series[0].shape[3:], frames=len(series[0]), slices=len(series))
        values = np.array([data[:, 0, 0] for data in series])
    if values.dtype.names:
        values = values["real"] + 1j * values["imag"]
    return ImageSeries(Labelled(values, ("slice", "frame", *PLANE)))


def _read_gif(path: Path, variable: str | None, axes: str | None) -> ImageSeries:
    """Load the pages of a GIF as a series of grey images, with their mean period."""
    from PIL import Image, ImageSequence

    with parsing("the GIF file"), Image.open(path) as file:
        check_limits((file.height, file.width))
        pages = [page.convert("L") for page in ImageSequence.Iterator(file)]
        period = float(np.mean([page.info.get("duration", 0) for page in pages])) or None
        values = np.array([np.asarray(page) for page in pages])
    return ImageSeries(Labelled(values, ("frame", *PLANE)), Geometry(frame_period_ms=period))
