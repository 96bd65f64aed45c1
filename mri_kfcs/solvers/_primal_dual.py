"""Chambolle and Pock's primal-dual method for weighted l1 problems, real or complex."""

from collections.abc import Callable

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.solvers._linear_map import LinearMap

_SHORTEST_EPOCH = 40


def soft_threshold(values: Array, threshold: Array | float) -> Array:
    size = np.abs(values)
    return values * (np.maximum(size - threshold, 0) / np.maximum(size, 1e-300))


def primal_dual(
    operator: LinearMap,
    target: Array,
    dual_shrink: Callable[[Array, float], Array],
    weights: Array | float,
    iterations: int,
    tolerance: float | None = 1e-7,
) -> Array:
    """Minimise Σ w|x| + f(Kx - target), where `dual_shrink(v, step)` is the proximal map of f*.

    With a `tolerance`, it restarts now and then with rebalanced step sizes, and it may stop early.
    """
    x, dual = np.zeros(operator.size, target.dtype), np.zeros_like(target)
    scale = float(np.linalg.norm(target)) / np.sqrt(operator.rows)
    if not scale:
        return x
    ahead, marks, balance = x, (x, dual), 1.0 if tolerance is None else 0.3 * scale
    total, dual_total, since = np.zeros_like(x), np.zeros_like(dual), 0
    for count in range(1, iterations + 1):
        primal_step, dual_step = balance / operator.norm, 1 / (balance * operator.norm)
        dual = dual_shrink(dual + dual_step * (operator.forward(ahead) - target), dual_step)
        previous = x
        x = soft_threshold(x - primal_step * operator.adjoint(dual), primal_step * weights)
        ahead = 2 * x - previous
        if tolerance is None:
            continue
        total, dual_total, since = total + x, dual_total + dual, since + 1
        if since >= max(_SHORTEST_EPOCH, count // 6) and iterations - count >= _SHORTEST_EPOCH:
            moved = float(np.linalg.norm(x - marks[0]))
            dual_moved = float(np.linalg.norm(dual - marks[1]))
            if moved + balance * dual_moved <= tolerance * np.linalg.norm(x):
                break
            if moved and dual_moved:
                balance *= float(np.clip(moved / dual_moved / balance, 0.1, 10)) ** 0.5
            if (
                since > 4 * _SHORTEST_EPOCH
            ):  # the iterates circle the solution, and their mean is nearer
                x, dual = total / since, dual_total / since
            ahead, marks, total, dual_total, since = x, (x, dual), 0 * x, 0 * dual, 0
    return x
