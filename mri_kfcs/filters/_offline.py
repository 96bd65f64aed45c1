"""The smoother of the default method: its filter both ways, then all the frames together."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mri_kfcs.core import Array, Frame, Recent, Shape
from mri_kfcs.filters._catalogue import KfModCsSettings
from mri_kfcs.filters._coarse_grid import coarse_grid
from mri_kfcs.filters._joint import JointProblem
from mri_kfcs.filters._kf_modcs import KfModCs
from mri_kfcs.filters._method import Estimate, Measurement
from mri_kfcs.filters._prediction import Predictor
from mri_kfcs.filters._tuning import Tuning
from mri_kfcs.kernels import fft2, share
from mri_kfcs.operators import Coils, WaveletFrame

_RUN_IN = 12  # frames, pooled, that each pass starts from
_SHORTEST_LOOP = 8


def smooth(
    frames: Sequence[Frame], coils: Coils, settings: KfModCsSettings, may_loop: bool
) -> tuple[list[Estimate], bool]:
    """Each frame's estimate, and whether the last frame was found to lead into the first."""
    tuning, shape = Tuning.at(settings.effort), coils.shape
    measurements = [Measurement.of(frame, coils) for frame in frames]
    ways = measurements, measurements[::-1]
    forward, backward = share(lambda way: _filtered(ways[way], shape, settings), 2)
    pairs = list(zip(forward, backward[::-1], strict=True))
    images = np.array([(a.image + b.image) / 2 for a, b in pairs])
    turns = _drift(images)
    images *= turns.conj()[:, None, None]
    closed = may_loop and _is_loop(pairs, shape)
    predictor = Predictor(shape, tuning.flow_side, tuning.joint_flow_window, tuning.flow_doubt, 3)
    flows = share(
        lambda t: predictor.flow(*(images[i % len(images), : shape[0]] for i in (t, t + 1))),
        len(images) - (not closed),
    )
    problem = JointProblem(
        WaveletFrame(shape, settings.wavelet, settings.levels, tuning.shifts),
        tuning,
        [(m.encoding, m.projection * t.conj()) for m, t in zip(measurements, turns, strict=True)],
        images,
        flows,
    )
    for _ in range(tuning.joint_rounds):
        if problem.improve(tuning.joint_steps) < tuning.joint_settled:
            break
    images = problem.images * turns[:, None, None]
    shared = _never_seen(measurements)
    return [
        _combined(image, *pair, shared) for image, pair in zip(images, pairs, strict=True)
    ], closed


def _filtered(
    measurements: Sequence[Measurement], shape: Shape, settings: KfModCsSettings
) -> list[Estimate]:
    method, first = KfModCs(shape, settings), measurements[0]
    if ahead := [m.frame for m in measurements if m.samples.size][:_RUN_IN]:
        pooled = Recent.of(reversed(ahead)).pooled()
        first = replace(first, past=Measurement.of(pooled, first.encoding.coils))
    return [method.step(measurement) for measurement in (first, *measurements[1:])]


def _drift(images: Array) -> Array:
    """Each frame's overall phase, which would otherwise spread over the principal components."""
    steps = [np.vdot(images[t], images[t + 1]) for t in range(len(images) - 1)]
    return np.exp(1j * np.cumsum([0, *np.angle(steps)])).astype(np.complex64)


def _is_loop(pairs: Sequence[tuple[Estimate, Estimate]], shape: Shape) -> bool:
    """Whether the ends differ no more than neighbours do, as in a gated cine.

    Each gap is between passes that come at it from either side, so that the ends are no exception.
    """
    if len(pairs) < _SHORTEST_LOOP:
        return False
    grid = coarse_grid(shape, 32)
    before, after = (
        np.array([grid.centre(fft2(estimate.image[: shape[0]])) for estimate in way])
        for way in zip(*pairs, strict=True)
    )
    gaps = np.linalg.norm(np.roll(after, -1, axis=0) - before, axis=(1, 2))
    return bool(gaps[-1] < 1.5 * np.quantile(gaps[:-1], 0.8))


def _never_seen(measurements: Sequence[Measurement]) -> float:
    """Of what a frame misses, the share that all miss. The passes have that error in common."""
    seen = np.array([m.frame.occupancy() for m in measurements])
    return float(np.mean(~seen.any(axis=0)) / (np.mean(~seen) + 1e-6))


def _combined(image: Array, forward: Estimate, backward: Estimate, shared: float) -> Estimate:
    std = None
    if forward.std is not None and backward.std is not None:
        std = (1 + shared) ** 0.5 * forward.std * backward.std / np.hypot(forward.std, backward.std)
    return replace(forward, image=image, std=std, misfit=min(forward.misfit, backward.misfit))
