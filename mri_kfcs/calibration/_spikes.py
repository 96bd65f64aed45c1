"""Find spikes: single samples, from a spark or a loose contact, that would stripe many frames."""

import numpy as np

from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import Array, Frame

_NEIGHBOURS = np.array([-4, -3, 3, 4])  # along the readout, clear of a spike's own ringing


def find_spikes(frame: Frame) -> Array:
    """True for each sample far above both its neighbours and the others at its radius."""
    size = np.abs(frame.samples)
    power = np.square(size / size.max()).sum(axis=0)
    beside = np.max([np.roll(power, offset) for offset in _NEIGHBOURS], axis=0)
    spikes = power > TUNING.spike_ratio * beside
    if spikes.any():
        radius = np.hypot(*frame.positions().T)
        for index in np.flatnonzero(spikes):
            ring = power[np.abs(radius - radius[index]) < 0.25 * radius[index] + 1e-9]
            typical = np.quantile(ring, TUNING.spike_typical)
            spikes[index] = (
                radius[index] > TUNING.spike_centre
                and power[index] > TUNING.spike_ratio * typical > 0
            )
    return spikes
