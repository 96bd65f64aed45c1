"""The algorithms of the four Vaswani papers, each a choice of the shared parts.

Each returns an object whose `step(A, y)` gives the next estimate, and whose `support` lists the
indices in use. `solver(A, y, known)` replaces the paper's sparse solver.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from mri_kfcs.core import Array, checked
from mri_kfcs.filters.papers._addition import Addition, SingularValue, Threshold
from mri_kfcs.filters.papers._deletion import BelowSmallest, Deletion, Lasting, Small
from mri_kfcs.filters.papers._state import SignalModel
from mri_kfcs.filters.papers._tracker import (
    LearningTracker,
    Recipe,
    SequenceFilter,
    Solver,
    Tracker,
)
from mri_kfcs.solvers import LinearMap, bpdn, dantzig

UNKNOWN = SignalModel(0.0, 1.0)


def noise_radius(noise_std: float, rows: int) -> float:
    """The papers' ξ, which they leave open: the root of the noise's expected energy."""
    return noise_std * float(np.sqrt(rows))


def bpdn_solver(noise_std: float, modified: bool, iterations: int = 4000) -> Solver:
    return lambda a, y, known: bpdn(
        a, y, noise_radius(noise_std, a.rows), known if modified else (), iterations=iterations
    )


def _dantzig_solver(
    noise_std: float, bound: float | None, log: Callable[[int], float] = np.log
) -> Solver:
    def solve(sensing: LinearMap, y: Array, known: Array) -> Array:
        return dantzig(
            sensing, y, noise_std * np.sqrt(2 * log(sensing.size)) if bound is None else bound
        )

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
    """The KF-ModCS paper: Algorithm 1 or 2 with a `model`; without, Algorithm 3, which learns it.

    `fixed_value`, `bounds` (ϑ_low, ϑ_high) and `deletion_factor` (C) follow its chart unless
    given, or with `fourier` its cardiac settings. A `threshold` replaces the addition rule, as in
    its stability runs. Not `modified`, this is its KF-CS Algorithm 1; with `restart`, Algorithm 2.
    A `deletion_threshold` replaces the deletion rule, and is not the paper's.
    """
    checked("addition_rule", addition_rule, int, {"least": 1, "most": 2})
    if fourier:
        fixed_value = fixed_value or 0.05
        bounds = bounds or (0.03, 0.2)
        deletion_factor = 1.0 if deletion_factor is None else deletion_factor
    conditioned = SingularValue(addition_rule, fixed_value, bounds)
    addition: Addition = conditioned if threshold is None else Threshold(threshold)
    deletion: Deletion | None = None
    if deletion_threshold is not None:
        deletion = Small(deletion_threshold)
    elif deletion_rule is not None:
        deletion = BelowSmallest(
            checked("deletion_rule", deletion_rule, int, {"least": 1, "most": 2}),
            conditioned,
            deletion_factor,
        )
    recipe = Recipe(
        solver or bpdn_solver(noise_std, modified),
        model or UNKNOWN,
        "on change" if restart else "never",
    )
    return (Tracker if model else LearningTracker)(noise_std, recipe, addition, deletion)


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
    """ICIP 2008: the whitened Dantzig selector, run on a large innovation or filtering error.

    Addition repeats up to `rounds` times. What stays under `threshold` for `window` frames is
    deleted; what moves less than `constant` leaves the support and keeps its value.
    """
    solver = solver or _dantzig_solver(noise_std, None)
    recipe = Recipe(
        solver, model, gate=gate, whiten=True, rounds=rounds, known_support=known_support
    )
    freezing = None if constant is None else Lasting(constant, window, constant=True)
    return Tracker(noise_std, recipe, Threshold(threshold), Lasting(threshold, window), freezing)


def kf_cs_2009(
    noise_std: float,
    model: SignalModel | None,
    *,
    final_least_squares: bool = False,
    most_additions: int | None = None,
    known_support: ArrayLike = (),
    solver: Solver | None = None,
) -> SequenceFilter:
    """ICASSP 2009: modified KF-CS with the paper's thresholds. With no `model`, its LS-CS."""
    recipe = Recipe(
        solver or _dantzig_solver(noise_std, None, np.log2),
        model or UNKNOWN,
        "always" if model is None else "on change" if final_least_squares else "never",
        gate=2.0,
        update_after_deletion=False,
        known_support=known_support,
    )
    return Tracker(
        noise_std,
        recipe,
        Threshold(3 * noise_std, most_additions),
        Lasting(noise_std, 3, settled=5),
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
    """KF-CS on the residual, restarted by least squares when the support changes.

    With no `model`, LS-CS. The first frame is a Gauss-Dantzig estimate and may have more rows.
    """
    recipe = Recipe(
        solver or _dantzig_solver(noise_std, bound),
        model or UNKNOWN,
        "on change" if model else "always",
    )
    return Tracker(
        noise_std, recipe, Threshold(threshold, most_additions), Small(deletion_threshold)
    )


def detection_delay(error_bound: float, step_variance: float, additions: int, risk: float) -> int:
    """τ_det: frames within which all `additions` are found, but for a probability `risk`.

    `error_bound` is B*, the bound on the sparse solver's squared error.
    """
    quantile = special.ndtri((1 - risk) ** (1 / additions) / 2)
    return int(np.ceil(4 * error_bound / (step_variance * quantile**2))) - 1
