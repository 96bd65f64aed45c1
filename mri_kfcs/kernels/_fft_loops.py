"""Two-dimensional FFTs and coil-by-coil convolutions of complex64 images, built from panels."""

import numpy as np

from mri_kfcs.core import Array, Real
from mri_kfcs.kernels._butterflies import FORWARD, INVERSE, Plan, new_panel, transform
from mri_kfcs.kernels._compile import inline, kernel
from mri_kfcs.kernels._simd import LANES, load, store, zero
from mri_kfcs.kernels._threads import Span


@inline
def load_columns(image: Array, left: int, rows: Array, panel: Array) -> None:
    """Copy `image[rows, left : left + 8]` into `panel`, with zeros past the image's edge."""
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
    """Copy `scale` times `panel` into `image[rows, left : left + 8]`, up to the image's edge."""
    width = image.shape[1]
    for i in range(len(rows)):
        if left + LANES <= width:
            store(image, rows[i] * width + left, load(panel, i * LANES) * scale)
        else:
            for lane in range(width - left):
                image[rows[i], left + lane] = panel[i, lane] * scale


@kernel
def _transform_rows(source: Array, fft_plan: Plan, inverse: bool, target: Array) -> None:
    """Write the unscaled FFT of each row of `source`, or its inverse, to `target`."""
    length = len(fft_plan.roots)
    panel = new_panel(length)
    # A complex64 is moved fastest as one 64-bit word.
    panel_words = panel.view(np.int64)
    source_words = source.view(np.int64)
    target_words = target.view(np.int64)
    for top in range(0, len(source), LANES):
        last_lane = len(source) - 1 - top
        for i in range(source.shape[1]):
            x = np.uintp(fft_plan.frequencies[i] if inverse else i)
            for lane in range(LANES):
                panel_words[i, lane] = source_words[np.uintp(top + min(lane, last_lane)), x]
        transform(panel, fft_plan, inverse)
        for i in range(target.shape[1]):
            x = np.uintp(i if inverse else fft_plan.frequencies[i])
            for lane in range(LANES):  # spare lanes repeat the last row
                target_words[np.uintp(top + min(lane, last_lane)), x] = panel_words[i, lane]


@kernel
def fft2(
    images: Array, along_y: Plan, along_x: Plan, inverse: bool, span: Span, out: Array
) -> None:
    """Write the orthonormal, uncentred FFT of a `span` of `images` (plane, y, x) to `out`.

    `out` may be `images`.
    """
    panel = new_panel(out.shape[1])
    scale = np.float32(out[0].size ** -0.5)
    rows_in = along_y.frequencies if inverse else along_y.natural_order
    rows_out = along_y.natural_order if inverse else along_y.frequencies
    for index in range(span[0], span[1]):
        plane = out[index]
        _transform_rows(images[index], along_x, inverse, plane)
        for left in range(0, plane.shape[1], LANES):
            load_columns(plane, left, rows_in, panel)
            transform(panel, along_y, inverse)
            store_columns(panel, rows_out, scale, left, plane)


@kernel
def convolve(
    image: Array, coil_map: Array, transfer: Array, along_y: Plan, along_x: Plan, out: Array
) -> None:
    """Write one coil's normal operator, conj(coil) · Fᴴ transfer F (coil · image), to `out` (y, x).

    `transfer` is the sampling mask, in panels: (block of kx, ky in the plan's order, lane).
    """
    height, width = image.shape
    for y in range(height):
        for x in range(width):
            out[y, x] = coil_map[y, x] * image[y, x]
    _transform_rows(out, along_x, False, out)
    panel = new_panel(height)
    scale = np.float32(1 / out.size)
    for block in range(len(transfer)):
        load_columns(out, block * LANES, along_y.natural_order, panel)
        transform(panel, along_y, FORWARD)
        for i in range(height):
            masked = load(panel, i * LANES) * load(transfer, (block * height + i) * LANES)
            store(panel, i * LANES, masked)
        transform(panel, along_y, INVERSE)
        store_columns(panel, along_y.natural_order, scale, block * LANES, out)
    _transform_rows(out, along_x, True, out)
    for y in range(height):
        for x in range(width):
            out[y, x] *= coil_map[y, x].conjugate()
