"""Algorithm 3 of the KF-ModCS paper, and its two relatives, on images of any size.

Step and equation numbers are the paper's. docs/papers.md lists where this departs from it; the
literal rules, on dense matrices, are `kf_modcs`. Amplitudes are in noise standard deviations.
"""

from dataclasses import dataclass

import numpy as np

from mri_kfcs.core import Array, InputError, Shape
from mri_kfcs.filters._catalogue import TrackerSettings
from mri_kfcs.filters.papers._addition import energy_support
from mri_kfcs.filters.papers._operator_state import Gaussian, Moments
from mri_kfcs.filters.papers._wavelet_model import Sensing, WaveletMethod
from mri_kfcs.solvers import MAX_DENSE, LinearMap, null_space_kalman, soft_threshold

ADDITION_THRESHOLD = 0.5  # α_add
DELETION_THRESHOLD = 0.7  # the least α_del
_CS_WEIGHT = 0.25  # of the l1 norm, in the Lagrangian form of eqs. 5 and 6
_LEAST_VARIANCE = 0.05  # of a step, so that still tissue may drift
_CARRIED_SHARE = 0.4  # of P; σ²_ν is learnt from estimates, and so holds the rest of their error
_DECAY = 0.5  # λ_cor is 1/2 for a coefficient whose energy is this many times σ²_ν
_SPARSE_SUPPORT = 0.5  # the most coefficients, for each sample, of an image that counts as sparse
_NOISE_CEILING = 1.5  # what noise seldom exceeds in the result of a CS solve
_LEAST_SQUARES_VARIANCE = 20.0  # a ridge, as a support may outgrow the samples
_MAX_DENSE_SAMPLES = 20_000


@dataclass(frozen=True)
class _Rules:
    """How hard one frame presses for a small support."""

    cs_steps: int
    continuation: bool  # whether the l1 weight starts at the level of the aliasing, and falls
    entry_gain: float  # on σ²_x, for what the CS step underestimates
    error_share: float  # α_del, over the standard deviation of a coefficient's error


_FIRST_FRAME = _Rules(cs_steps=30, continuation=True, entry_gain=8, error_share=0)
# The paper's case. A fixed mask never corrects what it cannot see, so the support is kept small
# enough for one frame's samples to determine it.
_SPARSE_ON_FIXED_MASK = _Rules(cs_steps=30, continuation=True, entry_gain=1.5, error_share=0.5)
# A longer CS solve would amplify, on the unpenalised support, all that the support omits.
_USUAL = _Rules(cs_steps=5, continuation=False, entry_gain=8, error_share=0)


class KfModCsExact(WaveletMethod):
    """Algorithm 3: a Kalman filter on a support, which modified-CS of its residual tracks."""

    _modified = True  # whether the CS step leaves the known support unpenalised

    def __init__(self, shape: Shape, settings: TrackerSettings) -> None:
        super().__init__(shape, settings)
        self._by_null_space = settings.is_dense

    def _forget(self) -> None:
        super()._forget()
        self.variance: Array = np.zeros(self._shape, np.float32)  # the diagonal of P
        self.changes = Moments.empty(self._shape)  # of x̂_t - x̂_t-1, on the support
        self.is_sparse = False  # whether the first frame was
        self.density: Array = np.zeros(0)  # of the last frame's samples

    def _track(self, sensing: Sensing) -> None:
        """Run the paper's steps 1 to 13. On the first frame, T is empty: its initialisation."""
        rules = self._choose_rules(sensing)

        # 1. T = N̂_t-1, and σ²_ν by eq. 17.
        known, previous = self.support, self.coefficients
        step_variance = self.changes.variance(self._basis)

        # 2, 3. x̂_init by eq. 9, once there is a σ²_ν. Then x̂_CSres = x̂_init + β̂, by eq. 6.
        prior = self._predict(step_variance)
        initial = prior.updated_mean(sensing) if self.changes.count.any() else prior.mean
        sparse_estimate = initial + self._search_residual(sensing, initial, rules)
        # Eq. 14 gives the first σ²_ν, and raises it when the motion is sudden.
        step_variance = np.maximum(step_variance, self._variance(sparse_estimate - previous, known))

        # 4, 5. The additions Δ_A.
        added = ~known & (np.abs(sparse_estimate) > ADDITION_THRESHOLD)

        # 6, 7. x̂_inter on T ∪ Δ_A, by eqs. 26, 27 and 9, with σ²_x from eq. 10.
        entry_variance = self._entry_variance(sparse_estimate, added, rules)
        prior = self._predict(step_variance).adding(added, entry_variance)
        estimate = prior.updated_mean(sensing)

        # 8, 9. The deletions Δ_D.
        error = np.sqrt(prior.updated_variance(sensing)) * self._basis.is_detail
        threshold = np.maximum(DELETION_THRESHOLD, rules.error_share * error)
        deleted = prior.support & (np.abs(estimate) < threshold)

        # 10, 11. x̂_t and P_t on what is left, by eqs. 28 and 9.
        if deleted.any():
            prior = prior.deleting(deleted)
            estimate = prior.updated_mean(sensing)
        self.coefficients, self.variance = estimate, prior.updated_variance(sensing)

        # 12, 13. N̂_t, and the sums of eq. 17 for the next frame.
        self.support = prior.support
        self.changes = self.changes.including(estimate - previous, known)

        self.density = sensing.encoding.density
        if rules is _FIRST_FRAME:
            self.is_sparse = _support_per_sample(sensing, sparse_estimate) < _SPARSE_SUPPORT

    def _choose_rules(self, sensing: Sensing) -> _Rules:
        """Choose a frame's rules; as in the paper's chart, by how sparse the first frame was."""
        if not self.support.any():
            return _FIRST_FRAME
        is_fixed_mask = np.array_equal(sensing.encoding.density, self.density)
        return _SPARSE_ON_FIXED_MASK if self.is_sparse and is_fixed_mask else _USUAL

    def _predict(self, step_variance: Array) -> Gaussian:
        """Return x̂_filter and P_t|t-1 = P_t-1 + σ²_ν I_T: eq. 26, with the decay of eq. 7.

        A detail that is no larger than its usual step is not expected to last. Without that,
        errors that a fixed mask cannot see would add up from frame to frame.
        """
        energy = np.abs(self.coefficients) ** 2
        fading = _DECAY * step_variance * self._basis.is_detail
        persistence = 1 - fading / np.maximum(energy + fading, 1e-12)  # 1 - λ_cor
        variance = _CARRIED_SHARE * self.variance + step_variance + _LEAST_VARIANCE
        return Gaussian(persistence * self.coefficients, self.support * variance)

    def _variance(self, values: Array, seen: Array) -> Array:
        """Return the variance of one frame's `values` where they are `seen`: eqs. 10 and 14."""
        return Moments.empty(self._shape).including(values, seen).variance(self._basis)

    def _entry_variance(self, sparse_estimate: Array, added: Array, rules: _Rules) -> Array:
        """Return σ²_x, the prior variance of the coefficients that are `added`."""
        return rules.entry_gain * self._variance(sparse_estimate, added)

    def _search_residual(self, sensing: Sensing, initial: Array, rules: _Rules) -> Array:
        """Return β̂, which explains y - A x̂_init and is sparse off the support T: eq. 6."""
        free = ~self._basis.is_detail
        if self._modified:
            free = free | self.support
        if self._by_null_space:
            return _null_space_fit(sensing, initial, free)
        first_weight = _CS_WEIGHT
        if rules.continuation:  # so that the solve converges at any SNR
            aliasing = np.abs(sensing.correlation(initial)[self._basis.is_detail])
            first_weight = max(first_weight, float(np.sqrt(np.mean(aliasing**2))))
        weights = iter(np.geomspace(first_weight, _CS_WEIGHT, rules.cs_steps, dtype=np.float32))

        def shrink(beta: Array) -> Array:
            """Soft-threshold all but the free coefficients, by this iteration's l1 weight."""
            return soft_threshold(beta, next(weights) * ~free)

        return sensing.sparse_fit(shrink, rules.cs_steps, initial)


class KfCs(KfModCsExact):
    """KF-CS: the same steps, with plain CS of the residual (eq. 5) in place of modified-CS."""

    _modified = False


class LsCs(KfCs):
    """LS-CS: KF-CS with least squares on the support in place of each Kalman update.

    That is the update of a vague prior. Where the samples leave the fit open, it stays near the
    last frame's.
    """

    def _predict(self, step_variance: Array) -> Gaussian:
        """Return a vague prior on the last support."""
        variance = self.support * (_LEAST_SQUARES_VARIANCE + step_variance)
        return Gaussian(super()._predict(step_variance).mean, variance)

    def _entry_variance(self, sparse_estimate: Array, added: Array, rules: _Rules) -> Array:
        """Return a vague variance for the additions."""
        return _LEAST_SQUARES_VARIANCE + self._variance(sparse_estimate, added)


def _support_per_sample(sensing: Sensing, x: Array) -> float:
    """Return how many coefficients of x matter, over the points of k-space that were sampled.

    The paper counts those that hold 99.9% of the energy. A smooth image has few such, and yet
    may have many details that stand above the noise, so the larger count is taken.
    """
    above_noise = np.count_nonzero(np.abs(x[sensing.basis.is_detail]) > _NOISE_CEILING)
    sampled = float(np.minimum(sensing.encoding.density, 1).sum())
    return max(len(energy_support(x.ravel(), 0.999)), int(above_noise)) / max(sampled, 1)


def _null_space_fit(sensing: Sensing, initial: Array, free: Array) -> Array:
    """Return β̂ of eq. 6 by CoSeRa's null-space filter, which forms A and so refuses a large one."""
    basis, encoding, samples = sensing.basis, sensing.encoding, sensing.measurement.samples
    if initial.size > MAX_DENSE or samples.size > _MAX_DENSE_SAMPLES:
        raise InputError(
            f"--sparse-solver null-space is dense, and takes up to {MAX_DENSE:,} pixels and "
            f"{_MAX_DENSE_SAMPLES:,} samples a frame, not {initial.size:,} and {samples.size:,}; "
            "leave it out"
        )

    def forward(x: Array) -> Array:
        return encoding.forward(basis.synthesise(x.reshape(initial.shape))).ravel()

    def adjoint(y: Array) -> Array:
        return basis.analyse(
            encoding.adjoint(y.astype(np.complex64).reshape(samples.shape))
        ).ravel()

    operator = LinearMap((samples.size, initial.size), forward, adjoint, is_complex=True)
    found = null_space_kalman(operator, samples.ravel() - forward(initial), free.ravel())
    return found.reshape(initial.shape).astype(np.complex64)
