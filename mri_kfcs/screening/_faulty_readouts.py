"""Readouts, and parts of them, that hold no image signal: padding, noise scans, navigators."""

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array, Frame
from mri_kfcs.screening._agreement import gain_of_sample
from mri_kfcs.screening._power import power_over_coils
from mri_kfcs.screening._tuning import TUNING


def find_zero_padding(frame: Frame) -> Array:
    """Mark (sample,) the runs that are exactly zero in every coil, which noise never leaves."""
    if frame.samples[0].all():
        return np.zeros(frame.samples.shape[1], bool)
    return ndimage.binary_opening(~frame.samples.any(axis=0), np.ones(4))


def lacks_echo(power: Array, usual_peak: float) -> bool:
    """Tell whether the `power` (sample,) of a readout through k = 0 is faint and flat, as noise.

    It is faint if its peak is far below the `usual_peak` of such readouts.
    """
    peak = power.max(initial=0)
    is_faint = peak < TUNING.no_echo_ratio * usual_peak
    return bool(is_faint and peak <= TUNING.flat_ratio * np.median(power))


def find_readouts_without_echo(frame: Frame) -> Array:
    """Mark (sample,) the non-Cartesian readouts that reach k = 0 and show no echo there."""
    power, readout = power_over_coils(frame.samples), frame.readout_numbers()
    starts = np.flatnonzero(np.diff(readout, prepend=-1))
    radius = np.hypot(*(frame.positions() * frame.shape).T)
    reaches_centre = np.minimum.reduceat(radius, starts) < 1
    peaks = np.maximum.reduceat(power, starts)
    is_faint = peaks < TUNING.no_echo_ratio * peaks[reaches_centre].max(initial=0)
    found = np.zeros(len(power), bool)
    for start in starts[reaches_centre & is_faint]:
        own = readout == readout[start]
        usual_peak = np.quantile(peaks[reaches_centre], 0.75)
        found[own] = own.sum() > TUNING.max_unsettled and lacks_echo(power[own], usual_peak)
    return found


def find_inconsistent_repeats(lines: Array, energy: Array) -> Array:
    """Mark the Cartesian readouts whose `energy` is far from that of another of the same line.

    `lines` (readout,) count from the centre of k-space. Of a line's readouts, the right one is the
    nearest in energy to the lines beside it, or at the centre the strongest.
    """
    found = np.zeros(len(lines), bool)
    distinct, counts = np.unique(lines, return_counts=True)
    level = np.log(energy + 1e-300)
    for line in distinct[counts > 1]:
        own = lines == line
        nearest_lines = distinct[np.argsort(np.abs(distinct - line))[1:3]]
        beside = level[np.isin(lines, nearest_lines)]
        expected = np.median(beside) if abs(line) > 2 and len(beside) else level[own].max()
        right = level[own][np.abs(level[own] - expected).argmin()]
        found |= own & (np.abs(level - right) > np.log(TUNING.repeat_ratio))
    return found


def count_unsettled_samples(samples: Array, points: Array) -> int:
    """Count the first samples of centre-out readouts in which the receiver is still settling.

    `samples` are (coil, readout, sample), and `points` (readout, sample, 2) in cycles across the
    FOV. Readouts that start elsewhere give 0.
    """
    most = min(TUNING.max_unsettled, samples.shape[2] // 4)
    power = power_over_coils(samples[..., : most + 1]).sum(axis=0)
    start_off_centre = np.hypot(*points[:, 0].T).max() > 1
    if start_off_centre or not power[0] < TUNING.unsettled_ratio * power.max():
        return 0
    gains = np.array([gain_of_sample(samples, points, index) for index in range(most)])
    gain_errors = np.abs(gains - 1)
    predictable = np.linalg.norm(points[:, :most], axis=2).max(axis=0) < 1
    wrong = np.flatnonzero((gain_errors > TUNING.settled_error) & predictable)
    if len(wrong) and gain_errors[predictable].max() > TUNING.unsettled_ratio / 2:
        return int(wrong[-1]) + 1
    return 0
