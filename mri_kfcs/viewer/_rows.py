"""The image layers of each source, kept in rows of equal length."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image

from mri_kfcs.results import Panel
from mri_kfcs.viewer._grid import starts_cell
from mri_kfcs.viewer._layers import KEY, Source, layer_data, lies_on_anatomy, panel_of, source_of

_SLICE_KEY = "mri_kfcs_slice"  # in the metadata of a layer that shows one slice of a stack
_MOST_SLICES = 24  # side by side; of more, every second or third is shown
_FILLER = "blank"  # the name of a blank that only makes a row as long as the others


class Rows:
    """Adds and removes our image layers in a napari layer list."""

    def __init__(self, layers: Any) -> None:
        self._layers = layers

    def images(self, source: Source | None = None) -> list[Any]:
        """List the image layers of `source`, or of all our sources, in the viewer's order."""
        ours = [layer for layer in self._layers if KEY in layer.metadata]
        return [layer for layer in ours if source in (None, source_of(layer))]

    def sources(self) -> list[Source]:
        """List the sources that have a layer in the window, in the viewer's order."""
        return list(dict.fromkeys(map(source_of, self.images())))

    def main_image(self, source: Source) -> Any:
        """Return a source's reconstruction layer if it is on show, or else its first that is."""
        own = [layer for layer in self.images(source) if layer.visible] or self.images(source)
        return next((layer for layer in own if panel_of(layer).name == "reconstruction"), own[0])

    def shows_all_slices(self, source: Source | None = None) -> bool:
        """Tell whether the slices of `source`, or of any source, are side by side."""
        return any(_SLICE_KEY in layer.metadata for layer in self.images(source))

    def show_all_slices(self, source: Source, shown: bool) -> None:
        """Put the slices of a stack side by side in place of its main panels, or undo that."""
        panels = source.panels.slice_panels()
        if len(panels) < 2 or shown == self.shows_all_slices(source):
            return
        main_names = [panel.name for panel in source.panels.main()]
        for layer in self.images(source):
            if _SLICE_KEY in layer.metadata:
                self._layers.remove(layer)
            elif panel_of(layer).name in main_names or lies_on_anatomy(panel_of(layer)):
                layer.visible = not shown
        if shown:
            for panel in panels[:: math.ceil(len(panels) / _MOST_SLICES)]:
                self._append(source, panel).metadata[_SLICE_KEY] = True

    def remove(self, name: str) -> None:
        """Remove the panels of this `name` from every row."""
        for layer in self.images():
            if panel_of(layer).name == name:
                self._layers.remove(layer)

    def add_extras(self, panels: Sequence[Panel]) -> None:
        """Give every source these extras. One that lacks it gets a blank, so that they line up."""
        for source in self.sources():
            offers = {panel.name: panel for panel in source.panels.extras()}
            for wanted in panels:
                if any(panel_of(layer).name == wanted.name for layer in self.images(source)):
                    continue
                if wanted.name in offers:
                    self._append(source, offers[wanted.name])
                elif not lies_on_anatomy(wanted):
                    self._append(source, _blank_panel(wanted.name, source))

    def pad(self) -> None:
        """End each short row with blanks, so that every source starts a row of the grid."""
        lengths = {}
        for source in self.sources():
            own = [layer for layer in self.images(source) if not is_filler(layer)]
            lengths[source] = sum(map(starts_cell, own))
        for source, length in lengths.items():
            fillers = [layer for layer in self.images(source) if is_filler(layer)]
            wanted = max(lengths.values()) - length if length else 0
            for layer in fillers[wanted:]:
                self._layers.remove(layer)
            for _ in range(wanted - len(fillers)):
                self._append(source, _blank_panel(_FILLER, source))

    def count(self) -> int:
        """Count the grid's rows: one for each source, or up to three for a single source."""
        if len(self.sources()) > 1:
            return len(self.sources())
        cells = sum(map(starts_cell, self._layers))
        if cells > 10:
            return 3
        return 2 if cells > 4 else 1

    def _append(self, source: Source, panel: Panel) -> Any:
        """Add and return a layer for `panel`, after a source's last image and what lies on that."""
        own = [layer for layer in self.images(source) if not is_filler(layer)]
        previous = self.main_image(source) if lies_on_anatomy(panel) else own[-1]
        index = self._layers.index(previous) + 1
        while index < len(self._layers) and not isinstance(self._layers[index], Image):
            index += 1
        data, options, _ = layer_data(source, panel)
        self._layers.insert(index, layer := Image(data, **options))
        return layer


def is_filler(layer: Any) -> bool:
    """Tell whether one of our image layers only makes its row as long as the others."""
    return panel_of(layer).name == _FILLER


def _blank_panel(name: str, source: Source) -> Panel:
    """Return an empty panel of this `name`, with the size of a source's images."""
    nothing = np.full(source.panels.shape, np.nan, np.float32)
    return replace(source.panels.grey(name), frame=lambda *_: nothing, blank=True)
