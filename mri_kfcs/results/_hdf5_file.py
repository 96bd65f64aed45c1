"""Write HDF5 so that a full disk is an ordinary error. The library itself would crash."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from mri_kfcs.io import replacing

_METADATA_BYTES = 1 << 16


class _Forgiving(io.FileIO):
    """After a failed write it keeps the error, and in memory what HDF5 may read again."""

    error: OSError | None = None

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._kept: dict[int, bytes] = {}

    def write(self, data: Any) -> int:
        start, rest = self.tell(), memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        if self.error and size <= _METADATA_BYTES:
            self._kept[start] = bytes(data)
        return size

    def readinto(self, buffer: Any) -> int:
        start, target = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(target) or 0
        kept = self._kept.get(start, b"")[: len(target)]
        target[count:] = bytes(len(target) - count)
        target[: len(kept)] = kept
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


@contextmanager
def hdf5_target(path: Path) -> Iterator[Any]:
    """What h5py takes in place of `path`. A failed write is raised at the end."""
    with _Forgiving(path) as target:
        try:
            yield target
        except Exception:
            if target.error is None:
                raise
        if target.error:
            raise target.error


@contextmanager
def new_hdf5(path: Path) -> Iterator[h5py.File]:
    with replacing(path) as scratch, hdf5_target(scratch) as target, h5py.File(target, "w") as file:
        yield file
