"""A scan of 3-D partitions, as a scan of 2-D planes. Each frame is transformed only once."""

import threading
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from mri_kfcs.core import MAX_PARTITIONS, Array, Frame, InputError
from mri_kfcs.io._scan import Restack, Scan, ScanInfo, Wrapped
from mri_kfcs.io.volumes._planes import (
    Partitions,
    along_kx,
    along_kz,
    frame_for_noise,
    is_stack,
    no_complete_axis,
)
from mri_kfcs.io.volumes._store import PlaneStore, Stored

_LOOKED_AT = 3  # frames


class Volume(Wrapped):
    """Its series are the planes of each volume of the wrapped scan, one volume after another.

    A stack's planes are its slices. Otherwise they lie across the readout, and are restacked once
    they are solved. With `only` one slice of a stack wanted, the other planes are not kept.
    """

    def __init__(self, scan: Scan, only: int | None, stack: ExitStack) -> None:
        super().__init__(scan)
        assert scan.info.slab
        self._slab = slab = scan.info.slab
        self._store, self._lock = stack.enter_context(closing(PlaneStore())), threading.Lock()
        self._stored: dict[tuple[int, int], dict[str, Stored]] = {}  # by volume and time
        first_frames = self._first_frames()
        self._is_stack = all(map(is_stack, first_frames))
        if not (self._is_stack or scan.info.cartesian):
            raise no_complete_axis("kz is undersampled")
        measured = np.mean([part is not None for part in first_frames[0]])
        self._noise_gain = measured**0.5 if self._is_stack else 1.0  # partial Fourier lowers it
        self._noise_frame = frame_for_noise(first_frames[0])
        self._planes = slab.kept if self._is_stack else range(scan.info.grid[1])
        self._only = only % len(self._planes) if only is not None and self._is_stack else None
        self.info = self._describe_planes(scan.info)
        self.note(
            f"this is a volume of {len(slab.kept)} slices; it is transformed "
            f"{self.info.attributes['volume']}, and each plane is solved by itself"
        )

    def _first_frames(self) -> list[Partitions]:
        """Return the partitions of the first few frames that hold any, never the last frame."""
        times = range(min(self._scan.info.frames - 1, _LOOKED_AT) or 1)
        frames = [parts for parts in (self._partitions(0, time) for time in times) if any(parts)]
        if not frames:
            raise InputError("the first frames are empty; check the mask and the export")
        return frames

    def _describe_planes(self, info: ScanInfo) -> ScanInfo:
        """Turn the description of a scan of partitions into that of its planes."""
        slab = self._slab
        centres = [central_series(group) for group in slab.groups]
        labels = [
            f"partition {z}, {info.slice_labels[centre] if info.slice_labels else ''}".rstrip(", ")
            for centre in (centres if len(centres) > 1 else ())
            for z in range(len(slab.kept))
        ]
        planes = replace(
            info,
            slices=len(centres) * len(self._planes),
            slab=None,
            noise_std=info.noise_std and info.noise_std * self._noise_gain,
            geometry=info.geometry.of_slabs(centres, self._steps()[slab.kept], slab.spacing_mm),
            slice_labels=tuple(labels),
            attributes=info.attributes | {"volume": "along kz" if self._is_stack else "along kx"},
        )
        if self._is_stack:
            return planes
        slices = range(len(centres) * len(slab.kept))
        restack = Restack(info.framing, slab.kept, len(self._planes), slices)
        return replace(
            planes, grid=(len(slab.groups[0]), info.grid[0]), framing=None, restack=restack
        )

    def _steps(self) -> Array:
        """Return how many slices each z lies from the centre of the slab, along its normal."""
        depth = len(self._slab.groups[0])
        return self._slab.sense * (np.arange(depth) - depth // 2)

    def inner(self, series: int) -> int:
        return central_series(self._slab.groups[series // len(self._planes)])

    def outer(self, inner: int, like: int) -> int:
        volume = next(index for index, group in enumerate(self._slab.groups) if inner in group)
        return volume * len(self._planes) + like % len(self._planes)

    def frame(self, series: int, time: int) -> Frame:
        """Read one plane's frame. The volume is split into planes once, when first asked for."""
        volume, plane = divmod(series, len(self._planes))
        with self._lock:
            if self._only not in (None, plane):  # another plane is needed after all, as for gating
                self._only, self._stored = None, {}
            if (volume, time) not in self._stored:
                self._stored[volume, time] = self._transform(self._partitions(volume, time))
            frames = {
                role: self._store.read(stored, self._planes[plane])
                for role, stored in self._stored[volume, time].items()
            }
        if "image" not in frames:
            return Frame.empty(self.info.coils, self.info.grid)
        return replace(
            frames["image"], reference=frames.get("reference"), other_echo=frames.get("other_echo")
        )

    def _partitions(self, volume: int, time: int) -> Partitions:
        """Read the frame of each partition of a volume."""
        group = self._slab.groups[volume]
        frames = (None if series is None else self._scan.frame(series, time) for series in group)
        return [None if frame is None or frame.is_empty else frame for frame in frames]

    def _transform(self, parts: Partitions) -> dict[str, Stored]:
        """Store the planes of a frame's image readouts, of its ACS lines and of its other echo."""
        by_role = {
            "image": parts,
            "reference": [part and part.reference for part in parts],
            "other_echo": [part and part.other_echo for part in parts],
        }
        transform = along_kz if self._is_stack else along_kx
        wanted = self._planes if self._only is None else self._planes[self._only : self._only + 1]
        return {
            role: self._store.add(transform(own), wanted)
            for role, own in by_role.items()
            if any(own)
        }

    def length(self, series: int) -> int:
        return self.info.frames  # any partition may be the longest

    def noise(self) -> Array | None:
        noise = self._scan.noise()
        return None if noise is None else noise * np.float32(self._noise_gain)

    def noise_frame(self) -> Frame:
        return self._noise_frame

    def gating_source(self, series: int) -> int:
        return self.outer(self._scan.gating_source(self.inner(series)), len(self._planes) // 2)

    def concomitant(self, series: int, offset_mm: float = 0) -> Array | None:
        """Return the concomitant phase in the plane of this series, or None if it is unknown."""
        inner, plane = self.inner(series), self._planes[series % len(self._planes)]
        offsets = offset_mm + self._steps() * (self._slab.spacing_mm or 0)
        if self._is_stack:
            return self._scan.concomitant(inner, offsets[plane])
        slices = [self._scan.concomitant(inner, offset) for offset in offsets]
        return None if slices[0] is None else np.array(slices)[..., plane]

    def coil_maps(self, series: int) -> Array | None:
        """Return any given coil maps (coil, y, x), cut in the plane of this series."""
        kept = self._slab.kept
        if self._is_stack or "coil_maps" not in self.companions:
            return self._scan.coil_maps(kept[series % len(kept)])
        by_slice = (np.asarray(self._scan.coil_maps(z)) for z in range(len(self._slab.groups[0])))
        return np.stack([maps[..., series % len(self._planes)] for maps in by_slice], axis=1)

    def truth(self, series: int, time: int) -> Array | None:
        """Return the true image of a slice of the result, which need not be one of the planes."""
        return self._scan.truth(series, time)


def central_series(partitions: list[int | None]) -> int:
    """Return, of the series at each kz, the one that is nearest to kz = 0."""
    centre = len(partitions) // 2
    return min((abs(z - centre), s) for z, s in enumerate(partitions) if s is not None)[1]


def check_partitions(count: int) -> None:
    """Refuse a volume with more partitions than any real scan has."""
    if count > MAX_PARTITIONS:
        raise InputError(
            f"{count:,} partitions is past the limit of {MAX_PARTITIONS:,}; check the header, "
            "or crop the data"
        )
