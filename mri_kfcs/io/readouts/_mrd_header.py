"""The few fields of an MRD header that reconstruction needs, read leniently.

Nothing else is kept, so the patient's details go no further than this module.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from mri_kfcs.core import InputError, Shape

Extent = tuple[float, float]
PARAMETERS = re.compile(
    r"PilotTone|BitsStored|RetroGatedImages|VENC_0|Flow_Dir|MaxwellCoefficient_[0-3]"
)


@dataclass(frozen=True)
class Depth:
    """Along z. None is what the header does not say."""

    encoded: int = 1
    encoded_mm: float | None = None
    centre: int | None = None


@dataclass(frozen=True)
class Protocol:
    """One encoding space. Pairs are (y, x); None is what the header does not say."""

    encoded: Shape | None = None
    encoded_fov: Extent | None = None
    recon: Shape | None = None
    recon_fov: Extent | None = None
    thickness_mm: float | None = None
    centre_line: int | None = None
    first_line: int = 0
    last_line: int | None = None
    trajectory: str = "cartesian"
    repetition_time_ms: float | None = None
    echo_times_ms: tuple[float, ...] = ()  # by contrast
    siemens: bool = False  # its time stamps count 2.5 ms, and its gradients run the other way
    segments: int = 1
    noise_bandwidth: float = 0.793
    position: str = ""  # of the patient, such as HFS
    depth: Depth = field(default_factory=Depth)
    pilot_tone: bool = False
    pulseq: bool = False  # then the rest may be the host protocol's, and not the sequence's
    multiband: int = 1
    parameters: Mapping[str, float] = field(default_factory=dict)  # those of PARAMETERS that it has
    counted: tuple[str, ...] = ()  # the counters of time and order that have several values


def parse_header(xml: bytes | str, space: int = 0) -> Protocol:
    raw = (xml.encode(errors="replace") if isinstance(xml, str) else xml).rstrip(b"\0").strip()
    if not raw:
        return Protocol()
    root = _parse(raw)
    encodings = root.findall("encoding") or [Element("encoding")]
    if space >= len(encodings):
        raise InputError(
            f"readouts refer to encoding {space}, which the header lacks; convert the scan again"
        )
    encoding, limits = encodings[space], "encodingLimits/kspace_encoding_step_1"
    encoded, recon = (_pair(encoding, f"{name}Space/matrixSize") for name in ("encoded", "recon"))
    centre, last = _number(encoding, f"{limits}/center"), _number(encoding, f"{limits}/maximum")
    named = (
        (item.findtext("name") or "", _number(item, "value", True))
        for item in root.iterfind("userParameters/*")
    )
    parameters = {name: v for name, v in named if v is not None and PARAMETERS.fullmatch(name)}
    names = (
        "measurementInformation/protocolName",
        "measurementInformation/sequenceName",
        "sequenceParameters/sequence_type",
    )
    system = "acquisitionSystemInformation"
    return Protocol(
        encoded=encoded and (int(encoded[0]), int(encoded[1])),
        encoded_fov=_pair(encoding, "encodedSpace/fieldOfView_mm"),
        recon=recon and (int(recon[0]), int(recon[1])),
        recon_fov=_pair(encoding, "reconSpace/fieldOfView_mm"),
        thickness_mm=_number(encoding, "reconSpace/fieldOfView_mm/z") or None,
        depth=Depth(
            int(_number(encoding, "encodedSpace/matrixSize/z") or 1),
            _number(encoding, "encodedSpace/fieldOfView_mm/z") or None,
            int(_number(encoding, "encodingLimits/kspace_encoding_step_2/center") or 0) or None,
        ),
        position=(root.findtext("measurementInformation/patientPosition") or "").strip()[:4],
        centre_line=None if not centre else int(centre),
        first_line=int(_number(encoding, f"{limits}/minimum") or 0),
        last_line=None if not last else int(last),
        trajectory=(encoding.findtext("trajectory") or "cartesian").strip().lower(),
        repetition_time_ms=_number(root, "sequenceParameters/TR") or None,
        echo_times_ms=tuple(
            _number(item, ".") or 0 for item in root.iterfind("sequenceParameters/TE")
        ),
        siemens="siemens" in (root.findtext(f"{system}/systemVendor") or "").lower(),
        segments=int(_number(encoding, "encodingLimits/segment/maximum") or 0) + 1,
        noise_bandwidth=_number(root, f"{system}/relativeReceiverNoiseBandwidth") or 0.793,
        pilot_tone=parameters.get("PilotTone") == 1,
        pulseq=any("pulseq" in (root.findtext(name) or "").lower() for name in names),
        multiband=int(_number(encoding, "parallelImaging/multiband/multiband_factor") or 1),
        parameters=parameters,
        counted=tuple(
            name
            for name in ("phase", "repetition", "segment", "average")
            if (_number(encoding, f"encodingLimits/{name}/maximum") or 0)
            > (_number(encoding, f"encodingLimits/{name}/minimum") or 0)
        ),
    )


def _parse(raw: bytes) -> Element:
    def refuse(*_: object) -> None:
        raise InputError(
            "the XML header declares entities or a DOCTYPE, which are not read; remove them"
        )

    try:
        text = raw.decode("utf-8-sig")
    except UnicodeDecodeError:  # names in a local code page; the fields that matter are ASCII
        text = raw.decode("latin-1")
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = lambda tag, _: builder.start(tag.rpartition(":")[2], {})
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        raise InputError(
            f"the XML header is broken at line {error.lineno}; convert the scan again"
        ) from None
    return builder.close()


def _number(parent: Element, path: str, signed: bool = False) -> float | None:
    try:
        value = float(parent.findtext(path) or "")
    except ValueError:
        return None
    return value if value == 0 or 1e-6 <= value <= 1e9 or (signed and abs(value) <= 1e9) else None


def _pair(parent: Element, path: str) -> Extent | None:
    y, x = _number(parent, f"{path}/y"), _number(parent, f"{path}/x")
    return (y, x) if y and x else None


def field_of_view(protocol: Protocol) -> Shape:
    """The wanted field of view, in encoded pixels."""
    assert protocol.encoded
    if protocol.encoded_fov and protocol.recon_fov:
        y, x = np.minimum(
            np.multiply(protocol.encoded, protocol.recon_fov) / protocol.encoded_fov, 1e9
        )
        return round(y), round(x)
    y, x = np.minimum(protocol.encoded, protocol.recon or protocol.encoded)
    return int(y), int(x)
