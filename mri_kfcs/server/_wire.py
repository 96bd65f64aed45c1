"""Read MRD stream messages, with every length checked before it is believed."""

import math
import struct
from collections.abc import Callable, Iterator

import numpy as np
from ismrmrd.hdf5 import acquisition_header_dtype, image_header_dtype

from mri_kfcs.core import InputError
from mri_kfcs.io import Readout

CONFIG_NAME, CONFIG_TEXT, HEADER, CLOSE, TEXT = 1, 2, 3, 4, 5
ACQUISITION, IMAGE, WAVEFORM, ARRAY = 1008, 1022, 1026, 1030
MAX_TEXT_BYTES = 4 << 20
MAX_MESSAGE_BYTES = 32 << 20
_ITEM_BYTES = {1: 2, 2: 2, 3: 4, 4: 4, 5: 4, 6: 8, 7: 8, 8: 16}

Read = Callable[[int], bytes]  # exactly this many bytes, or an error


def messages(read: Read) -> Iterator[bytes | Readout]:
    """The XML header and the readouts, until the client closes. All else is read and dropped."""

    def bounded(size: int, limit: int = MAX_MESSAGE_BYTES) -> bytes:
        if size > limit:
            raise InputError(
                f"a message of {size:,} bytes is past the limit of {limit:,}; check the client"
            )
        return read(size)

    def numbers(layout: str) -> tuple[int, ...]:
        return struct.unpack(layout, read(struct.calcsize(layout)))

    while (kind := numbers("<H")[0]) != CLOSE:
        if kind == ACQUISITION:
            head = np.frombuffer(read(acquisition_header_dtype.itemsize), acquisition_header_dtype)[
                0
            ]
            count = int(head["number_of_samples"])
            split = count * int(head["trajectory_dimensions"])
            floats = np.frombuffer(
                bounded(4 * split + 8 * count * int(head["active_channels"])), "<f4"
            )
            yield Readout.from_floats(head, floats[split:], floats[:split])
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
                raise InputError(f"an array message has {dimensions} dimensions; check the client")
            bounded(_item_bytes(code) * math.prod(numbers(f"<{dimensions}Q")))
        else:
            raise InputError(f"message id {kind} is not of the MRD protocol; check the client")


def _item_bytes(code: int) -> int:
    if code not in _ITEM_BYTES:
        raise InputError(f"data type {code} is not of the MRD protocol; check the client")
    return _ITEM_BYTES[code]


def text_message(text: str) -> bytes:
    body = text.encode(errors="replace")
    return struct.pack("<HI", TEXT, len(body)) + body
