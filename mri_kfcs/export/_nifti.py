"""Magnitude images as one NIfTI volume (x, y, slice, time)."""

import gzip
from pathlib import Path

import nibabel
import numpy as np

from mri_kfcs.core import Array, InputError
from mri_kfcs.export._stack import Stack
from mri_kfcs.io import RAS_FROM_LPS, check_output, replacing


def write(stack: Stack, path: Path, overwrite: bool) -> None:
    affine = _affine(stack)
    check_output(path, overwrite, [stack.source])
    values = np.empty((*stack.shape[::-1], stack.slices, stack.frames), np.float32, order="F")
    for slice_, time, image in stack:
        values[:, :, slice_, time] = np.abs(image).T
    volume = (nibabel.Nifti1Image if stack.frames < 2**15 else nibabel.Nifti2Image)(values, affine)
    code, period = (
        "scanner" if stack.geometry.orientation else "aligned",
        stack.geometry.frame_period_ms,
    )
    volume.set_sform(affine, code)
    volume.set_qform(affine, code)
    volume.header.set_zooms((*volume.header.get_zooms()[:3], period / 1000 if period else 1))
    volume.header.set_xyzt_units(
        "mm" if stack.geometry.pixel_spacing_mm else None, "sec" if period else None
    )
    with (
        replacing(path) as scratch,
        scratch.open("wb") as file,
        gzip.GzipFile("", "wb", 1, file) if path.suffix.lower() == ".gz" else file as stream,
    ):
        volume.to_stream(stream)


def _affine(stack: Stack) -> Array:
    across, down, _ = stack.placement(0)
    corners = np.array([stack.corner(index) for index in range(stack.slices)])
    step = corners[1] - corners[0] if stack.slices > 1 else stack.thickness * np.cross(across, down)
    regular = np.allclose(np.diff(corners, axis=0), step, atol=0.05)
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
