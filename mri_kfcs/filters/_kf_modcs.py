"""KF-ModCS, the default method. docs/method.md derives it."""

from dataclasses import dataclass

import numpy as np

from mri_kfcs._settings import KfModCsSettings
from mri_kfcs._types import Array, Shape
from mri_kfcs.filters._kalman_update import KalmanUpdate
from mri_kfcs.filters._method import Estimate, Measurement
from mri_kfcs.filters._modified_cs import modified_cs
from mri_kfcs.filters._motion import Motion
from mri_kfcs.filters._spatial_prior import SpatialPrior, smooth_phase
from mri_kfcs.filters._uncertainty import pixel_variance
from mri_kfcs.operators._fft import frequency_radius
from mri_kfcs.operators._wavelets import WaveletFrame


@dataclass(frozen=True)
class Tuning:
    """One set of constants for all data. Variances are in units of the noise variance."""

    shifts: int = 4
    first_steps: int = 5  # conjugate-gradient steps before modified-CS
    second_steps: int = 7  # and after it
    cs_steps: int = 3
    cs_weight: float = 0.5
    start_rounds: int = 6  # reweightings of the first frame
    start_steps: int = 10
    start_motion: float = 0.003  # share of the first image's energy that is expected to move
    start_unseen: float = 4.0
    support_threshold: float = 0.5
    motion_floor: float = 0.03
    motion_gain: float = 3.0  # a posterior mean understates the change that it estimates
    motion_now: float = 0.7  # weight of this frame's change in its own second update
    motion_rate: float = 0.5  # and in what is carried forward
    correlation: float = 0.95  # of a frame's departure from the running mean with the next one's
    mean_rate: float = 0.2
    drift: float = 0.003  # growth of the k-space variance in a frame, at rest
    drift_by_motion: float = 0.1  # and as a share of the motion's spectrum
    prior_weight: float = 0.16
    prior_floor: float = 0.15
    phase_cycles: float = 4.0
    variance_gain: float = 1.0  # the variances are tuned for error, and this for coverage


@dataclass(frozen=True)
class Belief:
    """All that one frame hands to the next."""

    image: Array
    running_mean: Array
    unseen: Array  # p, the variance left at each point of uncentred k-space
    motion: Motion
    prior: SpatialPrior


class KfModCs:
    """Kalman update, modified-CS on its residual, addition, a second update, deletion."""

    def __init__(
        self, shape: Shape, settings: KfModCsSettings, tuning: Tuning | None = None
    ) -> None:
        self.tuning = tuning or Tuning()
        self._wavelets = WaveletFrame(shape, settings.wavelet, settings.levels, self.tuning.shifts)
        self._nothing = np.zeros(self._wavelets.coefficient_shape[1:], bool)
        self._uncertainty = settings.uncertainty
        self.belief: Belief | None = None

    def step(self, measurement: Measurement) -> Estimate:
        before = self.belief
        if before is None:
            self.belief = self._start(measurement)
        elif measurement.samples.size:
            self.belief = self._advance(before, measurement)
        else:
            self.belief = self._carry(
                before, measurement, self._predict(before), before.motion, before.prior
            )
        was, now = (
            self._nothing if before is None else before.motion.support,
            self.belief.motion.support,
        )
        counts = (int(np.count_nonzero(s)) for s in (now[0], now[0] > was[0], now[0] < was[0]))
        size, additions, deletions = counts
        std = self._std(before, self.belief, measurement) if self._uncertainty else None
        return Estimate(
            self.belief.image,
            size,
            additions,
            deletions,
            support=self._wavelets.to_pixels(now),
            std=std,
        )

    def _std(self, before: Belief | None, belief: Belief, measurement: Measurement) -> Array:
        unseen = (before or belief).unseen
        variance = pixel_variance(
            self._wavelets,
            belief.motion.variance,
            unseen,
            belief.prior.precision,
            measurement.encoding.coverage,
        )
        return np.sqrt(self.tuning.variance_gain * variance)

    def _advance(self, belief: Belief, measurement: Measurement) -> Belief:
        tuning, wavelets, motion = self.tuning, self._wavelets, belief.motion
        update = KalmanUpdate(wavelets, measurement, self._predict(belief), belief.unseen)
        update.refine(motion.variance, belief.prior, tuning.first_steps)
        missed = modified_cs(
            measurement.encoding,
            update.gradient,
            wavelets,
            motion.support,
            tuning.cs_weight,
            tuning.cs_steps,
        )
        prior = self._prior(update.mean, belief.prior.phase)
        grown = self._learn(
            motion, update.change + missed, prior, tuning.motion_now, motion.support
        )
        update.refine(grown.variance, prior, tuning.second_steps)
        pruned = self._learn(motion, update.change, prior, tuning.motion_rate, self._nothing)
        prior = SpatialPrior(smooth_phase(update.mean, tuning.phase_cycles), prior.precision)
        return self._carry(belief, measurement, update.mean, pruned, prior)

    def _start(self, measurement: Measurement) -> Belief:
        """The first frame: compressed sensing by reweighting, from a power-law spectrum."""
        tuning, wavelets = self.tuning, self._wavelets
        image = measurement.zero_filled
        unseen = (frequency_radius(wavelets.shape) ** 2 + (2 / max(wavelets.shape)) ** 2) ** -1.25
        unseen *= tuning.start_unseen * max(np.sum(np.abs(image) ** 2), image.size) / unseen.sum()
        still = Motion.still(
            wavelets.coefficient_shape, tuning.support_threshold, tuning.motion_floor
        )
        for round_ in range(tuning.start_rounds):
            prior = self._prior(image, smooth_phase(image, tuning.phase_cycles))
            if round_ == 0:
                prior.precision[:] *= 0.1  # a zero-filled image hides real edges
                update = KalmanUpdate(wavelets, measurement, image, unseen)
            update.refine(still.variance, prior, tuning.start_steps)
            image = update.mean
        energy = wavelets.local_energy(image, prior.phase)
        motion = still.learn(energy, 0, tuning.start_motion, self._nothing)
        return self._carry(
            Belief(image, image, unseen, still, prior), measurement, image, motion, prior
        )

    def _predict(self, belief: Belief) -> Array:
        return belief.running_mean + self.tuning.correlation * (belief.image - belief.running_mean)

    def _prior(self, image: Array, phase: Array) -> SpatialPrior:
        energy = self._wavelets.local_energy(image, phase)
        energy += self.tuning.prior_floor
        return SpatialPrior(phase, np.divide(self.tuning.prior_weight, energy, out=energy))

    def _learn(
        self, motion: Motion, change: Array, prior: SpatialPrior, rate: float, held: Array
    ) -> Motion:
        energy = self._wavelets.local_energy(change, prior.phase)
        return motion.learn(energy, 1 - rate, rate * self.tuning.motion_gain, held)

    def _carry(
        self,
        belief: Belief,
        measurement: Measurement,
        image: Array,
        motion: Motion,
        prior: SpatialPrior,
    ) -> Belief:
        """The covariance's update for what was seen, and its growth until the next frame."""
        tuning = self.tuning
        unseen = 1 / (1 / belief.unseen + measurement.encoding.coverage)
        unseen += tuning.drift + tuning.drift_by_motion * self._wavelets.to_spectrum(motion.energy)
        running_mean = belief.running_mean + tuning.mean_rate * (image - belief.running_mean)
        return Belief(image, running_mean, unseen, motion, prior)
