"""The lines that show where a volume's cuts and its slice cross."""

from collections.abc import Sequence

from mri_kfcs.results import CUTS, Panel, ResultPanels
from mri_kfcs.viewer._overlays import Outline
from mri_kfcs.viewer._windowing import shows_magnitude

_COLOURS = ("lime", "orange")  # in the order of CUTS


def cut_lines(
    panels: ResultPanels, panel: Panel, on_show: Sequence[Panel], slice_: int
) -> list[Outline]:
    """Return the lines to draw on `panel`, for the cuts among a result's panels `on_show`.

    On the image of a slice they mark the cuts, and on the image of a cut they mark the slice.
    """
    names = {shown.name for shown in on_show if not shown.blank}
    lines = []
    for axis, name in enumerate(CUTS):
        if name not in names:
            continue
        cut = panels.cut(axis, slice_)
        if panel.name == name:
            lines.append(Outline(cut.line_on_cut(), _COLOURS[axis]))
        elif shows_magnitude(panel) and panel.name not in CUTS:
            lines.append(Outline(cut.line_on_slice(), _COLOURS[axis]))
    return lines
