"""Make frames of readouts. Files and live streams both go through here."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Doubt, Frame, Geometry, InputError, Shape, check_limits
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io.arrays._plausibility import half_shift_signs
from mri_kfcs.io.readouts._grid import Grid
from mri_kfcs.io.readouts._mrd_header import Protocol, field_of_view
from mri_kfcs.io.readouts._readouts import SPARE_COUNTERS, Readout, counter, flagged
from mri_kfcs.io.trajectories import _patterns as patterns
from mri_kfcs.io.trajectories._stored import in_plane
from mri_kfcs.io.trajectories._units import Units
from mri_kfcs.operators import Framing

_PILOT_TONE = (3, 1)  # samples that it spoils at each end


class Assembler:
    """Built from the protocol and the `first` frame's readouts. It will `say` each thing once."""

    def __init__(
        self,
        protocol: Protocol,
        first: Sequence[Readout],
        options: ReadOptions,
        say: Callable[[str], None],
    ) -> None:
        if protocol.trajectory == "epi":
            raise InputError(
                "EPI is not supported; regrid it and correct its ghosts first, and give arrays"
            )
        if protocol.partitions > 1:
            raise three_dimensions()
        if options.weights is not None and options.pattern("weights") != "ramp":
            raise InputError("for readouts, --weights takes only ramp")
        self._protocol, self._options, self.say = protocol, options, say
        self._said: set[str] = set()
        self.coils = int(first[0].head["active_channels"])
        check_limits((8, 8), self.coils)
        first = self._checked(first)
        self.cartesian = protocol.trajectory == "cartesian" and options.trajectory is None
        if self.cartesian and _leave_the_lines(first):
            self.cartesian = False
            self._once("the header says Cartesian, but the readouts' own trajectory is used")
        fov = protocol.recon_fov or protocol.encoded_fov
        if self.cartesian:
            self._lines = Grid(protocol, first, options, self._once)
            self.grid, framing = self._lines.shape, self._lines.framing
        else:
            self.grid, framing, fov = self._size_off_grid(first, fov)
        self.framing, self.fov = replace(framing, turned=protocol.siemens), fov
        check_limits(self.grid, self.coils)
        check_limits(self.framing.matrix)

    def _once(self, note: str) -> None:
        if note not in self._said and len(self._said) < 20:
            self._said.add(note)
            self.say(note)

    def _size_off_grid(self, first: Sequence[Readout], fov: Any) -> tuple[Shape, Framing, Any]:
        """With the field of view. The unit is judged on the header's own image size."""
        protocol, options, matrix = self._protocol, self._options, self._options.matrix
        grid = field = protocol.recon or matrix  # the encoded size may count samples and spokes
        if protocol.encoded and protocol.encoded[0] == protocol.encoded[1]:
            grid, field = protocol.encoded, field_of_view(protocol)
        if grid is None or field is None:
            raise InputError("the header gives no image size; pass --matrix NY NX")
        check_limits(grid)
        check_limits(field)
        spacing = fov and tuple(np.divide(fov, field))
        by_field = options.trajectory_units == "cycles-per-fov"
        self._units = Units.of(
            self._points(first),
            options,
            matrix if matrix and by_field else grid,
            spacing,
            first[0].data.shape[1],
        )
        if self._units.note and (
            self._units.name != "cycles-per-pixel" or isinstance(self._units.note, Doubt)
        ):
            self._once(self._units.note)
        if matrix is None:
            return grid, Framing(field, protocol.recon or field), fov
        fov = spacing and tuple(np.multiply(spacing, grid if by_field else matrix))
        return matrix, Framing(matrix, matrix), fov

    def geometry(self, heads: Sequence[Any], frame_period_ms: float | None = None) -> Geometry:
        """`heads` holds one readout's header for each slice."""
        with np.errstate(invalid="ignore"):
            directions = np.array([[*h["read_dir"], *h["phase_dir"]] for h in heads], float)
            positions = np.array([head["position"] for head in heads], float)
        placed = np.allclose(np.linalg.norm(directions.reshape(-1, 3), axis=1), 1, atol=0.01)
        attributes = {
            "pixel_spacing_mm": self.fov and np.divide(self.fov, self.framing.matrix),
            "frame_period_ms": frame_period_ms,
            "slice_thickness_mm": self._protocol.thickness_mm,
            "orientation": directions if placed else None,
            "position_mm": positions if placed else None,
        }
        return Geometry.from_attributes(attributes, len(heads))

    def frame(self, imaging: Sequence[Readout], reference: Sequence[Readout] = ()) -> Frame:
        imaging = self._checked(imaging)
        if not self.cartesian:
            return self._along_trajectory(imaging)
        frame = self._lines.frame(imaging, self.coils)
        if frame.averages > 1:
            self._check_averaged(imaging)
        usable = self._checked([r for r in reference if len(r.data) == self.coils])
        if usable:  # lines flagged for both uses complete the calibration block
            both = [readout for readout in imaging if flagged(readout.head, 21)]
            block = self._lines.frame([*usable, *both], self.coils, strict=False)
            frame = replace(frame, reference=block)
        return frame

    def _checked(self, readouts: Sequence[Readout]) -> Sequence[Readout]:
        for readout in readouts:
            if len(readout.data) != self.coils:
                raise InputError(
                    f"readouts of {self.coils} and {len(readout.data)} channels are mixed; "
                    "keep one measurement, or choose with --select"
                )
        if len({int(readout.head["idx"]["kspace_encode_step_2"]) for readout in readouts}) > 1:
            raise three_dimensions()
        if self._protocol.pilot_tone:
            return [replace(readout, spoilt=_PILOT_TONE) for readout in readouts]
        return readouts

    def _check_averaged(self, readouts: Sequence[Readout]) -> None:
        for name in SPARE_COUNTERS if self._protocol.siemens else ():
            if len({int(counter(readout.head, name)) for readout in readouts}) > 1:
                self._once(
                    Doubt(f"lines that differ in {name} are averaged; --select {name}=0 takes one")
                )

    def _points(self, readouts: Sequence[Readout]) -> Array:
        if any(readout.trajectory.shape[1] < 2 for readout in readouts):
            raise InputError(
                f"the scan is not Cartesian and stores no trajectory; {patterns.NAMING}"
            )
        rows = (in_plane(readout.trajectory[readout.kept]) for readout in readouts)
        with np.errstate(invalid="ignore"):
            return np.vstack([np.empty((0, 2)), *rows])

    def _along_trajectory(self, readouts: Sequence[Readout]) -> Frame:
        parts = [readout.samples() for readout in readouts]
        if signs := self._options.half_shift:
            parts = [p * half_shift_signs(signs, 0, np.arange(p.shape[1])) for p in parts]
        samples = np.hstack([np.empty((self.coils, 0), "F"), *parts])
        frame = Frame.from_trajectory(samples, self._points(readouts), self.grid, self._units.edge)
        times = np.concatenate([np.empty(0), *(readout.times() for readout in readouts)])
        frame = replace(frame, times=times if np.isfinite(times).all() else None)
        return frame if self._options.weights is None else patterns.unweighted(frame)


def three_dimensions() -> InputError:
    return InputError("3-D encoding is not supported; transform along kz and give 2-D slices")


def _leave_the_lines(readouts: Sequence[Readout]) -> bool:
    """Whether they carry a trajectory that is not along one axis, as Cartesian lines' would be."""
    if not all(r.trajectory.shape[1] > 1 and len(r.trajectory) for r in readouts):
        return False
    with np.errstate(invalid="ignore", over="ignore"):
        spans = np.max([np.ptp(r.trajectory[:, :2], axis=0) for r in readouts], axis=0)
    return bool(spans.min() > 0.05 * spans.max())
