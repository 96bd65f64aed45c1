"""The normal equations EᴴWE x = EᴴWy of the centre of k-space, to which coil maps are fitted.

E samples a low-resolution coil image x, and W weighs the samples y. EᴴWE is a convolution, so it
is applied by FFTs, on a larger grid if the scan is non-Cartesian (Toeplitz embedding). The terms
of many frames can then be summed, and a fit costs the same however many frames it has.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from mri_kfcs.calibration._phase_drift import find_phase_drift
from mri_kfcs.calibration._tuning import TUNING
from mri_kfcs.core import Array, Frame, Shape
from mri_kfcs.kernels import LANES, convolve_wrapped, fft_plan, parallel_map
from mri_kfcs.operators import Coils, encoding_of, resize_centred


@dataclass(frozen=True)
class FrameTerms:
    """One frame's part in the normal equations, on a small grid over the same FOV."""

    back_projection: Array  # EᴴWy, (coil, y, x)
    transfer: Array  # the spectrum of the convolution EᴴWE
    energy: float  # yᴴWy
    sampled: Array  # (ky, kx): the points of k-space that were measured
    is_cartesian: bool


_cached_terms: WeakKeyDictionary[Frame, dict[tuple[Shape, int], FrameTerms]] = WeakKeyDictionary()


def frame_terms(frame: Frame, echo_offset: Shape, side: int) -> FrameTerms:
    """Return a frame's terms for the `side` x `side` points of k-space round the echo.

    They are cached for as long as the frame lives, since each frame serves several fits.
    """
    cached = _cached_terms.setdefault(frame, {})
    if (echo_offset, side) not in cached:
        shape = min(side, frame.shape[0]), min(side, frame.shape[1])
        centre = frame.low_resolution(shape, echo_offset, TUNING.free_rim)
        encoding = encoding_of(centre, Coils.uniform(shape))
        radius = np.hypot(*(centre.positions() * shape).T)
        core_weights = np.minimum((radius + 1) / TUNING.core_cycles, 1).astype(np.float32)
        weights = encoding.density_compensated(core_weights)
        weighted = centre.samples * weights
        cached[echo_offset, side] = FrameTerms(
            back_projection=encoding.coil_images(weighted),
            transfer=encoding.toeplitz_kernel(weights),
            energy=float(np.vdot(centre.samples, weighted).real),
            sampled=centre.occupancy(),
            is_cartesian=encoding.can_fold_over,
        )
    return cached[echo_offset, side]


class NormalEquations:
    """The summed normal equations of several frames, scaled for coil images of unit mean energy.

    Coil images are (y, x, coil), with coils of zeros to fill the last SIMD vector. Those of a
    Cartesian scan have margins past the FOV along the phase direction, which fold over into it.
    """

    def __init__(
        self,
        frames: Sequence[Frame],
        echo_offset: Shape,
        decay: float,
        side: int = TUNING.fit_side,
        trust: Array | float = 1,
    ) -> None:
        """Sum the `frames`, oldest first, each with `decay` times the weight of the next.

        Each weight is multiplied by the frame's `trust`. Only the `side` x `side` points of k-space
        round the echo are used.
        """
        terms = parallel_map(lambda at: frame_terms(frames[at], echo_offset, side), len(frames))
        back_projections = np.array([term.back_projection for term in terms])
        sampled = np.any([term.sampled for term in terms], axis=0)
        self._terms, self._sampled = terms, sampled
        self.echo_offset = echo_offset
        self.is_cartesian = terms[-1].is_cartesian
        self.coil_count = back_projections.shape[1]
        self.fov_shape: Shape = back_projections.shape[2], back_projections.shape[3]
        self.determined = _has_adjacent_samples(sampled)

        weights = (trust * decay ** np.arange(len(terms))[::-1]).astype(np.float32)
        transfer = np.tensordot(weights, [term.transfer for term in terms], 1)
        averages = max(float((transfer**2).sum() / (transfer.sum() + 1e-9)), 1)  # of a point
        weights, transfer = weights / averages, transfer / np.float32(averages)
        self._plans = fft_plan(transfer.shape[0]), fft_plan(transfer.shape[1])
        self._transfer = self._in_plan_order(transfer)
        self.diagonal = float(transfer.mean())  # of EᴴWE

        energy = weights @ [term.energy for term in terms]
        self.signal_rms = float(np.sqrt(energy / sampled.size))  # where one sample's noise is 1
        self.noise_variance = 1 / (self.signal_rms**2 * averages + 1e-20)  # after the scaling
        self.is_empty = not self.signal_rms > 1e-9

        factors = weights * find_phase_drift(back_projections).conj() / (self.signal_rms + 1e-20)
        summed = np.tensordot(factors.astype(np.complex64), back_projections, 1)
        self.back_projection = self._on_fit_grid(summed)  # EᴴWy

    @cached_property
    def in_fov(self) -> Array:
        """A mask (y, x) of the pixels that lie in the FOV, and not in its margins."""
        return resize_centred(np.ones(self.fov_shape, bool), self.back_projection.shape[:2])

    def apply_normal(self, coil_images: Array) -> Array:
        """Return EᴴWE times `coil_images` (y, x, coil)."""
        return convolve_wrapped(coil_images, self._transfer, *self._plans)

    def frame_errors(self, coil_images: Array) -> Array:
        """Return each frame's mean square error against `coil_images`, global phase aside."""
        coil_images = coil_images * np.float32(self.signal_rms)
        errors = []
        for term in self._terms:
            transfer = self._in_plan_order(term.transfer)
            predicted = np.vdot(coil_images, convolve_wrapped(coil_images, transfer, *self._plans))
            overlap = np.vdot(coil_images, self._on_fit_grid(term.back_projection))
            error = max(term.energy - 2 * abs(overlap) + predicted.real, 0)
            errors.append(error / (term.transfer.mean() + 1e-9))
        return np.array(errors)

    def _in_plan_order(self, transfer: Array) -> Array:
        """Lay out and scale the spectrum of a convolution as `convolve_wrapped` takes it."""
        order = np.ix_(self._plans[1].frequencies, self._plans[0].frequencies)
        return transfer.T[order] / np.float32(transfer.size)

    def _on_fit_grid(self, images: Array) -> Array:
        """Turn `images` (coil, y, x) of the FOV into coil images as the fit has them."""
        if self.is_cartesian:
            images = _with_fold_margins(images, self._sampled)
        return _with_coils_last(images)


def _has_adjacent_samples(sampled: Array) -> bool:
    """Tell whether the core of a k-space mask has enough neighbouring samples along both axes.

    Without them, aliasing cannot be told from sensitivity.
    """
    rows, columns = (min(TUNING.core_cycles, size) for size in sampled.shape)
    core = resize_centred(sampled, (rows, columns))
    shares = (np.mean(mask[1:] & mask[:-1]) for mask in (core, core.T))
    return all(share > TUNING.min_adjacent_share for share in shares)


def _with_fold_margins(images: Array, sampled: Array) -> Array:
    """Extend `images` (coil, y, x) periodically along the phase direction of the mask `sampled`."""
    column_share, row_share = sampled.any(axis=0).mean(), sampled.any(axis=1).mean()
    phase_axis = 2 if column_share < row_share - TUNING.phase_axis_bias else 1
    margin = round(TUNING.margin_width * images.shape[phase_axis])
    padding = [(0, 0), (0, 0), (0, 0)]
    padding[phase_axis] = margin, margin
    return np.pad(images, padding, "wrap")


def _with_coils_last(images: Array) -> Array:
    """Turn (coil, y, x) into (y, x, coil), with coils of zeros up to a multiple of `LANES`."""
    coils = len(images)
    padded = np.zeros((*images.shape[1:], -(-coils // LANES) * LANES), np.complex64)
    padded[..., :coils] = np.moveaxis(images, 0, -1)
    return padded
