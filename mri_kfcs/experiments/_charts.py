"""What an experiment finds, as one picture and one CSV file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mri_kfcs.core import Array
from mri_kfcs.io import replacing
from mri_kfcs.report import write_csv

Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class Curves:
    title: str
    quantity: str
    series: dict[str, Array]
    along: str = "frame"
    logarithmic: bool = True
    medians: dict[str, Array] = field(
        default_factory=dict
    )  # over the trials, as `series` are means

    def draw(self, axes: Axes) -> None:
        for name, values in self.series.items():
            axes.plot(values, "--" if name.startswith(("genie", "true")) else "-", label=name)
        axes.set(
            xlabel=self.along, ylabel=self.quantity, yscale="log" if self.logarithmic else "linear"
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5]))
        axes.grid(alpha=0.3)
        axes.legend(
            fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, frameon=False
        )

    def rows(self) -> Rows:
        return [
            {"series": name, "quantity": self.quantity, self.along: step, "value": float(value)}
            | ({"median": float(self.medians[name][step])} if self.medians else {})
            for name, values in self.series.items()
            for step, value in enumerate(values)
        ]

    def findings(self) -> list[str]:
        return [
            f"{name}: {self.quantity} {np.mean(v[len(v) // 2 :]):.3g} over the second half, "
            f"{v[-1]:.3g} at the end"
            + (f" (median {self.medians[name][-1]:.3g})" if self.medians else "")
            for name, v in self.series.items()
        ]


@dataclass(frozen=True)
class PhaseMap:
    """`values` has axes (ρ, δ), each in even steps up to 1."""

    title: str
    quantity: str
    values: Array
    limits: tuple[float, float]

    def draw(self, axes: Axes) -> None:
        drawn = axes.imshow(
            np.maximum(self.values, self.limits[0]),
            origin="lower",
            extent=(0, 1, 0, 1),
            norm=LogNorm(*self.limits),
        )
        axes.set(xlabel="δ = samples / size", ylabel="ρ = non-zeros / samples")
        axes.figure.colorbar(drawn, ax=axes, label=self.quantity)

    def rows(self) -> Rows:
        steps = len(self.values)
        return [
            {
                "quantity": self.quantity,
                "delta": (j + 1) / steps,
                "rho": (i + 1) / steps,
                "value": float(value),
            }
            for (i, j), value in np.ndenumerate(self.values)
        ]

    def findings(self) -> list[str]:
        return [f"{self.quantity}: median {np.median(self.values):.3g}"]


@dataclass(frozen=True)
class Strips:
    title: str
    images: dict[str, Array]  # each (frame, y, x)

    def draw(self, axes: Axes) -> None:
        strips = [np.hstack(list(np.abs(stack))) for stack in self.images.values()]
        axes.imshow(np.vstack(strips), cmap="gray", vmin=0, vmax=strips[0].max())
        axes.set_xticks([])
        axes.set_yticks((np.arange(len(strips)) + 0.5) * len(strips[0]), list(self.images))

    def rows(self) -> Rows:
        return []

    def findings(self) -> list[str]:
        return []


Chart = Curves | PhaseMap | Strips


def save(charts: Sequence[Chart], title: str, picture: Path, table: Path) -> None:
    across = {1: 1, 2: 2, 3: 3, 4: 2, 6: 3}.get(len(charts), 4)
    down = -(-len(charts) // across)
    figure = Figure((max(5.2 * across, 7), 4.6 * down), layout="constrained")
    figure.suptitle(title)
    for index, chart in enumerate(charts):
        chart.draw(figure.add_subplot(down, across, index + 1, title=chart.title))
    with replacing(picture) as scratch:
        figure.savefig(scratch, format="png", dpi=100)
    write_csv(table, [{"panel": chart.title} | row for chart in charts for row in chart.rows()])
