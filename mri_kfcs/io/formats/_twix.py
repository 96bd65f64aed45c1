"""Siemens twix files, read by twixtools and described in MRD's terms."""

import io
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import IO, Any

import numpy as np
import twixtools
from ismrmrd.hdf5 import acquisition_header_dtype
from scipy.spatial.transform import Rotation

from mri_kfcs.core import Array, InputError, parsing
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io._scan import Scan
from mri_kfcs.io.readouts._mrd_header import PartitionEncoding, Protocol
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


def read(path: Path, options: ReadOptions, stack: ExitStack) -> Scan:
    """Open the last measurement in a twix file as a scan."""
    options.refuse("Siemens twix", "variable")
    with parsing("the twix file"):
        blocks, heads, yaps = _read_last_measurement(path, stack)
        kinds = KINDS[classify(heads)]
        if IMAGE not in kinds:
            raise InputError(
                "the last measurement has no imaging readouts; the file may be cut short"
            )
        first = blocks[list(kinds).index(IMAGE)].mdh
        protocol = _mrd_protocol(yaps, first, options.trajectory is None)

    def load(indices: Array) -> list[Readout]:
        """Read the readouts with these indices from the file."""
        with parsing("the twix file"):
            return [Readout(heads[i], blocks[i].data, np.empty((0, 0))) for i in indices]

    counters = (*COUNTERS, *SPARE_COUNTERS)
    return ReadoutScan("Siemens twix", heads, load, lambda _: protocol, options, stack, counters)


def _read_last_measurement(path: Path, stack: ExitStack) -> tuple[list[Any], Array, Any]:
    """Return the last measurement's data blocks, their MRD headers, and its MeasYaps.

    The noise scans of the adjustments before it come first.
    """
    if not path.suffix:  # twixtools would add one
        link = Path(stack.enter_context(tempfile.TemporaryDirectory()), "scan.dat")
        link.symlink_to(path.absolute())
        path = link
    file = stack.enter_context(path.open("rb"))
    blocks = []
    heads = []
    with redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scans = twixtools.read_twix(
            os.fspath(path), parse_data=False, parse_pmu=False, parse_geometry=False, verbose=False
        )
        for scan in scans:
            for block in _walk_blocks(file, scan, path.stat().st_size):
                if scan is scans[-1] or block.is_flag_set("NOISEADJSCAN"):
                    blocks.append(block)
                    heads.append(_mrd_head(block, _dwell_us(block, scan["hdr"]["MeasYaps"])))
    return blocks, np.array(heads, acquisition_header_dtype), scans[-1]["hdr"]["MeasYaps"]


def _walk_blocks(file: IO[bytes], scan: Any, size: int) -> Iterator[Any]:
    """Yield the data blocks of one measurement, and refuse a file that is cut short.

    The file has `size` bytes. twixtools' own walk through a damaged file may never end.
    """
    entry = scan.get("raidfile_hdr")  # only files of VD and later have it
    reached_last = False
    start, length = (0, size) if entry is None else (int(entry["off_"]), int(entry["len_"]))
    offset = start + len(scan["hdr_str"])
    while offset + 128 < min(start + length, size):
        file.seek(offset)
        block = twixtools.mdb.Mdb(file, entry is not None)
        if block.is_flag_set("ACQEND"):
            return
        if not 128 <= int(block.dma_len) <= size - offset:
            break
        offset += int(block.dma_len)
        if not block.is_flag_set("SYNCDATA"):
            reached_last = block.is_flag_set("LASTSCANINMEAS")
            yield block
    if not reached_last and start + length >= size - 512:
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
    head = np.zeros((), acquisition_header_dtype)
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


def _mrd_protocol(yaps: Any, first: Any, may_be_cartesian: bool) -> Protocol:
    """Translate Siemens' MeasYaps, and the MDH of the `first` imaging readout, into a protocol."""
    kspace, slab = yaps["sKSpace"], yaps["sSliceArray"]["asSlice"][0]
    cartesian = _parse_int(kspace.get("ucTrajectory", 1)) == 1
    trajectory = "cartesian" if cartesian else "other"
    if yaps.get("sFastImaging", {}).get("lEPIFactor", 1) > 1:
        trajectory = "epi"
    columns = int(kspace["lBaseResolution"])
    lines = max(int(kspace["lPhaseEncodingLines"]), 2 * first.CenterLin)
    phase_fov, read_fov = slab["dPhaseFOV"], slab["dReadoutFOV"]
    read_oversampling = 2  # on every Siemens scanner
    phase_oversampling = 1 + kspace.get("dPhaseOversamplingForDialog", 0)
    slice_oversampling = 1 + kspace.get("dSliceOversamplingForDialog", 0)
    sequence_name = str(yaps.get("tSequenceFileName"))
    return Protocol(
        encoded=(lines, read_oversampling * columns) if may_be_cartesian and cartesian else None,
        encoded_fov=(phase_fov * phase_oversampling, read_oversampling * read_fov),
        recon=(round(columns * phase_fov / read_fov), columns),
        recon_fov=(phase_fov, read_fov),
        thickness_mm=slab.get("dThickness"),
        depth=PartitionEncoding(
            max(int(kspace.get("lPartitions", 1)), 2 * int(first.CenterPar)),
            slab.get("dThickness", 0) * slice_oversampling or None,
            int(first.CenterPar) or None,
        ),
        parameters=_user_parameters(yaps),
        centre_line=int(first.CenterLin) or None,
        trajectory=trajectory,
        echo_times_ms=tuple(te / 1000 for te in yaps.get("alTE", ())),
        siemens=True,
        pulseq=bool(re.search("pulseq|external", sequence_name, re.IGNORECASE)),
        multiband=_parse_int(yaps.get("sSliceAcceleration", {}).get("lMultiBandFactor", 1)),
    )


def _user_parameters(yaps: Any) -> dict[str, float]:
    """Return any number of retro-gated phases and VENC, named as Siemens' MRD converter does.

    `yaps` is the protocol, Siemens' MeasYaps.
    """
    parameters = {}
    physio = yaps.get("sPhysioImaging", {})
    retro_gated = _parse_int(physio.get("lMethod1", 1)) == 8
    if retro_gated and _parse_int(physio.get("lSignal1", 1)) not in (1, 16):
        parameters["RetroGatedImages"] = float(physio.get("lRetroGatedImages", 0))
    flows = yaps.get("sAngio", {}).get("sFlowArray", {})
    if flows.get("lSize") and flows.get("asElm"):
        parameters["VENC_0"] = float(flows["asElm"][0].get("nVelocity", 0))
    return parameters


def _parse_int(value: Any) -> int:
    """Convert a protocol's value to an integer. It spells some in hexadecimal."""
    return int(value, 0) if isinstance(value, str) else int(value)
