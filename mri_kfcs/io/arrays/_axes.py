"""Decide what each axis of a stored k-space array means."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mri_kfcs.core import InputError, suggest
from mri_kfcs.io._container import Container
from mri_kfcs.io._labelled import Labelled
from mri_kfcs.io._scan import PLANE
from mri_kfcs.io.formats import _cfl

SAMPLES = ("spoke", "sample")
_SPELLINGS = {
    "slice": "slices z sli",
    "frame": "frames t time nt",
    "coil": "coils c channel channels nc",
    "ky": "y ny line lines pe",
    "kx": "x nx readout read ro",
    "spoke": "spokes arm arms shot shots",
    "sample": "samples",
}
_ALIASES = {word: name for name, words in _SPELLINGS.items() for word in (name, *words.split())}
_NATIVE = {
    2: PLANE,
    3: ("frame", *PLANE),
    4: ("frame", "coil", *PLANE),
    5: ("slice", "frame", "coil", *PLANE),
}
_NATIVE_SAMPLES = {
    2: ("frame", "sample"),
    3: ("frame", "coil", "sample"),
    4: ("slice", "frame", "coil", "sample"),
}
_CMRXRECON = re.compile(r"kspace(_single)?(_full|_sub\d+)?|kus")


def parse_axes(text: str, array: Any, needed: Sequence[str] = PLANE) -> Labelled:
    """Apply the user's --axes, which may leave out every axis of size 1."""
    words = [word for word in re.split(r"[\s,;()\[\]'\"]+", text.lower()) if word]
    for word in words:
        if word == "kz":
            raise InputError(
                "3-D encoding is not supported; transform along kz and name that axis slice"
            )
        if word not in _ALIASES:
            raise InputError(f"--axes has the unknown name {word!r}; {suggest(word, _SPELLINGS)}")
    names = [_ALIASES[word] for word in words]
    allowed = {"slice", "frame", "coil", *(PLANE if "ky" in needed else SAMPLES)}
    if len(set(names)) < len(names) or not set(needed) <= set(names) <= allowed:
        raise InputError(
            f"--axes must name {' and '.join(needed)}, "
            f"and may name {', '.join(sorted(allowed - set(needed)))}, each once"
        )
    shape = array.shape
    if len(names) == len(shape):
        return Labelled(array, tuple(names))
    if len(names) != sum(size > 1 for size in shape):
        raise InputError(
            f"--axes has {len(names)} names for an array of {shape}; give one for each axis"
        )
    remaining = iter(names)
    return Labelled(array, tuple(next(remaining) if size > 1 else "_" for size in shape))


def label_kspace(container: Container, name: str, axes: str | None, cartesian: bool) -> Labelled:
    array = container.arrays[name]
    if axes is not None:
        return parse_axes(axes, array, PLANE if cartesian else ("sample",))
    if container.family == "bart":
        return _cfl.label(array, None if cartesian else ("_", "sample", "spoke"))
    if container.family == "matlab":
        return Labelled(array, _matlab_axes(name, array.shape, cartesian))
    native = _NATIVE if cartesian else _NATIVE_SAMPLES
    if len(array.shape) not in native:
        usual = "(frame, coil, ky, kx) or (frame, ky, kx)" if cartesian else "(frame, coil, sample)"
        raise InputError(
            f"kspace has shape {array.shape}; store it as {usual}, or name its axes with --axes"
        )
    return Labelled(array, native[len(array.shape)])


def _matlab_axes(name: str, shape: tuple[int, ...], cartesian: bool) -> tuple[str, ...]:
    """CMRxRecon's order.

    MATLAB drops trailing axes of size 1, which makes some shapes ambiguous.
    """
    known = _CMRXRECON.fullmatch(name) if cartesian else None
    if cartesian and len(shape) == 2:
        return ("kx", "ky")
    if known and known[1] and len(shape) == 4:
        return ("kx", "ky", "slice", "frame")
    if known and len(shape) == 5:
        return ("kx", "ky", "coil", "slice", "frame")
    choices = {
        3: "kx,ky,frame or kx,ky,coil",
        4: "kx,ky,coil,frame or kx,ky,coil,slice or kx,ky,slice,frame",
    }.get(len(shape), "kx,ky,coil,slice,frame")
    raise InputError(
        f"{name} has MATLAB size {shape}, and the file does not say what the axes are; "
        "name them in "
        f"that order with --axes, such as {choices if cartesian else 'sample,spoke,coil,frame'}"
    )


def likeness(kspace: Labelled) -> float | None:
    """The typical correlation of neighbours along the frame axis, if all share one mask.

    Frames of a series are nearly alike. Coils, each seeing its own part of the object, are not.
    """
    planes = [
        kspace.read(PLANE, frame=i).astype(complex) for i in range(min(kspace.size("frame"), 8))
    ]
    same_mask = all(((plane != 0) == (planes[0] != 0)).all() for plane in planes)
    if len(planes) < 2 or not same_mask or not planes[0].any() or not np.isfinite(planes).all():
        return None
    pairs = itertools.pairwise(planes)
    return float(
        np.median([2 * np.vdot(a, b).real / (np.vdot(a, a) + np.vdot(b, b)).real for a, b in pairs])
    )
