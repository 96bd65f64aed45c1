"""Two-dimensional FFTs and coil-by-coil convolutions of complex64 images, built from panels."""

import numpy as np

from mri_kfcs.core import Array, Real
from mri_kfcs.kernels._butterflies import Plan, new_panel, transform
from mri_kfcs.kernels._compile import inline, kernel
from mri_kfcs.kernels._simd import LANES, conjugate, load, store, zero


@inline
def _load_columns(image: Array, left: int, rows: Array, panel: Array) -> None:
    """Rows past the image are zero, which pads it."""
    height, width = image.shape
    for i in range(len(rows)):
        if rows[i] >= height:
            store(panel, i * LANES, zero())
        elif left + LANES <= width:
            store(panel, i * LANES, load(image, rows[i] * width + left))
        else:
            store(panel, i * LANES, zero())
            for lane in range(width - left):
                panel[i, lane] = image[rows[i], left + lane]


@inline
def _store_columns(panel: Array, rows: Array, scale: Real, left: int, image: Array) -> None:
    height, width = image.shape
    for i in range(len(rows)):
        if rows[i] < height and left + LANES <= width:
            store(image, rows[i] * width + left, load(panel, i * LANES) * scale)
        elif rows[i] < height:
            for lane in range(width - left):
                image[rows[i], left + lane] = panel[i, lane] * scale


@kernel
def _along_rows(source: Array, plan: Plan, inverse: bool, target: Array) -> None:
    """A narrower source is padded with zeros, and a narrower target is cropped."""
    length = len(plan.roots)
    panel = new_panel(length)
    words, taken, given = panel.view(np.int64), source.view(np.int64), target.view(np.int64)
    for top in range(0, len(source), LANES):
        last = len(source) - 1 - top
        panel[source.shape[1] : length] = 0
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
def fft2(image: Array, along_y: Plan, along_x: Plan, inverse: bool, out: Array) -> None:
    """Orthonormal and uncentred. `out` may be `image`."""
    _along_rows(image, along_x, inverse, out)
    panel, scale = new_panel(len(out)), np.float32(out.size**-0.5)
    for left in range(0, out.shape[1], LANES):
        _load_columns(out, left, along_y.frequencies if inverse else along_y.natural, panel)
        transform(panel, along_y, inverse)
        _store_columns(panel, along_y.natural if inverse else along_y.frequencies, scale, left, out)


@kernel
def convolve(
    image: Array, coil: Array, transfer: Array, along_y: Plan, along_x: Plan, out: Array
) -> None:
    """conj(coil) · Fᴴ transfer F (coil · image), zero-padded to the plans' lengths.

    `transfer` is in panels: (block of kx, ky in the plan's order, lane).
    """
    height, width = image.shape
    for y in range(height):
        for x in range(width):
            out[y, x] = coil[y, x] * image[y, x]
    hybrid = np.empty((height, len(along_x.roots)), np.complex64)
    _along_rows(out, along_x, False, hybrid)
    length = len(along_y.roots)
    panel, scale = new_panel(length), np.float32(1 / (length * hybrid.shape[1]))
    for block in range(len(transfer)):
        _load_columns(hybrid, block * LANES, along_y.natural, panel)
        transform(panel, along_y, False)
        for i in range(length):
            store(
                panel,
                i * LANES,
                load(panel, i * LANES) * load(transfer, (block * length + i) * LANES),
            )
        transform(panel, along_y, True)
        _store_columns(panel, along_y.natural, scale, block * LANES, hybrid)
    _along_rows(hybrid, along_x, True, out)
    for y in range(height):
        for x in range(width):
            out[y, x] *= coil[y, x].conjugate()


@kernel
def convolve_columns(
    image: Array,
    coils: Array,
    rows: Array,
    second: Array,
    transfer: Array,
    along_y: Plan,
    first: int,
    last: int,
    out: Array,
) -> None:
    """The sum over `coils` (block, coil, y, lane) of `convolve`, for a `transfer` in ky alone.

    Rows of `image` past the plan's length are seen by the `second` maps, and fold onto `rows`.
    """
    height, every = len(transfer), np.arange(len(image))
    panel, columns, total = new_panel(height), new_panel(len(image)), new_panel(len(image))
    for block in range(first, last):
        _load_columns(image, block * LANES, every, columns)
        for y in range(len(image)):
            store(total, y * LANES, zero())
        for index in range(coils.shape[1]):
            coil, other = coils[block, index], second[block, index]
            for at in range(0, height * LANES, LANES):
                store(panel, at, load(columns, at) * load(coil, at))
            for i in range(len(image) - height):
                at, own = rows[i] * LANES, (height + i) * LANES
                store(panel, at, load(panel, at) + load(columns, own) * load(other, i * LANES))
            transform(panel, along_y, False)
            for i in range(height):
                store(panel, i * LANES, load(panel, i * LANES) * transfer[i])
            transform(panel, along_y, True)
            for at in range(0, height * LANES, LANES):
                store(total, at, load(total, at) + load(panel, at) * conjugate(load(coil, at)))
            for i in range(len(image) - height):
                seen = load(panel, rows[i] * LANES) * conjugate(load(other, i * LANES))
                own = (height + i) * LANES
                store(total, own, load(total, own) + seen)
        _store_columns(total, every, np.float32(1 / height), block * LANES, out)
