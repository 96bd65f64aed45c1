"""The KF-ModCS paper's experiment on 64 x 64 images."""

from functools import partial
from pathlib import Path

import numpy as np

from mri_kfcs.core import Array, Frame, as_complex64
from mri_kfcs.experiments._charts import Chart, Curves, Strips
from mri_kfcs.experiments._trials import Effort
from mri_kfcs.filters import (
    BpdnOnImages,
    DcsAmpOnImages,
    DenseKfModCs,
    FullMeasurement,
    PaperSettings,
)
from mri_kfcs.io import PLANE, open_images
from mri_kfcs.kernels import to_kspace, use_threads
from mri_kfcs.operators import Coils, Framing, WaveletFrame
from mri_kfcs.pipeline import reconstruct
from mri_kfcs.simulation import phantom, point_mask

_SHAPE, _FRAMES = (64, 64), 20
_METHOD_NAMES = (
    "Algorithm 3",
    "DCS-AMP, true first support",
    "BPDN",
    "zero filling",
    "our default",
)


def cardiac(effort: Effort) -> list[Chart]:
    """Compare Algorithm 3 with its rivals on a cine, whole and made sparse, at each SNR."""
    whole = _true_images(effort.images)
    if effort.quick:
        whole = whole[:2]
    snrs_db = (25,) if effort.quick else (20, 25, 35)
    seeds = range(effort.trial_count(10, quick=1))
    charts: list[Chart] = []
    for label, truth in (("whole images", whole), ("10%-sparse images", cut_to_sparse(whole))):
        for snr_db in snrs_db:
            runs = np.array(list(effort.map(partial(_reconstruct_by_each, truth, snr_db), seeds)))
            charts.append(_error_curves(f"{label}, simulated k-space at {snr_db} dB", runs, truth))
        charts.append(_image_strips(snr_db, runs[0], truth))
    return charts


def _error_curves(title: str, runs: Array, truth: Array) -> Curves:
    """Chart each method's NMSE by frame, from the images `runs` (trial, method, frame, y, x)."""
    errors = np.sum(np.abs(runs - truth) ** 2, axis=(3, 4)) / np.sum(truth**2, axis=(1, 2))
    means = dict(zip(_METHOD_NAMES, np.mean(errors, axis=0), strict=True))
    medians = dict(zip(_METHOD_NAMES, np.median(errors, axis=0), strict=True))
    return Curves(title, "NMSE", means, medians=medians)


def _image_strips(snr_db: float, run: Array, truth: Array) -> Strips:
    """Chart up to four frames of the truth, and of one trial's `run` (method, frame, y, x)."""
    shown = np.unique(np.linspace(0, len(truth) - 1, 4).astype(int))
    images = {"truth": truth[shown]} | dict(zip(_METHOD_NAMES, run[:, shown], strict=True))
    return Strips(f"{snr_db} dB, frames {', '.join(map(str, shown))}", images)


def _largest_tenth(image: Array) -> tuple[Array, Array]:
    """Return an image's 2-level db4 coefficients, and the flat indices of the largest tenth."""
    coefficients = WaveletFrame((len(image), image.shape[1]), levels=2).analyse(image)
    return coefficients, np.argsort(np.hypot(*coefficients).ravel())[-image.size // 10 :]


def cut_to_sparse(images: Array) -> Array:
    """Keep the largest tenth of each image's wavelet coefficients, as sparse as the paper's."""
    wavelets = WaveletFrame((images.shape[1], images.shape[2]), levels=2)
    sparse_images = []
    for image in images:
        coefficients, largest = _largest_tenth(image)
        kept = np.isin(np.arange(image.size), largest).reshape(image.shape)
        sparse_images.append(wavelets.synthesise(coefficients * kept).real)
    return np.array(sparse_images)


def _true_images(path: Path | None) -> Array:
    """Return magnitudes (frame, 64, 64): the heart phantom, or the middle slice at `path`.

    The user's images are cut to their central square, and that to 64 x 64 in k-space.
    """
    if path is None:
        return np.abs(list(phantom("heart", _SHAPE[0], _FRAMES, seed=0)))
    with open_images(path, None, None) as series:
        stack = series.images
        side = min(map(stack.size, PLANE))
        framing = Framing((side, side), _SHAPE)
        middle = stack.size("slice") // 2
        frame_count = min(stack.size("frame"), _FRAMES)
        frames = (stack.read(PLANE, slice=middle, frame=t) for t in range(frame_count))
        return np.abs([framing.apply(as_complex64(frame, "images")) for frame in frames])


def _reconstruct_by_each(truth: Array, snr_db: float, seed: int) -> Array:
    """Simulate 30% of `truth`'s k-space, and return each method's images (method, frame, y, x)."""
    rng = np.random.default_rng(seed)
    mask = point_mask(_SHAPE, 1 / 0.3, 0, rng)
    noise_std = np.sqrt(np.mean(np.abs(truth) ** 2)) * 10 ** (-snr_db / 20)
    noise = rng.normal(size=(*truth.shape, 2)).view(complex)[..., 0]
    kspace = to_kspace(truth) + noise_std / np.sqrt(2) * noise
    settings = PaperSettings()
    coils = Coils.uniform(_SHAPE)
    frames = [FullMeasurement.of(Frame.from_grid(k / noise_std, mask), coils) for k in kspace]
    published = (
        DenseKfModCs(_SHAPE, settings),
        DcsAmpOnImages(_SHAPE, settings, told=_largest_tenth(truth[0])[1]),
        BpdnOnImages(_SHAPE, settings),
    )
    with use_threads(1):
        runs = [[noise_std * method.step(frame).image for frame in frames] for method in published]
    for name in ("zero-filled", "kf-modcs"):
        result = reconstruct(kspace, mask=mask, noise_std=float(noise_std), method=name, threads=1)
        runs.append(list(result.image))
    return np.real(runs)
