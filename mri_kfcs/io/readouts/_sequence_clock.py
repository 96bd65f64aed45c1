"""When a Pulseq sequence takes its readouts, and how long the scanner waited in between."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.io.readouts._timing import TICK_MS, unwrap_stamps, usual_tick_ms


@dataclass(frozen=True)
class SequenceClock:
    """The times of some readouts by their sequence, which knows of no wait. Arrays are by readout.

    A wait for a trigger, a delay that is set at the scanner, and the end of a play each begin a
    new `stretch`. Within one the sequence is exact, and the scanner's time stamps place it.
    """

    ms: Array
    since_trigger_ms: Array  # NaN if there has been none
    stretch: Array

    def of_rows(self, rows: Array) -> "SequenceClock":
        """Return the clock of these readouts alone."""
        return SequenceClock(self.ms[rows], self.since_trigger_ms[rows], self.stretch[rows])

    @cached_property
    def starts_beat(self) -> Array:
        """Whether each readout is the first after a trigger."""
        since = self.since_trigger_ms
        is_later_in_beat = np.diff(since, prepend=np.nan) > 0
        return np.isfinite(since) & ~is_later_in_beat

    def with_waits_ms(self, stamps: Array, is_siemens: bool) -> Array | None:
        """Return the times with the waits that the scanner's `stamps` show, or None if they cannot.

        Unless the vendor is known, their unit is that in which they keep pace with the sequence.
        """
        ticks = unwrap_stamps(stamps.astype(float))
        within = np.diff(self.stretch) == 0
        ms_a_tick = np.diff(self.ms)[within].sum() / (np.diff(ticks)[within].sum() or np.inf)
        tick_ms = TICK_MS if is_siemens else usual_tick_ms(ms_a_tick)
        if not (tick_ms and np.ptp(ticks)):
            return None
        stretch = np.unique(self.stretch, return_inverse=True)[1]
        late_ms = (ticks + 0.5) * tick_ms - self.ms  # stamps are rounded down
        return self.ms + (np.bincount(stretch, late_ms) / np.bincount(stretch))[stretch]
