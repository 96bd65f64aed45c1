"""One frame of k-space, in the form that every reader yields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mri_kfcs.core._arrays import as_complex64, as_numbers, binary_mask
from mri_kfcs.core._errors import InputError
from mri_kfcs.core._limits import check_limits
from mri_kfcs.core._types import Array, Shape


@dataclass(frozen=True, eq=False)
class Frame:
    """The k-space samples of one image, and where and when each was measured.

    A Cartesian frame has a `mask`. A non-Cartesian one has a `trajectory` and a `readout_index`.
    """

    samples: Array  # (coil, sample), complex64
    shape: Shape  # of the image
    mask: Array | None = None  # (ky, kx), centred; the samples are in its row-major order
    trajectory: Array | None = None  # (sample, 2): ky and kx in cycles a pixel
    readout_index: Array | None = None  # (sample,): the spoke or arm of each, in rising order
    times: Array | None = None  # (sample,): seconds since its readout began, if that is known
    acquired_ms: Array | None = None  # (sample,): time into the scan, for gating and flow
    off_resonance: Array | None = None  # (y, x) in Hz: a pixel turns by exp(2πi f t)
    echo_time: float | None = None  # seconds
    averages: float = 1.0  # readouts that were averaged into each line
    reference: "Frame | None" = None  # ACS lines, which serve calibration alone
    withheld: "Frame | None" = None  # readouts that serve only to score the image
    other_echo: "Frame | None" = None  # of the same excitations, for a field map
    central_partition: "Frame | None" = None  # of a 3-D stack; it shows gradient delays best

    @classmethod
    def from_grid(cls, kspace: ArrayLike, mask: ArrayLike | None = None) -> Self:
        """Make a frame of `kspace` (coil, ky, kx) or (ky, kx). With no mask, zeros are gaps."""
        grid = as_numbers(kspace, "k-space")
        if grid.ndim not in (2, 3) or not grid.size:
            raise InputError(f"a frame has shape {grid.shape}; give (coil, ky, kx) or (ky, kx)")
        shape = grid.shape[-2], grid.shape[-1]
        flat = grid.reshape(-1, shape[0] * shape[1])
        with np.errstate(invalid="ignore"):
            sampled = (
                np.reshape(flat.any(axis=0), shape) if mask is None else binary_mask(mask, shape)
            )
        samples = as_complex64(flat.take(np.flatnonzero(sampled), axis=1), "k-space")
        mostly_zero = np.count_nonzero(samples.any(axis=0)) < 0.75 * samples.shape[1]
        if mostly_zero and flat[:, ~sampled.ravel()].any():
            raise InputError(
                "the mask selects zeros and leaves out measured samples; it may be transposed, "
                "uncentred or from another scan. Mend it, "
                "or leave it out to use the non-zero samples"
            )
        return cls(samples, shape, sampled)

    @classmethod
    def from_trajectory(
        cls,
        kspace: ArrayLike,
        trajectory: ArrayLike,
        shape: Shape,
        edge: ArrayLike = 0.5,
        readout_index: Array | None = None,
    ) -> Self:
        """Make a frame of `kspace` (coil, sample) or (sample,) along a `trajectory` (sample, 2).

        `edge` is where k-space ends, in the trajectory's units. Leave out `readout_index` only for
        a source that stores one flat list of samples, which is then cut where the trajectory jumps.
        """
        samples = np.atleast_2d(as_complex64(kspace, "k-space"))
        points = as_numbers(trajectory, "trajectory")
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
        cycles = cycles.astype(np.float32)
        if readout_index is None:
            readout_index = _cut_at_jumps(cycles)
        return cls(samples, shape, trajectory=cycles, readout_index=readout_index)

    @classmethod
    def concatenate(cls, frames: Sequence["Frame"]) -> Self:
        """Join the readouts of non-Cartesian frames into one, with the last one's field map."""
        last = frames[-1]
        times = [frame.times for frame in frames if frame.times is not None]
        all_timed = len(times) == len(frames)
        starts = [np.diff(frame.readout_numbers(), prepend=-1) != 0 for frame in frames]
        return cls(
            np.hstack([frame.samples for frame in frames]),
            last.shape,
            trajectory=np.vstack([frame.positions() for frame in frames]),
            readout_index=np.cumsum(np.concatenate(starts), dtype=np.int32) - 1,
            times=np.concatenate(times) if all_timed else None,
            off_resonance=last.off_resonance if all_timed else None,
            echo_time=last.echo_time,
        )

    @classmethod
    def empty(cls, coils: int, shape: Shape) -> Self:
        """Make a frame in which nothing was measured."""
        return cls(np.zeros((coils, 0), np.complex64), shape, np.zeros(shape, bool))

    @property
    def is_empty(self) -> bool:
        """Whether the frame has no sample, or only zeros."""
        return not self.samples.any()

    def positions(self) -> Array:
        """Return each sample's ky and kx, (sample, 2), in cycles a pixel."""
        if self.trajectory is not None:
            return self.trajectory
        assert self.mask is not None
        return (np.argwhere(self.mask) - np.array(self.shape) // 2) / self.shape

    def nearest_grid_points(self) -> Array:
        """Return each sample's nearest grid point, as a flat index into centred k-space."""
        nearest = np.rint(self.positions() * self.shape).astype(int) + np.array(self.shape) // 2
        return nearest % self.shape @ (self.shape[1], 1)

    def peak_at_grid_points(self, values: Array) -> Array:
        """Return, at each grid point (ky, kx), the largest `values` of the samples nearest it."""
        grid = np.zeros(self.shape, np.float32)
        np.maximum.at(grid.reshape(-1), self.nearest_grid_points(), values.astype(np.float32))
        return grid

    def occupancy(self) -> Array:
        """Return a mask (ky, kx) of the grid points that hold a sample, or lie nearest to one."""
        if self.mask is not None:
            return self.mask
        grid = np.zeros(self.shape, bool)
        grid.reshape(-1)[self.nearest_grid_points()] = True
        return grid

    def subset(self, kept: Array) -> Self:
        """Return the frame with only the samples where `kept` (sample,) is true."""
        mask = None
        if self.mask is not None:
            mask = self.mask.copy()
            mask[self.mask] = kept
        return replace(
            self,
            samples=self.samples.compress(kept, axis=1),
            mask=mask,
            trajectory=_take(self.trajectory, kept),
            readout_index=_take(self.readout_index, kept),
            times=_take(self.times, kept),
            acquired_ms=_take(self.acquired_ms, kept),
        )

    def readout_numbers(self) -> Array:
        """Return a number for each sample, which it shares with the others of its readout.

        Spokes and arms count from 0 with no gaps. A Cartesian line has its place in the mask, and
        where the mask holds scattered points, each point is a readout.
        """
        if self.mask is None:
            assert self.readout_index is not None
            return np.cumsum(np.diff(self.readout_index, prepend=self.readout_index[:1]) != 0)
        rows, columns = np.nonzero(self.mask)
        sampled_rows, sampled_columns = self.mask.any(axis=1), self.mask.any(axis=0)
        if not np.array_equal(self.mask, np.outer(sampled_rows, sampled_columns)):
            return np.arange(len(rows))
        return columns if sampled_columns.mean() < sampled_rows.mean() else rows

    def count_equal_readouts(self, shortest: int) -> int | None:
        """Count the readouts, if they follow each other and share a length of at least `shortest`.

        The samples can then be reshaped to (coil, readout, sample). Otherwise return None.
        """
        edges = np.flatnonzero(np.diff(self.readout_numbers(), prepend=-1, append=-1))
        lengths = np.diff(edges)
        return len(lengths) if len(lengths) and shortest <= lengths.min() == lengths.max() else None

    def with_dwell_time(self, dwell_us: float) -> Self:
        """Return the frame with this time from each sample of a readout to the next."""
        if self.times is not None and len(self.times) > 1:
            step = np.median(np.diff(self.times))
            return replace(self, times=self.times * (1e-6 * dwell_us / step))
        readout = self.readout_numbers()
        place_in_readout = np.arange(len(readout)) - np.searchsorted(readout, readout)
        return replace(self, times=place_in_readout * (1e-6 * dwell_us))

    def low_resolution(self, shape: Shape, centre: Shape = (0, 0), rim: float = 0) -> "Frame":
        """Return the central samples, for an image of this smaller `shape` and the same FOV.

        They are those round `centre`, less an outer `rim`; both are in cycles across the FOV.
        """
        cycles, half = self.positions() * self.shape - centre, np.array(shape) // 2
        reach = np.where(np.less(shape, self.shape), half - rim, np.inf)
        inside = np.flatnonzero((np.abs(cycles) <= reach + 1e-3).all(axis=1))
        if self.mask is None:
            return Frame(
                self.samples[:, inside],
                shape,
                trajectory=cycles[inside] / shape,
                readout_index=_take(self.readout_index, inside),
                times=_take(self.times, inside),
            )
        points = (np.rint(cycles[inside]).astype(int) + half) % shape @ (shape[1], 1)
        points, first = np.unique(points, return_index=True)
        mask = np.zeros(shape, bool)
        mask.flat[points] = True
        return Frame(self.samples[:, inside[first]], shape, mask)

    def mix_coils(self, matrix: Array) -> Self:
        """Return the frame in other coils, which `matrix` (new coil, coil) makes from these."""
        with np.errstate(over="ignore", invalid="ignore"):  # calibration reports an overflow
            samples = (matrix @ self.samples).astype(np.complex64)
        return replace(
            self,
            samples=samples,
            reference=self.reference and self.reference.mix_coils(matrix),
            withheld=self.withheld and self.withheld.mix_coils(matrix),
            other_echo=self.other_echo and self.other_echo.mix_coils(matrix),
        )


def _take(values: Array | None, chosen: Array) -> Array | None:
    """Index an array that has a value for each sample, if the frame has that array."""
    return None if values is None else values[chosen]


def _cut_at_jumps(trajectory: Array) -> Array:
    """Return the readout of each of a flat list of samples: a new one starts at each large step."""
    if not len(trajectory):
        return np.zeros(0, np.int32)
    steps = np.hypot(*np.diff(trajectory, axis=0, prepend=trajectory[:1]).T)
    return np.cumsum(steps > 5 * np.quantile(steps, 0.9), dtype=np.int32)
