"""A grid with a cell for each image, in which drawings lie on the image below them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.components.grid import GridCanvas
from napari.layers import Image

from mri_kfcs.viewer._layers import KEY, lies_on_anatomy, panel_of


def starts_cell(layer: Any) -> bool:
    """Tell whether a layer takes a cell of the grid. The others lie on the image below them."""
    if KEY in layer.metadata and lies_on_anatomy(panel_of(layer)):
        return False
    return isinstance(layer, Image) and layer.visible


class _CellPerImageGrid(GridCanvas):
    """A grid that starts a cell at each image, where napari's counts out layers."""

    def _viewbox_groups(self, layers: Sequence[Any]) -> tuple[dict[int, int], list[int]]:
        """Return each layer's cell, by its index, and the cells that have a visible layer."""
        cells = np.cumsum([starts_cell(layer) for layer in layers]).clip(1)
        groups = dict(enumerate(cells.tolist()))
        return groups, sorted({groups[i] for i, layer in enumerate(layers) if layer.visible})


def set_grid(viewer: Any, rows: int | None) -> None:
    """Show the images in this many `rows`; with None, restore napari's grid and turn it off."""
    grid = viewer.canvas.grid
    object.__setattr__(grid, "__class__", _CellPerImageGrid if rows else GridCanvas)
    grid.stride = 1
    grid.shape = (rows or -1, -1)  # -1 is automatic
    grid.spacing = 4
    grid.enabled = bool(rows)


def image_at(viewer: Any, cell: tuple[int, int] | None) -> Any:
    """Return the image layer that takes a `cell` (row, column) of the grid, or None."""
    layers, grid = viewer.layers, viewer.canvas.grid
    in_cell = (layers[i] for i in grid.contents_at(cell or (0, 0), layers))
    return next(filter(starts_cell, in_cell), None)
