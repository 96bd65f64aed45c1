"""Off-resonance, exp(2πi f t), as a short sum of products of a map and a course in time."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mri_kfcs.core import Array

_KNOTS, _LEVELS = 48, 513  # at least, in time and in frequency


@dataclass(frozen=True)
class Precession:
    maps: Array  # (term, y, x)
    courses: Array  # (term, sample)

    @classmethod
    def of(cls, hz: Array, seconds: Array, tolerance: float, usual: bool = False) -> "Precession":
        """With as few terms as leave this relative error.

        If `usual`, rare frequencies and late samples, which are faint, count for less.
        """
        middle, first, span = float(hz.mean()), float(seconds.min()), float(np.ptp(seconds)) or 1e-9
        cycles = (hz - middle) * span
        reach, spread = (
            2 ** (np.ceil(4 * np.log2(v + 1e-3)) / 4) for v in (np.abs(cycles).max(), cycles.std())
        )
        by_level, by_knot = _tables(float(reach), float(spread) if usual else np.inf, tolerance)
        levels = np.rint((cycles / reach + 1) * (by_level.shape[1] // 2)).astype(np.intp)
        maps = by_level.take(levels, axis=1)
        if first:
            maps *= np.exp(2j * np.pi * (hz - middle) * first).astype(np.complex64)
        knots = np.rint((seconds - first) / span * (by_knot.shape[1] - 1)).astype(np.intp)
        turn = np.exp((2j * np.pi * middle * seconds).astype(np.complex64))
        return cls(maps, by_knot.take(knots, axis=1) * turn)


@lru_cache(16)
def _tables(reach: float, spread: float, tolerance: float) -> tuple[Array, Array]:
    """The terms for up to ±`reach` cycles in a readout, finely tabulated by level and by time."""
    count = _KNOTS + int(8 * reach)
    cycles, time = np.linspace(-reach, reach, count), np.linspace(0, 1, count)
    down = (1 + (cycles / spread) ** 2) ** -1.0
    across = np.ones(count) if np.isinf(spread) else (1 + 4 * time) ** -0.5
    left, values, right = np.linalg.svd(
        down[:, None] * np.exp(2j * np.pi * np.outer(cycles, time)) * across
    )
    lost = np.sqrt(np.cumsum(values[::-1] ** 2)[::-1] / np.sum(values**2))
    terms = max(int(np.sum(lost > tolerance)), 1)
    fine = 2 * int(_LEVELS * max(reach, 1) * (1 + 4 * (tolerance < 1e-2))) + 1
    levels, knots = np.linspace(-reach, reach, fine), np.linspace(0, 1, 2 * fine)
    by_level = (right[:terms].conj() * across) @ np.exp(2j * np.pi * np.outer(time, levels))
    by_knot = (left[:, :terms].conj().T * down / values[:terms, None]) @ np.exp(
        2j * np.pi * np.outer(cycles, knots)
    )
    return by_level.astype(np.complex64), by_knot.astype(np.complex64)
