"""What there is to look at in a result, computed one frame at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array, Geometry
from mri_kfcs.results import METRICS

ERROR_SHARE = 0.2  # of the grey window that the error's colour scale spans


@dataclass(frozen=True)
class Panel:
    name: str
    frame: Callable[[int, int], Array]  # from slice and time to a real image
    colours: str
    limits: tuple[float, float]

    def profile(self, slice_: int, times: range, line: Array) -> Array:
        """(position, time) along `line`, which is two (y, x) points."""
        points = np.linspace(line[0], line[1], int(np.hypot(*(line[1] - line[0]))) + 1).T
        columns = [
            ndimage.map_coordinates(self.frame(slice_, t), points, order=1, mode="nearest")
            for t in times
        ]
        return np.transpose(columns)


class ResultPanels:
    """`arrays` is an open result file or a result's arrays; only the frames shown are read."""

    def __init__(self, arrays: Mapping[str, Any], attributes: Mapping[str, Any]) -> None:
        self._arrays, self._attributes = arrays, attributes
        shape = arrays["image"].shape
        self.slices: int = shape[0] if len(shape) == 4 else 1
        self.frames: int = shape[-3]
        self.shape = shape[-2], shape[-1]
        self.geometry = Geometry.from_attributes(attributes, self.slices)
        self.has_truth = "truth" in arrays
        source, times = (
            "truth" if self.has_truth else "image",
            np.linspace(self.frames - 1, 0, 4, False).astype(int),
        )
        sample = np.abs([self._read(source, self.slices // 2, time) for time in times])
        self.white = float(np.quantile(sample, 0.995)) or 1.0

    def metrics(self, slice_: int) -> dict[str, Array]:
        found = {name: self._arrays[name][()] for name in METRICS if name in self._arrays}
        return {
            name: np.reshape(values, (self.slices, -1))[slice_] for name, values in found.items()
        }

    def main(self) -> list[Panel]:
        """Truth, reconstruction and error; or zero-filled, reconstruction and change."""
        scale = (0, ERROR_SHARE * self.white)
        middle = self._grey("reconstruction", "image")
        if self.has_truth:
            return [
                self._grey("ground truth", "truth"),
                middle,
                Panel("error", self._error, "inferno", scale),
            ]
        first = [self._grey("zero-filled", "zero_filled")] if "zero_filled" in self._arrays else []
        return [*first, middle, Panel("change from previous frame", self._change, "inferno", scale)]

    def extras(self) -> list[Panel]:
        def stored(name: str, gain: float = 1) -> Callable[[int, int], Array]:
            return lambda s, t: gain * self._fit(self._read(name, s, t))

        panels = {
            "image": Panel(
                "phase",
                lambda s, t: np.angle(self._read("image", s, t)),
                "twilight",
                (-np.pi, np.pi),
            ),
            "mask": Panel("sampling mask", stored("mask"), "gray", (0, 1)),
            "coil_maps": Panel("coil maps", lambda s, _: self._coil_montage(s), "viridis", (0, 1)),
            "support": Panel("moving support", stored("support", 1 / 255), "viridis", (0, 1)),
            "std": Panel("uncertainty", stored("std"), "inferno", (0, self._usual_std())),
        }
        return [panel for name, panel in panels.items() if name in self._arrays]

    def busiest_line(self, slice_: int) -> Array:
        """The image row that changes most, judged by a dozen frames."""
        recent = np.abs(
            [
                self._read("image", slice_, t)
                for t in np.linspace(self.frames // 8, self.frames - 1, 12).astype(int)
            ]
        )
        row = int(
            ndimage.uniform_filter1d((recent / self.white).var(axis=0).sum(axis=1), 5).argmax()
        )
        return np.array([[row, 0], [row, self.shape[1] - 1]], float)

    def _read(self, name: str, *index: int) -> Array:
        return np.asarray(
            self._arrays[name][index if self._arrays["image"].ndim == 4 else index[1:]]
        )

    def _usual_std(self) -> float:
        last = self._read("std", 0, self.frames - 1) if "std" in self._arrays else 0
        return float(np.quantile(last, 0.999)) or 1.0

    def _grey(self, title: str, name: str) -> Panel:
        return Panel(title, lambda s, t: np.abs(self._read(name, s, t)), "gray", (0, self.white))

    def _error(self, slice_: int, time: int) -> Array:
        image, truth = self._read("image", slice_, time), self._read("truth", slice_, time)
        by_magnitude = self._attributes.get("error_of") == "magnitude"
        return np.abs(np.abs(image) - np.abs(truth) if by_magnitude else image - truth)

    def _change(self, slice_: int, time: int) -> Array:
        now, before = (np.abs(self._read("image", slice_, t)) for t in (time, max(time - 1, 0)))
        return np.abs(now - before)

    def _coil_montage(self, slice_: int) -> Array:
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
