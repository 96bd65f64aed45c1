"""A trajectory's unit, told by which of the usual ones takes it to the edge of k-space."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mri_kfcs.core import Array, Doubt, InputError, Shape
from mri_kfcs.io._options import UNITS, ReadOptions

_DIMENSIONLESS = ("cycles-per-pixel", "normalised", "radians")  # their edge needs no image size
_NEAR_EDGE = 0.1  # the share of the way to the edge by which a trajectory may fall short of it
# The edge of k-space in each physical unit, for pixels of a millimetre.
_PHYSICAL = {
    "cycles-per-metre": 500,
    "radians a metre": 1000 * np.pi,
    "cycles a centimetre": 5,
    "cycles a millimetre": 0.5,
}


@dataclass(frozen=True)
class Units:
    """The unit of a trajectory, and any note for the user on how it was chosen."""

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
        """Find the unit of the first frame's `points` (sample, 2), or check the one in `options`.

        The image has this `shape`, with pixels of `spacing` mm, and a readout has `readout`
        samples. The format's `usual` unit stands wherever it is possible.
        """
        if not np.isfinite(points).all():
            raise InputError("there is NaN or infinity in the trajectory; mend it")
        edges = _edges(points, shape, spacing, readout)
        stated = options.trajectory_units
        if stated is not None and stated not in edges:
            raise InputError(
                f"{stated} needs the pixel spacing, which the file lacks; "
                "pass --trajectory-units fit"
            )
        if not points.size:
            name = stated or usual or UNITS[0]
            return cls(name, edges[name])
        shortfalls = _shortfalls(points, edges)
        if stated is None:
            inferred, note = _infer_unit(shortfalls, usual)
            if inferred:
                return cls(inferred, edges[inferred], note)
        elif stated in shortfalls and (options.trust_kspace or _is_credible(stated, shortfalls)):
            return cls(stated, edges[stated])
        raise InputError(
            f"the trajectory reaches {np.abs(points).max():.4g}, which is not the edge of k-space "
            f"in {stated or 'any usual unit'} for an image of {shape[0]} x {shape[1]}; "
            f"{_remedy(shortfalls, stated)}"
        )


def _edges(
    points: Array, shape: Shape, spacing: tuple[float, float] | None, readout: int
) -> dict[str, Array]:
    """Return, by unit, where k-space ends along ky and kx. In "fit", it ends at the last point.

    `readout` is the number of samples in one, or 0 to leave that unit out.
    """
    edges: dict[str, ArrayLike] = {
        "cycles-per-pixel": 0.5,
        "cycles-per-fov": np.divide(shape, 2),
        "radians": np.pi,
        "normalised": 1,
    }
    if spacing:
        edges |= {name: np.divide(edge, spacing) for name, edge in _PHYSICAL.items()}
    if readout:
        edges["samples of the readout"] = readout / 2
    edges["fit"] = np.hypot(*points.T.astype(float)).max(initial=0) or 1
    return {name: np.broadcast_to(edge, 2).astype(float) for name, edge in edges.items()}


def _shortfalls(points: Array, edges: dict[str, Array]) -> dict[str, float]:
    """Return, for each possible unit, the share by which the points fall short of its edge.

    A unit is impossible if they pass the edge along an axis, or reach under a fifth of the way.
    """
    shortfalls = {}
    for name, edge in edges.items():
        scaled = points / edge
        radius = float(np.hypot(*scaled.T).max())
        if radius > 0.2 and float(np.abs(scaled).max()) <= 1.01:
            shortfalls[name] = round(max(1 - radius, 0), 2)
    return shortfalls


def _closest_unit(shortfalls: dict[str, float]) -> str | None:
    """Return the unit that takes the trajectory nearest to the edge of k-space, if any is near."""
    near = [name for name, gap in shortfalls.items() if gap < _NEAR_EDGE and name != "fit"]
    return min(near, key=shortfalls.__getitem__, default=None)


def _is_credible(stated: str, shortfalls: dict[str, float]) -> bool:
    """Accept the user's unit, unless it falls short while a dimensionless one fits exactly."""
    closest = _closest_unit(shortfalls)
    another_is_exact = closest in _DIMENSIONLESS and shortfalls[closest] <= 0.02
    return shortfalls[stated] < _NEAR_EDGE or not another_is_exact


def _infer_unit(shortfalls: dict[str, float], usual: str | None) -> tuple[str | None, str | None]:
    """Return the likeliest unit, or None, and any note for the user. `usual` is the format's."""
    if usual in shortfalls and shortfalls[usual] < _NEAR_EDGE:
        return usual, None
    closest = _closest_unit(shortfalls)
    # The project's own unit stands even for a scan of low resolution.
    keeps_own_unit = usual == UNITS[0] and usual in shortfalls
    if closest and not keeps_own_unit:
        note = f"the trajectory is read in {closest}, which takes it to the edge of k-space"
        return closest, note
    name = usual or UNITS[0]
    if name not in shortfalls:
        return None, None
    return name, Doubt(
        f"read in {name}, the trajectory reaches {1 - shortfalls[name]:.0%} of the way to the edge "
        "of k-space; if it should reach it, pass --trajectory-units fit"
    )


def _remedy(shortfalls: dict[str, float], stated: str | None) -> str:
    """Tell the user what to pass when the `stated` unit, or every usual one, does not fit."""
    if closest := _closest_unit(shortfalls):
        return f"it fits {closest}, so leave out --trajectory-units"
    remedy = (
        "check --matrix, or pass --trajectory-units fit, which puts its furthest sample at the edge"
    )
    others = [name for name in shortfalls if name in UNITS and name not in (stated, "fit")]
    return f"{remedy} (or {', '.join(others)})" if others else remedy
