"""From a method's estimate to what the user gets: checked, in the input's scale, and framed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mri_kfcs.calibration import Receiver, Scanner
from mri_kfcs.core import Array, Frame, RunError
from mri_kfcs.filters import Estimate, Measurement
from mri_kfcs.operators import Framing
from mri_kfcs.pipeline._hold_out import scored
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._self_check import SelfCheck, distrust, residual_of, strength_of


class Output:
    def __init__(self, options: Options, receiver: Receiver, framing: Framing | None) -> None:
        self._options, self._framing = options, framing or Framing(receiver.shape, receiver.shape)
        self.check = SelfCheck(maps_given=receiver.coil_maps is not None)

    def blank(self) -> Estimate:
        return Estimate(np.zeros(self._framing.matrix, np.complex64))

    def image(self, scanner: Scanner, image: Array) -> Array:
        return self._framing.apply(scanner.output(image))

    def nearest(self, values: Array) -> Array:
        return self._framing.nearest(values)

    def coil_maps(self, scanner: Scanner) -> Array:
        return self._framing.nearest(scanner.maps.for_output())

    def finished(
        self,
        scanner: Scanner,
        estimate: Estimate,
        measurement: Measurement,
        index: int,
        pooled: Callable[[], Frame],
    ) -> Estimate:
        """A guarded method's image gives way to the plain one, of the frames `pooled` round it."""
        frame = measurement.frame
        support = estimate.support
        std = estimate.std
        ready = scanner.maps.ready
        image, nearest = self.image(scanner, estimate.image), self._framing.nearest
        std = None if std is None else nearest(np.abs(scanner.output(std)))
        residual = residual_of(measurement, estimate.image) if ready else np.nan
        # Noise cannot be predicted, and so is no surprise.
        misfit = float(np.fmax(residual, np.minimum(estimate.misfit, strength_of(measurement))))
        if self._options.settings.guarded:
            self.check.note(index, frame, misfit)
            if share := distrust(residual) if ready else 1:
                plain = self._framing.apply(scanner.plain_image(pooled()))
                image = (1 - share) * image + share * plain
                std = std if ready or std is None else np.abs(plain)  # it may be all aliasing
        if not np.isfinite(image.view(np.float32)).all():
            raise RunError(
                f"frame {index}: {self._options.method} diverged; check that frame's data"
            )
        shown = replace(
            estimate,
            image=image,
            support=None if support is None else nearest(support),
            std=std,
            zero_filled=self.image(scanner, measurement.zero_filled),
            misfit=misfit,
            field_map=None if frame.off_resonance is None else nearest(frame.off_resonance),
        )
        if frame.withheld and ready:
            return scored(shown, frame.withheld, scanner.maps.coils, estimate.image)
        return shown
