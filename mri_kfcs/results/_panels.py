"""What there is to look at in a result, computed one frame at a time."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array, Geometry
from mri_kfcs.results._result import METRICS

_ERROR_SHARE = 0.2  # of the grey window that the error's colour scale spans
_PHASE_FLOOR = 0.05  # of the grey window, below which a phase is noise
_FIELD_HZ = 200


@dataclass(frozen=True)
class Panel:
    name: str
    frame: Callable[[int, int], Array]  # from slice and time to a real image; NaN is blank
    colours: str
    limits: tuple[float, float]
    spacing: tuple[float, float] | None = None  # mm
    blank: bool = False  # it only keeps a place in a grid

    def profile(self, slice_: int, times: range, line: Array) -> Array:
        """(position, time) along `line`, which is two (y, x) points in pixels."""
        points = np.linspace(line[0], line[1], round(np.hypot(*(line[1] - line[0]))) + 1).T
        columns = [
            ndimage.map_coordinates(self.frame(slice_, t), points, order=1, mode="nearest")
            for t in times
        ]
        return np.transpose(columns)

    def spread(self, slice_: int, time: int, inside: Array) -> float:
        values = self.frame(slice_, time)[inside]
        return float(np.nanstd(values)) if np.isfinite(values).any() else np.nan

    def mean(self, slice_: int, time: int, inside: Array) -> float:
        values = self.frame(slice_, time)[inside]
        if not (values := values[np.isfinite(values)]).size:
            return np.nan
        wraps = self.name == "phase"
        return float(np.angle(np.exp(1j * values).sum()) if wraps else values.mean())


class ResultPanels:
    """`arrays` is an open result file or a result's arrays; only the frames shown are read."""

    sampled = 24  # images that set the window

    def __init__(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> None:
        self._arrays, self._attributes = arrays, attributes
        shape = arrays["image"].shape
        self.slices: int = shape[0] if len(shape) == 4 else 1
        self.frames: int = shape[-3]
        self.shape = shape[-2], shape[-1]
        self.geometry = Geometry.from_attributes(attributes, self.slices)
        self.labels = slice_labels(attributes, self.slices)
        self.has_truth = "truth" in arrays
        count, source = self.slices * self.frames, "truth" if self.has_truth else "image"
        sampled = np.unique(np.linspace(count - 1, 0, self.sampled).astype(int))
        sizes = (np.abs(self._read(source, *divmod(int(n), self.frames))) for n in sampled)
        whites, peaks = np.transpose([np.quantile(size, (0.995, 1)) for size in sizes])
        self.white = float(np.quantile(whites, 0.9) or peaks.max()) or 1.0
        self.peak = max(float(peaks.max()), self.white)

    def metrics(self, slice_: int) -> dict[str, Array]:
        idle = (
            ("seconds", "support_size") if self._attributes.get("offline") else ()
        )  # no frame has its own
        found = {k: self._arrays[k][()] for k in METRICS if k in self._arrays and k not in idle}
        return {
            name: np.reshape(values, (self.slices, -1))[slice_] for name, values in found.items()
        }

    def gating(self, slice_: int) -> dict[str, Array] | None:
        """The signals, triggers and kept beats of a --cine."""
        if not len(texts := np.ravel(self._attributes.get("gating_signals", []))):
            return None
        return {k: np.array(v) for k, v in json.loads(texts[slice_ % len(texts)]).items()}

    def main(self) -> list[Panel]:
        """Truth, reconstruction and error; or zero-filled, reconstruction and change."""
        scale, middle = (0, _ERROR_SHARE * self.white), self.grey("reconstruction")
        if self.has_truth:
            error = self._panel("error", self._error, "inferno", scale)
            return [self.grey("ground truth", "truth"), middle, error]
        if velocity := [panel for panel in self.extras() if panel.name == "velocity"]:
            return [middle, *velocity]
        first = [self.grey("zero-filled", "zero_filled")] if "zero_filled" in self._arrays else []
        return [*first, middle, self._panel("frame change", self._change, "inferno", scale)]

    def extras(self) -> list[Panel]:
        def stored(name: str, gain: float = 1) -> Callable[[int, int], Array]:
            return lambda s, t: gain * self._fit(self._read(name, s, t))

        held, turn, unit = self._arrays, (-np.pi, np.pi), (0, 1)
        has_phase = held["image"].dtype.kind == "c"
        venc = float(np.max(self._attributes.get("venc_cm_s", 1)))
        solid = "volume" in self._attributes and self.slices > 1
        offers = (
            ("velocity" in held, "velocity", self._velocity, "coolwarm", (-venc, venc)),
            ("field_map" in held, "field map", self._field, "coolwarm", (-_FIELD_HZ, _FIELD_HZ)),
            (solid, "cut along y", partial(self._cut, 0), "gray", (0, self.white)),
            (solid, "cut along x", partial(self._cut, 1), "gray", (0, self.white)),
            (has_phase, "phase", self._phase, "hsv", turn),
            (has_phase and self._pairs(), "phase difference", self._turn, "coolwarm", turn),
            ("mask" in held, "sampling mask", stored("mask"), "gray", unit),
            ("coil_maps" in held, "coil maps", self._coil_montage, "viridis", unit),
            ("support" in held, "moving support", stored("support", 1 / 255), "viridis", unit),
            ("std" in held, "uncertainty", stored("std"), "inferno", (0, self._usual_std())),
        )
        return [self._panel(*offer[1:]) for offer in offers if offer[0]]

    def grey(self, title: str, name: str = "image") -> Panel:
        return self._panel(
            title, lambda *at: np.abs(self._read(name, *at)), "gray", (0, self.white)
        )

    def busiest(self, slice_: int) -> Array:
        """The pixel (y, x) round which the image changes most, judged by a dozen frames."""
        times = np.linspace(self.frames // 4, self.frames - 1, 12).astype(int)
        change = (np.abs([self._read("image", slice_, t) for t in times]) / self.white).var(axis=0)
        smooth = ndimage.gaussian_filter(change, max(self.shape) / 25)
        return np.array(np.unravel_index(smooth.argmax(), self.shape), float)

    def busiest_line(self, slice_: int) -> Array:
        row = self.busiest(slice_)[0]
        return np.array([[row, 0], [row, self.shape[1] - 1]])

    def _panel(self, name: str, frame: Any, colours: str, limits: tuple[float, float]) -> Panel:
        return Panel(name, frame, colours, limits, self.geometry.pixel_spacing_mm)

    def _read(self, name: str, *index: int) -> Array:
        several = len(self._arrays["image"].shape) == 4
        return np.asarray(self._arrays[name][index if several else index[1:]])

    def _usual_std(self) -> float:
        last = self._read("std", 0, self.frames - 1) if "std" in self._arrays else 0
        return float(np.quantile(last, 0.999)) or 1.0

    def _error(self, slice_: int, time: int) -> Array:
        image, truth = self._read("image", slice_, time), self._read("truth", slice_, time)
        by_magnitude = self._attributes.get("error_of") == "magnitude"
        return np.abs(np.abs(image) - np.abs(truth) if by_magnitude else image - truth)

    def _change(self, slice_: int, time: int) -> Array:
        now, before = (np.abs(self._read("image", slice_, t)) for t in (time, max(time - 1, 0)))
        return np.abs(now - before)

    def _phase(self, slice_: int, time: int) -> Array:
        image = self._read("image", slice_, time)
        return np.where(np.abs(image) > _PHASE_FLOOR * self.white, np.angle(image), np.nan)

    def _pairs(self) -> dict[int, tuple[int, int]]:
        """For each set or echo: its slice's first, and itself or, for that first, the second."""
        places = [
            (counters(label).get("slice"), counters(label).get("partition")) if label else None
            for label in self.labels
        ]
        pairs = {}
        for index, place in enumerate(places):
            same = [i for i, other in enumerate(places) if other == place]
            if place is not None and len(same) > 1:
                pairs[index] = same[0], max(index, same[1])
        return pairs

    def _turn(self, slice_: int, time: int) -> Array:
        if (pair := self._pairs().get(slice_)) is None:
            return np.full(self.shape, np.nan)
        first, later = (self._phase(index, time) for index in pair)
        return (later - first + np.pi) % (2 * np.pi) - np.pi

    def _velocity(self, slice_: int, time: int) -> Array:
        """On the first set, that of the second."""
        return self._read("velocity", self._pairs().get(slice_, (0, slice_))[1], time)

    def _field(self, slice_: int, time: int) -> Array:
        return self._read("field_map", slice_, time) + 0 * self._phase(slice_, time)

    def _cut(self, axis: int, slice_: int, time: int) -> Array:
        """The volume at one y or x, which moves with the slice's slider, in true proportions."""
        names = [
            {k: v for k, v in counters(label).items() if k != "partition"} for label in self.labels
        ]
        own = [index for index, name in enumerate(names) if name == names[slice_]]
        at = int((own.index(slice_) + 0.5) / len(own) * self.shape[axis])
        plane = np.abs([self._read("image", index, time).take(at, axis) for index in own])
        pixel = (self.geometry.pixel_spacing_mm or (1, 1))[axis]
        step = max(pixel / (self.geometry.slice_thickness_mm or pixel), len(own) / self.shape[axis])
        depths = (np.arange(self.shape[axis]) - self.shape[axis] / 2 + 0.5) * step + (
            len(own) - 1
        ) / 2
        weights = np.maximum(1 - np.abs(depths[:, None] - np.arange(len(own))), 0)
        return np.moveaxis(weights @ plane, 0, axis).astype(np.float32)

    def _coil_montage(self, slice_: int, _: int) -> Array:
        maps = np.abs(self._read("coil_maps", slice_))
        side = int(np.ceil(np.sqrt(len(maps))))
        tiles = np.pad(maps, ((0, side * side - len(maps)), (0, 0), (0, 0))).reshape(
            side, side, *self.shape
        )
        return self._fit(np.hstack(list(np.hstack(list(tiles)))))

    def _fit(self, plane: Array) -> Array:
        """Stretched to the image's size, so that every panel shares one zoom."""
        y, x = (np.arange(n) * m // n for n, m in zip(self.shape, plane.shape, strict=True))
        return plane[y[:, None], x].astype(np.float32)


def slice_labels(attributes: Mapping[str, Any], slices: int) -> list[str]:
    """Such as "slice 0, set 1", or empty."""
    labels = [str(label) for label in np.ravel(attributes.get("slice_labels", []))]
    return labels if len(labels) == slices else [""] * slices


def counters(label: str) -> dict[str, str]:
    return dict(re.findall(r"(\w+) (\d+)", label))
