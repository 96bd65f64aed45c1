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
    r"PilotTone|BitsStored|RetroGatedImages|VENC_[0-9]|Flow_Dir(_[0-9])?|MaxwellCoefficient_[0-3]"
)


@dataclass(frozen=True)
class PartitionEncoding:
    """The encoding of a 3-D scan along z. None is what the header does not say."""

    encoded: int = 1  # partitions
    encoded_mm: float | None = None  # the slab's thickness, with any oversampling
    centre: int | None = None  # the partition counter at kz = 0


@dataclass(frozen=True)
class Protocol:
    """What a header says of one encoding space. Pairs are (y, x), and FOVs are in mm.

    None is what the header does not say.
    """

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
    inversion_times_ms: tuple[float, ...] = ()
    siemens: bool = False  # its time stamps count 2.5 ms, and its gradients run the other way
    segments: int = 1
    sets: int = 1
    noise_bandwidth: float = 0.793
    position: str = ""  # of the patient, such as HFS
    depth: PartitionEncoding = field(default_factory=PartitionEncoding)
    pilot_tone: bool = False
    pulseq: bool = False  # then the rest may be the host protocol's, and not the sequence's
    multiband: int = 1
    parameters: Mapping[str, float] = field(default_factory=dict)  # those of PARAMETERS that it has
    varying_counters: tuple[
        str, ...
    ] = ()  # the counters of time and order that have several values


def parse_header(xml: bytes | str, space: int = 0) -> Protocol:
    """Return the protocol of the encoding numbered `space` in an MRD header."""
    raw = (xml.encode(errors="replace") if isinstance(xml, str) else xml).rstrip(b"\0").strip()
    if not raw:
        return Protocol()
    root = _parse_xml(raw)
    encodings = root.findall("encoding") or [Element("encoding")]
    if space >= len(encodings):
        raise InputError(
            f"readouts refer to encoding {space}, which the header lacks; convert the scan again"
        )
    encoding = encodings[space]
    lines, system = "encodingLimits/kspace_encoding_step_1", "acquisitionSystemInformation"
    parameters = _user_parameters(root)
    return Protocol(
        encoded=_matrix(encoding, "encodedSpace/matrixSize"),
        encoded_fov=_y_and_x(encoding, "encodedSpace/fieldOfView_mm"),
        recon=_matrix(encoding, "reconSpace/matrixSize"),
        recon_fov=_y_and_x(encoding, "reconSpace/fieldOfView_mm"),
        thickness_mm=_number(encoding, "reconSpace/fieldOfView_mm/z") or None,
        depth=PartitionEncoding(
            int(_number(encoding, "encodedSpace/matrixSize/z") or 1),
            _number(encoding, "encodedSpace/fieldOfView_mm/z") or None,
            _integer(encoding, "encodingLimits/kspace_encoding_step_2/center") or None,
        ),
        position=(root.findtext("measurementInformation/patientPosition") or "").strip()[:4],
        centre_line=_integer(encoding, f"{lines}/center"),
        first_line=_integer(encoding, f"{lines}/minimum") or 0,
        last_line=_integer(encoding, f"{lines}/maximum"),
        trajectory=(encoding.findtext("trajectory") or "cartesian").strip().lower(),
        repetition_time_ms=_number(root, "sequenceParameters/TR") or None,
        echo_times_ms=_numbers(root, "sequenceParameters/TE"),
        inversion_times_ms=_numbers(root, "sequenceParameters/TI"),
        siemens="siemens" in (root.findtext(f"{system}/systemVendor") or "").lower(),
        segments=(_integer(encoding, "encodingLimits/segment/maximum") or 0) + 1,
        sets=(_integer(encoding, "encodingLimits/set/maximum") or 0) + 1,
        noise_bandwidth=_number(root, f"{system}/relativeReceiverNoiseBandwidth") or 0.793,
        pilot_tone=parameters.get("PilotTone") == 1,
        pulseq=_names_pulseq(root),
        multiband=int(_number(encoding, "parallelImaging/multiband/multiband_factor") or 1),
        parameters=parameters,
        varying_counters=_varying_counters(encoding),
    )


def _user_parameters(root: Element) -> dict[str, float]:
    """Return the header's numeric user parameters whose names match PARAMETERS."""
    parameters = {}
    for item in root.iterfind("userParameters/*"):
        name, value = item.findtext("name") or "", _number(item, "value", signed=True)
        if value is not None and PARAMETERS.fullmatch(name):
            parameters[name] = value
    return parameters


def _names_pulseq(root: Element) -> bool:
    """Tell whether the name of the protocol or of the sequence mentions Pulseq."""
    paths = (
        "measurementInformation/protocolName",
        "measurementInformation/sequenceName",
        "sequenceParameters/sequence_type",
    )
    return any("pulseq" in (root.findtext(path) or "").lower() for path in paths)


def _varying_counters(encoding: Element) -> tuple[str, ...]:
    """Return those of phase, repetition, segment and average whose limits span several values."""
    return tuple(
        name
        for name in ("phase", "repetition", "segment", "average")
        if (_number(encoding, f"encodingLimits/{name}/maximum") or 0)
        > (_number(encoding, f"encodingLimits/{name}/minimum") or 0)
    )


def _parse_xml(raw: bytes) -> Element:
    """Parse XML into a tree without namespaces or attributes. Entities are refused."""

    def refuse_doctype(*_: object) -> None:
        """Stop the parser at a DOCTYPE, whose entities could expand without limit."""
        raise InputError(
            "the XML header declares entities or a DOCTYPE, which are not read; remove them"
        )

    try:
        text = raw.decode("utf-8-sig")
    except UnicodeDecodeError:  # names in a local code page; the fields that matter are ASCII
        text = raw.decode("latin-1")
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse_doctype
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
    """Return the number at `path`, or None if it is missing, absurd, or negative unasked."""
    try:
        value = float(parent.findtext(path) or "")
    except ValueError:
        return None
    return value if value == 0 or 1e-6 <= value <= 1e9 or (signed and abs(value) <= 1e9) else None


def _numbers(parent: Element, path: str) -> tuple[float, ...]:
    """Return the number in each element at `path`, with 0 for one that holds none."""
    return tuple(_number(item, ".") or 0 for item in parent.iterfind(path))


def _integer(parent: Element, path: str) -> int | None:
    """Return the whole number at `path`, or None for zero too, which converters write if unset."""
    value = _number(parent, path)
    return int(value) if value else None


def _y_and_x(parent: Element, path: str) -> Extent | None:
    """Return the positive numbers y and x under `path`, if both are there."""
    y, x = _number(parent, f"{path}/y"), _number(parent, f"{path}/x")
    return (y, x) if y and x else None


def _matrix(parent: Element, path: str) -> Shape | None:
    """Return the matrix size (y, x) under `path`, if it is there."""
    size = _y_and_x(parent, path)
    return (int(size[0]), int(size[1])) if size else None


def fov_in_pixels(protocol: Protocol) -> Shape:
    """Return the FOV (y, x) to reconstruct, counted in pixels of the encoded matrix."""
    assert protocol.encoded
    if protocol.encoded_fov and protocol.recon_fov:
        pixels = np.multiply(protocol.encoded, protocol.recon_fov) / protocol.encoded_fov
        y, x = np.minimum(pixels, 1e9)
        return round(y), round(x)
    y, x = np.minimum(protocol.encoded, protocol.recon or protocol.encoded)
    return int(y), int(x)
