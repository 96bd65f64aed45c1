"""A scan of arrays whose samples lie along a trajectory."""

from dataclasses import replace

import numpy as np

from mri_kfcs.core import Array, Doubt, Frame, InputError, Shape, check_limits
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io._scan import Scan, ScanInfo
from mri_kfcs.io.arrays._axes import SAMPLES
from mri_kfcs.io.arrays._layout import Layout
from mri_kfcs.io.arrays._plausibility import half_shift_signs
from mri_kfcs.io.trajectories import _patterns as patterns
from mri_kfcs.io.trajectories._stored import StoredTrajectory, in_cycles_per_fov
from mri_kfcs.io.trajectories._units import Units
from mri_kfcs.screening import choose_reading

Block = tuple[int, slice]  # a stored frame, and a range of its readouts


class TrajectoryScan(Scan):
    """A scan whose non-Cartesian k-space is stored as one array.

    The stored frames make one run of readouts, which --readouts-per-frame may cut anew.
    """

    def __init__(
        self,
        info: ScanInfo,
        layout: Layout,
        stated_shape: tuple[float, ...] | None,
        options: ReadOptions,
        dwell_us: float | None = None,
        echo_time_ms: float | None = None,
    ) -> None:
        """Cut the readouts into frames, and settle the trajectory, its units and the grid.

        `layout` pairs the k-space with its trajectory. `stated_shape` is the image's size, if that
        is known.
        """
        options.refuse("a non-Cartesian scan", "uncentred")
        self._layout = layout
        self._options = options
        self._dwell_us = dwell_us or options.dwell_us
        self._echo_time = echo_time_ms / 1000 if echo_time_ms else None
        trajectory = layout.trajectory
        if isinstance(trajectory, StoredTrajectory):
            self._per_stored_frame = trajectory.spokes
            self._readout_length = trajectory.samples
        else:
            self._per_stored_frame = layout.kspace.size("spoke")
            self._readout_length = layout.kspace.size("sample")
        self._readouts = info.frames * self._per_stored_frame
        self._per_frame = min(options.readouts_per_frame or self._per_stored_frame, self._readouts)
        if options.readouts_per_frame and self._readouts == 1:
            raise InputError("--readouts-per-frame needs a spoke axis; name it with --axes")
        check_limits(info.grid, info.coils, samples=self._per_frame * self._readout_length)
        frames = -(-self._readouts // self._per_frame)
        super().__init__(replace(info, frames=frames, cartesian=False))
        self._trajectory: StoredTrajectory | patterns.RadialPattern
        if isinstance(trajectory, str):
            self._trajectory = self._fit_pattern(trajectory)
        else:
            self._trajectory = self._fit_sample_order(trajectory)
        self._set_grid_and_units(
            (int(stated_shape[0]), int(stated_shape[1])) if stated_shape else None
        )

    def frame(self, slice_: int, time: int) -> Frame:
        """Read one frame of one slice, with any density weights divided out."""
        blocks = self._blocks_of_frame(time)
        samples = np.hstack([self._samples(slice_, *block) for block in blocks])
        points = np.vstack([self._points(slice_, *block) for block in blocks]).reshape(-1, 2)
        readout_index = None
        if self._per_stored_frame > 1:
            readout_index = np.arange(len(points), dtype=np.int32) // self._readout_length
        grid, edge = self.info.grid, self._units.edge
        frame = Frame.from_trajectory(samples, points, grid, edge, readout_index)
        if self._dwell_us:
            frame = frame.with_dwell_time(self._dwell_us)
        frame = replace(frame, echo_time=self._echo_time)
        if stored := self._layout.weights:
            weights = np.vstack([stored.values(slice_, t)[spokes] for t, spokes in blocks]).real
            return patterns.without_density_weights(frame, weights.ravel())
        return frame if self._options.weights is None else patterns.without_density_weights(frame)

    def _first_readouts(self) -> tuple[list[Block], Array]:
        """Return the readouts that a trajectory is tested on, and them as (coil, spoke, sample)."""
        # With no spoke axis, each "readout" is a whole frame.
        wanted = max(patterns.TESTED_READOUTS, self._per_stored_frame)
        count = min(self._readouts, 8 if self._per_stored_frame == 1 else wanted)
        blocks = self._blocks(0, count)
        samples = np.hstack([self._samples(0, *block) for block in blocks])
        return blocks, samples.reshape(self.info.coils, count, -1)

    def _fit_pattern(self, name: str) -> patterns.RadialPattern:
        """Return the variant of the named pattern of spokes that the first readouts fit."""
        _, samples = self._first_readouts()
        numbers = np.arange(samples.shape[1])
        pattern, note = patterns.fit_pattern(name, samples, numbers, self._per_frame)
        self.note(note)
        return pattern

    def _fit_sample_order(self, stored: StoredTrajectory) -> StoredTrajectory:
        """Return the trajectory in the order of spokes and samples that the first readouts fit."""
        array, frames = stored.array, self._layout.kspace.size("frame")
        if array.axes == ("frame", "sample", "part") and array.data.shape[::2] == (frames, 2):
            return stored  # the project's own form
        blocks, samples = self._first_readouts()
        candidates = {}
        for order in stored.sample_orders():
            points = np.vstack([order.points(0, *block) for block in blocks])
            candidates[order] = samples, in_cycles_per_fov(points)
        verdict = choose_reading(candidates)
        note = verdict.chosen.describe()
        if 1 < (period := array.size("frame")) < frames:
            note += f", and repeats after {period} frames"
        if not verdict.fits:
            note = Doubt(f"{note}, but the samples do not fit it; check --trajectory and --axes")
        self.note(note)
        return verdict.chosen

    def _set_grid_and_units(self, stated_shape: Shape | None) -> None:
        """Settle the image size, the pixel spacing and the trajectory's unit.

        The unit is judged on the file's own image size. With cycles per FOV, --matrix keeps the FOV
        and changes the pixel spacing. With any other unit it keeps the spacing.
        """
        options, usual_units = self._options, self._layout.usual_units
        points = np.vstack([self._points(0, *block) for block in self._blocks_of_frame(0)])
        per_fov = (options.trajectory_units or usual_units) == "cycles-per-fov"
        grid = options.matrix or stated_shape or self._grid_from_trajectory(points, per_fov)
        judged_shape = grid if per_fov else (stated_shape or grid)
        geometry = self.info.geometry
        spacing = geometry.pixel_spacing_mm
        self._units = Units.of(
            points.reshape(-1, 2), options, judged_shape, spacing, self._readout_length, usual_units
        )
        if spacing and stated_shape and per_fov:
            y, x = np.multiply(spacing, stated_shape) / grid
            geometry = replace(geometry, pixel_spacing_mm=(float(y), float(x)))
        self.info = replace(self.info, grid=grid, geometry=geometry)
        if self._units.note:
            self.note(self._units.note)

    def _grid_from_trajectory(self, points: Array, per_fov: bool) -> Shape:
        """Return the square image size that `points` (spoke, sample, 2) resolve, and note it.

        Unless they are in cycles across the FOV, the step along a spoke is taken as one cycle.
        """
        points = np.nan_to_num(points.astype(float)).clip(-1e9, 1e9)
        size = 2 * np.hypot(*points.T).max()
        if not per_fov:
            steps = np.diff(points[0, :16], axis=0)
            step = np.hypot(*steps[0]) if len(steps) else 0
            if not step or np.abs(steps - steps[0]).max() > 0.02 * step:
                raise InputError(
                    "a trajectory needs the image size; add the attribute image_shape, "
                    "or pass --matrix NY NX"
                )
            size /= step
        side = 2 * int(np.ceil(min(size, 1e9) / 2 - 0.01))
        self.note(f"the image size {side} is taken from the trajectory; --matrix sets another")
        return side, side

    def _blocks_of_frame(self, time: int) -> list[Block]:
        """List the stored frames that frame `time` draws on, each with the readouts it takes."""
        return self._blocks(time * self._per_frame, (time + 1) * self._per_frame)

    def _blocks(self, start: int, stop: int) -> list[Block]:
        """List the stored frames that hold readouts `start` to `stop`, each with its range."""
        n = self._per_stored_frame
        return [
            (frame, slice(max(start - frame * n, 0), min(stop - frame * n, n)))
            for frame in range(start // n, -(-min(stop, self._readouts) // n))
        ]

    def _points(self, slice_: int, frame: int, spokes: slice) -> Array:
        """Return ky and kx (spoke, sample, 2) of some readouts of a stored frame."""
        if isinstance(self._trajectory, StoredTrajectory):
            return self._trajectory.points(slice_, frame, spokes)
        numbers = frame * self._per_stored_frame + np.arange(spokes.start, spokes.stop)
        return self._trajectory.points(numbers, self._readout_length)

    def _samples(self, slice_: int, frame: int, spokes: slice) -> Array:
        """Read some readouts of a stored frame as (coil, sample), and undo any --half-shift."""
        kspace, length = self._layout.kspace, self._readout_length
        if kspace.size("spoke") > 1:
            index = {"spoke": spokes}
        else:
            index = {"sample": slice(spokes.start * length, spokes.stop * length)}
        values = kspace.read(("coil", *SAMPLES), slice=slice_, frame=frame, **index)
        values = values.reshape(len(values), -1, length)
        if self._options.half_shift:
            with np.errstate(invalid="ignore"):
                values = values * half_shift_signs(self._options.half_shift, 0, np.arange(length))
        return values.reshape(len(values), -1)
