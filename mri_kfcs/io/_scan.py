"""What every k-space reader provides."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from mri_kfcs._errors import InputError
from mri_kfcs._frame import Frame
from mri_kfcs._limits import check_limits
from mri_kfcs._types import Array, Shape


@dataclass(frozen=True)
class Geometry:
    """Where and when the pixels are, as far as the source says."""

    pixel_spacing_mm: tuple[float, float] | None = None  # along y, along x
    frame_period_ms: float | None = None

    @classmethod
    def from_attributes(cls, attributes: Any) -> "Geometry":
        spacing = positive(attributes.get("pixel_spacing_mm"), "pixel_spacing_mm", (1, 2))
        period = positive(attributes.get("frame_period_ms"), "frame_period_ms")
        return cls(spacing and (spacing[0], spacing[-1]), period and period[0])

    def attributes(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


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


@dataclass(frozen=True)
class ScanInfo:
    format: str
    layout: str  # the stored axes, in words
    slices: int
    frames: int
    coils: int
    grid: Shape
    noise_std: float | None = None
    has_coil_maps: bool = False
    has_truth: bool = False
    geometry: Geometry = field(default_factory=Geometry)

    def __post_init__(self) -> None:
        check_limits(self.grid, self.coils, self.frames, self.slices)


class Scan(ABC):
    """An open k-space source. Frames are read one at a time, in any order."""

    info: ScanInfo

    @abstractmethod
    def frame(self, slice_: int, time: int) -> Frame: ...

    def coil_maps(self, slice_: int) -> Array | None:
        return None

    def truth(self, slice_: int, time: int) -> Array | None:
        return None
