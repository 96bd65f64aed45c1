"""Read MRD stream messages, with every length checked before it is believed."""

import math
import struct
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mri_kfcs.core import InputError
from mri_kfcs.io._ismrmrd import ACQUISITION_HEADER, ismrmrd
from mri_kfcs.io.readouts._ecg import Waveform
from mri_kfcs.io.readouts._readouts import Readout

CONFIG_NAME, CONFIG_TEXT, HEADER, CLOSE, TEXT = 1, 2, 3, 4, 5
ACQUISITION, IMAGE, WAVEFORM, ARRAY = 1008, 1022, 1026, 1030
CLOSE_MESSAGE = struct.pack("<H", CLOSE)
MAX_TEXT_BYTES = 4 << 20
MAX_MESSAGE_BYTES = 32 << 20
_ITEM_BYTES = {1: 2, 2: 2, 3: 4, 4: 4, 5: 4, 6: 8, 7: 8, 8: 16}

Read = Callable[[int], bytes]  # exactly this many bytes, or an error


def _bounded(read: Read, size: int, limit: int = MAX_MESSAGE_BYTES) -> bytes:
    """Read `size` bytes, unless that is past the `limit`."""
    if size > limit:
        raise InputError(f"a message of {size:,} bytes is past the limit of {limit:,}")
    return read(size)


def read_readout(read: Read) -> Readout:
    """Read the body of an acquisition message: its header, trajectory and samples."""
    head = np.frombuffer(read(ACQUISITION_HEADER.itemsize), ACQUISITION_HEADER)[0]
    count = int(head["number_of_samples"])
    split = count * int(head["trajectory_dimensions"])
    floats = np.frombuffer(
        _bounded(read, 4 * split + 8 * count * int(head["active_channels"])), "<f4"
    )
    return Readout.from_floats(head, floats[split:], floats[:split])


def messages(read: Read, remedy: str = "check the client") -> Iterator[bytes | Readout | Waveform]:
    """Yield the XML header, the readouts and the ECG, up to the close message.

    All other messages are read and dropped. An error that names no remedy gets this `remedy`.
    """
    try:
        while (kind := _numbers(read, "<H")[0]) != CLOSE:
            if (message := _read_message(read, kind)) is not None:
                yield message
    except InputError as error:
        raise (error if ";" in str(error) else InputError(f"{error}; {remedy}")) from None


def _read_message(read: Read, kind: int) -> bytes | Readout | Waveform | None:
    """Read the body of a message of this `kind`, and return it if it is of any use."""
    if kind == ACQUISITION:
        return read_readout(read)
    if kind == HEADER:
        return _read_text(read)
    if kind == WAVEFORM:
        return _read_ecg(read)
    if kind == int.from_bytes(b"ya", "little"):  # "yardl"
        raise InputError("this is MRD version 2, which is not read; send version 1")
    if kind not in _SKIPPERS:
        raise InputError(f"message id {kind} is not of the MRD protocol")
    _SKIPPERS[kind](read)
    return None


def _numbers(read: Read, layout: str) -> tuple[Any, ...]:
    """Read numbers that are packed in this `struct` layout."""
    return struct.unpack(layout, read(struct.calcsize(layout)))


def _read_text(read: Read) -> bytes:
    """Read text that follows its own length."""
    return _bounded(read, _numbers(read, "<I")[0], MAX_TEXT_BYTES)


def _read_ecg(read: Read) -> Waveform | None:
    """Read a waveform message, and return it if it is a stretch of the ECG."""
    stamp, samples, channels, step_us, waveform_id = _numbers(read, "<24xIHHfH2x")
    values = np.frombuffer(_bounded(read, 4 * samples * channels), "<u4")
    if waveform_id or not values.size or not step_us > 0:
        return None
    return Waveform(stamp, step_us / 1000, values.reshape(channels, samples))


def _skip_image(read: Read) -> None:
    """Read past an image message."""
    layout = ismrmrd.hdf5.image_header_dtype
    head = np.frombuffer(read(layout.itemsize), layout)[0]
    _bounded(read, _numbers(read, "<Q")[0], MAX_TEXT_BYTES)
    pixels = int(head["channels"]) * math.prod(head["matrix_size"].tolist())
    _bounded(read, _item_bytes(int(head["data_type"])) * pixels)


def _skip_array(read: Read) -> None:
    """Read past an array message."""
    code, _, dimensions = _numbers(read, "<HHH")
    if dimensions > 16:
        raise InputError(f"an array message has {dimensions} dimensions")
    _bounded(read, _item_bytes(code) * math.prod(_numbers(read, f"<{dimensions}Q")))


_SKIPPERS: dict[int, Callable[[Read], object]] = {
    CONFIG_NAME: lambda read: read(1024),  # a client does not choose what the server loads
    CONFIG_TEXT: _read_text,
    TEXT: _read_text,
    IMAGE: _skip_image,
    ARRAY: _skip_array,
}


def _item_bytes(code: int) -> int:
    """Return the size of one value of the MRD data type with this `code`."""
    if code not in _ITEM_BYTES:
        raise InputError(f"data type {code} is not of the MRD protocol")
    return _ITEM_BYTES[code]


def text_message(text: str) -> bytes:
    """Encode text as an MRD stream message."""
    body = text.encode(errors="replace")
    return struct.pack("<HI", TEXT, len(body)) + body


def image_message(image: ismrmrd.Image) -> bytes:
    """Encode an image as an MRD stream message."""
    return struct.pack("<H", IMAGE) + image.to_bytes()
