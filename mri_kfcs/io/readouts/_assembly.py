"""Make frames of readouts. Files and live streams both go through here."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Doubt, Frame, Geometry, InputError, Shape, check_limits
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io.arrays._plausibility import half_shift_signs
from mri_kfcs.io.readouts._grid import Grid
from mri_kfcs.io.readouts._misfiled import without_short_navigators
from mri_kfcs.io.readouts._mrd_header import Protocol, fov_in_pixels
from mri_kfcs.io.readouts._readouts import (
    ACS_AND_IMAGE_FLAG,
    SPARE_COUNTERS,
    Readout,
    counter,
    flagged,
)
from mri_kfcs.io.readouts._reference import acs_grid, resize_to_imaging_grid
from mri_kfcs.io.trajectories import _patterns as patterns
from mri_kfcs.io.trajectories._stored import in_plane
from mri_kfcs.io.trajectories._units import Units
from mri_kfcs.operators import Framing
from mri_kfcs.screening import choose_reading

_PILOT_TONE = (3, 1)  # samples that it spoils at each end


class Assembler:
    """Makes frames of readouts, on the grid that the protocol and the `first` frame show.

    It gives each `note` once.
    `protocol_of` gives that of another encoding, and `more` readouts show more than the first can.
    """

    def __init__(
        self,
        protocol: Protocol,
        first: Sequence[Readout],
        options: ReadOptions,
        note: Callable[[str], None],
        protocol_of: Callable[[int], Protocol],
        more: Sequence[Readout] = (),
    ) -> None:
        _refuse_unsupported(protocol, options)
        self._protocol, self._options, self.note = protocol, options, note
        self._said: set[str] = set()
        self._protocol_of, self._space = protocol_of, int(first[0].head["encoding_space_ref"])
        self._references: dict[int, Grid | None] = {}  # by encoding
        self._shift = np.zeros(2)  # pixels, by which the samples have yet to be moved
        self.coils = int(first[0].head["active_channels"])
        check_limits((8, 8), self.coils)
        first = self._checked(first)
        self.cartesian = protocol.trajectory == "cartesian" and (
            options.trajectory is None or protocol.pulseq
        )
        if self.cartesian and _are_oblique(first):
            self.cartesian = False
            self._note_once("the header says Cartesian, but the readouts' own trajectory is used")
        fov = protocol.recon_fov or protocol.encoded_fov
        if self.cartesian:
            self._lines = Grid(protocol, self._without_navigators(first), options, self._note_once)
            self.grid, framing = self._lines.shape, self._lines.framing
        else:
            self.grid, framing, fov = self._non_cartesian_sizes(first, fov)
        self.framing, self.fov = replace(framing, rotated_180=protocol.siemens), fov
        check_limits(self.grid, self.coils)
        check_limits(self.framing.matrix)
        if not self.cartesian and fov and not options.trust_kspace:
            self._find_shift(self._checked(more or first), np.divide(fov, self.framing.matrix))

    def _note_once(self, note: str) -> None:
        """Give a note, unless it has been given or there have been very many."""
        if note not in self._said and len(self._said) < 20:
            self._said.add(note)
            self.note(note)

    def _non_cartesian_sizes(
        self, first: Sequence[Readout], fov: Any
    ) -> tuple[Shape, Framing, Any]:
        """Return a non-Cartesian scan's working grid, its framing, and its FOV in mm.

        The trajectory's unit is found too, by the header's own image size.
        """
        protocol, options, matrix = self._protocol, self._options, self._options.matrix
        grid = fov_pixels = (
            protocol.recon or matrix
        )  # the encoded size may count samples and spokes
        if protocol.encoded and protocol.encoded[0] == protocol.encoded[1]:
            grid, fov_pixels = protocol.encoded, fov_in_pixels(protocol)
        if grid is None or fov_pixels is None:
            raise InputError("the header gives no image size; pass --matrix NY NX")
        check_limits(grid)
        check_limits(fov_pixels)
        spacing = fov and tuple(np.divide(fov, fov_pixels))
        by_field = options.trajectory_units == "cycles-per-fov"
        self._units = Units.of(
            self._points(first),
            replace(options, trajectory_units="cycles-per-pixel", trust_kspace=True)
            if options.sequence
            else options,
            matrix if matrix and by_field else grid,
            spacing,
            first[0].data.shape[1],
        )
        if self._units.note and (
            self._units.name != "cycles-per-pixel" or isinstance(self._units.note, Doubt)
        ):
            self._note_once(self._units.note)
        if matrix is None:
            return grid, Framing(fov_pixels, protocol.recon or fov_pixels), fov
        fov = spacing and tuple(np.multiply(spacing, grid if by_field else matrix))
        return matrix, Framing(matrix, matrix), fov

    def _find_shift(self, readouts: Sequence[Readout], spacing: Array) -> None:
        """Find by the data whether the scanner left it to us to move an off-centre FOV."""
        head, readouts = readouts[0].head, [r for r in readouts if r.kept == readouts[-1].kept]
        with np.errstate(invalid="ignore", over="ignore"):
            mm = np.array([head["phase_dir"], head["read_dir"]], float) @ head["position"]
        shift, fov_pixels = mm / spacing * (-1 if self.framing.rotated_180 else 1), self.framing.fov
        if not 0.03 < np.abs(shift / fov_pixels).max() < 2:
            return
        points = self._points(readouts).reshape(len(readouts), -1, 2) / (2 * self._units.edge)
        samples = np.stack([readout.samples() for readout in readouts], axis=1)
        moved = samples * np.exp(2j * np.pi * points @ shift)
        if choose_reading(
            {False: (samples, points * fov_pixels), True: (moved, points * fov_pixels)},
            body_in_fov=True,
        ).chosen:
            self._shift = shift
            self._note_once(
                Doubt(
                    f"the field of view is {mm[1]:.0f} and {mm[0]:.0f} mm off centre, and by "
                    "the data that shift had not been applied, so it is; --trust-kspace leaves it"
                )
            )

    def geometry(self, heads: Sequence[Any], frame_period_ms: float | None = None) -> Geometry:
        """Return the scan's geometry, from `heads`: one readout's header for each series."""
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
        """Make one frame of its `imaging` readouts, with the ACS lines in `reference`."""
        imaging = self._checked(imaging)
        if not self.cartesian:
            return self._along_trajectory(imaging)
        imaging = self._without_navigators(imaging)
        frame = self._lines.frame(imaging, self.coils)
        if len(imaging) and imaging[0].acquired_ms is not None:
            frame = replace(frame, acquired_ms=self._lines.acquired_ms(imaging, frame))
        if frame.averages > 1:
            self._check_averaged(imaging)
        usable = self._checked([r for r in reference if len(r.data) == self.coils])
        return replace(frame, reference=self._acs_frame(usable, imaging)) if usable else frame

    def _acs_frame(self, lines: Sequence[Readout], imaging: Sequence[Readout]) -> Frame | None:
        """Put ACS `lines` on the imaging grid, with the `imaging` lines that also serve as ACS."""
        space = int(lines[0].head["encoding_space_ref"])
        lines = [line for line in lines if line.head["encoding_space_ref"] == space]
        both = [readout for readout in imaging if flagged(readout.head, ACS_AND_IMAGE_FLAG)]
        if space not in self._references:
            own = self._protocol if space == self._space else self._protocol_of(space)
            self._references[space] = acs_grid(
                [*lines, *both], self._lines, own, self._options, self._note_once
            )
        if (grid := self._references[space]) is self._lines:
            return self._lines.frame([*lines, *both], self.coils, strict=False)
        return (
            resize_to_imaging_grid(grid.frame(lines, self.coils, strict=False), self._lines)
            if grid
            else None
        )

    def _checked(self, readouts: Sequence[Readout]) -> Sequence[Readout]:
        """Refuse readouts with other coils, and mark the samples that a pilot tone spoils."""
        for readout in readouts:
            if len(readout.data) != self.coils:
                raise InputError(
                    f"readouts of {self.coils} and {len(readout.data)} channels are mixed; "
                    "keep one measurement, or choose with --select"
                )
        if self._protocol.pilot_tone:
            return [replace(readout, spoilt=_PILOT_TONE) for readout in readouts]
        return readouts

    def _without_navigators(self, lines: Sequence[Readout]) -> Sequence[Readout]:
        """Leave out a Cartesian frame's short readouts that have no flag, and warn of them."""
        kept, doubt = without_short_navigators(lines)
        if doubt:
            self._note_once(doubt)
        return kept

    def _check_averaged(self, readouts: Sequence[Readout]) -> None:
        """Warn if lines that are averaged differ in one of Siemens' spare counters."""
        for name in SPARE_COUNTERS if self._protocol.siemens else ():
            if len({int(counter(readout.head, name)) for readout in readouts}) > 1:
                self._note_once(
                    Doubt(f"lines that differ in {name} are averaged; --select {name}=0 takes one")
                )

    def _points(self, readouts: Sequence[Readout]) -> Array:
        """Join the readouts' trajectories, as (sample, 2) in the file's own units."""
        if any(readout.trajectory.shape[1] < 2 for readout in readouts):
            raise InputError(
                f"the scan is not Cartesian and stores no trajectory; {patterns.TRAJECTORY_ADVICE}"
            )
        rows = (in_plane(readout.trajectory[readout.kept]) for readout in readouts)
        with np.errstate(invalid="ignore"):
            return np.vstack([np.empty((0, 2)), *rows])

    def _echo_time(self, readout: Readout) -> float | None:
        """Return a readout's TE in seconds, by its Pulseq sequence or else by the header."""
        if readout.sample_seconds is not None:
            return float(readout.sample_seconds[np.hypot(*readout.trajectory[:, :2].T).argmin()])
        stated = self._protocol.echo_times_ms[counter(readout.head, "contrast") :]
        return stated[0] / 1000 if stated and stated[0] else None

    def _along_trajectory(self, readouts: Sequence[Readout]) -> Frame:
        """Make a non-Cartesian frame, with each sample's readout and times."""
        parts = [readout.samples() for readout in readouts]
        if signs := self._options.half_shift:
            parts = [p * half_shift_signs(signs, 0, np.arange(p.shape[1])) for p in parts]
        samples = np.hstack([np.empty((self.coils, 0), "F"), *parts])
        points, lengths = self._points(readouts), [part.shape[1] for part in parts]
        index = np.repeat(np.arange(len(parts), dtype=np.int32), lengths)
        frame = Frame.from_trajectory(samples, points, self.grid, self._units.edge, index)
        times = np.concatenate([np.empty(0), *(readout.times() for readout in readouts)])
        if len(readouts) and np.isfinite(times).all():
            frame = replace(frame, times=times, echo_time=self._echo_time(readouts[0]))
        frame = _join_segments(frame)
        if len(readouts) and readouts[0].acquired_ms is not None:
            frame = replace(
                frame, acquired_ms=np.repeat([r.acquired_ms for r in readouts], lengths)
            )
        if self._shift.any():
            turn = np.exp(2j * np.pi * frame.positions() @ self._shift).astype(np.complex64)
            frame = replace(frame, samples=frame.samples * turn)
        return frame if self._options.weights is None else patterns.without_density_weights(frame)


def _refuse_unsupported(protocol: Protocol, options: ReadOptions) -> None:
    """Refuse EPI, simultaneous slices, and density weights that readouts cannot take."""
    if protocol.trajectory == "epi":
        raise InputError(
            "EPI is not supported; regrid it and correct its ghosts first, and give arrays"
        )
    if protocol.multiband > 1:
        raise InputError(
            f"{protocol.multiband} simultaneous slices (multiband) are not supported; "
            "separate them first, and give arrays"
        )
    if options.weights is not None and options.pattern("weights") != "ramp":
        raise InputError("for readouts, --weights takes only ramp")


def _join_segments(frame: Frame) -> Frame:
    """Join readouts that go on where the last one ended, as the segments of a long arm do."""
    points, index = frame.positions(), frame.readout_numbers()
    times = None if frame.times is None else frame.times.copy()
    starts = np.flatnonzero(np.diff(index)) + 1
    starts = starts[starts > 1]
    last_step, gap = points[starts - 1] - points[starts - 2], points[starts] - points[starts - 1]
    for start in starts[np.hypot(*(gap - last_step).T) < np.hypot(*last_step.T) / 2][::-1]:
        segment = index == index[start]
        index[segment] = index[start - 1]
        if times is not None:
            times[segment] += 2 * times[start - 1] - times[start - 2] - times[start]
    return replace(frame, readout_index=index.astype(np.int32), times=times)


@contextmanager
def advising_sequence(
    protocol: Protocol, options: ReadOptions, first: Readout, note: Callable[[str], None]
) -> Iterator[None]:
    """Advise the .seq, in a warning or in the block's error, for a Pulseq scan that lacks it."""
    if not protocol.pulseq or options.trajectory is not None or first.trajectory.size:
        yield
        return
    advice = (
        "this is a Pulseq scan, whose header does not describe it; pass its .seq as --trajectory"
    )
    try:
        yield
    except InputError as error:
        raise InputError(f"{str(error).partition(';')[0]}: {advice}") from None
    note(Doubt(f"the order of the lines and the pixel size may be wrong: {advice}"))


def _are_oblique(readouts: Sequence[Readout]) -> bool:
    """Tell whether readouts carry a trajectory that, unlike Cartesian lines, leaves one axis."""
    if not all(r.trajectory.shape[1] > 1 and len(r.trajectory) for r in readouts):
        return False
    with np.errstate(invalid="ignore", over="ignore"):
        spans = np.max([np.ptp(r.trajectory[:, :2], axis=0) for r in readouts], axis=0)
    return bool(spans.min() > 0.05 * spans.max())
