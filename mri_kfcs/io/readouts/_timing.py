"""When the readouts of a file were taken."""

from collections.abc import Callable

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.io.readouts._mrd_header import Protocol

TICK_MS = 2.5  # of Siemens' time stamps; MRD fixes no unit
_DAY = 86_400_000 / TICK_MS


def frame_period(
    protocol: Protocol,
    heads: Array,
    clock: Array,
    seconds: Array | None,
    in_a_row: float,
    say: Callable[[str], None],
) -> float | None:
    """In ms, from the readouts of one series, their frames, and a sequence's own times for them."""
    times, firsts = np.unique(clock, return_index=True)
    if len(times) < 2:
        return None
    ms = (
        heads["acquisition_time_stamp"] * TICK_MS * protocol.siemens
        if seconds is None
        else 1000 * seconds
    )
    steps = np.diff(ms[firsts].astype(float)) / np.diff(times)
    # One step is good to a tick only, and a pause or midnight spoils it.
    steady = steps[np.abs(steps - np.quantile(steps, 0.5, method="lower")) <= TICK_MS]
    if steady.mean() > 0:
        return float(steady.mean())
    if not protocol.repetition_time_ms:
        return None
    if protocol.repetition_time_ms >= 15:  # as in OCMR; far too long for one readout of a cine
        say("the header's TR is taken as the frame period")
        return protocol.repetition_time_ms
    say("the frame period is taken as TR times the readouts in a row of one frame")
    return float(protocol.repetition_time_ms * in_a_row)


def tick_of(protocol: Protocol, heads: Array) -> float:
    """In ms. Of the usual units, that which makes the readouts one TR apart."""
    steps, tr = np.diff(heads["acquisition_time_stamp"].astype(float)), protocol.repetition_time_ms
    usual = steps[np.abs(steps - np.median(steps)) <= 1].mean() if len(steps) else 0
    if protocol.siemens or not (tr and usual > 0):
        return TICK_MS
    return next(
        (tick for tick in (TICK_MS, 1, 0.1, 1e-3) if abs(usual * tick / tr - 1) < 0.1), TICK_MS
    )


def clock_of(protocol: Protocol, heads: Array) -> Array | None:
    """When each of these readouts was taken, in ms. None if the file does not say."""
    stamps, index = heads["acquisition_time_stamp"].astype(float), np.arange(len(heads))
    if not np.ptp(stamps):
        tr = protocol.repetition_time_ms
        return index * tr if tr and tr < 15 else None
    stamps += 0.5 + (stamps < stamps[0] - _DAY / 2) * _DAY * protocol.siemens
    even = np.polyval(np.polyfit(index, stamps, 1), index)
    return (even if np.abs(even - stamps).max() < 1 else stamps) * tick_of(protocol, heads)
