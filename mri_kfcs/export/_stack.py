"""The images of a result, as the writers see them."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from mri_kfcs.core import Array, Geometry, InputError
from mri_kfcs.io import Labelled
from mri_kfcs.results import Contents, counters, slice_labels


class Stack:
    def __init__(self, held: Contents, only: int | None, uint16: bool = False) -> None:
        images, attributes = held.arrays["image"], held.attributes
        self._images = Labelled.trailing(images, ("slice", "frame", "y", "x"), "image")
        self.slices, self.frames = self._images.size("slice"), self._images.size("frame")
        self.shape = self._images.size("y"), self._images.size("x")
        self.geometry = Geometry.from_attributes(attributes, self.slices)
        self.held, self.sources = held, [held.path] if held.path else []
        self.method = str(attributes.get("method", ""))
        self.first, self.uint16 = only or 0, uint16
        self.counters = [*map(counters, slice_labels(attributes, self.slices)[self.first :])]
        if only is not None:
            if not 0 <= only < self.slices:
                raise InputError(f"there is no slice {only}; pass --slice 0 to {self.slices - 1}")
            self.slices, self.geometry = 1, self.geometry.of_slice(only)
        places = [
            int(c.get("slice", 0)) * 10_000 + int(c.get("partition", 0)) if c else i
            for i, c in enumerate(self.counters)
        ]
        self._depths = np.unique(places[: self.slices], return_inverse=True)[1]
        self.spacing = self.geometry.pixel_spacing_mm or (1.0, 1.0)
        self.thickness = self.geometry.slice_thickness_mm or 1.0

    def image(self, slice_: int, time: int) -> Array:
        return self._images.read(("y", "x"), slice=self.first + slice_, frame=time)

    def plane(self, name: str, slice_: int, time: int) -> Array:
        """Of another of the result's arrays."""
        array = Labelled.trailing(self.held.arrays[name], ("slice", "frame", "y", "x"), name)
        return array.read(("y", "x"), slice=self.first + slice_, frame=time)

    def is_encoded(self, slice_: int) -> bool:
        """Whether it has a velocity that is not that of a first set."""
        return "velocity" in self.held.arrays and bool(
            self.plane("velocity", slice_, self.frames - 1).any()
        )

    def __iter__(self) -> Iterator[tuple[int, int, Array]]:
        for slice_, time in np.ndindex(self.slices, self.frames):
            yield slice_, time, self.image(slice_, time)

    def peak(self, quantile: float = 1) -> float:
        return max(float(np.quantile(np.abs(image), quantile)) for *_, image in self) or 1.0

    def placement(self, slice_: int) -> tuple[Array, Array, Array]:
        """The directions of x and y and the centre, in LPS. Unplaced slices form an axial stack."""
        orientation, position = self.geometry.orientation, self.geometry.position_mm
        directions = np.array(orientation[slice_] if orientation else (1, 0, 0, 0, 1, 0), float)
        depth = self._depths[slice_] * self.thickness
        centre = np.array(position[slice_] if position else (0, 0, depth), float)
        return directions[:3], directions[3:], centre

    def series(self) -> dict[str, list[int]]:
        """The slices of each set and contrast, by its label, in the order of their positions."""
        normal, groups = np.cross(*self.placement(0)[:2]), defaultdict(list)
        for slice_ in range(self.slices):
            names = (
                f"{k} {v}"
                for k, v in self.counters[slice_].items()
                if k not in ("slice", "partition")
            )
            groups[", ".join(names)].append(slice_)
        for members in groups.values():
            depths = [normal @ self.placement(i)[2] for i in members]
            if not (np.diff(depths) < 0).all():  # a stack that is in order keeps its direction
                members[:] = [members[i] for i in np.argsort(depths, kind="stable")]
        return dict(groups)

    def corner(self, slice_: int) -> Array:
        """The position of the first pixel."""
        across, down, centre = self.placement(slice_)
        (ny, nx), (dy, dx) = self.shape, self.spacing
        return centre - nx // 2 * dx * across - ny // 2 * dy * down
