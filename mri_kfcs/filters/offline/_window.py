"""The default method's offline solver: first images of each frame, then all frames together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array, Work, scale_progress
from mri_kfcs.filters._catalogue import KfModCsSettings
from mri_kfcs.filters._measurement import FullMeasurement, Window
from mri_kfcs.filters._method import Estimate, Solution
from mri_kfcs.filters._refit import refit_on_support
from mri_kfcs.filters._tuning import TUNING, Tuning
from mri_kfcs.filters.live._coarse_grid import coarse_grid
from mri_kfcs.filters.live._prediction import Predictor, to_misfit
from mri_kfcs.filters.offline._joint import JointProblem
from mri_kfcs.filters.offline._passes import filter_outwards
from mri_kfcs.filters.offline._sense import sense_near
from mri_kfcs.kernels import fft2, parallel_map
from mri_kfcs.operators import WaveletFrame
from mri_kfcs.screening import find_bursts

_START_SHARE = 0.25  # of the work, for the progress bar


@dataclass(frozen=True)
class _Start:
    """Where the joint solve starts from."""

    solution: Solution  # its estimates keep all but their images, such as the support
    images: Array  # (frame, set, y, x), with each frame's overall phase taken out
    phases: Array  # (frame, 1, 1, 1): that phase, as a complex number of size one
    tuning: Tuning


def solve_window(window: Window, settings: KfModCsSettings) -> Work[Solution]:
    """Reconstruct the frames of a window together, whether real-time or a mean heartbeat."""
    if window.mean_image is None:
        starting = _start_by_filtering(window, settings)
    else:
        starting = _start_from_mean(window, window.mean_image, settings)
    start = yield from scale_progress(starting, 0, _START_SHARE)
    solving = _solve_jointly(window, start, settings)
    measurements = yield from scale_progress(solving, _START_SHARE, 1)
    images = _refit(start, measurements)
    common_gaps = _share_never_sampled(np.array([each.frame.occupancy() for each in window]))
    estimates = [
        _with_joint_image(estimate, image, common_gaps)
        for estimate, image in zip(start.solution.estimates, images, strict=True)
    ]
    estimates = _reconsider_misfits(estimates, measurements)
    return replace(start.solution, estimates=estimates, measurements=measurements)


def _start_by_filtering(window: Window, settings: KfModCsSettings) -> Work[_Start]:
    """Run the live filter from the middle frame to each end, and leave out the outliers it sees."""
    # The more that is sampled, the more noise reaches each coefficient.
    share = np.mean([measurement.sampled_share for measurement in window]) / TUNING.usual_share
    firmness = float(max(share, 1) ** TUNING.share_power)
    tuning = Tuning.for_effort(settings.effort).smoothed(settings.smoothing).smoothed(firmness)
    frames = [measurement.frame for measurement in window]
    # Dense sampling leaves less aliasing in the still image, so its prior can spare weaker detail.
    # Not so if the prior has gaps in k-space to fill, such as the corners that spokes never reach.
    if np.any([frame.occupancy() for frame in frames], axis=0).mean() > TUNING.still_coverage:
        reach = float(max(share, 1) ** -2)
        tuning = replace(tuning, still_penalty=tuning.still_penalty.reaching(reach))
    outliers = find_bursts(frames) if settings.screens else [np.zeros(0, bool)] * len(frames)
    measurements = [
        measurement.with_frame(measurement.frame.subset(~found)) if found.any() else measurement
        for measurement, found in zip(window, outliers, strict=True)
    ]
    filtered, wrapped = yield from filter_outwards(measurements, settings)
    measurements = [frame.measurement for frame in filtered]
    for found, frame in zip(outliers, filtered, strict=True):
        found[~found] = frame.outliers
    if any(frame.outliers.any() for frame in filtered):  # they may have been pooled for the start
        unscreened = replace(settings, keep_spikes=True)
        filtered, wrapped = yield from filter_outwards(measurements, unscreened)
    images = np.array([frame.estimate.image for frame in filtered])
    estimates = [  # which share that memory, and keep no copy
        replace(frame.estimate, image=image) for frame, image in zip(filtered, images, strict=True)
    ]
    closed_loop = window.is_whole_series and _is_loop(images, wrapped)
    phases = _overall_phases(images)
    images *= phases.conj()
    _undo_lag(images, tuning.pass_lag)
    solution = Solution(estimates, measurements, dict(enumerate(outliers)), closed_loop)
    return _Start(solution, images, phases, tuning)


def _start_from_mean(window: Window, mean: Array, settings: KfModCsSettings) -> Work[_Start]:
    """Solve each phase of a mean heartbeat by SENSE, held near the `mean` of all phases."""
    tuning = Tuning.for_effort(settings.effort)
    measurements = list(window)
    starts = []
    for measurement in measurements:
        yield 0
        starts.append(sense_near(measurement, mean, tuning.start_steps))
    estimates = [Estimate(image) for image in starts]
    if settings.uncertainty:  # only the filter carries variances
        filtered, _ = yield from filter_outwards(measurements, replace(settings, keep_spikes=True))
        estimates = [Estimate(frame.estimate.image, std=frame.estimate.std) for frame in filtered]
    firmer = replace(
        tuning.smoothed(tuning.beat_smoothing * settings.smoothing), joint_rounds=tuning.beat_rounds
    )
    phases = np.ones((len(starts), 1, 1, 1), np.complex64)
    return _Start(
        Solution(estimates, measurements, closed_loop=True), np.array(starts), phases, firmer
    )


def _solve_jointly(
    window: Window, start: _Start, settings: KfModCsSettings
) -> Work[list[FullMeasurement]]:
    """Improve the images of `start` in place; return the measurements with their last field maps.

    For as long as the images show a better field map, each round of the solve takes that up.
    """
    images, phases, measurements = start.images, start.phases, start.solution.measurements
    tuning = _with_steps_for_gaps(start.tuning, measurements)
    closed_loop = start.solution.closed_loop
    wavelets = WaveletFrame(images.shape[2:], settings.wavelet, settings.levels)
    for refocusings_left in reversed(range(tuning.refocusings)):
        refocused = window.refocus(images[:, 0] * phases[:, 0], measurements)
        measurements = refocused or measurements
        encodings = [measurement.encoding for measurement in measurements]
        back_projections = (
            measurement.back_projection_by_set * phase.conj()
            for measurement, phase in zip(measurements, phases, strict=True)
        )
        problem = JointProblem(wavelets, tuning, encodings, back_projections, images, closed_loop)
        if not (refocused and refocusings_left):
            yield from problem.solve(tuning.joint_rounds, tuning.joint_extra_rounds)
            break
        for _ in problem.solve(1):
            yield 0
        del problem  # with its arrays, before the next are made
    return measurements


def _with_steps_for_gaps(tuning: Tuning, measurements: Sequence[FullMeasurement]) -> Tuning:
    """Return the tuning with more steps, as far as no frame fills the gaps in central k-space.

    Only the coils can fill those, and parallel imaging converges slowly.
    """
    sampled = np.array([measurement.frame.occupancy() for measurement in measurements])
    ny, nx = sampled.shape[1:]
    gaps = _share_never_sampled(sampled[:, ny // 4 : ny - ny // 4, nx // 4 : nx - nx // 4])
    factor = 1 + gaps * (tuning.joint_gap_steps - 1)
    return replace(tuning, joint_steps=round(factor * tuning.joint_steps))


def _refit(start: _Start, measurements: Sequence[FullMeasurement]) -> Array:
    """Refit each solved image where it moves, in place, and put its overall phase back."""
    images, refit = start.images, start.tuning.offline_refit
    energies = _change_energies(images, start.solution.closed_loop, refit.blur)
    images *= start.phases

    def refit_frame(t: int) -> None:
        gradient = measurements[t].gradient(images[t])
        images[t] += refit_on_support(measurements[t], gradient, energies[t], refit)

    parallel_map(refit_frame, len(images))
    return images


def _change_energies(images: Array, closed_loop: bool, blur: float) -> Array:
    """Return the local mean square (frame, set, y, x) of the changes to and from each frame."""
    energies = np.zeros(images.shape, np.float32)
    for t in range(len(images) if closed_loop else len(images) - 1):
        following = (t + 1) % len(images)
        energies[[t, following]] += np.abs(images[following] - images[t]) ** 2 / 2
    if not closed_loop:  # the ends have one neighbour each
        energies[[0, -1]] *= 2
    mode = "wrap" if closed_loop else "reflect"
    return ndimage.gaussian_filter(energies, (blur, 0, blur, blur), mode=mode, truncate=2)


def _reconsider_misfits(
    estimates: list[Estimate], measurements: Sequence[FullMeasurement]
) -> list[Estimate]:
    """Lower the misfit of each frame that the filter missed, if a solved neighbour predicts it.

    A pass is slow to forget a bright bolus, which says nothing against the darker frames' data.
    """
    shape = measurements[0].encoding.shape
    predictor = Predictor(shape, TUNING.displacement_window, TUNING.displacement_rounds)
    visited = np.ones(shape, np.float32)

    def reconsider(t: int) -> Estimate:
        estimate = estimates[t]
        if not estimate.misfit > TUNING.poor_misfit:
            return estimate
        neighbours = estimates[max(t - 1, 0) : t] + estimates[t + 1 : t + 2]
        predictions = (predictor.predict(n.image, visited, measurements[t]) for n in neighbours)
        misfits = (to_misfit(prediction.unexplained_share) for prediction in predictions)
        return replace(estimate, misfit=min([estimate.misfit, *misfits]))

    return parallel_map(reconsider, len(estimates))


def _undo_lag(images: Array, lag: float) -> None:
    """Move each image, in place, by `lag` frames towards its neighbour away from the middle."""
    middle = len(images) // 2
    for half in (images[:middle][::-1], images[middle + 1 :]):
        for image, further_out in pairwise(half):
            step = further_out - image
            if np.vdot(step, step).real < TUNING.pass_lag_share * np.vdot(image, image).real:
                image += lag * step


def _overall_phases(images: Array) -> Array:
    """Return each frame's phase against the first's, as complex numbers (frame, 1, 1, 1).

    A drifting phase would otherwise spread over the principal components in time.
    """
    steps = [np.vdot(images[t], images[t + 1]) for t in range(len(images) - 1)]
    phases = np.exp(1j * np.cumsum([0, *np.angle(steps)])).astype(np.complex64)
    return phases.reshape(-1, 1, 1, 1)


def _is_loop(images: Array, wrapped: Sequence[Estimate]) -> bool:
    """Tell whether the series changes no more from its last frame to its first than elsewhere.

    `wrapped` holds what the forward and the backward pass made of the frame at the other end.
    """
    if len(images) < TUNING.loop_min_frames:
        return False
    grid = coarse_grid(images.shape[2:], TUNING.loop_grid_size)
    looped = [wrapped[1].image, *images, wrapped[0].image]
    spectra = np.array([grid.crop_spectrum(fft2(image[0])) for image in looped])
    gaps = np.linalg.norm(np.diff(spectra, axis=0), axis=(1, 2))
    usual = np.quantile(gaps[1:-1], TUNING.loop_quantile)
    return bool(gaps[[0, -1]].mean() < TUNING.loop_gap * usual)


def _share_never_sampled(sampled: Array) -> float:
    """Return, of the k-space that a typical frame misses, the share that every frame misses.

    `sampled` (frame, ky, kx) marks the points that each frame has.
    """
    return float(np.mean(~sampled.any(axis=0)) / (np.mean(~sampled) + 1e-6))


def _with_joint_image(filtered: Estimate, image: Array, common_gaps: float) -> Estimate:
    """Put the joint solve's `image` into the filter's estimate, and lower its uncertainty to suit.

    Frames on both sides halve the variance, except that of k-space which no frame has sampled.
    """
    std = None if filtered.std is None else filtered.std * ((1 + common_gaps) / 2) ** 0.5
    return replace(filtered, image=image, std=std)
