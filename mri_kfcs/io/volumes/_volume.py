"""A scan of partitions, as a scan of planes.

Each frame is transformed once and kept in a temporary file, so memory follows the planes in work.
"""

import tempfile
import threading
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from mri_kfcs.core import MAX_PARTITIONS, Array, Frame, InputError
from mri_kfcs.io._scan import Restack, Scan, Wrapped
from mri_kfcs.io.volumes._planes import (
    Partitions,
    along_kx,
    along_kz,
    is_stack,
    no_complete_axis,
    quietest,
)

_LOOKED_AT = 3  # frames
Stored = tuple[Frame, int, tuple[int, ...]]  # what the planes share; where they lie; one's shape


class Volume(Wrapped):
    """With `only` one slice wanted, no other plane is kept that it does not need."""

    def __init__(self, scan: Scan, only: int | None, stack: ExitStack) -> None:
        super().__init__(scan)
        info, slab = scan.info, scan.info.slab
        assert slab
        self._groups, self._kept = slab.groups, slab.kept
        self._file, self._lock = stack.enter_context(tempfile.TemporaryFile()), threading.Lock()  # noqa: SIM115
        self._stored: dict[tuple[int, int], list[Stored]] = {}
        first = [
            p for t in range(min(info.frames - 1, _LOOKED_AT) or 1) if any(p := self._parts(0, t))
        ]
        if not first:
            raise InputError("the first frames are empty; check the mask and the export")
        self._stacked = all(map(is_stack, first))
        self._share = np.mean([part is not None for part in first[0]]) if self._stacked else 1.0
        if not (self._stacked or info.cartesian):
            raise no_complete_axis("kz is undersampled")
        self._quiet = quietest(first[0])
        self._planes = self._kept if self._stacked else range(info.grid[1])
        self._only = None if only is None or not self._stacked else only % len(self._planes)
        labels = [
            info.slice_labels[self._central(g)] if info.slice_labels else ""
            for g in range(len(self._groups))
        ]
        self.info = replace(
            info,
            slices=len(self._groups) * len(self._planes),
            slab=None,
            noise_std=info.noise_std and info.noise_std * self._share**0.5,
            geometry=info.geometry.of_slabs(
                [self._central(g) for g in range(len(self._groups))],
                slab.sense * (np.array(self._kept) - len(self._groups[0]) // 2),
                slab.spacing_mm,
            ),
            slice_labels=tuple(
                ", ".join(filter(None, [f"partition {z}", label]))
                for label in labels
                for z in range(len(self._kept))
            )
            * (len(labels) > 1),
            attributes=info.attributes | {"volume": "along kz" if self._stacked else "along kx"},
        )
        if not self._stacked:
            restack = Restack(
                info.framing, self._kept, len(self._planes), range(len(labels) * len(self._kept))
            )
            self.info = replace(
                self.info, grid=(len(self._groups[0]), info.grid[0]), framing=None, restack=restack
            )
        self.note(
            f"this is a volume of {len(self._kept)} slices; it is transformed "
            f"{self.info.attributes['volume']}, and each plane is solved by itself"
        )

    def inner(self, slice_: int) -> int:
        return self._central(slice_ // len(self._planes))

    def outer(self, series: int, like: int) -> int:
        group = next(g for g, members in enumerate(self._groups) if series in members)
        return group * len(self._planes) + like % len(self._planes)

    def _central(self, group: int) -> int:
        return central(self._groups[group])

    def _parts(self, group: int, time: int) -> Partitions:
        frames = (None if s is None else self._scan.frame(s, time) for s in self._groups[group])
        return [None if frame is None or frame.is_empty else frame for frame in frames]

    def frame(self, slice_: int, time: int) -> Frame:
        group, plane = divmod(slice_, len(self._planes))
        with self._lock:
            if self._only not in (None, plane):  # as for the gating
                self._only, self._stored = None, {}
            if (group, time) not in self._stored:
                parts = self._parts(group, time)
                blocks = parts, [part and part.reference for part in parts]
                self._stored[group, time] = [self._store(block) for block in blocks if any(block)]
            frames = [self._load(stored, plane) for stored in self._stored[group, time]]
        if not frames:
            return Frame.empty(self.info.coils, self.info.grid)
        return replace(frames[0], reference=frames[1] if len(frames) > 1 else None)

    def _store(self, parts: Partitions) -> Stored:
        shared, planes = (along_kz if self._stacked else along_kx)(parts)
        wanted = self._planes if self._only is None else self._planes[self._only :][:1]
        start = self._file.seek(0, 2)
        self._file.write(
            np.ascontiguousarray(planes[wanted.start : wanted.stop], np.complex64).data
        )
        return shared, start, planes.shape[1:]

    def _load(self, stored: Stored, plane: int) -> Frame:
        shared, start, shape = stored
        samples = np.empty(shape, np.complex64)
        self._file.seek(start + (plane - (self._only or 0)) * samples.nbytes)
        self._file.readinto(samples.reshape(-1).view(np.uint8).data)
        return replace(shared, samples=samples)

    def noise(self) -> Array | None:
        noise = self._scan.noise()
        return None if noise is None else noise * np.float32(self._share**0.5)

    def quiet(self) -> Frame:
        return self._quiet

    def gating_leader(self, slice_: int) -> int:
        return self.outer(self._scan.gating_leader(self.inner(slice_)), len(self._planes) // 2)

    def concomitant(self, slice_: int) -> None:
        return None

    def coil_maps(self, slice_: int) -> Array | None:
        if self._stacked or "coil_maps" not in self.companions:
            return self._scan.coil_maps(self._kept[slice_ % len(self._kept)])
        maps = (np.asarray(self._scan.coil_maps(z)) for z in range(len(self._groups[0])))
        return np.stack([plane[..., slice_ % len(self._planes)] for plane in maps], axis=1)

    def truth(self, slice_: int, time: int) -> Array | None:
        """Of a slice of the result."""
        return self._scan.truth(slice_, time)


def central(partitions: list[int | None]) -> int:
    """The series that is nearest to kz = 0."""
    return min(
        (abs(z - len(partitions) // 2), s) for z, s in enumerate(partitions) if s is not None
    )[1]


def check_partitions(count: int) -> None:
    if count > MAX_PARTITIONS:
        raise InputError(
            f"{count:,} partitions is past the limit of {MAX_PARTITIONS:,}; check the header, "
            "or crop the data"
        )
