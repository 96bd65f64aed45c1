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
    sequence_ms: Array | None,
    in_a_row: float,
    say: Callable[[str], None],
) -> float | None:
    """Return the time from one frame to the next in ms, by time stamps or else by the TR.

    `heads` are the readouts of one series, `frames` the frame of each, and `sequence_ms` their
    times by a Pulseq sequence, if there is one, with NaN after a wait of unknown length. A frame
    takes `in_a_row` readouts without a break.
    """
    numbers, first_readouts = np.unique(frames, return_index=True)
    if len(numbers) < 2:
        return None
    if sequence_ms is not None:
        readout_ms = sequence_ms
    elif protocol.siemens:
        readout_ms = heads["acquisition_time_stamp"] * TICK_MS
    else:  # the stamps have no known unit
        readout_ms = np.zeros(len(heads))
    periods = np.diff(readout_ms[first_readouts].astype(float)) / np.diff(numbers)
    if not len(periods := periods[np.isfinite(periods)]):
        say(
            "the frames wait for triggers and have no time stamps, so their period is unknown; "
            "--frame-period-ms gives it"
        )
        return None
    # One period is good to a tick only, and a pause or midnight spoils it.
    steady = periods[np.abs(periods - np.quantile(periods, 0.5, method="lower")) <= TICK_MS]
    if steady.mean() > 0:
        return float(steady.mean())
    if not (tr_ms := protocol.repetition_time_ms):
        return None
    if tr_ms >= _LONGEST_TR_MS:
        say(f"the frame period is taken to be {tr_ms:.4g} ms, the header's TR")
        return tr_ms
    say(f"the frame period is taken to be {tr_ms * in_a_row:.4g} ms, {in_a_row:.3g} times the TR")
    return float(tr_ms * in_a_row)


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
    return usual_tick_ms(tr_ms / (ticks_a_readout or np.inf))


def usual_tick_ms(measured_ms: float) -> float | None:
    """Return the usual unit of time stamps that is within a tenth of a measured one, if any is."""
    return next((ms for ms in (TICK_MS, 1, 0.1, 1e-3) if abs(measured_ms / ms - 1) < 0.1), None)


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
