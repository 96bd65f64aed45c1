"""The methods that the KF-ModCS paper compares itself with."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, special

from mri_kfcs.core import Array
from mri_kfcs.filters.papers._references import FullKalman
from mri_kfcs.filters.papers._state import Observation, SignalModel, State
from mri_kfcs.filters.papers._tracker import SequenceFilter
from mri_kfcs.solvers import LinearMap, lasso


class BpdnDf(SequenceFilter):
    """BPDN with dynamic filtering: ½‖y - Ax‖² + weight ‖x‖₁ + ½ memory ‖x - previous‖²."""

    def __init__(self, weight: float, memory: float, iterations: int = 4000) -> None:
        super().__init__(1.0)
        self._weight, self._root, self._iterations = weight, float(np.sqrt(memory)), iterations
        self.previous: Array | None = None

    def _estimate(self, seen: Observation) -> Array:
        sensing, y, root = seen.sensing, seen.samples, self._root
        if self.previous is not None:
            y = np.append(y, root * self.previous)
            sensing = self._stacked(sensing, np.iscomplexobj(y))
        self.previous = lasso(sensing, y, self._weight, iterations=self._iterations)
        self.support = np.flatnonzero(self.previous)
        return self.previous

    def _stacked(self, sensing: LinearMap, is_complex: bool) -> LinearMap:
        rows, root = sensing.rows, self._root
        if sensing.matrix is not None:
            return LinearMap.of(np.vstack([sensing.matrix, root * np.eye(sensing.size)]))
        return LinearMap(
            (rows + sensing.size, sensing.size),
            lambda x: np.append(sensing.forward(x), root * x),
            lambda y: sensing.adjoint(y[:rows]) + root * y[rows:],
            is_complex,
        )


class Rwl1Df(SequenceFilter):
    """Reweighted l1 with dynamic filtering: weights are `strength` / (|x| + |previous| + `offset`).

    The first of the `rounds` has every weight at `weight`.
    """

    def __init__(
        self,
        weight: float,
        strength: float,
        offset: float,
        rounds: int = 10,
        iterations: int = 4000,
    ) -> None:
        super().__init__(1.0)
        self._weight, self._strength, self._offset = weight, strength, offset
        self._rounds, self._iterations = rounds, iterations
        self.previous: Array | None = None

    def _estimate(self, seen: Observation) -> Array:
        weights = np.array(self._weight)
        past = 0 if self.previous is None else np.abs(self.previous)
        for _ in range(self._rounds):
            x = lasso(seen.sensing, seen.samples, weights, iterations=self._iterations)
            weights = self._strength / (np.abs(x) + past + self._offset)
        self.previous, self.support = x, np.flatnonzero(x)
        return x


class Cskf(FullKalman):
    """CS-embedded KF: each update is followed by `steps` readings that the `power`-norm is 0."""

    def __init__(
        self,
        noise_std: float,
        model: SignalModel,
        norm_variance: float,
        power: float = 1.0,
        steps: int = 100,
    ) -> None:
        super().__init__(noise_std, model)
        self._norm_variance, self._power, self._steps = norm_variance, power, steps

    def _constrained(self, state: State) -> State:
        x, power = state.mean, self._power
        covariance = np.array(state.covariance, x.dtype, order="F")
        subtract_outer = linalg.get_blas_funcs(
            "gerc" if np.iscomplexobj(x) else "ger", (covariance,)
        )
        for _ in range(self._steps if x.any() else 0):
            size = np.maximum(np.abs(x), 1e-3 * np.abs(x).max() if power < 1 else 1e-300)
            total = np.sum(size**power)
            slope = x * size ** (power - 1) / size * total ** (1 / power - 1)
            spread = covariance @ slope
            variance = np.vdot(slope, spread).real + self._norm_variance
            x = x - spread * (total ** (1 / power) / variance)
            covariance = subtract_outer(
                -1 / variance, spread, spread, a=covariance, overwrite_a=True
            )
        return replace(state, mean=x, covariance=covariance)


class DcsAmp(SequenceFilter):
    """Dynamic compressed sensing by approximate message passing, in its filtering form.

    A coefficient is on with probability `activity`, and switches off with `switch_off`. Its
    amplitude has the steady `variance` and forgets at `decay`. Each may be one number or one for
    each coefficient. Columns must have unit norm; other than random ones need `damping` below 1.
    """

    def __init__(
        self,
        noise_std: float,
        activity: Any,
        switch_off: Any,
        variance: Any,
        decay: Any,
        damping: float = 1.0,
        iterations: int = 25,
    ) -> None:
        super().__init__(noise_std)
        self.switch_off = switch_off
        self.switch_on = np.minimum(activity * switch_off / (1 - activity), 0.5)
        self.decay, self.drive = decay, variance * decay * (2 - decay)
        self._damping, self._iterations = damping, iterations
        self.on = np.asarray(activity)
        self.amplitude = np.zeros(())
        self.variance = np.asarray(variance)

    def _estimate(self, seen: Observation) -> Array:
        sensing, y, damping = seen.sensing, seen.samples, self._damping
        mean = np.zeros(sensing.size, y.dtype)
        residual = y
        blur = 100 * float(np.mean(self.variance))
        prior_odds = special.logit(np.clip(self.on, 1e-9, 1 - 1e-9))
        anchor = mean
        for step in range(self._iterations):
            anchor = damping * mean + (1 - damping) * anchor
            noisy, total = sensing.adjoint(residual) + anchor, self.variance + blur
            against = (
                np.log(total / blur)
                - np.abs(noisy) ** 2 / blur
                + np.abs(noisy - self.amplitude) ** 2 / total
            )
            on = special.expit(prior_odds - (against if np.iscomplexobj(y) else against / 2))
            value = (self.variance * noisy + blur * self.amplitude) / total
            mean, share = on * value, damping if step else 1.0
            spread = (
                float(
                    np.sum(on * self.variance * blur / total + on * (1 - on) * np.abs(value) ** 2)
                )
                / sensing.rows
            )
            residual = (
                share * (seen.residual(mean) + residual * spread / blur) + (1 - share) * residual
            )
            last_blur, blur = blur, share * (seen.noise_variance + spread) + (1 - share) * blur
        self._carry(on, noisy, last_blur)
        self.support = np.flatnonzero(on > 0.5)
        return mean

    def _carry(self, on: Array, noisy: Array, blur: float) -> None:
        """Only a coefficient that is all but surely on says anything of its amplitude."""
        information = np.where(on > 0.99, 1 / blur, 0)
        variance = 1 / (1 / self.variance + information)
        self.amplitude = (
            (1 - self.decay) * variance * (self.amplitude / self.variance + noisy * information)
        )
        self.variance = (1 - self.decay) ** 2 * variance + self.drive
        self.on = self.switch_on * (1 - on) + (1 - self.switch_off) * on
