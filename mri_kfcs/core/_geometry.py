"""Where and when the pixels are."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mri_kfcs.core._errors import InputError

Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Geometry:
    """As far as the source says.

    Directions and positions are in DICOM's LPS axes, a row a slice.
    """

    pixel_spacing_mm: tuple[float, float] | None = None  # along y, along x
    frame_period_ms: float | None = None
    slice_thickness_mm: float | None = None
    orientation: Rows | None = None  # the direction of x, then of y
    position_mm: Rows | None = None  # of pixel (ny // 2, nx // 2)

    @classmethod
    def from_attributes(cls, attributes: Any, slices: int = 1) -> "Geometry":
        spacing = positive(attributes.get("pixel_spacing_mm"), "pixel_spacing_mm", (1, 2))
        period, thickness = (
            positive(attributes.get(n), n) for n in ("frame_period_ms", "slice_thickness_mm")
        )
        return cls(
            spacing and (spacing[0], spacing[-1]),
            period and period[0],
            thickness and thickness[0],
            _rows(attributes.get("orientation"), slices, 6),
            _rows(attributes.get("position_mm"), slices, 3),
        )

    def attributes(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}

    def stated(self, pixel_spacing_mm: Any, frame_period_ms: Any) -> "Geometry":
        """With what the user gave in place of the source's own."""
        given = {"pixel_spacing_mm": pixel_spacing_mm, "frame_period_ms": frame_period_ms}
        return replace(self, **self.from_attributes(given).attributes())

    def of_slabs(self, slabs: list[int], steps: Any, spacing: float | None) -> "Geometry":
        """For slices that lie these `steps` from the centres of those `slabs`."""
        if not (self.orientation and self.position_mm and spacing):
            return replace(self, slice_thickness_mm=spacing, orientation=None, position_mm=None)
        rows = np.repeat(np.array(self.orientation)[slabs], len(steps), axis=0)
        places = np.repeat(np.array(self.position_mm)[slabs], len(steps), axis=0)
        places += np.tile(steps, len(slabs))[:, None] * spacing * np.cross(rows[:, :3], rows[:, 3:])
        return replace(
            self,
            slice_thickness_mm=spacing,
            orientation=_rows(rows, len(rows), 6),
            position_mm=_rows(places, len(rows), 3),
        )

    def of_slice(self, index: int) -> "Geometry":
        orientation, position = (
            rows and (rows[index],) for rows in (self.orientation, self.position_mm)
        )
        return replace(self, orientation=orientation, position_mm=position)


def positive(value: Any, name: str, sizes: tuple[int, ...] = (1,), zero: bool = False) -> Any:
    """`value` as a tuple of positive floats, or None if it is None."""
    if value is None:
        return None
    array = np.ravel(value)
    usable = array.dtype.kind in "iuf" and array.size in sizes and np.isfinite(array).all()
    if usable and (array >= 0 if zero else array > 0).all():
        return tuple(map(float, array))
    count = " or ".join(map(str, sizes))
    raise InputError(f"{name} must be {count} positive number(s); mend it or leave it out")


def _rows(value: Any, slices: int, width: int) -> Rows | None:
    """Other programs use these attribute names too, so another form is passed over."""
    array = np.asarray(value)
    if (
        array.dtype.kind not in "iuf"
        or array.shape != (slices, width)
        or not np.isfinite(array).all()
    ):
        return None
    return tuple(map(tuple, array.astype(float).tolist()))
