"""The algorithms of the four Vaswani papers, each a choice of the shared parts.

Each returns an object whose `step(A, y)` gives the next estimate, and whose `support` lists the
indices in use. `solver(A, y, known)` replaces the paper's sparse solver.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mri_kfcs.core import Array, check_setting
from mri_kfcs.filters.papers._addition import Addition, SingularValue, Threshold
from mri_kfcs.filters.papers._deletion import BelowSmallest, BelowThreshold, Deletion, Persistent
from mri_kfcs.filters.papers._state import SignalModel
from mri_kfcs.filters.papers._tracker import (
    LearningTracker,
    LeastSquares,
    Recipe,
    SequenceFilter,
    Solver,
    Tracker,
)
from mri_kfcs.solvers import LinearMap, bpdn, dantzig

PLACEHOLDER_MODEL = SignalModel(0.0, 1.0)  # a stand-in, where the model is learnt or is not used


def noise_radius(noise_std: float, rows: int) -> float:
    """Return σ√n, the noise's RMS norm, as the bound ξ that the papers leave open."""
    return noise_std * float(np.sqrt(rows))


def bpdn_solver(noise_std: float, modified: bool, iterations: int = 4000) -> Solver:
    """Return a BPDN solver with the bound σ√n; if `modified`, the known support is free."""

    def solve(sensing: LinearMap, y: Array, known: Array) -> Array:
        radius = noise_radius(noise_std, sensing.rows)
        return bpdn(sensing, y, radius, known if modified else (), iterations=iterations)

    return solve


def _dantzig_solver(
    noise_std: float, bound: float | None, log: Callable[[int], float] = np.log
) -> Solver:
    """Return a Dantzig selector with this `bound`, or else σ√(2 log m) for m unknowns."""

    def solve(sensing: LinearMap, y: Array, known: Array) -> Array:
        if bound is not None:
            return dantzig(sensing, y, bound)
        return dantzig(sensing, y, noise_std * np.sqrt(2 * log(sensing.size)))

    return solve


def kf_modcs(
    noise_std: float,
    model: SignalModel | None = None,
    *,
    addition_rule: int = 2,
    deletion_rule: int | None = 2,
    fixed_value: float | None = None,
    bounds: tuple[float, float] | None = None,
    deletion_factor: float | None = None,
    deletion_threshold: float | None = None,
    fourier: bool = False,
    threshold: float | None = None,
    modified: bool = True,
    restart: bool = False,
    solver: Solver | None = None,
) -> SequenceFilter:
    """Build KF-ModCS, a Kalman filter on a sparse support that modified-CS keeps up to date.

    Each frame has a Kalman update on the last support, modified-CS of the residual, additions, a
    second update, and deletions. With a `model` this is the KF-ModCS paper's Algorithm 1 or 2, and
    without one its Algorithm 3. Below, ϑ_min is the smallest singular value of the support's
    columns of A.

    Parameters
    ----------
    noise_std : float
        The standard deviation σ > 0 of a sample's noise w, in the unit of y: σ² = E|w|².
    model : SignalModel, optional
        How the coefficients change. By default it is learnt from the estimates so far.
    addition_rule : {1, 2}, optional
        Rule 1 (equation 18) adds the largest candidates while ϑ_min stays above `fixed_value`.
        Rule 2 keeps the last frame's threshold α_add while ϑ_min stays within `bounds`.
    deletion_rule : {1, 2, None}, optional
        With m the last frame's smallest magnitude on the support, rule 1 (equation 23) deletes
        what is under 0.7 m less an estimate of the error, and rule 2 (equation 24) what is under
        C m. None deletes nothing.
    fixed_value : float, optional
        The floor on ϑ_min. By default the paper's chart sets it, from 0.7 for a very sparse first
        frame down to 0.3.
    bounds : (float, float), optional
        ϑ_low and ϑ_high of addition rule 2. The chart has `fixed_value` - 0.15 and + 0.35.
    deletion_factor : float, optional
        C of deletion rule 2. The chart has 1.2 - `fixed_value`.
    deletion_threshold : float, optional
        A magnitude, in the unit of x, under which a coefficient is deleted. It replaces the
        deletion rule, and is not the paper's.
    fourier : bool, optional
        Whether the paper's cardiac settings replace the chart: `fixed_value` 0.05, `bounds`
        (0.03, 0.2) and `deletion_factor` 1, unless those are given.
    threshold : float, optional
        A magnitude, in the unit of x, above which a candidate is added. It replaces the addition
        rule, as in the paper's stability runs. The chart is then not read, and C is 0.5 unless
        `fixed_value`, `deletion_factor` or `fourier` sets it.
    modified : bool, optional
        Whether the search of the residual leaves the support unpenalised. If not, this is the
        paper's KF-CS Algorithm 1. It has no effect on a `solver` of your own.
    restart : bool, optional
        Whether least squares replaces the Kalman update when the support changes. With `modified`
        false, this is the paper's KF-CS Algorithm 2.
    solver : callable, optional
        `solver(A, y, known)` returns a sparse x, given the indices `known` of the support so far.
        It replaces `mri_kfcs.solvers.bpdn` with the radius σ√rows.

    Returns
    -------
    SequenceFilter
        A filter whose `step(A, y)` returns the next frame's estimate of x, and whose `support`
        lists the indices in use.

    Examples
    --------
    A third coefficient appears in the second frame, and joins the support.

    >>> import numpy as np
    >>> from mri_kfcs.filters import SignalModel, kf_modcs
    >>> from mri_kfcs.simulation import gaussian_matrix
    >>> sensing, signal = gaussian_matrix(20, 40), np.zeros((2, 40))
    >>> signal[:, [3, 17]] = 2, -1
    >>> signal[1, 30] = 1.5
    >>> model = SignalModel(step_variance=0.01, entry_variance=4)
    >>> tracker = kf_modcs(0.01, model, threshold=0.1)
    >>> for x in signal:
    ...     estimate = tracker.step(sensing, sensing @ x)
    ...     print(tracker.support.tolist(), np.allclose(estimate, x, atol=0.01))
    [3, 17] True
    [3, 17, 30] True
    """
    check_setting("addition_rule", addition_rule, int, {"least": 1, "most": 2})
    if fourier:
        fixed_value = fixed_value or 0.05
        bounds = bounds or (0.03, 0.2)
        deletion_factor = 1.0 if deletion_factor is None else deletion_factor
    papers_addition = SingularValue(addition_rule, fixed_value, bounds)
    addition: Addition = papers_addition if threshold is None else Threshold(threshold)
    deletion: Deletion | None = None
    if deletion_threshold is not None:
        deletion = BelowThreshold(deletion_threshold)
    elif deletion_rule is not None:
        rule = check_setting("deletion_rule", deletion_rule, int, {"least": 1, "most": 2})
        deletion = BelowSmallest(rule, papers_addition, deletion_factor)
    recipe = Recipe(
        solver or bpdn_solver(noise_std, modified),
        model or PLACEHOLDER_MODEL,
        least_squares="on change" if restart else "never",
    )
    if model is None:
        return LearningTracker(noise_std, recipe, addition, deletion)
    return Tracker(noise_std, recipe, addition, deletion)


def kf_cs_2008(
    noise_std: float,
    model: SignalModel,
    threshold: float,
    *,
    known_support: ArrayLike = (),
    gate: float = 2.0,
    rounds: int = 1,
    window: int = 3,
    constant: float | None = None,
    solver: Solver | None = None,
) -> SequenceFilter:
    """Build the first Kalman-filtered compressed sensing (KF-CS), of Vaswani's ICIP 2008 paper.

    A Kalman filter runs on the support. When its innovation e = y - A x̂, the error in predicting
    the samples, is too large for its covariance Σ, a Dantzig selector searches the whitened
    innovation for coefficients to add.

    Parameters
    ----------
    noise_std : float
        The standard deviation σ > 0 of a sample's noise w, in the unit of y: σ² = E|w|².
    model : SignalModel
        How the coefficients change.
    threshold : float
        A magnitude, in the unit of x. What the search finds above it is added, and a coefficient
        whose RMS over `window` frames is under it is deleted.
    known_support : array_like of int, optional
        The indices that are on the support from the first frame, or a boolean mask.
    gate : float, optional
        The search runs when eᴴ Σ⁻¹ e / rows exceeds this. It is about 1 if nothing is missing.
    rounds : int, optional
        The most times to search and add in one frame.
    window : int, optional
        The number of frames over which `threshold` and `constant` judge a coefficient.
    constant : float, optional
        A coefficient whose standard deviation over `window` frames is under this, in the unit of
        x, leaves the support and keeps its value. By default none does.
    solver : callable, optional
        `solver(A, y, known)` returns a sparse x, given the indices `known` of the support so far.
        It replaces the Dantzig selector with the bound σ√(2 ln size).

    Returns
    -------
    SequenceFilter
        A filter whose `step(A, y)` returns the next frame's estimate of x, and whose `support`
        lists the indices in use.

    Examples
    --------
    A third coefficient appears in the second frame, and joins the support.

    >>> import numpy as np
    >>> from mri_kfcs.filters import SignalModel, kf_cs_2008
    >>> from mri_kfcs.simulation import gaussian_matrix
    >>> sensing, signal = gaussian_matrix(20, 40), np.zeros((2, 40))
    >>> signal[:, [3, 17]] = 2, -1
    >>> signal[1, 30] = 1.5
    >>> model = SignalModel(step_variance=0.01, entry_variance=4)
    >>> tracker = kf_cs_2008(0.01, model, threshold=0.1)
    >>> for x in signal:
    ...     estimate = tracker.step(sensing, sensing @ x)
    ...     print(tracker.support.tolist(), np.allclose(estimate, x, atol=0.01))
    [3, 17] True
    [3, 17, 30] True
    """
    solver = solver or _dantzig_solver(noise_std, None)
    # The paper tests the innovation or the filtering error, but whitened their norms are equal.
    # It whitens the residual; the matrix must be whitened with it.
    recipe = Recipe(
        solver, model, gate=gate, whiten=True, rounds=rounds, known_support=known_support
    )
    freezing = None if constant is None else Persistent(constant, window, constant=True)
    return Tracker(noise_std, recipe, Threshold(threshold), Persistent(threshold, window), freezing)


def kf_cs_2009(
    noise_std: float,
    model: SignalModel | None,
    *,
    final_least_squares: bool = False,
    most_additions: int | None = None,
    known_support: ArrayLike = (),
    solver: Solver | None = None,
) -> SequenceFilter:
    """Build the Kalman-filtered compressed sensing (KF-CS) of Vaswani's ICASSP 2009 paper.

    A Kalman filter runs on the support. When the test of `kf_cs_2008` exceeds a gate of 2, a
    Dantzig selector searches the filter's residual, and what it finds above 3σ is added. Once the
    support has kept its size for 5 frames, what has an RMS under σ over 3 frames is deleted.

    Parameters
    ----------
    noise_std : float
        The standard deviation σ > 0 of a sample's noise w, in the unit of y: σ² = E|w|².
    model : SignalModel or None
        How the coefficients change. With None, least squares replaces every Kalman update, which
        is the paper's LS-CS.
    final_least_squares : bool, optional
        Whether least squares replaces the Kalman update that follows an addition.
    most_additions : int, optional
        The most coefficients, largest first, to add in a frame once there is a support.
    known_support : array_like of int, optional
        The indices that are on the support from the first frame, or a boolean mask.
    solver : callable, optional
        `solver(A, y, known)` returns a sparse x, given the indices `known` of the support so far.
        It replaces the Dantzig selector with the bound σ√(2 log₂ size).

    Returns
    -------
    SequenceFilter
        A filter whose `step(A, y)` returns the next frame's estimate of x, and whose `support`
        lists the indices in use.

    Examples
    --------
    A third coefficient appears in the second frame, and joins the support.

    >>> import numpy as np
    >>> from mri_kfcs.filters import SignalModel, kf_cs_2009
    >>> from mri_kfcs.simulation import gaussian_matrix
    >>> sensing, signal = gaussian_matrix(20, 40), np.zeros((2, 40))
    >>> signal[:, [3, 17]] = 2, -1
    >>> signal[1, 30] = 1.5
    >>> model = SignalModel(step_variance=0.01, entry_variance=4)
    >>> tracker = kf_cs_2009(0.01, model, most_additions=1)
    >>> for x in signal:
    ...     estimate = tracker.step(sensing, sensing @ x)
    ...     print(tracker.support.tolist(), np.allclose(estimate, x, atol=0.01))
    [3, 17] True
    [3, 17, 30] True
    """
    least_squares: LeastSquares = "on change" if final_least_squares else "never"
    if model is None:
        least_squares = "always"
    recipe = Recipe(
        solver or _dantzig_solver(noise_std, None, np.log2),
        model or PLACEHOLDER_MODEL,
        least_squares,
        gate=2.0,
        update_after_deletion=False,
        known_support=known_support,
    )
    return Tracker(
        noise_std,
        recipe,
        Threshold(3 * noise_std, most_additions),
        Persistent(noise_std, 3, settled=5),
    )


def kf_cs_residual(
    noise_std: float,
    model: SignalModel | None,
    threshold: float,
    *,
    deletion_threshold: float = 0.0,
    bound: float | None = None,
    most_additions: int | None = None,
    solver: Solver | None = None,
) -> SequenceFilter:
    """Build the KF-CS that applies compressed sensing to every frame's Kalman residual.

    This is the algorithm of arXiv:0912.1628. A Dantzig selector searches y - A x̂ for coefficients
    to add, and least squares restarts the filter whenever the support changes. So the first frame
    is a Gauss-Dantzig estimate; it may have more rows than the rest.

    Parameters
    ----------
    noise_std : float
        The standard deviation σ > 0 of a sample's noise w, in the unit of y: σ² = E|w|².
    model : SignalModel or None
        How the coefficients change. With None, least squares replaces every Kalman update, which
        is LS-CS.
    threshold : float
        The magnitude, in the unit of x, above which what the search finds is added.
    deletion_threshold : float, optional
        The magnitude, in the unit of x, under which a coefficient is deleted. Zero deletes nothing.
    bound : float, optional
        The Dantzig selector's limit on ‖Aᴴ residual‖∞. By default, σ√(2 ln size).
    most_additions : int, optional
        The most coefficients, largest first, to add in a frame once there is a support.
    solver : callable, optional
        `solver(A, y, known)` returns a sparse x, given the indices `known` of the support so far.
        It replaces the Dantzig selector, and so `bound` too.

    Returns
    -------
    SequenceFilter
        A filter whose `step(A, y)` returns the next frame's estimate of x, and whose `support`
        lists the indices in use.

    Examples
    --------
    A third coefficient appears in the second frame, and joins the support.

    >>> import numpy as np
    >>> from mri_kfcs.filters import SignalModel, kf_cs_residual
    >>> from mri_kfcs.simulation import gaussian_matrix
    >>> sensing, signal = gaussian_matrix(20, 40), np.zeros((2, 40))
    >>> signal[:, [3, 17]] = 2, -1
    >>> signal[1, 30] = 1.5
    >>> model = SignalModel(step_variance=0.01, entry_variance=4)
    >>> tracker = kf_cs_residual(0.01, model, threshold=0.1)
    >>> for x in signal:
    ...     estimate = tracker.step(sensing, sensing @ x)
    ...     print(tracker.support.tolist(), np.allclose(estimate, x, atol=0.01))
    [3, 17] True
    [3, 17, 30] True
    """
    recipe = Recipe(
        solver or _dantzig_solver(noise_std, bound),
        model or PLACEHOLDER_MODEL,
        least_squares="on change" if model else "always",
    )
    return Tracker(
        noise_std, recipe, Threshold(threshold, most_additions), BelowThreshold(deletion_threshold)
    )


def detection_delay(error_bound: float, step_variance: float, additions: int, risk: float) -> int:
    """Return the number of frames within which KF-CS is likely to find all new coefficients.

    This is the bound of arXiv:0912.1628, for coefficients that take a random walk from zero. With
    Q the tail probability of the standard normal distribution,

        τ_det = ⌈4 B* / (σ²_sys Q⁻¹((1 - ε)^(1/S) / 2)²)⌉ - 1.

    Parameters
    ----------
    error_bound : float
        B*, the bound on the sparse solver's squared error, in the unit of x squared.
    step_variance : float
        σ²_sys, the variance of a coefficient's change in one frame, in the same unit.
    additions : int
        S, the number of coefficients that enter the support together.
    risk : float
        ε, the probability, between 0 and 1, that one or more are still missed after the delay.

    Returns
    -------
    int
        The delay τ_det, in frames.

    Examples
    --------
    Coefficients that change faster stand out sooner.

    >>> from mri_kfcs.filters import detection_delay
    >>> [detection_delay(0.01, variance, additions=2, risk=0.1) for variance in (1, 4)]
    [9, 2]
    """
    quantile = special.ndtri((1 - risk) ** (1 / additions) / 2)
    return int(np.ceil(4 * error_bound / (step_variance * quantile**2))) - 1
