"""Exact solutions of real l1 problems, by following them from zero as their bound tightens.

Each returns None where ties or dependent columns break the path.
"""

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.solvers._linear_map import LinearMap

_TINY = 1e-11


def lasso_path(
    sensing: LinearMap, y: Array, weights: Array, penalty: float, radius: float
) -> Array | None:
    """Minimise ½‖y - Ax‖² + λ Σ w|x|, lowering λ to `penalty` or until the residual is `radius`."""
    x, active = np.zeros(sensing.size), np.flatnonzero(weights == 0)
    if len(active):
        x[active] = np.linalg.lstsq(sensing.columns(active), y)[0]
    residual, signs = y - sensing.forward(x), np.zeros(sensing.size)
    pull = sensing.adjoint(residual)
    ratios = np.divide(np.abs(pull), weights, out=np.zeros(sensing.size), where=weights > 0)
    level, entering = float(ratios.max()), int(ratios.argmax())
    if level <= penalty or residual @ residual <= radius**2 + 1e-24 * (y @ y):
        return x
    active, signs[entering] = np.append(active, entering), np.sign(pull[entering])
    for _ in range(20 * sensing.rows):
        columns, pushes = sensing.columns(active), (signs * weights)[active]
        direction = _solve(columns.T @ columns, pushes)
        if direction is None:
            return None
        moved = columns @ direction
        turn = sensing.adjoint(moved)
        join, entering, sign = _first_to_bound(pull, -turn, level * weights, -weights, active)
        leave, leaving = _first_to_zero(x[active], direction, signs[active])
        reached = np.sqrt(
            max(level**2 - (residual @ residual - radius**2) / (pushes @ direction), 0)
        )
        stop = level - max(penalty, reached)
        step = min(join, leave, stop)
        x[active] += step * direction
        residual, pull, level = residual - step * moved, pull - step * turn, level - step
        if step == stop or level < 1e-9 * ratios.max():
            return x if (np.abs(pull) <= level * weights + 1e-7 * np.abs(y).max()).all() else None
        if leave <= join:
            x[active[leaving]], active = 0, np.delete(active, leaving)
        else:
            active, signs[entering] = np.append(active, entering), sign
    return None


def dantzig_path(sensing: LinearMap, y: Array, bound: float) -> Array | None:
    """Minimise ‖x‖₁ with ‖Aᵀ(y - Ax)‖∞ ≤ `bound`: primal and dual steps in turn."""
    x, dual, dual_pull, signs, sides = np.zeros((5, sensing.size))
    pull, support, tight = sensing.adjoint(y), np.zeros(0, int), np.zeros(0, int)
    level, start = float(np.abs(pull).max()), float(np.abs(pull).max())
    if level <= bound:
        return x
    newly_tight, leaving = int(np.abs(pull).argmax()), -1
    sides[newly_tight], cross = np.sign(pull[newly_tight]), np.zeros((0, 0))
    for _ in range(50 * sensing.rows):
        if leaving < 0:
            column = sensing.columns(np.array([newly_tight]))[:, 0] * sides[newly_tight]
            way = _solve(cross.T, -sensing.columns(support).T @ column)
            way = None if way is None else np.append(way, sides[newly_tight])
            tight = np.append(tight, newly_tight)
        else:
            way = _solve(cross.T, -signs[support] * (np.arange(len(support)) == leaving))
            x[support[leaving]], support = 0, np.delete(support, leaving)
        if way is None:
            return None
        turn = sensing.adjoint(sensing.columns(tight) @ way)
        join, entering, sign = _first_to_bound(dual_pull, turn, 1.0, 0.0, support)
        leave, slack = _first_to_zero(dual[tight], way, sides[tight])
        if not np.isfinite(step := min(join, leave)):
            return None
        dual[tight] += step * way
        dual_pull += step * turn
        if leave < join:
            dual[tight[slack]], tight = 0, np.delete(tight, slack)
        else:
            support, signs[entering] = np.append(support, entering), sign

        columns = sensing.columns(support)
        cross = sensing.columns(tight).T @ columns
        direction = _solve(cross, sides[tight])
        if direction is None:
            return None
        turn = sensing.adjoint(columns @ direction)
        join, newly_tight, side = _first_to_bound(pull, -turn, level, -1.0, tight)
        leave, leaving = _first_to_zero(x[support], direction, signs[support])
        step = min(join, leave, level - bound)
        x[support] += step * direction
        pull, level = pull - step * turn, level - step
        if level <= bound + 1e-10 * start:
            return x if np.abs(pull).max() <= level + 1e-7 * start else None
        if join < leave:
            leaving, sides[newly_tight] = -1, side
    return None


def _solve(matrix: Array, right: Array) -> Array | None:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return None


def _first_to_bound(
    value: Array, rate: Array, bound: Array | float, bound_rate: Array | float, skipped: Array
) -> tuple[float, int, float]:
    """When |value + t rate| first meets bound + t bound_rate: t, the index, and the sign there."""
    closing = np.array([rate - bound_rate, -rate - bound_rate])
    closing[:, skipped] = 0
    gaps = np.maximum(np.array([bound - value, bound + value]), 0)
    times = np.divide(gaps, closing, out=np.full(closing.shape, np.inf), where=closing > _TINY)
    side, index = divmod(int(times.argmin()), len(value))
    return float(times[side, index]), index, 1.0 - 2 * side


def _first_to_zero(value: Array, rate: Array, signs: Array) -> tuple[float, int]:
    times = np.divide(-value, rate, out=np.full(len(value), np.inf), where=rate * signs < -_TINY)
    return max(float(times.min()), 0.0), int(times.argmin())
