"""KF-ModCS, the default method. docs/method.md explains each step."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from mri_kfcs.core import Array, Recent, Shape
from mri_kfcs.filters._catalogue import KfModCsSettings
from mri_kfcs.filters._folded import Folded
from mri_kfcs.filters._kalman_update import KalmanUpdate
from mri_kfcs.filters._method import Estimate, Measurement, Method
from mri_kfcs.filters._modified_cs import modified_cs
from mri_kfcs.filters._motion import Motion
from mri_kfcs.filters._prediction import Prediction, Predictor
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
    folded: Folded
    usual_misfit: float = 1.0
    brightest: float = 0.0  # the most energy that any frame has shown
    surprise: float = 1.0  # of the last prediction; a start has none, and so knows nothing
    corrected: float = 0.0  # the energy in the samples that the last update put right
    age: int = 0  # frames since the filter last started


class KfModCs(Method):
    def __init__(
        self, shape: Shape, settings: KfModCsSettings, tuning: Tuning | None = None
    ) -> None:
        self._tuning = tuning = tuning or Tuning.at(settings.effort)
        self._wavelets = WaveletFrame(shape, settings.wavelet, settings.levels, tuning.shifts)
        self._predictor = Predictor(
            shape, tuning.flow_side, tuning.flow_window, tuning.flow_doubt, tuning.flow_rounds
        )
        self._nothing = np.zeros(self._wavelets.coefficient_shape[1:], bool)
        self._wavelets.to_bands(
            np.ones(shape, np.float32)
        )  # so that no later frame pays for its tables
        self._uncertainty = settings.uncertainty
        self.belief: Belief | None = None
        self.recent = Recent()  # the grid's samples since the scene began

    def record(self) -> dict[str, Any]:
        return {"tuning": json.dumps(asdict(self._tuning))}

    def step(self, measurement: Measurement) -> Estimate:
        before, tuning = self.belief, self._tuning
        past, fully = measurement.past, (tuning.start_rounds, tuning.start_steps)
        if past and measurement.hurried:
            after = self._start(past, tuning.hurried_rounds, tuning.hurried_steps)
        else:
            start = self._start(past, *fully) if past else before
            after = (start and self.advance(start, measurement)) or self._start(measurement, *fully)
        self.belief = after = self._guarded(after, measurement)
        was, now = self._nothing if before is None else before.motion.support, after.motion.support
        size, additions, deletions = (
            int(np.count_nonzero(s)) for s in (now[0], now[0] > was[0], now[0] < was[0])
        )
        std = self._std(before or after, after, measurement) if self._uncertainty else None
        image = after.folded.under(after.image, measurement.encoding.coils.fold)
        surprise = 0 if before is None else 1 if measurement.past else after.surprise
        misfit = (
            np.sqrt(surprise / self._tuning.usual_surprise) if measurement.samples.size else np.nan
        )
        support = self._wavelets.to_pixels(now)
        return Estimate(image, size, additions, deletions, support=support, std=std, misfit=misfit)

    def idle(self, shape: Shape) -> Estimate:
        nothing = np.zeros(shape, np.float32)
        return Estimate(nothing + 0j, support=nothing, std=nothing if self._uncertainty else None)

    def look_back(self, measurements: Iterable[Measurement]) -> Iterator[Array]:
        belief = self.belief
        for measurement in islice(measurements, belief.age if belief else 0):  # not across a cut
            if not (belief := belief and self.advance(belief, measurement)):
                return
            yield belief.folded.under(belief.image, measurement.encoding.coils.fold)

    def advance(self, belief: Belief, measurement: Measurement) -> Belief | None:
        """The belief after one more frame, or None if the filter has lost the scene."""
        if not measurement.samples.size:
            return self._carry(replace(belief, age=belief.age + 1), measurement)
        if (prediction := self._predict(belief, measurement)) is None:
            return None
        update = self._update(belief, prediction, measurement)
        missed = self._modified_cs(belief, update, measurement)
        added, prior = self._add(belief, update, missed, measurement)
        self._refine(update, added, prior, self._tuning.second_steps)
        return self._delete(belief, prediction, update, prior, measurement)

    def _guarded(self, after: Belief, measurement: Measurement) -> Belief:
        """An artefact that each frame fits and the next contradicts leaves no residual to show it.

        But it predicts the samples worse than their own last values do.
        """
        frame, tuning = measurement.frame, self._tuning
        if frame.mask is None:  # off the grid, no point is measured twice
            return after
        if measurement.past or not after.age:
            self.recent = Recent.of([(measurement.past or measurement).frame])
            return after
        plain_miss = max(self.recent.miss(frame), 2 * frame.samples.size)
        self.recent.add(frame)
        if frame.is_empty or after.corrected < tuning.astray * plain_miss:
            return after
        pooled = Measurement.of(self.recent.pooled(), measurement.encoding.coils)
        return self._start(pooled, tuning.hurried_rounds, tuning.hurried_steps)

    def _predict(self, belief: Belief, measurement: Measurement) -> Prediction | None:
        image = belief.folded.under(belief.image, measurement.encoding.coils.fold)
        prediction, tuning = (
            self._predictor.predict(image, belief.visited, measurement),
            self._tuning,
        )
        limit = max(tuning.cut_misfit, tuning.cut_surprise * belief.usual_misfit)
        return None if prediction.misfit > limit else prediction

    def _update(
        self, belief: Belief, prediction: Prediction, measurement: Measurement
    ) -> KalmanUpdate:
        fold = measurement.encoding.coils.fold
        update = KalmanUpdate(
            self._wavelets,
            measurement,
            prediction.image,
            belief.unseen,
            belief.prior.phase,
            belief.folded.precisions(fold) if fold else None,
        )
        self._refine(update, belief.motion, belief.prior, self._tuning.first_steps)
        return update

    def _modified_cs(self, belief: Belief, update: KalmanUpdate, measurement: Measurement) -> Array:
        return modified_cs(
            measurement.encoding,
            update.gradient[: len(belief.image)],
            self._wavelets,
            belief.motion.support,
            self._tuning.cs_weight,
            self._tuning.cs_steps,
        )

    def _add(
        self, belief: Belief, update: KalmanUpdate, missed: Array, measurement: Measurement
    ) -> tuple[Motion, SpatialPrior]:
        motion, tuning, rate = belief.motion, self._tuning, self._tuning.motion_now
        change = update.change + max(tuning.cs_gain / max(_seen(measurement), 0.17), 1) * missed
        energy = self._moving(change, update.phase, tuning.coarse_gain)
        added = motion.learn(energy, 1 - rate, rate * self._gain(measurement), motion.support)
        return added, self._prior(update.image)

    def _delete(
        self,
        belief: Belief,
        prediction: Prediction,
        update: KalmanUpdate,
        prior: SpatialPrior,
        measurement: Measurement,
    ) -> Belief | None:
        tuning = self._tuning
        energy = self._moving(update.change, prior.phase, tuning.coarse_gain)
        keep, take = 1 - tuning.motion_rate, tuning.motion_rate * self._gain(measurement)
        after = replace(
            belief,
            image=update.image,
            motion=belief.motion.learn(energy, keep, take, self._nothing),
            prior=prior,
            folded=_refolded(belief.folded, update, measurement),
            usual_misfit=0.6 * belief.usual_misfit + 0.4 * prediction.misfit,
            surprise=prediction.surprise,
            corrected=update.corrected,
            age=belief.age + 1,
        )
        after = self._carry(after, measurement)
        return after if _energy(after.image) < tuning.runaway * after.brightest else None

    def _start(self, measurement: Measurement, rounds: int, steps: int) -> Belief:
        """The first frame: compressed sensing by reweighting, from a power-law spectrum."""
        tuning, wavelets, image = self._tuning, self._wavelets, measurement.zero_filled
        unseen = (frequency_radius(wavelets.shape) ** 2 + (2 / max(wavelets.shape)) ** 2) ** -1.25
        unseen *= tuning.start_unseen * max(_energy(image), image.size) / unseen.sum()
        still = Motion.still(
            wavelets.coefficient_shape, tuning.support_threshold, tuning.motion_floor
        )
        fold, folded = measurement.encoding.coils.fold, Folded.unknown(image.shape)
        update = KalmanUpdate(
            wavelets,
            measurement,
            folded.under(image, fold),
            unseen,
            np.ones_like(image),
            folded.precisions(fold) if fold else None,
        )
        for round_ in range(rounds):
            prior = self._prior(update.image)
            if round_ == 0:
                prior.precision[:] *= 0.1  # a zero-filled image hides real edges
            update.refine(still.variance, prior, steps)
        energy = self._moving(update.image, prior.phase, 0)  # edges move; brightness does not
        motion = still.learn(energy, 0, tuning.start_motion, self._nothing)
        folded = _refolded(folded, update, measurement)
        return self._carry(
            Belief(update.image, unseen, 0 * unseen, motion, prior, folded), measurement
        )

    def _refine(
        self, update: KalmanUpdate, motion: Motion, prior: SpatialPrior, steps: int
    ) -> None:
        """A hard frame gets more steps: a half-solved one would be learned as motion, and grow."""
        update.refine(
            motion.variance, prior, steps, self._tuning.extra_steps * steps, self._tuning.worthwhile
        )

    def _prior(self, image: Array) -> SpatialPrior:
        phase = smooth_phase(image, self._tuning.phase_cycles)
        energy = self._wavelets.local_energy(image, phase)
        energy += self._tuning.prior_floor
        return SpatialPrior(phase, np.divide(self._tuning.prior_weight, energy, out=energy))

    def _moving(self, change: Array, phase: Array, coarse: float) -> Array:
        """The local energy of each coefficient, times `coarse` in the coarsest band."""
        energy = self._wavelets.local_energy(change, phase)
        _, bottom, _, right = self._wavelets.bands[-1]
        energy[..., :bottom, :right] *= coarse
        return energy

    def _gain(self, measurement: Measurement) -> float:
        """A posterior mean understates the change that it estimates, the more the less was seen."""
        return self._tuning.motion_gain * (4 * max(_seen(measurement), 0.08)) ** -0.4

    def _carry(self, belief: Belief, measurement: Measurement) -> Belief:
        """The covariance's update for what was seen, and its growth until the next frame."""
        tuning, unseen = self._tuning, 1 / (1 / belief.unseen + measurement.encoding.coverage)
        enough = min(measurement.samples.size / unseen.size, 1)  # with fewer, it feeds aliasing
        moving = self._wavelets.to_spectrum(belief.motion.energy)
        unseen += tuning.drift + tuning.drift_by_motion * enough**3 * moving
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


def _seen(measurement: Measurement) -> float:
    """The share of k-space."""
    return float(np.minimum(measurement.encoding.density, 1).mean())


def _refolded(folded: Folded, update: KalmanUpdate, measurement: Measurement) -> Folded:
    encoding = measurement.encoding
    if (fold := encoding.coils.fold) is None:
        return folded
    return folded.updated(fold, update.mean[len(update.image) :], float(encoding.coverage.mean()))


def _energy(image: Array) -> float:
    return float(np.vdot(image, image).real)
