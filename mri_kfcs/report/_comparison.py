"""The page that sets several methods' results side by side."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mri_kfcs.export import save_cine
from mri_kfcs.report import _pages as pages
from mri_kfcs.report._figures import CURVES, draw_curve, draw_profile
from mri_kfcs.report._panels import Panel, ResultPanels
from mri_kfcs.report._summary import HEADINGS, METHOD_NOTE

_NO_TRUTH = (
    "The input has no truth. With --hold-out, methods are ranked by their error on readouts that "
    "they were not given; lower is better, and noise sets a floor that is the same for all."
)
_LONGEST = 120  # frames in the cine and the profiles


def write_comparison(
    path: Path, title: str, rows: Sequence[pages.Row], results: Mapping[str, ResultPanels]
) -> None:
    first = next(iter(results.values()))
    slice_, times = first.slices // 2, range(min(first.frames, _LONGEST))
    for result in results.values():
        result.white = first.white
    images = first.main()[:1] * first.has_truth + [
        replace(r.main()[-2], name=n) for n, r in results.items()
    ]
    errors = [replace(result.main()[-1], name=name) for name, result in results.items()]
    error = "Error" if first.has_truth else "Change from the previous frame"
    line, (dy, dx) = first.busiest_line(slice_), first.geometry.pixel_spacing_mm or (1, 1)
    shown = np.unique(np.linspace(0, first.frames - 1, 5).astype(int))
    parts = [pages.table(rows, HEADINGS)]
    parts.append(
        pages.text(
            "p",
            METHOD_NOTE if first.has_truth else _NO_TRUTH,
        )
    )
    if first.slices > 1:
        parts.append(
            pages.text(
                "p", f"The table covers all {first.slices} slices, and the pictures slice {slice_}."
            )
        )
    for heading, drawn in (
        ("By frame", _curves(results, slice_)),
        ("Images", _strips(images, slice_, shown.tolist(), dy / dx)),
        (error, _strips(errors, slice_, shown.tolist(), dy / dx)),
        (
            f"x-t profiles along row {line[0, 0]:.0f}",
            _profiles(images, errors, slice_, times, line),
        ),
    ):
        parts += [pages.text("h2", heading), pages.figure(drawn, heading)]
    cine = io.BytesIO()
    zoom = np.ones((max(1100 // (len(images) * first.shape[1]), 1),) * 2, np.float32)
    frames = (np.kron(np.hstack([panel.frame(slice_, t) for panel in images]), zoom) for t in times)
    save_cine(frames, first.white, first.geometry.frame_period_ms, cine)
    order = f"Left to right: {', '.join(panel.name for panel in images)}. Frames 0 to {times[-1]}."
    parts += [
        pages.text("h2", "Cine"),
        pages.text("p", order),
        pages.picture(cine.getvalue(), "gif", "Cine"),
    ]
    pages.write_page(path, title, parts)


def _curves(results: Mapping[str, ResultPanels], slice_: int) -> Figure:
    metrics = {name: result.metrics(slice_) for name, result in results.items()}
    names = [
        name for name in CURVES if name != "support_size" and name in next(iter(metrics.values()))
    ]
    figure = Figure((10.4, 3.2), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        draw_curve(axes, name, metrics)
        axes.set_xlabel("frame")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
    return figure


def _strips(panels: Sequence[Panel], slice_: int, times: list[int], aspect: float) -> Figure:
    ny, nx = panels[0].frame(slice_, 0).shape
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
    images: Sequence[Panel], errors: Sequence[Panel], slice_: int, times: range, line: np.ndarray
) -> Figure:
    figure = Figure((10.4, 5), layout="constrained")
    top, bottom = figure.subplots(2, len(images), squeeze=False)
    for axes, panel in (
        *zip(top, images, strict=True),
        *zip(bottom[-len(errors) :], errors, strict=True),
    ):
        draw_profile(axes, panel, panel.profile(slice_, times, line), times)
        axes.set(title=panel.name) if axes in top else axes.set(xlabel="frame")
    for axes in bottom[: -len(errors)]:
        axes.remove()
    return figure
