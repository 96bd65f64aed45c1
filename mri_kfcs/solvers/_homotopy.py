"""Exact solutions of real l1 problems by homotopy: followed from zero as their bound tightens.

The solution is linear in the bound, between breakpoints at which a coefficient joins or leaves
the support. `correlation` is Aᵀ(y - Ax). Each solver returns None where ties or dependent columns
break the path.
"""

from typing import NamedTuple

import numpy as np

from mri_kfcs.core import Array
from mri_kfcs.solvers._linear_map import LinearMap

_TINY = 1e-11


class _Breakpoint(NamedTuple):
    """The next place on the path at which one entry meets its bound, or zero."""

    step: float
    entry: int
    sign: float = 0.0  # of the bound that it meets


def lasso_path(
    sensing: LinearMap, y: Array, weights: Array, penalty: float, radius: float
) -> Array | None:
    """Minimise ½‖y - Ax‖² + λ Σ w|x|, lowering λ to `penalty` or until the residual is `radius`.

    w is `weights`, one for each coefficient.
    """
    x, signs = np.zeros((2, sensing.size))
    support = np.flatnonzero(weights == 0)
    if len(support):
        x[support] = np.linalg.lstsq(sensing.columns(support), y)[0]
    residual = y - sensing.forward(x)
    correlation = sensing.adjoint(residual)
    ratios = np.divide(np.abs(correlation), weights, out=np.zeros(sensing.size), where=weights > 0)
    level = float(ratios.max())  # λ
    if level <= penalty or residual @ residual <= radius**2 + 1e-24 * (y @ y):
        return x
    first = int(ratios.argmax())
    support = np.append(support, first)
    signs[first] = np.sign(correlation[first])
    for _ in range(20 * sensing.rows):
        columns = sensing.columns(support)
        subgradient = (signs * weights)[support]
        direction = _solve(columns.T @ columns, subgradient)
        if direction is None:
            return None
        fit_rate = columns @ direction
        correlation_rate = sensing.adjoint(fit_rate)
        join = _first_to_bound(correlation, -correlation_rate, level * weights, -weights, support)
        leave = _first_to_zero(x[support], direction, signs[support])
        excess = (residual @ residual - radius**2) / (subgradient @ direction)
        level_at_radius = np.sqrt(max(level**2 - excess, 0))
        step_to_end = level - max(penalty, level_at_radius)
        step = min(join.step, leave.step, step_to_end)

        x[support] += step * direction
        residual = residual - step * fit_rate
        correlation = correlation - step * correlation_rate
        level -= step
        if step == step_to_end or level < 1e-9 * ratios.max():
            is_optimal = (np.abs(correlation) <= level * weights + 1e-7 * np.abs(y).max()).all()
            return x if is_optimal else None
        if leave.step <= join.step:
            x[support[leave.entry]] = 0
            support = np.delete(support, leave.entry)
        else:
            support = np.append(support, join.entry)
            signs[join.entry] = join.sign
    return None


def dantzig_path(sensing: LinearMap, y: Array, bound: float) -> Array | None:
    """Minimise ‖x‖₁ with ‖Aᵀ(y - Ax)‖∞ ≤ `bound`, by dual and primal steps in turn."""
    path = _DantzigPath(sensing, y)
    start = path.level
    if start <= bound:
        return path.x
    for _ in range(50 * sensing.rows):
        if not (path.step_dual() and path.step_primal(bound)):
            return None
        if path.level <= bound + 1e-10 * start:
            is_feasible = np.abs(path.correlation).max() <= path.level + 1e-7 * start
            return path.x if is_feasible else None
    return None


class _DantzigPath:
    """A primal and a dual solution of the Dantzig selector, for the bound `level`.

    The constraints that are `tight`, with |correlation| = `level`, are the dual's support.
    """

    def __init__(self, sensing: LinearMap, y: Array) -> None:
        self.sensing = sensing
        self.x, self.signs = np.zeros((2, sensing.size))
        self.dual, self.dual_signs, self.dual_correlation = np.zeros((3, sensing.size))
        self.support, self.tight = np.zeros((2, 0), int)
        self.cross_gram = np.zeros((0, 0))  # (tight, support) of AᵀA
        self.correlation = sensing.adjoint(y)
        self.level = float(np.abs(self.correlation).max())
        # A primal step ends when a constraint becomes tight, or an entry of the support leaves.
        self.newly_tight = int(np.abs(self.correlation).argmax())
        self.leaving: int | None = None
        self.dual_signs[self.newly_tight] = np.sign(self.correlation[self.newly_tight])

    def step_dual(self) -> bool:
        """Move the dual solution to its next breakpoint. Return whether the path goes on."""
        direction = self._tighten() if self.leaving is None else self._drop_leaving(self.leaving)
        if direction is None:
            return False
        rate = self.sensing.adjoint(self.sensing.columns(self.tight) @ direction)
        join = _first_to_bound(self.dual_correlation, rate, 1.0, 0.0, self.support)
        slacken = _first_to_zero(self.dual[self.tight], direction, self.dual_signs[self.tight])
        step = min(join.step, slacken.step)
        if not np.isfinite(step):
            return False
        self.dual[self.tight] += step * direction
        self.dual_correlation += step * rate
        if slacken.step < join.step:
            self.dual[self.tight[slacken.entry]] = 0
            self.tight = np.delete(self.tight, slacken.entry)
        else:
            self.support = np.append(self.support, join.entry)
            self.signs[join.entry] = join.sign
        return True

    def step_primal(self, bound: float) -> bool:
        """Lower `level` to the next breakpoint, or to `bound`. Return whether the path goes on."""
        columns = self.sensing.columns(self.support)
        self.cross_gram = self.sensing.columns(self.tight).T @ columns
        direction = _solve(self.cross_gram, self.dual_signs[self.tight])
        if direction is None:
            return False
        rate = self.sensing.adjoint(columns @ direction)
        tighten = _first_to_bound(self.correlation, -rate, self.level, -1.0, self.tight)
        leave = _first_to_zero(self.x[self.support], direction, self.signs[self.support])
        step = min(tighten.step, leave.step, self.level - bound)
        self.x[self.support] += step * direction
        self.correlation = self.correlation - step * rate
        self.level -= step
        if tighten.step < leave.step:
            self.leaving = None
            self.newly_tight = tighten.entry
            self.dual_signs[tighten.entry] = tighten.sign
        else:
            self.leaving = leave.entry
        return True

    def _tighten(self) -> Array | None:
        """Add the newly tight constraint, and return the direction in which the dual then moves."""
        sign = self.dual_signs[self.newly_tight]
        column = self.sensing.columns(np.array([self.newly_tight]))[:, 0] * sign
        direction = _solve(self.cross_gram.T, -self.sensing.columns(self.support).T @ column)
        self.tight = np.append(self.tight, self.newly_tight)
        return None if direction is None else np.append(direction, sign)

    def _drop_leaving(self, entry: int) -> Array | None:
        """Remove an `entry` of the support, and return the direction that the dual then takes."""
        is_leaving = np.arange(len(self.support)) == entry
        direction = _solve(self.cross_gram.T, -self.signs[self.support] * is_leaving)
        self.x[self.support[entry]] = 0
        self.support = np.delete(self.support, entry)
        return direction


def _solve(matrix: Array, right: Array) -> Array | None:
    """Solve matrix · x = right, or return None if the matrix is singular."""
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return None


def _first_to_bound(
    value: Array, rate: Array, bound: Array | float, bound_rate: Array | float, skipped: Array
) -> _Breakpoint:
    """Find the least t at which |value + t rate| meets bound + t bound_rate.

    The entries whose indices are in `skipped` are left out.
    """
    closing = np.array([rate - bound_rate, -rate - bound_rate])
    closing[:, skipped] = 0
    gaps = np.maximum(np.array([bound - value, bound + value]), 0)
    times = np.divide(gaps, closing, out=np.full(closing.shape, np.inf), where=closing > _TINY)
    side, index = divmod(int(times.argmin()), len(value))
    return _Breakpoint(float(times[side, index]), index, -1.0 if side else 1.0)


def _first_to_zero(value: Array, rate: Array, signs: Array) -> _Breakpoint:
    """Find the least t at which an entry of value + t rate, with these `signs`, shrinks to zero."""
    times = np.divide(-value, rate, out=np.full(len(value), np.inf), where=rate * signs < -_TINY)
    return _Breakpoint(max(float(times.min()), 0.0), int(times.argmin()))
