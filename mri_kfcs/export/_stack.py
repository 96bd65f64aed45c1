"""The images of a result, as the writers see them."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mri_kfcs.core import Array, FlowEncoding, Geometry, InputError
from mri_kfcs.export._playback import Playback
from mri_kfcs.io import Labelled
from mri_kfcs.results import Contents, counters, flow_encoding_of, slice_labels

VELOCITY_UNKNOWN = "velocity unknown"  # the comment on such a frame, in formats that have comments
_AXES = ("slice", "frame", "y", "x")


class Stack:
    """The images of a result, or `only` of one slice, with their places in the patient.

    Iterating gives the slice, the frame and the image of each.
    """

    def __init__(self, held: Contents, only: int | None, uint16: bool, playback: Playback) -> None:
        self.held = held
        self.playback = playback
        self.uint16 = uint16
        self.sources = [held.path] if held.path else []  # files that must not be overwritten
        self.method = str(held.attributes.get("method", ""))
        images = Labelled.trailing(held.arrays["image"], _AXES, "image")
        self.slices, self.frames = images.size("slice"), images.size("frame")
        self.shape = images.size("y"), images.size("x")
        self.geometry = Geometry.from_attributes(held.attributes, self.slices)
        labels = slice_labels(held.attributes, self.slices)
        self.first_slice = only or 0
        if only is not None:
            if not 0 <= only < self.slices:
                raise InputError(f"there is no slice {only}; pass --slice 0 to {self.slices - 1}")
            self.slices = 1
            self.geometry = self.geometry.of_slice(only)
            labels = [labels[only]]
        self.counters = [counters(label) for label in labels]
        self._depth_ranks = _depth_ranks(self.counters)
        self.spacing = self.geometry.pixel_spacing_mm or (1.0, 1.0)
        self.thickness = self.geometry.slice_thickness_mm or 1.0

    def rr_interval_ms(self, slice_: int) -> float | None:
        """Return the length of a slice's mean heartbeat, if the result is a gated cine."""
        intervals = np.ravel(self.held.attributes.get("rr_interval_ms", []))
        return (
            float(intervals[(self.first_slice + slice_) % len(intervals)])
            if len(intervals)
            else None
        )

    def frame_period_ms(self, slice_: int) -> float | None:
        """Return a slice's frame period. A gated cine stores only the mean over its slices."""
        period, rr_ms = self.geometry.frame_period_ms, self.rr_interval_ms(slice_)
        if not (period and rr_ms):
            return period
        return period * rr_ms / float(np.mean(self.held.attributes["rr_interval_ms"]))

    def times_ms(self) -> Array | None:
        """Return the middle (slice, frame) of each frame; by the period if none is stored."""
        if "time_ms" in self.held.arrays:
            by_slice = np.atleast_2d(self.held.arrays["time_ms"][()])
            return by_slice[self.first_slice :][: self.slices]
        period_ms = self.geometry.frame_period_ms
        return (np.arange(self.frames)[None] + 0.5) * period_ms if period_ms else None

    def image(self, slice_: int, time: int) -> Array:
        """Read the image (y, x) of one slice and frame."""
        return self.plane("image", slice_, time)

    def plane(self, name: str, slice_: int, time: int) -> Array:
        """Read one slice and frame (y, x) of the result's array `name`."""
        array = Labelled.trailing(self.held.arrays[name], _AXES, name)
        return array.read(("y", "x"), slice=self.first_slice + slice_, frame=time)

    def is_flow_encoded(self, slice_: int) -> bool:
        """Tell whether a slice has a velocity. That of a reference set is all zero."""
        if "velocity" not in self.held.arrays:
            return False
        # A reference set that was scanned for less time than another slice ends in NaN too.
        first, last = (self.plane("velocity", slice_, time) for time in (0, self.frames - 1))
        return bool(first.any() or np.nan_to_num(last).any())

    def flow_encoding(self, slice_: int) -> FlowEncoding:
        """Return the VENC and the direction of a slice's velocity."""
        return flow_encoding_of(self.held.attributes, self.first_slice + slice_)

    def contrast_time_ms(self, name: str, slice_: int, time: int) -> float | None:
        """Return an image's value of `inversion_times_ms` or `echo_times_ms`, if it has one."""
        if name not in self.held.attributes:
            return None
        by_slice = np.atleast_2d(self.held.attributes[name])
        by_frame = by_slice[(self.first_slice + slice_) % len(by_slice)]
        return float(by_frame[time % len(by_frame)])

    def lacks_velocity(self, slice_: int, time: int) -> bool:
        """Tell whether this is a frame of a flow-encoded set whose velocity is unknown."""
        if not self.is_flow_encoded(slice_):
            return False
        return bool(np.isnan(self.plane("velocity", slice_, time)).all())

    def __iter__(self) -> Iterator[tuple[int, int, Array]]:
        for slice_, time in np.ndindex(self.slices, self.frames):
            yield slice_, time, self.image(slice_, time)

    def peak(self, quantile: float = 1) -> float:
        """Return the highest over all images of this `quantile` of the magnitude; 1 if zero."""
        return max(float(np.quantile(np.abs(image), quantile)) for *_, image in self) or 1.0

    def placement(self, slice_: int) -> tuple[Array, Array, Array]:
        """Return a slice's directions of x and y, and its centre in mm, all in LPS axes.

        Slices of unknown place form an axial stack.
        """
        orientation, position = self.geometry.orientation, self.geometry.position_mm
        directions = np.array(orientation[slice_] if orientation else (1, 0, 0, 0, 1, 0), float)
        depth = self._depth_ranks[slice_] * self.thickness
        centre = np.array(position[slice_] if position else (0, 0, depth), float)
        return directions[:3], directions[3:], centre

    def series(self) -> dict[str, list[int]]:
        """Return the slices of each set and contrast, by its label, in the order of position."""
        groups = defaultdict(list)
        for slice_, values in enumerate(self.counters):
            names = [name for name in values if name not in ("slice", "partition")]
            groups[", ".join(f"{name} {values[name]}" for name in names)].append(slice_)
        across, down, _ = self.placement(0)
        normal = np.cross(across, down)
        for slices in groups.values():
            depths = [normal @ self.placement(i)[2] for i in slices]
            if not (np.diff(depths) < 0).all():  # a stack that is in order keeps its direction
                slices[:] = [slices[i] for i in np.argsort(depths, kind="stable")]
        return dict(groups)

    def corner(self, slice_: int) -> Array:
        """Return the position of a slice's first pixel, in mm and LPS axes."""
        across, down, centre = self.placement(slice_)
        (ny, nx), (dy, dx) = self.shape, self.spacing
        return centre - nx // 2 * dx * across - ny // 2 * dy * down


def _depth_ranks(series_counters: list[dict[str, str]]) -> Array:
    """Return each series' rank by slice and partition, which its sets and echoes share."""
    places = [
        int(values.get("slice", 0)) * 10_000 + int(values.get("partition", 0)) if values else index
        for index, values in enumerate(series_counters)
    ]
    return np.unique(places, return_inverse=True)[1]
