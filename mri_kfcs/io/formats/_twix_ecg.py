"""The ECG of a twix file, from the blocks of its physiological monitoring unit (PMU)."""

import io
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

import numpy as np
from twixtools.pmu import PMU

from mri_kfcs.core import parsing
from mri_kfcs.io.readouts._ecg import Waveform
from mri_kfcs.io.readouts._timing import TICK_MS


def read_ecg(sync_blocks: Sequence[Any], software: str) -> list[Waveform]:
    """Return the ECG's leads with its triggers as the last channel, as Siemens' converter does.

    The layout of the `sync_blocks` depends on the scanner's `software`, such as syngo MR XA30.
    """
    with parsing("the twix file's ECG"), redirect_stdout(io.StringIO()):
        of_scan = [b for b in sync_blocks if not b.data.hdr.id.startswith(b"PMULearnPhase")]
        packets = PMU(of_scan, software.rpartition(" ")[2][:4]).pmublocks
        return [waveform for packet in packets if (waveform := _waveform(packet))]


def _waveform(packet: Any) -> Waveform | None:
    """Return the stretch of the ECG in one of twixtools' PMU packets, if it holds any."""
    leads = [name for name in packet.signal if name.startswith("ECG")]
    if not leads or len(ticks := packet.get_timestamp(leads[0])) < 2:
        return None
    triggers = np.zeros(len(ticks))
    for name in leads:  # these may be sampled at another rate
        marks = packet.trigger[name]
        triggers[np.flatnonzero(marks) * len(ticks) // len(marks)] = 1
    values = np.array([*(packet.signal[name] for name in leads), triggers])
    return Waveform(int(ticks[0]), float(ticks[1] - ticks[0]) * TICK_MS, values)
