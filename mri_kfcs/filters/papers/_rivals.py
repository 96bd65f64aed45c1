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
    """Compressed sensing of each frame with a pull towards the last estimate (BPDN-DF).

    This is basis pursuit denoising with dynamic filtering. It minimises

        ½‖y - Ax‖² + weight ‖x‖₁ + ½ memory ‖x - previous‖²,

    without the last term in the first frame.

    Parameters
    ----------
    weight : float
        The weight of the l1 norm, in the unit of Aᴴy.
    memory : float
        The weight, at least 0, of the change from the last estimate. For columns of unit norm, 1
        trusts that estimate as much as the samples.
    iterations : int, optional
        The most steps of each `mri_kfcs.solvers.lasso`. Real problems seldom need any.

    Examples
    --------
    The signal jumps from 3 to 7, and the estimate lags behind.

    >>> from mri_kfcs.filters import BpdnDf
    >>> bpdn_df = BpdnDf(weight=1, memory=1)
    >>> [round(bpdn_df.step([[1.0]], [y]).item(), 6) for y in (3, 7, 7)]
    [2.0, 4.0, 5.0]
    """

    def __init__(self, weight: float, memory: float, iterations: int = 4000) -> None:
        super().__init__(1.0)
        self._weight = weight
        self._root_memory = float(np.sqrt(memory))
        self._iterations = iterations
        self.previous: Array | None = None

    def _estimate(self, observation: Observation) -> Array:
        sensing, y = observation.sensing, observation.samples
        if self.previous is not None:
            y = np.append(y, self._root_memory * self.previous)
            sensing = self._with_memory_rows(sensing, np.iscomplexobj(y))
        self.previous = lasso(sensing, y, self._weight, iterations=self._iterations)
        self.support = np.flatnonzero(self.previous)
        return self.previous

    def _with_memory_rows(self, sensing: LinearMap, is_complex: bool) -> LinearMap:
        """Return A stacked on √memory · I, so that the lasso's data term holds the memory too."""
        rows, root = sensing.rows, self._root_memory
        if sensing.matrix is not None:
            return LinearMap.of(np.vstack([sensing.matrix, root * np.eye(sensing.size)]))
        return LinearMap(
            (rows + sensing.size, sensing.size),
            lambda x: np.append(sensing.forward(x), root * x),
            lambda y: sensing.adjoint(y[:rows]) + root * y[rows:],
            is_complex,
        )


class Rwl1Df(SequenceFilter):
    """Compressed sensing that penalises less what was large in the last frame (RWL1-DF).

    This is reweighted l1 with dynamic filtering. Each round minimises ½‖y - Ax‖² + Σ λ |x|, and
    then sets each coefficient's λ = strength / (|x| + |previous| + offset), where previous is the
    last frame's estimate.

    Parameters
    ----------
    weight : float
        Every λ of a frame's first round, in the unit of Aᴴy.
    strength : float
        The scale of the later λ, in the unit of Aᴴy times that of x.
    offset : float
        A positive magnitude, in the unit of x, which keeps λ finite where x is zero.
    rounds : int, optional
        The minimisations in each frame, at least 1. The last frame counts from the second on.
    iterations : int, optional
        The most steps of each `mri_kfcs.solvers.lasso`. Real problems seldom need any.

    Examples
    --------
    Of two equal samples, only the one whose coefficient was large before survives.

    >>> import numpy as np
    >>> from mri_kfcs.filters import Rwl1Df
    >>> rwl1_df = Rwl1Df(weight=1, strength=1, offset=0.1)
    >>> first = rwl1_df.step(np.eye(2), [10, 0])
    >>> rwl1_df.step(np.eye(2), [1, 1]).round(1).tolist()
    [0.9, 0.0]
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
        self._weight = weight
        self._strength = strength
        self._offset = offset
        self._rounds = rounds
        self._iterations = iterations
        self.previous: Array | None = None

    def _estimate(self, observation: Observation) -> Array:
        weights = np.array(self._weight)
        past = 0 if self.previous is None else np.abs(self.previous)
        for _ in range(self._rounds):
            x = lasso(
                observation.sensing, observation.samples, weights, iterations=self._iterations
            )
            weights = self._strength / (np.abs(x) + past + self._offset)
        self.previous = x
        self.support = np.flatnonzero(x)
        return x


class Cskf(FullKalman):
    """A Kalman filter on every coefficient, which made-up measurements push towards sparsity.

    This is the CS-embedded Kalman filter, CSKF-1 or CSKF-p. Each update of `FullKalman` is followed
    by pseudo-measurements which say that ‖x‖ₚ = (Σ |x|ᵖ)^(1/p) is 0. It takes up to 8,192
    coefficients.

    Parameters
    ----------
    noise_std : float
        The standard deviation σ > 0 of a sample's noise w, in the unit of y: σ² = E|w|².
    model : SignalModel
        How the coefficients change. All enter the support in the first frame.
    norm_variance : float
        The variance of a pseudo-measurement, in the unit of x squared. A smaller one pushes harder.
    power : float, optional
        The p of the norm: 1 for CSKF-1, and between 0 and 1 for CSKF-p.
    steps : int, optional
        The number of pseudo-measurements in each frame.

    Examples
    --------
    It comes far closer to a sparse signal than the ordinary Kalman filter does.

    >>> import numpy as np
    >>> from mri_kfcs.filters import Cskf, FullKalman, SignalModel
    >>> from mri_kfcs.simulation import gaussian_matrix
    >>> sensing, x = gaussian_matrix(12, 24), np.zeros(24)
    >>> x[[3, 17]] = 2, -1
    >>> model = SignalModel(step_variance=0.1, entry_variance=1)
    >>> sparse = Cskf(0.01, model, norm_variance=100).step(sensing, sensing @ x)
    >>> ordinary = FullKalman(0.01, model).step(sensing, sensing @ x)
    >>> bool(np.linalg.norm(sparse - x) < np.linalg.norm(ordinary - x) / 5)
    True
    """

    def __init__(
        self,
        noise_std: float,
        model: SignalModel,
        norm_variance: float,
        power: float = 1.0,
        steps: int = 100,
    ) -> None:
        super().__init__(noise_std, model)
        self._norm_variance = norm_variance
        self._power = power
        self._steps = steps

    def _constrained(self, state: State) -> State:
        """Return the state after the pseudo-measurements, each an extended Kalman update."""
        x, power = state.mean, self._power
        covariance = np.array(state.covariance, x.dtype, order="F")
        add_outer = linalg.get_blas_funcs("gerc" if np.iscomplexobj(x) else "ger", (covariance,))
        for _ in range(self._steps if x.any() else 0):
            # For a power below 1, the norm's gradient is infinite at zero.
            floor = 1e-3 * np.abs(x).max() if power < 1 else 1e-300
            magnitude = np.maximum(np.abs(x), floor)
            total = np.sum(magnitude**power)
            gradient = x * magnitude ** (power - 1) / magnitude * total ** (1 / power - 1)
            cross_covariance = covariance @ gradient
            variance = np.vdot(gradient, cross_covariance).real + self._norm_variance
            x = x - cross_covariance * (total ** (1 / power) / variance)
            covariance = add_outer(
                -1 / variance, cross_covariance, cross_covariance, a=covariance, overwrite_a=True
            )
        return replace(state, mean=x, covariance=covariance)


class DcsAmp(SequenceFilter):
    """A Bayesian filter that tracks how likely each coefficient is to be non-zero (DCS-AMP).

    This is dynamic compressed sensing by approximate message passing, in its filtering form. A
    coefficient is either off, and zero, or on, and equal to an amplitude θ ← (1 - decay) θ + noise.
    The columns of A must have unit norm. `support` lists what is more likely on than off.

    Parameters
    ----------
    noise_std : float
        The standard deviation σ > 0 of a sample's noise w, in the unit of y: σ² = E|w|².
    activity : float or ndarray, shape (size,)
        The probability, below 1, that a coefficient is on.
    switch_off : float or ndarray, shape (size,)
        The probability, in each frame, that a coefficient which is on goes off. That of coming on
        is set to keep the `activity` steady, but is at most ½.
    variance : float or ndarray, shape (size,)
        The steady variance of an amplitude, in the unit of x squared.
    decay : float or ndarray, shape (size,)
        The share of its value, from 0 to 1, that an amplitude forgets in each frame.
    damping : float, optional
        The share of each iteration's change that is taken. Columns other than random ones need it
        below 1.
    iterations : int, optional
        The rounds of message passing in each frame, at least 1.

    Examples
    --------
    >>> import numpy as np
    >>> from mri_kfcs.filters import DcsAmp
    >>> from mri_kfcs.simulation import gaussian_matrix
    >>> sensing, x = gaussian_matrix(30, 60), np.zeros(60)
    >>> x[[3, 17]] = 2, -1
    >>> amp = DcsAmp(0.01, activity=0.05, switch_off=0.05, variance=2, decay=0.01)
    >>> np.allclose(amp.step(sensing, sensing @ x), x, atol=0.01)
    True
    >>> amp.support.tolist()
    [3, 17]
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
        self.decay = decay
        self.drive = variance * decay * (2 - decay)  # the process noise that keeps `variance`
        self._damping = damping
        self._iterations = iterations
        # The prior for the next frame: the probability of being on, and a Gaussian amplitude.
        self.on = np.asarray(activity)
        self.amplitude = np.zeros(())
        self.variance = np.asarray(variance)

    def _estimate(self, observation: Observation) -> Array:
        """Return the posterior mean of x by damped AMP, and form the next frame's prior."""
        sensing, y = observation.sensing, observation.samples
        mean = damped_mean = np.zeros(sensing.size, y.dtype)
        residual = y
        noise = 100 * float(np.mean(self.variance))  # the variance of `noisy` about x
        prior_log_odds = special.logit(np.clip(self.on, 1e-9, 1 - 1e-9))
        for step in range(self._iterations):
            damped_mean = self._damping * mean + (1 - self._damping) * damped_mean
            noisy = sensing.adjoint(residual) + damped_mean

            # Denoise under the Bernoulli-Gaussian prior.
            total = self.variance + noise
            log_ratio_off = (
                np.log(total / noise)
                - np.abs(noisy) ** 2 / noise
                + np.abs(noisy - self.amplitude) ** 2 / total
            )
            if not np.iscomplexobj(y):
                log_ratio_off = log_ratio_off / 2
            on = special.expit(prior_log_odds - log_ratio_off)
            mean_if_on = (self.variance * noisy + noise * self.amplitude) / total
            mean = on * mean_if_on
            variances = on * self.variance * noise / total + on * (1 - on) * np.abs(mean_if_on) ** 2
            interference = float(np.sum(variances)) / sensing.rows

            share = self._damping if step else 1.0
            onsager = residual * interference / noise
            residual = share * (observation.residual(mean) + onsager) + (1 - share) * residual
            last_noise = noise
            noise = share * (observation.noise_variance + interference) + (1 - share) * noise
        self._predict_next_prior(on, noisy, last_noise)
        self.support = np.flatnonzero(on > 0.5)
        return mean

    def _predict_next_prior(self, on: Array, noisy: Array, noise: float) -> None:
        """Set the next frame's prior from the posterior `on`, and from x plus `noise`, `noisy`.

        Only a coefficient that is all but surely on says anything of its amplitude.
        """
        information = np.where(on > 0.99, 1 / noise, 0)
        variance = 1 / (1 / self.variance + information)
        self.amplitude = (
            (1 - self.decay) * variance * (self.amplitude / self.variance + noisy * information)
        )
        self.variance = (1 - self.decay) ** 2 * variance + self.drive
        self.on = self.switch_on * (1 - on) + (1 - self.switch_off) * on
