"""Loops on small coil images (y, x, coil), for fitting coil maps. The coils fill whole vectors."""

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.kernels._butterflies import Plan, new_panel, transform
from mri_kfcs.kernels._compile import kernel
from mri_kfcs.kernels._simd import LANES, conjugate, load, store, total_of, zero


@kernel
def convolve_wrapped(images: Array, transfer: Array, along_y: Plan, along_x: Plan) -> Array:
    """By `transfer` (kx, ky) in the plans' orders. The images wrap onto its grid, or are padded."""
    (height, width, coils), (nx, ny) = images.shape, transfer.shape
    out, panel, column = np.empty_like(images), new_panel(nx), new_panel(ny)
    hybrid = new_panel(nx * (height + 1) // 2 + 1)
    for first in range(0, coils, LANES):
        for y in range(height):
            panel[:nx] = 0
            for x in range(width):
                at = (x - nx if x >= nx else x) * LANES
                store(panel, at, load(panel, at) + load(images, (y * width + x) * coils + first))
            transform(panel, along_x, False)
            for i in range(nx):
                store(hybrid, (i * (height + 1) + y) * LANES, load(panel, i * LANES))
        for i in range(nx):
            start, column[:ny] = i * (height + 1) * LANES, 0
            for y in range(height):
                at = (y - ny if y >= ny else y) * LANES
                store(column, at, load(column, at) + load(hybrid, start + y * LANES))
            transform(column, along_y, False)
            for j in range(ny):
                store(column, j * LANES, load(column, j * LANES) * transfer[i, j])
            transform(column, along_y, True)
            for y in range(height):
                store(hybrid, start + y * LANES, load(column, (y - ny if y >= ny else y) * LANES))
        for y in range(height):
            for i in range(nx):
                store(panel, i * LANES, load(hybrid, (i * (height + 1) + y) * LANES))
            transform(panel, along_x, True)
            for x in range(width):
                value = load(panel, (x - nx if x >= nx else x) * LANES)
                store(out, (y * width + x) * coils + first, value)
    return out


@kernel
def weighted_sum(first: Array, by: Array, second: Array, other: Array) -> Array:
    """`first` times the plane `by`, and `second` times the plane `other`."""
    out, coils = np.empty_like(first), first.shape[2]
    for pixel in range(by.size):
        for at in range(pixel * coils, (pixel + 1) * coils, LANES):
            store(out, at, load(first, at) * by.flat[pixel] + load(second, at) * other.flat[pixel])
    return out


@kernel
def inner_products(first: Array, second: Array) -> Array:
    """Over the coils, with the `first` conjugated."""
    out, coils = np.empty(first.shape[:2], np.complex64), first.shape[2]
    for pixel in range(out.size):
        total = zero()
        for at in range(pixel * coils, (pixel + 1) * coils, LANES):
            total = total + load(second, at) * conjugate(load(first, at))
        out.flat[pixel] = total_of(total)
    return out
