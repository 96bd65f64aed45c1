"""Turn raw frames into unit-noise samples with normalised coil maps, and images back again."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mri_kfcs._errors import InputError
from mri_kfcs._frame import Frame, single
from mri_kfcs._types import Array, Shape
from mri_kfcs.calibration._noise import estimate_noise_std
from mri_kfcs.operators._coils import Coils

BEST_SNR_DB = 45  # cleaner data is treated as this clean, which keeps the solves well conditioned


class Calibration:
    """The scale is fixed by the first frame that holds any signal."""

    def __init__(
        self, shape: Shape, channels: int, coil_maps: ArrayLike | None, noise_std: float | None
    ) -> None:
        self._noise_given = noise_std is not None
        self.noise_std = noise_std
        self.unit = 0.0
        if coil_maps is not None:
            self.coils, self._gain = _normalised(single(coil_maps, "coil maps"), shape, channels)
        elif channels == 1:
            self.coils, self._gain = Coils.uniform(shape), np.ones(shape, np.float32)
        else:
            raise InputError(f"there are {channels} coils and no coil maps; add coil_maps")

    def prepare(self, frame: Frame) -> Frame:
        if not self.unit:
            if self.noise_std is None:
                self.noise_std = estimate_noise_std(frame)
            level = np.linalg.norm(frame.samples.astype(complex)) / np.sqrt(self._gain.size)
            self.unit = max(self.noise_std, float(level) * 10 ** (-BEST_SNR_DB / 20))
        return Frame(frame.samples / np.float32(self.unit), frame.mask)

    def restore(self, image: Array) -> Array:
        """Back to the input's own scale."""
        return image * (self._gain * np.float32(self.unit))

    def record(self) -> dict[str, Any]:
        return {
            "noise_std": np.nan if self.noise_std is None else self.noise_std,
            "noise_std_source": "given" if self._noise_given else "estimated",
            "filter_noise_std": self.unit,
        }


def _normalised(maps: Array, shape: Shape, channels: int) -> tuple[Coils, Array]:
    """Unit maps, and the gain that undoes their root sum of squares."""
    maps = maps[None] if maps.ndim == 2 else maps
    if maps.shape != (channels, *shape):
        raise InputError(
            f"the coil maps have shape {maps.shape}; this k-space needs {(channels, *shape)}"
        )
    size = np.sqrt(sum(np.abs(coil).astype(float) ** 2 for coil in maps))
    if not size.any():
        raise InputError("the coil maps are all zero; mend them or leave them out")
    gain = np.divide(1, size, out=np.zeros(shape), where=size > 1e-6 * size.max()).astype(
        np.float32
    )
    return Coils(maps * gain), gain
