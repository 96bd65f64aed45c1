"""The SENSE encoding of whole Cartesian readouts, which acts on each column of the image alone.

Columns are taken eight at a time, as a block. `coils` holds the first set of coil maps
(block, coil, y, lane), the rows where the body folds over, and the second set of maps on those
rows. Rows of an image past the plan's length are the second set's image.
"""

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.kernels._butterflies import FORWARD, INVERSE, Plan, new_panel, transform
from mri_kfcs.kernels._compile import inline, kernel
from mri_kfcs.kernels._fft_loops import load_columns, store_columns
from mri_kfcs.kernels._simd import LANES, conjugate, load, store
from mri_kfcs.kernels._threads import Span

Maps = tuple[Array, Array, Array]


@inline
def _apply_coil(
    columns: Array, coil_map: Array, fold_rows: Array, second_map: Array, panel: Array
) -> None:
    """Write one coil's view of eight image `columns` to `panel`, summed over both sets of maps."""
    for offset in range(0, coil_map.size, LANES):
        store(panel, offset, load(columns, offset) * load(coil_map, offset))
    for i in range(len(fold_rows)):
        target = fold_rows[i] * LANES
        folded = load(columns, coil_map.size + i * LANES) * load(second_map, i * LANES)
        store(panel, target, load(panel, target) + folded)


@inline
def _add_coil_adjoint(
    panel: Array, coil_map: Array, fold_rows: Array, second_map: Array, total: Array
) -> None:
    """Multiply a coil image's `panel` by the conjugate of each set's map, and add to `total`."""
    for offset in range(0, coil_map.size, LANES):
        weighted = load(panel, offset) * conjugate(load(coil_map, offset))
        store(total, offset, load(total, offset) + weighted)
    for i in range(len(fold_rows)):
        target = coil_map.size + i * LANES
        weighted = load(panel, fold_rows[i] * LANES) * conjugate(load(second_map, i * LANES))
        store(total, target, load(total, target) + weighted)


@kernel
def convolve_columns(
    image: Array, coils: Maps, transfer: Array, along_y: Plan, blocks: Span, out: Array
) -> None:
    """Apply the normal operator Σ conj(coil) · Fᴴ transfer F (coil · image) to blocks of columns.

    F is the FFT along y, and `transfer` (ky,) is the sampling mask in the plan's order.
    """
    maps, fold_rows, second_maps = coils
    height = len(transfer)
    fold_rows = fold_rows[: len(image) - height]
    all_rows = np.arange(len(image))
    panel, columns, total = new_panel(height), new_panel(len(image)), new_panel(len(image))
    for block in range(blocks[0], blocks[1]):
        load_columns(image, block * LANES, all_rows, columns)
        total[: len(image)] = 0
        for coil in range(maps.shape[1]):
            _apply_coil(columns, maps[block, coil], fold_rows, second_maps[block, coil], panel)
            transform(panel, along_y, FORWARD)
            for i in range(height):
                store(panel, i * LANES, load(panel, i * LANES) * transfer[i])
            transform(panel, along_y, INVERSE)
            _add_coil_adjoint(panel, maps[block, coil], fold_rows, second_maps[block, coil], total)
        store_columns(total, all_rows, np.float32(1 / height), block * LANES, out)


@kernel
def columns_to_lines(
    image: Array, coils: Maps, line_rows: Array, along_y: Plan, blocks: Span, out: Array
) -> None:
    """Apply the coil maps and an unscaled FFT along y, and write the sampled lines to `out`.

    `out` is (coil, line, x). `line_rows` gives each line's row in the plan's order of frequencies.
    """
    maps, fold_rows, second_maps = coils
    height = len(along_y.roots)
    fold_rows = fold_rows[: len(image) - height]
    all_rows = np.arange(len(image))
    panel, columns = new_panel(height), new_panel(len(image))
    for block in range(blocks[0], blocks[1]):
        load_columns(image, block * LANES, all_rows, columns)
        for coil in range(maps.shape[1]):
            _apply_coil(columns, maps[block, coil], fold_rows, second_maps[block, coil], panel)
            transform(panel, along_y, FORWARD)
            for line in range(len(line_rows)):
                for lane in range(min(LANES, image.shape[1] - block * LANES)):
                    out[coil, line, block * LANES + lane] = panel[line_rows[line], lane]


@kernel
def lines_to_columns(
    lines: Array, coils: Maps, line_rows: Array, along_y: Plan, blocks: Span, out: Array
) -> None:
    """Zero-fill `lines` (coil, line, x), invert the FFT along y, and combine the coils in `out`.

    This is the adjoint of `columns_to_lines`.
    """
    maps, fold_rows, second_maps = coils
    height = len(along_y.roots)
    fold_rows = fold_rows[: len(out) - height]
    all_rows = np.arange(len(out))
    panel, total = new_panel(height), new_panel(len(out))
    for block in range(blocks[0], blocks[1]):
        total[: len(out)] = 0
        for coil in range(maps.shape[1]):
            panel[:height] = 0
            for line in range(len(line_rows)):
                for lane in range(min(LANES, out.shape[1] - block * LANES)):
                    panel[line_rows[line], lane] = lines[coil, line, block * LANES + lane]
            transform(panel, along_y, INVERSE)
            _add_coil_adjoint(panel, maps[block, coil], fold_rows, second_maps[block, coil], total)
        store_columns(total, all_rows, np.float32(1), block * LANES, out)
