"""Cartesian sampling patterns, centred."""

import numpy as np

from mri_kfcs.core import Array, Shape
from mri_kfcs.simulation._settings import SimulationSettings


def line_mask(shape: Shape, acceleration: float, time: int, rng: np.random.Generator) -> Array:
    """Whole readouts at random, denser towards the centre, whose few lines are always taken."""
    ky = np.abs(np.arange(shape[0]) - shape[0] // 2 + 0.25) / shape[0]
    return np.repeat(_draw(ky, 1 / (ky**2 + 0.12**2), acceleration, rng)[:, None], shape[1], axis=1)


def point_mask(shape: Shape, acceleration: float, time: int, rng: np.random.Generator) -> Array:
    """Single points at random, denser towards the centre."""
    ky, kx = ((np.arange(n) - n // 2) / n for n in shape)
    radius = np.hypot(ky[:, None], kx).ravel()
    return _draw(radius, (radius + 0.05) ** -2.0, acceleration, rng).reshape(shape)


def interleaved_mask(
    shape: Shape, acceleration: float, time: int, rng: np.random.Generator
) -> Array:
    """Evenly spaced readouts that move on by one line each frame, with no calibration block."""
    lines = (np.arange(shape[0]) - shape[0] // 2 - time) % min(round(acceleration), shape[0]) == 0
    return np.repeat(lines[:, None], shape[1], axis=1)


def uniform_mask(shape: Shape, acceleration: float, time: int, rng: np.random.Generator) -> Array:
    """The same evenly spaced readouts in every frame, and a calibration block beside them."""
    block = np.abs(np.arange(shape[0]) - shape[0] // 2 + 0.5) < min(8, shape[0] / 8)
    return interleaved_mask(shape, acceleration, 0, rng) | block[:, None]


def golden_mask(shape: Shape, acceleration: float, time: int, rng: np.random.Generator) -> Array:
    """Readouts that crowd towards the centre and move on by the golden ratio, with no block."""
    count, mask = max(round(shape[0] / acceleration), 1), np.zeros(shape, bool)
    density = np.cumsum(1 / np.hypot(np.linspace(-1, 1, shape[0]), 0.3))
    at = (np.arange(count) + (0.5 + time * (np.sqrt(5) - 1) / 2) % 1) / count
    mask[np.searchsorted(density, at * density[-1])] = True
    return mask


MASKS = {
    "lines": line_mask,
    "points": point_mask,
    "interleaved": interleaved_mask,
    "uniform": uniform_mask,
    "golden": golden_mask,
}


def draw_mask(chosen: SimulationSettings, shape: Shape, slice_: int, time: int) -> Array:
    turn = 0 if chosen.fixed_mask else time
    rng = np.random.default_rng([chosen.seed, 1, slice_, turn])
    return MASKS[chosen.mask](shape, chosen.acceleration, turn, rng)


def _draw(radius: Array, density: Array, acceleration: float, rng: np.random.Generator) -> Array:
    count = max(round(len(radius) / acceleration), 1)
    keys = rng.exponential(size=len(radius)) / density  # the smallest keys are a weighted draw
    keys[np.argsort(radius, kind="stable")[: max(count // 8, min(count // 2, 4), 1)]] = -1
    chosen = np.zeros(len(radius), bool)
    chosen[np.argsort(keys, kind="stable")[:count]] = True
    return chosen
