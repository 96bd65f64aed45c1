"""A trajectory's unit, told by which of the usual ones takes it to the edge of k-space."""

from dataclasses import dataclass

import numpy as np

from mri_kfcs.core import Array, Doubt, InputError, Shape
from mri_kfcs.io._options import UNITS, ReadOptions

_PHYSICAL = {
    "cycles-per-metre": 500,
    "radians a metre": 1000 * np.pi,
    "cycles a centimetre": 5,
    "cycles a millimetre": 0.5,
}  # the edge, for pixels of a millimetre


@dataclass(frozen=True)
class Units:
    name: str
    edge: Array  # of k-space along ky and kx, in this unit
    note: str | None = None

    @classmethod
    def of(
        cls,
        points: Array,
        options: ReadOptions,
        shape: Shape,
        spacing: tuple[float, float] | None = None,
        readout: int = 0,
        usual: str | None = None,
    ) -> "Units":
        """For the first frame's `points` (sample, 2), in readouts of this length.

        The format's `usual` unit stands wherever it is possible.
        """
        if not np.isfinite(points).all():
            raise InputError("there is NaN or infinity in the trajectory; mend it")
        edges, told = _edges(points, shape, spacing, readout), options.trajectory_units
        if told is not None and told not in edges:
            raise InputError(
                f"{told} needs the pixel spacing, which the file lacks; pass --trajectory-units fit"
            )
        if not points.size:
            return cls(name := told or usual or UNITS[0], edges[name])
        reach = {name: _reach(points, edge) for name, edge in edges.items()}
        possible = [name for name in edges if reach[name][1] > 0.2 and reach[name][0] <= 1.01]
        gaps = {name: round(max(1 - reach[name][1], 0), 2) for name in possible if name != "fit"}
        exact = min((name for name in gaps if gaps[name] < 0.1), key=gaps.__getitem__, default=None)
        fixed = exact in ("cycles-per-pixel", "normalised", "radians") and gaps[exact] <= 0.02
        if told in possible and (gaps.get(told, 0) < 0.1 or not fixed or options.trust_kspace):
            return cls(told, edges[told])
        if told is None and usual in possible and (gaps[usual] < 0.1 or usual == UNITS[0]):
            return cls._default(usual, edges, gaps)
        if told is None and exact:
            note = f"the trajectory is read in {exact}, which takes it to the edge of k-space"
            return cls(exact, edges[exact], note)
        if told is None and (name := usual or UNITS[0]) in possible:
            return cls._default(name, edges, gaps)
        others = ", ".join(name for name in possible if name in UNITS and name not in (told, "fit"))
        remedy = (
            f"it fits {exact}, so leave out --trajectory-units"
            if exact
            else "check --matrix, or pass --trajectory-units fit, which puts its furthest sample "
            "at the edge" + (f" (or {others})" if others else "")
        )
        raise InputError(
            f"the trajectory reaches {np.abs(points).max():.4g}, which is not the edge of k-space "
            f"in {told or 'any usual unit'} for an image of {shape[0]} x {shape[1]}; {remedy}"
        )

    @classmethod
    def _default(cls, name: str, edges: dict[str, Array], gaps: dict[str, float]) -> "Units":
        note = (
            f"read in {name}, the trajectory reaches {1 - gaps[name]:.0%} of the way to the edge "
            "of k-space; if it should reach it, pass --trajectory-units fit"
        )
        return cls(name, edges[name], None if gaps[name] < 0.1 else Doubt(note))


def _edges(
    points: Array, shape: Shape, spacing: tuple[float, float] | None, readout: int
) -> dict[str, Array]:
    edges = {
        "cycles-per-pixel": 0.5,
        "cycles-per-fov": np.divide(shape, 2),
        "radians": np.pi,
        "normalised": 1,
        **{name: np.divide(edge, spacing) for name, edge in _PHYSICAL.items() if spacing},
        **({"samples of the readout": readout / 2} if readout else {}),
        "fit": np.hypot(*points.T.astype(float)).max(initial=0) or 1,
    }
    return {name: np.broadcast_to(edge, 2).astype(float) for name, edge in edges.items()}


def _reach(points: Array, edge: Array) -> tuple[float, float]:
    """As shares of the `edge`: along the axes, and in any direction."""
    shares = points / edge
    return float(np.abs(shares).max()), float(np.hypot(*shares.T).max())
