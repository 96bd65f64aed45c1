"""Fit coil maps to some frames: carrying on from the last fit, from nothing, or once for all."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import ndimage

from mri_kfcs.calibration._map_fit import MapFit
from mri_kfcs.calibration._normal_equations import NormalEquations
from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import Array, Frame, InputError, Shape


def fit_recent_frames(
    frames: Sequence[Frame], previous: MapFit | None, hurried: bool
) -> tuple[MapFit | None, bool]:
    """Fit coil maps to the last `frames`, carrying on from the `previous` fit if that suits them.

    Return the fit, or None if the frames cannot improve on the previous one, and whether it kept
    to about one frame's time, as `hurried` asks.
    """
    frames, acs_only = _calibration_data(frames[-TUNING.window :])
    if previous and previous.acs_only and not acs_only:
        return None, hurried
    decay = TUNING.frame_decay
    if previous and previous.determined:
        if continued := _continue_fit(previous, frames):
            return replace(continued, acs_only=acs_only), hurried
        hurried = False  # wrong maps are worse than a late frame
        decay = TUNING.restart_decay

    equations = NormalEquations(frames, _find_echo_offset(frames), decay)
    less_determined = previous and previous.determined and not equations.determined
    if previous and (equations.is_empty or less_determined):
        return None, hurried
    newton_steps = TUNING.hurried_newton_steps if hurried else TUNING.newton_steps
    cg_steps = TUNING.hurried_cg_steps if hurried else TUNING.cg_steps
    if not equations.determined:
        newton_steps = 1
    fit = _start_fit(equations, acs_only).iterated(equations, newton_steps, cg_steps)
    # The next fit compares its residual with this one's, so they must weigh the frames alike.
    return fit.scaled_to(NormalEquations(frames, fit.echo_offset, TUNING.frame_decay)), hurried


def fit_whole_series(frames: Sequence[Frame]) -> MapFit:
    """Fit coil maps to all these `frames`, or if their contrast changes, to the steadiest.

    Frames of unlike contrast that sample different lines add up to an image with ghosts, and the
    maps would take those in.
    """
    frames, acs_only = _calibration_data(frames)
    equations = NormalEquations(frames, _find_echo_offset(frames), decay=1)
    fit = _fit_from_nothing(equations, acs_only)
    for _ in range(TUNING.robust_rounds):
        trust = _trust(fit, equations)
        if trust is None:
            break
        equations = NormalEquations(frames, fit.echo_offset, decay=1, trust=trust)
        fit = _fit_from_nothing(equations, acs_only)
    coverage = np.any([frame.occupancy() for frame in frames], axis=0).mean()
    has_lasting_gaps = equations.is_cartesian and coverage < TUNING.fine_fit_coverage
    if acs_only or not equations.determined or not has_lasting_gaps:
        return fit
    # Where many lines are never measured, the maps must suit the outer lines too.
    fine = NormalEquations(frames[-TUNING.window :], fit.echo_offset, 1, TUNING.fine_fit_side)
    return fit.refined_on(fine)


def _fit_from_nothing(equations: NormalEquations, acs_only: bool) -> MapFit:
    """Fit coil maps to the `equations`, with no earlier fit to start from."""
    return _start_fit(equations, acs_only).iterated(equations, TUNING.newton_steps, TUNING.cg_steps)


def _trust(fit: MapFit, equations: NormalEquations) -> Array | None:
    """Return a weight for each frame: 1 for those most like the `fit`'s image, less for others.

    Return None if the fit is good, or if all frames fit about as badly, as with off-resonance.
    """
    if fit.excess_residual < TUNING.steady_excess_residual:
        return None
    errors = equations.frame_errors(fit.maps * fit.image[..., None])
    # Neighbours are kept or left together, or only the lines that happen to fit would remain.
    errors = ndimage.uniform_filter1d(errors, TUNING.steady_frames) + 1e-20
    usual = np.quantile(errors, TUNING.steady_share)
    if errors.max() < TUNING.contrast_change * usual:
        return None
    return np.minimum(usual / errors, 1) ** 2


def _continue_fit(previous: MapFit, frames: Sequence[Frame]) -> MapFit | None:
    """Take one Newton step on from a `previous` fit; return None if it no longer fits the data."""
    equations = NormalEquations(frames, previous.echo_offset, TUNING.frame_decay)
    if equations.is_empty or previous.image.shape != equations.in_fov.shape:
        return None
    fit = previous.scaled_to(equations).iterated(equations, 1, TUNING.cg_steps)
    still_fits = fit.relative_residual < previous.relative_residual + TUNING.restart_rise
    return fit if still_fits else None


def _start_fit(equations: NormalEquations, acs_only: bool) -> MapFit:
    """Return the starting point of a fit, and refuse equations that hold no signal."""
    if equations.is_empty:
        raise InputError(
            "the centre of k-space is empty, so coil maps cannot be estimated; pass --coil-maps"
        )
    return MapFit.initial(equations, acs_only)


def _calibration_data(frames: Sequence[Frame]) -> tuple[list[Frame], bool]:
    """Return the frames to fit maps to, and whether they are the ACS lines alone.

    A fully sampled central block of ACS lines is used alone. Any other ACS lines join the frames.
    """
    references = [frame.reference for frame in frames if frame.reference]
    for reference in references:
        sampled_lines = np.asarray(reference.occupancy().any(axis=1))
        first = (len(sampled_lines) - TUNING.min_acs_lines) // 2
        if sampled_lines[first:][: TUNING.min_acs_lines].all():
            return references, True
    return [part for frame in frames for part in (frame, frame.reference) if part], False


def _find_echo_offset(frames: Sequence[Frame]) -> Shape:
    """Find where the signal peaks: ky and kx, in samples from the centre. One counts as none."""
    shape = frames[-1].shape
    powers = (f.peak_at_grid_points(np.vecdot(f.samples.T, f.samples.T).real) for f in frames)
    power = ndimage.gaussian_filter(reduce(np.maximum, powers), 1.0, mode="constant")
    offset = np.subtract(np.unravel_index(power.argmax(), shape), np.array(shape) // 2)
    y, x = np.where(np.abs(offset) > 1, offset, 0)
    return int(y), int(x)
