"""KF-ModCS, the default method. docs/method.md explains each step.

Modified-CS gains nothing from more steps, or from running first: the update has by then fitted what
it would find. Nor does a prediction by velocity, or by the best-matching earlier frame.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from itertools import islice
from typing import Any

import numpy as np
from scipy import ndimage

from mri_kfcs.core import Array, Shape
from mri_kfcs.filters._catalogue import KfModCsSettings
from mri_kfcs.filters._measurement import FullMeasurement
from mri_kfcs.filters._method import Estimate, FullMethod
from mri_kfcs.filters._modified_cs import modified_cs
from mri_kfcs.filters._refit import refit_on_support
from mri_kfcs.filters._tuning import Tuning
from mri_kfcs.filters.live._kalman_update import KalmanUpdate
from mri_kfcs.filters.live._motion import Motion
from mri_kfcs.filters.live._prediction import Prediction, Predictor, to_misfit
from mri_kfcs.filters.live._restart import has_diverged, is_new_scene
from mri_kfcs.filters.live._second_set import SecondSetState
from mri_kfcs.filters.live._spatial_prior import SpatialPrior
from mri_kfcs.filters.live._state import FilterState
from mri_kfcs.filters.live._uncertainty import pixel_variance
from mri_kfcs.filters.live._variances import VarianceModel, total_energy
from mri_kfcs.operators import WaveletFrame


class KfModCs(FullMethod):
    """A Kalman filter on the image, whose support of moving coefficients modified-CS finds."""

    def __init__(
        self, shape: Shape, settings: KfModCsSettings, tuning: Tuning | None = None
    ) -> None:
        tuning = tuning or Tuning.for_effort(settings.effort).smoothed(settings.smoothing)
        wavelets = WaveletFrame(shape, settings.wavelet, settings.levels, tuning.wavelet_shifts)
        wavelets.spectrum_to_bands(np.ones(shape, np.float32))  # so no frame pays for its tables
        self._tuning = tuning
        self._wavelets = wavelets
        self._variances = VarianceModel(wavelets, tuning)
        self._predictor = Predictor(shape, tuning.displacement_window, tuning.displacement_rounds)
        self._empty_support = np.zeros(wavelets.coefficient_shape[1:], bool)
        self._wants_std = settings.uncertainty
        self.state: FilterState | None = None
        self.restarts = 0

    def step(self, measurement: FullMeasurement) -> Estimate:
        """Filter the next frame, and return its estimate."""
        before = self.state
        if before is None:
            self.state = self._start(measurement)
        else:
            self.state = self._filter_frame(before, measurement)
            if self.state.age == 0:
                self.restarts += 1
        return self._estimate(before, self.state, measurement)

    def look_back(self, measurements: Iterable[FullMeasurement]) -> Iterator[Array]:
        """Yield images (set, y, x) of earlier frames by filtering backwards, up to a restart."""
        state = self.state
        if state is None:
            return
        for measurement in islice(measurements, state.age):
            state = self._filter_frame(state, measurement)
            if state.age == 0:
                return
            yield state.image_by_set(measurement.encoding.coils)

    def idle(self, shape: Shape) -> Estimate:
        """Return a blank estimate, with the same arrays as a filtered one has."""
        zeros = np.zeros(shape, np.float32)
        return Estimate(zeros + 0j, support=zeros, std=zeros if self._wants_std else None)

    def record(self) -> dict[str, Any]:
        """Return the constants and the number of restarts, for the result's attributes."""
        return {"tuning": json.dumps(asdict(self._tuning)), "restarts": self.restarts}

    # The paper's loop

    def _filter_frame(self, state: FilterState, measurement: FullMeasurement) -> FilterState:
        """Return the state after one more frame."""
        if not measurement.samples.size:
            return self._variances.propagate(replace(state, age=state.age + 1), measurement)
        prediction, update = self._predict(state, measurement)
        if restarted := self._restart_if_lost(state, prediction, update, measurement):
            return restarted
        self._kalman_update(update, state.motion, state.prior, self._tuning.first_steps)
        missed_change = self._modified_cs(state, update, measurement)
        motion = self._add_to_support(state, update, missed_change, measurement)
        prior = self._variances.spatial_prior(update.image)
        self._kalman_update(update, motion, prior, self._tuning.second_steps)
        motion = self._delete_from_support(state, update, prior, measurement)
        if self._tuning.live_refit.steps:
            self._refit(state, update, measurement)
        return self._next_state(state, prediction, update, motion, prior, measurement)

    def _predict(
        self, state: FilterState, measurement: FullMeasurement
    ) -> tuple[Prediction, KalmanUpdate]:
        """Warp the last image to this frame, and set up the Kalman update that starts from it."""
        coils = measurement.encoding.coils
        prediction = self._predictor.predict(state.image_by_set(coils), state.visited, measurement)
        update = KalmanUpdate(
            self._wavelets,
            measurement,
            prediction.image,
            state.kspace_variance,
            state.prior.phase,
            state.second_set.precisions(coils),
        )
        return prediction, update

    def _kalman_update(
        self, update: KalmanUpdate, motion: Motion, prior: SpatialPrior, steps: int
    ) -> None:
        """Move `update` towards the posterior mean, by `steps` and more while its cost falls."""
        extra_steps = self._tuning.extra_steps * steps
        update.refine(motion.variance, prior, steps, extra_steps, self._tuning.min_cost_fall)

    def _modified_cs(
        self, state: FilterState, update: KalmanUpdate, measurement: FullMeasurement
    ) -> Array:
        """Return the change (y, x) that the update missed, by modified-CS on its residual."""
        tuning = self._tuning
        found = modified_cs(
            measurement.encoding,
            update.gradient[0],
            self._wavelets,
            known=state.motion.support,
            weight=tuning.cs_weight,
            steps=tuning.cs_steps,
        )
        sampled = max(measurement.sampled_share, tuning.cs_min_sampled)
        return max(tuning.cs_gain / sampled, 1) * found

    def _add_to_support(
        self, state: FilterState, update: KalmanUpdate, missed: Array, measurement: FullMeasurement
    ) -> Motion:
        """Return the support and q with what moves in this frame added, and nothing deleted."""
        variances, rate = self._variances, self._tuning.motion_rate_in_frame
        change = update.change + missed
        energy = variances.change_energy(change, update.phase, self._tuning.coarse_band_gain)
        gain = variances.motion_gain(measurement)
        return state.motion.blended(energy, 1 - rate, rate * gain, held=state.motion.support)

    def _delete_from_support(
        self,
        state: FilterState,
        update: KalmanUpdate,
        prior: SpatialPrior,
        measurement: FullMeasurement,
    ) -> Motion:
        """Return the support and q for the next frame, without what has come to rest."""
        variances, rate = self._variances, self._tuning.motion_rate
        energy = variances.change_energy(update.change, prior.phase, self._tuning.coarse_band_gain)
        gain = variances.motion_gain(measurement)
        return state.motion.blended(energy, 1 - rate, rate * gain, held=self._empty_support)

    def _refit(
        self, state: FilterState, update: KalmanUpdate, measurement: FullMeasurement
    ) -> None:
        """Fit the mean of `update` closer to the samples where it has moved since `state`."""
        refit = self._tuning.live_refit
        rotation = np.exp(1j * np.angle(np.vdot(state.image, update.image)))  # of the global phase
        change = update.image - np.complex64(rotation) * state.image
        energy = ndimage.gaussian_filter(np.abs(change) ** 2, refit.blur, truncate=2)
        update.correct(refit_on_support(measurement, update.gradient, energy, refit))

    def _next_state(
        self,
        state: FilterState,
        prediction: Prediction,
        update: KalmanUpdate,
        motion: Motion,
        prior: SpatialPrior,
        measurement: FullMeasurement,
    ) -> FilterState:
        """Gather what a frame has taught into a state, and carry its covariance forward."""
        usual, rate = state.usual_missed_share, self._tuning.usual_miss_rate
        after = replace(
            state,
            image=update.image,
            motion=motion,
            prior=prior,
            second_set=state.second_set.updated(update.mean, measurement.encoding),
            usual_missed_share=usual + rate * (prediction.missed_share - usual),
            unexplained_share=prediction.unexplained_share,
            age=state.age + 1,
        )
        return self._variances.propagate(after, measurement)

    # Starts

    def _restart_if_lost(
        self,
        state: FilterState,
        prediction: Prediction,
        update: KalmanUpdate,
        measurement: FullMeasurement,
    ) -> FilterState | None:
        """Return a fresh state if this one is no help in predicting the frame, or else None.

        It was learned through wrong maps, or it holds an artefact that view sharing is free of; the
        recent frames then give a better one. Or the scene has changed, and only this frame counts.
        """
        tuning = self._tuning
        if measurement.maps_revised:
            return self._start(measurement)
        if is_new_scene(prediction, state, tuning):
            return self._start_by_cs(measurement, tuning.start_rounds, tuning.start_steps)
        if has_diverged(prediction.image, update.gradient, measurement, tuning):
            return self._start(replace(measurement, hurried=True))
        return None

    def _start(self, measurement: FullMeasurement) -> FilterState:
        """Return a first state from the recent frames, or from this one if they outshine it.

        Proton-density frames do so before a perfusion series, and would leave bright ghosts.
        """
        tuning, state = self._tuning, self._start_from_recent_frames(measurement)
        image = state.image_by_set(measurement.encoding.coils)
        if measurement.recent and measurement.relative_residual(image) > tuning.poor_misfit:
            predicted = measurement.samples - measurement.residual(image)
            if total_energy(predicted) > total_energy(measurement.samples):
                return self._start_by_cs(measurement, tuning.start_rounds, tuning.start_steps)
        return state

    def _start_from_recent_frames(self, measurement: FullMeasurement) -> FilterState:
        """Return a first state from the view-shared recent frames.

        If there is time, it is then filtered with this frame, so that it shows this moment.
        """
        tuning, pooled = self._tuning, measurement.view_shared()
        if measurement.hurried:
            return self._start_by_cs(pooled, tuning.hurried_rounds, tuning.hurried_steps)
        state = self._start_by_cs(pooled, tuning.start_rounds, tuning.start_steps)
        if not measurement.recent or len(measurement.recent.frames) < 2:
            return state
        alone = replace(measurement, recent=None, maps_revised=False)
        return replace(self._filter_frame(state, alone), age=0)

    def _start_by_cs(self, measurement: FullMeasurement, rounds: int, steps: int) -> FilterState:
        """Return a first state from one measurement, by `rounds` of reweighted CS."""
        tuning, variances = self._tuning, self._variances
        image, coils = measurement.zero_filled, measurement.encoding.coils
        kspace_variance = variances.first_kspace_variance(image)
        still = Motion.still(
            self._wavelets.coefficient_shape, tuning.support_threshold, tuning.motion_floor
        )
        second_set = SecondSetState.unknown(image.shape)
        update = KalmanUpdate(
            self._wavelets,
            measurement,
            second_set.stack_with(image, coils),
            kspace_variance,
            np.ones_like(image),
            second_set.precisions(coils),
        )
        for round_ in range(rounds):
            prior = variances.spatial_prior(update.image)
            if round_ == 0:
                prior.precision[:] *= tuning.start_prior_scale
            update.refine(still.variance, prior, steps)
        # Edges are expected to move, and overall brightness is not.
        edges = variances.change_energy(update.image, prior.phase, coarse_band_gain=0)
        state = FilterState(
            image=update.image,
            kspace_variance=kspace_variance,
            visited=np.zeros_like(kspace_variance),
            motion=still.blended(edges, 0, tuning.start_motion, held=self._empty_support),
            prior=prior,
            second_set=second_set.updated(update.mean, measurement.encoding),
        )
        return variances.propagate(state, measurement)

    # The output

    def _estimate(
        self, before: FilterState | None, after: FilterState, measurement: FullMeasurement
    ) -> Estimate:
        """Describe the state `after` a frame, with the support's changes since `before` it."""
        support = after.motion.support
        earlier = self._empty_support if before is None else before.motion.support
        unexplained = 0 if before is None else after.unexplained_share
        misfit = to_misfit(unexplained)
        return Estimate(
            after.image_by_set(measurement.encoding.coils),
            support_size=int(np.count_nonzero(support[0])),
            additions=int(np.count_nonzero(support[0] > earlier[0])),
            deletions=int(np.count_nonzero(support[0] < earlier[0])),
            support=self._wavelets.weights_to_pixels(support),
            std=self._pixel_std(before or after, after, measurement) if self._wants_std else None,
            misfit=misfit if measurement.samples.size else np.nan,
        )

    def _pixel_std(
        self, before: FilterState, after: FilterState, measurement: FullMeasurement
    ) -> Array:
        """Return the expected root mean square error (y, x) of the image `after` a frame."""
        variance = pixel_variance(
            self._wavelets,
            after.motion.variance,
            before.kspace_variance,
            after.prior.precision,
            measurement.encoding,
        )
        return np.sqrt(variance)
