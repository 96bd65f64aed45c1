"""The l1-minimising Kalman filter of Hage, Heredia Conde and Loffeld (CoSeRa 2018).

docs/papers.md gives the reading taken of the paper's damaged pseudocode.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from mri_kfcs.core import Array
from mri_kfcs.solvers._linear_map import LinearMap
from mri_kfcs.solvers._sparse import weights_off

_FIRST_SHARE = 0.5  # r⁽⁰⁾
_PLAIN_SHARE, _PLAIN_DECAY = 0.2, 0.01  # the plain filter overshoots from a larger r⁽⁰⁾
_RELATIVE_NOISE = 100.0


def null_space_kalman(
    sensing: Any,
    samples: ArrayLike,
    known: ArrayLike = (),
    *,
    iterations: int = 1000,
    accelerated: bool = True,
    callback: Callable[[Array], object] | None = None,
) -> Array:
    """Minimise ‖x‖₁ off `known` with Ax = y, by measuring a norm a share r below the present one.

    The state and its covariance span the whole null space, so the operator is formed in full.
    `callback` receives each iterate.
    """
    schedule = _extrapolated if accelerated else None
    return _filter(sensing, samples, known, iterations, schedule, callback)


def null_space_without_aitken(
    sensing: Any, samples: ArrayLike, *, iterations: int, callback: Callable[[Array], object]
) -> Array:
    """The control: the accelerated filter, with an r that simply decays."""

    def decayed(share: float, norms: list[float], free: int) -> float:
        return float(share * np.exp(-0.75 / max(free, 8)))

    return _filter(sensing, samples, (), iterations, decayed, callback)


def _filter(
    sensing: Any,
    samples: ArrayLike,
    known: ArrayLike,
    iterations: int,
    schedule: Callable[[float, list[float], int], float] | None,
    callback: Callable[[Array], object] | None,
) -> Array:
    operator = LinearMap.of(sensing)
    y, weights = operator.checked(samples), weights_off(known, operator.size)
    matrix = operator.whole("the null-space filter").astype(y.dtype)
    x, basis = np.linalg.lstsq(matrix, y)[0], linalg.null_space(matrix)
    free, scale = basis.shape[1], float(np.linalg.norm(x))
    if not free or not scale:
        return x
    # The covariance is kept as its square root, or rounding would make it indefinite.
    adjoint, root = basis.conj().T.copy(), np.eye(free, dtype=y.dtype, order="F")
    subtract_outer = linalg.get_blas_funcs("gerc" if np.iscomplexobj(y) else "ger", (root,))
    share, norms = _FIRST_SHARE if schedule else _PLAIN_SHARE, []
    for _ in range(iterations):
        size = np.abs(x)
        norms.append(float(weights @ size) / scale)
        if schedule:
            share = schedule(share, norms, free)
        else:
            share *= 1 - _PLAIN_DECAY / free
        innovation = -share * norms[-1]
        if abs(innovation) < 1e-15:
            break
        jacobian = adjoint @ (x * (weights / np.maximum(size, 1e-300)))
        seen = (jacobian.conj() @ root).conj()
        spread = root @ seen
        noise = _RELATIVE_NOISE * innovation**2 if schedule else 1.0
        variance = np.vdot(seen, seen).real + noise
        x = x + basis @ (spread * (scale * innovation / variance))
        gain = -1 / (variance + np.sqrt(variance * noise))
        root = subtract_outer(gain, spread, seen, a=root, overwrite_a=True)
        if callback is not None:
            callback(x)
    return x


def _extrapolated(share: float, norms: list[float], free: int) -> float:
    """Lower r no faster than the norm nears its limit, which Aitken's Δ² process estimates.

    Single steps zigzag, so the process runs on the means of blocks.
    """
    block = max(free // 4, 4)
    if len(norms) % block or len(norms) < 3 * block:
        return share
    first, second, third = np.mean(np.reshape(norms[-3 * block :], (3, block)), axis=1)
    bend = third - 2 * second + first
    gap = (third - second) ** 2 / bend / third if bend > 0 and third < second else 0.0
    fastest, slowest = (share * np.exp(-rate * block / max(free, 8)) for rate in (0.75, 0.2))
    return float(np.clip(20 * gap, fastest, slowest))
