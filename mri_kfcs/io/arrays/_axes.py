"""Decide what each axis of a stored k-space array means."""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mri_kfcs.core import Array, InputError, suggest
from mri_kfcs.io._container import Container, leaf
from mri_kfcs.io._labelled import Labelled, is_real
from mri_kfcs.io._scan import PLANE
from mri_kfcs.io.arrays._plausibility import OVERRIDE
from mri_kfcs.io.formats import _cfl

SAMPLES = ("spoke", "sample")
_SPELLINGS = {
    "slice": "slices z sli kz partition partitions",
    "frame": "frames t time nt",
    "coil": "coils c channel channels nc",
    "ky": "y ny line lines pe",
    "kx": "x nx readout read ro",
    "spoke": "spokes arm arms shot shots",
    "sample": "samples",
    "part": "parts complex ri",
    "colour": "color rgb",
}
_ALIASES = {word: name for name, words in _SPELLINGS.items() for word in (name, *words.split())}
_NATIVE = {
    2: PLANE,
    3: ("frame", *PLANE),
    4: ("frame", "coil", *PLANE),
    5: ("slice", "frame", "coil", *PLANE),
}
# Off the grid, the first tier in which a reading fits the trajectory is taken.
_OFF_GRID = {
    "numpy": (
        ["frame,sample", "frame,coil,sample", "slice,frame,coil,sample"],
        ["sample", "spoke,sample", "coil,spoke,sample", "frame,spoke,sample"],
        ["frame,coil,spoke,sample", "slice,frame,coil,spoke,sample"],
    ),
    "matlab": (
        ["sample,spoke", "sample,spoke,coil", "sample,spoke,frame"],
        ["sample,coil", "sample,coil,frame", "sample,spoke,coil,frame", "sample,spoke,frame,coil"],
    ),
}
_LOOKED_AT = 2**27  # values
_CMRXRECON = re.compile(r"kspace(_single)?(_full|_sub\d+)?|kus|Recon_ks")


def _words(text: str | None) -> list[str]:
    return [word for word in re.split(r"[\s,;()\[\]'\"]+", (text or "").lower()) if word]


def names_partitions(axes: str | None) -> bool:
    """They are then read as slices, until they are transformed."""
    return bool({"kz", "partition", "partitions"} & set(_words(axes)))


def names_samples(axes: str | None) -> bool:
    return any(_ALIASES.get(word) in SAMPLES for word in _words(axes))


def parse_axes(text: str, array: Any, needed: Sequence[str] = PLANE, also: str = "") -> Labelled:
    """Apply the user's --axes, which may leave out every axis of size 1, and that of the parts."""
    for word in (words := _words(text)):
        if word not in _ALIASES:
            raise InputError(f"--axes has the unknown name {word!r}; {suggest(word, _SPELLINGS)}")
    inner = PLANE if "ky" in needed else SAMPLES
    renamed = {} if "ky" in needed else dict(zip(PLANE, SAMPLES, strict=True))
    names = [renamed.get(_ALIASES[word], _ALIASES[word]) for word in words]
    allowed = {"slice", "frame", "coil", "part", *inner, *also.split()}
    if len(set(names)) < len(names) or not set(needed) <= set(names) <= allowed:
        raise InputError(
            f"--axes must name {' and '.join(needed)}, "
            f"and may name {', '.join(sorted(allowed - set(needed)))}, each once"
        )
    shape = array.shape
    for at in (None, *([] if "part" in names else _part_axes(array))):
        for least in (0, 2):
            named = [i for i, size in enumerate(shape) if size >= least and i != at]
            if len(named) == len(names):
                axes = dict(zip(named, names, strict=True)) | {at: "part"}
                labelled = Labelled(array, tuple(axes.get(i, "_") for i in range(len(shape))))
                if "part" in names and (labelled.size("part") != 2 or not is_real(array)):
                    raise InputError("the axis part is for real and imaginary parts; check --axes")
                return labelled
    raise InputError(
        f"--axes has {len(names)} names for an array of {shape}; give one for each axis"
    )


def _part_axes(array: Any) -> list[int]:
    """The axis of a real array that holds real and imaginary parts, if there is one."""
    pairs = [i for i, size in enumerate(array.shape) if size == 2]
    if not pairs or not is_real(array):
        return []
    if len(pairs) > 1 and pairs[-1] != len(array.shape) - 1:
        raise InputError(
            f"the real array {array.shape} has several axes of size 2; name its axes with --axes, "
            "and call that of the real and imaginary parts part"
        )
    return pairs[-1:]


def _beside_parts(array: Any, naming: Callable[[tuple[int, ...]], Sequence[str]]) -> Labelled:
    """`naming` names the axes of a shape, without that of the parts."""
    parts = _part_axes(array)
    axes = list(naming(tuple(n for i, n in enumerate(array.shape) if i not in parts)))
    for at in parts:
        axes.insert(at, "part")
    return Labelled(array, tuple(axes))


def label_kspace(container: Container, name: str, axes: str | None) -> Labelled:
    """On the grid."""
    array = container.arrays[name]
    if axes is not None:
        return parse_axes(axes, array)
    if container.family == "bart":
        return _cfl.label(array)
    if container.family == "matlab":
        return _beside_parts(array, lambda shape: _matlab_axes(name, shape))
    if len(array.shape) - len(_part_axes(array)) not in _NATIVE:
        raise InputError(
            f"kspace has shape {array.shape}; store it as (frame, coil, ky, kx) or "
            "(frame, ky, kx), or name its axes with --axes"
        )
    return _beside_parts(array, lambda shape: _NATIVE[len(shape)])


def sample_readings(container: Container, name: str, axes: str | None) -> list[list[Labelled]]:
    """Off the grid: tiers of readings, the likeliest first."""
    array = container.arrays[name]
    if axes is not None:
        return [[parse_axes(axes, array, ("sample",))]]
    if container.family == "bart":
        return [[_cfl.label(array, ("_", "sample", "spoke"))]]
    count = len(array.shape) - len(_part_axes(array))
    return [
        [parse_axes(text, array, ("sample",)) for text in tier if text.count(",") + 1 == count]
        for tier in _OFF_GRID[container.family]
    ]


def _matlab_axes(name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    """CMRxRecon's order.

    MATLAB drops trailing axes of size 1, which makes some shapes ambiguous.
    """
    known = _CMRXRECON.fullmatch(leaf(name))
    if len(shape) == 2:
        return ("kx", "ky")
    if known and known[1] and len(shape) == 4:
        return ("kx", "ky", "slice", "frame")
    if known and len(shape) in (4, 5):
        return ("kx", "ky", "coil", "slice", "frame")[: len(shape)]
    choices = {
        3: "kx,ky,frame or kx,ky,coil",
        4: "kx,ky,coil,frame or kx,ky,coil,slice or kx,ky,slice,frame",
    }.get(len(shape), "kx,ky,coil,slice,frame")
    raise InputError(
        f"{name} has MATLAB size {shape}, and the file does not say what the axes are; "
        f"name them in that order with --axes, such as {choices}. Non-Cartesian ones are such as "
        "sample,spoke,coil,frame, with --trajectory"
    )


def likeness(kspace: Labelled) -> float | None:
    """The typical correlation of neighbours along the frame axis, if all share one mask.

    Frames of a series are nearly alike. Coils, each seeing its own part of the object, are not.
    """
    planes = [_tamed(kspace.read(PLANE, frame=i)) for i in range(min(kspace.size("frame"), 8))]
    same_mask = all(((plane != 0) == (planes[0] != 0)).all() for plane in planes)
    if len(planes) < 2 or not same_mask or not planes[0].any():
        return None
    pairs = itertools.pairwise(planes)
    return float(
        np.median([2 * np.vdot(a, b).real / (np.vdot(a, a) + np.vdot(b, b)).real for a, b in pairs])
    )


def check_axes(kspace: Labelled, uncentred: bool) -> None:
    """K-space peaks along two axes. If those are not ky and kx, say which they are."""
    plane = sum(
        np.abs(_tamed(kspace.read(("coil", *PLANE), frame=time))) ** 2
        for time in range(min(kspace.size("frame"), 2))
    ).sum(axis=0)  # type: ignore[union-attr]
    shape, axes = kspace.data.shape, kspace.axes
    others = [axis for axis in axes if axis not in (*PLANE, "_") and kspace.size(axis) >= 16]
    fine = _is_peaked(plane.sum(axis=0), uncentred) and _is_peaked(plane.sum(axis=1), uncentred)
    if fine or not others or np.prod(shape, dtype=object) > _LOOKED_AT:
        return
    named = [axis for axis in axes if axis not in ("_", "part")]
    profiles = [np.zeros(kspace.size(axis)) for axis in named]
    for index in range(len(profiles[0])):
        power = np.abs(_tamed(kspace.read(named[1:], **{named[0]: index}))) ** 2
        profiles[0][index] = power.sum()
        for axis, profile in enumerate(profiles[1:]):
            profile += np.einsum(power, range(power.ndim), [axis])
    peaked = [a for a, p in zip(named, profiles, strict=True) if _is_peaked(p, uncentred)]
    if len(peaked) == 2 and set(peaked) != set(PLANE):
        rest = ["slice", "frame", "coil"][2 - len(named) :]
        spare, inner = iter(rest), iter(axis for axis in axes if axis in PLANE)
        better = ",".join(next(inner if axis in peaked else spare) for axis in named)
        raise InputError(
            f"read as {kspace.describe()}, the energy of k-space does not peak along ky and kx; "
            f"name the axes with --axes, such as {better}. {OVERRIDE}"
        )


def _is_peaked(profile: Array, uncentred: bool) -> bool:
    """Whether the middle quarter holds most of it."""
    near = np.abs(np.fft.fftfreq(len(profile))) <= 1 / 8
    return (
        len(profile) >= 8
        and profile @ (near if uncentred else np.fft.fftshift(near)) > 0.7 * profile.sum()
    )


def _tamed(values: Array) -> Array:
    """In double precision, with zero for what is not a number or is vast."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where(np.abs(values) < 1e38, values, 0).astype(complex)
