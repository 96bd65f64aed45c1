"""Siemens twix files, read by twixtools and described in MRD's terms."""

import io
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import twixtools
from scipy.spatial.transform import Rotation

from mri_kfcs.core import Array, InputError, parsing
from mri_kfcs.io._ismrmrd import ACQUISITION_HEADER
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io._scan import Scan
from mri_kfcs.io.formats._twix_ecg import read_ecg
from mri_kfcs.io.formats._twix_protocol import mrd_protocol
from mri_kfcs.io.readouts._readout_scan import ReadoutScan
from mri_kfcs.io.readouts._readouts import COUNTERS, IMAGE, KINDS, SPARE_COUNTERS, Readout, classify

_MRD_FLAGS = {
    "NOISEADJSCAN": 19,
    "PATREFSCAN": 20,
    "PATREFANDIMASCAN": 21,
    "REFLECT": 22,
    "PHASCOR": 24,
    "HPFEEDBACK": 26,
    "RETRO_DUMMYSCAN": 27,
    "RTFEEDBACK": 28,
    "REFPHASESTABSCAN": 30,
    "PHASESTABSCAN": 31,
}
_COUNTERS = {
    "kspace_encode_step_1": "Lin",
    "kspace_encode_step_2": "Par",
    "average": "Ave",
    "slice": "Sli",
    "contrast": "Eco",
    "phase": "Phs",
    "repetition": "Rep",
    "set": "Set",
}


@dataclass(frozen=True)
class _Measurement:
    """One of the measurements in a twix file."""

    header: dict[str, Any]  # its protocols, by names such as MeasYaps
    data: range  # the bytes of the file that hold its blocks
    is_vd: bool  # whether the software is VD or later
    file_size: int


def read(path: Path, options: ReadOptions, stack: ExitStack) -> Scan:
    """Open the last measurement in a twix file as a scan."""
    options.refuse("Siemens twix", "variable")
    with parsing("the twix file"):
        file = stack.enter_context(path.open("rb"))
        *adjustments, last = _measurements(file, path.stat().st_size)
        blocks, heads, sync_blocks = _read_blocks(file, adjustments, last)
        kinds = KINDS[classify(heads)]
        if IMAGE not in kinds:
            raise InputError(
                "the last measurement has no imaging readouts; the file may be cut short"
            )
        first = blocks[list(kinds).index(IMAGE)].mdh
        protocol = mrd_protocol(last.header, first, options.trajectory is None)
        software = str(last.header.get("Dicom", {}).get("SoftwareVersions", ""))

    def load(indices: Array) -> list[Readout]:
        """Read the readouts with these indices from the file."""
        with parsing("the twix file"):
            return [Readout(heads[i], blocks[i].data, np.empty((0, 0))) for i in indices]

    counters, ecg = (*COUNTERS, *SPARE_COUNTERS), partial(read_ecg, sync_blocks, software)
    return ReadoutScan(
        "Siemens twix", heads, load, lambda _: protocol, options, stack, counters, ecg
    )


def _measurements(file: IO[bytes], size: int) -> list[_Measurement]:
    """Find the measurements in a file of `size` bytes, and parse their headers.

    twixtools' `read_twix` would do this, but it opens only a name that has a suffix.
    """
    is_vd, _ = twixtools.helpers.idea_version_check(file)
    extents = [(0, size)]
    if is_vd:
        raid = np.fromfile(file, twixtools.hdr_def.MultiRaidFileHeader, 1)[0]
        entries = raid["entry"][: raid["hdr"]["count_"]]
        extents = [(int(entry["off_"]), int(entry["len_"]) or size) for entry in entries]
    measurements = []
    for start, length in extents:
        file.seek(start)
        header_length = int.from_bytes(file.read(4), "little")
        file.seek(start)
        with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            header = twixtools.twixprot.parse_twix_hdr(file)
        data = range(start + header_length, min(start + length, size))
        measurements.append(_Measurement(header, data, is_vd, size))
    return measurements


def _read_blocks(
    file: IO[bytes], adjustments: list[_Measurement], last: _Measurement
) -> tuple[list[Any], Array, list[Any]]:
    """Return the `last` measurement's data blocks, their MRD headers, and its SYNCDATA blocks.

    The noise scans of the `adjustments` before it come first.
    """
    blocks, heads, sync_blocks = [], [], []
    for measurement in (*adjustments, last):
        for block in _walk_blocks(file, measurement):
            if block.is_flag_set("SYNCDATA"):
                sync_blocks += [block] if measurement is last else []
            elif measurement is last or block.is_flag_set("NOISEADJSCAN"):
                blocks.append(block)
                heads.append(_mrd_head(block, _dwell_us(block, measurement.header["MeasYaps"])))
    return blocks, np.array(heads, ACQUISITION_HEADER), sync_blocks


def _walk_blocks(file: IO[bytes], measurement: _Measurement) -> Iterator[Any]:
    """Yield the blocks of one measurement, and refuse a file that is cut short.

    twixtools' own walk through a damaged file may never end.
    """
    offset, end, reached_last = measurement.data.start, measurement.data.stop, False
    while offset + 128 < end:
        file.seek(offset)
        block = twixtools.mdb.Mdb(file, measurement.is_vd)
        if block.is_flag_set("ACQEND"):
            return
        if not 128 <= int(block.dma_len) <= measurement.file_size - offset:
            break
        offset += int(block.dma_len)
        if not block.is_flag_set("SYNCDATA"):
            reached_last = block.is_flag_set("LASTSCANINMEAS")
        yield block
    if not reached_last and end >= measurement.file_size - 512:
        raise InputError("the file ends before its last readout, so it is cut short; copy it again")


def _dwell_us(block: Any, yaps: Any) -> float:
    """Return a block's dwell time in µs.

    The file does not state that of noise scans, so they get the values of Siemens' MRD converter.
    `yaps` is the protocol, Siemens' MeasYaps.
    """
    if not block.is_flag_set("NOISEADJSCAN"):
        return float(yaps.get("sRXSPEC", {}).get("alDwellTime", [0])[0] / 1000)
    system = yaps.get("sProtConsistencyInfo", {})
    if "NXVA" in str(system.get("tBaselineString")) or "syngo MR XA" in str(system):
        return 5.0
    count = max(int(block.mdh.SamplesInScan), 1)
    usual = 76800 // count / 10 if block.version_is_ve else 1e6 / count / 130
    return {"AdjCoilSens": 5.0, "AdjQuietCoilSens": 4.0}.get(yaps.get("tProtocolName"), usual)


def _mrd_head(block: Any, dwell_us: float) -> Any:
    """Translate the header of a twix data block into an MRD acquisition header."""
    mdh = block.mdh
    head = np.zeros((), ACQUISITION_HEADER)
    head["flags"] = sum(1 << (n - 1) for name, n in _MRD_FLAGS.items() if block.is_flag_set(name))
    if not block.is_image_scan() and KINDS[classify(head)] == IMAGE:
        head["flags"] = 1 << (_MRD_FLAGS["RETRO_DUMMYSCAN"] - 1)
    head["number_of_samples"], head["active_channels"] = mdh.SamplesInScan, mdh.UsedChannels
    head["discard_pre"], head["discard_post"] = mdh.CutOff.Pre, mdh.CutOff.Post
    head["center_sample"] = mdh.CenterCol
    head["sample_time_us"] = dwell_us
    head["acquisition_time_stamp"] = mdh.TimeStamp
    head["physiology_time_stamp"][0] = mdh.PMUTimeStamp
    for mrd_name, twix_name in _COUNTERS.items():
        head["idx"][mrd_name] = getattr(mdh.Counter, twix_name)
    spare = [getattr(mdh.Counter, name.title()) for name in SPARE_COUNTERS]
    head["idx"]["user"][: len(spare)] = spare
    position = mdh.SliceData.SlicePos
    head["position"] = position.Sag, position.Cor, position.Tra
    w, x, y, z = mdh.SliceData.Quaternion
    if any((w, x, y, z)):
        head["phase_dir"], head["read_dir"], head["slice_dir"] = (
            Rotation.from_quat([x, y, z, w]).as_matrix().T
        )
    return head
