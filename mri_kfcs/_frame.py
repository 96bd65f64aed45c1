"""One frame of k-space, in the form that every reader yields."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mri_kfcs._errors import InputError
from mri_kfcs._types import Array


@dataclass(frozen=True)
class Frame:
    """`samples` (coil, sample), complex64, at the true points of the centred `mask` (ky, kx)."""

    samples: Array
    mask: Array

    @classmethod
    def from_grid(cls, kspace: ArrayLike, mask: ArrayLike | None = None) -> "Frame":
        """From `kspace` (coil, ky, kx) or (ky, kx). With no mask, zeros count as unmeasured."""
        grid = numeric(kspace, "k-space")
        if grid.ndim not in (2, 3):
            raise InputError(f"a frame has shape {grid.shape}; give (coil, ky, kx) or (ky, kx)")
        plane = grid.shape[-2:]
        flat = grid.reshape(-1, plane[0] * plane[1])
        chosen = flat.any(axis=0).reshape(plane) if mask is None else _binary(mask, plane)
        samples = single(flat.take(np.flatnonzero(chosen), axis=1), "k-space")
        if mask is not None and np.count_nonzero(samples.any(axis=0)) < 0.75 * samples.shape[1]:
            _refuse_foreign_mask(flat, chosen)
        return cls(samples, chosen)

    @property
    def is_empty(self) -> bool:
        return not self.samples.any()

    def positions(self) -> Array:
        """(sample, 2): ky and kx in cycles a pixel."""
        shape = np.array(self.mask.shape)
        return (np.argwhere(self.mask) - shape // 2) / shape


def numeric(values: ArrayLike, name: str) -> Array:
    array = np.asarray(values)
    if array.dtype.kind not in "biufc":
        raise InputError(f"the {name} is of type {array.dtype}; it must hold numbers")
    return array


def single(values: ArrayLike, name: str) -> Array:
    """As complex64, with every value finite."""
    with np.errstate(over="ignore", invalid="ignore"):
        array = np.ascontiguousarray(numeric(values, name), np.complex64)
    if not np.isfinite(array.view(np.float32)).all():
        raise InputError(
            f"there is NaN, infinity or a value above 3e38 in the {name}; "
            "mend or leave out those values"
        )
    return array


def _binary(mask: ArrayLike, plane: tuple[int, ...]) -> Array:
    values = numeric(mask, "mask")
    chosen = values != 0
    if values.dtype != bool and chosen.any():
        levels = values[chosen]
        if not (levels == levels[0]).all():
            raise InputError("the mask holds weights or NaN; give 1 where sampled and 0 elsewhere")
    try:
        return np.broadcast_to(chosen, plane).copy()
    except ValueError:
        raise InputError(
            f"the mask has shape {values.shape}, which does not fit k-space of {plane}; "
            "give (ky, kx), or (ky, 1) for whole readouts"
        ) from None


def _refuse_foreign_mask(flat: Array, chosen: Array) -> None:
    if flat[:, ~chosen.ravel()].any():
        raise InputError(
            "the mask selects zeros and leaves out measured samples; it may be transposed, "
            "uncentred or from another scan. Mend it, or leave it out to use the non-zero samples"
        )
