"""From a fit of the coil maps to the sets that a method is given, at full size."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, ndimage

from mri_kfcs.calibration._map_fit import MapFit
from mri_kfcs.calibration._scaling import Scaling
from mri_kfcs.calibration._shading import Shading
from mri_kfcs.core import Array, Shape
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
        ramp = np.outer(np.exp(2j * np.pi * echo[0] * y), np.exp(2j * np.pi * echo[1] * x))
        turn, change, used = ramp.astype(np.complex64), 1.0, scaling.used
        maps, energy = _unit(fit.maps(y, x), used), fit.energy(y, x)
        phase = np.exp(1j * fit.stretch(_common_phase(fit), y, x))
        if before is not None and before.coils.shape == shape:
            overlap = np.einsum("cyx,cyx->yx", maps[:used].conj(), before.coils.maps)
            change = 1 - float(np.sum(energy * np.abs(overlap) ** 2) / energy.sum())
            if change < _ALIKE:
                turn = _unit((overlap + 0.05 * turn)[None], 1)[0]
            slip = np.sum(energy * overlap.conj() * phase.conj() * before.shading.gain)
            phase *= np.complex64(np.exp(1j * np.angle(slip)))
        size = scaling.size(maps) + np.float32(1e-12)
        # Where there is only noise the maps follow the noisiest coil, which must not brighten it.
        usual = float(energy.sum() / np.sum(energy / size))
        faint = np.float32(0.01 + 3 / fit.level**2)
        tamed = np.minimum((energy * size + faint * usual) / (energy + faint), size)
        gain, fold = tamed * phase * turn, _fold(fit, y, x)
        if fold is None:
            return cls(Coils(maps[:used] * turn), Shading(gain), change)
        rows, second = fold.rows, _unit(fold.maps, used)
        along = scaling.overlap(maps[:, rows], second) / size[rows]
        apart = np.sqrt(np.maximum(scaling.size(second) ** 2 - np.abs(along) ** 2, 0))
        return cls(
            Coils(maps[:used] * turn, replace(fold, maps=second[:used] * turn[rows])),
            Shading(gain, rows, along * (phase * turn)[rows], apart),
            change,
        )


def _fold(fit: MapFit, y: Array, x: Array) -> Fold | None:
    """Each pixel's partner, a field of view away, if the body reaches that far."""
    down, across = np.greater(fit.image.shape, fit.field)
    if not (down or across):
        return None
    scale = fit.level**2 * np.prod(fit.field) / (len(y) * len(x))
    y, x = (y - np.where(y < 0, -1, 1), x) if down else (y, x - np.where(x < 0, -1, 1))
    energy = ndimage.uniform_filter(fit.energy(y, x), 5)
    rows = np.flatnonzero(energy.max(axis=1) > _FOLDED + 5 / fit.level**2)
    if not len(rows):
        return None
    return Fold(rows, fit.maps(y[rows], x), np.maximum(energy[rows], 0) * np.float32(scale))


def _common_phase(fit: MapFit) -> Array:
    """The phase without which the maps would be smoothest over the body.

    It follows from the coils alone, and unlike one coil's phase it has no singular points.
    """
    maps = _unit(fit.maps(*fit.positions), None)
    weight = ndimage.uniform_filter(np.abs(fit.image) ** 2, 3).astype(float)
    weight = np.minimum(weight / weight.mean(), 1) + 1e-3
    width, pull = weight.shape[1], np.zeros(weight.shape)
    bands = np.zeros((width + 1, *weight.shape))
    for offset, (here, there) in (
        (1, (np.s_[..., :, :-1], np.s_[..., :, 1:])),
        (width, (np.s_[..., :-1, :], np.s_[..., 1:, :])),
    ):
        link = np.minimum(weight[here], weight[there])
        step = link * np.angle(np.sum(maps[here].conj() * maps[there], axis=0))
        bands[offset][here] = -link
        for end, sign in ((here, -1), (there, 1)):
            bands[0][end] += link + 1e-7
            pull[end] += sign * step
    phase = linalg.solveh_banded(bands.reshape(width + 1, -1), pull.ravel(), lower=True)
    phase = phase.reshape(weight.shape)
    return (phase - np.average(phase, weights=weight)).astype(np.float32)


def _unit(maps: Array, used: int | None) -> Array:
    """Scaled so that the squares of the first `used` sum to one."""
    size = np.sqrt(
        np.square(maps[:used].real).sum(axis=0) + np.square(maps[:used].imag).sum(axis=0)
    )
    return maps * (1 / (size + np.float32(1e-20)))
