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
from mri_kfcs.filters.papers._state import Observation, SignalModel, State
from mri_kfcs.solvers import LinearMap

Solver = Callable[[LinearMap, Array, Array], Array]  # from operator, samples and known support


class SequenceFilter(ABC):
    """Estimates a sparse vector from each y = A x + w in turn."""

    def __init__(self, noise_std: float) -> None:
        if not noise_std > 0:
            raise InputError(f"noise_std is {noise_std}; it must be positive")
        self._noise_variance = noise_std**2
        self._wrapped: tuple[Any, LinearMap] | None = None
        self.support = np.zeros(0, int)

    def step(self, sensing: Any, samples: ArrayLike) -> Array:
        """The next estimate. `sensing` is a matrix or a PyLops operator, and may change."""
        if (
            self._wrapped is None
            or self._wrapped[0] is not sensing
            or isinstance(sensing, np.ndarray)
        ):
            self._wrapped = sensing, LinearMap.of(sensing)  # the same operator keeps its columns
        operator = self._wrapped[1]
        return self._estimate(
            Observation(operator, operator.checked(samples), self._noise_variance)
        ).copy()

    @abstractmethod
    def _estimate(self, seen: Observation) -> Array: ...


@dataclass(frozen=True)
class Recipe:
    solver: Solver
    model: SignalModel
    least_squares: Literal["never", "on change", "always"] = "never"
    gate: float | None = None  # search only if the weighted innovation, per sample, exceeds this
    whiten: bool = False
    rounds: int = 1
    update_after_deletion: bool = True
    known_support: ArrayLike = ()


class Tracker(SequenceFilter):
    def __init__(
        self,
        noise_std: float,
        recipe: Recipe,
        addition: Addition,
        deletion: Deletion | None = None,
        freezing: Deletion | None = None,
    ) -> None:
        super().__init__(noise_std)
        self._recipe, self.model = recipe, recipe.model
        self.addition, self.deletion, self.freezing = addition, deletion, freezing
        self.state: State | None = None

    def _estimate(self, seen: Observation) -> Array:
        recipe = self._recipe
        previous = self.state or State(np.zeros(seen.sensing.size, seen.samples.dtype))
        prior = previous.predicted(self.model)
        if self.state is None:
            prior = prior.adding(np.asarray(recipe.known_support, int), self.model)
        current = self._first_update(prior, seen)
        sparse_estimate = current.mean
        for _ in range(recipe.rounds):
            if not self._looks_incomplete(prior, current, seen):
                break
            found = self._search(prior, current, seen)
            sparse_estimate = current.mean + found
            added = self.addition(seen, current.support, found)
            prior, current = self._add(prior, current, added, sparse_estimate, seen)
            if not len(added):
                break
        evidence = Evidence(seen, previous, current, sparse_estimate)
        if self.deletion and len(deleted := self.deletion(evidence)):
            again = recipe.update_after_deletion
            current = (
                self._update(prior.dropping(deleted), seen, True)
                if again
                else current.dropping(deleted)
            )
        if self.freezing:
            current = current.dropping(self.freezing(evidence), keep_values=True)
        self.state, self.support = current, np.sort(current.support)
        return current.mean

    def _first_update(self, prior: State, seen: Observation) -> State:
        return self._update(prior, seen, False)

    def _add(
        self, prior: State, current: State, added: Array, sparse_estimate: Array, seen: Observation
    ) -> tuple[State, State]:
        if not len(added):
            return prior, current
        prior = prior.adding(added, self.model)
        return prior, self._update(prior, seen, True)

    def _update(self, prior: State, seen: Observation, changed: bool) -> State:
        policy = self._recipe.least_squares
        return (
            prior.least_squares(seen)
            if policy == "always" or (changed and policy == "on change")
            else prior.updated(seen)
        )

    def _looks_incomplete(self, prior: State, current: State, seen: Observation) -> bool:
        """The filtering error is σ² Σ⁻¹ times the innovation, so their two tests are this one."""
        if self._recipe.gate is None:
            return True
        weighted = (
            np.vdot(seen.residual(prior.mean), seen.residual(current.mean)).real
            / seen.noise_variance
        )
        return bool(weighted > self._recipe.gate * seen.sensing.rows)

    def _search(self, prior: State, current: State, seen: Observation) -> Array:
        if not self._recipe.whiten or not len(prior.support):
            return self._recipe.solver(seen.sensing, seen.residual(current.mean), current.support)
        # σ Σ^(-1/2) differs from the identity only within the span of the support's columns.
        span, triangle = np.linalg.qr(seen.sensing.columns(prior.support))
        spread, turn = np.linalg.eigh(
            triangle @ prior.covariance @ triangle.conj().T / seen.noise_variance
        )
        span, lost = span @ turn, 1 - (1 + np.maximum(spread, 0)) ** -0.5
        sensing, outside = seen.sensing, ~np.isin(np.arange(seen.sensing.size), prior.support)

        def whiten(y: Array) -> Array:
            return y - span @ (lost * (span.conj().T @ y))

        white = LinearMap(
            (sensing.rows, sensing.size),
            lambda x: whiten(sensing.forward(outside * x)),
            lambda y: outside * sensing.adjoint(whiten(y)),
            np.iscomplexobj(seen.samples),
        )
        return self._recipe.solver(white, whiten(seen.residual(prior.mean)), current.support)


class LearningTracker(Tracker):
    """Algorithm 3 of the KF-ModCS paper: the signal model comes from the estimates so far."""

    def __init__(
        self, noise_std: float, recipe: Recipe, addition: Addition, deletion: Deletion | None
    ) -> None:
        super().__init__(noise_std, recipe, addition, deletion)
        self.entries, self.steps = np.zeros(3), np.zeros(2)  # count, sum, squares; count, squares

    def _estimate(self, seen: Observation) -> Array:
        before = self.state
        mean = super()._estimate(seen)
        known = np.zeros(0, int) if before is None else before.support
        self.entries = self.entries + _moments(mean[np.setdiff1d(self.support, known)])
        if before is not None:
            self.steps = self.steps + _moments((mean - before.mean)[known])[::2].real
        self.model = self._fit(self.entries, self.steps)
        return mean

    def _first_update(self, prior: State, seen: Observation) -> State:
        """Until a step is seen there is no variance to filter with, so y itself is searched."""
        return (
            prior.updated(seen)
            if self.steps[0]
            else State(0 * prior.mean, prior.support, prior.covariance)
        )

    def _add(
        self, prior: State, current: State, added: Array, sparse_estimate: Array, seen: Observation
    ) -> tuple[State, State]:
        if self.steps[0]:
            return super()._add(prior, current, added, sparse_estimate, seen)
        entries = self.entries if self.entries[0] else _moments(sparse_estimate[added])
        self.model = self._fit(
            entries, _moments((sparse_estimate - prior.mean)[prior.support])[::2].real
        )
        prior = prior.predicted(self.model).adding(added, self.model)
        return prior, self._update(prior, seen, bool(len(added)))

    def _fit(self, entries: Array, steps: Array) -> SignalModel:
        mean, square = entries[1:] / max(entries[0].real, 1)
        spread = max(square.real - abs(mean) ** 2, self._noise_variance)
        return SignalModel(
            float(steps[1] / max(steps[0], 1)), float(spread), entry_mean=mean.item()
        )


def _moments(values: Array) -> Array:
    return np.array([len(values), values.sum(), np.sum(np.abs(values) ** 2)])
