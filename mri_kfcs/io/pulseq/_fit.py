"""Test a sequence on a scan's samples, since another scan's may have just as many."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array, Doubt, InputError
from mri_kfcs.io.arrays._plausibility import OVERRIDE
from mri_kfcs.io.pulseq._prescription import Prescription
from mri_kfcs.io.readouts._grid import MAX_ECHO_OFFSET, sample_power
from mri_kfcs.io.readouts._readouts import Readout
from mri_kfcs.screening import choose_reading

TESTED_READOUTS = 256
_FAINT = 0.03  # of the strongest echo's power, which a readout through k = 0 usually exceeds


def readouts_to_test(prescription: Prescription) -> Array:
    """Choose the sequence's readouts that test it: the first of the series that holds k = 0."""
    sequence, series = prescription.sequence, prescription.series()
    radii = np.minimum.reduceat(np.linalg.norm(sequence.points, axis=1), sequence.starts[:-1])
    is_central = prescription.imaging & (radii < radii[prescription.imaging].min() + 1)
    own = prescription.imaging & (series == series[is_central.argmax()])
    return np.flatnonzero(own)[:TESTED_READOUTS]


def check_sequence_fits(
    prescription: Prescription, played: Array, readouts: Sequence[Readout]
) -> list[Doubt]:
    """Refuse a sequence that is plainly not that of these `readouts`, and return a lesser doubt.

    `played` gives the index of each in the sequence.
    """
    starts, points = prescription.sequence.starts, prescription.sequence.points
    cycles = [points[starts[i] : starts[i + 1], :2] * prescription.fov for i in played]
    radii = [np.hypot(*own.T) for own in cycles]
    powers = [ndimage.median_filter(sample_power(readout), 3) for readout in readouts]  # no spikes
    if _echo_is_elsewhere(radii, powers) or _centre_is_faint(radii, powers):
        raise InputError(
            "the signal does not peak where the .seq puts the centre of k-space, so that seems to "
            f"be another scan's; pass the .seq that was played. {OVERRIDE}"
        )
    alike = [i for i, own in enumerate(readouts) if own.data.shape == readouts[0].data.shape]
    if prescription.protocol.trajectory == "cartesian":
        return []
    samples = np.stack([readouts[i].samples() for i in alike], axis=1)
    if choose_reading({"as played": (samples, np.array([cycles[i] for i in alike]))}).fits:
        return []
    return [
        Doubt("the readouts disagree where the .seq has them cross; check that it is this scan's")
    ]


def _echo_is_elsewhere(radii: Sequence[Array], powers: Sequence[Array]) -> bool:
    """Tell whether the strong samples lie much further out than they would in their best order."""
    radius, power = np.concatenate(radii), np.concatenate(powers)
    if not power.any():
        return False
    weight = (power / power.max()) ** 2  # so that noise counts for nothing
    weight /= weight.sum()
    least = np.sort(weight)[::-1] @ np.sort(radius)
    return bool(weight @ radius - least > max(MAX_ECHO_OFFSET + 1, radius.max() / 16))


def _centre_is_faint(radii: Sequence[Array], powers: Sequence[Array]) -> bool:
    """Tell whether most of the readouts that should pass through k = 0 show no echo."""
    peaks = np.array([power.max() for power in powers])
    central = peaks[[radius.min() < 1 for radius in radii]]
    return bool(len(central) and np.median(central) < _FAINT * peaks.max())
