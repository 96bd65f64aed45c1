"""Test the names given to the axes of Cartesian k-space against the values along them."""

import itertools

import numpy as np

from mri_kfcs.core import Array, InputError
from mri_kfcs.io._labelled import Labelled
from mri_kfcs.io._scan import PLANE
from mri_kfcs.io.arrays._plausibility import OVERRIDE

_MAX_SEARCHED_VALUES = 2**27


def frame_correlation(kspace: Labelled) -> float | None:
    """Return the median correlation of neighbours along the frame axis, from -1 to 1.

    True frames are nearly alike. Coils, each seeing its own part of the object, are not.
    Return None unless there are several entries that share one sampling mask.
    """
    count = min(kspace.size("frame"), 8)
    planes = [_finite_complex(kspace.read(PLANE, frame=time)) for time in range(count)]
    same_mask = all(((plane != 0) == (planes[0] != 0)).all() for plane in planes)
    if count < 2 or not same_mask or not planes[0].any():
        return None
    correlations = [
        2 * np.vdot(a, b).real / (np.vdot(a, a) + np.vdot(b, b)).real
        for a, b in itertools.pairwise(planes)
    ]
    return float(np.median(correlations))


def check_axes(kspace: Labelled, uncentred: bool) -> None:
    """Refuse k-space whose energy peaks along two axes that are not ky and kx, and name those."""
    if _peaks_along_ky_and_kx(kspace, uncentred):
        return
    others = [axis for axis in kspace.axes if axis not in (*PLANE, "_")]
    another_may_be_kspace = any(kspace.size(axis) >= 16 for axis in others)
    if not another_may_be_kspace or np.prod(kspace.data.shape, dtype=object) > _MAX_SEARCHED_VALUES:
        return
    named = [axis for axis in kspace.axes if axis not in ("_", "part")]
    profiles = _energy_profiles(kspace, named)
    peaked = [axis for axis in named if _is_peaked(profiles[axis], uncentred)]
    if len(peaked) == 2 and set(peaked) != set(PLANE):
        outer_names = iter(["slice", "frame", "coil"][2 - len(named) :])
        plane_names = (axis for axis in named if axis in PLANE)
        better = ",".join(next(plane_names if axis in peaked else outer_names) for axis in named)
        raise InputError(
            f"read as {kspace.describe()}, the energy of k-space does not peak along ky and kx; "
            f"name the axes with --axes, such as {better}. {OVERRIDE}"
        )


def _peaks_along_ky_and_kx(kspace: Labelled, uncentred: bool) -> bool:
    """Tell whether the energy of the first two frames lies near zero frequency along both axes."""
    frames = range(min(kspace.size("frame"), 2))
    powers = (np.abs(_finite_complex(kspace.read(("coil", *PLANE), frame=t))) ** 2 for t in frames)
    plane = np.sum(sum(powers), axis=0)
    return _is_peaked(plane.sum(axis=0), uncentred) and _is_peaked(plane.sum(axis=1), uncentred)


def _energy_profiles(kspace: Labelled, axes: list[str]) -> dict[str, Array]:
    """Return the energy at each index of each axis. The array is read a block at a time."""
    profiles = {axis: np.zeros(kspace.size(axis)) for axis in axes}
    outer, *inner = axes
    for index in range(kspace.size(outer)):
        power = np.abs(_finite_complex(kspace.read(inner, **{outer: index}))) ** 2
        profiles[outer][index] = power.sum()
        for position, axis in enumerate(inner):
            profiles[axis] += np.einsum(power, range(power.ndim), [position])
    return profiles


def _is_peaked(profile: Array, uncentred: bool) -> bool:
    """Tell whether the quarter of an axis round zero frequency holds most of its energy.

    `profile` is the energy along that axis. Zero frequency is in its middle, or first if
    `uncentred`.
    """
    near_zero = np.abs(np.fft.fftfreq(len(profile))) <= 1 / 8
    if not uncentred:
        near_zero = np.fft.fftshift(near_zero)
    return len(profile) >= 8 and profile @ near_zero > 0.7 * profile.sum()


def _finite_complex(values: Array) -> Array:
    """Return the values in double precision, with zero in place of NaN and of vast ones."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(np.abs(values) < 1e38, values, 0).astype(complex)
