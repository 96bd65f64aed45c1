"""Magnitude images as one NIfTI volume (x, y, slice, time), then sets and contrasts."""

import gzip
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nibabel
import numpy as np

from mri_kfcs.core import Array, InputError
from mri_kfcs.export._stack import Stack
from mri_kfcs.io import RAS_FROM_LPS, check_output, replacing


def write(stack: Stack, path: Path, overwrite: bool) -> None:
    """A flow scan's velocity, in cm/s, goes to a second file that has _velocity in its name."""
    series = list(stack.series().values())
    affine = _affine(stack, series)
    encoded = [members for members in series if stack.is_encoded(members[0])]
    beside = path.with_name(
        re.sub(r"(\.nii(\.gz)?)?$", r"_velocity\1", path.name, count=1, flags=re.IGNORECASE)
    )
    for target in (path, beside)[: 1 + bool(encoded)]:
        check_output(target, overwrite, stack.sources)
    _save(stack, series, lambda *at: np.abs(stack.image(*at)), affine, path)
    if encoded:
        _save(stack, encoded, partial(stack.plane, "velocity"), affine, beside)


def _save(
    stack: Stack,
    series: list[list[int]],
    read: Callable[[int, int], Array],
    affine: Array,
    path: Path,
) -> None:
    shape = (*stack.shape[::-1], len(series[0]), stack.frames, len(series))
    values = np.empty(shape, np.float32, order="F")
    for place, time, index in np.ndindex(shape[2:]):
        values[:, :, place, time, index] = read(series[index][place], time).T
    values = values if len(series) > 1 else values[..., 0]
    volume = (nibabel.Nifti1Image if stack.frames < 2**15 else nibabel.Nifti2Image)(values, affine)
    code = "scanner" if stack.geometry.orientation else "aligned"
    period = stack.geometry.frame_period_ms
    volume.set_sform(affine, code)
    volume.set_qform(affine, code)
    zooms = (*volume.header.get_zooms()[:3], period / 1000 if period else 1, 1)
    volume.header.set_zooms(zooms[: values.ndim])
    volume.header.set_xyzt_units(
        "mm" if stack.geometry.pixel_spacing_mm else None, "sec" if period else None
    )
    with (
        replacing(path) as scratch,
        scratch.open("wb") as file,
        gzip.GzipFile("", "wb", 1, file) if path.suffix.lower() == ".gz" else file as stream,
    ):
        volume.to_stream(stream)


def _affine(stack: Stack, series: list[list[int]]) -> Array:
    across, down, _ = stack.placement(0)
    corners, *others = (np.array([stack.corner(index) for index in members]) for members in series)
    step = corners[1] - corners[0] if len(corners) > 1 else stack.thickness * np.cross(across, down)
    regular = np.allclose(np.diff(corners, axis=0), step, atol=0.05) and all(
        other.shape == corners.shape and np.allclose(other, corners, atol=0.05) for other in others
    )
    parallel = all(
        np.allclose(stack.placement(i)[:2], (across, down), atol=1e-3) for i in range(stack.slices)
    )
    if not (regular and parallel and np.linalg.norm(step) > 0.01):
        raise InputError(
            "the slices are not an evenly spaced stack, as NIfTI needs; export one with --slice, "
            "or use DICOM"
        )
    matrix = np.eye(4)
    matrix[:3] = np.transpose(
        [across * stack.spacing[1], down * stack.spacing[0], step, corners[0]]
    )
    return RAS_FROM_LPS @ matrix
