"""The one path from a frame to its image, which every front end shares."""

import json
import logging
import time
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mri_kfcs._errors import InputError, RunError
from mri_kfcs._frame import Frame
from mri_kfcs._lazy import load
from mri_kfcs._limits import check_limits
from mri_kfcs._settings import METHODS, Options
from mri_kfcs._threads import use_threads
from mri_kfcs._types import Shape
from mri_kfcs.calibration._calibration import Calibration
from mri_kfcs.filters._method import Estimate, Measurement, Method
from mri_kfcs.operators._encoding import cartesian_encoding

log = logging.getLogger("mri_kfcs")


class Pipeline:
    """Calibration, then the method, for one slice."""

    def __init__(
        self,
        options: Options,
        shape: Shape,
        channels: int,
        coil_maps: ArrayLike | None = None,
        noise_std: float | None = None,
    ) -> None:
        check_limits(shape, channels)
        self._options, self._shape, self._channels = options, shape, channels
        self.calibration = Calibration(shape, channels, coil_maps, noise_std)
        build = load(f"mri_kfcs.filters.{METHODS[options.method].home}")
        self.method: Method = build(shape, options.settings)
        self.count = 0

    def step(self, frame: Frame) -> Estimate:
        start = time.perf_counter()
        if (len(frame.samples), frame.mask.shape) != (self._channels, self._shape):
            raise InputError(
                f"frame {self.count} has {len(frame.samples)} coil(s) of {frame.mask.shape}, "
                "and the "
                f"series has {self._channels} of {self._shape}; start a new series for it"
            )
        with use_threads(self._options.threads):
            estimate = self._estimate(frame)
        if not np.isfinite(estimate.image.view(np.float32)).all():
            raise RunError(
                f"frame {self.count}: {self._options.method} diverged; check the data's scale"
            )
        self.count += 1
        return replace(estimate, seconds=time.perf_counter() - start)

    def _estimate(self, frame: Frame) -> Estimate:
        calibration = self.calibration
        if not frame.is_empty:
            frame = calibration.prepare(frame)
        elif calibration.unit:
            log.warning("frame %d is empty; its image is a prediction", self.count)
            frame = Frame(frame.samples[:, :0], np.zeros_like(frame.mask))
        else:
            log.warning(
                "frame %d is empty and nothing came before it; its image is zero", self.count
            )
            return Estimate(np.zeros(self._shape, np.complex64))
        encoding = cartesian_encoding(calibration.coils, frame.mask)
        estimate = self.method.step(Measurement(encoding, frame.samples))
        return replace(estimate, image=calibration.restore(estimate.image))

    def record(self) -> dict[str, Any]:
        """Every setting, the estimated ones too."""
        record = {"method": self._options.method, **asdict(self._options.settings)}
        if tuning := getattr(self.method, "tuning", None):
            record["tuning"] = json.dumps(asdict(tuning))
        return record | self.calibration.record()
