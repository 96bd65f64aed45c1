"""Sparse recovery from y = Ax + w. A is a matrix or a PyLops operator, real or complex.

Real problems are solved exactly where homotopy can. The rest take up to `iterations` primal-dual
steps, and `chambolle_pock` always takes them.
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
    """Find a sparse x that fits the samples to within the noise, by basis pursuit denoising.

    It minimises ‖x‖₁ subject to ‖y - Ax‖ ≤ `radius`. With `known` coefficients, it is modified-CS.

    Parameters
    ----------
    sensing : array_like or PyLops operator, shape (rows, size)
        The sensing operator A, real or complex.
    samples : array_like, shape (rows,)
        The measurements y. Any other shape is flattened.
    radius : float
        The largest norm of the residual, in the unit of y. For noise of standard deviation σ,
        σ√rows is usual. Zero asks for an exact fit.
    known : array_like, optional
        The coefficients to leave out of ‖x‖₁, as indices or as a boolean mask (size,).
    iterations : int, optional
        The most primal-dual steps. A real problem is solved exactly by homotopy, and needs them
        only if ties or dependent columns break that.

    Returns
    -------
    ndarray, shape (size,)
        The solution x, which is complex if A or y is.

    Examples
    --------
    Twelve samples are enough to find two non-zero coefficients among 24.

    >>> import numpy as np
    >>> from mri_kfcs.simulation import gaussian_matrix
    >>> from mri_kfcs.solvers import bpdn
    >>> sensing, x = gaussian_matrix(12, 24), np.zeros(24)
    >>> x[[3, 17]] = 2, -1
    >>> found = bpdn(sensing, sensing @ x, radius=0)
    >>> np.allclose(found, x)
    True
    """
    operator = LinearMap.of(sensing)
    y = operator.checked(samples)
    weights = l1_weights(known, operator.size)
    if np.isrealobj(y) and (exact := lasso_path(operator, y, weights, 0, radius)) is not None:
        return exact

    def shrink(dual: Array, step: float) -> Array:
        """Shorten the dual vector by step · radius: the proximal step of the residual's bound."""
        return dual * max(1 - step * radius / (float(np.linalg.norm(dual)) or 1), 0)

    return primal_dual(operator, y, shrink, weights, iterations)


def lasso(sensing: Any, samples: ArrayLike, weight: ArrayLike, *, iterations: int = 4000) -> Array:
    """Find a sparse x by least squares with an l1 penalty, the lasso.

    It minimises ½‖y - Ax‖² + Σ weight |x|.

    Parameters
    ----------
    sensing : array_like or PyLops operator, shape (rows, size)
        The sensing operator A, real or complex.
    samples : array_like, shape (rows,)
        The measurements y. Any other shape is flattened.
    weight : float or array_like, shape (size,)
        The penalty λ ≥ 0, in the unit of Aᴴy: one for all coefficients, or one for each.
    iterations : int, optional
        The most primal-dual steps. A real problem is solved exactly by homotopy, and needs them
        only if ties or dependent columns break that.

    Returns
    -------
    ndarray, shape (size,)
        The solution x, which is complex if A or y is.

    Examples
    --------
    If A is the identity, the lasso is soft thresholding.

    >>> import numpy as np
    >>> from mri_kfcs.solvers import lasso
    >>> lasso(np.eye(3), [3.0, -2.0, 0.5], weight=1).round(6).tolist()
    [2.0, -1.0, 0.0]
    """
    operator = LinearMap.of(sensing)
    y = operator.checked(samples)
    weights = np.broadcast_to(np.asarray(weight, float), operator.size)
    scale = float(weights.max()) or 1.0
    weights = weights / scale
    if np.isrealobj(y) and (exact := lasso_path(operator, y, weights, scale, 0)) is not None:
        return exact

    def shrink(dual: Array, step: float) -> Array:
        """Scale the dual vector down: the proximal step of the term ‖y - Ax‖² / (2 scale)."""
        return dual / (1 + step * scale)

    return primal_dual(operator, y, shrink, weights, iterations)


def dantzig(sensing: Any, samples: ArrayLike, bound: float, *, iterations: int = 20000) -> Array:
    """Find a sparse x whose residual resembles no column of A, by the Dantzig selector.

    It minimises ‖x‖₁ subject to ‖Aᴴ(y - Ax)‖∞ ≤ `bound`.

    Parameters
    ----------
    sensing : array_like or PyLops operator, shape (rows, size)
        The sensing operator A, real or complex.
    samples : array_like, shape (rows,)
        The measurements y. Any other shape is flattened.
    bound : float
        The limit on the residual's correlation with any column, in the unit of Aᴴy. For columns
        of unit norm and noise of standard deviation σ, σ√(2 ln size) is usual.
    iterations : int, optional
        The most primal-dual steps. A real problem is solved exactly by homotopy, and needs them
        only if ties or dependent columns break that.

    Returns
    -------
    ndarray, shape (size,)
        The solution x, which is complex if A or y is.

    Examples
    --------
    It finds the two non-zero coefficients, but shrinks them; compare `gauss_dantzig`.

    >>> import numpy as np
    >>> from mri_kfcs.simulation import gaussian_matrix
    >>> from mri_kfcs.solvers import dantzig
    >>> sensing, x = gaussian_matrix(12, 24), np.zeros(24)
    >>> x[[3, 17]] = 2, -1
    >>> found = dantzig(sensing, sensing @ x, bound=0.1)
    >>> np.flatnonzero(found).tolist(), found[[3, 17]].round(1).tolist()
    ([3, 17], [1.9, -0.9])
    """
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
    """Find the support by the Dantzig selector, and then fit its values by least squares.

    The second fit undoes the shrinkage of `dantzig`.

    Parameters
    ----------
    sensing : array_like or PyLops operator, shape (rows, size)
        The sensing operator A, real or complex.
    samples : array_like, shape (rows,)
        The measurements y. Any other shape is flattened.
    bound : float
        The selector's limit on the residual's correlation with any column, in the unit of Aᴴy.
    threshold : float
        The magnitude, in the unit of x, above which the selector's coefficients form the support.

    Returns
    -------
    ndarray, shape (size,)
        The solution x, which is complex if A or y is. It is zero off the support.

    Examples
    --------
    >>> import numpy as np
    >>> from mri_kfcs.simulation import gaussian_matrix
    >>> from mri_kfcs.solvers import gauss_dantzig
    >>> sensing, x = gaussian_matrix(12, 24), np.zeros(24)
    >>> x[[3, 17]] = 2, -1
    >>> found = gauss_dantzig(sensing, sensing @ x, bound=0.1, threshold=0.5)
    >>> np.allclose(found, x)
    True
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
    """Find a sparse x that fits noiseless samples, by Chambolle and Pock's primal-dual method.

    It minimises ‖x‖₁ subject to Ax = y. This is the plain method, with equal, fixed steps.

    Parameters
    ----------
    sensing : array_like or PyLops operator, shape (rows, size)
        The sensing operator A, real or complex.
    samples : array_like, shape (rows,)
        The measurements y. Any other shape is flattened.
    known : array_like, optional
        The coefficients to leave out of ‖x‖₁, as indices or as a boolean mask (size,).
    iterations : int, optional
        The number of steps. It does not stop early.

    Returns
    -------
    ndarray, shape (size,)
        The solution x, which is complex if A or y is.

    Examples
    --------
    >>> import numpy as np
    >>> from mri_kfcs.simulation import gaussian_matrix
    >>> from mri_kfcs.solvers import chambolle_pock
    >>> sensing, x = gaussian_matrix(12, 24), np.zeros(24)
    >>> x[[3, 17]] = 2, -1
    >>> found = chambolle_pock(sensing, sensing @ x)
    >>> np.allclose(found, x, atol=1e-6)
    True
    """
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
