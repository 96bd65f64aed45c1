"""The page that sets several methods' results side by side."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mri_kfcs.export import save_cine
from mri_kfcs.report import _pages as pages
from mri_kfcs.report._figures import CURVES, draw_curve, draw_gating, draw_profile
from mri_kfcs.report._summary import HEADINGS, METHOD_NOTE
from mri_kfcs.results import Panel, ResultPanels

_NOTE_WITHOUT_TRUTH = METHOD_NOTE.partition("NMSE")[0] + (
    "The input has no truth. With --hold-out, methods are ranked by their error on readouts that "
    "they were not given; lower is better, and noise sets a floor that is the same for all."
)
_MAX_FRAMES = 120  # frames in the cine and the profiles


def write_comparison(
    path: Path,
    title: str,
    facts: str,
    rows: Sequence[pages.Row],
    results: Mapping[str, ResultPanels],
) -> None:
    """Write one HTML page with a cine, the table `rows`, curves, images, errors and x-t profiles.

    `facts` is a paragraph about the scan. `results` holds each method's panels, by its name.
    """
    first = next(iter(results.values()))
    slice_ = first.slices // 2
    times = range(min(first.frames, _MAX_FRAMES))
    period_ms = first.frame_period_ms(slice_)
    for result in results.values():
        result.white = first.white  # one grey window for all
    images = [result.grey(name) for name, result in results.items()]
    if first.has_truth:
        images.insert(0, first.main()[0])
    errors = [replace(result.main()[-1], name=name) for name, result in results.items()]

    cine = io.BytesIO()
    tiles = [(panel, slice_) for panel in images]
    settled = len(times) // 2  # live, the first frames are the worst
    save_cine(tiles, len(times), period_ms, cine, first=settled)
    parts = [
        pages.embed_image(cine.getvalue(), "gif", "Cine"),
        pages.text("p", facts + _what_is_shown(first, slice_, times)),
        pages.table(rows, HEADINGS),
        pages.text("p", METHOD_NOTE if first.has_truth else _NOTE_WITHOUT_TRUTH),
    ]

    error_heading = "Error" if first.has_truth else "Change from the previous frame"
    five_frames = np.unique(np.linspace(0, first.frames - 1, 5).astype(int)).tolist()
    line = first.most_changing_row(slice_)
    figures = {
        "By frame": _curves_figure(results, slice_, period_ms),
        "Images": _frames_figure(images, slice_, five_frames),
        error_heading: _frames_figure(errors, slice_, five_frames),
        "x-t profiles": _profiles_figure(images, errors, slice_, times, line, period_ms),
    }
    if signals := first.gating(slice_):
        figures["Gating"] = Figure((10.4, 2.6), layout="constrained")
        draw_gating(figures["Gating"].add_subplot(), signals)
    for heading, figure in figures.items():
        parts += [pages.text("h2", heading), pages.embed_figure(figure, heading)]
    pages.write_page(path, title, parts)


def _what_is_shown(result: ResultPanels, slice_: int, times: range) -> str:
    """Return the sentences that say which slice and frames are pictured, if not all are."""
    words = ""
    if result.slices > 1:
        words += f" The table covers all {result.slices} slices, and the pictures slice {slice_}."
    if len(times) < result.frames:
        words += f" The cine and the profiles show the first {len(times)} frames."
    return words


def _curves_figure(
    results: Mapping[str, ResultPanels], slice_: int, period_ms: float | None
) -> Figure:
    """Plot each metric against time, with a line for each method."""
    metrics = {name: result.metrics(slice_) for name, result in results.items()}
    available = next(iter(metrics.values()))
    names = [name for name in CURVES if name != "support_size" and name in available] or ["misfit"]
    figure = Figure((10.4, 3.2), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        draw_curve(axes, name, metrics, period_ms)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
    return figure


def _pixel_aspect(panel: Panel) -> float:
    """Return a pixel's height over its width."""
    dy, dx = panel.spacing or (1, 1)
    return dy / dx


def _frames_figure(panels: Sequence[Panel], slice_: int, times: list[int]) -> Figure:
    """Draw a grid of images, with a row for each panel and a column for each of the `times`."""
    ny, nx = panels[0].frame(slice_, 0).shape
    aspect = _pixel_aspect(panels[0])
    height = float(np.clip(1.85 * aspect * ny / nx, 1.1, 3))
    figure = Figure((1.9 * len(times) + 0.9, height * len(panels) + 0.4), layout="constrained")
    grid = figure.subplots(
        len(panels), len(times), squeeze=False, subplot_kw={"xticks": [], "yticks": []}
    )
    for row, panel in zip(grid, panels, strict=True):
        row[0].set_ylabel(panel.name)
        for axes, time in zip(row, times, strict=True):
            colour_scale = axes.imshow(
                panel.frame(slice_, time),
                panel.colours,
                aspect=aspect,
                vmin=0,
                vmax=panel.limits[1],
            )
    for axes, time in zip(grid[0], times, strict=True):
        axes.set_title(f"frame {time}")
    figure.colorbar(colour_scale, ax=grid, shrink=0.5, pad=0.01)
    return figure


def _profiles_figure(
    images: Sequence[Panel],
    errors: Sequence[Panel],
    slice_: int,
    times: range,
    line: np.ndarray,
    period_ms: float | None,
) -> Figure:
    """Draw the x-t profiles along `line`, images above errors, beside a picture of the line."""
    figure = Figure((10.4, 4.6), layout="constrained")
    first = images[0]
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(1, 3.2))[0]
    marked = left.add_subplot(xticks=[], yticks=[], title="the line")
    white = first.limits[1]
    marked.imshow(
        first.frame(slice_, times[-1]), "gray", vmin=0, vmax=white, aspect=_pixel_aspect(first)
    )
    marked.plot(line[:, 1], line[:, 0], color="cyan", linewidth=1.2)
    top, bottom = right.subplots(2, len(images), squeeze=False, sharey=True)
    for axes, panel in (
        *zip(top, images, strict=True),
        *zip(bottom[-len(errors) :], errors, strict=True),
    ):
        draw_profile(axes, panel, slice_, times, line, period_ms)
        axes.label_outer()
    for axes in bottom:
        axes.set_title("")
    for axes in bottom[: -len(errors)]:  # the truth has no error
        axes.remove()
    return figure
