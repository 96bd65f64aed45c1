"""Turn raw frames into unit-noise samples with normalised coil maps, and images back again."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mri_kfcs.calibration._centre import Centre
from mri_kfcs.calibration._coil_maps import estimate_coil_maps
from mri_kfcs.calibration._mixing import compression, whitening
from mri_kfcs.calibration._noise import estimate_noise_std
from mri_kfcs.calibration._settings import CalibrationSettings
from mri_kfcs.core import Array, Frame, InputError, Shape, single
from mri_kfcs.operators import Coils

BEST_SNR_DB = 37  # cleaner data is treated as this clean, which keeps the solves well conditioned
_WIDEST_RANGE = 1e9
_MEMORY = 16
_LONGEST_WAIT = 32  # frames between two estimates of the maps


@dataclass(frozen=True)
class Receiver:
    """What is known before the first frame."""

    shape: Shape
    channels: int
    coil_maps: ArrayLike | None = None
    noise_std: float | None = None
    noise: Array | None = None  # samples of noise scans


@dataclass(frozen=True)
class Scaling:
    """Fixed by the first frame that holds any signal."""

    mixing: Array  # (virtual coil, coil): whitens, compresses, and divides by `unit`
    unmixing: Array  # back to the input's coils and scale
    noise_std: float
    noise_source: str
    unit: float


class Calibration:
    def __init__(self, receiver: Receiver, settings: CalibrationSettings) -> None:
        self._receiver, self._settings = receiver, settings
        self._given = _checked_maps(receiver)
        self.estimates_maps = self._given is None
        self.scaling: Scaling | None = None
        self.coils = Coils.uniform(receiver.shape)
        self.gain = np.ones(receiver.shape, np.float32)  # from the method's image to the output
        self.centre: Centre | None = None
        if self.estimates_maps:
            memory = _MEMORY if settings.calibration == "causal" else np.inf
            self.centre = Centre(receiver.shape, receiver.channels, memory)
        self.seen, self.refreshed_at, self.known_then = 0, 0, 0

    def survey(self, frames: Iterable[Frame]) -> None:
        """Look ahead, if the settings ask for it."""
        if self.centre is not None and self._settings.calibration == "whole-series":
            for frame in frames:
                self.centre.add(frame)

    def prepare(self, frame: Frame) -> Frame:
        """Learn from a frame that is not empty, and return it as the method takes it."""
        scaling = self.scaling or self._scale_by(frame)
        mixed = frame.mixed(scaling.mixing)
        for part in filter(None, (mixed, mixed.reference)):
            if not np.abs(part.samples.view(np.float32)).max(initial=0) < _WIDEST_RANGE:
                raise InputError(
                    "a sample is over 1e9 times the noise level, so the data is corrupt; "
                    "export it again"
                )
        if self.centre is not None:
            self._follow(self.centre, frame, scaling)
        elif self.scaling is None and self._given is not None:
            size = np.sqrt(sum(np.abs(coil).astype(float) ** 2 for coil in self._given))
            self._set_maps(
                np.tensordot(scaling.mixing * (scaling.unit / size.max()), self._given, 1)
            )
            self.gain *= np.float32(scaling.unit / size.max())
        self.scaling = scaling
        return mixed

    def _scale_by(self, frame: Frame) -> Scaling:
        receiver, wanted = self._receiver, self._settings.virtual_coils
        scanned = None if receiver.noise is None else whitening(receiver.noise)
        white = np.eye(receiver.channels) if scanned is None else scanned[0]
        whitened = white @ frame.samples.astype(complex)
        if receiver.noise_std is not None:
            noise_std, source = receiver.noise_std, "given"
        elif scanned is not None:
            noise_std, source = scanned[1] / np.sqrt(frame.averages), "noise scans"
        else:
            noise_std, source = estimate_noise_std(frame), "estimated"
        crowding = len(frame.positions()) / np.count_nonzero(frame.occupancy())
        level = np.linalg.norm(whitened) / np.sqrt(np.prod(frame.shape) * crowding**3)
        missing = max(1 - float(frame.occupancy().mean()), 0.01)  # a full frame is solved at once
        unit = max(float(noise_std), float(level * np.sqrt(missing)) * 10 ** (-BEST_SNR_DB / 20))
        mixing = compression(whitened, wanted) @ white if 0 < wanted < len(white) else white
        unmixing = np.linalg.solve(white, (mixing @ np.linalg.inv(white)).conj().T)
        return Scaling(
            (mixing / unit).astype(np.complex64), unmixing * unit, float(noise_std), source, unit
        )

    def _follow(self, centre: Centre, frame: Frame, scaling: Scaling) -> None:
        """Estimate the maps anew while the centre fills, then at doubling intervals."""
        self.seen += 1
        if self._settings.calibration == "causal":
            centre.add(frame)
        elif self.scaling is not None:
            return
        known, waited = np.count_nonzero(centre.hits), self.seen - self.refreshed_at
        if known <= 1.15 * self.known_then and waited < min(self.refreshed_at, _LONGEST_WAIT):
            return
        kspace, measured = centre.kspace()
        kspace = np.tensordot(scaling.mixing, kspace, 1)
        if not np.abs(kspace).max() > 1e-9:
            raise InputError(
                "the centre of k-space is empty, so coil maps cannot be estimated; pass --coil-maps"
            )
        self.refreshed_at, self.known_then = self.seen, int(known)
        maps = estimate_coil_maps(kspace, measured, frame.shape)
        self._set_maps(maps)
        # The output is then the root sum of squares of the input's own coil images.
        raw = np.tensordot(
            (scaling.unmixing / scaling.unit).astype(np.complex64), self.coils.maps, 1
        )
        self.gain = np.linalg.norm(raw, axis=0) * np.float32(scaling.unit)

    def _set_maps(self, maps: Array) -> None:
        size = np.linalg.norm(maps, axis=0)
        self.gain = np.divide(
            1, size, out=np.zeros(size.shape, np.float32), where=size > 1e-6 * size.max()
        )
        self.coils = Coils(maps * self.gain)

    def record(self) -> dict[str, Any]:
        assert self.scaling is not None
        single_coil = self._receiver.coil_maps is None and not self.estimates_maps
        return {
            "noise_std": self.scaling.noise_std,
            "noise_std_source": self.scaling.noise_source,
            "filter_noise_std": self.scaling.unit,
            "coil_maps_source": "estimated"
            if self.estimates_maps
            else "none"
            if single_coil
            else "given",
            "coils_used": self.coils.count,
        }


def _checked_maps(receiver: Receiver) -> Array | None:
    expected = (receiver.channels, *receiver.shape)
    if receiver.coil_maps is None:
        return np.ones(expected, np.complex64) if receiver.channels == 1 else None
    maps = single(receiver.coil_maps, "coil maps")
    maps = maps[None] if maps.ndim == 2 else maps
    if maps.shape != expected:
        raise InputError(f"the coil maps have shape {maps.shape}; this k-space needs {expected}")
    if not maps.any():
        raise InputError("the coil maps are all zero; mend them or leave them out")
    return maps
