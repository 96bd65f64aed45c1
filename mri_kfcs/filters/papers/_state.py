"""The reduced-order Kalman filter that every published variant shares."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy import linalg

from mri_kfcs.core import Array
from mri_kfcs.solvers import LinearMap


@dataclass(frozen=True)
class SignalModel:
    """On the support, x ← (1 - `decay`) x + noise of `step_variance`.

    `decay` is the papers' λ_cor, and `step_variance` their β_cor² σ²_sys. A coefficient enters
    the support with `entry_mean` and `entry_variance`, their σ²_sys,0 or σ²_init.
    """

    step_variance: float
    entry_variance: float
    decay: float = 0.0
    entry_mean: complex = 0.0


class Observation:
    """y = A x + w, where E|w|² is `noise_variance`."""

    def __init__(self, sensing: LinearMap, samples: Array, noise_variance: float) -> None:
        self.sensing, self.samples, self.noise_variance = sensing, samples, noise_variance
        self._indices, self._gram = np.zeros(0, int), np.zeros((0, 0))

    def residual(self, x: Array) -> Array:
        return self.samples - self.sensing.forward(x)

    def gram(self, indices: Array) -> Array:
        """A_Tᴴ A_T. One frame asks for nested supports, so the last answer is reused."""
        count = len(indices)
        if not np.array_equal(indices, self._indices[:count]):
            columns = self.sensing.columns(indices)
            self._indices, self._gram = indices, columns.conj().T @ columns
        return self._gram[:count, :count]


@dataclass(frozen=True)
class State:
    """`mean` covers every coefficient; `covariance` only those in `support`, in that order."""

    mean: Array
    support: Array = field(default_factory=lambda: np.zeros(0, int))
    covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def predicted(self, model: SignalModel) -> Self:
        mean, kept = self.mean.copy(), 1 - model.decay
        mean[self.support] *= kept
        covariance = kept**2 * self.covariance + model.step_variance * np.eye(len(self.support))
        return replace(self, mean=mean, covariance=covariance)

    def updated(self, seen: Observation) -> Self:
        """The Kalman update, in the form that inverts nothing larger than the support."""
        system = (
            np.eye(len(self.support))
            + self.covariance @ seen.gram(self.support) / seen.noise_variance
        )
        covariance = np.linalg.solve(system, self.covariance)
        return self._corrected(seen, (covariance + covariance.conj().T) / 2)

    def least_squares(self, seen: Observation) -> Self:
        """The update that trusts no prediction."""
        ridge = 1e-9 * np.eye(len(self.support))  # a support may outgrow the samples
        return self._corrected(
            seen, seen.noise_variance * np.linalg.inv(seen.gram(self.support) + ridge)
        )

    def _corrected(self, seen: Observation, covariance: Array) -> Self:
        pull = seen.sensing.adjoint(seen.residual(self.mean))[self.support]
        mean = self.mean.astype(seen.samples.dtype)
        mean[self.support] += covariance @ pull / seen.noise_variance
        return replace(self, mean=mean, covariance=covariance)

    def adding(self, indices: Array, model: SignalModel) -> Self:
        mean, entry = self.mean.copy(), model.entry_variance * np.eye(len(indices))
        mean[indices] += model.entry_mean
        covariance = linalg.block_diag(self.covariance, entry)
        return replace(
            self, mean=mean, support=np.append(self.support, indices), covariance=covariance
        )

    def dropping(self, indices: Array, keep_values: bool = False) -> Self:
        mean, kept = self.mean.copy(), ~np.isin(self.support, indices)
        if not keep_values:
            mean[indices] = 0
        return replace(
            self,
            mean=mean,
            support=self.support[kept],
            covariance=self.covariance[np.ix_(kept, kept)],
        )
