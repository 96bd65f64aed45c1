"""What every k-space reader provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mri_kfcs.core import Array, FlowEncoding, Frame, Geometry, InputError, Shape, check_limits
from mri_kfcs.io._labelled import Labelled, is_numeric
from mri_kfcs.operators import Framing

PLANE = ("ky", "kx")


@dataclass(frozen=True)
class Slab:
    """How the series of a 3-D scan, one for each partition, make volumes."""

    groups: list[list[int | None]]  # for each volume, the series at each kz
    kept: range  # the slices that are not oversampling
    spacing_mm: float | None
    sense: int = 1  # -1 if the slices run against the normal of x and y


@dataclass(frozen=True)
class Restack:
    """How planes (z, y) across the readout become the slices of the result."""

    framing: Framing | None
    kept: range  # along z
    planes: int  # of each volume
    wanted: range  # slices, over all volumes


@dataclass(frozen=True)
class ScanInfo:
    """The sizes of a scan, and all else that is known once it has been opened."""

    format: str
    layout: str  # the stored axes, in words
    slices: int  # series: each slice, set and echo counts
    frames: int
    coils: int
    grid: Shape  # the image that the method works on
    framing: Framing | None = None
    cartesian: bool = True
    timed: bool = False  # whether non-Cartesian samples have their times within the readout
    noise_std: float | None = None
    geometry: Geometry = field(default_factory=Geometry)
    slab: Slab | None = None
    restack: Restack | None = None
    has_flow: bool = False  # whether later sets encode a velocity, whose VENC is known
    gated: bool = False  # whether the frames are already the phases of a beat
    attributes: dict[str, Any] = field(default_factory=dict)  # what else a result should record
    slice_labels: tuple[str, ...] = ()
    skipped: dict[str, int] = field(default_factory=dict)  # readouts, by kind
    notes: tuple[str, ...] = ()  # each reading that the file left open

    def __post_init__(self) -> None:
        check_limits(self.grid, self.coils, self.frames, self.slices)
        check_limits(self.image_shape)

    @property
    def image_shape(self) -> Shape:
        """The size of the result's images."""
        return self.framing.matrix if self.framing else self.grid


class Scan(ABC):
    """An open source of k-space, whose frames are read one at a time and in any order.

    A series is one slice, set and echo over time. They are numbered from 0.
    """

    def __init__(self, info: ScanInfo) -> None:
        self.info = info
        self.companions: dict[str, Labelled] = {}  # the mask, coil maps, truth and field map

    @abstractmethod
    def frame(self, series: int, time: int) -> Frame:
        """Read one frame of a series."""

    def map_source(self, series: int) -> int | None:
        """Return, for a later set or echo, its slice's first series, whose coil maps it shares."""
        return None

    def first_set(self, series: int) -> int | None:
        """Return, for a flow-encoded set, the series that its phase is measured against."""
        return None

    def flow_encoding(self, series: int) -> FlowEncoding | None:
        """Return a flow scan's VENC and direction. A first set has those of the set after it."""
        return None

    def gating_source(self, series: int) -> int:
        """Return the series, taken at the same time, that shows the heartbeat for this one."""
        return series

    def concomitant(self, series: int, offset_mm: float = 0) -> Array | None:
        """Return the phase (y, x) that the flow gradients' concomitant field leaves, if known.

        It is on the working grid, `offset_mm` from the centre of the slice along its normal.
        """
        return None

    def length(self, series: int) -> int:
        """Return the number of frames for which a series was scanned, which may be the fewer."""
        return self.info.frames

    def time_ms(self, series: int, time: int) -> float | None:
        """Return the middle of a frame, from the first imaging readout; None if that is unknown.

        In a gated cine it counts from the R wave.
        """
        period_ms = self.info.geometry.frame_period_ms
        return period_ms and (time + 0.5) * period_ms

    def triggers_ms(self, series: int) -> Array:
        """Return the ECG's triggers during a series, on the frames' `acquired_ms`; none if none."""
        return np.zeros(0)

    def attributes(self, series: int) -> dict[str, Any]:
        """Return what a result should record of one series, such as its pulse."""
        return {}

    def noise_frame(self) -> Frame | None:
        """Return the frame from which all series estimate their noise, if they must share that."""
        return None

    def noise(self) -> Array | None:
        """Return the noise scans (coil, sample), scaled to the imaging readouts' bandwidth."""
        return None

    def coil_maps(self, series: int) -> Array | None:
        """Return a series' given coil maps (coil, y, x), if there are any."""
        return self._companion("coil_maps", ("coil", *PLANE), series)

    def truth(self, series: int, time: int) -> Array | None:
        """Return a frame's true image (y, x), if there is one."""
        return self._companion("truth", PLANE, series, time)

    def measured(self) -> Array | None:
        """Return the points (ky, kx) that the first frame holds, whatever the mask."""
        return self.frame(0, 0).mask

    def note(self, text: str) -> None:
        """Add a note for the user on how the scan is read."""
        self.info = replace(self.info, notes=(*self.info.notes, text))

    def mask(self, series: int, time: int) -> Array | None:
        """Return a frame's given mask (ky, kx), or as much of it as is stored."""
        masks = self._companion("mask", ("coil", *PLANE), series, time)
        if masks is not None and ((masks != 0) != (masks[0] != 0)).any():
            raise InputError("the mask differs between coils; give one for them all")
        return None if masks is None else masks[0]

    def sizes(self, name: str) -> dict[str, set[int]]:
        """Return the sizes that each axis of the companion array `name` may have."""
        info = self.info
        ny, nx = info.image_shape if name in ("truth", "field_map") else info.grid
        exact = {"slice": {info.slices}, "frame": {info.frames}, "coil": {1}}
        exact |= {"ky": {ny}, "kx": {nx}}
        if name == "mask":
            return {axis: {1, *size} for axis, size in exact.items()} | {"coil": {1, info.coils}}
        if name == "coil_maps":
            return exact | {"slice": {info.slices, 1}, "frame": {1}, "coil": {info.coils}}
        if name == "field_map":
            return exact | {"slice": {info.slices, 1}, "frame": {info.frames, 1}}
        return exact

    def attach(self, name: str, array: Labelled) -> None:
        """Take a mask, coil maps, truth or field map as the companion `name`, if it fits."""
        if not is_numeric(array.data.dtype):
            raise InputError(f"{name} is of type {array.data.dtype}; it must hold numbers")
        if name == "mask" and not self.info.cartesian:
            raise InputError("a mask does not apply to samples on a trajectory; leave it out")
        for axis, allowed in self.sizes(name).items():
            if array.size(axis) not in allowed:
                raise InputError(
                    f"{name} is {array.describe()}, which does not fit kspace {self.info.layout} "
                    f"along {axis}; give it size {max(allowed)} there"
                )
        self.companions[name] = array

    def _companion(
        self, name: str, order: tuple[str, ...], series: int, time: int = 0
    ) -> Array | None:
        """Read one frame's part of a companion array, with its axes in this `order`."""
        array = self.companions.get(name)
        return None if array is None else array.read(order, slice=series, frame=time)


class Wrapped(Scan):
    """A scan that passes every question on to another, unless a subclass answers it."""

    def __init__(self, scan: Scan) -> None:
        super().__init__(scan.info)
        self._scan, self.companions = scan, scan.companions

    def inner(self, series: int) -> int:
        """Return the wrapped scan's number for one of our series."""
        return series

    def outer(self, inner: int, like: int) -> int:
        """Return our number for a series of the wrapped scan, in the same plane as our `like`."""
        return inner

    def map_source(self, series: int) -> int | None:
        inner = self._scan.map_source(self.inner(series))
        return None if inner is None else self.outer(inner, series)

    def first_set(self, series: int) -> int | None:
        inner = self._scan.first_set(self.inner(series))
        return None if inner is None else self.outer(inner, series)

    def flow_encoding(self, series: int) -> FlowEncoding | None:
        return self._scan.flow_encoding(self.inner(series))

    def gating_source(self, series: int) -> int:
        return self.outer(self._scan.gating_source(self.inner(series)), series)

    def concomitant(self, series: int, offset_mm: float = 0) -> Array | None:
        return self._scan.concomitant(self.inner(series), offset_mm)

    def length(self, series: int) -> int:
        return self._scan.length(self.inner(series))

    def time_ms(self, series: int, time: int) -> float | None:
        return self._scan.time_ms(self.inner(series), time)

    def triggers_ms(self, series: int) -> Array:
        return self._scan.triggers_ms(self.inner(series))

    def attributes(self, series: int) -> dict[str, Any]:
        return self._scan.attributes(self.inner(series))

    def noise_frame(self) -> Frame | None:
        return self._scan.noise_frame()

    def noise(self) -> Array | None:
        return self._scan.noise()

    def coil_maps(self, series: int) -> Array | None:
        return self._scan.coil_maps(self.inner(series))

    def truth(self, series: int, time: int) -> Array | None:
        return self._scan.truth(self.inner(series), time)
