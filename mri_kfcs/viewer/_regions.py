"""One region of one panel over time: its mean, SD and area, and for a velocity its flow."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mri_kfcs.core import THROUGH_PLANE, Array
from mri_kfcs.results import Panel


@dataclass(frozen=True)
class RegionCurve:
    """The statistics of one region of interest, in one panel, at each of the `times`."""

    layer_name: str
    panel: Panel
    slice_: int
    times: range
    mask: Array  # (y, x): true inside the region
    number: int  # of the region, from 1
    colour: str
    period_ms: float | None  # of its own file and slice
    middles_ms: Array | None = None  # of all that slice's frames, in the scan's time
    prefix: str = ""  # such as "a: ", for the headings of its file where there are several

    @cached_property
    def means(self) -> Array:
        """The region's mean in each frame."""
        return np.array([self.panel.mean(self.slice_, t, self.mask) for t in self.times])

    @cached_property
    def stds(self) -> Array:
        """The standard deviation within the region, in each frame."""
        return np.array([self.panel.spread(self.slice_, t, self.mask) for t in self.times])

    @property
    def area(self) -> float:
        """The region's area in mm², or in pixels where their size is unknown."""
        return float(self.mask.sum() * np.prod(self.panel.spacing or 1))

    @property
    def flow(self) -> Array | None:
        """The flow by frame in ml/s, if this is a through-plane velocity of known pixel size."""
        directions = self.panel.directions
        if not (directions and directions[self.slice_] == THROUGH_PLANE and self.panel.spacing):
            return None
        return self.means * self.area / 100  # cm/s times mm²

    @property
    def plotted(self) -> tuple[Array, Array]:
        """The values to plot and the half-width of their band: mean ± SD, or flow ± 0."""
        return (self.means, self.stds) if self.flow is None else (self.flow, 0 * self.flow)

    @property
    def label(self) -> str:
        """The curve's entry in the legend, with its area or its net volume."""
        if self.flow is not None and self.period_ms:
            net = np.nansum(self.flow) * self.period_ms / 1000
            unknown = int(np.isnan(self.flow).sum())
            caveat = (
                f",\nless {unknown} frame{'s' * (unknown > 1)} of unknown flow" if unknown else ""
            )
            return f"{self.number}: net {net:.1f} ml in the time shown{caveat}"
        unit = "mm²" if self.panel.spacing else "pixels"
        return f"{self.number}: {self.area:.0f} {unit}"

    def columns(self) -> dict[str, Array]:
        """Return the CSV columns by heading. The first region's mean has the layer's name."""
        name = f"{self.layer_name}, region {self.number}" if self.number > 1 else self.layer_name
        unit = "mm2" if self.panel.spacing else "pixels"
        area = f"{self.prefix}region {self.number} area ({unit})"
        columns = {
            name: self.means,
            f"{name} std": self.stds,
            area: np.full(len(self.times), self.area),
        }
        if self.middles_ms is not None:
            columns[f"{self.prefix}mid-frame time (ms)"] = self.middles_ms[self.times]
        if self.flow is not None:
            columns[f"{name} flow (ml/s)"] = self.flow
            if self.period_ms:
                columns[f"{name} volume (ml)"] = np.nancumsum(self.flow) * self.period_ms / 1000
        return columns


def csv_rows(curves: Iterable[RegionCurve], period_ms: float | None) -> list[dict[str, float]]:
    """Return one row for each frame, with the columns of all the `curves`.

    Each row has the time since the first frame, if the curves have one `period_ms` in common.
    """
    rows: dict[int, dict[str, float]] = {}
    for curve in curves:
        columns = curve.columns()
        for index, frame in enumerate(curve.times):
            row = rows.setdefault(frame, {"frame": frame})
            if period_ms:
                row["time_ms"] = frame * period_ms
            row.update({heading: float(values[index]) for heading, values in columns.items()})
    return list(rows.values())
