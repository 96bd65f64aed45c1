"""From a fit of the coil maps to the sets that a method is given, at full size."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mri_kfcs.calibration._coarse_grid import coarse_grid
from mri_kfcs.calibration._common_phase import common_phase
from mri_kfcs.calibration._map_fit import MapFit, pixel_positions
from mri_kfcs.calibration._receiver import Receiver
from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.calibration._virtual_coils import VirtualCoils
from mri_kfcs.core import Array, InputError, Shape, as_complex64
from mri_kfcs.kernels import kernel
from mri_kfcs.operators import Coils, SecondSet


@dataclass(frozen=True)
class MapSets:
    """The coil maps that a method is given, and how its image becomes the output's.

    The maps hold the body's smooth phase, so that the method's image is nearly real, and `gain`
    gives it back. Where the body folds over there is a second set of maps, as in ESPIRiT.
    """

    coils: Coils
    gain: Array  # (y, x): from the first set's image to the output's magnitude and phase
    source: str  # "given", "estimated" or "none"
    fit: MapFit | None = None
    # (row, x): the gains of the second set's parts parallel and orthogonal to the first set
    parallel_gain: Array | None = None
    orthogonal_gain: Array | None = None
    like_previous: bool = True  # whether an image made through the maps before holds for these

    @classmethod
    def uniform(cls, grid: Shape, channels: int) -> "MapSets":
        """Make one map of ones: right for one channel, and for more a stand-in until a fit."""
        source = "estimated" if channels > 1 else "none"
        return cls(Coils.uniform(grid), np.ones(grid, np.float32), source)

    @classmethod
    def from_given(cls, receiver: Receiver, virtual_coils: VirtualCoils) -> "MapSets":
        """Check the input's own coil maps, turn them into virtual coils, and normalise them."""
        maps = as_complex64(np.asarray(receiver.coil_maps), "coil maps")
        if maps.ndim == 2:
            maps = maps[None]
        needed = (receiver.channels, *receiver.shape)
        if maps.shape != needed:
            raise InputError(f"the coil maps have shape {maps.shape}; this k-space needs {needed}")
        if not maps.any():
            raise InputError("the coil maps are all zero; mend them or leave them out")
        largest = np.sqrt(sum(np.abs(coil).astype(float) ** 2 for coil in maps)).max()
        mixing = virtual_coils.mixing[: virtual_coils.used] * (virtual_coils.unit / largest)
        maps = np.tensordot(mixing, maps, 1)
        norm = np.linalg.norm(maps, axis=0)
        seen = norm > 1e-6 * norm.max()
        gain = np.divide(1, norm, out=np.zeros(norm.shape, np.float32), where=seen)
        return cls(Coils(maps * gain), gain / np.float32(largest), "given")

    @classmethod
    def from_fit(cls, fit: MapFit, virtual_coils: VirtualCoils, previous: "MapSets") -> "MapSets":
        """Make full-size maps of a `fit`, on the grid of the `previous` maps and in their phase."""
        shape, used = previous.coils.shape, virtual_coils.used
        y, x = pixel_positions(shape, shape)
        grid = coarse_grid(shape, TUNING.coarse_side)
        coarse_y, coarse_x = y[grid.rows], x[grid.columns]
        coarse_maps = _unit_maps(fit, coarse_y, coarse_x, virtual_coils)
        energy = fit.energy_at(coarse_y, coarse_x)

        phases = _choose_phases(fit, coarse_maps[:used], energy, previous)
        first_set = _normalise(fit.maps_at(y, x, used), used, phases.of_maps.astype(np.complex64))
        shading = _shading(virtual_coils.root_sum_of_squares(coarse_maps), energy, fit.signal_rms)
        gain = grid.interpolate(shading) * phases.of_output
        maps = cls(Coils(first_set), gain, "estimated", fit, like_previous=phases.like_previous)
        fold = _find_fold_over(fit, y, x)
        if fold is None:
            return maps

        rows = fold.rows
        first = _unit_maps(fit, y[rows], x, virtual_coils)
        second = _unit_maps(fit, fold.y, fold.x, virtual_coils)
        parallel, orthogonal = _split_along(first, second, virtual_coils)
        second_set = SecondSet(rows, second[:used] * phases.of_maps[rows], fold.energy, fold.axis)
        return replace(
            maps,
            coils=Coils(first_set, second_set),
            parallel_gain=parallel * phases.of_output[rows],
            orthogonal_gain=orthogonal,
        )

    @property
    def ready(self) -> bool:
        """Whether the maps can be used: given, needless, or fitted to enough samples."""
        return self.source != "estimated" or (self.fit is not None and self.fit.determined)

    def to_output(self, image: Array) -> Array:
        """Combine the sets of a method's image into one image (y, x), with the body's phase.

        With estimated maps, its magnitude is the root sum of squares over the input's coils.
        """
        first, second = self.coils.split_sets(image)
        out = first * self.gain
        if self.coils.second_set and second is not None:
            rows = self.coils.second_set.rows
            parallel = out[rows] + self.parallel_gain * second
            magnitude = np.hypot(np.abs(parallel), self.orthogonal_gain * np.abs(second))
            out[rows] = magnitude * np.exp(1j * np.angle(parallel))
        return out

    def in_output_phase(self) -> Array:
        """Return the first set of maps (coil, y, x), in the phase that suits the output's image."""
        return self.coils.maps * np.exp(-1j * np.angle(self.gain))


class _Phases(NamedTuple):
    """Unit numbers (y, x) that turn a fit's maps into a method's, and its image into the output."""

    of_maps: Array
    of_output: Array
    like_previous: bool  # whether the maps were near enough to the previous to take their phase


def _choose_phases(fit: MapFit, coarse_maps: Array, energy: Array, previous: MapSets) -> _Phases:
    """Choose the phases of new maps and of the output, so that neither jumps at a refit.

    `coarse_maps` (coil, y, x) and the body's `energy` (y, x) are the fit's, on the coarse grid.
    """
    shape = previous.coils.shape
    y, x = pixel_positions(shape, shape)
    grid = coarse_grid(shape, TUNING.coarse_side)
    echo_y, echo_x = fit.echo_offset
    echo_ramp = np.outer(_phasor(2 * np.pi * echo_y * y), _phasor(2 * np.pi * echo_x * x))
    body_phase = fit.interpolate(common_phase(fit), y, x)
    of_maps, like_previous = echo_ramp, False
    if previous.fit:
        overlap = np.einsum("cyx,cyx->yx", coarse_maps.conj(), grid.subsample(previous.coils.maps))
        likeness = np.average(np.abs(overlap) ** 2, weights=energy)
        like_previous = bool(likeness > 1 - TUNING.max_map_change)
        if like_previous:  # the ramp is too fast for the coarse grid
            smooth = overlap * grid.subsample(echo_ramp).conj() + TUNING.max_map_change
            of_maps = grid.interpolate(smooth)
            of_maps *= echo_ramp / (np.abs(of_maps) + np.float32(1e-20))
        gain_change = grid.subsample(previous.gain) * _phasor(-grid.subsample(body_phase))
        body_phase += np.angle(np.sum(energy * overlap.conj() * gain_change))
    return _Phases(of_maps, _phasor(body_phase) * of_maps, like_previous)


def _shading(map_norm: Array, energy: Array, signal_rms: float) -> Array:
    """Return the gain (y, x) to the root sum of squares: `map_norm`, capped where `energy` is low.

    Where there is only noise the maps follow the noisiest coil, which must not brighten it.
    `signal_rms` is in units of the noise.
    """
    map_norm = map_norm + np.float32(1e-12)
    usual = float(energy.sum() / np.sum(energy / map_norm))
    faint = np.float32(TUNING.faint_energy + TUNING.faint_noise / signal_rms**2)
    return np.minimum((energy * map_norm + faint * usual) / (energy + faint), map_norm)


class _FoldOver(NamedTuple):
    """The rows of an image onto which some of the body folds, and where that part really lies."""

    rows: Array
    y: Array  # (row,), in FOVs from the centre
    x: Array  # (x,)
    energy: Array  # (row, x): its squared magnitude in a method's image
    axis: int  # along which it folds: 0 for y, 1 for x


def _find_fold_over(fit: MapFit, y: Array, x: Array) -> _FoldOver | None:
    """Find the rows of the grid `y`, `x` that have some body one FOV away, if there are any."""
    margins_in_y, margins_in_x = np.greater(fit.image.shape, fit.fov_shape)
    if margins_in_y:
        y = y - np.where(y < 0, -1, 1)
    elif margins_in_x:
        x = x - np.where(x < 0, -1, 1)
    else:
        return None
    energy = ndimage.uniform_filter(fit.energy_at(y, x), 5)
    threshold = TUNING.fold_energy + TUNING.fold_noise / fit.signal_rms**2
    rows = np.flatnonzero(energy.max(axis=1) > threshold)
    if not len(rows):
        return None
    mean_energy = fit.signal_rms**2 * np.prod(fit.fov_shape) / (len(y) * len(x))
    energy = np.maximum(energy[rows], 0) * np.float32(mean_energy)
    return _FoldOver(rows, y[rows], x, energy, axis=0 if margins_in_y else 1)


def _split_along(first: Array, second: Array, virtual_coils: VirtualCoils) -> tuple[Array, Array]:
    """Return the sizes (y, x) of the parts of maps `second` parallel and orthogonal to `first`."""
    first_norm = virtual_coils.root_sum_of_squares(first) + np.float32(1e-12)
    parallel = virtual_coils.inner_product(first, second) / first_norm
    remainder = virtual_coils.root_sum_of_squares(second) ** 2 - np.abs(parallel) ** 2
    return parallel, np.sqrt(np.maximum(remainder, 0))


def _phasor(angle: Array) -> Array:
    """Return exp(i `angle`) in single precision, faster than a complex exponential does."""
    single = angle.astype(np.float32)
    return np.stack([np.cos(single), np.sin(single)], axis=-1).view(np.complex64)[..., 0]


def _unit_maps(fit: MapFit, y: Array, x: Array, virtual_coils: VirtualCoils) -> Array:
    """Return all virtual coils' maps (coil, y, x), scaled to unit norm over those that are used."""
    maps = fit.maps_at(y, x, len(virtual_coils.mixing))
    return _normalise(maps, virtual_coils.used, np.ones(maps.shape[:2], np.complex64))


@kernel
def _normalise(maps: Array, used: int, factor: Array) -> Array:
    """Return `maps` (y, x, coil) as (coil, y, x), over the norm of their first `used` coils.

    They are also multiplied by `factor` (y, x), which is overwritten.
    """
    out = np.empty((maps.shape[2], *factor.shape), np.complex64)
    for y in range(len(factor)):
        for x in range(factor.shape[1]):
            power = np.float32(1e-36)
            for coil in range(used):
                power += maps[y, x, coil].real ** 2 + maps[y, x, coil].imag ** 2
            factor[y, x] *= np.float32(1) / np.sqrt(power)
        for coil in range(len(out)):
            for x in range(factor.shape[1]):
                out[coil, y, x] = maps[y, x, coil] * factor[y, x]
    return out
