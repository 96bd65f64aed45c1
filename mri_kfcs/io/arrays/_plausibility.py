"""Notice data that is not plain, centred k-space."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft, ndimage

from mri_kfcs.core import Array, Doubt, Frame, InputError, SlidingWindow, check_range
from mri_kfcs.io._images import HoldsImages
from mri_kfcs.io._options import ReadOptions
from mri_kfcs.io.trajectories._patterns import TRAJECTORY_ADVICE

OVERRIDE = "If it is right as it is, pass --trust-kspace"
# Brightness in the middle of an image over that at its edge, below which it is shifted by half the
# FOV. A body that folds over to half its size still gives 0.5.
_CERTAIN_SHIFT, _LIKELY_SHIFT = 0.25, 0.42


def check_kspace(frames: Sequence[Frame], options: ReadOptions) -> list[Doubt]:
    """Refuse what is plainly wrong in the first `frames`, and return what is only doubtful."""
    frames = [frame for frame in frames if not frame.is_empty]
    if not frames or options.trust_kspace:
        return []
    for frame in frames:
        check_range(frame.samples)
    doubts = []
    if frames[0].mask is None:
        if signs_alternate(frames[0].samples):
            raise _half_shift_error("x", options.half_shift or "")
        _refuse_density_weights(frames[0])
    else:
        _refuse_spokes_as_lines(frames[0])
        kspace, mask = _strongest_coil_kspace(frames[0]), frames[0].mask
        _refuse_images(kspace)
        _refuse_hybrid_space(kspace, mask)
        _refuse_uncentred(kspace, mask, options.uncentred)
        doubts = check_shift(SlidingWindow.of(frames).view_shared(), options.half_shift or "")
    if not frames[0].samples.imag.any():
        doubts.append(
            Doubt(
                "the k-space is real, so the images will be symmetric; if it has lost its "
                "imaginary parts, store it as complex or with the two parts on an axis of size 2"
            )
        )
    return doubts


def half_shift_signs(axes: str, y: Any, x: Any) -> Array:
    """Return the signs, ±1, that shift an image by half the FOV along `axes`.

    `axes` is "x", "y" or "xy", and `y` and `x` are the samples' whole-number indices in k-space.
    """
    return np.asarray(1 - 2 * ((y * ("y" in axes) + x * ("x" in axes)) % 2), np.float32)


def signs_alternate(samples: Array) -> bool:
    """Tell whether neighbouring `samples` (coil, sample) tend to have opposite signs.

    Along an oversampled readout they should agree, unless the image is shifted by half the FOV.
    """
    values = samples.astype(complex)
    return bool(np.vdot(values[:, 1:], values[:, :-1]).real < -0.5 * np.vdot(values, values).real)


def _half_shift_error(axes: str, given: str) -> InputError:
    """Make the error for an image still shifted along `axes` after the `given` --half-shift."""
    wanted = "".join(sorted(set(axes) ^ set(given)))
    remedy = f"pass --half-shift {wanted}" if wanted else "leave out --half-shift"
    return InputError(
        f"the body is split between the image's edges along {' and '.join(axes)}: alternating "
        "signs or a one-sided fftshift have moved it by half the field of view; "
        f"{remedy}. {OVERRIDE}"
    )


def check_shift(frame: Frame, given: str, known: str = "") -> list[Doubt]:
    """Refuse a frame whose image is plainly shifted by half the FOV, and return a lesser doubt.

    The sign is a gap right across the middle of a coarse image, while the body spans its edge.
    `given` is the user's --half-shift. A shift along the `known` axis is certain, and has been
    undone in this frame.
    """
    image = _coarse_image(frame)
    middle_over_edge = dict.fromkeys(known, 0.0)
    for name, profile in (("x", image.mean(axis=0)), ("y", image.mean(axis=1))):
        if len(profile) >= 16 and name != known:
            offset = np.abs(fft.fftfreq(len(profile)))
            middle, edge = profile[offset < 0.15].min(), profile[offset > 0.4].min()
            middle_over_edge[name] = middle / (edge + 1e-300)
    axes = "".join(name for name, ratio in middle_over_edge.items() if ratio < _LIKELY_SHIFT)
    if min(middle_over_edge.values(), default=1) < _CERTAIN_SHIFT:
        raise _half_shift_error(axes, given)
    return [Doubt(_half_shift_error(axes, given))] if axes else []


def _coarse_image(frame: Frame) -> Array:
    """Return the root-sum-of-squares image of the central k-space, with its centre at index 0."""
    assert frame.mask is not None
    kspace = np.zeros((len(frame.samples), *frame.shape), complex)
    kspace[:, frame.mask] = frame.samples
    for axis, size in enumerate(frame.shape):
        offset = np.abs(np.arange(size) - size // 2)
        sampled = frame.mask.any(axis=1 - axis)
        reach = np.clip(offset[~sampled].min(initial=size), 4, 16)  # of the lines with no gap
        window = np.cos(np.pi / 2 * offset / (reach + 1)) * (offset <= reach)
        kspace *= np.expand_dims(window, 1 - axis)
    return np.linalg.norm(fft.ifft2(kspace), axis=0)


def _refuse_spokes_as_lines(frame: Frame) -> None:
    """Refuse a Cartesian frame whose lines are all strong, as spokes and spiral arms are."""
    power = np.zeros(frame.shape)
    power[frame.mask] = np.sum(np.abs(frame.samples.astype(complex)) ** 2, axis=0)
    for lines in (power, power.T):
        profile = lines.sum(axis=0)
        width = max(len(profile) // 8, 1)
        has_echo = ndimage.uniform_filter1d(profile, width).max() * width > 0.7 * profile.sum()
        energies = lines.sum(axis=1)
        energies = energies[energies > 0]
        all_strong = len(energies) > 4 and energies.min() > 0.2 * energies.max()
        if has_echo and len(profile) >= 32 and all_strong:
            raise InputError(
                "every readout is as strong as the others, as spokes or spiral arms are and "
                f"Cartesian lines are not; {TRAJECTORY_ADVICE}. {OVERRIDE}"
            )


def _refuse_density_weights(frame: Frame) -> None:
    """Refuse non-Cartesian samples that have density compensation multiplied in.

    That leaves a dip at the centre of k-space, and a slow fall beyond it.
    """
    radius = np.hypot(*(frame.positions() * frame.shape).T)
    power = np.sum(np.abs(frame.samples.astype(complex)) ** 2, axis=0)

    def ring_power(inner: float, outer: float) -> float:
        """Return the mean power between two radii, in cycles across the FOV; NaN if unsampled."""
        inside = (radius >= inner) & (radius < outer)
        return float(power[inside].mean()) if inside.any() else np.nan

    inmost = radius.min() + 0.05
    nearby_peak = np.fmax.reduce([ring_power(r, r + 0.5) for r in inmost + np.arange(6) / 2])
    dips = inmost < 0.6 and ring_power(0, inmost) / (nearby_peak + 1e-300) < 0.7
    if dips and ring_power(3, 6) < 10 * ring_power(12, 24):
        raise InputError(
            "the samples dip at the centre of k-space, so density weights seem to be multiplied "
            f"in; pass --weights with their file or name, or for spokes --weights ramp. {OVERRIDE}"
        )


def _refuse_images(kspace: Array) -> None:
    """Refuse supposed `kspace` (ky, kx) that has no peak, while its 2-D spectrum has one."""
    power = np.abs(kspace) ** 2
    smooth = _corner_share(np.abs(np.fft.fft2(kspace)) ** 2) > 0.7
    if smooth and max(_corner_share(power), _corner_share(np.fft.ifftshift(power))) < 0.5:
        raise HoldsImages(
            "this looks like images, not k-space; `mri-kfcs simulate` makes k-space from images. "
            f"{OVERRIDE}"
        )


def _refuse_hybrid_space(kspace: Array, mask: Array) -> None:
    """Refuse supposed `kspace` (ky, kx) that is already an image along one of its axes."""
    power = np.abs(kspace) ** 2
    for axis, name in ((1, "the readout"), (0, "ky")):
        other = 1 - axis
        if not mask.any(axis=other).all() or kspace.shape[axis] < 32:
            continue
        spread_out = _edge_share(fft.ifftshift(power.sum(axis=other)), 16) < 0.35
        other_peaks = _edge_share(fft.ifftshift(power.sum(axis=axis)), 16) > 0.6
        spectrum = np.sum(np.abs(fft.fft(kspace, axis=axis)) ** 2, axis=other)
        spectrum_peak = max(_edge_share(spectrum, 16), _edge_share(fft.ifftshift(spectrum), 16))
        if spread_out and other_peaks and spectrum_peak > 0.7:
            raise InputError(
                f"this looks like hybrid space, already transformed along {name}; transform it "
                f"back to k-space. {OVERRIDE}"
            )


def _refuse_uncentred(kspace: Array, mask: Array, uncentred: bool) -> None:
    """Refuse `kspace` (ky, kx) whose energy lies at the ends of an axis, not in its middle."""
    power = np.abs(kspace) ** 2
    at_ky_ends = _edge_share(power.sum(axis=1)) > 0.7
    at_kx_ends = _edge_share(power.sum(axis=0)) > 0.7
    if at_ky_ends and at_kx_ends:
        remedy = "leave out --uncentred" if uncentred else "pass --uncentred"
        raise InputError(f"the energy of k-space sits in its corners; {remedy}. {OVERRIDE}")
    if (at_ky_ends or at_kx_ends) and mask.any(axis=1).sum() > 4:
        name = "ky" if at_ky_ends else "kx"
        raise InputError(
            f"the energy of k-space sits at the ends of {name}; centre that axis, "
            f"or check --axes. {OVERRIDE}"
        )


def object_is_centred(frame: Frame) -> bool:
    """Tell whether the object lies in the middle of a frame's image, not in its corners.

    Neighbouring samples agree in phase if it does, and alternate if it does not.
    """
    if frame.is_empty:
        return True
    kspace = _strongest_coil_kspace(frame)
    return bool(
        (np.vdot(kspace[:, 1:], kspace[:, :-1]) + np.vdot(kspace[1:], kspace[:-1])).real >= 0
    )


def _strongest_coil_kspace(frame: Frame) -> Array:
    """Return the k-space (ky, kx) of the strongest coil, clipped and scaled to a peak of 1."""
    kspace = np.zeros(frame.shape, complex)
    kspace[frame.mask] = frame.samples[np.abs(frame.samples).max(axis=1).argmax()]
    size = np.abs(kspace)
    ceiling = np.partition(size.ravel(), -3)[-3] or size.max()  # a lone spike must not decide
    return kspace / np.maximum(size, ceiling)


def _corner_share(power: Array) -> float:
    """Return the share of the energy within an eighth of each side from index (0, 0)."""
    near = (np.abs(np.fft.fftfreq(n)) <= 1 / 8 for n in power.shape)
    return float(power[np.ix_(*near)].sum() / power.sum())


def _edge_share(profile: Array, parts: int = 8) -> float:
    """Return the share of a profile's energy that is in the first and last of its `parts`."""
    reach = max(len(profile) // parts, 1)
    return float((profile[:reach].sum() + profile[-reach:].sum()) / profile.sum())
