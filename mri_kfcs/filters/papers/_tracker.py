"""The loop that the Vaswani papers share: update, search the residual, add, update, delete."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mri_kfcs.core import Array, InputError
from mri_kfcs.filters.papers._addition import Addition
from mri_kfcs.filters.papers._deletion import Deletion, Evidence
from mri_kfcs.filters.papers._state import Observation, SignalModel, State, as_indices
from mri_kfcs.solvers import LinearMap

Solver = Callable[[LinearMap, Array, Array], Array]  # from operator, samples and known support
# When least squares takes the place of the Kalman update. The change is one of the support.
LeastSquares = Literal["never", "on change", "always"]


class SequenceFilter(ABC):
    """A filter that estimates a sparse vector x from each frame's y = A x + w in turn."""

    def __init__(self, noise_std: float) -> None:
        if not noise_std > 0:
            raise InputError(f"noise_std is {noise_std}; it must be positive")
        self._noise_variance = noise_std**2
        self._wrapped: tuple[Any, LinearMap] | None = None
        self.support = np.zeros(0, int)

    def step(self, sensing: Any, samples: ArrayLike) -> Array:
        """Take the next frame's samples y = Ax + w, and return the estimate of its x.

        Afterwards, the attribute `support` lists the indices of the coefficients in use.

        Parameters
        ----------
        sensing : array_like or PyLops operator, shape (rows, size)
            The sensing operator A, real or complex. It may change from frame to frame, as may
            its number of rows.
        samples : array_like, shape (rows,)
            The frame's measurements y. Any other shape is flattened.

        Returns
        -------
        ndarray, shape (size,)
            The estimate of x, from this frame and the earlier ones.
        """
        operator = self._wrap(sensing)
        observation = Observation(operator, operator.checked(samples), self._noise_variance)
        return self._estimate(observation).copy()

    def _wrap(self, sensing: Any) -> LinearMap:
        """Return `sensing` as a LinearMap. The last frame's operator keeps its formed columns."""
        is_mutable = isinstance(sensing, np.ndarray)
        if self._wrapped is None or self._wrapped[0] is not sensing or is_mutable:
            self._wrapped = sensing, LinearMap.of(sensing)
        return self._wrapped[1]

    @abstractmethod
    def _estimate(self, observation: Observation) -> Array:
        """Return this frame's estimate of x, and set `support`."""


@dataclass(frozen=True)
class Recipe:
    """The choices in which the published variants of the `Tracker` differ."""

    solver: Solver
    model: SignalModel
    least_squares: LeastSquares = "never"
    gate: float | None = None  # search only if the weighted innovation, per sample, exceeds this
    whiten: bool = False  # search the whitened innovation, in place of the filtering error
    rounds: int = 1  # of searching and adding, in each frame
    update_after_deletion: bool = True
    known_support: ArrayLike = ()  # of the first frame


class Tracker(SequenceFilter):
    """A Kalman filter on a support, which it tracks by compressed sensing of its residual.

    What `deletion` chooses is set to zero. What `freezing` chooses leaves the support with its
    value.
    """

    def __init__(
        self,
        noise_std: float,
        recipe: Recipe,
        addition: Addition,
        deletion: Deletion | None = None,
        freezing: Deletion | None = None,
    ) -> None:
        super().__init__(noise_std)
        self._recipe = recipe
        self.model = recipe.model
        self.addition = addition
        self.deletion = deletion
        self.freezing = freezing
        self.state: State | None = None

    def _estimate(self, observation: Observation) -> Array:
        previous = self.state or State.empty(observation)
        prior = previous.predicted(self.model)
        if self.state is None:
            prior = prior.adding(as_indices(self._recipe.known_support), self.model)
        current = self._first_update(prior, observation)
        sparse_estimate = current.mean  # the papers' x̂_CSres
        for _ in range(self._recipe.rounds):
            if not self._support_seems_incomplete(prior, current, observation):
                break
            residual_estimate = self._search_residual(prior, current, observation)
            sparse_estimate = current.mean + residual_estimate
            added = self.addition(observation, current.support, residual_estimate)
            prior, current = self._add(prior, current, added, sparse_estimate, observation)
            if not len(added):
                break
        self.state = self._delete(prior, Evidence(observation, previous, current, sparse_estimate))
        self.support = np.sort(self.state.support)
        return self.state.mean

    def _delete(self, prior: State, evidence: Evidence) -> State:
        """Return the frame's final state, without what the deletion and freezing rules choose."""
        state = evidence.current
        deleted = self.deletion(evidence) if self.deletion else np.zeros(0, int)
        if len(deleted) and self._recipe.update_after_deletion:
            state = self._update(
                prior.dropping(deleted), evidence.observation, support_changed=True
            )
        elif len(deleted):
            state = state.dropping(deleted)
        if self.freezing:
            state = state.dropping(self.freezing(evidence), keep_values=True)
        return state

    def _first_update(self, prior: State, observation: Observation) -> State:
        """Return the update on the last frame's support, before any additions."""
        return self._update(prior, observation, support_changed=False)

    def _add(
        self,
        prior: State,
        current: State,
        added: Array,
        sparse_estimate: Array,
        observation: Observation,
    ) -> tuple[State, State]:
        """Return the prior with `added` on its support, and the update of that prior."""
        if not len(added):
            return prior, current
        prior = prior.adding(added, self.model)
        return prior, self._update(prior, observation, support_changed=True)

    def _update(self, prior: State, observation: Observation, support_changed: bool) -> State:
        """Return the Kalman update of `prior`, or least squares where the recipe asks for it."""
        policy = self._recipe.least_squares
        if policy == "always" or (support_changed and policy == "on change"):
            return prior.least_squares(observation)
        return prior.updated(observation)

    def _support_seems_incomplete(
        self, prior: State, current: State, observation: Observation
    ) -> bool:
        """Tell whether the weighted innovation exceeds the recipe's gate, if it has one.

        The filtering error is σ² Σ⁻¹ times the innovation, so the papers' two tests are this one.
        """
        if self._recipe.gate is None:
            return True
        innovation = observation.residual(prior.mean)
        filtering_error = observation.residual(current.mean)
        weighted = np.vdot(innovation, filtering_error).real / observation.noise_variance
        return bool(weighted > self._recipe.gate * observation.sensing.rows)

    def _search_residual(self, prior: State, current: State, observation: Observation) -> Array:
        """Return the sparse solver's estimate of the part of x that the filter has missed."""
        if self._recipe.whiten and len(prior.support):
            sensing, residual = _whitened_innovation(prior, observation)
        else:
            sensing, residual = observation.sensing, observation.residual(current.mean)
        return self._recipe.solver(sensing, residual, current.support)


class LearningTracker(Tracker):
    """Algorithm 3 of the KF-ModCS paper: the signal model comes from the estimates so far."""

    def __init__(
        self, noise_std: float, recipe: Recipe, addition: Addition, deletion: Deletion | None
    ) -> None:
        super().__init__(noise_std, recipe, addition, deletion)
        self.entry_moments = np.zeros(3)  # of values as they join the support: count, Σx, Σ|x|²
        self.step_moments = np.zeros(2)  # of changes on the support: count, Σ|x|²

    @property
    def _has_seen_a_step(self) -> bool:
        return bool(self.step_moments[0])

    def _estimate(self, observation: Observation) -> Array:
        """Return this frame's estimate, and refit the signal model with it."""
        previous = self.state
        mean = super()._estimate(observation)
        old_support = np.zeros(0, int) if previous is None else previous.support
        added = np.setdiff1d(self.support, old_support)
        self.entry_moments = self.entry_moments + _moments(mean[added])
        if previous is not None:
            changes = (mean - previous.mean)[old_support]
            self.step_moments = self.step_moments + _count_and_energy(changes)
        self.model = self._fit_model(self.entry_moments, self.step_moments)
        return mean

    def _first_update(self, prior: State, observation: Observation) -> State:
        """Return the Kalman update, or zeros while there is no step variance to filter with.

        With zeros, it is y itself that is searched.
        """
        if self._has_seen_a_step:
            return prior.updated(observation)
        return State(0 * prior.mean, prior.support, prior.covariance)

    def _add(
        self,
        prior: State,
        current: State,
        added: Array,
        sparse_estimate: Array,
        observation: Observation,
    ) -> tuple[State, State]:
        """Add to the support and update; in the first frames, fit a model to do it with."""
        if self._has_seen_a_step:
            return super()._add(prior, current, added, sparse_estimate, observation)
        has_seen_an_entry = self.entry_moments[0] != 0
        entry_moments = (
            self.entry_moments if has_seen_an_entry else _moments(sparse_estimate[added])
        )
        changes = (sparse_estimate - prior.mean)[prior.support]
        self.model = self._fit_model(entry_moments, _count_and_energy(changes))
        prior = prior.predicted(self.model).adding(added, self.model)
        return prior, self._update(prior, observation, support_changed=len(added) > 0)

    def _fit_model(self, entry_moments: Array, step_moments: Array) -> SignalModel:
        """Return the random-walk model whose means and variances match the estimates so far.

        Parameters
        ----------
        entry_moments : ndarray, shape (3,)
            The count, Σx and Σ|x|² of the values x with which coefficients joined the support.
            They give the entry mean, and the entry variance, which is at least the noise's σ².
        step_moments : ndarray, shape (2,)
            The count and Σ|Δx|² of the changes Δx on the support from one frame to the next. Their
            mean square is the step variance.
        """
        entry_mean, mean_square = entry_moments[1:] / max(entry_moments[0].real, 1)
        entry_variance = max(mean_square.real - abs(entry_mean) ** 2, self._noise_variance)
        step_count, step_energy = step_moments
        step_variance = step_energy / max(step_count, 1)
        return SignalModel(
            float(step_variance), float(entry_variance), entry_mean=entry_mean.item()
        )


def _moments(values: Array) -> Array:
    """Return the count, the sum and the sum of squared magnitudes of `values`."""
    return np.array([len(values), values.sum(), np.sum(np.abs(values) ** 2)])


def _count_and_energy(values: Array) -> Array:
    """Return the count and the sum of squared magnitudes of `values`."""
    return np.array([len(values), np.sum(np.abs(values) ** 2)])


def _whitened_innovation(prior: State, observation: Observation) -> tuple[LinearMap, Array]:
    """Return A off the support, and the innovation y - A x̂, each multiplied by σ Σ^(-1/2).

    Σ = A P Aᴴ + σ² I is the innovation's covariance. So the whitening differs from the identity
    only within the span of the support's columns.
    """
    sensing = observation.sensing
    orthonormal, triangle = np.linalg.qr(sensing.columns(prior.support))
    signal_covariance = triangle @ prior.covariance @ triangle.conj().T
    snr, eigenvectors = np.linalg.eigh(signal_covariance / observation.noise_variance)
    basis = orthonormal @ eigenvectors
    attenuation = 1 - (1 + np.maximum(snr, 0)) ** -0.5
    off_support = ~np.isin(np.arange(sensing.size), prior.support)

    def whiten(y: Array) -> Array:
        return y - basis @ (attenuation * (basis.conj().T @ y))

    whitened = LinearMap(
        (sensing.rows, sensing.size),
        lambda x: whiten(sensing.forward(off_support * x)),
        lambda y: off_support * sensing.adjoint(whiten(y)),
        np.iscomplexobj(observation.samples),
    )
    return whitened, whiten(observation.residual(prior.mean))
