"""Two-dimensional FFTs and coil-by-coil convolutions of complex64 images, built from panels."""

import numpy as np

from mri_kfcs.core import Array, Real
from mri_kfcs.kernels._butterflies import Plan, new_panel, transform
from mri_kfcs.kernels._compile import inline, kernel
from mri_kfcs.kernels._simd import LANES, load, store, zero


@inline
def load_columns(image: Array, left: int, rows: Array, panel: Array) -> None:
    width = image.shape[1]
    for i in range(len(rows)):
        if left + LANES <= width:
            store(panel, i * LANES, load(image, rows[i] * width + left))
        else:
            store(panel, i * LANES, zero())
            for lane in range(width - left):
                panel[i, lane] = image[rows[i], left + lane]


@inline
def store_columns(panel: Array, rows: Array, scale: Real, left: int, image: Array) -> None:
    width = image.shape[1]
    for i in range(len(rows)):
        if left + LANES <= width:
            store(image, rows[i] * width + left, load(panel, i * LANES) * scale)
        else:
            for lane in range(width - left):
                image[rows[i], left + lane] = panel[i, lane] * scale


@kernel
def _along_rows(source: Array, plan: Plan, inverse: bool, target: Array) -> None:
    length = len(plan.roots)
    panel = new_panel(length)
    words, taken, given = panel.view(np.int64), source.view(np.int64), target.view(np.int64)
    for top in range(0, len(source), LANES):
        last = len(source) - 1 - top
        for i in range(source.shape[1]):
            x = np.uintp(plan.frequencies[i] if inverse else i)
            for lane in range(LANES):
                words[i, lane] = taken[np.uintp(top + min(lane, last)), x]
        transform(panel, plan, inverse)
        for i in range(target.shape[1]):
            x = np.uintp(i if inverse else plan.frequencies[i])
            for lane in range(LANES):  # spare lanes repeat the last row
                given[np.uintp(top + min(lane, last)), x] = words[i, lane]


@kernel
def fft2(
    images: Array, along_y: Plan, along_x: Plan, inverse: bool, span: tuple[int, int], out: Array
) -> None:
    """Orthonormal and uncentred, for a `span` of the planes. `out` may be `images`."""
    panel, scale = new_panel(out.shape[1]), np.float32(out[0].size ** -0.5)
    for index in range(span[0], span[1]):
        plane = out[index]
        _along_rows(images[index], along_x, inverse, plane)
        for left in range(0, plane.shape[1], LANES):
            load_columns(plane, left, along_y.frequencies if inverse else along_y.natural, panel)
            transform(panel, along_y, inverse)
            rows = along_y.natural if inverse else along_y.frequencies
            store_columns(panel, rows, scale, left, plane)


@kernel
def convolve(
    image: Array, coil: Array, transfer: Array, along_y: Plan, along_x: Plan, out: Array
) -> None:
    """conj(coil) · Fᴴ transfer F (coil · image).

    `transfer` is in panels: (block of kx, ky in the plan's order, lane).
    """
    height, width = image.shape
    for y in range(height):
        for x in range(width):
            out[y, x] = coil[y, x] * image[y, x]
    _along_rows(out, along_x, False, out)
    panel, scale = new_panel(height), np.float32(1 / out.size)
    for block in range(len(transfer)):
        load_columns(out, block * LANES, along_y.natural, panel)
        transform(panel, along_y, False)
        for i in range(height):
            store(
                panel,
                i * LANES,
                load(panel, i * LANES) * load(transfer, (block * height + i) * LANES),
            )
        transform(panel, along_y, True)
        store_columns(panel, along_y.natural, scale, block * LANES, out)
    _along_rows(out, along_x, True, out)
    for y in range(height):
        for x in range(width):
            out[y, x] *= coil[y, x].conjugate()
