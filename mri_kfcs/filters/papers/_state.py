"""The reduced-order Kalman filter that every published variant shares."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mri_kfcs.core import Array
from mri_kfcs.solvers import LinearMap


@dataclass(frozen=True)
class SignalModel:
    """How a Kalman filter expects the non-zero coefficients to change from frame to frame.

    On the support, x ← (1 - decay) x + noise.

    Parameters
    ----------
    step_variance : float
        The variance of that noise, in the unit of x squared: the papers' β_cor² σ²_sys.
    entry_variance : float
        The variance of a coefficient as it enters the support: their σ²_sys,0 or σ²_init.
    decay : float, optional
        The share of its value that a coefficient loses in each frame: their λ_cor. Zero gives a
        random walk.
    entry_mean : complex, optional
        The mean of a coefficient as it enters the support, in the unit of x.

    Examples
    --------
    A filter with no samples to go on follows the model alone.

    >>> from mri_kfcs.filters import FullKalman, SignalModel
    >>> model = SignalModel(step_variance=0.1, entry_variance=1, decay=0.5, entry_mean=8)
    >>> kalman = FullKalman(1.0, model)
    >>> [kalman.step([[0.0]], [0.0]).item() for frame in range(3)]
    [8.0, 4.0, 2.0]
    """

    step_variance: float
    entry_variance: float
    decay: float = 0.0
    entry_mean: complex = 0.0


class Observation:
    """One frame's measurement y = A x + w, where E|w|² is `noise_variance`."""

    def __init__(self, sensing: LinearMap, samples: Array, noise_variance: float) -> None:
        self.sensing = sensing
        self.samples = samples
        self.noise_variance = noise_variance
        self._indices, self._gram = np.zeros(0, int), np.zeros((0, 0))

    def residual(self, x: Array) -> Array:
        """Return y - A x."""
        return self.samples - self.sensing.forward(x)

    def gram(self, indices: Array) -> Array:
        """Return A_Tᴴ A_T, for the columns T at `indices`.

        One frame asks for nested supports, so the last answer is reused where it can be.
        """
        count = len(indices)
        if not np.array_equal(indices, self._indices[:count]):
            columns = self.sensing.columns(indices)
            self._indices, self._gram = indices, columns.conj().T @ columns
        return self._gram[:count, :count]


@dataclass(frozen=True)
class State:
    """The Kalman filter's estimate x̂ and its covariance P, on the support T.

    `mean` covers every coefficient; `covariance` only those in `support`, in that order.
    """

    mean: Array
    support: Array = field(default_factory=lambda: np.zeros(0, int))
    covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def empty(cls, observation: Observation) -> Self:
        """Return the state before any frame: all zeros, with no support."""
        return cls(np.zeros(observation.sensing.size, observation.samples.dtype))

    def predicted(self, model: SignalModel) -> Self:
        """Return the Kalman prediction for the next frame, on the same support."""
        persistence = 1 - model.decay
        mean = self.mean.copy()
        mean[self.support] *= persistence
        process_noise = model.step_variance * np.eye(len(self.support))
        return replace(self, mean=mean, covariance=persistence**2 * self.covariance + process_noise)

    def updated(self, observation: Observation) -> Self:
        """Return the Kalman update, by P ← (I + P A_Tᴴ A_T / σ²)⁻¹ P, which stays support-sized."""
        gram = observation.gram(self.support)
        system = np.eye(len(self.support)) + self.covariance @ gram / observation.noise_variance
        covariance = np.linalg.solve(system, self.covariance)
        return self._corrected(observation, (covariance + covariance.conj().T) / 2)

    def least_squares(self, observation: Observation) -> Self:
        """Return the least-squares fit on the support: the update that trusts no prediction."""
        ridge = 1e-9 * np.eye(len(self.support))  # a support may outgrow the samples
        inverse_gram = np.linalg.inv(observation.gram(self.support) + ridge)
        return self._corrected(observation, observation.noise_variance * inverse_gram)

    def _corrected(self, observation: Observation, covariance: Array) -> Self:
        """Return the state with the posterior `covariance` P, and x̂ + P A_Tᴴ (y - A x̂) / σ²."""
        correlation = observation.sensing.adjoint(observation.residual(self.mean))[self.support]
        mean = self.mean.astype(observation.samples.dtype)
        mean[self.support] += covariance @ correlation / observation.noise_variance
        return replace(self, mean=mean, covariance=covariance)

    def adding(self, indices: Array, model: SignalModel) -> Self:
        """Return the state with `indices` on its support, at the entry mean and variance."""
        mean = self.mean.copy()
        mean[indices] += model.entry_mean
        support = np.append(self.support, indices)
        covariance = linalg.block_diag(self.covariance, model.entry_variance * np.eye(len(indices)))
        return replace(self, mean=mean, support=support, covariance=covariance)

    def dropping(self, indices: Array, keep_values: bool = False) -> Self:
        """Return the state with `indices` off its support, and zeroed unless `keep_values`."""
        mean = self.mean.copy()
        if not keep_values:
            mean[indices] = 0
        kept = ~np.isin(self.support, indices)
        covariance = self.covariance[np.ix_(kept, kept)]
        return replace(self, mean=mean, support=self.support[kept], covariance=covariance)


def as_indices(support: ArrayLike) -> Array:
    """Return the indices of a support that is given by its indices, or as a boolean mask."""
    values = np.asarray(support)
    return np.flatnonzero(values) if values.dtype == bool else values.astype(int)
