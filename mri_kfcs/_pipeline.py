"""The one path from a frame to its image, which every front end shares."""

import json
import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mri_kfcs._errors import InputError, RunError
from mri_kfcs._frame import Frame
from mri_kfcs._geometry import Framing
from mri_kfcs._lazy import load
from mri_kfcs._limits import check_limits
from mri_kfcs._log import log
from mri_kfcs._options import Options
from mri_kfcs._settings import METHODS
from mri_kfcs._threads import use_threads
from mri_kfcs._types import Array
from mri_kfcs.calibration._calibration import Calibration, Receiver
from mri_kfcs.filters._method import Estimate, Measurement, Method
from mri_kfcs.operators._coils import Coils
from mri_kfcs.operators._encoding import Encoding, cartesian_encoding

_SHARED_FROM = 25_000  # pixels


class Pipeline:
    """Calibration, the method, then the output's framing, for one slice."""

    def __init__(
        self, options: Options, receiver: Receiver, framing: Framing | None = None
    ) -> None:
        check_limits(receiver.shape, receiver.channels)
        self._options, self._receiver = options, receiver
        self._framing = framing or Framing(receiver.shape, receiver.shape)
        self.calibration = Calibration(receiver, options.calibration)
        build = load(f"mri_kfcs.filters.{METHODS[options.method].home}")
        self.method: Method = build(receiver.shape, options.settings)
        self.count = 0

    def step(self, frame: Frame) -> list[Estimate]:
        """The estimates that this frame makes final: its own, unless the method lags."""
        start, receiver = time.perf_counter(), self._receiver
        if (len(frame.samples), frame.shape) != (receiver.channels, receiver.shape):
            raise InputError(
                f"frame {self.count} has {len(frame.samples)} coil(s) of {frame.shape}, and the "
                f"series has {receiver.channels} of {receiver.shape}; start a new series for it"
            )
        # Waking a thread takes longer than a step of a small frame does.
        work = np.prod(frame.shape) * (1 if frame.mask is not None else 4)
        with use_threads(self._options.threads if work >= _SHARED_FROM else 1):
            estimate = self._framed(self._estimate(frame))
        if not np.isfinite(estimate.image.view(np.float32)).all():
            raise RunError(
                f"frame {self.count}: {self._options.method} diverged; check the data's scale"
            )
        self.count += 1
        return [replace(estimate, seconds=time.perf_counter() - start)]

    def finish(self) -> list[Estimate]:
        """The estimates still held back when the series ends."""
        return []

    def _estimate(self, frame: Frame) -> Estimate:
        calibration = self.calibration
        if not frame.is_empty:
            frame = calibration.prepare(frame)
        elif calibration.scaling is not None:
            log.warning("frame %d is empty; its image is a prediction", self.count)
            frame = Frame(
                np.zeros((calibration.coils.count, 0), "F"),
                frame.shape,
                np.zeros(frame.shape, bool),
            )
        else:
            log.warning(
                "frame %d is empty and nothing came before it; its image is zero", self.count
            )
            return Estimate(np.zeros(frame.shape, np.complex64))
        measurement = Measurement(_encoding(calibration.coils, frame), frame.samples)
        return replace(self.method.step(measurement), zero_filled=measurement.zero_filled)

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
        record["causal"] = self._options.calibration.calibration == "causal"
        if tuning := getattr(self.method, "tuning", None):
            record["tuning"] = json.dumps(asdict(tuning))
        return record


def _encoding(coils: Coils, frame: Frame) -> Encoding:
    if frame.mask is not None:
        return cartesian_encoding(coils, frame.mask)
    from mri_kfcs.operators._nufft import TrajectoryEncoding

    return TrajectoryEncoding(coils, frame.positions())
