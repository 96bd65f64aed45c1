"""The basis of the coil maps: cosines, which are smooth and do not wrap round."""

from functools import lru_cache

import numpy as np

from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import Array


class Cosines:
    """For a grid that spans `extent` fields of view. Positions are in those, from the centre."""

    def __init__(self, extent: tuple[float, float]) -> None:
        self._reach = [max(e, TUNING.least_extent) for e in extent]
        y, x = (np.arange(int(2 * TUNING.fastest * r) + 1) / (2 * r) for r in self._reach)
        self._orders = m, n = len(y), len(x)
        cycles = np.hypot(y[:, None], x)
        self._kept = i, j = np.nonzero(cycles <= TUNING.fastest)
        self._pairs = (i[:, None] * m + i) * n * n + j[:, None] * n + j
        self.roughness = (
            1 + (cycles[i, j].astype("f") / TUNING.rough_from) ** 2
        ) ** TUNING.rough_power

    def waves(self, y: Array, x: Array) -> list[Array]:
        """(position, order) for each axis."""
        waves = []
        for at, reach, orders in zip((y, x), self._reach, self._orders, strict=True):
            turn = np.pi * np.clip(at / reach + 0.5, 0, 1)
            waves.append(np.cos(np.outer(turn, np.arange(orders))).astype(np.float32))
        return waves

    def synthesise(self, weights: Array, down: Array, across: Array) -> Array:
        """From (term, coil) to (y, x, coil)."""
        table = np.zeros((*self._orders, weights.shape[1]), np.complex64)
        table[self._kept] = weights
        rows = across @ table.view(np.float32)
        maps = (down @ rows.reshape(len(rows), -1)).view(np.complex64)
        return maps.reshape(len(down), len(across), weights.shape[1])

    def analyse(self, maps: Array, down: Array, across: Array) -> Array:
        """The adjoint of `synthesise`."""
        rows = down.T @ maps.view(np.float32).reshape(len(down), -1)
        return (across.T @ rows.reshape(len(rows), len(across), -1)).view(np.complex64)[self._kept]

    def gram(self, weight: Array, down: Array, across: Array) -> Array:
        """The terms' inner products under a `weight` (y, x)."""
        y, x = (
            (w[:, :, None] * w[:, None]).reshape(len(w), -1)
            for w in (down.astype(float), across.astype(float))
        )
        return (y.T @ weight @ x).take(self._pairs)


cosines = lru_cache(4)(Cosines)
