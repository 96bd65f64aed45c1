"""Turn raw frames into unit-noise samples with normalised coil maps, and images back again."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mri_kfcs.calibration._coil_maps import MapTracker
from mri_kfcs.calibration._delays import Delays
from mri_kfcs.calibration._field import first_grid, wider_grid
from mri_kfcs.calibration._history import History
from mri_kfcs.calibration._scaling import Receiver, Scaling
from mri_kfcs.calibration._settings import CalibrationSettings
from mri_kfcs.calibration._shading import Shading
from mri_kfcs.calibration._spikes import find_spikes
from mri_kfcs.calibration._spokes import Spokes
from mri_kfcs.core import Array, Frame, InputError, check_range, single
from mri_kfcs.operators import Coils, encoding_of

_OVERTURNED = 0.04  # share of the signal that the old maps miss
_FILLING = 0.05  # share of the signal that lies in lines measured for the first time
_ENOUGH = 3  # frames, before the images are taken to show the body's extent


class Calibration:
    def __init__(
        self,
        receiver: Receiver,
        settings: CalibrationSettings,
        widens: bool,
        drops_spikes: bool,
        paced: bool,
    ) -> None:
        """If `paced`, the work is spread over the frames after the first."""
        self._paced = paced
        self._receiver, self._settings = receiver, settings
        self._drops_spikes = drops_spikes
        self._given = _checked_maps(receiver)
        self._widens = widens and self._given is None
        self._estimates_maps = self._given is None and receiver.channels > 1
        self.scaling: Scaling | None = None
        self.tracker: MapTracker | None = None
        self.delays, self.guide_delays, self.history = Delays(), Delays(), History()
        self.grid = receiver.shape  # for the next frame
        self.coils = Coils.uniform(receiver.shape)
        self.shading = Shading(np.ones(receiver.shape, np.float32))
        self.overturned = False  # whether the last frame changed the grid, or the maps much
        self.restarts = self.spikes = 0  # in all, and in the last frame
        self.surveyed = False

    @property
    def determined(self) -> bool:
        """Whether the sampling so far is enough to find coil maps."""
        return self.tracker is None or self.tracker.determined

    @property
    def ready(self) -> bool:
        """Whether the maps in use rest on that much."""
        return self.tracker is None or self.tracker.ready

    @property
    def filling(self) -> bool:
        """Whether the last frame filled a gap in k-space that the maps so far had to guess at."""
        follows = self._estimates_maps and not self.surveyed
        return follows and self.history.count > 1 and self.history.novelty > _FILLING

    def survey(self, frames: Iterable[tuple[Frame, Frame | None]]) -> None:
        """Calibrate once and for all by these frames and their guides, before any is prepared."""
        for frame, guide in frames:
            source = frame if guide is None or not self._estimates_maps else guide
            if not source.is_empty:
                taken = self._taken(source, self.delays if source is frame else self.guide_delays)
                self.surveyed = True
                if self._estimates_maps:
                    self._tracking().add(taken, forget=False)
        if self.surveyed:
            self.refresh()

    def refresh(self) -> None:
        """Find the maps for the working grid, from what has been seen."""
        hurried = self._paced and not self.surveyed
        if not self._estimates_maps:
            self._set_known_maps()
        elif sets := self._tracking().refit(hurried, thorough=self.surveyed):
            self.coils, self.shading = sets.coils, sets.shading
            self.overturned |= sets.change > _OVERTURNED

    def prepare(self, frame: Frame, guide: Frame | None = None) -> Frame:
        """Learn from a frame that is not empty, and return it as the method takes it.

        A `guide` is the same frame of the slice's first set or echo. The maps then come from it.
        """
        first, was_ready = not self.history.frames, self.ready
        if guide is not None and not guide.is_empty and self._estimates_maps:
            guide = self._taken(guide, self.guide_delays)
        frame = self._taken(frame, self.delays)
        self.history.add(frame)
        regrid = self.grid != self.coils.shape
        self.overturned = regrid or not was_ready
        due = regrid or (first and not self.surveyed)
        if self._estimates_maps and not self.surveyed and (due or not (guide and guide.is_empty)):
            self._tracking().add(frame if guide is None or guide.is_empty else guide)
            due = True
        if due:
            self.refresh()
        self.overturned &= not first
        self.restarts += self.overturned and was_ready
        return self._used(frame)

    def inspect(self, frame: Frame, image: Array) -> None:
        """Widen the grid if the body runs into the edge of the method's image."""
        if frame.mask is None and self._widens and self.history.count >= _ENOUGH:
            self.grid = wider_grid(self._receiver.shape, image)

    def past(self) -> Frame:
        """The last frames as one, as the method takes it."""
        drift = None if self.tracker is None or self.surveyed else self.tracker.drift()
        return self._used(self.history.pooled(self.coils.shape, drift))

    def plain_image(self, pooled: Frame | None = None) -> Array:
        """View sharing, combined by the root sum of squares. Only its phase needs coil maps.

        It is of the latest frames, unless others are `pooled`.
        """
        pooled = pooled or self.history.pooled(self.coils.shape)
        encoding = encoding_of(pooled, self.coils)
        images = encoding.coil_images(encoding.evened(pooled.samples))
        combined = self.output(self.coils.combine(images[: self.coils.count]))
        size = self._scaling.size(images) * self._unit
        if self._given is not None:  # their own size divides out
            size *= np.abs(self.shading.gain) / np.maximum(
                self._scaling.size(self.coils.maps), 1e-9
            )
        return np.where(combined == 0, size, combined / np.maximum(np.abs(combined), 1e-37) * size)

    def output(self, image: Array) -> Array:
        """A method's image in the input's own scale."""
        return self.shading.apply(image) * self._unit

    def coil_maps(self) -> Array:
        """The first set, with the phase that belongs to the output's."""
        return self.coils.maps * np.exp(-1j * np.angle(self.shading.gain))

    @property
    def _unit(self) -> np.float32:
        """The transform is orthonormal on the grid asked for, not on a wider one."""
        widened = np.prod(self.coils.shape) / np.prod(self._receiver.shape)
        return np.float32(self._scaling.unit / np.sqrt(widened))

    @property
    def _scaling(self) -> Scaling:
        assert self.scaling is not None
        return self.scaling

    def _taken(self, frame: Frame, delays: Delays) -> Frame:
        """Where it was really played, in virtual coils, for the working grid."""
        check_range(frame.samples)
        spokes = Spokes.of(frame)
        if spokes is not None and not self._settings.keep_trajectory:
            frame = delays.corrected(frame, spokes)
        if self._drops_spikes:
            spikes = find_spikes(frame)
            self.spikes = int(spikes.sum())
            frame = frame.keeping(~spikes) if self.spikes else frame
        if self.scaling is None:
            self.scaling = Scaling.of(frame, self._receiver, self._settings.virtual_coils)
            if frame.mask is None and self._widens:
                self.grid = first_grid(frame.shape, spokes)
        return replace(self.scaling.apply(frame), shape=self.grid)

    def _used(self, frame: Frame) -> Frame:
        samples, withheld = frame.samples[: self._scaling.used], frame.withheld
        withheld = withheld and replace(self._used(withheld), shape=frame.shape)
        return replace(frame, samples=samples, reference=None, withheld=withheld)

    def _tracking(self) -> MapTracker:
        if self.tracker is None:
            self.tracker = MapTracker(self.grid, self._scaling)
        elif self.tracker.shape != self.grid:
            self.tracker = self.tracker.regrid(self.grid)
        return self.tracker

    def _set_known_maps(self) -> None:
        if self._given is None:
            self.coils, self.shading = Coils.uniform(self.grid), Shading(np.ones(self.grid, "f"))
            return
        scaling = self._scaling
        largest = np.sqrt(sum(np.abs(coil).astype(float) ** 2 for coil in self._given)).max()
        mixing = scaling.mixing[: scaling.used] * (scaling.unit / largest)
        maps = np.tensordot(mixing, self._given, 1)
        size = np.linalg.norm(maps, axis=0)
        gain = np.divide(1, size, out=np.zeros(size.shape, "f"), where=size > 1e-6 * size.max())
        self.coils, self.shading = Coils(maps * gain), Shading(gain / np.float32(largest))

    def record(self) -> dict[str, Any]:
        scaling, known = self._scaling, "none" if self._given is None else "given"
        return {
            "noise_std": scaling.noise_std,
            "noise_std_source": scaling.noise_source,
            "filter_noise_std": scaling.unit,
            "whitened_by": scaling.whitened_by,
            "coil_maps_source": "estimated" if self._estimates_maps else known,
            "coils_used": self.coils.count,
            "coil_map_sets": 2 if self.coils.fold else 1,
            "echo_offset": self.tracker.echo if self.tracker else (0, 0),
            "working_grid": self.coils.shape,
            "gradient_delays": tuple(self.delays.values[:3].round(3).tolist()),
            "eddy_phases": tuple(self.delays.values[3:].round(3).tolist()),
            "restarts": self.restarts,
        }


def _checked_maps(receiver: Receiver) -> Array | None:
    expected = (receiver.channels, *receiver.shape)
    if receiver.coil_maps is None:
        return None
    maps = single(receiver.coil_maps, "coil maps")
    maps = maps[None] if maps.ndim == 2 else maps
    if maps.shape != expected:
        raise InputError(f"the coil maps have shape {maps.shape}; this k-space needs {expected}")
    if not maps.any():
        raise InputError("the coil maps are all zero; mend them or leave them out")
    return maps
