"""One region of one panel over time: its mean, spread and area, and for a velocity its flow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.results import Panel


@dataclass(frozen=True)
class Course:
    panel: str  # as the layer is named
    shown: Panel
    slice_: int
    times: range
    inside: Array
    number: int  # of the region, from 1
    colour: str
    period_ms: float | None

    @cached_property
    def means(self) -> Array:
        return np.array([self.shown.mean(self.slice_, t, self.inside) for t in self.times])

    @cached_property
    def spreads(self) -> Array:
        return np.array([self.shown.spread(self.slice_, t, self.inside) for t in self.times])

    @property
    def area(self) -> float:
        """In mm², or pixels where their size is unknown."""
        return float(self.inside.sum() * np.prod(self.shown.spacing or 1))

    @property
    def flow(self) -> Array | None:
        """In ml/s."""
        return (
            self.means * self.area / 100
            if self.shown.name == "velocity" and self.shown.spacing
            else None
        )

    @property
    def plotted(self) -> tuple[Array, Array]:
        return (self.means, self.spreads) if self.flow is None else (self.flow, 0 * self.flow)

    @property
    def label(self) -> str:
        if self.flow is not None and self.period_ms:
            net = np.nansum(self.flow) * self.period_ms / 1000
            return f"{self.number}: net {net:.1f} ml in the time shown"
        return (
            f"{self.number}: {self.panel}, {self.area:.0f} "
            f"{'mm²' if self.shown.spacing else 'pixels'}"
        )

    def columns(self) -> dict[str, Array]:
        """The first region's mean has the panel's own name."""
        name = self.panel + f", region {self.number}" * (self.number > 1)
        area = f"region {self.number} area ({'mm2' if self.shown.spacing else 'pixels'})"
        found = {
            name: self.means,
            f"{name} std": self.spreads,
            area: np.full(len(self.times), self.area),
        }
        if self.flow is not None:
            found[f"{name} flow (ml/s)"] = self.flow
            if self.period_ms:
                found[f"{name} volume (ml)"] = np.nancumsum(self.flow) * self.period_ms / 1000
        return found
