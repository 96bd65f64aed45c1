"""Keep the model of the scanner up with the frames of one series."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mri_kfcs.calibration._curve_delays import delay_curved_readouts
from mri_kfcs.calibration._delays import Delays
from mri_kfcs.calibration._fitting import fit_whole_series
from mri_kfcs.calibration._receiver import Receiver
from mri_kfcs.calibration._scanner import Scanner
from mri_kfcs.calibration._schedule import Schedule
from mri_kfcs.calibration._settings import CalibrationSettings
from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import MAX_FRAMES, Array, Frame, InputError, SlidingWindow, check_range, log
from mri_kfcs.screening import Screen


@dataclass
class MapSourceHistory:
    """What is known of the series that gives another its coil maps.

    It has its own faults, and since its gradients may differ, its own delays.
    """

    recent: SlidingWindow
    screen: Screen = field(default_factory=Screen)
    delays: Delays = field(default_factory=Delays)


class Calibration:
    """Estimates one series' noise, gradient delays, working grid and coil maps, and applies them.

    Live, `add` updates the estimates from each frame. For a stored series, `survey` fixes them
    once, and `apply` then calibrates any frame. The public attributes are the whole state.

    Later sets and echoes of a slice take their coil maps from its first, so that their phase
    differences are true. A `map_source` is the simultaneous frame of that first series.
    """

    def __init__(
        self,
        receiver: Receiver,
        settings: CalibrationSettings,
        *,
        may_widen_grid: bool,
        screens: bool,
        drops_spikes: bool,
        paced: bool,
    ) -> None:
        """Start with nothing known but the `receiver`.

        `screens` removes padding, noise scans, unsettled samples and interference; `drops_spikes`
        removes spikes. `paced` spreads each fit of the maps over two frames. With `may_widen_grid`,
        the working grid may grow past the FOV to hold a wider body.
        """
        self._receiver = receiver
        self._settings = settings
        self._may_widen_grid = may_widen_grid
        self._screens = screens
        self._drops_spikes = drops_spikes
        self._estimates_maps = receiver.coil_maps is None and receiver.channels > 1
        self.scanner: Scanner | None = None  # until a frame holds any signal
        self.screen = Screen()
        self.schedule = Schedule(paced)
        self.recent = SlidingWindow(TUNING.window)  # calibrated frames
        self.map_source = MapSourceHistory(SlidingWindow(TUNING.window))
        self.surveyed = False  # whether a survey has fixed the grid and the maps
        self.maps_revised = False  # whether the last frame put the maps before it in doubt

    @property
    def maps_determined(self) -> bool:
        """Whether the sampling so far is enough to find coil maps."""
        return self.scanner is None or self.scanner.maps.ready or self.schedule.pending is not None

    def add(self, frame: Frame, map_source: Frame | None, index: int) -> Frame:
        """Update the model from frame `index`, the next of the series, and return it calibrated."""
        self._check_shape(frame, index)
        self.maps_revised = False
        frame = self._screen_raw(frame, self.screen, index)
        self._update_scanner(frame, map_source)
        frame = self._apply_scanner(frame, index)
        self.recent.add(frame)
        if self.scanner and self._estimates_maps and not (self.surveyed or frame.is_empty):
            self._refit_maps(self.scanner)
        return frame

    def survey(self, read: Callable[[int], tuple[Frame, Frame | None]], total: int) -> None:
        """Fix the grid and the maps, from the start, middle and end of a series of `total` frames.

        `read` returns the frame of an index, and its map source, if it has one.
        """
        frames = self._read_survey_frames(read, total)
        if not (frames and self.scanner):
            return
        scanner = _widen_to_hold_body(self.scanner, frames)
        if self._estimates_maps:
            on_grid = [replace(frame, shape=scanner.grid) for frame in frames]
            scanner = scanner.with_maps(fit_whole_series(on_grid))
        self.scanner = scanner
        self.surveyed = True

    def widen_grid_if_needed(self, image: Array) -> None:
        """Widen the working grid if the body runs into the edge of a method's `image`."""
        if self.scanner and not self.surveyed:
            self.scanner = self.scanner.widened_for(image)

    def apply(self, frame: Frame, index: int | None = None) -> Frame:
        """Screen and calibrate a frame by the model as it stands, without updating the model.

        Faults are warned of only if the frame's `index` is given.
        """
        return self._apply_scanner(self._screen_raw(frame, self.screen, index), index)

    def _check_shape(self, frame: Frame, index: int) -> None:
        """Refuse a frame whose coil count or image size is not the series'."""
        receiver = self._receiver
        if (len(frame.samples), frame.shape) != (receiver.channels, receiver.shape):
            raise InputError(
                f"frame {index} has {len(frame.samples)} coil(s) of {frame.shape}, and the "
                f"series has {receiver.channels} of {receiver.shape}; start a new series for it"
            )

    def _read_survey_frames(
        self, read: Callable[[int], tuple[Frame, Frame | None]], total: int
    ) -> list[Frame]:
        """Learn noise and delays from three runs of frames, and return those to fit maps to.

        If the runs are mostly empty, other frames join them. `read(index)` gives each of the
        series' `total` frames, and any other frame that its maps come from.
        """
        self.recent = SlidingWindow(MAX_FRAMES)
        self.map_source.recent = SlidingWindow(MAX_FRAMES)
        run = min(TUNING.window, total)
        starts = 0, (total - run) // 2, total - run
        in_runs = {start + offset for start in starts for offset in range(run)}
        for index in [*sorted(in_runs), *sorted(set(range(total)) - in_runs)]:
            if index in in_runs or len(self.recent.frames) < run:
                frame, map_source = read(index)
                frame = self._screen_raw(frame, self.screen)
                self._update_scanner(frame, map_source)
                self.recent.add(self._apply_scanner(frame))
        frames = self._frames_for_maps()
        # The series is read again from its start.
        self.screen = Screen(self.screen.unsettled_samples)
        self.recent = SlidingWindow(TUNING.window)
        self.map_source.recent = SlidingWindow()
        return frames

    def _frames_for_maps(self) -> list[Frame]:
        """Return the map source's recent frames, or if it has none, the series' own."""
        return self.map_source.recent.frames or self.recent.frames

    def _refit_maps(self, before: Scanner) -> None:
        """Refit the coil maps if that is due, and note whether the old ones are in doubt."""
        self.scanner = self.schedule.refit_if_due(before, self._frames_for_maps())
        maps_differ = self.scanner is not before and not self.scanner.maps.like_previous
        energies = self.recent.energies(before.virtual_coils.used)
        much_new_signal = energies.new > TUNING.new_signal_share * energies.visited
        if maps_differ or much_new_signal:
            self.maps_revised = True

    def _update_scanner(self, frame: Frame, map_source: Frame | None) -> None:
        """Start the scanner's model if need be, update its delays, and keep the map source."""
        source = None
        if map_source and self._estimates_maps and not map_source.is_empty:
            source = self._screen_raw(map_source, self.map_source.screen)
        leading = source or frame
        if leading.is_empty:
            return
        scanner = self.scanner or Scanner.from_first_frame(
            self._without_spikes(leading),
            self._receiver,
            self._settings.virtual_coils,
            self._may_widen_grid,
        )
        if not self._settings.keep_trajectory:
            scanner = self._update_delays(scanner, frame)
        if source:
            self._add_map_source(scanner, source)
        self.scanner = scanner

    def _update_delays(self, scanner: Scanner, frame: Frame) -> Scanner:
        """Return the scanner with its gradient delays updated from a frame.

        Those of curved readouts are found in one step, after some frames have been calibrated
        without them. These frames are corrected, and after a large step their maps are dropped.
        """
        delays = scanner.delays.updated(frame.central_partition or frame)
        change = delays.values[:2] - scanner.delays.values[:2]
        if delays.curves and change.any():
            self.recent.frames = [delay_curved_readouts(old, -change) for old in self.recent.frames]
            self.maps_revised = bool(np.abs(change).max() > TUNING.curve_restart_change)
            if self.maps_revised and self._estimates_maps:
                scanner = scanner.without_maps(scanner.grid)
        return replace(scanner, delays=delays)

    def _add_map_source(self, scanner: Scanner, frame: Frame) -> None:
        """Calibrate a frame of the map source, with its own delays, and keep it for the fits."""
        history = self.map_source
        if not self._settings.keep_trajectory:
            history.delays = history.delays.updated(frame.central_partition or frame)
        calibrated = replace(scanner, delays=history.delays).calibrate(frame)
        history.recent.add(self._without_spikes(calibrated))

    def _apply_scanner(self, frame: Frame, index: int | None = None) -> Frame:
        """Calibrate a screened frame and drop its spikes. With an `index`, warn if it is empty."""
        scanner = self.scanner
        if scanner and not frame.is_empty:
            return self._without_spikes(scanner.calibrate(frame), index)
        if index is not None:
            predictable = self.recent.frames or self._settings.offline
            outcome = "a prediction" if predictable else "zero, as nothing came before it"
            log.warning("frame %d is empty; its image is %s", index, outcome)
        return Frame.empty(scanner.maps.coils.count, scanner.grid) if scanner else frame

    def _screen_raw(self, frame: Frame, screen: Screen, index: int | None = None) -> Frame:
        """Check the range of a raw frame's samples, and remove from it what is not signal."""
        if frame.is_empty:
            return frame
        check_range(frame.samples)
        return screen.clean_raw(frame, index) if self._screens else frame

    def _without_spikes(self, frame: Frame, index: int | None = None) -> Frame:
        """Return the frame without its spikes, unless they are to be kept."""
        return self.screen.drop_spikes(frame, index) if self._drops_spikes else frame


def _widen_to_hold_body(scanner: Scanner, frames: Sequence[Frame]) -> Scanner:
    """Widen the scanner's grid, if it may, until the view-shared image of the `frames` fits."""
    if not scanner.may_widen:
        return scanner
    pooled = SlidingWindow.of(frames).view_shared()
    while True:
        on_grid = replace(pooled, shape=scanner.grid, off_resonance=None)
        wider = scanner.widened_for(scanner.root_sum_of_squares_image(on_grid))
        if wider is scanner:
            return scanner
        scanner = wider
