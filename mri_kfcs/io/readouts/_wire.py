"""Read MRD stream messages, with every length checked before it is believed."""

import math
import struct
from collections.abc import Callable, Iterator
from functools import partial

import ismrmrd
import numpy as np
from ismrmrd.hdf5 import acquisition_header_dtype, image_header_dtype

from mri_kfcs.core import InputError
from mri_kfcs.io.readouts._readouts import Readout

CONFIG_NAME, CONFIG_TEXT, HEADER, CLOSE, TEXT = 1, 2, 3, 4, 5
ACQUISITION, IMAGE, WAVEFORM, ARRAY = 1008, 1022, 1026, 1030
CLOSE_MESSAGE = struct.pack("<H", CLOSE)
MAX_TEXT_BYTES = 4 << 20
MAX_MESSAGE_BYTES = 32 << 20
_ITEM_BYTES = {1: 2, 2: 2, 3: 4, 4: 4, 5: 4, 6: 8, 7: 8, 8: 16}

Read = Callable[[int], bytes]  # exactly this many bytes, or an error


def _bounded(read: Read, size: int, limit: int = MAX_MESSAGE_BYTES) -> bytes:
    if size > limit:
        raise InputError(f"a message of {size:,} bytes is past the limit of {limit:,}")
    return read(size)


def read_readout(read: Read) -> Readout:
    head = np.frombuffer(read(acquisition_header_dtype.itemsize), acquisition_header_dtype)[0]
    count = int(head["number_of_samples"])
    split = count * int(head["trajectory_dimensions"])
    floats = np.frombuffer(
        _bounded(read, 4 * split + 8 * count * int(head["active_channels"])), "<f4"
    )
    return Readout.from_floats(head, floats[split:], floats[:split])


def messages(read: Read, remedy: str = "check the client") -> Iterator[bytes | Readout]:
    """The XML header and the readouts, up to the close message. All else is read and dropped."""
    try:
        yield from _messages(read)
    except InputError as error:
        raise (error if ";" in str(error) else InputError(f"{error}; {remedy}")) from None


def _messages(read: Read) -> Iterator[bytes | Readout]:
    bounded = partial(_bounded, read)

    def numbers(layout: str) -> tuple[int, ...]:
        return struct.unpack(layout, read(struct.calcsize(layout)))

    while (kind := numbers("<H")[0]) != CLOSE:
        if kind == ACQUISITION:
            yield read_readout(read)
        elif kind in (CONFIG_TEXT, HEADER, TEXT):
            text = bounded(numbers("<I")[0], MAX_TEXT_BYTES)
            if kind == HEADER:
                yield text
        elif kind == CONFIG_NAME:
            read(1024)  # never looked at: a client does not choose what the server loads
        elif kind == WAVEFORM:
            bounded(4 * math.prod(numbers("<28xHH8x")))
        elif kind == IMAGE:
            head = np.frombuffer(read(image_header_dtype.itemsize), image_header_dtype)[0]
            bounded(numbers("<Q")[0], MAX_TEXT_BYTES)
            bounded(
                _item_bytes(int(head["data_type"]))
                * int(head["channels"])
                * math.prod(head["matrix_size"].tolist())
            )
        elif kind == ARRAY:
            code, _, dimensions = numbers("<HHH")
            if dimensions > 16:
                raise InputError(f"an array message has {dimensions} dimensions")
            bounded(_item_bytes(code) * math.prod(numbers(f"<{dimensions}Q")))
        elif kind == int.from_bytes(b"ya", "little"):  # "yardl"
            raise InputError("this is MRD version 2, which is not read; send version 1")
        else:
            raise InputError(f"message id {kind} is not of the MRD protocol")


def _item_bytes(code: int) -> int:
    if code not in _ITEM_BYTES:
        raise InputError(f"data type {code} is not of the MRD protocol")
    return _ITEM_BYTES[code]


def text_message(text: str) -> bytes:
    body = text.encode(errors="replace")
    return struct.pack("<HI", TEXT, len(body)) + body


def image_message(image: ismrmrd.Image) -> bytes:
    return struct.pack("<H", IMAGE) + image.to_bytes()
