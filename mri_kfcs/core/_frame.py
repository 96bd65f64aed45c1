"""One frame of k-space, in the form that every reader yields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mri_kfcs.core._errors import InputError
from mri_kfcs.core._limits import check_limits
from mri_kfcs.core._types import Array, Shape


@dataclass(frozen=True, eq=False)
class Frame:
    """`samples` (coil, sample), complex64, of an image of `shape`.

    They lie at the true points of a centred `mask` (ky, kx), or along a `trajectory` (sample, 2)
    of ky and kx in cycles a pixel. `reference` holds lines meant for calibration alone, and
    `withheld` readouts that serve only to score the image. Along a trajectory, `times` (sample,)
    are the seconds since each sample's readout began, where the dwell time is known. In that time a
    pixel turns by exp(2πi f t), with f its `off_resonance` in Hz.
    """

    samples: Array
    shape: Shape
    mask: Array | None = None
    trajectory: Array | None = None
    reference: "Frame | None" = None
    averages: float = 1.0
    withheld: "Frame | None" = None
    times: Array | None = None
    off_resonance: Array | None = None
    echo_time: float | None = None  # seconds
    other_echo: "Frame | None" = None  # of the same excitations
    clock: Array | None = None  # (sample,): ms into the scan, for gating
    pilot: "Frame | None" = None  # of a stack: its central partition, which shows the delays best

    @classmethod
    def from_grid(cls, kspace: ArrayLike, mask: ArrayLike | None = None) -> Self:
        """From `kspace` (coil, ky, kx) or (ky, kx). With no mask, zeros count as unmeasured."""
        grid = numeric(kspace, "k-space")
        if grid.ndim not in (2, 3) or not grid.size:
            raise InputError(f"a frame has shape {grid.shape}; give (coil, ky, kx) or (ky, kx)")
        shape = grid.shape[-2], grid.shape[-1]
        flat = grid.reshape(-1, shape[0] * shape[1])
        with np.errstate(invalid="ignore"):
            chosen = (
                np.reshape(flat.any(axis=0), shape) if mask is None else binary_mask(mask, shape)
            )
        samples = single(flat.take(np.flatnonzero(chosen), axis=1), "k-space")
        mostly_zero = np.count_nonzero(samples.any(axis=0)) < 0.75 * samples.shape[1]
        if mostly_zero and flat[:, ~chosen.ravel()].any():
            raise InputError(
                "the mask selects zeros and leaves out measured samples; it may be transposed, "
                "uncentred or from another scan. Mend it, "
                "or leave it out to use the non-zero samples"
            )
        return cls(samples, shape, chosen)

    @classmethod
    def from_trajectory(
        cls, kspace: ArrayLike, trajectory: ArrayLike, shape: Shape, edge: ArrayLike = 0.5
    ) -> Self:
        """From `kspace` (coil, sample) or (sample,), and `trajectory` (sample, 2).

        `edge` is where k-space ends, in the trajectory's units.
        """
        samples = np.atleast_2d(single(kspace, "k-space"))
        points = numeric(trajectory, "trajectory")
        if samples.ndim != 2 or points.shape != (samples.shape[1], 2) or np.iscomplexobj(points):
            raise InputError(
                f"k-space of {samples.shape} does not fit a trajectory of {points.shape}; "
                "give (coil, sample) and real (sample, 2)"
            )
        check_limits(shape, len(samples), samples=len(points))
        if not np.isfinite(points).all():
            raise InputError("there is NaN or infinity in the trajectory; mend it")
        cycles = points.astype(float) / np.asarray(edge) / 2
        if np.abs(cycles).max(initial=0) > 0.505:
            raise InputError(
                "the trajectory reaches past the edge of k-space, and further than in the first "
                "frame; check it, and --trajectory-units"
            )
        return cls(samples, shape, trajectory=cycles.astype(np.float32))

    @classmethod
    def joined(cls, frames: Sequence["Frame"]) -> Self:
        """The readouts of several frames off the grid, as one."""
        times = [frame.times for frame in frames if frame.times is not None]
        return cls(
            np.hstack([frame.samples for frame in frames]),
            frames[-1].shape,
            trajectory=np.vstack([frame.positions() for frame in frames]),
            times=np.concatenate(times) if len(times) == len(frames) else None,
            off_resonance=frames[-1].off_resonance if len(times) == len(frames) else None,
            echo_time=frames[-1].echo_time,
        )

    @classmethod
    def empty(cls, coils: int, shape: Shape) -> Self:
        return cls(np.zeros((coils, 0), np.complex64), shape, np.zeros(shape, bool))

    @property
    def is_empty(self) -> bool:
        return not self.samples.any()

    def positions(self) -> Array:
        """(sample, 2): ky and kx in cycles a pixel."""
        if self.trajectory is not None:
            return self.trajectory
        assert self.mask is not None
        return (np.argwhere(self.mask) - np.array(self.shape) // 2) / self.shape

    def cells(self) -> Array:
        """Each sample's nearest grid point, as a flat index into centred k-space."""
        nearest = np.rint(self.positions() * self.shape).astype(int) + np.array(self.shape) // 2
        return nearest % self.shape @ (self.shape[1], 1)

    def peaks(self, values: Array) -> Array:
        """At each grid point (ky, kx), the largest of the `values` of the samples nearest to it."""
        grid = np.zeros(self.shape, np.float32)
        np.maximum.at(grid.reshape(-1), self.cells(), values.astype(np.float32))
        return grid

    def occupancy(self) -> Array:
        """The grid points (ky, kx) that hold a sample, or lie nearest to one."""
        if self.mask is not None:
            return self.mask
        grid = np.zeros(self.shape, bool)
        grid.reshape(-1)[self.cells()] = True
        return grid

    def keeping(self, kept: Array) -> Self:
        """With only the samples where `kept` (sample,) is true."""
        samples = self.samples.compress(kept, axis=1)
        clock = None if self.clock is None else self.clock[kept]
        if self.mask is None:
            times = None if self.times is None else self.times[kept]
            return replace(
                self, samples=samples, trajectory=self.positions()[kept], times=times, clock=clock
            )
        mask = self.mask.copy()
        mask[self.mask] = kept
        return replace(self, samples=samples, mask=mask, clock=clock)

    def readouts(self) -> Array:
        """A number for each sample, which it shares with the others of its readout."""
        if self.times is not None:
            return np.cumsum(np.diff(self.times, prepend=self.times[:1]) < 0)
        if self.mask is None and self.samples.size:
            steps = np.hypot(*np.diff(self.positions(), axis=0, prepend=self.positions()[:1]).T)
            return np.cumsum(steps > 5 * np.quantile(steps, 0.9))
        if self.mask is None:
            return np.zeros(0, int)
        (rows, columns), down, across = np.nonzero(self.mask), *map(self.mask.any, (1, 0))
        if not np.array_equal(self.mask, np.outer(down, across)):
            return np.arange(len(rows))
        return columns if across.mean() < down.mean() else rows

    def timed(self, dwell_us: float) -> Self:
        """With this time from each sample of a readout to the next."""
        if self.times is not None and len(self.times) > 1:
            step = np.median(np.diff(self.times))
            return replace(self, times=self.times * (1e-6 * dwell_us / step))
        owner = self.readouts()
        return replace(
            self, times=(np.arange(len(owner)) - np.searchsorted(owner, owner)) * (1e-6 * dwell_us)
        )

    def equal_readouts(self, shortest: int) -> int | None:
        """Their number, if they are of one length and stored one after another."""
        lengths = np.diff(np.flatnonzero(np.diff(self.readouts(), prepend=-1, append=-1)))
        return len(lengths) if len(lengths) and shortest <= lengths.min() == lengths.max() else None

    def coarse(self, shape: Shape, centre: Shape = (0, 0), rim: float = 0) -> "Frame":
        """For a smaller image of the same field: the samples round `centre`, less a `rim`.

        Both are in cycles across the field.
        """
        cycles, half = self.positions() * self.shape - centre, np.array(shape) // 2
        reach = np.where(np.less(shape, self.shape), half - rim, np.inf)
        inside = np.flatnonzero((np.abs(cycles) <= reach + 1e-3).all(axis=1))
        if self.mask is None:
            times = None if self.times is None else self.times[inside]
            return Frame(self.samples[:, inside], shape, None, cycles[inside] / shape, times=times)
        cells = (np.rint(cycles[inside]).astype(int) + half) % shape @ (shape[1], 1)
        cells, first = np.unique(cells, return_index=True)
        mask = np.zeros(shape, bool)
        mask.flat[cells] = True
        return Frame(self.samples[:, inside[first]], shape, mask)

    def mixed(self, matrix: Array) -> Self:
        """With the coils combined by `matrix` (new coil, coil)."""
        parts = self.reference, self.withheld, self.other_echo
        reference, withheld, other = (part and part.mixed(matrix) for part in parts)
        with np.errstate(over="ignore", invalid="ignore"):  # calibration reports it
            samples = (matrix @ self.samples).astype(np.complex64)
        return replace(
            self, samples=samples, reference=reference, withheld=withheld, other_echo=other
        )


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


def binary_mask(mask: ArrayLike, shape: Shape) -> Array:
    values = numeric(mask, "mask")
    chosen = values != 0
    if values.dtype != bool and chosen.any():
        levels = values[chosen]
        if not (levels == levels[0]).all():
            raise InputError("the mask holds weights or NaN; give 1 where sampled and 0 elsewhere")
    try:
        return np.broadcast_to(chosen, shape).copy()
    except ValueError:
        raise InputError(
            f"the mask has shape {values.shape}, which does not fit k-space of {shape}; "
            "give (ky, kx), or (ky, 1) for whole readouts"
        ) from None


def check_range(samples: Array) -> None:
    """Refuse a few `samples` (coil, sample) that dwarf all the rest, as flipped bits leave."""
    parts = np.abs(np.ascontiguousarray(samples).view(np.float32)).max(axis=0, initial=0)
    size = np.maximum(parts[::2], parts[1::2])
    count = min(max(32, len(size) // 50), len(size))
    top = np.sort(np.partition(size, -count)[-count:]) if count else size
    gaps = np.flatnonzero((top[1:] / 1e6 > top[:-1]) & (top[:-1] > 0))
    if not len(gaps):
        return
    # A flat image with no noise has one sample too, and it is in every coil.
    lone = np.abs(samples[:, size.argmax()].astype(complex))
    if gaps[0] < count - 2 or top[-1] > 1e30 or lone.min() < top[-1] / 1e6:
        times = "1e9" if top[gaps[0] + 1] / 1e9 > top[gaps[0]] else "1e6"
        raise InputError(
            f"{count - 1 - gaps[0]} sample(s) are over {times} times all the others, so the data "
            "is corrupt; export it again"
        )
