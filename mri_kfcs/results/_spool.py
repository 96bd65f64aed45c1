"""A result on its way to a file.

A killed writer can corrupt HDF5, so frames first go to plain files in the folder OUT.partial. The
HDF5 file is built from them at the end, and takes its name in one step.
"""

import os
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from filelock import FileLock, Timeout

from mri_kfcs.core import Array, InputError, naming_file
from mri_kfcs.io import publish, unwritable_error
from mri_kfcs.results._hdf5_file import hdf5_target

_BLOCK_BYTES = 1 << 18
_LOCK_SECONDS = 1  # a killed run may take a moment to let go
_OWN_NAMES = ("lock", "checkpoint", "checkpoint.new", "assembling")


class Spool:
    """The frames of an unfinished result, one plain file for each array.

    It holds the output's lock from its creation until `close`.
    """

    def __init__(self, output: Path, slices: int, frames: int) -> None:
        self._output, self._slices, self._frames = output, slices, frames
        self._folder = output.with_name(output.name + ".partial")
        self.checkpoint = self._folder / "checkpoint"
        self.layout: dict[str, tuple[str, tuple[int, ...]]] = {}  # one frame's type and shape
        self._files: dict[str, IO[bytes]] = {}
        try:
            self._folder.mkdir(exist_ok=True)
            with naming_file(self._folder):
                if any(
                    p.name not in _OWN_NAMES and p.suffix != ".frames"
                    for p in self._folder.iterdir()
                ):
                    raise InputError(
                        "this folder is needed for work in progress; "
                        "move it or choose another output"
                    )
            self._lock = FileLock(self._folder / "lock", timeout=_LOCK_SECONDS, thread_local=False)
            self._lock.acquire()
        except Timeout:
            with naming_file(output):
                raise InputError(
                    "another run is writing this output; wait for it, or choose another"
                ) from None
        except OSError as error:
            raise unwritable_error(output, error) from None

    def clear(self) -> None:
        """Delete the frames and the checkpoint of any earlier run."""
        for path in (self.checkpoint, *self._folder.glob("*.frames"), self._folder / "assembling"):
            path.unlink(missing_ok=True)

    def sizes(self, frames: int) -> dict[str, int]:
        """Return the bytes that the first `frames` take in each file; some arrays skip frames."""
        sizes = {}
        for name, (dtype, shape) in self.layout.items():
            whole = frames * np.dtype(dtype).itemsize * int(np.prod(shape))
            sizes[name] = min(whole, self._file(name).seek(0, os.SEEK_END))
        return sizes

    def holds(self, sizes: Mapping[str, int]) -> bool:
        """Tell whether each array's file still has the bytes that a checkpoint counts on."""
        paths = {self._folder / f"{name}.frames": size for name, size in sizes.items()}
        return all(path.is_file() and path.stat().st_size >= size for path, size in paths.items())

    def read(self, slice_: int, time: int) -> dict[str, Array]:
        """Read back all that was stored of one frame."""
        record = {name: np.zeros(shape, dtype) for name, (dtype, shape) in self.layout.items()}
        for name, value in record.items():
            self._file(name).seek((slice_ * self._frames + time) * value.nbytes)
            self._file(name).readinto(value.reshape(-1).view(np.uint8))  # type: ignore[attr-defined]
        return record

    def append(self, slice_: int, time: int, record: Mapping[str, Array]) -> None:
        """Write some arrays of one frame, each at that frame's place in its file."""
        for name, value in record.items():
            dtype, _ = self.layout.setdefault(name, (value.dtype.str, value.shape))
            data, file = value.astype(dtype, copy=False).tobytes(), self._file(name)
            file.seek((slice_ * self._frames + time) * len(data))
            file.write(data)
            file.flush()

    def sync(self) -> None:
        """Wait until all that was written is on the disk."""
        for file in list(self._files.values()):
            os.fsync(file.fileno())

    def publish(
        self,
        extras: Mapping[str, Array],
        attributes: Mapping[str, Any],
        fill: Callable[[h5py.File], None] | None = None,
    ) -> None:
        """Build the HDF5 result and give it its name. `fill` may write its frames in our place."""
        scratch = self._folder / "assembling"
        with hdf5_target(scratch) as target, h5py.File(target, "w") as file:
            for name in () if fill else self.layout:
                self._copy(name, file)
            if fill:
                fill(file)
            file.update(extras)
            file.attrs.update(attributes)
        publish(scratch, self._output)
        self.checkpoint.unlink(missing_ok=True)

    def close(self, keep: bool) -> None:
        """Release the lock, and delete the folder unless we `keep` a checkpoint for --resume."""
        for file in self._files.values():
            with suppress(OSError):
                file.close()
        if keep and self.checkpoint.exists():
            for name in ("assembling", "checkpoint.new"):
                (self._folder / name).unlink(missing_ok=True)
        else:
            shutil.rmtree(self._folder, ignore_errors=True)
        self._lock.release()
        with suppress(OSError):  # Windows cannot delete an open lock, and so has left its folder
            self._folder.rmdir()

    def _file(self, name: str) -> IO[bytes]:
        """Return the open file of the array with this `name`, made on first use."""
        if name not in self._files:
            path = self._folder / f"{name}.frames"
            self._files[name] = path.open("r+b" if path.exists() else "w+b")
        return self._files[name]

    def _copy(self, name: str, target: h5py.File) -> None:
        """Copy one array from its file into the HDF5 result, in blocks of frames."""
        (dtype, shape), source = self.layout[name], self._file(name)
        lead = (self._slices, self._frames) if self._slices > 1 else (self._frames,)
        dataset = target.create_dataset(name, (*lead, *shape), dtype)
        step = max(_BLOCK_BYTES // (dataset.nbytes // int(np.prod(lead))), 1)
        source.seek(0)
        for slice_ in range(self._slices):
            for start in range(0, self._frames, step):
                block = np.zeros((min(step, self._frames - start), *shape), dtype)
                source.readinto(block.reshape(-1).view(np.uint8))  # type: ignore[attr-defined]
                frames = slice(start, start + len(block))
                dataset[(slice_, frames) if self._slices > 1 else frames] = block
