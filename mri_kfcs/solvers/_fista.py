"""Accelerated proximal gradient descent (FISTA)."""

from collections.abc import Callable

from mri_kfcs.core import Array


def fista(
    descend: Callable[[Array], Array], shrink: Callable[[Array], Array], first: Array, steps: int
) -> Array:
    """Alternate a gradient step and a proximal step. `first` is the first gradient step, taken."""
    current = ahead = shrink(first)
    for step in range(1, steps):
        previous, current = current, shrink(descend(ahead))
        ahead = current + step / (step + 3) * (current - previous)
    return current
