"""Reconstruction results, in memory and in their HDF5 files."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import h5py
import numpy as np
import xxhash

from mri_kfcs.core import (
    Array,
    Geometry,
    InputError,
    as_complex64,
    check_limits,
    mean_over_frames,
    naming_file,
)
from mri_kfcs.io import check_input, check_version, datasets, open_hdf5, path_of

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
    """A finished reconstruction, as `reconstruct` and `load_result` return it.

    One that is in a file reads each array when it is first used, and raises InputError if another
    run has replaced that file by then. With several slices, each array has a leading slice axis.

    Attributes
    ----------
    attributes : dict
        The method and every setting, the estimated ones too.
    path : Path or None
        The file, if it is in one.

    Examples
    --------
    >>> import mri_kfcs
    >>> scan = mri_kfcs.simulate("heart", size=32, frames=3)
    >>> result = mri_kfcs.reconstruct(scan, method="zero-filled")
    >>> result.image.shape, result.geometry.pixel_spacing_mm, result.attributes["causal"]
    ((3, 32, 32), (10.0, 10.0), True)
    """

    def __init__(self, store: Path | Mapping[str, Array], attributes: Mapping[str, Any]) -> None:
        self._store = store
        self._fingerprint: str | None = None  # of the run that the file held at first
        self.path = store if isinstance(store, Path) else None
        self.attributes = dict(attributes)

    @cached_property
    def image(self) -> Array:
        """The images (frame, y, x), complex64, in the input's own scale."""
        return self._read("image")["image"]

    @cached_property
    def time_ms(self) -> Array | None:
        """The middle of each frame from the first imaging readout, or of a cine from the R wave."""
        return self._read("time_ms").get("time_ms")

    @cached_property
    def truth(self) -> Array | None:
        """The true images (frame, y, x), if the input had them."""
        return self._read("truth").get("truth")

    @cached_property
    def std(self) -> Array | None:
        """The expected error (frame, y, x) of each pixel, if `uncertainty` was set."""
        return self._read("std").get("std")

    @cached_property
    def velocity(self) -> Array | None:
        """A flow scan's velocity (set, frame, y, x) in cm/s: each set's phase less the first's."""
        return self._read("velocity").get("velocity")

    @cached_property
    def field_map(self) -> Array | None:
        """The off-resonance (frame, y, x) in Hz, if any was corrected."""
        return self._read("field_map").get("field_map")

    @cached_property
    def mask(self) -> Array | None:
        """The grid points (frame, ky, kx) that were measured, or lie nearest to a sample."""
        return self._read("mask").get("mask")

    @cached_property
    def coil_maps(self) -> Array | None:
        """The last coil maps (coil, y, x), after whitening and compression; None for one coil."""
        return self._read("coil_maps").get("coil_maps")

    @cached_property
    def metrics(self) -> dict[str, Array]:
        """By frame: misfit, support_size, additions, deletions, seconds, nmse_db, psnr_db, ssim."""
        return self._read(*METRICS)

    @property
    def geometry(self) -> Geometry:
        """pixel_spacing_mm, frame_period_ms, slice_thickness_mm, orientation and position_mm."""
        return Geometry.from_attributes(
            self.attributes, len(self.attributes.get("position_mm", [0]))
        )

    # These three are the user's handles on packages above this one, so they are loaded by name.

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the whole result as .h5, or its images in the format that another suffix names.

        Parameters
        ----------
        path : path
            The file to write.
        overwrite : bool
            Replace one that exists.
        """
        resolve_name("mri_kfcs.export:save_result")(self, Path(path), overwrite)

    def show(self) -> Any:
        """Open the result in napari. In a script, this waits until the window is closed.

        Returns
        -------
        napari.Viewer
            The window's viewer.
        """
        return resolve_name("mri_kfcs.viewer:view")([self])

    def _repr_png_(self) -> bytes:
        """Return the picture that a notebook shows for this result."""
        return resolve_name("mri_kfcs.export:still_picture")(self)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.image, dtype, copy=copy)

    def __repr__(self) -> str:
        """Describe the method, the images and the file in one line, even if the file is gone."""
        words = [str(self.attributes.get("method", "images"))]
        if self.attributes.get("offline"):
            words.append("offline")
        try:
            words += self._describe_images()
        except InputError:
            words.append("its file is gone or replaced")
        return f"<Result: {', '.join(words)}, in {self.path or 'memory'}>"

    def _describe_images(self) -> list[str]:
        """List phrases for the size, spacing, period and error of the images, where known."""
        with contents(self) as held:
            *slices, frames, ny, nx = held.arrays["image"].shape
        words = [f"{slices[0]} slices"] if slices else []
        words.append(f"{frames} frames of {ny} x {nx}")
        if spacing := self.geometry.pixel_spacing_mm:
            words.append("{:.3g} x {:.3g} mm".format(*spacing))
        if period := self.geometry.frame_period_ms:
            words.append(f"every {period:.4g} ms")
        if "nmse_db" in self.metrics:
            words.append(f"NMSE {mean_over_frames('nmse_db', self.metrics['nmse_db']):.1f} dB")
        return words

    def _read(self, *names: str) -> dict[str, Array]:
        """Load those of the named arrays that the result has."""
        with contents(self) as held:
            found = {name: held.arrays[name] for name in names if name in held.arrays}
            return {name: array[()] for name, array in found.items()} if self.path else found


@dataclass(frozen=True)
class Contents:
    """A result's arrays, in memory or in an open file, and its attributes and any path."""

    arrays: Mapping[str, Any]
    attributes: Mapping[str, Any]
    path: Path | None = None


def load_result(path: str | os.PathLike[str] | Result) -> Result:
    """Open a result file that `reconstruct` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : path or Result
        The file. A result is returned as it is.

    Returns
    -------
    Result
        Its arrays are read when they are first used.

    Examples
    --------
    >>> import mri_kfcs
    >>> scan = mri_kfcs.simulate("heart", size=32, frames=3)
    >>> mri_kfcs.reconstruct(scan, method="zero-filled").save("result.h5")
    >>> mri_kfcs.load_result("result.h5").attributes["method"]
    'zero-filled'
    """
    if isinstance(path, Result):
        return path
    with open_result(Path(path)) as file:
        attributes = {
            k: v.item() if isinstance(v, np.generic) else v for k, v in file.attrs.items()
        }
        result = Result(Path(path).absolute(), attributes)
        result._fingerprint = _fingerprint(file)
    return result


@contextmanager
def contents(source: Any) -> Iterator[Contents]:
    """Yield the arrays and attributes of a result's path, a Result, or an array of images."""
    with ExitStack() as stack:
        if path := path_of(source):
            file = stack.enter_context(open_result(path))
            yield Contents(file, dict(file.attrs), path)
        elif not isinstance(source, Result):
            yield Contents({"image": _as_image_series(np.asarray(source))}, {})
        elif isinstance(source._store, Path):
            file = stack.enter_context(open_result(source._store))
            if source._fingerprint not in (None, _fingerprint(file)):
                raise InputError(
                    "another run has replaced this result's file; load_result opens the new one"
                )
            yield Contents(file, source.attributes, source.path)
        else:
            yield Contents(source._store, source.attributes)


def _fingerprint(file: h5py.File) -> str:
    """Return a hash that tells one run from another, even if its file is copied or added to."""
    image = file["image"]
    names = ("input_digest", "chosen_settings", "package_version")
    description = str([image.shape, *map(file.attrs.get, names)]).encode()
    last_image = image[(-1,) * (image.ndim - 2)]
    return xxhash.xxh3_64_hexdigest(description + last_image.tobytes())


def _as_image_series(array: Array) -> Array:
    """Return a user's images as complex64 (frame, y, x), or (slice, frame, y, x), or refuse."""
    if array.ndim not in (2, 3, 4) or array.dtype.kind not in "biufc":
        raise InputError(
            f"the array is {array.dtype} of shape {array.shape}; give numbers as (frame, y, x) "
            "or (slice, frame, y, x)"
        )
    check_limits(array.shape[-2:], frames=int(np.prod(array.shape[:-2])))
    return as_complex64(array if array.ndim > 2 else array[None], "images")


@contextmanager
def open_result(path: Path) -> Iterator[h5py.File]:
    """Open a result file to read, once its version and the shapes of its arrays are checked."""
    with naming_file(path):
        check_input(path)
        with open_hdf5(path) as file:
            check_version(file.attrs)
            _check_arrays(datasets(file))
            yield file


def _check_arrays(arrays: Mapping[str, h5py.Dataset]) -> None:
    """Refuse a result that has no image, or has another array that does not fit the image."""
    image = arrays.get("image")
    if image is None or image.ndim not in (3, 4) or image.dtype.kind not in "fc":
        raise InputError(
            "this is not a result: it has no image (frame, y, x); "
            "make one with `mri-kfcs reconstruct`"
        )
    leading, plane = image.shape[:-2], image.shape[-2:]
    check_limits(plane, frames=int(np.prod(leading)))
    like_image = ("truth", "std", "support", "zero_filled", "velocity", "field_map")
    expected = dict.fromkeys((*METRICS, "time_ms"), leading) | dict.fromkeys(
        like_image, image.shape
    )
    if mask := arrays.get("mask"):
        expected["mask"] = (*leading, *mask.shape[-2:])
    if maps := arrays.get("coil_maps"):
        expected["coil_maps"] = (*leading[:-1], *maps.shape[-3:-2], *plane)
    for name in expected.keys() & arrays.keys():
        if arrays[name].shape != expected[name] or arrays[name].dtype.kind not in "biufc":
            raise InputError(
                f"{name} does not fit the image, so the result has been altered; "
                "reconstruct it again"
            )
