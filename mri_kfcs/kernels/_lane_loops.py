"""Loops on small coil images (y, x, coil), for fitting coil maps. The coils fill whole vectors."""

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.kernels._butterflies import FORWARD, INVERSE, Plan, new_panel, transform
from mri_kfcs.kernels._compile import inline, kernel
from mri_kfcs.kernels._simd import LANES, conjugate, load, store, sum_lanes, zero


@inline
def _wrapped_offset(index: int, length: int) -> int:
    """Return the offset of row `index` in a periodic panel, for an index below 2 * `length`."""
    return (index - length if index >= length else index) * LANES


@kernel
def _rows_to_hybrid(
    images: Array, first_coil: int, along_x: Plan, row: Array, hybrid: Array
) -> None:
    """Wrap eight coils' rows onto the plan's length, and write their FFTs to `hybrid` (kx, y)."""
    height, width, coils = images.shape
    nx = len(along_x.roots)
    for y in range(height):
        row[:nx] = 0
        for x in range(width):
            offset = _wrapped_offset(x, nx)
            pixel = load(images, (y * width + x) * coils + first_coil)
            store(row, offset, load(row, offset) + pixel)
        transform(row, along_x, FORWARD)
        for kx in range(nx):
            store(hybrid, (kx * (height + 1) + y) * LANES, load(row, kx * LANES))


@kernel
def _convolve_along_y(
    hybrid: Array, height: int, transfer: Array, along_y: Plan, column: Array
) -> None:
    """Multiply the FFT along y of `hybrid` (kx, y) by `transfer` (kx, ky), and transform back."""
    nx, ny = transfer.shape
    for kx in range(nx):
        start = kx * (height + 1) * LANES
        column[:ny] = 0
        for y in range(height):
            offset = _wrapped_offset(y, ny)
            store(column, offset, load(column, offset) + load(hybrid, start + y * LANES))
        transform(column, along_y, FORWARD)
        for ky in range(ny):
            store(column, ky * LANES, load(column, ky * LANES) * transfer[kx, ky])
        transform(column, along_y, INVERSE)
        for y in range(height):
            store(hybrid, start + y * LANES, load(column, _wrapped_offset(y, ny)))


@kernel
def _hybrid_to_rows(hybrid: Array, first_coil: int, along_x: Plan, row: Array, out: Array) -> None:
    """Invert the FFT of eight coils along x, from `hybrid` (kx, y, coil) to `out` (y, x, coil).

    They are written from `first_coil` on. `row` is scratch space for one row of all eight.
    """
    height, width, coils = out.shape
    nx = len(along_x.roots)
    for y in range(height):
        for kx in range(nx):
            store(row, kx * LANES, load(hybrid, (kx * (height + 1) + y) * LANES))
        transform(row, along_x, INVERSE)
        for x in range(width):
            store(out, (y * width + x) * coils + first_coil, load(row, _wrapped_offset(x, nx)))


@kernel
def convolve_wrapped(images: Array, transfer: Array, along_y: Plan, along_x: Plan) -> Array:
    """Return the circular convolution of `images` (y, x, coil) whose spectrum is `transfer`.

    `transfer` is (kx, ky), in the plans' orders. Images smaller than its grid are zero-padded, and
    larger ones wrap round onto it. The FFTs are unscaled.
    """
    height, _, coils = images.shape
    nx, ny = transfer.shape
    out = np.empty_like(images)
    row, column = new_panel(nx), new_panel(ny)
    hybrid = new_panel(nx * (height + 1) // 2 + 1)  # (kx, y), with a spare y to suit the cache
    for first_coil in range(0, coils, LANES):
        _rows_to_hybrid(images, first_coil, along_x, row, hybrid)
        _convolve_along_y(hybrid, height, transfer, along_y, column)
        _hybrid_to_rows(hybrid, first_coil, along_x, row, out)
    return out


@kernel
def weighted_sum(first: Array, first_weight: Array, second: Array, second_weight: Array) -> Array:
    """Return first · first_weight + second · second_weight, for (y, x, coil) and weights (y, x)."""
    out = np.empty_like(first)
    coils = first.shape[2]
    for pixel in range(first_weight.size):
        for offset in range(pixel * coils, (pixel + 1) * coils, LANES):
            first_term = load(first, offset) * first_weight.flat[pixel]
            second_term = load(second, offset) * second_weight.flat[pixel]
            store(out, offset, first_term + second_term)
    return out


@kernel
def coil_inner_products(first: Array, second: Array) -> Array:
    """Return Σ conj(first) · second over the coils of two (y, x, coil) arrays, as (y, x)."""
    out = np.empty(first.shape[:2], np.complex64)
    coils = first.shape[2]
    for pixel in range(out.size):
        total = zero()
        for offset in range(pixel * coils, (pixel + 1) * coils, LANES):
            total = total + load(second, offset) * conjugate(load(first, offset))
        out.flat[pixel] = sum_lanes(total)
    return out
