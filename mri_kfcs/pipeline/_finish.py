"""The last stage of every run: check an estimate, and put it in the input's scale and FOV."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mri_kfcs.calibration import Scanner
from mri_kfcs.core import Array, Frame, RunError
from mri_kfcs.filters import Estimate, FullMeasurement
from mri_kfcs.operators import Framing
from mri_kfcs.pipeline._fit_check import FitCheck, fallback_share, signal_level
from mri_kfcs.pipeline._hold_out import with_held_out_error
from mri_kfcs.pipeline._options import Options
from mri_kfcs.pipeline._series import Series

_PACED_COMPARISON_PERIOD = 5  # frames; a method that keeps pace with a live scan has little time


class Finisher:
    """Turns a method's estimates, on the working grid and in noise units, into the user's."""

    def __init__(self, options: Options, series: Series) -> None:
        shape = series.receiver.shape
        self._method, self._can = options.method, options.can
        # A cardiac phase pools readouts that are weighted and warped, and is no one frame.
        self._compares_with_zero_filling = not options.reading.cine
        self.framing = series.framing or Framing(shape, shape)
        self.check = FitCheck(
            maps_given=series.receiver.coil_maps is not None,
            method_may_fail=not self._can.fall_back,
            predicts_live=self._can.keep_pace and not options.by_windows,
            comparison_period=_PACED_COMPARISON_PERIOD if self._can.keep_pace else 1,
        )

    def blank(self) -> Estimate:
        """Return the estimate of a frame before which nothing has been measured."""
        return Estimate(np.zeros(self.framing.matrix, np.complex64))

    def output_image(self, scanner: Scanner, image: Array) -> Array:
        """Return a method's image in the input's scale, on the output's pixels."""
        return self.framing.apply(scanner.to_input_scale(image))

    def finish(
        self,
        scanner: Scanner,
        estimate: Estimate,
        measurement: FullMeasurement,
        index: int,
        view_shared: Callable[[], Frame],
    ) -> Estimate:
        """Check how the estimate of frame `index` fits its samples, and return it for output.

        `view_shared` pools the frames round this one, for a method that falls back on them.
        """
        frame, ready = measurement.frame, scanner.maps.ready
        residual = measurement.relative_residual(estimate.image) if ready else np.nan
        # Noise cannot be predicted, and so is no surprise.
        surprise = np.minimum(estimate.misfit, signal_level(measurement))
        misfit = float(np.fmax(residual, surprise))
        if self._can.fit_samples:
            self.check.note(index, frame, misfit)
        is_replaced = self._can.fall_back and fallback_share(residual) > 0
        if self._compares_with_zero_filling and np.isfinite(residual) and not is_replaced:
            self.check.compare_with_zero_filling(index, measurement, estimate.image)
        final = replace(
            estimate,
            image=self.output_image(scanner, estimate.image),
            support=self._resampled(estimate.support),
            std=None
            if estimate.std is None
            else self._resampled(abs(scanner.to_input_scale(estimate.std))),
            zero_filled=self.output_image(scanner, measurement.zero_filled),
            misfit=misfit,
            field_map=self._resampled(frame.off_resonance),
        )
        if self._can.fall_back:
            final = self._fall_back(scanner, final, residual, view_shared)
        if not np.isfinite(final.image.view(np.float32)).all():
            raise RunError(f"frame {index}: {self._method} diverged; check that frame's data")
        if frame.withheld and ready:
            return with_held_out_error(final, frame.withheld, scanner.maps.coils, estimate.image)
        return final

    def _fall_back(
        self, scanner: Scanner, final: Estimate, residual: float, view_shared: Callable[[], Frame]
    ) -> Estimate:
        """Blend in view sharing as far as the image does not fit, or wholly with no maps."""
        share = fallback_share(residual) if scanner.maps.ready else 1
        if not share:
            return final
        plain = self.framing.apply(scanner.root_sum_of_squares_image(view_shared()))
        final = replace(final, image=(1 - share) * final.image + share * plain)
        if scanner.maps.ready or final.std is None:
            return final
        return replace(final, std=np.abs(plain))  # it may be all aliasing

    def _resampled(self, values: Array | None) -> Array | None:
        """Put a map that must not ring, if there is one, on the output's pixels."""
        return None if values is None else self.framing.nearest(values)
