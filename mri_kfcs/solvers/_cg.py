"""Preconditioned conjugate gradients."""

from collections.abc import Callable

import numpy as np

from mri_kfcs.core import Array, Real
from mri_kfcs.kernels import kernel, parallel_map

_MIN_THREADED_LENGTH = 200_000  # a shorter vector is done before a second thread wakes
_SUM_BLOCK = 2048  # sums are single precision only within a block this long


def conjugate_gradient(
    apply: Callable[[Array, Array], Callable[[Real], None] | None],
    diagonal: Array,
    preconditioner: Array,
    solution: Array,
    residual: Array,
    steps: int,
    extra_steps: int = 0,
    worthwhile: float = 0.0,
) -> None:
    """Improve `solution` of the real system (A + diag(diagonal)) u = b and its `residual` in place.

    `apply(v, out)` writes A v, and may return a function to be told how far along v the step went.
    `preconditioner` approximates the inverse of the diagonal.
    After `steps`, up to `extra_steps` follow while each lowers the cost by `worthwhile`.
    """
    direction, product = np.zeros_like(residual), np.zeros_like(residual)
    real = residual.dtype.type
    residual_norm = _over_halves(
        _take_step, real(0), direction, product, preconditioner, solution, residual
    )
    floor = residual_norm * float(np.finfo(real).eps) ** 2
    momentum = 0.0
    for count in range(1, steps + extra_steps + 1):
        if residual_norm <= floor:
            return
        _over_halves(_update_direction, real(momentum), preconditioner, residual, direction)
        on_step = apply(direction, product)
        curvature = _over_halves(_add_diagonal, real(1), diagonal, direction, product)
        if curvature <= 0:  # only rounding is left
            return
        step = real(residual_norm / curvature)
        previous_norm = residual_norm
        residual_norm = _over_halves(
            _take_step, step, direction, product, preconditioner, solution, residual
        )
        momentum = residual_norm / previous_norm
        if on_step:
            on_step(step)
        if count >= steps and step * previous_norm < worthwhile:
            return


def conjugate_directions(
    apply: Callable[[Array], Array],
    precondition: Callable[[Array], Array],
    residual: Array,
    steps: int,
) -> Array:
    """Solve the Hermitian system A x = `residual` from zero, in up to `steps` preconditioned steps.

    `apply(v)` returns A v. Unlike CG, each direction is made A-orthogonal to all before it, so that
    rounding does not grow in a short, ill-conditioned complex system.
    """
    solution = np.zeros_like(residual)
    directions, products = np.zeros((2, steps, len(residual)), residual.dtype)
    first_norm = 0.0
    for step in range(steps):
        direction = precondition(residual)
        residual_norm = np.vdot(residual, direction).real
        first_norm = first_norm or float(residual_norm)
        if not residual_norm > 1e-6 * first_norm:
            break
        direction -= (products[:step] @ direction.conj()).conj() @ directions[:step]
        product = apply(direction)
        curvature = max(float(np.vdot(direction, product).real), 1e-30)
        directions[step] = direction / curvature**0.5
        products[step] = product / curvature**0.5
        length = np.vdot(directions[step], residual)
        solution += length * directions[step]
        residual = residual - length * products[step]
    return solution


def accumulate(total: Array, gain: float, part: Array, kept: float = 1) -> None:
    """Set total = kept · total + gain · part in place, for contiguous complex64 arrays."""
    assert total.flags.c_contiguous  # or its flat form would be a copy
    flat_total, flat_part = (array.reshape(-1).view(np.float32) for array in (total, part))
    _accumulate(flat_total, flat_part, np.float32(gain), np.float32(kept))


def _over_halves(loop: Callable[..., float], scalar: Real, *vectors: Array) -> float:
    """Return `loop(scalar, *vectors)`; for long vectors, its sum over two threaded halves."""
    length = len(vectors[0])
    if length < _MIN_THREADED_LENGTH:
        return loop(scalar, *vectors)
    halves = slice(length // 2), slice(length // 2, None)
    return sum(parallel_map(lambda i: loop(scalar, *(v[halves[i]] for v in vectors)), 2))


@kernel
def _accumulate(total: Array, part: Array, gain: Real, kept: Real) -> None:
    """Set total = kept · total + gain · part in place, for float32 vectors."""
    for i in range(len(total)):
        total[i] = kept * total[i] + gain * part[i]


@kernel
def _update_direction(
    momentum: float, preconditioner: Array, residual: Array, direction: Array
) -> float:
    """Set direction = preconditioner · residual + momentum · direction, and return 0."""
    for i in range(len(direction)):
        direction[i] = preconditioner[i] * residual[i] + momentum * direction[i]
    return 0.0


@kernel
def _add_diagonal(weight: float, diagonal: Array, direction: Array, product: Array) -> float:
    """Add weight · diagonal · direction to `product`; return the curvature ⟨direction, product⟩."""
    total = 0.0
    for start in range(0, len(product), _SUM_BLOCK):
        d, p, out = diagonal[start:], direction[start:], product[start : start + _SUM_BLOCK]
        block_sum: Real = np.float32(0)
        for i in range(len(out)):
            value = out[i] + weight * d[i] * p[i]
            out[i] = value
            block_sum += value * p[i]
        total += block_sum
    return total


@kernel
def _take_step(
    step: float,
    direction: Array,
    product: Array,
    preconditioner: Array,
    solution: Array,
    residual: Array,
) -> float:
    """Move `solution` by step · direction and update `residual`; return Σ preconditioner · r².

    `product` is the system's matrix times `direction`, and r is the new residual.
    """
    total = 0.0
    for start in range(0, len(solution), _SUM_BLOCK):
        p, ap, m = direction[start:], product[start:], preconditioner[start:]
        u, r = solution[start : start + _SUM_BLOCK], residual[start:]
        block_sum: Real = np.float32(0)
        for i in range(len(u)):
            u[i] += step * p[i]
        for i in range(len(u)):
            value = r[i] - step * ap[i]
            r[i] = value
            block_sum += value * value * m[i]
        total += block_sum
    return total
