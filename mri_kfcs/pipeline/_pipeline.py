"""The one path from a frame to its image, which every front end shares."""

import json
import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mri_kfcs.calibration import Calibration, Receiver, find_spikes
from mri_kfcs.core import Array, Frame, InputError, RunError, check_limits, load, log
from mri_kfcs.filters import METHODS, Estimate, Measurement, Method, Smoother
from mri_kfcs.kernels import keep_freed_memory, use_threads
from mri_kfcs.operators import Framing, TrajectoryEncoding, cartesian_encoding
from mri_kfcs.pipeline._options import Options

_SHARED_FROM = 25_000  # pixels


class Pipeline:
    """Calibration, the method, then the output's framing, for one slice."""

    def __init__(
        self, options: Options, receiver: Receiver, framing: Framing | None = None
    ) -> None:
        check_limits(receiver.shape, receiver.channels)
        keep_freed_memory()
        self._options, self._receiver = options, receiver
        self._framing = framing or Framing(receiver.shape, receiver.shape)
        self._lag = getattr(options.settings, "lag", 0)
        self.calibration = Calibration(receiver, options.calibration)
        build = load(f"mri_kfcs.filters.{METHODS[options.method].home}")
        self.method: Method = build(receiver.shape, options.settings)
        self.smoother = Smoother(self._lag)
        self.count = 0

    def step(self, frame: Frame) -> list[Estimate]:
        """The estimates that this frame makes final: its own, or with a lag an earlier one's."""
        start, receiver = time.perf_counter(), self._receiver
        if (len(frame.samples), frame.shape) != (receiver.channels, receiver.shape):
            raise InputError(
                f"frame {self.count} has {len(frame.samples)} coil(s) of {frame.shape}, and the "
                f"series has {receiver.channels} of {receiver.shape}; start a new series for it"
            )
        with use_threads(self._threads(frame)):
            frame = self._prepared(frame)
            estimate = self._estimate(frame)
            self.smoother.add(frame, replace(estimate, seconds=time.perf_counter() - start))
            self.count += 1
            return self._release(ending=False)

    def finish(self) -> list[Estimate]:
        """The estimates still held back when the series ends."""
        with use_threads(self._options.threads):
            return self._release(ending=True)

    def _threads(self, frame: Frame) -> int:
        """Waking a thread takes longer than a step of a small frame does."""
        work = frame.shape[0] * frame.shape[1] * (1 if frame.mask is not None else 4)
        return self._options.threads if work >= _SHARED_FROM else 1

    def _prepared(self, frame: Frame) -> Frame:
        if frame.is_empty:
            outcome = (
                "zero, as nothing came before it"
                if self.calibration.scaling is None
                else "a prediction"
            )
            log.warning("frame %d is empty; its image is %s", self.count, outcome)
            return Frame(
                np.zeros((self.calibration.coils.count, 0), "F"),
                frame.shape,
                np.zeros(frame.shape, bool),
            )
        if (
            not getattr(self._options.settings, "keep_spikes", True)
            and (spikes := find_spikes(frame)).any()
        ):
            log.warning(
                "frame %d: %d spike(s) left out; --keep-spikes keeps them",
                self.count,
                int(spikes.sum()),
            )
            frame = frame.keeping(~spikes)
        return self.calibration.prepare(frame)

    def _estimate(self, frame: Frame) -> Estimate:
        if self.calibration.scaling is None:
            return Estimate(np.zeros(frame.shape, np.complex64))
        measurement = self._measure(frame)
        return replace(self.method.step(measurement), zero_filled=measurement.zero_filled)

    def _measure(self, frame: Frame) -> Measurement:
        coils = self.calibration.coils
        if frame.mask is not None:
            return Measurement(cartesian_encoding(coils, frame.mask), frame.samples)
        return Measurement(TrajectoryEncoding(coils, frame.positions()), frame.samples)

    def _release(self, ending: bool) -> list[Estimate]:
        estimates = [
            self._framed(e) for e in self.smoother.release(self.method, self._measure, ending)
        ]
        if not all(np.isfinite(estimate.image.view(np.float32)).all() for estimate in estimates):
            raise RunError(
                f"frame {self.count - 1}: {self._options.method} diverged; check that frame's data"
            )
        return estimates

    def _framed(self, estimate: Estimate) -> Estimate:
        """In the input's own scale and the output's field of view."""
        framing, gain = self._framing, self.calibration.gain
        support, std, zero_filled = estimate.support, estimate.std, estimate.zero_filled
        return replace(
            estimate,
            image=framing.apply(estimate.image * gain),
            support=None if support is None else framing.nearest(support),
            std=None if std is None else framing.nearest(std * gain),
            zero_filled=None if zero_filled is None else framing.apply(zero_filled * gain),
        )

    def coil_maps(self) -> Array:
        return self._framing.nearest(self.calibration.coils.maps)

    def record(self) -> dict[str, Any]:
        """Every setting, the estimated ones too."""
        record = self._options.record() | self.calibration.record()
        record["causal"] = self._options.calibration.calibration == "causal" and not self._lag
        if tuning := getattr(self.method, "tuning", None):
            record["tuning"] = json.dumps(asdict(tuning))
        return record
