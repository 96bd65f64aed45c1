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
from mri_kfcs.io.readouts._mrd_header import Depth, Protocol
from mri_kfcs.io.readouts._readout_scan import ReadoutScan
from mri_kfcs.io.readouts._readouts import COUNTERS, IMAGE, KINDS, SPARE_COUNTERS, Readout, classify

_FLAGS = {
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
    options.refuse("Siemens twix", "variable")
    with parsing("the twix file"):
        blocks, heads, yaps = _measurement(path, stack)
        kinds = KINDS[classify(heads)]
        if IMAGE not in kinds:
            raise InputError(
                "the last measurement has no imaging readouts; the file may be cut short"
            )
        first = blocks[list(kinds).index(IMAGE)].mdh
        protocol = _protocol(yaps, first, options.trajectory is None)

    def load(indices: Array) -> list[Readout]:
        with parsing("the twix file"):
            return [Readout(heads[i], blocks[i].data, np.empty((0, 0))) for i in indices]

    counters = (*COUNTERS, *SPARE_COUNTERS)
    return ReadoutScan("Siemens twix", heads, load, lambda _: protocol, options, stack, counters)


def _measurement(path: Path, stack: ExitStack) -> tuple[list[Any], Array, Any]:
    """The last measurement's readouts, after the noise scans of the adjustments before it."""
    if not path.suffix:  # twixtools would add one
        link = Path(stack.enter_context(tempfile.TemporaryDirectory()), "scan.dat")
        link.symlink_to(path.absolute())
        path = link
    file, blocks, heads = stack.enter_context(path.open("rb")), [], []
    with redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        scans = twixtools.read_twix(
            os.fspath(path), parse_data=False, parse_pmu=False, parse_geometry=False, verbose=False
        )
        for scan in scans:
            for block in _blocks(file, scan, path.stat().st_size):
                if scan is scans[-1] or block.is_flag_set("NOISEADJSCAN"):
                    blocks.append(block)
                    heads.append(_head(block, _dwell_us(block, scan["hdr"]["MeasYaps"])))
    return blocks, np.array(heads, acquisition_header_dtype), scans[-1]["hdr"]["MeasYaps"]


def _blocks(file: IO[bytes], scan: Any, size: int) -> Iterator[Any]:
    """twixtools' own walk through a damaged file may never end."""
    entry, last = scan.get("raidfile_hdr"), False
    start, length = (0, size) if entry is None else (int(entry["off_"]), int(entry["len_"]))
    at = start + len(scan["hdr_str"])
    while at + 128 < min(start + length, size):
        file.seek(at)
        block = twixtools.mdb.Mdb(file, entry is not None)
        if block.is_flag_set("ACQEND"):
            return
        if not 128 <= int(block.dma_len) <= size - at:
            break
        at += int(block.dma_len)
        if not block.is_flag_set("SYNCDATA"):
            last = block.is_flag_set("LASTSCANINMEAS")
            yield block
    if not last and start + length >= size - 512:
        raise InputError("the file ends before its last readout, so it is cut short; copy it again")


def _dwell_us(block: Any, yaps: Any) -> float:
    """Noise scans have a dwell time that the file does not state. These are the converter's."""
    if not block.is_flag_set("NOISEADJSCAN"):
        return float(yaps.get("sRXSPEC", {}).get("alDwellTime", [0])[0] / 1000)
    system = yaps.get("sProtConsistencyInfo", {})
    if "NXVA" in str(system.get("tBaselineString")) or "syngo MR XA" in str(system):
        return 5.0
    count = max(int(block.mdh.SamplesInScan), 1)
    usual = 76800 // count / 10 if block.version_is_ve else 1e6 / count / 130
    return {"AdjCoilSens": 5.0, "AdjQuietCoilSens": 4.0}.get(yaps.get("tProtocolName"), usual)


def _head(block: Any, dwell_us: float) -> Any:
    head, mdh = np.zeros((), acquisition_header_dtype), block.mdh
    head["flags"] = sum(1 << (n - 1) for name, n in _FLAGS.items() if block.is_flag_set(name))
    if not block.is_image_scan() and KINDS[classify(head)] == IMAGE:
        head["flags"] = 1 << (_FLAGS["RETRO_DUMMYSCAN"] - 1)
    head["number_of_samples"], head["active_channels"] = mdh.SamplesInScan, mdh.UsedChannels
    head["discard_pre"], head["discard_post"] = mdh.CutOff.Pre, mdh.CutOff.Post
    head["center_sample"], head["sample_time_us"] = mdh.CenterCol, dwell_us
    head["acquisition_time_stamp"] = mdh.TimeStamp
    head["physiology_time_stamp"][0] = mdh.PMUTimeStamp
    for ours, theirs in _COUNTERS.items():
        head["idx"][ours] = getattr(mdh.Counter, theirs)
    spare = [getattr(mdh.Counter, name.title()) for name in SPARE_COUNTERS]
    head["idx"]["user"][: len(spare)] = spare
    place, (w, x, y, z) = mdh.SliceData.SlicePos, mdh.SliceData.Quaternion
    head["position"] = place.Sag, place.Cor, place.Tra
    if any((w, x, y, z)):
        head["phase_dir"], head["read_dir"], head["slice_dir"] = (
            Rotation.from_quat([x, y, z, w]).as_matrix().T
        )
    return head


def _protocol(yaps: Any, first: Any, on_grid: bool) -> Protocol:
    kspace, slab = yaps["sKSpace"], yaps["sSliceArray"]["asSlice"][0]
    kind = "cartesian" if _whole(kspace.get("ucTrajectory", 1)) == 1 else "other"
    base, fov = int(kspace["lBaseResolution"]), (slab["dPhaseFOV"], slab["dReadoutFOV"])
    oversampled = 1 + kspace.get("dPhaseOversamplingForDialog", 0)
    lines = max(int(kspace["lPhaseEncodingLines"]), 2 * first.CenterLin)
    return Protocol(
        encoded=(lines, 2 * base) if on_grid and kind == "cartesian" else None,
        encoded_fov=(
            fov[0] * oversampled,
            2 * fov[1],
        ),  # the scanner always oversamples readouts twofold
        recon=(round(base * fov[0] / fov[1]), base),
        recon_fov=fov,
        thickness_mm=slab.get("dThickness"),
        depth=Depth(
            max(int(kspace.get("lPartitions", 1)), 2 * int(first.CenterPar)),
            slab.get("dThickness", 0) * (1 + kspace.get("dSliceOversamplingForDialog", 0)) or None,
            int(first.CenterPar) or None,
        ),
        parameters=_parameters(yaps),
        centre_line=int(first.CenterLin) or None,
        trajectory="epi" if yaps.get("sFastImaging", {}).get("lEPIFactor", 1) > 1 else kind,
        echo_times_ms=tuple(te / 1000 for te in yaps.get("alTE", ())),
        siemens=True,
        pulseq=bool(
            re.search("pulseq|external", str(yaps.get("tSequenceFileName")), re.IGNORECASE)
        ),
        multiband=_whole(yaps.get("sSliceAcceleration", {}).get("lMultiBandFactor", 1)),
    )


def _parameters(yaps: Any) -> dict[str, float]:
    """Named as Siemens' MRD converter names them."""
    found, physio = {}, yaps.get("sPhysioImaging", {})
    if _whole(physio.get("lMethod1", 1)) == 8 and _whole(physio.get("lSignal1", 1)) not in (1, 16):
        found["RetroGatedImages"] = float(physio.get("lRetroGatedImages", 0))
    flows = yaps.get("sAngio", {}).get("sFlowArray", {})
    if flows.get("lSize") and flows.get("asElm"):
        found["VENC_0"] = float(flows["asElm"][0].get("nVelocity", 0))
    return found


def _whole(value: Any) -> int:
    """The protocol spells some numbers in hexadecimal."""
    return int(value, 0) if isinstance(value, str) else int(value)
