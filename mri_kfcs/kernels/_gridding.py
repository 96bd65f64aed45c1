"""The loops of the non-uniform FFT (gridding) of eight coils at once, one in each lane.

A general library spends longer on its plan than these loops do on the transform, and a solver needs
a dozen of them for each new trajectory. The oversampled grid is (kx, ky, lane), in the plans' own
orders, so that `grid[kx]` is a panel. Its lengths have no factor over 5, so those need no scratch.

`taps` holds four arrays (sample, tap): the grid indices along ky, their weights, the grid indices
along kx, and their weights.
"""

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.kernels._butterflies import FORWARD, INVERSE, Plan, new_panel, transform
from mri_kfcs.kernels._compile import inline, kernel
from mri_kfcs.kernels._simd import LANES, conjugate, load, store, sum_lanes, zero
from mri_kfcs.kernels._threads import Span

TAPS = 6  # the width of the gridding kernel, in grid points
_BATCH_ROWS = 8  # transposed together, since each column lies in a page of its own


@kernel
def find_taps(positions: Array, table: Array, storage_order: Array) -> tuple[Array, Array]:
    """Return the grid indices and the gridding weights (sample, tap) along one axis.

    `positions` are in grid points. `table` (fraction, tap) holds the kernel at offsets from 0 to 1,
    and `storage_order` the index at which the grid keeps each frequency.
    """
    length = len(storage_order)
    indices = np.empty((len(positions), TAPS), np.uint32)
    weights = np.empty((len(positions), TAPS), np.float32)
    for i in range(len(positions)):
        below = np.floor(positions[i])
        tap_weights = table[int((positions[i] - below) * (len(table) - 1) + 0.5)]
        first = (int(below) - TAPS // 2 + 1) % length
        for tap in range(TAPS):
            index = first + tap
            indices[i, tap] = storage_order[index - length if index >= length else index]
            weights[i, tap] = tap_weights[tap]
    return indices, weights


@inline
def _padded_index(index: int, size: int, length: int) -> int:
    """Return where pixel `index` of `size` lies once zero-padded to `length` and uncentred."""
    return index - size // 2 + (length if index < size // 2 else 0)


@kernel
def rows_to_grid(image: Array, maps: Array, along_x: Plan, rows: Span, grid: Array) -> None:
    """Multiply `rows` of `image` by `maps` (y, x, lane), and write their padded FFTs to `grid`."""
    height, width = image.shape
    length, pitch = grid.shape[:2]
    panels = new_panel(_BATCH_ROWS * length // 2).reshape(_BATCH_ROWS, length, LANES)
    for top in range(rows[0], rows[1], _BATCH_ROWS):
        count = min(_BATCH_ROWS, rows[1] - top)
        for row in range(count):
            panel, y = panels[row], top + row
            for i in range(width - width // 2, length - width // 2):
                store(panel, i * LANES, zero())
            for x in range(width):
                value = load(maps, (y * width + x) * LANES) * image[y, x]
                store(panel, _padded_index(x, width, length) * LANES, value)
            transform(panel, along_x, FORWARD)
        for i in range(length):
            for row in range(count):
                offset = i * pitch + _padded_index(top + row, height, pitch - 1)
                store(grid, offset * LANES, load(panels, (row * length + i) * LANES))


@kernel
def transform_columns(grid: Array, height: int, along_y: Plan, columns: Span) -> None:
    """Zero-pad `columns` of `grid` beyond the image's `height`, and FFT them along y in place."""
    for i in range(columns[0], columns[1]):
        column = grid[i]
        for y in range(height - height // 2, len(along_y.roots) - height // 2):
            store(column, y * LANES, zero())
        transform(column, along_y, FORWARD)


@kernel
def interpolate(grid: Array, taps: tuple[Array, ...], span: Span, samples: Array) -> None:
    """Interpolate `grid` at a span of the trajectory's points, into `samples` (sample, lane)."""
    ky, wy, kx, wx = taps
    for i in range(span[0], span[1]):
        total = zero()
        for x_tap in range(TAPS):
            start = np.intp(kx[i, x_tap]) * grid.shape[1]
            column = zero()
            for y_tap in range(TAPS):
                column = column + load(grid, (start + np.intp(ky[i, y_tap])) * LANES) * wy[i, y_tap]
            total = total + column * wx[i, x_tap]
        store(samples, i * LANES, total)


@kernel
def spread(
    samples: Array, taps: tuple[Array, ...], along_y: Plan, columns: Span, grid: Array
) -> None:
    """Grid `samples` (sample, lane) onto `columns` of `grid`, and invert their FFT along y.

    This is the adjoint of `transform_columns` followed by `interpolate`.
    """
    ky, wy, kx, wx = taps
    for offset in range(columns[0] * grid.shape[1], columns[1] * grid.shape[1]):
        store(grid, offset * LANES, zero())
    for i in range(len(samples)):
        for x_tap in range(TAPS):
            if columns[0] <= kx[i, x_tap] < columns[1]:
                start = np.intp(kx[i, x_tap]) * grid.shape[1]
                value = load(samples, i * LANES) * wx[i, x_tap]
                for y_tap in range(TAPS):
                    offset = (start + np.intp(ky[i, y_tap])) * LANES
                    store(grid, offset, load(grid, offset) + value * wy[i, y_tap])
    for i in range(columns[0], columns[1]):
        transform(grid[i], along_y, INVERSE)


@kernel
def rows_from_grid(grid: Array, maps: Array, along_x: Plan, rows: Span, out: Array) -> None:
    """Invert the FFT of `grid` along x, crop, and multiply by conj(`maps`).

    This is the adjoint of `rows_to_grid`. An `out` of shape (y, x, 1) has the sum over the coils
    added to it; one of shape (y, x, lane) keeps the coils apart.
    """
    height, width = out.shape[:2]
    length, pitch = grid.shape[:2]
    panels = new_panel(_BATCH_ROWS * length // 2).reshape(_BATCH_ROWS, length, LANES)
    for top in range(rows[0], rows[1], _BATCH_ROWS):
        count = min(_BATCH_ROWS, rows[1] - top)
        for i in range(length):
            for row in range(count):
                offset = i * pitch + _padded_index(top + row, height, pitch - 1)
                store(panels, (row * length + i) * LANES, load(grid, offset * LANES))
        for row in range(count):
            panel, y = panels[row], top + row
            transform(panel, along_x, INVERSE)
            for x in range(width):
                offset = (y * width + x) * LANES
                value = load(panel, _padded_index(x, width, length) * LANES) * conjugate(
                    load(maps, offset)
                )
                if out.shape[2] == 1:
                    out[y, x, 0] += sum_lanes(value)
                else:
                    store(out, offset, value)


@kernel
def sampling_density_at(weights: Array, taps: tuple[Array, ...], grid: Array) -> Array:
    """Return the weighted sampling density at each sample, as in Pipe and Menon's iteration.

    The real `weights` (sample,) are gridded onto `grid` (ky, kx), which is overwritten, and
    interpolated back.
    """
    ky, wy, kx, wx = taps
    grid[:] = 0
    for i in range(len(weights)):
        for y_tap in range(TAPS):
            for x_tap in range(TAPS):
                grid[ky[i, y_tap], kx[i, x_tap]] += weights[i] * wy[i, y_tap] * wx[i, x_tap]
    density = np.zeros_like(weights)
    for i in range(len(weights)):
        for y_tap in range(TAPS):
            for x_tap in range(TAPS):
                density[i] += grid[ky[i, y_tap], kx[i, x_tap]] * wy[i, y_tap] * wx[i, x_tap]
    return density
