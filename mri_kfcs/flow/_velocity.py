"""The sets share one image, and differ by a phase: a smooth background plus the flow's.

Blood moves in few places, and with much the same profile in each beat. So other frames show where
and in what shape the phase is free, but not how large it is: nothing damps or delays it.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array, Work, log
from mri_kfcs.flow._background import (
    background_basis,
    background_phase,
    fit_background,
    fit_wrapped_background,
)
from mri_kfcs.flow._gauss_newton import FlowPair, Iterate, gauss_newton_step, with_phase
from mri_kfcs.flow._prior import Surroundings, frame_prior
from mri_kfcs.flow._tuning import TUNING
from mri_kfcs.flow._within_frame import at_mean_velocity


@dataclass(frozen=True)
class FlowEstimate:
    """What is solved for one frame of a flow-encoded set."""

    image: Array
    phase: Array  # (y, x), radians: that of the blood's velocity alone
    total_phase: Array  # (y, x): with the background; its imaginary part is a loss of magnitude


@dataclass
class FlowSolver:
    """Solves the phase of one flow-encoded set against the first, and learns where blood flows."""

    concomitant: Array | None = None  # the phase that the header expects, up to its sign
    past: Surroundings | None = None  # of the next frame of a live scan
    background: Array | None = None  # the coefficients of `background_basis`
    frames_solved: int = 0
    has_warned: bool = False

    def step(self, pair: FlowPair) -> FlowEstimate:
        """Solve the next frame of a live scan, and learn from it where blood flows."""
        image = pair.image[0]
        if self.past is None or self.past.image.shape != image.shape:  # the grid may have widened
            basis = background_basis(image.shape, self.concomitant)
            self.background = fit_wrapped_background(_zero_filled_product(pair), basis)
            no_flow = np.zeros(image.shape, np.float32)
            self.past = Surroundings(no_flow, no_flow, image)
            self.frames_solved = 0
        estimate = self._solve_frame(pair, self.past, None)

        def updated(mean: Array, newest: Array, memory: float) -> Array:
            """Add the `newest` frame to a running mean, which is a plain mean while it is short."""
            return mean + max(1 - memory, 1 / self.frames_solved) * (newest - mean)

        self.past = Surroundings(
            updated(self.past.phase, estimate.phase, TUNING.memory),
            updated(self.past.squared_phase, estimate.phase**2, TUNING.memory),
            updated(self.past.image, image, TUNING.image_memory),
        )
        self._warn_of_aliasing(estimate)
        return estimate

    def solve(self, pairs: Sequence[FlowPair]) -> Work[list[FlowEstimate]]:
        """Solve stored frames: as if live, and then again with what those on both sides showed."""
        live: list[FlowEstimate] = []
        for index, pair in enumerate(pairs):
            yield index / len(pairs) / 2
            live.append(self.step(pair))
        if len(pairs) == 1:
            return live
        phases = np.array([estimate.phase for estimate in live])
        squared_phases = phases**2
        images = np.array([pair.image[0] for pair in pairs])
        estimates = []
        for index, pair in enumerate(pairs):
            yield (1 + index / len(pairs)) / 2
            distance = np.abs(np.arange(len(pairs)) - index)
            around = Surroundings(
                _weighted_mean(phases, TUNING.memory**distance),
                _weighted_mean(squared_phases, TUNING.memory**distance),
                _weighted_mean(images, TUNING.image_memory**distance * (distance > 0)),
            )
            steady = pair
            if 0 < index < len(pairs) - 1:
                three = slice(index - 1, index + 2)
                steady = at_mean_velocity(pairs[three], phases[three], live[index].image[0])
            estimates.append(self._solve_frame(steady, around, phases[index]))
            self._warn_of_aliasing(estimates[-1])
        return estimates

    def phase_between(self, first: Array, encoded: Array) -> Array:
        """Return the phase of one set's image (y, x) less the first set's and the background.

        This is plain phase contrast, for a method that reconstructs each set by itself. Its
        artefacts look like wrapped velocities, so those get no warning here.
        """
        product = encoded * first.conj()
        basis = background_basis(first.shape, self.concomitant)
        rough = background_phase(fit_wrapped_background(product, basis), basis)
        phase = np.angle(product * np.exp(-1j * rough))
        return phase - background_phase(fit_background(phase, np.abs(product), basis), basis)

    def record(self) -> dict[str, Any]:
        """Return the constants of the estimate, for the result's attributes."""
        return {"flow_tuning": json.dumps(asdict(TUNING))}

    def _solve_frame(
        self, pair: FlowPair, around: Surroundings, start: Array | None
    ) -> FlowEstimate:
        """Solve one frame, from the phase `start` if there is one, and update the background."""
        assert self.background is not None
        basis = background_basis(pair.image.shape[1:], self.concomitant)
        background = background_phase(self.background, basis)
        self.frames_solved += 1
        min_variance = TUNING.min_variance + TUNING.start_variance / self.frames_solved**2
        phase = _fit_phase(pair, start, background, around, min_variance)
        correction = fit_background(phase.real, np.abs(pair.image[0]) ** 2, basis)
        self.background = self.background + correction
        total_phase = phase + background
        flow_phase = phase.real - background_phase(correction, basis)
        return FlowEstimate(with_phase(pair.image, total_phase), flow_phase, total_phase)

    def _warn_of_aliasing(self, estimate: FlowEstimate) -> None:
        """Warn, once, if the velocity's phase wraps where the image is bright."""
        magnitude = np.abs(estimate.image[0])
        wrapped = (estimate.phase + np.pi) % (2 * np.pi) - np.pi
        where_bright = np.where(magnitude > magnitude.mean(), wrapped, 0)
        aliased = ndimage.morphological_gradient(where_bright, 3) > TUNING.wrap_step * np.pi
        if aliased.sum() >= TUNING.aliased_pixels and not self.has_warned:
            self.has_warned = True
            log.warning(
                "velocities reach past the VENC, so they may be aliased; scan with a higher one"
            )


def _zero_filled_product(pair: FlowPair) -> Array:
    """Return the encoded set's zero-filled image (y, x) times the conjugate of the first set's."""
    first_encoding, _ = pair.first
    _, encoded_projection = pair.encoded
    return (first_encoding.normal(pair.image.copy()).conj() * encoded_projection)[0]


def _weighted_mean(frames: Array, weights: Array) -> Array:
    """Return the mean (y, x) of `frames` (frame, y, x), with a weight for each."""
    near = weights > 1e-3 * weights.max()  # a long series has many that add nothing
    return np.tensordot((weights[near] / weights[near].sum()).astype(np.float32), frames[near], 1)


def _fit_phase(
    pair: FlowPair,
    start: Array | None,
    background: Array,
    around: Surroundings,
    min_variance: float,
) -> Array:
    """Return the flow's complex phase (y, x), fitted by Gauss-Newton with the image that it turns.

    Without a phase to `start` from, the first round solves for the complex difference of the sets,
    as a phase past a quarter turn has no other way in.
    """

    def improved(last: Iterate, imaginary_spread: float) -> Iterate:
        """Take one step, with the prior that the phase so far gives."""
        prior = frame_prior(around, pair.image[0], last.phase.real, min_variance, imaginary_spread)
        return gauss_newton_step(pair, last, background, prior)

    rounds = TUNING.rounds
    if start is None:
        linear = improved(Iterate(pair.image, np.zeros(background.shape, np.complex64)), 1)
        start = np.angle(1 + 1j * linear.phase)
        rounds -= 1
    iterate = Iterate(pair.image, start.astype(np.complex64))
    for _ in range(rounds):
        iterate = improved(iterate, TUNING.imaginary_spread)
    return iterate.phase
