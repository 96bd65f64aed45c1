"""What every k-space reader provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

from mri_kfcs.core import Array, Beats, Frame, Geometry, InputError, Shape, check_limits
from mri_kfcs.io._labelled import Labelled, is_numeric
from mri_kfcs.operators import Framing

PLANE = ("ky", "kx")


@dataclass(frozen=True)
class Slab:
    """How the series of a 3-D scan make volumes."""

    groups: list[list[int | None]]  # for each volume, the series at each kz
    kept: range  # the slices that are not oversampling
    spacing_mm: float | None
    sense: int = 1  # -1 if they run against the normal of x and y


@dataclass(frozen=True)
class Restack:
    """How planes (z, y) across the readout become the slices of the result."""

    framing: Framing | None
    kept: range  # along z
    planes: int  # of each volume
    wanted: range  # slices, over all volumes


@dataclass(frozen=True)
class ScanInfo:
    format: str
    layout: str  # the stored axes, in words
    slices: int
    frames: int
    coils: int
    grid: Shape  # the image that the method works on
    framing: Framing | None = None
    cartesian: bool = True
    timed: bool = False  # whether samples off the grid have their times
    noise_std: float | None = None
    geometry: Geometry = field(default_factory=Geometry)
    slab: Slab | None = None
    restack: Restack | None = None
    venc: float | None = None  # cm/s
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
        return self.framing.matrix if self.framing else self.grid


class Scan(ABC):
    """An open k-space source. Frames are read one at a time, in any order."""

    def __init__(self, info: ScanInfo) -> None:
        self.info = info
        self.companions: dict[str, Labelled] = {}  # mask, coil_maps and truth, where there are any

    @abstractmethod
    def frame(self, slice_: int, time: int) -> Frame: ...

    def leader(self, slice_: int) -> int | None:
        """For a later set or echo, the series of the first, whose coil maps it must share."""
        return None

    def flow_reference(self, slice_: int) -> int | None:
        """For a flow-encoded set, the series of its first set."""
        return None

    def concomitant(self, slice_: int) -> Array | None:
        """The phase that the flow gradients' concomitant field leaves, on the working grid."""
        return None

    def beats(self) -> Beats | None:
        """By the ECG."""
        return None

    def gating_leader(self, slice_: int) -> int:
        """The series, taken at the same time, that shows the heartbeat for this one."""
        return slice_

    def quiet(self) -> Frame | None:
        """The frame from which all series take their noise, if they share it."""
        return None

    def noise(self) -> Array | None:
        """Noise-only samples (coil, sample), at the bandwidth of the imaging readouts."""
        return None

    def coil_maps(self, slice_: int) -> Array | None:
        return self._companion("coil_maps", ("coil", *PLANE), slice_)

    def truth(self, slice_: int, time: int) -> Array | None:
        return self._companion("truth", PLANE, slice_, time)

    def measured(self) -> Array | None:
        """The points (ky, kx) that the first frame holds, whatever the mask."""
        return self.frame(0, 0).mask

    def note(self, text: str) -> None:
        self.info = replace(self.info, notes=(*self.info.notes, text))

    def mask(self, slice_: int, time: int) -> Array | None:
        """(ky, kx), or as much of it as is stored."""
        masks = self._companion("mask", ("coil", *PLANE), slice_, time)
        if masks is not None and ((masks != 0) != (masks[0] != 0)).any():
            raise InputError("the mask differs between coils; give one for them all")
        return None if masks is None else masks[0]

    def sizes(self, name: str) -> dict[str, set[int]]:
        """The sizes that each axis of the companion `name` may have."""
        info = self.info
        ny, nx = info.image_shape if name in ("truth", "field_map") else info.grid
        slices, frames = info.slices, info.frames
        return {
            "mask": {
                "slice": {slices, 1},
                "frame": {frames, 1},
                "coil": {1, info.coils},
                "ky": {ny, 1},
                "kx": {nx, 1},
            },
            "coil_maps": {
                "slice": {slices, 1},
                "frame": {1},
                "coil": {info.coils},
                "ky": {ny},
                "kx": {nx},
            },
            "field_map": {
                "slice": {slices, 1},
                "frame": {frames, 1},
                "coil": {1},
                "ky": {ny},
                "kx": {nx},
            },
            "truth": {"slice": {slices}, "frame": {frames}, "coil": {1}, "ky": {ny}, "kx": {nx}},
        }[name]

    def attach(self, name: str, array: Labelled) -> None:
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
        self, name: str, order: tuple[str, ...], slice_: int, time: int = 0
    ) -> Array | None:
        array = self.companions.get(name)
        return None if array is None else array.read(order, slice=slice_, frame=time)


class Wrapped(Scan):
    """Another scan, but for what is overridden."""

    def __init__(self, scan: Scan) -> None:
        super().__init__(scan.info)
        self._scan, self.companions = scan, scan.companions

    def inner(self, slice_: int) -> int:
        return slice_

    def outer(self, series: int, like: int) -> int:
        """The slice that stands to that inner `series` as the slice `like` does to its own."""
        return series

    def _related(self, series: int | None, like: int) -> int | None:
        return None if series is None else self.outer(series, like)

    def leader(self, slice_: int) -> int | None:
        return self._related(self._scan.leader(self.inner(slice_)), slice_)

    def flow_reference(self, slice_: int) -> int | None:
        return self._related(self._scan.flow_reference(self.inner(slice_)), slice_)

    def gating_leader(self, slice_: int) -> int:
        return self.outer(self._scan.gating_leader(self.inner(slice_)), slice_)

    def concomitant(self, slice_: int) -> Array | None:
        return self._scan.concomitant(self.inner(slice_))

    def beats(self) -> Beats | None:
        return self._scan.beats()

    def quiet(self) -> Frame | None:
        return self._scan.quiet()

    def noise(self) -> Array | None:
        return self._scan.noise()

    def coil_maps(self, slice_: int) -> Array | None:
        return self._scan.coil_maps(self.inner(slice_))

    def truth(self, slice_: int, time: int) -> Array | None:
        return self._scan.truth(self.inner(slice_), time)
