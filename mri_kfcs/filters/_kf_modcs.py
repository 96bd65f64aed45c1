"""KF-ModCS, the default method. docs/method.md explains each step."""

from dataclasses import dataclass, replace

import numpy as np

from mri_kfcs.core import Array, Shape
from mri_kfcs.filters._catalogue import KfModCsSettings
from mri_kfcs.filters._kalman_update import KalmanUpdate
from mri_kfcs.filters._method import Estimate, Measurement
from mri_kfcs.filters._modified_cs import modified_cs
from mri_kfcs.filters._motion import Motion
from mri_kfcs.filters._prediction import Predictor
from mri_kfcs.filters._spatial_prior import SpatialPrior, smooth_phase
from mri_kfcs.filters._tuning import Tuning
from mri_kfcs.filters._uncertainty import pixel_variance
from mri_kfcs.kernels import frequency_radius
from mri_kfcs.operators import WaveletFrame


@dataclass(frozen=True)
class Belief:
    """All that one frame hands to the next."""

    image: Array
    unseen: Array  # p, the variance left at each point of uncentred k-space
    visited: Array  # from 0 to 1, whether each has been measured at all
    motion: Motion
    prior: SpatialPrior
    usual_misfit: float = 1.0
    brightest: float = 0.0  # the most energy that any frame has shown
    age: int = 0  # frames since the filter last started


class KfModCs:
    def __init__(
        self, shape: Shape, settings: KfModCsSettings, tuning: Tuning | None = None
    ) -> None:
        self._tuning = tuning = tuning or Tuning.at(settings.effort)
        self._wavelets = WaveletFrame(shape, settings.wavelet, settings.levels, tuning.shifts)
        self._predictor = Predictor(
            shape, tuning.flow_side, tuning.flow_window, tuning.flow_doubt, tuning.flow_rounds
        )
        self._nothing = np.zeros(self._wavelets.coefficient_shape[1:], bool)
        self._uncertainty = settings.uncertainty
        self.belief: Belief | None = None

    @property
    def tuning(self) -> Tuning:
        return self._tuning

    def step(self, measurement: Measurement) -> Estimate:
        before = self.belief
        self.belief = after = (before and self.advance(before, measurement)) or self._start(
            measurement
        )
        was, now = self._nothing if before is None else before.motion.support, after.motion.support
        size, additions, deletions = (
            int(np.count_nonzero(s)) for s in (now[0], now[0] > was[0], now[0] < was[0])
        )
        std = self._std(before or after, after, measurement) if self._uncertainty else None
        return Estimate(
            after.image, size, additions, deletions, support=self._wavelets.to_pixels(now), std=std
        )

    def advance(self, belief: Belief, measurement: Measurement) -> Belief | None:
        """The belief after one more frame, or None if the filter has lost the scene."""
        tuning, wavelets, motion = self._tuning, self._wavelets, belief.motion
        if not measurement.samples.size:
            return self._carry(replace(belief, age=belief.age + 1), measurement)
        prediction = self._predictor.predict(belief.image, belief.visited, measurement)
        if prediction.misfit > max(tuning.cut_misfit, tuning.cut_surprise * belief.usual_misfit):
            return None
        update = KalmanUpdate(
            wavelets, measurement, prediction.image, belief.unseen, belief.prior.phase
        )
        self._refine(update, motion, belief.prior, tuning.first_steps)
        missed = modified_cs(
            measurement.encoding,
            update.gradient,
            wavelets,
            motion.support,
            tuning.cs_weight,
            tuning.cs_steps,
        )
        prior = self._prior(update.mean, smooth_phase(update.mean, tuning.phase_cycles))
        added = self._learn(
            motion, update.change + missed, update.phase, tuning.motion_now, held=motion.support
        )
        self._refine(update, added, prior, tuning.second_steps)
        pruned = self._learn(
            motion, update.change, prior.phase, tuning.motion_rate, held=self._nothing
        )
        usual = 0.6 * belief.usual_misfit + 0.4 * prediction.misfit
        after = replace(
            belief,
            image=update.mean,
            motion=pruned,
            prior=prior,
            usual_misfit=usual,
            age=belief.age + 1,
        )
        after = self._carry(after, measurement)
        return after if _energy(after.image) < tuning.runaway * after.brightest else None

    def _start(self, measurement: Measurement) -> Belief:
        """The first frame: compressed sensing by reweighting, from a power-law spectrum."""
        tuning, wavelets, image = self._tuning, self._wavelets, measurement.zero_filled
        unseen = (frequency_radius(wavelets.shape) ** 2 + (2 / max(wavelets.shape)) ** 2) ** -1.25
        unseen *= tuning.start_unseen * max(_energy(image), image.size) / unseen.sum()
        still = Motion.still(
            wavelets.coefficient_shape, tuning.support_threshold, tuning.motion_floor
        )
        update = KalmanUpdate(wavelets, measurement, image, unseen, np.ones_like(image))
        for round_ in range(tuning.start_rounds):
            prior = self._prior(update.mean, smooth_phase(update.mean, tuning.phase_cycles))
            if round_ == 0:
                prior.precision[:] *= 0.1  # a zero-filled image hides real edges
            update.refine(still.variance, prior, tuning.start_steps)
        energy = wavelets.local_energy(update.mean, prior.phase)
        motion = still.learn(energy, 0, tuning.start_motion, self._nothing)
        return self._carry(Belief(update.mean, unseen, 0 * unseen, motion, prior), measurement)

    def _refine(
        self, update: KalmanUpdate, motion: Motion, prior: SpatialPrior, steps: int
    ) -> None:
        """A hard frame gets more steps: a half-solved one would be learned as motion, and grow."""
        update.refine(
            motion.variance, prior, steps, self._tuning.extra_steps * steps, self._tuning.worthwhile
        )

    def _prior(self, image: Array, phase: Array) -> SpatialPrior:
        energy = self._wavelets.local_energy(image, phase)
        energy += self._tuning.prior_floor
        return SpatialPrior(phase, np.divide(self._tuning.prior_weight, energy, out=energy))

    def _learn(
        self, motion: Motion, change: Array, phase: Array, rate: float, held: Array
    ) -> Motion:
        energy = self._wavelets.local_energy(change, phase)
        return motion.learn(energy, 1 - rate, rate * self._tuning.motion_gain, held)

    def _carry(self, belief: Belief, measurement: Measurement) -> Belief:
        """The covariance's update for what was seen, and its growth until the next frame."""
        tuning, unseen = self._tuning, 1 / (1 / belief.unseen + measurement.encoding.coverage)
        unseen += tuning.drift + tuning.drift_by_motion * self._wavelets.to_spectrum(
            belief.motion.energy
        )
        visited = np.minimum(belief.visited + measurement.encoding.coverage, 1)
        brightest = max(belief.brightest, _energy(measurement.zero_filled))
        return replace(belief, unseen=unseen, visited=visited, brightest=brightest)

    def _std(self, before: Belief, after: Belief, measurement: Measurement) -> Array:
        variance = pixel_variance(
            self._wavelets,
            after.motion.variance,
            before.unseen,
            after.prior.precision,
            measurement.encoding,
        )
        return np.sqrt(variance)


def _energy(image: Array) -> float:
    return float(np.vdot(image, image).real)
