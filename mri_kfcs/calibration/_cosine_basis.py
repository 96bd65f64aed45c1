"""The basis of the coil maps: cosines, which are smooth and do not wrap round."""

from functools import lru_cache

import numpy as np

from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import Array


class CosineBasis:
    """The slow products of a cosine along y and one along x, over `extent` (y, x) FOVs.

    `roughness` (term,) is the weight of each term in NLINV's Sobolev penalty.
    """

    def __init__(self, extent: tuple[float, float]) -> None:
        """Choose the terms for a grid of `extent` (y, x) FOVs, and their roughness."""
        self._extent = [max(fovs, TUNING.min_basis_extent) for fovs in extent]
        cycles_y, cycles_x = (
            np.arange(int(2 * TUNING.max_map_cycles * fovs) + 1) / (2 * fovs)
            for fovs in self._extent
        )
        count_y, count_x = len(cycles_y), len(cycles_x)
        self._counts = count_y, count_x
        cycles = np.hypot(cycles_y[:, None], cycles_x)
        order_y, order_x = np.nonzero(cycles <= TUNING.max_map_cycles)
        self._orders = order_y, order_x  # of each term
        # Where each pair of terms lies in a flat table of (y order, y order, x order, x order).
        pairs_y = order_y[:, None] * count_y + order_y
        pairs_x = order_x[:, None] * count_x + order_x
        self._pairs = pairs_y * count_x**2 + pairs_x
        frequency = cycles[self._orders].astype(np.float32) / TUNING.sobolev_cycles
        self.roughness = (1 + frequency**2) ** TUNING.sobolev_power

    def cosines_at(self, y: Array, x: Array) -> list[Array]:
        """Return the cosines (position, order) along y and along x, at FOVs from the centre."""
        cosines = []
        for positions, extent, count in zip((y, x), self._extent, self._counts, strict=True):
            angle = np.pi * np.clip(positions / extent + 0.5, 0, 1)
            cosines.append(np.cos(np.outer(angle, np.arange(count))).astype(np.float32))
        return cosines

    def synthesise(self, coefficients: Array, along_y: Array, along_x: Array) -> Array:
        """Return the maps (y, x, coil) of `coefficients` (term, coil), given `cosines_at`."""
        coils = coefficients.shape[1]
        table = np.zeros((*self._counts, coils), np.complex64)
        table[self._orders] = coefficients
        rows = along_x @ table.view(np.float32)
        maps = (along_y @ rows.reshape(len(rows), -1)).view(np.complex64)
        return maps.reshape(len(along_y), len(along_x), coils)

    def analyse(self, maps: Array, along_y: Array, along_x: Array) -> Array:
        """Apply the adjoint of `synthesise`, from `maps` (y, x, coil) to (term, coil)."""
        rows = along_y.T @ maps.view(np.float32).reshape(len(along_y), -1)
        table = along_x.T @ rows.reshape(len(rows), len(along_x), -1)
        return table.view(np.complex64)[self._orders]

    def gram(self, weight: Array, along_y: Array, along_x: Array) -> Array:
        """Return the terms' inner products (term, term), with a `weight` (y, x) on each pixel."""
        products_y, products_x = (
            (cosines[:, :, None] * cosines[:, None]).reshape(len(cosines), -1)
            for cosines in (along_y.astype(float), along_x.astype(float))
        )
        return (products_y.T @ weight @ products_x).take(self._pairs)


cosine_basis = lru_cache(4)(CosineBasis)
