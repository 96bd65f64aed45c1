"""The one path from a frame to its image, which every front end shares."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from mri_kfcs.calibration import Calibration, Receiver
from mri_kfcs.core import Array, Frame, InputError, RunError, Shape, check_limits, load, log
from mri_kfcs.filters import METHODS, Estimate, Measurement, Method, Smoother
from mri_kfcs.kernels import keep_freed_memory, use_threads
from mri_kfcs.operators import Framing
from mri_kfcs.pipeline._hold_out import scored
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._self_check import SelfCheck, residual_misfit

_SHARED_FROM = 25_000  # pixels
_UNTRIED = 0.3  # share of the plain image, while new maps have yet to predict a frame


class Pipeline:
    """Calibration, the method, then the output's framing, for one slice."""

    def __init__(
        self, options: Options, receiver: Receiver, framing: Framing | None = None
    ) -> None:
        check_limits(receiver.shape, receiver.channels)
        keep_freed_memory()
        self._options, self._receiver = options, receiver
        self._framing = framing or Framing(receiver.shape, receiver.shape)
        settings = options.settings
        self.calibration = Calibration(
            receiver,
            options.calibration,
            settings.widens_grid,
            settings.drops_spikes,
            settings.guarded,
        )
        self._build = load(f"mri_kfcs.filters.{METHODS[options.method].home}")
        self.work_on(receiver.shape)
        self.smoother = Smoother(settings.frames_held)
        self.check = SelfCheck(maps_given=receiver.coil_maps is not None)
        self.count = self.warm_up = 0  # frames, and those of them that mostly filled k-space
        self.idling = False  # whether the method waits for coil maps
        self.visited = np.zeros(receiver.shape, bool)

    def work_on(self, grid: Shape) -> None:
        """Start the method anew, for images of this size."""
        self.grid = grid
        self.method: Method = self._build(grid, self._options.settings)

    @property
    def waiting(self) -> int:
        """Frames that have gone in, and whose estimates have yet to come out."""
        return len(self.smoother.held)

    def survey(self, frames: Iterable[tuple[Frame, Frame | None]]) -> None:
        """Calibrate from these frames and their guides once and for all, before the first step."""
        with use_threads(self._options.threads):
            self.calibration.survey(frames)

    def step(self, frame: Frame, guide: Frame | None = None) -> list[Estimate]:
        """The estimates that this frame makes final: its own, or with a lag an earlier one's.

        A `guide` is the same frame of the slice's first set or echo, whose coil maps are shared.
        """
        start = time.perf_counter()
        with use_threads(self._threads(frame)):
            frame = self._prepared(frame, guide)
            estimate = self._estimate(frame)
            self.smoother.add(frame, replace(estimate, seconds=time.perf_counter() - start))
            self.count += 1
            return self.smoother.release(self._look_back, ending=False)

    def finish(self) -> list[Estimate]:
        """The estimates still held back when the series ends."""
        self.check.finish(self.calibration.determined)
        with use_threads(self._options.threads):
            return self.smoother.release(self._look_back, ending=True)

    def _threads(self, frame: Frame) -> int:
        """Waking a thread takes longer than a step of a small frame does."""
        work = frame.shape[0] * frame.shape[1] * (1 if frame.mask is not None else 2)
        return self._options.threads if work >= _SHARED_FROM else 1

    def _prepared(self, frame: Frame, guide: Frame | None) -> Frame:
        receiver = self._receiver
        if (len(frame.samples), frame.shape) != (receiver.channels, receiver.shape):
            raise InputError(
                f"frame {self.count} has {len(frame.samples)} coil(s) of {frame.shape}, and the "
                f"series has {receiver.channels} of {receiver.shape}; start a new series for it"
            )
        if self.warm_up == self.count:
            taken = frame.occupancy()
            self.warm_up += int(np.sum(taken > self.visited) >= np.sum(taken) / 3)
            self.visited |= taken
        if frame.is_empty:
            outcome = (
                "zero, as nothing came before it"
                if not (self.calibration.history.count or self._options.calibration.offline)
                else "a prediction"
            )
            log.warning("frame %d is empty; its image is %s", self.count, outcome)
            return Frame(
                np.zeros((self.calibration.coils.count, 0), "F"),
                self.grid,
                np.zeros(self.grid, bool),
            )
        frame = self.calibration.prepare(frame, guide)
        if spikes := self.calibration.spikes:
            log.warning(
                "frame %d: %d spike(s) left out; --keep-spikes keeps them", self.count, spikes
            )
        return frame

    def _estimate(self, frame: Frame) -> Estimate:
        calibration = self.calibration
        if not calibration.history.count:
            return Estimate(np.zeros(self._framing.matrix, np.complex64))
        if frame.shape != self.grid:
            self.work_on(frame.shape)
        hurried = self.idling or calibration.filling
        restart = (calibration.overturned or hurried) and calibration.ready and not frame.is_empty
        past = calibration.past() if restart else None
        measurement = replace(Measurement.of(frame, calibration.coils, past), hurried=hurried)
        if not calibration.determined:
            self.check.wait_for_maps()
        self.idling = self._options.settings.guarded and not calibration.ready
        if self.idling:  # nothing is learned through such maps
            estimate = self._framed(self.method.idle(frame.shape), measurement)
            plain = self._framing.apply(calibration.plain_image())
            std = None if estimate.std is None else np.abs(plain)  # it may be all aliasing
            return replace(estimate, image=plain, std=std)
        estimate = self.method.step(measurement)
        calibration.inspect(frame, estimate.image)
        doubt = _UNTRIED * (restart and not measurement.hurried)
        return self._checked(estimate, measurement, self.count, doubt)

    def _checked(
        self,
        estimate: Estimate,
        measurement: Measurement,
        index: int,
        doubt: float = 0,
        around: Callable[[], Frame | None] = lambda: None,
    ) -> Estimate:
        """Framed, with its misfit, and blended with the plain image by at least the share `doubt`.

        That image is of the latest frames, or of those that `around` pools.
        """
        calibration, frame, image = self.calibration, measurement.frame, estimate.image
        residual = residual_misfit(measurement, image)
        misfit = float(np.fmax(residual, estimate.misfit))
        estimate = replace(self._framed(estimate, measurement), misfit=misfit)
        if self._options.settings.guarded and (
            share := max(self.check.distrust(index, frame, residual, misfit), doubt)
        ):
            plain = self._framing.apply(calibration.plain_image(around()))
            estimate = replace(estimate, image=(1 - share) * estimate.image + share * plain)
        if not np.isfinite(estimate.image.view(np.float32)).all():
            raise RunError(
                f"frame {index}: {self._options.method} diverged; check that frame's data"
            )
        if frame.withheld and calibration.ready:
            return scored(estimate, frame.withheld, calibration.coils, image)
        return estimate

    def _look_back(self, frames: Iterable[Frame]) -> Iterator[Array]:
        measurements = (Measurement.of(frame, self.calibration.coils) for frame in frames)
        return map(self._image, self.method.look_back(measurements))

    def _framed(self, estimate: Estimate, measurement: Measurement) -> Estimate:
        """In the input's own scale and the output's field of view."""
        nearest, support, std = self._framing.nearest, estimate.support, estimate.std
        return replace(
            estimate,
            image=self._image(estimate.image),
            support=None if support is None else nearest(support),
            std=None if std is None else nearest(np.abs(self.calibration.output(std))),
            zero_filled=self._image(measurement.zero_filled),
        )

    def _image(self, image: Array) -> Array:
        return self._framing.apply(self.calibration.output(image))

    def coil_maps(self) -> Array:
        return self._framing.nearest(self.calibration.coil_maps())

    def record(self) -> dict[str, Any]:
        """Every setting, the estimated ones too."""
        options = self._options
        causal = not (options.calibration.looks_ahead or options.settings.frames_held)
        own = {"causal": causal, "warm_up_frames": self.warm_up}
        return options.record() | self.calibration.record() | self.method.record() | own
