"""What there is to look at in a result, computed one frame at a time."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from mri_kfcs.core import THROUGH_PLANE, Array, FlowEncoding, Geometry
from mri_kfcs.results._cuts import Cut
from mri_kfcs.results._panel import Panel, ReadImage
from mri_kfcs.results._result import METRICS
from mri_kfcs.results._series_labels import (
    PLACE_COUNTERS,
    counters,
    series_differing_in,
    slice_labels,
)

CUTS = ("cut along y", "cut along x")  # the panels' names, by the axis that they cut
_ERROR_SHARE = 0.2  # of the grey window that the error's colour scale spans
_PHASE_FLOOR = 0.05  # of the grey window, below which a phase is noise
_FIELD_MAP_LIMIT_HZ = 200
_PEAK_FLOW_FRAMES = 200  # of a long series, only this many are searched


class ResultPanels:
    """The panels that can be shown of a result, with one grey window from 0 to `white`.

    `arrays` is an open result file or a result's arrays; only the frames shown are read.
    """

    sampled = 24  # images that set the window

    def __init__(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> None:
        self._arrays = arrays
        self._attributes = attributes
        shape = arrays["image"].shape
        self.slices: int = shape[0] if len(shape) == 4 else 1
        self.frames: int = shape[-3]
        self.shape = shape[-2], shape[-1]
        self.geometry = Geometry.from_attributes(attributes, self.slices)
        self.labels = slice_labels(attributes, self.slices)
        self.has_truth = "truth" in arrays
        source = "truth" if self.has_truth else "image"
        sampled = np.unique(np.linspace(self.slices * self.frames - 1, 0, self.sampled).astype(int))
        images = (np.abs(self._read(source, *divmod(int(n), self.frames))) for n in sampled)
        whites, peaks = np.transpose([np.quantile(image, (0.995, 1)) for image in images])
        self.white = float(np.quantile(whites, 0.9) or peaks.max()) or 1.0
        self.peak = max(float(peaks.max()), self.white)

    def metrics(self, slice_: int) -> dict[str, Array]:
        """Return each of a slice's metrics by frame."""
        names = [name for name in METRICS if name in self._arrays]
        if self._attributes.get("offline"):  # then no frame has a time or a support of its own
            names = [name for name in names if name not in ("seconds", "support_size")]
        return {
            name: np.reshape(self._arrays[name][()], (self.slices, -1))[slice_] for name in names
        }

    def frame_period_ms(self, slice_: int) -> float | None:
        """Return a slice's frame period. A gated cine stores only the mean over its slices."""
        period_ms = self.geometry.frame_period_ms
        rr_ms = np.ravel(self._attributes.get("rr_interval_ms", []))
        if not (period_ms and len(rr_ms)):
            return period_ms
        return period_ms * float(rr_ms[slice_ % len(rr_ms)] / rr_ms.mean())

    def times_ms(self, slice_: int) -> Array | None:
        """Return the middle of each of a slice's frames, in the scan's time, if that is stored."""
        if "time_ms" not in self._arrays:
            return None
        return np.reshape(self._arrays["time_ms"][()], (self.slices, -1))[slice_]

    def gating(self, slice_: int) -> dict[str, Array] | None:
        """Return the signals, triggers and kept beats of a --cine, or None for another result."""
        texts = np.ravel(self._attributes.get("gating_signals", []))
        if not len(texts):
            return None
        signals = json.loads(texts[slice_ % len(texts)])
        return {name: np.array(values) for name, values in signals.items()}

    def main(self) -> list[Panel]:
        """List the panels shown at first: the truth, the reconstruction and its error.

        With no truth, the reconstruction is beside its velocity, or else between the zero-filled
        image and the change from the frame before.
        """
        reconstruction = self.grey("reconstruction")
        error_limits = (0, _ERROR_SHARE * self.white)
        if self.has_truth:
            error = self._panel("error", self._error, "inferno", error_limits)
            return [self.grey("ground truth", "truth"), reconstruction, error]
        if velocity := [panel for panel in self.extras() if panel.name == "velocity"]:
            return [reconstruction, *velocity]
        change = self._panel("frame change", self._frame_change, "inferno", error_limits)
        if "zero_filled" in self._arrays:
            return [self.grey("zero-filled", "zero_filled"), reconstruction, change]
        return [reconstruction, change]

    def extras(self) -> list[Panel]:
        """List the further panels that this result can show."""
        return [*self._signal_panels(), *self._method_panels()]

    def stack(self, slice_: int) -> list[int]:
        """List the series that differ from `slice_` only in their place: one set or echo."""
        return series_differing_in(PLACE_COUNTERS, self.labels, slice_)

    def slice_panels(self) -> list[Panel]:
        """Return a panel for each slice of the stack, of whichever set or echo is on show."""

        def magnitude(place: int, slice_: int, time: int) -> Array:
            """Return the image at this `place` in the stack, or a blank if the set lacks it."""
            stack = self.stack(slice_)
            if place >= len(stack):
                return np.full(self.shape, np.nan, np.float32)
            return np.abs(self._read("image", stack[place], time))

        panels = []
        for place, series in enumerate(self.stack(0)):
            own = counters(self.labels[series])
            name = ", ".join(f"{name} {own[name]}" for name in PLACE_COUNTERS if name in own)
            grey = self.grey(name or f"slice {series}")
            panels.append(replace(grey, frame=partial(magnitude, place)))
        return panels

    def cut(self, axis: int, slice_: int) -> Cut:
        """Return the cut at one y (`axis` 0) or x (1) that goes with the slice on show."""
        volume = series_differing_in(["partition"], self.labels, slice_)
        return Cut(axis, volume, slice_, self.shape, self.geometry)

    def peak_flow(self) -> tuple[int, int] | None:
        """Return the first flow-encoded series and its frame of most flow, or None if no flow."""
        if "velocity" not in self._arrays:
            return None
        _, series = self._phase_pairs().get(0, (0, 0))
        times = range(min(self.frames, _PEAK_FLOW_FRAMES))
        flows = (self._weighted_velocity(series, time) for time in times)
        return series, int(np.argmax([np.sum(flow**2) for flow in flows]))

    def grey(self, title: str, name: str = "image") -> Panel:
        """Return a panel of the magnitude of the array `name`, in the grey window."""
        return self._panel(
            title, lambda *at: np.abs(self._read(name, *at)), "gray", (0, self.white)
        )

    def most_changing_pixel(self, slice_: int) -> Array:
        """Return the pixel (y, x) round which the image, or any flow, changes most."""
        times = np.linspace(self.frames // 4, self.frames - 1, 12).astype(int)
        read = self._weighted_velocity if "velocity" in self._arrays else self._relative_magnitude
        change = np.var([read(slice_, t) for t in times], axis=0)
        smooth = ndimage.gaussian_filter(change, max(self.shape) / 25)
        return np.array(np.unravel_index(smooth.argmax(), self.shape), float)

    def most_changing_row(self, slice_: int) -> Array:
        """Return the two ends (y, x) of the row through the pixel that changes most."""
        row = self.most_changing_pixel(slice_)[0]
        return np.array([[row, 0], [row, self.shape[1] - 1]])

    def _signal_panels(self) -> Iterator[Panel]:
        """Yield the panels of what was imaged: velocity, field map, cuts of a volume, phase."""
        if "velocity" in self._arrays:
            venc = float(np.max(self._attributes.get("venc_cm_s", 1)))
            directions = (
                flow_encoding_of(self._attributes, i).direction for i in range(self.slices)
            )
            velocity = self._panel("velocity", self._velocity, "coolwarm", (-venc, venc))
            yield replace(velocity, directions=tuple(directions), unit="cm/s")
        if "field_map" in self._arrays:
            limits = (-_FIELD_MAP_LIMIT_HZ, _FIELD_MAP_LIMIT_HZ)
            yield self._panel("field map", self._field_map, "coolwarm", limits, "Hz")
        if "volume" in self._attributes and self.slices > 1:
            for axis, name in enumerate(CUTS):
                yield self._panel(name, partial(self._reformat, axis), "gray", (0, self.white))
        if self._arrays["image"].dtype.kind == "c":
            radians = (-np.pi, np.pi)
            yield self._panel("phase", self._phase, "hsv", radians, "rad")
            if self._phase_pairs():
                difference = self._phase_difference
                yield self._panel("phase difference", difference, "coolwarm", radians, "rad")

    def _method_panels(self) -> Iterator[Panel]:
        """Yield the panels of how it was reconstructed: mask, coil maps, support, uncertainty."""
        if "mask" in self._arrays:
            yield self._panel("sampling mask", partial(self._stretched, "mask", 1), "gray", (0, 1))
        if "coil_maps" in self._arrays:
            yield self._panel("coil maps", self._coil_montage, "viridis", (0, 1))
        if "support" in self._arrays:
            support = partial(self._stretched, "support", 1 / 255)
            yield self._panel("support", support, "viridis", (0, 1))
        if "std" in self._arrays:
            highest = float(np.quantile(self._read("std", 0, self.frames - 1), 0.999)) or 1.0
            std = partial(self._stretched, "std", 1)
            yield self._panel("uncertainty", std, "inferno", (0, highest))

    def _panel(
        self, name: str, frame: ReadImage, colours: str, limits: tuple[float, float], unit: str = ""
    ) -> Panel:
        """Make a panel that has this result's pixel spacing."""
        return Panel(name, frame, colours, limits, self.geometry.pixel_spacing_mm, unit=unit)

    def _read(self, name: str, *index: int) -> Array:
        """Read the array `name` at an `index` that starts with the slice, even if there is one."""
        has_slice_axis = len(self._arrays["image"].shape) == 4
        return np.asarray(self._arrays[name][index if has_slice_axis else index[1:]])

    def _stretched(self, name: str, gain: float, slice_: int, time: int) -> Array:
        """Return one plane of the array `name`, times `gain`, at the image's size."""
        return gain * self._fit(self._read(name, slice_, time))

    def _error(self, slice_: int, time: int) -> Array:
        """Return |image - truth|, of the magnitudes if the result was scored by those."""
        image, truth = self._read("image", slice_, time), self._read("truth", slice_, time)
        by_magnitude = self._attributes.get("error_of") == "magnitude"
        return np.abs(np.abs(image) - np.abs(truth) if by_magnitude else image - truth)

    def _frame_change(self, slice_: int, time: int) -> Array:
        """Return the absolute change of magnitude since the frame before."""
        now, before = (np.abs(self._read("image", slice_, t)) for t in (time, max(time - 1, 0)))
        return np.abs(now - before)

    def _phase(self, slice_: int, time: int) -> Array:
        """Return the image's phase in radians, with NaN where it is too dark to have one."""
        image = self._read("image", slice_, time)
        return np.where(np.abs(image) > _PHASE_FLOOR * self.white, np.angle(image), np.nan)

    def _phase_pairs(self) -> dict[int, tuple[int, int]]:
        """Map each flow encoding or echo of a slice to the two series whose phases are subtracted.

        Each is compared with the slice's first series, and that one with the slice's second.
        """
        by_place = defaultdict(list)
        for index, label in enumerate(self.labels):
            if label:
                values = counters(label)
                by_place[tuple(map(values.get, PLACE_COUNTERS))].append(index)
        return {
            index: (series[0], max(index, series[1]))
            for series in by_place.values()
            if len(series) > 1
            for index in series
        }

    def _phase_difference(self, slice_: int, time: int) -> Array:
        """Return the phase of a later set or echo less that of the first, from -π to π."""
        pair = self._phase_pairs().get(slice_)
        if pair is None:
            return np.full(self.shape, np.nan)
        first, later = (self._phase(index, time) for index in pair)
        return (later - first + np.pi) % (2 * np.pi) - np.pi

    def _velocity(self, slice_: int, time: int) -> Array:
        """Return the velocity in cm/s. The reference set has none, so it shows the next set's."""
        _, encoded = self._phase_pairs().get(slice_, (0, slice_))
        return self._read("velocity", encoded, time)

    def _relative_magnitude(self, slice_: int, time: int) -> Array:
        """Return the image's magnitude as a share of white."""
        return np.abs(self._read("image", slice_, time)) / self.white

    def _weighted_velocity(self, slice_: int, time: int) -> Array:
        """Return the velocity times the magnitude, smoothed, in which noise counts for little."""
        magnitude = self._relative_magnitude(slice_, time)
        return ndimage.gaussian_filter(np.nan_to_num(self._velocity(slice_, time)) * magnitude, 1)

    def _field_map(self, slice_: int, time: int) -> Array:
        """Return the off-resonance in Hz, with NaN where the image is dark."""
        nan_where_dark = 0 * self._phase(slice_, time)
        return self._read("field_map", slice_, time) + nan_where_dark

    def _reformat(self, axis: int, slice_: int, time: int) -> Array:
        """Return the image of the cut at one y (`axis` 0) or x (1) that goes with a slice."""
        cut = self.cut(axis, slice_)
        lines = [self._read("image", index, time).take(cut.place, axis) for index in cut.slices]
        return cut.image(np.abs(lines))

    def _coil_montage(self, slice_: int, _: int) -> Array:
        """Return the magnitudes of a slice's coil maps, tiled into one image."""
        maps = np.abs(self._read("coil_maps", slice_))
        side = int(np.ceil(np.sqrt(len(maps))))
        padded = np.pad(maps, ((0, side * side - len(maps)), (0, 0), (0, 0)))
        rows = [np.hstack(list(row)) for row in padded.reshape(side, side, *self.shape)]
        return self._fit(np.vstack(rows))

    def _fit(self, plane: Array) -> Array:
        """Resample a plane to the image's size by nearest pixels, so that panels share a zoom."""
        y, x = (np.arange(n) * m // n for n, m in zip(self.shape, plane.shape, strict=True))
        return plane[y[:, None], x].astype(np.float32)


def flow_encoding_of(attributes: Mapping[str, Any], slice_: int) -> FlowEncoding:
    """Return the VENC and the direction of one series of a flow scan's result.

    Older results state no direction, and were taken to be through-plane.
    """
    vencs = np.ravel(attributes.get("venc_cm_s", 1))
    directions = np.ravel(attributes.get("velocity_direction", THROUGH_PLANE))
    return FlowEncoding(
        float(vencs[slice_ % len(vencs)]), str(directions[slice_ % len(directions)])
    )
