"""The KF-ModCS paper's experiment on 64 x 64 images."""

from functools import partial
from pathlib import Path

import numpy as np

from mri_kfcs.core import Array, single
from mri_kfcs.experiments._charts import Chart, Curves, Strips
from mri_kfcs.experiments._trials import Effort
from mri_kfcs.io import PLANE, open_images
from mri_kfcs.kernels import to_kspace
from mri_kfcs.operators import Framing
from mri_kfcs.pipeline import reconstruct
from mri_kfcs.simulation import phantom, point_mask

_SHAPE, _FRAMES = (64, 64), 20
_METHODS = ("kf-modcs-exact", "dcs-amp", "kf-modcs")


def cardiac(effort: Effort) -> list[Chart]:
    truth = _images(effort.images)[: 3 if effort.quick else None]
    shown = np.unique(np.linspace(0, len(truth) - 1, 4).astype(int))
    curves: list[Chart] = []
    strips: list[Chart] = []
    for snr_db in (20, 25, 35):
        runs = np.array(
            list(effort.map(partial(_trial, truth, snr_db), range(effort.count(10, quick=1))))
        )
        errors = np.mean(np.abs(runs - truth) ** 2, axis=(0, 3, 4)) / np.mean(
            np.abs(truth) ** 2, axis=(1, 2)
        )
        curves.append(
            Curves(
                f"{snr_db} dB, simulated k-space", "NMSE", dict(zip(_METHODS, errors, strict=True))
            )
        )
        images = dict(zip(("truth", *_METHODS), (truth[shown], *runs[0][:, shown]), strict=True))
        strips.append(Strips(f"{snr_db} dB, frames {', '.join(map(str, shown))}", images))
    return curves + strips


def _images(path: Path | None) -> Array:
    """The user's images are cut to their central square, and that to 64 x 64 in k-space."""
    if path is None:
        return np.abs(list(phantom("heart", _SHAPE[0], _FRAMES, seed=0)))
    with open_images(path, None, None) as series:
        stack = series.images
        side, middle = min(map(stack.size, PLANE)), stack.size("slice") // 2
        frames = (
            stack.read(PLANE, slice=middle, frame=t)
            for t in range(min(stack.size("frame"), _FRAMES))
        )
        return np.array(
            [Framing((side, side), _SHAPE).apply(single(frame, "images")) for frame in frames]
        )


def _trial(truth: Array, snr_db: float, seed: int) -> Array:
    rng = np.random.default_rng(seed)
    mask, noise_std = (
        point_mask(_SHAPE, 1 / 0.3, 0, rng),
        np.sqrt(np.mean(np.abs(truth) ** 2)) * 10 ** (-snr_db / 20),
    )
    kspace = (
        to_kspace(truth)
        + noise_std / np.sqrt(2) * rng.normal(size=(*truth.shape, 2)).view(complex)[..., 0]
    )
    return np.array(
        [
            reconstruct(kspace, mask=mask, noise_std=float(noise_std), method=m, threads=1).image
            for m in _METHODS
        ]
    )
