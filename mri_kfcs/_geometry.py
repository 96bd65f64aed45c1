"""Where and when the pixels are, and how the working grid becomes the output image."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from mri_kfcs._errors import InputError
from mri_kfcs._types import Array, Shape
from mri_kfcs.operators._fft import to_image, to_kspace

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

    def of_slice(self, index: int) -> "Geometry":
        orientation, position = (
            rows and (rows[index],) for rows in (self.orientation, self.position_mm)
        )
        return replace(self, orientation=orientation, position_mm=position)


@dataclass(frozen=True)
class Framing:
    """Crop the working grid to `field` pixels, then interpolate that to `matrix`."""

    field: Shape
    matrix: Shape

    def apply(self, image: Array) -> Array:
        image = resize_centred(image, self.field)
        if self.matrix != self.field:
            gain = float(np.sqrt(np.prod(self.matrix) / np.prod(self.field)))
            image = gain * to_image(resize_centred(to_kspace(image), self.matrix))
        return np.ascontiguousarray(image)

    def nearest(self, values: Array) -> Array:
        """The same for a map that must not ring."""
        if self.matrix == self.field:
            return resize_centred(values, self.field)
        y, x = (
            np.clip(np.rint((np.arange(m) - m // 2) * f / m).astype(int) + f // 2, 0, f - 1)
            for f, m in zip(self.field, self.matrix, strict=True)
        )
        return resize_centred(values, self.field)[..., y[:, None], x]


def resize_centred(array: Array, shape: Shape) -> Array:
    """Crop or zero-pad the last two axes, keeping index N // 2 at the centre."""
    if array.shape[-2:] == shape:
        return array
    out = np.zeros((*array.shape[:-2], *shape), array.dtype)
    common = np.minimum(shape, array.shape[-2:])
    target, source = (
        tuple(
            slice(n // 2 - c // 2, n // 2 - c // 2 + c) for n, c in zip(size, common, strict=True)
        )
        for size in (shape, array.shape[-2:])
    )
    out[..., target[0], target[1]] = array[..., source[0], source[1]]
    return out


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
