"""The live filter run over stored frames, for images that a joint solve can start from."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mri_kfcs.core import Array, SlidingWindow, Work
from mri_kfcs.filters._catalogue import KfModCsSettings
from mri_kfcs.filters._measurement import FullMeasurement
from mri_kfcs.filters._method import Estimate
from mri_kfcs.filters._outliers import step_without_outliers
from mri_kfcs.filters._tuning import TUNING, Tuning
from mri_kfcs.filters.live._kf_modcs import KfModCs
from mri_kfcs.kernels import parallel_map


class FilteredFrame(NamedTuple):
    """What a pass of the filter made of one frame."""

    estimate: Estimate
    measurement: FullMeasurement  # without its `outliers`
    outliers: Array  # a mask (sample,)


def filter_outwards(
    measurements: Sequence[FullMeasurement], settings: KfModCsSettings
) -> Work[tuple[list[FilteredFrame], list[Estimate]]]:
    """Filter from the middle frame to each end, and return the frames in their order in time.

    Also return what the forward and the backward pass make of the frame at the other end, as if
    the series looped.
    """
    middle = len(measurements) // 2
    by_distance = sorted(range(len(measurements)), key=lambda index: abs(index - middle))
    nearest = [measurements[index] for index in by_distance]
    method = _quick_filter(measurements, settings)
    start = next(_run_pass(method, nearest[:1], _pool_for_start(nearest), settings))
    nearest[0] = start.measurement  # without its outliers
    onwards = [*measurements[middle + 1 :], measurements[0]]
    back = [*reversed(measurements[:middle]), measurements[-1]]
    passes = [
        _run_pass(copy(method), order, _pool_for_start(nearest), settings)
        for order in (onwards, back)
    ]
    forward, backward = yield from _run_in_parallel(passes, middle + 1)
    wrapped = [forward.pop().estimate, backward.pop().estimate]
    return [*reversed(backward), start, *forward], wrapped


def filter_both_ways(
    measurements: Sequence[FullMeasurement], settings: KfModCsSettings
) -> Work[Array]:
    """Return the mean (frame, set, y, x) of a forward and a backward pass, whose lags cancel."""
    passes = [
        _run_pass(_quick_filter(order, settings), order, _pool_for_start(order), settings)
        for order in (measurements, measurements[::-1])
    ]
    both = yield from _run_in_parallel(passes, len(measurements))
    forward, backward = (np.array([frame.estimate.image for frame in own]) for own in both)
    return (forward + backward[::-1]) / 2


def _quick_filter(measurements: Sequence[FullMeasurement], settings: KfModCsSettings) -> KfModCs:
    """Make a filter that takes fewer steps than the live one, as its images are only a start."""
    brief = Tuning.for_effort(settings.effort * TUNING.pass_effort)
    tuning = replace(
        Tuning.for_effort(settings.effort),
        motion_gain=TUNING.pass_motion_gain,
        first_steps=brief.first_steps,
        second_steps=brief.second_steps,
        min_cost_fall=TUNING.pass_min_cost_fall,
        start_rounds=TUNING.hurried_rounds,  # a start that is solved further keeps more noise
        start_steps=brief.start_steps,
        live_refit=replace(TUNING.live_refit, steps=0),
    )
    return KfModCs(measurements[0].encoding.shape, settings, tuning)


def _pool_for_start(nearest_first: Sequence[FullMeasurement]) -> SlidingWindow:
    """Make a window of the frames nearest to a pass's first, to stand in for those before it."""
    frames = [measurement.frame for measurement in nearest_first if measurement.samples.size]
    return SlidingWindow.of(reversed(frames[: TUNING.pass_pooled_frames]))


def _run_pass(
    method: KfModCs,
    measurements: Sequence[FullMeasurement],
    recent: SlidingWindow,
    settings: KfModCsSettings,
) -> Iterator[FilteredFrame]:
    """Step the filter through the `measurements` in the order given, and yield each result."""
    for measurement in measurements:
        has_started = method.state is not None
        if has_started:
            recent.add(measurement.frame)
        if settings.screens and (has_started or measurement.samples.size):
            yield FilteredFrame(*step_without_outliers(method, replace(measurement, recent=recent)))
        else:
            with_recent = replace(measurement, recent=recent if recent.frames else None)
            yield FilteredFrame(method.step(with_recent), with_recent, np.zeros(0, bool))


def _run_in_parallel(
    passes: Sequence[Iterator[FilteredFrame]], longest: int
) -> Work[list[list[FilteredFrame]]]:
    """Run passes of up to `longest` frames in a thread each, and return the frames of each."""
    rows = []
    for done in range(longest):
        yield done / longest
        rows.append(parallel_map(lambda index: next(passes[index], None), len(passes)))
    return [[frame for frame in own if frame] for own in zip(*rows, strict=True)]
