"""MRD's streaming messages, saved one after another in a plain file."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mri_kfcs.core import MAX_READOUTS, Array, InputError
from mri_kfcs.io._ismrmrd import ACQUISITION_HEADER
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io._scan import Scan
from mri_kfcs.io.readouts._ecg import Waveform
from mri_kfcs.io.readouts._mrd_header import parse_header
from mri_kfcs.io.readouts._readout_scan import ReadoutScan
from mri_kfcs.io.readouts._readouts import Readout
from mri_kfcs.io.readouts._wire import messages, read_readout


def read(path: Path, options: ReadOptions, stack: ExitStack) -> Scan:
    """Open a saved stream, by noting where each of its readouts starts."""
    options.refuse("an MRD stream", "variable")
    file = stack.enter_context(path.open("rb"))

    take = partial(_read_exactly, file)
    xml, heads, starts, waveforms = b"", bytearray(), [], []
    for message in messages(take, "convert the scan again"):
        if isinstance(message, bytes):
            xml = xml or message
            continue
        if isinstance(message, Waveform):
            waveforms.append(message)
            continue
        heads += (head := message.head.tobytes())
        starts.append(file.tell() - len(head) - message.data.nbytes - message.trajectory.nbytes)
        if len(starts) > MAX_READOUTS:
            raise InputError(f"the readouts are past the limit of {MAX_READOUTS:,}; split the scan")

    def load(indices: Array) -> list[Readout]:
        """Read the readouts at these `indices` from the file."""
        readouts = []
        for index in indices:
            file.seek(starts[index])
            readouts.append(read_readout(take))
        return readouts

    records = np.frombuffer(heads, ACQUISITION_HEADER)
    return ReadoutScan(
        "MRD stream",
        records,
        load,
        partial(parse_header, xml),
        options,
        stack,
        waveforms=lambda: waveforms,
    )


def _read_exactly(file: BinaryIO, size: int) -> bytes:
    """Read `size` bytes of a saved stream, and refuse one that ends before them."""
    if len(data := file.read(size)) < size:
        raise InputError("the stream has no close message, so it is cut short; copy it again")
    return data
