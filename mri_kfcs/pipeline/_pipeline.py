"""The one path from the frames of a series to its images: calibrate, bin, solve, finish."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from mri_kfcs.calibration import Calibration, Scanner
from mri_kfcs.core import (
    Array,
    Frame,
    InputError,
    Shape,
    SlidingWindow,
    Work,
    check_limits,
    scale_progress,
)
from mri_kfcs.filters import (
    Estimate,
    FullMeasurement,
    FullMethod,
    Solution,
    Window,
    step_without_outliers,
)
from mri_kfcs.flow import FlowPair, with_phase
from mri_kfcs.gating import Gating, RealTimeSeries
from mri_kfcs.kernels import use_threads
from mri_kfcs.off_resonance import FieldMapTracker
from mri_kfcs.operators import encoding_of
from mri_kfcs.pipeline._binning import (
    average_subphases,
    bin_heartbeat,
    gating_record,
    low_resolution_series,
    subphases_for,
)
from mri_kfcs.pipeline._finish import Finisher
from mri_kfcs.pipeline._lag import FixedLagSmoother, Held
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._series import Read, Series, SortedFrame
from mri_kfcs.pipeline._velocity import VelocityStage
from mri_kfcs.pipeline._windows import Span

_THREADED_FROM = 25_000  # pixels; for fewer, waking a thread takes longer than the work
_WARM_UP_SHARE = 1 / 3  # of a frame's samples; while so many are new, k-space is still filling


class Pipeline:
    """Reconstructs one series: live by `step`, or a stored span of frames by `solve`.

    Front ends get one from `build_pipeline`. Its public attributes are its whole state.
    """

    def __init__(self, options: Options, series: Series) -> None:
        check_limits(series.receiver.shape, series.receiver.channels)
        self._options, self._can = options, options.can
        self._fov, self._number = series.receiver.shape, series.number
        self._rejects_outliers = self._can.reject_outliers and options.settings.screens
        self.calibration = Calibration(
            series.receiver,
            options.calibration,
            may_widen_grid=not options.settings.is_dense,
            screens=options.settings.screens,
            drops_spikes=self._rejects_outliers,
            paced=self._can.keep_pace,
        )
        self.field = FieldMapTracker(options.estimates_field)
        self.method: FullMethod | None = None  # started once the working grid is known
        self.grid: Shape | None = None  # that the method works on
        self.velocity = VelocityStage(series.flow)
        self.finisher = Finisher(options, series)
        self.smoother = FixedLagSmoother(options.settings.frames_held)
        self.count = 0  # frames stepped
        self.warm_up = 0  # the first of them, in which k-space was still filling
        self.last_image: Array | None = None  # the method's own, while the grid may have to widen
        self.found: dict[str, Any] = {}  # what solving a span showed, for the record

    @property
    def scanner(self) -> Scanner:
        """The calibrated model of the scanner."""
        if self.calibration.scanner is None:
            raise InputError("every frame is empty; check the mask and the export")
        return self.calibration.scanner

    @property
    def working_grid(self) -> Shape:
        """The size of the method's images, which may be more than the FOV."""
        return self.scanner.grid

    def survey(self, read: Read, total: int) -> None:
        """Calibrate once and for all, from frames spread over the series' `total`."""

        def read_for_calibration(index: int) -> tuple[Frame, Frame | None]:
            solved = self.velocity.to_solve(read(index))
            return solved.frame, solved.map_source

        self.calibration.survey(read_for_calibration, total)

    def _start_method(self, grid: Shape) -> FullMethod:
        """Return the method for images of this size, started anew if the size has changed."""
        if self.method is None or grid != self.grid:
            self.method = self._options.entry.start(grid, self._options.settings)
            self.grid = grid
        return self.method

    def method_grids(self) -> list[Shape | None]:
        """Return what `restart_methods` needs before a checkpoint can be loaded into a new one."""
        return [self.grid]

    def restart_methods(self, grids: list[Shape | None]) -> None:
        """Start the method on the grid that a saved pipeline had, to take its saved state."""
        if grids[0] is not None:
            self._start_method(grids[0])

    def record(self) -> dict[str, Any]:
        """Return all that was estimated, for the result's attributes."""
        options = self._options
        causal = not (options.calibration.looks_ahead or options.settings.frames_held)
        return (
            {"causal": causal, "warm_up_frames": self.warm_up, "restarts": 0}
            | self.scanner.record()
            | self.calibration.screen.record()
            | self.field.record()
            | self.velocity.record()
            | (self.method.record() if self.method else {})
            | self.found
        )

    def coil_maps(self) -> Array:
        """Return the first set of coil maps (coil, y, x), on the output's pixels."""
        return self.finisher.framing.nearest(self.scanner.maps.in_output_phase())

    # A frame at a time

    def step(self, frames: SortedFrame) -> list[Estimate]:
        """Take the next frame, and return the estimates that it makes final.

        That is its own, or with a lag that of an earlier frame.
        """
        start = time.perf_counter()
        with use_threads(self._threads_for(frames.frame)):
            frame = self._calibrate(frames)
            held = self._solve_frame(frame, self.velocity.encoded(frames), frames.time_ms)
            timed = replace(held.estimate, seconds=time.perf_counter() - start)
            self.smoother.add(replace(held, estimate=timed))
            self._count_frame(held.frame)
            return self.smoother.release(self._look_back, ending=False)

    def flush(self) -> list[Estimate]:
        """End the series, and return the estimates that a lag still holds back."""
        self.finisher.check.finish(self.calibration.maps_determined)
        with use_threads(self._options.threads):
            return self.smoother.release(self._look_back, ending=True)

    def _threads_for(self, frame: Frame) -> int:
        """Choose how many threads a frame is worth; a NUFFT doubles the work of each pixel."""
        work = frame.shape[0] * frame.shape[1] * (2 if frame.mask is None else 1)
        return self._options.threads if work >= _THREADED_FROM else 1

    def _calibrate(self, frames: SortedFrame) -> Frame:
        """Update the scanner's model from a frame, and return the frame as the method takes it."""
        if self.last_image is not None and not frames.frame.is_empty:
            self.calibration.widen_grid_if_needed(self.last_image)
        solved = self.velocity.to_solve(frames)
        return self.field.attach(self.calibration.add(solved.frame, solved.map_source, self.count))

    def _solve_frame(self, frame: Frame, encoded: Frame | None, time_ms: float | None) -> Held:
        """Reconstruct and finish a calibrated frame, and the flow-`encoded` one that it serves."""
        calibration = self.calibration
        scanner, recent = calibration.scanner, calibration.recent
        if scanner is None or not recent.frames:
            return Held(frame, self.velocity.unsolved(self.finisher.blank()))
        maps, hurried = scanner.maps, not calibration.schedule.frame_is_late
        encoding = encoding_of(frame, maps.coils)
        measurement = FullMeasurement(encoding, frame, recent, calibration.maps_revised, hurried)
        estimate, measurement = self._step_method(
            replace(measurement, series=self._number, index=self.count, time_ms=time_ms)
        )
        image = maps.coils.split_sets(estimate.image)[0]
        if maps.ready and self.field.should_estimate(frame):
            self.field.update(image, recent.frames, maps.coils, maps.gain)
        self.last_image = image if scanner.may_widen and image.any() else None
        if not calibration.maps_determined:
            self.finisher.check.wait_for_maps()
        final = self.finisher.finish(scanner, estimate, measurement, self.count, recent.view_shared)
        if encoded is None or encoded.is_empty or frame.is_empty or not maps.ready:
            return Held(measurement.frame, self.velocity.unsolved(final))
        other = FullMeasurement.of(calibration.apply(encoded), maps.coils)
        flow = self.velocity.step(self._pair(estimate, measurement, other))
        final = self.velocity.finish(final, flow, scanner, self.finisher)
        return Held(measurement.frame, final, flow.total_phase)

    def _step_method(self, measurement: FullMeasurement) -> tuple[Estimate, FullMeasurement]:
        """Return the method's estimate, and the measurement without any outliers that it found."""
        scanner = self.scanner
        method = self._start_method(scanner.grid)
        if self._can.fall_back and not scanner.maps.ready:  # nothing is learned through such maps
            return method.idle(scanner.grid), measurement
        if not self._rejects_outliers:
            return method.step(measurement), measurement
        estimate, cleaned, outliers = step_without_outliers(method, measurement)
        self.calibration.screen.report_outliers(measurement.frame, outliers, self.count)
        if outliers.any():  # maps that were just fitted have seen them
            self.calibration.schedule.pending = None
        return estimate, cleaned

    def _count_frame(self, frame: Frame) -> None:
        """Count a stepped frame, and as one of the warm-up if k-space is still filling."""
        filling = frame.is_empty or self.calibration.recent.new_share >= _WARM_UP_SHARE
        if filling and self.warm_up == self.count:
            self.warm_up += 1
        self.count += 1

    def _look_back(self, newest_first: Sequence[Held]) -> Iterator[Array]:
        """Yield the output images of held frames, by running the method backwards over them."""
        if self.method is None:
            return
        scanner = self.scanner
        measurements = (FullMeasurement.of(held.frame, scanner.maps.coils) for held in newest_first)
        for image, held in zip(self.method.look_back(measurements), newest_first, strict=False):
            turned = image if held.flow_phase is None else with_phase(image, held.flow_phase)
            yield self.finisher.output_image(scanner, turned)

    # A span of frames at a time, after a survey

    def real_time_series(self, read: Read, total: int) -> Work[RealTimeSeries]:
        """Reconstruct the `total` frames at low resolution, to show the heartbeat and breathing."""
        frames, _, _ = yield from self._read_span(read, Span.whole(total))
        coils, settings = self.scanner.maps.coils, self._options.settings
        return (yield from low_resolution_series(frames, coils, self._fov, settings))

    def solve(self, read: Read, span: Span, gating: Gating | None = None) -> Work[list[Estimate]]:
        """Reconstruct a span of frames together, or with `gating` their one mean heartbeat."""
        window, encoded = yield from self.measure(read, span, gating)
        method_share = 0.5 if encoded else 1
        solving = self._start_method(self.scanner.grid).solve(window)
        solution = yield from scale_progress(solving, 0, method_share)
        self.found |= {"closed_loop": solution.closed_loop, "calibration": "whole-series"}
        finished = self._finish_window(window, solution, span)
        if encoded and self.scanner.maps.ready:
            pairs = list(map(self._pair, solution.estimates, solution.measurements, encoded))
            flows = yield from scale_progress(self.velocity.solve(pairs), method_share, 1)
            finished = [
                self.velocity.finish(estimate, flow, self.scanner, self.finisher)
                for estimate, flow in zip(finished, flows, strict=True)
            ]
        else:
            finished = [self.velocity.unsolved(estimate) for estimate in finished]
        phases = self._options.reading.cine
        return average_subphases(finished, phases) if gating and phases else finished

    def measure(
        self, read: Read, span: Span, gating: Gating | None
    ) -> Work[tuple[Window, list[FullMeasurement]]]:
        """Make measurements of real time as it is, or of each cardiac phase if there is `gating`.

        Return the window for the method, and the matching measurements of any flow-encoded set.
        """
        frames, encoded, times_ms = yield from self._read_span(read, span)
        coils, phases = self.scanner.maps.coils, self._options.reading.cine
        if gating is None or phases is None:
            own, other = (
                [FullMeasurement.of(frame, coils) for frame in some] for some in (frames, encoded)
            )
            own = self._placed(own, span.frames.start, times_ms)
            return Window(own, self._refocus, span.is_whole), other
        self.found |= gating_record(gating, frames, phases)
        can = self._can
        if can.solve_windows and can.fit_samples and not can.take_whole_series:  # it fills gaps
            phases *= min(subphases_for(own, gating, phases) for own in (frames, encoded) if own)
        own, other, mean_image = yield from bin_heartbeat(frames, encoded, gating, phases, coils)
        times_ms = [(phase + 0.5) * gating.beats.mean_ms / phases for phase in range(phases)]
        return Window(self._placed(own, 0, times_ms), self._refocus, True, mean_image), other

    def _read_span(
        self, read: Read, span: Span
    ) -> Work[tuple[list[Frame], list[Frame], list[float | None]]]:
        """Read and calibrate a span: the frames to solve, any flow-encoded ones, and the times."""
        frames, encoded, times_ms = [], [], []
        for index in span.frames:
            yield 0
            both = read(index)
            reported_as = index if span.is_final(index) else None
            frame = self.calibration.apply(self.velocity.to_solve(both).frame, reported_as)
            frames.append(self.field.attach(frame))
            times_ms.append(both.time_ms)
            if other := self.velocity.encoded(both):
                encoded.append(self.calibration.apply(other))
        return frames, encoded, times_ms

    def _placed(
        self, measurements: list[FullMeasurement], first: int, times_ms: list[float | None]
    ) -> list[FullMeasurement]:
        """Tell each measurement its series, its time, and its number from the `first` on."""
        return [
            replace(
                measurement, series=self._number, index=first + offset, time_ms=times_ms[offset]
            )
            for offset, measurement in enumerate(measurements)
        ]

    def _refocus(
        self, images: Array, measurements: list[FullMeasurement]
    ) -> list[FullMeasurement] | None:
        """Return the measurements with the field maps that their `images` show, if any changed."""
        maps, frames = self.scanner.maps, [measurement.frame for measurement in measurements]
        refocused = self.field.refocus(images, frames, maps.coils, maps.gain)
        if refocused is None:
            return None
        return [old.with_frame(new) for old, new in zip(measurements, refocused, strict=True)]

    def _finish_window(self, window: Window, solution: Solution, span: Span) -> list[Estimate]:
        """Report the outliers of a solved window, and finish each of its estimates."""
        scanner, first = self.scanner, span.frames.start
        for offset, outliers in solution.outliers.items():
            if span.is_final(first + offset):
                frame = window.measurements[offset].frame
                self.calibration.screen.report_outliers(frame, outliers, first + offset)
        frames, finished = [measurement.frame for measurement in solution.measurements], []
        for offset, estimate in enumerate(solution.estimates):
            view_shared = partial(SlidingWindow.view_shared_around, frames, offset)
            measurement = solution.measurements[offset]
            finished.append(
                self.finisher.finish(scanner, estimate, measurement, first + offset, view_shared)
            )
        self.finisher.check.finish(scanner.maps.ready)
        return finished

    def _pair(
        self, estimate: Estimate, first: FullMeasurement, encoded: FullMeasurement
    ) -> FlowPair:
        """Put a flow-encoded measurement beside the first set's, with the same field map."""
        encoded = encoded.with_frame(self.field.attach(encoded.frame, first.frame.off_resonance))
        return FlowPair(
            estimate.image,
            (first.encoding, first.back_projection_by_set),
            (encoded.encoding, encoded.back_projection_by_set),
            encoded.frame.acquired_ms,
        )
