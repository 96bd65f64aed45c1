"""The two classes that a user needs to write a reconstruction method."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from mri_kfcs.core import Array
from mri_kfcs.filters._method import Estimate

if TYPE_CHECKING:
    from pylops import LinearOperator


@dataclass(frozen=True, eq=False)
class Measurement:
    """One calibrated frame: its k-space samples, and the operator that predicts them.

    The model is y = E x + w, in which the noise w is white and E|w|² = 1 for each sample. So an
    image x is in units of the noise, and a weight that suits one scan suits another.

    Attributes
    ----------
    samples : ndarray, complex64, (coil, sample)
        y, after prewhitening and coil compression, and without spikes or interference.
    operator : pylops.LinearOperator
        E, from an image of the shape ``operator.dims`` to the samples. It holds the coil
        sensitivities, the sampling, the gradient delays, any given field map, and for a cine the
        breathing motion. The image is larger than the result's where the body overfills the field
        of view. Its phase is the body's less a smooth part, so it is nearly real.
    time_ms : float or None
        The middle of the frame, from the scan's first imaging readout, or in a cine from the R
        wave. It is None if the scan has no times and no frame period.

    Examples
    --------
    >>> import mri_kfcs
    >>> simulated = mri_kfcs.simulate("heart", size=32, frames=3, coils=2, acceleration=2)
    >>> with mri_kfcs.open_scan(simulated) as scan:
    ...     first = scan.measurements()[0]
    >>> first.samples.shape, first.time_ms
    ((2, 512), 22.5)
    >>> (first.operator.H @ first.samples).shape
    (32, 32)
    """

    samples: Array
    operator: "LinearOperator"
    time_ms: float | None = None


class Method:
    """The base of your own reconstruction method. Write `step`, `solve` or both.

    Give the class or an instance wherever a method's name goes, or on the command line
    ``my_module:MyMethod``. Each slice gets a new instance or a copy, so keep what you carry from
    frame to frame in attributes. The parameters of a constructor, and class attributes that are
    numbers or text, are its settings.

    Examples
    --------
    >>> import mri_kfcs
    >>> class Adjoint(mri_kfcs.Method):
    ...     def step(self, measurement):
    ...         return measurement.operator.H @ measurement.samples
    >>> complete = mri_kfcs.simulate("heart", size=32, frames=3, coils=2, acceleration=1)
    >>> result = mri_kfcs.reconstruct(complete, method=Adjoint)
    >>> bool(result.metrics["nmse_db"].max() < -28)
    True
    """

    def step(self, measurement: Measurement) -> ArrayLike | Estimate:
        """Return the image of the next frame.

        A frame with no samples is not shown, and repeats the last image. Live, the size of the
        image may grow once the body is seen to overfill it; the method is then started anew.

        Parameters
        ----------
        measurement : Measurement
            The frame. Live, it is calibrated from itself and the frames before it.

        Returns
        -------
        array_like or Estimate
            A complex image of the shape ``measurement.operator.dims``, or that flattened. An
            `Estimate` can add a support and a standard deviation.
        """
        raise NotImplementedError

    def solve(self, measurements: list[Measurement]) -> Iterable[ArrayLike | Estimate]:
        """Return the images of all the frames of one slice, if the run is offline or a cine.

        Without a `solve` of your own, such a run calls `step` for each frame.

        Parameters
        ----------
        measurements : list of Measurement
            Every frame, or every phase of a cine, calibrated from the whole series.

        Returns
        -------
        iterable of array_like or Estimate
            An image for each measurement, as `step` returns one. An array (frame, y, x) will do.
        """
        return [self.step(measurement) for measurement in measurements]
