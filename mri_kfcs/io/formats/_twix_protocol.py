"""The header of a twix measurement, in the terms that Siemens' MRD converter would give it."""

import re
from typing import Any

from mri_kfcs.io.readouts._mrd_header import PartitionEncoding, Protocol


def mrd_protocol(header: Any, first: Any, may_be_cartesian: bool) -> Protocol:
    """Translate a twix `header`, and the MDH of the `first` imaging readout, into a protocol."""
    yaps = header["MeasYaps"]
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
        parameters=_gating_parameters(yaps) | _flow_parameters(header),
        position=str(_find(header, "tPatientPosition") or "").strip('" ')[:4],
        centre_line=int(first.CenterLin) or None,
        trajectory=trajectory,
        echo_times_ms=_in_ms(yaps.get("alTE", ()))[: yaps.get("lContrasts")],
        inversion_times_ms=_in_ms(yaps.get("alTI", ())),
        siemens=True,
        pulseq=bool(re.search("pulseq|external", sequence_name, re.IGNORECASE)),
        multiband=_parse_int(yaps.get("sSliceAcceleration", {}).get("lMultiBandFactor", 1)),
    )


def _gating_parameters(yaps: Any) -> dict[str, float]:
    """Return the number of phases that Siemens' MeasYaps asks retrospective gating for, if any."""
    physio = yaps.get("sPhysioImaging", {})
    retro_gated = _parse_int(physio.get("lMethod1", 1)) == 8
    if retro_gated and _parse_int(physio.get("lSignal1", 1)) not in (1, 16):
        return {"RetroGatedImages": float(physio.get("lRetroGatedImages", 0))}
    return {}


def _flow_parameters(header: Any) -> dict[str, float]:
    """Return each flow encoding's VENC and direction, and the first one's Maxwell coefficients."""
    flows, parameters = header["MeasYaps"].get("sAngio", {}).get("sFlowArray", {}), {}
    for number, encoding in enumerate(flows.get("asElm", [])[: flows.get("lSize", 0)]):
        parameters[f"VENC_{number}"] = float(encoding.get("nVelocity", 0))
        if "nDir" in encoding:
            parameters[f"Flow_Dir_{number}"] = float(_parse_int(encoding["nDir"]))
    for number, value in enumerate((_find(header, "aflMaxwellCoefficients") or [])[:4]):
        parameters[f"MaxwellCoefficient_{number}"] = float(value or 0)
    return parameters


def _find(header: Any, name: str) -> Any:
    """Return a value from whichever of a header's protocols has it, which varies with software."""
    protocols = (header.get(key, {}) for key in ("Meas", "Dicom", "Config", "MeasYaps"))
    return next((protocol[name] for protocol in protocols if protocol.get(name)), None)


def _in_ms(microseconds: Any) -> tuple[float, ...]:
    """Convert a protocol's list of times, whose unset entries are empty."""
    return tuple((value or 0) / 1000 for value in microseconds)


def _parse_int(value: Any) -> int:
    """Convert a protocol's value to an integer. It spells some in hexadecimal."""
    return int(value, 0) if isinstance(value, str) else int(value)
