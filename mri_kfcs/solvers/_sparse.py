"""Sparse recovery from y = Ax + w. A is a matrix or a PyLops operator, real or complex.

Real problems are solved exactly. Complex ones take up to `iterations` primal-dual steps.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mri_kfcs.core import Array
from mri_kfcs.solvers._homotopy import dantzig_path, lasso_path
from mri_kfcs.solvers._linear_map import LinearMap
from mri_kfcs.solvers._primal_dual import primal_dual, soft_threshold


def l1_weights(known: ArrayLike, size: int) -> Array:
    """Return `size` weights for an l1 norm: 0 where `known` (indices or a mask), and else 1."""
    weights = np.ones(size)
    free = np.asarray(known)
    weights[free if free.dtype == bool else free.astype(int)] = 0
    return weights


def bpdn(
    sensing: Any,
    samples: ArrayLike,
    radius: float,
    known: ArrayLike = (),
    *,
    iterations: int = 4000,
) -> Array:
    """Solve basis pursuit denoising: minimise ‖x‖₁ with ‖y - Ax‖ ≤ `radius`.

    A is `sensing` and y is `samples`. Indices in `known` are not penalised, which is modified-CS.
    """
    operator = LinearMap.of(sensing)
    y = operator.checked(samples)
    weights = l1_weights(known, operator.size)
    if np.isrealobj(y) and (exact := lasso_path(operator, y, weights, 0, radius)) is not None:
        return exact

    def shrink(dual: Array, step: float) -> Array:
        return dual * max(1 - step * radius / (float(np.linalg.norm(dual)) or 1), 0)

    return primal_dual(operator, y, shrink, weights, iterations)


def lasso(sensing: Any, samples: ArrayLike, weight: ArrayLike, *, iterations: int = 4000) -> Array:
    """Minimise ½‖y - Ax‖² + Σ weight |x|, with one weight or one for each coefficient."""
    operator = LinearMap.of(sensing)
    y = operator.checked(samples)
    weights = np.broadcast_to(np.asarray(weight, float), operator.size)
    scale = float(weights.max()) or 1.0
    weights = weights / scale
    if np.isrealobj(y) and (exact := lasso_path(operator, y, weights, scale, 0)) is not None:
        return exact

    def shrink(dual: Array, step: float) -> Array:
        return dual / (1 + step * scale)

    return primal_dual(operator, y, shrink, weights, iterations)


def dantzig(sensing: Any, samples: ArrayLike, bound: float, *, iterations: int = 20000) -> Array:
    """Solve the Dantzig selector: minimise ‖x‖₁ with ‖Aᴴ(y - Ax)‖∞ ≤ `bound`."""
    operator = LinearMap.of(sensing)
    y = operator.checked(samples)
    if np.isrealobj(y) and (exact := dantzig_path(operator, y, bound)) is not None:
        return exact
    correlation = operator.adjoint(y).astype(y.dtype)
    if np.abs(correlation).max() <= bound:
        return np.zeros_like(correlation)

    def normal(x: Array) -> Array:
        return operator.adjoint(operator.forward(x))

    gram = LinearMap((operator.size, operator.size), normal, normal, np.iscomplexobj(y))
    return primal_dual(
        gram, correlation, lambda dual, step: soft_threshold(dual, step * bound), 1.0, iterations
    )


def gauss_dantzig(sensing: Any, samples: ArrayLike, bound: float, threshold: float) -> Array:
    """Fit by least squares the coefficients that the Dantzig selector puts above `threshold`.

    `bound` is the selector's limit on the residual's correlation with any column.
    """
    operator = LinearMap.of(sensing)
    y = operator.checked(samples)
    x = np.zeros(operator.size, y.dtype)
    support = np.flatnonzero(np.abs(dantzig(operator, y, bound)) > threshold)
    x[support] = np.linalg.lstsq(operator.columns(support), y)[0]
    return x


def chambolle_pock(
    sensing: Any, samples: ArrayLike, known: ArrayLike = (), *, iterations: int = 1000
) -> Array:
    """Minimise ‖x‖₁ with Ax = y, by the plain primal-dual method with equal, fixed steps."""
    operator = LinearMap.of(sensing)
    weights = l1_weights(known, operator.size)
    return primal_dual(
        operator,
        operator.checked(samples),
        lambda dual, _: dual,
        weights,
        iterations,
        tolerance=None,
    )
