"""How well readouts off the grid predict each other, with no coil maps and no image.

The body is bounded, so each coil's k-space is smooth. Near its centre, readouts are dense enough
for a Gaussian process to predict each from the others, if they lie where they are said to.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import linalg

from mri_kfcs.core import Array
from mri_kfcs.screening._tuning import TUNING

Key = TypeVar("Key")
Readouts = tuple[Array, Array]  # samples (coil, readout, sample); ky, kx in cycles across the field


def _covariance(first: Array, second: Array, boxed: bool = False) -> Array:
    y, x = (first[:, None, axis] - second[:, axis] for axis in (0, 1))
    if boxed:
        return np.sinc(TUNING.box * y) * np.sinc(TUNING.box * x)
    return np.exp(-2 * (np.pi * TUNING.body) ** 2 * (y * y + x * x))


def _size(points: Array) -> Array:
    return (1 + np.hypot(points[..., 0], points[..., 1])) ** -TUNING.fall


def _central(points: Array) -> Array:
    """(readout, sample): the samples near the centre, thinned along each path."""
    path = np.cumsum(np.linalg.norm(np.diff(points, axis=1, prepend=points[:, :1]), axis=2), axis=1)
    kept = (np.linalg.norm(points, axis=2) < TUNING.radius) & (
        np.diff(path // TUNING.spacing, prepend=-1) > 0
    )
    return kept & (np.cumsum(kept).reshape(kept.shape) <= TUNING.most_samples)


def disagreement(samples: Array, points: Array, boxed: bool = False) -> float:
    """The typical share of a sample that those before it do not predict, by the likelihood.

    If `boxed`, the body must also lie within the field of view. It is NaN if too few overlap.
    """
    chosen = np.random.default_rng(0).permutation(len(points))[: TUNING.most_readouts]
    points = np.nan_to_num(points[chosen].astype(float)).clip(-1e9, 1e9)
    owner, _ = np.nonzero(kept := _central(points))
    at, values = points[kept], samples[:, chosen][:, kept].T.astype(complex)
    if len(set(owner)) < 3 or not np.isfinite(values).all() or not values.any():
        return np.nan
    values /= _size(at)[:, None]
    root = linalg.cholesky(_covariance(at, at, boxed) + TUNING.slack * np.eye(len(at)), lower=True)
    surprise = np.linalg.norm(
        linalg.solve_triangular(root, values, lower=True) / np.linalg.norm(values)
    )
    return float(surprise**2 * np.exp(2 * np.log(root.diagonal()).mean()))


def gain_of(samples: Array, points: Array, index: int) -> complex:
    """Of the samples at this `index` in their readouts, over what the later ones predict."""
    kept = _central(points[:, index + 1 :])
    at = points[:, index + 1 :][kept]
    values = samples[:, :, index + 1 :][:, kept]
    own = points[:, index]
    gram = _covariance(at, at) + TUNING.slack**2 * np.eye(len(at))
    weights = np.linalg.solve(gram, (values / _size(at)).T)
    expected = (_covariance(own, at) @ weights).T * _size(own)
    return complex(np.vdot(expected, samples[:, :, index]) / (np.vdot(expected, expected) + 1e-300))


@dataclass(frozen=True)
class Verdict(Generic[Key]):
    chosen: Key
    fits: bool  # false only if the data speak against it
    rival: Key | None = None  # another reading that fits as well


def decide(readings: Mapping[Key, Readouts], boxed: bool = False) -> Verdict[Key]:
    """The first of the `readings` stands unless another fits clearly better."""
    scores = {key: disagreement(*reading, boxed) for key, reading in readings.items()}
    first, best = next(iter(scores)), min((s for s in scores.values() if s >= 0), default=np.nan)
    if not best <= TUNING.fits:
        return Verdict(first, bool(np.isnan(best)))
    close = [
        key
        for key in scores
        if scores[key] <= (TUNING.boxed_margin if boxed else TUNING.margin) * best
    ]
    if first in close:
        return Verdict(first, True)
    at = readings[close[0]][1]
    rivals = (key for key in close if np.abs(readings[key][1] - at).max() > 0.1 * np.abs(at).max())
    return Verdict(close[0], True, next(rivals, None))
