"""A stored value for each sample, such as its position, matched to the k-space's axes by size."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from math import prod
from typing import Any

import numpy as np

from mri_kfcs.core import Array, InputError
from mri_kfcs.io._labelled import Labelled, is_numeric, is_real
from mri_kfcs.io.volumes._planes import no_complete_axis

_ORDER = ("slice", "frame", "spoke", "sample")
_RUNS = ("frame", "slice", "spoke", "sample", "spoke sample", "frame spoke", "frame spoke sample")


class Stored:
    """An axis may hold several of the k-space's, joined. Its name then lists them."""

    def __init__(
        self, array: Labelled, sizes: Mapping[str, int], family: str, swapped: bool = False
    ) -> None:
        self.array, self._sizes, self._family, self._swapped = array, sizes, family, swapped
        self.spokes, self.samples = sizes["spoke"], sizes["sample"]
        if "spoke" in array.axes and "sample" in array.axes:  # perhaps joined in the k-space
            self.spokes, self.samples = array.size("spoke"), array.size("sample")
        self._block = lru_cache(1)(self._read)

    @classmethod
    def match(
        cls,
        family: str,
        array: Any,
        sizes: Mapping[str, int],
        order: Sequence[str] = (),
        points: bool = True,
    ) -> "Stored | None":
        """`sizes` are the k-space's. Between axes of equal size, its `order` of axes decides."""
        if not is_numeric(array.dtype) or sum(n > 1 for n in array.shape) > 5:
            return None
        sizes = {axis: int(sizes.get(axis, 1)) for axis in _ORDER}
        usual = _ORDER if family == "numpy" else _ORDER[::-1]
        order = [*(axis for axis in order if axis in _ORDER), *usual]

        def disorder(names: tuple[str, ...]) -> tuple[int, ...]:
            places = [order.index(name.split()[-1]) for name in names if name not in ("_", "part")]
            used = [name for name in names if name != "_"]
            return (
                sum(" " in name for name in names),
                sum(a > b for a, b in itertools.combinations(places, 2)),
                used[0 if family == "bart" else -1] != "part",
                used[0] != "part",
            )

        found = sorted(_namings(array.shape, sizes, usual), key=disorder)
        # Points have an axis of coordinates, or are complex.
        wanted = (
            n for n in found if ("part" in n) == points or ("part" not in n and not is_real(array))
        )
        names = next(wanted, None)
        return None if names is None else cls(Labelled(array, names), sizes, family)

    def rows(self, slice_: int, frame: int) -> Array:
        """(spoke, sample, column)."""
        own = "frame" in self.array.axes
        block = self._block(slice_, frame % self.array.size("frame") if own else 0)
        return block[frame % len(block)]

    def orders(self) -> list["Stored"]:
        """Axes that are joined, or of one size, do not say which of them runs along a readout."""
        open_ = "spoke sample" in self.array.axes or self.spokes == self.samples
        return [self, Stored(self.array, self._sizes, self._family, True)][: 1 + open_]

    def points(self, slice_: int, frame: int, spokes: int | slice) -> Array:
        """(spoke, sample, 2): ky and kx."""
        rows = self.rows(slice_, frame)[spokes]
        if rows.shape[-1] == 1:
            return np.concatenate([rows.imag, rows.real], axis=-1)
        rows = rows.real
        if rows.shape[-1] == 2 and self._family != "bart":
            return rows
        return in_plane(rows[..., ::-1] if self._starts_with_kz else rows)

    def check_flat(self) -> None:
        """Readouts of different kz must not be merged into one plane."""
        self.points(0, 0, slice(None))

    def describe(self) -> str:
        columns = {1: "kx + i ky", 2: "ky, kx", 3: "kx, ky, kz"}[self.array.size("part")]
        held = "kz, ky, kx" if self._starts_with_kz else columns
        return (
            f"the trajectory is read as {self.array.describe()}, holding {held}"
            + ", with the spokes running fastest" * self._swapped
        )

    @cached_property
    def _starts_with_kz(self) -> bool:
        rows = self.rows(0, 0).real
        return rows.shape[-1] == 3 and _is_flat(rows, 0) and not _is_flat(rows, 2)

    def _read(self, slice_: int, frame: int) -> Array:
        inner = [name for name in self.array.axes if name not in ("_", "slice", "frame", "part")]
        inner.sort(key=lambda name: _ORDER.index(name.split()[0]))
        values = self.array.read((*inner, "part"), slice=slice_, frame=frame)
        if self._swapped:
            return values.reshape(-1, self.samples, self.spokes, values.shape[-1]).swapaxes(1, 2)
        return values.reshape(-1, self.spokes, self.samples, values.shape[-1])


def _namings(
    shape: Sequence[int], sizes: Mapping[str, int], usual: Sequence[str]
) -> Iterator[tuple[str, ...]]:
    halves = [name for name in usual if name in ("spoke", "sample")]
    choices = [
        ["_"]
        if n == 1
        else [run for run in _RUNS if prod(sizes[axis] for axis in run.split()) == n]
        + ["part"] * (n in (2, 3))
        + [f"{name} half" for name in halves] * (sizes["spoke"] == 1)
        for n in shape
    ]
    needed = {axis for axis in halves if sizes[axis] > 1} | {"sample"}
    for names in itertools.product(*choices):
        split = {name[:-5]: n for name, n in zip(names, shape, strict=True) if "half" in name}
        if split and (list(split) != halves or prod(split.values()) != sizes["sample"]):
            continue
        names = tuple(name.removesuffix(" half") for name in names)
        axes = [axis for name in names if name != "_" for axis in name.split()]
        if len(set(axes)) == len(axes) and needed <= set(axes):
            yield names


def in_cycles(points: Array) -> Array:
    """Readouts (readout, sample, 2) of unknown units, in about cycles across the field of view.

    Their widest steps are taken to be half a cycle. If they jump about, none is near the centre.
    """
    points = np.nan_to_num(points.astype(float)).clip(-1e9, 1e9)
    steps = np.linalg.norm(np.diff(points, axis=1), axis=2)
    step = max(np.quantile(steps, 0.8) if steps.size else 0, np.abs(points).max() / 512)
    return points / (2 * (step or 1))


def in_plane(rows: Array) -> Array:
    """From columns kx, ky and perhaps kz or a density weight, to ky and kx."""
    if rows.shape[-1] > 2 and not _is_flat(rows, 2):
        along = rows.reshape(-1, *rows.shape[-2:])
        if all(_is_flat(readout, 2) for readout in along):
            raise InputError(
                "the trajectory's kz differs between readouts; give the partitions an axis of "
                "their own, and name it kz in --axes"
            )
        if (rows[..., 2] < 0).any():
            raise no_complete_axis(
                "its readouts leave the plane, as those of a 3-D radial or cone scan do"
            )
    return rows[..., 1::-1]


def _is_flat(rows: Array, column: int) -> bool:
    """Whether a coordinate stays the same, but for rounding."""
    values = np.nan_to_num(rows).clip(-1e30, 1e30)
    return not values.size or bool(np.ptp(values[..., column]) <= 1e-4 * np.abs(values).max())
