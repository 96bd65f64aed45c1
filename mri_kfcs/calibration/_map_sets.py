"""From a fit of the coil maps to the sets that a method is given, at full size."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg, ndimage

from mri_kfcs.calibration._map_fit import MapFit
from mri_kfcs.calibration._scaling import Scaling
from mri_kfcs.calibration._shading import Shading
from mri_kfcs.core import Array, Shape
from mri_kfcs.kernels import inner_products, kernel
from mri_kfcs.operators import Coils, Fold

_FOLDED = 0.03  # energy past the edge, as a share of the mean, that earns a second set
_ALIKE = 0.05  # maps that differ by less keep their phase


@dataclass(frozen=True)
class MapSets:
    """The `coils` hold the body's smooth phase, which suits a method. `shading` gives it back."""

    coils: Coils
    shading: Shading
    change: float  # the share of the signal that the maps before these would miss

    @classmethod
    def of(
        cls, fit: MapFit, shape: Shape, echo: Shape, scaling: Scaling, before: "MapSets | None"
    ) -> "MapSets":
        y, x = ((np.arange(n) - n // 2) / n for n in shape)
        ramp = np.outer(*(_turn(2 * np.pi * e * at) for e, at in zip(echo, (y, x), strict=True)))
        used, count, grid = scaling.used, len(scaling.mixing), _sparse(shape, 64)
        few = y[grid.rows], x[grid.columns]
        maps, energy = _unit(fit, *few, count, used), fit.energy(*few)
        phase, turn, change = fit.stretch(_common_phase(fit), y, x), ramp, 1.0
        if before is not None and before.coils.shape == shape:
            overlap = np.einsum("cyx,cyx->yx", maps[:used].conj(), grid.take(before.coils.maps))
            change = 1 - float(np.sum(energy * np.abs(overlap) ** 2) / energy.sum())
            if change < _ALIKE:
                turn = grid.stretch(overlap * grid.take(ramp).conj() + 0.05)
                turn *= ramp / (np.abs(turn) + np.float32(1e-20))
            gain = grid.take(before.shading.gain) * _turn(-grid.take(phase))
            phase += np.angle(np.sum(energy * overlap.conj() * gain))
        size = scaling.size(maps) + np.float32(1e-12)
        # Where there is only noise the maps follow the noisiest coil, which must not brighten it.
        usual = float(energy.sum() / np.sum(energy / size))
        faint = np.float32(0.01 + 3 / fit.level**2)
        tamed = np.minimum((energy * size + faint * usual) / (energy + faint), size)
        first, back = _unit(fit, y, x, used, used, turn), _turn(phase) * turn
        gain, fold = grid.stretch(tamed) * back, _fold(fit, y, x)
        if fold is None:
            return cls(Coils(first), Shading(gain), change)
        rows, beyond, expected = fold
        here, second = _unit(fit, y[rows], x, count, used), _unit(fit, *beyond, count, used)
        along = scaling.overlap(here, second) / (scaling.size(here) + np.float32(1e-12))
        apart = np.sqrt(np.maximum(scaling.size(second) ** 2 - np.abs(along) ** 2, 0))
        return cls(
            Coils(first, Fold(rows, second[:used] * turn[rows], expected)),
            Shading(gain, rows, along * back[rows], apart),
            change,
        )


class _Sparse:
    """Some of the rows and columns, which are enough for what is smooth."""

    def __init__(self, shape: Shape, side: int) -> None:
        self.rows, self.columns = (
            np.linspace(0, n - 1, min(n, side)).round().astype(int) for n in shape
        )
        self._down, self._across = (
            np.maximum(
                1 - np.abs(np.interp(range(n), at, range(len(at)))[:, None] - range(len(at))), 0
            ).astype("f")
            for n, at in zip(shape, (self.rows, self.columns), strict=True)
        )

    def take(self, planes: Array) -> Array:
        return planes[..., self.rows[:, None], self.columns]

    def stretch(self, plane: Array) -> Array:
        return self._down @ plane @ self._across.T


_sparse = lru_cache(4)(_Sparse)


def _turn(angle: Array) -> Array:
    single = angle.astype(np.float32)
    return np.stack([np.cos(single), np.sin(single)], axis=-1).view(np.complex64)[..., 0]


def _fold(fit: MapFit, y: Array, x: Array) -> tuple[Array, tuple[Array, Array], Array] | None:
    """The rows whose partners, a field of view away, hold some body; their places and energy."""
    down, across = np.greater(fit.image.shape, fit.field)
    if not (down or across):
        return None
    scale = fit.level**2 * np.prod(fit.field) / (len(y) * len(x))
    y, x = (y - np.where(y < 0, -1, 1), x) if down else (y, x - np.where(x < 0, -1, 1))
    energy = ndimage.uniform_filter(fit.energy(y, x), 5)
    rows = np.flatnonzero(energy.max(axis=1) > _FOLDED + 5 / fit.level**2)
    if not len(rows):
        return None
    return rows, (y[rows], x), (np.maximum(energy[rows], 0) * np.float32(scale))


def _common_phase(fit: MapFit) -> Array:
    """The phase without which the maps would be smoothest over the body.

    It follows from the coils alone, and unlike one coil's phase it has no singular points.
    """
    grid = _sparse(fit.image.shape, 28)
    maps = fit.own_maps[grid.rows[:, None], grid.columns]
    weight = grid.take(ndimage.uniform_filter(np.abs(fit.image) ** 2, 3)).astype(float)
    weight = np.minimum(weight / weight.mean(), 1) + 1e-3
    width, pull = weight.shape[1], np.zeros(weight.shape)
    bands = np.zeros((width + 1, *weight.shape))
    for offset, (here, there) in (
        (1, (np.s_[:, :-1], np.s_[:, 1:])),
        (width, (np.s_[:-1], np.s_[1:])),
    ):
        link = np.minimum(weight[here], weight[there])
        step = link * np.angle(inner_products(maps[here].copy(), maps[there].copy()))
        bands[offset][here] = -link
        for end, sign in ((here, -1), (there, 1)):
            bands[0][end] += link + 1e-7
            pull[end] += sign * step
    phase = linalg.solveh_banded(bands.reshape(width + 1, -1), pull.ravel(), lower=True)
    phase = phase.reshape(weight.shape)
    return grid.stretch((phase - np.average(phase, weights=weight)).astype(np.float32))


def _unit(fit: MapFit, y: Array, x: Array, count: int, used: int, turn: Any = 1) -> Array:
    """`count` maps (coil, y, x), scaled so that the squares of the first `used` sum to one."""
    maps = replace(fit, weights=fit.weights[:, :count]).maps(y, x)
    return _normalised(maps, used, np.broadcast_to(np.complex64(turn), maps.shape[:2]).copy())


@kernel
def _normalised(maps: Array, used: int, turn: Array) -> Array:
    out = np.empty((maps.shape[2], *turn.shape), np.complex64)
    for y in range(len(turn)):
        for x in range(turn.shape[1]):
            power = np.float32(1e-36)
            for coil in range(used):
                power += maps[y, x, coil].real ** 2 + maps[y, x, coil].imag ** 2
            turn[y, x] *= np.float32(1) / np.sqrt(power)
        for coil in range(len(out)):
            for x in range(turn.shape[1]):
                out[coil, y, x] = maps[y, x, coil] * turn[y, x]
    return out
