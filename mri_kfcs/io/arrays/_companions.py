"""Masks, coil maps, truths and trajectories, from the k-space file or from files of their own."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from mri_kfcs.core import InputError, about
from mri_kfcs.io._container import Container
from mri_kfcs.io._detect import open_container
from mri_kfcs.io._labelled import Labelled
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io._scan import PLANE, Scan
from mri_kfcs.io.formats import _cfl

Found = tuple[str, Any]  # the family of the file, and the array
_USUAL_ORDER: dict[str, tuple[str, ...]] = {
    "numpy": ("slice", "frame", "coil", "ky", "kx"),
    "matlab": ("kx", "ky", "coil", "slice", "frame"),
}


def find(
    name: str, given: Any, home: Container | None, stack: ExitStack, hint: str = ""
) -> Found | None:
    """The companion that the user gave, or else the one in `home`.

    `hint` is a likely name for it.
    """
    if isinstance(given, str | os.PathLike):
        with about(given):
            container = open_container(Path(given), stack)
            remedy = f"name it {name}, or save it alone"
            chosen = container.choose(None, [hint, name], f"the {name.replace('_', ' ')}", remedy)
            return container.family, container.arrays[chosen]
    if given is not None:
        return "numpy", np.asarray(given)
    for key in (hint, name):
        if home is not None and key in home.arrays:
            return home.family, home.arrays[key]
    return None


def attach(
    scan: Scan, name: str, found: Found, kspace_order: tuple[str, Sequence[str]] | None = None
) -> None:
    """`kspace_order` is the k-space's family and axes, which a companion of that family shares."""
    family, array = found
    if family == "bart":
        scan.attach(name, _cfl.label(array, spare=(_cfl.MAPS,) if name == "coil_maps" else ()))
        if array.shape[_cfl.MAPS] > 1:
            note = "the coil maps come in several sets; the first is used"
            scan.info = replace(scan.info, notes=(*scan.info.notes, note))
        return
    orders = [_USUAL_ORDER[family]]
    if kspace_order and set(PLANE) <= set(kspace_order[1]):
        own = tuple(axis for axis in kspace_order[1] if axis != "_")
        orders.insert(0 if kspace_order[0] == family else 1, own)
    readings = [
        Labelled(array, axes)
        for order in orders
        for axes in _readings(name, order, len(array.shape))
    ]
    if not readings:
        raise InputError(
            f"{name} has shape {array.shape}, which does not fit kspace {scan.info.layout}; "
            "see docs/formats.md"
        )
    allowed = scan.sizes(name)
    fitting = (r for r in readings if all(r.size(axis) in sizes for axis, sizes in allowed.items()))
    scan.attach(name, next(fitting, readings[0]))


def _readings(name: str, order: Sequence[str], count: int) -> list[tuple[str, ...]]:
    """Ways to name `count` axes in this order, the likeliest first."""
    if name == "mask" and count < 2:
        return [()] if count == 0 else [("kx",), ("ky",)]
    likely = ("coil", "slice", "frame") if name == "coil_maps" else ("frame", "slice", "coil")
    extras = (
        combinations([axis for axis in likely if axis in order], count - 2) if count >= 2 else ()
    )
    return [tuple(axis for axis in order if axis in (*PLANE, *extra)) for extra in extras]


def label_trajectory(found: Found, kspace: Labelled) -> Labelled:
    """A trajectory has k-space's axes without the coil, and its coordinates as the axis `part`."""
    family, array = found
    if family == "bart":
        readings = [_cfl.label(array, ("part", "sample", "spoke"))]
    else:
        readings = []
        for dropped in (("coil",), ("coil", "slice"), ("coil", "slice", "frame")):
            axes = tuple(axis for axis in kspace.axes if axis not in ("_", *dropped))
            if len(axes) + 1 == len(array.shape):
                readings += [Labelled(array, (*axes, "part")), Labelled(array, ("part", *axes))]
    for reading in readings:
        shared = all(reading.size(axis) in (1, kspace.size(axis)) for axis in ("slice", "frame"))
        counts = (a.size("spoke") * a.size("sample") for a in (reading, kspace))
        if (
            shared
            and len(set(counts)) == 1
            and reading.size("part") == (3 if family == "bart" else 2)
        ):
            return reading
    raise InputError(
        f"the trajectory has shape {array.shape}, which does not fit kspace {kspace.describe()}; "
        "give (frame, sample, 2) holding ky and kx, as 3-D encoding is not supported"
    )


def attach_given(scan: Scan, options: ReadOptions, stack: ExitStack) -> Scan:
    """For formats that hold no companions themselves."""
    for name in ("mask", "coil_maps", "truth"):
        if found := find(name, getattr(options, name), None, stack):
            attach(scan, name, found)
    return scan
