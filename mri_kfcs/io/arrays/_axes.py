"""Decide what each axis of a stored k-space array means."""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any

from mri_kfcs.core import InputError, suggest
from mri_kfcs.io._container import Container, leaf
from mri_kfcs.io._labelled import Labelled, is_real
from mri_kfcs.io._scan import PLANE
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
_AXES_BY_COUNT = {
    2: PLANE,
    3: ("frame", *PLANE),
    4: ("frame", "coil", *PLANE),
    5: ("slice", "frame", "coil", *PLANE),
}
# The first tier that has an order of axes which fits the trajectory is taken.
_NON_CARTESIAN_TIERS = {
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

_CMRXRECON = re.compile(r"kspace(_single)?(_full|_sub\d+)?|kus|Recon_ks")


def _split_names(text: str | None) -> list[str]:
    """Split the text of --axes into lower-case names."""
    return [word for word in re.split(r"[\s,;()\[\]'\"]+", (text or "").lower()) if word]


def names_partitions(axes: str | None) -> bool:
    """Tell whether --axes names kz. That axis is labelled slice until it is transformed."""
    return bool({"kz", "partition", "partitions"} & set(_split_names(axes)))


def names_samples(axes: str | None) -> bool:
    """Tell whether --axes names a spoke or sample axis, which makes the scan non-Cartesian."""
    return any(_ALIASES.get(word) in SAMPLES for word in _split_names(axes))


def parse_axes(text: str, array: Any, needed: Sequence[str] = PLANE, also: str = "") -> Labelled:
    """Label `array` by the `text` of --axes, which must name the `needed` axes.

    The text may leave out all axes of size 1, and the axis of real and imaginary parts. `also`
    lists further names that are allowed.
    """
    names = _standard_names(text, needed, also)
    shape = array.shape
    unnamed_part_axes = [] if "part" in names else _part_axes(array)
    for part_axis, least_size in itertools.product([None, *unnamed_part_axes], (0, 2)):
        named = [i for i, size in enumerate(shape) if size >= least_size and i != part_axis]
        if len(named) != len(names):
            continue
        by_position = dict(zip(named, names, strict=True)) | {part_axis: "part"}
        labelled = Labelled(array, tuple(by_position.get(i, "_") for i in range(len(shape))))
        if "part" in names and (labelled.size("part") != 2 or not is_real(array)):
            raise InputError("the axis part is for real and imaginary parts; check --axes")
        return labelled
    raise InputError(
        f"--axes has {len(names)} names for an array of {shape}; give one for each axis"
    )


def _standard_names(text: str, needed: Sequence[str], also: str) -> list[str]:
    """Return the standard name of each axis in --axes; refuse unknown, double or missing ones.

    `also` lists further names that are allowed, parted by spaces.
    """
    words = _split_names(text)
    for word in words:
        if word not in _ALIASES:
            raise InputError(f"--axes has the unknown name {word!r}; {suggest(word, _SPELLINGS)}")
    inner = PLANE if "ky" in needed else SAMPLES
    renamed = dict(zip(PLANE, inner, strict=True))  # "line" and "readout" serve for spokes too
    names = [renamed.get(_ALIASES[word], _ALIASES[word]) for word in words]
    allowed = {"slice", "frame", "coil", "part", *inner, *also.split()}
    if len(set(names)) < len(names) or not set(needed) <= set(names) <= allowed:
        raise InputError(
            f"--axes must name {' and '.join(needed)}, "
            f"and may name {', '.join(sorted(allowed - set(needed)))}, each once"
        )
    return names


def _part_axes(array: Any) -> list[int]:
    """List the position of the axis that holds real and imaginary parts: one entry, or none."""
    pairs = [i for i, size in enumerate(array.shape) if size == 2]
    if not pairs or not is_real(array):
        return []
    if len(pairs) > 1 and pairs[-1] != len(array.shape) - 1:
        raise InputError(
            f"the real array {array.shape} has several axes of size 2; name its axes with --axes, "
            "and call that of the real and imaginary parts part"
        )
    return pairs[-1:]


def _label_around_parts(array: Any, naming: Callable[[tuple[int, ...]], Sequence[str]]) -> Labelled:
    """Label any axis of real and imaginary parts, and the rest by `naming` their shape."""
    parts = _part_axes(array)
    axes = list(naming(tuple(n for i, n in enumerate(array.shape) if i not in parts)))
    for at in parts:
        axes.insert(at, "part")
    return Labelled(array, tuple(axes))


def label_kspace(container: Container, name: str, axes: str | None) -> Labelled:
    """Label the axes of the Cartesian k-space `name` by --axes, or by its format's convention."""
    array = container.arrays[name]
    if axes is not None:
        return parse_axes(axes, array)
    if container.family == "bart":
        return _cfl.label(array)
    if container.family == "matlab":
        return _label_around_parts(array, lambda shape: _matlab_axes(name, shape))
    if len(array.shape) - len(_part_axes(array)) not in _AXES_BY_COUNT:
        raise InputError(
            f"kspace has shape {array.shape}; store it as (frame, coil, ky, kx) or "
            "(frame, ky, kx), or name its axes with --axes"
        )
    return _label_around_parts(array, lambda shape: _AXES_BY_COUNT[len(shape)])


def non_cartesian_labellings(
    container: Container, name: str, axes: str | None
) -> list[list[Labelled]]:
    """List the ways to label non-Cartesian k-space, in tiers from the likeliest down."""
    array = container.arrays[name]
    if axes is not None:
        return [[parse_axes(axes, array, ("sample",))]]
    if container.family == "bart":
        return [[_cfl.label(array, ("_", "sample", "spoke"))]]
    count = len(array.shape) - len(_part_axes(array))
    return [
        [parse_axes(text, array, ("sample",)) for text in tier if text.count(",") + 1 == count]
        for tier in _NON_CARTESIAN_TIERS[container.family]
    ]


def _matlab_axes(name: str, shape: tuple[int, ...]) -> tuple[str, ...]:
    """Name the axes of a MATLAB array in CMRxRecon's order, or refuse if that is a guess.

    MATLAB drops trailing axes of size 1, which makes some shapes ambiguous.
    """
    cmrxrecon = _CMRXRECON.fullmatch(leaf(name))
    if len(shape) == 2:
        return ("kx", "ky")
    single_coil = cmrxrecon and cmrxrecon[1]
    if single_coil and len(shape) == 4:
        return ("kx", "ky", "slice", "frame")
    if cmrxrecon and len(shape) in (4, 5):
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
