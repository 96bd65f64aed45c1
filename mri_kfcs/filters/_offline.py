"""The smoother of the default method: its filter both ways, then all the frames together."""

from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mri_kfcs.core import Array, Frame, Recent, Shape, within
from mri_kfcs.filters._catalogue import KfModCsSettings
from mri_kfcs.filters._coarse_grid import coarse_grid
from mri_kfcs.filters._joint import JointProblem
from mri_kfcs.filters._kf_modcs import KfModCs
from mri_kfcs.filters._method import Estimate, Measurement
from mri_kfcs.filters._prediction import Predictor
from mri_kfcs.filters._screened import screened_step
from mri_kfcs.filters._tuning import TUNING, Tuning
from mri_kfcs.kernels import fft2, share
from mri_kfcs.operators import Coils, WaveletFrame

Refocus = Callable[[Array, list[Frame]], list[Frame] | None]


@dataclass(frozen=True)
class Smoothed:
    estimates: list[Estimate]
    measurements: list[Measurement]  # without their `outliers`
    outliers: list[Array]
    closed: bool  # whether the last frame was found to lead into the first


def smooth(
    frames: Sequence[Frame],
    coils: Coils,
    settings: KfModCsSettings,
    may_loop: bool,
    refocus: Refocus,
) -> Generator[float, None, Smoothed]:
    """It yields the share of the work that is done, so that it can be watched and left.

    `refocus` is shown the images so far, and may give the frames anew, with a better field.
    """
    tuning, shape = Tuning.at(settings.effort), coils.shape
    measurements = [Measurement.of(frame, coils) for frame in frames]
    pairs, measurements, outliers = yield from within(
        filter_both_ways(measurements, settings), 0, 1 / 3
    )
    if any(found.any() for found in outliers):  # which were in the pools that the passes began from
        pairs, *_ = yield from within(
            filter_both_ways(measurements, replace(settings, keep_spikes=True)), 0, 1 / 3
        )
    images = np.array([(a.image + b.image) / 2 for a, b in pairs])
    turns = _drift(images)
    images *= turns.conj()[:, None, None]
    closed = may_loop and _is_loop(pairs, shape)
    predictor = Predictor(shape, tuning.joint_flow_window, tuning.joint_flow_rounds)
    flows = share(
        lambda t: predictor.flow(*(images[i % len(images), : shape[0]] for i in (t, t + 1))),
        len(images) - (not closed),
    )
    wavelets, turns = (
        WaveletFrame(shape, settings.wavelet, settings.levels, tuning.shifts),
        turns[:, None, None],
    )
    for stage in range(tuning.refocusings):
        if better := refocus(images * turns, [m.frame for m in measurements]):
            measurements = [Measurement.of(frame, coils) for frame in better]
        data = [
            (m.encoding, m.projection * t.conj()) for m, t in zip(measurements, turns, strict=True)
        ]
        again = better and stage < tuning.refocusings - 1
        for solved in JointProblem(wavelets, tuning, data, images, flows).solve(
            1 if again else tuning.joint_rounds
        ):
            yield (1 + 2 * (0 if again else solved)) / 3
        if not again:
            break
    images, shared = images * turns, _never_seen(frames)
    estimates = [_combined(x, *pair, shared) for x, pair in zip(images, pairs, strict=True)]
    return Smoothed(estimates, measurements, outliers, closed)


def filter_both_ways(
    measurements: Sequence[Measurement], settings: KfModCsSettings
) -> Generator[float, None, tuple[list[tuple[Estimate, Estimate]], list[Measurement], list[Array]]]:
    """Each frame's two estimates, and what the forward pass kept and left out of it."""
    tuning = Tuning.at(settings.effort)
    brief = Tuning.at(settings.effort * tuning.pass_effort)
    tuning = replace(
        tuning,
        first_steps=brief.first_steps,
        second_steps=brief.second_steps,
        worthwhile=tuning.pass_worthwhile,
    )
    passes, steps = (
        [_filtered(way, settings, tuning) for way in (measurements, measurements[::-1])],
        [],
    )
    for done in range(len(measurements)):
        yield done / len(measurements)
        steps.append(share(lambda way: next(passes[way]), 2))
    pairs = [(early[0][0], late[1][0]) for early, late in zip(steps, steps[::-1], strict=True)]
    return pairs, [step[0][1] for step in steps], [step[0][2] for step in steps]


def _filtered(
    measurements: Sequence[Measurement], settings: KfModCsSettings, tuning: Tuning
) -> Iterator[tuple[Estimate, Measurement, Array]]:
    """The frames ahead stand in for those before, so that the first is no worse than the rest."""
    method = KfModCs(measurements[0].encoding.shape, settings, tuning)
    recent = Recent.of([m.frame for m in measurements if m.samples.size][: tuning.run_in][::-1])
    for measurement in measurements:
        if method.belief:
            recent.add(measurement.frame)
        if settings.screens and (method.belief or measurement.samples.size):
            yield screened_step(method, replace(measurement, recent=recent))
        else:
            pooled = replace(measurement, recent=recent if recent.frames else None)
            yield method.step(pooled), pooled, np.zeros(0, bool)


def _drift(images: Array) -> Array:
    """Each frame's overall phase, which would otherwise spread over the principal components."""
    steps = [np.vdot(images[t], images[t + 1]) for t in range(len(images) - 1)]
    return np.exp(1j * np.cumsum([0, *np.angle(steps)])).astype(np.complex64)


def _is_loop(pairs: Sequence[tuple[Estimate, Estimate]], shape: Shape) -> bool:
    """Whether the ends differ no more than neighbours do, as in a gated cine.

    Each gap is between passes that come at it from either side, so that the ends are no exception.
    """
    if len(pairs) < TUNING.shortest_loop:
        return False
    grid = coarse_grid(shape, TUNING.loop_side)
    before, after = (
        np.array([grid.centre(fft2(estimate.image[: shape[0]])) for estimate in way])
        for way in zip(*pairs, strict=True)
    )
    gaps = np.linalg.norm(np.roll(after, -1, axis=0) - before, axis=(1, 2))
    return bool(gaps[-1] < TUNING.loop_gap * np.quantile(gaps[:-1], TUNING.loop_quantile))


def _never_seen(frames: Sequence[Frame]) -> float:
    """Of what a frame misses, the share that all miss. The passes have that error in common."""
    seen = np.array([frame.occupancy() for frame in frames])
    return float(np.mean(~seen.any(axis=0)) / (np.mean(~seen) + 1e-6))


def _combined(image: Array, forward: Estimate, backward: Estimate, shared: float) -> Estimate:
    std = None
    if forward.std is not None and backward.std is not None:
        std = (1 + shared) ** 0.5 * forward.std * backward.std / np.hypot(forward.std, backward.std)
    return replace(forward, image=image, std=std, misfit=min(forward.misfit, backward.misfit))
