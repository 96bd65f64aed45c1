"""The protocol of a reconstruction method: what it must do, what it may do, and what it returns."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from mri_kfcs.core import Array, Shape, SlidingWindow, Work
from mri_kfcs.filters._measurement import FullMeasurement, Window


@dataclass(frozen=True)
class Estimate:
    """One reconstructed frame, as `Reconstructor.step` returns it and your own method may.

    Of your own method's, the image, the counts, `support` and `std` are kept, on the pixels and in
    the units of its image. The rest is filled in.

    Attributes
    ----------
    image : ndarray, complex, (y, x)
        The frame's image.
    support_size, additions, deletions : int
        The number of coefficients in the support, and of those that joined and left it.
    seconds : float
        The time that the frame took.
    support : ndarray, (y, x), or None
        The share of each pixel's coefficients that are in the support, from 0 to 1.
    std : ndarray, (y, x), or None
        The expected root mean square error of each pixel.
    zero_filled : ndarray, complex, (y, x), or None
        The image of the frame's own samples, with zeros for the rest.
    misfit : float
        About 1 or less where noise and motion explain the frame, and over 2 where they do not.
    field_map : ndarray, (y, x), or None
        The off-resonance that was corrected, in Hz.
    velocity : ndarray, (y, x), or None
        In cm/s, for a flow scan.

    Examples
    --------
    >>> import numpy as np, mri_kfcs
    >>> class Adjoint(mri_kfcs.Method):
    ...     def step(self, measurement):
    ...         image = measurement.operator.H @ measurement.samples
    ...         return mri_kfcs.Estimate(image, std=np.ones(image.shape))  # one noise level
    >>> scan = mri_kfcs.simulate("heart", size=32, frames=2, acceleration=1)
    >>> result = mri_kfcs.reconstruct(scan, method=Adjoint)
    >>> np.allclose(result.std, result.attributes["noise_std"])
    True
    """

    image: Array
    support_size: int = 0
    additions: int = 0
    deletions: int = 0
    seconds: float = 0.0
    support: Array | None = None
    std: Array | None = None
    zero_filled: Array | None = None
    misfit: float = np.nan
    field_map: Array | None = None
    velocity: Array | None = None


@dataclass(frozen=True)
class Solution:
    """What a method makes of a window of frames."""

    estimates: list[Estimate]
    measurements: list[FullMeasurement]  # as they were solved: refocused, and without any outliers
    outliers: dict[int, Array] = field(default_factory=dict)  # by frame, the samples left out
    closed_loop: bool = False  # whether the last frame was taken to lead into the first


@dataclass(frozen=True)
class Capabilities:
    """What a method can do. Each stage of the pipeline asks this, and never which method it is."""

    # Its image is meant to explain its frame's samples, so a large residual earns a warning.
    fit_samples: bool = True
    # It can take one frame at a time, and so run without --offline.
    step: bool = True
    # Its own `solve` makes a better series than `step` does, so --offline uses that.
    solve_windows: bool = False
    # That `solve` is given a series as it is: not cut into windows, nor a cine into finer phases.
    take_whole_series: bool = False
    # Its code may fail in any frame. So it stays in the caller's process, where a debugger can see
    # it, and a checkpoint is kept ready after each frame.
    may_fail: bool = False
    # It is fast enough for a live scan, so a fit of the coil maps is spread over two frames.
    keep_pace: bool = False
    # It is shown no frame until the coil maps are known, and where its image does not fit the
    # samples, view sharing takes that image's place.
    fall_back: bool = False
    # Its residual shows outliers, and `step` never changes its state in place. So a frame can be
    # taken again without them.
    reject_outliers: bool = False
    # Its images are free enough of aliasing that their phase gives the field map.
    show_off_resonance: bool = False
    # Its image of a flow scan's first set is good enough to serve for the encoded sets too, so
    # that only their phase is solved. Otherwise it reconstructs each set by itself.
    share_image_between_sets: bool = False


class FullMethod:
    """A way to make images of calibrated measurements. Only `step` has to be written.

    An image is (y, x), or (set, y, x) if the method uses each set of coil maps. State goes in
    public attributes, which a checkpoint saves; private ones must follow from the settings.
    """

    can: ClassVar[Capabilities] = Capabilities()

    def __init__(self, shape: Shape, settings: Any) -> None:
        """Prepare for images of this `shape`."""

    def step(self, measurement: FullMeasurement) -> Estimate:
        """Take in the next frame, and estimate its image."""
        raise NotImplementedError

    def solve(self, measurements: Window) -> Work[Solution]:
        """Estimate the images of a whole window; by default, by one `step` after another."""
        recent, estimates = SlidingWindow(), []
        for index, measurement in enumerate(measurements):
            yield index / len(measurements)
            recent.add(measurement.frame)
            estimates.append(self.step(replace(measurement, recent=recent)))
        return Solution(estimates, list(measurements))

    def idle(self, shape: Shape) -> Estimate:
        """Return a blank estimate, for a frame that comes before the coil maps are known."""
        return Estimate(np.zeros(shape, np.complex64))

    def look_back(self, measurements: Iterable[FullMeasurement]) -> Iterator[Array]:
        """Yield images of the frames before the last, newest first, while it can improve them."""
        return iter(())

    def record(self) -> dict[str, Any]:
        """Return what shaped the images beside the settings, for the result's attributes."""
        return {}
