"""Panels side by side in one picture: enlarged, true to aspect, labelled, with a scale bar."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from mri_kfcs.core import Array
from mri_kfcs.results import Panel

Tile = tuple[Panel, int]  # and its slice
_GAP = 4
_MOST_PIXELS = 2e8  # over all pages, which a GIF's writer holds at once


class Sheet:
    """Its pages share one palette of 256 colours, so nothing flickers or is dithered."""

    def __init__(
        self,
        tiles: Sequence[Tile],
        period_ms: float | None,
        pages: int = 1,
        columns: int | None = None,
    ) -> None:
        self._tiles, self._period, count = tiles, period_ms, len(tiles)
        self._columns = columns or (count if count < 6 else int(np.ceil(np.sqrt(count))))
        shapes = np.array([panel.frame(slice_, 0).shape for panel, slice_ in tiles])
        extents = shapes * [panel.spacing or (1, 1) for panel, _ in tiles]
        side = min(640, max(1400 / self._columns, 280), np.sqrt(_MOST_PIXELS / pages / count))
        self._zoom = max(side, shapes.max()) / extents.max()
        self._sizes = np.rint(extents * self._zoom).astype(int).clip(1)
        self._cell = self._sizes.max(axis=0) + _GAP
        self._maps = list(dict.fromkeys(["gray", *(panel.colours for panel, _ in tiles)]))
        self._levels = 256 // len(self._maps)
        ramp = np.linspace(0, 1, self._levels)
        colours = np.vstack([matplotlib.colormaps[name](ramp)[:, :3] for name in self._maps])
        self._palette = np.rint(255 * colours).astype(np.uint8).tobytes()
        font = Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf")
        self._font = ImageFont.truetype(font, max(int(self._cell.max()) // 28, 13))

    def draw(self, time: int) -> Image.Image:
        grid = np.array([-(-len(self._tiles) // self._columns), self._columns])
        page = np.zeros(grid * self._cell - _GAP, np.uint8)
        for index, ((panel, slice_), size) in enumerate(zip(self._tiles, self._sizes, strict=True)):
            tile = self._coloured(panel, panel.frame(slice_, time), size)
            self._write(tile, panel.name, bottom=False)
            if panel.colours != "gray":
                self._write(tile, "{:.3g} to {:.3g}".format(*panel.limits), bottom=True)
            elif index == 0:
                moment = f"{time * self._period:.0f} ms" if self._period else f"frame {time}"
                self._write(tile, moment, bottom=True)
            if index == 0 and panel.spacing:
                self._scale_bar(tile)
            top, left = self._cell * divmod(index, self._columns)
            page[top : top + size[0], left : left + size[1]] = tile
        picture = Image.fromarray(page)
        picture.putpalette(self._palette)
        return picture

    def _coloured(self, panel: Panel, values: Array, size: Array) -> Array:
        low, high = panel.limits
        shares = Image.fromarray(((values - low) / (high - low)).astype(np.float32))
        smooth = low >= 0 and not np.isnan(values).any()  # a phase must not blend across its wrap
        way = Image.Resampling.BICUBIC if smooth else Image.Resampling.NEAREST
        large = np.asarray(shares.resize((size[1], size[0]), way)).clip(0, 1)
        first = self._maps.index(panel.colours) * self._levels
        return np.nan_to_num(first + np.rint(large * (self._levels - 1))).astype(np.uint8)

    def _write(self, tile: Array, text: str, bottom: bool, right: bool = False) -> int:
        """White on black, in a corner. Returns the height."""
        if not text:
            return 0
        size = int(self._font.size)
        label = Image.new("L", (int(self._font.getlength(text)) + size, 3 * size // 2))
        ImageDraw.Draw(label).text((size // 2, size // 8), text, 255, self._font)
        ink = (
            np.asarray(label)[: len(tile), : tile.shape[1]].astype(int) * (self._levels - 1) // 255
        )
        top, left = np.subtract(tile.shape, ink.shape) * (bottom, right)
        tile[top : top + len(ink), left : left + ink.shape[1]] = ink
        return len(ink)

    def _scale_bar(self, tile: Array) -> None:
        most = tile.shape[1] / self._zoom / 4
        decade = 10 ** np.floor(np.log10(most))
        length = max(step * decade for step in (1, 2, 5) if step * decade <= most * 1.001)
        above = self._write(tile, f"{length:g} mm", bottom=True, right=True)
        margin = int(self._font.size) // 2
        tile[-above - 4 : -above - 1, -margin - round(length * self._zoom) : -margin] = (
            self._levels - 1
        )
