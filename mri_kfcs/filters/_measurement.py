"""What a reconstruction method is given: one calibrated frame, or a window of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mri_kfcs.core import Array, Frame, SlidingWindow
from mri_kfcs.filters._tuning import TUNING
from mri_kfcs.operators import Coils, Encoding, encoding_of


@dataclass(frozen=True)
class FullMeasurement:
    """One frame, y = E x + w, scaled so that the noise w has unit variance."""

    encoding: Encoding
    frame: Frame
    recent: SlidingWindow | None = None  # the frames up to this one
    maps_revised: bool = False  # whether the coil maps of those frames have proved wrong
    hurried: bool = False  # whether a restart must keep pace, as the frame is not late already
    series: int = 0  # the number of its series in the scan
    index: int = 0  # and its own in that series
    time_ms: float | None = None  # of its middle, if that is known
    _last_residual: list[Array] = field(default_factory=list, init=False, repr=False)

    @classmethod
    def of(cls, frame: Frame, coils: Coils) -> "FullMeasurement":
        """Make the measurement of a calibrated frame, as seen through these coil maps."""
        return cls(encoding_of(frame, coils), frame)

    def with_frame(self, frame: Frame) -> "FullMeasurement":
        """Return the measurement of a changed frame, such as one with a better field map."""
        if frame is self.frame:
            return self
        return replace(self, encoding=encoding_of(frame, self.encoding.coils), frame=frame)

    @property
    def samples(self) -> Array:
        """The samples y, (coil, sample). Any further coils of the frame only shade the image."""
        return self.frame.samples[: self.encoding.coils.count]

    @cached_property
    def sampled_share(self) -> float:
        """The share of k-space that the frame samples, from 0 to 1."""
        return float(np.minimum(self.encoding.density, 1).mean())

    def view_shared(self) -> "FullMeasurement":
        """Pool the recent frames into one measurement, with this frame's field map."""
        if self.recent is None:
            return self
        pooled, own = self.recent.view_shared(), self.frame
        if own.off_resonance is not None and own.times is not None and pooled.times is not None:
            times = pooled.times - pooled.times[0] + own.times[0]
            pooled = replace(pooled, off_resonance=own.off_resonance, times=times)
        return FullMeasurement.of(pooled, self.encoding.coils)

    @cached_property
    def back_projection_by_set(self) -> Array:
        """Eᴴ y, with a plane for each set of coil maps: (set, y, x)."""
        return self.encoding.adjoint_by_set(self.samples)

    @property
    def back_projection(self) -> Array:
        """Eᴴ y for the first set of coil maps: (y, x)."""
        return self.back_projection_by_set[0]

    @cached_property
    def zero_filled(self) -> Array:
        """The image (y, x) of the density-compensated samples, with zeros for the rest."""
        samples = self.encoding.density_compensated(self.samples)
        return self.back_projection if samples is self.samples else self.encoding.adjoint(samples)

    def residual(self, image: Array) -> Array:
        """Return y - E image, (coil, sample).

        The last one is kept, since the search for outliers and the check of the fit both need it.
        """
        if not (self._last_residual and self._last_residual[0] is image):
            residual = np.ascontiguousarray(self.samples - self.encoding.forward(image), "F")
            self._last_residual[:] = image, residual
        return self._last_residual[1]

    def relative_residual(self, image: Array) -> float:
        """Return the RMS of y - E image, over what noise and the usual model error would leave."""
        samples = self.samples
        if not samples.size:
            return np.nan
        residual = self.residual(image)
        allowed = samples.size + TUNING.model_error * float(np.vdot(samples, samples).real)
        return float(np.sqrt(float(np.vdot(residual, residual).real) / allowed))

    def gradient(self, image: Array) -> Array:
        """Return Eᴴ (y - E image), the residual seen as an image, for an image (set, y, x)."""
        return self.back_projection_by_set - self.encoding.normal(image)


Refocus = Callable[[Array, list[FullMeasurement]], list[FullMeasurement] | None]


@dataclass(frozen=True)
class Window:
    """The measurements of consecutive frames of a stored scan, which are solved together.

    `refocus` takes the images so far, (frame, y, x), and their measurements. If those images show
    a better field map, it returns the measurements with that.
    """

    measurements: list[FullMeasurement]
    refocus: Refocus
    is_whole_series: bool = False  # so that its last frame may lead into its first
    mean_image: Array | None = None  # (set, y, x), only if these are the phases of a mean heartbeat

    def __len__(self) -> int:
        return len(self.measurements)

    def __iter__(self) -> Iterator[FullMeasurement]:
        return iter(self.measurements)
