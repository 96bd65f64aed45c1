"""Check the heaps where HDF5 keeps strings and readouts. A damaged one makes it loop for ever."""

import struct
from functools import lru_cache
from pathlib import Path
from typing import IO

import h5py

_SIGNATURE, _BLOCK = b"GCOL\1\0\0\0", 1 << 16
Extents = tuple[tuple[int, int], ...]


def heaps_are_whole(file: h5py.File, path: Path) -> bool:
    items = [file]
    file.visititems(lambda _, item: items.append(item))
    arrays = [item for item in items if isinstance(item, h5py.Dataset)]
    kinds = [a.dtype for a in arrays] + [i.attrs.get_id(n).dtype for i in items for n in i.attrs]
    if not any(kind.hasobject for kind in kinds) or file.id.get_create_plist().get_sizes()[1] != 8:
        return True
    plain = [(a.id.get_offset(), a.id.get_storage_size()) for a in arrays if a.id.get_offset()]
    status = path.stat()
    return _walk(path, status.st_size, status.st_mtime_ns, tuple(sorted(plain)))


@lru_cache(4)
def _walk(path: Path, size: int, stamp: int, plain: Extents) -> bool:
    """Search all of the file but its `plain` arrays."""
    at = 0
    with path.open("rb") as file:
        for start, length in (*plain, (size, 0)):
            while at < min(start, size):
                file.seek(at)
                found = file.read(min(_BLOCK, start - at) + len(_SIGNATURE) - 1).find(_SIGNATURE)
                if found < 0:
                    at += min(_BLOCK, start - at)
                elif not (at := _end_of_heap(file, at + found, size)):
                    return False
            at = max(at, start + length)
    return True


def _end_of_heap(file: IO[bytes], start: int, size: int) -> int:
    """Zero unless its objects fill it exactly."""

    def head(at: int) -> tuple[int, int]:
        file.seek(at)
        return struct.unpack("<H6xQ", file.read(16).ljust(16, b"\0"))

    end, at = start + head(start)[1], start + 16
    while at + 16 <= end <= size:
        index, length = head(at)
        if not (step := 16 + -(-length // 8) * 8 if index else length):
            return 0
        at += step
    return end if at <= end <= size else 0
