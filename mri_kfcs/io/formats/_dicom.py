"""A folder of DICOM images, grouped by slice and ordered by time."""

import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom.misc import is_dicom
from pydicom.pixels import apply_modality_lut, pixel_array

from mri_kfcs.core import Array, Geometry, InputError, parsing
from mri_kfcs.io._images import ImageSeries
from mri_kfcs.io._labelled import Labelled
from mri_kfcs.io._scan import PLANE


@dataclass(frozen=True)
class _Image:
    path: Path
    index: int  # within a file of several frames
    shape: tuple[int, int]
    series: str
    place: tuple[float, ...]  # orientation, then position; empty if the file has none
    clocks: dict[str, float]
    attributes: dict[str, Any]


class _Stack:
    dtype = np.dtype(np.float32)

    def __init__(self, slices: list[list[_Image]]) -> None:
        self._slices, self.shape = slices, (len(slices), len(slices[0]), *slices[0][0].shape)

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        image = self._slices[index[0]][index[1]]
        with (
            parsing("a DICOM image, unless compressed by a codec that pydicom lacks,"),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")
            header = pydicom.dcmread(image.path, stop_before_pixels=True)
            values = apply_modality_lut(pixel_array(image.path, index=image.index), header)
        return (values.mean(axis=-1) if values.ndim == 3 else values).astype(np.float32)


def read_series(path: Path, variable: str | None, axes: str | None) -> ImageSeries:
    if axes is not None:
        raise InputError("--axes does not apply to DICOM; leave it out")
    files = sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]
    with parsing("a DICOM file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they quote header values, and scanners break the standard
        images = [image for file in files if is_dicom(file) for image in _describe(file)]
    if not images:
        raise InputError(
            "there are no DICOM images in this folder; name the folder that holds them"
        )
    numbers = ", ".join(sorted({image.series for image in images}))
    places = defaultdict(list)
    for image in images:
        if variable in (None, image.series):
            places[image.place].append(image)
    slices = [places[place] for place in sorted(places, key=_along_normal)]
    mixed = any(len({image.series for image in group}) > 1 for group in slices)
    if not slices or mixed or len({(len(g), image.shape) for g in slices for image in g}) > 1:
        raise InputError(
            f"the images are not slices of equal size and length (series {numbers}); "
            "choose a series with --variable, or put one in a folder of its own"
        )
    periods = [_put_in_time_order(group) for group in slices]
    return ImageSeries(
        Labelled(_Stack(slices), ("slice", "frame", *PLANE)), _geometry(slices, periods[0])
    )


def _describe(path: Path) -> list[_Image]:
    header = pydicom.dcmread(path, stop_before_pixels=True)
    if "Rows" not in header:
        return []
    count, images = int(header.get("NumberOfFrames") or 1), []
    if count * header.Rows * header.Columns > 1000 * path.stat().st_size:
        raise InputError(
            "a DICOM file is far too short for the frames that it promises; export it again"
        )
    for index in range(count):
        get = _lookup(header, index)
        place = [*(get("ImageOrientationPatient") or ()), *(get("ImagePositionPatient") or ())]
        clocks = {
            "position": get("TemporalPositionIdentifier") or get("TemporalPositionIndex"),
            "acquired": _milliseconds(get("AcquisitionTime")),
            "trigger": get("TriggerTime"),
            "frame": index * float(get("FrameTime") or 1) if count > 1 else None,
            "instance": get("InstanceNumber"),
        }
        attributes = {
            "pixel_spacing_mm": get("PixelSpacing"),
            "slice_thickness_mm": get("SliceThickness"),
        }
        attributes["frame_period_ms"] = get("FrameTime")
        images.append(
            _Image(
                path,
                index,
                (header.Rows, header.Columns),
                str(get("SeriesNumber") or 0),
                tuple(round(float(v), 3 if i >= 6 else 5) for i, v in enumerate(place))
                if len(place) == 9
                else (),
                {name: float(value) for name, value in clocks.items() if value not in (None, "")},
                {name: np.array(value, float) for name, value in attributes.items() if value},
            )
        )
    return images


def _lookup(header: Any, index: int) -> Callable[[str], Any]:
    """Enhanced DICOM keeps its fields in groups, for each frame or for all."""
    groups = [*header.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]]
    groups += header.get("SharedFunctionalGroupsSequence", [])
    homes = [item.value[0] for group in groups for item in group if item.VR == "SQ" and item.value]
    return lambda name: next((home.get(name) for home in (*homes, header) if name in home), None)


def _milliseconds(text: Any) -> float | None:
    digits = str(text or "").replace(":", "")
    return (
        1e3 * (3600 * int(digits[:2]) + 60 * int(digits[2:4]) + float(digits[4:]))
        if len(digits) >= 6
        else None
    )


def _along_normal(place: tuple[float, ...]) -> float:
    return float(np.cross(place[:3], place[3:6]) @ place[6:]) if place else 0.0


def _put_in_time_order(group: list[_Image]) -> float | None:
    """Sort by the first clock that tells all the images apart. Returns the frame period."""
    telling = [
        name
        for name in group[0].clocks
        if len({i.clocks.get(name) for i in group} - {None}) == len(group)
    ]
    if len(group) == 1:
        return None
    if not telling:
        raise InputError(
            "images of one slice have no distinct times or instance numbers; remove the duplicates"
        )
    group.sort(key=lambda image: image.clocks[telling[0]])
    for name in ("trigger", "acquired"):
        if (
            name in telling
            and ((steps := np.diff([image.clocks[name] for image in group])) > 0).all()
        ):
            return float(steps.mean())
    return None


def _geometry(slices: list[list[_Image]], period: float | None) -> Geometry:
    first = slices[0][0]
    attributes = {"frame_period_ms": period} | first.attributes
    if "pixel_spacing_mm" in attributes and all(group[0].place for group in slices):
        places = np.array([group[0].place for group in slices])
        down, across = np.array(first.shape) // 2 * attributes["pixel_spacing_mm"]
        attributes["orientation"] = places[:, :6]
        attributes["position_mm"] = places[:, 6:] + across * places[:, :3] + down * places[:, 3:6]
    return Geometry.from_attributes(attributes, len(slices))
