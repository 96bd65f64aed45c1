"""What a user's code is given of a frame, and the checks on the images that it gives back."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mri_kfcs.core import Array, InputError
from mri_kfcs.filters._measurement import FullMeasurement
from mri_kfcs.filters._method import Estimate
from mri_kfcs.filters.user._protocol import Measurement
from mri_kfcs.operators import Unfolding


def unfolding_for(measurement: FullMeasurement) -> Unfolding:
    """Return the layout in which one plain image holds all that a frame's coil maps model."""
    coils = measurement.encoding.coils
    return Unfolding(coils.shape, coils.second_set.axis if coils.second_set else None)


def for_user(measurement: FullMeasurement, unfolding: Unfolding) -> Measurement:
    """Return the public view of a frame. Its samples are a copy, which may be overwritten."""
    from mri_kfcs.operators import FrameEncoding  # with PyLops, which takes half a second to load

    samples = np.array(measurement.samples, order="C")
    operator = FrameEncoding(measurement.encoding, unfolding, samples.shape)
    return Measurement(samples, operator, measurement.time_ms)


def place_of(measurement: FullMeasurement) -> str:
    """Name a frame in words, with its slice unless that is the first."""
    frame = f"frame {measurement.index}"
    return f"slice {measurement.series}, {frame}" if measurement.series else frame


def from_user(given: Any, measurement: FullMeasurement, unfolding: Unfolding) -> Estimate:
    """Return a checked copy of a user's image or estimate, as the pipeline takes one.

    An InputError says what is wrong with it.
    """
    estimate = given if isinstance(given, Estimate) else Estimate(given)
    by_set = unfolding.fold(_checked(estimate.image, "image", unfolding, np.complex64))
    maps = {
        name: unfolding.fold(_checked(values, name, unfolding, np.float32))[0]
        for name in ("support", "std")
        if (values := getattr(estimate, name)) is not None
    }
    counts = {name: _count(estimate, name) for name in ("support_size", "additions", "deletions")}
    image = by_set if measurement.encoding.coils.second_set else by_set[0]
    return replace(Estimate(image), **maps, **counts)  # type: ignore[arg-type]


def one_for_each(given: Any, measurements: Sequence[FullMeasurement]) -> list[Any]:
    """Return a user's images as a list, or refuse them unless there is one for each frame."""
    if not hasattr(given, "__len__") or getattr(given, "ndim", 1) == 0:
        raise InputError(f"there is {_kind(given)} in place of the images")
    if len(given) != len(measurements):
        raise InputError(f"there are {len(given)} images for {len(measurements)} frames")
    return list(given)


def _checked(values: Any, name: str, unfolding: Unfolding, dtype: type) -> Array:
    """Return a copy of one plane that a user gives, or refuse its type, shape or values."""
    try:
        array = np.asarray(values)
    except (TypeError, ValueError, RuntimeError):  # as for a ragged list, or a tensor on a GPU
        array = np.array(None)
    if array.dtype.kind not in ("biufc" if dtype is np.complex64 else "biuf"):
        raise InputError(f"the {name} is {_kind(values)}; it must be a NumPy array of numbers")
    ny, nx = unfolding.shape
    if array.shape not in ((ny, nx), (ny * nx,)):
        raise InputError(
            f"the {name} has shape {array.shape}; it must have that of operator.dims, {(ny, nx)}"
        )
    with np.errstate(over="ignore", invalid="ignore"):
        plane: Array = np.array(array, dtype, order="C").reshape(ny, nx)
    if not np.isfinite(plane).all():
        raise InputError(f"the {name} holds NaN or infinity")
    return plane


def _count(estimate: Estimate, name: str) -> int:
    """Return one of an estimate's counts, or refuse it if it is not a whole number."""
    value = getattr(estimate, name)
    if not isinstance(value, int | np.integer):
        raise InputError(f"{name} is {_kind(value)}; it must be a whole number")
    return int(value)


def _kind(value: Any) -> str:
    """Say what type a value has, for an error."""
    return "None" if value is None else f"of type {getattr(value, 'dtype', type(value).__name__)}"
