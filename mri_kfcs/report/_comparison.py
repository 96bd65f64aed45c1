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

_NO_TRUTH = (
    "The input has no truth. With --hold-out, methods are ranked by their error on readouts that "
    "they were not given; lower is better, and noise sets a floor that is the same for all."
)
_LONGEST = 120  # frames in the cine and the profiles


def write_comparison(
    path: Path,
    title: str,
    facts: str,
    rows: Sequence[pages.Row],
    results: Mapping[str, ResultPanels],
) -> None:
    first = next(iter(results.values()))
    slice_, times = first.slices // 2, range(min(first.frames, _LONGEST))
    for result in results.values():
        result.white = first.white
    images = first.main()[:1] * first.has_truth + [r.grey(name) for name, r in results.items()]
    errors = [replace(result.main()[-1], name=name) for name, result in results.items()]
    error = "Error" if first.has_truth else "Change from the previous frame"
    line, period = first.busiest_line(slice_), first.geometry.frame_period_ms
    shown = np.unique(np.linspace(0, first.frames - 1, 5).astype(int)).tolist()
    if first.slices > 1:
        facts += f" The table covers all {first.slices} slices, and the pictures slice {slice_}."
    if len(times) < first.frames:
        facts += f" The cine and the profiles show the first {len(times)} frames."
    save_cine([(panel, slice_) for panel in images], len(times), period, cine := io.BytesIO())
    parts = [
        pages.picture(cine.getvalue(), "gif", "Cine"),
        pages.text("p", facts),
        pages.table(rows, HEADINGS),
        pages.text(
            "p",
            METHOD_NOTE if first.has_truth else f"{METHOD_NOTE.partition('NMSE')[0]}{_NO_TRUTH}",
        ),
    ]
    for heading, drawn in (
        ("By frame", _curves(results, slice_, period)),
        ("Images", _strips(images, slice_, shown)),
        (error, _strips(errors, slice_, shown)),
        ("x-t profiles", _profiles(images, errors, slice_, times, line, period)),
    ):
        parts += [pages.text("h2", heading), pages.figure(drawn, heading)]
    if signals := first.gating(slice_):
        draw_gating((drawn := Figure((10.4, 2.6), layout="constrained")).add_subplot(), signals)
        parts += [pages.text("h2", "Gating"), pages.figure(drawn, "Gating")]
    pages.write_page(path, title, parts)


def _curves(results: Mapping[str, ResultPanels], slice_: int, period: float | None) -> Figure:
    metrics = {name: result.metrics(slice_) for name, result in results.items()}
    names = [
        name for name in CURVES if name != "support_size" and name in next(iter(metrics.values()))
    ]
    names, figure = names or ["misfit"], Figure((10.4, 3.2), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        draw_curve(axes, name, metrics, period)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
    return figure


def _aspect(panel: Panel) -> float:
    dy, dx = panel.spacing or (1, 1)
    return dy / dx


def _strips(panels: Sequence[Panel], slice_: int, times: list[int]) -> Figure:
    (ny, nx), aspect = panels[0].frame(slice_, 0).shape, _aspect(panels[0])
    height = float(np.clip(1.85 * aspect * ny / nx, 1.1, 3))
    figure = Figure((1.9 * len(times) + 0.9, height * len(panels) + 0.4), layout="constrained")
    grid = figure.subplots(
        len(panels), len(times), squeeze=False, subplot_kw={"xticks": [], "yticks": []}
    )
    for row, panel in zip(grid, panels, strict=True):
        row[0].set_ylabel(panel.name)
        for axes, time in zip(row, times, strict=True):
            drawn = axes.imshow(
                panel.frame(slice_, time),
                panel.colours,
                aspect=aspect,
                vmin=0,
                vmax=panel.limits[1],
            )
    for axes, time in zip(grid[0], times, strict=True):
        axes.set_title(f"frame {time}")
    figure.colorbar(drawn, ax=grid, shrink=0.5, pad=0.01)
    return figure


def _profiles(
    images: Sequence[Panel],
    errors: Sequence[Panel],
    slice_: int,
    times: range,
    line: np.ndarray,
    period: float | None,
) -> Figure:
    """The line is marked on the first image, to the left."""
    figure, first = Figure((10.4, 4.6), layout="constrained"), images[0]
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(1, 3.2))[0]
    marked = left.add_subplot(xticks=[], yticks=[], title="the line")
    white = first.limits[1]
    marked.imshow(first.frame(slice_, times[-1]), "gray", vmin=0, vmax=white, aspect=_aspect(first))
    marked.plot(line[:, 1], line[:, 0], color="cyan", linewidth=1.2)
    top, bottom = right.subplots(2, len(images), squeeze=False, sharey=True)
    for axes, panel in (
        *zip(top, images, strict=True),
        *zip(bottom[-len(errors) :], errors, strict=True),
    ):
        draw_profile(axes, panel, slice_, times, line, period)
        axes.label_outer()
    for axes in bottom:
        axes.set_title("")
    for axes in bottom[: -len(errors)]:
        axes.remove()
    return figure
