"""The non-uniform Fourier transform of eight coils at once, one in each lane.

A general library spends longer on its plan than these loops do on the transform, and a solver needs
a dozen of them for each new trajectory. The grid is (kx, ky, lane), in the plans' own orders, so
that each of its rows is a panel. Its lengths have no factor over 5, so those need no scratch.
"""

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.kernels._butterflies import Plan, new_panel, transform
from mri_kfcs.kernels._compile import inline, kernel
from mri_kfcs.kernels._simd import LANES, conjugate, load, store, total_of, zero

TAPS = 6
_ROWS = 8  # transposed together, since each column lies in a page of its own
Span = tuple[int, int]


@kernel
def find_taps(at: Array, table: Array, places: Array) -> tuple[Array, Array]:
    """For positions `at` on one axis of the grid, the (sample, tap) places and weights."""
    indices, weights = np.empty((len(at), TAPS), np.uint32), np.empty((len(at), TAPS), np.float32)
    for i in range(len(at)):
        below = np.floor(at[i])
        row = table[int((at[i] - below) * (len(table) - 1) + 0.5)]
        first = (int(below) - TAPS // 2 + 1) % len(places)
        for k in range(TAPS):
            index = first + k
            indices[i, k] = places[index - len(places) if index >= len(places) else index]
            weights[i, k] = row[k]
    return indices, weights


@inline
def _wrapped(index: int, size: int, length: int) -> int:
    """Where a pixel lies in a longer, uncentred signal."""
    return index - size // 2 + (length if index < size // 2 else 0)


@kernel
def rows_to_grid(image: Array, maps: Array, along_x: Plan, rows: Span, grid: Array) -> None:
    """Transform `image` times `maps` (y, x, lane) along x."""
    (height, width), (length, pitch) = image.shape, grid.shape[:2]
    panels = new_panel(_ROWS * length // 2).reshape(_ROWS, length, LANES)
    for top in range(rows[0], rows[1], _ROWS):
        count = min(_ROWS, rows[1] - top)
        for row in range(count):
            panel, y = panels[row], top + row
            for i in range(width - width // 2, length - width // 2):
                store(panel, i * LANES, zero())
            for x in range(width):
                value = load(maps, (y * width + x) * LANES) * image[y, x]
                store(panel, _wrapped(x, width, length) * LANES, value)
            transform(panel, along_x, False)
        for i in range(length):
            for row in range(count):
                at = i * pitch + _wrapped(top + row, height, pitch - 1)
                store(grid, at * LANES, load(panels, (row * length + i) * LANES))


@kernel
def transform_columns(grid: Array, height: int, along_y: Plan, columns: Span) -> None:
    for i in range(columns[0], columns[1]):
        column = grid[i]
        for y in range(height - height // 2, len(along_y.roots) - height // 2):
            store(column, y * LANES, zero())
        transform(column, along_y, False)


@kernel
def interpolate(grid: Array, taps: tuple[Array, ...], chosen: Span, samples: Array) -> None:
    ky, wy, kx, wx = taps
    for i in range(chosen[0], chosen[1]):
        total = zero()
        for a in range(TAPS):
            start, column = np.intp(kx[i, a]) * grid.shape[1], zero()
            for b in range(TAPS):
                column = column + load(grid, (start + np.intp(ky[i, b])) * LANES) * wy[i, b]
            total = total + column * wx[i, a]
        store(samples, i * LANES, total)


@kernel
def spread(
    samples: Array, taps: tuple[Array, ...], along_y: Plan, columns: Span, grid: Array
) -> None:
    """The adjoint of `interpolate` and of `transform_columns`, for some columns."""
    ky, wy, kx, wx = taps
    for at in range(columns[0] * grid.shape[1], columns[1] * grid.shape[1]):
        store(grid, at * LANES, zero())
    for i in range(len(samples)):
        for a in range(TAPS):
            if columns[0] <= kx[i, a] < columns[1]:
                start = np.intp(kx[i, a]) * grid.shape[1]
                value = load(samples, i * LANES) * wx[i, a]
                for b in range(TAPS):
                    at = (start + np.intp(ky[i, b])) * LANES
                    store(grid, at, load(grid, at) + value * wy[i, b])
    for i in range(columns[0], columns[1]):
        transform(grid[i], along_y, True)


@kernel
def rows_from_grid(grid: Array, maps: Array, along_x: Plan, rows: Span, out: Array) -> None:
    """The adjoint of `rows_to_grid`, added to `out` (y, x, 1); or (y, x, lane) keeps the coils."""
    (height, width), (length, pitch) = out.shape[:2], grid.shape[:2]
    panels = new_panel(_ROWS * length // 2).reshape(_ROWS, length, LANES)
    for top in range(rows[0], rows[1], _ROWS):
        count = min(_ROWS, rows[1] - top)
        for i in range(length):
            for row in range(count):
                at = i * pitch + _wrapped(top + row, height, pitch - 1)
                store(panels, (row * length + i) * LANES, load(grid, at * LANES))
        for row in range(count):
            panel, y = panels[row], top + row
            transform(panel, along_x, True)
            for x in range(width):
                at = (y * width + x) * LANES
                value = load(panel, _wrapped(x, width, length) * LANES) * conjugate(load(maps, at))
                if out.shape[2] == 1:
                    out[y, x, 0] += total_of(value)
                else:
                    store(out, at, value)


@kernel
def crowding(weights: Array, taps: tuple[Array, ...], grid: Array) -> Array:
    """Spread real `weights` onto `grid` (ky, kx), and return what each sample then sees there."""
    ky, wy, kx, wx = taps
    grid[:] = 0
    for i in range(len(weights)):
        for a in range(TAPS):
            for b in range(TAPS):
                grid[ky[i, a], kx[i, b]] += weights[i] * wy[i, a] * wx[i, b]
    seen = np.zeros_like(weights)
    for i in range(len(weights)):
        for a in range(TAPS):
            for b in range(TAPS):
                seen[i] += grid[ky[i, a], kx[i, b]] * wy[i, a] * wx[i, b]
    return seen
