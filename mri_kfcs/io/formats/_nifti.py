"""NIfTI image series."""

import gzip
from pathlib import Path

import nibabel
import numpy as np

from mri_kfcs.core import MAX_FRAME_VALUES, Geometry, InputError, parsing
from mri_kfcs.io._images import ImageSeries, label_images
from mri_kfcs.io._labelled import Labelled

RAS_FROM_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def read_series(path: Path, variable: str | None, axes: str | None) -> ImageSeries:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    with parsing("the NIfTI file"), gzip.open(path) if packed else path.open("rb") as stream:
        kind = nibabel.Nifti2Image if stream.read(8)[4:7] == b"n+2" else nibabel.Nifti1Image
        stream.seek(0)
        volume = kind.from_stream(stream)
        if np.prod(volume.shape, dtype=object) > 16 * MAX_FRAME_VALUES:
            raise InputError(f"an image of {volume.shape} is too large to load; keep fewer slices")
        values = np.asanyarray(volume.dataobj).copy()
    usual = {2: "x,y", 3: "x,y,frame", 4: "x,y,slice,frame"}
    images = label_images(values, axes, usual, sure=values.ndim == 4)
    return ImageSeries(
        images, _geometry(volume, images) if images.axes[:2] == ("kx", "ky") else Geometry()
    )


def _geometry(volume: nibabel.Nifti1Image, images: Labelled) -> Geometry:
    header = volume.header
    length, duration = header.get_xyzt_units()
    matrix = (RAS_FROM_LPS @ volume.affine)[:3] * {"meter": 1e3, "micron": 1e-3}.get(length, 1)
    sizes = np.linalg.norm(matrix[:, :3], axis=0)
    if not (sizes > 0).all():
        return Geometry()
    attributes = {"pixel_spacing_mm": sizes[1::-1], "slice_thickness_mm": sizes[2]}
    if len(volume.shape) == 4 and duration in ("sec", "msec") and header.get_zooms()[3] > 0:
        attributes["frame_period_ms"] = header.get_zooms()[3] * (1e3 if duration == "sec" else 1)
    slices = images.size("slice")
    if header["sform_code"] or header["qform_code"]:
        centre = images.size("kx") // 2, images.size("ky") // 2
        attributes["orientation"] = [(matrix[:, :2] / sizes[:2]).T.ravel()] * slices
        attributes["position_mm"] = [matrix @ (*centre, z, 1) for z in range(slices)]
    return Geometry.from_attributes(attributes, slices)
