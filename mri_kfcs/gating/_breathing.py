"""The motion of breathing: one smooth displacement, times a depth that changes slowly.

Frame t is modelled as the mean beat at that moment, displaced by depth(t) · displacement. As the
mean beat holds the heart's own motion, none of that is taken for breathing.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array, Shape
from mri_kfcs.gating._signals import blurred, principal_components, slow_part
from mri_kfcs.gating._tuning import GATING
from mri_kfcs.kernels import warp


@dataclass(frozen=True)
class Breathing:
    """How far the chest has moved in each real-time frame, and how it moves."""

    depth: Array  # (frame,): from about 0 at end-expiration to 1
    weights: Array  # (2, term, term): of cosines, for the displacement at depth 1 in FOVs

    def displacement(self, shape: Shape) -> Array:
        """Return the displacement (2, y, x) at a depth of 1, in the pixels of this `shape`."""
        down, across = map(_cosines, shape)
        return (down @ self.weights @ across.T * np.reshape(shape, (2, 1, 1))).astype(np.float32)

    @property
    def rest_bias(self) -> float:
        """How much nearer 0 than 1 the median depth is. The chest rests longest breathed out."""
        low, high = np.quantile(self.depth, (0.05, 0.95))
        crossings = np.flatnonzero(np.diff(self.depth > (low + high) / 2))
        ends = crossings[::2]  # only whole breaths count, if there is one
        middle = np.median(self.depth[ends[0] : ends[-1]] if len(ends) > 1 else self.depth)
        return float((high + low - 2 * middle) / (2 * (high - low) or 1))

    def reversed(self) -> "Breathing":
        """Return the same motion, with end-expiration and end-inspiration swapped."""
        return Breathing(-self.depth, -self.weights).from_rest()

    def from_rest(self) -> "Breathing":
        """Return the same motion, with its depth scaled to run from 0 at rest to 1."""
        rest, full = np.quantile(self.depth, (GATING.rest, 0.95))
        span = full - rest or 1
        return Breathing((self.depth - rest) / span, self.weights * span)

    def undone(self, images: Array) -> Array:
        """Move each real-time image (frame, y, x) back to end-expiration."""
        forward = self.displacement(images.shape[1:])
        backward = -warp(forward[0] + 1j * forward[1], -forward / 2)  # where the tissue came from
        return _displaced(images, self.depth, np.array([backward.real, backward.imag]))


def find_breathing(images: Array, period_ms: float, basis: Array | None = None) -> Breathing:
    """Fit the breathing to real-time magnitudes (frame, y, x).

    `basis` (frame, term) spans the mean beat at each frame. Without it the heart is taken as still,
    and its beat is kept out of the depth only by a low-pass filter.
    """
    model = _MeanBeatModel(images, period_ms, basis)
    depth = model.smoothed(principal_components(model.slow_residual(), 1)[:, 0])
    start = Breathing(depth, np.zeros((2, *(GATING.displacement_order,) * 2))).from_rest()
    return model.fit(start if start.rest_bias >= 0 else start.reversed(), GATING.registration_blurs)


def refit_breathing(
    breathing: Breathing, images: Array, period_ms: float, basis: Array
) -> Breathing:
    """Improve a `breathing` that is nearly right, as `find_breathing` would end."""
    return _MeanBeatModel(images, period_ms, basis).fit(breathing, GATING.registration_blurs[-2:])


class _MeanBeatModel:
    """Real-time images as a displaced mean beat, fitted by alternating Gauss-Newton steps."""

    def __init__(self, images: Array, period_ms: float, basis: Array | None) -> None:
        """Take `images` (frame, y, x), `period_ms` apart, and the mean beat's `basis`.

        That is (frame, term). With None the model is one still image, with no heartbeat.
        """
        self._images, self._period_ms, self._has_beat = images, period_ms, basis is not None
        self._basis = np.ones((len(images), 1), "f") if basis is None else basis.astype("f")
        self._inverse = np.linalg.pinv(self._basis, 1e-2)

    def mean_beat(self, at_rest: Array) -> Array:
        """Return the mean beat of images that do not breathe, at the moment of each frame."""
        flat = at_rest.reshape(len(at_rest), -1)
        return (self._basis @ (self._inverse @ flat)).reshape(at_rest.shape)

    def slow_residual(self) -> Array:
        """Return the slow time courses (frame, course) of what the mean beat leaves."""
        residual = blurred(self._images - self.mean_beat(self._images), GATING.blur)
        return slow_part(principal_components(residual, 2 * GATING.components), self._period_ms)

    def smoothed(self, depth: Array) -> Array:
        """Smooth a depth in time: against noise, and against the beat unless that is modelled."""
        if self._has_beat:
            return ndimage.gaussian_filter1d(depth, GATING.depth_smoothing_ms / self._period_ms)
        return slow_part(depth, self._period_ms)

    def fit(self, breathing: Breathing, blurs: tuple[float, ...]) -> Breathing:
        """Take a step in the displacement and one in the depth, at each of these `blurs`."""
        for blur in blurs:
            at_rest = self.mean_beat(breathing.undone(self._images))
            displacement = breathing.displacement(self._images.shape[1:])
            modelled = blurred(_displaced(at_rest, breathing.depth, displacement), blur)
            residual = blurred(self._images, blur) - modelled
            slopes = np.array(np.gradient(modelled + residual / 2, axis=(1, 2)))
            better = self._step_displacement(breathing, slopes, residual)
            moved = better.displacement(self._images.shape[1:])
            per_depth = np.einsum("dyx,dtyx->tyx", moved, slopes)
            taken = np.einsum("dyx,dtyx->tyx", moved - displacement, slopes)
            residual -= self._centred(breathing.depth)[:, None, None] * taken
            size = np.einsum("tyx,tyx->t", per_depth, per_depth) + 1e-12
            step = np.einsum("tyx,tyx->t", per_depth, residual) / size
            depth = breathing.depth + self.smoothed(step.clip(-0.5, 0.5))
            breathing = replace(better, depth=depth).from_rest()
        return breathing

    def _centred(self, depth: Array) -> Array:
        """Remove from a depth the part that the mean beat would take up."""
        return (depth - self._basis @ (self._inverse @ depth)).astype(np.float32)

    def _step_displacement(self, breathing: Breathing, slopes: Array, residual: Array) -> Breathing:
        """Solve for the displacement's cosines, given the images' `slopes` (2, frame, y, x)."""
        shape, depth = residual.shape[1:], self._centred(breathing.depth)
        down, across = map(_cosines, shape)
        slopes = slopes * (np.reshape(shape, (2, 1, 1, 1)) * depth[:, None, None]).astype("f")
        noise = np.mean(residual**2, axis=0)
        weight = 1 / ((ndimage.gaussian_filter(noise, 1) + noise.mean() + 1e-12) * np.sum(depth**2))
        gram = np.block(
            [
                [
                    _cosine_products(weight * np.einsum("tyx,tyx->yx", a, b), down, across)
                    for b in slopes
                ]
                for a in slopes
            ]
        )
        pull = down.T @ (weight * np.einsum("dtyx,tyx->dyx", slopes, residual)) @ across
        order = np.arange(GATING.displacement_order)
        roughness = np.tile((1 + order[:, None] ** 2 + order**2).ravel() ** 2.0, 2)
        prior = GATING.stiffness * max(shape) ** 2 * roughness
        step = np.linalg.solve(
            gram + np.diag(prior), pull.ravel() - prior * breathing.weights.ravel()
        )
        return replace(breathing, weights=breathing.weights + step.reshape(pull.shape))


def readout_weight(image: Array, displacement: Array) -> float:
    """Return the weight of displaced readouts, to whose noise the displacement adds an error."""
    change = np.mean(np.abs(warp(image, displacement) - image) ** 2)
    return float(1 / (1 + GATING.displacement_error * change))


def _displaced(images: Array, depth: Array, displacement: Array) -> Array:
    """Warp each real image by its own `depth` times the `displacement`."""
    if not displacement.any():
        return images
    pairs = zip(images.astype(np.complex64), depth.astype(np.float32), strict=True)
    return np.array([warp(image, own * displacement).real for image, own in pairs])


def _cosines(size: int) -> Array:
    """Return the basis (pixel, term) of the displacement along an axis of this `size`."""
    places = (np.arange(size) - size // 2) / size + 0.5
    return np.cos(np.pi * np.outer(places, np.arange(GATING.displacement_order)))


def _cosine_products(weight: Array, down: Array, across: Array) -> Array:
    """Return the inner products, under a `weight` (y, x), of all pairs of 2-D cosines.

    `down` (y, term) and `across` (x, term) are the 1-D cosines whose products those are.
    """
    y, x = ((w[:, :, None] * w[:, None]).reshape(len(w), -1) for w in (down, across))
    count = down.shape[1]
    return (y.T @ weight @ x).reshape((count,) * 4).transpose(0, 2, 1, 3).reshape(count**2, -1)
