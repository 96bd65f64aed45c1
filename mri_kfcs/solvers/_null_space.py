"""The l1-minimising Kalman filter of Hage, Heredia Conde and Loffeld (CoSeRa 2018).

The paper's pseudocode is damaged, and is read as follows.

- Applied to the geometric sequence r as printed, Aitken's step returns the limit 0 and the filter
  stalls. So it is applied to block means of the l1 norm, and r is lowered in step with the gap that
  it estimates. A plain decay of r does at least as well.
- The measurement noise scales with the reduction that is asked for. Most of the gain over the plain
  filter comes from this.
- r⁽⁰⁾ and its decay are not stated. The plain filter's are the best of a grid, on which no pair
  makes it converge.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mri_kfcs.core import Array
from mri_kfcs.solvers._linear_map import LinearMap
from mri_kfcs.solvers._sparse import l1_weights

_FIRST_SHARE = 0.5  # r⁽⁰⁾
_PLAIN_SHARE, _PLAIN_DECAY = 0.2, 0.01  # the plain filter overshoots from a larger r⁽⁰⁾
_RELATIVE_NOISE = 100.0  # the accelerated filter's measurement variance, over the innovation²

# Gives the next r from the last, the l1 norms so far, and the dimension of the null space.
Schedule = Callable[[float, list[float], int], float]


def null_space_kalman(
    sensing: Any,
    samples: ArrayLike,
    known: ArrayLike = (),
    *,
    iterations: int = 1000,
    accelerated: bool = True,
    callback: Callable[[Array], object] | None = None,
) -> Array:
    """Find a sparse x that fits noiseless samples, by a Kalman filter in the null space of A.

    It minimises ‖x‖₁ subject to Ax = y, as in Hage, Heredia Conde and Loffeld (CoSeRa 2018). Each
    iteration pretends to measure an l1 norm that lies a share r below the present one. The state
    and its covariance span the whole null space, so the operator is formed in full.

    Parameters
    ----------
    sensing : array_like or PyLops operator, shape (rows, size)
        The sensing operator A, real or complex, with up to 8,192 columns.
    samples : array_like, shape (rows,)
        The measurements y. Any other shape is flattened.
    known : array_like, optional
        The coefficients to leave out of ‖x‖₁, as indices or as a boolean mask (size,).
    iterations : int, optional
        The most Kalman updates.
    accelerated : bool, optional
        Whether Aitken's Δ² process sets r, with a measurement noise that falls along with it.
        Otherwise r decays slowly and the noise is fixed, which is the plain filter. On a small
        problem the accelerated one can stall short of the minimum.
    callback : callable, optional
        Receives each iterate x, of shape (size,).

    Returns
    -------
    ndarray, shape (size,)
        The solution x, which is complex if A or y is.

    Examples
    --------
    >>> import numpy as np
    >>> from mri_kfcs.simulation import gaussian_matrix
    >>> from mri_kfcs.solvers import null_space_kalman
    >>> sensing, x = gaussian_matrix(80, 128), np.zeros(128)
    >>> x[[3, 17]] = 2, -1
    >>> found = null_space_kalman(sensing, sensing @ x)
    >>> np.allclose(found, x, atol=1e-3)
    True
    """
    schedule = _aitken_share if accelerated else None
    return _run_filter(sensing, samples, known, iterations, schedule, callback)


def null_space_without_aitken(
    sensing: Any, samples: ArrayLike, *, iterations: int, callback: Callable[[Array], object]
) -> Array:
    """Run the accelerated `null_space_kalman` with an r that simply decays, as a control."""

    def decayed(share: float, norms: list[float], nullity: int) -> float:
        return float(share * np.exp(-0.75 / max(nullity, 8)))

    return _run_filter(sensing, samples, (), iterations, decayed, callback)


def _run_filter(
    sensing: Any,
    samples: ArrayLike,
    known: ArrayLike,
    iterations: int,
    schedule: Schedule | None,
    callback: Callable[[Array], object] | None,
) -> Array:
    """Return the null-space filter's last iterate. With no `schedule`, it is the plain filter."""
    operator = LinearMap.of(sensing)
    y = operator.checked(samples)
    weights = l1_weights(known, operator.size)
    matrix = operator.dense("the null-space filter").astype(y.dtype)
    x = np.linalg.lstsq(matrix, y)[0]
    basis = linalg.null_space(matrix)
    nullity = basis.shape[1]
    scale = float(np.linalg.norm(x))
    if not nullity or not scale:
        return x
    basis_adjoint = basis.conj().T.copy()
    # The covariance is kept as its square root, or rounding would make it indefinite.
    root = np.eye(nullity, dtype=y.dtype, order="F")
    add_outer = linalg.get_blas_funcs("gerc" if np.iscomplexobj(y) else "ger", (root,))
    share = _FIRST_SHARE if schedule else _PLAIN_SHARE
    norms: list[float] = []
    for _ in range(iterations):
        magnitude = np.abs(x)
        norms.append(float(weights @ magnitude) / scale)
        if schedule:
            share = schedule(share, norms, nullity)
        else:
            share *= 1 - _PLAIN_DECAY / nullity
        innovation = -share * norms[-1]
        if abs(innovation) < 1e-15:
            break
        jacobian = basis_adjoint @ (x * (weights / np.maximum(magnitude, 1e-300)))
        root_jacobian = (jacobian.conj() @ root).conj()
        cross_covariance = root @ root_jacobian
        noise = _RELATIVE_NOISE * innovation**2 if schedule else 1.0
        variance = np.vdot(root_jacobian, root_jacobian).real + noise
        x = x + basis @ (cross_covariance * (scale * innovation / variance))
        downdate = -1 / (variance + np.sqrt(variance * noise))
        root = add_outer(downdate, cross_covariance, root_jacobian, a=root, overwrite_a=True)
        if callback is not None:
            callback(x)
    return x


def _aitken_share(share: float, norms: list[float], nullity: int) -> float:
    """Return the next `share` of the l1 norm to remove, lowered as the norm nears its limit.

    Aitken's Δ² process estimates that limit from the `norms` so far. Single steps zigzag, so it
    runs on the means of blocks, which grow with the `nullity`, the null space's dimension.
    """
    block = max(nullity // 4, 4)
    if len(norms) % block or len(norms) < 3 * block:
        return share
    first, second, third = np.mean(np.reshape(norms[-3 * block :], (3, block)), axis=1)
    second_difference = third - 2 * second + first
    is_converging = second_difference > 0 and third < second
    gap = (third - second) ** 2 / second_difference / third if is_converging else 0.0
    fastest, slowest = (share * np.exp(-rate * block / max(nullity, 8)) for rate in (0.75, 0.2))
    return float(np.clip(20 * gap, fastest, slowest))
