"""Which inversion time and which echo time each image has."""

import numpy as np

from mri_kfcs.io.readouts._mrd_header import Protocol
from mri_kfcs.io.readouts._readouts import CONTRAST_COUNTERS
from mri_kfcs.io.readouts._sorter import Sorter


def contrast_times(
    protocol: Protocol, sorter: Sorter, series: int, frames: int
) -> dict[str, tuple[float, ...]]:
    """Return a series' attributes `echo_times_ms` and `inversion_times_ms`, where those vary.

    Each has a value for each of the `frames`, or one for all. Echoes count on `contrast`, and
    inversion times on that or on `set`, whichever has as many values as the header lists.
    """
    found, free = {}, list(CONTRAST_COUNTERS)
    for name, listed, counters in (
        ("echo_times_ms", protocol.echo_times_ms, ["contrast"]),
        ("inversion_times_ms", protocol.inversion_times_ms, free),
    ):
        for counter in counters:
            is_time = counter == sorter.time_counter
            siblings = sorter.siblings(series, counter)
            count = frames if is_time else len(siblings)
            if len(listed) == count and np.ptp(listed) and all(listed):
                found[name] = listed if is_time else (listed[siblings.index(series)],)
                free.remove(counter)
                break
    return found
