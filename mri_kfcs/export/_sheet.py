"""Panels side by side in one picture: enlarged, true to aspect, labelled, with a scale bar."""

import math
from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mri_kfcs.core import Array
from mri_kfcs.results import Panel

Tile = tuple[Panel, int]  # and its slice
_GAP_PIXELS = 4
_MOST_PIXELS = 2e8  # over all pages, which a GIF's writer holds at once


class Sheet:
    """A grid of panels, of which a page can be drawn for any frame.

    All pages share one palette of 256 colours, so nothing flickers or is dithered. They are made
    smaller if so many `pages` would not fit in memory.
    """

    def __init__(
        self,
        tiles: Sequence[Tile],
        period_ms: float | None,
        pages: int = 1,
        columns: int | None = None,
        labelled: bool = True,
    ) -> None:
        self._labelled = labelled
        self._tiles = tiles
        self._period_ms = period_ms
        count = len(tiles)
        self._columns = columns or (count if count < 6 else int(np.ceil(np.sqrt(count))))
        shapes = np.array([panel.frame(slice_, 0).shape for panel, slice_ in tiles])
        extents_mm = shapes * [panel.spacing or (1, 1) for panel, _ in tiles]
        longest_side = min(
            640, max(1400 / self._columns, 280), np.sqrt(_MOST_PIXELS / pages / count)
        )
        self._pixels_per_mm = max(longest_side, shapes.max()) / extents_mm.max()
        self._tile_sizes = np.rint(extents_mm * self._pixels_per_mm).astype(int).clip(1)
        self._cell_size = self._tile_sizes.max(axis=0) + _GAP_PIXELS
        rows = math.ceil(count / self._columns)
        self.shape = (self._cell_size * (rows, self._columns) - _GAP_PIXELS).tolist()  # of a page

        self._colour_maps = list(dict.fromkeys(["gray", *(panel.colours for panel, _ in tiles)]))
        self._levels_per_map = 256 // len(self._colour_maps)
        ramp = np.linspace(0, 1, self._levels_per_map)
        colours = np.vstack([matplotlib.colormaps[name](ramp)[:, :3] for name in self._colour_maps])
        self._palette = np.rint(255 * colours).astype(np.uint8).tobytes()
        font = Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf")
        self._font = ImageFont.truetype(font, max(int(self._cell_size.max()) // 28, 13))

    def draw(self, time: int) -> Image.Image:
        """Draw every panel at frame `time`, as one picture with a palette."""
        page = np.zeros(self.shape, np.uint8)
        for index, (panel, slice_) in enumerate(self._tiles):
            size, values = self._tile_sizes[index], panel.frame(slice_, time)
            tile = self._palette_indices(panel, values, size)
            if self._labelled:
                self._annotate(tile, panel, values, time, is_first=index == 0)
            top, left = self._cell_size * divmod(index, self._columns)
            page[top : top + size[0], left : left + size[1]] = tile
        picture = Image.fromarray(page)
        picture.putpalette(self._palette)
        return picture

    def _annotate(
        self, tile: Array, panel: Panel, values: Array, time: int, is_first: bool
    ) -> None:
        """Draw a panel's name and colour range on its tile, and on the first the time and scale."""
        self._draw_label(tile, panel.name, bottom=False)
        if panel.colours != "gray":
            unknown = np.isnan(values).all() and not panel.blank
            caption = "unknown" if unknown else "{:.3g} to {:.3g}".format(*panel.limits)
            self._draw_label(tile, caption, bottom=True)
        elif is_first:
            moment = f"{time * self._period_ms:.0f} ms" if self._period_ms else f"frame {time}"
            self._draw_label(tile, moment, bottom=True)
        if is_first and panel.spacing:
            self._draw_scale_bar(tile)

    def _palette_indices(self, panel: Panel, values: Array, size: Array) -> Array:
        """Enlarge a panel's `values` to `size`, and return each pixel's index in the palette."""
        low, high = panel.limits
        scaled = Image.fromarray(((values - low) / (high - low)).astype(np.float32))
        smooth = low >= 0 and not np.isnan(values).any()  # a phase must not blend across its wrap
        resampling = Image.Resampling.BICUBIC if smooth else Image.Resampling.NEAREST
        large = np.asarray(scaled.resize((size[1], size[0]), resampling)).clip(0, 1)
        first = self._colour_maps.index(panel.colours) * self._levels_per_map
        return np.nan_to_num(first + np.rint(large * (self._levels_per_map - 1))).astype(np.uint8)

    def _draw_label(self, tile: Array, text: str, bottom: bool, right: bool = False) -> int:
        """Draw `text` in white on black in a corner of the tile, and return its height."""
        if not text:
            return 0
        size = int(self._font.size)
        label = Image.new("L", (int(self._font.getlength(text)) + size, 3 * size // 2))
        ImageDraw.Draw(label).text((size // 2, size // 8), text, 255, self._font)
        cropped = np.asarray(label)[: len(tile), : tile.shape[1]]
        ink = cropped.astype(int) * (self._levels_per_map - 1) // 255
        top, left = np.subtract(tile.shape, ink.shape) * (bottom, right)
        tile[top : top + len(ink), left : left + ink.shape[1]] = ink
        return len(ink)

    def _draw_scale_bar(self, tile: Array) -> None:
        """Draw a bar of a round length, up to a quarter of the width, at the bottom right."""
        longest_mm = tile.shape[1] / self._pixels_per_mm / 4
        decade = 10 ** np.floor(np.log10(longest_mm))
        length_mm = max(step * decade for step in (1, 2, 5) if step * decade <= longest_mm * 1.001)
        label_height = self._draw_label(tile, f"{length_mm:g} mm", bottom=True, right=True)
        margin = int(self._font.size) // 2
        width = round(length_mm * self._pixels_per_mm)
        white = self._levels_per_map - 1
        tile[-label_height - 4 : -label_height - 1, -margin - width : -margin] = white
