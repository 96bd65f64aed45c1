"""ISMRMRD (MRD) raw data in HDF5."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.lib.recfunctions import assign_fields_by_name

from mri_kfcs.core import MAX_READOUTS, Array, InputError, parsing
from mri_kfcs.io._hdf5_access import datasets, holds_readouts, open_hdf5
from mri_kfcs.io._ismrmrd import ACQUISITION_HEADER
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io._scan import Scan
from mri_kfcs.io.readouts._ecg import Waveform
from mri_kfcs.io.readouts._mrd_header import parse_header
from mri_kfcs.io.readouts._readout_scan import ReadoutScan
from mri_kfcs.io.readouts._readouts import Readout

_BLOCK = 1024


def read(path: Path, options: ReadOptions, stack: ExitStack) -> Scan:
    """Open the measurement in an MRD file, or the one that --variable names among several."""
    arrays = datasets(stack.enter_context(open_hdf5(path)))
    groups = {
        name.rpartition("/")[0]: array for name, array in arrays.items() if holds_readouts(array)
    }
    group = next(iter(groups)) if options.variable is None else options.variable.strip("/")
    if group not in groups or (options.variable is None and len(groups) > 1):
        raise InputError(f"the measurements are {', '.join(groups)}; choose one with --variable")
    records = groups[group]
    with parsing("the MRD data"):
        xml = header_text(arrays.get(f"{group}/xml".lstrip("/")))
        heads, rows_at = _read_heads(records), _row_reader(records)

    def load(indices: Array) -> list[Readout]:
        with parsing("the MRD data"):
            pairs = zip(heads[indices], rows_at(indices), strict=True)
            return [Readout.from_floats(head, row["data"], row["traj"]) for head, row in pairs]

    ecg = partial(_read_ecg, arrays.get(f"{group}/waveforms".lstrip("/")))
    protocol_of = partial(parse_header, xml)
    return ReadoutScan("MRD (ISMRMRD)", heads, load, protocol_of, options, stack, waveforms=ecg)


def _read_heads(records: h5py.Dataset) -> Array:
    """Read the header of every readout, in blocks."""
    if records.size > MAX_READOUTS:
        raise InputError(
            f"{records.size:,} readouts is past the limit of {MAX_READOUTS:,}; split the scan"
        )
    heads = np.empty(len(records), ACQUISITION_HEADER)
    for start in range(0, len(records), _BLOCK):
        # Whole records: HDF5 leaks the samples of a record whose header alone is read.
        block = slice(start, start + _BLOCK)
        assign_fields_by_name(heads[block], records[block]["head"])
    return heads


def _read_ecg(waveforms: h5py.Dataset | None) -> list[Waveform]:
    """Read the stretches of the ECG among a file's waveforms, if it has any."""
    stretches = []
    with parsing("the MRD waveforms"):
        for row in () if waveforms is None else waveforms[()]:
            head, data = row["head"], row["data"]
            if head["waveform_id"] == 0 and data.size and head["sample_time_us"] > 0:
                step_ms = float(head["sample_time_us"]) / 1000
                values = data.reshape(int(head["channels"]), -1)
                stretches.append(Waveform(int(head["time_stamp"]), step_ms, values))
    return stretches


def _row_reader(records: h5py.Dataset) -> Callable[[Array], Array]:
    """Return a function that reads any rows in one call.

    Each of h5py's own calls spends a millisecond on the record's type.
    """
    kind = records.dtype
    in_memory = h5py.h5t.py_create(kind)

    def rows_at(indices: Array) -> Array:
        """Read the records at these `indices`, in one call of HDF5."""
        rows, chosen = np.empty(len(indices), kind), records.id.get_space()
        if len(rows):
            chosen.select_elements(np.reshape(indices, (-1, 1)))
            records.id.read(h5py.h5s.create_simple(rows.shape), chosen, rows, in_memory)
        return rows

    return rows_at


def header_text(dataset: Any) -> bytes:
    """Return the XML in a header dataset, which may be missing or empty."""
    if dataset is None or not dataset.size:
        return b""
    value = dataset[(0,) * dataset.ndim]
    return value.encode() if isinstance(value, str) else bytes(value)
