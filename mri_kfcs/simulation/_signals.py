"""The papers' sparse signals and sensing matrices. Sequences have axes (frame, coefficient)."""

from collections.abc import Mapping

import numpy as np

from mri_kfcs.core import Array

Seed = int | np.random.Generator


def _draw(rng: np.random.Generator, count: int, variance: float, uniform: bool = False) -> Array:
    unit = rng.uniform(-(3**0.5), 3**0.5, count) if uniform else rng.normal(size=count)
    return np.sqrt(variance) * unit


def gaussian_matrix(rows: int, size: int, seed: Seed = 0) -> Array:
    """Independent Gaussian entries, in columns of unit norm."""
    matrix = np.random.default_rng(seed).normal(size=(rows, size))
    return matrix / np.linalg.norm(matrix, axis=0)


def incoherent_matrix(rows: int, size: int, seed: Seed = 0) -> Array:
    """Complex unit columns that have repelled one another: a stand-in for a BCASC."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(rows, size)) + 1j * rng.normal(size=(rows, size))
    for step in range(120):
        matrix /= np.linalg.norm(matrix, axis=0)
        overlap = matrix.conj().T @ matrix - np.eye(size)
        force = overlap * (np.abs(overlap) / (np.abs(overlap).max() + 1e-12)) ** (2 + step // 12)
        matrix = matrix - 0.3 * matrix @ force / max(np.linalg.norm(force, 1) / 3, 1)
    return matrix / np.linalg.norm(matrix, axis=0)


def sparse_vector(size: int, count: int, seed: Seed = 0) -> Array:
    """Complex Gaussian values at `count` random places, with unit norm."""
    rng, x = np.random.default_rng(seed), np.zeros(size, complex)
    x[rng.choice(size, count, replace=False)] = rng.normal(size=count) + 1j * rng.normal(size=count)
    return x / np.linalg.norm(x)


def random_walk(
    size: int,
    frames: int,
    additions: Mapping[int, int],
    removals: Mapping[int, int] | None = None,
    *,
    step_variance: float = 1.0,
    entry_variance: float = 1.0,
    uniform: bool = False,
    seed: Seed = 0,
) -> Array:
    """A walk on a support that gains and loses the given counts at the given frames.

    This covers the 2008 and 2009 papers' models, Signal Models 1 and 2 of the residual paper, and
    Signal Models 1 and 3 of the KF-ModCS paper. `uniform` makes entries uniform, not Gaussian.
    """
    rng, x, on = np.random.default_rng(seed), np.zeros((frames, size)), np.zeros(size, bool)
    for time in range(frames):
        added = rng.choice(np.flatnonzero(~on), additions.get(time, 0), replace=False)
        on[rng.choice(np.flatnonzero(on), (removals or {}).get(time, 0), replace=False)] = False
        x[time, on] = x[time - 1, on] + _draw(rng, int(on.sum()), step_variance)
        x[time, added], on[added] = _draw(rng, len(added), entry_variance, uniform), True
    return x


def markov_support(
    size: int,
    frames: int,
    first: int,
    switch_on: float,
    switch_off: float,
    *,
    decay: float,
    step_variance: float,
    entry_variance: float = 1.0,
    hidden: bool = False,
    uniform: bool = False,
    seed: Seed = 0,
) -> Array:
    """Signal Model 2 of the KF-ModCS paper: coefficients switch at random and decay while on.

    With `hidden`, amplitudes run on while off and are never redrawn, which is DCS-AMP's model.
    """
    rng, x = np.random.default_rng(seed), np.zeros((frames, size))
    on, amplitude = rng.permutation(size) < first, _draw(rng, size, entry_variance, uniform)
    for time in range(frames):
        x[time] = np.where(on, amplitude, 0)
        amplitude = (1 - decay) * amplitude + _draw(rng, size, step_variance, uniform)
        if not hidden:
            amplitude = np.where(on, amplitude, _draw(rng, size, entry_variance, uniform))
        on = rng.random(size) < np.where(on, 1 - switch_off, switch_on)
    return x


def bounded_power(
    size: int,
    frames: int,
    first: int,
    changes: int,
    *,
    period: int = 8,
    growth: float = 0.2,
    fall_frames: int = 3,
    seed: Seed = 0,
) -> Array:
    """The LS-CS model. Each `period`, `changes` coefficients start to grow by `growth` a frame to
    magnitude 1, and as many full ones fade out over `fall_frames`.
    """
    rng, x = np.random.default_rng(seed), np.zeros((frames, size))
    level = 1.0 * (rng.permutation(size) < first)
    rate = np.zeros(size)
    sign = rng.choice([-1, 1], size)
    for time in range(frames):
        if time % period == 1:
            rate[rng.choice(np.flatnonzero((level == 0) & (rate == 0)), changes, replace=False)] = (
                growth
            )
        if time and (time + fall_frames - 1) % period == 0:
            rate[rng.choice(np.flatnonzero(level == 1), changes, replace=False)] = -1 / fall_frames
        level = np.clip(level + rate, 0, 1)
        level[level < 1e-9], level[level > 1 - 1e-9] = 0, 1
        x[time], rate[(level == 0) | (level == 1)] = sign * level, 0
    return x
