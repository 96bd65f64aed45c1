"""What the papers measure against: filters that are told the support, or that ignore sparsity."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from mri_kfcs.core import Array, InputError
from mri_kfcs.filters.papers._addition import energy_support
from mri_kfcs.filters.papers._state import Observation, SignalModel, State, as_indices
from mri_kfcs.filters.papers._tracker import SequenceFilter, Solver
from mri_kfcs.filters.papers._variants import PLACEHOLDER_MODEL, bpdn_solver


class Genie(SequenceFilter):
    """The Kalman filter that is told each frame's true support, as a benchmark for the others.

    Parameters
    ----------
    noise_std : float
        The standard deviation σ > 0 of a sample's noise w, in the unit of y: σ² = E|w|².
    model : SignalModel or None
        How the coefficients change. With None, each frame is a least-squares fit on its support.
    supports : iterable of array_like of int
        For each frame, the indices of its non-zero coefficients, or a boolean mask.

    Examples
    --------
    Given the support, two samples determine two of 24 coefficients.

    >>> import numpy as np
    >>> from mri_kfcs.filters import Genie
    >>> from mri_kfcs.simulation import gaussian_matrix
    >>> sensing, x = gaussian_matrix(2, 24), np.zeros(24)
    >>> x[[3, 17]] = 2, -1
    >>> genie = Genie(0.01, None, supports=[[3, 17]])
    >>> np.allclose(genie.step(sensing, sensing @ x), x)
    True
    """

    def __init__(
        self, noise_std: float, model: SignalModel | None, supports: Iterable[ArrayLike]
    ) -> None:
        super().__init__(noise_std)
        self._model = model
        self._supports = iter(supports)
        self.state: State | None = None

    def _estimate(self, observation: Observation) -> Array:
        true_support = next(self._supports, None)
        if true_support is None:
            raise InputError("the genie has run out of supports; give one for each frame")
        self.support = np.sort(as_indices(true_support))
        model = self._model or PLACEHOLDER_MODEL
        state = self.state or State.empty(observation)
        state = state.dropping(np.setdiff1d(state.support, self.support)).predicted(model)
        state = state.adding(np.setdiff1d(self.support, state.support), model)
        self.state = state.updated(observation) if self._model else state.least_squares(observation)
        return self.state.mean


class FullKalman(SequenceFilter):
    """The ordinary Kalman filter on every coefficient, which knows nothing of sparsity.

    It updates the prediction x̂, of covariance P, to x̂ + P Aᴴ (A P Aᴴ + σ² I)⁻¹ (y - A x̂). P is
    dense, so it takes up to 8,192 coefficients.

    Parameters
    ----------
    noise_std : float
        The standard deviation σ > 0 of a sample's noise w, in the unit of y: σ² = E|w|².
    model : SignalModel
        How the coefficients change. All enter the support in the first frame.

    Examples
    --------
    For a constant, it gives the mean of the samples so far and of the prior's zero.

    >>> from mri_kfcs.filters import FullKalman, SignalModel
    >>> kalman = FullKalman(1.0, SignalModel(step_variance=0, entry_variance=1))
    >>> [round(kalman.step([[1.0]], [y]).item(), 6) for y in (4, 5, 7)]
    [2.0, 3.0, 4.0]
    """

    def __init__(self, noise_std: float, model: SignalModel) -> None:
        super().__init__(noise_std)
        self._model = model
        self.state: State | None = None

    def _estimate(self, observation: Observation) -> Array:
        if self.state is None:
            matrix = observation.sensing.dense("the full Kalman filter")
            self.support = np.arange(matrix.shape[1])
            prior = State.empty(observation).adding(self.support, self._model)
        else:
            prior = self.state.predicted(self._model)
        self.state = self._constrained(prior.updated(observation))
        return self.state.mean

    def _constrained(self, state: State) -> State:
        """Return the updated state as it is. A subclass may impose sparsity here."""
        return state


class ModifiedCs(SequenceFilter):
    """Compressed sensing of each frame that leaves the last frame's support unpenalised.

    This is modified-CS, with no Kalman filter. With T that support, it minimises the l1 norm of x
    off T, subject to ‖y - Ax‖ ≤ σ√rows.

    Parameters
    ----------
    noise_std : float
        The standard deviation σ > 0 of a sample's noise w, in the unit of y: σ² = E|w|².
    energy : float, optional
        T is the fewest coefficients that hold this share of the last estimate's energy, but at
        most half as many as that frame had samples.
    solver : callable, optional
        `solver(A, y, known)` returns a sparse x, given the indices `known` of the support so far.
        It replaces the minimisation above.

    Examples
    --------
    Once the support is known, three samples are enough.

    >>> import numpy as np
    >>> from mri_kfcs.filters import ModifiedCs
    >>> from mri_kfcs.simulation import gaussian_matrix
    >>> sensing, x = gaussian_matrix(12, 24), np.zeros(24)
    >>> x[[3, 17]] = 2, -1
    >>> modified_cs = ModifiedCs(0.01)
    >>> first = modified_cs.step(sensing, sensing @ x)
    >>> modified_cs.support.tolist()
    [3, 17]
    >>> np.allclose(modified_cs.step(sensing[:3], sensing[:3] @ (2 * x)), 2 * x)
    True
    """

    def __init__(
        self, noise_std: float, energy: float = 0.99, solver: Solver | None = None
    ) -> None:
        super().__init__(noise_std)
        self._energy = energy
        self._solver = solver or bpdn_solver(noise_std, modified=True)

    def _estimate(self, observation: Observation) -> Array:
        x = self._solver(observation.sensing, observation.samples, self.support)
        self.support = np.sort(energy_support(x, self._energy)[: observation.sensing.rows // 2])
        return x
