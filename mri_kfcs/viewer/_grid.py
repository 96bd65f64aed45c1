"""A grid with a cell for each image, in which drawings lie on the image below them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.components.grid import GridCanvas
from napari.layers import Image


class _ByImage(GridCanvas):
    """napari's own puts a fixed number of layers in each cell."""

    def _viewbox_groups(self, layers: Sequence[Any]) -> tuple[dict[int, int], list[int]]:
        cells = np.cumsum([isinstance(item, Image) and item.visible for item in layers]).clip(1)
        groups = dict(enumerate(cells.tolist()))
        return groups, sorted({groups[i] for i, item in enumerate(layers) if item.visible})


def lay_out(viewer: Any, rows: int | None) -> None:
    """With no rows, the grid is napari's own again."""
    grid = viewer.canvas.grid
    object.__setattr__(grid, "__class__", _ByImage if rows else GridCanvas)
    grid.stride, grid.shape = 1, (rows or -1, -1)
    grid.spacing, grid.enabled = 4, bool(rows)


def image_at(viewer: Any, cell: tuple[int, int] | None) -> Any:
    layers, grid = viewer.layers, viewer.canvas.grid
    held = [layers[i] for i in grid.contents_at(cell or (0, 0), layers)]
    return next((item for item in held[::-1] if isinstance(item, Image) and item.visible), None)
