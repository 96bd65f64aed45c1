"""Blood speeds up and slows down while a frame is read, so each readout sees its own velocity.

The few lines near the centre of k-space hold most of a vessel's signal. Left alone, they would
give the velocity of their moment, which at a peak is more than the frame's mean.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.flow._gauss_newton import FlowPair


def at_mean_velocity(pairs: Sequence[FlowPair], phases: Array, image: Array) -> FlowPair:
    """Return the middle of three frames as if each readout had seen that frame's mean velocity.

    The phase of each pixel is taken to follow the parabola through the `phases` (frame, y, x).
    `image` (y, x) is the middle one's encoded set. A frame is returned as it is unless the three
    are known to have been read one after another, which the phases of a cine are not.
    """
    middle = pairs[1]
    times_ms = [pair.acquired_ms for pair in pairs]
    before_ms, own_ms, after_ms = (np.zeros(0) if own is None else own for own in times_ms)
    if not (_precedes(before_ms, own_ms) and _precedes(own_ms, after_ms)):
        return middle
    centre_ms = own_ms.mean()
    earlier_ms, later_ms = centre_ms - before_ms.mean(), after_ms.mean() - centre_ms
    rise_before, rise_after = np.angle(np.exp(1j * np.diff(phases, axis=0)))
    quadratic = (rise_after / later_ms - rise_before / earlier_ms) / (earlier_ms + later_ms)
    linear = rise_before / earlier_ms + quadratic * earlier_ms

    encoding, projection = middle.encoded
    offsets_ms = own_ms - centre_ms
    excess = sum(
        encoding.forward((1j * image * coefficient).astype(np.complex64)) * (power - power.mean())
        for coefficient, power in ((linear, offsets_ms), (quadratic, offsets_ms**2))
    )
    corrected = projection - encoding.adjoint_by_set(np.asarray(excess, np.complex64))
    return replace(middle, encoded=(encoding, corrected))


def _precedes(earlier_ms: Array, later_ms: Array) -> bool:
    """Tell whether two frames both have times, and the first was over before the second began."""
    return bool(len(earlier_ms) and len(later_ms) and earlier_ms.max() < later_ms.min())
