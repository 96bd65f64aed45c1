"""The model of the scanner: from raw frames to unit-noise samples, and images to the output."""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from mri_kfcs.calibration._delays import Delays
from mri_kfcs.calibration._map_fit import MapFit
from mri_kfcs.calibration._map_sets import MapSets
from mri_kfcs.calibration._receiver import Receiver
from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.calibration._virtual_coils import VirtualCoils
from mri_kfcs.calibration._working_grid import first_grid, wider_grid
from mri_kfcs.core import Array, Frame, Shape
from mri_kfcs.operators import encoding_of


@dataclass(frozen=True)
class Scanner:
    """What calibration has found: virtual coils, coil maps, working grid and gradient delays."""

    shape: Shape  # of the image that was asked for
    virtual_coils: VirtualCoils
    maps: MapSets  # on the working grid
    may_widen: bool  # whether that grid may grow
    delays: Delays = field(default_factory=Delays)

    @classmethod
    def from_first_frame(
        cls, frame: Frame, receiver: Receiver, max_coils: int, may_widen: bool
    ) -> "Scanner":
        """Start a model, with at most `max_coils` virtual coils (0 for all) and no fitted maps.

        With `may_widen`, a non-Cartesian scan's working grid may be larger than the FOV.
        """
        virtual_coils = VirtualCoils.from_first_frame(frame, receiver, max_coils)
        if receiver.coil_maps is not None:
            maps = MapSets.from_given(receiver, virtual_coils)
            return cls(frame.shape, virtual_coils, maps, may_widen=False)
        may_widen = may_widen and frame.mask is None  # in a Cartesian scan a wider body folds over
        grid = first_grid(frame.central_partition or frame) if may_widen else frame.shape
        return cls(frame.shape, virtual_coils, MapSets.uniform(grid, receiver.channels), may_widen)

    @property
    def grid(self) -> Shape:
        """The size of the working grid, on which a method reconstructs. It may exceed the FOV."""
        return self.maps.coils.shape

    def with_maps(self, fit: MapFit) -> "Scanner":
        """Return the scanner with the coil maps of a new `fit`."""
        return replace(self, maps=MapSets.from_fit(fit, self.virtual_coils, self.maps))

    def without_maps(self, grid: Shape) -> "Scanner":
        """Return the scanner on this working `grid`, with its coil maps yet to be fitted."""
        channels = self.virtual_coils.mixing.shape[1]
        return replace(self, maps=MapSets.uniform(grid, channels))

    def widened_for(self, image: Array) -> "Scanner":
        """Return a scanner with a wider grid if the body runs off an `image`, or else this one."""
        grid = wider_grid(self.shape, image) if self.may_widen else self.grid
        return self if grid == self.grid else self.without_maps(grid)

    def calibrate(self, frame: Frame) -> Frame:
        """Correct gradient delays, prewhiten and compress the coils, for the working grid."""
        field_map = frame.off_resonance
        if field_map is not None:
            field_map = _extend_edges(field_map, frame.shape, self.grid)
        calibrated = self.virtual_coils.apply(self.delays.correct(frame))
        return replace(calibrated, shape=self.grid, off_resonance=field_map)

    def to_input_scale(self, image: Array) -> Array:
        """Return a method's image with its sets combined, in the input's own scale and phase."""
        return self.maps.to_output(image) * self._image_unit

    def root_sum_of_squares_image(self, frame: Frame) -> Array:
        """Return the root sum of squares of a calibrated frame's zero-filled coil images.

        It is in the input's scale. Only its phase depends on estimated maps.
        """
        coils, virtual_coils = self.maps.coils, self.virtual_coils
        encoding = encoding_of(frame, coils)
        images = encoding.coil_images(encoding.density_compensated(frame.samples))
        magnitude = virtual_coils.root_sum_of_squares(images) * self._image_unit
        if self.maps.source == "given":  # their own norm divides out
            map_norm = np.maximum(virtual_coils.root_sum_of_squares(coils.maps), 1e-9)
            magnitude *= np.abs(self.maps.gain) / map_norm
        combined = self.to_input_scale(coils.combine(images[: coils.count]))
        return magnitude * np.exp(1j * np.angle(combined))

    @property
    def _image_unit(self) -> np.float32:
        """The value, in the input's scale, of a pixel of 1 in a method's image."""
        # The input's transform is orthonormal on the grid asked for, not on a wider one.
        grid_factor = np.sqrt(np.prod(self.shape) / np.prod(self.grid))
        return np.float32(self.virtual_coils.unit * grid_factor)

    def record(self) -> dict[str, Any]:
        """Return what was found, for the result's attributes."""
        virtual_coils, maps = self.virtual_coils, self.maps
        delays = self.delays.values.round(3).tolist()
        return {
            "noise_std": virtual_coils.noise_std,
            "noise_std_source": virtual_coils.noise_source,
            "filter_noise_std": virtual_coils.unit,
            "whitened_by": virtual_coils.whitened_by,
            "coil_maps_source": maps.source,
            "coils_used": maps.coils.count,
            "coil_map_sets": 2 if maps.coils.second_set else 1,
            "echo_offset": maps.fit.echo_offset if maps.fit else (0, 0),
            "working_grid": self.grid,
            "gradient_delays": tuple(delays[:3]),
            "eddy_phases": tuple(delays[3:]),
            "calibration_tuning": json.dumps(asdict(TUNING)),
        }


def _extend_edges(image: Array, shape: Shape, grid: Shape) -> Array:
    """Pad an `image` of this `shape` to a larger `grid` with its edge values, about its centre."""
    padding = []
    for small, large in zip(shape, grid, strict=True):
        before = large // 2 - small // 2
        padding.append((before, large - small - before))
    return np.pad(image, padding, "edge")
