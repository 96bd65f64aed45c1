"""The tuned NUFFT: convolution gridding on a grid a quarter larger than the image."""

from functools import cache, lru_cache
from math import prod
from typing import NamedTuple

import numpy as np
from scipy import fft

from mri_kfcs.core import Array, Shape
from mri_kfcs.kernels import (
    LANES,
    TAPS,
    fft_plan,
    find_taps,
    interpolate,
    parallel_spans,
    rows_from_grid,
    rows_to_grid,
    sampling_density_at,
    spread,
    transform_columns,
)

_OVERSAMPLING = 1.25
_STEEPNESS = 0.97 * np.pi * TAPS * (1 - 0.5 / _OVERSAMPLING)  # Barnett, Magland and af Klinteberg's
_CACHE_LINE_BYTES = 64
# (position, tap): the distance in cells from each position within a cell to each tap.
_TAP_DISTANCES = np.linspace(0, 1, 2049)[:, None] + TAPS // 2 - 1 - np.arange(TAPS)


def _gridding_kernel(distances: Array) -> Array:
    """Return the "exponential of a semicircle" kernel at these `distances`, in grid cells."""
    return np.exp(_STEEPNESS * (np.sqrt(np.maximum(1 - (2 * distances / TAPS) ** 2, 0)) - 1))


def _fejer_table() -> Array:
    """Tabulate sinc², which is how much a sample tells of each point of the image's k-space."""
    squared = np.sinc(_TAP_DISTANCES) ** 2
    return (squared / np.sum(squared, 1, keepdims=True)).astype(np.float32)


def _root_fejer_table() -> Array:
    """Tabulate the kernel that gives sinc² when applied twice on a grid twice as fine.

    Its spectrum is the square root of a triangle.
    """
    band = np.linspace(-0.5, 0.5, 65)
    waves = np.cos(2 * np.pi * _TAP_DISTANCES[..., None] * band)
    table = np.sum(waves * np.sqrt(1 - 2 * np.abs(band)), -1)
    return (table * np.sqrt(2) / table.sum(axis=1, keepdims=True)).astype(np.float32)


_KERNEL_TABLE = _gridding_kernel(_TAP_DISTANCES).astype(np.float32)
_FEJER_TABLE = _fejer_table()
_ROOT_FEJER_TABLE = _root_fejer_table()


class _GridAxis(NamedTuple):
    """One axis of the oversampled grid."""

    length: int
    places: Array  # where the grid keeps each frequency
    deapodisation: Array  # for each pixel, what undoes the gridding kernel's shading


@cache
def _grid_axis(size: int) -> _GridAxis:
    """Return the oversampled axis for an image axis of `size` pixels."""
    length = fft.next_fast_len(max(int(np.ceil(_OVERSAMPLING * size)), 2 * TAPS), real=True)
    distances = np.linspace(-TAPS / 2, TAPS / 2, 601)
    waves = np.cos(2 * np.pi * np.outer(np.arange(size) - size // 2, distances) / length)
    shading = np.trapezoid(waves * _gridding_kernel(distances), distances) * np.sqrt(size)
    places = np.argsort(fft_plan(length).frequencies)
    return _GridAxis(length, places, (1 / shading).astype(np.float32))


def pack_maps(maps: Array) -> list[Array]:
    """Return coil maps (coil, y, x) as `Gridding` takes them: deapodised groups (y, x, lane)."""
    along_y, along_x = (_grid_axis(size).deapodisation for size in maps.shape[1:])
    return _group_into_lanes(maps * np.outer(along_y, along_x))


def _group_into_lanes(values: Array) -> list[Array]:
    """Return an array (coil, ...) as groups (..., lane) for SIMD, the last padded with zeros."""
    groups = []
    for first in range(0, len(values), LANES):
        coils = np.moveaxis(values[first : first + LANES], 0, -1)
        group = _empty_lanes(coils.shape[:-1])
        group[..., : coils.shape[-1]] = coils
        group[..., coils.shape[-1] :] = 0
        groups.append(group)
    return groups


def _empty_lanes(shape: tuple[int, ...]) -> Array:
    """Allocate a complex array (*shape, lane) that starts on a cache line."""
    size = prod(shape) * LANES
    memory = np.empty(size + LANES, np.complex64)
    start = -memory.ctypes.data % _CACHE_LINE_BYTES // memory.itemsize
    return memory[start:][:size].reshape(*shape, LANES)


@lru_cache(4)
def _uniform_maps(shape: Shape) -> Array:
    """Return one packed group of coil maps that are one everywhere."""
    return pack_maps(np.ones((LANES, *shape), np.complex64))[0]


class Gridding:
    """The centred NUFFT at `trajectory` (sample, 2), scaled as the orthonormal FFT.

    Its error is about 1e-3. It transforms a group of coils at once, one in each SIMD lane.
    """

    def __init__(self, trajectory: Array, shape: Shape) -> None:
        y_axis, x_axis = map(_grid_axis, shape)
        self.shape = shape
        self.order = np.argsort(trajectory[:, 1], kind="stable")  # so that the grid is swept once
        self._sample_count = len(trajectory)
        self._along_y = fft_plan(y_axis.length)
        self._along_x = fft_plan(x_axis.length)
        # The spare row keeps columns apart in the cache.
        self._grid_shape = x_axis.length, y_axis.length + 1
        ky, kx = trajectory[self.order].T.astype(float)
        self._taps = (
            *find_taps(ky * y_axis.length, _KERNEL_TABLE, y_axis.places),
            *find_taps(kx * x_axis.length, _KERNEL_TABLE, x_axis.places),
        )

    def pack(self, samples: Array) -> list[Array]:
        """Return samples (coil, sample) as groups (sample, lane), in the order of the sweep."""
        return _group_into_lanes(samples.take(self.order, axis=1))

    def unpack(self, groups: list[Array]) -> Array:
        """Return packed groups as samples (coil, sample), with any padding as further coils."""
        samples = np.empty((len(groups) * LANES, self._sample_count), np.complex64)
        samples[:, self.order] = np.hstack(groups).T
        return samples

    def forward(self, image: Array, maps: Array) -> Array:
        """Return the packed samples (sample, lane) of an image, through one group of `maps`."""
        height, count = self.shape[0], self._sample_count
        grid = _empty_lanes(self._grid_shape)
        samples = _empty_lanes((count,))
        parallel_spans(height, lambda s: rows_to_grid(image, maps, self._along_x, s, grid))
        parallel_spans(len(grid), lambda s: transform_columns(grid, height, self._along_y, s))
        parallel_spans(count, lambda s: interpolate(grid, self._taps, s, samples))
        return samples

    def add_adjoint(self, samples: Array, maps: Array, out: Array) -> None:
        """Grid one group of packed `samples`, and weight each coil by its conjugate map.

        The sum of the coils is added to an `out` (y, x, 1). An `out` (y, x, lane) gets each coil.
        """
        grid = _empty_lanes(self._grid_shape)
        parallel_spans(len(grid), lambda s: spread(samples, self._taps, self._along_y, s, grid))
        parallel_spans(len(out), lambda s: rows_from_grid(grid, maps, self._along_x, s, out))

    def coil_images(self, samples: Array) -> Array:
        """Return the adjoint NUFFT (coil, y, x) of samples (coil, sample)."""
        images = np.empty((len(samples), *self.shape), np.complex64)
        lanes = _empty_lanes(self.shape)
        for index, group in enumerate(self.pack(samples)):
            self.add_adjoint(group, _uniform_maps(self.shape), lanes)
            target = images[index * LANES :][:LANES]
            target[:] = np.moveaxis(lanes, -1, 0)[: len(target)]
        return images


def density_weights(trajectory: Array, shape: Shape) -> Array:
    """Return each sample's density compensation, by Pipe and Menon's iteration.

    That is the k-space area that it stands for, up to one cell of an image of this `shape`.
    """
    weights = np.ones(len(trajectory), np.float32)
    fine_grid = np.empty(np.multiply(shape, 2), np.float32)
    taps = _taps_on_fft_grid(trajectory, fine_grid.shape, _ROOT_FEJER_TABLE)
    for _ in range(3):
        weights /= np.maximum(sampling_density_at(weights, taps, fine_grid), 1e-3)
    return weights


def sampling_density(trajectory: Array, shape: Shape) -> Array:
    """Return the number of samples at each point (ky, kx) of an image's uncentred k-space."""
    density = np.empty(shape, np.float32)
    ones = np.ones(len(trajectory), np.float32)
    sampling_density_at(ones, _taps_on_fft_grid(trajectory, shape, _FEJER_TABLE), density)
    return density


def _taps_on_fft_grid(trajectory: Array, shape: tuple[int, ...], table: Array) -> tuple[Array, ...]:
    """Return the taps of a kernel `table` along y and then x, on an uncentred grid of `shape`."""
    taps: list[Array] = []
    for positions, size in zip(trajectory.T.astype(float), shape, strict=True):
        taps += find_taps(positions * size, table, np.arange(max(size, TAPS)) % size)
    return tuple(taps)
