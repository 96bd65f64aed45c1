"""Simulated receive coils, normalised to a unit sum of squares, and their noise."""

import numpy as np

from mri_kfcs.core import Array, Shape

_SEGMENTS = 20


def coil_maps(shape: Shape, coils: int) -> Array:
    """Gentle ones, in a ring round the object."""
    if coils == 1:
        return np.ones((1, *shape), np.complex64)
    y, x = np.linspace(-1, 1, shape[0])[:, None], np.linspace(-1, 1, shape[1])
    angle = (2 * np.pi * (np.arange(coils) + 0.25) / coils)[:, None, None]
    dy, dx = y - 1.3 * np.sin(angle), x - 1.3 * np.cos(angle)
    sideways = dy * np.cos(angle) - dx * np.sin(angle)
    return _normalised((dy**2 + dx**2 + 0.5) ** -1.5 * np.exp(1j * (angle - 0.9 * sideways)))


def loop_maps(shape: Shape, coils: int, rng: np.random.Generator) -> Array:
    """The transverse field of wire loops that lie close to the image's edge, by Biot and Savart."""
    if coils == 1:
        return coil_maps(shape, 1)
    plane = np.linspace(-1, 1, shape[1]) + 1j * np.linspace(-1, 1, shape[0])[:, None]  # x + iy
    turn, maps = np.linspace(0, 2 * np.pi, _SEGMENTS + 1), np.zeros((coils, *shape), complex)
    for coil, total in enumerate(maps):
        outward = np.exp(2j * np.pi * (coil + rng.uniform(0, 0.5)) / coils)
        distance = 1.15 / max(abs(outward.real), abs(outward.imag))
        wire = outward * (distance + 0.4j * np.cos(turn))
        height = 0.4 * np.sin(turn) + rng.uniform(-0.25, 0.25)
        for ends in zip(wire[:-1], wire[1:], height[:-1], height[1:], strict=True):
            to, below = plane - (ends[0] + ends[1]) / 2, -(ends[2] + ends[3]) / 2
            crossed = 1j * ((ends[3] - ends[2]) * to - below * (ends[1] - ends[0]))
            total += crossed.conj() / (np.abs(to) ** 2 + below**2 + 0.01) ** 1.5
    return _normalised(maps)


def noise_mixing(coils: int, rng: np.random.Generator) -> Array:
    """Turns white noise into noise of the same mean power that is unequal and correlated."""
    mixing = np.linalg.cholesky(0.4 ** np.abs(np.subtract.outer(*[np.arange(coils)] * 2)))
    mixing = mixing * rng.uniform(0.6, 1.5, (coils, 1)) * np.exp(2j * rng.normal(size=(coils, 1)))
    return mixing * np.sqrt(coils) / np.linalg.norm(mixing)


def _normalised(maps: Array) -> Array:
    return (maps / np.linalg.norm(maps, axis=0)).astype(np.complex64)
