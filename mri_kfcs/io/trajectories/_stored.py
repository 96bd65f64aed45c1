"""A stored value for each sample, such as its position, matched to the k-space's axes by size."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from math import prod
from typing import Any

import numpy as np

from mri_kfcs.core import Array, InputError
from mri_kfcs.io._labelled import Labelled, is_numeric, is_real
from mri_kfcs.io.volumes._planes import no_complete_axis

_ORDER = ("slice", "frame", "spoke", "sample")
# What one stored axis may hold: an axis of the k-space, or several that are flattened together.
_MEANINGS = (
    "frame",
    "slice",
    "spoke",
    "sample",
    "spoke sample",
    "frame spoke",
    "frame spoke sample",
)


class StoredTrajectory:
    """A stored trajectory, or density weights, with its axes matched to those of the k-space.

    An axis that holds several of the k-space's is named by them all, such as "spoke sample". The
    axis "part" holds the coordinates.
    """

    def __init__(
        self, array: Labelled, sizes: Mapping[str, int], family: str, spokes_fastest: bool = False
    ) -> None:
        """Take a labelled `array`, the k-space's `sizes` by axis, and its file's `family`.

        With `spokes_fastest`, an axis that joins spokes and samples steps through the spokes first.
        """
        self.array = array
        self._sizes = sizes
        self._family = family
        self._spokes_fastest = spokes_fastest
        self.spokes, self.samples = sizes["spoke"], sizes["sample"]
        if "spoke" in array.axes and "sample" in array.axes:  # perhaps joined in the k-space
            self.spokes, self.samples = array.size("spoke"), array.size("sample")
        self._cached_read = lru_cache(1)(self._read)

    @classmethod
    def match(
        cls,
        family: str,
        array: Any,
        sizes: Mapping[str, int],
        kspace_order: Sequence[str] = (),
        coordinates: bool = True,
    ) -> "StoredTrajectory | None":
        """Label the axes of `array` so that it fits k-space of these `sizes`, or return None.

        Between axes of equal size, the `kspace_order` decides, and then the file's `family`.
        Without `coordinates`, the array has one value for each sample, as weights have.
        """
        if not is_numeric(array.dtype) or sum(n > 1 for n in array.shape) > 5:
            return None
        sizes = {axis: int(sizes.get(axis, 1)) for axis in _ORDER}
        usual_order = _ORDER if family == "numpy" else _ORDER[::-1]
        order = [*(axis for axis in kspace_order if axis in _ORDER), *usual_order]
        namings = _namings(array.shape, sizes, usual_order)
        for names in sorted(namings, key=partial(_unusualness, order=order, family=family)):
            has_coordinate_axis = "part" in names
            # A complex array needs no such axis: it holds kx + i ky.
            if has_coordinate_axis == coordinates or not (has_coordinate_axis or is_real(array)):
                return cls(Labelled(array, names), sizes, family)
        return None

    def values(self, slice_: int, frame: int) -> Array:
        """Return the stored values (spoke, sample, column) of a frame. Too few frames repeat."""
        stored_frame = frame % self.array.size("frame") if "frame" in self.array.axes else 0
        frames = self._cached_read(slice_, stored_frame)
        return frames[frame % len(frames)]

    def sample_orders(self) -> list["StoredTrajectory"]:
        """List this trajectory and, if its shape allows it, the one with spokes running fastest.

        Axes that are joined, or of one size, do not say which of them runs along a readout.
        """
        if "spoke sample" not in self.array.axes and self.spokes != self.samples:
            return [self]
        return [self, StoredTrajectory(self.array, self._sizes, self._family, spokes_fastest=True)]

    def points(self, slice_: int, frame: int, spokes: int | slice) -> Array:
        """Return ky and kx (spoke, sample, 2) of some `spokes` of a frame, in the stored unit."""
        values = self.values(slice_, frame)[spokes]
        if values.shape[-1] == 1:
            return np.concatenate([values.imag, values.real], axis=-1)
        values = values.real
        if values.shape[-1] == 2 and self._family != "bart":
            return values
        return in_plane(values[..., ::-1] if self._starts_with_kz else values)

    def check_single_kz(self) -> None:
        """Refuse readouts that differ in kz, which must not be merged into one plane."""
        self.points(0, 0, slice(None))

    def describe(self) -> str:
        """Say for the user how the axes and the coordinates are read."""
        columns = {1: "kx + i ky", 2: "ky, kx", 3: "kx, ky, kz"}[self.array.size("part")]
        if self._starts_with_kz:
            columns = "kz, ky, kx"
        text = f"the trajectory is read as {self.array.describe()}, holding {columns}"
        return f"{text}, with the spokes running fastest" if self._spokes_fastest else text

    @cached_property
    def _starts_with_kz(self) -> bool:
        """Whether the first of three columns is the constant one, so that they are kz, ky, kx."""
        values = self.values(0, 0).real
        return values.shape[-1] == 3 and _is_constant(values, 0) and not _is_constant(values, 2)

    def _read(self, slice_: int, frame: int) -> Array:
        """Read (frame, spoke, sample, column): one frame, or all if they are joined to spokes."""
        inner = [name for name in self.array.axes if name not in ("_", "slice", "frame", "part")]
        inner.sort(key=lambda name: _ORDER.index(name.split()[0]))
        values = self.array.read((*inner, "part"), slice=slice_, frame=frame)
        if self._spokes_fastest:
            return values.reshape(-1, self.samples, self.spokes, values.shape[-1]).swapaxes(1, 2)
        return values.reshape(-1, self.spokes, self.samples, values.shape[-1])


def _unusualness(names: tuple[str, ...], order: list[str], family: str) -> tuple[int, ...]:
    """Return a sort key that puts the most conventional naming of a trajectory's axes first."""
    used = [name for name in names if name != "_"]
    ranks = [order.index(name.split()[-1]) for name in used if name != "part"]
    joined_axes = sum(" " in name for name in used)
    pairs_out_of_order = sum(a > b for a, b in itertools.combinations(ranks, 2))
    coordinates_misplaced = used[0 if family == "bart" else -1] != "part"
    coordinates_not_first = used[0] != "part"
    return joined_axes, pairs_out_of_order, coordinates_misplaced, coordinates_not_first


def _namings(
    shape: Sequence[int], sizes: Mapping[str, int], usual_order: Sequence[str]
) -> Iterator[tuple[str, ...]]:
    """Yield each way to name the axes of a trajectory of this `shape`, for k-space of `sizes`.

    If the k-space has one flat list of samples, two axes may split that into spoke and sample.
    """
    inner = [name for name in usual_order if name in ("spoke", "sample")]
    splitting = [f"split {name}" for name in inner] if sizes["spoke"] == 1 else []
    choices = [[*_meanings(n, sizes), *splitting] if n != 1 else ["_"] for n in shape]
    needed = {axis for axis in inner if sizes[axis] > 1} | {"sample"}
    for names in itertools.product(*choices):
        split = {name: n for name, n in zip(names, shape, strict=True) if name in splitting}
        if split and (list(split) != splitting or prod(split.values()) != sizes["sample"]):
            continue
        names = tuple(name.removeprefix("split ") for name in names)
        axes = [axis for name in names if name != "_" for axis in name.split()]
        if len(set(axes)) == len(axes) and needed <= set(axes):
            yield names


def _meanings(length: int, sizes: Mapping[str, int]) -> list[str]:
    """List what a trajectory's axis of this `length` may hold, for k-space of these `sizes`."""
    fitting = [name for name in _MEANINGS if prod(sizes[axis] for axis in name.split()) == length]
    return [*fitting, "part"] if length in (2, 3) else fitting


def in_cycles_per_fov(points: Array) -> Array:
    """Rescale `points` (readout, sample, 2) of unknown unit to about cycles across the FOV.

    Their widest steps are taken to be half a cycle. If they jump about, none is near the centre.
    """
    points = np.nan_to_num(points.astype(float)).clip(-1e9, 1e9)
    steps = np.linalg.norm(np.diff(points, axis=1), axis=2)
    step = max(np.quantile(steps, 0.8) if steps.size else 0, np.abs(points).max() / 512)
    return points / (2 * (step or 1))


def in_plane(points: Array) -> Array:
    """Return the columns ky and kx of `points` (..., sample, column), and refuse 3-D ones.

    The columns are kx, ky, and perhaps a third that is a constant kz or a density weight.
    """
    if points.shape[-1] > 2 and not _is_constant(points, 2):
        readouts = points.reshape(-1, *points.shape[-2:])
        if all(_is_constant(readout, 2) for readout in readouts):
            raise InputError(
                "the trajectory's kz differs between readouts; give the partitions an axis of "
                "their own, and name it kz in --axes"
            )
        if (points[..., 2] < 0).any():
            raise no_complete_axis(
                "its readouts leave the plane, as those of a 3-D radial or cone scan do"
            )
    return points[..., 1::-1]


def _is_constant(points: Array, column: int) -> bool:
    """Tell whether one coordinate of the points stays the same, but for rounding."""
    values = np.nan_to_num(points).clip(-1e30, 1e30)
    return not values.size or bool(np.ptp(values[..., column]) <= 1e-4 * np.abs(values).max())
