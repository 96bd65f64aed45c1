"""Turn finished frames into the MRD images that a scanner or a client takes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from mri_kfcs.core import THROUGH_PLANE, log
from mri_kfcs.export import mrd_image, mrd_velocity_image
from mri_kfcs.io import Protocol, ismrmrd
from mri_kfcs.server._session import Finished
from mri_kfcs.server._settings import ServerSettings

_VELOCITY_SERIES = 100  # added to the series' number; no scan has so many series
_HEADROOM = 4  # times the first image's white that integer images can hold, for arriving contrast
_VECTORS = ("position", "read_dir", "phase_dir", "slice_dir", "patient_table_position")
_COUNTERS = ("slice", "contrast", "phase", "repetition", "set")
_IN_PLANE = {"y": "phase_dir", "x": "read_dir"}
_ALONG_PATIENT_AXES = ("R_TO_L", "A_TO_P", "F_TO_H")


class ImageEncoder:
    """Encodes the frames of one scan. Integer images of a slice keep one scale while they can."""

    def __init__(self, settings: ServerSettings, header: Protocol) -> None:
        self._settings = settings
        bits = int(np.clip(header.parameters.get("BitsStored", 12), 8, 16))
        self._largest_count = 2**bits - 1
        self._steps: dict[int, float] = {}  # the magnitude of one count, by slice

    def images(self, finished: Finished) -> Iterator[ismrmrd.Image]:
        """Yield a frame's image, and then any velocity. If that is unknown, the image says so."""
        magnitude = np.abs(finished.image)
        white = float(np.quantile(magnitude, 0.999))
        step = (
            self._step(finished, white, float(magnitude.max())) if self._settings.uint16 else None
        )
        values = magnitude if self._settings.magnitude else finished.image
        head = _image_header(finished)
        unknown = finished.velocity is not None and not np.isfinite(finished.velocity).all()
        yield mrd_image(
            values, white or 1, step, unknown, image_series_index=finished.series, **head
        )
        if finished.encoding and finished.velocity is not None and not unknown:
            yield mrd_velocity_image(
                finished.velocity,
                finished.encoding.venc,
                _siemens_direction(finished.encoding.direction, finished.head),
                image_series_index=_VELOCITY_SERIES + finished.series,
                **head,
            )

    def _step(self, finished: Finished, white: float, peak: float) -> float:
        """Return the magnitude of one count, which is raised if this image's `peak` needs that.

        `white` is the magnitude that is displayed as white.
        """
        slice_ = int(finished.head["idx"]["slice"])
        if peak > self._largest_count * self._steps.get(slice_, 0):
            if slice_ in self._steps:
                log.warning(
                    "image %d outgrows the integers, so its scale and later ones' is lower; "
                    "see MagnitudePerCount",
                    finished.time,
                )
            self._steps[slice_] = max(_HEADROOM * white, 2 * peak) / self._largest_count
        return self._steps.get(slice_, 1)


def _siemens_direction(direction: str, head: Any) -> str | None:
    """Name the axis of a flow encoding as Siemens does, or return None if it is unknown."""
    if direction in _IN_PLANE:
        return f"FLOW_DIR_{_ALONG_PATIENT_AXES[np.abs(head[_IN_PLANE[direction]]).argmax()]}"
    return "FLOW_DIR_TP_IN" if direction == THROUGH_PLANE else None


def _image_header(finished: Finished) -> dict[str, Any]:
    """Return the fields of a frame's image header, most of which come from its last readout."""
    head = finished.head
    return {
        "field_of_view": finished.field_of_view,
        "image_index": finished.time % 65536,
        **{name: tuple(head[name].tolist()) for name in (*_VECTORS, "physiology_time_stamp")},
        **{name: int(head[name]) for name in ("measurement_uid", "acquisition_time_stamp")},
        **{name: int(head["idx"][name]) for name in _COUNTERS},
    }
