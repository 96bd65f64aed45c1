"""The encoding of whole readouts, which acts on each column of the image alone.

`coils` holds the maps (block, coil, y, lane), the rows of a fold, and its maps. Rows of an image
past the plan's length belong to the fold.
"""

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.kernels._butterflies import Plan, new_panel, transform
from mri_kfcs.kernels._compile import inline, kernel
from mri_kfcs.kernels._fft_loops import load_columns, store_columns
from mri_kfcs.kernels._simd import LANES, conjugate, load, store

Maps = tuple[Array, Array, Array]
Span = tuple[int, int]


@inline
def _seen(columns: Array, coil: Array, rows: Array, other: Array, panel: Array) -> None:
    for at in range(0, coil.size, LANES):
        store(panel, at, load(columns, at) * load(coil, at))
    for i in range(len(rows)):
        at, own = rows[i] * LANES, coil.size + i * LANES
        store(panel, at, load(panel, at) + load(columns, own) * load(other, i * LANES))


@inline
def _add_back(panel: Array, coil: Array, rows: Array, other: Array, total: Array) -> None:
    """The adjoint of `_seen`."""
    for at in range(0, coil.size, LANES):
        store(total, at, load(total, at) + load(panel, at) * conjugate(load(coil, at)))
    for i in range(len(rows)):
        seen = load(panel, rows[i] * LANES) * conjugate(load(other, i * LANES))
        store(total, coil.size + i * LANES, load(total, coil.size + i * LANES) + seen)


@kernel
def convolve_columns(
    image: Array, coils: Maps, transfer: Array, along_y: Plan, blocks: Span, out: Array
) -> None:
    """The sum over the coils of conj(coil) · Fᴴ transfer F (coil · image), along y."""
    (maps, rows, second), height, every = coils, len(transfer), np.arange(len(image))
    panel, columns, total = new_panel(height), new_panel(len(image)), new_panel(len(image))
    rows = rows[: len(image) - height]
    for block in range(blocks[0], blocks[1]):
        load_columns(image, block * LANES, every, columns)
        total[: len(image)] = 0
        for coil in range(maps.shape[1]):
            _seen(columns, maps[block, coil], rows, second[block, coil], panel)
            transform(panel, along_y, False)
            for i in range(height):
                store(panel, i * LANES, load(panel, i * LANES) * transfer[i])
            transform(panel, along_y, True)
            _add_back(panel, maps[block, coil], rows, second[block, coil], total)
        store_columns(total, every, np.float32(1 / height), block * LANES, out)


@kernel
def columns_to_lines(
    image: Array, coils: Maps, places: Array, along_y: Plan, blocks: Span, out: Array
) -> None:
    """`out` (coil, line, x) takes the transformed rows at `places`, unscaled."""
    (maps, rows, second), height, every = coils, len(along_y.roots), np.arange(len(image))
    panel, columns, rows = new_panel(height), new_panel(len(image)), rows[: len(image) - height]
    for block in range(blocks[0], blocks[1]):
        load_columns(image, block * LANES, every, columns)
        for coil in range(maps.shape[1]):
            _seen(columns, maps[block, coil], rows, second[block, coil], panel)
            transform(panel, along_y, False)
            for line in range(len(places)):
                for lane in range(min(LANES, image.shape[1] - block * LANES)):
                    out[coil, line, block * LANES + lane] = panel[places[line], lane]


@kernel
def lines_to_columns(
    lines: Array, coils: Maps, places: Array, along_y: Plan, blocks: Span, out: Array
) -> None:
    """The adjoint of `columns_to_lines`."""
    (maps, rows, second), height, every = coils, len(along_y.roots), np.arange(len(out))
    panel, total, rows = new_panel(height), new_panel(len(out)), rows[: len(out) - height]
    for block in range(blocks[0], blocks[1]):
        total[: len(out)] = 0
        for coil in range(maps.shape[1]):
            panel[:height] = 0
            for line in range(len(places)):
                for lane in range(min(LANES, out.shape[1] - block * LANES)):
                    panel[places[line], lane] = lines[coil, line, block * LANES + lane]
            transform(panel, along_y, True)
            _add_back(panel, maps[block, coil], rows, second[block, coil], total)
        store_columns(total, every, np.float32(1), block * LANES, out)
