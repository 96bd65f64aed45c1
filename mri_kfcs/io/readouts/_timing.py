"""When the readouts of a file were taken."""

from collections.abc import Callable

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.io.readouts._mrd_header import Protocol

TICK_MS = 2.5  # of Siemens' time stamps; MRD fixes no unit
_LONGEST_TR_MS = 15  # of one readout of a cine; a longer one, as in OCMR, is that of a frame


def estimate_frame_period_ms(
    protocol: Protocol,
    heads: Array,
    frames: Array,
    seconds: Array | None,
    in_a_row: float,
    say: Callable[[str], None],
) -> float | None:
    """Return the time from one frame to the next in ms, by time stamps or else by the TR.

    `heads` are the readouts of one series, `frames` the frame of each, and `seconds` their times
    in a Pulseq sequence, if there is one. A frame takes `in_a_row` readouts without a break.
    """
    numbers, first_readouts = np.unique(frames, return_index=True)
    if len(numbers) < 2:
        return None
    if seconds is not None:
        readout_ms = 1000 * seconds
    elif protocol.siemens:
        readout_ms = heads["acquisition_time_stamp"] * TICK_MS
    else:  # the stamps have no known unit
        readout_ms = np.zeros(len(heads))
    periods = np.diff(readout_ms[first_readouts].astype(float)) / np.diff(numbers)
    # One period is good to a tick only, and a pause or midnight spoils it.
    steady = periods[np.abs(periods - np.quantile(periods, 0.5, method="lower")) <= TICK_MS]
    if steady.mean() > 0:
        return float(steady.mean())
    if not protocol.repetition_time_ms:
        return None
    if protocol.repetition_time_ms >= _LONGEST_TR_MS:
        say("the header's TR is taken as the frame period")
        return protocol.repetition_time_ms
    say("the frame period is taken as TR times the readouts in a row of one frame")
    return float(protocol.repetition_time_ms * in_a_row)


def tick_ms_of(protocol: Protocol, heads: Array) -> float:
    """Return the unit of the time stamps in ms; Siemens', unless the TR shows another."""
    return _shown_tick_ms(protocol, heads) or TICK_MS


def knows_tick(protocol: Protocol, heads: Array) -> bool:
    """Tell whether the time stamps advance, and the vendor or the TR shows their unit."""
    return bool(np.ptp(heads["acquisition_time_stamp"]) and _shown_tick_ms(protocol, heads))


def _shown_tick_ms(protocol: Protocol, heads: Array) -> float | None:
    """Return the vendor's unit of time stamps, or the usual one that puts readouts a TR apart."""
    if protocol.siemens:
        return TICK_MS
    tr_ms = protocol.repetition_time_ms
    steps = np.diff(heads["acquisition_time_stamp"].astype(float))
    if not (tr_ms and len(steps)):
        return None
    ticks_a_readout = steps[np.abs(steps - np.quantile(steps, 0.5, method="lower")) <= 1].mean()
    fitting = (ms for ms in (TICK_MS, 1, 0.1, 1e-3) if abs(ticks_a_readout * ms / tr_ms - 1) < 0.1)
    return next(fitting, None)


def readout_times_ms(protocol: Protocol, heads: Array) -> Array | None:
    """Return when each readout was taken, in ms, by its time stamp or the TR; else None."""
    ticks = heads["acquisition_time_stamp"].astype(float)
    index = np.arange(len(heads))
    if not np.ptp(ticks):
        tr_ms = protocol.repetition_time_ms
        return index * tr_ms if tr_ms and tr_ms < _LONGEST_TR_MS else None
    ticks = unwrap_stamps(ticks) + 0.5  # stamps are rounded down
    evenly_spaced = np.polyval(np.polyfit(index, ticks, 1), index)
    if np.abs(evenly_spaced - ticks).max() < 1:
        ticks = evenly_spaced
    return ticks * tick_ms_of(protocol, heads)


def unwrap_stamps(ticks: Array) -> Array:
    """Let time stamps run on where they start again, as at midnight or when a counter is full."""
    steps = np.diff(ticks)
    restarts = ticks[1:] < ticks[:-1] / 2
    if not restarts.any():
        return ticks
    usual = np.median(steps[~restarts]) if not restarts.all() else 0
    return ticks[0] + np.cumsum([0, *np.where(restarts, usual, steps)])
